"""The production model in continuous time (Pedersen and Berg 2017), in steps of h years.

The *state* has three parts: x = log B, f = log F, and c, the catch so far this year. A step is

    x' = x + h r g - h F - h process_sd^2 / 2 + process_sd sqrt(h) e1
    f' = f                                    + fishing_sd sqrt(h) e2
    c' = c + h F B                              (c starts again from 0 each year)

The *shocks* e1 and e2 are standard normal. As in process.py, g = (1 - E) / p and E = (B / K)^p.
Without its shocks, a step gives the *expected* state.

An observation is normal about x, f or log c. Its *centre* is the value that would match it exactly:
log(index / q) for an index, and log(catch) for a catch. A prior on a state is one more observation.

The *cost* of a path is minus the log of its density together with the data's, less the constants:

    cost = sum of (e1^2 + e2^2) / 2  +  sum of (seen - centre)^2 / (2 sd^2)

The first x and f are free, and cost nothing.

References
----------
Pedersen, M. W. and Berg, C. W. (2017). A stochastic surplus production model in continuous time.
Fish and Fisheries 18, 226-243.
"""

from math import exp, log
from typing import NamedTuple

from smsr.families.production.continuous.timeline import CATCH
from smsr.families.production.loops.compiling import inlined, inner
from smsr.families.production.loops.continuous.algebra import (
    Matrix,
    Vector,
    dot,
    plus_diagonal,
    plus_outer,
    vector_at,
)
from smsr.families.production.loops.continuous.records import Path, Stock
from smsr.families.production.loops.process import growth_per_head


class Rates(NamedTuple):
    """The terms of one step. Each is its own derivative in x or f, but for a factor."""

    growth: float
    """h r g, whose derivative in x is -crowding."""
    crowding: float
    """h r E, whose derivative in x is p crowding."""
    fishing: float
    """h F, whose derivative in f is itself."""
    catch: float
    """h F B, whose derivatives in x and in f are itself."""


@inlined
def rates_of(
    state: Vector, r: float, log_capacity: float, p: float, effort: float, h: float
) -> Rates:
    x, f, _ = state
    per_head, power = growth_per_head(x - log_capacity, p)
    fishing = h * effort * exp(f)
    return Rates(h * r * per_head, h * r * power, fishing, fishing * exp(x))


@inlined
def expected_state(state: Vector, rates: Rates, shock_sd: float, kept: float) -> Vector:
    """`shock_sd` is process_sd sqrt(h)."""
    x, f, c = state
    return x + rates.growth - rates.fishing - shock_sd * shock_sd / 2, f, kept * c + rates.catch


@inlined
def take_step(stock: Stock, path: Path, k: int, state: Vector) -> Vector:
    """The expected state after step k of a path. The step's rates are kept in the path."""
    timeline = stock.timeline
    year = timeline.year[k]
    effort = timeline.effort[year]
    rates = rates_of(state, stock.r[year], stock.log_capacity[year], stock.p, effort, stock.h)
    path.rates[k, 0], path.rates[k, 1], path.rates[k, 2], path.rates[k, 3] = rates
    return expected_state(state, rates, stock.shock_sds[0], timeline.kept[k])


@inlined
def rates_at(path: Path, k: int) -> Rates:
    return Rates(path.rates[k, 0], path.rates[k, 1], path.rates[k, 2], path.rates[k, 3])


@inlined
def step_slopes(rates: Rates, kept: float) -> Matrix:
    """A: how each part of the expected state (rows) changes with each of the state (columns)."""
    return (
        (1.0 - rates.crowding, -rates.fishing, 0.0),
        (0.0, 1.0, 0.0),
        (rates.catch, rates.catch, kept),
    )


@inlined
def plus_step_curvature(m: Matrix, weights: Vector, rates: Rates, p: float) -> Matrix:
    """m, plus the second derivatives of dot(weights, expected state) in the state."""
    of_x = -weights[0] * p * rates.crowding, -weights[0] * rates.fishing, 0.0
    return plus_outer(plus_diagonal(m, of_x), weights[2] * rates.catch, (1.0, 1.0, 0.0))


class Sighting(NamedTuple):
    """What an observation makes of the one state that it sees."""

    miss: float
    """seen - centre."""
    slope: float
    bend: float
    twist: float
    """The first, second and third derivatives of what is seen, in that state."""


@inlined
def sighting(stock: Stock, i: int, state: Vector) -> Sighting:
    kind = stock.timeline.kind[i]
    if kind != CATCH:
        return Sighting(state[kind] - stock.centre[i], 1.0, 0.0, 0.0)
    slope = 1.0 / state[CATCH]
    return Sighting(log(state[CATCH]) - stock.centre[i], slope, -(slope**2), 2 * slope**3)


@inner
def cost_of(stock: Stock, path: Path) -> float:
    total = 0.0
    for k in range(len(path.shocks)):
        shocks = vector_at(path.shocks, k)
        total += dot(shocks, shocks)
    for i in range(len(stock.centre)):
        if stock.precision[i] > 0:
            state = vector_at(path.states, stock.timeline.node[i])
            total += stock.precision[i] * sighting(stock, i, state).miss ** 2
    return total / 2
