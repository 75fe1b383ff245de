"""Whether one fit's model is a special case of another's."""

from typing import NamedTuple

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.curve import moderate_values
from smsr.inference.request import Request
from smsr.numerics.parameters import Limit, columns, joined
from smsr.numerics.types import Array, Indices
from smsr.solve import Solution

_ORDER = ("inside", "boundary", "outside")


class Place(NamedTuple):
    """Where the null lies in the full model: "inside", on a "boundary", or "outside"."""

    where: str
    part: str = ""
    """What puts it outside."""


def matching_rows(full: Fit, null: Fit) -> Indices:
    """For each observation of one fit, its position in another fit to the same rows."""

    def order(fit: Fit) -> Indices:
        beside = fit.spec.exog[fit.spec.order, 0]
        return np.lexsort((fit.years, beside, fit.likelihood.response[0]))

    return order(null)[np.argsort(order(full))]


def place_of_null(full: Fit, null: Fit) -> Place:
    """Whether the null's weights, sigma, correlation and curve are cases of the full model's."""
    rows = matching_rows(full, null)
    places = {
        "weights": _place_of_weights(full, null, rows),
        "index_sd": _place_of_known_errors(full, null, rows),
        "timing": "inside" if full.spec.timings == null.spec.timings else "outside",
        "sigma": _place_of_sigma(full, null, rows),
        "correlation": _place_of_correlation(full, null, rows),
        "curve": _place_of_curve(full, null, rows),
    }
    for part, where in places.items():
        if where == "outside":
            return Place(where, part)
    return Place("boundary" if "boundary" in places.values() else "inside")


def _place_of_known_errors(full: Fit, null: Fit, rows: Indices) -> str:
    ours, theirs = (x.likelihood.noise.known_sd for x in (full, null))
    if ours is None or theirs is None:
        return "inside" if ours is theirs else "outside"
    return "inside" if np.allclose(ours[0], theirs[0, rows], 1e-9, 0) else "outside"


def _place_of_weights(full: Fit, null: Fit, rows: Indices) -> str:
    ratio = full.likelihood.noise.weights[0] / null.likelihood.noise.weights[0, rows]
    alike = all(np.allclose(ratio[x], ratio[x][0], 1e-9, 0) for x in full.likelihood.noise.slices)
    return "inside" if alike else "outside"


def _place_in_range(full: Fit, j: int, value: float, is_fixed: bool) -> str:
    """Of the null's value for a parameter of the errors."""
    lower, upper = full.request.range_of(full.likelihood, j)
    at_end = np.isclose(value, [lower, upper], 1e-9, 0).any()
    if lower == upper:
        return "inside" if at_end and is_fixed else "outside"
    if at_end:
        return "boundary" if is_fixed else "inside"
    return "inside" if lower < value < upper else "outside"


def _place_of_sigma(full: Fit, null: Fit, rows: Indices) -> str:
    ours, theirs = full.likelihood.noise, null.likelihood.noise
    places = []
    for j, part in enumerate(ours.slices, len(full.fixed) - len(ours.slices)):
        row = rows[part][0]
        k = int(theirs.members()[:, row].argmax()) - len(theirs.slices)
        ratio = ours.weights[0, part][0] / theirs.weights[0, row]
        sigma = null.likelihood.natural_array(null.solution.working)[0, k] * np.sqrt(ratio)
        places.append(_place_in_range(full, j, sigma, null.fixed[k]))
    return max(places, key=_ORDER.index)


def _place_of_correlation(full: Fit, null: Fit, rows: Indices) -> str:
    ours, theirs = full.likelihood.noise, null.likelihood.noise
    rho, is_fixed = 0.0, True
    if theirs.is_correlated:
        k = null.likelihood.correlation_position
        rho, is_fixed = null.parameters.values[k], null.fixed[k]
    independent = is_fixed and rho == 0
    if not ours.is_correlated:
        return "inside" if independent else "outside"
    if not (independent or ours.links_years_as(theirs, rows)):
        return "outside"
    return _place_in_range(full, full.likelihood.correlation_position, rho, is_fixed)


def reproduced(full: Fit, request: Request, exact: Array, scatter: float) -> Solution | None:
    """The fit of a model to a response without noise, if it misses by much less than `scatter`."""
    natural, size = full.likelihood.natural(full.working), len(full.likelihood.mean.parameters)
    held_noise = [Limit(j, natural[j][0], natural[j][0]) for j in range(size, len(natural))]
    likelihood = full.likelihood.with_response(exact)
    solution = request.refit(likelihood, held_noise, information=True)
    miss = np.abs(likelihood.errors(columns(solution.working))).max()
    return solution if miss < 1e-3 * scatter else None


def _place_of_curve(full: Fit, null: Fit, rows: Indices) -> str:
    """The full model is fitted to the null's curve itself, free of noise."""
    if full.likelihood.states.are_sampled:
        return _place_by_parameters(full, null)
    if null.likelihood.states.are_sampled:
        return "outside"
    likelihood, size = full.likelihood, len(full.likelihood.mean.parameters)

    def matched(working: Array, request: Request) -> Solution | None:
        errors = null.likelihood.errors(columns(working))
        if not np.isfinite(errors).all():
            return full.solution
        exact = (null.likelihood.response - errors)[:, rows]
        return reproduced(full, request, exact, np.abs(null.errors).max())

    with np.errstate(all="ignore"):
        solution = matched(null.solution.working, full.request)
        # The two may meet at the null's estimate alone, as when both have become a straight line.
        if not solution or not matched(_nearby(null), _unbounded(full)):
            return "outside"
        coordinates = likelihood.tactics.coordinates(columns(solution.working), ())
        edges = [
            np.hstack([p.coordinate(x) for x in p.default]) for p in likelihood.mean.parameters
        ]
    close = [
        not fixed and np.abs(u - x).min() < 1e-4
        for u, x, fixed in zip(coordinates, edges, full.fixed, strict=False)
    ]
    at_edge = (solution.ends[0, :size] != 0) | close
    on_own_edge = np.count_nonzero(null.solution.ends[0, : len(null.likelihood.mean.parameters)])
    return "boundary" if at_edge.sum() > on_own_edge else "inside"


def _place_by_parameters(full: Fit, null: Fit) -> str:
    """A model with sampled states can follow any path, so its parameters are compared."""
    values = dict(zip(null.names, null.parameters.values, strict=True))
    implied = full.spec.implied_by(null.spec, values)
    if implied is None:
        return "outside"
    known = implied | dict(
        zip(null.names, zip(values.values(), null.fixed, strict=True), strict=True)
    )
    places = [
        _place_in_range(full, j, *known.get(name, (np.nan, False)))
        for j, name in enumerate(full.likelihood.mean.names)
    ]
    return max(places, key=_ORDER.index)


def _nearby(fit: Fit) -> Array:
    """Working values of another member of a fit's family, away from its limiting models."""
    likelihood = fit.likelihood
    natural = np.clip(likelihood.natural_array(moderate_values(fit)) * 1.03, *fit.ranges)
    return joined(likelihood.from_natural(columns(natural)))


def _unbounded(fit: Fit) -> Request:
    """The request with its fixed values, and only those bounds that widen a default range."""
    bounds = {}
    for j, (lower, upper) in fit.request.bounds.items():
        least, most = Request().range_of(fit.likelihood, j)
        bounds[j] = (lower, upper) if lower == upper else (min(lower, least), max(upper, most))
    return Request(bounds, constraints=fit.request.constraints)
