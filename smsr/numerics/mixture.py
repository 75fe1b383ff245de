"""A mixture of Student's t laws, which can be shaped to any weighted cloud of points.

It is fitted by the EM algorithm for normal laws (Dempster, Laird and Rubin 1977). The t's tails are
added afterwards, so that the mixture is wider than the cloud, as a proposal must be.

References
----------
Dempster, A. P., Laird, N. M. and Rubin, D. B. (1977). Maximum likelihood from incomplete data via
the EM algorithm. Journal of the Royal Statistical Society B 39, 1-38.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array

_EM_ROUNDS = 12
_MOST_PARTS = 12
_POINTS_PER_DIMENSION = 20
"""Effective points that each part needs."""
_MOST_POINTS, _MOST_PER_PAIR = 2500, 12
_LEAST_DF = 5.0
_WIDE_SHARE, _WIDE_FACTOR = 0.05, 2.0
"""One more part, so much wider than the whole cloud, looks out for what the others miss."""


class Mixture(NamedTuple):
    shares: Array
    centres: Array
    """(parts, dimensions)."""
    roots: Array
    """(parts, dimensions, dimensions): the lower Cholesky factor of each part's scale matrix."""

    @classmethod
    def of(cls, shares: Array, centres: Array, covariances: Array) -> Mixture:
        # A hair on the diagonal keeps a matrix definite in spite of rounding.
        hair = 1e-13 * covariances * np.eye(centres.shape[1]) + 1e-30 * np.eye(centres.shape[1])
        return cls(
            shares / shares.sum(), centres, np.linalg.cholesky(covariances + hair).astype(float)
        )

    @property
    def df(self) -> float:
        """In many dimensions, few degrees of freedom would waste most draws on the tails."""
        return _LEAST_DF + self.centres.shape[1] / 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[parts == k] = centre + points[parts == k] @ root.T
        return points

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        log_heights, distances = self.heights_and_distances(points)
        power = (self.df + points.shape[1]) / 2
        return np.logaddexp.reduce(log_heights - power * np.log1p(distances / self.df))

    def heights_and_distances(self, points: Array) -> tuple[Array, Array]:
        """Each part's greatest log density (parts, 1), and squared distances (parts, points)."""
        log_volumes = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(-1)
        distances = np.empty((len(self.shares), len(points)))
        for k, inverse in enumerate(np.linalg.inv(self.roots)):
            standard = (points - self.centres[k]) @ inverse.T
            distances[k] = np.einsum("ni,ni->n", standard, standard)
        return (np.log(self.shares) - log_volumes)[:, None], distances


def effective_count(weights: Array) -> float:
    """How many points of equal weight would be as good (Kish's measure)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def fitted_mixture(points: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """With as many parts as the cloud can support. The weights sum to 1."""
    count, size = effective_count(weights), points.shape[1]
    centre = weights @ points
    whole = _scatter(points - centre, weights)

    parts = int(np.clip(count / (_POINTS_PER_DIMENSION * size * max(1, size / 8)), 1, _MOST_PARTS))
    seeds = points[rng.choice(len(points), parts, replace=False, p=weights)]
    mixture = Mixture.of(np.ones(parts), seeds, np.tile(whole / parts, (parts, 1, 1)))
    for _ in range(_EM_ROUNDS if parts > 1 else 1):
        mixture = _improved(mixture, points, weights, count)

    wide = Mixture.of(np.ones(1), centre[None], whole[None] * _WIDE_FACTOR**2)
    return Mixture(
        np.append(mixture.shares * (1 - _WIDE_SHARE), _WIDE_SHARE),
        np.concatenate([mixture.centres, wide.centres]),
        np.concatenate([mixture.roots, wide.roots]),
    )


def thinned(points: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Fewer points that stand for the same law. A light one is kept by chance, and made heavier."""
    weights = weights / weights.sum()
    chances = np.minimum(weights * max(_MOST_POINTS, _MOST_PER_PAIR * points.shape[1] ** 2), 1.0)
    is_kept = rng.random(len(weights)) < chances
    kept = weights[is_kept] / chances[is_kept]
    return points[is_kept], kept / kept.sum()


def _scatter(deviations: Array, weights: Array) -> Array:
    return (deviations.T * weights) @ deviations


def _improved(mixture: Mixture, points: Array, weights: Array, count: float) -> Mixture:
    """One round of EM. A part with few points borrows the shape of the others."""
    log_heights, distances = mixture.heights_and_distances(points)
    log_densities = log_heights - distances / 2
    memberships = np.exp(log_densities - log_densities.max(0))
    masses = memberships / memberships.sum(0) * weights
    masses = masses[masses.sum(1) > 1e-6]
    shares = masses.sum(1)
    centres = masses @ points / shares[:, None]
    scatters = np.array(
        [_scatter(points - x, mass) for x, mass in zip(centres, masses, strict=True)]
    )

    borrowed = (points.shape[1] + 2) / count
    covariances = (scatters + borrowed * scatters.sum(0)) / (shares + borrowed)[:, None, None]
    return Mixture.of(shares, centres, covariances)
