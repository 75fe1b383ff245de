"""The base class of the stock-recruitment models."""

from __future__ import annotations

from typing import Any, Literal

import pandas as pd

from smsr._typing import Axes, Exog, Figure, Form, Params, Seed, TableLike, Values
from smsr.arguments import checked_flag, warn_unused
from smsr.data.arrays import as_table
from smsr.families import guesses, simulation, terms
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.families.recruitment.reader import read_recruitment
from smsr.families.recruitment.specification import RecruitmentSpec, checked_spr0
from smsr.inference.fit import Fit
from smsr.models.base import FisheryModel
from smsr.models.drift_results import DriftResults
from smsr.models.recruitment_results import StockRecruitAR1Results, StockRecruitResults


class StockRecruitModel(FisheryModel[StockRecruitResults]):
    """The base of the stock-recruitment models: R = curve(S) x covariates, with errors.

    Each subclass is built from arrays, as here, or from a formula with `from_formula` or `srr`.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether the factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Whether to fit the depensatory curve. Ricker, Beverton-Holt and Shepherd have one.
    form : {"standard", "asymptote", "steepness"}, optional
        The curve's parameters. "asymptote" is for Beverton-Holt. "steepness" has h and K in place
        of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset, df and offset:
        see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> smsr.Ricker(data.rec, data.ssb, ar=1).exog_names
    ['a', 'b', 'rho', 'sigma']
    """

    _family, _results_classes = "stock-recruitment", (StockRecruitResults, StockRecruitAR1Results)
    _spec: RecruitmentSpec

    def __init__(
        self,
        rec: Values,
        ssb: Values,
        covar: Values | TableLike | None = None,
        *,
        covar_b: Values | TableLike | None = None,
        link: Literal["log", "linear"] = "log",
        depensation: bool = False,
        form: Form | None = None,
        spr0: float | None = None,
        **options: Any,
    ):
        if not self._term:
            raise TypeError(
                "StockRecruitModel has no curve. Use a subclass such as smsr.Ricker, or smsr.srr."
            )
        frame, codes = as_table({"rec": rec, "ssb": ssb}, {"x": covar, "z": covar_b})
        (response, stock, on_a, on_b), linked = codes, f", link={link!r}" * (link != "log")
        warn_unused({"link": link != "log" and not (on_a or on_b)}, "without covariates")
        term = {
            "depensation": checked_flag("depensation", depensation),
            "form": form,
            "spr0": checked_spr0(spr0),
        }
        written = "".join(f", {name}={x!r}" for name, x in term.items() if x)
        text = f"{response} ~ {self._term}({stock}{written})"
        text += f" + covar({on_a}{linked})" * bool(on_a)
        text += f" + covar({on_b}, on='b'{linked})" * bool(on_b)
        formula = terms.parse_for(self._family, text)
        self._attach(read_recruitment(formula, frame, {}, self._own_curve, **options))

    def _attach(self, spec: RecruitmentSpec) -> None:  # type: ignore[override]
        super()._attach(spec)
        self.lag, self.drift = spec.settings.lag, isinstance(spec, DriftSpec)

    def _results(self, fit: Fit) -> StockRecruitResults:
        return DriftResults(self, fit) if self.drift else super()._results(fit)

    def simulate(
        self, params: Params, nrep: int | None = None, rng: Seed = None, exog: Exog = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate recruits from given parameters.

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
        exog : table or array, optional
            The stock and covariates to simulate at. The default is the fitted rows. Its rows are
            taken as consecutive years unless it has the time column.

        Returns
        -------
        Series or DataFrame
            The simulated recruits: a Series, or with `nrep` a DataFrame with one column for each
            run.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.simulate(params, nrep=3, rng=1).shape
        (60, 3)
        """
        return simulation.recruits(self._spec, self._working(params), nrep, rng, exog)

    def plot_guess(
        self, params: Params, ax: Axes | None = None, *, nrep: int = 0, rng: Seed = None
    ) -> Figure:
        """Plot a trial curve over the data, with any covariates at their means.

        Parameters
        ----------
        params : dict, Series or array
            The guess. Those of the errors, such as sigma, are needed only with `nrep`.
        ax : Axes, optional
            The axes to draw on. Pass the same again to add another guess.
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
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> figure = model.plot_guess({"a": 2, "b": 1e-5})
        >>> figure = model.plot_guess(model.fit().params, nrep=20, rng=1)
        """
        return guesses.of_curve(self._spec, params, ax, nrep, rng)
