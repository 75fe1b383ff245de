"""The tools that refit a model, which the results of every family share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from smsr._typing import (
    At,
    Centre,
    Correction,
    OfParams,
    Points,
    Resampling,
    Seed,
    Validation,
)
from smsr.arguments import warn_unused
from smsr.exceptions import check_choice, warn_each
from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.intervals import Interval, ProfileResults, Target
from smsr.inference.intervals.profiles.surface import SurfaceResults, surface
from smsr.inference.normal import normal_draws
from smsr.inference.posterior import sample
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import BootstrapResults, Generation, bootstrap, scheme_for
from smsr.inference.resampling.jackknife import JackknifeResults, jackknife
from smsr.inference.resampling.retrospective import RetrospectiveResults, retrospective
from smsr.inference.resampling.validation import CrossValidationResults, cross_validate
from smsr.limits import checked_count
from smsr.models.keywords import methods_explain_keywords
from smsr.numerics.seeds import generator


def warn_unless_bootstrap(correction: Correction, nrep: int, rng: Seed) -> None:
    if correction != "bootstrap":
        warn_unused({"nrep": nrep != 499, "rng": rng is not None}, "without correction='bootstrap'")


@methods_explain_keywords
class Refitting:
    """Profiles, and refits to other data."""

    _fit: Fit
    converged: bool

    @property
    def boundary_note(self) -> str:
        raise NotImplementedError

    def _to_profile(self, correction: str | None) -> Fit:
        """The fit whose profiles a correction is for."""
        return self._fit

    @overload
    def profile(self, name: str | OfParams, **options: Any) -> ProfileResults: ...
    @overload
    def profile(self, name: list | tuple, **options: Any) -> SurfaceResults: ...
    def profile(  # type: ignore[misc]
        self,
        name: str | OfParams | list | tuple,
        *,
        spr0: float | None = None,
        at: At = None,
        curve: Centre | None = None,
        correction: Correction = None,
        nrep: int = 499,
        rng: Seed = None,
        points: Points | None = None,
    ) -> ProfileResults | SurfaceResults:
        r"""The profile likelihood of a parameter, a derived quantity or a function.

        Parameters
        ----------
        name : str, callable, or a list of two
            A parameter, a derived row, or a function of the parameter Series. Two give a surface
            with a joint region. Many stocks take a parameter, or Ricker's ``"Smax[name]"``.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
            stock-recruitment model need it. A steepness form supplies its own.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.
        correction : {None, "calibrated", "f", "bootstrap"}
            A small-sample cut-off in place of chi-squared: the one that suits the model, which is
            recommended; from the F distribution; or from `nrep` data sets simulated at each end.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.
        points : int or array, optional
            How many values to try, or the values themselves; for a surface, one array for each
            name. They set the table and the plot. The interval is found apart from them.

        Returns
        -------
        ProfileResults or SurfaceResults
            The profile of one name, or the surface of two.

        Notes
        -----
        The profile :math:`\ell_p(\theta)` is the greatest log-likelihood with the quantity held at
        :math:`\theta`. The interval holds the values whose deviance
        :math:`2(\hat\ell - \ell_p(\theta))` is within the cut-off.

        With n observations and k parameters of the curve, the "f" cut-off is
        :math:`n \log(1 + F_{1,n-k} / (n - k))`. "calibrated" is the same, unless rho is estimated
        and there are no priors. Then it uses Barndorff-Nielsen's :math:`r^* = r + \log(u / r) / r`,
        where r is the signed root of the deviance and u is that of Fraser, Reid and Wu (1999).

        References
        ----------
        Fraser, D. A. S., Reid, N. and Wu, J. (1999). A simple general formula for tail
        probabilities for frequentist and Bayesian inference. Biometrika 86, 249-264.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.profile("a").conf_int().round(2).tolist()
        [2.5, 3.7]
        """
        names = list(name) if isinstance(name, list | tuple) else [name]
        if len(names) not in (1, 2) or (len(names) == 2 and names[0] == names[1]):
            raise ValueError("Give one name or function, or a list of two different ones.")
        if len(names) == 2 and correction in ("bootstrap", "calibrated"):
            raise ValueError("A surface takes correction='f' or none.")
        sides = [
            Interval.of(
                self._to_profile(correction),
                Target(x, spr0, at, curve=curve),
                correction,
                nrep,
                rng,
            )
            for x in names
        ]
        warn_unless_bootstrap(correction, nrep, rng)
        if all(
            callable(x) or isinstance(y.profile.target, int)
            for x, y in zip(names, sides, strict=True)
        ):
            given = {"spr0": spr0 is not None, "at": at is not None, "curve": curve is not None}
            warn_unused(
                given, "on a parameter, which is at covariates of zero. They are for derived rows"
            )
        else:
            warn_each(self._fit.spec.spr0_doubts(spr0))
        if len(sides) == 2:
            return surface(sides, 31 if points is None else points, False)
        if points is not None:
            sides[0].set_curve(points)
        return ProfileResults(sides[0])

    def likelihood_slice(self, name: str | Sequence[str], points: Points = 61) -> SurfaceResults:
        """The likelihood along one or two parameters, with the others held at their estimates.

        Parameters
        ----------
        name : str, or a list of two
            The parameters to vary.
        points : int or array
            How many values to try, or the values themselves: for two names, one array for each.

        Returns
        -------
        SurfaceResults
            The likelihood on the grid. It shows the shape, and gives no confidence interval.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.likelihood_slice("a", points=11).frame.shape
        (11, 3)
        """
        names = [name] if isinstance(name, str) else list(name)
        if len(set(names)) != len(names) or len(names) not in (1, 2):
            raise ValueError("Give one parameter, or a list of two different ones.")
        for each in names:
            check_choice("parameter", each, self._fit.names)
        return surface([Interval.of(self._fit, Target(x)) for x in names], points, True)

    # Refits to other data

    def bootstrap(
        self,
        nrep: int = 1000,
        method: Resampling = "residual",
        rng: Seed = None,
        *,
        block_length: int | None = None,
        generation: Generation = None,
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
            The seed or generator of the random draws. The same seed gives the same replicates, for
            any `n_jobs`.
        block_length : int, optional
            For "block". The default is the cube root of the number of observations.
        generation : int or dict, optional
            For "closed-loop": the age at return, or the share returning at each age. The default is
            the model's ``lag``.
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
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.bootstrap(50, rng=1).params.shape
        (50, 3)
        """
        scheme = scheme_for(self._fit, method, block_length, generation)
        return BootstrapResults(bootstrap(self._fit, scheme, nrep, rng, n_jobs, progress))

    def posterior(self, draws: int = 4000, rng: Seed = 0) -> PosteriorResults:
        """Draw from the posterior: the likelihood times this fit's priors, within its bounds.

        Where there is no prior the weight is flat: in the logs of a, r, K, q and Binit, and in
        Ricker's b, coefficients, sds and rho themselves. Four chains run until they converge, or
        else a warning says that they could not.

        Parameters
        ----------
        draws : int
            How many to keep, from 1,000 to 100,000. It is rounded up to a multiple of 4.
        rng : int or Generator, optional
            The seed or generator of the random draws. With the defaults, they are the draws that
            ``uncertainty="posterior"`` takes.

        Returns
        -------
        PosteriorResults
            The draws, their diagnostics, and what follows from them.

        Raises
        ------
        DataError
            If there is no posterior, as when nothing rules out an infinite stock. The message names
            the prior to add.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.posterior().converged
        True
        """
        count = checked_count("draws", draws, sample.LEAST_DRAWS, sample.MOST_DRAWS)
        return PosteriorResults(
            sample.warned_of(sample.posterior_of(self._fit, count, generator(rng)))
        )

    def jackknife(self, *, progress: bool = True) -> JackknifeResults:
        """Refit without each year in turn, for standard errors, bias and each year's influence.

        Parameters
        ----------
        progress : bool
            Whether a long run shows a progress bar.

        Returns
        -------
        JackknifeResults
            The estimates without each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.jackknife().params.shape
        (60, 3)
        """
        return jackknife(self._fit, progress)

    def sample_params(self, n: int = 1000, rng: Seed = None) -> pd.DataFrame:
        """Draws from the normal approximation, on the log scale for positive parameters.

        Draws outside the bounds are redrawn. A fit on a boundary has no such approximation: use
        `bootstrap`.

        Parameters
        ----------
        n : int
            The number of draws.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        DataFrame
            A row for each draw and a column for each parameter, on the natural scale.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.sample_params(100, rng=1).shape
        (100, 3)
        """
        fit = self._fit
        with np.errstate(all="ignore"):
            natural = fit.likelihood.natural_array(normal_draws(fit, generator(rng), n))
        return pd.DataFrame(np.where(fit.fixed, fit.parameters.values, natural), columns=fit.names)

    def retrospective(
        self,
        peels: int = 5,
        *,
        spr0: float | None = None,
        at: At = None,
        curve: Centre | None = None,
    ) -> RetrospectiveResults:
        """Refit with the last 1, 2, ... `peels` years removed, by year and not by row.

        Parameters
        ----------
        peels : int
            The greatest number of years to remove.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
            stock-recruitment model need it. A steepness form supplies its own.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.

        Returns
        -------
        RetrospectiveResults
            The estimates of each refit, with Mohn's rho.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.retrospective(3).params.index.tolist()
        [2019, 2018, 2017, 2016]
        """
        warn_each(self._fit.spec.spr0_doubts(spr0))
        return retrospective(self._fit, peels, spr0, at, curve)

    def cross_validate(
        self,
        method: Validation = "loo",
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
        n_jobs : int, optional
            The number of workers, through joblib. The numbers do not depend on it.
        progress : bool
            Whether a long run shows a progress bar.

        Returns
        -------
        CrossValidationResults
            The log predictive density of each year, and their sum ``elpd``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(res.cross_validate().elpd, 1)
        -680.2
        """
        return cross_validate(self._fit, method, min_train, n_jobs, progress)
