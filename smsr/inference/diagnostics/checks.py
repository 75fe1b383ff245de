"""A verdict on a fit: what to know before reading its estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import State
from smsr.exceptions import listing
from smsr.inference.delta import check_alpha
from smsr.inference.diagnostics import residual_checks
from smsr.inference.fit import Fit
from smsr.inference.hypotheses.null_test import null_test
from smsr.inference.intervals.profiles.cutoffs import chi2_cutoff
from smsr.inference.intervals.profiles.limits import Limits
from smsr.inference.prior_notes import conflict_notes
from smsr.inference.resampling import schemes
from smsr.numerics.types import Array, Indices
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table
from smsr.report.text import number, p_value
from smsr.waiting import waiting

_SECOND_PEAK = 3.0
"""How many standard errors away another peak must be to count as distant."""

_SEARCHED_IN_FULL = 4


class Verdict(NamedTuple):
    ok: bool
    value: float
    message: str
    """What was found, and for a failure the next step."""


def _p(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "< ")


def _settled(fit: Fit, alpha: float) -> Verdict:
    needless = fit.spec.needless_sigmas
    if held := [name for name in fit.on_boundary if name not in needless]:
        way_on = "Widen the prior." if fit.priors_at_edge else fit.spec.way_to_settle(held)
        return Verdict(False, len(held), f"On a boundary: {listing(held)}. {way_on}")
    known, ends = (
        Limits.of_parameters(fit).at(alpha, False),
        Limits.of_parameters(fit).ends(alpha, False).T,
    )
    given = np.array([fit.request.bounds.get(j, (np.nan,) * 2) for j in range(len(fit.fixed))]).T
    # A user's own finite bound is knowledge, and so closes a side.
    unclosed = (
        ~known["closed"] & ~fit.fixed & ~(np.isclose(ends, given, 1e-6, 0) & np.isfinite(given))
    )
    unclosed[0] &= ~fit.names.isin(needless)
    if len(names := fit.names[unclosed.any(0)]):
        way_on = fit.spec.way_to_settle(list(names))
        message = f"The data set no limit on one side of {listing(names)}. {way_on}"
        return Verdict(False, len(names), message)
    region, root = fit.region, fit.solution.covariance_root[0]
    with np.errstate(all="ignore"):
        away = np.abs(region.peaks[:, : len(root)] - fit.solution.working) / np.hypot.reduce(
            root, axis=-1
        )
    distant = (away[:, ~fit.fixed] > _SECOND_PEAK).any(-1) & (
        region.peak_deviance < chi2_cutoff(alpha)
    )
    if distant.any():
        message = "A distant second peak fits about as well. Plot a profile."
        return Verdict(False, distant.sum(), message)
    return Verdict(True, 0, "Every parameter has a closed profile interval.")


def _beats_null(fit: Fit, alpha: float) -> Verdict:
    null, _, llr, p = null_test(fit)
    if llr < 0:
        found = f"{null.name.capitalize()} fits better, though it is no special case of this model."
        return Verdict(False, p, f"{found} {null.way_on}")
    if np.isnan(p):
        return Verdict(True, p, f"The model is itself {null.name}.")
    if p <= alpha:
        return Verdict(True, p, f"Better than {null.name} ({_p(p)}).")
    return Verdict(False, p, f"No better than {null.name} ({_p(p)}). {null.way_on}")


def by_p_value(p: float, alpha: float, passed: str, failed: str, way_on: str) -> Verdict:
    if np.isnan(p):
        return Verdict(True, p, "Not tested: there are too few distinct years or residuals.")
    if p > alpha:
        return Verdict(True, p, f"{passed} ({_p(p)}).")
    return Verdict(False, p, f"{failed} ({_p(p)}). {way_on}")


def _autocorrelation(fit: Fit, alpha: float) -> Verdict:
    way_on = fit.spec.if_autocorrelated(residual_checks.usual_gap(fit))
    words = "No autocorrelation", "Residuals are autocorrelated", way_on
    return by_p_value(residual_checks.autocorrelation_p(fit), alpha, *words)


def _trend(fit: Fit, alpha: float) -> Verdict:
    words = "No trend", "Residuals trend with time", fit.spec.if_trend
    return by_p_value(residual_checks.trend_p(fit), alpha, *words)


def _normality(fit: Fit, alpha: float) -> Verdict:
    law = fit.spec.law_name
    words = f"Residuals look {law}", f"Residuals do not look {law}"
    way_on = fit.spec.if_not_normal
    return by_p_value(residual_checks.normality_p(fit), alpha, *words, way_on)


def _influence(fit: Fit, alpha: float) -> Verdict:
    (years, units), count = fit.spec.units_to_leave_out(), len(fit.likelihood.mean.parameters)
    errors = np.hypot.reduce(fit.solution.covariance_root[0], axis=-1)
    judged = np.flatnonzero((np.isfinite(fit.parameters.errors) & (errors > 0))[:count])
    # An sd that falls to 0 would move without end on the log scale.
    judged = np.setdiff1d(judged, fit.likelihood.tactics.vanishing)
    if not len(judged) or not schemes.has_enough(fit, units != 0):
        return Verdict(
            True, np.nan, "Not tested: no estimate has a standard error, or rows are few."
        )
    if len(years) > residual_checks.MOST_LEFT_OUT:
        chosen = residual_checks.most_influential(fit, units)
    else:
        chosen = np.arange(len(years))

    def moves_without(chosen: Indices, local: bool) -> Array:
        without = schemes.leave_out(fit, units, chosen=chosen, local=local).working
        return np.nan_to_num(np.abs(without - fit.solution.working)[:, judged] / errors[judged])

    if fit.likelihood.states.are_sampled:
        # A global search is slow here, so it is kept for those that move the fit's own peak most.
        chosen = chosen[np.argsort(-moves_without(chosen, True).max(-1))[:_SEARCHED_IN_FULL]]
    moves = moves_without(chosen, False)
    k, j = np.unravel_index(moves.argmax(), moves.shape)
    year = f"{'' if fit.spec.source.time else 'row '}{years[chosen[k]]}"
    size = f"{number(moves[k, j], 2) if moves[k, j] < 100 else 'over 100'} standard errors"
    found = f"Leaving out {year} moves {fit.names[judged[j]]} by {size}"
    if moves[k, j] > 1:
        return Verdict(False, moves[k, j], f"{found}. Check that year's data, and see jackknife().")
    return Verdict(True, moves[k, j], f"{found}, the most of any year.")


def _contrast(fit: Fit, alpha: float) -> Verdict:
    if (found := fit.spec.contrast()) is None:
        return Verdict(True, np.nan, "The model has no shape to estimate.")
    name, ratio, least = found
    span = f"{name} spans a factor of {number(ratio, 2)}"
    if ratio >= least:
        return Verdict(True, ratio, f"{span}.")
    return Verdict(False, ratio, f"{span}, too little contrast. Add a prior.")


def _plausible(fit: Fit, alpha: float) -> Verdict:
    value, faults = fit.implausible
    if faults:
        return Verdict(False, value, implausible_note(fit))
    if conflicts := conflict_notes(fit):
        return Verdict(False, value, " ".join(conflicts))
    return Verdict(True, value, "Nothing in the fitted dynamics is impossible.")


def implausible_note(fit: Fit) -> str:
    faults = fit.implausible[1]
    way_on = "Do not base advice on this fit: bound r, or add priors."
    return f"Implausible fit: {'; '.join(faults)}. {way_on}" if faults else ""


CHECKS: dict[str, Callable[[Fit, float], Verdict]] = {
    "settled": _settled,
    "beats_null": _beats_null,
    "autocorrelation": _autocorrelation,
    "trend": _trend,
    "normality": _normality,
    "influence": _influence,
    "contrast": _contrast,
    "plausible": _plausible,
}
SLOW = ("influence", "retrospective")
"""Those that need many refits, which a summary leaves out."""


def checks_of(fit: Fit) -> dict[str, Callable[[Fit, float], Verdict]]:
    return {**CHECKS, **fit.further_checks}


@waiting("checks")
def verdicts(
    fit: Fit, alpha: float = 0.05, names: Iterable[str] | None = None
) -> dict[str, Verdict]:
    """Those of the named checks that this kind of fit has. The default is all."""
    check_alpha(alpha)
    own = checks_of(fit)
    names = list(own) if names is None else [name for name in names if name in own]
    for name in names:
        if (name, alpha) not in fit.memo:
            fit.memo[name, alpha] = own[name](fit, alpha)
    return {name: fit.memo[name, alpha] for name in names}


def check(fit: Fit, alpha: float) -> CheckResults:
    fit.spec.needs_years()
    return table_of(verdicts(fit, alpha))


def table_of(by_name: dict[str, Verdict]) -> CheckResults:
    frame = pd.DataFrame(list(by_name.values()), pd.Index(list(by_name), name="check"))
    return CheckResults(frame.astype({"ok": bool, "value": float}))


class CheckResults(Displayed, kind="checks"):
    """Checks on a fit, each with a next step if it fails.

    ===============  ==========================================  ==============================
    row              fails when                                  value
    ===============  ==========================================  ==============================
    settled          a parameter is on a boundary or can reach   how many
                     one, or a distant peak fits about as well
    beats_null       the model is no better than a constant, or  ``llr_pvalue``
                     if it cannot be flat, a straight line
    autocorrelation  the residuals say so                        p (Breusch-Godfrey)
    trend            the residuals say so                        p (score test)
    normality        the residuals do not suit the error law     p (Shapiro-Wilk)
    influence        one year moves an estimate of the curve     the move, in standard errors
                     by more than its standard error
    contrast         the stock spans less than a factor of 4,    largest over smallest
                     or an index less than a factor of 2
    plausible        a catch is more than the biomass, the       the highest harvest rate
                     dynamics cycle, the stock only just
                     survives a catch, or the data contradict
                     a prior
    ===============  ==========================================  ==============================

    A fit with ``continuous=True`` has six more, from the list by which ICES accepts a spict fit:

    ===============  ==========================================  ==============================
    converged        the search did not confirm a maximum        1 or 0
    bias             a series' residuals do not average 0        p (t test, Bonferroni)
    retrospective    Mohn's rho of B/Bmsy or F/Fmsy is beyond    the greater rho
                     0.2 over five peels, or a peel fails
    shape            Bmsy/K is not from 0.1 to 0.9               Bmsy/K
    uncertainty      the limits of B/Bmsy or F/Fmsy are more     how many orders
                     than one order of magnitude apart
    laplace          Laplace's approximation is poor             how far it moves an estimate,
                                                                 in standard errors
    ===============  ==========================================  ==============================

    A check that cannot be made passes, with a value of NaN and a message that says why.

    Attributes
    ----------
    frame : DataFrame
        A row for each check, with columns ok, value and message.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ segreg(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> "beats_null" in res.check().failed
    True
    """

    def __init__(self, frame: pd.DataFrame):
        self.frame = frame

    def _state(self) -> State:
        return {"frame": self.frame}

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return bool(self.frame["ok"].all())

    @property
    def failed(self) -> list[str]:
        """The checks that failed."""
        return list(self.frame.index[~self.frame["ok"]])

    def summary_frame(self) -> pd.DataFrame:
        """The checks, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`: a row for each check, with columns ok, value and message.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.check().summary_frame().columns.tolist()
        ['ok', 'value', 'message']
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """A line for each check, and the message of each that failed.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.check().summary().title
        'Checks: 2 of 8 failed'
        """
        frame = self.frame.rename_axis(None)
        verdict = np.where(
            frame["ok"], np.where(frame["value"].isna(), "not tested", "ok"), "FAILED"
        )
        shown = frame[["value"]].assign(verdict=verdict)[["verdict", "value"]]
        table = Table.of(shown, {"value": lambda x: "" if np.isnan(x) else number(x, 3)})
        notes = [f"{name}: {frame['message'][name]}" for name in self.failed]
        return Summary(f"Checks: {len(self.failed)} of {len(frame)} failed", [table], notes)
