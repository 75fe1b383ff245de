"""A run of years with catches and indices, or effort and catches, from a formula and a table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr import limits
from smsr.data.expressions import Expression
from smsr.data.formula import Formula, plain_name
from smsr.data.source import Rows
from smsr.data.years import check_unique
from smsr.exceptions import DataError, FormulaError, listing
from smsr.families.production.environment import Environment, read_environment
from smsr.families.production.surveys import known_sd
from smsr.numerics.types import Array, Indices

_PARAMETERS = ("r", "K", "p", "Binit", "q", "rho", "sigma", "process_sd")
_OF_CONTINUOUS_TIME = ("fishing_sd", "catch_sigma")


@dataclass
class History:
    """Every year from the first to the last, in order."""

    response_names: list[str]
    driver_name: str
    responses: Array
    """(series, years), with NaN where there is no observation."""
    driver: Array
    """NaN in the last year, if only its index is known yet."""
    weights: Array
    """(series, years)."""
    years: Indices
    labels: pd.Index
    positions: Indices
    """Where each year's row stood in the caller's table, or -1 if it had none."""
    known_sd: Array | None = None
    """(series, years), from ``index_sd``."""
    environment: Environment | None = None


def read_history(
    formula: Formula,
    rows: Rows,
    logged: bool,
    by_effort: bool,
    weights: dict[str, Array],
    index_sd: Mapping[str, float | str] | None = None,
    teacher: Environment | None = None,
    may_lack_catches: bool = False,
) -> History:
    """Evaluate and check the data. `weights` holds those given for single series.

    If it `may_lack_catches`, a year may have none, and a year with no row is left out.
    """
    if formula.covariates and by_effort:
        raise FormulaError(
            "The catch-effort model takes no covariates. Remove them, "
            "or fit schaefer() to catch / effort."
        )
    if formula.offsets:
        raise FormulaError("Population models take no offset. Divide the index by its exponential.")
    (code,) = formula.term.arguments
    name, names = plain_name(code) or code, [plain_name(x) or x for x in formula.responses]
    if len(set(names)) < len(names):
        raise FormulaError("The same index is named twice on the left of the formula.")
    driver_term = Expression(code, rows.scope)
    driver = driver_term.numbers(rows.scope)
    responses = np.array([Expression(x, rows.scope).numbers(rows.scope) for x in formula.responses])
    if set(weights) - set(names):
        raise DataError(
            f"weights names {listing(set(weights) - set(names))}, but the responses are "
            f"{listing(names)}."
        )
    used = ~(np.isnan(driver) & np.isnan(responses).all(0))
    if not used.any():
        raise DataError(f"There are no rows with {name!r} or a response.")
    rows.refuse(used & np.isnan(rows.years), "The year is missing", "Fill it in.")
    check_unique(rows.years[used], "A population model")
    # Empty rows before and after the series are no part of it.
    first, last = rows.years[used].min(), rows.years[used].max()
    if last - first >= limits.DYNAMIC_YEARS:
        raise DataError(
            f"The series spans {last - first + 1:,.0f} years, over the limit of "
            f"{limits.DYNAMIC_YEARS:,}."
        )
    # An index is of the start of its year, so the newest one needs no catch yet.
    needed = np.arange(first, last + by_effort)
    lacking = np.setdiff1d(needed, rows.years[~np.isnan(driver)])
    has_fishing = ~np.isnan(driver)
    if may_lack_catches:
        used = (rows.years >= first) & (rows.years <= last)
        check_unique(rows.years[used], "A population model")
        has_fishing = used & (rows.years <= rows.years[has_fishing].max(initial=first))
        rows.present(name, np.where(has_fishing, driver, 0.0))
    elif len(lacking):
        raise DataError(_why_lacking(driver_term, rows, lacking))
    rows.check_values(name, driver, used, "non-negative")
    if not (driver[used] > 0).any():
        raise DataError(f"{name!r} is zero in every year, so nothing sets the size of the stock.")

    by_series = np.array([weights.get(x, rows.weights) for x in names])
    for label, values, weight in zip(names, responses, by_series, strict=True):
        seen = rows.present(label, np.where(used, values, 0.0)) & used & (weight > 0)
        if by_effort:
            unexplained = seen & (driver == 0) & (values > 0) & logged
            rows.refuse(unexplained, "There is a catch without effort", "Correct one of them.")
            # With no effort the catch is zero for certain, which has no log.
            seen &= ~((driver == 0) & logged)
        rows.check_values(
            label, values, seen, "positive" if logged else "non-negative" if by_effort else "any"
        )
        values[~seen] = np.nan
    order = np.flatnonzero(used)[np.argsort(rows.years[used])]
    values = responses[:, order], driver[order], by_series[:, order]
    history = History(
        names, name, *values, rows.years[order].astype(int), rows.labels[order], order
    )
    is_seen = ~np.isnan(responses)
    if index_sd:
        each = zip(names, is_seen, strict=True)
        history.known_sd = np.array(
            [known_sd(index_sd.get(x, 0.0), x, seen, rows) for x, seen in each]
        )[:, order]
    if formula.covariates:
        by_target = {"r": has_fishing, "K": has_fishing, "q": is_seen.any(0)}
        own = [f"{x}.{name}" for x in ("q", "sigma") for name in names]
        own += _OF_CONTINUOUS_TIME * may_lack_catches
        history.environment = read_environment(
            formula, rows, order, by_target, [*_PARAMETERS, *own], teacher
        )
    return history


def _why_lacking(driver: Expression, rows: Rows, years: Array) -> str:
    """What to say of years in the middle of the series that have no catch or effort."""
    unit = "years" if rows.time else "row numbers"
    if len(left_out := np.intersect1d(years, rows.years_left_out())):
        return (
            f"subset leaves out {unit} {listing(left_out.astype(int))}, but the stock cannot be "
            f"followed through a year without its {driver.name!r}. To leave out only that year's "
            "observation, set it to NaN or give it a weight of 0."
        )
    at = np.isin(rows.years, years)
    empty = [x for x in driver.columns if rows.scope.column(x)[at].hasnans] or [driver.name]
    return (
        f"{listing(map(repr, empty))} is missing in {unit} {listing(years.astype(int))}. The stock "
        "cannot be followed through a year without it: fill it in, in the data (0 if there was no "
        "fishing), or use subset= to start or end the series elsewhere."
    )
