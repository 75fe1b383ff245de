"""Checks of a fit of many stocks. Each failure names the option that would allow for it."""

import numpy as np
import pandas as pd
from scipy import special

from smsr.exceptions import listing
from smsr.families.mixed.fit import MixedFit
from smsr.inference.delta import check_alpha, critical_value
from smsr.inference.diagnostics.checks import CheckResults, Verdict, by_p_value, table_of
from smsr.inference.prior_notes import conflict_notes
from smsr.numerics.types import Array, Indices

_MODELLED = Verdict(True, np.nan, "The model allows for it.")
_FEWEST_PAIRS = 5
_MOST_FOR_SHAPIRO = 5000
"""scipy's p-value is not accurate for more."""


def standardised(fit: MixedFit) -> Array:
    """The residuals (stocks, rows) over their sigmas, with the weights and AR(1) taken out."""
    panel, layout, values = fit.spec.panel, fit.spec.layout, fit.parameters.values
    white = fit.peak.evaluation.residuals * np.sqrt(panel.weights)
    if panel.ar is not None:
        white = panel.ar.whiten(white, np.full((1, 1), values[layout.rho]))[0]
    return white / values[layout.sigmas, None]


@np.errstate(all="ignore")
def check(fit: MixedFit, alpha: float) -> CheckResults:
    check_alpha(alpha)
    scores = standardised(fit)
    in_line = fit.spec.panel.in_line(scores)
    verdicts = {
        "settled": _settled(fit, alpha),
        "autocorrelation": _autocorrelation(fit, scores, alpha),
        "synchrony": _synchrony(fit, in_line, alpha),
        "equal_sigma": _equal_sigma(fit, in_line, alpha),
        "normality": _normality(in_line, alpha),
    }
    if fit.request.priors:
        conflicts = conflict_notes(fit)
        message = " ".join(conflicts) or "The data do not contradict any prior."
        verdicts["plausible"] = Verdict(not conflicts, len(conflicts), message)
    return table_of(verdicts)


def _settled(fit: MixedFit, alpha: float) -> Verdict:
    """A b can reach 0 if its Wald interval does, unless a prior or a bound keeps it away."""
    bs, peak = fit.spec.layout.bs, fit.peak
    least = peak.point - critical_value(alpha) * peak.coordinate_errors
    allows_zero = (peak.search.box.edges[0] <= 0) & ~peak.search.penalties.rule_out(0 * least)
    unsettled = peak.unsettled.copy()
    unsettled[bs] |= (~fit.fixed & (least < 0) & allows_zero)[bs]
    names = listing(fit.names[unsettled]) or "none"
    message = f"On a boundary, or able to reach one: {names}."
    return Verdict(not unsettled.any(), unsettled.sum(), message)


def _autocorrelation(fit: MixedFit, scores: Array, alpha: float) -> Verdict:
    """One-sided, since fitting each stock's own curve biases the correlation downwards."""
    panel, p = fit.spec.panel, np.nan
    is_next_year = panel.present[:, 1:] & (np.diff(panel.years) == 1)
    products = (scores[:, 1:] * scores[:, :-1])[is_next_year]
    if len(products) >= _FEWEST_PAIRS:
        p = float(special.ndtr(-products.sum() / np.sqrt(products @ products)))
    way_on = "See resid_pearson." if panel.ar else "Refit with ar=1."
    return by_p_value(p, alpha, "No autocorrelation", "Residuals are autocorrelated", way_on)


def _synchrony(fit: MixedFit, scores: Array, alpha: float) -> Verdict:
    """An analysis of variance between the years."""
    from scipy import stats

    if fit.spec.options.year_effect:
        return _MODELLED
    by_year = _samples(scores, fit.years)
    p = stats.f_oneway(*by_year).pvalue if len(by_year) > 1 and fit.spec.source.time else np.nan
    words = "No shared years", "The stocks rise and fall together", "Refit with year_effect=True."
    return by_p_value(p, alpha, *words)


def _equal_sigma(fit: MixedFit, scores: Array, alpha: float) -> Verdict:
    from scipy import stats

    if fit.spec.layout.has_own_sigmas:
        return _MODELLED
    by_stock = _samples(scores, fit.spec.panel.observed.codes)
    p = stats.levene(*by_stock).pvalue if len(by_stock) > 1 else np.nan
    words = "Equal scatter", "The stocks differ in scatter", "Refit with sigma='group'."
    return by_p_value(p, alpha, *words)


def _normality(scores: Array, alpha: float) -> Verdict:
    from scipy import stats

    test = stats.shapiro if len(scores) <= _MOST_FOR_SHAPIRO else stats.jarque_bera
    words = "Residuals look lognormal", "Residuals do not look lognormal", "Look for outliers."
    return by_p_value(test(scores).pvalue, alpha, *words)


def _samples(scores: Array, keys: Indices) -> list[pd.Series]:
    """The scores of each key that has three or more."""
    return [sample for _, sample in pd.Series(scores).groupby(keys) if len(sample) > 2]
