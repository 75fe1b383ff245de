"""A fitted model's formula and options, read again on other data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import Column, State, TableLike
from smsr.data.formula import parse
from smsr.data.frames import as_frame, by_row, column, has_column, numbers
from smsr.data.years import as_years
from smsr.exceptions import DataError, listing
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.families.production.reader import read_population_again
from smsr.families.production.specification import PopulationSpec
from smsr.families.production.state_space.specification import StateSpaceSpec
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.families.recruitment.reader import read_recruitment_again
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.specification import Specification

Weights: TypeAlias = Column | Mapping[str, Column] | None

_READERS: dict[str, Callable[..., Specification]] = {
    PopulationSpec.family: read_population_again,
    StateSpaceSpec.family: read_population_again,
    ContinuousSpec.family: read_population_again,
    RecruitmentSpec.family: read_recruitment_again,
    DriftSpec.family: read_recruitment_again,
}


def on_other_data(
    spec: Specification, data: TableLike, weights: Weights, keeps_knots: bool
) -> Specification:
    """`keeps_knots` is for the same parameters, which need the same splines, centres and levels."""
    _check_weights_are_given(spec, weights)
    return _read(spec, as_frame(data), spec.source.time, weights, keeps_knots)


def with_more_rows(
    spec: Specification, data: TableLike, weights: Weights, keeps_knots: bool
) -> Specification:
    _check_weights_are_given(spec, weights)
    new, source = as_frame(data), spec.source
    if lacking := [x for x in (*source.columns, source.time) if x and not has_column(new, x)]:
        raise DataError(
            f"The new rows lack {listing(map(repr, lacking))}. Add them, with NaN if unknown."
        )
    old = source.scope().frame.set_axis(_labels_of_source(spec))
    added = pd.DataFrame({name: column(new, name) for name in source.columns}, new.index)
    whole = pd.concat([old, added])
    for name in old.select_dtypes("category"):
        levels = pd.Index([*old[name].cat.categories, *added[name].dropna()]).unique()
        whole[name] = pd.Categorical(whole[name], levels, old[name].cat.ordered)
    whole = whole if whole.index.is_unique else whole.reset_index(drop=True)

    years = np.append(source.years, _years_of_new_rows(spec, new))
    is_counted = source.time is None and np.array_equal(years, np.arange(len(years)))
    time = None if is_counted else pd.Series(years, whole.index, name=spec.time_name)
    each = {}
    for name, before in spec.given_weights().items():
        own = weights.get(name) if isinstance(weights, Mapping) else weights
        if name in spec.weighted_only_by_name and not isinstance(weights, Mapping):
            own = None
        after = (
            np.ones(len(new)) if own is None else numbers(by_row(new, own, "weights"), "weights")
        )
        each[name] = np.append(before, after)
    if isinstance(weights, Mapping) and (unknown := set(weights) - set(each)):
        raise DataError(f"weights names {listing(unknown)}, but the responses are {listing(each)}.")
    return _read(spec, whole, time, each if len(each) > 1 else each.popitem()[1], keeps_knots)


def _check_weights_are_given(spec: Specification, weights: Weights) -> None:
    if weights is None and any(((x != 0) & (x != 1)).any() for x in spec.given_weights().values()):
        raise ValueError("The model has weights. Pass those of the new rows, as weights=.")


def _years_of_new_rows(spec: Specification, new: pd.DataFrame) -> np.ndarray:
    source = spec.source
    if source.time is None:
        return source.years.max() + 1 + np.arange(len(new))
    years = as_years(column(new, source.time), source.time)
    has_one_row_a_year = len(np.unique(source.years)) == len(source.years)
    if has_one_row_a_year and len(repeated := np.intersect1d(years, source.years)):
        raise DataError(
            f"The model's data already have the years {listing(repeated.astype(int))}. append "
            "takes only new years. To revise old ones, pass the whole table to apply."
        )
    return years


def _labels_of_source(spec: Specification) -> pd.Index:
    """Only the fitted rows' labels are kept. The others follow if they are years, or count up."""
    fitted, years = spec.labels.get_level_values(-1), spec.source.years
    count = np.arange(len(years))
    if fitted.dtype.kind in "iu":
        for every in (count + fitted[0] - spec.positions[0], np.nan_to_num(years).astype(int)):
            if np.array_equal(every[spec.positions], fitted):
                return pd.Index(every, name=fitted.name)
    labels = count.astype(object)
    labels[spec.positions] = fitted
    return pd.Index(labels, name=fitted.name)


def _read(
    spec: Specification,
    frame: pd.DataFrame,
    time: Column | None,
    weights: Weights,
    keeps_knots: bool,
) -> Specification:
    options: State = vars(spec.settings) | {"time": time, "weights": weights}
    formula = parse(spec.formula, [options.pop("term")])
    return _READERS[spec.family](spec, formula, frame, keeps_knots, options)
