"""Predictions and forecasts, with bands for the curve and for a new observation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smsr._typing import Correction, Exog, State
from smsr.exceptions import check_choice
from smsr.families.recruitment import RecruitmentSpec
from smsr.inference.delta import Measure, critical_value
from smsr.inference.derived import Estimates, by_delta, by_profile
from smsr.inference.fit import Fit
from smsr.inference.profiles.intervals import Target
from smsr.noise.laws import law_named
from smsr.numerics.parameters import columns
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

    def curve_band(self, alpha: float) -> Array:
        empty = self.curve.values.to_numpy()[:, None] == 0
        return np.where(empty, 0.0, self.curve.limits(alpha))

    @np.errstate(all="ignore")
    def observation_band(self, alpha: float) -> Array:
        """The law's spread and the curve's error, added in quadrature on the law's scale."""
        law, critical = law_named(*self.law), critical_value(alpha, self.curve.df)
        mean, error = self.curve.values.to_numpy(), self.curve.errors.to_numpy()
        shift = critical * np.where(mean == 0, 0.0, error / mean * (law.logged or self.centre))
        median, side = law.quantile(0.5, self.sigma), np.array([[-1.0], [1.0]])
        reach = law.quantile(0.5 + side * (1 - alpha) / 2, self.sigma) - median
        reach = np.hypot(reach * critical / critical_value(alpha), shift)
        lower, upper = law.response(self.centre, median + side * reach)
        if not law.logged:
            # The curve's band is skewed, and must not stick out of this symmetric one.
            upper = np.maximum(upper, self.curve_band(alpha)[:, 1])
        return np.c_[np.maximum(lower, 0.0), upper]

    def frame(self, alpha: float) -> pd.DataFrame:
        bands = self.curve_band(alpha), self.observation_band(alpha)
        table = np.column_stack([self.curve.values, self.curve.errors, *bands])
        return pd.DataFrame(table, self.labels, _COLUMNS)


def predictions(
    fit: Fit, exog: Exog, which: str = "curve", method: str = "delta", correction: Correction = None
) -> Predictions:
    check_choice("method", method, ("delta", "profile"))
    if correction is not None and (method, correction) != ("profile", "f"):
        raise ValueError("Predictions take correction='f', with method='profile'.")
    rows = fit.spec.prediction(exog, which)
    curve = by_delta(fit, range(len(rows.labels)), Measure(rows.function))
    if method == "profile":
        curve = by_profile(
            fit, curve, [Target("prediction", row=x) for x in rows.rows()], correction
        )
    with np.errstate(all="ignore"):
        return Predictions(rows.labels, curve, fit.spec.law, *rows.scatter(fit.solution.working))


@np.errstate(all="ignore")
def forecast(fit: Fit[RecruitmentSpec], exog: Exog, which: str) -> Predictions:
    """Recruitment after the last fitted year, given the last residual."""
    check_choice("which", which, ("curve", "mean"))
    spec, noise = fit.spec, fit.problem.noise
    years, stock, covariates = spec.inputs.future(exog)

    def centre_and_sd(working: Array) -> tuple[Array, Array]:
        parts = columns(working)
        error, sd = noise.forecast(parts, fit.problem.errors(parts), fit.years, years)
        curve = np.exp(spec.mean.log_curve(parts, stock, covariates))
        return np.maximum(noise.law.response(curve, error), 0.0), sd

    def expected(working: Array) -> Array:
        centre, sd = centre_and_sd(working)
        return centre * noise.law.mean_factor(sd) if which == "mean" else centre

    curve = by_delta(fit, [str(year) for year in years], Measure(expected))
    centre, sd = centre_and_sd(fit.solution.working)
    return Predictions(spec.year_index(years), curve, spec.law, centre[0], sd[0])


def without_scatter(first: Predictions, curve: Estimates) -> Predictions:
    """For an average over models, which has no one error law."""
    return replace(first, curve=curve, sigma=first.sigma * np.nan)


class PredictionResults(Displayed, kind="prediction"):
    """The fitted curve at given points, with bands for the curve and for a new observation.

    Bands are made on the log scale, so they stay positive. The band for an observation adds the
    error law's spread to the curve's standard error.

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
        scatter = {"centre": found.centre, "sigma": found.sigma}
        return {"labels": found.labels, "curve": found.curve.state(), **law, **scatter}

    @classmethod
    def _restored(cls, state: State) -> PredictionResults:
        curve, law = Estimates.restored(state["curve"]), (state["errors"], state["df"])
        return cls(Predictions(state["labels"], curve, law, state["centre"], state["sigma"]))

    @property
    def predicted_mean(self) -> pd.Series:
        """The predictions."""
        return self._found.curve.values.set_axis(self.row_labels)

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        return self._found.curve.errors.set_axis(self.row_labels)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> pd.DataFrame:
        """The band for the curve, or with `obs` for a new observation."""
        band = self._found.observation_band if obs else self._found.curve_band
        return pd.DataFrame(band(alpha), self.row_labels)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Predictions and both bands, under the column names that OLS uses."""
        return self._found.frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """`summary_frame` as a table."""
        title = f"Predictions, with {100 * (1 - alpha):g}% {self._found.curve.method} bands"
        return Summary(title, [Table.of(self.summary_frame(alpha))])
