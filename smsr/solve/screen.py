"""The objective over a grid, with every parameter that has a closed form at its best value.

The log mean is linear in some coordinates, such as log a and the coefficients of covariates:

    log mean = offset(the other coordinates) + design @ linear coordinates.

So the grid spans only the other coordinates, and rho. At each node, generalised least squares of
the log response gives the linear ones. Under lognormal errors, with no bounds or priors in the
way, those are their best values, and the sum of squares gives the objective itself. The screen is
then *exact*. Otherwise they are only a good guess, at which the objective is evaluated.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from smsr.noise.structure import RUN, Noise
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.solve.arrays import clipped, unit_moves
from smsr.solve.objective import Objective
from smsr.solve.regression import Regression

BUDGET = 400_000
"""Elements in one working array: small enough to stay near the processor's cache."""
_ARRAYS_PER_EXACT_NODE = 4
"""About how many arrays as long as a run of years an exact screen needs for each node."""

_RHO_NODES = np.arctanh([-0.8, -0.4, 0.0, 0.3, 0.55, 0.75, 0.88, 0.96, 0.993])
"""The coordinates of rho on the grid. They crowd towards 1, where the fit changes fastest."""
_RANDOM_WALK_NODE = np.arctanh(0.9999)
"""Unlogged errors can have another peak here, where the level only scales the yearly changes."""
_BESIDE_ZERO = [-1e-4, 1e-4]
"""Correlations that start a search on each side of a stationary point at rho = 0."""
_LEAST_SHARE_OF_MEAN = 0.02
"""For a start, a response is raised to this share of the mean size, so that it has a log."""


class Screen:
    """Least-squares starts at the nodes of a grid, and the objective there.

    Attributes
    ----------
    linear
        The positions of the coordinates that least squares sets, with the levels first.
    edges
        Those of the box, (2, sets, coordinates).
    grid
        The nodes of each other free coordinate of the mean, by position.
    rho
        The nodes of rho's coordinate, (nodes, sets), or None if the errors are independent.
    exact
        Whether the sums of squares give the objective.
    """

    is_rough = False
    """Whether its values are those of an approximate objective."""
    needs_squares = False
    """Whether `_values` uses the sums of squares even when the screen is not exact."""

    def __init__(self, objective: Objective):
        self.objective = objective
        mean, noise = objective.likelihood.mean, objective.likelihood.noise
        # The number of the mean's parameters, and so also the position of rho.
        self._count = len(mean.parameters)
        lower, upper = objective.box.edges
        can_move = (lower < upper).any(axis=0)
        is_lognormal = noise.law.gaussian and noise.law.logged

        offered = (*mean.tactics.levels, *mean.tactics.linear(is_lognormal))
        self.linear = [j for j in offered if can_move[j]]
        self.edges = objective.box.edges
        if _rows_can_share_nodes(objective):
            self.edges = self.edges[:, :1]
        off_grid = [j for j in range(self._count) if j in self.linear or not can_move[j]]
        self.grid = mean.tactics.grid(self.edges[0], self.edges[1], off_grid, objective.box.direct)

        self.rho = None
        if noise.ar is not None:
            nodes = _rho_nodes(can_move[self._count], noise.law.logged, noise.ar.least_gap)
            self.rho = np.clip(nodes, *self.edges[..., self._count])

        if (
            objective.substitutions
            or objective.priors
            or not noise.law.gaussian
            or noise.known_sd is not None
        ):
            self.exact = False
        elif noise.law.logged:
            self.exact = bool(np.isinf(self.edges[..., self.linear]).all())
        else:
            # Least squares on logs does not give the best linear coordinates for normal errors.
            self.exact = not self.linear

    def lattice(self, grid: dict[int, Array]) -> Array:
        """The nodes as points of shape (*lattice, sets, coordinates), with the linear ones at 0."""
        shapes = [nodes.shape for nodes in grid.values()]
        lattice_shape = np.broadcast_shapes((1, 1, 1), *shapes)[:-2]
        points = np.zeros((*lattice_shape, *self.edges.shape[1:]))
        for j, nodes in grid.items():
            points[..., j : j + 1] = nodes
        points = clipped(points, self.edges[0], self.edges[1])
        points[..., self.linear] = 0.0
        return points

    def chunks(self, nodes: Array, evaluate: bool = True) -> Iterator[tuple[Indices, Array, Array]]:
        """Screen a lattice, a run of rows at a time.

        Yields the rows, their points (rho, *lattice, rows, coordinates) and their values
        (rho, *lattice, rows). Without `evaluate`, only the points are of use.
        """
        lattice_shape = nodes.shape[:-2]
        nodes = nodes.reshape(-1, *nodes.shape[-2:])
        row_count = self.objective.likelihood.rows
        rows_at_once = self._rows_at_once(nodes)
        for first in range(0, row_count, rows_at_once):
            rows = np.arange(first, min(first + rows_at_once, row_count))
            points, values = self._screen_rows(rows, nodes, evaluate)
            shape = (self._rho_count, *lattice_shape, len(rows))
            yield rows, points.reshape(*shape, -1), values.reshape(shape)

    @property
    def _rho_count(self) -> int:
        return 1 if self.rho is None else len(self.rho)

    def _rows_at_once(self, nodes: Array) -> int:
        """How many rows fit in the `BUDGET`."""
        node_count, sets, coordinates = nodes.shape
        years = self.objective.likelihood.response.shape[1]
        if not self.exact:
            errors_per_point = years
        elif sets > 1:
            errors_per_point = years // self._rho_count  # One offset serves every rho.
        else:
            errors_per_point = 0  # One offset serves every row.
        per_row = self._rho_count * node_count * max(coordinates, errors_per_point)
        return max(1, BUDGET // per_row)

    def _nodes_at_once(self) -> int:
        """How many nodes fit in the `BUDGET`."""
        years = self.objective.likelihood.response.shape[1]
        if self.exact:
            per_node = _ARRAYS_PER_EXACT_NODE * min(years, RUN)
        else:
            per_node = years * self._rho_count
        return max(1, BUDGET // per_node)

    def _screen_rows(self, rows: Indices, nodes: Array, evaluate: bool) -> tuple[Array, Array]:
        """The points (rho, nodes, rows, coordinates) and values of some rows."""
        objective, rho = self.objective, self.rho
        if len(rows) < objective.likelihood.rows:
            objective = objective.take(rows)
        if nodes.shape[1] > 1:
            nodes = nodes[:, rows]
        if rho is not None and rho.shape[1] > 1:
            rho = rho[:, rows]
        node_count, sets, coordinates = nodes.shape
        regression = self._regression(objective, rho, sets)

        # Each coordinate is kept together in memory, since it is written and read as a whole.
        by_coordinate = np.empty((coordinates, self._rho_count, node_count, len(rows)))
        points = by_coordinate.transpose(1, 2, 3, 0)
        points[...] = nodes
        if rho is not None:
            points[..., self._count] = rho[:, None]

        values = np.zeros(points.shape[:-1])
        nodes_at_once = self._nodes_at_once()
        for first in range(0, node_count, nodes_at_once):
            run = slice(first, first + nodes_at_once)
            squares = self._fit_linear(objective, regression, nodes[run], points[:, run])
            values[:, run] = self._values(objective, points[:, run], squares, regression, evaluate)
        return points, values

    def _values(
        self,
        objective: Objective,
        points: Array,
        squares: list[Array],
        regression: Regression,
        evaluate: bool,
    ) -> Array:
        """Finish some points, whose linear coordinates are set, and give the objective there."""
        if self.exact:
            return _gaussian_values(objective, squares, regression.log_determinant)
        self._suit_to_law(objective, points)
        return objective.value(points) if evaluate else np.zeros(1)

    def _rotated(self, objective: Objective, x: Array) -> Array:
        """Series (sets, some, years) on the axes that the noise's `precision` refers to."""
        return x

    def _regression(self, objective: Objective, rho: Array | None, sets: int) -> Regression:
        """The regression of the responses on the linear coordinates, for each node of rho."""
        likelihood = objective.likelihood
        response = likelihood.response
        if self.linear and not likelihood.noise.law.logged:
            response = _rough_log(response)
        # With shared nodes the rows are of one set, so one product serves them all.
        by_set = response[None] if sets == 1 else response[:, None]
        correlation = np.zeros((1, 1, 1)) if rho is None else np.tanh(rho)[..., None]
        design = self._design(objective, sets)
        return Regression(
            likelihood.noise,
            correlation,
            self._rotated(objective, by_set),
            self._rotated(objective, design),
        )

    def _design(self, objective: Objective, sets: int) -> Array:
        """The change in log mean for a unit of each linear coordinate: (sets, columns, years)."""
        mean = objective.likelihood.mean
        in_group = objective.likelihood.noise.members()
        design = np.empty((len(self.linear), sets, in_group.shape[1]))
        # A level adds 1 to the observations of its own group.
        groups = [mean.tactics.levels.index(j) for j in self.linear if j in mean.tactics.levels]
        design[: len(groups)] = in_group[groups, None]
        # Each other column is measured, by moving its coordinate from 0 to 1.
        others = self.linear[len(groups) :]
        if others:
            origin = np.clip(0.0, *objective.box.edges[:, :sets])
            probes = np.tile(origin, (1 + len(others), 1, 1))
            probes[..., others] = unit_moves(len(others))[:, None]
            log_means = mean.log_mean(objective.chart(columns(probes)))
            design[len(groups) :] = log_means[1:] - log_means[0]
        return design.swapaxes(0, 1)

    def _fit_linear(
        self, objective: Objective, regression: Regression, nodes: Array, points: Array
    ) -> list[Array]:
        """Write the linear coordinates into the points, and return each group's sum of squares."""
        if not (self.exact or self.linear or self.needs_squares):
            return []
        likelihood = objective.likelihood
        working = objective.chart(columns(nodes))
        is_on_logs = bool(self.linear) or likelihood.noise.law.logged
        all_years = None if likelihood.is_long else likelihood.mean.log_mean(working)

        def offset(run: slice) -> Array:
            if all_years is None:
                log_mean = likelihood.tactics.log_mean_at(working, run)
            else:
                log_mean = all_years[..., run]
            by_node = log_mean if is_on_logs else np.exp(log_mean)
            return self._rotated(objective, by_node.swapaxes(0, 1))

        coefficients, squares = regression.on(offset)
        for j, coefficient in zip(self.linear, coefficients, strict=True):
            points[..., j] = coefficient
        if not self.exact:
            self._respect_bounds(objective, points, regression.covariance)
        return squares

    def _respect_bounds(self, objective: Objective, points: Array, covariance: Array) -> None:
        """Move each coefficient that is out of bounds onto them, and the others to suit.

        In least squares with covariance C, moving coefficient k by d moves the best value of
        coefficient i by d C[i, k] / C[k, k].
        """
        for column, j in enumerate(self.linear):
            if np.isfinite(self.edges[..., j]).any():
                excess = points[..., j] - np.clip(points[..., j], *objective.box.edges[..., j])
                own_variance = covariance[..., column, column, None]
                per_unit = covariance[..., column] / own_variance
                points[..., self.linear] -= excess[..., None] * per_unit[:, None]

    def _suit_to_law(self, objective: Objective, points: Array) -> None:
        """Bring least-squares starts into the box, and suit the levels and sigmas to the law."""
        likelihood, noise = objective.likelihood, objective.likelihood.noise
        levels = likelihood.tactics.levels
        np.clip(points, *objective.box.edges, out=points)
        working = objective.chart(columns(points))
        # Adding zeros gives each point a log mean of its own, which can then be shifted.
        log_mean = likelihood.mean.log_mean(working) + np.zeros((*points.shape[:-1], 1))
        rho, _ = noise.split(working)
        for group, part in enumerate(noise.slices):
            if levels and levels[group] in self.linear:
                whiten = partial(_whitened_part, noise, rho, part)
                shift = noise.law.best_shift(likelihood.response, log_mean, noise.weights, whiten)
                points[..., levels[group]] += shift[..., 0]
                log_mean[..., part] += shift
            if objective.sigma_is_tied or not noise.law.gaussian:
                errors = noise.law.error(likelihood.response, log_mean)[..., part]
                overall_sd = noise.law.rough_sigma(errors, noise.weights[:, part])
                sigma = overall_sd * np.sqrt(1 - rho**2)  # The part that is new each year.
                j = objective.first_sigma + group
                points[..., j] = likelihood.parameters[j].coordinate(sigma[..., 0])
        np.clip(points, *objective.box.edges, out=points)


def screen_for(objective: Objective) -> Screen:
    """The family's own kind of screen if it has one, and otherwise the usual."""
    screen_class = objective.likelihood.screen_class or Screen
    return screen_class(objective)


def _rows_can_share_nodes(objective: Objective) -> bool:
    """Whether the rows differ only in their responses, and in the bounds on their sigmas."""
    likelihood = objective.likelihood
    if likelihood.mean.sets != 1 or len(likelihood.noise.weights) != 1:
        return False
    edges = objective.box.edges[..., : objective.first_sigma]
    return edges.shape[1] == 1 or bool((edges == edges[:, :1]).all())


def _rho_nodes(is_free: bool, errors_are_logged: bool, least_gap: Array) -> Array:
    """The nodes for rho's coordinate, (nodes, sets). A fixed rho has one, to be clipped to it."""
    if not is_free:
        return np.zeros((1, 1))
    nodes = _RHO_NODES if errors_are_logged else np.append(_RHO_NODES, _RANDOM_WALK_NODE)
    if (least_gap == 1).all():
        return nodes[:, None]
    # No two observations are one step apart. The closest have a correlation of rho^least_gap, so
    # the nodes are laid out for that instead. It also makes rho = 0 a stationary point.
    correlations = np.sort(np.append(np.tanh(nodes), _BESIDE_ZERO))[:, None]
    rho = np.sign(correlations) * np.abs(correlations) ** (1 / least_gap.T)
    return np.arctanh(rho)


def _gaussian_values(objective: Objective, squares: list[Array], log_determinant: Array) -> Array:
    """The objective from each group's sum of squares, with the sigmas at their best in the box."""
    noise = objective.likelihood.noise
    log_determinant = log_determinant[:, None]
    squares = [of_group[..., None] for of_group in squares]
    best_log_sigmas = noise.best_log_sigmas(squares)
    lower_edges, upper_edges = objective.box.edges[..., objective.first_sigma : objective.size]
    groups = list(zip(best_log_sigmas, columns(lower_edges), columns(upper_edges), strict=True))

    if all(low.max() <= best.min() and best.max() <= high.min() for best, low, high in groups):
        # No bound is in the way, which allows a quicker formula.
        values = noise.nll_at_best(best_log_sigmas, log_determinant)
    else:
        log_sigmas = [clipped(best, low, high) for best, low, high in groups]
        values = noise.nll_of_squares(squares, log_determinant, log_sigmas)
    return np.fmin(values[..., 0], np.inf)  # Turns NaN into inf.


def _whitened_part(noise: Noise, rho: Array, part: slice, series: Array) -> Array:
    whitened, _ = noise.whiten(series, rho)
    return whitened[..., part]


def _rough_log(response: Array) -> Array:
    """Logs of a response that may be zero or negative, good enough for a start."""
    mean_size = np.abs(response).mean(axis=-1, keepdims=True)
    return np.log(np.maximum(response, _LEAST_SHARE_OF_MEAN * mean_size))
