"""Checking the arguments of ``fit``."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from typing import TypeVar

import numpy as np
import pandas as pd

from smsr._typing import Centre, Distribution, Names, Params, PriorScale, State, Values
from smsr.arguments import checked_flag
from smsr.data.frames import aligned, as_floats, unmasked
from smsr.exceptions import DataError, check_choice, listing, suggest
from smsr.inference.specification import Specification
from smsr.limits import checked_count
from smsr.numerics.densities import Density
from smsr.numerics.parameters import Variance
from smsr.numerics.types import Array, Indices
from smsr.solve import Likelihood

_T = TypeVar("_T")
_COVARIANCES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("nonrobust", "HC0", "HC1", "HC2", "HC3"), ()),
    "HAC": ("maxlags", "use_correction"),
    "cluster": ("groups", "use_correction"),
}
_OPTIMISERS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
_MODEL_ARGUMENTS: tuple[str, ...] = (
    "weights",
    "time",
    "subset",
    "errors",
    "ar",
    "drift",
    "noise",
    "b_init",
)
_MODEL_ARGUMENTS += ("lag", "offset", "data", "df", "ar_step", "missing", "noise_ratio", "groups")
OPTIMISER_OPTIONS = {"maxiter", "disp", "full_output", "retall", "skip_hessian", "warn_convergence"}
OPTIMISER_OPTIONS |= {"maxfun", "tol", "xtol", "ftol", "gtol", "pgtol", "min_method", "niter"}


@dataclass(frozen=True)
class FitOptions:
    """The arguments of ``fit``, as plain values."""

    fixed: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    priors: dict[str, Distribution]
    spr0: float | None
    cov_type: str
    cov_kwds: State
    use_t: bool
    curve: Centre | None = None
    reml: bool = False
    prior_scale: PriorScale = "natural"
    """The default is for saved fits that lack it. `fit_options` gives new ones "log"."""
    constraints: Sequence[tuple[dict[str, float], float]] = ()
    """Those of ``fit_constrained``, each with the fields of a `Constraint`."""
    held_from: State | None = None
    """If ``apply`` or ``append`` fixed the parameters: the options of their own fit."""

    def densities(self) -> dict[str, Density]:
        """What each prior adds to the likelihood."""
        return {name: Density(x, self.prior_scale == "log") for name, x in self.priors.items()}


def fit_options(
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Distribution] | None = None,
    spr0: float | None = None,
    cov_type: str = "nonrobust",
    cov_kwds: Names | None = None,
    use_t: bool = False,
    curve: Centre | None = None,
    reml: bool = False,
    prior_scale: PriorScale | None = None,
) -> FitOptions:
    held = {name: _number(f"fixed[{name!r}]", x) for name, x in _items("fixed", fixed)}
    ranges = {name: _pair(name, ends) for name, ends in _items("bounds", bounds)}
    priors, given = dict(_items("priors", priors)), deepcopy(dict(cov_kwds or {}))
    for name, prior in priors.items():
        _check_distribution(name, prior)
        if name in held:
            raise ValueError(f"{name!r} is both fixed and given a prior. Choose one.")
    if (spr0 is not None or curve is not None) and not priors:
        raise ValueError(
            "fit() uses spr0 and curve only for priors on derived quantities. Pass them to "
            "derived(), or use form='steepness'."
        )
    if prior_scale is not None:
        check_choice("prior_scale", prior_scale, ("log", "natural"))
        if not priors:
            raise ValueError("prior_scale says how priors count, and there are none. Leave it out.")
    return FitOptions(
        held,
        ranges,
        priors,
        spr0,
        _covariance(cov_type, given),
        given,
        checked_flag("use_t", use_t),
        curve,
        checked_flag("reml", reml),
        prior_scale or "log",
    )


@np.errstate(all="ignore")
def _check_distribution(name: str, prior: Distribution) -> None:
    is_frozen = all(hasattr(prior, x) for x in ("logpdf", "ppf", "support", "dist"))
    if not is_frozen or not hasattr(prior.dist, "pdf") or not _is_one_law(prior):
        raise ValueError(
            f"The prior on {name!r} must be a frozen, continuous scipy.stats distribution with "
            "valid arguments, such as scipy.stats.beta(9, 3) or "
            "smsr.priors.lognormal(median=0.4, cv=0.5)."
        )


def _is_one_law(prior: Distribution) -> bool:
    median = prior.ppf(0.5)
    return np.ndim(median) == 0 and not np.isnan(median)


def _covariance(kind: str, given: Names) -> str:
    """The name of the covariance, once its settings are known to suit it."""
    kind = {name.lower(): name for name in _COVARIANCES}.get(str(kind).lower(), kind)
    check_choice("cov_type", kind, _COVARIANCES)
    for name in given:
        if name not in _COVARIANCES[kind]:
            raise ValueError(f"cov_type={kind!r} takes no cov_kwds[{name!r}].")
    if _COVARIANCES[kind] and _COVARIANCES[kind][0] not in given:
        raise ValueError(f"cov_type={kind!r} needs cov_kwds={{{_COVARIANCES[kind][0]!r}: ...}}.")
    checked_count("maxlags", given.get("maxlags", 0), 0)
    return kind


def _items(argument: str, given: Mapping[str, _T] | None) -> list[tuple[str, _T]]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"{argument} must be a dict keyed by parameter name, not {type(given).__name__}."
        )
    return [] if given is None else list(given.items())


def _number(label: str, x: object) -> float:
    if not isinstance(x, Real) or np.isnan(float(x)):
        raise ValueError(f"{label} must be a number, not {x!r}.")
    return float(x)


def _pair(name: str, ends: tuple[float, float]) -> tuple[float, float]:
    if np.shape(ends) != (2,):
        raise ValueError(f"bounds[{name!r}] must be (lower, upper), not {ends!r}.")
    lower, upper = (
        _number(f"bounds[{name!r}]", side * np.inf if x is None else x)
        for side, x in zip((-1, 1), ends, strict=True)
    )
    if lower > upper:
        raise ValueError(f"The lower bound of {name!r} is above its upper bound.")
    return lower, upper


def position_of(likelihood: Likelihood, name: str) -> int:
    if name not in likelihood.names:
        hints = suggest(name, likelihood.names), likelihood.mean.hint_for(name)
        raise ValueError(f"The model has no parameter {name!r}. {' '.join(hints).strip()}")
    return likelihood.position(name)


def bounds_by_position(
    likelihood: Likelihood, options: FitOptions
) -> dict[int, tuple[float, float]]:
    """Bounds and fixed values, checked against each parameter's domain."""
    found = {}
    fixed = {name: (x, x) for name, x in options.fixed.items()}
    for name, (lower, upper) in (options.bounds | fixed).items():
        j = position_of(likelihood, name)
        parameter = likelihood.reported(j)
        least, most = (float(np.max(x)) for x in parameter.domain)
        wide = options.bounds.get(name, (lower, upper))
        if not wide[0] <= lower <= wide[1]:
            raise ValueError(f"{name!r} is fixed outside its own bounds.")
        if lower == upper:
            # Only b = 0, h = 1 and the sds of drift are ends of a domain that have a meaning.
            straight = name == "b" and lower == 0 and not parameter.logged
            straight |= isinstance(parameter, Variance) and lower == 0
            inside = least < lower < most or straight or (name == "h" and lower == most == 1)
            inside |= lower in parameter.closed_ends
            what = f"be fixed at {lower:g}"
        else:
            inside = least <= lower < most or (lower in (-np.inf, 0) and lower < most)
            inside &= least < upper <= most or upper == np.inf
            what = f"range from {lower:g} to {upper:g}"
        if not inside:
            why = " At h = 0.2 the curve is the replacement line and K is lost; fit linear() for "
            why = (why + "that.") * (name == "h" and lower == 0.2)
            raise ValueError(
                f"{name!r} cannot {what}: the model has a meaning only for {least:g} "
                f"{'<=' if isinstance(parameter, Variance) else '<'} {name} < {most:g}.{why}"
            )
        found[j] = max(lower, least), min(upper, most)
    likelihood.noise.check_fixed(options.fixed)
    return found


def parameter_vector(
    likelihood: Likelihood, params: Params, defaults: Array | None = None
) -> Array:
    """Parameters in the model's order, from an array or by name. `defaults` fill in the rest."""
    names = likelihood.names
    if isinstance(params, Mapping) or (
        isinstance(params, pd.Series) and params.index.dtype.kind not in "iu"
    ):
        for name in params.keys():  # noqa: SIM118 (a Series iterates over values)
            position_of(likelihood, name)
        if defaults is None and len(params) < len(names):
            raise ValueError(
                f"No value was given for {listing(x for x in names if x not in params)}."
            )
        params = [params[name] if name in params else defaults[j] for j, name in enumerate(names)]  # type: ignore[index]
    if isinstance(params, pd.DataFrame):
        raise ValueError(
            "Expected parameters, not a table. The data go to the call that builds the model, and "
            "new data to model.fit().predict(data)."
        )
    values = as_floats(params)
    if values.shape != (len(names),):
        raise ValueError(
            f"Expected {len(names)} parameters ({', '.join(names)}), not an array of shape "
            f"{values.shape}."
        )
    return values


def clusters(spec: Specification, groups: Values) -> Indices:
    """The cluster of each fitted row."""
    labels, positions, length = spec.labels, spec.positions, len(spec.source.years)
    if isinstance(groups, str):
        raise DataError(
            f"groups must be the column itself, such as data[{groups!r}], not its name."
        )
    if isinstance(groups, pd.Series):
        index = groups.index
        if len(spec.response_names) > 1 and index.nlevels == 1:
            labels = labels.get_level_values(1)
        unlabelled = index.equals(pd.RangeIndex(length)) and not labels.isin(index).all()
        if not (unlabelled or (len(index) == length and index[positions].equals(labels))):
            groups, length = aligned(groups, labels, "groups"), -1
    values = np.asarray(unmasked(groups))
    values = values[positions] if values.shape == (length,) else values
    codes = pd.factorize(values)[0] if values.shape == positions.shape else np.array([-1])
    if codes.min() < 0 or codes.max() < 1:
        raise DataError(
            f"groups must give each of the {len(positions)} fitted rows one of at least two groups."
        )
    return codes


def check_optimiser(method: str | None, others: Names) -> None:
    """Accept what only steers statsmodels' local optimisers, and refuse anything else."""
    if str(method).lower() in ("ml", "mle", "reml"):
        raise ValueError(
            f"There is no method={method!r}. Fits are by maximum likelihood: leave it out, or for "
            "drift or many stocks choose with reml=."
        )
    if method is not None:
        check_choice("method", str(method).lower(), _OPTIMISERS)
    known = OPTIMISER_OPTIONS | ({"callback"} if others.get("callback") is None else set())
    unknown = [name for name in others if name not in known]
    if not unknown:
        return
    way_out = "Its search is global, and has no optimiser to steer."
    if unknown[0] in _MODEL_ARGUMENTS:
        way_out = f"Pass {unknown[0]}= to the call that builds the model, such as smsr.srr."
    elif unknown[0] in ("start", "init", "inits", "x0", "p0"):
        way_out = "No starting values are needed. To give a hint all the same, use start_params=."
    elif close := get_close_matches(unknown[0], [x.name for x in fields(FitOptions)], 1, 0.75):
        way_out = f"Did you mean {close[0]}=?"
    raise TypeError(f"fit() takes no {listing(unknown)}. {way_out}")
