"""Derived quantities at several values of one covariate, as rows such as "MSY[sst=1]"."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, State
from smsr.exceptions import listing
from smsr.inference.specification import Specification
from smsr.numerics.parameters import Quantity

_MOST_VALUES = 200


class Along(NamedTuple):
    """The covariate that ``at`` gives several values of."""

    name: str
    values: list

    @classmethod
    def of(cls, at: At) -> Along | None:
        if not isinstance(at, Mapping | pd.Series):
            return None
        given_at: State = dict(at)
        several = {name: x for name, x in given_at.items() if np.ndim(x)}
        if len(several) > 1:
            raise ValueError(
                f"at may have several values of one covariate, not of {listing(several)}."
            )
        for name, given in several.items():
            values = pd.Series(list(given), dtype=object).drop_duplicates().infer_objects().tolist()
            if np.ndim(given) > 1 or not 0 < len(values) <= _MOST_VALUES:
                raise ValueError(f"at[{name!r}] must be a list of 1 to {_MOST_VALUES} values.")
            return cls(name, values)
        return None

    def row(self, quantity: str, value: object) -> str:
        return f"{quantity}[{self.name}={value}]"


def plain_at(at: At) -> At:
    """A copy that can be saved."""
    along = Along.of(at)
    return None if at is None else dict(at) | ({along.name: along.values} if along else {})


def quantities_at(
    spec: Specification, spr0: float | None, at: At, curve: Centre | None
) -> tuple[dict[str, Quantity], list[str]]:
    """The derived rows and notes. Each row is repeated for each of several values."""
    if at is None or (along := Along.of(at)) is None:
        return spec.quantities(spr0, at, curve)
    each = [spec.quantities(spr0, dict(at) | {along.name: x}, curve) for x in along.values]
    rows = {}
    for name in each[0][0]:
        for value, (quantities, _) in zip(along.values, each, strict=True):
            rows[along.row(name, value)] = replace(quantities[name], name=along.row(name, value))
    shared = [note for note in each[0][1] if all(note in notes for _, notes in each)]
    others = "".join(f"{name} = {x}, and " for name, x in at.items() if name != along.name)
    return rows, [*shared, f"Held: {others}any other covariates at their means."]
