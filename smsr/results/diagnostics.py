"""Plots of a fit's residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from smsr.inference import residuals
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.plots import residuals as residual_plots
from smsr.plots import style
from smsr.results.summaries import Summaries


class Diagnostics(Summaries):
    """The residual plots of a fit."""

    def _lags(self, lags: int | None) -> int:
        self._check_yearly()
        shortest = min(len(x) for x, _ in self._by_series())
        return (
            max(1, min(15, shortest // 3))
            if lags is None
            else checked_count("lags", lags, 1, shortest - 1)
        )

    def _autocorrelation(self, lags: int | None) -> Array:
        series, count = self._by_series(), self._lags(lags)
        return np.average(
            [residuals.autocorrelation(*each, count) for each in series],
            0,
            [len(x) for x, _ in series],
        )

    def plot_acf(self, ax: Any = None, lags: int | None = None, alpha: float = 0.05) -> Any:
        """Autocorrelations of `resid_pearson`, by lag in years. Returns the figure."""
        return residual_plots.correlogram(
            ax, self._autocorrelation(lags), self.nobs, alpha, "autocorrelation of residuals"
        )

    def plot_pacf(self, ax: Any = None, lags: int | None = None, alpha: float = 0.05) -> Any:
        """Partial autocorrelations of `resid_pearson`. Returns the figure."""
        from statsmodels.tsa.stattools import levinson_durbin

        values = self._autocorrelation(lags)
        partial = levinson_durbin(np.append(1.0, values), len(values), isacov=True)[2][1:]
        return residual_plots.correlogram(
            ax, partial, self.nobs, alpha, "partial autocorrelation of residuals"
        )

    def plot_histogram(self, ax: Any = None) -> Any:
        """The residuals against the error law's density. Returns the figure."""
        return residual_plots.histogram(ax, self._standardised("normal_scores"))

    def _diagnostic_fit(self, ax: Any) -> tuple[str, Array]:
        """Draw the first panel, and give the name and values of the stock for the fourth."""
        raise NotImplementedError

    def plot_diagnostics(self, fig: Any = None) -> Any:
        """Six panels of checks on the fit. Returns the figure.

        They are the fit with a lowess; residuals by year, by the year before's residual, by stock
        and by fitted value; and a Q-Q plot.
        """
        axes = style.panels(fig, 6, 3)
        stock_name, stock = self._diagnostic_fit(axes[0])
        values, years, name = self._standardised(), self._fit.years, "standardised residual"
        parts = dict(zip(self.model._response_names, self._fit.problem.noise.slices, strict=True))
        fitted = self.fittedvalues.to_numpy()[self.model._order]

        def against(ax: Any, x: Array, label: str, title: str) -> None:
            trend = (
                residuals.smooth(x, values, 2 / 3) if np.ptp(x) > 1e-6 * np.abs(x).max() else None
            )
            series = {key: (x[part], values[part]) for key, part in parts.items()}
            residual_plots.scatter(ax, series, (label, name), title, trend, x is years)

        against(axes[1], years, str(self.model._year_index(years).name), "Residuals by year")
        spacing = int(np.gcd.reduce(np.diff(years))) or 1
        lag = max(spacing, self._fit.problem.noise.step)
        pairs = {
            key: tuple(values[part][k] for k in residuals.lagged_pairs(years[part], lag))
            for key, part in parts.items()
        }
        before = "the year" if lag == 1 else f"{lag} years"
        residual_plots.scatter(
            axes[2], pairs, (f"residual {before} before", name), f"Lag-{lag} residuals"
        )
        against(axes[3], stock, stock_name, "Residuals by stock")
        against(axes[4], fitted, f"fitted {self.model.endog_names}", "Residuals by fitted value")
        return residual_plots.quantile_quantile(axes[5], self._standardised("normal_scores"))
