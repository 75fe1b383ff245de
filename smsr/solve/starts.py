"""Where Newton's method begins: at the peaks of the grid, and at the hints."""

from collections.abc import Iterator, Sequence

import numpy as np

from smsr.numerics.types import Array, Indices
from smsr.solve.candidates import descend
from smsr.solve.lattice import REFINING_NODES, halved, peaks, refined, thinned
from smsr.solve.objective import Objective
from smsr.solve.pieces import kinks_of, piece_starts
from smsr.solve.screen import Screen, screen_for

# With a held quantity each node costs a root search, so the grid is thinned. It is thinned much
# more if the quantity is slow to compute, or if one root search runs inside another.
_NODES_IF_HELD = 160
_NODES_IF_HELD_AND_SLOW = 16
_PEAKS_IF_HELD = 3

# A batch of refits also starts from the original fit, so a rough screen can do less for it.
_NODES_FOR_ROUGH_REFITS = 600
_PEAKS_FOR_ROUGH_REFITS = 2

_EXTRA_PEAKS_FOR_RHO = 2
"""Correlated errors can explain a trend in place of the curve, which makes more peaks."""
_INEXACT_MARGIN_FACTOR = 4
"""A node lies further below its peak if least squares gave only a guess at the linear part."""
_MARGIN_PER_OBSERVATION = 0.02
"""A longer series has sharper peaks, so the nearest node lies further below each."""

# Each slice costs a few Newton steps, which are enough to rank the slices.
_MOST_SLICES = 120
_MOST_NODES_IN_A_SLICE = 100
_SLICE_STEPS = 3
_RIPPLE_MARGIN = 1.0
"""On a rippled profile, any slice this near the best may hide the highest peak."""


def starts_for(
    objective: Objective,
    hints: Sequence[Array],
    *,
    found: Sequence[tuple[Indices, Array]] = (),
    use_grid: bool,
    keep_poor_peaks: bool,
    ceiling: float,
) -> tuple[Indices, Array]:
    """The row of each start, and the starts.

    Each hint is an array of working values, (rows, parameters). Peaks of the grid that are far
    above the `ceiling` are left out. `found` holds the rows and starts that the family gave.
    """
    groups = list(found)
    if use_grid:
        screen = screen_for(objective)
        kinks = kinks_of(objective)
        if kinks and not _holds_a_costly_quantity(objective):
            groups.extend(piece_starts(screen, *kinks))
        else:
            groups.extend(_grid_starts(screen, keep_poor_peaks, ceiling))
    for hint in hints:
        points = objective.unchart(hint)
        usable_rows = np.flatnonzero(np.isfinite(points).all(axis=-1))
        groups.append((usable_rows, points[usable_rows]))
    if len(groups) == 1:
        return groups[0]
    all_rows = np.concatenate([rows for rows, _ in groups])
    all_starts = np.concatenate([starts for _, starts in groups])
    return all_rows, all_starts


def _holds_a_costly_quantity(objective: Objective) -> bool:
    return any(substitution.quantity.costly for substitution in objective.substitutions)


def _grid_starts(
    screen: Screen, keep_poor_peaks: bool, ceiling: float
) -> Iterator[tuple[Indices, Array]]:
    """Rows and starts at the peaks of the grid."""
    nodes, most_peaks = _nodes_and_most_peaks(screen)
    margin = np.inf if keep_poor_peaks else _margin(screen)
    lattice_axes = nodes.ndim - 2
    profiled_axes = _count_profiled_axes(screen)
    if profiled_axes > 0:
        nodes = halved(nodes, lattice_axes - profiled_axes, _MOST_NODES_IN_A_SLICE)

    for rows, points, values in screen.chunks(nodes):
        if profiled_axes > 0:
            yield _profile_starts(screen.objective, rows, points, values, profiled_axes, margin)
            outer_sizes = values.shape[: -2 - profiled_axes]
            if all(size == 1 for size in outer_sizes):
                continue  # A slice has only one axis, and so rarely has a second peak.

        node, row = peaks(values, most_peaks, margin)
        is_line = len(screen.grid) == 1 and values.shape[:-1] == (1, len(nodes))
        points = points.reshape(-1, *points.shape[-2:])
        values = values.reshape(-1, len(rows))
        is_hopeful = values[node, row] < ceiling + margin
        node, row = node[is_hopeful], row[is_hopeful]
        if screen.exact and is_line and len(nodes) >= REFINING_NODES:
            (position,) = screen.grid
            yield rows[row], refined(points, values, node, row, position)
        else:
            yield rows[row], points[node, row]


def _nodes_and_most_peaks(screen: Screen) -> tuple[Array, int]:
    """The lattice to evaluate, and how many of its peaks to start from."""
    objective = screen.objective
    nodes = screen.lattice(screen.grid)
    most_peaks = objective.likelihood.tactics.most_peaks
    if objective.substitutions:
        is_slow = _holds_a_costly_quantity(objective) or len(objective.substitutions) > 1
        nodes = thinned(nodes, _NODES_IF_HELD_AND_SLOW if is_slow else _NODES_IF_HELD)
        most_peaks = min(most_peaks, _PEAKS_IF_HELD)
    if screen.is_rough and objective.likelihood.rows > 1:
        nodes = thinned(nodes, _NODES_FOR_ROUGH_REFITS)
        most_peaks = min(most_peaks, _PEAKS_FOR_ROUGH_REFITS)
    if screen.rho is not None:
        most_peaks += _EXTRA_PEAKS_FOR_RHO
    return nodes, most_peaks


def _margin(screen: Screen) -> float:
    """How much worse than the best node a peak of the grid may be, and still be a start."""
    likelihood = screen.objective.likelihood
    margin = likelihood.tactics.margin
    if not screen.exact:
        margin *= _INEXACT_MARGIN_FACTOR
    return margin + _MARGIN_PER_OBSERVATION * likelihood.response.shape[1]


def _count_profiled_axes(screen: Screen) -> int:
    """How many of the lattice's last axes belong to the coordinates that the family profiles."""
    if screen.objective.substitutions:
        return 0
    profiled = screen.objective.likelihood.tactics.profiled
    return max((nodes.ndim - 2 for j, nodes in screen.grid.items() if j in profiled), default=0)


def _profile_starts(
    objective: Objective,
    rows: Indices,
    points: Array,
    values: Array,
    profiled_axes: int,
    margin: float,
) -> tuple[Indices, Array]:
    """Rows and starts at the peaks of the profile over the lattice's last axes.

    The coarseness of the other coordinates can hide such a peak on the grid itself. So those
    coordinates are first brought near their best in each promising slice.
    """
    tactics = objective.likelihood.tactics
    profile_shape = values.shape[-1 - profiled_axes :]
    slice_count = np.prod(profile_shape[:-1])
    values = values.reshape(-1, slice_count, len(rows))
    points = points.reshape(*values.shape, -1)
    best_node = values.argmin(axis=0)
    slice_points = np.take_along_axis(points, best_node[None, ..., None], axis=0)[0]

    chosen, row = peaks(values.min(axis=0), _MOST_SLICES, margin, local=False)
    within_slices = _with_profiled_held(objective)
    improved = descend(within_slices, rows[row], slice_points[chosen, row], _SLICE_STEPS)
    profile = np.full((slice_count, len(rows)), np.inf)
    profile[chosen, row] = improved.values
    slice_points[chosen, row] = improved.points

    chosen, row = peaks(profile.reshape(profile_shape), tactics.most_peaks, margin)
    if tactics.rippled:
        near_the_best = peaks(profile, 2 * tactics.most_peaks, _RIPPLE_MARGIN, local=False)
        is_start = np.zeros(profile.shape, bool)
        is_start[chosen, row] = True
        is_start[near_the_best] = True
        chosen, row = np.nonzero(is_start)
    return rows[row], slice_points[chosen, row]


def _with_profiled_held(objective: Objective) -> Objective:
    """A copy of the objective in which the profiled coordinates do not move."""
    copy = objective.take(np.arange(objective.likelihood.rows))
    copy.free = [j for j in objective.free if j not in objective.likelihood.tactics.profiled]
    return copy
