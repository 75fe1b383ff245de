"""From a formula and a table of many stocks to their model."""

import re

import numpy as np

from smsr._typing import Column, Missing, Names, TableLike, Values
from smsr.arguments import checked_flag
from smsr.data.covariates import check_separable
from smsr.data.responses import warn_if_logged, warn_if_per_spawner
from smsr.exceptions import DataError, FormulaError, check_choice, listing, suggest, warn
from smsr.families import terms
from smsr.families.mixed.layout import MixedSettings
from smsr.families.mixed.likelihood import FEWEST_YEARS
from smsr.families.mixed.panel import Panel
from smsr.families.mixed.rows import GroupedRows
from smsr.families.mixed.specification import MixedSpec
from smsr.families.recruitment.curves.catalogue import VARIANTS
from smsr.families.recruitment.pairs import Pairs, read_pairs
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.specification import RecruitmentSettings, RecruitmentSpec
from smsr.inference.specification import Settings
from smsr.limits import checked_count
from smsr.report.text import number

_RESERVED = {"a", "b", "log_a", "mean_log_a", "sd_log_a", "sd_year", "rho", "sigma"}
_MOST_SLOPES = 4
_OTHER_UNITS = 100.0
"""A stock whose recruits per spawner are this many times off the rest's is in other units."""


def read_mixed(
    formula: str,
    data: TableLike,
    names: Names,
    groups: Column,
    *,
    time: Column | None = None,
    re_formula: str | None = "1",
    sigma: str = "common",
    ar: int = 0,
    year_effect: bool = False,
    lag: int = 0,
    weights: Column | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
) -> MixedSpec:
    parsed = terms.parse_for("stock-recruitment", formula)
    term, lag = parsed.term.name, checked_count("lag", lag, 0, 1000)
    if term not in ("ricker", "bevholt") or parsed.term.options:
        raise FormulaError(
            "mixed_srr takes ricker() or bevholt(), with no options: their a is recruits per "
            "spawner, which stocks can share. Fit other curves one at a time with fit_many."
        )
    if parsed.offsets:
        raise FormulaError("mixed_srr takes no offset. Write it as a covariate, and fix that at 1.")
    Settings(term, "lognormal", ar, None).law()
    check_choice("sigma", sigma, ("common", "group"))
    if checked_flag("year_effect", year_effect) and time is None:
        raise ValueError("year_effect=True needs time=, to match the stocks' years.")
    warn_if_logged(parsed)
    warn_if_per_spawner(parsed)
    rows = GroupedRows(data, names, groups, time, weights, missing, subset)
    goes_by_year = bool(ar or lag or re.search(r"\blag\s*\(", formula))
    if goes_by_year:
        rows.refuse_repeats("ar=1" if ar else "A lag")
    elif rows.repeated.any():
        warn(
            f"A year is duplicated in {rows.where(rows.repeated)}. Each row counts as independent."
        )
    pairs, stock, designs = read_pairs(parsed, rows, lag, 0, True, _RESERVED)
    settings = RecruitmentSettings(term, "lognormal", 0, None, 1, lag, False, "standard", None)
    predictors = Predictors(pairs, rows.source(goes_by_year), (stock, designs))
    pooled = RecruitmentSpec(parsed.text, settings, VARIANTS[term]["standard"], predictors)
    if not all(x.adds_to_log_of("a") for x in pooled.mean.effects) or pooled.inputs.hold_stock:
        raise FormulaError(
            "In mixed_srr covariates act on a, with the log link, and cannot contain the stock."
        )
    check_separable([x["name"] for x in pairs.effects], pairs.covariates, {})
    used, codes = np.unique(rows.codes[pairs.kept], return_inverse=True)
    if len(lost := np.setdiff1d(rows.codes[rows.codes >= 0], used)):
        warn(f"Left out, as none of their rows is complete: {listing(rows.groups[lost])}.")
    if len(used) < 2:
        raise DataError(f"{rows.group_name!r} names only one stock. Fit it with smsr.srr.")
    written = "1" if re_formula is None else re_formula
    slopes = _slopes(written, pairs)
    own = MixedSettings(rows.group_name, written, slopes, sigma, int(ar), bool(year_effect))
    years = rows.own_years[pairs.kept].astype(int)
    spec = MixedSpec(pooled, own, rows.groups[used].tolist(), codes, years)
    _check_stocks_can_differ(spec.panel)
    _check_enough_rows(spec.panel)
    _warn_of_other_units(spec.panel)
    return spec


def _slopes(re_formula: str, pairs: Pairs) -> list[int]:
    """The covariate columns that the formula's terms stand for."""
    if not isinstance(re_formula, str):
        raise FormulaError(f"re_formula must be text such as '1 + sst', not {re_formula!r}.")
    known = ["".join(x["term"].removeprefix("covar.").split()) for x in pairs.effects]
    text, found = "".join(re_formula.split()).removeprefix("~"), set[int]()
    for term in re.split(r"\+(?![^()]*\))", text):
        if term == "0" or term.endswith("-1"):
            raise FormulaError("log a always varies by stock. To stop it, fix sd_log_a at 0.")
        if term != "1" and term not in known:
            raise FormulaError(
                f"re_formula has {term!r}, which is no covariate of the formula. "
                + (suggest(term, known) if known else "Add it there too.")
            )
        found |= {k for k, x in enumerate(known) if x == term}
    if len(found) > _MOST_SLOPES:
        raise FormulaError(f"At most {_MOST_SLOPES} slopes may vary by stock, not {len(found)}.")
    return sorted(found)


def _check_stocks_can_differ(panel: Panel) -> None:
    """Refuse covariates whose columns can add up to an indicator of each stock."""
    if len(panel.design) < len(panel.codes):
        return
    columns = panel.in_line(panel.design).T
    columns = columns / np.abs(columns).max(0)
    indicators = np.eye(len(panel.codes))[panel.observed.codes]
    if np.allclose(columns @ np.linalg.lstsq(columns, indicators)[0], indicators, atol=1e-7):
        raise FormulaError(
            "The covariates give each stock its own level, which leaves sd_log_a nothing to "
            "describe. Remove those that name the stock, or use fit_many."
        )


def _check_enough_rows(panel: Panel) -> None:
    layout, years = panel.layout, panel.observed.years
    least = FEWEST_YEARS + len(panel.form.settings.slopes)
    if layout.has_own_sigmas and (is_short := panel.counts < least).any():
        raise DataError(
            f"sigma='group' needs {least} rows of each stock, which "
            f"{listing(layout.groups[is_short])} lack{'s' * int(is_short.sum() == 1)}. Use "
            "sigma='common', or leave out what is too short."
        )
    if layout.sd_year is not None and len(np.unique(years)) == len(years):
        raise DataError("No two stocks share a year, so there is no year effect. Check time=.")


def _warn_of_other_units(panel: Panel) -> None:
    log_rates = panel.average(panel.log_rates)[:, 0]
    ratios = np.exp(np.abs(log_rates - np.median(log_rates)))
    if (is_odd := ratios > _OTHER_UNITS).any():
        warn(
            "Check the units: the recruits per spawner of "
            f"{listing(panel.layout.groups[is_odd])} are up to {number(ratios.max(), 2)} times "
            "off the median stock's. They must be comparable."
        )
