"""The results of a stock-recruitment fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice
from smsr.inference import residuals
from smsr.numerics.jet import Array
from smsr.plots import fits, style
from smsr.plots import residuals as residual_plots
from smsr.results.ar1 import AR1Results
from smsr.results.recruitment_advice import RecruitmentAdvice


class StockRecruitResults(RecruitmentAdvice):
    """A fitted stock-recruitment model.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.predict({"ssb": [0, 250_000]}).round(-4).tolist()
    [0.0, 940000.0]
    """

    def simulate(
        self, nrep: int | None = None, rng: Any = None, exog: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Simulated recruits: a Series, or with `nrep` a DataFrame with one column for each run.

        They are at the fitted rows, or at those of `exog`, which are taken as consecutive years
        unless it has the time column.
        """
        return self.model._simulate(self._fit.working, nrep, rng, exog)

    def lowess(self, frac: float = 2 / 3) -> pd.DataFrame:
        """A smooth of recruits on stock that assumes no curve, made on the error law's scale."""
        if not 0 < frac <= 1:
            raise ValueError(
                "frac is the share of the data in each local fit, so it must be above 0 and at "
                "most 1."
            )
        law = self._fit.problem.noise.law
        stock, smooth = residuals.smooth(self.exog[:, 0], law.transform(self.endog), frac)
        return pd.DataFrame(
            np.c_[stock, np.exp(smooth) if law.logged else smooth], columns=list(self._axis_names())
        )

    def _axis_names(self) -> tuple[str, str]:
        return self.model._pairs.stock_name, self.model.endog_names

    def _along_stock(self, at: Any = None, count: int = 200) -> Array:
        """Rows of stock sizes from zero, with the covariates held."""
        stock = np.linspace(0, 1.05 * self.exog[:, 0].max(), count)
        stock[0] = 1e-3 * stock[1]
        return self.model._held(at)[0].rows(stock)

    def _line(self) -> tuple[Array, Array]:
        rows = self._along_stock()
        return rows[:, 0], self.predict(rows).to_numpy()

    def _points(self) -> tuple[Array, Array, tuple[str, str], bool]:
        return self.exog[:, 0], self.endog, self._axis_names(), False

    def plot_fit(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        band: Any = "delta",
        prediction: bool = True,
        years: bool = True,
        spr0: float | None = None,
        at: Any = None,
    ) -> Any:
        """The data and the fitted curve. Returns the figure.

        Parameters
        ----------
        ax : Axes, optional
        alpha : float
            For the bands.
        band : "delta", "profile", BootstrapResults or None
            The source of the band for the curve.
        prediction : bool
            Whether to add the band for a new observation.
        years : bool
            Whether to label points by year, where there is room and the model has ``time``.
        spr0 : float, optional
            Draws the replacement line R = S / spr0.
        at : dict, optional
            Covariate values for the curve. The default is their means.
        """
        return self._plot_curve(
            ax, "curve", alpha, band, prediction, years, self.model._spr0(spr0, False), at
        )

    def plot_per_spawner(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        band: Any = "delta",
        years: bool = True,
        at: Any = None,
    ) -> Any:
        """Recruits per spawner against the stock: see `plot_fit`. Returns the figure."""
        return self._plot_curve(ax, "per_spawner", alpha, band, False, years, None, at)

    plot = plot_fit

    def _plot_curve(
        self,
        ax: Any,
        which: str,
        alpha: float,
        band: Any,
        prediction: bool,
        years: bool,
        spr0: float | None,
        at: Any,
    ) -> Any:
        rows = self._along_stock(at, 30 if isinstance(band, str) and band == "profile" else 200)
        if band is None or isinstance(band, str):
            found = self.get_prediction(rows, which, band or "delta")
        else:
            found = band.get_prediction(rows, which)
        frame = found.summary_frame(alpha)
        frame = frame.drop(
            columns=["mean_ci_lower"] * (band is None)
            + ["obs_ci_lower"] * (band is None or not prediction)
        )
        stock, response, (x, y), _ = self._points()
        if which == "per_spawner":
            response, y = response / np.where(stock > 0, stock, np.nan), f"{y} / {x}"
        name = self.model._curve.title + (" (covariates held)" if rows.shape[1] > 1 else "")
        labels = self.model._pairs.years if years and self.model._source.time else None
        return fits.curve_with_data(
            ax,
            (stock, response),
            rows[:, 0],
            frame,
            (x, y),
            name,
            alpha,
            labels,
            None if spr0 is None else 1 / spr0,
        )

    def plot_covariates(
        self, name: str | None = None, fig: Any = None, *, ax: Any = None, alpha: float = 0.05
    ) -> Any:
        """Each covariate's effect at the mean stock, with partial residuals. Returns the figure.

        `name` picks one column of the data, which may be drawn on `ax`.
        """
        raw = self.model._raw_covariates()
        if not raw:
            raise ValueError("The model has no covariates.")
        at_mean = {}
        if self.model._may_hold_stock():
            at_mean = {x: raw[x].mean() for x in self.model._predictors.terms[0].columns}
        if name is not None:
            check_choice("covariate", name, raw)
            raw = {name: raw[name]}
        if ax is not None and len(raw) > 1:
            raise ValueError("ax holds one panel: name the covariate, or pass fig.")
        stock, law = self.exog[:, 0].mean(), self._fit.problem.noise.law
        for each, (label, values) in zip(
            [ax] if ax is not None else style.panels(fig, len(raw), 3, (5.0, 3.8)),
            raw.items(),
            strict=True,
        ):
            numeric = (
                values.dtype.kind in "fiu"
                and values.nunique() > 2
                and not self.model._is_category(label)
            )
            grid = (
                np.linspace(values.min(), values.max(), 40)
                if numeric
                else values.drop_duplicates().sort_values().tolist()
            )
            frame = self.get_prediction(
                np.array([[stock, *self.model._means(at_mean | {label: x})] for x in grid])
            ).summary_frame(alpha)
            x = (
                values.to_numpy(float)
                if numeric
                else np.array([list(grid).index(v) for v in values], float)
            )
            places = np.asarray(grid) if numeric else np.arange(len(grid), dtype=float)
            partial = law.response(np.interp(x, places, frame["mean"]), self.resid.to_numpy())
            labels = (
                label + " in the covariates" * (label in at_mean),
                f"{self.model.endog_names} at mean {self._axis_names()[0]}",
            )
            fig = fits.effect(
                each, x, partial, places, frame, labels, None if numeric else list(map(str, grid))
            )
        return fig

    def _diagnostic_fit(self, ax: Any) -> tuple[str, Array]:
        stock, response, names, _ = self._points()
        trend = tuple(self.lowess().to_numpy().T) if np.ptp(stock) else None
        residual_plots.fit_with_lowess(ax, (stock, response), [self._line()], trend, names, False)
        return names[0], stock[self.model._order]


class StockRecruitAR1Results(AR1Results, StockRecruitResults):
    """A fitted stock-recruitment model with AR(1) errors."""
