"""The loops of loops/continuous, for arrays and jets. Their paths come back as yearly values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from smsr.families.production.compiled_rows import Term, inputs_of, with_derivatives
from smsr.families.production.continuous.timeline import (
    BIOMASS,
    CATCH,
    FISHING,
    TRUSTED_GAIN,
    Timeline,
)
from smsr.numerics.differences import lifted
from smsr.numerics.jet import Jet, dense, variable
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array, Mask
from smsr.waiting import count_step

_NODES_AT_ONCE = 400_000
_TRIES = 4
"""A path is picked from so many by their weights, which mends some of what Laplace's leaves out."""
_VARIANCES = [0, 3, 5]
"""The diagonal of a symmetric matrix, as the loops store one."""


class Yearly(NamedTuple):
    """What is kept of a path. All are logs, with years or observations on the last axis."""

    biomass: Array
    """At the start of each year, and of the year after the last."""
    fishing: Array
    """F's random walk, at the same moments."""
    mean_fishing: Array
    """Its mean over each year."""
    share: Array
    """Each year's catch over its first biomass. It is a meaningless 0 without fishing."""
    seen: Array
    """The biomass, catch or F that each observation sees."""

    @classmethod
    def of_states(cls, states: Array, timeline: Timeline) -> Yearly:
        """From rows of states at every node, (rows, nodes, 3)."""
        at_starts, is_catch = states[:, :: timeline.steps], timeline.kind == CATCH
        by_year = states[:, :-1, FISHING].reshape(len(states), -1, timeline.steps)
        share = np.log(at_starts[:, 1:, CATCH]) - at_starts[:, :-1, BIOMASS]
        seen = states[:, timeline.node, timeline.kind]
        return cls(
            biomass=at_starts[..., BIOMASS],
            fishing=at_starts[..., FISHING],
            mean_fishing=np.log(np.exp(by_year).mean(-1)),
            share=np.where(timeline.effort > 0, share, 0.0),
            seen=np.where(is_catch, np.log(seen), seen),
        )

    @classmethod
    def unpacked(cls, packed: Array, years: int) -> Yearly:
        return cls(*np.split(packed, np.cumsum([years + 1, years + 1, years, years]), -1))

    def packed(self) -> Array:
        return np.concatenate(self, -1)

    def enlarged(self, log_factor: Array, timeline: Timeline) -> Yearly:
        """In a unit of weight that is so many times smaller."""
        seen = self.seen + log_factor * (timeline.kind != FISHING)
        return self._replace(biomass=self.biomass + log_factor, seen=seen)


class Stocks(NamedTuple):
    """Rows of stocks. Each of the `parts` is (rows, some inputs), as in the loops' records.py."""

    parts: Sequence[Term]
    is_used: Mask
    timeline: Timeline
    log_unit: Array
    """(rows, 1). Each row's sizes are in a unit near its own biomass, to keep rounding small."""

    def _laplace(self, directions: Array | None = None) -> tuple[Array, Array, Array, Array]:
        from smsr.families.production.loops.continuous import batches

        count_step()
        inputs, is_used = inputs_of(self.parts), np.array(self.is_used, order="C")
        if directions is None:
            directions = np.empty((len(inputs), 0, inputs.shape[1]))
        has_shape = type(self.parts[2]) is Jet
        return batches.laplace(inputs, is_used, self.timeline, directions, has_shape)

    def bending_gain(self) -> Array:
        """As (rows, 1). Beyond `TRUSTED_GAIN`, Laplace's approximation has begun to fail."""
        return self._laplace()[3][:, None]

    def laplace(self) -> Term:
        """Least cost + log det(H) / 2, as (rows, 1)."""
        return with_derivatives(self.parts, self._with_every_derivative)

    def _with_every_derivative(self, directions: Array) -> tuple[Array, Array, Array]:
        """The loops leave out those of a gain that has levelled off. They come from differences."""
        values, gradients, hessians, gains = self._laplace(directions)
        variables = range(directions.shape[1])
        for row in np.flatnonzero(gains > TRUSTED_GAIN).tolist() if variables else ():
            moves = [variable(np.zeros(1), a) for a in variables]
            found = lifted(partial(self._after_moves, row, directions[row]), moves)
            _, slopes, hessians[row] = (x[0] for x in dense(found, variables))
            # Any gradient will do that has these slopes along the directions.
            gradients[row] = np.linalg.pinv(directions[row]) @ slopes
        return values, gradients, hessians

    def _after_moves(self, row: int, directions: Array, *moves: Array) -> Array:
        from smsr.families.production.loops.continuous import batches

        inputs = inputs_of(self.parts)[row] + joined(moves) @ directions
        return batches.laplace_nearby(inputs, self.is_used[row].copy(), self.timeline)[:, None]

    def _runs(self, copies: int) -> Iterator[tuple[Array, Mask, Array]]:
        """The inputs, masks and units of as many rows at a time as have room for their paths."""
        inputs, is_used = inputs_of(self.parts), np.array(self.is_used, order="C")
        count = max(1, _NODES_AT_ONCE // (copies * len(self.timeline.year)))
        for first in range(0, len(inputs), count):
            count_step()
            rows = slice(first, first + count)
            yield inputs[rows], is_used[rows], self.log_unit[rows]

    def _likeliest(self) -> Iterator[tuple[Array, ...]]:
        from smsr.families.production.loops.continuous import batches

        for inputs, is_used, log_unit in self._runs(3):
            yield log_unit, *batches.likeliest_paths(inputs, is_used, self.timeline)

    def moments(self) -> Array:
        """The packed `Yearly` values of the likeliest path, and their sds: (rows, 2, values)."""
        timeline, found = self.timeline, []
        for log_unit, states, covariances, yearly, _ in self._likeliest():
            variances = covariances[..., _VARIANCES]
            variances[..., CATCH] /= states[..., CATCH] ** 2  # That of its log.
            at_starts = variances[:, :: timeline.steps]
            spread = Yearly(
                biomass=at_starts[..., BIOMASS],
                fishing=at_starts[..., FISHING],
                mean_fishing=yearly[..., 0],
                share=yearly[..., 1],
                seen=variances[:, timeline.node, timeline.kind],
            )
            values = Yearly.of_states(states, timeline).enlarged(log_unit, timeline)
            found.append(np.stack([values.packed(), np.sqrt(np.abs(spread.packed()))], 1))
        return np.concatenate(found)

    def forecasts(self) -> Array:
        """The mean and sd of what each observation sees, given the earlier: (rows, 2, those)."""
        found = []
        for log_unit, *_, forecasts in self._likeliest():
            mean, variance = np.moveaxis(forecasts, -1, 0)
            found.append(np.stack([mean + log_unit, np.sqrt(np.abs(variance))], 1))
        return np.concatenate(found)

    def likeliest_states(self) -> Array:
        """At every node, (rows, nodes, 3), with sizes in each row's own unit."""
        return np.concatenate([states for _, states, *_ in self._likeliest()])

    def drawn_states(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """For each run of rows: a draw of `likeliest_states`, and the rows' units."""
        from smsr.families.production.loops.continuous import batches

        for inputs, is_used, log_unit in self._runs(_TRIES):
            normals = rng.standard_normal((len(inputs), _TRIES, len(self.timeline.year) + 1, 2))
            uniforms = rng.random((len(inputs), _TRIES))
            yield (
                batches.drawn_paths(inputs, is_used, self.timeline, normals, uniforms)[0],
                log_unit,
            )

    def draws(self, rng: np.random.Generator) -> Array:
        """The packed `Yearly` values of one path for each row, given the data."""
        timeline = self.timeline
        each = self.drawn_states(rng)
        return np.concatenate(
            [Yearly.of_states(x, timeline).enlarged(unit, timeline).packed() for x, unit in each]
        )

    def log_weights(self, rng: np.random.Generator, count: int) -> Array:
        """Of `count` paths for each row. All rows take the same random numbers."""
        from smsr.families.production.loops.continuous import batches

        inputs, is_used, found = inputs_of(self.parts), np.array(self.is_used, order="C"), []
        nodes = len(self.timeline.year) + 1
        for part in np.array_split(np.arange(count), 1 + count * nodes // _NODES_AT_ONCE):
            count_step()
            normals = rng.standard_normal((1, len(part), nodes, 2))
            # These only pick among the paths, and the pick is not wanted here.
            uniforms = np.full((1, len(part)), 0.5)
            by_row = [
                batches.drawn_paths(*row, self.timeline, normals, uniforms)[1]
                for row in zip(inputs[:, None], is_used[:, None], strict=True)
            ]
            found.append(np.vstack(by_row))
        return np.hstack(found)
