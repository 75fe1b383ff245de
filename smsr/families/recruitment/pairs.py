"""Pairs of stock and recruits, with their covariates, from a formula and a table."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr.data.covariates import Covariates, learned_covariates, read_covariates
from smsr.data.design import Design
from smsr.data.expressions import Expression
from smsr.data.formula import Formula
from smsr.data.links import OFFSET
from smsr.data.scope import Scope
from smsr.data.source import Rows
from smsr.data.years import check_unique, rows_of
from smsr.exceptions import FormulaError
from smsr.numerics.types import Array, Indices, Mask

TARGETS = ("a", "b")
"""The parameters that covariates may act on."""


@dataclass
class Pairs:
    """The rows that are fitted, in the caller's order. Years and labels are those of the stock."""

    response_name: str
    stock_name: str
    stock_code: str
    response: Array
    stock: Array
    covariates: Array
    """(columns, rows)."""
    effects: list[dict[str, str]]
    """For each column: its name, term, on and link."""
    codes: list[str]
    """The patsy expressions that give the columns."""
    weights: Array
    years: Indices
    labels: pd.Index
    kept: Mask
    """Which rows of the source these are."""

    @property
    def with_coefficients(self) -> list[dict[str, str]]:
        """The `effects`, without an offset."""
        return [x for x in self.effects if x["link"] != OFFSET]


class Learned(NamedTuple):
    """The right side of a formula, with what it has learned from some data."""

    stock: Expression
    designs: list[Design]
    effects: list[dict[str, str]]


def read_pairs(
    formula: Formula,
    rows: Rows,
    lag: int,
    ar: int,
    logged: bool,
    reserved: Collection[str],
    learned: Learned | None = None,
) -> tuple[Pairs, Expression, list[Design]]:
    """Evaluate, pair and check the data. `reserved` are the names of the model's own parameters."""
    if len(formula.responses) > 1:
        raise FormulaError(
            "A stock-recruitment model has one response. To add columns, write I(x + y)."
        )
    scope, (response_code,), (stock_code,) = rows.scope, formula.responses, formula.term.arguments
    left = Expression(response_code, scope)
    term = Expression(stock_code, scope) if learned is None else learned.stock
    response_name, stock_name = left.name, term.name
    response, stock = left.numbers(scope), term.numbers(scope)
    has_response = rows.present(response_name, response) & rows.present("weights", rows.weights)
    has_response &= rows.weights > 0
    kept = rows.present(stock_name, stock) & rows.present(rows.time or "time", rows.years)
    partner = np.arange(len(stock))
    if lag:
        check_unique(rows.years, f"lag={lag}")
        partner = rows_of(rows.years + lag, rows.years)
    kept &= (partner >= 0) & has_response[partner]

    if learned is None:
        covariates, kept = read_covariates(formula, rows, kept, TARGETS)
        effects = covariates.named_apart(TARGETS[0], reserved)
    else:
        covariates, kept = learned_covariates(learned.designs, learned.effects, rows, kept)
        effects = learned.effects
    paired = np.zeros(len(stock), bool)
    paired[partner[kept]] = True
    rows.check_values(response_name, response, paired, "positive" if logged else "any")
    rows.check_values(stock_name, stock, kept, "positive" if logged else "non-negative")
    if ar:
        check_unique(rows.years[kept], "ar=1")
    with_recruits = partner[kept]
    pairs = Pairs(
        response_name=response_name,
        stock_name=stock_name,
        stock_code=stock_code,
        response=response[with_recruits],
        stock=stock[kept],
        covariates=np.ascontiguousarray(covariates.values[:, kept]),
        effects=effects,
        codes=[x.text for x in covariates.designs],
        weights=rows.weights[with_recruits],
        years=rows.years[kept].astype(int),
        labels=rows.labels if kept.all() else rows.labels[kept],
        kept=kept,
    )
    return pairs, term, covariates.designs


def pairs_at(pairs: Pairs, rows: Mask, scope: Scope, reserved: Collection[str]) -> Pairs:
    """Some of the pairs. Knots, centres and levels are learned again, from those rows alone."""
    kept = pairs.kept.copy()
    kept[kept] = rows
    ways = dict.fromkeys((x["on"], x["link"]) for x in pairs.effects)
    covariates = Covariates.of(dict(zip(ways, pairs.codes, strict=True)), scope, kept)
    return replace(
        pairs,
        response=pairs.response[rows],
        stock=pairs.stock[rows],
        covariates=np.ascontiguousarray(covariates.values[:, kept]),
        effects=covariates.named_apart(TARGETS[0], reserved),
        weights=pairs.weights[rows],
        years=pairs.years[rows],
        labels=pairs.labels[rows],
        kept=kept,
    )
