"""The likelihood region: every parameter value whose deviance is within a cut-off."""

from smsr.solve.region.barrier import Outputs
from smsr.solve.region.extremes import Extremes, LikelihoodRegion

__all__ = ["Extremes", "LikelihoodRegion", "Outputs"]
