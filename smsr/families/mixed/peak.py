"""What the data settle at a maximum of the likelihood of many stocks, and how closely."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smsr.families.mixed.evaluation import Evaluation
from smsr.families.mixed.layout import Layout
from smsr.families.mixed.search import Search
from smsr.numerics.arrowhead import Spread
from smsr.numerics.types import Array, Indices, Mask

_FLAT = 6.0
"""With mean_log_a this far above every log recruits per spawner, the curves are flat lines."""
_FURTHER = 2.0
"""A move of this much in a log shows plainly which results are still changing."""
_UNBOUNDED = 0.3
"""In a perfect fit the log-likelihood rises by 1 or more for each fall of 1 in log sigma. If it has
a maximum at sigma = 0, it does not rise at all."""


@dataclass(frozen=True, eq=False)
class Peak:
    """A point at which a search has ended."""

    search: Search
    point: Array

    @property
    def layout(self) -> Layout:
        return self.search.panel.layout

    @cached_property
    def natural(self) -> Array:
        return self.layout.natural_at(self.point)

    @cached_property
    @np.errstate(all="ignore")
    def evaluation(self) -> Evaluation:
        return self.search.at(self.point, as_jets=True)

    # Boundaries

    @property
    def ends(self) -> Indices:
        """-1 where a free coordinate is on its lower edge, 1 on its upper, and otherwise 0."""
        box = self.search.box
        on_lower, on_upper = (self.point == box.edges) & box.free
        return on_upper.astype(int) - on_lower

    @cached_property
    def is_flat(self) -> bool:
        """Whether mean_log_a and every b run to infinity together, as Beverton-Holt's can."""
        panel, mean_log_a = self.search.panel, self.layout.mean_log_a
        if panel.curve.log_linear or self.search.box.edges[1, mean_log_a] < np.inf:
            return False
        of_covariates = np.tensordot(self.natural[self.layout.betas[1:]], panel.design[1:], 1)
        return bool(self.natural[mean_log_a] > (panel.log_rates - of_covariates).max() + _FLAT)

    @property
    def vanished(self) -> Indices:
        """The positions of the sigmas that have run to 0."""
        box, sigmas = self.search.box, self.layout.sigmas
        return sigmas[box.may_vanish & (self.point[sigmas] <= box.edges[0, sigmas])]

    @property
    @np.errstate(all="ignore")
    def perfect(self) -> Indices:
        """Those of the `vanished` with which the likelihood grows without limit."""
        if not len(vanished := self.vanished):
            return vanished
        gradient, _ = self.evaluation.derivatives
        return vanished[gradient[vanished] > _UNBOUNDED]

    @cached_property
    def held(self) -> Mask:
        """What the covariance takes as known: all that is fixed, on an edge or has no meaning."""
        layout = self.layout
        held = (self.point == self.search.box.edges).any(0)
        held[[layout.mean_log_a, layout.sd_log_a]] |= self.is_flat
        for pair, position in layout.correlations.items():
            has_zero_sd = not self.point[layout.sds[list(pair)]].all()
            is_with_log_a = 0 in pair
            held[position] |= has_zero_sd or (self.is_flat and is_with_log_a)
        return held

    @cached_property
    def unsettled(self) -> Mask:
        """The estimates that have no standard error."""
        unsettled = self.held.copy()
        unsettled[self.layout.bs] |= self.is_flat
        return unsettled & self.search.box.free

    @property
    def _running_off(self) -> Indices:
        """The b's that run to infinity with mean_log_a."""
        return self.layout.bs[self.search.box.free[self.layout.bs] & self.is_flat]

    @property
    def limits(self) -> Array:
        """The natural values, with 0 or infinity for those that run there."""
        limits = self.natural.copy()
        limits[self.vanished] = 0.0
        limits[self._running_off] = np.inf
        if self.is_flat:
            limits[self.layout.mean_log_a] = np.inf
        return limits

    @property
    def toward_limit(self) -> Array:
        """Natural values that are nearer still to the `limits`, and fit as well."""
        further = self.natural.copy()
        further[self.vanished] /= np.exp(_FURTHER)
        further[self._running_off] *= np.exp(_FURTHER)
        further[self.layout.mean_log_a] += _FURTHER * self.is_flat
        return further

    # The covariance of the coordinates, which is the inverse of the Hessian

    @cached_property
    @np.errstate(all="ignore")
    def _spread_and_damping(self) -> tuple[Spread, float]:
        _, hessian = self.search.derivatives(self.evaluation)
        return self.search.spread(hessian, self.held, damping=0.0)

    @property
    def spread(self) -> Spread:
        """A root of the covariance, in blocks."""
        return self._spread_and_damping[0]

    @property
    def is_regular(self) -> bool:
        """Whether the likelihood curves down in every direction that is not `held`."""
        return self._spread_and_damping[1] == 0

    @cached_property
    def coordinate_errors(self) -> Array:
        """Standard errors, in time and memory that are linear in the stocks."""
        spread, layout = self.spread, self.layout
        of_shared = (spread.shared[: len(layout.shared)] ** 2).sum(-1)
        of_own = (spread.following**2).sum(-1) + (spread.own**2).sum(-1)
        return np.sqrt(np.append(of_shared, of_own.T))

    def coordinate_root(self) -> Array:
        """The blocks of `spread` as one matrix, whose size is the square of the stocks."""
        spread, own = self.spread, self.layout.own
        n_shared, n_directions = len(self.layout.shared), spread.shared.shape[1]
        root = np.zeros((len(self.point), n_directions + own.size))
        root[:n_shared, :n_directions] = spread.shared[:n_shared]
        root[own, :n_directions] = spread.following
        own_directions = n_directions + own - n_shared
        root[own[:, :, None], own_directions[:, None, :]] = spread.own
        return root
