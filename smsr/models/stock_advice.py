"""Projections and yield profiles of a curve, fitted alone or as one of many stocks."""

from __future__ import annotations

from collections.abc import Callable

from smsr._typing import Centre, Exog, Seed, Values
from smsr.advice import projection
from smsr.advice.averaging import Models
from smsr.advice.policy import ByYear, Policy
from smsr.advice.projection import ProjectionResults
from smsr.advice.schedule import AgeSchedule, ages_of
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.draws import DrawPlan, Uncertainty
from smsr.inference.fit import Fit
from smsr.inference.resampling.bootstrap import Generation
from smsr.models import long_term
from smsr.models.keywords import methods_explain_keywords


@methods_explain_keywords
class StockAdvice:
    """The simulations of one stock."""

    _fit: Fit[RecruitmentSpec]

    yield_profile = long_term.yield_profile

    def _weighted(self, method: str) -> Models:
        return {self._fit.label: (self._fit, 1.0)}

    def project(
        self,
        years: int = 20,
        *,
        catch: ByYear = None,
        harvest_rate: ByYear = None,
        F: ByYear | Callable[..., float] = None,
        rule: Callable[..., float] | None = None,
        schedule: AgeSchedule | None = None,
        numbers: Values | None = None,
        generation: Generation = None,
        exog: Exog = None,
        nrep: int = 1000,
        uncertainty: Uncertainty = "bootstrap",
        stochastic: bool = True,
        curve: Centre | None = None,
        rng: Seed = None,
    ) -> ProjectionResults:
        """Simulate the stock from the year after the last fitted spawning year.

        Give `schedule` and `numbers` for an age-structured stock, or `generation` for salmon.

        Parameters
        ----------
        years : int
            The number of years to simulate.
        catch, harvest_rate, F : float or one for each year
            Give one of these, or `rule`. A harvest rate is a share of the run, or of the total
            biomass at the start of the year. F may also be an `AdviceRule`, or any function like
            `rule` that gives F.
        rule : callable
            ``rule(stock)`` or ``rule(stock, year)`` gives the catch, from the run or from the
            spawning biomass before fishing.
        schedule : AgeSchedule, optional
            The life history and selectivity of an age-structured stock.
        numbers : array
            Numbers at age in the first year. For salmon, the recruits of the last broods, as far
            back as the greatest age: by default those observed. A Series is matched by age, or by
            year.
        generation : int or dict
            The age at which salmon return, or the share of a brood that returns at each age.
        exog : table, optional
            Covariates, with one row for each year or one for all. The default is their means.
        nrep : int
            The number of draws.
        uncertainty : {"bootstrap", "pairs", "normal", "posterior"}, draws already made, or None
            Where each draw's parameters come from: a parametric bootstrap of up to 1,000 refits,
            one of resampled rows, the normal approximation, or replicates already made. None holds
            them at their estimates.
        stochastic : bool
            False gives one path, with no noise and no uncertainty.
        curve : {"median", "mean"}, optional
            Whether a path without noise has median or mean recruitment: see `reference_points`.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        ProjectionResults
            The simulated paths, with their quantiles and risks.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> future = res.project(5, harvest_rate=0.2, generation=4, nrep=20, rng=1)
        >>> future.draws["catch"].shape
        (20, 5)
        """
        if (schedule is None) == (generation is None):
            raise ValueError(
                "Give schedule and numbers for an age-structured stock, or generation for salmon."
            )
        if stochastic and curve is not None:
            raise ValueError(
                "curve applies with stochastic=False; random recruitment has both its median and "
                "its mean."
            )
        first = self._fit.spec.last_year + 1 - self._fit.spec.inputs.stock_lag
        policy = Policy(projection.years_from(first, years), catch, harvest_rate, F, rule)
        stock = ages_of(schedule) if generation is None else projection.return_shares(generation)
        plan = DrawPlan.for_projection(nrep, uncertainty, stochastic, rng)
        return projection.of_recruitment(self._fit, policy, plan, stock, numbers, exog, curve)


class OneOfMany(StockAdvice):
    def __init__(self, fit: Fit[RecruitmentSpec]):
        self._fit = fit
