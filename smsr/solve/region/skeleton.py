"""Points spread through the likelihood region, from which pushes can start.

There are three kinds:

- the peaks;
- the best point of each slice, where one coordinate is held at one of its values on the grid.
  Together these trace that coordinate's profile likelihood;
- some good nodes of the grid, as they are, since a slice may have a second valley.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.arrays import least_of_each_group
from smsr.solve.lattice import thinned
from smsr.solve.newton import newton, without
from smsr.solve.objective import Objective
from smsr.solve.pieces import GAP, Kinks, kinks_of, piece_edges
from smsr.solve.screen import screen_for

PEAK, NODE = -1, -2
"""What `Skeleton.held` has in place of a position, for points that are not those of a slice."""

_OBSERVATIONS_AT_ONCE = 30_000
"""Searches are run in parts of about this many observations, to keep their arrays small."""
_NODES_IF_HELD = 400
"""With a held quantity each node costs a root search, so the grid is thinned to this."""
_MOST_PIECE_BORDERS = 150
"""A long series has too many pieces to give each its own slices."""

_SLICES, _SLICES_IF_ROUGH = 60, 10
"""A coordinate with over twice this many values is pooled into about this many slices.

A rough screen stands in for a slow objective, which can afford fewer.
"""
_POOLING_MARGIN = 12
"""Pooled slices are spread over the nodes that are this near the best."""
_NODE_MARGIN, _MOST_NODES = 5, 1000
"""Of the nodes that are this near the best, at most this many join the skeleton."""

# A slice's best node can be well above its best point, and more so in a long series.
_MARGIN_FACTOR = 4
_MARGIN_PER_OBSERVATION = 0.05
# The best point of a slice is only a start, so it need not be exact.
_SLICE_STEPS = 12
_SLICE_GAIN, _SLICE_GAIN_IF_SLOW = 1e-4, 0.02

_LEAST_CURVATURE = 0.25
"""This caps a standard error at 2, so that no axis is much longer than the coordinates' scale."""


class Skeleton(NamedTuple):
    """Some points. Those of slices are in order of the held coordinate, and then of its value."""

    points: Array
    values: Array
    held: Indices
    """The position of the coordinate that is held in each point's slice, or `PEAK` or `NODE`."""
    axes: Array
    """(points, directions, coordinates): one standard error along each direction in the slice."""

    def only(self, chosen: Mask) -> Skeleton:
        return Skeleton._make(field[chosen] for field in self)

    def is_connected(self, ceiling: float) -> bool:
        """Whether no slice above the ceiling lies between two that are below it."""
        for position in np.unique(self.held[self.held >= 0]):
            slices_inside = np.flatnonzero(self.values[self.held == position] < ceiling)
            if (np.diff(slices_inside) > 1).any():
                return False
        return True


def explore(objective: Objective, peaks: Array, ceiling: float) -> Skeleton:
    """The skeleton of one data set. Slices far above the ceiling are left at their best node."""
    likelihood = objective.likelihood
    nodes, node_values, node_held = _chosen_nodes(objective)
    allowed = ceiling + _MARGIN_FACTOR * likelihood.tactics.margin
    allowed += _MARGIN_PER_OBSERVATION * likelihood.response.shape[1]
    is_hopeful_slice = (node_held != NODE) & (node_values < allowed)

    points = np.concatenate([peaks, nodes])
    values = np.append(np.zeros(len(peaks)), node_values)  # The peaks get theirs below.
    held = np.append(np.full(len(peaks), PEAK), node_held)
    is_searched = np.append(np.ones(len(peaks), bool), is_hopeful_slice)
    axes = np.zeros((len(points), len(objective.free), points.shape[1]))
    for rows in chunks(objective, np.flatnonzero(is_searched)):
        points[rows], values[rows], axes[rows] = _best_of_slices(
            objective, points[rows], held[rows]
        )
    return Skeleton(points, values, held, axes)


def chunks(objective: Objective, rows: Indices) -> list[Indices]:
    """Runs of rows whose working arrays stay small."""
    rows_at_once = max(1, _OBSERVATIONS_AT_ONCE // objective.likelihood.response.shape[1])
    return [rows[first : first + rows_at_once] for first in range(0, len(rows), rows_at_once)]


def _best_of_slices(
    objective: Objective, starts: Array, held: Indices
) -> tuple[Array, Array, Array]:
    """The best point in the slice of each start, with its value and its axes."""
    batch = objective.repeated(len(starts))
    is_held = held[:, None] == np.arange(starts.shape[1])
    edges = np.where(is_held, starts, piece_edges(batch, starts))
    gain = _SLICE_GAIN_IF_SLOW if objective.likelihood.tactics.precision else _SLICE_GAIN
    points, values, _, hessians = newton(batch, np.clip(starts, *edges), edges, _SLICE_STEPS, gain)
    is_on_edge = (points <= edges[0]) | (points >= edges[1])
    has_far_edge = batch.box.far.any(axis=0)
    return points, values, _axes(batch, hessians, is_held | (is_on_edge & has_far_edge))


def _axes(objective: Objective, hessian: Array, is_held: Mask) -> Array:
    """The eigenvectors of the Hessian in the coordinates not held, each one standard error long."""
    free = objective.free
    axes = np.zeros((len(is_held), len(free), is_held.shape[1]))
    if not free:
        return axes
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    curvature, directions = np.linalg.eigh(without(hessian, is_held[:, free]))
    directions = np.where(is_held[:, free, None], 0.0, directions)
    scaled = directions / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))[:, None]
    axes[..., free] = scaled.swapaxes(1, 2)
    return axes


def _chosen_nodes(objective: Objective) -> tuple[Array, Array, Indices]:
    """The best node of each slice and some other good ones, with their values and what is held."""
    screen = screen_for(objective)
    kinks = kinks_of(objective)
    grid = dict(screen.grid)
    if kinks:
        grid.pop(kinks.position, None)
        grid[kinks.position] = _three_in_each_piece(objective, kinks)[:, None, None, None]
    nodes = screen.lattice(grid)
    if objective.substitutions:
        nodes = thinned(nodes, _NODES_IF_HELD)
    _, points, values = next(screen.chunks(nodes))
    points, values = points.reshape(-1, objective.box.edges.shape[-1]), values.ravel()

    on_grid = set(grid).difference(objective.likelihood.tactics.follow_others)
    if screen.rho is not None:
        rho_position = len(objective.likelihood.mean.parameters)
        on_grid.add(rho_position)
    slice_count = _SLICES_IF_ROUGH if screen.is_rough else _SLICES
    chosen: list[int] = []
    held: list[int] = []
    for position in sorted(on_grid & set(objective.free)):
        slice_of_node = points[:, position]
        is_kinked = kinks is not None and position == kinks.position
        if not is_kinked and len(np.unique(slice_of_node)) > 2 * slice_count:
            slice_of_node = _pooled(slice_of_node, values, slice_count)
        best = least_of_each_group(values, slice_of_node)
        best = best[~np.isnan(points[best]).any(axis=-1)]
        chosen += best.tolist()
        held += [position] * len(best)
    if len(grid) > 1 and not screen.is_rough:
        good = _good_nodes(values)
        chosen += good.tolist()
        held += [NODE] * len(good)
    return points[chosen], values[chosen], np.array(held, int)


def _pooled(coordinate: Array, values: Array, slice_count: int) -> Array:
    """The number of a slice for each node, if a coordinate's values differ all over the lattice.

    Half the borders between slices are evenly spaced, and half follow where the good nodes are.
    """
    where_good = coordinate[values < values.min() + _POOLING_MARGIN]
    evenly = np.linspace(where_good.min(), where_good.max(), slice_count // 2)
    by_quantile = np.quantile(where_good, np.linspace(0, 1, slice_count // 2))
    return np.searchsorted(np.union1d(evenly, by_quantile), coordinate).astype(float)


def _good_nodes(values: Array) -> Indices:
    """An even sample of the nodes that are near the best."""
    good = np.flatnonzero(values < values.min() + _NODE_MARGIN)
    stride = max(1, math.ceil(len(good) / _MOST_NODES))
    return good[::stride]


def _three_in_each_piece(objective: Objective, kinks: Kinks) -> Array:
    """The kinked coordinate just inside both ends of each piece, and at its middle."""
    lower, upper = objective.box.edges[:, 0, kinks.position]
    borders = np.unique(np.clip(np.append(kinks.places, [lower, upper]), lower, upper))
    evenly_spaced = np.linspace(0, len(borders) - 1, _MOST_PIECE_BORDERS).round().astype(int)
    borders = borders[np.unique(evenly_spaced)]
    left, right = borders[:-1], borders[1:]
    return np.sort(np.concatenate([left + 2 * GAP, (left + right) / 2, right - 2 * GAP]))
