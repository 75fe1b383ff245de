"""The results of a population-dynamics fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smsr.dynamics.base import PopulationMean
from smsr.inference import residuals
from smsr.inference.delta import Measure, limiting
from smsr.inference.parallel import generator
from smsr.management import projection
from smsr.management.policy import Policy
from smsr.numerics.jet import Array
from smsr.numerics.parameters import columns
from smsr.plots import advice, fits, style
from smsr.plots import residuals as residual_plots
from smsr.results.advice import ProjectionResults
from smsr.results.ar1 import AR1Results
from smsr.results.fitted import ModelResults
from smsr.results.projecting import check_own_bootstrap, future_years, parameter_draws

_PATHS = ("biomass", "B/Bmsy", "harvest_rate", "U/Umsy")


class PopulationResults(ModelResults):
    """A fitted population model.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> list(res.biomass().columns[:4])
    ['biomass', 'biomass_se', 'biomass_lower', 'biomass_upper']
    """

    @property
    def _mean(self) -> PopulationMean:
        return self.model._problem.mean

    def _paths(self, working: Array) -> Array:
        parts = columns(working)
        abundance = self._mean.history(parts)
        _, best_stock, best_yield = self._mean.msy_point(parts)
        rate = self._mean.catches(parts, abundance) / abundance
        return np.concatenate(
            [abundance, abundance / best_stock, rate, rate * best_stock / best_yield], -1
        )

    def biomass(self, alpha: float = 0.05, *, bootstrap: Any = None) -> pd.DataFrame:
        """The stock at the start of each year: biomass, B/Bmsy, harvest_rate and U/Umsy.

        Each has columns ending in _se, _lower and _upper, from the delta method or from the
        replicates of `bootstrap`.
        """
        years = self.model._year_index(self.model._history.years)
        measure, found = self._measured(
            [f"{name} {year}" for name in _PATHS for year in years], Measure(self._paths)
        )
        if bootstrap is not None:
            check_own_bootstrap(self, bootstrap)
            found = bootstrap._summarised((measure, found), "percentile")
        values = found.summary_frame(alpha).to_numpy().reshape(len(_PATHS), len(years), 4)
        return pd.DataFrame(
            np.hstack(list(values)),
            years,
            [name + end for name in _PATHS for end in ("", "_se", "_lower", "_upper")],
        )

    def simulate(self, nrep: int | None = None, rng: Any = None, **options: Any) -> Any:
        """Simulated responses at the estimates. For the options see the model's ``simulate``."""
        return self.model._simulate(self._fit.working, nrep, rng, **options)

    def project(
        self,
        years: int = 20,
        *,
        catch: Any = None,
        harvest_rate: Any = None,
        F: Any = None,
        rule: Callable | None = None,
        nrep: int = 1000,
        uncertainty: Any = "bootstrap",
        stochastic: bool = True,
        process_sd: float | None = None,
        rng: Any = None,
    ) -> ProjectionResults:
        """Simulate the stock from the year after the last catch.

        Parameters
        ----------
        years : int
            How many years.
        catch, harvest_rate, F : float or one for each year
            Give one of these, or `rule`. F takes the share 1 - exp(-F) of the year's first biomass.
            A Series is matched by year.
        rule : callable
            ``rule(biomass)`` or ``rule(biomass, year)`` gives the catch.
        nrep : int
            The number of draws.
        uncertainty : "bootstrap", "normal", BootstrapResults or None
            Where each draw's parameters come from. None holds them at their estimates.
        stochastic : bool
            False gives one path, with no noise and no uncertainty.
        process_sd : float, optional
            The sd of lognormal noise in each year's biomass. By default a process-error fit uses
            its own errors, and an observation-error fit has none.
        rng : int or Generator, optional
        """
        if process_sd is not None and not (stochastic and 0 <= process_sd < np.inf):
            raise ValueError("process_sd must be zero or positive, and needs stochastic=True.")
        own_noise = stochastic and process_sd is None and self._mean.feeds_back
        if own_noise and not self._fit.problem.noise.law.logged:
            raise ValueError(
                "Normal process errors are in the response's units, not the stock's. Give "
                "process_sd, or fit with errors='lognormal'."
            )
        rng, policy = (
            generator(rng),
            Policy(future_years(self, years), catch, harvest_rate, F, rule),
        )
        working, note = parameter_draws(
            self, uncertainty, nrep, 4 * years + len(self._mean.driver), stochastic, rng
        )
        noise = (
            "the fitted process errors"
            if own_noise
            else f"lognormal noise of sd {process_sd:g}"
            if process_sd
            else "no process noise"
        )
        with np.errstate(all="ignore"):
            fit, first = self._fit, policy.years[0] + 1
            shocks = (
                projection.Shocks(fit.problem, working, fit.years, first, rng)
                if own_noise
                else None
            )
            found = projection.project_biomass(
                self._mean, working, policy, shocks, process_sd or 0.0, rng
            )
        notes = [note, f"The dynamics have {noise}."]
        if self.at_bound:
            notes.append(
                "The fit is on a boundary, so the stock's size or productivity is not settled; "
                "neither is this projection."
            )
        path = self.biomass()
        past = {
            "biomass": path["biomass"],
            "harvest_rate": path["harvest_rate"],
            "catch": path["biomass"] * path["harvest_rate"],
        }
        return ProjectionResults._of(found, policy, notes, past)

    def _series_by_year(self, values: Array) -> dict[str, tuple[Array, Array]]:
        """Values in the solver's order, split by series."""
        parts = zip(self.model._response_names, self._fit.problem.noise.slices, strict=True)
        return {name: (self._fit.years[part], values[part]) for name, part in parts}

    def _line(self) -> tuple[Array, Array]:
        return next(
            iter(self._series_by_year(self.fittedvalues.to_numpy()[self.model._order]).values())
        )

    def _points(self) -> tuple[Array, Array, tuple[str, str], bool]:
        name, (years, values) = next(
            iter(self._series_by_year(self.endog[self.model._order]).items())
        )
        return years, values, (self._time_name(), name), True

    def _time_name(self) -> str:
        return str(self.model._year_index([]).name)

    def plot_fit(
        self, ax: Any = None, *, fig: Any = None, alpha: float = 0.05, prediction: bool = True
    ) -> Any:
        """Each index, or the catch, against the fit by year. Returns the figure.

        Several indices get one panel each, on `fig` or on a list of axes.
        """
        names = self.model._response_names
        axes = style.panels(fig, len(names), 2, (6.4, 4.4)) if ax is None else list(np.ravel(ax))
        if len(axes) != len(names):
            raise ValueError(f"There are {len(names)} indices: pass that many axes, or fig.")
        frame = (
            self.get_prediction()
            .summary_frame(alpha)
            .iloc[self.model._order]
            .drop(columns=[] if prediction else ["obs_ci_lower"])
        )
        observed = self._series_by_year(self.endog[self.model._order])
        for each, (name, points), part in zip(
            axes, observed.items(), self._fit.problem.noise.slices, strict=True
        ):
            fig = fits.curve_with_data(
                each,
                points,
                points[0],
                frame.iloc[part],
                (self._time_name(), name),
                "fit",
                alpha,
                by_year=True,
            )
        return fig

    plot = plot_fit

    def _finite_biomass(self, alpha: float = 0.05, bootstrap: Any = None) -> pd.DataFrame:
        path = self.biomass(alpha, bootstrap=bootstrap)
        if np.isinf(path["biomass"]).all():
            raise ValueError(
                "The fitted biomass is infinite, because the data do not settle the stock's "
                "size. plot_fit() shows the fit."
            )
        return path

    def plot_biomass(self, ax: Any = None, *, alpha: float = 0.05, bootstrap: Any = None) -> Any:
        """Biomass by year with its band, the scaled observations and Bmsy. Returns the figure."""
        mean, path = self._mean, self._finite_biomass(alpha, bootstrap)
        with np.errstate(all="ignore"):
            scaled = (
                self.endog[self.model._order]
                * np.exp(-mean.log_catchability(self._fit.working, mean.places, mean.groups))[0]
            )
        divisor = "share caught" if self.model._by_effort else "q"
        scaled = (
            np.where(mean.driver[mean.places] > 1e-50 * mean.driver.max(), scaled, np.nan)
            if self.model._by_effort
            else scaled
        )
        points = {
            f"{name} / {divisor}": each for name, each in self._series_by_year(scaled).items()
        }
        level = ("Nmsy" if self.model._by_effort else "Bmsy", self._msy_point()[1])
        return fits.path_with_band(
            ax,
            path,
            ("biomass", "biomass_lower", "biomass_upper"),
            (self._time_name(), "biomass"),
            alpha,
            points,
            level,
        )

    def _msy_point(self) -> Array:
        measure = Measure(
            lambda working: np.concatenate(self._mean.msy_point(columns(working)), -1)
        )
        return limiting(measure, self._fit.solution.working, self._fit.solution.beyond)[0]

    def plot_production(self, ax: Any = None) -> Any:
        """Surplus production against biomass, with the catches and MSY. Returns the figure."""
        path, (capacity, *best) = self._finite_biomass(), self._msy_point()
        top = np.nanmax([capacity if np.isfinite(capacity) else 0.0, path["biomass"].max()])
        stock = np.linspace(1e-6 * top, top, 200)[None]
        with np.errstate(all="ignore"):
            surplus = self._mean.sustainable_catch(self._fit.working, stock)
        points = path["biomass"].to_numpy(), (path["biomass"] * path["harvest_rate"]).to_numpy()
        name = self.model.endog_names if self.model._by_effort else self.model._history.driver_name
        return advice.production(ax, (stock[0], surplus[0]), points, (best[0], best[1]), name)

    def plot_kobe(self, ax: Any = None) -> Any:
        """The history of U/Umsy against B/Bmsy. Returns the figure."""
        path = self.biomass()[["B/Bmsy", "U/Umsy"]]
        path = path[np.isfinite(path).all(axis=1)]
        if not len(path):
            raise ValueError(
                "The data do not settle Bmsy and Umsy, so there is no stock status to plot."
            )
        return advice.kobe(ax, path.index.to_numpy(), *path.to_numpy().T)

    def _diagnostic_fit(self, ax: Any) -> tuple[str, Array]:
        observed, fitted = (
            self.endog[self.model._order],
            self.fittedvalues.to_numpy()[self.model._order],
        )
        years, several = self._fit.years, len(self.model._response_names) > 1
        with np.errstate(all="ignore"):
            abundance = self._mean.abundance(self._fit.working)[0, self._mean.places]
        if several:
            # Indices have units of their own, so show each as a biomass.
            observed, fitted = observed / fitted * abundance, abundance
        order = np.argsort(years)
        labels = (self._time_name(), "index / q" if several else self.model.endog_names)
        residual_plots.fit_with_lowess(
            ax,
            (years, observed),
            [(years[order], fitted[order])],
            residuals.smooth(years, observed, 0.4),
            labels,
            True,
        )
        return "biomass", abundance


class PopulationAR1Results(AR1Results, PopulationResults):
    """A fitted population model with AR(1) errors."""
