"""A fit of many stocks as tables and notes."""

import numpy as np
import pandas as pd

from smsr.arguments import interval_method
from smsr.exceptions import listing
from smsr.families.mixed.checks import check
from smsr.families.mixed.fit import MixedFit
from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.disagreement import disagreement
from smsr.inference.intervals.profiles.limits import correction_for
from smsr.inference.intervals.profiles.of_parameters import limits_of
from smsr.inference.prior_notes import prior_notes
from smsr.inference.summary import (
    criterion_of,
    likelihood_note,
    option_notes,
    parameter_frame,
    parameter_table,
    prior_edge_notes,
)
from smsr.report.tables import Summary, Table, facts
from smsr.report.text import fixed
from smsr.waiting import waiting

_LIMITS = ["ci_lower", "ci_upper"]
_BIASED = (
    "By ML sd_log_a is too small, and these intervals often miss it and mean_log_a. Use reml=True, "
    "or method='calibrated'."
)


def shared_names(fit: MixedFit) -> pd.Index:
    return fit.names[: len(fit.spec.layout.shared)]


def to_profile(fit: MixedFit, correction: str | None) -> Fit:
    """The fit whose profiles a correction is for."""
    return fit.for_calibration if correction == "calibrated" else fit


@np.errstate(all="ignore")
def frame_of(fit: MixedFit, alpha: float, method: str) -> pd.DataFrame:
    """Every parameter, or for likelihood intervals the shared ones."""
    frame = parameter_frame(fit.names, fit.parameters, fit.fixed, None, alpha)
    if interval_method(method, "wald") == "wald":
        return frame
    correction, names = correction_for(method, None), shared_names(fit)
    frame = frame[: len(names)].copy()
    frame[_LIMITS] = limits_of(to_profile(fit, correction), names, alpha, correction)
    return frame


def boundary_note(fit: MixedFit) -> str:
    if not fit.at_bound:
        return ""
    layout, is_zero = fit.spec.layout, fit.parameters.at_bound & (fit.parameters.limits == 0)
    parts = [f"Boundary fit: no standard error is given for {listing(fit.at_bound)}."]
    if fit.peak.is_flat:
        parts.append("mean_log_a runs to infinity: every stock's curve is a flat line.")
    if sds := [fit.names[j] for j in layout.all_sds if is_zero[j]]:
        way_on = "." if fit.options.reml else ", and try reml=True."
        parts.append(
            f"With {listing(sds)} = 0 the data show no such variation, which is not to say that "
            f"there is none: see conf_int(method='calibrated'){way_on}"
        )
    if len(straight := layout.groups[is_zero[layout.bs]]):
        parts.append(
            f"With b = 0, {listing(straight)} show{'s' * (len(straight) == 1)} no density "
            "dependence, and so no finite K or Smsy."
        )
    return " ".join(parts + prior_edge_notes(fit))


def _head(fit: MixedFit) -> Table:
    spec, counts = fit.spec, fit.spec.panel.counts
    left = {
        "Dep. Variable": spec.response_name,
        "Method": "REML" if fit.options.reml else "ML",
        "No. Observations": spec.nobs,
        "Rows Dropped": spec.n_dropped,
        "No. Groups": len(spec.groups),
        "Group Size": f"{counts.min()} to {counts.max()}",
    }
    criteria = {name: fixed(criterion_of(fit, name)) for name in ("AIC", "AICc", "BIC")}
    right = {"Log-Likelihood": fixed(fit.reported_llf), **criteria, "Parameters": fit.k_params}
    return facts(left, right)


def _body(fit: MixedFit, frame: pd.DataFrame, alpha: float) -> Table:
    table = parameter_table(frame, "z", alpha)
    for j in fit.spec.layout.all_sds:
        # An sd is tested on its boundary, where a z statistic and its p-value mean nothing.
        table.rows[1 + j][3:5] = ["", ""]
    return Table(table.rows, table.align)


def _notes_on_fit(fit: MixedFit) -> list[str]:
    notes = [*fit.spec.description(), *fit.spec.source.notes]
    if fit.options.reml:
        notes.append("The log-likelihood is restricted (REML), so there is no AIC or BIC.")
    notes += [boundary_note(fit), *prior_notes(fit), *option_notes(fit)]
    if not fit.peak.is_regular:
        notes.append("The likelihood is flat in some direction. Prefer profile intervals.")
    return list(filter(None, notes))


def _notes_on_intervals(fit: MixedFit, frame: pd.DataFrame, alpha: float, method: str) -> list[str]:
    if method == "calibrated" and fit.for_calibration is not fit:
        return [likelihood_note(method), "They are from the restricted likelihood (REML)."]
    is_biased = not (fit.options.reml or fit.peak.is_flat or fit.fixed[fit.spec.layout.sd_log_a])
    notes = [_BIASED] if is_biased else []
    if method != "wald":
        return [likelihood_note(method), *notes]
    names, wald = shared_names(fit), frame[_LIMITS].to_numpy()
    least, most = fit.spec.layout.default_ranges[:, : len(names)]
    is_impossible = (wald[:, 0] < least) | (wald[:, 1] > most)
    values, exact = fit.parameters.values[: len(names)], limits_of(fit, names, alpha, None)
    way_on = "summary(method='calibrated')"
    return notes + disagreement(list(names), values, wald, exact, False, way_on, is_impossible)


def _failed_checks(fit: MixedFit) -> list[str]:
    checks = check(fit, 0.05).frame
    if fit.at_bound:
        checks = checks.drop("settled")  # The boundary's own note has said so.
    return [f"Check: {message}" for message in checks["message"][~checks["ok"]]]


@waiting("summary")
def summary(fit: MixedFit, alpha: float, method: str, title: str | None) -> Summary:
    method = interval_method(method, "wald")
    frame = frame_of(fit, alpha, method)[: len(shared_names(fit))]
    notes = [
        *_notes_on_fit(fit),
        *_notes_on_intervals(fit, frame, alpha, method),
        *_failed_checks(fit),
    ]
    return Summary(title or fit.spec.title, [_head(fit), _body(fit, frame, alpha)], notes)
