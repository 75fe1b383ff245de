"""Picking starts from the values on a lattice."""

import numpy as np

from smsr.numerics.types import Array, Indices

_WINDOW = np.arange(5)[:, None]


def refined(points: Array, values: Array, node: Indices, row: Indices, j: int) -> Array:
    """Minima along a line of nodes, moved to that of a quartic through the five nearest.

    That is usually close enough for a single Newton step to finish. `j` is the line's coordinate.
    """
    near = np.minimum(np.maximum(node - 2, 0), len(values) - 5) + _WINDOW
    start = points[node, row]
    # With the candidates last, each step below is on whole runs of memory.
    table = np.empty((5, 1 + start.shape[1], len(row)))
    table[:, 0], table[:, 1:] = values[near, row], points[near, row].swapaxes(1, 2)
    x = table[:, j + 1 : j + 2] - start[:, j]
    for k in range(1, 5):
        table[k:] = (table[k:] - table[k - 1 : -1]) / (x[k:] - x[:-k])
    # From Newton's divided differences to the powers of the distance from the node.
    for k in range(3, -1, -1):
        table[k:-1] -= x[k] * table[k + 1 :]
    _, slope, bend, cubic, quartic = table[:, 0]
    move = -0.5 * slope / bend
    for _ in range(2):
        move = -(slope - move**2 * (3 * cubic + 8 * move * quartic)) / (
            2 * bend + move * (6 * cubic + 12 * move * quartic)
        )
    moved, first, last = table[4, 1:], x[0, 0], x[4, 0]
    for k in range(3, -1, -1):
        moved = moved * move + table[k, 1:]
    trusted = (np.abs(move) < 0.3) & (last - first < 2.5) & (first < move) & (move < last)
    return np.where(trusted[:, None], moved.T, start)


def peaks(values: Array, most: int, margin: float, local: bool = True) -> tuple[Indices, Indices]:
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
    if np.bincount(row).max() == 1:
        order = np.argsort(row)
        return node[order], row[order]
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
    sizes = nodes.shape[:-2]
    long_axes = sum(size > 3 for size in sizes)
    share = min(1.0, most / np.prod(sizes)) ** (1 / max(long_axes, 1))
    for axis, size in enumerate(sizes):
        count = max(min(size, 3), round(size * share))
        nodes = nodes.take(np.linspace(0, size - 1, count).round().astype(int), axis)
    return nodes


def halved(nodes: Array, axes: int, most: int) -> Array:
    """Every other node on the first `axes` axes, ends included, if they hold more than `most`."""
    sizes = nodes.shape[:axes]
    for axis, size in enumerate(sizes if np.prod(sizes) > most else ()):
        nodes = nodes.take([*range(0, size - 1, 2), size - 1], axis)
    return nodes
