"""Derived quantities, and every method that refits the model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, warn
from smsr.inference import delta, resampling, validation
from smsr.inference.fit import parameter_quantity
from smsr.inference.functions import UserFunction
from smsr.inference.parallel import generator, progress
from smsr.inference.profile import Profile
from smsr.limits import check_draws, checked_count
from smsr.results.base import critical_value
from smsr.results.bootstrap import BootstrapResults, JackknifeResults
from smsr.results.derived import DerivedResults
from smsr.results.profile import ProfileResults, check_correction
from smsr.results.surface import SurfaceResults
from smsr.results.testing import Testing
from smsr.results.validation import CrossValidationResults, RetrospectiveResults

Measured = tuple[delta.Measure, DerivedResults]


class Refitting(Testing):
    """Profiles, resampling and validation. None of it depends on the model's family."""

    def _measured(
        self,
        names: Sequence[Any],
        measure: delta.Measure,
        reasons: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
    ) -> Measured:
        found = delta.estimate(measure, self._fit.problem, self._fit.solution, self._fit.rivals)
        return measure, DerivedResults._by_delta(
            names, measure, found, reasons or {}, list(notes), self._df
        )

    def _measured_params(self) -> Measured:
        _, limits, loadings, _ = self._settled
        found = DerivedResults._by_delta(
            self._names,
            self._measure,
            delta.Estimate(limits[None], loadings[None]),
            {},
            [],
            self._df,
        )
        return self._measure, found

    def _measured_derived(self, spr0: float | None, at: Any) -> Measured:
        quantities, notes = self.model._quantities(spr0, at)
        measure = delta.measure_of(self._fit.problem.mean, list(quantities.values()))
        return self._measured(
            list(quantities), measure, {name: x.reason for name, x in quantities.items()}, notes
        )

    def _measured_function(
        self, func: Callable, bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> Measured:
        function = UserFunction(func, self._fit.problem, self._fit.solution.working)
        return self._measured(function.names, function.measure(*bounds))

    def derived(
        self,
        spr0: float | None = None,
        method: str = "delta",
        *,
        at: Any = None,
        correction: str | None = None,
        nrep: int = 499,
        rng: Any = None,
    ) -> DerivedResults:
        """K, MSY and the model's other derived quantities.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon), for a stock-recruitment model. The rows
            h, K, R0, MSY, Smsy, Umsy and Sgen need it. A steepness form supplies its own.
        method : {"delta", "profile"}
            How the intervals are made. Standard errors always come from the delta method.
        at : dict, optional
            Covariate values to hold. The default is their means.
        correction, nrep, rng
            For profile intervals: see `profile`.
        """
        check_choice("method", method, ("delta", "profile"))
        found = self._measured_derived(spr0, at)[1]
        if method == "delta":
            _no_correction(correction)
            return found
        rng = generator(rng)
        options = {"spr0": spr0, "at": at, "derived": True}
        profiles = {
            name: self._profile_results(name, options, correction, nrep, rng)
            for name in found.params.index
        }
        return replace(found, method="profile", _profiles=profiles)

    def delta_method(
        self, func: Callable[[pd.Series], Any], bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> DerivedResults:
        """Standard errors for any smooth function of the parameter Series.

        Parameters
        ----------
        func : callable
            Returns a number, a sequence, a dict or a Series.
        bounds : tuple
            Its range, such as ``(0, np.inf)``, which the intervals then respect.
        """
        return self._measured_function(func, bounds)[1]

    def _profile_of(self, target: Any, options: Mapping[str, Any]) -> Profile:
        fit = self._fit
        if callable(target):
            found = self.delta_method(target)
            sizes = [x for x in (found.bse.iloc[0], abs(found.params.iloc[0])) if 0 < x < np.inf]
            return Profile(
                fit,
                UserFunction(target, fit.problem, fit.solution.working).quantity(
                    max(sizes, default=1.0)
                ),
            )
        if "row" in options:
            return Profile(fit, self.model._prediction_quantity(**options["row"]))
        return Profile(
            fit,
            self.model._target(
                target, options.get("spr0"), options.get("at"), options.get("derived", False)
            ),
        )

    def _profile_results(
        self, target: Any, options: dict[str, Any], correction: str | None, nrep: int, rng: Any
    ) -> ProfileResults:
        check_correction(correction)
        calibration = (
            (checked_count("nrep", nrep, 19), int(generator(rng).integers(2**62)))
            if correction == "bootstrap"
            else (0, 0)
        )
        if isinstance(options.get("at"), Mapping):
            options = {**options, "at": dict(options["at"])}
        profile = self._profile_of(target, options)
        found = ProfileResults(
            profile.quantity.name, profile.estimate, correction, self, target, options, calibration
        )
        found._profile = profile
        return found

    def profile(
        self,
        name: Any,
        *,
        spr0: float | None = None,
        at: Any = None,
        correction: str | None = None,
        nrep: int = 499,
        rng: Any = None,
        points: int = 31,
    ) -> Any:
        """The profile likelihood of a parameter, a derived quantity or a function.

        Parameters
        ----------
        name : str, callable, or a list of two
            Two give a surface with a joint region.
        spr0, at
            As for `derived`.
        correction : {None, "f", "bootstrap"}
            A small-sample cut-off in place of chi-squared: from the F distribution, or calibrated
            on `nrep` data sets simulated at each end. Use "f" with independent errors and
            "bootstrap" with AR(1).
        nrep, rng
            For the calibration.
        points : int
            Grid points along each side of a surface.

        Returns
        -------
        ProfileResults, or SurfaceResults for two names.
        """
        targets = list(name) if isinstance(name, list | tuple) else [name]
        if len(targets) not in (1, 2) or (len(targets) == 2 and targets[0] == targets[1]):
            raise ValueError("Give one name or function, or a list of two different ones.")
        if len(targets) == 2 and correction == "bootstrap":
            raise ValueError("A surface takes correction='f' or none.")
        sides = [
            self._profile_results(x, {"spr0": spr0, "at": at}, correction, nrep, rng)
            for x in targets
        ]
        return sides[0] if len(sides) == 1 else SurfaceResults._over(sides, points, False)

    def likelihood_slice(self, name: str | Sequence[str], points: int = 61) -> SurfaceResults:
        """The likelihood along one or two parameters, with the others held at their estimates."""
        names = [name] if isinstance(name, str) else list(name)
        if len(set(names)) != len(names) or len(names) not in (1, 2):
            raise ValueError("Give one parameter, or a list of two different ones.")
        for each in names:
            check_choice("parameter", each, self._names)
        return SurfaceResults._over([self.profile(each) for each in names], points, True)

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        method: str = "wald",
        *,
        correction: str | None = None,
        nrep: int = 499,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Confidence limits for the parameters: lower in column 0, upper in column 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        cols : sequence, optional
            Names or positions of the parameters wanted.
        method : {"wald", "profile"}
            Estimate plus or minus z standard errors, or profile likelihood. A side that the data
            leave open ends at the edge of the domain.
        correction, nrep, rng
            For profile intervals: see `profile`.
        """
        check_choice("method", method, ("wald", "profile"))
        reach = critical_value(alpha, self._df) * self._errors
        frame = pd.DataFrame(
            np.c_[self._settled[0] - reach, self._settled[0] + reach], self._names.view()
        )
        if cols is not None:
            frame = frame.loc[
                [
                    x if isinstance(x, str) else self._names[x]
                    for x in np.atleast_1d(np.array(cols, object))
                ]
            ]
        if method == "wald":
            _no_correction(correction)
            return frame
        rng, fixed = generator(rng) if correction == "bootstrap" else None, self.fixed_params
        ends = [
            (np.nan, np.nan)
            if x in fixed
            else self._profile_results(x, {}, correction, nrep, rng)._hull(alpha)[:2]
            for x in progress(frame.index, len(frame), "profiles")
        ]
        return pd.DataFrame(ends, frame.index)

    def bootstrap(
        self,
        nrep: int = 1000,
        method: str = "residual",
        rng: Any = None,
        *,
        block_length: int | None = None,
        generation: int | Mapping[int, float] | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit the model, globally, to replicate data sets.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : {"residual", "pairs", "parametric", "block", "closed-loop"}
            Resample residuals (innovations, under AR(1)); resample rows; simulate from the error
            law; resample runs of residuals; or simulate recruits that become later spawners, which
            measures time-series bias.
        rng : int or Generator, optional
            The same seed gives the same replicates, for any `n_jobs`.
        block_length : int, optional
            For "block". The default is the cube root of the number of observations.
        generation : int or dict, optional
            For "closed-loop": the age at return, or the share returning at each age. The default
            is the model's ``lag``.
        n_jobs : int, optional
            Workers, through joblib.
        progress : bool
            Whether a long run shows a progress bar.
        """
        check_choice("method", method, ("residual", "pairs", "parametric", "block", "closed-loop"))
        if (block_length is not None and method != "block") or (
            generation is not None and method != "closed-loop"
        ):
            raise ValueError(
                "block_length goes with method='block', and generation with method='closed-loop'."
            )
        scheme = resampling.Scheme(method)
        if method == "block":
            scheme.block_length = checked_count(
                "block_length",
                max(2, round(self.nobs ** (1 / 3))) if block_length is None else block_length,
                1,
                self.nobs - 1,
            )
        if method == "closed-loop":
            scheme.ages = self.model._return_ages(generation)
            scheme.feed = self.model._closed_loop_feed()
        solution = resampling.bootstrap(
            self._fit, scheme, checked_count("nrep", nrep), rng, n_jobs, progress
        )
        found = BootstrapResults._of(self, solution, method)
        if found.n_failed:
            warn(
                f"{found.n_failed} of {nrep} replicates could not be fitted. They are NaN in "
                "params and left out of the intervals."
            )
        return found

    def jackknife(self, *, progress: bool = True) -> JackknifeResults:
        """Refit without each year in turn, for standard errors, bias and each year's influence."""
        years, units = resampling.year_units(self._fit)
        if not validation.has_enough(self._fit, units != 0):
            raise ValueError("There are too few observations to leave one out.")
        solution = resampling.leave_out(self._fit, units, progress)
        return JackknifeResults._of(self, solution, self.model._year_index(years))

    def sample_params(self, n: int = 1000, rng: Any = None) -> pd.DataFrame:
        """Draws from the normal approximation, on the log scale for positive parameters.

        Draws outside the bounds are redrawn. A fit on a boundary has no such approximation: use
        `bootstrap`.
        """
        with np.errstate(all="ignore"):
            natural = self._fit.problem.natural_array(self._normal_draws(n, generator(rng)))
        return pd.DataFrame(
            np.where(self._fit.fixed, self._settled[0], natural), columns=self._names.view()
        )

    def _normal_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.at_bound:
            raise ValueError(
                f"{', '.join(self.at_bound)} lie on a boundary, where no normal approximation "
                "holds. Use bootstrap()."
            )
        check_draws(checked_count("n", count), len(self._names))
        return resampling.normal_draws(self._fit, rng, count)

    def retrospective(
        self, peels: int = 5, *, spr0: float | None = None, at: Any = None
    ) -> RetrospectiveResults:
        """Refit with the last 1, 2, ... `peels` years removed, by year and not by row."""
        fit, last = self._fit, self.model._last_year()
        quantities, notes = self.model._quantities(spr0, at)
        steady = [x for name, x in quantities.items() if name not in self.model._final_year_rows]
        years = pd.Index(
            range(last, last - checked_count("peels", peels, 1, 1000) - 1, -1), name="last year"
        )
        fits = [(fit.problem, fit.solution), *(validation.peel(fit, year) for year in years[1:])]

        def table(chosen: Callable[[Any], list]) -> pd.DataFrame:
            rows = [
                delta.limiting(delta.measure_of(p.mean, chosen(p)), x.working, x.beyond)[0]
                for p, x in fits
            ]
            return pd.DataFrame(rows, years, [each.name for each in chosen(fit.problem)])

        params = table(
            lambda problem: [parameter_quantity(problem, j) for j in range(len(self._names))]
        )
        paths = {year: self.model._path(*each) for year, each in zip(years, fits, strict=True)}
        on_edge = [str(year) for year, (_, x) in zip(years, fits, strict=True) if x.at_edge.any()]
        notes = notes + [f"On a boundary with data to {', '.join(on_edge)}."] * bool(on_edge)
        if paths[last] is None:
            return RetrospectiveResults(params, table(lambda _: steady), None, None, notes)
        return RetrospectiveResults(
            params, table(lambda _: steady), pd.DataFrame(paths), "biomass", notes
        )

    def cross_validate(
        self,
        method: str = "loo",
        *,
        min_train: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CrossValidationResults:
        """The predictive density of years that a refit did not see.

        Parameters
        ----------
        method : {"loo", "lfo"}
            Leave one year out, or leave the future out and predict one year ahead.
        min_train : int, optional
            For "lfo": the years in the first fit. The default is half of them.
        n_jobs, progress
            As for `bootstrap`.
        """
        least = validation.first_test(method, min_train, self._fit.years)
        years, densities = validation.predictive_densities(
            self._fit, method == "lfo", least, n_jobs, progress
        )
        return CrossValidationResults(pd.Series(densities, self.model._year_index(years)), method)


def _no_correction(correction: str | None) -> None:
    if correction is not None:
        raise ValueError("correction applies to profile intervals. Add method='profile'.")
