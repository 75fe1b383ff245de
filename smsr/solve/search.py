"""The global search: many starts, a local search from each, and the best of the results.

The package's docstring lists the steps in order, and defines the words that are used here.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from smsr.numerics.memory import keep_heap
from smsr.numerics.parameters import Limit
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.box import sort_limits
from smsr.solve.candidates import Candidates, winners
from smsr.solve.constraints import (
    LOWER,
    all_limits,
    broken_bounds,
    held_at_bound,
    limits_for_rows,
    support_limits,
)
from smsr.solve.elimination import objectives_for
from smsr.solve.information import record
from smsr.solve.likelihood import Likelihood, Peaks
from smsr.solve.objective import Objective
from smsr.solve.polish import polish
from smsr.solve.prior import Prior
from smsr.solve.solution import Maxima, Solution
from smsr.solve.starts import starts_for

__all__ = ["broken_bounds", "local_maxima", "solve", "support_limits"]

_OBSERVATIONS_AT_ONCE = 200_000
"""A batch with more observations than this is solved in parts, to save memory."""
_MANY_ROWS = 100
"""A batch larger than this frees and claims so much memory that it pays to hold on to it."""
_SAME_PEAK = 1e-6
"""Two searches whose values are this close have reached the same peak."""
_CLEARLY_BETTER = 1e-5
"""A gain in log-likelihood that is too large to come from the tolerance of the search."""
_MISSED = 0.01
"""The same, where the likelihood is a numerical integral."""
_USUAL_OBJECTIVES = 2
"""With a held quantity, how many choices of the eliminated coordinate are always searched."""
_MOST_EXTRA_OBJECTIVES = 2
"""How many more are searched for the coefficients of covariates on b."""


def solve(
    likelihood: Likelihood,
    limits: Sequence[Limit] = (),
    priors: Sequence[Prior] = (),
    hints: Array | None = None,
    information: bool = False,
    floor: float | None = None,
    quick: bool = False,
    local: bool = False,
) -> Solution:
    """Find the global maximum of the likelihood for each data set of a batch.

    Parameters
    ----------
    likelihood
        The model and the responses.
    limits
        Fixed values and bounds, which replace a parameter's default bounds.
    priors
        Penalties.
    hints
        Working values (hints, rows or 1, parameters) to try beside the grid's peaks.
    information
        Whether to work out the covariance and the flat directions.
    floor
        For rows that share one response: a log-likelihood well below which precision is wasted.
    quick
        Whether to trust the grid, and find nothing where it is well below the floor.
    local
        Whether to start from the hints alone.

    Returns
    -------
    Solution
        The best fit to each data set.
    """
    if hints is not None:
        hints = np.broadcast_to(hints, (len(hints), likelihood.rows, hints.shape[-1]))

    if (by_family := likelihood.maximise(limits, priors, hints, local)) is not None:
        return by_family

    rows_at_once = max(1, _OBSERVATIONS_AT_ONCE // likelihood.response.shape[1])
    if likelihood.rows > rows_at_once:
        part_count = math.ceil(likelihood.rows / rows_at_once)
        solutions = []
        for rows in np.array_split(np.arange(likelihood.rows), part_count):
            part = likelihood.take(rows)
            part_limits = limits_for_rows(limits, rows)
            part_hints = _hints_for_rows(hints, rows)
            solutions.append(
                solve(part, part_limits, priors, part_hints, information, floor, quick, local)
            )
        return Solution.stacked(solutions)

    if likelihood.rows > _MANY_ROWS:
        keep_heap()
    solution = Solution.empty(likelihood.rows, len(likelihood.parameters), information)
    ceiling = _ceiling_for(floor, likelihood)
    with np.errstate(all="ignore"):
        every_limit = all_limits(likelihood, limits, priors)
        groups = _search(likelihood, every_limit, priors, hints, ceiling, quick, local)
        for best in winners(groups):
            record(best, solution)
        is_slow = likelihood.tactics.precision > 0
        if is_slow and information and hints is None and not quick and solution.found.all():
            solution.maxima = _distinct_maxima(groups) if likelihood.rows == 1 else None
    if information and likelihood.rows == 1 and likelihood.tactics.off_centre and not priors:
        solution.converged &= ~_is_better_when_centred(likelihood, limits, solution)
    return solution


def local_maxima(
    likelihood: Likelihood, limits: Sequence[Limit], priors: Sequence[Prior], best: Array
) -> Maxima:
    """The peaks of one data set, given the working values (1, parameters) of its fit."""
    if not likelihood.tactics.precision:
        return _distinct_maxima(_search(likelihood, limits, priors, best[None]))
    # As in `solve`, so that a fit gives the same intervals whether or not it kept its maxima.
    groups = _search(likelihood, limits, priors, None)
    from_best = _search(likelihood, limits, priors, best[None], local=True)
    least, own = (min(x.values.min(initial=np.inf) for x in each) for each in (groups, from_best))
    is_missed = own < least - _MISSED
    return _distinct_maxima(groups + from_best * bool(is_missed))


def _distinct_maxima(groups: Sequence[Candidates]) -> Maxima:
    groups = [group for group in groups if len(group.rows)]
    working = np.concatenate([group.working() for group in groups])
    values = np.concatenate([group.values for group in groups])
    finite_count = np.isfinite(values).sum()
    best_first = np.argsort(values)[:finite_count]
    is_new_peak = np.diff(values[best_first], prepend=-np.inf) > _SAME_PEAK
    distinct = best_first[is_new_peak]
    return Maxima(working[distinct], values[distinct])


def _search(
    likelihood: Likelihood,
    limits: Sequence[Limit],
    priors: Sequence[Prior],
    hints: Array | None,
    ceiling: float = np.inf,
    quick: bool = False,
    local: bool = False,
) -> list[Candidates]:
    """Every candidate that respects the limits, in groups that share an objective."""
    box, held, pending = sort_limits(likelihood, limits)
    plain = Objective(likelihood, box)
    is_thorough = not (quick or local)
    all_hints = [] if hints is None else list(hints)

    groups: list[Candidates] = []
    for searched, objective in enumerate(objectives_for(plain, held, priors)):
        if _has_searched_enough(likelihood, searched, groups):
            break
        # The best peaks may break a pending limit, and then a poor one can win.
        keep_poor_peaks, start_ceiling = bool(pending), np.inf if is_thorough else ceiling
        own = None if local else likelihood.own_peaks(objective, start_ceiling, keep_poor_peaks)
        needs_grid = not (local or (own and own.are_enough))
        if is_thorough and needs_grid and not searched:
            all_hints += _hints_from_simpler_fits(plain, limits, held, priors, own is not None)
        if own and own.are_enough and own.are_final.any():
            groups.append(_as_they_are(objective, own.only(own.are_final)))
            own = own.only(~own.are_final)
        rows, starts = starts_for(
            objective,
            all_hints,
            found=[(own.rows, own.points)] if own else [],
            use_grid=needs_grid,
            keep_poor_peaks=keep_poor_peaks,
            ceiling=start_ceiling,
        )
        if len(rows):
            groups += polish(objective, rows, starts, ceiling, bool(own and own.are_finished))
        if held and own and own.are_enough and _count_converged(groups) == likelihood.rows:
            break

    if limits and groups:
        # Limits that contradict each other leave a row with an empty box.
        lower, upper = box.edges
        has_room = (lower <= upper).all(axis=-1)
        groups = [group.only(has_room[group.rows]) for group in groups]
    if pending:
        groups = _enforce_pending(likelihood, limits, pending, priors, hints, groups)
    return groups


def _as_they_are(objective: Objective, peaks: Peaks) -> Candidates:
    values = objective.take(peaks.rows).value(peaks.points)
    return Candidates(objective, peaks.rows, peaks.points, values, np.zeros(len(values), bool))


def _has_searched_enough(
    likelihood: Likelihood, searched: int, groups: Sequence[Candidates]
) -> bool:
    """Whether to stop after `searched` objectives. The rest are a single fit's last resort."""
    # When a coefficient on b runs towards a limiting model, only that coefficient can keep a
    # quantity at its value all the way. So each of them gets a turn at being eliminated.
    coefficients_on_b = len(likelihood.tactics.overflow)
    if searched < _USUAL_OBJECTIVES + min(coefficients_on_b, _MOST_EXTRA_OBJECTIVES):
        return False
    if likelihood.rows > 1:
        return True
    return _count_converged(groups) == 1


def _count_converged(groups: Sequence[Candidates]) -> int:
    """How many rows have a best candidate that has converged."""
    return sum(int(best.converged.sum()) for best in winners(groups))


def _hints_from_simpler_fits(
    plain: Objective,
    limits: Sequence[Limit],
    held: Sequence[Limit],
    priors: Sequence[Prior],
    has_own_peaks: bool,
) -> list[Array]:
    """Working values at the maxima of simpler models, so that this fit is no worse than those."""
    likelihood = plain.likelihood
    family_hints = likelihood.own_starts(plain, limits, priors, _best_working)
    if family_hints is not None:
        return family_hints
    # A family's own search has allowed for the priors, and for all else but the errors' law.
    restrictions = [] if has_own_peaks else list(_at_prior_medians(likelihood, priors))
    if not (has_own_peaks and likelihood.noise.law.gaussian and likelihood.noise.ar is None):
        restrictions += _nested_models(plain, held)
    return [_best_working(likelihood, [*limits, *restriction]) for restriction in restrictions]


def _at_prior_medians(likelihood: Likelihood, priors: Sequence[Prior]) -> Iterator[list[Limit]]:
    """Limits that hold each prior's target at its median, and then all the targets at once."""
    # A start beside an infinite density would stay there, whatever the data say.
    usable = [
        prior for prior in priors if np.isfinite(prior.density.median) and not prior.density.spikes
    ]
    at_medians = [
        likelihood.limit(prior.target, prior.density.median, prior.density.median)
        for prior in usable
    ]
    for at_median in at_medians:
        yield [at_median]
    if len(usable) > 1 and all(isinstance(prior.target, int) for prior in usable):
        yield at_medians


def _nested_models(plain: Objective, held: Sequence[Limit]) -> Iterator[list[Limit]]:
    """Limits that reduce the model to each simpler one that is worth fitting first."""
    likelihood = plain.likelihood
    is_lognormal = likelihood.noise.law.gaussian and likelihood.noise.law.logged
    grid_has_their_best_fits = is_lognormal and not likelihood.tactics.rugged
    if held or grid_has_their_best_fits:
        return
    nested = likelihood.tactics.nested()
    if likelihood.noise.ar is not None:
        rho_position = len(likelihood.mean.parameters)
        nested.append({rho_position: 0.0})
    for fixed in nested:
        if all(position in plain.free for position in fixed):
            yield [Limit(position, natural, natural) for position, natural in fixed.items()]
    for ratio in likelihood.tactics.tied_starts():
        yield [Limit(ratio, 1.0, 1.0)]


def _best_working(
    likelihood: Likelihood, limits: Sequence[Limit], priors: Sequence[Prior] = ()
) -> Array:
    """The working values at the maximum of each row, or NaN where there is none."""
    working = np.full((likelihood.rows, len(likelihood.parameters)), np.nan)
    for best in winners(_search(likelihood, limits, priors, None)):
        working[best.outer_rows] = best.working()
    return working


def _enforce_pending(
    likelihood: Likelihood,
    limits: Sequence[Limit],
    pending: Sequence[Limit],
    priors: Sequence[Prior],
    hints: Array | None,
    groups: list[Candidates],
) -> list[Candidates]:
    """Drop the candidates that break a pending limit, and search along the bounds instead.

    If the best peak is out of bounds, the best fit that is allowed is either a lesser peak or a
    point on a bound. So each bound that the best peak breaks is held as an equality in turn.
    """

    def broken_by(group: Candidates) -> Mask:
        own_limits = limits_for_rows(pending, group.rows)
        return broken_bounds(likelihood.take(group.rows), own_limits, group.working())

    broken_by_best = np.zeros((len(pending), 2, likelihood.rows), bool)
    for best in winners(groups):
        broken_by_best[..., best.rows] = broken_by(best)

    allowed = []
    for group in groups:
        if len(group.rows):
            is_outside = broken_by(group).any(axis=(0, 1))
            allowed.append(group.only(~is_outside))

    for number, side in np.argwhere(broken_by_best.any(axis=-1)):
        limit = pending[number]
        rows = np.flatnonzero(broken_by_best[number, side])
        on_bound = limits_for_rows(held_at_bound(limits, limit, side), rows)
        for group in _search(likelihood.take(rows), on_bound, priors, _hints_for_rows(hints, rows)):
            group.origin = rows if group.origin is None else rows[group.origin]
            group.active = [*group.active, (limit, -1 if side == LOWER else 1)]
            allowed.append(group)
    return allowed


def _is_better_when_centred(
    likelihood: Likelihood, limits: Sequence[Limit], solution: Solution
) -> Mask:
    """Whether the same model fits better once its covariates are centred.

    If so, the true maximum is at working values that overflow, and the solution falls short of it.
    """
    if any(limit.target in likelihood.tactics.rescaled for limit in limits):
        # Centring changes what such a parameter means, so its limit would not carry over.
        return np.zeros(likelihood.rows, bool)
    centred = type(likelihood)(likelihood.tactics.centred(), likelihood.noise, likelihood.response)
    return solve(centred, limits).maximum > solution.maximum + _CLEARLY_BETTER


def _ceiling_for(floor: float | None, likelihood: Likelihood) -> float:
    """The objective at a log-likelihood of `floor`. The objective leaves out the Jacobian."""
    if floor is None:
        return np.inf
    log_jacobian = likelihood.noise.log_jacobian(likelihood.response[:1])
    return -floor - float(log_jacobian[0])


def _hints_for_rows(hints: Array | None, rows: Indices) -> Array | None:
    return None if hints is None else hints[:, rows]
