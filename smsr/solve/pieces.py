"""Searching a mean with kinks, such as a hockey stick.

The likelihood has a kink wherever the breakpoint equals an observed stock size. Between two kinks
it is smooth, so each such piece is searched as a problem of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices
from smsr.solve.lattice import peaks
from smsr.solve.newton import newton
from smsr.solve.objective import Objective
from smsr.solve.screen import Screen

GAP = 1e-11
"""How far a search stays from a kink, so that its derivatives are those of its own piece."""
ACROSS_KINK = 2 * GAP
"""The move from one side of a kink to the other."""
_AT_KINK = 1.5 * GAP
"""A point this near a kink has stopped at it. The extra half allows for rounding."""
_NARROWEST_PIECE = 4 * GAP
"""A narrower piece has no room for a search between its two gaps."""

# Where three values give a piece's best almost exactly, only near ties need to be searched.
_PIECES_IF_SURE = 3
_MARGIN_IF_SURE = 0.05
# Otherwise more are searched, as one broad peak can cover several pieces.
_PIECES_PER_PEAK = 3
_MARGIN_IF_UNSURE = 2.0
_INSIDE_PIECE = 0.999
"""A start goes at most this share of the way from the middle of its piece to a kink."""

_EVERY_PIECE_UP_TO = 2000
"""Trying every piece takes time in proportion to the square of their number."""
_SPANS_KEPT, _PARTS_PER_SPAN = 8, 4
"""With more pieces than that, each round keeps this many spans of pieces and splits each."""
_STEPS_FOR_RHO = 4
"""Enough Newton steps for a value of rho that is good enough to rank the pieces."""


class Kinks(NamedTuple):
    """Where the objective is not smooth."""

    position: int
    """The coordinate that has the kinks."""
    places: Array
    """Its sorted values at the kinks, (sets, kinks)."""


def kinks_of(objective: Objective) -> Kinks | None:
    """The kinks, if there are any in a coordinate that the search moves."""
    kinks = objective.likelihood.tactics.kinks
    if kinks is None:
        return None
    position, places = kinks
    return Kinks(position, places) if position in objective.free else None


def piece_edges(objective: Objective, points: Array) -> Array:
    """The edges of the box, narrowed for each point to the piece that it is in."""
    kinks = kinks_of(objective)
    if kinks is None:
        return objective.box.edges
    j, places = kinks
    edges = objective.box.edges.copy()
    lower, upper = objective.box.edges[:, :, j]
    coordinate = np.clip(points[:, j], lower + GAP, upper - GAP)[:, None]
    kink_below = np.where(places <= coordinate, places, -np.inf).max(axis=-1)
    kink_above = np.where(places > coordinate, places, np.inf).min(axis=-1)
    piece_lower = np.maximum(lower, kink_below + GAP)
    piece_upper = np.minimum(upper, kink_above - GAP)
    edges[0, :, j] = piece_lower
    edges[1, :, j] = np.maximum(piece_upper, piece_lower)
    return edges


def side_of_kink(objective: Objective, points: Array) -> Array:
    """1 or -1 where a point is just above or below a kink inside the box, and otherwise 0."""
    kinks = kinks_of(objective)
    if kinks is None:
        return np.zeros(len(points))
    j, places = kinks
    past_kink = points[:, j : j + 1] - places
    past_adjacent_kink = np.where(np.abs(past_kink) < _AT_KINK, past_kink, 0.0)
    side = np.sign(past_adjacent_kink.sum(axis=-1))
    to_nearest_edge = np.abs(points[:, j] - objective.box.edges[:, :, j]).min(axis=0)
    return np.where(to_nearest_edge > _NARROWEST_PIECE, side, 0.0)


def piece_starts(screen: Screen, position: int, kinks: Array) -> Iterator[tuple[Indices, Array]]:
    """Rows and starts in the most promising pieces.

    Under lognormal errors the sum of squares is a parabola within a piece. So a parabola through
    the values at both ends and the middle shows how good the piece is, and where to start in it.
    """
    borders = _piece_borders(screen, position, kinks)
    left, right = borders[:, :-1], borders[:, 1:]
    if left.shape[1] > _EVERY_PIECE_UP_TO:
        left, right = _zoom_in_on_best_pieces(screen, position, borders)
    most_pieces, margin = _most_pieces_and_margin(screen, borders.shape[1])
    is_shared_by_rows = len(left) == 1
    is_too_narrow = (right - left < _NARROWEST_PIECE).T

    three_per_piece = np.stack([left, (left + right) / 2, right], axis=-1).reshape(len(left), -1)
    for rows, points, values in _best_at(screen, position, three_per_piece):
        vertex, least = _parabola_minimum(values[0::3], values[1::3], values[2::3])
        unusable = is_too_narrow if is_shared_by_rows else is_too_narrow[:, rows]
        least[np.broadcast_to(unusable, least.shape)] = np.inf
        piece, row = peaks(least, most_pieces, margin, local=False)

        # Every coordinate is interpolated between the middle and the end nearer the vertex.
        share = np.clip(np.nan_to_num(vertex[piece, row]), -_INSIDE_PIECE, _INSIDE_PIECE)
        at_left, at_middle, at_right = 3 * piece, 3 * piece + 1, 3 * piece + 2
        middle = points[at_middle, row]
        end = points[np.where(share > 0, at_right, at_left), row]
        yield rows[row], middle + np.abs(share)[:, None] * np.nan_to_num(end - middle)


def _piece_borders(screen: Screen, position: int, kinks: Array) -> Array:
    """The lower edge, the kinks within the box, and the upper edge: (sets, borders)."""
    lower, upper = screen.edges[..., position : position + 1]
    borders = np.concatenate([lower, np.clip(kinks, lower, upper), upper], axis=-1)
    if len(borders) == 1:
        # Repeats can be dropped only with one set, since all sets need the same number.
        return np.unique(borders)[None]
    return borders


def _most_pieces_and_margin(screen: Screen, border_count: int) -> tuple[int, float]:
    """How many pieces to search, and how much worse than the best each may look."""
    likelihood = screen.objective.likelihood
    if screen.exact and not likelihood.noise.is_correlated and len(screen.grid) == 1:
        return _PIECES_IF_SURE, _MARGIN_IF_SURE
    if screen.exact and border_count > _EVERY_PIECE_UP_TO:
        return _PIECES_IF_SURE, _MARGIN_IF_UNSURE
    return _PIECES_PER_PEAK * likelihood.tactics.most_peaks, _MARGIN_IF_UNSURE


def _parabola_minimum(left: Array, middle: Array, right: Array) -> tuple[Array, Array]:
    """The place in [-1, 1] and the value of the minimum, from the values at -1, 0 and 1.

    The parabola is  middle + t (right - left) / 2 + t^2 (left + right - 2 middle) / 2.
    If it does not curve upward, the place is 0 and the value is the least of the three.
    """
    curvature = left + right - 2 * middle
    vertex = np.clip((left - right) / (2 * curvature), -1, 1)
    vertex = np.where(curvature > 0, vertex, 0.0)
    at_vertex = middle + vertex * ((right - left) / 2 + vertex * curvature / 2)
    return vertex, np.fmin(np.fmin(left, right), np.fmin(at_vertex, middle))


def _best_at(
    screen: Screen, position: int, places: Array
) -> Iterator[tuple[Indices, Array, Array]]:
    """The best node of the rest of the grid, with one coordinate at each of some places.

    `places` is (sets, places). Yields runs of rows, with their points (places, rows, coordinates)
    and values (places, rows).
    """
    grid = {j: nodes for j, nodes in screen.grid.items() if j != position}
    grid[position] = places.T[:, None, :, None]
    for rows, points, values in screen.chunks(screen.lattice(grid)):
        # Bring the places to the front, and put rho and the other coordinates on one axis.
        values = values.swapaxes(0, 1).reshape(places.shape[1], -1, len(rows))
        points = points.swapaxes(0, 1).reshape(*values.shape, -1)
        best = values.argmin(axis=1)
        best_points = np.take_along_axis(points, best[:, None, :, None], axis=1)[:, 0]
        yield rows, best_points, values.min(axis=1)


def _zoom_in_on_best_pieces(screen: Screen, position: int, borders: Array) -> tuple[Array, Array]:
    """The left and right borders of the best few pieces of a very long series.

    The pieces are grouped into spans, and a span is judged by the better of its two ends. The
    best spans are split again and again, until each is a single piece.
    """
    row_count = screen.objective.likelihood.rows
    screen.edges = screen.objective.box.edges  # From here on, each row has its own nodes.
    borders = np.broadcast_to(borders, (row_count, borders.shape[1]))

    def by_row(array: np.ndarray) -> np.ndarray:
        return array.reshape(row_count, -1)

    def borders_at(numbers: Indices) -> Array:
        return np.take_along_axis(borders, by_row(numbers), axis=1)

    # The marks are the numbers of the borders between spans: (rows, groups of spans, marks).
    evenly = np.linspace(0, borders.shape[1] - 1, _SPANS_KEPT * _PARTS_PER_SPAN + 1)
    marks = np.broadcast_to(evenly.round().astype(int), (row_count, 1, len(evenly)))
    if screen.rho is not None:
        _settle_rho(screen, position, borders_at(marks))
    while True:
        runs = [values for _, _, values in _best_at(screen, position, borders_at(marks))]
        at_marks = np.concatenate(runs, axis=-1).T.reshape(marks.shape)
        at_better_end = np.minimum(at_marks[..., :-1], at_marks[..., 1:])
        scores = np.where(np.diff(marks) > 0, at_better_end, np.inf)
        kept = by_row(scores).argsort(axis=-1, kind="stable")[:, :_SPANS_KEPT]
        left = np.take_along_axis(by_row(marks[..., :-1]), kept, axis=1)
        right = np.take_along_axis(by_row(marks[..., 1:]), kept, axis=1)
        if (right - left).max() <= 1:
            return borders_at(left), borders_at(right)
        marks = np.linspace(left, right, _PARTS_PER_SPAN + 1, axis=-1).round().astype(int)


def _settle_rho(screen: Screen, position: int, places: Array) -> None:
    """Replace the nodes for rho, which are too coarse for a very long series, by its estimate."""
    objective = screen.objective
    best_points = [
        points[values.argmin(axis=0), np.arange(len(rows))]
        for rows, points, values in _best_at(screen, position, places)
    ]
    starts = np.concatenate(best_points)
    reached = newton(objective, starts, piece_edges(objective, starts), _STEPS_FOR_RHO).points
    rho_position = len(objective.likelihood.mean.parameters)
    screen.rho = reached[None, :, rho_position]
