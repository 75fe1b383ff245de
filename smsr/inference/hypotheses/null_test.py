"""The test of a fit against the simplest model that it contains.

For most models that is a constant. A Ricker curve cannot be flat, and so is tested against
recruits in proportion to the stock, which is what it becomes at b = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smsr.exceptions import DataError
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_model
from smsr.inference.hypotheses import nesting
from smsr.inference.hypotheses.likelihood_ratio import chi2_p, f_p
from smsr.inference.hypotheses.null import level_model
from smsr.inference.intervals.profiles.cutoffs import sigma_is_known
from smsr.inference.request import Request
from smsr.inference.specification import Null
from smsr.numerics.parameters import columns
from smsr.solve import Likelihood, Solution
from smsr.waiting import waiting

_REPLICATES = (99, 900)
"""The first decide most fits. The rest are drawn only if the p-value may be small."""
_LONG = 2000
_OVERWHELMING = 1e-6


class NullTest(NamedTuple):
    null: Null
    llnull: float
    llr: float
    pvalue: float
    """NaN if the model is its own null, or fits worse than a null that it does not contain."""


class _FittedNull(NamedTuple):
    null: Null
    likelihood: Likelihood
    request: Request
    best: Solution


@waiting("test against the null")
def null_test(fit: Fit) -> NullTest:
    if "null" not in fit.memo:
        plain = _by_likelihood_alone(fit)
        fitted = _contained_null(plain)
        llnull = float(fitted.best.llf[0])
        llr = 2 * (plain.llf - llnull)
        llr = 0.0 if abs(llr) <= 1e-6 else llr
        fit.memo["null"] = NullTest(fitted.null, llnull, llr, _p_value(plain, fitted, llr))
    return fit.memo["null"]


def _by_likelihood_alone(fit: Fit) -> Fit:
    """The test is of the data: neither priors nor a restricted likelihood have a place in it."""
    if fit.has_criteria:
        return fit
    options = replace(fit.options, reml=False, priors={}, spr0=None, curve=None)
    try:
        return fit_model(fit.spec, options, fit.solution.working[None], tries_limiting_models=False)
    except DataError:  # Only a prior on sigma kept the fit from being perfect.
        return fit


def _contained_null(fit: Fit) -> _FittedNull:
    """The first of the family's nulls that the model can reproduce, or failing that the first."""
    candidates, tried = fit.spec.nulls(), []
    for null in candidates:
        likelihood, request = level_model(fit.likelihood, fit.request, null.offset)
        tried.append(_FittedNull(null, likelihood, request, request.refit(likelihood)))
        if len(candidates) == 1 or _contains(fit, tried[-1]):
            return tried[-1]
    return tried[0]


@np.errstate(all="ignore")
def _contains(fit: Fit, fitted: _FittedNull) -> bool:
    errors = fitted.likelihood.errors(columns(fitted.best.working))
    if not np.isfinite(errors).all():
        return False
    exact = fitted.likelihood.response - errors
    return nesting.reproduced(fit, fit.request, exact, np.abs(errors).max()) is not None


def _p_value(fit: Fit, fitted: _FittedNull, llr: float) -> float:
    likelihood = fit.likelihood
    df = fit.mean_parameters - len(likelihood.noise.slices)
    is_bounded = any(j < len(likelihood.mean.parameters) for j in fit.request.bounds)
    is_inside = fitted.null.is_inside and not is_bounded
    if not np.isfinite(llr) or llr < 0 or (is_inside and df == 0):
        return np.nan
    if llr == 0:
        return 1.0
    if is_inside and not likelihood.noise.is_correlated:
        return chi2_p(llr, df) if sigma_is_known(fit) else f_p(fit, llr, df)
    if likelihood.tactics.has_walls or likelihood.states.are_sampled:
        # Refits to noise are slow here, and chi-squared is close: see docs/calibration.md.
        return chi2_p(llr, max(df, 1))
    # Even a free corner or a limiting model gains less than three more free parameters would.
    bound = chi2_p(llr, max(df, 0) + 3)
    if bound < _OVERWHELMING or fit.spec.nobs > _LONG:
        return bound
    return _simulated_p(fit, fitted, llr)


def _simulated_p(fit: Fit, fitted: _FittedNull, llr: float) -> float:
    """The share of data sets, simulated from the null, whose ratio is as large."""
    rng, drawn = np.random.default_rng(0), np.empty(0)
    null, working = fitted.likelihood, columns(fitted.best.working)
    full, is_slow = replace(fit.request, priors=()), fit.likelihood.tactics.most_peaks > 6
    for count in _REPLICATES:
        errors = null.noise.draw(rng, working, count // (9 if is_slow and len(drawn) else 1))
        response = null.response - null.errors(working) + errors
        with np.errstate(invalid="ignore"):
            gain = full.refit(fit.likelihood.with_response(response)).llf
            gain -= fitted.request.refit(null.with_response(response)).llf
        drawn = np.append(drawn, 2 * gain[~np.isnan(gain)])
        p = (1 + np.count_nonzero(drawn >= llr)) / (1 + len(drawn))
        if p > 0.2:
            break
    return p
