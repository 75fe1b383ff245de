"""The likelihood of a stock that follows its catches exactly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.peaks import peaks_of
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve import Likelihood
from smsr.solve.likelihood import Peaks
from smsr.solve.objective import Objective


class PopulationLikelihood(Likelihood):
    """Each year follows from the last, so a subset of the observations still needs every year."""

    batch_size = 250
    # A few replicates take very many steps, which are best taken together.
    batches_per_job = 4

    @property
    def region_may_miss(self) -> bool:
        return isinstance(self.mean, IndexMean) and self.mean.exact is None and self.tactics.rugged

    def own_peaks(
        self, objective: Objective, ceiling: float, keep_poor_peaks: bool
    ) -> Peaks | None:
        if not isinstance(self.mean, IndexMean):
            return None  # The catch-effort model has no compiled search.
        return peaks_of(self.mean, objective, ceiling, keep_poor_peaks)

    def is_perfect(self, working: Array, bounds: Mapping[int, tuple[float, float]]) -> Mask:
        # A sigma that is bounded away from 0 is never taken for a perfect fit's.
        needless = dict.fromkeys(self.needless_sigma_positions, (1.0, 1.0))
        return super().is_perfect(working, {**bounds, **needless})

    @property
    def _can_drop_by_weight(self) -> bool:
        return self.noise.ar is None and not self.mean.conditioned

    def subsets_at_once(self, are_shortened: bool) -> int:
        if are_shortened or not self._can_drop_by_weight:
            return 1
        return super().subsets_at_once(are_shortened)

    def subsets(
        self, years: Indices, picks: Sequence[Indices], last_year: int | None = None
    ) -> Likelihood:
        if last_year is not None or not self._can_drop_by_weight:
            return super().subsets(years, picks, last_year)
        kept = np.array([np.isin(np.arange(self.response.shape[1]), x) for x in picks])
        noise = self.noise.plain(self.noise.weights * kept)
        return type(self)(self.mean, noise, np.tile(self.response, (len(picks), 1)))
