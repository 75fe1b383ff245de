"""`screen`: from a formula, a table and candidates to their search."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from smsr._typing import Column, EvalEnv, Seed, TableLike
from smsr.data.expressions import Expression
from smsr.data.formula import as_call, plain_name, quoted
from smsr.data.frames import as_frame, has_column
from smsr.data.scope import caller_names
from smsr.data.source import Rows
from smsr.data.years import check_unique, rows_of
from smsr.exceptions import DataError, check_choice, listing, warn
from smsr.families import terms
from smsr.families.recruitment.reader import read_recruitment
from smsr.families.recruitment.screening import ScreenResults, screened
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.fitting import fit_model
from smsr.inference.linear import adds_to
from smsr.inference.options import fit_options
from smsr.limits import checked_count
from smsr.numerics.types import Array, Mask
from smsr.waiting import waiting

_OPTIONS = ("errors", "df", "ar_step", "lag", "weights", "subset", "offset", "missing")
_MOST_CANDIDATES = 2000
_MOST_LOST = 1 / 3
"""The share of the rows that the candidates may cost without a warning."""


def screen(
    formula: str,
    data: TableLike,
    candidates: Iterable[str] | str,
    lags: Iterable[int] | int = (0,),
    *,
    time: Column | None = None,
    ar: int = 0,
    rng: Seed = 0,
    nrep: int = 1999,
    eval_env: EvalEnv = 0,
    **options: Any,
) -> ScreenResults:
    """Try each of several covariates at each lag, with a p-value for the whole search.

    Parameters
    ----------
    formula : str
        The stock-recruitment model without any candidate, such as ``"rec ~ ricker(ssb)"``.
    data : table
        A pandas or polars DataFrame, or a dict of columns. It is never changed.
    candidates : list of str
        Columns of numbers, or expressions such as ``"np.log(flow)"``. Each in turn multiplies the
        curve, as a covariate does. All are fitted to the rows that every one of them has.
    lags : list of int
        How many years before the spawning year to read each. -1 is the year after. A single number
        is that lag alone: for all up to 3, write ``range(4)``.
    time : str or array, optional
        The year of each row. Without it, rows are consecutive years.
    ar : {0, 1}
        1 gives the fits AR(1) errors. The adjusted p-value allows for them in either case.
    rng : int or Generator, optional
        The seed or generator of the simulations. The seed is fixed by default, so that a report can
        be made again.
    nrep : int
        The number of simulated data sets.
    eval_env : int or dict
        Where the formula's other names are found: that many frames above the caller, or a dict.
    **options
        errors, df, ar_step, lag, weights, subset, offset and missing: see `srr`.

    Returns
    -------
    ScreenResults
        Each candidate's effect, AICc, out-of-sample skill, and naive and adjusted p-values.

    Notes
    -----
    Data are simulated from the fit without a candidate, and the whole search is made again on each.
    The adjusted p-value is the share in which the best candidate does as well as this one did. The
    simulations use the curve's linear approximation, which for Ricker's is exact.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> found = smsr.screen("rec ~ ricker(ssb)", data, ["nao"], range(3), time="year", ar=1)
    >>> found.best_formula, found.pvalue < 0.05
    ('rec ~ ricker(ssb) + nao', True)
    """
    for name in options:
        check_choice("option of screen", name, _OPTIONS)
    frame = as_frame(data)
    codes, lags = _codes(candidates, frame), _lags(lags)
    checked_count("candidates times lags", len(codes) * len(lags), 1, _MOST_CANDIDATES)
    names = caller_names(" ".join([str(formula), *codes]), eval_env)
    parsed = terms.parse_for("stock-recruitment", formula)
    spec = read_recruitment(parsed, frame, names, time=time, ar=ar, **options)
    spec.needs_years()

    rows = Rows(frame, names, time, None, options.get("missing", "drop"), options.get("subset"))
    tried = pd.DataFrame([_described(code, k) for code in codes for k in lags])
    values = np.vstack([_lagged(code, lags, rows, spec) for code in codes])
    is_complete = _common_rows(values, tried["term"])
    spec = spec if is_complete.all() else spec.only(is_complete)
    values = values[:, is_complete][:, spec.order]

    with waiting("screen"):
        null = fit_model(spec, fit_options())
        if not (is_new := adds_to(null, values.T)).all():
            raise DataError(
                f"{listing(tried['term'][~is_new])} is constant, or follows from the model's own "
                "terms. Leave it out of the candidates."
            )
        return screened(null, tried, values, nrep, rng)


def _codes(candidates: Iterable[str] | str, frame: pd.DataFrame) -> list[str]:
    given = [candidates] if isinstance(candidates, str) else list(candidates)
    if not given or not all(isinstance(x, str) for x in given):
        raise TypeError("candidates must be names of columns of the data, as in ['sst', 'nao'].")
    return list(dict.fromkeys(quoted(x) if has_column(frame, x) else x for x in given))


def _lags(lags: Iterable[int] | int) -> list[int]:
    given = list(lags) if isinstance(lags, Iterable) else [lags]
    return list(dict.fromkeys(checked_count("a lag", k, -1000, 1000) for k in given))


def _described(code: str, lag: int) -> dict[str, object]:
    is_one_call = code.endswith(")") and as_call(code.removeprefix("np.")) is not None
    alone = code if plain_name(code) or is_one_call else f"I({code})"
    term = f"lag({code}, {lag})" if lag else alone
    return {"covariate": plain_name(code) or code, "lag": lag, "term": term}


def _lagged(code: str, lags: list[int], rows: Rows, spec: RecruitmentSpec) -> Array:
    """(lags, the model's rows), with NaN where a candidate has no value."""
    values = Expression(code, rows.scope).numbers(rows.scope)
    rows.present(code, values)
    rows.check_values(code, values, ~np.isnan(values))
    if lags == [0]:
        return values[None, spec.pairs.kept]
    check_unique(rows.years, "A lag")
    return np.array(
        [np.append(values, np.nan)[rows_of(spec.pairs.years - k, rows.years)] for k in lags]
    )


def _common_rows(values: Array, terms: pd.Series) -> Mask:
    lost_by_each = np.isnan(values).sum(-1)
    is_complete = np.isnan(values).sum(0) == 0
    shortest = listing(terms[lost_by_each == lost_by_each.max()], 3)
    if not is_complete.any():
        raise DataError(f"No row has every candidate. The shortest: {shortest}. Leave some out.")
    if (~is_complete).mean() > _MOST_LOST:
        warn(
            f"Only {is_complete.sum()} of {len(is_complete)} rows have every candidate. The "
            f"shortest: {shortest}. Consider leaving it out."
        )
    return is_complete
