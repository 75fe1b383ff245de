"""The results of a fit of many stocks. The work is in `smsr.families.mixed`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from smsr._typing import (
    At,
    Axes,
    Centre,
    Correction,
    Distribution,
    Exog,
    Figure,
    Generation,
    ParameterInterval,
    Resampling,
    Seed,
    State,
)
from smsr.advice.escapement import YieldProfile
from smsr.advice.projection import ProjectionResults
from smsr.arguments import interval_method
from smsr.exceptions import check_choice, listing, warn, warn_each
from smsr.families.mixed import by_stock, checks, figures, nesting, summary
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.one_stock import StockFit
from smsr.inference.delta import check_alpha, critical_value
from smsr.inference.diagnostics.checks import CheckResults
from smsr.inference.draws import Uncertainty
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, with_fixed
from smsr.inference.hypotheses import wald
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest, check_comparable
from smsr.inference.intervals.prediction import PredictionResults
from smsr.inference.intervals.profiles.limits import correction_for
from smsr.inference.intervals.profiles.of_parameters import chosen_names, limits_of
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import BootstrapResults
from smsr.inference.summary import CRITERIA, criterion_of
from smsr.limits import is_number
from smsr.models.elsewhere import ResultsHints
from smsr.models.keywords import methods_explain_keywords
from smsr.models.many import fit_many
from smsr.models.refitting import Refitting, warn_unless_bootstrap
from smsr.models.stock_advice import OneOfMany
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import groups as group_plots
from smsr.report.tables import Summary

if TYPE_CHECKING:
    from smsr.models.mixed import MixedModel

Source = Literal["auto", "posterior"] | PosteriorResults
NullLaw = Literal["mixture", "chi2", "bootstrap"]
Which = Literal["curve", "mean", "per_spawner"]


@methods_explain_keywords
class MixedResults(Refitting, ResultsHints, Displayed, kind="fit"):
    """A fitted `mixed_srr`.

    Attributes
    ----------
    params, bse : Series
        The shared parameters, and then each stock's own, such as ``b[Chilko]``.
    llf, llf_logscale : float
        The log density of the recruits, and of their logs. Under REML they are restricted.
    nobs, k_params, df_resid : int
        Observations, estimated parameters, and their difference.
    converged : bool
        Whether the search confirmed a maximum.
    reml : bool
        Whether the restricted likelihood was maximised.
    at_bound, fixed_params : list of str
        The parameters that are on a boundary, and those that were held at a given value.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stocks.load_pandas().data
    >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
    >>> list(res.conf_int(method="profile").index)
    ['mean_log_a', 'sd_log_a', 'sigma']
    """

    _fit: MixedFit

    _fits_of = "many stocks, fitted by smsr.mixed_srr"

    def __init__(self, model: MixedModel, fit: MixedFit):
        self.model, self._fit = model, fit
        self.llf = fit.reported_llf
        self.llf_logscale = self.llf + float(np.log(fit.spec.endog).sum())
        self.nobs, self.k_params, self.df_resid = fit.spec.nobs, fit.k_params, fit.df_inference
        self.converged, self.reml = bool(fit.solution.converged[0]), fit.options.reml
        self.at_bound, self.fixed_params = fit.at_bound, list(fit.names[fit.fixed])
        self.params = pd.Series(fit.parameters.values, fit.names, copy=True)
        self.bse = pd.Series(fit.parameters.errors, fit.names, copy=True)

    def _state(self) -> State:
        return fit_state(self._fit)

    def _by_row(self, of_stocks: Array) -> pd.Series:
        return self._fit.spec.by_row(self._fit.spec.panel.in_line(of_stocks))

    def _to_profile(self, correction: str | None) -> Fit:
        return summary.to_profile(self._fit, correction)

    @property
    def boundary_note(self) -> str:
        """What the boundary means, in plain words. Empty for an interior fit."""
        return summary.boundary_note(self._fit)

    @property
    def llf_penalized(self) -> float:
        """What was maximised: `llf` plus the log densities of any priors."""
        return float(self._fit.solution.maximum[0])

    # The shared parameters

    def info_criteria(self, crit: str) -> float:
        """An information criterion, by name. It compares with a sum over `separate_fits`.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
            Which criterion to give.

        Returns
        -------
        float
            The criterion. Lower is better. It is NaN with priors or REML.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> round(res.info_criteria("aic"), 1)
        5896.3
        """
        return criterion_of(self._fit, crit)

    aic, aicc, bic, hqic = CRITERIA

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero. For an sd, use `test_variance`."""
        return self.summary_frame()["pvalue"].rename(None).rename_axis(None)

    @property
    def fe_params(self) -> pd.Series:
        """mean_log_a and the covariates' mean slopes."""
        return self.params.iloc[self._fit.spec.layout.betas]

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance over stocks of log a and the slopes that vary."""
        names = self._fit.spec.layout.varying
        return pd.DataFrame(
            self._fit.peak.evaluation.departure_law.between, names, names, copy=True
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
            The inverse observed information, with a row and a column for each parameter. It is NaN
            for parameters that are fixed or on a boundary.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.cov_params().shape
        (15, 15)
        """
        root = self._fit.covariance_root
        return pd.DataFrame(root @ root.T, self._fit.names, self._fit.names)

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Sequence[int | str] | None = None,
        method: ParameterInterval = "wald",
        *,
        correction: Correction = None,
        nrep: int = 499,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Confidence limits for the parameters.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        cols : sequence, optional
            Names or positions of the parameters wanted. The default is all of them, or for
            likelihood intervals the shared ones.
        method : {"wald", "profile", "calibrated"}
            From standard errors; from the profile likelihood; or from the profile of the restricted
            likelihood, corrected for the number of stocks. The last is the one to report.
        correction : {None, "calibrated", "f", "bootstrap"}
            A small-sample cut-off for profile intervals: see `profile`.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.conf_int().loc["mean_log_a"].round(2).tolist()
        [1.4, 1.85]
        """
        chosen = correction_for(method, correction)
        warn_unless_bootstrap(correction, nrep, rng)
        check_alpha(alpha)
        names = None if cols is None else chosen_names(self._fit, cols)
        if interval_method(method, "wald") == "wald":
            names = self._fit.names if names is None else names
            ends = self.summary_frame(alpha).loc[names, ["ci_lower", "ci_upper"]].to_numpy()
        else:
            names = summary.shared_names(self._fit) if names is None else names
            ends = limits_of(self._to_profile(chosen), names, alpha, chosen, nrep, rng)
        return pd.DataFrame(ends, names)

    def summary_frame(
        self, alpha: float = 0.05, method: ParameterInterval = "wald"
    ) -> pd.DataFrame:
        """The estimates, with their tests and intervals, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"wald", "profile", "calibrated"}
            How the intervals are made: see `conf_int`. Only "wald" gives each stock's own.

        Returns
        -------
        DataFrame
            A row for each parameter, with columns estimate, se, statistic, pvalue, ci_lower,
            ci_upper, fixed and at_bound.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.summary_frame().shape
        (15, 8)
        """
        return summary.frame_of(self._fit, alpha, method)

    def summary(
        self, alpha: float = 0.05, method: ParameterInterval = "wald", *, title: str | None = None
    ) -> Summary:
        """The shared parameters, with whatever should make a reader wary.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"wald", "profile", "calibrated"}
            How the intervals are made: see `conf_int`.
        title : str, optional
            A title in place of the default.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.summary().title
        'Ricker model of many stocks'
        """
        return summary.summary(self._fit, alpha, method, title)

    # The stocks and the years

    @property
    def random_effects(self) -> dict[object, pd.Series]:
        """For each stock, the expected departure of its log a and slopes from their means."""
        layout, departures = self._fit.spec.layout, self._fit.peak.evaluation.expected_departures()
        each = zip(layout.groups, departures, strict=True)
        return {group: pd.Series(values, layout.varying) for group, values in each}

    @property
    def year_effects(self) -> pd.DataFrame:
        """Each year's shared effect on log recruits, and its standard error."""
        return by_stock.year_effects(self._fit)

    def by_group(
        self,
        alpha: float = 0.05,
        *,
        spr0: by_stock.Spr0 = 1.0,
        at: At = None,
        curve: Centre = "median",
        method: Source = "auto",
    ) -> pd.DataFrame:
        """Each stock's a, b, varying slopes, Smsy, Umsy, MSY, K, h and Sgen, with intervals.

        The intervals, in columns ending in _lower and _upper, carry the uncertainty of the shared
        parameters too. Smsy, Umsy and MSY are for stocks that spawn once and die, such as salmon.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        spr0 : float, or a Series or dict by stock
            Unfished spawners per recruit (1 for salmon).
        at : dict, optional
            Covariate values to hold, for a and all that follows from it. The default is each
            stock's means.
        curve : {"median", "mean"}
            Whether to use median or mean recruitment. The mean is higher by exp(s^2 / 2), where s^2
            includes the year effect's variance.
        method : {"auto", "posterior"} or PosteriorResults
            "posterior" gives its medians and intervals, which vary the errors' sds too.

        Returns
        -------
        DataFrame
            A row for each stock.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> round(float(res.by_group().loc["A", "Umsy"]), 2)
        0.67
        """
        if is_number(spr0) and spr0 != 1:
            warn_each(self._fit.spec.spr0_doubts(spr0))
        return by_stock.by_group(self._fit, alpha, spr0, at, curve, method)

    def new_stock_priors(self, at: At = None) -> dict[str, Distribution]:
        """What the others say of a new stock, as ``priors`` for the ``fit`` of `srr`.

        "a" is lognormal, and each covariate's slope normal, with the central 95% of their
        predictive distributions. Any correlation between them is lost, so give covariates a mean
        near 0.

        Parameters
        ----------
        at : dict, optional
            Covariate values to hold. There is then only the a at those values, for a model with no
            covariates. That is needed if a covariate is not a plain column, as with ``center(sst)``
            or ``C(era)``.

        Returns
        -------
        dict
            A frozen scipy.stats distribution for each parameter.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> round(float(res.new_stock_priors()["a"].median()), 1)
        5.3
        """
        return by_stock.new_stock_priors(self._fit, at)

    def separate_fits(self) -> pd.DataFrame:
        """The same curve, covariates and ``ar`` on each stock alone, as `fit_many` gives them.

        Returns
        -------
        DataFrame
            A row for each stock. One that cannot be fitted alone has the reason in "error", and
            gives a warning.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> len(res.separate_fits())
        12
        """
        found = self._separate()
        if len(failed := found.index[found["error"].notna()]):
            warn(
                f"{listing(failed)} cannot be fitted alone, so a sum leaves them out. See 'error'."
            )
        return found

    def _separate(self) -> pd.DataFrame:
        spec, pairs = self._fit.spec, self._fit.spec.pooled.pairs
        plain = {f"x{k}": name for k, name in enumerate(spec.layout.coefficients[1:])}
        table = {"group": spec.codes, "year": spec.row_years, "R": pairs.response, "S": pairs.stock}
        frame = pd.DataFrame(table | dict(zip(plain, pairs.covariates, strict=True)))
        formula = " + ".join([f"R ~ {spec.settings.term}(S)", *plain])
        found = fit_many(
            formula, frame, "group", time="year", weights=pairs.weights, ar=spec.settings.ar
        )
        names = {x + end: name + end for x, name in plain.items() for end in ("", "_se")}
        found = found.set_index("group").sort_index().set_axis(spec.groups)
        return found.drop(columns="formula").rename(columns=names)

    # Predictions and residuals

    def predict(
        self, exog: Exog = None, which: Which = "curve", *, b: float | None = None
    ) -> pd.Series:
        """Each row's recruits on its stock's curve, in a year with no shared effect.

        Parameters
        ----------
        exog : table, optional
            The columns that the formula's right side uses, and that of the groups. The default is
            the fitted rows.
        which : {"curve", "mean", "per_spawner"}
            What to predict: the curve (the median, under lognormal errors), the expected recruits,
            or the curve over the stock.
        b : float, optional
            The b of a stock that was not fitted, whose a and slopes are then those of the
            population.

        Returns
        -------
        Series
            A prediction for each row.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.predict({"stock": ["A"], "ssb": [10_000]}).round(-3).tolist()
        [36000.0]
        """
        return by_stock.predict(self._fit, self._fit.spec.new_rows(exog, b), which)

    def get_prediction(
        self,
        exog: Exog = None,
        which: Which = "curve",
        *,
        b: float | None = None,
        method: Source = "auto",
    ) -> PredictionResults:
        """`predict`, with bands for the curve and for a new observation.

        Parameters
        ----------
        exog : table, optional
            The columns that the formula's right side uses, and that of the groups. The default is
            the fitted rows.
        which : {"curve", "mean", "per_spawner"}
            What to predict: the curve (the median, under lognormal errors), the expected recruits,
            or the curve over the stock.
        b : float, optional
            The b of a stock that was not fitted, whose a and slopes are then those of the
            population.
        method : {"auto", "posterior"} or PosteriorResults
            "posterior" gives its medians and bands, for the stocks that were fitted.

        Returns
        -------
        PredictionResults
            The predictions, with bands for the curve and for a new observation.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.get_prediction({"stock": ["new"], "ssb": [5000]}, b=1e-4).conf_int().shape
        (1, 2)
        """
        rows = self._fit.spec.new_rows(exog, b)
        return PredictionResults(by_stock.predictions(self._fit, rows, which, method))

    @property
    def resid(self) -> pd.Series:
        """log(recruits / fitted values)."""
        return self._by_row(self._fit.peak.evaluation.residuals)

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over their scale, with weights and AR(1) correlation taken out."""
        return self._by_row(checks.standardised(self._fit))

    @property
    def fittedvalues(self) -> pd.Series:
        """Each stock's curve, times the year's effect."""
        return self._fit.spec.endog * np.exp(-self.resid)

    def simulate(self, nrep: int | None = None, rng: Seed = None) -> pd.Series | pd.DataFrame:
        """Simulate recruits at the fitted rows, from the estimates.

        Each run draws its stocks' and years' effects.

        Parameters
        ----------
        nrep : int, optional
            The number of runs. It gives a DataFrame with one column for each run, in place of a
            Series.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        Series or DataFrame
            The simulated recruits: a Series, or with `nrep` a DataFrame with one column for each
            run.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> res.simulate(nrep=3, rng=1).shape
        (275, 3)
        """
        return self.model.simulate(self.params, nrep, rng)

    # Refits to other data

    def bootstrap(
        self,
        nrep: int = 1000,
        method: Resampling = "parametric",
        rng: Seed = None,
        *,
        block_length: int | None = None,
        generation: Generation = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit the model to simulated data, each with new effects of the stocks and the years.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : {"parametric"}
            How the replicates are made. The other methods are refused.
        rng : int or Generator, optional
            The seed or generator of the random draws. The same seed gives the same replicates, for
            any `n_jobs`.
        block_length, generation : None
            They belong to the other methods, and so do not apply.
        n_jobs : int, optional
            The number of workers, through joblib. The numbers do not depend on it.
        progress : bool
            Whether a long run shows a progress bar.

        Returns
        -------
        BootstrapResults
            The estimates from each replicate. Its ``derived`` has rows such as "Smsy[Chilko]".

        Notes
        -----
        For derived rows, each stock's a is drawn given the replicate's estimates and the real data.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit(reml=True)
        >>> res.bootstrap(5, rng=1).derived(spr0=1).draws["Smsy[A]"].shape
        (5,)
        """
        options: State = {"block_length": block_length, "generation": generation, "n_jobs": n_jobs}
        return super().bootstrap(nrep, method, rng, progress=progress, **options)

    # Advice for one of the stocks

    def _one(self, group: object) -> OneOfMany:
        return OneOfMany(StockFit.of(self._fit, group))

    def yield_profile(
        self,
        spr0: float | None = None,
        fractions: Sequence[float] | float = (0.7, 0.8, 0.9),
        rng: Seed = 0,
        *,
        group: object,
        uncertainty: Uncertainty = "auto",
        **options: Any,
    ) -> YieldProfile:
        """Optimal-yield and overfishing profiles of one of the stocks, for its goal.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit. The default is 1, which is right if both are counted in
            fish.
        fractions : sequence of float
            The shares of MSY to reach.
        rng : int or Generator, optional
            The seed or generator of the random draws. The seed is fixed by default, so that a
            report can be made again.
        group : str
            The stock.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"} or draws already made
            Where each draw's curve comes from: the draws behind `by_group`, which average over
            sd_log_a; a parametric bootstrap of the whole model; its normal approximation; or
            replicates already made.
        **options
            spawners, curve, at and nrep: see `StockRecruitResults.yield_profile`.

        Returns
        -------
        YieldProfile
            By escapement, the chance of reaching each fraction of MSY and of overfishing.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit(reml=True)
        >>> res.yield_profile(group="A").frame.columns.tolist()
        [0.7, 0.8, 0.9]
        """
        one = self._one(group)
        profile = one.yield_profile(spr0, fractions, rng, uncertainty=uncertainty, **options)
        profile.notes.append(f"The stock is {group}.")
        return profile

    def project(
        self,
        years: int = 20,
        *,
        group: object,
        uncertainty: Uncertainty = "auto",
        **options: Any,
    ) -> ProjectionResults:
        """Simulate one of the stocks, from the year after its last fitted spawning year.

        Parameters
        ----------
        years : int
            The number of years to simulate.
        group : str
            The stock.
        uncertainty : {"auto", "bootstrap", "normal", "posterior"}, draws already made, or None
            Where each draw's curve comes from: the draws behind `by_group`, which average over
            sd_log_a; a parametric bootstrap of the whole model; its normal approximation; or
            replicates already made. None holds the parameters, and draws only the stock's a.
        **options
            The fishing, the life history and the rest: see `StockRecruitResults.project`.

        Returns
        -------
        ProjectionResults
            The simulated paths, with their quantiles and risks.

        Notes
        -----
        Every coming year has a new year effect, even one that later data of other stocks cover.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit(reml=True)
        >>> future = res.project(5, group="A", harvest_rate=0.5, generation=4, nrep=20, rng=1)
        >>> future.draws["catch"].shape
        (20, 5)
        """
        future = self._one(group).project(years, uncertainty=uncertainty, **options)
        future.notes.append(f"The stock is {group}.")
        return future

    # Tests

    def check(self, alpha: float = 0.05) -> CheckResults:
        """A verdict on the fit, to read before its estimates.

        Parameters
        ----------
        alpha : float
            The significance level of the tests.

        Returns
        -------
        CheckResults
            With rows settled, autocorrelation, synchrony, equal_sigma and normality; and with
            priors, plausible.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> "synchrony" in res.check().failed
        True
        """
        return checks.check(self._fit, alpha)

    def compare_lr_test(
        self,
        restricted: MixedResults,
        method: NullLaw = "mixture",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against a simpler fit of the same stocks.

        Parameters
        ----------
        restricted : MixedResults
            The null model's fit.
        method : {"mixture", "chi2", "bootstrap"}
            The statistic's null distribution. "mixture" allows for each sd that the null holds at
            0, and is chi-squared if there is none. "bootstrap" simulates `nrep` data sets from the
            null, and is slow.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        LikelihoodRatioTest
            The tuple (statistic, pvalue, df), with a ``note`` when the p-value needs care.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb) + sst", data, "stock", time="year").fit()
        >>> plain = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> round(res.compare_lr_test(plain).statistic, 1)
        22.7
        """
        if not isinstance(null := getattr(restricted, "_fit", None), MixedFit):
            raise TypeError(
                "The restricted fit must be of mixed_srr too, as with fixed={'sd_log_a': 0}."
            )
        return nesting.compare(self._fit, null, method, nrep, rng)

    def test_variance(
        self,
        name: str = "sd_log_a",
        method: NullLaw = "mixture",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against the same model with one sd fixed at 0.

        Parameters
        ----------
        name : str
            The sd to test, such as "sd_log_a" or "sd_year".
        method : {"mixture", "chi2", "bootstrap"}
            The statistic's null distribution: see `compare_lr_test`.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        LikelihoodRatioTest
            The tuple (statistic, pvalue, df), with a ``note`` when the p-value needs care.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> round(res.test_variance("sd_log_a").statistic, 1)
        6.9
        """
        fit = self._fit
        sds = fit.spec.layout.all_sds
        check_choice("sd", name, [fit.names[j] for j in sds if not fit.fixed[j]])
        check_comparable(fit, fit)
        return nesting.compare(fit, cast(MixedFit, with_fixed(fit, name, 0.0)), method, nrep, rng)

    def t_test(self, r_matrix: wald.Hypothesis) -> ContrastResults:
        """Test each linear hypothesis, such as ``"sst = 0"``.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The hypotheses: text in the parameters' names, a matrix R for ``R @ params = 0``, or a
            tuple (R, q) for ``R @ params = q``.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with an ``effect``, ``sd`` and ``pvalue`` for each hypothesis.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb) + sst", data, "stock", time="year").fit()
        >>> res.t_test("sst = 0").effect.round(2).tolist()
        [-0.18]
        """
        return wald.each_alone(self._fit, r_matrix, None, False)

    def wald_test(self, r_matrix: wald.Hypothesis) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The hypotheses: text in the parameters' names, a matrix R for ``R @ params = 0``, or a
            tuple (R, q) for ``R @ params = q``.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb) + sst", data, "stock", time="year").fit()
        >>> round(float(res.wald_test("sst = 0").statistic), 1)
        23.9
        """
        return wald.jointly(self._fit, r_matrix, None, None, False, None, True)

    # Figures

    def plot_fit(
        self,
        groups: Sequence[object] | None = None,
        fig: Figure | None = None,
        *,
        alpha: float = 0.05,
        at: At = None,
        band: Source = "auto",
    ) -> Figure:
        """Plot each stock's data and curve, on a panel of its own.

        Parameters
        ----------
        groups : list, optional
            The stocks to draw. The default is all of them.
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        at : dict, optional
            Covariate values to hold. The default is each stock's means.
        band : {"auto", "posterior"} or PosteriorResults
            "posterior" draws its median curves and bands.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> figure = res.plot_fit(["A", "B"])
        """
        return figures.curves(self._fit, groups, fig, alpha, at, band)

    plot = plot_fit

    def plot_shrinkage(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot each stock's a beside that of its separate fit.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
        >>> figure = res.plot_shrinkage()
        """
        return figures.shrinkage(self._fit, self._separate(), ax, alpha)

    def plot_year_effect(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot `year_effects` with their intervals.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> formula = "rec ~ ricker(ssb)"
        >>> model = smsr.mixed_srr(formula, data, "stock", time="year", year_effect=True)
        >>> figure = model.fit().plot_year_effect()
        """
        return group_plots.year_effect(ax, self.year_effects, critical_value(alpha), alpha)
