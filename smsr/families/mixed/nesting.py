"""Likelihood-ratio tests between fits of many stocks, whose null often has an sd of 0."""

import numpy as np
import pandas as pd

from smsr._typing import Seed
from smsr.exceptions import check_choice
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.panel import Panel
from smsr.inference.hypotheses.likelihood_ratio import (
    LikelihoodRatioTest,
    by_simulation,
    check_comparable,
    chi2_p,
    mixture_p,
    statistic_and_df,
    warn_unless_simulated,
)
from smsr.numerics.types import Mask

_ROUNDING = 1e-9
_ON_BOUNDARY = "The null has an sd of 0, which is a boundary, so"


def compare(
    full: MixedFit, null: MixedFit, method: str, nrep: int, rng: Seed
) -> LikelihoodRatioTest:
    check_choice("method", method, ("mixture", "chi2", "bootstrap"))
    warn_unless_simulated(method, nrep, rng)
    check_comparable(full, null)
    statistic, df = statistic_and_df(full, null)
    if not (_have_same_data(full.spec.panel, null.spec.panel) and _is_within_ranges(full, null)):
        raise ValueError(
            "The restricted fit is not a special case of this one. Compare them with smsr.compare."
        )
    if _integrated_names(full) != _integrated_names(null):
        raise ValueError(
            "Restricted likelihoods compare only between fits with the same curve and covariates. "
            "Fit both with reml=False."
        )

    statistic = max(statistic, 0.0)
    if method == "bootstrap":
        return by_simulation(full, null, statistic, df, nrep, rng)
    values, is_held = _null_as_full(full, null)
    is_tested_at_zero = is_held & ~full.fixed & (values == 0).to_numpy()
    zero_sds = int(is_tested_at_zero[full.spec.layout.all_sds].sum())
    if not zero_sds:
        return LikelihoodRatioTest(statistic, chi2_p(statistic, df), df)
    if method == "chi2":
        note = f"{_ON_BOUNDARY} this p-value is too large."
        return LikelihoodRatioTest(statistic, chi2_p(statistic, df), df, note)
    note = f"{_ON_BOUNDARY} p is from a mixture of chi-squareds."
    return LikelihoodRatioTest(statistic, mixture_p(statistic, df, zero_sds), df, note)


def _integrated_names(fit: MixedFit) -> list[str] | None:
    return list(fit.names[list(fit.likelihood.integrated)]) if fit.options.reml else None


def _have_same_data(full: Panel, null: Panel) -> bool:
    """The same curve, stocks, recruits and spawners; weights in proportion; and the same years."""
    ours, theirs = full.observed, null.observed
    if full.curve is not null.curve or not full.layout.groups.equals(null.layout.groups):
        return False
    weight_ratios = ours.weights / theirs.weights
    return (
        np.array_equal(ours.codes, theirs.codes)
        and np.allclose(ours.log_recruits, theirs.log_recruits)
        and np.array_equal(ours.spawners, theirs.spawners)
        and np.allclose(weight_ratios, weight_ratios[0], _ROUNDING, 0)
        and _has_years_of(full, null)
    )


def _has_years_of(full: Panel, null: Panel) -> bool:
    """Whether the null's correlation and year effects, if it has any, are over the same years."""
    if len(null.effect_years):
        return bool(np.ptp(full.years - null.years) == 0)
    return null.ar is None or np.array_equal(np.diff(full.years), np.diff(null.years))


def _null_as_full(full: MixedFit, null: MixedFit) -> tuple[pd.Series, Mask]:
    """The null's values under the full model's names, and which of those the null holds.

    It holds at 0 whatever it lacks, but for the stocks' own sigmas, which take its common one.
    """
    values = pd.Series(null.parameters.values, null.names).reindex(full.names)
    if full.spec.layout.has_own_sigmas and not null.spec.layout.has_own_sigmas:
        values.iloc[full.spec.layout.sigmas] = null.parameters.values[null.spec.layout.sigmas[0]]
    is_held = values.isna().to_numpy() | full.names.isin(null.names[null.fixed])
    return values.fillna(0.0), is_held


def _is_within_ranges(full: MixedFit, null: MixedFit) -> bool:
    """Whether the full model can take the null's values, and frees all that the null frees."""
    layout, (values, is_held) = full.spec.layout, _null_as_full(full, null)
    point, (lower, upper) = layout.point_of(values.to_numpy()), full.peak.search.box.edges
    is_allowed = (point > lower - _ROUNDING) & (point < upper + _ROUNDING)
    if not np.allclose(full.spec.panel.weights, null.spec.panel.weights):
        is_allowed[layout.sigmas] = True  # They are then on another scale.

    is_shared = null.names.isin(full.names) | (null.names == "sigma")
    is_absent = null.fixed & (null.parameters.values == 0)
    return bool((is_allowed & (is_held | ~full.fixed)).all() and (is_shared | is_absent).all())
