"""Quantities computed from a fit's parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import listing
from smsr.inference.delta import Estimate, Measure, link_interval
from smsr.inference.resampling import draw_covariance, draw_errors, draw_interval
from smsr.numerics.jet import Array
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed, check_alpha, critical_value, estimate_frame, interval_heads


@dataclass(eq=False, repr=False)
class DerivedResults(Displayed, kind="derived"):
    r"""Functions of the parameters, such as K and MSY, with their uncertainty.

    The delta method gives :math:`\operatorname{cov}(g) = G \Sigma G^\top`, with :math:`G` the
    Jacobian. Its intervals are made on the log or logit scale, so they stay inside a quantity's
    range.

    Attributes
    ----------
    params, bse : Series
        Estimates and standard errors. A quantity that does not exist is NaN or inf, and one that
        the data do not settle has a NaN standard error.
    method : str
        How `conf_int` works: "delta", "profile", "percentile" or "bca".
    notes : list of str
        The covariate values used, and the reason for each NaN or inf.
    draws : DataFrame or None
        The replicates, for results that come from a bootstrap.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> list(res.derived(spr0=3.4).params.index)
    ['slope', 'Rmax', 'Smax', 'h', 'K', 'R0', 'MSY', 'Smsy', 'Umsy', 'Sgen']
    """

    params: pd.Series
    bse: pd.Series
    _covariance: Array | None
    _ranges: Array
    method: str
    notes: list[str]
    _df: float | None = None
    draws: pd.DataFrame | None = None
    _acceleration: Array | None = None
    _profiles: dict[Any, Any] | None = None
    _loadings: Array | None = None
    """A square root of the covariance, which itself would grow with the square of the rows."""

    @classmethod
    def _by_delta(
        cls,
        names: Sequence[str],
        measure: Measure,
        found: Estimate,
        reasons: Mapping[str, str],
        notes: list[str],
        df: float | None,
    ) -> DerivedResults:
        index = pd.Index(names)
        values, errors = pd.Series(found.values[0], index), pd.Series(found.errors[0], index)
        unsettled = values.index[np.isfinite(values) & errors.isna()]
        notes = notes + _reasons(values, reasons)
        if len(unsettled):
            notes.append(
                f"No standard error for {listing(unsettled, 30)}: at the end of its range, or not "
                "settled by the data. A profile shows which values the data allow."
            )
        ranges = _ranges(measure, len(names))
        return cls(values, errors, None, ranges, "delta", notes, df, _loadings=found.loadings[0])

    @classmethod
    def _from_draws(
        cls, base: DerivedResults, draws: Array, notes: list[str], acceleration: Array | None = None
    ) -> DerivedResults:
        index = base.params.index
        frame = pd.DataFrame(draws, columns=index)
        for what, counts in (
            ("Infinite", np.isinf(frame).sum()),
            ("Undefined, and left out,", frame.isna().sum()),
        ):
            if counts.any():
                notes = [
                    *notes,
                    f"{what} in some replicates: "
                    f"{listing((f'{x} in {n}' for x, n in counts[counts > 0].items()), 30)}.",
                ]
        errors = pd.Series(draw_errors(draws), index)
        method = "percentile" if acceleration is None else "bca"
        kept = [note for note in base.notes if not note.startswith("No standard error")]
        return cls(
            base.params,
            errors,
            None,
            base._ranges,
            method,
            kept + notes,
            None,
            frame,
            acceleration,
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance between the quantities."""
        covariance = self._covariance
        if self._loadings is not None:
            with np.errstate(all="ignore"):
                covariance = self._loadings @ self._loadings.T
        elif self.draws is not None:
            covariance = draw_covariance(self.draws.to_numpy())
        return pd.DataFrame(covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) confidence limits."""
        check_alpha(alpha)
        values = self.params.to_numpy()
        if self._profiles is not None:
            ends = np.array([each.conf_int(alpha) for each in self._profiles.values()])
        elif self.draws is not None:
            ends = draw_interval(self.draws.to_numpy(), alpha, values, self._acceleration)
        else:
            ends = np.transpose(
                link_interval(
                    values,
                    self.bse.to_numpy(),
                    self._ranges[0],
                    self._ranges[1],
                    critical_value(alpha, self._df),
                )
            )
        return pd.DataFrame(ends, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, ci_lower and ci_upper."""
        return estimate_frame(self.params, self.bse, self.conf_int(alpha))

    def _headed_frame(self, alpha: float) -> pd.DataFrame:
        """`summary_frame` under the headings of a printed table."""
        heads = ["estimate", "std err", *interval_heads(alpha)]
        return self.summary_frame(alpha).rename_axis(None).set_axis(heads, axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table with its notes."""
        frame = self._headed_frame(alpha)
        name = {"delta": "delta-method", "bca": "BCa"}.get(self.method, self.method)
        return Summary(f"Derived quantities, with {name} intervals", [Table.of(frame)], self.notes)


def _ranges(measure: Measure, count: int) -> Array:
    return np.array(
        [np.broadcast_to(measure.lower, count), np.broadcast_to(measure.upper, count)], float
    )


def _reasons(values: pd.Series, reasons: Mapping[str, str]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, value in values[~np.isfinite(values)].items():
        reason = (
            "the fitted model sets no finite limit to it"
            if np.isinf(value)
            else reasons.get(name) or "it is not defined at the fitted parameters"
        )
        by_reason.setdefault(
            f"{'Infinite' if np.isinf(value) else 'Does not exist'} ({{}}): {reason}.", []
        ).append(name)
    return [text.replace("{}", listing(names, 30)) for text, names in by_reason.items()]
