"""The results of a fit: its predictions, and its saved state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, warn
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.results.diagnostics import Diagnostics
from smsr.results.prediction import PredictionResults
from smsr.solve import Solution

_STORED = (
    "working",
    "llf",
    "penalty",
    "converged",
    "ends",
    "at_edge",
    "beyond",
    "spread",
    "probes",
    "definite",
)


class ModelResults(Diagnostics, kind="fit"):
    """What every fit returns, whatever the model.

    Attributes
    ----------
    model
    nobs, k_params, df_resid, df_model : int
        Observations; estimated parameters, sigma included; their difference; and parameters of the
        mean less one.
    converged : bool
    cov_type : str

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ segreg(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> round(res.llf, 3), res.at_bound
    (-736.711, [])
    """

    def _state(self) -> dict[str, Any]:
        solutions = [
            {name: getattr(x, name) for name in _STORED}
            for x in (self._fit.solution, *self._fit.rivals)
        ]
        return {
            "model": self.model,
            "options": self._options,
            "params": self.params,
            "scales": self._fit.problem.scales,
            "solutions": solutions,
        }

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> ModelResults:
        solution, *rivals = (Solution(**each) for each in state["solutions"])
        model, sound = state["model"]._that_gives(state["scales"], solution)
        options = state["options"]
        if not sound:
            warn(
                f"The saved estimates of {model.formula!r} were wrong: the release that made them "
                "misread a constant in your own curve. It has been fitted again. Redo whatever "
                "came from the old estimates."
            )
            return model._fit_with(options, None, False)
        return model._results(
            Fit(model._problem, model._years, model._request(options), solution, rivals), options
        )

    def predict(self, exog: Any = None, which: str = "curve", transform: bool = True) -> pd.Series:
        """The fitted curve at new data, or at the fitted rows.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. Rows with a missing value give NaN. An
            array holds the stock and then the covariate columns.
        which : {"curve", "mean", "per_spawner"}
            The curve (the median, under lognormal errors), the expected response, or the curve
            over the stock.
        transform : bool
            Whether a table goes through the formula. If not, it is read as an array.
        """
        target = self.model._prediction(
            exog if transform or exog is None else np.asarray(exog), which
        )
        with np.errstate(all="ignore"):
            return pd.Series(target.function(self._fit.solution.working)[0], target.labels)

    def _measured_prediction(self, exog: Any, which: str) -> tuple[Measure, PredictionResults]:
        target = self.model._prediction(exog, which)
        measure, found = self._measured(range(len(target.labels)), Measure(target.function))
        with np.errstate(all="ignore"):
            centre, sigma = target.scatter(self._fit.solution.working)
        return measure, PredictionResults(target.labels, found, self.model._law, sigma, centre)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "curve",
        method: str = "delta",
        *,
        correction: str | None = None,
    ) -> PredictionResults:
        """Predictions with standard errors and bands.

        Parameters
        ----------
        exog, which
            As for `predict`.
        method : {"delta", "profile"}
            How the band for the curve is made. A profile band refits the model for each row.
        correction : {None, "f"}
            A small-sample cut-off for profile bands.
        """
        check_choice("method", method, ("delta", "profile"))
        if correction is not None and (method, correction) != ("profile", "f"):
            raise ValueError("Predictions take correction='f', with method='profile'.")
        found = self._measured_prediction(exog, which)[1]
        if method == "delta":
            return found
        rows = self.model._prediction(exog, which).rows()
        profiles = {
            k: self._profile_results("prediction", {"row": row}, correction, 0, None)
            for k, row in enumerate(rows)
        }
        return replace(found, _curve=replace(found._curve, method="profile", _profiles=profiles))
