"""Whether Markov chains have converged, by the rank-normalised measures of Vehtari et al. (2021).

Every function takes draws of shape (chains, steps, outputs), and gives one value for each output.
Ranks make the measures the same for an output and its log, and let an output be infinite.

References
----------
Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Buerkner, P.-C. (2021). Rank-normalization,
folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis
16, 667-718.
"""

import numpy as np
from scipy import fft, special

from smsr.numerics.types import Array

_TAILS = (0.05, 0.95)


@np.errstate(all="ignore")
def rhat(draws: Array) -> Array:
    """Near 1 if the halves of all the chains agree, in both their centre and their spread."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, (0, 1)))
    return np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


@np.errstate(all="ignore")
def effective_size(draws: Array) -> Array:
    """How many independent draws would be as good: the least of the bulk's and the two tails'."""
    sizes = [_plain_size(_normal_scores(_halves(draws)))]
    for level in _TAILS:
        is_below = draws <= np.quantile(draws, level, (0, 1))
        sizes.append(_plain_size(_halves(is_below.astype(float))))
    return np.fmin.reduce(sizes)


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """The mean variance within a chain, and that of all the draws together."""
    steps, within = draws.shape[1], draws.var(1, ddof=1).mean(0)
    return within, within * (steps - 1) / steps + draws.mean(1).var(0, ddof=1)


def _plain_rhat(draws: Array) -> Array:
    within, together = _variances(draws)
    return np.sqrt(together / within)


def _plain_size(draws: Array) -> Array:
    """The count over 1 + 2 (the sum of the autocorrelations). NaN for a constant."""
    chains, steps, _ = draws.shape
    length = fft.next_fast_len(2 * steps)
    power = np.abs(fft.rfft(draws - draws.mean(1, keepdims=True), length, axis=1)) ** 2
    covariances = fft.irfft(power, length, axis=1)[:, :steps].mean(0) / steps
    within, together = _variances(draws)
    correlations = 1 - (within - covariances) / together
    correlations[0] = 1.0

    # Geyer's rule: sums of neighbouring pairs are positive and falling, until they are only noise.
    pairs = correlations[: steps // 2 * 2].reshape(steps // 2, 2, -1).sum(1)
    is_signal = np.logical_and.accumulate(pairs > 0)
    total = np.where(is_signal, np.minimum.accumulate(pairs), 0.0).sum(0)
    next_lag = np.minimum(2 * is_signal.sum(0), steps - 1)
    next_correlation = np.take_along_axis(correlations, next_lag[None], 0)[0]
    time = 2 * total - 1 + np.maximum(next_correlation, 0.0)
    return chains * steps / np.maximum(time, 1 / np.log10(chains * steps))
