"""Predictions with their bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr.inference.prediction import observation_band
from smsr.noise.laws import law_named
from smsr.numerics.jet import Array
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed, critical_value
from smsr.results.derived import DerivedResults


@dataclass(eq=False, repr=False)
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

    row_labels: pd.Index
    _curve: DerivedResults
    _law: tuple[str, float]
    _sigma: Array
    _centre: Array
    """The curve about which observations scatter, which differs from their mean."""

    @property
    def predicted_mean(self) -> pd.Series:
        """The predictions."""
        return self._curve.params.set_axis(self.row_labels)

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        return self._curve.bse.set_axis(self.row_labels)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> pd.DataFrame:
        """The band for the curve, or with `obs` for a new observation."""
        mean, error = self._curve.params.to_numpy(), self._curve.bse.to_numpy()
        if not obs:
            ends = self._curve.conf_int(alpha).to_numpy()
            return pd.DataFrame(np.where(mean[:, None] == 0, 0.0, ends), self.row_labels)
        with np.errstate(all="ignore"):
            error = np.where(mean == 0, 0.0, error * self._centre / mean)
        ends = observation_band(
            law_named(*self._law),
            self._centre,
            error,
            self._sigma,
            alpha,
            critical_value(alpha, self._curve._df),
        )
        band = np.transpose(ends)
        if self._law[0] == "normal":
            # The curve's band is skewed, and must not stick out of this symmetric one.
            band[:, 1] = np.maximum(band[:, 1], self.conf_int(alpha)[1])
        return pd.DataFrame(band, self.row_labels)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Predictions and both bands, under the column names that OLS uses."""
        values = np.c_[
            self._curve.params, self._curve.bse, self.conf_int(alpha), self.conf_int(alpha, True)
        ]
        return pd.DataFrame(
            values,
            self.row_labels,
            ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"],
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """`summary_frame` as a table."""
        return Summary(
            f"Predictions, with {100 * (1 - alpha):g}% {self._curve.method} bands",
            [Table.of(self.summary_frame(alpha))],
        )
