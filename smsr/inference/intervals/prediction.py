"""Predictions and forecasts, with bands for the curve and for a new observation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smsr._typing import Correction, Exog, State
from smsr.arguments import checked_flag
from smsr.inference.delta import Measure, critical_value
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import Method, by_delta, by_likelihood
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.from_draws import draw_interval
from smsr.inference.intervals.profiles.cutoffs import residual_df, sigma_is_known
from smsr.inference.intervals.profiles.limits import SUBJECTS, Limits
from smsr.inference.posterior.sample import is_asked_for, posterior_for
from smsr.inference.specification import Prediction
from smsr.noise.laws import law_named
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table

_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]


@dataclass(frozen=True, eq=False)
class Predictions:
    labels: pd.Index
    curve: Estimates
    law: tuple[str, float]
    centre: Array
    """The curve about which observations scatter, which differs from their mean."""
    sigma: Array
    notes: Sequence[str] = ()
    new_observations: Array | None = None
    """One for each draw of a posterior, if the curve is from one."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        fit: Fit,
        labels: pd.Index,
        curve: Estimates,
        scatter: Callable[[Array], tuple[Array, Array]],
        method: Method,
        which: str,
    ) -> Predictions:
        """`scatter` is as in `Prediction`, and `method` is the one that gave the `curve`."""
        centre, sigma = (x[0] for x in scatter(fit.solution.working))
        found = cls(labels, curve, fit.spec.law, centre, sigma, median_notes(fit, which))
        if not is_asked_for(method):
            return found
        centres, sigmas = scatter(posterior_for(method, fit).values)
        # Each draw's error is at one level of its law in every row, which keeps a band smooth.
        levels = (np.random.default_rng(0).permutation(len(centres)) + 0.5) / len(centres)
        law = law_named(*fit.spec.law)
        drawn = law.response(centres, law.quantile(levels[:, None], sigmas))
        return replace(found, new_observations=np.maximum(drawn, 0.0))

    def curve_band(self, alpha: float) -> Array:
        empty = self.curve.values.to_numpy()[:, None] == 0
        return np.where(empty, 0.0, self.curve.limits(alpha))

    @np.errstate(all="ignore")
    def observation_band(self, alpha: float) -> Array:
        """The law's spread and the curve's own band, added in quadrature on the law's scale."""
        if self.new_observations is not None:
            return draw_interval(self.new_observations, alpha)
        law, curve, band = law_named(*self.law), self.curve, self.curve_band(alpha).T
        mean, side = curve.values.to_numpy(), np.array([[-1.0], [1.0]])
        widening = critical_value(alpha, curve.df) / critical_value(alpha)
        shift = np.log(band / mean) if law.logged else band - mean
        if curve.method == "delta" and not law.logged:
            shift = critical_value(alpha, curve.df) * curve.errors.to_numpy()
        elif curve.method in ("profile", "calibrated") and curve.likelihood_limits:
            widening = _widening(curve.likelihood_limits[0], alpha)
        median = law.quantile(0.5, self.sigma)
        reach = (law.quantile(0.5 + side * (1 - alpha) / 2, self.sigma) - median) * widening
        reach = np.hypot(reach, np.where(mean == 0, 0.0, shift))
        lower, upper = law.response(self.centre, median + side * reach)
        # The delta method's band is skewed, and must not stick out of a symmetric one.
        upper = upper if law.logged else np.maximum(upper, band[1])
        return np.where(
            np.isnan(self.sigma)[..., None], np.nan, np.c_[np.maximum(lower, 0.0), upper]
        )

    def frame(self, alpha: float) -> pd.DataFrame:
        bands = self.curve_band(alpha), self.observation_band(alpha)
        table = np.column_stack([self.curve.values, self.curve.errors, *bands])
        return pd.DataFrame(table, self.labels, _COLUMNS)


def _widening(limits: Limits, alpha: float) -> float:
    """What makes a corrected band for an observation exact in a linear model."""
    fit = limits.fit
    if limits.correction is None or sigma_is_known(fit):
        return 1.0
    df = residual_df(fit)
    return np.sqrt(fit.spec.nobs / df) * critical_value(alpha, df) / critical_value(alpha)


def _measure(rows: Prediction) -> Measure:
    return Measure(rows.function, paired=rows.paired)


SUBJECTS["prediction"] = lambda fit, exog, which: _measure(fit.spec.prediction(exog, which))


def predictions(
    fit: Fit,
    exog: Exog,
    which: str = "curve",
    method: Method = "delta",
    correction: Correction = None,
) -> Predictions:
    rows = fit.spec.prediction(exog, which)
    subject: State | None = {"kind": "prediction", "exog": rows.exog, "which": which}
    if fit.likelihood.states.are_sampled and which != "smoothed":
        if method not in ("delta", "wald"):
            raise ValueError(
                "Forecasts one year ahead have only method='delta'. Use which='smoothed'."
            )
        subject = None
    curve = by_delta(fit, range(len(rows.labels)), _measure(rows), subject=subject)
    curve = by_likelihood(curve, method, correction)
    return Predictions.of(fit, rows.labels, curve, rows.scatter, method, which)


def median_notes(fit: Fit, which: str) -> list[str]:
    if which == "mean" or fit.likelihood.noise.law.centre == "mean":
        return []
    way_on = " For the expected value, pass which='mean'." * (fit.spec.law[0] == "lognormal")
    return [f"The column 'mean' holds the median, as the errors are {fit.spec.law_name}.{way_on}"]


def without_scatter(first: Predictions, curve: Estimates) -> Predictions:
    """For an average over models, which has no one error law."""
    return replace(first, curve=curve, sigma=first.sigma * np.nan)


class PredictionResults(Displayed, kind="prediction"):
    """The fitted curve at given points, with bands for the curve and for a new observation.

    The column called mean holds the curve, which under lognormal and t errors is the median. The
    band for an observation adds the error law's spread to the curve's own band.

    Attributes
    ----------
    predicted_mean, se_mean : Series
        The predictions and their standard errors. ``predicted`` and ``se`` are other names for
        them.
    row_labels : Index
        The label of each row.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> list(res.get_prediction({"ssb": [200_000]}).summary_frame().columns)
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
    """

    def __init__(self, found: Predictions):
        self._found, self.row_labels = found, found.labels

    def _state(self) -> State:
        found, law = self._found, dict(zip(("errors", "df"), self._found.law, strict=True))
        scatter = {"centre": found.centre, "sigma": found.sigma, "notes": list(found.notes)}
        scatter["new_observations"] = found.new_observations
        return {"labels": found.labels, "curve": found.curve.state(), **law, **scatter}

    @classmethod
    def _restored(cls, state: State) -> PredictionResults:
        curve, law = Estimates.restored(state["curve"]), (state["errors"], state["df"])
        rest = (
            state["centre"],
            state["sigma"],
            state.get("notes", ()),
            state.get("new_observations"),
        )
        return cls(Predictions(state["labels"], curve, law, *rest))

    @property
    def predicted_mean(self) -> pd.Series:
        """The predictions."""
        return self._found.curve.values.set_axis(self.row_labels)

    @property
    def se_mean(self) -> pd.Series:
        """The standard errors of the predictions."""
        return self._found.curve.errors.set_axis(self.row_labels)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> pd.DataFrame:
        """The band for the curve, or for a new observation.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        obs : bool
            Whether to give the band for a new observation.

        Returns
        -------
        DataFrame
            A row for each prediction, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> found = res.get_prediction({"ssb": [20_000]})
        >>> found.conf_int(obs=True).round(-3).to_numpy().tolist()
        [[18000.0, 92000.0]]
        """
        band = self._found.observation_band if checked_flag("obs", obs) else self._found.curve_band
        return pd.DataFrame(band(alpha), self.row_labels)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Predictions and both bands, under the column names that OLS uses.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Columns mean, mean_se, mean_ci_lower, mean_ci_upper, obs_ci_lower and obs_ci_upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> found = res.get_prediction({"ssb": [20_000]})
        >>> found.summary_frame()["mean"].round(-3).tolist()
        [41000.0]
        """
        return self._found.frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """`summary_frame` as a table.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> found = res.get_prediction({"ssb": [20_000]})
        >>> found.summary().title
        'Predictions, with 95% delta bands'
        """
        curve = self._found.curve
        method = curve.method.replace("averaged", "delta")
        notes = list(self._found.notes)
        notes += (
            curve.likelihood_limits[0].notes(alpha)
            if method in ("profile", "calibrated") and curve.likelihood_limits
            else []
        )
        notes += curve.notes if method == "posterior" else []
        title = f"Predictions, with {100 * (1 - alpha):g}% {method} bands"
        return Summary(title, [Table.of(self.summary_frame(alpha))], notes)
