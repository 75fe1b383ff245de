"""The test for a lasting shift in a curve, in a year that is not known beforehand.

The statistic is the greatest likelihood ratio over the years (Andrews 1993). Choosing the year
makes it far greater than chi-squared, so its p-value is simulated: see `greatest`.

References
----------
Andrews, D. W. K. (1993). Tests for parameter instability and structural change with unknown change
point. Econometrica 61, 821-856.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, Seed, State
from smsr.exceptions import DataError, check_choice
from smsr.families.recruitment.added import Added
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.diagnostics.residual_checks import autocorrelation_p
from smsr.inference.fit import Fit
from smsr.inference.hypotheses.greatest import adjusted_p_values
from smsr.inference.hypotheses.likelihood_ratio import chi2_p
from smsr.inference.linear import adds_to, check_linear
from smsr.limits import is_number
from smsr.numerics.jet import dense, variable
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, facts
from smsr.report.text import fixed, number, p_value
from smsr.waiting import waiting

_FEWEST_ON_A_SIDE = 2


@waiting("test for a break")
def break_test(fit: Fit[RecruitmentSpec], on: str, trim: float, nrep: int, rng: Seed) -> BreakTest:
    spec = fit.spec
    _check(fit, on, trim)
    years, steps = _candidate_steps(fit, trim)
    slopes = steps.T * (_slope_in_b(fit) if on == "b" else 1.0)
    is_new = adds_to(fit, slopes)
    if not is_new.any():
        raise DataError("No year is left for a break. Lower trim, or fit a longer series.")
    years, added = years[is_new], Added(fit, steps[is_new], on)

    solution = added.each_fitted()
    table = {"statistic": added.ratios(solution), "shift": solution.working[:, added.position]}
    frame = pd.DataFrame(table, spec.year_index(years))
    p = adjusted_p_values(fit, slopes[:, is_new], False, nrep, rng).min()

    notes = [
        f"The p-value is from {nrep} data sets with no break, and allows for the choice of year."
    ]
    if not spec.settings.ar and autocorrelation_p(fit) < 0.05:
        notes.append(
            "The residuals are autocorrelated. A break causes that, but slow noise also passes for "
            "a break. To tell them apart, test a fit with ar=1."
        )
    return BreakTest(frame, float(p), on, notes)


def _check(fit: Fit[RecruitmentSpec], on: str, trim: float) -> None:
    check_choice("on", on, ("a", "b"))
    if not (is_number(trim) and 0 <= trim < 0.5):
        raise ValueError(f"trim is the share of the rows at each end, from 0 to 0.5; got {trim!r}.")
    if fit.likelihood.noise.is_lasting:
        raise ValueError("A drifting curve follows any break. Test the fit with drift=False.")
    check_linear(fit, "test for a break", "Fit without them.")
    if on == "b" and "b" not in fit.spec.curve.shape_names:
        raise ValueError(f"{fit.spec.settings.term}() has no b to shift. Use on='a'.")
    fit.spec.needs_years()


def _candidate_steps(fit: Fit[RecruitmentSpec], trim: float) -> tuple[np.ndarray, Array]:
    """The first years of a new regime, and for each a column that is 1 from then on."""
    years = np.unique(fit.years)
    steps = (fit.years >= years[:, None]).astype(float)
    fewest, after = max(int(trim * fit.spec.nobs), _FEWEST_ON_A_SIDE), steps.sum(-1)
    is_allowed = (after >= fewest) & (fit.spec.nobs - after >= fewest)
    return years[is_allowed], steps[is_allowed]


@np.errstate(all="ignore")
def _slope_in_b(fit: Fit[RecruitmentSpec]) -> Array:
    """Of the log curve, as a column. A small shift in b moves the curve in proportion to it."""
    mean = fit.spec.mean
    position = mean.first + mean.curve.shape_names.index("b")
    jets = [variable(x, 0) if j == position else x for j, x in enumerate(fit.working)]
    return np.nan_to_num(dense(mean.log_mean(jets), [0])[1][0])


@dataclass(eq=False, repr=False)
class BreakTest(Displayed, kind="break test"):
    """The test for a regime shift in an unknown year.

    Attributes
    ----------
    frame : DataFrame
        By the first year of the new regime: the likelihood ratio, as "statistic", and the "shift"
        in the log of the parameter.
    pvalue : float
        The chance that the best year would look as good if there were no break.
    on : str
        The parameter that shifts.
    notes : list of str
        How the p-value was found, and any caution.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
    >>> res.test_break().pvalue > 0.01
    True
    """

    frame: pd.DataFrame
    pvalue: float
    on: str
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    @property
    def statistic(self) -> float:
        """The greatest likelihood ratio over the years."""
        return float(self.frame["statistic"].max())

    @property
    def year(self) -> int:
        """The first year of the new regime that fits best. It is the year of the spawners."""
        return int(self.frame["statistic"].idxmax())

    @property
    def pvalue_naive(self) -> float:
        """The p-value if that year had been chosen beforehand. It is far too small otherwise."""
        return chi2_p(self.statistic, 1)

    def summary_frame(self) -> pd.DataFrame:
        """The likelihood ratio and the shift, by year.

        Returns
        -------
        DataFrame
            A copy of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.test_break().summary_frame().shape
        (43, 2)
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """The best year, the size of the shift, and the p-value.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.test_break().summary().title
        'Test for a break in a, in an unknown year'
        """
        with np.errstate(over="ignore"):
            factor = np.exp(self.frame["shift"][self.year])
        left = {"New regime from": self.year, f"Factor on {self.on}": number(factor, 3)}
        left["Years tried"] = len(self.frame)
        right = {"Greatest LR": fixed(self.statistic), "p-value": p_value(self.pvalue)}
        right["Naive p-value"] = p_value(self.pvalue_naive)
        title = f"Test for a break in {self.on}, in an unknown year"
        return Summary(title, [facts(left, right)], self.notes)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the likelihood ratio by year. A broad peak means that the year is not well known.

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
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> figure = res.test_break().plot()
        """
        labels = f"first {self.frame.index.name} of the new regime", "likelihood ratio"
        return uncertainty.by_year(ax, self.frame["statistic"], labels)
