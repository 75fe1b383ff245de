"""Refits to many versions of the data, as the bootstrap and the jackknife make them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from smsr._typing import State
from smsr.exceptions import check_choice
from smsr.inference.delta import Measure, limiting
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals import from_draws
from smsr.inference.intervals.drawn import by_draws
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.resampling import schemes
from smsr.limits import check_draws
from smsr.numerics.types import Array, Mask
from smsr.report.display import Displayed
from smsr.solve import Solution

_CHUNK = 2000


@dataclass(frozen=True, eq=False)
class Replicates:
    """Working values, with NaN where a refit failed."""

    fit: Fit
    method: str
    working: Array
    toward_limit: Array
    at_boundary: Mask

    @classmethod
    def of(cls, fit: Fit, method: str, found: Solution) -> Replicates:
        on_edge = found.at_edge.any(-1) & found.found
        return cls(fit, method, found.working, found.toward_limit, on_edge)

    def state(self) -> State:
        rest = {x: getattr(self, x) for x in ("method", "toward_limit", "at_boundary")}
        return {"fit": fit_state(self.fit), "draws": self.working, **rest}

    @classmethod
    def restored(cls, state: State) -> Replicates:
        rest = (state[x] for x in ("draws", "toward_limit", "at_boundary"))
        return cls(restored_fit(state["fit"]), state.get("method", "jackknife"), *rest)

    @property
    def found(self) -> Mask:
        return ~np.isnan(self.working[:, 0])

    @property
    def counts(self) -> str:
        return (
            f"{len(self.working)} refits: {self.at_boundary.sum()} on a boundary (kept), "
            f"{(~self.found).sum()} failed (left out)."
        )

    @cached_property
    def _with_states(self) -> tuple[Array, Array]:
        """The working values and those toward the limit, each with a draw of the states."""
        if self.method == "jackknife":
            return self.working, self.toward_limit
        drawn = self.fit.refits_with_states(self.working, np.random.default_rng(0))
        return drawn, self.fit.likelihood.states.moved_with(drawn, self.toward_limit)

    @np.errstate(all="ignore")
    def measured(self, measure: Measure | None) -> Array:
        assert measure is not None
        outputs = measure.function(self.fit.widened.solution.working).shape[-1]
        check_draws(len(self.working), outputs, copies=6)
        runs = [slice(k, k + _CHUNK) for k in range(0, len(self.working), _CHUNK)]
        working, further = self._with_states
        values = [limiting(measure, working[x], further[x]) for x in runs]
        return np.where(self.found[:, None], np.concatenate(values), np.nan)

    @cached_property
    def left_out(self) -> Replicates:
        solution = schemes.leave_out(self.fit, self.fit.spec.units_to_leave_out()[1])
        return Replicates.of(self.fit, "jackknife", solution)

    def summarised(self, base: Estimates, method: str = "percentile") -> Estimates:
        """The same estimates, with their uncertainty from the replicates."""
        check_choice("method", method, ("percentile", "bca"))
        skew = (
            from_draws.acceleration(self.left_out.measured(base.measure))
            if method == "bca"
            else None
        )
        note = f"From a {self.method} bootstrap of {self.counts}"
        return by_draws(base, self.measured(base.measure), note, skew)


class Refits(Displayed):
    """A fit's estimates on many versions of its data."""

    def __init__(self, replicates: Replicates, labels: pd.Index):
        self._replicates, self._fit, self._labels = replicates, replicates.fit, labels
        self.at_boundary = replicates.at_boundary

    @property
    def params(self) -> pd.DataFrame:
        """One row for each refit: NaN if it failed, and large stand-ins for infinite values."""
        with np.errstate(all="ignore"):
            natural = self._fit.likelihood.natural_array(self._replicates.working)
        return pd.DataFrame(natural, self._labels, self._fit.names)

    @property
    def n_failed(self) -> int:
        """How many refits found no maximum."""
        return int((~self._replicates.found).sum())

    @property
    def n_boundary(self) -> int:
        """How many refits ended on a boundary. They are kept."""
        return int(self.at_boundary.sum())
