"""The results of a stock-recruitment fit with drifting productivity."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from smsr._typing import At, Centre, Figure, Interval, Seed
from smsr.families.recruitment.drift import productivity
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.inference.fit import Fit
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.posterior.sample import is_asked_for
from smsr.models.recruitment_results import StockRecruitResults


class DriftResults(StockRecruitResults):
    r"""The results of a fit with ``drift=True``.

    .. math:: \log a_t = \log a_{t-1} + \eta_t, \qquad \eta_t \sim N(0, \sigma_a^2)

    `params` are of the year before the first. Derived quantities, reference points and predictions
    for new rows are of the last year, and their intervals carry the uncertainty of its level.
    `fittedvalues` and `resid` use each year's smoothed level. `resid_pearson` is one year ahead.

    It also has everything that `StockRecruitResults` has.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors. sigma_a is the sd of the yearly steps in log a.
    reml : bool
        Whether `llf` is the restricted likelihood.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", drift=True).fit(reml=True)
    >>> list(res.params.index)
    ['a', 'b', 'sigma_a', 'sigma']
    """

    _fit: Fit[DriftSpec]
    _fits_of = "a fit with drift=True"

    @property
    def reml(self) -> bool:
        """Whether `llf` is the restricted likelihood."""
        return self._fit.options.reml

    def productivity(
        self,
        alpha: float = 0.05,
        *,
        spr0: float | None = None,
        at: At = None,
        curve: Centre = "median",
        method: Interval = "calibrated",
    ) -> pd.DataFrame:
        """Smoothed a, Smsy and Umsy by year, with intervals.

        Smsy and Umsy are 0 in a year when the stock could not replace itself.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). The default is that of a steepness form,
            or else 1.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}
            Whether to use median or mean recruitment.
        method : {"calibrated", "profile", "delta", "posterior"}
            How the intervals are made. The first two carry the uncertainty of every parameter,
            sigma_a's too.

        Returns
        -------
        DataFrame
            By year: a, Smsy and Umsy, each with columns ending in _lower and _upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", drift=True).fit(reml=True)
        >>> res.productivity(spr0=3.4, method="delta").shape
        (51, 9)
        """
        return productivity.productivity(self._fit, alpha, spr0, at, curve, method)

    def plot_productivity(
        self,
        fig: Figure | None = None,
        *,
        alpha: float = 0.05,
        spr0: float | None = None,
        at: At = None,
        curve: Centre = "median",
        band: Interval = "calibrated",
    ) -> Figure:
        """Plot the three paths of `productivity`, with bands.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). The default is that of a steepness form,
            or else 1.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}
            Whether to use median or mean recruitment.
        band : {"profile", "calibrated", "delta", "posterior"}
            How the bands are made.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", drift=True).fit(reml=True)
        >>> figure = res.plot_productivity(spr0=3.4, band="delta")
        """
        frame = self.productivity(alpha, spr0=spr0, at=at, curve=curve, method=band)
        return productivity.plot_productivity(
            self._fit.spec, frame, fig, alpha, curve, spr0, is_asked_for(band)
        )

    def test_drift(
        self,
        method: Literal["mixture", "chi2", "bootstrap"] = "mixture",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against sigma_a = 0, by REML if the fit was.

        Parameters
        ----------
        method : {"mixture", "chi2", "bootstrap"}
            The statistic's null distribution. The null is on a boundary, so the default is the
            "mixture" of chi-squared(0) and (1). Both it and "chi2" give p-values that are too
            large; "bootstrap" simulates the null.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        LikelihoodRatioTest
            The tuple (statistic, pvalue, df), with a ``note`` when the p-value needs care.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", drift=True).fit(reml=True)
        >>> round(res.test_drift().statistic, 1)
        10.8
        """
        return productivity.drift_test(self._fit, method, nrep, rng)
