"""A production model's covariates: in its own years, at a user's values, and in coming years."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from smsr._typing import At, State, TableLike
from smsr.data.covariates import Covariates, checked_at, codes_by_way
from smsr.data.design import Design
from smsr.data.formula import Formula
from smsr.data.frames import as_frame, column, has_column
from smsr.data.links import Effect
from smsr.data.scope import Scope
from smsr.data.source import Rows, Source
from smsr.exceptions import DataError, FormulaError, listing
from smsr.families.production.dynamics.conditions import TARGETS, Conditions
from smsr.limits import check_covariates
from smsr.numerics.types import Array, Indices, Mask
from smsr.report.text import number


@dataclass(eq=False)
class Environment:
    effects: list[dict[str, str]]
    """For each column: its name, term, on and link."""
    codes: dict[str, str]
    """The patsy expression for each parameter that covariates act on."""
    values: Array
    """(columns, years), with NaN in a year that has no use for a column."""
    source: Source
    """The data from which the expressions learned their knots, centres and levels."""
    learned_from: Mask
    _designs: list[Design] | None = field(default=None, repr=False)

    def __getstate__(self) -> State:
        return vars(self) | {"_designs": None}  # patsy's objects cannot be pickled.

    def state(self) -> State:
        plain = {
            name: getattr(self, name) for name in ("effects", "codes", "values", "learned_from")
        }
        return plain | {"data": self.source.state()}

    @property
    def designs(self) -> list[Design]:
        """After loading, the formula's code runs only once new values need it."""
        if self._designs is None:
            self._designs = [
                Design(x, self.source.scope(), self.learned_from) for x in self.codes.values()
            ]
        return self._designs

    @property
    def conditions(self) -> Conditions:
        return Conditions([Effect(x["name"], x["on"]) for x in self.effects], self.values)

    @property
    def names(self) -> list[str]:
        """What ``at`` may hold: the data's own columns, and the formula's."""
        of_data = [name for design in self.designs for name in design.columns]
        return list(dict.fromkeys([*of_data, *(x["name"] for x in self.effects)]))

    @property
    def follow_from_the_year(self) -> bool:
        """Whether the year alone gives the covariates on r and K, as it does a regime or trend."""
        each = zip(self.codes, self.designs, strict=True)
        names = {name for target, design in each if target != "q" for name in design.columns}
        return names == {self.source.time}

    def evaluated(self, scope: Scope, rows: Mask) -> Array:
        return np.concatenate([design.numbers(scope, rows) for design in self.designs])

    def held(self, at: At) -> tuple[Array, list[str]]:
        """A value for each column, and a note of the conditions that reference points are for."""
        given = {} if at is None else checked_at(at, self.names, "derived() takes several.")
        values = self.conditions.means.copy()
        of_data = {name: x for name, x in given.items() if name in self.source.columns}
        if of_data:
            own = self.source.scope()
            scope = Scope(own.frame.assign(**of_data), own.years, self.source.names)
            changed = np.nanmean(self.evaluated(scope, self.learned_from)[:, self.learned_from], 1)
            before = np.nanmean(self.evaluated(own, self.learned_from)[:, self.learned_from], 1)
            values = np.where(changed == before, values, changed)
        for k, effect in enumerate(self.effects):
            if effect["name"] in given.keys() - of_data.keys():
                values[k] = np.array(given[effect["name"]])
        # The mean of a centred covariate is 0 but for rounding.
        rounded = np.where(np.abs(values) < 1e-12 * self.conditions.spreads, 0.0, values)
        pairs = zip(self.effects, rounded, strict=True)
        shown = [
            f"{x['name'].removeprefix('K.')} = {number(v)}" for x, v in pairs if x["on"] != "q"
        ]
        which = "" if given else "the covariates' means, "
        return values, [
            f"Reference points and status are for {which}{listing(dict.fromkeys(shown), 30)}."
        ] * bool(shown)

    def future(self, exog: TableLike, years: Indices) -> Array:
        """As (columns, years), from a table with a row for each coming year, or one for all."""
        frame, source = as_frame(exog), self.source
        if source.time and has_column(frame, source.time):
            given = np.asarray(source.scope_for(frame).years)
            if len(lacking := np.setdiff1d(years, given)) or len(np.unique(given)) < len(given):
                raise DataError(
                    f"exog needs one row for each year from {years[0]} to {years[-1]}. "
                    + f"It lacks {listing(lacking)}." * bool(len(lacking))
                )
            frame = frame.iloc[pd.Index(given).get_indexer(years)]
        elif len(frame) == 1:
            frame = frame.iloc[np.zeros(len(years), int)]
        elif len(frame) != len(years):
            raise DataError(
                f"exog needs one row for each of the {len(years)} years, or one for them all."
            )
        coming = {source.time: years} if source.time else {}

        found = np.tile(self.conditions.means[:, None], len(years))
        places = np.cumsum([0, *(len(design.names) for design in self.designs)])
        is_earlier = source.years < years[0]
        for number_of, (target, design) in enumerate(zip(self.codes, self.designs, strict=True)):
            if target == "q":
                continue  # Catchability has no effect on the stock.
            if absent := [
                x for x in design.columns if x not in coming and not has_column(frame, x)
            ]:
                raise DataError(f"exog lacks {listing(map(repr, absent))}. Add its future values.")
            later = {
                x: coming[x] if x in coming else column(frame, x).to_numpy() for x in design.columns
            }
            # The fitted years come first, so that lags can reach back.
            both = pd.concat(
                [source.scope().frame.loc[is_earlier, design.columns], pd.DataFrame(later)],
                ignore_index=True,
            )
            scope = Scope(both, np.append(source.years[is_earlier], years), source.names)
            own = design.numbers(scope, np.arange(len(both)) >= is_earlier.sum())
            found[places[number_of] : places[number_of + 1]] = own[:, -len(years) :]
        if not np.isfinite(found).all():
            raise DataError(
                f"The covariates are missing in years {listing(years[~np.isfinite(found).all(0)])}."
            )
        return found


def read_environment(
    formula: Formula,
    rows: Rows,
    order: Indices,
    needed: Mapping[str, Mask],
    reserved: Collection[str],
    teacher: Environment | None,
) -> Environment:
    """`order` holds the row of each year. `needed` marks, by parameter, the rows that need it.

    With a `teacher`, the knots, centres and levels are those that it learned from its own data.
    """
    ways = codes_by_way(formula, rows.scope, TARGETS)
    if any(link != "log" for _, link in ways):
        raise FormulaError(
            "In a production model covariates multiply by exp(beta x). Leave out link=."
        )
    used = np.any([needed[on] for on, _ in ways], axis=0)
    if teacher is None:
        covariates = Covariates.of(ways, rows.scope, used)
        effects, values, designs = (
            covariates.named_apart(TARGETS[0], reserved),
            covariates.values,
            covariates.designs,
        )
    else:
        effects, values, designs = (
            teacher.effects,
            teacher.evaluated(rows.scope, used),
            teacher.designs,
        )
    check_covariates(len(effects))

    for effect, own in zip(effects, values, strict=True):
        is_needed, name = needed[effect["on"]], effect["name"]
        when = "each year with an index" if effect["on"] == "q" else "each year with a catch"
        way_out = f"The model needs it in {when}: fill it in, or choose years with subset=."
        if "lag(" in name:
            way_out += " For a lag, add the earlier years as rows with no catch."
        rows.refuse(is_needed & np.isnan(own), f"The covariate {name!r} is missing", way_out)
        rows.check_values(name, own, is_needed)
    values = np.where([needed[x["on"]] for x in effects], values, np.nan)[:, order]
    source, learned_from = (
        (teacher.source, teacher.learned_from) if teacher else (rows.source(False), used)
    )
    return Environment(
        effects, {on: code for (on, _), code in ways.items()}, values, source, learned_from, designs
    )
