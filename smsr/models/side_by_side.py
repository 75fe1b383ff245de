"""Several fits as the columns of one table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from smsr._typing import Centre, ParameterInterval
from smsr.arguments import checked_flag, interval_method, warn_unused
from smsr.exceptions import check_choice, listing, warn_each
from smsr.families.recruitment.specification import SPAWN_ONCE
from smsr.inference.delta import critical_value, two_sided_p
from smsr.inference.diagnostics.checks import verdicts
from smsr.inference.fit import Fit
from smsr.inference.hypotheses import common_rows as rows_of
from smsr.inference.hypotheses.null_test import null_test
from smsr.inference.intervals.derived import by_likelihood, of_quantities
from smsr.inference.intervals.profiles.limits import Limits, correction_for
from smsr.inference.summary import frame_of
from smsr.models.comparison import Fitted, Several, named, on_common_rows
from smsr.models.keywords import explains_keywords
from smsr.models.regression import fit_of
from smsr.report.tables import FrameSummary, Summary, Table
from smsr.report.text import fixed, number

_STARS = (0.1, 0.05, 0.01)


@explains_keywords
def summary_col(
    results: Several,
    model_names: Sequence[str] | None = None,
    *,
    stars: bool = True,
    derived: Sequence[str] | str = (),
    spr0: float | None = None,
    curve: Centre | None = None,
    info_dict: Mapping[str, Callable[[Fitted], object]] | None = None,
    float_format: str | None = None,
    title: str = "Model estimates",
    method: ParameterInterval | None = None,
    alpha: float = 0.05,
    common_rows: bool = False,
    log_a: bool = False,
    regressor_order: Sequence[str] = (),
    drop_omitted: bool = False,
) -> Summary:
    """Set fits side by side, with standard errors, stars, n, the log-likelihood and AICc.

    Parameters
    ----------
    results : list or dict of results
        The fits. A dict's keys name the columns.
    model_names : list of str, optional
        A name for each column. The default is a dict's keys, or else the formulas and error models.
    stars : bool
        Mark p-values against zero below 0.1, 0.05 and 0.01. Sigmas get none.
    derived : list of str
        Derived rows to add, such as "K" and "MSY".
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
        stock-recruitment model need it. A steepness form supplies its own.
    curve : {"median", "mean"}, optional
        Whether to use median or mean recruitment. The default is the fitted curve, which under
        lognormal errors is the median.
    info_dict : dict, optional
        More rows: a label and a function of the fit for each.
    float_format : str, optional
        Such as "%.2f". The default is four significant digits.
    title : str
        The table's title.
    method : {"wald", "profile", "calibrated"}, optional
        Shows these intervals in place of standard errors and stars.
    alpha : float
        The significance level: 0.05 gives 95% intervals.
    common_rows : bool
        Whether to fit each model again on the observations that all have, so that the
        log-likelihoods and AICc compare.
    log_a : bool
        Whether to show log a in place of a. It is the intercept of the Ricker regression.
    regressor_order : list of str
        The parameters to show first, in this order.
    drop_omitted : bool
        Whether to leave out the parameters that `regressor_order` does not name.

    Returns
    -------
    Summary
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``, ``as_csv`` and ``to_docx``.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> fits = {x: smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")}
    >>> smsr.summary_col(fits, derived=["K"], spr0=3.4).tables[0].loc["Observations"].tolist()
    ['51', '51']
    """
    models = named(results, model_names)
    if checked_flag("common_rows", common_rows):
        models = on_common_rows(models)
    stars = checked_flag("stars", stars)
    write = (lambda x: number(x, 4)) if float_format is None else float_format.__mod__
    wanted = [derived] if isinstance(derived, str) else list(derived)
    warn_unused(
        {"spr0": spr0 is not None, "curve": curve is not None} if not wanted else {},
        "without derived",
    )
    warn_unused({"alpha": alpha != 0.05 and method is None}, "without method")
    fits = {name: fit_of(each) for name, each in models.items()}
    frames = [frame_of(fit, alpha, method or "wald") for fit in fits.values()]
    if checked_flag("log_a", log_a):
        warn_unused({"log_a": not any("a" in x.index for x in frames)}, "on models without an a")
        frames = [
            _with_log_a(*each, method, alpha) for each in zip(frames, fits.values(), strict=True)
        ]
    estimates = [_estimate_cells(frame, write, stars, method) for frame in frames]
    for name in wanted:
        known = dict.fromkeys(x for each in models.values() for x in _derived_rows(each, spr0))
        check_choice("derived row (some need spr0)", name, known)
    extra = [
        _derived_cells(each, wanted, spr0, curve, write, method, alpha) for each in models.values()
    ]
    first = [regressor_order] if isinstance(regressor_order, str) else regressor_order
    first = ["log a" if x == "a" and log_a else x for x in first]
    terms = _ordered([x for each in estimates for x in each], first, drop_omitted)
    rows = [["", *models]]
    for names, cells in ((terms, estimates), (wanted, extra)):
        for name in names:
            label = f"{name} (derived)" if cells is extra and name in terms else name
            above, below = zip(*(each.get(name, ("", "")) for each in cells), strict=True)
            rows += [[label, *above], ["", *below]]
    rows += _error_rows(list(fits.values()))
    info = {
        "Observations": lambda x: x.nobs,
        "Log-likelihood": lambda x: fixed(x.llf, 2),
        "AICc": lambda x: fixed(x.aicc, 2),
        **(info_dict or {}),
    }
    rows += [
        [str(label), *(number(function(each), 4) for each in models.values())]
        for label, function in info.items()
    ]
    table = Table(rows, "l" + "r" * len(models))
    notes = ["Standard errors in parentheses." + " * p < 0.1, ** p < 0.05, *** p < 0.01." * stars]
    if method is not None:
        notes = [f"{100 * (1 - alpha):g}% {method} intervals in brackets."]
    if method in ("profile", "calibrated") and any(
        x.options.cov_type != "nonrobust" for x in fits.values()
    ):
        notes.append("These intervals come from the likelihood, and do not use robust errors.")
    notes += _row_notes([fit.spec for fit in fits.values()])
    if wanted:
        notes += warn_each(
            list(dict.fromkeys(x for fit in fits.values() for x in fit.spec.spr0_doubts(spr0)))
        )
    if method in ("profile", "calibrated"):
        correction = correction_for(method, None)
        said_of: dict[str, list[str]] = {}
        for name, fit in fits.items():
            own = Limits.of_parameters(fit, correction).notes(alpha, list(fit.names))
            for note in own:
                said_of.setdefault(note, []).append(name)
        notes += [f"{listing(names, 30)}: {note}" for note, names in said_of.items()]
    for warning, applies in (
        ("Implausible, so not for advice", lambda x: x.implausible[1]),
        ("Not settled by the data", lambda x: x.on_boundary),
    ):
        if named_fits := [name for name, x in fits.items() if applies(x)]:
            notes.append(f"{warning}: {listing(named_fits, 30)}. See summary().")
    for name, x in fits.items():
        if x.spec.parameter_year is not None:
            last = f", and derived rows of {x.spec.last_year}" * bool(wanted)
            reml = " Its log-likelihood is restricted, and compares with no other." * x.options.reml
            notes.append(f"{name}: the parameters are of {x.spec.parameter_year}{last}.{reml}")
    beaten_by: dict[str, list[str]] = {}
    for name, fit in fits.items():
        if not verdicts(fit, 0.05, ["beats_null"])["beats_null"].ok:
            beaten_by.setdefault(null_test(fit).null.name, []).append(name)
    despite = ", whatever the stars" * (stars and not method)
    notes += [f"No better than {null}{despite}: {listing(x, 30)}." for null, x in beaten_by.items()]
    centres = {k: x.spec.centre(curve) for k, x in fits.items() if x.spec.takes_spr0}
    for kind in dict.fromkeys(centres.values()) if wanted else ():
        alike = [name for name, x in centres.items() if x == kind]
        which = f" for {listing(alike, 30)}" * (len(alike) < len(centres))
        notes.append(f"Derived rows are from the {kind} curve{which}.")
    if spr0 is not None and {"MSY", "Smsy", "Umsy", "Sgen"} & set(wanted):
        notes.append(SPAWN_ONCE)
    return FrameSummary(Summary(title, [table], notes), [table.as_frame()])


def _row_notes(specs: Sequence[rows_of.HasRows]) -> list[str]:
    if rows_of.have_same_rows(specs):
        return []
    note = (
        "The fits are of different observations, so their log-likelihoods and AICc do not compare."
    )
    # Different stocks are often set side by side on purpose. Rival models of one stock are ranked.
    return warn_each([f"{note} {rows_of.WAY_OUT}"]) if rows_of.are_of_one_series(specs) else [note]


def _ordered(names: list[str], first: Sequence[str], drop_omitted: bool) -> list[str]:
    """By default the parameters of the errors come last."""
    usual = sorted(dict.fromkeys(names), key=lambda x: x.startswith("sigma") * 2 + (x == "rho"))
    for name in first:
        check_choice("parameter in regressor_order", name, usual)
    if checked_flag("drop_omitted", drop_omitted) and not first:
        raise ValueError("drop_omitted needs regressor_order, which names the rows to keep.")
    return list(dict.fromkeys(first if drop_omitted else [*first, *usual]))


def _error_rows(fits: Sequence[Fit]) -> list[list[str]]:
    """Each column's error law, and its kind of standard errors if any are robust."""

    def law(fit: Fit) -> str:
        return fit.spec.law_name + f", {fit.spec.correlation_name}" * fit.spec.settings.ar

    def covariance(fit: Fit) -> str:
        kind, lags = fit.options.cov_type, fit.options.cov_kwds.get("maxlags")
        return kind if lags is None else f"{kind}({lags})"

    rows = [["Errors", *map(law, fits)]]
    if any(fit.options.cov_type != "nonrobust" for fit in fits):
        rows.append(["Std. errors", *map(covariance, fits)])
    return rows


@np.errstate(all="ignore")
def _with_log_a(frame: pd.DataFrame, fit: Fit, method: str | None, alpha: float) -> pd.DataFrame:
    """The se of log a is se / a. Likelihood limits carry over, and Wald's are made again."""
    if "a" not in frame.index:
        return frame
    frame, row = frame.copy(), frame.loc["a"]
    estimate, se = np.log(row.estimate), row.se / np.float64(row.estimate)
    ends = np.log([row.ci_lower, row.ci_upper])
    if method not in ("profile", "calibrated"):
        ends = estimate + critical_value(alpha, fit.t_df) * se * np.array([-1, 1])
    p = two_sided_p(estimate / se, fit.t_df)
    frame.loc["a", ["estimate", "se", "pvalue", "ci_lower", "ci_upper"]] = [estimate, se, p, *ends]
    return frame.rename(index={"a": "log a"})


def _estimate_cells(
    frame: pd.DataFrame, write: Callable[[float], str], stars: bool, method: str | None
) -> dict[str, tuple[str, str]]:
    cells = {}
    for row in frame.itertuples():
        starred = stars and not method and not row.Index.startswith("sigma")
        marks = "*" * sum(row.pvalue < level for level in _STARS) * starred
        below = "(fixed)" if row.fixed else "(boundary)" if row.at_bound else f"({write(row.se)})"
        if method and not np.isnan(row.ci_lower):
            below = f"[{write(row.ci_lower)}, {write(row.ci_upper)}]"
        cells[row.Index] = write(row.estimate) + marks, below
    return cells


def _derived_rows(result: Fitted, spr0: float | None) -> list[str]:
    fit = fit_of(result)
    return list(fit.spec.quantities(spr0 if fit.spec.takes_spr0 else None, None)[0])


def _derived_cells(
    result: Fitted,
    wanted: Sequence[str],
    spr0: float | None,
    curve: Centre | None,
    write: Callable[[float], str],
    method: str | None,
    alpha: float,
) -> dict[str, tuple[str, str]]:
    fit = fit_of(result)
    kind = interval_method(method or "delta", "delta")
    if not set(wanted) & set(_derived_rows(result, spr0)):
        return {}
    spr0, curve, cells = (spr0, curve, {}) if fit.spec.takes_spr0 else (None, None, {})
    found = by_likelihood(of_quantities(fit, spr0, None, wanted, curve), kind, None)
    for name, x, se, lower, upper in found.frame(alpha).itertuples():
        below = f"({write(se)})" if np.isfinite(se) else ""
        if method:
            below = "" if np.isnan(lower) else f"[{write(lower)}, {write(upper)}]"
        cells[name] = "unknown" if name in found.unknown else write(x), below
    return cells
