"""The results of a stock-recruitment fit."""

from __future__ import annotations

from typing import Literal

import pandas as pd
from pandas.api.types import is_scalar

from smsr._typing import At, Axes, Centre, DrawInterval, Exog, Figure, Interval, Names, Seed, Values
from smsr.advice.reference_points import ReferencePoints, reference_points
from smsr.advice.schedule import AgeSchedule, ages_of
from smsr.exceptions import warn_each
from smsr.families import simulation
from smsr.families.recruitment import figures, margins
from smsr.families.recruitment.breaks import BreakTest, break_test
from smsr.families.recruitment.effect_figures import covariate_effects
from smsr.families.recruitment.forecast import forecast
from smsr.families.recruitment.specification import RecruitmentSpec, checked_spr0
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import Method, by_likelihood
from smsr.inference.intervals.effects import MarginalEffects
from smsr.inference.intervals.prediction import PredictionResults
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import BootstrapResults, replicates_of
from smsr.inference.resampling.replicates import Replicates
from smsr.models import long_term
from smsr.models.keywords import methods_explain_keywords
from smsr.models.results import AR1Results, ModelResults
from smsr.models.stock_advice import StockAdvice

Band = Interval | BootstrapResults | PosteriorResults | None


@methods_explain_keywords
class StockRecruitResults(StockAdvice, ModelResults):
    """A fitted stock-recruitment model.

    It also has everything that `ModelResults` has.

    Attributes
    ----------
    model : StockRecruitModel
        The model that was fitted.
    params, bse : Series
        The estimates, such as a, b and sigma, and their standard errors.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.predict({"ssb": [0, 250_000]}).round(-4).tolist()
    [0.0, 940000.0]
    """

    _fit: Fit[RecruitmentSpec]

    _fits_of = "a stock-recruitment fit of one stock, by smsr.srr"

    stochastic_msy = long_term.stochastic_msy
    ices_points = long_term.ices_points

    def simulate(
        self, nrep: int | None = None, rng: Seed = None, exog: Exog = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate recruits from the estimates.

        Parameters
        ----------
        nrep : int, optional
            The number of runs. It gives a DataFrame with one column for each run, in place of a
            Series.
        rng : int or Generator, optional
            The seed or generator of the random draws.
        exog : table or array, optional
            The stock and covariates to simulate at. The default is the fitted rows. Its rows are
            taken as consecutive years unless it has the time column.

        Returns
        -------
        Series or DataFrame
            The simulated recruits: a Series, or with `nrep` a DataFrame with one column for each
            run.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.simulate(nrep=3, rng=1).shape
        (60, 3)
        """
        return simulation.recruits(self._fit.spec, self._fit.working, nrep, rng, exog)

    def lowess(self, frac: float = 2 / 3) -> pd.DataFrame:
        """A smooth of recruits on stock that assumes no curve, made on the error law's scale.

        Parameters
        ----------
        frac : float
            The share of the data in each local fit: above 0 and at most 1. More is smoother.

        Returns
        -------
        DataFrame
            The stock and the smoothed recruits, under their own names.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.lowess().columns.tolist()
        ['ssb', 'rec']
        """
        return figures.lowess(self._fit.spec, frac)

    def get_forecast(
        self,
        exog: Exog = None,
        which: Literal["curve", "mean"] = "curve",
        method: Interval = "delta",
        *,
        steps: int | None = None,
        offset: Values | None = None,
    ) -> PredictionResults:
        """Recruitment after the last fitted year, conditional on the last residual.

        Under AR(1) the forecast k years ahead carries rho^k of that residual, and its band is
        narrower than that of `get_prediction`.

        Parameters
        ----------
        exog : table or array, optional
            The stock and covariates of the coming years, which follow on from the last fitted year
            (in its own line, if the data hold only one of an ``ar_step``) unless the table has the
            time column. The default is the data's own later rows, whose recruits are not known yet.
        which : {"curve", "mean"}
            What to forecast: the curve (the median, under lognormal errors), or the expected
            recruits.
        method : {"delta", "profile", "calibrated", "posterior"}
            How the bands are made.
        steps : int, optional
            Keeps the first so many years. ``get_forecast(3)`` means the same, unless 3 could be a
            stock size.
        offset : float or array, optional
            The offset of the coming years, if the model has one and `exog` lacks its column.

        Returns
        -------
        PredictionResults
            The predictions, with bands for the curve and for a new observation.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
        >>> res.get_forecast({"ssb": [40_000, 40_000]}).predicted_mean.round(-3).tolist()
        [54000.0, 56000.0]
        """
        exog = self._fit.spec.with_offset(exog, offset)
        return PredictionResults(forecast(self._fit, exog, which, method, steps))

    def forecast(
        self,
        steps: int | None = None,
        exog: Exog = None,
        *,
        which: Literal["curve", "mean"] = "curve",
        offset: Values | None = None,
    ) -> pd.Series:
        """Recruitment in the coming years: the numbers of `get_forecast`, without their bands.

        Parameters
        ----------
        steps : int, optional
            How many years. The default is all whose stock and covariates are known.
        exog : table or array, optional
            The stock and covariates of the coming years. The default is the data's own later rows,
            whose recruits are not known yet.
        which : {"curve", "mean"}
            The curve (the median, under lognormal errors), or the expected recruits.
        offset : float or array, optional
            The offset of the coming years, if the model has one and `exog` lacks its column.

        Returns
        -------
        Series
            The forecast, by year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.forecast(exog={"ssb": [40_000, 50_000], "nao": [0, 1]}).index.tolist()
        [2020, 2021]
        """
        if exog is None and steps is not None and not is_scalar(steps):
            steps, exog = None, steps  # The table came first, as it does in get_forecast.
        return self.get_forecast(exog, which, steps=steps, offset=offset).predicted_mean

    def get_margeff(
        self,
        at: Literal["overall", "mean", "median", "zero", "all"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Names | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        which: Literal["curve", "mean"] = "curve",
        interval: Interval = "delta",
    ) -> MarginalEffects:
        """How recruits change with the stock, and with each variable of the formula.

        A variable's effect goes through all its splines, interactions and lags. For a category or a
        regime, it is the change from the first level.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The average of the effects in the fitted rows; the effect with the variables at their
            means, their medians or 0; or the effect in each row.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope dR / dx; the elasticity dlog R / dlog x; dR / dlog x; or dlog R / dx.
        atexog : dict, optional
            Values at which to hold some variables, by name.
        dummy : bool
            Whether a variable of 0s and 1s gets the change from 0 to 1, in place of a slope.
        count : bool
            Whether a variable of whole numbers gets half the change from x - 1 to x + 1.
        which : {"curve", "mean"}
            The curve (the median, under lognormal errors), or the expected recruits.
        interval : {"delta", "profile", "calibrated", "posterior"}
            How the intervals are made. "posterior" gives its medians and sds too; otherwise
            standard errors come from the delta method.

        Returns
        -------
        MarginalEffects
            The effects, the stock's first, with standard errors, tests and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.get_margeff(method="eyex").params.index.tolist()
        ['ssb', 'nao']
        """
        found = margins.marginal_effects(self._fit, at, method, atexog, dummy, count, which)
        shape = (self.nobs, -1) if at == "all" else (-1,)
        return MarginalEffects(by_likelihood(found, interval, None), method, shape)

    def test_break(
        self, on: Literal["a", "b"] = "a", trim: float = 0.15, *, nrep: int = 1999, rng: Seed = 0
    ) -> BreakTest:
        """Test for a regime shift in a year that was not chosen beforehand.

        Each year is tried, and the p-value allows for that search. Slow noise can pass for a shift,
        so if the residuals are autocorrelated, test a fit with ``ar=1``.

        Parameters
        ----------
        on : {"a", "b"}
            The parameter that shifts: the productivity, or the density dependence.
        trim : float
            The least share of the rows on each side of the break.
        nrep : int
            The number of data sets to simulate from this fit, which has no break.
        rng : int or Generator, optional
            The seed or generator of the simulations. The seed is fixed by default, so that a report
            can be made again.

        Returns
        -------
        BreakTest
            The greatest likelihood ratio as ``statistic``, its ``year``, and the ``pvalue``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.test_break().pvalue > 0.01
        True
        """
        return break_test(self._fit, on, trim, nrep, rng)

    def reference_points(
        self,
        schedule: AgeSchedule,
        *,
        curve: Centre | None = None,
        at: At = None,
        bootstrap: BootstrapResults | None = None,
        method: Interval | DrawInterval | None = None,
    ) -> ReferencePoints:
        """Equilibrium reference points of an age-structured stock with this curve.

        Parameters
        ----------
        schedule : AgeSchedule
            The stock's life history and selectivity by age.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve: the median
            under lognormal and t errors, else the mean. The summary says which.
        at : dict, optional
            Covariate values to hold. The default is their means.
        bootstrap : BootstrapResults, optional
            Take the uncertainty from these replicates in place of the delta method.
        method : {"delta", "profile", "calibrated", "posterior", "percentile", "bca"}, optional
            How the intervals are made. The last two go with `bootstrap`. The default is "delta", or
            "percentile" with a bootstrap.

        Returns
        -------
        ReferencePoints
            F, yield, rec and ssb at virgin, msy, crash, f0.1, fmax and spr30.

        Notes
        -----
        At each F, the equilibrium stock solves :math:`S = spr(F) R(S)`, where spr is the schedule's
        spawners per recruit. The intervals reflect the curve alone: the schedule is taken as exact.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> round(float(res.reference_points(schedule).loc["msy", "F"]), 2)
        0.27
        """
        if bootstrap is None and method in ("percentile", "bca"):
            raise ValueError(f"method={method!r} needs replicates. Pass bootstrap=res.bootstrap().")
        points, curves = reference_points(self._fit, ages_of(schedule), curve, at)
        if bootstrap is None:
            points = by_likelihood(points, method or "delta", None)
        else:
            points = replicates_of(self._fit, bootstrap).summarised(points, method or "percentile")
        return ReferencePoints(points, curves)

    def _band(self, band: Band) -> Method | Replicates | None:
        if band is None or isinstance(band, str | PosteriorResults):
            return band
        return replicates_of(self._fit, band)

    def plot_fit(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        band: Band = "profile",
        prediction: bool = True,
        years: bool = True,
        spr0: float | None = None,
        at: At = None,
    ) -> Figure:
        """Plot the data and the fitted curve.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        band : {"profile", "calibrated", "delta", "posterior"}, draws already made, or None
            How the bands are made, or the replicates to take them from. None draws no band.
        prediction : bool
            Whether to add the band for a new observation.
        years : bool
            Whether to label points by year, where there is room and the model has ``time``.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). It draws the replacement line R = S /
            spr0.
        at : dict, optional
            Covariate values to hold. The default is their means. A list of values for one covariate
            draws a curve at each.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.plot_fit(spr0=1.5)
        """
        warn_each(self._fit.spec.spr0_doubts(spr0))
        shown = self._band(band), prediction, years, checked_spr0(spr0)
        return figures.against_stock(self._fit, ax, "curve", alpha, *shown, at)

    plot = plot_fit

    def plot_per_spawner(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        band: Band = "profile",
        years: bool = True,
        at: At = None,
    ) -> Figure:
        """Plot recruits per spawner against the stock.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        band : {"profile", "calibrated", "delta", "posterior"}, draws already made, or None
            How the bands are made, or the replicates to take them from. None draws no band.
        years : bool
            Whether to label points by year, where there is room and the model has ``time``.
        at : dict, optional
            Covariate values to hold. The default is their means. A list of values for one covariate
            draws a curve at each.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.plot_per_spawner()
        """
        shown = self._band(band), False, years, None
        return figures.against_stock(self._fit, ax, "per_spawner", alpha, *shown, at)

    def plot_covariates(
        self,
        name: str | None = None,
        fig: Figure | None = None,
        *,
        ax: Axes | None = None,
        alpha: float = 0.05,
        band: Interval | None = "profile",
    ) -> Figure:
        """Plot each covariate's effect at the mean stock, with partial residuals.

        A category or a regime is drawn as its levels. A covariate in an interaction gets a line for
        each level of the other variable, or for a low and a high value of it.

        Parameters
        ----------
        name : str, optional
            One column of the data to draw. The default is a panel for each covariate.
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        ax : Axes, optional
            The axes to draw on, in place of `fig`, if there is only one panel.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        band : {"profile", "calibrated", "delta", "posterior"} or None
            How the bands are made. None draws no band.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> figure = res.plot_covariates("nao")
        """
        return covariate_effects(self._fit, name, fig, ax, alpha, band)


class StockRecruitAR1Results(AR1Results, StockRecruitResults):
    """A fitted stock-recruitment model with AR(1) errors."""
