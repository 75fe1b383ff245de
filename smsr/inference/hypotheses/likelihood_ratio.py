"""Likelihood-ratio tests between two fits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from smsr._typing import Seed
from smsr.arguments import warn_unused
from smsr.exceptions import check_choice, warn
from smsr.inference.fit import Fit
from smsr.inference.fitting import with_fixed
from smsr.inference.hypotheses import nesting
from smsr.inference.hypotheses.common_rows import check_same_rows
from smsr.inference.intervals.profiles.cutoffs import residual_df, sigma_is_known
from smsr.inference.parallel import run
from smsr.inference.resampling.schemes import Scheme, chunk_size
from smsr.limits import checked_count
from smsr.numerics.seeds import seeded_chunks
from smsr.numerics.types import Array
from smsr.report.text import number

_ROUNDING, _NO_GAIN = 1e-4, 1e-6
"""A statistic this far below 0, or this far above, is only the error of the search."""
_ON_BOUNDARY = (
    "The null model lies on a boundary of the full model, so the chi-squared p-value is only "
    "approximate, and usually too large. Use method='mixture' or method='bootstrap'."
)
_NOT_NESTED = (
    "The restricted fit is not a special case of the full one, because of its {}, so the "
    "chi-squared p-value does not apply. Use method='bootstrap', or compare the two by AIC."
)


class _Test(NamedTuple):
    statistic: float
    pvalue: float
    df: int


class LikelihoodRatioTest(_Test):
    """The result of a likelihood-ratio test: the tuple (statistic, pvalue, df), with a note.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over the null model.
    pvalue : float
        The chance of so large a statistic if the null model were true.
    df : int
        How many more parameters the full model estimates.
    note : str
        Empty unless the p-value needs care.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> ricker, linear = (smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "linear"))
    >>> "boundary" in ricker.compare_lr_test(linear).note
    True
    """

    note: str

    def __new__(
        cls, statistic: float, pvalue: float, df: int, note: str = ""
    ) -> LikelihoodRatioTest:
        test = super().__new__(cls, statistic, pvalue, df)
        test.note = note
        return test

    def __repr__(self) -> str:
        values = f"statistic={number(self.statistic)}, pvalue={self.pvalue:.4g}, df={self.df}"
        return f"LikelihoodRatioTest({values})\n{self.note}".strip()


def warn_unless_simulated(method: str, nrep: int, rng: Seed) -> None:
    if method != "bootstrap":
        warn_unused({"nrep": nrep != 999, "rng": rng is not None}, "without method='bootstrap'")


def check_comparable(full: Fit, null: Fit) -> None:
    """Refuse fits whose likelihoods are not both maxima for the same observations."""
    check_same_rows([full.spec, null.spec])
    if full.request.priors or null.request.priors:
        raise ValueError(
            "A fit with priors is not at the likelihood's maximum, so this test does not apply. "
            "Use cross_validate()."
        )


def statistic_and_df(full: Fit, null: Fit) -> tuple[float, int]:
    """Twice the gain in log-likelihood, and the parameters that it took."""
    df, statistic = full.k_params - null.k_params, 2 * (full.reported_llf - null.reported_llf)
    if df <= 0:
        raise ValueError(
            f"The restricted fit must have fewer parameters, but has {null.k_params} against "
            f"{full.k_params}. Call full.compare_lr_test(restricted). If neither is a special "
            "case of the other, use smsr.compare."
        )
    return (0.0 if -_ROUNDING <= statistic <= _NO_GAIN else statistic), df


def compare(full: Fit, null: Fit, method: str, nrep: int, rng: Seed) -> LikelihoodRatioTest:
    check_choice("method", method, ("chi2", "f", "mixture", "bootstrap"))
    warn_unless_simulated(method, nrep, rng)
    check_comparable(full, null)
    restricted = [(x.likelihood.integrated, x.spec.formula) for x in (full, null)]
    if (full.options.reml or null.options.reml) and restricted[0] != restricted[1]:
        raise ValueError(
            "Restricted likelihoods compare only between fits with the same curve and covariates. "
            "Fit with reml=False, or use test_drift()."
        )
    if full.spec.law != null.spec.law:
        raise ValueError(
            "Fits with different error laws are not nested. Compare them by AIC with smsr.compare."
        )
    statistic, df = statistic_and_df(full, null)
    if statistic < 0:
        raise ValueError(
            "The restricted model fits better, so it is not nested in this one. Compare them with "
            "smsr.compare."
        )
    if method == "bootstrap":
        return by_simulation(full, null, statistic, df, nrep, rng)
    place = nesting.place_of_null(full, null)
    if place.where == "outside":
        return LikelihoodRatioTest(statistic, np.nan, df, _NOT_NESTED.format(place.part))
    p = (mixture_p if method == "mixture" else chi2_p)(statistic, df)
    if method == "f" and not sigma_is_known(null):
        p = f_p(full, statistic, df)
    needs_care = place.where == "boundary" and method != "mixture"
    return LikelihoodRatioTest(statistic, p, df, _ON_BOUNDARY * needs_care)


def by_simulation(
    full: Fit, null: Fit, statistic: float, df: int, nrep: int, rng: Seed
) -> LikelihoodRatioTest:
    """The test whose p-value is the share of data sets from the null that gain as much."""
    drawn = _simulated_statistics(full, null, checked_count("nrep", nrep), rng)
    p, failed = (1 + (drawn >= statistic - 1e-5).sum()) / (1 + len(drawn)), nrep - len(drawn)
    note = f"{failed} of {nrep} replicates failed and were left out." * bool(failed)
    return LikelihoodRatioTest(statistic, float(p), df, note)


def without_correlation(fit: Fit) -> Fit:
    lower, upper = fit.request.range_of(fit.likelihood, fit.likelihood.names.index("rho"))
    if lower == upper or not lower <= 0 <= upper:
        raise ValueError(
            "rho is fixed or bounded away from 0, so independence is not a special case of this "
            "fit."
        )
    return with_fixed(fit, "rho", 0.0)


def chi2_p(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else float(statistic <= 0)


def mixture_p(statistic: float, df: int, on_boundary: int = 1) -> float:
    """For independent parameters `on_boundary`, each of which counts in half of all data sets.

    So for one it is half chi-squared(df - 1) and half chi-squared(df) (Self and Liang 1987, JASA
    82: 605).
    """
    ways = [special.comb(on_boundary, k) for k in range(on_boundary + 1)]
    return float(sum(x * chi2_p(statistic, df - k) for k, x in enumerate(ways)) / sum(ways))


def f_p(full: Fit, statistic: float, df: int) -> float:
    """The test that is exact between linear models with normal errors and an unknown sigma."""
    return f_p_from_counts(statistic, df, len(full.years), residual_df(full))


def f_p_from_counts(statistic: float, df: int, nobs: int, df_resid: float) -> float:
    return float(special.fdtrc(df, df_resid, _f_statistic(statistic, df, nobs, df_resid)))


def _f_statistic(statistic: float, df: int, nobs: int, df_resid: float) -> float:
    """From the likelihood ratio, which in a linear model is nobs log(1 + df F / df_resid)."""
    return float(np.expm1(statistic / nobs) * df_resid / df)


def f_test(full: Fit, null: Fit) -> tuple[float, float, int]:
    """As OLS's ``compare_f_test``: F, its p-value, and the parameters that the null lacks."""
    test = compare(full, null, "f", 999, None)
    if test.note:
        warn(test.note.replace("Use method=", "Use compare_lr_test, with method="))
    if any(fit.options.cov_type != "nonrobust" for fit in (full, null)):
        warn("This F test ignores cov_type. For a robust one, use f_test or compare_lm_test.")
    if sigma_is_known(null):
        return test.statistic / test.df, test.pvalue, test.df
    f = _f_statistic(test.statistic, test.df, len(full.years), residual_df(full))
    return f, test.pvalue, test.df


def _simulated_statistics(full: Fit, null: Fit, count: int, rng: Seed) -> Array:
    """The statistic on data simulated from the null, where the refits succeed."""
    rows = nesting.matching_rows(full, null)

    def statistics(seed: np.ndarray, size: int) -> Array:
        likelihood = Scheme("parametric").likelihood(null, np.random.default_rng(seed), size)
        wider = full.likelihood.with_data_of(likelihood, rows)
        with np.errstate(invalid="ignore"):
            return 2 * (full.refit(wider).maximum - null.refit(likelihood).maximum)

    jobs = seeded_chunks(rng, count, chunk_size(null))
    found = np.concatenate(run(statistics, jobs, "bootstrap test", 1))
    return found[np.isfinite(found)]
