"""The numbers behind the figures of a fit and its residuals."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure
from smsr.exceptions import listing
from smsr.inference.diagnostics import residuals
from smsr.inference.fit import Fit
from smsr.inference.intervals.prediction import predictions
from smsr.inference.posterior.sample import ImproperPosteriorError, is_asked_for
from smsr.inference.resampling.replicates import Refits
from smsr.limits import checked_count
from smsr.numerics.parameters import columns, joined
from smsr.numerics.smoothing import smooth
from smsr.report.plots import fits, style
from smsr.report.plots import residuals as residual_plots

_MOST_CURVES = 200


def correlogram(fit: Fit, ax: Axes | None, lags: int | None, alpha: float, partial: bool) -> Figure:
    from statsmodels.tsa.stattools import levinson_durbin

    series = residuals.yearly(fit)
    sizes = [len(x) for x, _ in series]
    usual = max(1, min(15, min(sizes) // 3))
    count = usual if lags is None else checked_count("lags", lags, 1, min(sizes) - 1)
    values = np.average([residuals.autocorrelation(*each, count) for each in series], 0, sizes)
    if partial:
        values = levinson_durbin(np.append(1.0, values), len(values), isacov=True)[2][1:]
    name = "partial " * partial + "autocorrelation of residuals"
    return residual_plots.correlogram(ax, values, fit.spec.nobs, alpha, name)


def diagnostics(fit: Fit, fig: Figure | None) -> Figure:
    spec, axes, name = fit.spec, style.panels(fig, 6, 3), "standardised residual"
    view, values = spec.overview(fit.solution, fit.fitted), fit.standardised()
    stock_name, stock = view.stock_name, view.stock
    trend = smooth(*view.points, 0.4) if view.is_by_year else view.trend
    residual_plots.fit_with_lowess(
        axes[0], view.points, view.line, trend, view.labels, view.is_by_year
    )
    parts = dict(zip(spec.response_names, fit.likelihood.noise.slices, strict=True))
    fitted, fitted_name = fit.fitted, f"fitted {spec.response_name}"
    if len(parts) > 1:
        # Each series has a unit of its own.
        fitted = np.concatenate([fitted[part] / np.median(fitted[part]) for part in parts.values()])
        fitted_name = "fitted value / its median"
    for k, x, label, what in (
        (1, fit.years, spec.time_name, "year"),
        (3, stock, stock_name, "stock"),
        (4, fitted, fitted_name, "fitted value"),
    ):
        trend = smooth(x, values, 2 / 3) if np.ptp(x) > 1e-6 * np.abs(x).max() else None
        series = {key: (x[part], values[part]) for key, part in parts.items()}
        residual_plots.scatter(
            axes[k], series, (label, name), f"Residuals by {what}", trend, k == 1
        )
    lag, pairs = max(residuals.spacing(fit.years), fit.likelihood.noise.step), {}
    for key, (years, own) in spec.by_series(values).items():
        earlier, later = residuals.lagged_pairs(years, lag)
        pairs[key] = own[earlier], own[later]
    before = f"residual {'the year' if lag == 1 else f'{lag} years'} before"
    residual_plots.scatter(axes[2], pairs, (before, name), f"Lag-{lag} residuals")
    return residual_plots.quantile_quantile(axes[5], fit.standardised(True))


def by_year(
    fit: Fit,
    ax: Axes | Sequence[Axes] | None,
    fig: Figure | None,
    alpha: float,
    prediction: bool,
    band: str = "profile",
) -> Figure:
    """Each response against its fit, on a panel of its own."""
    spec = fit.spec
    axes = style.axes_of_series(ax, fig, len(spec.response_names))
    which = spec.shown_fit
    frame = predictions(fit, None, which, band).frame(alpha).iloc[spec.order]
    is_outside = (frame["mean"] < frame["mean_ci_lower"]) | (frame["mean"] > frame["mean_ci_upper"])
    if fit.likelihood.states.are_sampled and is_outside.any():
        # The band is from the posterior, whose middle is then far from the best fit.
        with suppress(ImproperPosteriorError):
            medians = predictions(fit, None, which, "posterior").curve.values
            frame["median"] = medians.to_numpy()[spec.order]
    frame = frame.drop(columns=[] if prediction else ["obs_ci_lower"])
    observed = spec.by_series(spec.endog[spec.order]).items()
    for each, (name, points), part in zip(axes, observed, fit.likelihood.noise.slices, strict=True):
        labels, own = (spec.time_name, name), frame.iloc[part]
        drawn = fits.curve_with_data(
            each,
            points,
            points[0],
            own,
            labels,
            "fit" + " (median)" * (fit.likelihood.noise.law.centre == "median"),
            alpha,
            by_year=True,
            is_posterior=is_asked_for(band),
        )
    style.same_years(axes)
    return drawn


def covariance(fit: Fit, rho: float, ax: Axes | None) -> Figure:
    spec = fit.spec
    by_year = np.lexsort((spec.years, spec.series_numbers()))
    rows = spec.order[by_year]
    matrix = residuals.ar1_covariance(fit, rho).to_numpy()[np.ix_(rows, rows)]
    return residual_plots.covariance(ax, matrix, spec.years[by_year], spec.time_name)


@np.errstate(all="ignore")
def other_curves(fit: Fit, given: pd.DataFrame | Refits, ax: Axes | None) -> Figure:
    table = given.params if isinstance(given, Refits) else given
    if not isinstance(table, pd.DataFrame) or set(table.columns) != set(fit.names):
        raise ValueError(
            f"params must be a table with the columns {listing(fit.names, 30)}, such as "
            "sample_params() gives, or this fit's bootstrap() or jackknife()."
        )
    values = table[fit.names].dropna().to_numpy(float)[:_MOST_CURVES]
    if not len(values):
        raise ValueError("params has no complete row, so there is no curve to draw.")
    working = joined(fit.likelihood.from_natural(columns(values)))
    x, y, labels, is_by_year = fit.spec.points()
    name = f"{len(values)} {'refits' if isinstance(given, Refits) else 'other curves'}"
    others = fit.spec.lines(working)[1]
    return fits.refitted_lines(ax, (x, y), fit.line(), others, name, labels, is_by_year)
