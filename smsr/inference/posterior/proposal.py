"""The law that proposals come from: a mixture, on a scale on which the posterior has no funnels.

Where an sd is large, the other parameters are less sure, so the posterior widens like a funnel.
With many sds, no mixture could follow that. So the points z are first made uncorrelated, with the
sds (s) before the rest (e), and then each e is divided by its spread at those sds:

    (s, e) = inverse(L) (z - mean)        u = (s, e exp(-widening s))

L L' is the covariance of z. The mixture is fitted to u.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.numerics.mixture import Mixture, effective_count, fitted_mixture, thinned
from smsr.numerics.types import Array, Indices, Mask

_SCORING_ROUNDS = 4
_LEAST_Z = 2.0
"""A widening that is within so many standard errors of 0 is left out."""
_MOST_WIDENING = 3.0


class Straightening(NamedTuple):
    order: Indices
    """The columns of z, with the sds first."""
    mean: Array
    root: Array
    widening: Array
    """(sds, the rest)."""

    @classmethod
    def none(cls, size: int) -> Straightening:
        return cls(np.arange(size), np.zeros(size), np.eye(size), np.zeros((0, size)))

    @classmethod
    def fitted(cls, points: Array, weights: Array, is_sd: Mask) -> Straightening:
        """The widening maximises the normal likelihood of e, by Fisher's scoring."""
        order, count = np.argsort(~is_sd, kind="stable"), int(is_sd.sum())
        mean = weights @ points[:, order]
        deviations = points[:, order] - mean
        root = Mixture.of(
            np.ones(1), mean[None], (deviations.T * weights @ deviations)[None]
        ).roots[0]
        sds, rest = np.hsplit(deviations @ np.linalg.inv(root).T, [count])

        widening = np.zeros((count, rest.shape[1]))
        for _ in range(_SCORING_ROUNDS):
            squares = (rest * np.exp(-_log_spreads(sds, widening))) ** 2
            widening += np.clip(
                sds.T * weights @ (squares / (weights @ squares) - 1) / 2, -0.3, 0.3
            )
        is_clear = np.abs(widening) * np.sqrt(2 * effective_count(weights)) > _LEAST_Z
        return cls(order, mean, root, widening * is_clear)

    def forward(self, points: Array) -> tuple[Array, Array]:
        """u, and log |du / dz| but for a constant."""
        standard = (points[:, self.order] - self.mean) @ np.linalg.inv(self.root).T
        sds, rest = np.hsplit(standard, [len(self.widening)])
        log_spreads = _log_spreads(sds, self.widening)
        return np.c_[sds, rest * np.exp(-log_spreads)], -log_spreads.sum(-1)

    def backward(self, straight: Array) -> Array:
        sds, rest = np.hsplit(straight, [len(self.widening)])
        standard = np.c_[sds, rest * np.exp(_log_spreads(sds, self.widening))]
        return (standard @ self.root.T + self.mean)[:, np.argsort(self.order)]


def _log_spreads(sds: Array, widening: Array) -> Array:
    return np.clip(sds @ widening, -_MOST_WIDENING, _MOST_WIDENING)


class Proposal(NamedTuple):
    straightening: Straightening
    mixture: Mixture

    @classmethod
    def fitted(
        cls, points: Array, weights: Array, is_sd: Mask, rng: np.random.Generator
    ) -> Proposal:
        points, weights = thinned(points, weights, rng)
        straightening = Straightening.fitted(points, weights, is_sd)
        return cls(straightening, fitted_mixture(straightening.forward(points)[0], weights, rng))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.straightening.backward(self.mixture.draw(count, rng))

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        straight, log_jacobian = self.straightening.forward(points)
        return self.mixture.log_density(straight) + log_jacobian
