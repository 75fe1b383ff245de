"""A search among covariates and lags, with a p-value for the whole search.

The best of many useless covariates looks significant, and then fails on new data (Myers 1998). The
adjusted p-value allows for the search: see `greatest`. The skill tests each on years to come.

References
----------
Myers, R. A. (1998). When do environment-recruitment correlations work? Reviews in Fish Biology and
Fisheries 8, 285-305.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, Seed, State
from smsr.families.recruitment.added import Added
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.delta import check_alpha
from smsr.inference.fit import Fit
from smsr.inference.hypotheses.greatest import adjusted_p_values
from smsr.inference.hypotheses.likelihood_ratio import f_p_from_counts
from smsr.inference.intervals.profiles.cutoffs import residual_df
from smsr.inference.resampling.validation import first_test, skill_of
from smsr.inference.summary import criterion
from smsr.limits import checked_count
from smsr.numerics.batches import padded
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.report.display import Displayed
from smsr.report.plots import effects
from smsr.report.tables import Summary, Table
from smsr.report.text import fixed, number, p_value
from smsr.solve import Likelihood, Solution

_MOST_YEARS_TESTED = 30
"""Each costs a refit of every candidate, so a long series is tested on its latest years."""
_ROWS_SHOWN = 15


def screened(
    null: Fit[RecruitmentSpec], tried: pd.DataFrame, values: Array, nrep: int, rng: Seed
) -> ScreenResults:
    """`tried` names each candidate, and `values` are (candidates, observations)."""
    added, nobs = Added(null, values), null.spec.nobs
    solution = added.each_fitted(information=True)
    ratios = added.ratios(solution)
    aicc = np.array([criterion("aicc", llf, nobs, null.k_params + 1) for llf in solution.llf])
    null_aicc = criterion("aicc", null.llf, nobs, null.k_params)
    naive = np.array([f_p_from_counts(x, 1, nobs, residual_df(null) - 1) for x in ratios])
    tested_years = _years_to_test(null)
    table = {
        "effect": solution.working[:, added.position],
        "se": np.hypot.reduce(solution.covariance_root[:, added.position], axis=-1),
        "aicc": aicc,
        "delta_aicc": aicc - null_aicc,
        "skill": _skill(added, len(values), tested_years),
        "pvalue": naive,
        "pvalue_adjusted": np.maximum(adjusted_p_values(null, values.T, True, nrep, rng), naive),
    }
    frame = tried.assign(**table).sort_values(["aicc"], kind="stable", ignore_index=True)
    notes = [
        f"{len(frame)} candidates, each fitted to the same {nobs} rows. delta_aicc is from the "
        f"model with none, whose AICc is {fixed(null_aicc, 2)}.",
        "Skill is the share of that model's squared error that a candidate removes, in forecasts "
        f"of each of the last {len(tested_years)} years from those before it.",
        f"pvalue takes each candidate as the only one tried. pvalue_adjusted allows for the whole "
        f"search, and for AR(1) errors, by {nrep} simulations. Report that one.",
    ]
    if frame["skill"].isna().any():
        notes.append(
            "Skill is nan where the earlier years cannot settle a term, such as a later regime."
        )
    return ScreenResults(frame, null.spec.formula, notes)


def _years_to_test(null: Fit[RecruitmentSpec]) -> Indices:
    """The later half of the years, but only those that have enough before them for a refit."""
    years = np.unique(null.years)
    first = max(first_test("lfo", None, years), null.k_params + 2)
    return years[first:][-_MOST_YEARS_TESTED:]


@np.errstate(all="ignore")
def _skill(added: Added, count: int, tested_years: Indices) -> Array:
    """Against the null model, in forecasts one year ahead."""
    if not len(tested_years):
        return np.full(count, np.nan)
    null, years = added.null, added.null.years
    training = [np.flatnonzero(years < year) for year in tested_years]
    with_test = [np.flatnonzero(years <= year) for year in tested_years]

    def errors(both: Likelihood, refits: Solution, repeats: int) -> Array:
        picks, present = padded(with_test)
        is_tested = np.tile(present & (years[picks] == tested_years[:, None]), (repeats, 1))
        found = both.held_out_errors(columns(refits.working), is_tested)
        return found[is_tested].reshape(repeats, -1)

    refits = null.refit(null.likelihood.subsets(years, training))
    of_null = errors(null.likelihood.subsets(years, with_test), refits, 1)
    which = np.repeat(np.arange(count), len(tested_years))
    refits = added.fitted(added.likelihood(which, training * count))
    return skill_of(errors(added.likelihood(which, with_test * count), refits, count), of_null)


@dataclass(eq=False, repr=False)
class ScreenResults(Displayed, kind="screen"):
    """Each covariate at each lag, as `screen` tried them.

    Attributes
    ----------
    frame : DataFrame
        A row for each candidate, the best by AICc first. The columns are covariate, lag and term;
        the effect on log recruits and its se; aicc, and delta_aicc from the model without it; the
        out-of-sample skill against that model; pvalue; and pvalue_adjusted.
    formula : str
        The model without a candidate.
    notes : list of str
        What the columns mean.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> found = smsr.screen("rec ~ ricker(ssb)", data, ["nao"], range(3), time="year")
    >>> found.frame.loc[0, ["covariate", "lag"]].tolist()
    ['nao', np.int64(0)]
    """

    frame: pd.DataFrame
    formula: str
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    @property
    def pvalue(self) -> float:
        """Of the whole search: the chance that the best would look as good if all were useless."""
        return float(self.frame["pvalue_adjusted"].min())

    @property
    def best_formula(self) -> str:
        """The formula with the candidate of least AICc, to give to `srr`."""
        return f"{self.formula} + {self.frame['term'].iloc[0]}"

    def summary_frame(self) -> pd.DataFrame:
        """Every candidate, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`, indexed by term.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> found = smsr.screen("rec ~ ricker(ssb)", data, ["nao"], range(3), time="year")
        >>> found.summary_frame().shape
        (3, 9)
        """
        return self.frame.set_index("term")

    def summary(self, most: int | None = _ROWS_SHOWN) -> Summary:
        """The best candidates, with notes.

        Parameters
        ----------
        most : int or None
            How many to show. None shows them all.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> found = smsr.screen("rec ~ ricker(ssb)", data, ["nao"], range(3), time="year")
        >>> found.summary().title
        'Screen of covariates for rec ~ ricker(ssb)'
        """
        count = len(self.frame) if most is None else checked_count("most", most)
        frame = self.frame[:count].set_index("covariate").drop(columns=["term", "aicc"])
        formats: State = dict.fromkeys(["effect", "se"], lambda x: number(x, 3))
        formats |= dict.fromkeys(["delta_aicc", "skill"], lambda x: fixed(x, 2))
        formats |= dict.fromkeys(["pvalue", "pvalue_adjusted"], p_value)
        hidden = [f"The best {count} are shown: see frame."] * (count < len(self.frame))
        title = f"Screen of covariates for {self.formula}"
        return Summary(title, [Table.of(frame, formats)], [*hidden, *self.notes])

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot the z score of each covariate at each lag, and mark those that pass the search.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The level at which p-values are marked.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> found = smsr.screen("rec ~ ricker(ssb)", data, ["nao"], range(3), time="year")
        >>> figure = found.plot()
        """
        check_alpha(alpha)
        return effects.screen(ax, self.frame, alpha)
