"""The observations that several fits share, so that their likelihoods can be compared."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr.exceptions import DataError
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_model
from smsr.inference.options import FitOptions, clusters
from smsr.inference.specification import Specification
from smsr.numerics.types import Array, Indices, Mask

WAY_OUT = "Missing covariates and lags drop rows: pass common_rows=True to refit on those shared."


class HasRows(Protocol):
    """A model with its data. Rows are in the caller's order."""

    endog: Array

    @property
    def response_years(self) -> Indices: ...

    def only(self, rows: Mask) -> Self: ...


_Model = TypeVar("_Model", bound=HasRows)


def have_same_rows(models: Sequence[HasRows]) -> bool:
    """Whether they are of the same observations, in whatever order."""
    first, *others = (np.sort(each.endog) for each in models)
    return all(len(x) == len(first) and np.allclose(x, first, 1e-12, 0) for x in others)


def _check_same_scale(models: Sequence[HasRows]) -> None:
    """No choice of rows can make these likelihoods comparable."""
    flat_states = {getattr(each, "flat_states", 0) for each in models}
    if len(flat_states) > 1 and 0 in flat_states:
        raise DataError(
            "A fit in continuous time is of the catches too, so its likelihood cannot be compared "
            "with that of another kind of fit. Compare their hindcast() instead."
        )
    if len(flat_states) > 1:
        raise DataError(
            "In continuous time, a fit whose start is free has a likelihood on another scale than "
            "one with b_init. To judge a start, see the first year of the free fit's biomass()."
        )


def check_same_rows(models: Sequence[HasRows], way_out: str | None = None) -> None:
    """Refuse likelihoods that are not of the same observations."""
    _check_same_scale(models)
    if not have_same_rows(models):
        way_out = way_out or (
            "Missing covariates and lags drop rows: fit every model to the rows that all can use, "
            "in the same units. smsr.compare(fits, common_rows=True).results has such fits."
        )
        counts = " and ".join(str(len(each.endog)) for each in models)
        raise DataError(
            f"The fits are of different rows or responses ({counts} observations), so their "
            f"likelihoods cannot be compared. {way_out}"
        )


def shared_rows(models: Sequence[HasRows]) -> list[Mask]:
    """For each model, which of its rows hold an observation that every model has.

    An observation is known by its value, since row labels and years can differ between tables and
    lags. Where a value occurs twice, it is known by its year too.
    """
    has_ties = any(len(np.unique(x.endog)) < len(x.endog) for x in models)
    keys = []
    for model in models:
        rows = pd.DataFrame({"value": model.endog, "year": model.response_years * has_ties})
        rows["repeat"] = rows.groupby(["value", "year"]).cumcount()
        keys.append(pd.MultiIndex.from_frame(rows))
    shared = reduce(pd.Index.intersection, keys)
    return [each.isin(shared) for each in keys]


def are_of_one_series(models: Sequence[HasRows]) -> bool:
    """Whether most rows are shared, so that these are rival models and not different stocks."""
    return max(each.mean() for each in shared_rows(models)) >= 0.5


def on_common_rows(models: Sequence[_Model]) -> list[tuple[_Model, Mask]]:
    """Each model on the observations that all share, and which of its rows those are."""
    _check_same_scale(models)
    masks = shared_rows(models)
    if not masks[0].any():
        raise DataError("The fits share no observation. Check that they are of the same response.")
    narrowed = [x if rows.all() else x.only(rows) for x, rows in zip(models, masks, strict=True)]
    # A model that predicts each year from the one before may have lost more rows.
    check_same_rows(narrowed, "They cannot be fitted to the same rows.")
    return list(zip(narrowed, masks, strict=True))


def options_for_rows(options: FitOptions, spec: Specification, rows: Mask) -> FitOptions:
    """The options of a fit to `spec`, for a fit to some of its rows."""
    if "groups" not in options.cov_kwds or rows.all():
        return options
    groups = clusters(spec, options.cov_kwds["groups"])[rows]
    return replace(options, cov_kwds={**options.cov_kwds, "groups": groups})


def refitted(fit: Fit, narrowed: Specification, rows: Mask) -> Fit:
    return fit_model(narrowed, options_for_rows(fit.options, fit.spec, rows))
