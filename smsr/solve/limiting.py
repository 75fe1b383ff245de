"""Fits at or near a limiting model, where a coordinate runs to infinity.

The objective levels off on the way there, and Newton's method fails in two ways. It may stop
short of a limiting model that is the best fit. Or it may stay on a far edge, where it feels no
slope, though there is a better fit inside. There is a step here for each.

A family declares a limiting model by giving a `Parameter` a scale on which its `far` coordinates
reproduce that model to rounding error. Nothing here needs to know which model it is.
"""

import numpy as np

from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.solve.candidates import Candidates, descend
from smsr.solve.newton import without

FLAT = 1e-4
"""Coordinates are of order 1, so this curvature (a standard error of 100) is no information."""

_DIVERGING = 8.0
"""A coordinate this far from 0 is within about exp(-8) of its limiting model."""
_OUTWARD_MARGIN = 1e-3
"""Little is left to gain so far out, so only a candidate this near the best can come to win."""

_CLEAR_RISE = 0.5
"""An sd is not tried at 0 if the objective's slope and curvature promise so much worse a fit."""

_INWARD_MARGIN = 0.5
"""Limiting models this near the best fit are checked for a better fit inside."""
_INWARD_SHARES = np.array([0.45, 0.58, 0.7, 0.82])
"""Where to look, as shares of the way from the far edge back to a coordinate of 0."""
_SMALL_SDS = np.array([0.01, 0.04, 0.12, 0.35])
"""The coordinates to look at instead, for an sd that has vanished."""


def go_to_limiting_models(candidates: Candidates, most_steps: int) -> None:
    """Take leaders that are heading for a far edge all the way there, if the fit is no worse.

    Each round moves one coordinate of each such leader, and lets the others settle again. No
    coordinate is moved twice, since it would only come back again.
    """
    objective, free = candidates.objective, candidates.objective.free
    threshold = _diverging_size(candidates)
    # An ordinary sigma that runs to 0 is a perfect fit, and not a limiting model.
    may_vanish = np.isin(free, objective.likelihood.tactics.vanishing)
    may_diverge = (np.array(free) < objective.first_sigma) | may_vanish
    is_untried = np.tile(may_diverge, (len(candidates.rows), 1))

    for _ in free:
        box = objective.box.take(candidates.rows)
        # These arrays have shape (2 sides, candidates, free coordinates).
        edges, is_far = box.edges[..., free], box.far[..., free]
        coordinates = candidates.points[:, free]
        to_edge = edges - coordinates
        is_short_of_edge = np.abs(to_edge) > 0
        is_well_on_the_way = (coordinates * edges > 0) & (np.abs(coordinates) > threshold)
        is_diverging = is_far & is_short_of_edge & is_well_on_the_way & is_untried
        if not is_diverging.any():
            return
        is_leader = candidates.leaders(_OUTWARD_MARGIN)
        chosen = np.flatnonzero(is_diverging.any(axis=(0, 2)) & is_leader)
        if not len(chosen):
            return

        way_to_go = np.where(is_diverging, to_edge, 0.0).sum(axis=0)[chosen]
        nearest = np.where(way_to_go == 0, np.inf, np.abs(way_to_go)).argmin(axis=-1)
        is_untried[chosen, nearest] = False
        way_to_go[np.arange(len(free)) != nearest[:, None]] = 0.0
        starts, rise = _on_far_edge(candidates, chosen, way_to_go, edges[:, chosen])
        is_hopeful = ~(may_vanish[nearest] & (rise > _CLEAR_RISE))
        chosen, starts = chosen[is_hopeful], starts[is_hopeful]
        reached = descend(objective, candidates.rows[chosen], starts, most_steps)
        replaced = candidates.improve(chosen, reached, least_gain=-candidates.tie)
        if not len(replaced):
            return


def _diverging_size(candidates: Candidates) -> Numbers:
    """The size past which each free coordinate may be heading for a limiting model."""
    objective = candidates.objective
    family_sizes = objective.likelihood.tactics.diverging
    if not family_sizes:
        return _DIVERGING
    sizes = np.full(objective.box.edges.shape[1:], _DIVERGING)
    for j, size in family_sizes.items():
        sizes[:, j : j + 1] = np.minimum(size, _DIVERGING)
    return sizes[candidates.rows][:, objective.free]


def _on_far_edge(
    candidates: Candidates, chosen: Indices, way_to_go: Array, edges: Array
) -> tuple[Array, Array]:
    """The chosen points, moved along their valley until one coordinate meets its far edge.

    `way_to_go` is the move that takes that coordinate there, and 0 for the other free ones. `edges`
    are those of the chosen candidates' free coordinates. It also returns the rise in the objective
    that its derivatives predict.
    """
    free = candidates.objective.free
    points = candidates.points[chosen]
    coordinates = points[:, free]
    is_moved = way_to_go != 0
    is_on_edge = (edges - coordinates == 0).any(axis=0)

    batch = candidates.objective.take(candidates.rows[chosen])
    _, gradient, hessian = batch.derivatives(points.copy())
    move = valley(hessian, is_moved, is_on_edge) * way_to_go[is_moved][:, None]
    far_edge = np.where(way_to_go > 0, edges[1], edges[0])
    points[:, free] = np.where(is_moved, far_edge, coordinates + move)
    rise = np.vecdot(move, gradient + np.einsum("bij,bj->bi", hessian, move) / 2)
    return points, rise


def step_back_from_limiting_models(candidates: Candidates) -> None:
    """Try a few points inward of each leader on a far edge, and search on from a better one."""
    on_far_edge = candidates.on_far_edge()
    if not on_far_edge.any():
        return
    is_leader = candidates.leaders(_INWARD_MARGIN)
    # There is one look for each far edge, so a candidate may own several.
    owners, positions = np.nonzero(on_far_edge & is_leader[:, None])
    if not len(owners):
        return

    batch = candidates.objective.take(candidates.rows[owners])
    points = candidates.points[owners]
    back_to_zero = -np.eye(points.shape[-1])[positions] * points
    trials = points + _INWARD_SHARES[:, None, None] * back_to_zero
    sd_looks = np.flatnonzero(np.isin(positions, batch.likelihood.tactics.vanishing))
    trials[:, sd_looks, positions[sd_looks]] = _SMALL_SDS[:, None]
    trials = np.clip(trials, *batch.box.edges)
    values = batch.value(trials)

    better = np.flatnonzero(values.min(axis=0) < candidates.values[owners] - candidates.tie)
    _, first_of_each_owner = np.unique(owners[better], return_index=True)
    better = better[first_of_each_owner]
    if len(better):
        best_trial = values.argmin(axis=0)[better]
        rows = candidates.rows[owners[better]]
        reached = descend(candidates.objective, rows, trials[best_trial, better])
        candidates.improve(owners[better], reached, least_gain=candidates.tie)


def valley(hessian: Array, moved: Mask, held: Mask) -> Array:
    """The move of every coordinate when the `moved` one rises by 1 and the rest stay at their best.

    With H the Hessian, m the moved coordinate and f those that follow it, the gradient in f stays
    at zero if

        move[f] = -inverse(H[f, f]) H[f, m].

    The `held` coordinates do not move, and nor does any direction in which H is `FLAT`.
    """
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    does_not_follow = moved | held
    coupling = np.where(does_not_follow, 0.0, np.einsum("bij,bj->bi", hessian, moved))
    curvature, directions = np.linalg.eigh(without(hessian, does_not_follow))
    coupling_by_direction = np.einsum("bi,bij->bj", coupling, directions)
    distance = np.where(curvature > FLAT, coupling_by_direction / curvature, 0.0)
    own_move = np.where(moved, 1.0, 0.0)
    return own_move - np.einsum("bij,bj->bi", directions, distance)
