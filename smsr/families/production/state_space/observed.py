"""What is seen of an unseen biomass: the indices, and then any priors on a year's status."""

from typing import NamedTuple

from smsr.numerics.types import Array, Indices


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
