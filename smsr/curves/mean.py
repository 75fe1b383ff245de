"""A stock-recruitment curve with its covariates, as a mean function."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from copy import copy
from typing import Any

import numpy as np

from smsr.curves.base import Curve, Span
from smsr.curves.covariates import Effect, log_factor, strength_nodes
from smsr.curves.on_b import (
    LOG_LARGEST,
    Coefficient,
    crowding_sign,
    linear_coefficient,
    log_coefficient,
)
from smsr.curves.segmented import Segmented
from smsr.numerics.jet import Array, Value, value_of
from smsr.numerics.mean import Mean, along
from smsr.numerics.parameters import POSITIVE, Limit, columns, joined

# Stands in for a stock of zero, whose log the equations need.
_EMPTY = 1e-100
# Logs of b, relative to a typical value, that a coefficient should give when b itself is held.
_LOG_B_NODES = np.array([-9, -6, -4, -3, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 3, 4, 6, 9, 14])


class RecruitmentMean(Mean):
    """log R = log a + log f(S) + covariates. The working values are log a, shape, coefficients.

    `stock` and `present` have shape (sets, years), and `covariates` (effects, sets, years).
    The search moves the height of the curve in the middle of the data in place of a, and b in
    the most crowded year in place of b, since the data settle those best.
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
        self._origin: Array | None = None
        self._describe_parameters()

    def _describe_parameters(self) -> None:
        shape = self.curve.parameters(self.span)
        self._first = int(self.curve.level is not None)
        self._last = self._first + len(shape)
        self.levels = (0,) * self._first
        self.parameters = [] if self.curve.level is None else [self.curve.level]
        self.parameters += shape
        self.parameters += map(Effect.parameter, self.effects, self.centres, self._spreads)
        self._coefficients: dict[int, Coefficient] = {}
        if self._on_b:
            self._describe_effects_on_b()
        self._gridded = [k for k, effect in enumerate(self.effects) if not effect.is_linear]
        self.rugged = bool(self._gridded)
        self.most_peaks = self.curve.most_peaks + 6 * bool(self._gridded)
        if self.curve.kinked and not self._on_b:
            self.kinks = (1, np.sort(self.parameters[1].scale.coordinate(self.log_stock), axis=-1))

    @np.errstate(all="ignore")
    def _describe_effects_on_b(self) -> None:
        self._b, self._sign = self.curve.shape_names.index("b"), crowding_sign(self.curve)
        self.rescaled = (self._first + self._b,)
        b = self.parameters[self._first + self._b]._replace(separable=False)
        if self.curve.kinked or np.any(b.domain[0] > 0):
            # The stock sizes bound b year by year, and say nothing of b with covariates at zero.
            far = (b.far[0], 0.0) if self.curve.kinked else b.far
            b = b._replace(default=POSITIVE, domain=POSITIVE, far=far)
        further = getattr(self.curve, "further_with_covariates", 0.0)
        self.parameters[self._first + self._b] = b._replace(far=(b.far[0], b.far[1] + further))
        room = LOG_LARGEST - 8 - np.abs(np.log(self.span.most))
        links = [effect.link for effect in self.effects if effect.on == "b"]
        for k, (name, on, link) in enumerate(self.effects):
            x = np.where(self.present, self.covariates[k], self.covariates[k][:, :1])
            if on == "b" and link == "log":
                x = (x if self._origin is None else x - self._origin[k]) * (self._sign or 1)
                self._coefficients[self._last + k] = log_coefficient(
                    name, x, self._spreads[k], room, b.logged
                )
            elif on == "b" and links.count("linear") == 1:
                self._coefficients[self._last + k] = linear_coefficient(name, x)
        for j, each in self._coefficients.items():
            self.parameters[j] = each.parameter
        self.rippled = self.curve.kinked
        self.sliced = tuple(self._last + k for k, x in enumerate(self.effects) if not x.is_linear)
        self.off_centre = not b.logged and any(
            np.any(np.abs(self.centres[j - self._last]) > 2 * self._spreads[j - self._last])
            for j, each in self._coefficients.items()
            if each.unit is not None and self._origin is None
        )
        self.adrift = {j: each.adrift for j, each in self._coefficients.items()}
        self.brinks = {j: x.brinks for j, x in self._coefficients.items() if x.unit is not None}

    def split(self, working: Sequence[Value]) -> tuple[Value, list[Value], Sequence[Value]]:
        """log a and the shape with the covariates at zero, and the coefficients."""
        log_a, shape, coefficients = self._parts(working)
        if self._origin is not None:
            self._scale_b(shape, -self._log_shift(coefficients))
        return log_a, shape, coefficients

    def _parts(self, working: Sequence[Value]) -> tuple[Value, list[Value], Sequence[Value]]:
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
        log_a, shape, coefficients = self._parts(working)
        if self.effects:
            on_a = log_factor("a", self.effects, coefficients, covariates)
            log_a = log_a if on_a is None else log_a + on_a
            if self._on_b:
                self._scale_b(shape, self._log_factor_on_b(coefficients, covariates))
        return log_a, shape

    def _log_factor_on_b(self, coefficients: Sequence[Value], covariates: Sequence[Array]) -> Value:
        if self._origin is not None:
            covariates = [x - origin for x, origin in zip(covariates, self._origin, strict=True)]
        return log_factor("b", self.effects, coefficients, covariates)

    def _log_shift(self, coefficients: Sequence[Value]) -> Value:
        """log of the working b over the reported b."""
        origin = self._origin
        return 0.0 if origin is None else log_factor("b", self.effects, coefficients, origin)

    def _log_factor_searched(self, coefficients: Sequence[Value]) -> Value:
        """log of the b that the search moves over the working b.

        That b crowds the largest stock as much as the most crowded year is crowded. So it stays
        finite as the other years lose their density dependence, and a curve's wall stays an edge.
        """
        if not self._sign:
            return self._log_factor_on_b(coefficients, self.centres)
        year = self._log_crowding([value_of(beta) for beta in coefficients]).argmax(-1)
        sets = np.arange(self.sets)
        found = self._log_factor_on_b(coefficients, self.covariates[:, sets, year][..., None])
        return found + self._sign * (self.log_stock[sets, year][..., None] - np.log(self.span.most))

    def _log_crowding(self, coefficients: Sequence[Array]) -> Array:
        """log of b S, or of S / b, in each year, but for a constant."""
        return self._sign * self._log_factor_on_b(coefficients, self.covariates) + self.log_stock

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
        empty = stock == 0
        if np.any(empty):
            # A curve that is still falling this close to the origin passes through it.
            wider = floored * 1e30
            empty = empty & (log_shape < self.curve.log_shape(wider, np.log(wider), *shape) - 0.6)
        return np.where(beyond | empty, -np.inf, log_shape) + log_a

    def working(self, coordinates: Sequence[Value], direct: Collection[int]) -> list[Value]:
        values = [
            u if j in direct else parameter.scale.working(u)
            for j, (parameter, u) in enumerate(zip(self.parameters, coordinates, strict=False))
        ]
        shape = values[self._first : self._last]
        shape = self.curve.couple(self.span, shape, [j - self._first for j in direct])
        if self._on_b and self._first + self._b not in direct:
            self._scale_b(shape, -self._log_factor_searched(values[self._last :]))
        values[self._first : self._last] = shape
        if self._first and 0 not in direct:
            values[0] = values[0] - self._log_height_over_a(values)
        return values

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        values = list(working[: len(self.parameters)])
        if self._first and 0 not in direct:
            values[0] = values[0] + self._log_height_over_a(values)
        _, shape, coefficients = self._parts(values)
        if self._on_b and self._first + self._b not in direct:
            self._scale_b(shape, self._log_factor_searched(coefficients))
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
            for j in set(self.rescaled) & set(grid):
                # At b = 0 every coefficient fits alike. Just beside it, the promising ones show.
                grid[j] = np.where((grid[j] == 0) & (lower[:, j].min() == 0), 0.02, grid[j])
            axes, lines = self._coefficient_nodes(gridded, lower, direct)
            grid = {
                j: x.reshape(*x.shape[:-2], *[1] * axes, *x.shape[-2:]) for j, x in grid.items()
            }
            grid |= {self._last + k: line for k, line in zip(gridded, lines, strict=True)}
        if self.curve.kinked and self._on_b and wanted:
            grid[self._first] = self._kink_nodes(grid, lower, upper, 25 if gridded[1:] else 81)
        return grid

    def _coefficient_nodes(
        self, gridded: Sequence[int], lower: Array, direct: Collection[int]
    ) -> tuple[int, list[Array]]:
        """How many axes of the lattice the coefficients take, and the nodes of each."""
        if self._on_b and len(gridded) <= 2:
            axes = len(gridded)
            lines = [self._line(k, axes == 1, lower, direct) for k in gridded]
            return axes, [along(line, axis, axes) for axis, line in enumerate(lines)]
        strengths = strength_nodes(len(gridded), self._on_b).T
        return 1, [self._at_strength(k, x) for k, x in zip(gridded, strengths, strict=True)]

    def _kink_nodes(self, grid: dict[int, Array], lower: Array, upper: Array, count: int) -> Array:
        """Nodes for the breakpoint that follow the kinks, as the coefficients move them."""
        coefficients = [
            p.scale.working(np.clip(grid.get(j, 0.0), lower[:, j : j + 1], upper[:, j : j + 1]))
            for j, p in enumerate(self.parameters[self._last :], self._last)
        ]
        kinks = np.sort(self._log_crowding(coefficients), axis=-1)
        # Half a place in from each end, since beyond the last kinks the likelihood is level.
        places = np.linspace(0.5, kinks.shape[-1] - 1.5, count)
        before = places.astype(int)
        nodes = kinks[..., before] + np.diff(kinks)[..., before] * (places - before)
        nodes = np.concatenate([kinks[..., :1], nodes, kinks[..., -1:]], -1) - kinks[..., -1:]
        shape = np.broadcast_shapes(*(x.shape for j, x in grid.items() if j != self._first))
        return np.moveaxis(nodes + np.zeros(shape), -1, 0)[..., None]

    def _at_strength(self, k: int, strengths: Array) -> Array:
        moments = self.centres[k], self._spreads[k]
        beta = self.effects[k].coefficient(strengths[:, None, None], *moments)
        return self.parameters[self._last + k].coordinate(beta)

    def _line(self, k: int, alone: bool, lower: Array, direct: Collection[int]) -> Array:
        """Nodes (count, sets, 1) for one coefficient, beside covariates on b."""
        coefficient = self._coefficients.get(self._last + k)
        if coefficient is None:
            return self._at_strength(k, strength_nodes(1)[:, 0])
        nodes, (j,) = coefficient.nodes(alone, self.curve.kinked), self.rescaled
        if j not in direct or coefficient.unit is None:
            return nodes
        # With b held, only a narrow range of coefficients may bring it to a size that matters.
        b, held = self.parameters[j], lower[:, j : j + 1]
        typical = self._typical_b()
        short = typical - held if b.logged else np.log(np.abs(typical / held))
        x = self.covariates[k]
        parts = [nodes + np.zeros(held.shape)]
        for extreme in (x.min(-1, keepdims=True), x.max(-1, keepdims=True)):
            beta = (short + _LOG_B_NODES[:: 1 if alone else 2, None, None]) / extreme
            parts.append(coefficient.parameter.coordinate(np.where(np.isfinite(beta), beta, 0.0)))
        return np.sort(np.concatenate(parts), axis=0)

    def _typical_b(self) -> Array:
        """A working value of b that bends the curve among the data."""
        shape = [
            p.scale.working(np.ones((1, 1))) for p in self.parameters[self._first : self._last]
        ]
        return self.curve.couple(self.span, shape, ())[self._b]

    def nested(self) -> list[dict[int, float]]:
        simpler = [{self._first + j: x for j, x in each.items()} for each in self.curve.nested]
        everything = range(len(self.effects))
        for chosen in dict.fromkeys([tuple(everything), tuple(self._gridded)]):
            if chosen:
                simpler.append({self._last + k: 0.0 for k in chosen})
        return simpler

    def pivot_order(self) -> Sequence[int]:
        return (*self.levels, *self.rescaled, *self.brinks)

    def own_limits(self) -> list[Limit]:
        return [Limit(0, *self.curve.level_bounds)] if self.curve.level_bounds else []

    def smoothed(self) -> list[Mean]:
        if not (self.curve.kinked and self._on_b):
            return []
        stages: list[Mean] = []
        for rounding in (2e-2, 2e-3, 1e-4, 1e-6):
            stage = copy(self)
            stage.curve = Segmented(rounding)
            stages.append(stage)
        return stages

    def centred(self) -> RecruitmentMean:
        if not self.brinks:
            return self
        shifted = [effect.on == "b" and effect.link == "log" for effect in self.effects]
        twin = copy(self)
        twin._origin = self.centres * np.array(shifted)[:, None, None]
        twin._describe_parameters()
        return twin

    def working_from(self, other: Mean, working: Array) -> Array:
        if other is self or not isinstance(other, RecruitmentMean):
            return working
        values = columns(working)
        _, shape, coefficients = self._parts(values)
        self._scale_b(shape, self._log_shift(coefficients) - other._log_shift(coefficients))
        values[self._first : self._last] = shape
        return joined(values)

    def natural(self, working: Sequence[Value]) -> list[Value]:
        if self._origin is None:
            return super().natural(working)
        shape = self.split(working)[1]
        return super().natural([*working[: self._first], *shape, *working[self._last :]])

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
