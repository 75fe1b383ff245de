"""From starts to peaks, including those that Newton's method alone would not reach.

Newton's method needs a smooth objective with a rounded minimum. Each departure from that has
its own step here: kinks, thin ridges, and (in `limiting`) a best fit at infinity. A family
says which of those it has in its `Tactics` (numerics/mean.py).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smsr.numerics.mean import Mean
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.candidates import TIE, Candidates, descend
from smsr.solve.limiting import go_to_limiting_models, step_back_from_limiting_models
from smsr.solve.newton import MOST_STEPS
from smsr.solve.objective import Objective
from smsr.solve.pieces import ACROSS_KINK, kinks_of, side_of_kink

_ROUNDS = ((5, 5.0), (8, 2.5))
"""For each round: its Newton steps, and how far behind the best a search may then be and go on."""
_SAME_IN_A_ROUND = 1e-3
"""Unfinished searches whose values are this close are taken to be heading for the same peak."""

_STEPS_PER_STAND_IN = 40
_EARLY_STAND_INS = 2
"""The first stand-ins are too far from the real mean to say which search will win."""
_STAND_IN_MARGIN = 0.1
"""After those, a search goes on only if it is this near the best."""
_SAME_ON_A_STAND_IN = 1e-9
"""Finished searches whose values are this close have reached the same peak."""

_STEPS_BEFORE_RIDGES = 15
"""A search that needs more steps than this is probably creeping along a ridge."""
_STEPS_ALONG_A_RIDGE = 50
_STEPS_FROM_A_PEAK, _STEPS_ALONG_A_RIDGE_FROM_A_PEAK = 5, 8
_NEAR_A_PEAK = 1e-3
_STEPS_ON_A_FAR_EDGE = 30

_LEAST_GAIN_ACROSS_A_KINK = 1e-8
"""A crossing must gain more than rounding error, or a search could go back and forth for ever."""


def polish(
    objective: Objective, rows: Indices, starts: Array, ceiling: float, are_peaks: bool = False
) -> list[Candidates]:
    """The peaks that the starts lead to, as groups of candidates that share their coordinates.

    The first group belongs to `objective`. Any others are in the coordinates of a ridge. A search
    may be dropped or left unfinished if it is far above the ceiling, or far behind its row's best.
    Starts that `are_peaks` already have little left to gain, so fewer are followed up.
    """
    tactics = objective.likelihood.tactics
    # Holding the stock of some year at a value straightens the ridge already.
    fixes_a_biomass = any(substitution.quantity.state for substitution in objective.substitutions)
    has_ridges = not fixes_a_biomass and bool(tactics.ridges())
    stand_ins = tactics.smoothed()
    # Only a numerical integral has an error of its own, and each one takes long.
    is_slow = tactics.precision > 0

    if stand_ins:
        rows, starts = _add_starts_from_stand_ins(objective, stand_ins, rows, starts)
    if is_slow:
        rows, starts = _weed_out(objective, rows, starts, ceiling)
    steps_before_ridges = _STEPS_FROM_A_PEAK if are_peaks else _STEPS_BEFORE_RIDGES
    candidates = descend(objective, rows, starts, steps_before_ridges if has_ridges else MOST_STEPS)
    if stand_ins:
        # The peak may be on a kink, where Newton's method has no way to confirm it. So every search
        # counts as converged, even one that ran out of steps.
        candidates.converged = np.isfinite(candidates.values)

    groups = [candidates]
    if has_ridges:
        groups += _follow_ridges(candidates, ceiling, are_peaks)
    if kinks := kinks_of(objective):
        _cross_kinks(candidates, kinks.position)
        _settle_above_kinks(candidates, kinks.position)
    for group in groups:
        go_to_limiting_models(group, _STEPS_FROM_A_PEAK if are_peaks else _STEPS_ON_A_FAR_EDGE)
        step_back_from_limiting_models(group)
    return groups


def _add_starts_from_stand_ins(
    objective: Objective, stand_ins: Sequence[Mean], rows: Indices, starts: Array
) -> tuple[Indices, Array]:
    """The peaks found on ever closer smooth stand-ins for the mean, and the original starts.

    This is for kinks that do not lie along one coordinate, and so cannot be searched by pieces.
    Each stand-in is searched from the peaks of the one before, and the early ones from the original
    starts too.
    """
    likelihood = objective.likelihood
    carried_rows, carried = rows[:0], starts[:0]
    for number, stand_in in enumerate(stand_ins):
        is_early = number < _EARLY_STAND_INS
        if is_early:
            # Heavy smoothing may lead away from a sharp peak, so the starts join in again.
            carried_rows = np.append(carried_rows, rows)
            carried = np.concatenate([carried, starts])
        smooth = type(likelihood)(
            stand_in, likelihood.noise, likelihood.response, likelihood.prior_shifts
        )
        reached = descend(objective.on(smooth), carried_rows, carried, _STEPS_PER_STAND_IN)
        is_leader = reached.leaders(np.inf if is_early else _STAND_IN_MARGIN)
        kept = reached.only(are_distinct(reached, _SAME_ON_A_STAND_IN) & is_leader)
        carried_rows, carried = kept.rows, kept.points
    return np.append(carried_rows, rows), np.concatenate([carried, starts])


def _weed_out(
    objective: Objective, rows: Indices, starts: Array, ceiling: float
) -> tuple[Indices, Array]:
    """Take a few steps from each start, and keep only the searches that may still win."""
    for steps, margin in _ROUNDS:
        reached = descend(objective, rows, starts, steps)
        may_win = reached.leaders(margin) & are_distinct(reached, _SAME_IN_A_ROUND)
        is_wanted = reached.leaders() | (reached.values < ceiling + margin)
        kept = reached.only(may_win & is_wanted)
        rows, starts = kept.rows, kept.points
    return rows, starts


def are_distinct(candidates: Candidates, tolerance: float) -> Mask:
    """Marks the best of each set of candidates that have the same row and nearly the same value.

    Points are not compared, so two separate peaks of the same height count as one.
    """
    order = np.lexsort((candidates.values, candidates.rows))
    has_new_value = np.diff(candidates.values[order]) > tolerance
    has_new_row = np.diff(candidates.rows[order]) > 0
    is_distinct = np.ones(len(order), bool)
    is_distinct[order[1:]] = has_new_value | has_new_row
    return is_distinct


def _follow_ridges(candidates: Candidates, ceiling: float, are_peaks: bool) -> list[Candidates]:
    """Go on with unfinished searches, in coordinates in which their ridge is straight.

    Along a ridge some quantity, such as the lowest biomass, hardly changes. With that quantity in
    place of a coordinate, Newton's method can take long steps. This improves the candidates in
    place, and returns the results in the new coordinates too. What is still unfinished after that
    gets a full run of Newton's method.
    """
    objective = candidates.objective
    tactics = objective.likelihood.tactics
    margin, ridge_steps, last_steps = tactics.margin, _STEPS_ALONG_A_RIDGE, MOST_STEPS
    if are_peaks:
        margin = _NEAR_A_PEAK
        ridge_steps = last_steps = _STEPS_ALONG_A_RIDGE_FROM_A_PEAK
    is_hopeful = candidates.leaders(margin) & (candidates.values < ceiling + margin)
    unfinished = np.flatnonzero(~candidates.converged & is_hopeful)

    groups = []
    for quantity, lower_bound, replaced in tactics.ridges():
        tried = unfinished[tactics.may_be_on_a_ridge(candidates.points[unfinished])]
        if not len(tried) or replaced not in objective.free:
            continue
        rows = candidates.rows[tried]
        starts = objective.take(rows).with_coordinate_for(quantity, candidates.points[tried])
        straightened = objective.along_ridge(quantity, lower_bound, replaced)
        reached = descend(straightened, rows, starts, ridge_steps)
        groups.append(reached)

        is_finished = reached.converged & (reached.values <= candidates.values[tried] + TIE)
        # Convergence was shown only in the new coordinates, so only that group may claim it.
        # The ridge's quantity is the last coordinate. The one that it replaced is kept up to date.
        in_old_coordinates = replace(
            reached, points=reached.points[:, :-1], converged=np.zeros(len(rows), bool)
        )
        candidates.improve(tried, in_old_coordinates)
        unfinished = np.setdiff1d(unfinished, tried[is_finished])

    if len(unfinished):
        rows, starts = candidates.rows[unfinished], candidates.points[unfinished]
        reached = descend(objective, rows, starts, last_steps)
        candidates.improve(unfinished, reached)
    return groups


def _cross_kinks(candidates: Candidates, position: int) -> None:
    """Carry each leader that has stopped at a kink into the next piece, while that helps."""
    objective = candidates.objective
    moving = np.flatnonzero(candidates.leaders(TIE))
    while len(moving):
        # +1 is just above a kink, -1 just below, and 0 is not at one.
        side = side_of_kink(objective.take(candidates.rows[moving]), candidates.points[moving])
        is_at_kink = side != 0
        moving = moving[is_at_kink]
        starts = candidates.points[moving]
        starts[:, position] -= ACROSS_KINK * side[is_at_kink]
        reached = descend(objective, candidates.rows[moving], starts)
        # Only those that gained go on to the next kink.
        moving = candidates.improve(moving, reached, _LEAST_GAIN_ACROSS_A_KINK)


def _settle_above_kinks(candidates: Candidates, position: int) -> None:
    """Put candidates at a kink on its upper side, so that rounding cannot pick their Hessian.

    The move is so small that their values are kept.
    """
    if len(candidates.rows):
        side = side_of_kink(candidates.objective.take(candidates.rows), candidates.points)
        candidates.points[side < 0, position] += ACROSS_KINK
