"""The ``covar()`` terms of a formula, as columns that act on any family's parameters.

A family names its `targets`: the parameters that a covariate may act on. The first is the default.
How a column then acts is in links.py.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from smsr import limits
from smsr._typing import At, Column, TableLike
from smsr.data.design import Design
from smsr.data.expressions import Expression
from smsr.data.formula import Formula, plain_name, quoted
from smsr.data.frames import as_frame, by_row, column, has_column
from smsr.data.links import OFFSET
from smsr.data.scope import Scope
from smsr.data.source import Rows, check_options
from smsr.exceptions import DataError, FormulaError, listing, suggest
from smsr.numerics.types import Array, Mask

Way = tuple[str, str]
"""How a covariate acts: the parameter that it is on, and its link."""


@dataclass(frozen=True)
class Covariates:
    """The covariates in every row of a table."""

    designs: list[Design]
    """One for each way of acting."""
    effects: list[dict[str, str]]
    """For each column: its name, term, on and link."""
    values: Array
    """(columns, rows)."""

    @classmethod
    def of(cls, codes: Mapping[Way, str], scope: Scope, fitted: Mask) -> Covariates:
        """Evaluate the code of each way. Knots, centres and levels come from the `fitted` rows."""
        designs = [Design(code, scope, fitted) for code in codes.values()]
        effects = [
            {"name": name, "term": term, "on": on, "link": link}
            for (on, link), design in zip(codes, designs, strict=True)
            for name, term in zip(design.names, design.terms, strict=True)
        ]
        values = np.concatenate([np.empty((0, len(fitted))), *(x.values for x in designs)])
        return cls(designs, effects, values)

    def named_apart(self, default: str, reserved: Collection[str]) -> list[dict[str, str]]:
        """The effects, with names that differ from each other and from the `reserved` ones.

        An effect on any parameter but the `default` is named after it, as in "b.temp".
        """
        taken, named = set(reserved), []
        for effect in self.effects:
            prefix = "" if effect["on"] == default else f"{effect['on']}."
            while prefix + effect["name"] in taken:
                prefix = "covar." + prefix
            taken.add(prefix + effect["name"])
            named.append(effect | {x: prefix + effect[x] for x in ("name", "term")})
        return named


def read_covariates(
    formula: Formula, rows: Rows, usable: Mask, targets: Sequence[str]
) -> tuple[Covariates, Mask]:
    """The covariates, and those of the `usable` rows that have them all."""
    codes = codes_by_way(formula, rows.scope, targets)
    covariates = Covariates.of(codes, rows.scope, usable)
    complete = usable & _have_values(covariates, rows)
    if (complete != usable).any() and complete.any():
        # Knots and levels come from exactly the fitted rows, as they will after loading.
        covariates = Covariates.of(codes, rows.scope, complete)
    limits.check_covariates(len(covariates.effects))
    _check_finite(covariates, rows, complete)
    return covariates, complete


def learned_covariates(
    designs: list[Design], effects: list[dict[str, str]], rows: Rows, usable: Mask
) -> tuple[Covariates, Mask]:
    """`read_covariates`, with the knots, centres and levels that other data have given."""
    values = [design.numbers(rows.scope, usable) for design in designs]
    covariates = Covariates(designs, effects, np.concatenate([np.empty((0, len(usable))), *values]))
    complete = usable & _have_values(covariates, rows, usable)
    _check_finite(covariates, rows, complete)
    return covariates, complete


def _check_finite(covariates: Covariates, rows: Rows, used: Mask) -> None:
    for effect, values in zip(covariates.effects, covariates.values, strict=True):
        rows.check_values(effect["name"], values, used)


def codes_by_way(formula: Formula, scope: Scope, targets: Sequence[str]) -> dict[Way, str]:
    """One expression for each way of acting, so that patsy codes categories without overlap."""
    grouped: dict[Way, list[str]] = {}
    for call in formula.covariates:
        check_options("covar", call.options, ("on", "link"))
        options = {name: scope.option(code) for name, code in call.options.items()}
        on, link = options.get("on", targets[0]), options.get("link", "log")
        if str(on) not in targets:
            raise FormulaError(f"covar() takes on={' or '.join(map(repr, targets))}, not {on!r}.")
        if str(link) not in ("log", "linear"):
            raise FormulaError(f"covar() takes link='log' or 'linear', not {link!r}.")
        grouped.setdefault((on, link), []).append(call.arguments[0])
    codes = {way: " + ".join(each) for way, each in grouped.items()}
    if formula.offsets:
        # It comes last, so that each earlier column has the number of its coefficient.
        codes[targets[0], OFFSET] = _as_one_column(formula.offsets, scope)
    return codes


def _as_one_column(offsets: Sequence[str], scope: Scope) -> str:
    for code in offsets:
        if Expression(code, scope).series(scope).dtype.kind not in "fiu":
            raise DataError(f"The offset {code!r} must be numbers, on the log scale.")
    is_plain = len(offsets) == 1 and plain_name(offsets[0])
    return offsets[0] if is_plain else f"I({' + '.join(offsets)})"


def with_offset(
    formula: Formula, data: TableLike, offset: Column | None
) -> tuple[Formula, TableLike]:
    """Write the argument ``offset=`` into the formula. An array becomes the column "offset"."""
    if offset is None:
        return formula, data
    frame = as_frame(data)
    values = by_row(frame, offset, "offset")
    if not isinstance(offset, str):
        if has_column(frame, "offset") and not np.array_equal(
            column(frame, "offset"), values, True
        ):
            raise DataError("The data have another column called 'offset'. Rename it.")
        frame, offset = frame.assign(offset=values.to_numpy()), "offset"
    if offset in map(plain_name, formula.offsets):
        return formula, frame
    text = f"{formula.text} + offset({quoted(offset)})"
    return formula._replace(text=text, offsets=(*formula.offsets, quoted(offset))), frame


def _have_values(covariates: Covariates, rows: Rows, wanted: Mask | bool = True) -> Mask:
    """The rows with every column. A gap is an error unless missing rows may be dropped."""
    complete, columns = np.ones(len(rows.years), bool), iter(covariates.values)
    for design in covariates.designs:
        own = np.where(wanted, [next(columns) for _ in design.names], 0.0)
        if np.isnan(own).any():
            # The error should name the data's own column, not an expression made from it.
            for name in design.columns:
                rows.present(name, np.where(rows.scope.column(name).isna(), np.nan, 0.0))
        # A lag cannot help missing its first years.
        is_lagged = len(design.lags) > 1
        for name, values in zip(design.names, own, strict=True):
            complete &= ~np.isnan(values) if is_lagged else rows.present(name, values)
    return complete


def check_separable(names: list[str], columns: Array, curve_columns: dict[str, Array]) -> None:
    """Refuse covariates that are constant, or collinear with each other or the curve's terms."""
    basis = [np.ones(columns.shape[1]), *curve_columns.values()]
    labels = ["a constant", *curve_columns]
    for name, values in zip(names, columns, strict=True):
        centred = values - values.mean()
        if not np.abs(centred).max() > 1e-12 * np.abs(values).max():
            raise DataError(
                f"The covariate {name!r} is constant in the rows used, so its effect cannot be "
                "told from the curve's. Remove it."
            )
        design = np.array([basis[0], *(x - x.mean() for x in basis[1:])]).T
        design = design / np.linalg.norm(design, axis=0)
        target = centred / np.linalg.norm(centred)
        coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
        if np.linalg.norm(target - design @ coefficients) < 1e-7:
            others = [label for label, x in zip(labels, coefficients, strict=True) if abs(x) > 1e-6]
            raise DataError(
                f"The covariate {name!r} is collinear with {listing(map(repr, others))}, so their "
                "effects cannot be separated. Remove one of them."
            )
        basis.append(values)
        labels.append(name)


def checked_at(at: At, known: Sequence[str], takes_several: str) -> dict[str, Any]:
    """The one value of each covariate in ``at``. `takes_several` says which calls take more."""
    if at is None:
        return {}
    if not isinstance(at, Mapping | pd.Series):
        raise TypeError("at must be a dict of covariate values, such as {'nao': 0}.")
    for name, value in at.items():
        if name not in known:
            way_on = suggest(name, known) if known else "The model has none."
        elif not is_scalar(value):
            way_on = takes_several
        elif pd.isna(value):
            way_on = ""
        else:
            continue
        problem = f"at needs one value for a covariate, but has {name!r}: {value!r}."
        raise ValueError(f"{problem} {way_on}".strip())
    return dict(at)
