"""The results of a population-dynamics fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

import pandas as pd

from smsr._typing import At, Axes, Figure, Interval, Seed, TableLike, Values
from smsr.advice import projection, risk, status
from smsr.advice.catch_advice import CatchAdvice, FractileRule, catch_advice
from smsr.advice.catch_options import CatchOptions, catch_options
from smsr.advice.policy import ByYear, Interim, Policy
from smsr.advice.pool import Member
from smsr.advice.projection import ProjectionResults
from smsr.advice.risk import StatusResults
from smsr.families import simulation
from smsr.families.production.specification import PopulationSpec
from smsr.families.simulation import Simulated
from smsr.inference.diagnostics import figures
from smsr.inference.draws import DrawPlan, Uncertainty
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import Method
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.posterior.sample import is_asked_for
from smsr.inference.resampling.bootstrap import BootstrapResults, replicates_of
from smsr.inference.resampling.hindcast import HindcastResults, hindcast
from smsr.inference.resampling.replicates import Replicates
from smsr.models.keywords import methods_explain_keywords
from smsr.models.results import AR1Results, ModelResults
from smsr.numerics.seeds import generator


@methods_explain_keywords
class PopulationResults(ModelResults):
    """A fitted population model.

    It also has everything that `ModelResults` has.

    Attributes
    ----------
    model : PopulationModel
        The model that was fitted.
    params, bse : Series
        The estimates, such as r, K, q and sigma, and their standard errors.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> list(res.biomass().columns[:4])
    ['biomass', 'biomass_se', 'biomass_lower', 'biomass_upper']
    """

    _fit: Fit[PopulationSpec]
    _fits_of = "a population model, fitted by smsr.production"

    def _source(self, method: Method, bootstrap: BootstrapResults | None) -> Method | Replicates:
        return method if bootstrap is None else replicates_of(self._fit, bootstrap)

    def biomass(
        self,
        alpha: float = 0.05,
        *,
        bootstrap: BootstrapResults | None = None,
        method: Interval | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The stock at the start of each year: biomass, B/Bmsy, harvest_rate and U/Umsy.

        Each has columns ending in _se, _lower and _upper. Where the stock's status is unknown, as
        `derived` says, the delta method gives no errors or limits, and the path is only one of
        many that fit.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        bootstrap : BootstrapResults, optional
            Take the intervals from these replicates.
        method : {"delta", "profile", "calibrated", "posterior"}, optional
            How they are made otherwise. The default is "delta", or with ``noise="both"`` it is
            "calibrated", which gives the limits of `status`.
        at : dict, optional
            The covariate values that Bmsy and Umsy are for. The default is their means.

        Returns
        -------
        DataFrame
            A row for each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> round(float(res.biomass().loc[2019, "B/Bmsy"]), 2)
        1.33
        """
        if bootstrap is not None and method is not None:
            raise ValueError("Give method or bootstrap, not both.")
        method = method or ("calibrated" if self._fit.likelihood.states.are_sampled else "delta")
        return status.by_year(self._fit, alpha, self._source(method, bootstrap), at=at)

    def simulate(
        self, nrep: int | None = None, rng: Seed = None, **options: Any
    ) -> Simulated | tuple[Simulated, Simulated]:
        """Simulate responses at the estimates, under the observed catches or effort.

        Parameters
        ----------
        nrep : int, optional
            The number of runs. It gives a DataFrame with one column for each run, in place of a
            Series.
        rng : int or Generator, optional
            The seed or generator of the random draws.
        **options
            ``noise``, ``process_sd``, ``observation_sd``, ``sampling``, ``births`` and
            ``return_biomass``: see `PopulationModel.simulate`.

        Returns
        -------
        Series or DataFrame
            NaN from the year in which a simulated stock could not supply the catch. With
            ``return_biomass=True``, a tuple of this and the true stock.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.simulate(nrep=3, rng=1).shape
        (40, 3)
        """
        return simulation.population(self._fit.spec, self._fit.working, nrep, rng, **options)

    def project(
        self,
        years: int = 20,
        *,
        catch: ByYear = None,
        harvest_rate: ByYear = None,
        F: ByYear | Callable[..., float] = None,
        rule: Callable[..., float] | None = None,
        nrep: int = 1000,
        uncertainty: Uncertainty = "auto",
        stochastic: bool = True,
        process_sd: float | None = None,
        rng: Seed = None,
        exog: TableLike | None = None,
        at: At = None,
    ) -> ProjectionResults:
        """Simulate the stock from the year after the last catch.

        Parameters
        ----------
        years : int
            The number of years to simulate.
        catch, harvest_rate, F : float or one for each year
            Give one of these, or `rule`. F takes the share 1 - exp(-F) of the year's first biomass,
            or with ``continuous=True`` is the model's own F, all year.
            A Series is matched by year. F may also be an `AdviceRule`, or any function like `rule`
            that gives F.
        rule : callable
            ``rule(biomass)`` or ``rule(biomass, year)`` gives the catch.
        nrep : int
            The number of draws.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"}, draws already made, or None
            Where each draw's parameters come from. "auto" is a parametric bootstrap whose refits
            start from a settled fit, where "bootstrap" searches globally. With ``noise="both"`` it
            is "posterior" (or "likelihood"): the draws of `posterior`.
            "normal" is the normal approximation. None holds them at their estimates.
        stochastic : bool
            False gives one path, with no noise and no uncertainty.
        process_sd : float, optional
            The sd of lognormal noise in each year's biomass. The default is the fitted process
            error, which an observation-error fit lacks.
        rng : int or Generator, optional
            The seed or generator of the random draws.
        exog : table, optional
            The covariates on r and K: a row for each coming year, or one row for them all. The
            default is `at`, or else their means. A regime or trend follows the year.
        at : dict, optional
            The covariate values that Bmsy and MSY refer to. The default is their means.

        Returns
        -------
        ProjectionResults
            The simulated paths, with their quantiles and risks.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.project(5, catch=800, nrep=20, rng=1).draws["biomass"].shape
        (20, 5)
        """
        coming = projection.years_from(self._fit.spec.first_future_year, years)
        policy = Policy(coming, catch, harvest_rate, F, rule)
        plan = DrawPlan.for_projection(nrep, uncertainty, stochastic, rng)
        return projection.of_population(self._fit, policy, plan, process_sd, exog, at)

    def status(
        self,
        limit: float | None = None,
        *,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 2000,
        uncertainty: Uncertainty = "auto",
        rng: Seed = 0,
        at: At = None,
    ) -> StatusResults:
        """The chance of each Kobe quadrant by year, and of the biomass being below a limit.

        Parameters
        ----------
        limit : float, optional
            Another name for `bmsy_share`.
        bmsy_share : float, optional
            The limit as a share of Bmsy. The default is 0.5.
        blim : float, optional
            The limit as a biomass, in place of a share of Bmsy.
        nrep : int
            The number of draws.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"}, draws already made, or None
            Where each draw's parameters come from. "auto" is a parametric bootstrap whose refits
            start from a settled fit, where "bootstrap" searches globally. With ``noise="both"`` it
            is "posterior" (or "likelihood"): the draws of `posterior`.
            With ``continuous=True`` it is the same, or "normal" if there is no posterior.
            "normal" is the normal approximation. None holds them at their estimates.
        rng : int or Generator, optional
            The seed or generator of the random draws. The seed is fixed by default, so that a
            report can be made again.
        at : dict, optional
            The covariate values that Bmsy and Umsy are for. The default is their means.

        Returns
        -------
        StatusResults
            The chances by year, and the draws behind them.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.status(nrep=20).quadrants.idxmax()
        'green'
        """
        plan = DrawPlan(nrep, uncertainty, True, generator(rng))
        return risk.stock_status(
            self._fit, plan, risk.BiomassLimit.of(self._fit, limit, bmsy_share, blim), at
        )

    def catch_options(
        self,
        catches: Values,
        years: int = 10,
        limit: float | None = None,
        *,
        interim: Interim = None,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 2000,
        uncertainty: Uncertainty = "auto",
        process_sd: float | None = None,
        rng: Seed = 0,
        exog: TableLike | None = None,
        at: At = None,
    ) -> CatchOptions:
        """The risk by year under each of some constant catches.

        Parameters
        ----------
        catches : sequence of float
            Each is taken every year, from the year after the last catch and any `interim` years.
        years : int
            The risks are for the start of this many years after the first of those.
        limit : float, optional
            Another name for `bmsy_share`.
        interim : sequence of float, or int, optional
            The catches that are already decided, for the years after the last in the data. Or a
            number of years in which fishing stays as it is.
        bmsy_share : float, optional
            The limit as a share of Bmsy. The default is 0.5.
        blim : float, optional
            The limit as a biomass, in place of a share of Bmsy.
        nrep : int
            The number of draws.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"}, draws already made, or None
            Where each draw's parameters come from, as in `status`.
        process_sd : float, optional
            The sd of lognormal noise in each year's biomass. The default is the fitted process
            error, which an observation-error fit lacks.
        rng : int or Generator, optional
            The seed or generator of the random draws. The seed is fixed by default, so that a
            report can be made again.
        exog : table, optional
            The covariates on r and K: a row for each coming year, or one row for them all. The
            default is their means.
        at : dict, optional
            The covariate values that Bmsy and Umsy are for. The default is their means.

        Returns
        -------
        CatchOptions
            By catch and year, the chance that the biomass is below the limit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.catch_options([0, 1000], years=3, nrep=20).shape
        (2, 3)
        """
        plan, level = (
            DrawPlan(nrep, uncertainty, True, generator(rng)),
            risk.BiomassLimit.of(self._fit, limit, bmsy_share, blim),
        )
        alone = [Member("", self._fit, plan, at)]
        return catch_options(alone, catches, years, interim, level, process_sd, exog)

    def catch_advice(
        self,
        fractile: float = 0.35,
        trigger: float = 0.5,
        limit: float = 0.0,
        interim: Interim = 1,
        *,
        catches: Values = (),
        stochastic: bool | None = None,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 2000,
        uncertainty: Uncertainty = "auto",
        rng: Seed = 0,
        exog: TableLike | None = None,
        at: At = None,
    ) -> CatchAdvice:
        """One year's catch by the fractile rule of ICES, beside the usual other scenarios.

        The target is the MSY rate of fishing, less if the stock is below the trigger. At the
        estimates, that gives the factor by which fishing must change. The advice is a fractile of
        the catch that this factor gives.

        Parameters
        ----------
        fractile : float
            0.5 gives the median catch, and less gives a more careful one.
        trigger, limit : float
            The target falls in a line to 0 as B/Bmsy goes from `trigger` to `limit`.
        interim : int, sequence of float, or dict by year
            The number of years between the last catch and the advice, in which fishing stays as it
            is. Or the catches of those years.
        catches : sequence of float
            Further catches to show in the table.
        stochastic : bool, optional
            Whether Bmsy and Fmsy allow for process error. Only a fit with ``continuous=True`` has
            such points, and they are its default.
        bmsy_share, blim : float, optional
            The level whose risk the table shows, as a share of Bmsy or as a biomass. The default is
            0.5 Bmsy. It plays no part in the rule.
        nrep : int
            The number of draws.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"}, draws already made, or None
            Where each draw's parameters come from, as in `status`. But with ``continuous=True``,
            "auto" or "delta" is the delta method, which gives spict's answer and needs no random
            numbers. It takes an interim catch as one more observation, and the others as exact.
        rng : int or Generator, optional
            The seed or generator of the random draws. The seed is fixed by default, so that a
            report can be made again.
        exog : table, optional
            The covariates on r and K: a row for each coming year, or one row for them all.
        at : dict, optional
            The covariate values that the reference points are for. The default is their means.

        Returns
        -------
        CatchAdvice
            The advised ``catch``, and the table of scenarios.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.catch_advice(interim=[900], nrep=100).year
        2021
        """
        alone = [Member("", self._fit, DrawPlan(nrep, uncertainty, True, generator(rng)), at)]
        level = risk.BiomassLimit.of(self._fit, None, bmsy_share, blim)
        rule = FractileRule(fractile, trigger, limit, stochastic)
        return catch_advice(alone, rule, interim, catches, level, exog)

    def hindcast(self, peels: int = 5) -> HindcastResults:
        """Forecast each of the last `peels` observed years from a refit to those before it.

        Parameters
        ----------
        peels : int
            The number of years to forecast.

        Returns
        -------
        HindcastResults
            The forecasts, and their mean absolute scaled error.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.hindcast(2).frame.shape
        (2, 5)
        """
        return hindcast(self._fit, peels)

    def plot_fit(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        fig: Figure | None = None,
        alpha: float = 0.05,
        prediction: bool = True,
        band: Interval = "profile",
    ) -> Figure:
        """Plot each index, or the catch, against the fit by year.

        Several indices get one panel each, on `fig` or on a list of axes.

        Parameters
        ----------
        ax : Axes or a list of them, optional
            The axes to draw on, one for each index. The default is a new figure.
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        prediction : bool
            Whether to add the band for a new observation.
        band : {"profile", "calibrated", "delta", "posterior"}
            How the bands are made.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.plot_fit(band="delta")
        """
        return figures.by_year(self._fit, ax, fig, alpha, prediction, band)

    plot = plot_fit

    def plot_biomass(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        bootstrap: BootstrapResults | None = None,
        band: Interval | BootstrapResults | PosteriorResults = "profile",
        at: At = None,
    ) -> Figure:
        """Plot the biomass by year with its band, the scaled observations and Bmsy.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        bootstrap : BootstrapResults, optional
            Take the band from these replicates. They may be given as `band` instead.
        band : {"profile", "calibrated", "delta", "posterior"} or draws already made
            How the band is made, or the replicates to take it from.
        at : dict, optional
            The covariate values that Bmsy and MSY refer to. The default is their means.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.plot_biomass(band="delta")
        """
        if bootstrap is not None and band != "profile":
            raise ValueError("Give band or bootstrap, not both.")
        if isinstance(band, BootstrapResults):
            return status.plot_biomass(self._fit, replicates_of(self._fit, band), ax, alpha, at)
        return status.plot_biomass(self._fit, self._source(band, bootstrap), ax, alpha, at)

    def plot_production(self, ax: Axes | None = None, *, at: At = None) -> Figure:
        """Plot surplus production against biomass, with the catches and MSY.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        at : dict, optional
            The covariate values that Bmsy and MSY refer to. The default is their means.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.plot_production()
        """
        return status.plot_production(self._fit, ax, at)

    def plot_kobe(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        band: Interval | PosteriorResults | None = "profile",
        at: At = None,
    ) -> Figure:
        """Plot the history of U/Umsy, or with ``continuous=True`` of F/Fmsy, against B/Bmsy.

        The last year has the draws and the quadrants' chances of `status`, and with `band` its
        intervals too. If the status is unknown, the plot says so and shows nothing else.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        band : {"profile", "calibrated", "delta", "posterior"} or None
            How the last year's intervals are made. None leaves them out. With "posterior", the
            path, the draws and the chances are the posterior's too.
        at : dict, optional
            The covariate values that Bmsy and MSY refer to. The default is their means.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.plot_kobe(band=None)
        """
        uncertainty = cast(Uncertainty, band if is_asked_for(band) else "auto")
        found, ends = self.status(at=at, uncertainty=uncertainty), None
        if band is not None and found.known:
            # Where the best fit is on a boundary, only the posterior has limits.
            method = "posterior" if self._fit.unknown and isinstance(band, str) else band
            ends = status.last_ratios(self._fit, alpha, method, at)
        return risk.kobe(found, ax, ends, alpha)


class PopulationAR1Results(AR1Results, PopulationResults):
    """A fitted population model with AR(1) errors."""
