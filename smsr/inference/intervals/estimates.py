"""Named functions of the parameters, with whatever gives their intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import State
from smsr.exceptions import FormulaError
from smsr.inference import delta
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals import from_draws
from smsr.inference.intervals.profiles.disagreement import disagreement
from smsr.inference.intervals.profiles.intervals import Interval
from smsr.inference.intervals.profiles.limits import Limits
from smsr.numerics.types import Array
from smsr.report.tables import estimate_frame, interval_heads

_SAVED = ("errors", "ranges", "method", "df", "covariance_root", "draws", "acceleration")


@dataclass(frozen=True, eq=False)
class Estimates:
    """Named functions of the parameters. Intervals come from profiles, draws or the errors."""

    values: pd.Series
    errors: pd.Series
    ranges: Array
    notes: list[str]
    method: str = "delta"
    df: float | None = None
    covariance_root: Array | None = None
    """The covariance itself would grow with the square of the rows."""
    draws: pd.DataFrame | None = None
    acceleration: Array | None = None
    profiles: Sequence[Interval] | None = None
    measure: delta.Measure | None = None
    """The functions themselves, until they are saved."""
    delta_notes: Sequence[str] = ()
    """Notes that are about the delta method's errors alone."""
    likelihood_limits: Sequence[Limits] = ()
    """The likelihood's intervals: of the one fit, or of each in an average."""
    unknown: Sequence[str] = ()
    """Rows whose estimates are not to be shown."""
    notes_on_estimates: Sequence[str] = ()
    """Those of the `notes` that are true only of the fit's own estimates."""

    def state(self) -> State:
        return {
            "estimates": self.values,
            **{name: getattr(self, name) for name in _SAVED},
            "notes": [*self.notes, *self.delta_notes],
            "fit": fit_state(self.profiles[0].fit) if self.profiles else None,
            "profiles": self.profiles and [each.state() for each in self.profiles],
            "likelihood": [each.state() for each in self.likelihood_limits],
            "unknown": list(self.unknown),
        }

    @classmethod
    def restored(cls, state: State) -> Estimates:
        fit, saved = state["fit"] and restored_fit(state["fit"]), {x: state[x] for x in _SAVED}
        profiles = state["profiles"] and [Interval.restored(fit, x) for x in state["profiles"]]
        try:
            saved["likelihood_limits"] = [Limits.restored(x) for x in state.get("likelihood", ())]
        except FormulaError:
            # Delta intervals need the fit only for a note, so they open without its own curve.
            if state["method"] != "delta":
                raise
        saved |= {"notes": state["notes"], "unknown": state.get("unknown", ())}
        return cls(state["estimates"], profiles=profiles, **saved)

    @np.errstate(all="ignore")
    def covariance(self) -> pd.DataFrame:
        root = self.covariance_root
        found = (
            from_draws.draw_covariance(np.asarray(self.draws)) if root is None else root @ root.T
        )
        return pd.DataFrame(found, self.values.index, self.values.index)

    def limits(self, alpha: float) -> pd.DataFrame:
        critical, values = delta.critical_value(alpha, self.df), self.values.to_numpy()
        if self.profiles is not None:
            ends = np.array([each.hull(alpha)[:2] for each in self.profiles])
        elif self.draws is not None:
            ends = from_draws.draw_interval(self.draws.to_numpy(), alpha, values, self.acceleration)
        elif self.method in ("profile", "calibrated"):
            ends = self.likelihood_limits[0].ends(alpha)
        else:
            lower, upper = self.ranges
            ends = delta.link_interval(values, self.errors.to_numpy(), lower, upper, critical).T
        if self.method == "averaged" and self.likelihood_limits:
            allowed = np.array([each.ends(alpha, False) for each in self.likelihood_limits])
            least, most = np.fmin.reduce(allowed), np.fmax.reduce(allowed)
            ends = np.where(np.isnan(ends), np.c_[least[:, 0], most[:, 1]], ends)
            ends = np.fmax(np.fmin(ends, most), least)
            ends[np.isnan(values)] = np.nan
        return pd.DataFrame(ends, self.values.index)

    def frame(self, alpha: float) -> pd.DataFrame:
        return estimate_frame(self.values, self.errors, self.limits(alpha))

    def headed_frame(self, alpha: float) -> pd.DataFrame:
        """`frame` under the headings of a printed table."""
        heads = ["estimate", "std err", *interval_heads(alpha)]
        frame = self.frame(alpha).set_axis(heads, axis=1)
        frame = frame.rename_axis([None, *frame.index.names[1:]])
        if len(self.unknown):
            frame["estimate"] = (
                frame["estimate"].astype(object).mask(frame.index.isin(self.unknown), "unknown")
            )
        return frame

    def interval_notes(self, alpha: float) -> list[str]:
        """The correction that was used, or where the delta method is far from the likelihood."""
        if not self.likelihood_limits or self.method not in ("delta", "profile", "calibrated"):
            return []
        names, (limits,) = (
            [
                " at ".join(map(str, x)) if isinstance(x, tuple) else str(x)
                for x in self.values.index
            ],
            self.likelihood_limits,
        )
        if self.method != "delta":
            return limits.notes(alpha, names)
        rough, exact = self.limits(alpha).to_numpy(), limits.ends(alpha, False)
        return disagreement(
            names,
            self.values.to_numpy(),
            rough,
            exact,
            limits.fit.options.cov_type != "nonrobust",
            "method='calibrated'",
        )


def check_same_outputs(parts: Mapping[str, Estimates]) -> None:
    index = next(iter(parts.values())).values.index
    if any(not each.values.index.equals(index) for each in parts.values()):
        raise ValueError(
            "The models do not give the same quantities. Pass spr0, or new data, so that they do."
        )
