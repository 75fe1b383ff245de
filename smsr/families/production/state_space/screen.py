"""A state-space model's objective over a grid, by the extended Kalman filter."""

from collections.abc import Iterator

import numpy as np

from smsr.families.production.state_space.mean import StateSpaceMean
from smsr.numerics.parameters import columns, joined
from smsr.numerics.types import Array, Indices
from smsr.solve.objective import Objective
from smsr.solve.screen import BUDGET, Screen


def _filtered(objective: Objective, points: Array) -> tuple[list[Array], Array, Array]:
    """The working values, the sum of squares, and the rest of the rough objective."""
    likelihood, coordinates = objective.likelihood, objective.completed(points)
    assert isinstance(likelihood.mean, StateSpaceMean)
    working = objective.chart(coordinates)
    squares, rest = columns(likelihood.mean.filtered(working))
    return working, squares, rest + objective.penalty(coordinates, working)


def rough_value(objective: Objective, points: Array) -> Array:
    """Like ``objective.value``, in a small share of the time."""
    _, squares, rest = _filtered(objective, points)
    return np.fmin(squares / 2 + rest, np.inf)[..., 0]


class KalmanScreen(Screen):
    """At each node the sds keep their ratios, and get the common size that fits best."""

    is_rough = True

    def __init__(self, objective: Objective):
        self.objective, self.edges = objective, objective.box.edges
        self.linear, self.rho, self.exact = [], None, False
        skip = np.flatnonzero((self.edges[0] >= self.edges[1]).all(0)).tolist()
        self.grid = objective.likelihood.tactics.grid(
            self.edges[0], self.edges[1], skip, objective.box.direct
        )

    def chunks(self, nodes: Array, evaluate: bool = True) -> Iterator[tuple[Indices, Array, Array]]:
        likelihood = self.objective.likelihood
        step = max(1, BUDGET // (nodes[..., 0, 0].size * likelihood.response.shape[1]))
        for first in range(0, likelihood.rows, step):
            rows = np.arange(first, min(first + step, likelihood.rows))
            points = nodes[None, ..., rows, :]
            flat = points.reshape(-1, *points.shape[-2:])
            values = self._sized(self.objective.take(rows), flat)
            yield rows, flat.reshape(points.shape), values.reshape(points.shape[:-1])

    @staticmethod
    def _sized(objective: Objective, points: Array) -> Array:
        """Set the sds of some points, and return their values."""
        likelihood, sds = objective.likelihood, list(objective.likelihood.tactics.vanishing)
        assert isinstance(likelihood.mean, StateSpaceMean)
        working, squares, rest = _filtered(objective, points)
        count = likelihood.noise.present.sum(-1, keepdims=True)
        log_size = np.clip(np.nan_to_num(np.log(squares / count) / 2), -5.0, 2.5)
        wanted = joined(
            [likelihood.parameters[j].scale.coordinate(working[j] + log_size) for j in sds]
        )
        points[..., sds] = np.clip(wanted, *objective.box.edges[..., sds])
        clipped = (points[..., sds] != wanted)[..., int(likelihood.mean.ratio is not None) :].any()
        if clipped or likelihood.mean.beliefs or objective.sigma_is_tied or objective.priors:
            return rough_value(objective, points)
        return np.fmin(rest + count * log_size + squares * np.exp(-2 * log_size) / 2, np.inf)[
            ..., 0
        ]
