"""What the data settle at a maximum: its edges, its flat directions and its covariance.

The covariance is the inverse of the observed information, carried to the working values by the
delta method. Let the Hessian of the objective in the free coordinates be V diag(curvature) V',
and J the derivative of the working values with respect to those coordinates. Then

    covariance = R R',        R = J V diag(curvature^(-1/2)).

Coordinates on an edge are held, and flat directions are left out of R. For both, other points
that fit equally well are recorded, so that a caller can see which results the data do not settle.
"""

import numpy as np

from smsr.numerics.jet import Value, dense
from smsr.numerics.parameters import columns, joined
from smsr.numerics.types import Array, Indices
from smsr.solve.candidates import Candidates
from smsr.solve.limiting import FLAT, valley
from smsr.solve.newton import without
from smsr.solve.objective import Objective
from smsr.solve.solution import WALL, Solution

_ON_EDGE = 1e-9
"""A coordinate this near an edge is on it."""
_PAST_EDGE = 2.0
"""A move this far past a far edge shows plainly which results are still changing."""
_ALONG_FLAT = 0.05
"""The move along a flat direction is short, since the direction may curve."""
_NOISE_OF_A_VALLEY = 0.05
"""With a numerical integral, a coordinate that follows by less than this does not follow at all."""
_SAME_FIT = 1e-6
"""Two points whose values are this close fit equally well."""


def record(best: Candidates, solution: Solution) -> None:
    """Write winning candidates into their rows of the solution."""
    objective, rows = best.objective, best.outer_rows
    is_single_fit = len(rows) == 1 and objective.likelihood.rows == 1
    if not is_single_fit:
        objective = objective.take(best.rows)
    _record_fit(objective, best, solution)

    ends = _ends(objective, best.points)
    if best.active or ends.any():
        _record_edges(best, ends, solution)

    # Without the covariance, the Hessian is needed only to follow a limiting model outward.
    if _wants_covariance(solution):
        solution.equally_good[rows] = solution.working[rows][:, None]
        needs_hessian = np.ones(len(rows), bool)
    else:
        may_be_limiting = (ends != 0) & objective.box.far.any(axis=0)
        needs_hessian = may_be_limiting[:, : objective.size].any(axis=-1)
    if not objective.free or not needs_hessian.any():
        return
    if not needs_hessian.all():
        objective = objective.take(np.flatnonzero(needs_hessian))
    neighbourhood = _Neighbourhood(
        objective, best.points[needs_hessian], ends[needs_hessian], rows[needs_hessian], solution
    )
    neighbourhood.record_past_edges()
    if _wants_covariance(solution):
        neighbourhood.record_covariance()


def _wants_covariance(solution: Solution) -> bool:
    """A solution has room for the covariance only if the caller asked for it."""
    return solution.covariance_root.shape[-1] > 0


def _record_fit(objective: Objective, best: Candidates, solution: Solution) -> None:
    """Record the working values, the penalty and the log-likelihood."""
    likelihood, rows = objective.likelihood, best.outer_rows
    coordinates = columns(best.points)
    working = joined(objective.chart(coordinates))
    solution.working[rows] = working
    solution.toward_limit[rows] = working
    solution.converged[rows] = best.converged
    if any(likelihood.states.make_random(prior.quantity) for prior in objective.priors):
        # A prior on a state is inside the integral, so its penalty is found by leaving it out.
        solution.penalty[rows] = best.values - likelihood.nll(columns(working))[:, 0]
    elif objective.is_penalised:
        solution.penalty[rows] = objective.penalty(coordinates)[:, 0]
    log_jacobian = likelihood.noise.log_jacobian(likelihood.response)
    solution.llf[rows] = solution.penalty[rows] - best.values - log_jacobian


def _ends(objective: Objective, points: Array) -> Indices:
    """-1 where a coordinate is on its lower edge, 1 on its upper, and 0 if inside or fixed."""
    lower, upper = objective.box.edges
    can_move = lower < upper
    on_lower = can_move & (points <= lower + _ON_EDGE)
    on_upper = can_move & (points >= upper - _ON_EDGE)
    ends = np.zeros(points.shape, int)
    ends[on_lower & ~on_upper] = -1
    ends[on_upper & ~on_lower] = 1
    return ends


def _record_edges(best: Candidates, ends: Indices, solution: Solution) -> None:
    """Record which coordinates are on an edge, and which reported parameters that holds."""
    objective, rows = best.objective, best.outer_rows
    mean, size = objective.likelihood.mean, objective.size
    own_ends = ends[:, :size].copy()
    for number, substitution in enumerate(objective.substitutions):
        # A ridge's quantity at its least value is the wall of impossible paths.
        is_at_wall = ends[:, size + number] != 0
        own_ends[is_at_wall, substitution.eliminated] = WALL
    for limit, side in best.active:
        if isinstance(limit.target, int):
            own_ends[:, limit.target] = side
        elif limit.target.name in mean.names:
            solution.at_edge[rows, mean.names.index(limit.target.name)] = True
    solution.ends[rows] = own_ends

    working = columns(solution.working[rows])
    for j in np.flatnonzero(own_ends.any(axis=0)).tolist():
        is_on_edge = own_ends[:, j] != 0
        # One coordinate of the mean can put several reported parameters on a boundary.
        owners = mean.owners(j, working) if j < len(mean.parameters) else {j: True}
        for owner, applies in owners.items():
            solution.at_edge[rows, owner] |= is_on_edge & applies


class _Neighbourhood:
    """The objective about some maxima, which belong to `rows` of the solution.

    Moves, ends and the Hessian are over the free coordinates.
    """

    def __init__(
        self, objective: Objective, points: Array, ends: Indices, rows: Indices, solution: Solution
    ):
        self.objective = objective
        self.rows = rows
        self.solution = solution
        self.ends = ends[:, objective.free]
        self.is_on_edge = self.ends != 0
        self.points = points.copy()
        self.jets: list[Value] = objective.jets(self.points)
        self.value, _, self.hessian = objective.derivatives_at(self.points, self.jets)

    def record_past_edges(self) -> None:
        """Record working values nearer to a limiting model, and others that fit equally well."""
        if not self.is_on_edge.any():
            return
        lower_is_far, upper_is_far = self.objective.box.far[..., self.objective.free]
        is_on_far_edge = self.is_on_edge & np.where(self.ends > 0, upper_is_far, lower_is_far)
        toward_limit = np.zeros(self.ends.shape)
        for column in np.flatnonzero(self.is_on_edge.any(axis=0)):
            is_moved = np.zeros(self.ends.shape, bool)
            is_moved[:, column] = True
            is_far = is_on_far_edge[:, column, None]
            outward = _PAST_EDGE * self.ends[:, column, None]
            # Past a far edge, the other coordinates follow along their valley.
            along_valley = valley(self.hessian, is_moved, self.is_on_edge)
            if self.objective.likelihood.tactics.precision:
                along_valley[np.abs(along_valley) < _NOISE_OF_A_VALLEY] = 0.0
            past_far_edge = along_valley * np.where(is_far, outward, 0.0)
            toward_limit += past_far_edge
            if _wants_covariance(self.solution):
                # Past some true bounds, such as a breakpoint's, the fit is the same too.
                alone = np.where(is_moved, outward, 0.0)
                change = self.objective.value(self._moved(alone)) - self.value
                fits_the_same = np.abs(change)[:, None] < _SAME_FIT
                past_bound = np.where(fits_the_same & ~is_far, alone, 0.0)
                equally_good = self._working_after(past_far_edge + past_bound)
                self.solution.equally_good[self.rows, column] = equally_good
        self.solution.toward_limit[self.rows] = self._working_after(toward_limit)

    def record_covariance(self) -> None:
        """Record the root of the covariance, and a point along each flat direction."""
        objective, solution = self.objective, self.solution
        hessian = without(self.hessian, self.is_on_edge)
        is_finite = np.isfinite(hessian.sum(axis=(1, 2)))
        curvature, directions = np.linalg.eigh(np.where(is_finite[:, None, None], hessian, 0.0))
        directions = np.where(self.is_on_edge[:, :, None], 0.0, directions)
        least_curvature = curvature[:, 0]
        solution.definite[self.rows] = is_finite & (least_curvature > -FLAT)

        is_flat = curvature < FLAT
        for number in np.flatnonzero(is_flat.any(axis=0)):
            move = np.where(is_flat[:, number, None], _ALONG_FLAT * directions[:, :, number], 0.0)
            # The first `size` places are for the points past edges.
            solution.equally_good[self.rows, objective.size + number] = self._working_after(move)

        standard_errors = np.where(is_flat, 0.0, curvature**-0.5)
        root = self._jacobian() @ (directions * standard_errors[:, None])
        solution.covariance_root[self.rows, :, : len(objective.free)] = root

    def _jacobian(self) -> Array:
        """The derivatives of the working values, (rows, parameters, free coordinates)."""
        objective = self.objective
        jacobian = np.zeros((len(self.rows), objective.size, len(objective.free)))
        for j, working in enumerate(objective.chart(self.jets)):
            _, gradient, _ = dense(working, objective.free)
            jacobian[:, j : j + 1] = gradient
        return jacobian

    def _moved(self, move: Array) -> Array:
        points = self.points.copy()
        points[:, self.objective.free] += move
        return points

    def _working_after(self, move: Array) -> Array:
        """The working values after a move, or those of the maximum where it is impossible."""
        working = joined(self.objective.chart(self.objective.completed(self._moved(move))))
        # A row that does not move must keep its values to the last digit.
        has_moved = move.any(axis=-1, keepdims=True)
        return np.where(has_moved & ~np.isnan(working), working, self.solution.working[self.rows])
