"""The likelihood and its derivatives at given parameters, and sandwich covariances."""

from collections.abc import Sequence

import numpy as np

from smsr.inference.fit import Fit
from smsr.numerics.jet import V, dense, variable
from smsr.numerics.matrices import square_root
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.solve import Likelihood


def log_density(likelihood: Likelihood, working: Sequence[V]) -> V:
    """Of each observation given the earlier ones, as a density of the response itself."""
    nll = likelihood.nll_by_observation(working)
    return -(nll + likelihood.response if likelihood.noise.law.logged else nll)


def total_log_density(likelihood: Likelihood, working: Array) -> Array:
    """Of each data set at working values (..., rows, parameters): -inf if they are impossible."""
    parts = columns(working)
    with np.errstate(all="ignore"):
        found = -likelihood.nll(parts)[..., 0] - likelihood.noise.log_jacobian(likelihood.response)
    return np.where(np.isnan(found), -np.inf, found)


def natural_derivatives(likelihood: Likelihood, params: Array) -> tuple[Array, Array]:
    """Each observation's score and Hessian for the reported parameters."""
    with np.errstate(all="ignore"):
        natural = [variable(x, j) for j, x in enumerate(columns(params[None]))]
        _, score, hessian = dense(
            log_density(likelihood, likelihood.from_natural(natural)), range(len(params))
        )
    return score[0], hessian[0]


def directional_scores(fit: Fit, root: Array) -> tuple[Array, Array]:
    """Each observation's score along the covariance's directions, and its leverage."""
    likelihood, size = fit.likelihood, len(root)
    with np.errstate(all="ignore"):
        working = [variable(x, j) for j, x in enumerate(fit.working)]
        scores = dense(log_density(likelihood, working), range(size))[1][0] @ root
        rho, log_sigmas = likelihood.noise.split(fit.working)
        white = likelihood.noise.whiten(likelihood.errors(working), rho)[0] * np.exp(
            -likelihood.noise.by_year(log_sigmas)
        )
        slopes = dense(white, range(size))[1][0] @ root
    left, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    return scores, (left[:, singular > 1e-6 * singular.max(initial=0)] ** 2).sum(-1)


def outer_product_covariance(fit: Fit) -> Array:
    """Of the reported parameters, from the outer product of the scores."""
    scores = directional_scores(fit, fit.solution.covariance_root[0])[0]
    root = fit.covariance_root
    return root @ np.linalg.pinv(scores.T @ scores) @ root.T


def sandwich(
    fit: Fit, kind: str, maxlags: int = 0, groups: Indices | None = None, correct: bool = False
) -> Array:
    """A robust covariance, as its square root. HAC lags count years, so gaps are respected."""
    root = fit.solution.covariance_root[0]
    scores, leverage = directional_scores(fit, root)
    count, used = len(scores), fit.mean_parameters
    if kind in ("HC2", "HC3"):
        scores = scores / np.maximum(1 - leverage[:, None], 1e-12) ** (
            0.5 if kind == "HC2" else 1.0
        )
    factor = count / (count - used) if kind == "HC1" or correct else 1.0
    if kind == "cluster" and correct:
        assert groups is not None
        n_clusters = groups.max() + 1
        factor = n_clusters / (n_clusters - 1) * (count - 1) / (count - used)
    return root @ square_root(factor * score_covariance(scores, fit.years, kind, maxlags, groups))


def score_covariance(
    scores: Array, years: Indices, kind: str, maxlags: int = 0, groups: Indices | None = None
) -> Array:
    """Of the sum of the scores, allowing for clusters or, with Bartlett's weights, for lags."""
    if kind in ("HAC", "cluster"):
        keys = years - years.min() if groups is None else groups
        sums = np.zeros((keys.max() + 1, scores.shape[1]))
        np.add.at(sums, keys, scores)
        scores = sums
    covariance = scores.T @ scores
    for lag in range(1, min(maxlags, len(scores) - 1) + 1):
        cross = scores[lag:].T @ scores[:-lag]
        covariance += (1 - lag / (maxlags + 1)) * (cross + cross.T)
    return covariance
