"""What comes out of the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices, Mask

WALL = 2
SIDES = {-1: "lower", 0: None, 1: "upper", WALL: "wall"}
"""The ends of a coordinate. Past a wall, paths are impossible."""


class Maxima(NamedTuple):
    """The distinct peaks of one data set, best first."""

    working: Array
    values: Array
    """Of the objective."""


@dataclass
class Solution:
    """The best fit to each data set. Rows where no parameters are possible have llf -inf."""

    working: Array
    """(rows, parameters)."""
    llf: Array
    penalty: Array
    converged: Mask
    ends: Indices
    """Where each coordinate is, as a key of `SIDES`."""
    at_edge: Mask
    """The reported parameters that those ends, or active bounds on quantities, hold."""
    toward_limit: Array
    """Working values still nearer to the limiting model, where the fit is one."""
    covariance_root: Array
    """(rows, parameters, directions), whose outer product is the working covariance."""
    equally_good: Array
    """(rows, points, parameters): other working values that fit equally well."""
    definite: Mask
    """Whether the information matrix has no negative or undefined direction."""
    maxima: Maxima | None = None
    """All that a global search of one data set found with no hints, to save repeating it."""

    @classmethod
    def empty(cls, rows: int, size: int, information: bool) -> Solution:
        directions = size if information else 0
        return cls(
            np.full((rows, size), np.nan),
            np.full(rows, -np.inf),
            np.zeros(rows),
            np.zeros(rows, bool),
            np.zeros((rows, size), int),
            np.zeros((rows, size), bool),
            np.full((rows, size), np.nan),
            np.zeros((rows, size, directions)),
            np.full((rows, 2 * directions, size), np.nan),
            np.ones(rows, bool),
        )

    @classmethod
    def stacked(cls, parts: Sequence[Solution]) -> Solution:
        arrays = {name: np.concatenate([getattr(x, name) for x in parts]) for name in _BY_ROW}
        return cls(**arrays, maxima=None)

    def widened(self) -> Solution:
        """With one more working value, which is standard normal."""
        by_value = "working", "ends", "at_edge", "toward_limit", "equally_good"
        more = {name: getattr(self, name) for name in by_value}
        more = {name: np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, 1)]) for name, x in more.items()}
        root = np.pad(self.covariance_root, [(0, 0), (0, 1), (0, 1)])
        root[:, -1, -1] = 1.0
        return replace(self, covariance_root=root, maxima=None, **more)

    def take(self, rows: slice) -> Solution:
        return Solution(**{name: getattr(self, name)[rows] for name in _BY_ROW})

    @property
    def maximum(self) -> Array:
        """What was maximised: the log-likelihood, less any penalty."""
        return self.llf - self.penalty

    @property
    def found(self) -> Mask:
        return np.isfinite(self.llf)


_BY_ROW = [x.name for x in fields(Solution) if x.name != "maxima"]
