"""Values and standard errors of functions of the parameters, and whether the data settle them."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from smsr.exceptions import warn
from smsr.numerics.jet import Jet, variable
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.solve import Likelihood, Solution

PINNED = 1e-4
"""A standard error below this share of its estimate is rounding, where a boundary holds it."""


class Measure(NamedTuple):
    """A function from (..., rows, working values) to (..., rows, outputs), and its range."""

    function: Callable[[Array], Array]
    lower: Numbers = 0.0
    upper: Numbers = np.inf
    paired: Callable[[Array, Indices], Array] | None = None
    """One output for each row, if that is quicker than all of them. It gives the nearest end of
    its range for a quantity that does not exist."""
    targets: Sequence[int | Quantity] = ()
    """What each output is, for those that the solver can hold at a value."""


class Estimate(NamedTuple):
    values: Array
    """(rows, outputs), at their limits where the fit is a limiting model."""
    root: Array
    """(rows, outputs, directions), whose outer product is the covariance. NaN if unsettled."""

    @property
    def errors(self) -> Array:
        """Standard errors, without overflow."""
        with np.errstate(all="ignore"):
            return np.hypot.reduce(self.root, axis=-1)


def measure_of(mean: Mean, quantities: Sequence[Quantity]) -> Measure:
    """Quantities as one measure, with NaN where they do not exist."""

    def function(working: Array) -> Array:
        if any(each.state for each in quantities):
            working = mean.with_states(working)
        parts, found = columns(working), np.empty((*working.shape[:-1], len(quantities)))
        for k, each in enumerate(quantities):
            values = each.function(mean, parts)
            if each.absent is not None:
                values = np.where(each.absent(mean, parts), np.nan, values)
            found[..., k : k + 1] = values
        return found

    def paired(working: Array, which: Indices) -> Array:
        found = np.empty(working.shape[:-1])
        for k in np.unique(which):
            found[..., which == k] = quantities[k].values(mean, working[..., which == k, :])
        return found

    lower, upper = np.array([(x.lower, x.upper) for x in quantities]).reshape(-1, 2).T
    return Measure(function, lower, upper, paired, quantities)


def only(measure: Measure, k: int) -> Measure:
    """One output of a measure that has targets."""
    lower, upper = (np.ravel(x)[[k]] for x in (measure.lower, measure.upper))
    return Measure(
        lambda x: measure.function(x)[..., [k]], lower, upper, None, [measure.targets[k]]
    )


def parameters_of(likelihood: Likelihood) -> Measure:
    return measure_of(
        likelihood.mean, [likelihood.quantity(j) for j in range(len(likelihood.parameters))]
    )


@np.errstate(all="ignore")
def limiting(measure: Measure, working: Array, toward_limit: Array) -> Array:
    """The measure, with whatever runs off in a limiting model replaced by where it runs to."""
    values = measure.function(working)
    if np.array_equal(working, toward_limit, equal_nan=True):
        return values
    further = measure.function(toward_limit)
    running = np.abs(further - values) > 0.05 * _room(measure, values, 0.0)
    end = np.where(further > values, measure.upper, measure.lower)
    vanishing = np.isinf(end) & (np.abs(further) < np.abs(values))
    return np.where(running, np.where(vanishing, 0.0, end), values)


def estimate(
    measure: Measure,
    likelihood: Likelihood,
    solution: Solution,
    limiting_fits: Sequence[Solution] = (),
    root: Array | None = None,
) -> Estimate:
    """The delta method, by differences along the covariance's own directions."""
    with np.errstate(all="ignore"):
        values = measure.function(solution.working)
        if root is None:
            root = _differences(measure, likelihood, solution)
        errors = np.hypot.reduce(root, axis=-1)
        unsettled = ~np.isfinite(values + errors) | (_room(measure, values, 1.0) == 0)
        equally_good = solution.equally_good.swapaxes(0, 1)
        equally_good = equally_good[(equally_good != solution.working).any((1, 2))]
        if len(equally_good):
            unsettled |= _differ(measure, values, measure.function(equally_good), errors).any(0)
        for limiting_fit in limiting_fits:
            there, further = map(
                measure.function, (limiting_fit.working, limiting_fit.toward_limit)
            )
            unsettled |= _differ(measure, there, further, errors)
    values = limiting(measure, solution.working, solution.toward_limit)
    return Estimate(values, np.where(unsettled[..., None], np.nan, root))


def natural_estimate(likelihood: Likelihood, solution: Solution) -> Estimate:
    """The reported parameters, by exact derivatives and with no limits taken."""
    size = len(likelihood.parameters)
    values, jacobian = np.empty((likelihood.rows, size)), np.zeros((likelihood.rows, size, size))
    with np.errstate(all="ignore"):
        natural = likelihood.natural(
            [variable(x, j) for j, x in enumerate(columns(solution.working))]
        )
        for j, each in enumerate(cast(list[Jet], natural)):
            values[:, j : j + 1] = each.value
            for k, slope in each.grad.items():
                jacobian[:, j, k : k + 1] = slope
        return Estimate(values, jacobian @ solution.covariance_root)


def _differences(measure: Measure, likelihood: Likelihood, solution: Solution) -> Array:
    working, directions = solution.working, solution.covariance_root
    logged = np.array([parameter.logged for parameter in likelihood.parameters])
    size = np.where(logged, 1.0, np.maximum(np.abs(working), np.hypot.reduce(directions, axis=-1)))
    # A numerical integral needs longer steps.
    step = 2e-3 if likelihood.tactics.precision else 1e-5
    share = np.fmin.reduce(
        step * size[..., None] / np.abs(directions), 1, initial=min(100 * step, 0.05)
    )
    steps = np.moveaxis(directions * share[:, None], -1, 0)
    up, down = measure.function(np.stack([working + steps, working - steps]))
    root = np.moveaxis(up - down, 0, -1) / (2 * share[:, None])
    # States are uncertain even at known parameters.
    above, below = (likelihood.states.shifted(working, sds) for sds in (1e-3, -1e-3))
    if above is None or below is None:
        return root
    up, down = measure.function(above), measure.function(below)
    return np.concatenate([root, (up - down)[..., None] / 2e-3], -1)


def _room(measure: Measure, values: Array, otherwise: Numbers) -> Array:
    """The size against which a change in a value is judged."""
    to_end = np.minimum(values - measure.lower, measure.upper - values)
    return np.where(np.isinf(to_end), np.maximum(np.abs(values), otherwise), np.abs(to_end))


def _differ(measure: Measure, first: Array, second: Array, errors: Array) -> Mask:
    return np.abs(second - first) > 2e-4 * _room(measure, first, errors)


@np.errstate(all="ignore")
def link_interval(
    values: Array, errors: Array, lower: Numbers, upper: Numbers, critical: float
) -> Array:
    """A Wald interval (2, values) that stays inside the range from `lower` to `upper`.

    It is symmetric in g(x) = log(x - lower) - log(upper - x), with the term of an infinite end left
    out. So g is a log with one finite end, and a logit with two. With none, it is x itself.
    """
    above, below = values - lower, upper - values
    reach = np.multiply.outer([-critical, critical], errors)
    factor = np.exp(reach * (1 / above + 1 / below))  # exp of the move in g
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    between = lower + (upper - lower) / (1 + below / (above * factor))
    with_lower = np.where(has_upper, between, lower + above * factor)
    without_lower = np.where(has_upper, upper - below / factor, values + reach)
    return np.where(has_lower, with_lower, without_lower)


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must be between 0 and 1, such as 0.05 for a 95% interval; got {alpha!r}."
        )
    if float(alpha) >= 0.8:
        warn(
            f"alpha={alpha:g} gives {1 - float(alpha):.0%} intervals. For {float(alpha):.0%}, "
            f"write alpha={1 - float(alpha):.2g}."
        )


def two_sided_p(z: Array, df: float | None) -> Array:
    """By Student's t, or without `df` by the normal law."""
    return 2 * (special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z)))


def critical_value(alpha: float, df: float | None = None) -> float:
    """The two-sided normal, or Student t, point."""
    check_alpha(alpha)
    return float(special.ndtri(1 - alpha / 2) if df is None else special.stdtrit(df, 1 - alpha / 2))
