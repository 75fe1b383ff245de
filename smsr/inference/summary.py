"""A fit as tables and notes."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from smsr.arguments import interval_method
from smsr.exceptions import check_choice, listing, warn
from smsr.inference.constraints import Constraint
from smsr.inference.delta import critical_value, two_sided_p
from smsr.inference.diagnostics.checks import SLOW, checks_of, verdicts
from smsr.inference.diagnostics.residual_checks import durbin_watson
from smsr.inference.diagnostics.residuals import r_squared
from smsr.inference.fit import Fit, Parameters
from smsr.inference.hypotheses.null_test import null_test
from smsr.inference.intervals.profiles.disagreement import disagreement
from smsr.inference.intervals.profiles.limits import Limits, correction_for
from smsr.inference.intervals.profiles.of_parameters import parameter_limits
from smsr.inference.prior_notes import prior_notes, spike_notes
from smsr.report.tables import FrameSummary, Summary, Table, facts, interval_heads
from smsr.report.text import fixed, number, p_value
from smsr.solve.solution import SIDES, WALL
from smsr.waiting import waiting


def criterion(name: str, llf: float, nobs: int, k: int) -> float:
    check_choice("criterion", str(name).lower(), ("aic", "aicc", "bic", "hqic"))
    small = 2 * nobs / (nobs - k - 1) if nobs > k + 1 else np.inf
    each = {"aic": 2, "aicc": small, "bic": np.log(nobs), "hqic": 2 * np.log(np.log(nobs))}
    return float(-2 * llf + k * each[name.lower()])


def _criterion(name: str, meaning: str) -> property:
    return property(lambda results: results.info_criteria(name), doc=meaning)


CRITERIA = (
    _criterion("aic", "-2 llf + 2 k, where k counts sigma too. NaN with priors or REML."),
    _criterion("aicc", "AIC + 2 k (k + 1) / (n - k - 1), which is inf when n <= k + 1."),
    _criterion("bic", "-2 llf + k log n."),
    _criterion("hqic", "-2 llf + 2 k log log n."),
)
"""The properties of any results class that has ``info_criteria``."""


def criterion_of(fit: Fit, name: str) -> float:
    return criterion(name, fit.llf if fit.has_criteria else np.nan, fit.spec.nobs, fit.k_params)


def parameter_frame(
    names: pd.Index, found: Parameters, is_fixed: np.ndarray, df: float | None, alpha: float
) -> pd.DataFrame:
    """The tidy table of parameters, with Wald tests and intervals."""
    reach, z = critical_value(alpha, df) * found.errors, found.values / found.errors
    p = two_sided_p(z, df)
    table = {"estimate": found.limits, "se": found.errors, "statistic": z, "pvalue": p}
    table |= {"ci_lower": found.values - reach, "ci_upper": found.values + reach}
    table |= {"fixed": is_fixed, "at_bound": found.at_bound}
    return pd.DataFrame(table, names.rename("term"))


@np.errstate(divide="ignore")
def frame_of(fit: Fit, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
    method = interval_method(method, "wald")
    correction = correction_for(method, None)
    frame = parameter_frame(fit.names, fit.parameters, fit.fixed, fit.t_df, alpha)
    if method != "wald":
        frame[["ci_lower", "ci_upper"]] = parameter_limits(fit, alpha, correction)
    return frame


def _footer(fit: Fit) -> Table:
    from statsmodels.stats.stattools import jarque_bera

    scores = fit.standardised(True)
    statistic, p, skew, kurtosis = jarque_bera(scores) if np.ptp(scores) > 1e-6 else [np.nan] * 4
    left = {"Durbin-Watson": durbin_watson(fit), "Skew": skew, "Kurtosis": kurtosis}
    right = {"Jarque-Bera (JB)": fixed(statistic), "Prob(JB)": p_value(p)}
    right["LLR p-value"] = p_value(null_test(fit).pvalue)
    return facts({name: fixed(x) for name, x in left.items()}, right)


def likelihood_note(method: str) -> str:
    return (
        f"The intervals are {method} likelihood intervals. The tests beside them are Wald's: where "
        "the two disagree, trust the interval."
    )


def _null_notes(fit: Fit) -> list[str]:
    null = null_test(fit).null
    return [] if null.offset is None else [f"The LLR p-value is against {null.name}."]


def _interval_notes(fit: Fit, alpha: float, method: str, names: list[str]) -> list[str]:
    limits = Limits.of_parameters(fit, correction_for(method, None))
    if method != "wald":
        return [likelihood_note(method), *limits.notes(alpha, names)]
    wald = frame_of(fit, alpha)[["ci_lower", "ci_upper"]].to_numpy()
    impossible = (wald[:, 0] < fit.ranges[0]) | (wald[:, 1] > fit.ranges[1])
    values, exact = fit.parameters.values, limits.ends(alpha, False)
    return disagreement(
        names,
        values,
        wald,
        exact,
        fit.options.cov_type != "nonrobust",
        "summary(method='calibrated')",
        impossible,
    )


def _failed_checks(fit: Fit) -> list[str]:
    """A line for each check that is quick, and that the notes have not told of already."""
    names = [
        x for x in checks_of(fit) if x not in SLOW and not (x == "settled" and fit.on_boundary)
    ]
    return [f"Check: {x.message}" for x in verdicts(fit, 0.05, names).values() if not x.ok]


def parameter_table(
    frame: pd.DataFrame, letter: str, alpha: float, write: Callable[[float], str] | None = None
) -> Table:
    """`parameter_frame` as statsmodels prints it."""
    marks = np.where(frame["fixed"], " (fixed)", np.where(frame["at_bound"], " (boundary)", ""))
    heads = ["coef", "std err", letter, f"P>|{letter}|", *interval_heads(alpha)]
    labels = [f"{x}{mark}" for x, mark in zip(frame.index, marks, strict=True)]
    formats: dict[str, Callable[[float], str]] = (
        dict.fromkeys(heads, write) if write else {letter: fixed, heads[3]: p_value}
    )
    return Table.of(pd.DataFrame(frame.iloc[:, :6].to_numpy(), labels, heads), formats)


def _default_sides(fit: Fit) -> dict[str, str]:
    """The parameters at an end of their default range, not of a user's bound."""
    sides = {}
    for j, end in enumerate(fit.solution.ends[0].tolist()):
        parameter, side = fit.likelihood.parameters[j], int(end > 0)
        given = fit.request.bounds.get(j) if parameter.name in fit.likelihood.names else None
        if end and (end == WALL or given is None or np.all(given[side] == parameter.default[side])):
            sides[parameter.name] = str(SIDES[end])
    return sides


def prior_edge_notes(fit: Fit) -> list[str]:
    return [
        f"{name} is at the edge of its prior, {number(end)}: the data pull it further, and the "
        "standard errors take it as known."
        for name, end in fit.priors_at_edge.items()
    ]


def boundary_note(fit: Fit) -> str:
    spikes = spike_notes(fit.request.priors, has_own_peak=False) if fit.on_boundary else []
    notes = [_parameters_at_bounds(fit), *prior_edge_notes(fit), *spikes, fit.caveat]
    return " ".join(filter(None, notes))


def _parameters_at_bounds(fit: Fit) -> str:
    if not fit.at_bound:
        return ""
    values, limits, _, at_bound = fit.parameters
    running = (limits != values) | np.isinf(limits)
    held, places = fit.solution.at_edge[0] & (fit.solution.ends[0] != WALL), []
    for j in np.flatnonzero(at_bound):
        place = f"is at its bound, {number(limits[j])}" if held[j] else "is not settled"
        place = f"runs to {number(limits[j]).replace('inf', 'infinity')}" if running[j] else place
        places.append(f"{fit.names[j]} {place}")
    parts = [
        f"Boundary fit: {'; '.join(places)}.",
        fit.spec.boundary_meaning(_default_sides(fit), bool(fit.limiting_fits and not fit.caveat)),
        f"No standard error is given for {listing(fit.at_bound, 30)}; conf_int(method='profile') "
        "shows what the data allow.",
    ]
    if (np.abs(fit.solution.working[0][[x.logged for x in fit.likelihood.parameters]]) > 700).any():
        parts.append(
            "One of them is too large or small to store; centring the covariates or rescaling the "
            "stock avoids that."
        )
    if (running & np.isfinite(values)).any():
        parts.append("params holds extreme stand-ins that reproduce the limit.")
    return " ".join(filter(None, parts))


def _repeated_years(fit: Fit) -> str:
    """Several rows for one year are most often several stocks in one table."""
    series = fit.spec.by_series(fit.fitted).values()
    if all(len(np.unique(years)) == len(years) for years, _ in series):
        return ""
    return (
        "Some years have several rows, which are all fitted as one stock. For several stocks, use "
        "smsr.fit_many(by=...) or smsr.mixed_srr."
    )


def option_notes(fit: Fit) -> list[str]:
    """Of the user's bounds and constraints, and of a search that did not finish."""
    bounds = fit.options.bounds.items()
    notes = [f"Bounds: {number(low)} <= {name} <= {number(high)}." for name, (low, high) in bounds]
    if fit.options.held_from:
        notes.append(
            "The parameters are those of an earlier fit. To estimate them, use refit=True."
        )
    notes += [f"Constraint: {Constraint(*each)}." for each in fit.options.constraints]
    if not fit.solution.converged[0]:
        notes.append("The search did not confirm a maximum, so the estimates may be imprecise.")
    return notes


def _notes(fit: Fit) -> list[str]:
    spec = fit.spec
    notes = [*spec.description(), *spec.source.notes, _repeated_years(fit), boundary_note(fit)]
    notes += [*prior_notes(fit), *option_notes(fit)]
    if not fit.solution.definite[0]:
        notes.append(
            "The likelihood is not curved like a maximum in every direction. Prefer profile "
            "intervals."
        )
    return list(filter(None, notes))


@waiting("summary")
def summary(
    fit: Fit,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    method: str = "wald",
    float_format: str | None = None,
) -> tuple[Summary, pd.DataFrame]:
    """The summary, and the numbers of its main table."""
    spec, letter = fit.spec, "t" if fit.options.use_t else "z"
    method = interval_method(method, "wald")
    for argument, text in (("yname", yname), ("title", title)):
        if text is not None and not isinstance(text, str):
            raise TypeError(
                f"{argument} must be text, not {text!r}. For another level, write alpha=0.1."
            )
        if text in ("wald", "profile", "calibrated"):
            warn(f"{text!r} is taken as the {argument}. For intervals, write method={text!r}.")
    if xname is not None and (np.ndim(xname) != 1 or len(xname) != len(fit.names)):
        raise ValueError(f"xname must have one name for each of the {len(fit.names)} parameters.")
    left = {
        "Dep. Variable": yname or spec.response_name,
        "Errors": spec.law_name,
        "Correlation": spec.correlation_name,
        "No. Observations": spec.nobs,
        "Rows Dropped": spec.n_dropped,
        "Covariance Type": fit.options.cov_type,
    }
    right = {
        "Log-Likelihood": fit.reported_llf,
        **{x: criterion_of(fit, x) for x in ("AIC", "AICc", "BIC")},
    }
    shown = {name: fixed(x) for name, x in (right | {"R-squared": r_squared(fit)}).items()}
    head = facts(left, {**shown, "Parameters": fit.k_params})
    frame = frame_of(fit, alpha, method).set_axis(list(fit.names if xname is None else xname))
    body = parameter_table(frame, letter, alpha, float_format.__mod__ if float_format else None)
    numbers = frame.iloc[:, :6].set_axis(["Coef.", "Std.Err.", *body.rows[0][3:]], axis=1)
    notes = [
        *_notes(fit),
        *_interval_notes(fit, alpha, method, list(frame.index)),
        *_null_notes(fit),
        *_failed_checks(fit),
    ]
    return Summary(title or spec.title, [head, body, _footer(fit)], notes), numbers


def with_frames(plain: Summary, numbers: pd.DataFrame) -> FrameSummary:
    return FrameSummary(plain, [plain.tables[0].as_frame(), numbers, plain.tables[2].as_frame()])
