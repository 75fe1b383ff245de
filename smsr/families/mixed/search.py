"""The maximum of the likelihood of many stocks: damped Newton steps from a few starts.

The *value* is minus the log-likelihood, plus the penalties of any priors. With its gradient g and
Hessian H, a step solves

    (H + damping * |diagonal of H|) step = -g

(Marquardt 1963, SIAM Journal on Applied Mathematics 11: 431). The damping rises after a step that
fails and falls after one that succeeds. H is an arrowhead, so the cost is linear in the stocks.

The search stays in a box, whose *level edges* need care: see `box`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsr.families.mixed.box import Box
from smsr.families.mixed.evaluation import Evaluation, Restriction
from smsr.families.mixed.panel import Panel
from smsr.families.mixed.penalties import Penalties
from smsr.families.mixed.starts import starts
from smsr.numerics.arrowhead import Arrowhead, Spread
from smsr.numerics.types import Array, Mask
from smsr.waiting import count_step, waiting

TIE = 1e-7
"""Log-likelihoods that differ by less than this are equal."""
_LEAST_DAMPING, _MOST_DAMPING, _DAMPING_FACTOR = 1e-9, 1e12, 8
_MOST_STEPS, _MOST_ATTEMPTS = 150, 30
_FLAT = 1e-9
"""A gradient below this does not pull a coordinate off its edge."""

# Distances from a level edge, in coordinates.
_ARRIVED = 3e-3
"""From nearer than this, a step may land on the edge."""
_CREEPING = 0.02
"""A search that ends nearer than this is tried on the edge itself."""
_FEELER = 0.04
"""A start is kept this far away, where the gradient says which way to go."""
_PROBES = (3e-4, 4e-3, 0.03)
"""Where to look for a peak that a step onto the edge has passed over."""


class Found(NamedTuple):
    """Where a search ended, and the value there."""

    point: Array
    value: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    """A panel's likelihood with its priors, within a box. With a `restriction` it is REML."""

    panel: Panel
    box: Box
    penalties: Penalties
    restriction: Restriction | None = None

    def holding(self, positions: int | Mask, values: float | Array) -> Search:
        """The search with some coordinates held at values."""
        return replace(self, box=self.box.holding(positions, values))

    def at(self, point: Array, as_jets: bool = False) -> Evaluation:
        return Evaluation(self.panel, point, self.restriction, as_jets)

    def derivatives(self, evaluation: Evaluation) -> tuple[Array, Arrowhead]:
        """The gradient and the Hessian of the value."""
        gradient, hessian = evaluation.derivatives
        if not self.penalties.each:
            return gradient, hessian
        layout = self.panel.layout
        slopes, curvatures = np.where(
            self.box.free, self.penalties.derivatives(evaluation.point), 0
        )
        of_own, of_shared = curvatures[layout.own], curvatures[: len(layout.shared)]
        return gradient + slopes, hessian.plus_diagonal(of_own, of_shared)

    def plain_value(self, found: Found) -> float:
        """Minus the log-likelihood where a search ended, with no priors and no restriction."""
        if self.restriction is None and not self.penalties.each:
            return found.value
        return Evaluation(self.panel, found.point).value

    @np.errstate(all="ignore")
    def value(self, point: Array) -> float:
        """It is infinite where the model is impossible."""
        try:
            value = self.at(point).value + self.penalties.value(point)
        except np.linalg.LinAlgError:
            return np.inf
        return np.inf if np.isnan(value) else value

    @waiting("fit")
    def best(self, hints: Sequence[Array] = ()) -> Found:
        """The global search, from the usual starts and any `hints`."""
        ends = [self.descend(self.off_edges(x), 1e-8) for x in (*hints, *self._starts())]
        # Of equal ends, one that converged wins.
        best = min(ends, key=lambda x: x.value - TIE if x.converged else x.value)
        return self._just_inside(self._onto_edges(best))

    def _starts(self) -> Iterator[Array]:
        """The usual starts, moved to where the priors allow; and one at the priors' medians."""
        for number, start in enumerate(starts(self.panel)):
            at_medians = self.penalties.at_medians(start)
            is_ruled_out = self.penalties.rule_out(self.off_edges(start))
            yield np.where(is_ruled_out, at_medians, start)
            if number == 0 and self.penalties.each:
                yield at_medians

    @cached_property
    def _barred_edges(self) -> Mask:
        """The edges to which a prior gives no weight, as a lognormal gives none to 0."""
        is_barred = [self.penalties.rule_out(edge) for edge in self.box.edges]
        return is_barred & np.isfinite(self.box.edges)

    def off_edges(self, point: Array) -> Array:
        """A start from which the search can feel whether to leave a level edge."""
        inward = np.array([[_FEELER], [-_FEELER]])
        inner_box = np.where(self.box.level_edges, self.box.edges + inward, self.box.edges)
        return np.clip(np.clip(point, *inner_box), *self.box.edges)

    def _onto_edges(self, best: Found) -> Found:
        """Take what is creeping towards an edge all the way, if that fits as well."""
        sigmas, gaps = self.panel.layout.sigmas, np.abs(self.box.edges - best.point)
        is_near = self.box.level_edges & (gaps < _CREEPING)
        # A sigma's coordinate is its log, which creeps to its floor from much further away.
        is_near[0, sigmas] = (gaps[0, sigmas] < 5) & self.box.free[sigmas]
        search = self
        for j, side in np.argwhere(is_near.T):
            held = search.box.holding(j, self.box.edges[side, j]).without_idle_correlations()
            on_edge = replace(search, box=held)
            there = on_edge.descend(best.point)
            if there.value < best.value + TIE:
                best, search = there, on_edge
        return best

    @np.errstate(all="ignore")
    def _just_inside(self, best: Found) -> Found:
        """Look beside each level edge, for a peak so near that a step has passed over it."""
        for side, j in np.argwhere(self.box.level_edges & (best.point == self.box.edges)):
            inward = np.zeros(len(best.point))
            inward[j] = -1 if side else 1
            start = min((best.point + x * inward for x in _PROBES), key=self.value)
            if self.value(start) < best.value - TIE:
                best = self.descend(start)
        return best

    @np.errstate(all="ignore")
    def descend(self, start: Array, enough: float = 1e-9, steps: int = _MOST_STEPS) -> Found:
        """The local search. It stops when a step promises to gain less than `enough`."""
        point, damping = np.clip(start, *self.box.edges), _LEAST_DAMPING
        value = self.value(point)
        if not np.isfinite(value):
            return Found(point, np.inf, False)
        for _ in range(steps):
            count_step()
            (point, value, converged), next_damping = self._advance(point, value, damping, enough)
            if next_damping is None:
                return Found(point, value, converged)
            damping = next_damping
        return Found(point, value, False)

    def _advance(
        self, point: Array, value: float, damping: float, enough: float
    ) -> tuple[Found, float | None]:
        """Take one step. Returns where it ends, and the next damping, or None to stop there."""
        gradient, hessian = self.derivatives(self.at(point, as_jets=True))
        at_lower, at_upper = point <= self.box.edges[0], point >= self.box.edges[1]
        held = ~self.box.free | (at_lower & (gradient > -_FLAT)) | (at_upper & (gradient < _FLAT))
        reach = self._reach_of_step(point)
        for attempt in range(_MOST_ATTEMPTS):
            try:
                spread, damping = self.spread(hessian, held, damping)
            except np.linalg.LinAlgError:
                break
            step = self._newton_step(gradient, spread)
            leaves_box = (at_lower & (step < 0)) | (at_upper & (step > 0))
            if leaves_box.any():
                held |= leaves_box
                continue

            trial, trial_value = self._step_within(reach, point, value, step)
            promised_gain = -gradient @ step / 2
            if promised_gain < enough + 1e-13 * abs(value):
                # A step that is small only because failures have damped it proves nothing.
                converged = damping < 1e3 or attempt == 0
                if trial_value < value + TIE:
                    return Found(trial, trial_value, converged), None
                return Found(point, value, converged), None
            if trial_value < value:
                eased = damping / 10 if damping > 1e-5 else _LEAST_DAMPING
                return Found(trial, trial_value, False), eased
            damping = max(_DAMPING_FACTOR * damping, 1e-3)
        return Found(point, value, False), None

    def _reach_of_step(self, point: Array) -> Array:
        """A step goes only 95% of the way to a level edge, as no gradient would bring it back.

        The same holds for an edge that a prior rules out.
        """
        is_distant = self.box.level_edges & (np.abs(self.box.edges - point) > _ARRIVED)
        return np.where(
            is_distant | self._barred_edges, 0.95 * self.box.edges + 0.05 * point, self.box.edges
        )

    def _step_within(
        self, reach: Array, point: Array, value: float, step: Array
    ) -> tuple[Array, float]:
        """The end of a step that is kept within its `reach`, and the value there."""
        trial = np.clip(point + step, *reach)
        trial_value = self.value(trial)
        room = np.where(step > 0, reach[1], reach[0]) - point
        share_inside = np.nanmin(np.abs(room / step), initial=1.0)
        if trial_value >= value and share_inside < 1:
            # Cutting a step short in some coordinates turns it, so shorten it in all of them.
            trial = np.clip(point + share_inside * (1 + 1e-9) * step, *reach)
            trial_value = self.value(trial)
        return trial, trial_value

    def spread(self, hessian: Arrowhead, held: Mask, damping: float) -> tuple[Spread, float]:
        """The Hessian's inverse, with the least damping from that given that makes it definite."""
        layout = self.panel.layout
        own_held, shared_held = held[layout.own], held[: len(layout.shared)]
        while True:
            try:
                return hessian.spread(own_held, shared_held, damping), damping
            except np.linalg.LinAlgError:
                damping = max(_DAMPING_FACTOR * damping, 1e-5)
                if damping > _MOST_DAMPING:
                    raise

    def _newton_step(self, gradient: Array, spread: Spread) -> Array:
        """-R R' g, where `spread` holds the blocks of a root R of the Hessian's inverse."""
        layout = self.panel.layout
        count, own_gradient = len(layout.shared), gradient[layout.own]
        shared_root = spread.shared[:count]
        along_shared = gradient[:count] @ shared_root + np.tensordot(own_gradient, spread.following)
        along_own = (own_gradient[:, None] @ spread.own).swapaxes(1, 2)
        own_step = spread.following @ along_shared + (spread.own @ along_own)[..., 0]
        return -np.append(shared_root @ along_shared, own_step.T)
