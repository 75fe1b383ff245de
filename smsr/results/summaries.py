"""A fit as tables and notes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smsr.exceptions import listing
from smsr.report.tables import FrameSummary, Summary, facts
from smsr.report.text import fixed, number
from smsr.results.base import parameter_frame, parameter_table
from smsr.results.refitting import Refitting


class Summaries(Refitting):
    """The summary tables of a fit."""

    @property
    def boundary_note(self) -> str:
        """What the boundary means, in plain words. Empty for an interior fit."""
        if not self.at_bound:
            return ""
        fit, limits = self._fit, self._settled[1]
        running = (limits != self._settled[0]) | np.isinf(limits)
        places = [
            f"{name} runs to {number(x).replace('inf', 'infinity')}"
            if runs
            else f"{name} is at its bound, {number(x)}"
            if held
            else f"{name} is not settled"
            for name, x, runs, held, shown in zip(
                self._names,
                limits,
                running,
                fit.solution.at_edge[0] & (fit.solution.ends[0] != 2),
                self._settled[3],
                strict=True,
            )
            if shown
        ]
        parts = [f"Boundary fit: {'; '.join(places)}.", self.model._boundary_meaning(fit)]
        parts.append(
            f"No standard error is given for {listing(self.at_bound, 30)}; "
            "conf_int(method='profile') shows what the data allow."
        )
        logged = [parameter.logged for parameter in fit.problem.parameters]
        if (np.abs(fit.solution.working[0][logged]) > 700).any():
            parts.append(
                "One of them is too large or small to store; centring the covariates or "
                "rescaling the stock avoids that."
            )
        if (running & np.isfinite(self._settled[0])).any():
            parts.append("params holds extreme stand-ins that reproduce the limit.")
        return " ".join(filter(None, parts))

    def _notes(self) -> list[str]:
        notes = [*self.model._description(), self.boundary_note]
        for name, prior in self._options["priors"].items():
            arguments = [
                *map(number, prior.args),
                *(f"{key}={number(x)}" for key, x in prior.kwds.items()),
            ]
            notes.append(f"Prior: {name} ~ {prior.dist.name}({', '.join(arguments)}).")
        if self._options["priors"]:
            notes.append(
                f"The fit is penalised, with maximum {fixed(self.llf_penalized)}. The "
                "log-likelihood leaves the priors out and is not at its maximum, so there is no "
                "AIC or BIC. Standard errors include the priors."
            )
        notes += [
            f"Bounds: {number(a)} <= {name} <= {number(b)}."
            for name, (a, b) in self._options["bounds"].items()
        ]
        if not self.converged:
            notes.append("The search did not confirm a maximum, so the estimates may be imprecise.")
        if not self.cov_valid:
            notes.append(
                "The likelihood is not curved like a maximum in every direction. Prefer profile "
                "intervals."
            )
        return list(filter(None, notes))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, statistic, pvalue, ci_lower, ci_upper, fixed, at_bound."""
        return parameter_frame(self, self._series(self._settled[1]), self.fixed_params, alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The fit as a table, with its equation and any note on a boundary."""
        model, letter = self.model, "t" if self.use_t else "z"
        left = {
            "Dep. Variable": yname or model.endog_names,
            "Errors": model._law_name(),
            "Correlation": model._correlation_name(),
            "No. Observations": self.nobs,
            "Rows Dropped": model.n_dropped,
            "Covariance Type": self.cov_type,
        }
        right = {
            "Log-Likelihood": self.llf,
            "AIC": self.aic,
            "AICc": self.aicc,
            "BIC": self.bic,
            "R-squared": self.rsquared,
        }
        head = facts(
            left, {**{name: fixed(x) for name, x in right.items()}, "Parameters": self.k_params}
        )
        body = parameter_table(self._renamed(xname, alpha), letter, alpha)
        return Summary(title or model._title(), [head, body], self._notes())

    def _renamed(self, xname: Sequence[str] | None, alpha: float) -> pd.DataFrame:
        if xname is not None and len(xname) != len(self._names):
            raise ValueError(
                f"xname must have one name for each of the {len(self._names)} parameters."
            )
        return self.summary_frame(alpha).set_axis(list(self._names if xname is None else xname))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Summary:
        """`summary` in the manner of statsmodels' summary2, whose ``tables`` are DataFrames."""
        plain = self.summary(yname, xname, title, alpha)
        head, body = plain.tables
        frame = self._renamed(xname, alpha)
        if float_format is not None:
            plain.tables[1] = parameter_table(frame, body.rows[0][3], alpha, float_format.__mod__)
        numbers = frame.iloc[:, :6].set_axis(["Coef.", "Std.Err.", *body.rows[0][3:]], axis=1)
        return FrameSummary(plain, [head.as_frame(), numbers])
