"""Retrospective analysis: refits without the last years."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Centre, Figure, State
from smsr.exceptions import check_choice, listing
from smsr.inference.delta import Measure, limiting, measure_of, parameters_of
from smsr.inference.fit import Fit
from smsr.inference.resampling.schemes import has_enough
from smsr.limits import checked_count
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table
from smsr.report.text import fixed
from smsr.solve import Likelihood, Solution


def last_years(last: int, peels: int) -> pd.Index:
    peels = checked_count("peels", peels, 1, 1000)
    return pd.Index(range(last, last - peels - 1, -1), name="last year")


def peel(fit: Fit, last_year: int) -> tuple[Likelihood, Solution]:
    """The fit as it would have been with the data up to a year."""
    kept = fit.years <= last_year
    if not has_enough(fit, kept):
        raise ValueError(f"Too few observations are left up to {last_year}. Ask for fewer peels.")
    likelihood = fit.likelihood.subsets(fit.years, [np.flatnonzero(kept)], last_year)
    return likelihood, fit.refit(likelihood)


def _at(solution: Solution, measure: Measure) -> Array:
    return limiting(measure, solution.working, solution.toward_limit)[0]


@np.errstate(all="ignore")
def _has_failed(fit: Fit, solution: Solution) -> bool:
    """Whether a peel found no maximum, or lost something that the full fit's status rests on."""
    if not (solution.found[0] and solution.converged[0]):
        return True
    values = fit.likelihood.natural_array(solution.working)[0]
    return bool(fit.lacks_status(values, solution.at_edge[0] & ~fit.solution.at_edge[0]))


def failure_notes(failed: list[int]) -> list[str]:
    if not failed:
        return []
    return [
        f"Mohn's rho leaves out the fits to {listing(failed, 30)}, which found no maximum or did "
        "not settle the stock."
    ]


def _notes(fit: Fit, peels: dict[int, tuple[Likelihood, Solution]]) -> list[str]:
    notes = []
    if on_edge := [year for year, (_, solution) in peels.items() if solution.at_edge.any()]:
        notes.append(f"On a boundary with data to {listing(on_edge, 30)}.")
    for prior in fit.request.priors:
        lacking = [year for year, (x, _) in peels.items() if not x.mean.reaches(prior.quantity)]
        if lacking:
            notes.append(
                f"The fits to {listing(lacking)} do not have the prior on {prior.quantity.name}, "
                "which is of a later year."
            )
    return notes


def retrospective(
    fit: Fit, peels: int, spr0: float | None, at: At, curve: Centre | None
) -> RetrospectiveResults:
    spec = fit.spec
    quantities, of_quantities = spec.quantities(spr0, at, curve)
    notes = of_quantities
    steady = [x for name, x in quantities.items() if name not in spec.final_year_rows]
    years = last_years(spec.last_year, peels)
    spec.needs_years()
    fits = {year: peel(fit, year) for year in years[1:].tolist()}
    failed = [year for year, (_, solution) in fits.items() if _has_failed(fit, solution)]
    fits = {spec.last_year: (fit.likelihood, fit.solution), **fits}

    params, derived = [], []
    paths: dict[str, dict[int, pd.Series]] = {}
    for year, (likelihood, solution) in fits.items():
        params.append(_at(solution, parameters_of(likelihood)))
        derived.append(
            _at(solution, measure_of(likelihood.mean, steady)) if steady else np.empty(0)
        )
        if own := spec.path(likelihood):
            index, path = own
            for name, function in {
                spec.path_name: path,
                **spec.status_paths(likelihood, at),
            }.items():
                values = _at(solution, Measure(function))
                paths.setdefault(name, {})[year] = pd.Series(values, index)

    frames = {name: pd.DataFrame(each) for name, each in paths.items()}
    main = frames.pop(spec.path_name, None)
    if spec.parameter_year is not None:
        notes = ["The parameters are of the year before the first."]
    elif main is not None:
        notes = [f"{listing(paths)}: each peel is compared with the full fit in its last year."]
        notes += [x for x in of_quantities if x.startswith("Reference points")]
    return RetrospectiveResults(
        pd.DataFrame(params, years, fit.names),
        pd.DataFrame(derived, years, [each.name for each in steady]),
        main,
        None if main is None else spec.path_name,
        [*notes, *_notes(fit, fits), *failure_notes(failed)],
        frames,
        failed,
    )


def _last_ratio(paths: pd.DataFrame, last_year: int) -> float:
    """A peel's path over the full fit's, in the last year that the peel has."""
    own = paths[last_year].last_valid_index()
    return np.nan if own is None else paths.loc[own, last_year] / paths.loc[own].iloc[0]


@dataclass(eq=False, repr=False)
class RetrospectiveResults(Displayed, kind="retrospective"):
    r"""The fit as it would have stood in each of the last few years.

    Mohn's rho is the mean over peels of :math:`(x_{peel} - x_{full}) / x_{full}`. For a path such
    as biomass or B/Bmsy, both are taken in the peel's last year. Failed peels are left out.

    Attributes
    ----------
    params, derived : DataFrame
        One row for each last year of data, the full fit first.
    paths : DataFrame or None
        Biomass or productivity by year, with one column for each last year.
    path_name : str or None
        What `paths` holds.
    notes : list of str
        The notes that `summary` prints.
    ratios : dict of DataFrame
        For a population, B/Bmsy and U/Umsy in the shape of `paths`.
    failed : list of int
        The last years of the peels that found no maximum, or did not settle the stock.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
    >>> res.retrospective(3).params.index.tolist()
    [2007, 2006, 2005, 2004]
    """

    params: pd.DataFrame
    derived: pd.DataFrame
    paths: pd.DataFrame | None
    path_name: str | None
    notes: list[str]
    ratios: dict[str, pd.DataFrame] = field(default_factory=dict)
    failed: list[int] = field(default_factory=list)

    def _state(self) -> State:
        return {x.name: getattr(self, x.name) for x in fields(self)}

    @property
    def _every_path(self) -> dict[str, pd.DataFrame]:
        return {} if self.paths is None else {str(self.path_name): self.paths, **self.ratios}

    def _relative_errors(self) -> pd.DataFrame:
        """(peel - full) / full, with a row for each peel that did not fail."""
        frame = self.summary_frame()
        peels = frame.index[1:].difference(self.failed, sort=False)
        of_paths = {
            name: [_last_ratio(path, year) - 1 for year in peels]
            for name, path in self._every_path.items()
        }
        of_estimates = frame.loc[peels] / frame.iloc[0] - 1
        return pd.concat([pd.DataFrame(of_paths, peels), of_estimates], axis=1)

    def summary_frame(self) -> pd.DataFrame:
        """Parameters and derived quantities by last year.

        Returns
        -------
        DataFrame
            One row for each last year of data, the full fit first.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.retrospective(3).summary_frame().index.tolist()
        [2019, 2018, 2017, 2016]
        """
        return self.params.join(self.derived.drop(columns=self.params.columns, errors="ignore"))

    @property
    def mohns_rho(self) -> pd.Series:
        """Mohn's rho of the paths, the parameters, and the derived rows not of the last year."""
        with np.errstate(all="ignore"):
            return self._relative_errors().astype(float).mean(skipna=False)

    def summary(self) -> Summary:
        """The estimates by last year, with Mohn's rho.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.retrospective(3).summary().title
        'Retrospective analysis, by last year of data'
        """
        frame = self.summary_frame().T.reindex(self.mohns_rho.index).astype(object)
        frame.iloc[: len(self._every_path)] = ""
        frame["Mohn's rho"] = self.mohns_rho
        table = Table.of(frame, {"Mohn's rho": fixed})
        return Summary("Retrospective analysis, by last year of data", [table], self.notes)

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Figure:
        """Plot the paths of each peel, or one estimate against the last year.

        Parameters
        ----------
        name : str, optional
            What to draw: any name in `mohns_rho`. The default is the first.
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
        >>> figure = res.retrospective(3).plot("a")
        """
        rho = self.mohns_rho
        name = rho.index[0] if name is None else name
        check_choice("quantity", name, rho.index)
        if name in self._every_path:
            return uncertainty.peels(ax, self._every_path[name], name, rho[name])
        labels = "last year of data", f"{name} (Mohn's rho {rho[name]:.3f})"
        return uncertainty.by_year(ax, self.summary_frame()[name], labels, False)
