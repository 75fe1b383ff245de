"""Simulating from a population model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsr.data.population import History
from smsr.dynamics.base import PopulationMean
from smsr.dynamics.simulation import simulate_history
from smsr.exceptions import check_choice
from smsr.inference.parallel import generator
from smsr.limits import check_draws, checked_count
from smsr.models.base import FisheryModel
from smsr.numerics.jet import Array


class PopulationSimulation(FisheryModel):
    """The part of a population model that simulates it."""

    noise: str
    _history: History

    @property
    def _mean(self) -> PopulationMean:
        return self._problem.mean  # type: ignore[return-value]

    def simulate(
        self, params: Any, nrep: int | None = None, rng: Any = None, **options: Any
    ) -> Any:
        """Simulated responses under the observed catches or effort.

        Parameters
        ----------
        params : array or dict
        nrep : int, optional
            Gives a DataFrame with one column for each run, in place of a Series.
        rng : int or Generator, optional
        noise : {"observation", "process", "both", "none"}, optional
            The errors to add. The default is the model's own, or none with binomial sampling.
        process_sd, observation_sd : float, optional
            The sd of lognormal errors in the stock, or in the response, in place of the model's.
            Each is needed when the model has no error of that kind.
        sampling : {None, "binomial"}
            Treat the stock as a count, of which each animal is caught or seen by chance.
        births : {None, "poisson"}
            Draw each year's count from a Poisson law about its expected value.
        return_biomass : bool
            Also return the true stock by year.

        Returns
        -------
        Series or DataFrame
            NaN from the year in which a simulated stock could not supply the catch.
        """
        return self._simulate(self._working(params), nrep, rng, **options)

    def _simulate(
        self,
        working: Sequence[Array],
        nrep: int | None,
        rng: Any,
        *,
        noise: str | None = None,
        process_sd: float | None = None,
        observation_sd: float | None = None,
        sampling: str | None = None,
        births: str | None = None,
        return_biomass: bool = False,
    ) -> Any:
        check_choice("sampling", sampling or "binomial", ("binomial",))
        check_choice("births", births or "poisson", ("poisson",))
        kinds = self._noise_kinds(
            noise, {"process": process_sd, "observation": observation_sd}, sampling
        )
        count, rng, mean, own = (
            checked_count("nrep", 1 if nrep is None else nrep),
            generator(rng),
            self._mean,
            self._problem.noise,
        )
        check_draws(count, len(mean.driver) + self.nobs)
        with np.errstate(all="ignore"):
            errors = own.draw(rng, working, count)
            errors[:, list(mean.conditioned)] = 0.0

            def disturb(abundance: Array, year: int) -> Array:
                if "process" in kinds and process_sd is not None:
                    return abundance * np.exp(process_sd * rng.standard_normal(abundance.shape))
                if "process" not in kinds or year not in mean.places:
                    return abundance
                place = np.array([year])
                share = np.exp(mean.log_catchability(working, place, 0 * place))
                return own.law.response(abundance * share, errors[:, mean.places == year]) / share

            abundance, found = simulate_history(
                mean, working, count, rng, disturb, bool(sampling), bool(births)
            )
            if "observation" in kinds:
                found = (
                    own.law.response(found, errors)
                    if observation_sd is None
                    else found * np.exp(observation_sd * rng.standard_normal(found.shape))
                )
        frames = [
            pd.DataFrame(self._in_row_order(found.T), self._labels),
            pd.DataFrame(abundance.T, self._year_index(self._history.years)),
        ]
        shaped = (
            frames
            if nrep is not None
            else [
                x[0].rename(name)
                for x, name in zip(frames, (self.endog_names, "biomass"), strict=True)
            ]
        )
        return tuple(shaped) if return_biomass else shaped[0]

    def _noise_kinds(
        self, noise: str | None, sizes: Mapping[str, float | None], sampling: str | None
    ) -> set[str]:
        """Which errors a simulation adds."""
        given = {kind for kind, sd in sizes.items() if sd is not None}
        if noise is None:
            return given | ({self.noise} - ({"observation"} if sampling else set()))
        check_choice("noise", noise, ("observation", "process", "both", "none"))
        kinds = set(sizes) if noise == "both" else set(sizes) & {noise}
        for kind, sd in sizes.items():
            if (kind in kinds and sd is None and kind != self.noise) or (
                sd is not None and not (kind in kinds and sd >= 0)
            ):
                raise ValueError(
                    f"noise={noise!r} {'needs a positive' if kind in kinds else 'does not use'} "
                    f"{kind}_sd: the model has {self.noise} error only."
                )
        return kinds
