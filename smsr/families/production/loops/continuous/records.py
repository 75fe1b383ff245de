"""The arrays that the loops pass about.

Time is cut into N steps, between N + 1 *nodes*. Step k goes from node k to node k + 1.
"""

from typing import NamedTuple

import numpy as np

from smsr.families.production.continuous.timeline import Timeline
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.families.production.loops.continuous.algebra import Vector
from smsr.numerics.types import Array, Mask

PROCESS_SD, FISHING_SD, SHAPE, FIRST_LOG_R = 0, 1, 2, 3
"""Places in a row of *inputs*, which holds in turn:

    log process_sd, log fishing_sd, p,
    log r of each year, log K of each year,
    the centre of each observation, the log sd of each observation.
"""


class Stock(NamedTuple):
    """One row of inputs, in the form that the equations take."""

    timeline: Timeline
    h: float
    """The length of a step, in years."""
    p: float
    shock_sds: Vector
    """Of one step's shock to each state. The catch has none."""
    r: Array
    log_capacity: Array
    centre: Array
    precision: Array
    """1 / sd^2 of each observation, and 0 for one that is left out."""


@making_arrays
def stock_of(inputs: Array, is_used: Mask, timeline: Timeline) -> Stock:
    years, count, h = len(timeline.effort), len(is_used), 1.0 / timeline.steps
    r, precision = np.empty(years), np.zeros(count)
    first_capacity = FIRST_LOG_R + years
    first_centre = first_capacity + years
    first_sd = first_centre + count
    for year in range(years):
        r[year] = np.exp(inputs[FIRST_LOG_R + year])
    for i in range(count):
        if is_used[i]:
            precision[i] = np.exp(-2 * inputs[first_sd + i])
    root_h = np.sqrt(h)
    shock_sds = np.exp(inputs[PROCESS_SD]) * root_h, np.exp(inputs[FISHING_SD]) * root_h, 0.0
    log_capacity, centre = inputs[first_capacity:first_centre], inputs[first_centre:first_sd]
    return Stock(timeline, h, inputs[SHAPE], shock_sds, r, log_capacity, centre, precision)


class Path(NamedTuple):
    """One history of the stock."""

    states: Array
    """(nodes, 3)."""
    shocks: Array
    """(steps, 3), each in units of its own sd."""
    rates: Array
    """(steps, 4): the `Rates` of each step, which are slow to work out again."""


@making_arrays
def empty_path(steps: int) -> Path:
    return Path(np.zeros((steps + 1, 3)), np.zeros((steps, 3)), np.zeros((steps, 4)))


@inner
def copy_rows(source: Array, target: Array) -> None:
    for k in range(len(source)):
        for j in range(source.shape[1]):
            target[k, j] = source[k, j]


@inner
def copy_path(source: Path, target: Path) -> None:
    copy_rows(source.states, target.states)
    copy_rows(source.shocks, target.shocks)
    copy_rows(source.rates, target.rates)


class Outlook(NamedTuple):
    """The cost of the rest of time, near a path, as a parabola in the state. See mode.py.

    Row k + 1 is of the state that step k expects, before its shocks. Row 0 is of the first state.
    """

    slope: Array
    """(nodes, 3)."""
    curvature: Array
    """(nodes, 6), as `put_matrix` stores it."""


@making_arrays
def empty_outlook(steps: int) -> Outlook:
    return Outlook(np.zeros((steps + 1, 3)), np.zeros((steps + 1, 6)))
