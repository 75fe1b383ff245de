"""The test of a fit against a constant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_model
from smsr.inference.likelihood_ratio import chi2_p, f_p
from smsr.inference.null import constant_model
from smsr.inference.profiles.cutoffs import sigma_is_known
from smsr.inference.request import Request
from smsr.numerics.parameters import columns
from smsr.waiting import waiting

_REPLICATES = (99, 900)
"""The first decide most fits. The rest are drawn only if the p-value may be small."""
_LONG = 2000
_OVERWHELMING = 1e-6


class NullTest(NamedTuple):
    llnull: float
    llr: float
    pvalue: float


@waiting("test against a constant")
def null_test(fit: Fit) -> NullTest:
    if "null" not in fit.memo:
        fit.memo["null"] = _tested(fit)
    return fit.memo["null"]


def _tested(fit: Fit) -> NullTest:
    if fit.options.reml:
        # Restricted likelihoods of different curves do not compare.
        fit = fit_model(fit.spec, replace(fit.options, reml=False))
    problem, noise = fit.problem, fit.problem.noise
    null, request = constant_model(problem, fit.request)
    best = request.refit(null)
    llnull, df = float(best.llf[0]), fit.mean_parameters - len(noise.slices)
    llr = 2 * (fit.llf - llnull)
    llr = llr if abs(llr) > 1e-6 else 0.0
    inside = fit.spec.holds_constant and not any(
        j < len(problem.mean.parameters) for j in fit.request.bounds
    )
    if not np.isfinite(llr) or (inside and df == 0):
        return NullTest(llnull, llr, np.nan)
    if llr <= 0:
        return NullTest(llnull, llr, 1.0)
    if inside and not noise.is_correlated:
        return NullTest(llnull, llr, chi2_p(llr, df) if sigma_is_known(fit) else f_p(fit, llr, df))
    if problem.mean.dynamic:
        # Refits to noise are slow here, and chi-squared is close: see docs/calibration.md.
        return NullTest(llnull, llr, chi2_p(llr, max(df, 1)))
    # Even a free corner or a limiting model gains less than three more free parameters would.
    bound = chi2_p(llr, max(df, 0) + 3)
    if bound < _OVERWHELMING or fit.spec.nobs > _LONG:
        return NullTest(llnull, llr, bound)
    rng, full, drawn = np.random.default_rng(0), Request(fit.request.bounds), np.empty(0)
    working, slow = columns(best.working), problem.tactics.most_peaks > 6
    for count in _REPLICATES:
        errors = null.noise.draw(rng, working, count // (9 if slow and len(drawn) else 1))
        response = null.response - null.errors(working) + errors
        with np.errstate(invalid="ignore"):
            gain = full.refit(problem.with_response(response)).llf
            gain -= request.refit(null.with_response(response)).llf
        drawn = np.append(drawn, 2 * gain[~np.isnan(gain)])
        p = (1 + np.count_nonzero(drawn >= llr)) / (1 + len(drawn))
        if p > 0.2:
            break
    return NullTest(llnull, llr, p)
