"""Likelihood surfaces and slices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smsr.inference.cutoffs import (
    chi2_cutoff,
    f_cutoff,
)
from smsr.inference.fit import objective
from smsr.inference.likelihood import total_log_density
from smsr.inference.profile import Profile, surface
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.numerics.parameters import joined
from smsr.plots import uncertainty
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed, check_alpha
from smsr.results.profile import SHOWN, ProfileResults


@dataclass(eq=False, repr=False)
class SurfaceResults(Displayed, kind="surface"):
    r"""The deviance over a grid of one or two values.

    From ``profile([x, y])``, every other parameter is refitted, and the points within the
    :math:`\chi^2_2` cut-off form a joint confidence region. From ``likelihood_slice``, the others
    stay at their estimates: a slice shows the likelihood's shape, and is no confidence region.

    Attributes
    ----------
    frame : DataFrame
        One row for each grid point: the values, llf and deviance.
    estimate : Series
    is_slice : bool

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> list(res.profile(["a", "b"], points=11).region().columns)
    ['a', 'b', 'llf', 'deviance']
    """

    frame: pd.DataFrame
    estimate: pd.Series
    is_slice: bool
    _sides: list[ProfileResults]

    @classmethod
    def _over(cls, sides: list[ProfileResults], points: int, is_slice: bool) -> SurfaceResults:
        profiles = [each._profile for each in sides]
        fit, count = profiles[0].fit, checked_count("points", points, 3, 500)
        reach = SHOWN * chi2_cutoff(0.05, len(sides))
        axes = [each.values(np.linspace(*each.window(reach), count)) for each in profiles]
        values = [x.ravel() for x in np.meshgrid(*axes, indexing="ij")]
        top = fit.solution.llf if is_slice else objective(fit.solution)
        deviance = 2 * (top - _sliced(profiles, values)) if is_slice else surface(profiles, axes)
        names = [each.name for each in sides]
        frame = pd.DataFrame(
            np.transpose([*values, top - deviance / 2, deviance]),
            columns=[*names, "llf", "deviance"],
        )
        return cls(frame, pd.Series([each.estimate for each in sides], names), is_slice, sides)

    def cutoff(self, alpha: float = 0.05) -> float:
        """The deviance at the edge of the region."""
        check_alpha(alpha)
        if self._sides[0].correction:
            return f_cutoff(self._sides[0]._results._fit, alpha, len(self._sides))
        return chi2_cutoff(alpha, len(self._sides))

    def region(self, alpha: float = 0.05) -> pd.DataFrame:
        """The grid points within the cut-off."""
        return self.frame[self.frame.iloc[:, -1] <= self.cutoff(alpha)]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """How far the joint region reaches along each axis."""
        if self.is_slice:
            raise ValueError(
                "A slice holds the other parameters still, so it gives no interval. Use profile()."
            )
        reach = [each._profile.regions(self.cutoff(alpha)) for each in self._sides]
        return pd.DataFrame(
            [(x[0].lower, x[-1].upper) for x in reach], self.estimate.index, ["lower", "upper"]
        )

    def summary_frame(self) -> pd.DataFrame:
        """The grid."""
        return self.frame.rename_axis("point")

    def summary(self) -> Summary:
        """The estimates and the extent of the grid."""
        values = self.frame.iloc[:, :-2]
        table = pd.DataFrame(
            {"estimate": self.estimate, "grid from": values.min(), "grid to": values.max()}
        )
        return Summary(
            "Likelihood slice" if self.is_slice else "Profile likelihood surface", [Table.of(table)]
        )

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """The deviance with its cut-off. Returns the figure."""
        values, names = self.frame.to_numpy().T, list(self.estimate.index)
        if len(names) == 1:
            return uncertainty.profile(
                ax, values[0], values[-1], names[0], self.cutoff(alpha), alpha, {}, " (slice)"
            )
        side = round(np.sqrt(values.shape[1]))
        grid = pd.DataFrame(
            values[-1].reshape(side, side),
            pd.Index(values[0, ::side], name=names[0]),
            pd.Index(values[1, :side], name=names[1]),
        )
        return uncertainty.surface(
            ax,
            grid,
            self.estimate.to_numpy(),
            self.cutoff(alpha),
            alpha,
            "slice contour" if self.is_slice else "joint region",
        )


def _sliced(profiles: list[Profile], values: list[Array]) -> Array:
    fit = profiles[0].fit
    with np.errstate(all="ignore"):
        natural = fit.problem.natural(fit.working)
        for each, x in zip(profiles, values, strict=True):
            natural[each.target] = x[:, None]  # type: ignore[index]
        return total_log_density(fit.problem, joined(fit.problem.from_natural(natural)))
