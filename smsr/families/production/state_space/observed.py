"""What is seen of an unseen biomass: the indices, and then any priors on a year's status."""

from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices


class Belief(NamedTuple):
    """A lognormal prior on a row of status in one year, which is one more observation of it."""

    row: str
    year: int
    log_median: float
    sd: float
    is_of_log: bool
    """Whether the prior's density is that of the log, and not of the value itself."""

    @property
    def centre(self) -> float:
        """The log of the value that the density favours most."""
        return self.log_median if self.is_of_log else self.log_median - self.sd**2

    @property
    def log_scale(self) -> float:
        """Minus the log density at that value."""
        of_log = np.log(self.sd * np.sqrt(2 * np.pi))
        return of_log if self.is_of_log else of_log + self.log_median - self.sd**2 / 2


class Schedule(NamedTuple):
    """When each observation was made, and the degrees of freedom of its error: inf if normal."""

    year: Indices
    timing: Array
    df: Array
    by_year: Indices
    """The observations in order of year."""


class Observations(NamedTuple):
    """Each is (..., sets, observations or years)."""

    values: Array
    weights: Array
    """0 leaves an observation out."""
    catch: Array
    """By year. NaN ends the history there."""
