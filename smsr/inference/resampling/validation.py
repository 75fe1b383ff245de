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
from smsr.numerics.batches import padded
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices, Mask
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, facts
from smsr.report.text import fixed, number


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
    each = pd.concat(run(_tested, jobs, "cross-validation", n_jobs, show))
    by_unit = each.groupby("unit")["log_density"].first().reindex(tested, fill_value=0.0)
    pointwise = pd.Series(by_unit.to_numpy(), fit.spec.year_index(years[tested]))
    errors = each[["error", "baseline_error"]].set_axis(fit.spec.year_index(years[each["unit"]]))
    return CrossValidationResults(pointwise, method, errors)


def _tested(
    fit: Fit, years: Indices, units: Indices, tested: Sequence[int], future: bool
) -> pd.DataFrame:
    """A row for each observation that is tested, with the log density of its whole unit.

    log p(tested | training) = log p(training and tested) - log p(training), at each refit.
    """
    spec, last_year = fit.spec, int(years[tested[-1]]) if future else None
    is_training = np.array([spec.usable(units < k if future else units != k) for k in tested])
    is_in_unit = units == np.array(tested)[:, None]
    is_tested = is_in_unit & np.array([spec.predictable_from(x) for x in is_training])
    training, with_test = (
        [*map(np.flatnonzero, x)] for x in (is_training, is_training | is_tested)
    )

    solution = fit.refit(fit.likelihood.subsets(fit.years, training, last_year))
    both, (picks, present) = (
        fit.likelihood.subsets(fit.years, with_test, last_year),
        padded(with_test),
    )
    with np.errstate(invalid="ignore"):
        gained = total_log_density(both, solution.working) - solution.llf
    is_tested_in_both = np.take_along_axis(is_tested, picks, -1) & present
    errors = both.held_out_errors(columns(solution.working), is_tested_in_both)

    refit, observation = np.nonzero(is_tested)
    table = {
        "unit": units[observation],
        "log_density": np.where(solution.found, gained, np.nan)[refit],
        "error": errors[is_tested_in_both],
        "baseline_error": _from_past_mean(fit, is_training[refit], observation),
    }
    return pd.DataFrame(table)


@np.errstate(all="ignore")
def _from_past_mean(fit: Fit, is_training: Mask, observation: Indices) -> Array:
    """Each tested observation less the mean of the training ones of its own series."""
    response, series = fit.likelihood.response[0], fit.spec.series_numbers()
    weights = is_training * (series == series[observation, None]) * fit.likelihood.noise.weights
    return response[observation] - weights @ response / weights.sum(-1)


def skill_of(errors: Array, of_baseline: Array) -> Array:
    """1 - the mean squared error over the baseline's, along the last axis (Murphy 1988)."""
    return 1 - (errors**2).sum(-1) / (of_baseline**2).sum(-1)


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
    errors : DataFrame or None
        For each observation tested, by year: its "error" from what the refit expected, and its
        "baseline_error" from the mean of the series' training years. Both are on the log scale,
        unless ``errors="normal"``. With ``noise="both"`` they use earlier years alone.

    References
    ----------
    Murphy, A. H. (1988). Skill scores based on the mean square error and their relationships to
    the correlation coefficient. Monthly Weather Review 116, 2417-2424.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.cross_validate().elpd < res.llf
    True
    """

    pointwise: pd.Series
    method: str
    errors: pd.DataFrame | None = None

    def _state(self) -> State:
        return {"pointwise": self.pointwise, "method": self.method, "errors": self.errors}

    def _errors(self, name: str = "error") -> Array:
        """Files that were saved without them give NaN."""
        return np.full(1, np.nan) if self.errors is None else self.errors[name].to_numpy()

    @property
    def rmse(self) -> float:
        """The root mean square of the out-of-sample `errors`."""
        return float(np.sqrt(np.mean(self._errors() ** 2)))

    @property
    def skill(self) -> float:
        """The share of the training mean's squared error that the model removes."""
        return float(skill_of(self._errors(), self._errors("baseline_error")))

    def skill_against(self, baseline: CrossValidationResults) -> float:
        """The share of another model's squared error that this one removes.

        Parameters
        ----------
        baseline : CrossValidationResults
            Of the same observations and method, usually from the model without a covariate.

        Returns
        -------
        float
            1 - MSE / the baseline's MSE. At or below 0, this model predicts no better.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ ricker(ssb){x}", data).fit() for x in (" + nao", "")]
        >>> with_nao, without = (fit.cross_validate("lfo") for fit in fits)
        >>> with_nao.skill_against(without) > 0
        True
        """
        if not isinstance(baseline, CrossValidationResults):
            raise TypeError("The baseline must be the other fit's cross_validate().")
        ours, theirs = self._errors("baseline_error"), baseline._errors("baseline_error")
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, equal_nan=True):
            raise ValueError(
                "The two tested different observations, or on different scales. Fit both with "
                "the same rows, weights and error law, and cross-validate them alike."
            )
        return float(skill_of(self._errors(), baseline._errors()))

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
        """The total and its standard error, with the RMSE and the skill.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.cross_validate().summary().title
        'Leave-one-out cross-validation'
        """
        counts = {"Years tested": len(self.pointwise), "Failed refits": self.n_failed}
        scores = {"elpd": fixed(self.elpd), "std err": fixed(self.se)}
        notes = []
        if self.errors is not None:
            counts["Rows tested"] = len(self.errors)
            scores |= {"RMSE": number(self.rmse, 4), "Skill": fixed(self.skill)}
            notes = ["Skill is 1 - MSE / the MSE of predicting the mean of the training years."]
        title = f"Leave-{'one' if self.method == 'loo' else 'future'}-out cross-validation"
        return Summary(title, [facts(counts, scores)], notes)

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
