"""Carrying pushes on where the barrier method stops short: kinks, ridges and limiting models."""

import numpy as np

from smsr.numerics.types import Indices, Mask
from smsr.solve.objective import Objective
from smsr.solve.pieces import ACROSS_KINK, kinks_of, side_of_kink
from smsr.solve.region.barrier import Pushes, Reached, push
from smsr.solve.region.furthest import Furthest
from smsr.solve.region.outputs import ENDLESS, Outputs, working_at

_LEADER_MARGIN = 0.1
"""A push is a leader if raising its ceiling by this much would make it the furthest."""
_MOST_RATE_SHRINKAGE = 3
"""A stopped push can have too low a rate, so it resumes with at least a third of its first."""

_MOST_CROSSINGS = 6
_LEAST_GAIN_ACROSS_A_KINK = 1e-7
"""A crossing must gain more than rounding error, or a push could go back and forth."""
_ROUNDING = 1e-12
_CONVERGENCE_CREDIT = 1e-5
"""A resumed push replaces an unfinished one if it is no lower, or this much lower but converged."""

_FAR_OUT = 12.0
"""A coordinate of this size is within about exp(-12) of its limiting model."""
_ON_EDGE = 1e-6
_FURTHER_OUT = 2.0
_STILL_RISING = 0.05
"""An output that is levelling off rises by far less than this over a move of `_FURTHER_OUT`."""
_STILL_SHRINKING = 0.9
"""An output that falls below this share of itself over that move is tending to 0."""


def push_all_the_way(
    objective: Objective, furthest: Furthest, movers: list[int], pushes: Pushes
) -> Reached:
    """`push`, with the leaders carried on across kinks, along ridges and to limiting models."""
    progress = _Progress(objective, furthest, movers, pushes)
    progress.cross_kinks()
    progress.follow_ridges()
    progress.resume_unfinished()
    return _at_limiting_models(objective, furthest.outputs, progress.reached)


class _Progress:
    """The results of some pushes, which each method tries to improve."""

    def __init__(self, objective: Objective, furthest: Furthest, movers: list[int], pushes: Pushes):
        self.objective = objective
        self.furthest = furthest
        self.movers = movers
        self.first_rate = pushes.rate
        self.reached = self._push(objective, pushes)

    def cross_kinks(self) -> None:
        """Carry each leader that has stopped at a kink into the next piece, while that helps."""
        kinks = kinks_of(self.objective)
        if kinks is None:
            return
        rows = np.flatnonzero(self._leaders())
        for _ in range(_MOST_CROSSINGS):
            points = self.reached.pushes.points[rows]
            side = side_of_kink(self.objective.repeated(len(rows)), points)
            is_at_kink = side != 0
            rows = rows[is_at_kink]
            if not len(rows):
                return
            pushes = self._resumed(rows)
            pushes.points[:, kinks.position] -= ACROSS_KINK * side[is_at_kink]
            across = self._push(self.objective, pushes)
            is_higher = across.height > self.reached.height[rows] + _LEAST_GAIN_ACROSS_A_KINK
            self._replace(rows, across, is_higher)
            rows = rows[is_higher]

    def follow_ridges(self) -> None:
        """Resume unfinished leaders in coordinates in which their ridge is straight."""
        objective, tactics = self.objective, self.objective.likelihood.tactics
        for quantity, least, replaced in tactics.ridges():
            rows = self._unfinished_leaders()
            rows = rows[tactics.may_be_on_a_ridge(self.reached.pushes.points[rows])]
            if not len(rows) or replaced not in objective.free:
                continue
            pushes = self._resumed(rows)
            pushes = pushes._replace(points=objective.with_coordinate_for(quantity, pushes.points))
            along = self._push(objective.along_ridge(quantity, least, replaced), pushes)
            in_old_coordinates = along.pushes._replace(points=along.pushes.points[:, :-1])
            self._replace_unless_lower(rows, along._replace(pushes=in_old_coordinates))

    def resume_unfinished(self) -> None:
        """Give the leaders that have not converged one more run of the barrier method."""
        rows = self._unfinished_leaders()
        if len(rows):
            self._replace_unless_lower(rows, self._push(self.objective, self._resumed(rows)))

    def _push(self, objective: Objective, pushes: Pushes) -> Reached:
        return push(objective, self.furthest.outputs, self.movers, pushes)

    def _leaders(self) -> Mask:
        """Which pushes are at or near the greatest height for their end."""
        pushes, height = self.reached.pushes, self.reached.height
        greatest = self.furthest.height.copy()
        np.maximum.at(greatest, pushes.end, height)
        is_near_greatest = height >= greatest[pushes.end] - _LEADER_MARGIN * pushes.rate
        return np.isfinite(height) & is_near_greatest

    def _unfinished_leaders(self) -> Indices:
        is_unfinished = ~self.reached.converged & (self.reached.height < ENDLESS)
        return np.flatnonzero(is_unfinished & self._leaders())

    def _resumed(self, rows: Indices) -> Pushes:
        """New pushes from where some have stopped."""
        pushes = self.reached.pushes.only(rows)
        least_rate = self.first_rate[rows] / _MOST_RATE_SHRINKAGE
        return pushes._replace(rate=np.fmax(pushes.rate, least_rate))

    def _replace_unless_lower(self, rows: Indices, rivals: Reached) -> None:
        credit = np.where(rivals.converged, _CONVERGENCE_CREDIT, 0.0)
        to_beat = self.reached.height[rows] - _ROUNDING - credit
        self._replace(rows, rivals, rivals.height > to_beat)

    def _replace(self, rows: Indices, rivals: Reached, rival_wins: Mask) -> None:
        """Overwrite the results in some rows with those of their rivals, where these win."""
        replaced = rows[rival_wins]
        self.reached.pushes.points[replaced] = rivals.pushes.points[rival_wins]
        self.reached.pushes.rate[replaced] = rivals.pushes.rate[rival_wins]
        self.reached.height[replaced] = rivals.height[rival_wins]
        self.reached.converged[replaced] = rivals.converged[rival_wins]
        self.reached.at_ceiling[replaced] = rivals.at_ceiling[rival_wins]


def _at_limiting_models(objective: Objective, outputs: Outputs, reached: Reached) -> Reached:
    """The results, with what each output tends to if its push ended far out.

    The likelihood no longer changes out there. So if an output is still moving, nothing stops it:
    it goes to the end of its range, or else it is dying away to 0.
    """
    points, output, sign = reached.pushes.points, reached.pushes.output, reached.pushes.sign
    lower, upper = objective.box.edges[:, 0]
    lower_is_far, upper_is_far = objective.box.far[:, 0]
    is_far_up = upper_is_far & (points > np.minimum(upper - _ON_EDGE, _FAR_OUT))
    is_far_down = lower_is_far & (points < np.maximum(lower + _ON_EDGE, -_FAR_OUT))
    outward = np.where(is_far_up, _FURTHER_OUT, 0.0) - np.where(is_far_down, _FURTHER_OUT, 0.0)
    if not outward.any():
        return reached

    working = working_at(objective, np.stack([points, points + outward]))
    height_here, height_further = sign * outputs.height(outputs.paired(working, output), output)
    size_here = np.abs(outputs.value(sign * height_here, output))
    size_further = np.abs(outputs.value(sign * height_further, output))
    # With no lower bound, 0 is inside the output's range, and has a height of 0.
    tends_to_zero = np.isinf(outputs.lower[output]) & (size_further < _STILL_SHRINKING * size_here)
    is_still_rising = height_further > height_here + _STILL_RISING
    is_endless = is_still_rising & ~tends_to_zero & np.isfinite(reached.height)

    height = np.where(tends_to_zero & (height_further > height_here), 0.0, reached.height)
    height = np.where(is_endless, ENDLESS, height)
    converged = reached.converged | is_endless
    return Reached(reached.pushes, height, converged, reached.at_ceiling & ~is_endless)
