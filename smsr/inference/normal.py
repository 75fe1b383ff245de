"""Draws of the parameters from the normal approximation at a fit."""

import numpy as np

from smsr.inference.derivatives import total_log_density
from smsr.inference.fit import Fit
from smsr.limits import check_draws, checked_count
from smsr.numerics.parameters import Variance
from smsr.numerics.types import Array
from smsr.solve.likelihood import VALUES_AT_ONCE


def normal_draws(fit: Fit, rng: np.random.Generator, count: int) -> Array:
    """Working values from the normal approximation, kept within the bounds and possible paths."""
    sds = fit.names[fit.likelihood.sd_positions] if fit.reports_its_own_peak else ()
    if set(fit.at_bound).difference(sds):
        raise ValueError(
            f"No normal approximation holds on the boundary of {', '.join(fit.at_bound)}. Use "
            "bootstrap()."
        )
    check_draws(checked_count("n", count), len(fit.fixed), copies=4.5)
    likelihood, ranges = fit.likelihood, fit.ranges
    root = fit.solution_with_covariance.covariance_root[0]
    moving = np.abs(root).sum(-1) > 0
    # A negative variance would be reported as an sd of 0, and so pass for being in bounds.
    is_variance = [isinstance(x, Variance) for x in likelihood.parameters]
    kept, total = [], 0
    for _ in range(200 + count * len(fit.years) // VALUES_AT_ONCE * 50):
        size = min(max(count, 100), max(1, VALUES_AT_ONCE * 10 // len(fit.years)))
        draws = fit.solution.working + rng.standard_normal((size, root.shape[1])) @ root.T
        with np.errstate(all="ignore"):
            natural = likelihood.natural_array(draws)
        inside = ((natural >= ranges[0]) & (natural <= ranges[1]) | fit.fixed | ~moving).all(-1)
        inside &= (draws[:, is_variance] >= 0).all(-1)
        kept.append(draws[inside & np.isfinite(total_log_density(likelihood, draws))])
        total += len(kept[-1])
        if total >= count:
            return np.concatenate(kept)[:count]
    raise ValueError(
        "Almost every normal draw is an impossible model, so the approximation is too poor. Use "
        "bootstrap()."
    )
