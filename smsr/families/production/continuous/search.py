"""The search of a model in continuous time, which explores in a few long steps to a year.

That model is several times quicker, and has its peaks in much the same places. So the grid is
screened on it, and each start is taken to its peak there. Only the best of those peaks are then
finished on the model itself.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smsr.families.production.continuous.integral import Stocks
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.timeline import GREATEST_GAIN, TRUSTED_GAIN
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.solve.candidates import Candidates
from smsr.solve.likelihood import Peaks
from smsr.solve.objective import Objective
from smsr.solve.polish import are_distinct, polish
from smsr.solve.screen import Screen

_MARGIN = 1.5
"""A rough peak that is this far below the best, in log-likelihood, will not overtake it."""
_SAME_PEAK = 1e-4
_GROWTH, _FISHING, _ERRORS, _SHAPE = 0, 1, 3, 4
"""Axes of the grid."""
_FAR_BELOW = 15.0
"""No node is further below its own peak than this."""


def _starts(rough: Objective, ceiling: float) -> tuple[Indices, Array]:
    """The row and point of the best node at each level of growth, fishing, errors and shape.

    Separate peaks differ mostly in those, and the grid is too coarse to show each as its own.
    """
    screen = RoughScreen(rough)
    _, (points,), (values,) = next(screen.chunks(screen.lattice(screen.grid)))
    numbers = np.arange(values[..., 0].size).reshape(values.shape[:-1])
    points, values = points.reshape(-1, *points.shape[-2:]), values.reshape(numbers.size, -1)
    is_start, rows = np.zeros(values.shape, bool), np.arange(values.shape[1])
    # A batch of refits also starts from the original fit, and so needs fewer.
    for axis in (_GROWTH, _FISHING, _ERRORS, _SHAPE) if len(rows) == 1 else (_FISHING,):
        for level in np.moveaxis(numbers, axis, 0).reshape(numbers.shape[axis], -1):
            is_start[level[values[level].argmin(0)], rows] = True
    nodes, rows = np.nonzero(is_start & (values < ceiling + _FAR_BELOW))
    return rows, points[nodes, rows]


def _without_false_peaks(peaks: Candidates) -> Candidates:
    """Where Laplace's approximation fails it is too high, so a peak must win without its gain."""
    mean = peaks.objective.take(peaks.rows).likelihood.mean
    assert isinstance(mean, ContinuousMean)
    is_doubtful = mean.on_stocks(Stocks.bending_gain, columns(peaks.working()))[:, 0] > TRUSTED_GAIN
    best_sound = np.full(peaks.objective.likelihood.rows, np.inf)
    np.minimum.at(best_sound, peaks.rows[~is_doubtful], peaks.values[~is_doubtful])
    return peaks.only(~is_doubtful | (peaks.values + GREATEST_GAIN < best_sound[peaks.rows]))


def rough_peaks(rough: Objective, ceiling: float, keep_poor_peaks: bool) -> Peaks:
    """The peaks of a rough objective that are worth finishing."""
    ceiling += _MARGIN
    rows, starts = _starts(rough, ceiling)
    if len(rows):
        (peaks,) = polish(rough, rows, starts, ceiling)
        is_wanted = peaks.leaders(np.inf if keep_poor_peaks else _MARGIN) & (peaks.values < ceiling)
        peaks = peaks.only(is_wanted & are_distinct(peaks, _SAME_PEAK))
        peaks = _without_false_peaks(peaks) if len(peaks.rows) > 1 else peaks
        rows, starts = peaks.rows, peaks.points
    return Peaks(rows, starts, True, False, np.zeros(len(rows), bool))


class RoughScreen(Screen):
    """The rough objective at each node. No parameter has a closed form."""

    is_rough = True

    def __init__(self, objective: Objective):
        self.objective, self.edges = objective, objective.box.edges
        self.linear, self.rho, self.exact = [], None, False
        skip = np.flatnonzero((self.edges[0] >= self.edges[1]).all(0)).tolist()
        self.grid = objective.likelihood.tactics.grid(
            self.edges[0], self.edges[1], skip, objective.box.direct
        )

    def chunks(self, nodes: Array, evaluate: bool = True) -> Iterator[tuple[Indices, Array, Array]]:
        objective, points = self.objective, nodes[None]
        coordinates = objective.completed(points)
        working = objective.chart(coordinates)
        values = objective.likelihood.rough_nll(working) + objective.penalty(coordinates, working)
        yield np.arange(objective.likelihood.rows), points, np.fmin(values, np.inf)[..., 0]
