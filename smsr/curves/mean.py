"""A stock-recruitment curve with its covariates, as a mean function."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from copy import copy
from typing import Any

import numpy as np

from smsr.curves.base import Curve, Span
from smsr.curves.covariates import Effect, log_factor, strength_nodes
from smsr.curves.segmented import Segmented
from smsr.numerics.jet import Array, Value
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import Limit

# Stands in for a stock of zero, whose log the equations need.
_EMPTY = 1e-100


class RecruitmentMean(Mean):
    """log R = log a + log f(S) + covariates. The working values are log a, shape, coefficients.

    `stock` and `present` have shape (sets, years), and `covariates` (effects, sets, years).
    The search moves the height of the curve in the middle of the data in place of a, and b at
    the mean covariates in place of b, since the data settle those best.
    """

    def __init__(
        self,
        curve: Curve,
        stock: Array,
        recruits: Array,
        effects: Sequence[Effect],
        covariates: Array,
        present: Array | None = None,
    ):
        self.curve, self.effects, self.covariates = curve, list(effects), covariates
        self.present = np.ones(stock.shape, bool) if present is None else present
        self.sets = len(stock)
        most = stock.max(-1, keepdims=True)
        self.stock = np.maximum(stock, _EMPTY * most)
        self.log_stock = np.log(self.stock)
        counted = self.present & (stock > _EMPTY * most)
        least = np.where(counted, stock, most).min(-1, keepdims=True)
        middle = np.exp(_average(self.log_stock, counted))
        self.span = Span(least, most, middle, np.log(most / least), recruits)
        self._anchor = curve.anchor(self.span)
        self._log_anchor = np.log(self._anchor)
        self.centres = self._spreads = covariates
        if self.effects:
            self.centres = _average(covariates, self.present)
            self._spreads = np.sqrt(_average((covariates - self.centres) ** 2, self.present))
        self._on_b = any(effect.on == "b" for effect in self.effects)
        self._describe_parameters()

    def _describe_parameters(self) -> None:
        shape = self.curve.parameters(self.span)
        self._first = int(self.curve.level is not None)
        self._last = self._first + len(shape)
        self.levels = (0,) * self._first
        if self._on_b:
            self._b = [parameter.name for parameter in shape].index("b")
            shape[self._b] = shape[self._b]._replace(separable=False)
        self.parameters = [] if self.curve.level is None else [self.curve.level]
        self.parameters += shape
        self.parameters += map(Effect.parameter, self.effects, self.centres, self._spreads)
        self._gridded = [k for k, effect in enumerate(self.effects) if not effect.is_linear]
        self.rugged = bool(self._gridded)
        self.most_peaks = self.curve.most_peaks + 6 * bool(self._gridded)
        if self.curve.kinked and not self._on_b:
            self.kinks = (1, np.sort(self.parameters[1].scale.coordinate(self.log_stock), axis=-1))

    def split(self, working: Sequence[Value]) -> tuple[Value, list[Value], Sequence[Value]]:
        """log a, the shape and the coefficients."""
        coefficients = working[self._last : len(self.parameters)]
        return (
            working[0] if self._first else 0.0,
            list(working[self._first : self._last]),
            coefficients,
        )

    def at(
        self, working: Sequence[Value], covariates: Sequence[Array]
    ) -> tuple[Value, list[Value]]:
        """log a and the shape, with the covariates' factors worked in."""
        log_a, shape, coefficients = self.split(working)
        if self.effects:
            on_a = log_factor("a", self.effects, coefficients, covariates)
            log_a = log_a if on_a is None else log_a + on_a
            if self._on_b:
                self._scale_b(shape, log_factor("b", self.effects, coefficients, covariates))
        return log_a, shape

    def _scale_b(self, shape: list[Value], log_by: Value) -> None:
        b = shape[self._b]
        logged = self.parameters[self._first + self._b].logged
        shape[self._b] = b + log_by if logged else b * np.exp(log_by)

    def log_mean(self, working: Sequence[Value]) -> Value:
        return self.log_mean_at(working, slice(None))

    def log_mean_at(self, working: Sequence[Value], part: Any) -> Value:
        log_a, shape = self.at(working, self.covariates[..., part])
        return self.curve.log_shape(self.stock[:, part], self.log_stock[:, part], *shape) + log_a

    def log_curve(
        self, working: Sequence[Array], stock: Array, covariates: Sequence[Array]
    ) -> Array:
        """log R at other stock sizes: -inf beyond the point where a curve has fallen to zero."""
        log_a, shape = self.at(working, covariates)
        floored = np.maximum(stock, _EMPTY * self.span.most)
        log_shape = self.curve.log_shape(floored, np.log(floored), *shape)
        known = ~np.isnan(stock + sum(shape))
        beyond = np.isnan(log_shape) & known & (stock > self.span.least)
        height = self.curve.log_shape(self._anchor, self._log_anchor, *shape)
        empty = (stock == 0) & (log_shape < height - 2)
        return np.where(beyond | empty, -np.inf, log_shape) + log_a

    def working(self, coordinates: Sequence[Value], direct: Collection[int]) -> list[Value]:
        values = [
            u if j in direct else parameter.scale.working(u)
            for j, (parameter, u) in enumerate(zip(self.parameters, coordinates, strict=False))
        ]
        shape = values[self._first : self._last]
        shape = self.curve.couple(self.span, shape, [j - self._first for j in direct])
        if self._on_b and self._first + self._b not in direct:
            self._scale_b(shape, -log_factor("b", self.effects, values[self._last :], self.centres))
        values[self._first : self._last] = shape
        if self._first and 0 not in direct:
            values[0] = values[0] - self._log_height_over_a(values)
        return values

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        values = list(working[: len(self.parameters)])
        if self._first and 0 not in direct:
            values[0] = values[0] + self._log_height_over_a(values)
        centred = self._on_b and self._first + self._b not in direct
        shape = self.at(values, self.centres)[1] if centred else self.split(values)[1]
        shape = self.curve.uncouple(self.span, shape, [j - self._first for j in direct])
        values[self._first : self._last] = shape
        return [
            x if j in direct else parameter.scale.coordinate(x)
            for j, (parameter, x) in enumerate(zip(self.parameters, values, strict=True))
        ]

    def _log_height_over_a(self, working: Sequence[Value]) -> Value:
        log_a, shape = self.at([0.0, *working[1:]], self.centres)
        return self.curve.log_shape(self._anchor, self._log_anchor, *shape) + log_a

    def linear(self, all_of_them: bool) -> list[int]:
        shape_too = all_of_them and self.curve.log_linear and not self._on_b
        shape = range(self._first, self._last) if shape_too else ()
        return [*shape, *(self._last + k for k, x in enumerate(self.effects) if x.is_linear)]

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        wanted = [j for j in range(self._first, self._last) if j not in skip]
        nodes = self.curve.nodes(self.span) if wanted else []
        grid = {j: nodes[j - self._first] for j in wanted}
        gridded = [k for k in self._gridded if self._last + k not in skip]
        if gridded:
            grid = {j: each[..., None, :, :] for j, each in grid.items()}
            for k, strength in zip(gridded, strength_nodes(len(gridded)).T, strict=True):
                moments = self.centres[k], self._spreads[k]
                beta = self.effects[k].coefficient(strength[:, None, None], *moments)
                grid[self._last + k] = self.parameters[self._last + k].coordinate(beta)
        return grid

    def nested(self) -> list[dict[int, float]]:
        simpler = [{self._first + j: x for j, x in each.items()} for each in self.curve.nested]
        everything = range(len(self.effects))
        for chosen in dict.fromkeys([tuple(everything), tuple(self._gridded)]):
            if chosen:
                simpler.append({self._last + k: 0.0 for k in chosen})
        return simpler

    def own_limits(self) -> list[Limit]:
        return [Limit(0, *self.curve.level_bounds)] if self.curve.level_bounds else []

    def smoothed(self) -> list[Mean]:
        if not (self.curve.kinked and self._on_b):
            return []
        stages: list[Mean] = []
        for rounding in (3e-2, 3e-3, 1e-4, 1e-6):
            stage = copy(self)
            stage.curve = Segmented(rounding)
            stages.append(stage)
        return stages

    def rebuilt(
        self, stock: Array, recruits: Array, covariates: Array, present: Array | None = None
    ) -> RecruitmentMean:
        """The same model on other data."""
        return RecruitmentMean(self.curve, stock, recruits, self.effects, covariates, present)

    def subsets(self, picks: Array, present: Array, last_year: int | None = None) -> Mean:
        recruits = np.broadcast_to(self.span.recruits, (len(picks), 1))
        return self.rebuilt(
            self.stock[0][picks], recruits, self.covariates[:, 0][:, picks], present
        )

    def take(self, rows: Array) -> Mean:
        if self.sets == 1:
            return self
        return self.rebuilt(
            self.stock[rows], self.span.recruits[rows], self.covariates[:, rows], self.present[rows]
        )


def _average(x: Array, counted: Array) -> Array:
    return (x * counted).sum(-1, keepdims=True) / counted.sum(-1, keepdims=True)
