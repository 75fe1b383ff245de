"""What the solver needs from a mean function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from smsr.numerics.jet import Array, Value
from smsr.numerics.parameters import Limit, Parameter, Quantity


class Mean(ABC):
    """The log of the expected response, for one data set or a batch of them.

    Data have shape (sets, years). Parameters come as lists of arrays of shape (..., sets, 1).
    Where `direct` holds a position, that coordinate is the working value itself.
    """

    parameters: list[Parameter]
    sets: int = 1
    levels: tuple[int, ...] = ()
    """Coordinates that only shift the log mean, one for each group of observations."""
    kinks: tuple[int, Array] | None = None
    """A coordinate, and its sorted values (sets, kinks) at which the mean is not smooth."""
    dynamic: bool = False
    """Whether each year follows from the last, so that years cannot be reordered or batched."""
    feeds_back: bool = False
    """Whether the mean depends on earlier responses."""
    conditioned: tuple[int, ...] = ()
    """Observations that the mean reproduces by construction."""
    rugged: bool = False
    """Whether the grid is too coarse to be sure of the nested models under any error law."""
    most_peaks: int = 4
    """How many peaks of the grid to polish."""
    margin: float = 4.0
    """How far below the grid's best log-likelihood a peak may be and still be polished."""
    sliced: tuple[int, ...] = ()
    """Coordinates whose peaks show only when the others are at their best for each node."""
    rippled: bool = False
    """Whether there are many shallow peaks, closer together than the nodes of the `sliced`."""
    adrift: Mapping[int, Array] = {}
    """Sizes (sets, 1) beyond which coordinates may be drifting to a limit, if not the usual."""
    brinks: Mapping[int, tuple[Array, Array]] = {}
    """Coordinates (sets, 1), a little past the far edges, beyond which working values overflow."""
    rescaled: tuple[int, ...] = ()
    """Parameters that covariates multiply, so that a tiny value is not the same as zero."""
    off_centre: bool = False
    """Whether the `centred` twin can go much further before it overflows."""

    @abstractmethod
    def log_mean(self, working: Sequence[Value]) -> Value:
        """The log mean of every observation. NaN marks impossible parameters."""

    def log_mean_at(self, working: Sequence[Value], part: Any) -> Value:
        """`log_mean` at a slice or index of the observations. Needed unless the mean is dynamic."""
        raise NotImplementedError

    @abstractmethod
    def working(self, coordinates: Sequence[Value], direct: Collection[int]) -> list[Value]:
        """Working values from search coordinates."""

    @abstractmethod
    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        """The inverse of `working`."""

    @abstractmethod
    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        """Search nodes by coordinate, which broadcast to a lattice of shape (..., sets, 1).

        Coordinates in `skip` need none. `lower` and `upper` are the box, (sets, coordinates).
        """

    def linear(self, all_of_them: bool) -> list[int]:
        """Coordinates other than the levels in which the log mean is linear.

        Without `all_of_them`, only those that are safe to start from least squares on logs.
        """
        return []

    def nested(self) -> list[dict[int, float]]:
        """Natural values that give simpler models, whose fits are then tried as starts."""
        return []

    def rival_limits(self) -> list[Limit]:
        """Limiting models that the data must reject before the fit counts as settled."""
        return []

    def tied_starts(self) -> Sequence[Quantity]:
        """Ratios that give simpler models when they are 1, to be tried as starts too."""
        return []

    def pivot_order(self) -> Sequence[int]:
        """The coordinates to solve for first when a quantity is held at a value."""
        return self.levels

    def ridges(self) -> list[tuple[Quantity, float, int]]:
        """Quantities that straighten a thin ridge: (quantity, least value, coordinate replaced)."""
        return []

    def smoothed(self) -> list[Mean]:
        """Ever closer smooth stand-ins, for a mean whose kinks do not lie along one coordinate."""
        return []

    def centred(self) -> Mean:
        """The same model, with working values of the `rescaled` that refer to mean covariates.

        Those do not overflow where covariates are far from zero. They are never stored.
        """
        return self

    def working_from(self, other: Mean, working: Array) -> Array:
        """Working values (..., parameters) of a mean or its `centred` twin, as this one's."""
        return working

    def take(self, rows: Array) -> Mean:
        """The mean for some data sets of the batch."""
        return self

    @abstractmethod
    def subsets(self, picks: Array, present: Array, last_year: int | None = None) -> Mean:
        """The mean for batches of chosen observations (sets, years), padded where not `present`.

        `last_year` also ends whatever else drives the model, such as catches.
        """

    @property
    def names(self) -> list[str]:
        """Names of the reported parameters."""
        return [parameter.name for parameter in self.parameters]

    def natural(self, working: Sequence[Value]) -> list[Value]:
        """The reported parameters."""
        return [p.to_natural(x) for p, x in zip(self.parameters, working, strict=False)]

    def from_natural(self, natural: Sequence[Value]) -> list[Value]:
        """The inverse of `natural`."""
        return [p.to_working(x) for p, x in zip(self.parameters, natural, strict=False)]

    def reported(self, position: int) -> Parameter:
        """A reported parameter's name, default bounds and domain."""
        return self.parameters[position]

    def limit(self, position: int, lower: Array, upper: Array) -> Limit:
        """Bounds on a reported parameter, as the solver takes them."""
        return Limit(position, lower, upper)

    def own_limits(self) -> list[Limit]:
        """Bounds without which the reported parameters would not exist."""
        return []

    def owners(self, position: int, working: Sequence[Array]) -> dict[int, Array]:
        """The reported parameters that are on a boundary when this coordinate is, and where."""
        return {position: True}


def along(nodes: Array, axis: int, axes: int) -> Array:
    """Lay nodes, of shape (count,) or (count, sets, 1), along one axis of a lattice."""
    nodes = np.asarray(nodes, float)
    if nodes.ndim == 1:
        nodes = nodes[:, None, None]
    return nodes.reshape(*[1] * axis, len(nodes), *[1] * (axes - axis - 1), *nodes.shape[1:])
