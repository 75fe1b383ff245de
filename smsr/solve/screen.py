"""The objective over a grid, with every closed-form parameter at its best value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from smsr.noise.structure import Noise
from smsr.numerics.jet import Array
from smsr.numerics.parameters import columns
from smsr.solve.objective import Objective

_RHO_NODES = np.arctanh([-0.8, -0.4, 0.0, 0.3, 0.55, 0.75, 0.88, 0.96, 0.993])
BUDGET = 400_000
"""Elements in one working array: small enough to stay near the processor's cache."""


class Screen:
    """Least-squares starts at grid nodes, and the objective there.

    The linear coordinates come from generalised least squares on logs, for all rows and nodes
    by matrix products. Under lognormal errors with no bounds in the way that is their best
    value and gives the objective itself; otherwise it is a start, and the objective is evaluated.
    """

    def __init__(self, objective: Objective):
        self.objective = objective
        mean, noise = objective.problem.mean, objective.problem.noise
        lower, upper = objective.box.edges
        self._lognormal = noise.law.gaussian and noise.law.logged
        ranged = (lower < upper).any(0)
        self.linear = [j for j in (*mean.levels, *mean.linear(self._lognormal)) if ranged[j]]
        self._count = len(mean.parameters)
        skip = [j for j in range(self._count) if j in self.linear or not ranged[j]]
        varying = objective.box.edges[..., : objective.first_sigma]
        shared = mean.sets == 1 and (len(lower) == 1 or bool((varying == varying[:, :1]).all()))
        self.edges = objective.box.edges[:, :1] if shared else objective.box.edges
        self.grid = mean.grid(self.edges[0], self.edges[1], skip, objective.box.direct)
        self.rho = None
        if noise.ar is not None:
            nodes = _RHO_NODES if ranged[self._count] else np.zeros(1)
            self.rho = np.clip(nodes[:, None], *self.edges[..., self._count])
        unbounded = bool(np.isinf(self.edges[..., self.linear]).all())
        self.exact = (
            noise.law.gaussian
            and (unbounded if self._lognormal else not self.linear)
            and not (objective.swaps or objective.priors)
        )

    def lattice(self, grid: dict[int, Array]) -> Array:
        """The nodes as points of shape (*lattice, sets, coordinates)."""
        shape = np.broadcast_shapes((1, 1, 1), *(x.shape for x in grid.values()))[:-2]
        nodes = np.zeros((*shape, *self.edges.shape[1:]))
        for j, values in grid.items():
            nodes[..., j : j + 1] = values
        nodes = np.minimum(np.maximum(nodes, self.edges[0]), self.edges[1])
        nodes[..., self.linear] = 0.0
        return nodes

    def chunks(self, nodes: Array, evaluate: bool = True) -> Iterator[tuple[Array, Array, Array]]:
        """By runs of rows: their numbers, points (rho, *lattice, rows, coordinates) and values."""
        lattice, problem = nodes.shape[:-2], self.objective.problem
        nodes = nodes.reshape(-1, *nodes.shape[-2:])
        depth, years = 1 if self.rho is None else len(self.rho), problem.response.shape[1]
        shared = nodes.shape[1] == 1
        per_node = nodes.shape[2] if self.exact and shared else max(years, nodes.shape[2])
        row_step = max(1, BUDGET // (depth * len(nodes) * per_node))
        node_step = max(1, BUDGET // (depth * years))
        for first in range(0, problem.rows, row_step):
            rows = np.arange(first, min(first + row_step, problem.rows))
            objective = self.objective if len(rows) == problem.rows else self.objective.take(rows)
            own = nodes if shared else nodes[:, rows]
            rho = self.rho if self.rho is None or self.rho.shape[1] == 1 else self.rho[:, rows]
            parts = [
                self._starts(objective, own[k : k + node_step], rho, evaluate)
                for k in range(0, len(nodes), node_step)
            ]
            points, values = (
                parts[0]
                if len(parts) == 1
                else (np.concatenate(x, 1) for x in zip(*parts, strict=True))
            )
            shape = (depth, *lattice, len(rows))
            yield rows, points.reshape(*shape, -1), values.reshape(shape)

    def _starts(
        self, objective: Objective, nodes: Array, rho: Array | None, evaluate: bool
    ) -> tuple[Array, Array]:
        problem, noise = objective.problem, objective.problem.noise
        depth, sets = 1 if rho is None else len(rho), nodes.shape[1]
        points = np.empty((depth, len(nodes), problem.rows, nodes.shape[2]))
        points[...] = nodes
        correlation = 0.0
        if rho is not None:
            points[..., self._count] = rho[:, None]
            correlation = np.tanh(rho)[:, None, :, None]

        def whiten(x: Array) -> Array:
            """From (items, sets, years) to (rho, sets, items, years)."""
            return noise.whiten(x[None], correlation)[0].swapaxes(1, 2)

        if self.exact or self.linear:
            offset = problem.mean.log_mean(objective.chart(columns(nodes)))
            response = problem.response
            if not noise.law.logged:
                offset, response = (
                    (offset, _rough_log(response)) if self.linear else (np.exp(offset), response)
                )
            # With shared nodes the rows are items of one set, so one product serves them all.
            response = whiten(response[:, None] if sets == 1 else response[None])
            offset = whiten(offset)
            if self.linear:
                design = whiten(self._design(objective, sets))
                solver = _least_squares(design)
                for_response, for_offset = response @ solver, offset @ solver
                response, offset = response - for_response @ design, offset - for_offset @ design
                for k, j in enumerate(self.linear):
                    best = for_response[:, :, None, :, k] - for_offset[:, :, :, None, k]
                    points[..., j] = _by_row(best)
                if not self.exact:
                    self._respect_bounds(objective, points, solver.swapaxes(-1, -2) @ solver)
        if not self.exact:
            self._improve(objective, points)
            return points, objective.value(points) if evaluate else np.zeros(points.shape[:-1])

        squares = [
            _squared_distances(offset[..., x], response[..., x])[..., None] for x in noise.slices
        ]
        log_sigmas = [
            np.minimum(
                np.maximum(best, objective.box.edges[0, :, j : j + 1]),
                objective.box.edges[1, :, j : j + 1],
            )
            for j, best in enumerate(noise.best_log_sigmas(squares), objective.first_sigma)
        ]
        log_determinant = noise.whiten(problem.response[:1], correlation)[1]
        values = noise.nll_of_squares(squares, log_determinant, log_sigmas)[..., 0]
        return points, np.where(np.isfinite(values), values, np.inf)

    def _respect_bounds(self, objective: Objective, points: Array, covariance: Array) -> None:
        """Move a coefficient that is out of bounds onto them, and the others to their best then."""
        for k, j in enumerate(self.linear):
            if np.isfinite(self.edges[..., j]).any():
                excess = points[..., j] - np.clip(points[..., j], *objective.box.edges[..., j])
                follow = covariance[..., k] / covariance[..., k : k + 1, k]
                points[..., self.linear] -= excess[..., None] * follow[:, None]

    def _design(self, objective: Objective, sets: int) -> Array:
        """The columns of the linear coordinates, of shape (columns, sets, years)."""
        mean, noise = objective.problem.mean, objective.problem.noise
        members = noise.members()
        design = np.empty((len(self.linear), sets, members.shape[1]))
        levels = [mean.levels.index(j) for j in self.linear if j in mean.levels]
        design[: len(levels)] = members[levels, None]
        others = self.linear[len(levels) :]
        if others:
            edges = objective.box.edges[:, :sets]
            steps = np.tile(np.clip(0.0, *edges), (len(others) + 1, 1, 1))
            steps[..., others] = np.eye(len(others) + 1, len(others), -1)[:, None]
            moved = mean.log_mean(objective.chart(columns(steps)))
            design[len(levels) :] = moved[1:] - moved[0]
        return design

    def _improve(self, objective: Objective, points: Array) -> None:
        """Bring least-squares starts into the box, and suit the levels and sigmas to the law."""
        problem, noise = objective.problem, objective.problem.noise
        np.clip(points, *objective.box.edges, out=points)
        working = objective.chart(columns(points))
        log_mean = problem.mean.log_mean(working) + np.zeros((*points.shape[:-1], 1))
        rho = noise.split(working)[0]
        for group, part in enumerate(noise.slices):
            if problem.mean.levels and problem.mean.levels[group] in self.linear:
                shift = noise.law.best_shift(
                    problem.response,
                    log_mean,
                    noise.weights,
                    partial(_whitened_part, noise, rho, part),
                )
                points[..., problem.mean.levels[group]] += shift[..., 0]
                log_mean[..., part] += shift
            if objective.sigma_is_tied or not noise.law.gaussian:
                errors = noise.law.error(problem.response, log_mean)[..., part]
                sigma = noise.law.rough_sigma(errors, noise.weights[:, part]) * np.sqrt(1 - rho**2)
                points[..., objective.first_sigma + group] = np.log(sigma[..., 0])
        np.clip(points, *objective.box.edges, out=points)


def _whitened_part(noise: Noise, rho: Array, part: slice, x: Array) -> Array:
    return noise.whiten(x, rho)[0][..., part]


def _least_squares(design: Array) -> Array:
    """The matrix that maps data to coefficients, with the columns on the second-last axis."""
    if design.shape[-2] == 1:
        return (design / np.vecdot(design, design)[..., None]).swapaxes(-1, -2)
    return np.linalg.pinv(np.nan_to_num(design))


def _by_row(x: Array) -> Array:
    """From (rho, sets, nodes, rows of a set) to (rho, nodes, rows)."""
    return x.swapaxes(1, 2).reshape(x.shape[0], x.shape[2], -1)


def _squared_distances(first: Array, second: Array) -> Array:
    distances = first @ (-2 * second.swapaxes(-1, -2))
    distances += np.vecdot(first, first)[..., None]
    distances += np.vecdot(second, second)[..., None, :]
    return _by_row(np.abs(distances, out=distances))


def _rough_log(response: Array) -> Array:
    """Logs of a response that may be zero or negative, good enough for a start."""
    return np.log(np.maximum(response, 0.02 * np.abs(response).mean(-1, keepdims=True)))


def peaks(values: Array, most: int, margin: float, local: bool = True) -> tuple[Array, Array]:
    """The flat node number and the row of the best local minima of (*lattice, rows) values."""
    flat = values.reshape(-1, values.shape[-1])
    chosen = values < flat.min(0) + margin
    for axis in range(values.ndim - 1 if local else 0):
        if values.shape[axis] > 1:
            along, marks = values.swapaxes(0, axis), chosen.swapaxes(0, axis)
            falling = along[1:] < along[:-1]
            marks[1:] &= falling
            marks[:-1] &= ~falling
    node, row = np.divmod(np.flatnonzero(chosen), flat.shape[1])
    if len(row) <= 1:
        return node, row
    order = np.lexsort((flat[node, row], row))
    node, row = node[order], row[order]
    # Nodes along a direction that makes no difference are all the same peak.
    distinct = np.ones(len(row), bool)
    distinct[1:] = (np.diff(flat[node, row]) > 1e-8) | (np.diff(row) > 0) | (not local)
    node, row = node[distinct], row[distinct]
    best = np.arange(len(row)) - np.searchsorted(row, row) < most
    return node[best], row[best]


def thinned(nodes: Array, most: int) -> Array:
    """A coarser lattice of at most about `most` nodes, with the same ends."""
    sizes: Sequence[int] = nodes.shape[:-2]
    long_axes = sum(size > 3 for size in sizes)
    share = min(1.0, most / np.prod(sizes)) ** (1 / max(long_axes, 1))
    for axis, size in enumerate(sizes):
        count = max(min(size, 3), round(size * share))
        nodes = nodes.take(np.linspace(0, size - 1, count).round().astype(int), axis)
    return nodes
