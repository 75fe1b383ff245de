"""The ``timing`` and ``index_sd`` of a production model's indices, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import Column
from smsr.data.frames import by_row, has_column, numbers
from smsr.data.source import Rows
from smsr.exceptions import DataError, suggest, warn
from smsr.limits import is_number
from smsr.numerics.types import Array, Mask

Timing: TypeAlias = float | Mapping[str, float] | None
IndexSd: TypeAlias = float | Column | Mapping[str, float | Column] | None
_GREATEST_LIKELY_SD = 3.0


def by_index(argument: str, given: object, names: Sequence[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise DataError(f"{argument} names {name!r}, which is no index. {suggest(name, names)}")
    return dict(given)


def checked_timing(given: Timing, names: Sequence[str]) -> dict[str, float] | None:
    """By index, leaving out those that are of the start of the year."""
    each = {} if given is None else by_index("timing", given, names)
    for name, share in each.items():
        if not (is_number(share) and 0 <= share <= 1):
            raise ValueError(
                f"timing is the share of the year gone, from 0 to 1, such as 0.5 for the middle. "
                f"For {name!r} it is {share!r}."
            )
    return {name: float(share) for name, share in each.items() if share} or None


def as_columns(
    given: IndexSd, names: Sequence[str], frame: pd.DataFrame
) -> tuple[dict[str, float | str] | None, pd.DataFrame]:
    """By index, a number or the name of a column. An array becomes a column of the frame."""
    found: dict[str, float | str] = {}
    for name, sd in ({} if given is None else by_index("index_sd", given, names)).items():
        if is_number(sd) or isinstance(sd, str):
            found[name] = sd if isinstance(sd, str) else float(sd)
            continue
        column = f"index_sd.{name}"
        if has_column(frame, column):
            raise DataError(
                f"The data have a column {column!r} already. Give its name as index_sd."
            )
        found[name], frame = (
            column,
            frame.assign(**{column: by_row(frame, sd, "index_sd").to_numpy()}),
        )
    return found or None, frame


def known_sd(given: float | str, index: str, is_seen: Mask, rows: Rows) -> Array:
    """In each row, with 0 where the index has no value."""
    what = f"The index_sd of {index!r}"
    sd = (
        numbers(rows.scope.column(given), given)
        if isinstance(given, str)
        else np.full(len(is_seen), given)
    )
    rows.refuse(
        is_seen & np.isnan(sd), f"{what} is missing", "Fill it in, with 0 if it has no known error."
    )
    rows.refuse(
        is_seen & ((sd < 0) | np.isinf(sd)), f"{what} is negative or infinite", "Correct it."
    )
    if (sd[is_seen] > _GREATEST_LIKELY_SD).any():
        warn(
            f"{what} reaches {sd[is_seen].max():g}. It is the sd of the log index, which is about "
            "the CV as a fraction: not a percentage, nor a standard error in the index's units."
        )
    return np.where(is_seen, sd, 0.0)
