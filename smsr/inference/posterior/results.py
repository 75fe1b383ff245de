"""A posterior as the user sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Distribution, Exog, Figure, OfParams, State, Which
from smsr.exceptions import suggest, warn_each
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals import derived
from smsr.inference.intervals.along import derived_results
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.drawn import by_posterior
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.prediction import PredictionResults, predictions
from smsr.inference.posterior.chains import CHAINS
from smsr.inference.posterior.prior_shares import beliefs_in
from smsr.inference.posterior.sample import HoldsPosterior, Posterior
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table

_MOST_PANELS = 12


class PosteriorResults(HoldsPosterior, Displayed, kind="posterior"):
    """Draws from a fit's posterior, with the checks of their convergence.

    Pass it as ``uncertainty=`` to any simulation of the same fit, or as ``band=`` to its plots.

    Attributes
    ----------
    draws : DataFrame
        The parameters, with a row for each draw: those of the first chain, then the second's, and
        so on.
    diagnostics : DataFrame
        For each parameter that varies, ``rhat`` (rank-normalised and split) and ``ess`` (the lesser
        of the bulk's and the tails' effective size).
    converged : bool
        Whether every R-hat is below 1.01, and every effective size above 400, for any states too.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> posterior = res.posterior()
    >>> posterior.draws.shape, posterior.converged
    ((4000, 3), True)
    """

    def __init__(self, posterior: Posterior):
        self._posterior, self._fit = posterior, posterior.fit
        self.draws = posterior.natural.copy()
        self.diagnostics = posterior.diagnostics.copy()
        self.converged = posterior.converged

    def _state(self) -> State:
        posterior = self._posterior
        return {
            "fit": fit_state(self._fit),
            "draws": posterior.values,
            "left_out": list(posterior.left_out),
        }

    @classmethod
    def _restored(cls, state: State) -> PosteriorResults:
        return cls(Posterior(restored_fit(state["fit"]), state["draws"], tuple(state["left_out"])))

    def _summarised(self, base: Estimates) -> Estimates:
        return by_posterior(base, self._posterior)

    def _of_params(self) -> Estimates:
        return self._summarised(derived.of_parameters(self._fit))

    @property
    def params(self) -> pd.Series:
        """The median of each parameter."""
        return self._posterior.natural.median()

    @property
    def prior_shares(self) -> pd.Series:
        """For each prior, its share of the posterior's precision: 1 if the data add nothing."""
        return pd.Series({x.name: x.share for x in beliefs_in(self._posterior)}, dtype=float)

    @property
    def path(self) -> pd.DataFrame:
        """The draws of the biomass, or of a drifting a, with a column for each year."""
        if (own := self._fit.spec.path(self._fit.likelihood)) is None:
            raise AttributeError("Only a production model or a drifting curve has a path.")
        years, function = own
        with np.errstate(all="ignore"):
            return pd.DataFrame(function(self._posterior.values), self.draws.index, years)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Central credible intervals of the parameters.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The lower and upper limits, with a row for each parameter.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> posterior.conf_int().shape
        (3, 2)
        """
        return self._of_params().limits(alpha)

    def derived(
        self, spr0: float | None = None, *, at: At = None, curve: Centre | None = None
    ) -> DerivedResults:
        """The fit's derived quantities, worked out for each draw.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Rows such as K and MSY of a
            stock-recruitment model need it.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve.

        Returns
        -------
        DerivedResults
            The medians, with their intervals and their ``draws``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> posterior.derived(spr0=1.5).draws.shape
        (4000, 10)
        """
        warn_each(self._fit.spec.spr0_doubts(spr0))
        base = derived.of_quantities(self._fit, spr0, at, curve=curve)
        return derived_results(self._summarised(base), at)

    def apply(self, func: OfParams) -> DerivedResults:
        """Any function of the parameter Series, worked out for each draw.

        Parameters
        ----------
        func : callable
            A function of the parameter Series. It returns a number, a sequence, a dict or a Series.

        Returns
        -------
        DerivedResults
            The medians, with their intervals and their ``draws``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> posterior.apply(lambda p: {"Smax": 1 / p["b"]}).draws.shape
        (4000, 1)
        """
        return DerivedResults(self._summarised(derived.of_function(self._fit, func)))

    def get_prediction(self, exog: Exog = None, which: Which = "curve") -> PredictionResults:
        """Predictions whose curve and band are the posterior's median and interval.

        Parameters
        ----------
        exog : table or array, optional
            New stock sizes and covariates. The default is the fitted rows.
        which : {"curve", "median", "mean"}
            What to predict, as for the fit's own ``get_prediction``.

        Returns
        -------
        PredictionResults
            The predictions, with their intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> len(posterior.get_prediction({"ssb": [100, 200]}).predicted_mean)
        2
        """
        return PredictionResults(predictions(self._fit, exog, which, self))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters' medians, sds, intervals and diagnostics, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each parameter. ``estimate`` is the median.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> posterior.summary_frame().columns[-2:].tolist()
        ['rhat', 'ess']
        """
        return self._of_params().frame(alpha).join(self._posterior.diagnostics)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The parameters with their diagnostics, and how much each prior counts.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            Tables that print as text, HTML or LaTeX.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> "converged" in str(posterior.summary())
        True
        """
        estimates, diagnostics = self._of_params(), self._posterior.diagnostics
        frame = estimates.headed_frame(alpha).rename(
            columns={"estimate": "median", "std err": "sd"}
        )
        frame = frame.join(diagnostics.rename(columns={"rhat": "R-hat", "ess": "effective size"}))
        formats = {"R-hat": _written("{:.3f}"), "effective size": _written("{:,.0f}")}
        tables, notes = [Table.of(frame, formats)], list(self._posterior.notes)
        if len(shares := self.prior_shares):
            heading = "the prior's share"
            tables.append(Table.of(shares.to_frame(heading), {heading: _written("{:.0%}")}))
            notes.append("A prior's share is of the precision: at 100% the data add nothing to it.")
        return Summary("Posterior", tables, notes)

    def plot(self, names: str | Sequence[str] | None = None, fig: Figure | None = None) -> Figure:
        """Draw each prior against its posterior.

        Parameters
        ----------
        names : str or list of str, optional
            Parameters, or quantities that have a prior. The default is the first 12, with those
            that have a prior first.
        fig : Figure, optional
            The figure to draw on. The default is a new one.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> figure = posterior.plot()
        """
        panels: dict[str, tuple[Array, Distribution | None]] = {
            x.name: (x.draws, x.prior) for x in beliefs_in(self._posterior)
        }
        for name in self.diagnostics.index:
            panels.setdefault(name, (self._posterior.natural[name].to_numpy(), None))
        if names is None:
            names = list(panels)[:_MOST_PANELS]
        chosen = [names] if isinstance(names, str) else names
        for name in chosen:
            if name not in panels:
                raise ValueError(f"{name!r} is not drawn. {suggest(name, panels)}")
        if not len(chosen):
            raise ValueError("There is nothing to plot. Name a parameter that is not fixed.")
        return uncertainty.priors_and_posteriors(fig, {name: panels[name] for name in chosen})

    def to_arviz(self) -> Any:
        """The chains, for ArviZ's plots and checks. It needs ``pip install smsr[arviz]``.

        Returns
        -------
        InferenceData or DataTree
            As the installed ArviZ makes it, with each parameter in its ``posterior`` group.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> posterior = smsr.srr("rec ~ ricker(ssb)", data).fit().posterior()
        >>> dict(posterior.to_arviz().posterior.sizes)
        {'chain': 4, 'draw': 1000}
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install 'smsr[arviz]'.") from error
        chains = {
            x: each.to_numpy().reshape(CHAINS, -1) for x, each in self._posterior.natural.items()
        }
        if int(arviz.__version__.partition(".")[0]) >= 1:
            return arviz.from_dict({"posterior": chains})
        return arviz.from_dict(posterior=chains)


def _written(pattern: str) -> Any:
    return lambda x: "" if np.isnan(x) else pattern.format(x)
