"""The least and greatest value of any output on the likelihood region.

Those are the ends of its profile interval. The package's docstring lists the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsr.numerics.parameters import Limit
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.box import sort_limits
from smsr.solve.constraints import all_limits, broken_bounds, held_at_bound
from smsr.solve.elimination import objectives_for
from smsr.solve.likelihood import Likelihood
from smsr.solve.objective import Objective
from smsr.solve.prior import Prior
from smsr.solve.region.furthest import Furthest
from smsr.solve.region.onward import push_all_the_way
from smsr.solve.region.outputs import Outputs, movers_of, working_at
from smsr.solve.region.skeleton import Skeleton, chunks, explore
from smsr.solve.region.starts import starts_for_ends
from smsr.solve.search import local_maxima
from smsr.solve.solution import Maxima

_EXPLORED_DEVIANCE = 16.0
"""The region is explored in full out to this deviance, which is four standard errors."""
_MOST_OBJECTIVES = 2
"""With a held quantity, how many choices of the eliminated coordinate are explored."""


class Extremes(NamedTuple):
    """Each has shape (..., 2, outputs): the least, and then the greatest."""

    values: Array
    working: Array
    """Where they are reached, on a further axis."""
    converged: Mask
    on_edge: Mask
    """Whether it is the likelihood that stops the output, and not a bound or a limiting model."""


class LikelihoodRegion:
    """The likelihood region of one data set, for any cut-off.

    Attributes
    ----------
    best
        The working values at the maximum, (1, parameters).
    peaks, peak_deviance
        The working values and the deviance at each distinct peak, best first.
    least
        The objective at the best peak.
    whole
        The region under the fit's own limits, as opposed to one of its faces.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        limits: Sequence[Limit],
        priors: Sequence[Prior],
        best: Array,
        maxima: Maxima | None = None,
    ):
        self.likelihood = likelihood
        self.priors = priors
        self.best = best
        self.limits = all_limits(likelihood, limits, priors)
        with np.errstate(all="ignore"):
            self.peaks, values = maxima or local_maxima(likelihood, self.limits, priors, best)
        self.least = float(values.min())
        self.peak_deviance = 2 * (values - self.least)
        self.whole = _Part(self, self.limits)

    @np.errstate(all="ignore")
    def deviance(self, working: Array) -> Array:
        """The deviance at each row of working values."""
        objective, _ = self.whole.skeletons[0]
        batch = objective.repeated(len(working))
        batch.sigma_is_tied = True  # Use the sigmas as given, and not their best values.
        return 2 * (batch.value(batch.unchart(working)) - self.least)

    def is_connected(self, cutoff: float) -> bool:
        """Whether the region is in one part at this deviance, as far as its slices show."""
        ceiling = self.least + cutoff / 2
        return all(skeleton.is_connected(ceiling) for _, skeleton in self.whole.skeletons)

    @np.errstate(all="ignore")
    def extremes(self, outputs: Outputs, cutoffs: Array) -> Extremes:
        """The least and greatest value of each output.

        `cutoffs` (..., 2, outputs) are on the deviance. Where one is NaN, so is the result.
        """
        ceilings = self.least + cutoffs.ravel() / 2
        parameter_count = len(self.likelihood.parameters)
        furthest = Furthest(outputs, ceilings, parameter_count)
        wanted_ends = np.flatnonzero(~np.isnan(ceilings))
        self.whole.search(furthest, wanted_ends)
        furthest.share_endless()
        return Extremes(
            values=furthest.values().reshape(cutoffs.shape),
            working=furthest.working.reshape(*cutoffs.shape, parameter_count),
            converged=furthest.converged.reshape(cutoffs.shape),
            on_edge=furthest.at_ceiling.reshape(cutoffs.shape),
        )


class _Part:
    """The region under some limits: the whole of it, or one of its faces."""

    def __init__(self, region: LikelihoodRegion, limits: Sequence[Limit]):
        self.region = region
        self.limits = limits
        self.faces: dict[tuple[int, int], _Part] = {}
        with np.errstate(all="ignore"):
            self.box, self.held, self.pending = sort_limits(region.likelihood, limits)

    @cached_property
    @np.errstate(all="ignore")
    def skeletons(self) -> list[tuple[Objective, Skeleton]]:
        """Each objective to search, with its skeleton."""
        region = self.region
        near_peaks = region.peaks[region.peak_deviance < _EXPLORED_DEVIANCE]
        ceiling = region.least + _EXPLORED_DEVIANCE / 2
        plain = Objective(region.likelihood, self.box)
        objectives = objectives_for(plain, self.held, region.priors)[:_MOST_OBJECTIVES]
        return [
            (objective, explore(objective, objective.unchart(near_peaks), ceiling))
            for objective in objectives
        ]

    def search(self, furthest: Furthest, ends: Indices) -> None:
        """Push some ends as far as this part allows, and offer the results to `furthest`."""
        # For each end: which sides of which pending limits its pushes have broken.
        broken = np.zeros((len(furthest.height), len(self.pending), 2), bool)
        highest_ceiling = furthest.ceiling[ends].max(initial=-np.inf)
        for objective, skeleton in self.skeletons:
            inside = skeleton.only(skeleton.values < highest_ceiling)
            if len(inside.values):
                broken |= self._push_from(objective, inside, furthest, ends)
        # Where a push went out of bounds, the true extreme may lie on that bound.
        for number, side in np.argwhere(broken.any(axis=0)):
            self._face(number, side).search(furthest, np.flatnonzero(broken[:, number, side]))

    def _push_from(
        self, objective: Objective, skeleton: Skeleton, furthest: Furthest, ends: Indices
    ) -> Mask:
        """Push from one skeleton. Returns the bounds that were broken, (all ends, limits, 2)."""
        movers = movers_of(objective, furthest.outputs, skeleton.points)
        objective = objective.repeated(1)  # A copy, so that the stored objective is not changed.
        if any(j >= objective.first_sigma for j in movers):
            objective.sigma_is_tied = True
        pushes = starts_for_ends(objective, skeleton, furthest, ends)

        broken_by_end = np.zeros((len(furthest.height), len(self.pending), 2), bool)
        for rows in chunks(objective, np.arange(len(pushes.output))):
            reached = push_all_the_way(objective, furthest, movers, pushes.only(rows))
            working = working_at(objective, reached.pushes.points)
            broken = broken_bounds(objective.likelihood, self.pending, working)
            broken_by_push = np.moveaxis(broken, -1, 0)
            np.logical_or.at(broken_by_end, reached.pushes.end, broken_by_push)
            height = np.where(broken_by_push.any(axis=(1, 2)), -np.inf, reached.height)
            furthest.offer(reached._replace(height=height), working)
        return broken_by_end

    def _face(self, number: int, side: int) -> _Part:
        """The face on one side of a pending limit. It is explored once, and then kept."""
        if (number, side) not in self.faces:
            limits = held_at_bound(self.limits, self.pending[number], side)
            self.faces[number, side] = _Part(self.region, limits)
        return self.faces[number, side]
