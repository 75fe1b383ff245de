"""The bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from smsr._typing import (
    At,
    Axes,
    Centre,
    DrawInterval,
    Exog,
    Figure,
    Generation,
    OfParams,
    Seed,
    State,
    Which,
)
from smsr.arguments import warn_unused
from smsr.exceptions import check_choice, listing, suggest, warn, warn_each
from smsr.inference.fit import Fit
from smsr.inference.intervals import derived
from smsr.inference.intervals.along import derived_results
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.prediction import PredictionResults, predictions
from smsr.inference.resampling import schemes
from smsr.inference.resampling.replicates import Refits, Replicates
from smsr.limits import checked_count
from smsr.numerics.parameters import POSITIVE
from smsr.numerics.types import Mask
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table


def scheme_for(
    fit: Fit, method: str, block_length: int | None = None, generation: Generation = None
) -> schemes.Scheme:
    """How to make the replicates, if that makes sense for the model."""
    check_choice("method", method, ("residual", "pairs", "parametric", "block", "closed-loop"))
    spec, blocks, loop = fit.spec, method == "block", method == "closed-loop"
    if (block_length is not None and not blocks) or (generation is not None and not loop):
        raise ValueError(
            "block_length goes with method='block', and generation with method='closed-loop'."
        )
    if method != "parametric" and not fit.likelihood.resamples_residuals:
        raise ValueError(
            f"With {spec.states_option} the residuals mix two errors, so they cannot be resampled. "
            "Use method='parametric'."
        )
    if method == "pairs":
        spec.check_pairs()
    if blocks or loop:
        spec.needs_years()
    if blocks:
        length = max(2, round(spec.nobs ** (1 / 3))) if block_length is None else block_length
        return schemes.Scheme(method, checked_count("block_length", length, 1, spec.nobs - 1))
    return schemes.Scheme(method, loop=spec.closed_loop(generation) if loop else None)


def bootstrap(
    fit: Fit, scheme: schemes.Scheme, nrep: int, rng: Seed, n_jobs: int | None, show: bool = True
) -> Replicates:
    solution = schemes.bootstrap(fit, scheme, checked_count("nrep", nrep), rng, n_jobs, show)
    if failed := (~solution.found).sum():
        warn(
            f"{failed} of {nrep} replicates could not be fitted. They are NaN in params and left "
            "out of the intervals."
        )
    return Replicates.of(fit, scheme.method, solution)


def replicates_of(fit: Fit, given: object) -> Replicates:
    """The replicates of a user's bootstrap, which must be of this fit."""
    own = given._replicates if isinstance(given, BootstrapResults) else None  # noqa: SLF001
    if own is None or not np.array_equal(own.fit.parameters.values, fit.parameters.values):
        raise ValueError("The bootstrap must come from this fit's own bootstrap().")
    return own


class BootstrapResults(Refits, kind="bootstrap"):
    """Global refits to replicate data sets.

    Attributes
    ----------
    method : str
        How the replicates were made, such as "residual".
    nrep : int
        The number of replicates.
    at_boundary : ndarray of bool
        Whether each replicate's fit ended on a boundary.
    params : DataFrame
        The estimates, with a row for each replicate.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> boot = res.bootstrap(200, rng=1)
    >>> boot.params.shape, boot.n_failed
    ((200, 3), 0)
    """

    def __init__(self, replicates: Replicates):
        self.method, self.nrep = replicates.method, len(replicates.working)
        super().__init__(replicates, pd.RangeIndex(self.nrep, name="replicate"))

    def _state(self) -> State:
        return self._replicates.state()

    @classmethod
    def _restored(cls, state: State) -> BootstrapResults:
        return cls(Replicates.restored(state))

    def _of_params(self, method: str = "percentile") -> Estimates:
        return self._replicates.summarised(derived.of_parameters(self._fit), method)

    @property
    def bse(self) -> pd.Series:
        """Standard deviations of the replicates: inf if any of them ran to infinity."""
        return self._of_params().errors.mask(self._fit.fixed)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the replicates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.cov_params().shape
        (3, 3)
        """
        return self._of_params().covariance()

    def conf_int(self, alpha: float = 0.05, method: DrawInterval = "percentile") -> pd.DataFrame:
        """Confidence limits for the parameters, from the replicates.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.conf_int(method="bca").shape
        (3, 2)
        """
        return self._of_params(method).limits(alpha)

    @property
    def bias(self) -> pd.Series:
        """The estimates less `bias_corrected`, which works on the log scale for positive ones."""
        return self._fit.parameters.limits - self.bias_corrected

    @property
    def _logged(self) -> Mask:
        """Which parameters can be any positive number and no other."""
        reported = map(self._fit.likelihood.reported, range(len(self._fit.fixed)))
        return np.array([x.logged or (x.name, x.domain) == ("K", POSITIVE) for x in reported])

    @property
    def bias_corrected(self) -> pd.Series:
        """The estimates less the replicates' mean error.

        That is taken on the log scale for every parameter that cannot reach zero: a, sigma, K, the
        b of segreg, shepherd and pellatomlinson, those of a population model other than p and rho,
        and an own curve's positive ones. `summary` names them. The result is kept within each
        parameter's bounds. It is NaN for one that runs to a limit in the fit or in a replicate.
        """
        found, logged = self._of_params(), self._logged
        values = np.vstack([found.values, np.asarray(found.draws)[self._replicates.found]])
        with np.errstate(all="ignore"):
            values = np.where(logged, np.log(values), values)
            corrected = 2 * values[0] - values[1:].sum(0) / (len(values) - 1)
            natural = np.clip(np.where(logged, np.exp(corrected), corrected), *self._fit.ranges)
        return pd.Series(natural, self._fit.names).where(np.isfinite(corrected))

    def derived(
        self,
        spr0: float | None = None,
        method: DrawInterval = "percentile",
        *,
        at: At = None,
        curve: Centre | None = None,
    ) -> DerivedResults:
        """The fit's derived quantities, with uncertainty from the replicates.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
            stock-recruitment model need it. A steepness form supplies its own.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.

        Returns
        -------
        DerivedResults
            The estimates, with standard errors and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.derived(spr0=1.5).draws.shape
        (50, 10)
        """
        warn_each(self._fit.spec.spr0_doubts(spr0))
        base = derived.of_quantities(self._fit, spr0, at, curve=curve)
        return derived_results(self._replicates.summarised(base, method), at)

    def apply(self, func: OfParams, method: DrawInterval = "percentile") -> DerivedResults:
        """Any function of the parameter Series, with uncertainty from the replicates.

        Parameters
        ----------
        func : callable
            A function of the parameter Series. It returns a number, a sequence, a dict or a Series.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.

        Returns
        -------
        DerivedResults
            The estimates, with standard errors and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.apply(lambda params: {"Smax": 1 / params["b"]}).draws.shape
        (50, 1)
        """
        base = derived.of_function(self._fit, func)
        return DerivedResults(self._replicates.summarised(base, method))

    def get_prediction(
        self, exog: Exog = None, which: Which = "curve", method: DrawInterval = "percentile"
    ) -> PredictionResults:
        """Predictions whose band for the curve comes from the replicates.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.

        Returns
        -------
        PredictionResults
            The predictions, with bands for the curve and for a new observation.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.get_prediction({"ssb": [20_000, 60_000]}).conf_int().shape
        (2, 2)
        """
        base = predictions(self._fit, exog, which)
        curve = self._replicates.summarised(base.curve, method)
        return PredictionResults(replace(base, curve=curve))

    def summary_frame(
        self, alpha: float = 0.05, method: DrawInterval = "percentile"
    ) -> pd.DataFrame:
        """The estimates with their bootstrap errors and intervals, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.

        Returns
        -------
        DataFrame
            A row for each parameter, with columns estimate, se, ci_lower and ci_upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.summary_frame().shape
        (3, 4)
        """
        return self._of_params(method).frame(alpha)

    def summary(self, alpha: float = 0.05, method: DrawInterval = "percentile") -> Summary:
        """The estimates with their bootstrap errors, intervals and bias correction.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"percentile", "bca"}
            How the intervals are made: from percentiles of the replicates, or by the bias-corrected
            and accelerated method.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> boot.summary().title
        'Bootstrap, with percentile intervals'
        """
        found = self._of_params(method)
        frame = found.headed_frame(alpha).assign(**{"bias-corrected": self.bias_corrected})
        logged = listing(frame.index[self._logged], 30)
        notes = [*found.notes, f"The bias is corrected on the log scale for {logged}."]
        return Summary(f"Bootstrap, with {method} intervals", [Table.of(frame)], notes)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        *,
        spr0: float | None = None,
        curve: Centre | None = None,
    ) -> Figure:
        """Plot a histogram of one parameter or derived row, or a cloud of two.

        Parameters
        ----------
        names : str or list of str, optional
            One name or two. The default is the first two parameters that are not fixed.
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
            stock-recruitment model need it. A steepness form supplies its own.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> boot = res.bootstrap(50, rng=1)
        >>> figure = boot.plot(["h", "K"], spr0=1.5)
        """
        free = self._fit.names[~self._fit.fixed][:2]
        chosen = [names] if isinstance(names, str) else list(free if names is None else names)
        known = dict.fromkeys(self._fit.names, DerivedResults(self._of_params()))
        if not set(chosen) <= set(known):
            more = self.derived(spr0, curve=curve)
            known = dict.fromkeys(more.params.index, more) | known
        else:
            warn_unused({"spr0": spr0 is not None, "curve": curve is not None}, "on a parameter")
        for name in chosen:
            if name not in known:
                raise ValueError(f"Unknown quantity {name!r}. {suggest(name, known)}")
        if len(chosen) not in (1, 2):
            raise ValueError("Give one name for a histogram, or two for a cloud.")
        drawn = pd.DataFrame({x: pd.DataFrame(known[x].draws)[x] for x in chosen})
        return uncertainty.cloud(ax, drawn, pd.Series({x: known[x].params[x] for x in chosen}))
