"""Rows of many stocks to predict, and the curves at them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import Exog
from smsr.data.frames import as_frame, column, has_column
from smsr.data.scope import Scope
from smsr.exceptions import DataError, check_choice, listing, suggest
from smsr.families.mixed.panel import Panel
from smsr.families.mixed.rows import laid_out, years_within
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.limits import check_draws, is_number
from smsr.numerics.types import Array, Indices

_NAMELESS = -1


class NewRows(NamedTuple):
    """Rows to predict for the stocks of a panel, and perhaps for one that was not fitted."""

    panel: Panel
    labels: pd.Index
    codes: Indices
    """Each row's stock. A new one comes after the last, and a row with no name has -1."""
    spawners: Array
    design: Array
    new_b: float | None = None

    @classmethod
    def of(
        cls,
        pooled: RecruitmentSpec,
        panel: Panel,
        fitted_codes: Indices,
        exog: Exog,
        b: float | None,
    ) -> NewRows:
        if b is not None and not (is_number(b) and 0 <= b < np.inf):
            raise ValueError(f"b is that of a new stock, a number that is not negative; got {b!r}.")
        if exog is None and b is None:
            labels, codes = pooled.labels, fitted_codes
            spawners, covariates = pooled.pairs.stock, pooled.pairs.covariates
        else:
            frame, groups = as_frame(exog), panel.layout.groups
            if b is None or has_column(frame, groups.name):
                names = column(frame, groups.name).to_numpy(object)
            else:
                names = np.full(len(frame), object())
            labels, codes = frame.index, _codes(names, groups, has_new_b=b is not None)
            spawners, covariates = _right_side(pooled, frame, names)
        return cls(panel, labels, codes, spawners, np.vstack([np.ones(len(codes)), covariates]), b)

    def for_each_row(self, spreads: Array) -> Array:
        """From each stock's `scatter`, (..., stocks). A new stock has their root mean square."""
        of_new_stock = np.sqrt(np.mean(spreads**2, -1, keepdims=True))
        return np.concatenate([spreads, of_new_stock], -1)[..., self.codes]

    @np.errstate(all="ignore")
    def curves(self, coefficients: Array, b: Array, spreads: Array, which: str) -> Array:
        """The predictions, (..., rows).

        `b` and `spreads` are (..., stocks). `coefficients` are (coefficients, ..., stocks), with
        one more stock at the end if some rows are of a new one.
        """
        check_choice("which", which, ("curve", "mean", "per_spawner"))
        check_draws(len(self.codes), coefficients[..., 0].size, copies=6)
        b = np.concatenate([b, np.full_like(b[..., :1], self.new_b or 0.0)], -1)[..., self.codes]
        # With log S taken as 0, the log of the curve is that of the recruits per spawner.
        log_rate = self.panel.curve.log_shape(self.spawners, np.zeros(1), b)
        for coefficient, values in zip(coefficients, self.design, strict=True):
            log_rate = log_rate + coefficient[..., self.codes] * values
        if which == "mean":
            log_rate = log_rate + self.for_each_row(spreads) ** 2 / 2
        predicted = np.exp(log_rate) * (1.0 if which == "per_spawner" else self.spawners)
        return np.where(self.codes == _NAMELESS, np.nan, predicted)


def _codes(names: Array, groups: pd.Index, has_new_b: bool) -> Indices:
    codes = groups.get_indexer(names)
    is_new = (codes < 0) & ~pd.isna(names)
    if is_new.any() and not has_new_b:
        raise DataError(
            f"{listing(pd.unique(names[is_new]))} was not fitted. "
            f"{suggest(names[is_new][0], groups)} For a new stock, pass its b: only a can be "
            "borrowed from the others."
        )
    if has_new_b and not is_new.any():
        raise ValueError("b is for a stock that was not fitted, and these all were.")
    return np.where(is_new, len(groups), codes)


def _right_side(pooled: RecruitmentSpec, frame: pd.DataFrame, names: Array) -> tuple[Array, Array]:
    """The spawners and the covariate columns. The stocks are laid apart, so no lag joins two."""
    source, series = pooled.source, pd.factorize(names)[0]
    years = source.scope_for(frame).years if source.time else years_within(series)
    scope = Scope(frame, None if years is None else laid_out(years, series), source.names)
    values = np.c_[pooled.predictors.stock(scope), pooled.predictors.covariates(scope).T]
    _, spawners, covariates = pooled.inputs.rows(values)
    return spawners, covariates
