"""The base class of the population-dynamics models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from smsr._typing import Axes, Figure, Params, Seed
from smsr.families import guesses, simulation
from smsr.families.production.continuous.fit import ContinuousFit
from smsr.families.production.specification import PopulationSpec
from smsr.families.simulation import Simulated
from smsr.inference.fit import Fit
from smsr.models.base import FisheryModel
from smsr.models.continuous_results import ContinuousResults
from smsr.models.population_results import PopulationAR1Results, PopulationResults
from smsr.models.state_space_results import StateSpaceResults


class PopulationModel(FisheryModel[PopulationResults]):
    """The base of the population-dynamics models. Build one with `production`.

    It also has everything that `FisheryModel` has.

    Attributes
    ----------
    noise : str
        Where the errors are: "observation", "process" or "both".
    b_init : str, float or None
        How the first stock size is set: see `production`.
    noise_ratio : float or None
        The value at which process_sd / sigma is held, if it is.
    continuous : bool
        Whether the model is in continuous time.
    steps : int or None
        Its steps in a year, if it is.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> isinstance(smsr.production("cpue ~ fox(catch)", data), smsr.PopulationModel)
    True
    """

    _family, _results_classes = "population", (PopulationResults, PopulationAR1Results)
    _spec: PopulationSpec

    def __init__(self, *arguments: object, **options: object):
        raise TypeError(
            "PopulationModel has no dynamics. Use a subclass such as smsr.Schaefer, or "
            "smsr.production."
        )

    def _attach(self, spec: PopulationSpec) -> None:  # type: ignore[override]
        super()._attach(spec)
        self.noise, self.b_init = spec.settings.noise, spec.settings.b_init
        self.noise_ratio = spec.settings.noise_ratio
        self.steps: int | None = getattr(spec.settings, "steps", None)
        self.continuous = self.steps is not None

    def _results(self, fit: Fit) -> PopulationResults:
        if isinstance(fit, ContinuousFit):
            return ContinuousResults(self, fit)
        return StateSpaceResults(self, fit) if self.noise == "both" else super()._results(fit)

    def simulate(
        self, params: Params, nrep: int | None = None, rng: Seed = None, **options: Any
    ) -> Simulated | tuple[Simulated, Simulated]:
        """Simulated responses under the observed catches or effort.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.
        nrep : int, optional
            The number of runs. It gives a DataFrame with one column for each run, in place of a
            Series.
        rng : int or Generator, optional
            The seed or generator of the random draws.
        **options
            ``noise``, ``process_sd``, ``observation_sd``, ``sampling``, ``births`` and
            ``return_biomass``: see the Notes.

        Returns
        -------
        Series or DataFrame
            NaN from the year in which a simulated stock could not supply the catch. With
            ``return_biomass=True``, a tuple of this and the true stock.

        Notes
        -----
        The options are:

        ``noise`` gives the errors to add: "observation", "process", "both" or "none". The default
        is the model's own, or none with binomial sampling.

        ``process_sd`` and ``observation_sd`` give the sd of lognormal errors in the stock, or in
        the response, in place of the model's. Each is needed when the model has no error of that
        kind.

        ``sampling="binomial"`` treats the stock as a count, of which each animal is caught or seen
        by chance.

        ``births="poisson"`` draws each year's count from a Poisson law about its expected value.

        ``return_biomass=True`` also returns the true stock by year.

        With ``continuous=True`` the catches are simulated too. Each run starts and is fished as the
        real stock may have been, given the data and these parameters.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data)
        >>> params = {"r": 0.4, "K": 10_000, "q": 2e-4, "sigma": 0.1}
        >>> model.simulate(params, nrep=3, rng=1).shape
        (40, 3)
        """
        return simulation.population(self._spec, self._working(params), nrep, rng, **options)

    def plot_guess(
        self,
        params: Params,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        nrep: int = 0,
        rng: Seed = None,
    ) -> Figure:
        """Plot a trial path over the data. A stock that crashes is drawn up to that year.

        Parameters
        ----------
        params : dict, Series or array
            The guess. Those of the errors, such as sigma, are needed only with `nrep`.
        ax : Axes, optional
            The axes to draw on, one for each index. Pass the same again to add another guess.
        nrep : int
            How many data sets to simulate from the guess, and draw behind the real one.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
        >>> figure = model.plot_guess(model.fit().params, nrep=20, rng=1)
        """
        return guesses.of_population(self._spec, params, ax, nrep, rng)
