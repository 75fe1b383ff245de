"""A first guess at a posterior's shape, which should be too wide and not too narrow."""

import numpy as np

from smsr.inference.posterior.density import PosteriorDensity
from smsr.numerics.mixture import Mixture
from smsr.numerics.parameters import columns, joined
from smsr.numerics.types import Array
from smsr.solve.arrays import unit_moves

_STEP = 1e-4
_SD_IF_UNSETTLED = 0.5
"""For a parameter with no standard error. All of these are in the drawn values z."""
_SPREADS = (0.05, 0.4)
"""Of each of the search's coordinates, for the parts that ignore the fit's own covariance."""
_NEAR_PEAK = 12.0
"""In deviance."""
_MOST_PEAKS = 4


def first_guess(density: PosteriorDensity) -> Mixture:
    """The normal approximation at the fit, and wider parts at it and at any other good peak."""
    fit = density.fit
    centres, covariances = [density.inside(density.best)[0]], [_at_the_fit(density)]
    peaks = fit.solution.working
    if fit.likelihood.has_region:
        region, size = fit.region, len(fit.fixed)
        peaks = region.peaks[region.peak_deviance < _NEAR_PEAK][:_MOST_PEAKS, :size]
    for peak in peaks:
        slopes = _slopes_in_coordinates(density, peak[None])
        for spread in _SPREADS:
            centres.append(density.inside(_points(density, peak[None]))[0])
            covariances.append(spread**2 * (slopes.T @ slopes + 1e-4 * np.eye(len(density.drawn))))
    shares = np.append(len(centres) / 2, np.ones(len(centres) - 1))
    return Mixture.of(shares, np.array(centres), np.array(covariances))


def _points(density: PosteriorDensity, working: Array) -> Array:
    return density.points_of(density.likelihood.natural_array(working))


def _at_the_fit(density: PosteriorDensity) -> Array:
    solution = density.fit.solution_with_covariance
    root = np.nan_to_num(solution.covariance_root[0].T)
    moves = (_points(density, solution.working + _STEP * root) - density.best) / _STEP
    moves = np.nan_to_num(moves, posinf=0.0, neginf=0.0)
    is_unsettled = np.isnan(density.fit.parameters.errors[density.drawn]) | ~moves.any(0)
    covariance = moves.T @ moves
    return covariance + np.diag(_SD_IF_UNSETTLED**2 * is_unsettled + 1e-12 * covariance.diagonal())


def _slopes_in_coordinates(density: PosteriorDensity, working: Array) -> Array:
    """How z moves with each coordinate, (coordinates, drawn). Those of the errors are z itself."""
    tactics, size = density.likelihood.tactics, len(density.drawn)
    count = len(density.likelihood.mean.parameters)
    coordinates = density.coordinates(working) + _STEP * unit_moves(count)
    of_errors = [
        parameter.scale.coordinate(x)
        for parameter, x in zip(
            density.likelihood.noise.parameters, columns(working)[count:], strict=True
        )
    ]
    of_mean = tactics.working([*columns(coordinates), *of_errors], ())
    points = _points(density, joined([*of_mean, *columns(working)[count:]]))
    slopes = np.nan_to_num((points[1:] - points[0]) / _STEP, posinf=0.0, neginf=0.0)

    # A fixed parameter's coordinate is of no use, and an sd's is too steep near 0.
    is_plain = density.is_of_spread
    rows = np.array(density.drawn)[~is_plain]
    return np.vstack([slopes[rows] * ~is_plain, np.eye(size)[is_plain]])
