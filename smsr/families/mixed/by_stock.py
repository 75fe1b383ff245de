"""What a fit of many stocks says of each, and of a new one, with intervals from its `draws`."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Distribution
from smsr.data.frames import aligned
from smsr.exceptions import check_choice, listing
from smsr.families.mixed.draws import stock_draws
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.new_rows import NewRows
from smsr.families.mixed.quantities import scatter_of_each
from smsr.families.recruitment.curves.held import Held
from smsr.families.recruitment.curves.quantities import CurveAt
from smsr.inference.delta import Measure, check_alpha
from smsr.inference.intervals.derived import Method, by_delta
from smsr.inference.intervals.drawn import by_posterior
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.from_draws import draw_errors
from smsr.inference.intervals.prediction import Predictions
from smsr.inference.intervals.profiles.of_parameters import limits_of
from smsr.inference.posterior.sample import Posterior, is_asked_for, posterior_for
from smsr.limits import checked_positive
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array

Spr0: TypeAlias = float | pd.Series | dict
_LOWER, _UPPER = 0, 1
_IF_FLAT = {
    "a": (_UPPER, np.inf),
    "b": (_UPPER, np.inf),
    "h": (_UPPER, 1.0),
    "Umsy": (_UPPER, 1.0),
    "Smsy": (_LOWER, 0.0),
    "Sgen": (_LOWER, 0.0),
}
"""The limit that is lost if flat lines fit about as well, and where it then lies."""
_IF_STRAIGHT = {"b": (_LOWER, 0.0)} | dict.fromkeys(("Smsy", "MSY", "K", "Sgen"), (_UPPER, np.inf))
"""The same, if a straight line fits the stock about as well."""


class _Curves(NamedTuple):
    """Each is (stocks, draws), and the coefficients have one such array each."""

    coefficients: Array
    b: Array
    scatter: Array


def _estimates(fit: MixedFit) -> tuple[Array, Array]:
    """The coefficients of each stock and a new one, and each stock's b, as one draw."""
    layout, values = fit.spec.layout, fit.parameters.values
    coefficients = np.c_[fit.peak.evaluation.stock_coefficients(), values[layout.betas]]
    return coefficients[..., None], values[layout.bs, None]


def _estimates_and_draws(fit: MixedFit) -> tuple[Array, Array]:
    """In the shapes of `StockDraws`, with the estimates first."""
    (coefficients, b), drawn = _estimates(fit), stock_draws(fit)
    return np.concatenate([coefficients, drawn.coefficients], -1), np.c_[b, drawn.b]


def _scatter(fit: MixedFit) -> Array:
    return scatter_of_each(fit.spec.panel, fit.working)[0]


def may_be_flat(fit: MixedFit, alpha: float) -> bool:
    """Whether flat lines fit about as well, so that the data put no upper limit on any a."""
    if fit.spec.panel.curve.log_linear or fit.fixed[fit.spec.layout.mean_log_a]:
        return False
    if fit.peak.is_flat:
        return True
    return bool(np.isinf(limits_of(fit, pd.Index(["mean_log_a"]), alpha, None)[0, _UPPER]))


# The table of the stocks


@np.errstate(all="ignore")
def by_group(
    fit: MixedFit, alpha: float, spr0: Spr0, at: At, curve: Centre, method: Method = "auto"
) -> pd.DataFrame:
    check_alpha(alpha)
    check_choice("curve", curve, ("median", "mean"))
    if is_asked_for(method):
        return _by_posterior(
            fit, posterior_for(method, fit), alpha, _spr0_of_each(fit, spr0), at, curve
        )
    check_choice("method", method, ("auto", "posterior"))
    spec, (coefficients, b) = fit.spec, _estimates_and_draws(fit)
    curves = _Curves(coefficients[:, :-1], b, _scatter(fit)[:, None])
    rows = _quantities(fit, curves, _spr0_of_each(fit, spr0), at, curve)
    is_open, may_be_straight = (
        may_be_flat(fit, alpha),
        stock_draws(fit).share_below_zero > alpha / 2,
    )

    table: dict[str, np.ndarray] = {"nobs": spec.panel.counts}
    for name, values in rows.items():
        best, drawn = values[:, 0].copy(), values[:, 1:]
        lower, upper = np.quantile(
            drawn, [alpha / 2, 1 - alpha / 2], 1, method="closest_observation"
        )
        ends = np.array([np.fmin(lower, best), np.fmax(upper, best)])
        if name in _IF_STRAIGHT:
            side, limit = _IF_STRAIGHT[name]
            ends[side, may_be_straight] = limit
        if name in _IF_FLAT and is_open:
            side, limit = _IF_FLAT[name]
            ends[side] = limit
            if fit.peak.is_flat:
                best[:], ends[1 - side] = limit, np.nan
        table |= {name: best, f"{name}_lower": ends[_LOWER], f"{name}_upper": ends[_UPPER]}

    sigmas = np.broadcast_to(fit.parameters.limits[spec.layout.sigmas], len(spec.groups))
    return pd.DataFrame(table, spec.groups).assign(sigma=sigmas, curve=curve)


def _by_posterior(
    fit: MixedFit, posterior: Posterior, alpha: float, spr0: Array, at: At, curve: Centre
) -> pd.DataFrame:
    spec, working = fit.spec, columns(posterior.values)
    each = [spec.likelihood.mean.coefficients_of(k, working) for k in range(len(spec.groups))]
    coefficients, b = np.array(each)[..., 0].swapaxes(0, 1), posterior.values[:, spec.layout.bs].T
    drawn = _Curves(coefficients, b, scatter_of_each(spec.panel, working).T)
    table: dict[str, np.ndarray] = {"nobs": spec.panel.counts}
    for name, values in _quantities(fit, drawn, spr0, at, curve).items():
        found = np.quantile(
            values, [0.5, alpha / 2, 1 - alpha / 2], 1, method="closest_observation"
        )
        table |= dict(zip([name, f"{name}_lower", f"{name}_upper"], found, strict=True))
    sigmas = posterior.natural.median().to_numpy()[spec.layout.sigmas]
    table["sigma"] = np.broadcast_to(sigmas, len(spec.groups))
    return pd.DataFrame(table, spec.groups).assign(curve=curve)


def _spr0_of_each(fit: MixedFit, given: Spr0) -> Array:
    groups = fit.spec.groups
    each = aligned(pd.Series(given), groups, "spr0", False) if np.iterable(given) else [given]
    return np.array([[checked_positive("spr0", x)] for x in each])


def _quantities(
    fit: MixedFit, drawn: _Curves, spr0: Array, at: At, curve: Centre
) -> dict[str, Array]:
    """Each as (stocks, draws)."""
    spec, (of_fitted_stocks, b, scatter) = fit.spec, drawn
    layout, means = spec.layout, spec.panel.curves
    log_a = (of_fitted_stocks * spec.held_design(at)).sum(0)
    if curve == "mean":
        log_a += scatter**2 / 2

    curves = CurveAt(means, [log_a, b], Held([]), spr0)
    # Umsy and h do not depend on b, so any b gives their limits where the stock's own is 0.
    with_any_b = CurveAt(means, [log_a, 1 / means.span.most], Held([]), spr0)
    derived = {
        "Smsy": curves.best_stock,
        "Umsy": with_any_b.best_rate(),
        "MSY": curves.best_yield(),
        "K": curves.capacity,
        "h": with_any_b.steepness(),
        "Sgen": curves.recovery_stock(),
    }
    slopes = {}
    for k in layout.random[1:]:
        name = layout.coefficients[k]
        is_taken = name in (*derived, "nobs", "curve")
        slopes[f"covar.{name}" if is_taken else name] = of_fitted_stocks[k]
    return {"a": np.exp(log_a), "b": b, **slopes, **derived}


# A new stock


def new_stock_priors(fit: MixedFit, at: At) -> dict[str, Distribution]:
    from scipy import stats

    if may_be_flat(fit, 0.05):
        raise ValueError("The data set no upper limit to mean_log_a, so a has no useful prior.")
    spec, drawn = fit.spec, stock_draws(fit).coefficients[:, -1]
    slopes = dict(zip(spec.layout.coefficients[1:], drawn[1:], strict=True))
    if at is not None:
        log_a, slopes = spec.held_design(at)[..., 0].mean(-1) @ drawn, {}
    elif made := [name for name in slopes if name not in spec.source.columns]:
        raise ValueError(
            f"On another stock's data, {listing(made)} may get another centre or other levels. "
            "Pass at= with the new stock's values, or put each covariate in a column of numbers."
        )
    else:
        log_a = drawn[0]

    priors = {}
    for name, values in {"a": log_a, **slopes}.items():
        # The normal law that has the same central 95%.
        lower, upper = np.quantile(values, [0.025, 0.975])
        centre, sd = (lower + upper) / 2, (upper - lower) / 2 / stats.norm.ppf(0.975)
        if sd <= 1e-12 * abs(centre):
            continue  # It was fixed.
        if name == "a":
            priors[name] = stats.lognorm(sd, scale=np.exp(centre))
            continue
        # The bounds of a slope that all stocks share hold for a new stock too.
        ends = (fit.ranges[:, fit.names.get_loc(name)] - centre) / sd
        is_cut = name not in spec.layout.varying and np.isfinite(ends).any()
        priors[name] = stats.truncnorm(*ends, centre, sd) if is_cut else stats.norm(centre, sd)
    return priors


# Predictions and years


def _curves(fit: MixedFit, rows: NewRows, values: tuple[Array, Array], which: str) -> Array:
    """(draws, rows), from coefficients and b's that have the draws on their last axis."""
    coefficients, b = values
    return rows.curves(coefficients.swapaxes(1, 2), b.T, _scatter(fit), which)


def predict(fit: MixedFit, rows: NewRows, which: str) -> pd.Series:
    return pd.Series(_curves(fit, rows, _estimates(fit), which)[0], rows.labels)


def predictions(fit: MixedFit, rows: NewRows, which: str, method: Method = "auto") -> Predictions:
    if is_asked_for(method):
        if (rows.codes == len(fit.spec.groups)).any():
            raise ValueError("The posterior holds only the fitted stocks. Leave out method.")
        own = fit.spec.prediction_of(rows, which)
        base = by_delta(fit, range(len(rows.labels)), Measure(own.function))
        drawn_curve = by_posterior(base, posterior_for(method, fit))
        return Predictions.of(fit, rows.labels, drawn_curve, own.scatter, method, which)
    check_choice("method", method, ("auto", "posterior"))
    curves = _curves(fit, rows, _estimates_and_draws(fit), which)
    best, drawn = curves[0], curves[1:]
    curve = Estimates(
        values=pd.Series(best),
        errors=pd.Series(draw_errors(drawn)),
        ranges=np.tile([[0.0], [np.inf]], len(best)),
        notes=[],
        method="percentile",
        draws=pd.DataFrame(drawn),
    )
    sds = rows.for_each_row(_scatter(fit))
    median = best * np.exp(-(sds**2) / 2) if which == "mean" else best
    notes = [f"Each stock's {'mean' if which == 'mean' else 'median'} in an average year."]
    return Predictions(rows.labels, curve, fit.spec.law, median, sds, notes)


def year_effects(fit: MixedFit) -> pd.DataFrame:
    """w = sd_year v, with the standard error of that product."""
    spec, position = fit.spec, fit.spec.layout.sd_year
    if position is None:
        raise ValueError("The model has no year effect. Pass year_effect=True to mixed_srr.")
    sd_year, v = fit.parameters.values[position], fit.peak.evaluation.year_effects
    # In the Hessian the v's come after the shared parameters.
    root, first = fit.peak.spread.shared, len(spec.layout.shared)
    moves = sd_year * root[first : first + len(v)] + v[:, None] * root[position]
    errors = np.hypot.reduce(moves, axis=1) if sd_year else np.nan
    table = {"effect": sd_year * v, "se": errors}
    return pd.DataFrame(table, spec.year_index(spec.panel.effect_years))
