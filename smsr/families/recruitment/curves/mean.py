"""A stock-recruitment curve with its covariates, as a mean function."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import cast

import numpy as np

from smsr.data.links import Effect, log_factor
from smsr.families.recruitment.curves import on_b
from smsr.families.recruitment.curves.base import Curve, Span
from smsr.families.recruitment.curves.tactics import RecruitmentTactics
from smsr.numerics.jet import V
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import POSITIVE, Limit
from smsr.numerics.types import Array, Indices, Mask, Numbers

# Stands in for a stock of zero, whose log the equations need.
_EMPTY = 1e-100


class RecruitmentMean(Mean):
    """log R = log a + log f(S) + covariates. The working values are log a, shape, coefficients.

    `stock` and `present` have shape (sets, years), and `covariates` (effects, sets, years). If
    there is one more of those than there are effects, it is an offset.
    """

    origin: Array | None = None
    """The covariate values that the working b refers to, if not zero."""

    def __init__(
        self,
        curve: Curve,
        stock: Array,
        recruits: Array,
        effects: Sequence[Effect],
        covariates: Array,
        present: Mask | None = None,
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
        self.centres = self.spreads = covariates
        self.has_offset = len(covariates) > len(self.effects)
        if len(covariates):
            self.centres = _average(covariates, self.present)
            self.spreads = np.sqrt(_average((covariates - self.centres) ** 2, self.present))
        self.on_b = any(effect.on == "b" for effect in self.effects)
        self.describe_parameters()

    def allow_constant_covariates(self) -> None:
        """For given parameters on a few new rows. The search's scale of a slope needs a spread."""
        self.spreads = np.where(self.spreads > 0, self.spreads, 1.0)
        self.describe_parameters()

    def describe_parameters(self) -> None:
        """List the parameters. Those of the shape run from `first` up to `last`."""
        shape = self.curve.parameters(self.span)
        self.first = int(self.curve.level is not None)
        self.last = self.first + len(shape)
        self.parameters = [] if self.curve.level is None else [self.curve.level]
        self.parameters += shape
        self.parameters += map(Effect.parameter, self.effects, self.centres, self.spreads)
        self.coefficients_on_b: dict[int, on_b.Coefficient] = {}
        if self.on_b:
            self._describe_effects_on_b()

    @np.errstate(all="ignore")
    def _describe_effects_on_b(self) -> None:
        self.b_position = self.first + self.curve.shape_names.index("b")
        b = self.parameters[self.b_position]._replace(separable=False)
        if self.curve.kinked or np.any(b.domain[0] > 0):
            # The stock sizes bound b year by year, and say nothing of b with covariates at zero.
            far = (b.far[0], 0.0) if self.curve.kinked else b.far
            b = b._replace(default=POSITIVE, domain=POSITIVE, far=far)
        further = self.curve.further_with_covariates
        self.parameters[self.b_position] = b._replace(far=(b.far[0], b.far[1] + further))
        room = on_b.LOG_LARGEST - 8 - np.abs(np.log(self.span.most))
        links = [effect.link for effect in self.effects if effect.on == "b"]
        for k, (name, on, link) in enumerate(self.effects):
            x = np.where(self.present, self.covariates[k], self.covariates[k][:, :1])
            if on == "b" and link == "log":
                x = x if self.origin is None else x - self.origin[k]
                x = x * (on_b.crowding_sign(self.curve) or 1)
                found = on_b.log_coefficient(name, x, self.spreads[k], room, b.logged)
            elif on == "b" and links.count("linear") == 1:
                found = on_b.linear_coefficient(name, x)
            else:
                continue
            self.coefficients_on_b[self.last + k] = found
            self.parameters[self.last + k] = found.parameter

    @cached_property
    def tactics(self) -> RecruitmentTactics:
        return RecruitmentTactics(self)

    def twin(self, curve: Curve, origin: Array | None) -> RecruitmentMean:
        """The same data and effects, with a smoothed curve or another origin."""
        twin = copy(self)
        vars(twin).pop("tactics", None)
        twin.curve, twin.origin = curve, origin
        if origin is not self.origin:
            twin.describe_parameters()
        return twin

    def parts(self, working: Sequence[V]) -> tuple[V, list[V], Sequence[V]]:
        """log a, the shape and the coefficients."""
        log_a = working[0] if self.first else cast(V, 0.0)
        coefficients = working[self.last : len(self.parameters)]
        return log_a, list(working[self.first : self.last]), coefficients

    def split(self, working: Sequence[V]) -> tuple[V, list[V], Sequence[V]]:
        """`parts`, with the covariates at zero."""
        log_a, shape, coefficients = self.parts(working)
        if self.origin is not None:
            self.scale_b(shape, -self.log_shift(coefficients))
        return log_a, shape, coefficients

    def at(self, working: Sequence[V], covariates: Sequence[Numbers] | Array) -> tuple[V, list[V]]:
        """log a and the shape, with the covariates' factors worked in."""
        log_a, shape, coefficients = self.parts(working)
        if any(effect.on == "a" for effect in self.effects):
            log_a = log_a + log_factor("a", self.effects, coefficients, covariates)
        if self.has_offset:
            log_a = log_a + covariates[-1]
        if self.on_b:
            self.scale_b(shape, self.log_factor_on_b(coefficients, covariates))
        return log_a, shape

    def log_factor_on_b(
        self, coefficients: Sequence[V], covariates: Sequence[Numbers] | Array
    ) -> V:
        if self.origin is not None:
            covariates = [x - origin for x, origin in zip(covariates, self.origin, strict=True)]
        return log_factor("b", self.effects, coefficients, covariates)

    def log_shift(self, coefficients: Sequence[V]) -> V:
        """log of the working b over the reported b."""
        if self.origin is None:
            return cast(V, 0.0)
        return log_factor("b", self.effects, coefficients, self.origin)

    def scale_b(self, shape: list[V], log_by: V) -> None:
        j, logged = self.b_position - self.first, self.parameters[self.b_position].logged
        shape[j] = shape[j] + log_by if logged else shape[j] * np.exp(log_by)

    def log_mean(self, working: Sequence[V], part: slice | Indices = slice(None)) -> V:
        log_a, shape = self.at(working, self.covariates[..., part])
        return self.curve.log_shape(self.stock[:, part], self.log_stock[:, part], *shape) + log_a

    def log_curve(
        self, working: Sequence[Array], stock: Array, covariates: Sequence[Numbers] | Array
    ) -> Array:
        """log R at other stock sizes: -inf past the point where a curve has fallen to zero."""
        log_a, shape = self.at(working, covariates)
        floored = np.maximum(stock, _EMPTY * self.span.most)
        log_shape = self.curve.log_shape(floored, np.log(floored), *shape)
        known = ~np.isnan(stock + sum(shape))
        fallen = np.isnan(log_shape) & known & (stock > self.span.least)
        empty = stock == 0
        if np.any(empty):
            # A curve that is still falling this close to the origin passes through it.
            wider = floored * 1e30
            empty = empty & (log_shape < self.curve.log_shape(wider, np.log(wider), *shape) - 0.6)
        return np.where(fallen | empty, -np.inf, log_shape) + log_a

    def hint_for(self, name: str) -> str:
        if name in ("h", "K"):
            return "For a fit in terms of h and K, use form='steepness' in the curve's term."
        return ""

    def prior_to_settle(self, position: int) -> str:
        # As b runs off, so does a, of which users know more.
        name = self.names[position]
        return f"{self.names[0]} or {name}" if name == "b" and self.first else name

    def own_limits(self) -> list[Limit]:
        return [Limit(0, *self.curve.level_bounds)] if self.curve.level_bounds else []

    def natural(self, working: Sequence[V]) -> list[V]:
        if self.origin is not None:
            working = list(working)
            working[self.first : self.last] = self.split(working)[1]
        return super().natural(working)

    def rebuilt(
        self, stock: Array, recruits: Array, covariates: Array, present: Mask | None = None
    ) -> RecruitmentMean:
        """The same model on other data."""
        return RecruitmentMean(self.curve, stock, recruits, self.effects, covariates, present)

    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> Mean:
        recruits = np.broadcast_to(self.span.recruits, (len(picks), 1))
        covariates = self.covariates[:, 0][:, picks]
        return self.rebuilt(self.stock[0][picks], recruits, covariates, present)

    def take(self, rows: Indices) -> RecruitmentMean:
        if self.sets == 1:
            return self
        return self.rebuilt(
            self.stock[rows], self.span.recruits[rows], self.covariates[:, rows], self.present[rows]
        )


def _average(x: Array, counted: Mask) -> Array:
    return (x * counted).sum(-1, keepdims=True) / counted.sum(-1, keepdims=True)
