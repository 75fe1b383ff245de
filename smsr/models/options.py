"""Checking the arguments of ``fit``."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smsr.data.frames import aligned
from smsr.exceptions import DataError, check_choice, listing, suggest
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.solve import Problem

_COVARIANCES = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "HC2": (),
    "HC3": (),
    "HAC": ("maxlags", "use_correction"),
    "cluster": ("groups", "use_correction"),
}
_OPTIMISERS = (
    "newton",
    "nm",
    "bfgs",
    "lbfgs",
    "powell",
    "cg",
    "ncg",
    "basinhopping",
    "minimize",
)
OPTIMISER_OPTIONS = (
    "maxiter",
    "disp",
    "full_output",
    "retall",
    "skip_hessian",
    "warn_convergence",
    "maxfun",
    "tol",
    "xtol",
    "ftol",
    "gtol",
    "pgtol",
    "min_method",
    "niter",
)


def fit_options(
    fixed: Any, bounds: Any, priors: Any, spr0: Any, cov_type: str, cov_kwds: Any, use_t: Any
) -> dict[str, Any]:
    """The arguments as plain values, which are saved with the results."""
    options: dict[str, Any] = {
        "fixed": {name: _number(f"fixed[{name!r}]", x) for name, x in _items("fixed", fixed)},
        "bounds": {name: _pair(name, ends) for name, ends in _items("bounds", bounds)},
        "priors": dict(_items("priors", priors)),
    }
    for name, prior in options["priors"].items():
        if not all(
            hasattr(prior, x) for x in ("logpdf", "ppf", "support", "dist")
        ) or not np.isfinite(prior.ppf(0.5)):
            raise ValueError(
                f"The prior on {name!r} must be a frozen, continuous scipy.stats distribution "
                "with valid arguments, such as scipy.stats.beta(9, 3)."
            )
        if name in options["fixed"]:
            raise ValueError(f"{name!r} is both fixed and given a prior. Choose one.")
    if spr0 is not None and not options["priors"]:
        raise ValueError(
            "fit() uses spr0 only for priors on derived quantities. Pass it to derived(), or use "
            "form='steepness'."
        )
    return {
        **options,
        "spr0": spr0,
        "cov_type": cov_type,
        "cov_kwds": deepcopy(dict(cov_kwds or {})),
        "use_t": bool(use_t),
    }


def _items(argument: str, given: Any) -> list[tuple[str, Any]]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"{argument} must be a dict keyed by parameter name, not {type(given).__name__}."
        )
    return [] if given is None else list(given.items())


def _number(label: str, x: Any) -> float:
    if not isinstance(x, Real) or np.isnan(float(x)):
        raise ValueError(f"{label} must be a number, not {x!r}.")
    return float(x)


def _pair(name: str, ends: Any) -> tuple[float, float]:
    if np.shape(ends) != (2,):
        raise ValueError(f"bounds[{name!r}] must be (lower, upper), not {ends!r}.")
    lower, upper = (
        _number(f"bounds[{name!r}]", side * np.inf if x is None else x)
        for side, x in zip((-1, 1), ends, strict=True)
    )
    if lower > upper:
        raise ValueError(f"The lower bound of {name!r} is above its upper bound.")
    return lower, upper


def position_of(problem: Problem, name: str) -> int:
    if name not in problem.names:
        hint = " For a fit in terms of h and K, use form='steepness' in the curve's term." * (
            name in ("h", "K") and not problem.mean.dynamic
        )
        raise ValueError(
            f"The model has no parameter {name!r}. {suggest(name, problem.names)}{hint}"
        )
    return problem.names.index(name)


def bounds_by_position(
    problem: Problem, options: Mapping[str, Any]
) -> dict[int, tuple[float, float]]:
    """Bounds and fixed values, checked against each parameter's domain."""
    found = {}
    for name, (lower, upper) in {
        **options["bounds"],
        **{x: (v, v) for x, v in options["fixed"].items()},
    }.items():
        j = position_of(problem, name)
        parameter = problem.reported(j)
        least, most = (float(np.max(x)) for x in parameter.domain)
        wide = options["bounds"].get(name, (lower, upper))
        if not wide[0] <= lower <= wide[1]:
            raise ValueError(f"{name!r} is fixed outside its own bounds.")
        if lower == upper:
            # Only b = 0 and h = 1 are ends of a domain at which the model still has a meaning.
            allowed = (name == "b" and lower == 0 and not parameter.logged) or (
                name == "h" and lower == most == 1
            )
            inside = least < lower < most or allowed
        else:
            inside = (
                lower < most
                and upper > least
                and (lower >= least or lower in (-np.inf, 0))
                and (upper <= most or upper == np.inf)
            )
        if not inside:
            why = (
                " At h = 0.2 the curve is the replacement line and K is lost; fit linear() for "
                "that." * (name == "h" and lower == 0.2)
            )
            what = (
                f"be fixed at {lower:g}" if lower == upper else f"range from {lower:g} to {upper:g}"
            )
            raise ValueError(
                f"{name!r} cannot {what}: the model has a meaning only for {least:g} < {name} < "
                f"{most:g}.{why}"
            )
        found[j] = max(lower, least), min(upper, most)
    return found


def parameter_vector(problem: Problem, params: Any, defaults: Array | None = None) -> Array:
    """Parameters in the model's order, from an array or by name. `defaults` fill in the rest."""
    names = problem.names
    if isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and params.index.dtype.kind not in "iu"
    ):
        for name in params.keys():  # noqa: SIM118 (a Series iterates over values)
            position_of(problem, name)
        if defaults is None and len(params) < len(names):
            raise ValueError(
                f"No value was given for {listing(x for x in names if x not in params)}."
            )
        params = [params[name] if name in params else defaults[j] for j, name in enumerate(names)]  # type: ignore[index]
    values = np.asarray(params, float)
    if values.shape != (len(names),):
        raise ValueError(
            f"Expected {len(names)} parameters ({', '.join(names)}), not an array of shape "
            f"{values.shape}."
        )
    return values


def covariance_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for the sandwich, apart from the clusters."""
    kinds = {name.lower(): name for name in _COVARIANCES}
    kind, given = (
        kinds.get(str(options["cov_type"]).lower(), options["cov_type"]),
        options["cov_kwds"],
    )
    check_choice("cov_type", kind, _COVARIANCES)
    for name in given:
        if name not in _COVARIANCES[kind]:
            raise ValueError(f"cov_type={kind!r} takes no cov_kwds[{name!r}].")
    if _COVARIANCES[kind] and _COVARIANCES[kind][0] not in given:
        raise ValueError(f"cov_type={kind!r} needs cov_kwds={{{_COVARIANCES[kind][0]!r}: ...}}.")
    settings = {"kind": kind, "correct": given.get("use_correction", kind == "cluster")}
    if kind == "HAC":
        settings["maxlags"] = checked_count("maxlags", given["maxlags"], 0)
    return settings


def clusters(groups: Any, labels: pd.Index, positions: Array, length: int) -> Array:
    """The cluster of each fitted row, which has this label and this position in the data."""
    if isinstance(groups, str):
        raise DataError(
            f"groups must be the column itself, such as data[{groups!r}], not its name."
        )
    if isinstance(groups, pd.Series):
        in_place = len(groups) == length and groups.index[positions].equals(labels)
        if not in_place and not (len(groups) == length and is_unlabelled(groups, labels)):
            groups, length = aligned(groups, labels, "groups"), -1
    groups = np.asarray(groups)
    groups = groups[positions] if groups.shape == (length,) else groups
    codes = pd.factorize(groups)[0] if groups.shape == positions.shape else np.array([-1])
    if codes.min() < 0 or codes.max() < 1:
        raise DataError(
            f"groups must give each of the {len(positions)} fitted rows one of at least two groups."
        )
    return codes


def is_unlabelled(groups: pd.Series, labels: pd.Index) -> bool:
    return groups.index.equals(pd.RangeIndex(len(groups))) and not labels.isin(groups.index).all()


def check_optimiser(method: Any, others: Mapping[str, Any]) -> None:
    """Accept what only steers statsmodels' local optimisers, and refuse anything else."""
    if method is not None:
        check_choice("method", str(method).lower(), _OPTIMISERS)
    unknown = [
        name
        for name, value in others.items()
        if name not in OPTIMISER_OPTIONS and not (name == "callback" and value is None)
    ]
    if unknown:
        raise TypeError(
            f"fit() takes no {listing(unknown)}. Its search is global, and has no optimiser to "
            "steer."
        )
