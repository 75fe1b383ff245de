"""A finished fit, with what is needed to refit it under other limits or on other data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smsr.data.years import gaps_between
from smsr.noise.structure import Noise
from smsr.numerics.jet import Array
from smsr.numerics.parameters import Limit, Quantity, columns
from smsr.solve import Prior, Problem, Solution, solve
from smsr.solve.box import PERFECT_FIT, error_unit

# Half the 95% point of chi-squared(1).
_NOT_REJECTED = 1.9207


@dataclass
class Request:
    """The user's restrictions. `bounds` are natural, by position; equal bounds fix a parameter."""

    bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    priors: Sequence[Prior] = ()

    def limits(self, problem: Problem) -> list[Limit]:
        return [problem.limit(j, *ends) for j, ends in self.bounds.items()]

    def fixed(self, size: int) -> Array:
        return np.array(
            [j in self.bounds and self.bounds[j][0] == self.bounds[j][1] for j in range(size)]
        )

    def range_of(self, problem: Problem, position: int) -> tuple[float, float]:
        """The natural values that a parameter may take."""
        parameter = problem.reported(position)
        lower, upper = self.bounds.get(position, parameter.default)
        return float(np.max(np.maximum(lower, parameter.domain[0]))), float(
            np.min(np.minimum(upper, parameter.domain[1]))
        )


@dataclass
class Fit:
    """One data set's fit. Observations are in order of series, of AR line and of year."""

    problem: Problem
    years: Array
    request: Request
    solution: Solution
    rivals: list[Solution] = field(default_factory=list)
    """Limiting models that fit nearly as well."""

    @cached_property
    def fixed(self) -> Array:
        return self.request.fixed(len(self.problem.parameters))

    @property
    def ranges(self) -> Array:
        """The lower and upper ends allowed for each reported parameter, as two rows."""
        positions = range(len(self.problem.parameters))
        return np.array([self.request.range_of(self.problem, j) for j in positions]).T

    @property
    def working(self) -> list[Array]:
        return columns(self.solution.working)

    @property
    def mean_parameters(self) -> int:
        """How many parameters of the mean were estimated."""
        return int((~self.fixed[: len(self.problem.mean.parameters)]).sum())

    @cached_property
    def errors(self) -> Array:
        with np.errstate(all="ignore"):
            return self.problem.errors(self.working)[0]

    @cached_property
    def white(self) -> Array:
        """The errors, made independent and of equal variance within each series."""
        noise = self.problem.noise
        return noise.whiten(self.errors[None], noise.split(self.working)[0])[0][0]


def fit_alone(problem: Problem, years: Array, request: Request, hints: Array | None = None) -> Fit:
    """Fit one data set, and the limiting models that it should be told apart from."""
    limits = request.limits(problem)
    fit = Fit(problem, years, request, solve(problem, limits, request.priors, hints, True))
    for limit in problem.mean.rival_limits() if fit.solution.found[0] else ():
        lower, upper = request.range_of(problem, limit.target)
        if lower <= limit.lower and limit.upper <= upper:
            floor = float(objective(fit.solution)[0]) - _NOT_REJECTED
            rival = solve(problem, [*limits, limit], request.priors, floor=floor, quick=True)
            if objective(rival)[0] > floor:
                fit.rivals.append(rival)
    return fit


def objective(solution: Solution) -> Array:
    """What was maximised: the log-likelihood, less any penalty."""
    return solution.llf - solution.penalty


def refit(
    request: Request,
    problem: Problem,
    more: Sequence[Limit] = (),
    hints: Array | None = None,
    information: bool = False,
    floor: float | None = None,
) -> Solution:
    """Solve under the same request. Data sets with no proper maximum come back as not found."""
    solution = solve(
        problem, [*request.limits(problem), *more], request.priors, hints, information, floor
    )
    failed = is_perfect(problem, request, solution) & (not more)
    solution.llf[failed] = -np.inf
    solution.working[~solution.found] = solution.beyond[~solution.found] = np.nan
    return solution


def is_perfect(problem: Problem, request: Request, solution: Solution) -> Array:
    """Where a sigma has run to zero, so that the likelihood has no maximum."""
    perfect = np.zeros(problem.rows, bool)
    for j, part in enumerate(
        problem.noise.slices, len(problem.parameters) - len(problem.noise.slices)
    ):
        if request.bounds.get(j, (0.0,))[0] <= 0:
            perfect |= np.exp(solution.working[:, j]) <= 1.001 * PERFECT_FIT * error_unit(
                problem, part
            )
    return perfect


def subsets(fit: Fit, picks: Sequence[Array], last_year: int | None = None) -> Problem:
    """The problem on batches of chosen observations. A dynamic mean takes one batch at a time."""
    chosen, present = padded(picks)
    problem, noise = fit.problem, fit.problem.noise
    gaps = None if noise.ar is None else gaps_between(fit.years[chosen], noise.step)
    groups = None
    if len(noise.slices) > 1:
        groups = {
            name: slice(*np.searchsorted(chosen[0], [part.start, part.stop]))
            for name, part in noise.groups.items()
        }
        if gaps is not None:
            gaps[:, [part.start for part in groups.values() if part.start < part.stop]] = 0
    subset_noise = Noise(noise.law, noise.weights[0][chosen] * present, gaps, groups, noise.step)
    with np.errstate(all="ignore"):
        return Problem(
            problem.mean.subsets(chosen, present, last_year),
            subset_noise,
            problem.response[0][chosen],
        )


def padded(picks: Sequence[Array]) -> tuple[Array, Array]:
    """Index arrays as one array, short ones repeating their last entry, and where they are real."""
    lengths = np.array([len(each) for each in picks])
    places = np.arange(lengths.max())
    starts = np.cumsum(lengths) - lengths
    chosen = np.concatenate(picks)[starts[:, None] + np.minimum(places, lengths[:, None] - 1)]
    return chosen, places < lengths[:, None]


def parameter_quantity(
    problem: Problem, position: int, ends: tuple[float, float] | None = None
) -> Quantity:
    """A reported parameter as a quantity, with its natural range unless `ends` are given."""
    parameter, in_mean = problem.reported(position), position < len(problem.mean.parameters)
    if ends is None:
        rescaled = (
            parameter is not problem.parameters[position] or parameter.name == "rho" and not in_mean
        )
        ends = (
            parameter.domain
            if rescaled
            else (0.0, np.inf)
            if parameter.logged
            else (-np.inf, np.inf)
        )
    if in_mean:
        return Quantity(
            parameter.name, lambda mean, w: mean.natural(w)[position], *ends, exact=True
        )
    return Quantity(
        parameter.name, lambda mean, w: parameter.to_natural(w[position]), *ends, exact=True
    )
