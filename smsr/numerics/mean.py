"""A mean function: the mathematics that a family must give, and the search tactics it may offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from smsr.numerics.jet import V
from smsr.numerics.parameters import Limit, Parameter, Quantity
from smsr.numerics.types import Array, Indices, Mask, Numbers


class Mean(ABC):
    """The log of the expected response, for one data set or a batch of them.

    Data have shape (sets, years). Parameters come as lists of arrays of shape (..., sets, 1).
    A family must give `parameters`, `log_mean` and `subsets`.
    """

    parameters: list[Parameter]
    sets: int = 1
    conditioned: tuple[int, ...] = ()
    """Observations that the mean reproduces by construction."""

    @abstractmethod
    def log_mean(self, working: Sequence[V]) -> V:
        """The log mean of every observation. NaN marks impossible parameters."""

    @abstractmethod
    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> Mean:
        """The mean for batches of chosen observations (sets, years), padded where not `present`.

        `last_year` also ends whatever else drives the model, such as catches.
        """

    @cached_property
    def tactics(self) -> Tactics:
        return Tactics(self)

    def take(self, rows: Indices) -> Mean:
        """The mean for some data sets of the batch."""
        return self

    @property
    def names(self) -> list[str]:
        """Names of the reported parameters."""
        return [parameter.name for parameter in self.parameters]

    def natural(self, working: Sequence[V]) -> list[V]:
        """The reported parameters."""
        return [p.to_natural(x) for p, x in zip(self.parameters, working, strict=False)]

    def from_natural(self, natural: Sequence[V]) -> list[V]:
        """The inverse of `natural`."""
        return [p.to_working(x) for p, x in zip(self.parameters, natural, strict=False)]

    def reported(self, position: int) -> Parameter:
        """A reported parameter's name, default bounds and domain."""
        return self.parameters[position]

    def limit(self, position: int, lower: Numbers, upper: Numbers) -> Limit:
        """Bounds on a reported parameter, as the solver takes them."""
        return Limit(position, lower, upper)

    def reaches(self, quantity: Quantity) -> bool:
        """Whether the quantity exists for these data. That of a year which was cut off does not."""
        return True

    def with_states(self, working: Array) -> Array:
        """Working values followed by the expected states, to save each quantity finding them."""
        return working

    def before_the_last_removal(self) -> Mean:
        """The mean as at its last observation, with what drives it later still to come."""
        return self

    def hint_for(self, name: str) -> str:
        """Advice for a user who asks for a parameter that the model does not have."""
        return ""

    def prior_to_settle(self, position: int) -> str:
        """What to give a prior, if a parameter runs off to a limiting model."""
        return self.names[position]

    def own_limits(self) -> list[Limit]:
        """Bounds without which the reported parameters would not exist."""
        return []

    def owners(self, position: int, working: Sequence[Array]) -> dict[int, Mask | bool]:
        """The reported parameters that are on a boundary when this coordinate is, and where."""
        return {position: True}

    def limiting_models(self) -> list[Limit]:
        """Limits that the data must reject before the fit counts as settled."""
        return []


class Tactics:
    """How to search a mean quickly and surely. The default is a lattice on each parameter's scale.

    Where `direct` holds a position, that coordinate is the working value itself.
    """

    levels: tuple[int, ...] = ()
    """Coordinates that only shift the log mean, one for each group of observations."""
    kinks: tuple[int, Array] | None = None
    """A coordinate, and its sorted values (sets, kinks) at which the mean is not smooth."""
    by_runs: bool = False
    """Whether `log_mean_at` is offered, so that a long series can be worked through in runs."""
    rugged: bool = False
    """Whether the grid is too coarse to be sure of the nested models under any error law."""
    most_peaks: int = 4
    """How many peaks of the grid to polish."""
    margin: float = 4.0
    """How far below the grid's best log-likelihood a peak may be and still be polished."""
    profiled: tuple[int, ...] = ()
    """Coordinates whose peaks show only when the others are at their best for each node."""
    rippled: bool = False
    """Whether there are many shallow peaks, closer together than the nodes of the `profiled`."""
    diverging: Mapping[int, Array] = {}
    """Sizes (sets, 1) past which coordinates may be on their way to a limit, if not the usual."""
    overflow: Mapping[int, tuple[Numbers, Numbers]] = {}
    """Coordinates (sets, 1), a little past the far edges, at which working values overflow."""
    rescaled: tuple[int, ...] = ()
    """Parameters that covariates multiply, so that a tiny value is not the same as zero."""
    vanishing: tuple[int, ...] = ()
    """Coordinates of sds that may be zero, and near which the objective is flat."""
    follow_others: tuple[int, ...] = ()
    """Coordinates whose nodes follow from those of the others, and so need no slices."""
    precision: float = 0.0
    """The error of the objective itself, if it is a numerical integral, and so is also slow."""
    has_walls: bool = False
    """Whether some parameters are impossible, with the best fits on thin ridges beside them.

    A short step may then cross a wall, and a refit is slow unless it starts from a neighbour.
    """
    quantities_use_sigma: bool = True
    """Whether a derived quantity may depend on a sigma. Finding that out costs a grid."""
    off_centre: bool = False
    """Whether the `centred` twin can go much further before it overflows."""

    def __init__(self, mean: Mean):
        self.mean = mean

    def working(self, coordinates: Sequence[V], direct: Collection[int]) -> list[V]:
        """Working values from search coordinates."""
        both = enumerate(zip(self.mean.parameters, coordinates, strict=False))
        return [u if j in direct else p.scale.working(u) for j, (p, u) in both]

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        """The inverse of `working`."""
        both = enumerate(zip(self.mean.parameters, working, strict=False))
        return [x if j in direct else p.scale.coordinate(x) for j, (p, x) in both]

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        """Search nodes by coordinate, which broadcast to a lattice of shape (..., sets, 1).

        Coordinates in `skip` need none. `lower` and `upper` are the box, (sets, coordinates).
        """
        wanted = [j for j in range(len(self.mean.parameters)) if j not in skip]
        return {j: along(self.nodes(j), axis, len(wanted)) for axis, j in enumerate(wanted)}

    def nodes(self, position: int) -> Array:
        """The default grid's nodes for one coordinate."""
        count = min(41, max(3, int(4000 ** (1 / len(self.mean.parameters)))))
        return np.sinh(np.linspace(-2.5, 2.5, count))

    def log_mean_at(self, working: Sequence[V], part: slice | Indices) -> V:
        """The log mean of some observations, without the cost of the others."""
        raise NotImplementedError

    def linear(self, all_of_them: bool) -> list[int]:
        """Coordinates other than the levels in which the log mean is linear.

        Without `all_of_them`, only those that are safe to start from least squares on logs.
        """
        return []

    def nested(self) -> list[dict[int, float]]:
        """Natural values that give simpler models, whose fits are then tried as starts."""
        return []

    def tied_starts(self) -> Sequence[Quantity]:
        """Ratios that give simpler models when they are 1, to be tried as starts too."""
        return []

    def elimination_order(self) -> Sequence[int]:
        """The coordinates to solve for first when a quantity is held at a value."""
        return self.levels

    def may_be_on_a_ridge(self, points: Array) -> Mask:
        """Where the `ridges` are worth a try."""
        return np.ones(len(points), bool)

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
        return self.mean

    def working_from(self, other: Mean, working: Array) -> Array:
        """Working values (..., parameters) of a mean or its `centred` twin, as this one's."""
        return working


def along(nodes: Array, axis: int, axes: int) -> Array:
    """Lay nodes, of shape (count,) or (count, sets, 1), along one axis of a lattice."""
    nodes = np.asarray(nodes, float)
    if nodes.ndim == 1:
        nodes = nodes[:, None, None]
    return nodes.reshape(*[1] * axis, len(nodes), *[1] * (axes - axis - 1), *nodes.shape[1:])
