"""Long-term advice, from one stock-recruitment fit or an average over several.

These are methods of both results classes. On a comparison, each draw first picks a model by its
weight.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias

import pandas as pd

from smsr._typing import At, Centre, Seed, Values
from smsr.advice import escapement, ices
from smsr.advice.averaging import Models
from smsr.advice.escapement import YieldProfile
from smsr.advice.ices import ICESPoints
from smsr.advice.long_run import Management
from smsr.advice.schedule import AgeSchedule, several_ages
from smsr.advice.stochastic_msy import Population, StochasticMSY
from smsr.advice.stochastic_msy import stochastic_msy as long_run_points
from smsr.arguments import checked_flag, warn_unused
from smsr.exceptions import warn
from smsr.inference.draws import DrawPlan, Uncertainty
from smsr.numerics.seeds import generator

Schedules: TypeAlias = AgeSchedule | Iterable[AgeSchedule] | Mapping[object, AgeSchedule]


class Weighted(Protocol):
    def _weighted(self, method: str) -> Models: ...


def _models(results: Weighted, method: str) -> Models:
    return results._weighted(method)  # noqa: SLF001


def yield_profile(
    self: Weighted,
    spr0: float | None = None,
    fractions: Sequence[float] | float = (0.7, 0.8, 0.9),
    rng: Seed = 0,
    *,
    spawners: Values | None = None,
    curve: Centre | None = None,
    at: At = None,
    nrep: int = 1000,
    uncertainty: Uncertainty = "auto",
) -> YieldProfile:
    """Optimal-yield and overfishing profiles of a stock that spawns once, for its goal.

    Parameters
    ----------
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon). The default is that of a steepness form, or
        else 1, which is right if both are counted in fish.
    fractions : sequence of float
        The shares of MSY to reach.
    rng : int or Generator, optional
        The seed or generator of the random draws. The seed is fixed by default, so that a report
        can be made again.
    spawners : array, optional
        The escapements to try. The default is an even grid from zero.
    curve : {"mean", "median"}, optional
        Whether to use median or mean recruitment. The default is the mean, as agencies report. t
        errors have only the median.
    at : dict, optional
        Covariate values to hold. The default is their means.
    nrep : int
        The number of draws.
    uncertainty : {"auto", "posterior", "bootstrap", "pairs", "normal"} or draws already made
        Where each draw's parameters come from: the posterior, a parametric bootstrap of up to 1,000
        refits, one of resampled rows, or the normal approximation. "auto" is the posterior, or the
        bootstrap for a fit that has none. The result's notes say which.

    Returns
    -------
    YieldProfile
        By escapement, the chance of reaching each fraction of MSY and of overfishing.

    Notes
    -----
    The sustained yield of S spawners is :math:`Y(S) = spr_0 R(S) - S`. Each draw's yield is judged
    against that draw's own MSY. On a comparison, each draw first picks a model by its weight.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
    >>> res.yield_profile(nrep=50).frame.columns.tolist()
    [0.7, 0.8, 0.9]
    """
    models, plan = (
        _models(self, "yield_profile"),
        DrawPlan(nrep, uncertainty, True, generator(rng), prefers_the_posterior=True),
    )
    return escapement.yield_profile(models, spr0, fractions, spawners, curve, at, plan)


def stochastic_msy(
    self: Weighted,
    schedule: Schedules,
    *,
    blim: float | None = None,
    trigger: float | None = None,
    F: Values | None = None,
    F_sd: float = 0.0,
    F_rho: float = 0.0,
    clip: float | None = None,
    uncertainty: Uncertainty = "bootstrap",
    nrep: int = 1000,
    rng: Seed = None,
    at: At = None,
) -> StochasticMSY:
    r"""Fmsy, its range and the risks, from a long simulation at each of many values of F.

    Parameters
    ----------
    schedule : AgeSchedule, or a list or dict of them
        The stock's life history and selectivity by age. With several, such as one for each recent
        year, every simulated year draws its biology from one of them and its selectivity from
        another.
    blim : float, optional
        The SSB that Fp05 and F50 refer to.
    trigger : float, optional
        Below this SSB, F falls in proportion, as in `AdviceRule`.
    F : array, optional
        The target values. By default 41 are chosen that take in all the points.
    F_sd, F_rho : float
        The innovation sd and the autocorrelation of the advice error in log F.
    clip : float, optional
        Recruitment errors are kept within this many marginal sds.
    uncertainty : {"bootstrap", "pairs", "normal", "posterior"}, draws already made, or None
        Where each draw's parameters come from: a parametric bootstrap of up to 1,000 refits, one of
        resampled rows, the normal approximation, or replicates already made. None holds them at
        their estimates.
    nrep : int
        The number of draws.
    rng : int or Generator, optional
        The seed or generator of the random draws.
    at : dict, optional
        Covariate values to hold. The default is their means.

    Returns
    -------
    StochasticMSY
        The points, and the long-run outcomes at each F.

    Notes
    -----
    Each year's F is :math:`F \min(1, SSB / trigger) e^{u}`, where u is AR(1) advice error. Each
    draw runs for 200 years at every F, and the last 50 count. On a comparison, each draw first
    picks a model by its weight.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
    >>> ages = smsr.datasets.simulated_ages.load_pandas().data
    >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
    >>> res.stochastic_msy(schedule, blim=15_000, nrep=20, rng=1).points.index.tolist()
    ['Fmsy', 'Flower', 'Fupper', 'MSY', 'Fp05', 'F50']
    """
    management, plan = (
        Management(trigger, F_sd, F_rho, clip),
        DrawPlan(nrep, uncertainty, True, generator(rng)),
    )
    population = Population.of(_models(self, "stochastic_msy"), several_ages(schedule), at, plan)
    warn_unused({"F_rho": F_rho != 0 and F_sd == 0}, "without F_sd")
    found, problems = long_run_points(population, management, blim, F)
    for each in problems:
        warn(each)
    return found


def ices_points(
    self: Weighted,
    schedule: Schedules,
    *,
    blim: float | None = None,
    sd: float = 0.2,
    given: Mapping[str, float] | pd.Series | None = None,
    cap: bool = True,
    F: Values | None = None,
    F_sd: float = 0.212,
    F_rho: float = 0.423,
    clip: float | None = 3.0,
    uncertainty: Uncertainty = "bootstrap",
    nrep: int = 1000,
    rng: Seed = 0,
    at: At = None,
) -> ICESPoints:
    r"""One table of the usual reference points, by ICES conventions.

    Parameters
    ----------
    schedule : AgeSchedule, or a list or dict of them
        The stock's life history and selectivity by age. With several, such as one for each recent
        year, every simulated year draws its biology from one of them and its selectivity from
        another.
    blim : float, optional
        The default is the breakpoint of a hockey stick, with a warning if it is not settled.
    sd : float
        The sd of the log SSB in the assessment's last year, for Bpa.
    given : dict or Series, optional
        Values to use in place of the rules for any of Blim, Bpa, Btrigger, Fp05, Fmsy, Flower and
        Fupper. Later points follow from them.
    cap : bool
        Whether Fmsy and Fupper are capped at Fp05.
    F : array, optional
        The target values. By default 41 are chosen that take in all the points.
    F_sd, F_rho : float
        The innovation sd and the autocorrelation of the advice error in log F. The defaults are the
        customary ones.
    clip : float or None
        Recruitment errors are kept within this many marginal sds.
    uncertainty : {"bootstrap", "pairs", "normal", "posterior"}, draws already made, or None
        Where each draw's parameters come from: a parametric bootstrap of up to 1,000 refits, one of
        resampled rows, the normal approximation, or replicates already made. None holds them at
        their estimates.
    nrep : int
        The number of draws.
    rng : int or Generator, optional
        The seed or generator of the random draws. The seed is fixed by default, so that a report
        can be made again.
    at : dict, optional
        Covariate values to hold. The default is their means.

    Returns
    -------
    ICESPoints
        Blim, Bpa, Btrigger, Fp05, Fmsy with its range, and MSY, each with the rule that gave it.

    Notes
    -----
    :math:`B_{pa} = B_{lim} e^{1.645\,sd}` is also the trigger. The F points come from two runs of
    `stochastic_msy`, one without the trigger and one with it. The rules are conventions: check them
    against the current ICES guidance.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
    >>> ages = smsr.datasets.simulated_ages.load_pandas().data
    >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
    >>> round(res.ices_points(schedule, blim=15_000, nrep=20).points["Bpa"])
    20844
    """
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise TypeError("given must be a dict of points, such as {'Btrigger': 20_000}.")
    values = {} if given is None else dict(given)
    if blim is not None and "Blim" in values:
        raise ValueError("Give Blim once: as blim, or in given.")
    values |= {} if blim is None else {"Blim": blim}
    warn_unused({"sd": sd != 0.2 and "Bpa" in values}, "when Bpa is given")
    management, plan = (
        Management(None, F_sd, F_rho, clip),
        DrawPlan(nrep, uncertainty, True, generator(rng)),
    )
    models = _models(self, "ices_points")
    population = Population.of(models, several_ages(schedule), at, plan)
    return ices.ices_points(models, population, management, values, sd, checked_flag("cap", cap), F)
