"""Any of the solver's error models, as the weighted least squares that the compiled search takes.

Correlated errors e of weights w become independent as

    white[o] = a[o] sqrt(w[o]) e[o] - b[o] sqrt(w[o - 1]) e[o - 1]

where a and b depend on rho. With rho and the sigmas held, minus the log density of each has the
same slope as a square of the weight

    trust = (the slope of minus the log density) / white

For normal errors that is 1 / sigma^2. Student's t gives an outlier less. Fitting with these
weights, and then weighting again, leads to a peak of the true likelihood (Green 1984).

References
----------
Green, P. J. (1984). Iteratively reweighted least squares for maximum likelihood estimation, and
some robust and resistant alternatives. Journal of the Royal Statistical Society B 46, 149-192.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from smsr.families.production.dynamics.design import Data
from smsr.noise.ar1 import shifted
from smsr.noise.structure import Noise
from smsr.noise.vanishing import TYPICAL_SD
from smsr.numerics.jet import variable
from smsr.numerics.types import Array, Indices
from smsr.solve import Likelihood
from smsr.solve.objective import Objective

_NEARLY_EXACT = 1e-5
"""An error of 0 is moved by this many sds, so that its trust can be worked out."""
_PARTS, _DOUBTED = 3, 0.01
"""Into how many runs the years are cut, and the share of its weight that a doubted year keeps."""


def is_least_squares(noise: Noise) -> bool:
    """Whether the weights within an index are in the same proportions about any fit."""
    return noise.law.gaussian and not noise.ar and noise.known_sd is None


def before_a_fit(objective: Objective, rho: Array, shift: Array, given_level: Array) -> Data:
    """Its sigmas are multiples of `TYPICAL_SD`. `rho` is (rows, 1)."""
    likelihood, noise = objective.likelihood, objective.likelihood.noise
    log_sigmas = [np.full((1, 1), np.log(TYPICAL_SD))] * len(noise.slices)
    weight, carry = _weight_and_carry(noise, np.zeros(likelihood.response.shape), rho, log_sigmas)

    box = objective.box.edges[..., likelihood.sigma_positions] - np.log(TYPICAL_SD)
    if not noise.law.gaussian or noise.known_sd is not None:
        box[0], box[1] = -np.inf, np.inf  # These sigmas are not the sds of least squares.
    return Data(
        likelihood.response.copy(), weight, carry, shift, box.swapaxes(0, 1).copy(), given_level
    )


def about_a_fit(
    likelihood: Likelihood, working: Sequence[Array], shift: Array, given_level: Array
) -> Data:
    """Its sigmas are held at 1, since the weights include the fit's own."""
    noise = likelihood.noise
    weight, carry = _weight_and_carry(noise, likelihood.errors(working), *noise.split(working))
    held = np.zeros((likelihood.rows, 2, len(noise.slices)))
    return Data(likelihood.response.copy(), weight, carry, shift, held, given_level)


def doubts(noise: Noise, years: Indices) -> Array:
    """Factors for the weights, a row for each search. The first trusts every year.

    Heavy tails let a fit all but ignore a run of years, so each third is doubted in turn.
    """
    if not hasattr(noise.law, "df"):
        return np.ones((1, len(years)))
    part = (years - years.min()) * _PARTS // (np.ptp(years) + 1)
    return np.where(part == np.arange(-1, _PARTS)[:, None], _DOUBTED, 1.0)


def _weight_and_carry(
    noise: Noise, errors: Array, rho: Array, log_sigmas: Sequence[Array]
) -> tuple[Array, Array]:
    own, carry = np.sqrt(noise.weights), np.zeros(errors.shape)
    if noise.ar is not None:
        # No weight is 0 here, since with AR(1) a year is left out by removing it.
        of_own, of_before, _ = noise.ar.bands(rho)
        own, carry = of_own * own, carry + of_before * shifted(own) / (of_own * own)

    log_sd = noise.by_year(log_sigmas)
    trust = np.exp(-2 * log_sd)
    if not noise.law.gaussian:
        # Independent errors are given to the law as they are, with their weights.
        white = noise.whiten(errors, rho)[0] if noise.ar else errors
        weights = np.where(noise.present, noise.weights, 1.0) if not noise.ar else 1.0
        white = np.where(white == 0, _NEARLY_EXACT * np.exp(log_sd), white)
        nll: Any = noise.law.nll(cast(Any, variable(white, 0)), log_sd, weights)
        trust = nll.grad[0] / white / weights
    return np.broadcast_to(trust * own**2, errors.shape).copy(), carry
