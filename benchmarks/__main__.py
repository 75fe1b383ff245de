"""Print the speed ratios and the share of fits at the maximum."""

from benchmarks import optimum, speed
from benchmarks.common import print_machine

print_machine()
speed.main()
optimum.main()
