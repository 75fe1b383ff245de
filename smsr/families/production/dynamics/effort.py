"""A Beverton-Holt population fished by known effort, and seen through its catch."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from smsr.families.production.dynamics import recursion
from smsr.families.production.dynamics.base import PopulationMean, PopulationTactics
from smsr.numerics.jet import V
from smsr.numerics.parameters import FAR, Quantity, positive, shifted_scale
from smsr.numerics.types import Array, Indices, Numbers

_LAMBDA, _ALPHA, _Q, _START = range(4)
_NODES = {
    _LAMBDA: np.array([0.0, 0.015, 0.04, 0.08, 0.14, 0.22, 0.35, 0.55, 0.85, 1.3, 2.0, 3.5, FAR]),
    _ALPHA: np.array([-FAR, -6, -4.8, -4, -3.3, -2.7, -2.1, -1.6, -1.1, -0.6, -0.2, 0.2, 0.8, 2]),
    _Q: np.array([-FAR, -5, -4, -3.2, -2.6, -2.1, -1.6, -1.1, -0.6, -0.1, 0.4, 1.0, 2.0]),
    _START: np.linspace(-1.5, 2.5, 7),
}


class EffortMean(PopulationMean):
    """s = n exp(-q E), catch = n - s, n' = lambda s / (1 + alpha s).

    The working values are log lambda, log alpha, log q and [log Binit]. `start` is "catch" for
    the n that gives `first_catch` exactly, "free", or a fraction of K.
    """

    is_seen_by_catch = True

    def __init__(
        self,
        start: str | float,
        first_catch: float,
        typical_catch: float,
        effort: Array,
        first_year: int,
        places: Indices,
        exact: Array | None = None,
    ):
        self.typical_effort = float(effort.mean())
        # A trace of effort keeps the log of a zero catch finite.
        effort = np.maximum(effort, 1e-100 * self.typical_effort)
        super().__init__(effort, first_year, places, 0 * places, exact)
        self._start, self._first_catch, self.typical_catch = start, first_catch, typical_catch
        self.parameters = [
            positive("lambda", far=(-FAR, FAR), default=(1.0, np.inf)),
            positive("alpha", far=(-FAR, FAR), separable=False),
            positive("q", shifted_scale(-np.log(self.typical_effort)), (-FAR, 6.0)),
        ]
        if start == "free":
            self.parameters.append(positive("Binit", far=(-FAR, FAR), separable=False))
        if start == "catch" and exact is None:
            self.conditioned = (0,)

    @cached_property
    def tactics(self) -> EffortTactics:
        return EffortTactics(self)

    def start(self, working: Sequence[V]) -> V:
        if self._start == "free":
            return np.exp(working[_START])
        if self._start == "catch":
            return np.exp(-_log_share_caught(working[_Q], self.driver[0])) * self._first_catch
        return _capacity(working) * float(self._start)

    def constants(self, working: Sequence[V], at: Array | None = None) -> list[V]:
        return [np.exp(working[_LAMBDA]), np.exp(working[_ALPHA])]

    def step(self, abundance: V, removal: V, *constants: V) -> V:
        growth, crowding = constants
        survivors = abundance * removal
        return growth * survivors / (crowding * survivors + 1.0)

    def path(self, working: Sequence[V], driver: Array) -> V:
        removal = self.removal(working, driver)
        return recursion.path(self.step, self.start(working), removal, self.constants(working))

    def removal(self, working: Sequence[V], driver: Array) -> V:
        """The share that survives fishing."""
        return np.exp(np.exp(working[_Q]) * -driver)

    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        return _log_share_caught(working[_Q], self.driver[places])

    def after_catch(
        self, working: Sequence[Array], abundance: Array, catch: Numbers, at: Array | None = None
    ) -> Array:
        left = abundance - catch
        return np.where(left > 0, self.step(left, np.ones(1), *self.constants(working)), left)

    def sustainable_catch(
        self, working: Sequence[Array], abundance: Array, at: Array | None = None
    ) -> Array:
        growth, crowding = self.constants(working)
        spare = growth - crowding * abundance
        return np.where(spare > 0, abundance - abundance / spare, np.nan)

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        return abundance * (1 - self.removal(working, self.driver))

    def msy_point(
        self, working: Sequence[Array], at: Array | None = None
    ) -> tuple[Array, Array, Array]:
        gain = np.maximum(np.expm1(working[_LAMBDA] / 2), 0.0)
        escapement = gain * np.exp(-working[_ALPHA])
        return np.maximum(_capacity(working), 0.0), escapement * (1 + gain), escapement * gain

    def quantities(self, at: Array | None = None) -> dict[str, Quantity]:
        def row(name: str, function: Callable[..., Array], typical: float) -> Quantity:
            reason = "lambda is not above 1, so the stock cannot replace itself"
            return Quantity(
                name, function, 0.0, np.inf, typical, lambda m, w: w[_LAMBDA] <= 0, reason
            )

        rows = [
            row(name, lambda mean, w, part=part: mean.msy_point(w)[part], self.typical_catch)
            for part, name in enumerate(["K", "Nmsy", "MSY"])
        ]
        rows.append(
            row("Emsy", lambda mean, w: w[_LAMBDA] / 2 * np.exp(-w[_Q]), self.typical_effort)
        )
        return {each.name: each for each in rows}


class EffortTactics(PopulationTactics):
    """alpha and Binit are measured against the n that gives a typical catch, whatever q is."""

    mean: EffortMean

    def _offsets(self, log_lambda: V, log_q: V) -> dict[int, V]:
        log_caught = _log_share_caught(log_q, self.mean.typical_effort)
        log_typical = np.log(self.mean.typical_catch) - log_caught
        return {_ALPHA: log_lambda - log_typical, _START: log_typical}

    def working(self, coordinates: Sequence[V], direct: Collection[int]) -> list[V]:
        values = super().working(coordinates, direct)
        offsets = self._offsets(values[_LAMBDA], values[_Q])
        return [
            x + offsets[j] if j in offsets and j not in direct else x for j, x in enumerate(values)
        ]

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        offsets = self._offsets(working[_LAMBDA], working[_Q])
        values = [x if j in direct else x - offsets.get(j, 0.0) for j, x in enumerate(working)]
        return super().coordinates(values, direct)

    def nodes(self, position: int) -> Array:
        return _NODES[position]

    def elimination_order(self) -> Sequence[int]:
        return (_ALPHA, _LAMBDA, _Q)


def _capacity(working: Sequence[V]) -> V:
    return np.expm1(working[_LAMBDA]) * np.exp(-working[_ALPHA])


def _log_share_caught(log_q: V, effort: Numbers) -> V:
    return np.log(-np.expm1(np.exp(log_q) * -effort))
