"""The unseen log biomass x as a Markov chain, and what is observed of it.

    x[0] = start + sd z          x[t + 1] = log B'(exp x[t]) + sd z          z is standard normal
    centre[o] = at_survey(x[year], x[year + 1], timing) + error[o] u         u is normal, or t

An observation's `centre` is its log index less its log q. A path under which a catch cannot be
supplied has no chance. The chain ends at the first year whose catch is NaN.

Python hands over all that depends on the parameters as one vector, the *inputs*:

    start, log sd, p, log r by year, log K by year, each centre, each log error
"""

from math import exp, inf, isnan, log, log1p
from typing import NamedTuple

import numpy as np

from smsr.families.production import timing
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.families.production.loops.process import next_biomass
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.types import Array, Indices, Mask

START, LOG_SD, SHAPE, YEARLY = range(4)
"""Places in the inputs."""

at_survey = inner(timing.at_survey)


class Chain(NamedTuple):
    years: int
    """How many years it has, up to its end."""
    start: float
    sd: float
    p: float
    r: Array
    capacity: Array
    catch: Array
    year: Indices
    timing: Array
    df: Array
    centre: Array
    error: Array
    is_used: Mask
    """These six are by observation. `df` is infinite for a normal error."""


@making_arrays
def chain_of(inputs: Array, catch: Array, is_used: Mask, schedule: Schedule) -> Chain:
    length, count = len(catch), len(is_used)
    years = 1
    while years < length and not isnan(catch[years - 1]):
        years += 1
    r, capacity, error = np.zeros(length), np.zeros(length), np.zeros(count)
    for t in range(length):
        r[t], capacity[t] = exp(inputs[YEARLY + t]), exp(inputs[YEARLY + length + t])
    first_centre = YEARLY + 2 * length
    centre = inputs[first_centre : first_centre + count]
    for o in range(count):
        error[o] = exp(inputs[first_centre + count + o])
    start, sd, p = inputs[START], exp(inputs[LOG_SD]), inputs[SHAPE]
    year, share_gone, df = schedule.year, schedule.timing, schedule.df
    return Chain(
        years, start, sd, p, r, capacity, catch, year, share_gone, df, centre, error, is_used
    )


@inner
def grown(chain: Chain, year: int, x: float) -> tuple[float, float, float, float]:
    """B' / B, and the derivatives of B' in x, log r and log K, each over B too."""
    biomass = exp(x)
    after, in_biomass, in_r, in_capacity = next_biomass(
        biomass, chain.r[year], chain.capacity[year], chain.p, chain.catch[year]
    )
    return after / biomass, in_biomass, in_r / biomass, in_capacity / biomass


@inner
def surprise(u: float, df: float) -> float:
    """Minus the log density of a standardised error, less that at 0."""
    return u * u / 2 if df == inf else (df + 1) / 2 * log1p(u * u / df)


@inner
def trust(u: float, df: float) -> float:
    """The slope of `surprise`, over u. Student's t gives an outlier little."""
    return 1.0 if df == inf else (df + 1) / (df + u * u)


@inner
def miss(chain: Chain, o: int, at_start: float, at_end: float) -> float:
    """An observation's standardised error u, given the x of its year and of the next."""
    return (chain.centre[o] - at_survey(at_start, at_end, chain.timing[o])) / chain.error[o]


@inner
def miss_on(chain: Chain, o: int, path: Array) -> float:
    t = chain.year[o]
    return miss(chain, o, path[t], path[t + 1] if chain.timing[o] > 0 else path[t])


@inner
def has_wall(chain: Chain) -> bool:
    """Whether the last year has a catch, which cuts off the x that cannot supply it."""
    return not isnan(chain.catch[chain.years - 1])


@inner
def wall_surprise(share_left: float, width: float) -> tuple[float, float]:
    """The cut as a logistic step s, which a grid can follow. Returns -log(s) and 1 - s."""
    u = share_left / width
    if u > 0:
        return log1p(exp(-u)), 1 / (1 + exp(u))
    return log(1 + exp(u)) - u, 1 / (1 + exp(u))
