"""Several production fits of one stock, as one assessment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsr._typing import At, Seed, State, TableLike, Values
from smsr.advice import pool as pooling
from smsr.advice.catch_advice import CatchAdvice, FractileRule, catch_advice
from smsr.advice.catch_options import CatchOptions, catch_options
from smsr.advice.policy import Interim
from smsr.advice.risk import BiomassLimit, StatusResults
from smsr.data.frames import as_floats
from smsr.exceptions import listing, warn
from smsr.families.production.specification import PopulationSpec
from smsr.inference.draws import DrawPlan, Uncertainty
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals.derived import of_quantities
from smsr.models.base import results_of
from smsr.models.keywords import explains_keywords, methods_explain_keywords
from smsr.models.population_results import PopulationResults
from smsr.models.regression import fit_of
from smsr.numerics.seeds import generator
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table

_OTHER_UNITS = 10.0
"""Last catches that differ by more than this factor are hardly of one stock in one unit."""


@explains_keywords
def pool(
    fits: Sequence[PopulationResults] | Mapping[str, PopulationResults],
    weights: Values | Mapping[str, float] | None = None,
) -> PooledResults:
    """Join several production fits of one stock, such as a grid of priors, into one assessment.

    Each fit gives a share of the draws, by its weight. The fits may differ in anything, but their
    catches must end in the same year.

    Parameters
    ----------
    fits : list or dict of results
        Fits by `production`. A dict names them.
    weights : sequence or dict, optional
        How much you believe each fit, in their order or by name. They need not add up to 1. The
        default is equal weights.

    Returns
    -------
    PooledResults
        With one status, one table of catch options and one advice.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
    >>> fits = {f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)}
    >>> smsr.pool(fits, weights=[1, 3]).weights.tolist()
    [0.25, 0.75]
    """
    if not isinstance(fits, Mapping | list | tuple) or not len(fits):
        raise TypeError("Give the fits as a list or a dict, as in smsr.pool([first, second]).")
    if not isinstance(fits, Mapping):
        fits = {f"fit {k}": x for k, x in enumerate(fits, 1)}
    by_name = {str(name): fit_of(x) for name, x in fits.items()}
    if len(by_name) < len(fits):
        raise ValueError("Two of the fits have names that read the same. Rename one.")
    _check_one_stock(by_name)
    return PooledResults(by_name, _shares(weights, list(by_name)))


def _check_one_stock(fits: Mapping[str, Fit]) -> None:
    if others := [name for name, x in fits.items() if not isinstance(x.spec, PopulationSpec)]:
        raise ValueError(
            f"pool takes fits by smsr.production, which {listing(others)} is not. To average "
            "recruitment curves, use smsr.compare."
        )
    specs = {name: x.spec for name, x in fits.items() if isinstance(x.spec, PopulationSpec)}
    ends = {name: spec.first_future_year - 1 for name, spec in specs.items()}
    if len(set(ends.values())) > 1:
        years = listing(f"{name}: {year}" for name, year in ends.items())
        raise ValueError(
            f"The fits' catches end in different years ({years}). Give them the same time= and the "
            "same last catch."
        )
    catches = [spec.last_catch for spec in specs.values() if spec.last_catch]
    if catches and max(catches) > _OTHER_UNITS * min(catches):
        warn("The fits' last catches differ more than tenfold. Are they all in the same unit?")


def _shares(weights: Values | Mapping[str, float] | None, names: list[str]) -> pd.Series:
    if isinstance(weights, pd.Series) and weights.index.equals(pd.RangeIndex(len(names))):
        weights = weights.to_numpy()
    if isinstance(weights, Mapping | pd.Series):
        given = {str(name): x for name, x in weights.items()}
        if set(given) != set(names):
            raise ValueError(f"weights names {listing(given)}, but the fits are {listing(names)}.")
        weights = [given[name] for name in names]
    values = np.ones(len(names)) if weights is None else as_floats(weights)
    if values.shape != (len(names),) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"weights must be {len(names)} numbers that are not negative.")
    if not values.any():
        raise ValueError("At least one weight must be above 0.")
    return pd.Series(values / values.sum(), pd.Index(names, name="fit"), name="weight")


@methods_explain_keywords
class PooledResults(Displayed, kind="pool"):
    """Several production fits of one stock, made by `pool`.

    If the data do not settle the stock in a fit with some weight, the pool's answer is unknown too.

    Attributes
    ----------
    weights : Series
        Each fit's share of the draws.
    results : dict
        Each fit's own results, by name.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> fits = [smsr.production(f"cpue ~ {x}(catch)", data).fit() for x in ("schaefer", "fox")]
    >>> list(smsr.pool(fits).results)
    ['fit 1', 'fit 2']
    """

    def __init__(self, fits: Mapping[str, Fit[Any]], weights: pd.Series):
        self._fits, self.weights = dict(fits), weights
        self.results = {name: results_of(fit) for name, fit in fits.items()}

    def _state(self) -> State:
        return {"fits": {k: fit_state(x) for k, x in self._fits.items()}, "weights": self.weights}

    @classmethod
    def _restored(cls, state: State) -> PooledResults:
        return cls({k: restored_fit(x) for k, x in state["fits"].items()}, state["weights"])

    def _members(
        self, nrep: int, uncertainty: Uncertainty, rng: Seed, at: At
    ) -> list[pooling.Member]:
        plan = DrawPlan(nrep, uncertainty, True, generator(rng))
        return pooling.members_of(self._fits, self.weights.to_dict(), plan, at)

    def _limit(self, bmsy_share: float | None, blim: float | None) -> BiomassLimit:
        return BiomassLimit.of(self._fits[self.weights.idxmax()], None, bmsy_share, blim)

    def status(
        self,
        *,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 4000,
        uncertainty: Uncertainty = "auto",
        rng: Seed = 0,
        at: At = None,
    ) -> StatusResults:
        """The chance of each Kobe quadrant, in the years that all the fits have.

        Parameters
        ----------
        bmsy_share, blim : float, optional
            As in `PopulationResults.status`. Each fit's draws are against its own Bmsy.
        nrep : int
            The number of draws, from all the fits together.
        uncertainty, rng, at : optional
            As in `PopulationResults.status`.

        Returns
        -------
        StatusResults
            The chances by year, and the pooled draws.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> pooled = smsr.pool({f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)})
        >>> pooled.status(nrep=40).quadrants.idxmax()
        'green'
        """
        return pooling.status(
            self._members(nrep, uncertainty, rng, at), self._limit(bmsy_share, blim)
        )

    def catch_options(
        self,
        catches: Values,
        years: int = 10,
        *,
        interim: Interim = None,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 4000,
        uncertainty: Uncertainty = "auto",
        process_sd: float | None = None,
        rng: Seed = 0,
        exog: TableLike | None = None,
        at: At = None,
    ) -> CatchOptions:
        """The risk by year under each of some constant catches.

        Parameters
        ----------
        catches : sequence of float
            The yearly catches to compare.
        years, interim, bmsy_share, blim : optional
            As in `PopulationResults.catch_options`.
        nrep : int
            The number of draws, from all the fits together.
        uncertainty, process_sd, rng, exog, at : optional
            As in `PopulationResults.catch_options`.

        Returns
        -------
        CatchOptions
            By catch and year, the chances among the pooled draws.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> pooled = smsr.pool({f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)})
        >>> pooled.catch_options([0, 1000], years=3, interim=[900], nrep=40).columns.tolist()
        [2022, 2023, 2024]
        """
        members, level = self._members(nrep, uncertainty, rng, at), self._limit(bmsy_share, blim)
        return catch_options(members, catches, years, interim, level, process_sd, exog)

    def catch_advice(
        self,
        fractile: float = 0.35,
        trigger: float = 0.5,
        limit: float = 0.0,
        interim: Interim = 1,
        *,
        catches: Values = (),
        stochastic: bool | None = None,
        bmsy_share: float | None = None,
        blim: float | None = None,
        nrep: int = 4000,
        uncertainty: Uncertainty = "auto",
        rng: Seed = 0,
        exog: TableLike | None = None,
        at: At = None,
    ) -> CatchAdvice:
        """One year's catch by the fractile rule, beside the usual other scenarios.

        Each fit has its own target. The advice is the fractile of all their catches together.

        Parameters
        ----------
        fractile, trigger, limit, interim, catches, stochastic, bmsy_share, blim : optional
            As in `PopulationResults.catch_advice`.
        nrep : int
            The number of draws, from all the fits together.
        uncertainty, rng, exog, at : optional
            As in `PopulationResults.catch_advice`.

        Returns
        -------
        CatchAdvice
            The advised ``catch``, and the table of scenarios.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> pooled = smsr.pool({f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)})
        >>> pooled.catch_advice(nrep=40).year
        2021
        """
        members, level = self._members(nrep, uncertainty, rng, at), self._limit(bmsy_share, blim)
        rule = FractileRule(fractile, trigger, limit, stochastic)
        return catch_advice(members, rule, interim, catches, level, exog)

    def summary_frame(self) -> pd.DataFrame:
        """Each fit's weight, and its own estimates.

        Returns
        -------
        DataFrame
            A row for each fit. A status that the data do not settle is NaN.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> pooled = smsr.pool({f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)})
        >>> pooled.summary_frame().columns.tolist()
        ['weight', 'K', 'MSY', 'Bmsy', 'B/Bmsy', 'U/Umsy']
        """
        rows = []
        for fit in self._fits.values():
            names = ["K", "MSY", "Bmsy", "B/Bmsy", fit.spec.fishing_ratio]
            values = of_quantities(fit, None, rows=names).values.reindex(names)
            rows.append(values.mask(values.index.isin(fit.unknown)))
        return pd.concat([self.weights, pd.DataFrame(rows, self.weights.index)], axis=1)

    def summary(self) -> Summary:
        """`summary_frame` as a table.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> pooled = smsr.pool({f"r = {r}": model.fit(fixed={"r": r}) for r in (0.3, 0.5)})
        >>> pooled.summary().title
        'Pool of 2 fits'
        """
        notes = ["These are each fit's own estimates. status() gives those of the pool."]
        notes += [
            f"{name}: {x.boundary_note}" for name, x in self.results.items() if x.boundary_note
        ]
        return Summary(f"Pool of {len(self._fits)} fits", [Table.of(self.summary_frame())], notes)
