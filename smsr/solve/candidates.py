"""The points that local searches end at, and how the best of them is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smsr.numerics.parameters import Limit, columns, joined
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.arrays import clipped, least_of_each_group
from smsr.solve.newton import MOST_STEPS, newton
from smsr.solve.objective import Objective
from smsr.solve.pieces import piece_edges

TIE = 1e-7
"""Log-likelihoods this close are equal, and then a limiting model is preferred."""
_CONVERGENCE_CREDIT = 0.5
"""In a tie, having converged counts for half as much as being on a far edge."""
_OBSERVATIONS_AT_ONCE = 50_000
"""Each observation carries a gradient and a Hessian, so many searches are run in parts."""
_MOST_STEPS_IF_SLOW = 40
"""The cap on Newton steps when each needs a numerical integral."""


@dataclass
class Candidates:
    """The ends of some local searches of one objective. A row may have several, or none."""

    objective: Objective
    rows: Indices
    """The row of the objective that each candidate belongs to."""
    points: Array
    values: Array
    converged: Mask
    active: list[tuple[Limit, int]] = field(default_factory=list)
    """Limits that were held at a bound, each with -1 for the lower or 1 for the upper."""
    origin: Indices | None = None
    """The caller's number for each row, if the objective holds only some of the caller's rows."""

    def only(self, chosen: Mask | np.bool_) -> Candidates:
        """A copy with just the chosen candidates."""
        return replace(
            self,
            rows=self.rows[chosen],
            points=self.points[chosen],
            values=self.values[chosen],
            converged=self.converged[chosen],
        )

    @property
    def outer_rows(self) -> Indices:
        """The row of each candidate in the caller's batch."""
        return self.rows if self.origin is None else self.origin[self.rows]

    @property
    def tie(self) -> float:
        """The least difference between two values that means anything."""
        return max(TIE, self.objective.likelihood.tactics.precision)

    def working(self) -> Array:
        """The working values, (candidates, parameters)."""
        return joined(self.objective.take(self.rows).chart(columns(self.points)))

    def on_far_edge(self) -> Mask:
        """Which coordinates are on a far edge, (candidates, coordinates)."""
        box = self.objective.box
        on_edge = self.points == box.edges[:, self.rows]
        return (on_edge & box.far[:, self.rows]).any(axis=0)

    def scores(self) -> Array:
        """The values, with ties broken towards limiting models and then converged searches."""
        credit = self.on_far_edge().sum(axis=-1) + np.where(self.converged, _CONVERGENCE_CREDIT, 0)
        return self.values - self.tie * credit

    def leaders(self, margin: float = 0.0) -> Mask:
        """Which candidates are within a margin of the best of their row."""
        scores = self.scores()
        best_of_row = np.full(self.objective.likelihood.rows, np.inf)
        np.minimum.at(best_of_row, self.rows, scores)
        return (scores <= best_of_row[self.rows] + margin) & np.isfinite(scores)

    def improve(self, tried: Indices, rivals: Candidates, least_gain: float = 0.0) -> Indices:
        """Replace each of the `tried` by its rival, if that is better by at least `least_gain`.

        A negative gain accepts a rival that is slightly worse. Returns those that were replaced.
        """
        rival_wins = rivals.values <= self.values[tried] - least_gain
        replaced = tried[rival_wins]
        self.points[replaced] = rivals.points[rival_wins]
        self.values[replaced] = rivals.values[rival_wins]
        self.converged[replaced] = rivals.converged[rival_wins]
        return replaced


def descend(
    objective: Objective, rows: Indices, starts: Array, most_steps: int = MOST_STEPS
) -> Candidates:
    """Run Newton's method from each start, inside the smooth piece that the start is in."""
    likelihood = objective.likelihood
    if likelihood.tactics.precision > 0:
        most_steps = min(most_steps, _MOST_STEPS_IF_SLOW)
    points = starts.copy()
    values = np.empty(len(rows))
    converged = np.empty(len(rows), bool)

    is_single_search = len(rows) == 1 and likelihood.rows == 1
    starts_at_once = max(1, _OBSERVATIONS_AT_ONCE // likelihood.response.shape[1])
    for first in range(0, len(rows), starts_at_once):
        part = slice(first, first + starts_at_once)
        batch = objective if is_single_search else objective.take(rows[part])
        edges = piece_edges(batch, starts[part])
        inside = clipped(starts[part], edges[0], edges[1])
        points[part], values[part], converged[part], _ = newton(batch, inside, edges, most_steps)
    return Candidates(objective, rows, points, values, converged)


def winners(groups: Sequence[Candidates]) -> list[Candidates]:
    """The best candidate of each row, still grouped by objective. No group is left empty."""
    groups = [group for group in groups if len(group.rows)]
    if not groups:
        return []
    if len(groups) == 1 and (np.diff(groups[0].outer_rows) > 0).all():
        return _winners_without_rivals(groups[0])

    rows = np.concatenate([group.outer_rows for group in groups])
    scores = np.concatenate([group.scores() for group in groups])
    has_won = np.zeros(len(rows), bool)
    has_won[least_of_each_group(scores, rows)] = True
    has_won &= np.isfinite(scores)

    group_ends = np.cumsum([len(group.rows) for group in groups])
    won_by_group = np.split(has_won, group_ends[:-1])
    return [group.only(won) for group, won in zip(groups, won_by_group, strict=True) if won.any()]


def _winners_without_rivals(candidates: Candidates) -> list[Candidates]:
    """A shortcut for the common case of one candidate to a row: each wins if it is possible."""
    is_possible = np.isfinite(candidates.values)
    if is_possible.all():
        return [candidates]
    if is_possible.any():
        return [candidates.only(is_possible)]
    return []
