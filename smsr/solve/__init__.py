"""The global search. `solve` is its one entry."""

from smsr.solve.problem import Prior, Problem, Solution
from smsr.solve.search import solve

__all__ = ["Prior", "Problem", "Solution", "solve"]
