"""The deviance on a grid of one or two targets.

On a surface every other parameter is refitted at each point, as in a profile. On a slice they stay
at their estimates.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, Points, State
from smsr.inference.delta import check_alpha
from smsr.inference.derivatives import total_log_density
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals.profiles.cutoffs import chi2_cutoff, f_cutoff
from smsr.inference.intervals.profiles.intervals import MOST_POINTS, SHOWN, USUAL_ALPHA, Interval
from smsr.limits import AT_ONCE, checked_count
from smsr.numerics.parameters import Quantity, joined
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table

_ARRAYS_PER_EVALUATION = 10
"""About how many arrays the size of the data a likelihood makes, to judge its use of memory."""


@np.errstate(all="ignore")
def surface(intervals: Sequence[Interval], points: Points, is_slice: bool) -> SurfaceResults:
    """The deviance on a grid, with an axis for the target of each interval."""
    fit = intervals[0].fit
    targets = [each.profile.target for each in intervals]
    grid = [x.ravel() for x in np.meshgrid(*_axes(intervals, points), indexing="ij")]
    held = dict(zip(targets, grid, strict=True))
    llf, deviance = _sliced(fit, held) if is_slice else _refitted(fit.widened, held)
    heads = [*(each.name for each in intervals), "llf", "deviance"]
    frame = pd.DataFrame(np.transpose([*grid, llf, deviance]), columns=heads)
    return SurfaceResults(intervals, frame, is_slice)


def _axes(intervals: Sequence[Interval], points: Points) -> list[Array]:
    """The grid's values along each axis: the user's own, or some across the joint region."""
    if isinstance(points, Iterable):
        grids = [points] if len(intervals) == 1 else list(points)
        if len(grids) != len(intervals):
            raise ValueError("points must be a count, or one array of values for each name.")
        return [each.checked_grid(grid) for each, grid in zip(intervals, grids, strict=True)]
    count = checked_count("points", points, 3, MOST_POINTS)
    cutoff = SHOWN * chi2_cutoff(USUAL_ALPHA, len(intervals))
    return [
        each.profile.axis.values(np.linspace(*each.window(cutoff), count)) for each in intervals
    ]


def _sliced(fit: Fit, held: dict[int | Quantity, Array]) -> tuple[Array, Array]:
    """The log-likelihood and deviance at each point, with the others at their estimates."""
    estimates = fit.likelihood.natural(fit.working)
    natural = [held[j][:, None] if j in held else value for j, value in enumerate(estimates)]
    working = joined(fit.likelihood.from_natural(natural))
    n_parts = 1 + len(working) * fit.spec.nobs * _ARRAYS_PER_EVALUATION // AT_ONCE
    parts = [part for part in np.array_split(working, n_parts) if len(part)]
    llf = np.concatenate([total_log_density(fit.likelihood, part) for part in parts])
    return llf, 2 * (fit.solution.llf - llf)


def _refitted(fit: Fit, held: dict[int | Quantity, Array]) -> tuple[Array, Array]:
    """The log-likelihood and deviance at each point, with the other parameters refitted."""
    n_points = len(next(iter(held.values())))
    likelihood = fit.likelihood.repeated(n_points)
    constraints = [likelihood.limit(target, values, values) for target, values in held.items()]
    solution = fit.request.refit(likelihood, constraints, fit.solution.working[None])
    # Rounding can put a refit just above the fit itself.
    llf = np.minimum(solution.maximum, fit.solution.maximum)
    return llf, 2 * (fit.solution.maximum - llf)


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
        The values at the best fit.
    is_slice : bool
        Whether the other parameters were held at their estimates.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> list(res.profile(["a", "b"], points=11).region().columns)
    ['a', 'b', 'llf', 'deviance']
    """

    def __init__(self, intervals: Sequence[Interval], frame: pd.DataFrame, is_slice: bool):
        self._intervals, self.frame, self.is_slice = intervals, frame, is_slice
        names = [each.name for each in intervals]
        self.estimate = pd.Series([each.estimate for each in intervals], names)

    def _state(self) -> State:
        return {
            "fit": fit_state(self._intervals[0].fit),
            "profiles": [each.state() for each in self._intervals],
            "grid": self.frame,
            "is_slice": self.is_slice,
        }

    @classmethod
    def _restored(cls, state: State) -> SurfaceResults:
        fit = restored_fit(state["fit"])
        intervals = [Interval.restored(fit, each) for each in state["profiles"]]
        return cls(intervals, state["grid"], state["is_slice"])

    def cutoff(self, alpha: float = 0.05) -> float:
        """The deviance at the edge of the region.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        float
            The cut-off.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> round(float(surface.cutoff()), 2)
        5.99
        """
        check_alpha(alpha)
        if self._intervals[0].correction:
            return f_cutoff(self._intervals[0].fit, alpha, len(self._intervals))
        return chi2_cutoff(alpha, len(self._intervals))

    def region(self, alpha: float = 0.05) -> pd.DataFrame:
        """The grid points within the cut-off.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Those rows of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> bool(surface.region()["deviance"].max() <= surface.cutoff())
        True
        """
        return self.frame[self.frame.iloc[:, -1] <= self.cutoff(alpha)]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """How far the joint region reaches along each axis.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each name, with columns lower and upper.

        Raises
        ------
        ValueError
            For a slice, which gives no interval.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> surface.conf_int().loc["a"].round(2).tolist()
        [2.37, 3.9]
        """
        if self.is_slice:
            raise ValueError(
                "A slice holds the other parameters still, so it gives no interval. Use profile()."
            )
        limits = []
        for each in self._intervals:
            regions = each.profile.regions(self.cutoff(alpha))
            limits.append((regions[0].lower, regions[-1].upper))
        return pd.DataFrame(limits, self.estimate.index, ["lower", "upper"])

    def summary_frame(self) -> pd.DataFrame:
        """The grid, as a DataFrame.

        Returns
        -------
        DataFrame
            One row for each grid point: the values, llf and deviance.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> surface.summary_frame().columns.tolist()
        ['a', 'b', 'llf', 'deviance']
        """
        return self.frame.rename_axis("point")

    def summary(self) -> Summary:
        """The estimates and the extent of the grid.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> surface.summary().title
        'Profile likelihood surface'
        """
        values = self.frame.iloc[:, :-2]
        table = pd.DataFrame(
            {"estimate": self.estimate, "grid from": values.min(), "grid to": values.max()}
        )
        return Summary(
            "Likelihood slice" if self.is_slice else "Profile likelihood surface", [Table.of(table)]
        )

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Figure:
        """Plot the deviance with its cut-off.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> surface = res.profile(["a", "b"], points=11)
        >>> figure = surface.plot()
        """
        columns, names = self.frame.to_numpy().T, list(self.estimate.index)
        deviance, cutoff = columns[-1], self.cutoff(alpha)
        if len(names) == 1:
            return uncertainty.profile(
                ax, columns[0], deviance, names[0], cutoff, alpha, {}, " (slice)"
            )
        x = pd.Index(pd.unique(columns[0]), name=names[0])
        y = pd.Index(pd.unique(columns[1]), name=names[1])
        grid = pd.DataFrame(deviance.reshape(len(x), len(y)), x, y)
        label = "slice contour" if self.is_slice else "joint region"
        return uncertainty.surface(ax, grid, self.estimate.to_numpy(), cutoff, alpha, label)
