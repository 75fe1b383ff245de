"""The results of a production model with both process and observation error."""

from __future__ import annotations

import pandas as pd

from smsr._typing import Axes, Figure, Resampling, Seed
from smsr.advice import status
from smsr.inference.resampling.bootstrap import BootstrapResults, Generation
from smsr.models.population_results import PopulationResults


class StateSpaceResults(PopulationResults):
    r"""A production model fitted with ``noise="both"``.

    .. math::

        \log B_1 &= \log B_{init} + N(0, \sigma_p^2) \\
        \log B_{t+1} &= \log(B_t + surplus(B_t) - C_t) + N(0, \sigma_p^2) \\
        \log I_t &= \log q B_t + N(0, \sigma^2)

    :math:`\sigma_p` is the parameter process_sd. A path that cannot supply a catch has no
    probability, and `llf` is the integral over all the others.

    `fittedvalues`, `predict` and the residuals are one year ahead. `biomass`, the plots and
    ``predict(which="smoothed")`` use all the data.

    It also has everything that `PopulationResults` has.

    Attributes
    ----------
    params, bse : Series
        The estimates, with process_sd and each index's sigma, and their standard errors.
    llf : float
        The log-likelihood, with the biomass integrated out.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> model = smsr.production("cpue ~ schaefer(catch)", data, noise="both", noise_ratio=0.5)
    >>> list(model.fit().params.index)
    ['r', 'K', 'q', 'process_sd', 'sigma']
    """

    _fits_of = "a population model with noise='both'"

    def bootstrap(
        self,
        nrep: int = 1000,
        method: Resampling = "parametric",
        rng: Seed = None,
        *,
        block_length: int | None = None,
        generation: Generation = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit to simulated histories, each fished at the fitted rates.

        Under the observed catches many histories would collapse, and the survivors would mislead.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : {"parametric"}
            How the replicates are made. The other methods are refused.
        rng : int or Generator, optional
            The seed or generator of the random draws. The same seed gives the same replicates, for
            any `n_jobs`.
        block_length, generation : None
            They belong to the other methods, and so do not apply.
        n_jobs : int, optional
            The number of workers, through joblib. The numbers do not depend on it.
        progress : bool
            Whether a long run shows a progress bar.

        Returns
        -------
        BootstrapResults
            The estimates from each replicate, with their standard errors and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, noise="both")
        >>> res = model.fit(fixed={"r": 0.4, "process_sd": 0.05, "sigma": 0.1})
        >>> res.bootstrap(2, rng=1).params.shape
        (2, 5)
        """
        options = {"block_length": block_length, "generation": generation, "n_jobs": n_jobs}
        return super().bootstrap(nrep, method, rng, progress=progress, **options)  # type: ignore[arg-type]

    def process_deviations(self, alpha: float = 0.05) -> pd.DataFrame:
        """The log of each year's biomass over what the year before would lead one to expect.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            By year. Columns deviation, deviation_lower and deviation_upper are the median and the
            interval of draws, given all the data and the estimates.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, noise="both")
        >>> res = model.fit(fixed={"r": 0.4, "process_sd": 0.05, "sigma": 0.1})
        >>> res.process_deviations().columns.tolist()
        ['deviation', 'deviation_lower', 'deviation_upper']
        """
        return status.process_deviations(self._fit, alpha)

    def plot_process(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot `process_deviations` by year.

        A run on one side is growth that the model misses.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> model = smsr.production("cpue ~ schaefer(catch)", data, noise="both")
        >>> res = model.fit(fixed={"r": 0.4, "process_sd": 0.05, "sigma": 0.1})
        >>> figure = res.plot_process()
        """
        return status.plot_deviations(self._fit, ax, alpha)
