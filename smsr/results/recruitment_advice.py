"""From a stock-recruitment fit to reference points, forecasts and projections."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smsr.curves.quantities import CurveAt
from smsr.data.frames import aligned
from smsr.exceptions import DataError, check_choice, listing, warn
from smsr.inference.delta import Measure
from smsr.inference.parallel import generator
from smsr.limits import checked_count
from smsr.management import projection, reference_points
from smsr.management.per_recruit import Ages
from smsr.management.policy import Policy
from smsr.numerics.jet import Array
from smsr.numerics.parameters import columns
from smsr.report.text import number
from smsr.results.advice import REFERENCE_NAMES, ProjectionResults, ReferencePoints
from smsr.results.fitted import ModelResults
from smsr.results.prediction import PredictionResults
from smsr.results.projecting import check_own_bootstrap, future_years, parameter_draws
from smsr.results.schedule import AgeSchedule, ages_of

# Cells that are zero by definition are exact, not estimates at the end of their range.
_ZEROS = ("virgin.F", "virgin.yield", "crash.yield", "crash.rec", "crash.ssb")
_LEAST = np.array([-np.inf if name in _ZEROS else 0.0 for name in REFERENCE_NAMES])
_LIKELY_GAIN = (0.05, 200.0)
_NO_POINT = (
    f"there is no such point up to F = {reference_points.MOST_F:g}, or the unfished stock has no "
    "finite, positive equilibrium"
)


class RecruitmentAdvice(ModelResults):
    """The management methods of a stock-recruitment fit."""

    def _curve_choice(self, curve: str | None) -> str:
        if curve is None:
            return self._fit.problem.noise.law.centre
        check_choice("curve", curve, ("median", "mean"))
        return curve

    def _unit_notes(self, ages: Ages | None) -> list[str]:
        """A warning if a year class would replace its parents absurdly many or few times over."""
        spawned = self.exog[:, 0] > 0
        spr0 = 1.0 if ages is None else ages.spawners_per_recruit(np.zeros(1))[0]
        gain = spr0 * np.median(self.endog[spawned] / self.exog[spawned, 0])
        if _LIKELY_GAIN[0] < gain < _LIKELY_GAIN[1]:
            return []
        way_out = (
            "A salmon projection needs recruits and spawners in the same units."
            if ages is None
            else "The schedule's weights must turn the fit's recruits into its stock."
        )
        note = (
            f"Check the units: unfished, a typical year class would replace its parents "
            f"{number(gain, 2)} times. {way_out}"
        )
        warn(note)
        return [note]

    def reference_points(
        self,
        schedule: AgeSchedule,
        *,
        curve: str | None = None,
        at: Any = None,
        bootstrap: Any = None,
        method: str = "percentile",
    ) -> ReferencePoints:
        """Equilibrium reference points of an age-structured stock with this curve.

        Parameters
        ----------
        schedule : AgeSchedule
        curve : {"median", "mean"}, optional
            Which recruitment the equilibrium uses. The default is the fitted curve: the median
            under lognormal and t errors, else the mean. The summary says which.
        at : dict, optional
            Covariate values to hold. The default is their means.
        bootstrap : BootstrapResults, optional
            Take the uncertainty from these replicates in place of the delta method.
        method : {"percentile", "bca"}
            The bootstrap's intervals.
        """
        ages, choice, problem = ages_of(schedule), self._curve_choice(curve), self._fit.problem
        held, notes = self.model._held(at)
        law, fixed_points = problem.noise.law, reference_points.per_recruit_points(ages)

        def curve_for(working: Array) -> reference_points.CurveFor:
            parts = columns(working)
            factor = (law.mean_factor if choice == "mean" else law.median_factor)(
                problem.noise.typical_spread(parts)
            )
            return partial(CurveAt, problem.mean, parts, held, log_factor=np.log(factor))  # type: ignore[arg-type]

        measure = Measure(
            lambda working: reference_points.reference_points(
                ages, curve_for(working), fixed_points
            ),
            _LEAST,
        )
        notes = [f"Equilibria use the {choice} recruitment curve.", *notes, *self._unit_notes(ages)]
        found = self._measured(
            REFERENCE_NAMES, measure, dict.fromkeys(REFERENCE_NAMES, _NO_POINT), notes
        )[1]
        if bootstrap is not None:
            check_own_bootstrap(self, bootstrap)
            found = bootstrap._summarised((measure, found), method)
        rates = found.params.to_numpy()[:: len(reference_points.COLUMNS)]
        top = max(rates[np.isfinite(rates)].max(), 0.5 * ages.m.mean()) * (
            1.05 if np.isfinite(rates[2]) else 2.0
        )
        with np.errstate(all="ignore"):
            curves = reference_points.equilibrium(
                ages, curve_for(self._fit.solution.working), np.linspace(0, top, 201)[:, None]
            )
        return ReferencePoints(
            found, pd.DataFrame(np.hstack(curves), columns=list(reference_points.COLUMNS))
        )

    def get_forecast(self, exog: Any = None, which: str = "curve") -> PredictionResults:
        """Recruitment after the last fitted year, conditional on the last residual.

        Under AR(1) the forecast k years ahead carries rho^k of that residual, and its band is
        narrower than that of `get_prediction`.

        Parameters
        ----------
        exog : table or array, optional
            The stock and covariates of the coming years, which follow on from the last fitted
            year (in its own line, if the data hold only one of an ``ar_step``) unless the table has
            the time column. The default is the data's own later rows, whose
            recruits are not known yet.
        which : {"curve", "mean"}
        """
        check_choice("which", which, ("curve", "mean"))
        years, stock, covariates = self.model._future(exog)
        problem = self._fit.problem
        noise = problem.noise

        def centre_and_sd(working: Array) -> tuple[Array, Array]:
            parts = columns(working)
            error, sd = noise.forecast(parts, problem.errors(parts), self._fit.years, years)
            centre = noise.law.response(
                np.exp(self.model._problem.mean.log_curve(parts, stock, covariates)),
                error,
            )
            return np.maximum(centre, 0.0), sd

        def forecast(working: Array) -> Array:
            centre, sd = centre_and_sd(working)
            return centre * noise.law.mean_factor(sd) if which == "mean" else centre

        found = self._measured([str(year) for year in years], Measure(forecast))[1]
        with np.errstate(all="ignore"):
            centre, sd = centre_and_sd(self._fit.solution.working)
        return PredictionResults(
            self.model._year_index(years), found, self.model._law, sd[0], centre[0]
        )

    def project(
        self,
        years: int = 20,
        *,
        catch: Any = None,
        harvest_rate: Any = None,
        F: Any = None,
        rule: Callable | None = None,
        schedule: AgeSchedule | None = None,
        numbers: Any = None,
        generation: int | None = None,
        exog: Any = None,
        nrep: int = 1000,
        uncertainty: Any = "bootstrap",
        stochastic: bool = True,
        curve: str | None = None,
        rng: Any = None,
    ) -> ProjectionResults:
        """Simulate the stock from the year after the last fitted spawning year.

        Give `schedule` and `numbers` for an age-structured stock, or `generation` for salmon.

        Parameters
        ----------
        years : int
            How many years.
        catch, harvest_rate, F : float or one for each year
            Give one of these, or `rule`. A harvest rate is a share of the run, or of the total
            biomass at the start of the year.
        rule : callable
            ``rule(stock)`` or ``rule(stock, year)`` gives the catch, from the run or from the
            spawning biomass before fishing.
        schedule : AgeSchedule
        numbers : array
            Numbers at age in the first year. For salmon, the first generation's runs, which are
            by default the last observed recruits. A Series is matched by age, or by year.
        generation : int
            The age at which salmon return.
        exog : table, optional
            Covariates, with one row for each year or one for all. The default is their means.
        nrep : int
            The number of draws.
        uncertainty : "bootstrap", "normal", BootstrapResults or None
            Where each draw's parameters come from. None holds them at their estimates.
        stochastic : bool
            False gives one path, with no noise and no uncertainty.
        curve : {"median", "mean"}, optional
            The recruitment of a path without noise: see `reference_points`.
        rng : int or Generator, optional
        """
        if (schedule is None) == (generation is None):
            raise ValueError(
                "Give schedule and numbers for an age-structured stock, or generation for salmon."
            )
        if stochastic and curve is not None:
            raise ValueError(
                "curve applies with stochastic=False; random recruitment has both its median and "
                "its mean."
            )
        rng, model, problem = generator(rng), self.model, self._fit.problem
        policy = Policy(future_years(self, years), catch, harvest_rate, F, rule)
        # A projection counts spawning years, which a lag in the stock term puts before its rows.
        behind = model._stock_lag()
        covariates, notes = model._future_covariates(exog, policy.years + behind)
        ages = None if schedule is None else ages_of(schedule)
        notes += self._unit_notes(ages)
        count = checked_count("generation", generation, 1, 100) if ages is None else len(ages.m)
        labels = policy.years[0] + np.arange(count) if schedule is None else schedule.frame.index
        start = (
            self._recruits_of_last(
                count, "Give the first runs as numbers=, with 0 for a year that has none."
            )
            if numbers is None and ages is None
            else _numbers(numbers, pd.Index(labels), ages is None)
        )
        working, note = parameter_draws(
            self, uncertainty, nrep, 5 * years + count + self.nobs, stochastic, rng
        )
        choice = self._curve_choice(curve)
        notes += (
            [note]
            if stochastic
            else [f"There is no noise: recruitment follows the {choice} curve."]
        )
        start = np.tile(start, (len(working[0]), 1))
        with np.errstate(all="ignore"):
            shocks = projection.Shocks(
                problem,
                working,
                self._fit.years,
                policy.years[0] + behind,
                rng if stochastic else None,
            )
            recruitment = projection.Recruitment(
                model._problem.mean, working, covariates, shocks, choice == "mean"
            )
            if ages is None:
                found = projection.project_salmon(recruitment, columns(start), policy)
            else:
                spawned = self._recruits_of_last(
                    max(ages.first_age - 1, 0),
                    "They have not yet reached the schedule's first age.",
                )
                found = projection.project_ages(
                    recruitment, ages, start, dict(enumerate(spawned, 1)), policy
                )
        years_seen, delay = self._fit.years - behind, 0 if ages is None else ages.first_age
        past = {
            "ssb": pd.Series(model.exog[model._order, 0], years_seen).sort_index(),
            "rec": pd.Series(self.endog[model._order], years_seen + delay).sort_index(),
        }
        return ProjectionResults._of(found, policy, notes, past)

    def _recruits_of_last(self, count: int, way_out: str) -> Array:
        wanted = self.model._last_year() + np.arange(1 - count, 1)
        observed = (
            pd.Series(self.endog[self.model._order], self._fit.years)
            .groupby(level=0)
            .mean()
            .reindex(wanted)
        )
        if observed.isna().any():
            raise DataError(
                f"The projection needs the recruits of years {listing(wanted[observed.isna()])}, "
                f"which were not fitted. {way_out}"
            )
        return observed.to_numpy()


def _numbers(given: Any, labels: pd.Index, of_runs: bool) -> Array:
    """A Series is matched by age, or by the year of a run or of its brood."""
    count = len(labels)
    if of_runs and isinstance(given, pd.Series) and not labels.isin(given.index).all():
        labels = labels - count if (labels - count).isin(given.index).all() else labels
    given = aligned(given, labels, "numbers")
    values = np.array(np.nan if given is None else given, float)
    if values.shape != (count,) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"numbers must be {count} values that are not negative, one for each age.")
    return values
