"""The results of a production model in continuous time."""

from __future__ import annotations

from functools import partial

import pandas as pd

from smsr._typing import At, Axes, Centre, Correction, Figure, Interval, Seed
from smsr.advice import status
from smsr.arguments import checked_flag
from smsr.exceptions import warn
from smsr.families.production.continuous.accuracy import accuracy_of
from smsr.families.production.continuous.fit import ContinuousFit
from smsr.families.production.continuous.points import ONLY_PLAIN, WHY_ABSENT, why_too_far
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import BootstrapResults
from smsr.limits import checked_count
from smsr.models.keywords import methods_explain_keywords
from smsr.models.state_space_results import StateSpaceResults
from smsr.numerics.seeds import generator


@methods_explain_keywords
class ContinuousResults(StateSpaceResults):
    r"""A production model fitted with ``continuous=True``, which is the model of spict.

    In steps of :math:`h` = 1 / steps years:

    .. math::

        \log B' &= \log B + (surplus(B) / B - F - \sigma_p^2 / 2) h + N(0, \sigma_p^2 h) \\
        \log F' &= \log F + N(0, \sigma_F^2 h) \\
        \log C &= \log \textstyle\sum F B h + N(0, \sigma_C^2) \\
        \log I &= \log q B + N(0, \sigma^2)

    The four sds are the parameters process_sd, fishing_sd, catch_sigma and sigma. The catch is one
    more response, so the residuals and fitted values hold it too. They are one step ahead: each is
    forecast from all the observations before it.

    It also has everything that `StateSpaceResults` has.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors.
    llf : float
        The log-likelihood of the indices and the catches, by Laplace's approximation.

    References
    ----------
    Pedersen, M. W. and Berg, C. W. (2017). A stochastic surplus production model in continuous
    time. Fish and Fisheries 18, 226-243.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_fishery.load_pandas().data
    >>> model = smsr.production("survey ~ schaefer(catch)", data, time="year", continuous=True)
    >>> list(model.fit().params.index)
    ['r', 'K', 'q', 'process_sd', 'fishing_sd', 'sigma', 'catch_sigma']
    """

    _fit: ContinuousFit
    _fits_of = "a population model with continuous=True"

    def _warn_of_stochastic_points(self) -> None:
        mean, working = self._fit.spec.mean, self._fit.working
        if mean.note_on_stochastic_points(working) == ONLY_PLAIN:
            warn(ONLY_PLAIN)
        elif why := why_too_far(mean.points(working, None, True), mean.points(working, None)):
            warn(why)

    def derived(
        self,
        spr0: float | None = None,
        method: Interval = "delta",
        *,
        stochastic: bool = False,
        at: At = None,
        curve: Centre | None = None,
        correction: Correction = None,
        nrep: int = 499,
        rng: Seed = None,
    ) -> DerivedResults:
        """K, MSY, Bmsy, Fmsy and the last year's status.

        Parameters
        ----------
        spr0 : None
            It belongs to stock-recruitment models.
        method : {"delta", "profile", "calibrated", "posterior"}
            How the intervals are made.
        stochastic : bool
            Whether the reference points allow for process error, as spict's do by default.
        at : dict, optional
            The covariate values that the reference points are for. The default is their means.
        curve : {"median", "mean"}, optional
            "mean" is another way to ask for the stochastic points. It is the way in `profile`,
            `retrospective`, and the ``derived`` of a posterior or a bootstrap.
        correction, nrep, rng : optional
            As in `ModelResults.derived`.

        Returns
        -------
        DerivedResults
            The quantities, with their standard errors and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_fishery.load_pandas().data
        >>> model = smsr.production("survey ~ schaefer(catch)", data, time="year", continuous=True)
        >>> res = model.fit()
        >>> bool(res.derived(stochastic=True).params["MSY"] < res.derived().params["MSY"])
        True
        """
        if checked_flag("stochastic", stochastic):
            if curve == "median":
                raise ValueError("stochastic=True means curve='mean'. Give only one of them.")
            curve = curve or "mean"
        if curve == "mean":
            self._warn_of_stochastic_points()
        return super().derived(
            spr0, method, at=at, curve=curve, correction=correction, nrep=nrep, rng=rng
        )

    def biomass(
        self,
        alpha: float = 0.05,
        *,
        stochastic: bool = False,
        bootstrap: BootstrapResults | None = None,
        method: Interval | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The stock by year: biomass, B/Bmsy, harvest_rate, U/Umsy, F and F/Fmsy.

        The biomass is at the start of the year, and F is the mean over the year. The harvest rate
        is the year's estimated catch over that biomass. Each has columns ending in _se, _lower and
        _upper.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        stochastic : bool
            Whether the reference points allow for process error, as spict's do by default.
        bootstrap : BootstrapResults, optional
            Take the intervals from these replicates.
        method : {"delta", "profile", "calibrated", "posterior"}, optional
            How they are made otherwise. The default is "delta", as in spict. "calibrated" gives the
            limits of `status`.
        at : dict, optional
            The covariate values that the reference points are for. The default is their means.

        Returns
        -------
        DataFrame
            A row for each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_fishery.load_pandas().data
        >>> model = smsr.production("survey ~ schaefer(catch)", data, time="year", continuous=True)
        >>> res = model.fit()
        >>> res.biomass(stochastic=True)[["B/Bmsy", "F/Fmsy"]].shape
        (35, 2)
        """
        fit, spec = self._fit, self._fit.spec
        if bootstrap is not None and method is not None:
            raise ValueError("Give method or bootstrap, not both.")
        if checked_flag("stochastic", stochastic):
            self._warn_of_stochastic_points()
            if not spec.mean.points(fit.working, spec.held(at)[0], True).are_positive().all():
                raise ValueError(f"Leave out stochastic=True: {WHY_ABSENT}.")
        source = self._source(method or "delta", bootstrap)
        paths = partial(spec.mean.paths, stochastic=stochastic)
        return status.by_year(fit, alpha, source, at=at, paths=paths)

    def plot_fishing(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        band: Interval | PosteriorResults = "profile",
        at: At = None,
    ) -> Figure:
        """Plot each year's mean F with its band, and Fmsy.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        band : {"profile", "calibrated", "delta", "posterior"}
            How the band is made. "delta" is spict's way, and much the quickest.
        at : dict, optional
            The covariate values that Fmsy is for. The default is their means.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_fishery.load_pandas().data
        >>> model = smsr.production("survey ~ schaefer(catch)", data, time="year", continuous=True)
        >>> res = model.fit()
        >>> figure = res.plot_fishing(band="delta")
        """
        return status.plot_fishing(self._fit, band, ax, alpha, at)

    def check_laplace(self, nrep: int = 2000, rng: Seed = 0) -> pd.Series:
        """Compare Laplace's approximation with the true likelihood, by importance sampling.

        `check` and `summary` do the same with fewer draws, and say if it is poor.

        Parameters
        ----------
        nrep : int
            The number of paths of the stock to draw.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        Series
            "error" is the true log-likelihood less `llf`. "move" is the most that this would move
            an estimate, in standard errors. "effective_draws" says how many paths the weights are
            worth: with fewer than about 10, the other two mean little.

        Notes
        -----
        No drawn path could meet an exact catch. So for this check, catch_sigma is at least a tenth
        of fishing_sd.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_fishery.load_pandas().data
        >>> model = smsr.production("survey ~ schaefer(catch)", data, time="year", continuous=True)
        >>> res = model.fit()
        >>> bool(res.check_laplace(200)["move"] < 0.5)
        True
        """
        found = accuracy_of(self._fit, checked_count("nrep", nrep, 20, 1_000_000), generator(rng))
        return pd.Series(found._asdict()).drop("bending_gain")
