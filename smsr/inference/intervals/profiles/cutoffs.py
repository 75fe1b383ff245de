"""Where to cut a profile: chi-squared, and the cut-offs that are exact in a linear model.

In a long series the deviance at the true value is chi-squared (Wilks 1938). In a short one it tends
to be greater, so that cut-off gives intervals that are too narrow. A linear model with normal
errors has an exact answer, which also serves well for curves (Bates and Watts 1988, chapter 6).

References
----------
Bates, D. M. and Watts, D. G. (1988). Nonlinear Regression Analysis and Its Applications. Wiley.
Wilks, S. S. (1938). The large-sample distribution of the likelihood ratio for testing composite
hypotheses. Annals of Mathematical Statistics 9, 60-62.
"""

import numpy as np
from scipy import special

from smsr.inference.fit import Fit
from smsr.inference.specification import Counts
from smsr.numerics.parameters import Quantity
from smsr.numerics.roots import root_between
from smsr.numerics.types import Array

_LEAST_CUTOFF, _GREATEST_CUTOFF_PER_OBSERVATION = 1e-9, 100.0
"""A bracket for sigma's cut-off that is wide enough for any alpha in use."""


def chi2_cutoff(alpha: float, df: int = 1) -> float:
    """The cut-off for a long series, with `df` targets held at once."""
    return float(special.chdtri(df, alpha))


def f_cutoff(fit: Fit, alpha: float, df: int = 1) -> float:
    """The cut-off that is exact for `df` coefficients of a linear model with normal errors."""
    if sigma_is_known(fit):
        return chi2_cutoff(alpha, df)
    return f_cutoff_from_counts(_effective_nobs(fit), residual_df(fit), alpha, df)


def f_cutoff_from_counts(nobs: float, df_resid: float, alpha: float, df: int = 1) -> float:
    """In a linear model the deviance is a rising function of the F statistic:

    deviance = nobs log(RSS when held / RSS) = nobs log(1 + df F / df_resid)
    """
    critical_f = special.fdtri(df, df_resid, 1 - alpha)
    return float(nobs * np.log1p(df * critical_f / df_resid))


def linear_cutoff(fit: Fit, target: object, alpha: float) -> float:
    """`f_cutoff`, or for an sd the cut-off that is exact for sigma in the same linear model."""
    counts = fit.spec.counts_behind(target) if isinstance(target, int | Quantity) else None
    if counts is None:
        is_only_sigma = [target] == fit.likelihood.sigma_positions
        if not is_only_sigma or fit.likelihood.states.are_sampled:
            return f_cutoff(fit, alpha)
        counts = Counts(_effective_nobs(fit), residual_df(fit), is_sd=True)
    exact = _sigma_cutoff if counts.is_sd else f_cutoff_from_counts
    return exact(counts.nobs, counts.df_resid, alpha)


def _sigma_cutoff(nobs: float, df_resid: float, alpha: float) -> float:
    """The cut-off that the deviance at the true sigma exceeds with chance alpha.

    With x = (estimate / true sigma)^2, nobs x is chi-squared on df_resid, and

        deviance = nobs (x - 1 - log x)

    This equals a cut-off c at two values, x = -W(-exp(-1 - c / nobs)), one on each real branch of
    Lambert's W. The deviance exceeds c when x is below the first or above the second.
    """

    def chance_beyond_less_alpha(cutoff: Array) -> Array:
        argument = -np.exp(-1 - cutoff / nobs)
        low_x = -special.lambertw(argument, 0).real
        high_x = -special.lambertw(argument, -1).real
        chance_below = special.chdtr(df_resid, nobs * low_x)
        chance_above = special.chdtrc(df_resid, nobs * high_x)
        return chance_below + chance_above - alpha

    least = np.full(1, _LEAST_CUTOFF)
    greatest = np.full(1, _GREATEST_CUTOFF_PER_OBSERVATION * nobs)
    at_least, at_greatest = chance_beyond_less_alpha(least), chance_beyond_less_alpha(greatest)
    root, _, _ = root_between(chance_beyond_less_alpha, least, greatest, at_least, at_greatest)
    return float(root[0])


def residual_df(fit: Fit) -> float:
    """Observations less the estimated parameters other than sigma."""
    is_estimated = ~np.delete(fit.fixed, fit.likelihood.sigma_positions)
    return len(fit.years) - int(is_estimated.sum()) + fit.tied


def sigma_is_known(fit: Fit) -> bool:
    """Whether every sigma is fixed, which leaves nothing for an F correction to allow for."""
    return bool(fit.fixed[fit.likelihood.sigma_positions].all())


def _effective_nobs(fit: Fit) -> int:
    """The observations that the likelihood is of. REML uses one up for each coefficient."""
    return len(fit.years) - len(fit.likelihood.integrated)
