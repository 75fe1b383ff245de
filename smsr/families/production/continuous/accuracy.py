"""How good Laplace's approximation is, by importance sampling.

Paths are drawn about the likeliest one, and each is weighed by its true density over the density
that it was drawn from. The mean weight is the true likelihood over Laplace's, and its log is the
*error*. An error that is the same at all parameters leaves the estimates as they are. So it is also
found a little to each side of the estimates, along each of the directions u in which their
covariance is the identity. The true likelihood then peaks at

    move[u] = the slope of the error along u,

to first order, and no estimate is out by more standard errors than the length of that move.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from smsr.families.production.continuous.integral import Stocks
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.inference.fit import Fit
from smsr.numerics.mixture import effective_count
from smsr.numerics.parameters import columns

_REACH = 0.5
"""In standard errors."""
_LEAST_CATCH_ERROR = 0.1
"""As a share of fishing_sd. No drawn path could meet a catch that is much surer than this."""


class Accuracy(NamedTuple):
    error: float
    """The true log-likelihood less Laplace's, at the estimates."""
    move: float
    effective_draws: float
    bending_gain: float


@np.errstate(all="ignore")
def accuracy_of(fit: Fit[ContinuousSpec], count: int, rng: np.random.Generator) -> Accuracy:
    mean, root = fit.spec.mean, np.nan_to_num(fit.solution.covariance_root[0].T)
    moves = _REACH * root[root.any(-1)]
    working = fit.solution.working + np.vstack([np.zeros(mean.size), moves, -moves])
    least = working[:, mean.fishing] + np.log(_LEAST_CATCH_ERROR * mean.units[-1])
    working[:, -1] = np.maximum(working[:, -1], least)

    log_weights = mean.on_stocks(lambda x: x.log_weights(rng, count), columns(working))
    errors = logsumexp(log_weights, axis=-1) - np.log(count)
    above, below = np.split(errors[1:], 2)
    slopes = (above - below) / (2 * _REACH)
    return Accuracy(
        error=float(errors[0]),
        move=float(np.hypot.reduce(slopes, initial=0.0)),
        effective_draws=float(effective_count(np.exp(log_weights[0] - log_weights[0].max()))),
        bending_gain=mean.on_stocks(Stocks.bending_gain, fit.working).item(),
    )
