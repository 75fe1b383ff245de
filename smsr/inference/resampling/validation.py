"""Cross-validation: how well refits predict the years that they did not see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, State
from smsr.exceptions import check_choice
from smsr.inference.derivatives import total_log_density
from smsr.inference.fit import Fit
from smsr.inference.parallel import run
from smsr.inference.resampling.schemes import batches, has_enough
from smsr.limits import checked_count
from smsr.numerics.types import Array, Indices
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, facts
from smsr.report.text import fixed


def first_test(method: str, min_train: int | None, years: Indices) -> int:
    """How many years come before the first one that is predicted."""
    check_choice("method", method, ("loo", "lfo"))
    if min_train is not None and method == "loo":
        raise ValueError("min_train goes with method='lfo'.")
    half = -(-len(np.unique(years)) // 2)
    return half if min_train is None else checked_count("min_train", min_train)


def cross_validate(
    fit: Fit, method: str, min_train: int | None, n_jobs: int | None, show: bool
) -> CrossValidationResults:
    """The log density of each year under a fit that did not see it.

    That is the likelihood with the year less the likelihood without it, at the same estimates,
    so under AR(1) it is conditional on the neighbours that the fit saw.
    """
    least_years, future = first_test(method, min_train, fit.years), method == "lfo"
    if future:
        fit.spec.needs_years()
    years, units = (
        np.unique(fit.years, return_inverse=True) if future else fit.spec.units_to_leave_out()
    )
    given = units[list(fit.likelihood.mean.conditioned)]
    tested = [k for k in range(least_years if future else 0, len(years)) if k not in given]
    if not tested or not has_enough(fit, units < tested[0] if future else units != tested[0]):
        raise ValueError(
            f"With {len(years)} years and {(~fit.fixed).sum()} parameters there is nothing to "
            "train or to test on. min_train must exceed the number of parameters and be less "
            "than the number of years."
        )
    jobs = [
        (fit, years, units, [tested[i] for i in each], future)
        for each in batches(fit, len(tested), future)
    ]
    found = np.concatenate(run(_densities, jobs, "cross-validation", n_jobs, show))
    return CrossValidationResults(pd.Series(found, fit.spec.year_index(years[tested])), method)


def _densities(
    fit: Fit, years: Indices, units: Indices, tested: Sequence[int], future: bool
) -> Array:
    """log p(tested | training) = log p(training and tested) - log p(training), at each refit."""
    last_year = int(years[tested[-1]]) if future else None
    training, with_test = [], []
    for k in tested:
        is_training = units < k if future else units != k
        is_tested = (units == k) & fit.spec.predictable_from(is_training)
        training.append(np.flatnonzero(is_training))
        with_test.append(np.flatnonzero(is_training | is_tested))
    solution = fit.refit(fit.likelihood.subsets(fit.years, training, last_year))
    with np.errstate(invalid="ignore"):
        both = fit.likelihood.subsets(fit.years, with_test, last_year)
        gained = total_log_density(both, solution.working) - solution.llf
    return np.where(solution.found, gained, np.nan)


@dataclass(eq=False, repr=False)
class CrossValidationResults(Displayed, kind="cross-validation"):
    """How well a model predicts years that it was not fitted to.

    Densities are of the response itself, at the refit's estimates, so they compare across curves
    and error laws. Higher is better.

    Attributes
    ----------
    pointwise : Series
        The log predictive density of each year: -inf if the refit calls that year impossible, and
        NaN if the refit failed.
    method : {"loo", "lfo"}
        Whether one year was left out, or the future.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.cross_validate().elpd < res.llf
    True
    """

    pointwise: pd.Series
    method: str

    def _state(self) -> State:
        return {"pointwise": self.pointwise, "method": self.method}

    @property
    def elpd(self) -> float:
        """The sum of the log predictive densities: NaN if any refit failed."""
        return float(self.pointwise.to_numpy().sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        values = self.pointwise.to_numpy()
        known = len(values) > 1 and np.isfinite(self.elpd)
        return float(np.sqrt(len(values)) * values.std(ddof=1)) if known else np.nan

    @property
    def n_failed(self) -> int:
        """How many refits found no maximum."""
        return int(self.pointwise.isna().sum())

    def summary_frame(self) -> pd.DataFrame:
        """The log predictive density by year.

        Returns
        -------
        DataFrame
            A row for each year tested, and the one column log_density.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.cross_validate().summary_frame().shape
        (60, 1)
        """
        return self.pointwise.to_frame("log_density")

    def summary(self) -> Summary:
        """The total and its standard error.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown or CSV.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.cross_validate().summary().title
        'Leave-one-out cross-validation'
        """
        table = facts(
            {"Years tested": len(self.pointwise), "Failed refits": self.n_failed},
            {"elpd": fixed(self.elpd), "std err": fixed(self.se)},
        )
        return Summary(
            f"Leave-{'one' if self.method == 'loo' else 'future'}-out cross-validation", [table]
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the log predictive density by year.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.cross_validate().plot()
        """
        return uncertainty.by_year(
            ax, self.pointwise, (str(self.pointwise.index.name), "log predictive density"), False
        )
