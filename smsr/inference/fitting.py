"""From a model and the options of ``fit`` to a `Fit`; and a `Fit` saved and restored."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from smsr._typing import State
from smsr.exceptions import DataError, listing, warn
from smsr.inference import derivatives
from smsr.inference.constraints import Constraint
from smsr.inference.fit import FIT_CLASSES, Fit, Spec
from smsr.inference.options import FitOptions, bounds_by_position, clusters
from smsr.inference.prior_notes import spike_notes
from smsr.inference.request import Request
from smsr.inference.specification import Specification, code_has_changed
from smsr.numerics.densities import Density
from smsr.numerics.parameters import Quantity, Variance, columns
from smsr.numerics.types import Array
from smsr.solve import Likelihood, Prior, Solution
from smsr.solve.solution import SIDES
from smsr.waiting import waiting

_Spec = TypeVar("_Spec", bound=Specification)
_T = TypeVar("_T")


def request_for(spec: Specification, options: FitOptions) -> Request:
    """The options as the solver takes them. A prior's support bounds its parameter."""
    likelihood, priors = spec.likelihood, []
    options, densities = _spelled_out(spec, options)
    bounds = bounds_by_position(likelihood, options)
    for name, density in densities.items():
        target = spec.prior_target(name, options.spr0, options.curve)
        spec.check_prior(name, density)
        if isinstance(target, int):
            quantity = _for_prior(likelihood, target, Request(bounds).range_of(likelihood, target))
        else:
            quantity = target
        lower = max(density.support[0], quantity.lower)
        upper = min(density.support[1], quantity.upper)
        if lower >= upper:
            raise ValueError(
                f"The prior on {name!r} gives no weight to the values that it can take."
            )
        if isinstance(target, int) and (lower, upper) != (quantity.lower, quantity.upper):
            bounds[target] = lower, upper
        priors.append(Prior(quantity, target, density))
    constraints = [Constraint(*each).limit(likelihood) for each in options.constraints]
    return Request(bounds, priors, constraints)


def _spelled_out(spec: Specification, options: FitOptions) -> tuple[FitOptions, dict[str, Density]]:
    """The options and the priors' densities, by the name of each single parameter.

    A name may stand for several, as "b" does for every stock's. A single one's own name wins.
    """

    def each(given: Mapping[str, _T], unless_in: Collection[str] = ()) -> dict[str, _T]:
        general = {
            single: x
            for name, x in given.items()
            for single in spec.names_meant_by(name)
            if single == name or single not in unless_in
        }
        return general | {name: x for name, x in given.items() if name in general}

    options = replace(
        options, fixed=spec.as_parameters(options.fixed), bounds=spec.as_parameters(options.bounds)
    )
    fixed = each(options.fixed, unless_in={*options.bounds, *options.priors})
    densities = each(options.densities(), unless_in=options.fixed)
    return replace(options, fixed=fixed, bounds=each(options.bounds)), densities


def _for_prior(likelihood: Likelihood, position: int, ends: tuple[float, float]) -> Quantity:
    """A parameter as a quantity whose derivatives are finite throughout its range."""
    quantity = likelihood.quantity(position, ends)
    if isinstance(likelihood.parameters[position], Variance):
        # The root of a variance is infinitely steep at 0.
        return replace(quantity, function=lambda _, working: np.sqrt(working[position] + 1e-16))
    return quantity


def checked_request(spec: Specification, options: FitOptions) -> Request:
    """The request, if the data can settle what it leaves free."""
    request = request_for(spec, options)
    free = ~request.fixed(len(spec.likelihood.parameters))
    if spec.nobs <= (count := free.sum() - spec.tied - len(request.constraints)):
        raise DataError(
            f"Too few rows: {spec.nobs} usable ({spec.n_dropped} dropped) for {count} "
            "parameters, sigma included. Use a simpler model, fix some parameters, or add data."
        )
    spec.check_estimable(free)
    return request


def suited(spec: _Spec, options: FitOptions) -> _Spec:
    """The model, with those options of ``fit`` that change its likelihood."""
    return spec.given(options.densities()).restricted(options.reml, options.fixed)


@waiting("fit")
def fit_model(
    spec: _Spec, options: FitOptions, hints: Array | None = None, tries_limiting_models: bool = True
) -> Fit[_Spec]:
    """A fit that is wanted only for its maximum need not try the limiting models."""
    spec = suited(spec, options)
    request = checked_request(spec, options)
    spec = spec.prepared(request, hints)
    best, close = request.solve(spec.likelihood, hints, tries_limiting_models)
    return finished(fit_class(spec)(spec, options, request, best, close))


def fit_class(spec: Specification) -> type[Fit[Any]]:
    return FIT_CLASSES.get(spec.family, Fit)


def with_fixed(fit: Fit[_Spec], name: str, value: float) -> Fit[_Spec]:
    """The same model and options, fitted with one more parameter fixed."""
    options = fit.options
    bounds = {other: ends for other, ends in options.bounds.items() if other != name}
    return fit_model(fit.spec, replace(options, bounds=bounds, fixed=options.fixed | {name: value}))


def finished(fit: Fit[Spec]) -> Fit[Spec]:
    """The fit with the covariance that was asked for, or the reason why there is no fit."""
    spec, options, solution = fit.spec, fit.options, fit.solution
    if not solution.found[0]:
        if spikes := spike_notes(fit.request.priors, has_own_peak=False):
            raise DataError(f"There is no best fit. {' '.join(spikes)}")
        message = f"No parameter values can produce these data. {spec.why_impossible} "
        if derived := [x.quantity.name for x in fit.request.priors if x.quantity is x.target]:
            message += f"The model must also have a finite {listing(derived)}, for the prior. "
        raise DataError(message + "Loosen fixed, bounds or priors.")
    if fit.likelihood.is_perfect(solution.working, fit.request.bounds)[0]:
        raise DataError(
            f"{fit.perfect_fit_in_words} and the likelihood has no maximum. Check that the "
            "response is observed and not itself a model's output, or hold sigma with "
            "fixed={'sigma': ...}."
        )
    if options.cov_type == "nonrobust":
        return fit
    if not fit.likelihood.has_independent_scores:
        raise ValueError(
            f"A sandwich covariance is not available with {spec.states_option}. Leave it out."
        )
    if options.priors:
        raise ValueError("A sandwich covariance has no meaning with priors. Use one or the other.")
    given, kind = options.cov_kwds, options.cov_type
    if kind == "HAC":
        spec.needs_years()
    groups = clusters(spec, given["groups"])[spec.order] if kind == "cluster" else None
    correct = given.get("use_correction", kind == "cluster")
    root = derivatives.sandwich(fit, kind, given.get("maxlags", 0), groups, correct)
    return replace(fit, solution=replace(solution, covariance_root=root[None]))


def fit_state(fit: Fit) -> State:
    solution, reported = fit.solution, fit.parameters
    others = solution.equally_good[0]
    covariance = None
    if solution.covariance_root.size:
        with np.errstate(all="ignore"):
            covariance = fit.covariance_root @ fit.covariance_root.T
    return {
        "model": fit.spec.state(),
        "options": dict(vars(fit.options)),
        "estimates": dict(zip(fit.likelihood.names, reported.values, strict=True)),
        "covariance": covariance,
        "llf": fit.llf,
        "log_prior": -solution.penalty[0],
        "converged": solution.converged[0],
        "estimation_scale": {
            "names": fit.likelihood.scales,
            "estimates": solution.working[0],
            "covariance_root": solution.covariance_root[0],
            "definite": solution.definite[0],
        },
        "boundary": {
            "sides": [SIDES[x] for x in solution.ends[0]],
            "held": solution.at_edge[0],
            "toward_limit": solution.toward_limit[0],
            "equally_good": others[(others != solution.working).any(-1)],
            "limiting_fits": [
                {"estimates": x.working[0], "toward_limit": x.toward_limit[0]}
                for x in fit.limiting_fits
            ],
        },
    }


def restored_fit(state: State) -> Fit:
    scale, boundary = state["estimation_scale"], state["boundary"]
    ends = [{side: code for code, side in SIDES.items()}[x] for x in boundary["sides"]]
    row = {
        "working": scale["estimates"],
        "llf": state["llf"],
        "penalty": -state["log_prior"],
        "converged": state["converged"],
        "ends": ends,
        "at_edge": boundary["held"],
        **{name: boundary[name] for name in ("toward_limit", "equally_good")},
        **{name: scale[name] for name in ("covariance_root", "definite")},
    }
    solution = Solution(**{name: np.array([x]) for name, x in row.items()}, maxima=None)
    others = [
        replace(solution, working=x["estimates"][None], toward_limit=x["toward_limit"][None])
        for x in boundary["limiting_fits"]
    ]
    options = FitOptions(**state["options"])
    for spec in Specification.restored(state["model"]):
        if not spec.has_users_code or _gives(spec.likelihood, scale["names"], solution):
            spec = suited(spec, options)
            return fit_class(spec)(spec, options, request_for(spec, options), solution, others)
        if _gives(spec.as_first_released(), scale["names"], solution):
            warn(
                f"The saved estimates of {spec.formula!r} were wrong: the release that made them "
                "misread a constant in your own curve. It has been fitted again. Redo whatever "
                "came from the old estimates."
            )
            return fit_model(spec, options)
    raise code_has_changed(spec.settings.term)


def _gives(likelihood: Likelihood, scales: Sequence[str], solution: Solution) -> bool:
    return scales == likelihood.scales and np.allclose(
        derivatives.total_log_density(likelihood, solution.working), solution.llf, 1e-9, 1e-5
    )


@np.errstate(all="ignore")
def working_of(likelihood: Likelihood, params: Array) -> list[Array]:
    """The working values of one vector of reported parameters."""
    return likelihood.from_natural(columns(params[None]))
