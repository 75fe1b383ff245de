"""The search of a model in continuous time, which explores in a few long steps to a year.

That *rough* model is several times quicker, and has its peaks in much the same places. So:

1. The grid of tactics.py is screened on it.
2. A dozen nodes are taken to their rough peaks.
3. The shared search finishes the best few of those, on the model itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from smsr.families.production.continuous.integral import Stocks
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.timeline import GREATEST_GAIN, TRUSTED_GAIN
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.candidates import Candidates
from smsr.solve.likelihood import Peaks
from smsr.solve.objective import Objective
from smsr.solve.polish import are_distinct, polish
from smsr.solve.screen import Screen

_GROWTH, _FISHING, _DEPLETION, _ERRORS, _SHAPE = range(5)
"""The axes of the grid."""
_AXES_OF_STARTS, _AXES_FOR_REFITS = (_GROWTH, _FISHING, _ERRORS, _SHAPE), (_FISHING,)
"""The grid is too coarse to show each peak as its own. So the best node at each level of each of
these axes is a start. Refits need fewer, since they also start from the original fit."""

_FAR_BELOW = 15.0
"""No node is further below its own peak than this, in log-likelihood."""
_MARGIN = 1.5
"""A rough peak that is this far below the best will not overtake it."""
_SAME_PEAK = 1e-4


class RoughScreen(Screen):
    """The rough objective at each node. No parameter has a closed form."""

    is_rough = True

    def __init__(self, objective: Objective):
        self.objective, self.edges = objective, objective.box.edges
        self.linear, self.rho, self.exact = [], None, False
        lower, upper = self.edges
        skip = np.flatnonzero((lower >= upper).all(0)).tolist()
        self.grid = objective.likelihood.tactics.grid(lower, upper, skip, objective.box.direct)

    def chunks(self, nodes: Array, evaluate: bool = True) -> Iterator[tuple[Indices, Array, Array]]:
        objective, points = self.objective, nodes[None]
        coordinates = objective.completed(points)
        working = objective.chart(coordinates)
        values = objective.likelihood.rough_nll(working) + objective.penalty(coordinates, working)
        yield np.arange(objective.likelihood.rows), points, np.fmin(values, np.inf)[..., 0]


def _best_at_each_level(values: Array, axes: Sequence[int]) -> Mask:
    """Marks the nodes to start from. The last axis of `values` is the data sets."""
    # Ranks break ties, which arise where a limit makes several nodes one.
    by_node = values.reshape(-1, values.shape[-1])
    ranks = by_node.argsort(0, kind="stable").argsort(0).reshape(values.shape)
    is_best = np.zeros(values.shape, bool)
    for axis in axes:
        others = tuple(other for other in range(values.ndim - 1) if other != axis)
        is_best |= ranks == ranks.min(others, keepdims=True)
    return is_best & np.isfinite(values)


def _are_doubtful(peaks: Candidates) -> Mask:
    """Where Laplace's approximation has begun to fail."""
    mean = peaks.objective.take(peaks.rows).likelihood.mean
    assert isinstance(mean, ContinuousMean)
    return mean.on_stocks(Stocks.bending_gain, columns(peaks.working()))[:, 0] > TRUSTED_GAIN


def _best_among(peaks: Candidates, is_chosen: Mask) -> Array:
    """For each peak, the least objective of the chosen peaks of its data set."""
    best = np.full(peaks.objective.likelihood.rows, np.inf)
    np.minimum.at(best, peaks.rows[is_chosen], peaks.values[is_chosen])
    return best[peaks.rows]


def _without_false_peaks(peaks: Candidates) -> Candidates:
    """Where Laplace's approximation fails it is too high, so a peak must win without its gain.

    Such peaks are many and slow to finish, so only the best of a data set is kept.
    """
    is_doubtful = _are_doubtful(peaks)
    best_sound, best_doubtful = _best_among(peaks, ~is_doubtful), _best_among(peaks, is_doubtful)
    may_win = (peaks.values == best_doubtful) & (peaks.values + GREATEST_GAIN < best_sound)
    return peaks.only(~is_doubtful | may_win)


def rough_peaks(rough: Objective, ceiling: float, keep_poor_peaks: bool) -> Peaks:
    """Steps 1 and 2. Peaks whose objective is well above the `ceiling` are of no interest."""
    screen, is_single_fit = RoughScreen(rough), rough.likelihood.rows == 1
    _, (nodes,), (values,) = next(screen.chunks(screen.lattice(screen.grid)))
    ceiling += _MARGIN
    is_start = _best_at_each_level(values, _AXES_OF_STARTS if is_single_fit else _AXES_FOR_REFITS)
    is_start &= values < ceiling + _FAR_BELOW
    rows, points = np.nonzero(is_start)[-1], nodes[is_start]
    if len(rows):
        (peaks,) = polish(rough, rows, points, ceiling)
        is_wanted = peaks.leaders(np.inf if keep_poor_peaks else _MARGIN) & (peaks.values < ceiling)
        peaks = peaks.only(is_wanted & are_distinct(peaks, _SAME_PEAK))
        peaks = _without_false_peaks(peaks) if len(peaks.rows) > 1 else peaks
        rows, points = peaks.rows, peaks.points
    are_final = np.zeros(len(rows), bool)
    return Peaks(rows, points, are_enough=True, are_finished=False, are_final=are_final)
