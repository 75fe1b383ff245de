"""The fitted history of a population, against its MSY levels."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Figure
from smsr.families.production.specification import PopulationSpec
from smsr.inference.delta import Measure, check_alpha, limiting
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import Method, by_delta, by_likelihood, without_errors
from smsr.inference.posterior import sample
from smsr.inference.posterior.sample import ImproperPosteriorError
from smsr.inference.resampling.replicates import Replicates
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array
from smsr.report.plots import advice, fits

_NEAR_THE_MEDIAN = 0.1


def by_year(
    fit: Fit[PopulationSpec],
    alpha: float = 0.05,
    source: Method | Replicates = "delta",
    wanted: Sequence[str] = (),
    first: int = 0,
    at: At = None,
    paths: Callable[[Sequence[Array], Array | None], dict[str, Array]] | None = None,
) -> pd.DataFrame:
    """Some of the paths from the `first` year on, with intervals by a method or from replicates."""
    years, held = fit.spec.year_index(fit.spec.history.years[first:]), fit.spec.held(at)[0]
    wanted, paths = wanted or fit.spec.path_names, paths or fit.spec.mean.paths

    def measured(working: Array) -> Array:
        every = paths(columns(working), held)
        return np.concatenate([every[x][..., first:] for x in wanted], -1)

    names = [f"{name} {year}" for name in wanted for year in years]
    found = by_delta(fit, names, Measure(measured), subject={"kind": "paths"})
    if fit.unknown:
        found = without_errors(found, np.ones(len(names), bool))
    if isinstance(source, Replicates):
        found = source.summarised(found)
    else:
        found = by_likelihood(found, source, None)
    values = found.frame(alpha).to_numpy().reshape(len(wanted), len(years), 4)
    heads = [name + end for name in wanted for end in ("", "_se", "_lower", "_upper")]
    return pd.DataFrame(np.hstack(list(values)), years, heads)


def _finite(path: pd.DataFrame) -> pd.DataFrame:
    if np.isinf(path["biomass"]).all():
        raise ValueError(
            "The fitted biomass is infinite, because the data do not settle the stock's size. "
            "plot_fit() shows the fit."
        )
    return path


def _msy_point(fit: Fit[PopulationSpec], at: At) -> Array:
    held = fit.spec.held(at)[0]
    measure = Measure(lambda w: np.concatenate(fit.spec.mean.msy_point(columns(w), held), -1))
    return limiting(measure, fit.solution.working, fit.solution.toward_limit)[0]


def _conditions(fit: Fit[PopulationSpec], at: At) -> str:
    """What follows the name of a reference point in a legend."""
    if not fit.spec.held(at)[1]:
        return ""
    return " at mean conditions" if at is None else " at the given conditions"


def plot_biomass(
    fit: Fit[PopulationSpec], source: Method | Replicates, ax: Axes | None, alpha: float, at: At
) -> Figure:
    spec, mean, is_posterior = fit.spec, fit.spec.mean, sample.is_asked_for(source)
    working, best_stock = fit.working, _msy_point(fit, at)[1]
    with np.errstate(all="ignore"):
        if is_posterior:
            working = columns(sample.posterior_for(source, fit).values)
            best_stock = np.nanmedian(mean.msy_point(working, spec.held(at)[0])[1])
        share = np.exp(np.median(mean.log_catchability(working, mean.places, mean.groups), 0))
        scaled = spec.endog[spec.order] / share
    divisor, best = ("share caught", "Nmsy") if spec.by_effort else ("q", "Bmsy")
    if spec.by_effort:
        scaled = np.where(mean.driver[mean.places] > 1e-50 * mean.driver.max(), scaled, np.nan)
    points: dict[str, tuple[Array, Array]] = {
        f"{name} / {divisor}": (years.astype(float) + spec.timings.get(name, 0), values)
        for name, (years, values) in spec.by_series(scaled).items()
        if name in spec.index_names
    }
    labels, level = (spec.time_name, "biomass"), (best + _conditions(fit, at), best_stock)
    if not is_posterior:
        _finite(by_year(fit))
    path = by_year(fit, alpha, source, ["biomass"])
    if fit.unknown and not is_posterior:
        labels, level = (spec.time_name, "biomass (status unknown)"), (best, np.nan)
    elif fit.likelihood.states.are_sampled and source in ("profile", "calibrated"):
        path = _with_a_distant_median(fit, path)
    return fits.path_with_band(
        ax, path, "biomass", labels, alpha, points, level, is_posterior=is_posterior
    )


def _with_a_distant_median(fit: Fit[PopulationSpec], path: pd.DataFrame) -> pd.DataFrame:
    """The band is from the posterior, whose middle may be far from the best fit."""
    try:
        median = by_year(fit, source="posterior", wanted=["biomass"])["biomass"]
    except ImproperPosteriorError:
        return path
    is_near = np.allclose(median, path["biomass"], _NEAR_THE_MEDIAN, 0)
    return path if is_near else path.assign(biomass_median=median)


def plot_fishing(
    fit: Fit[PopulationSpec], source: Method, ax: Axes | None, alpha: float, at: At
) -> Figure:
    held, is_posterior = fit.spec.held(at)[0], sample.is_asked_for(source)
    working = columns(sample.posterior_for(source, fit).values) if is_posterior else fit.working
    _, best_stock, best_yield = fit.spec.mean.msy_point(working, held)
    level = "Fmsy" + _conditions(fit, at), float(np.median(best_yield / best_stock))
    path = by_year(fit, alpha, source, ["F"]).iloc[: len(fit.spec.mean.driver)]
    labels = fit.spec.time_name, "F" + " (status unknown)" * bool(fit.unknown and not is_posterior)
    return fits.path_with_band(ax, path, "F", labels, alpha, None, level, is_posterior=is_posterior)


def plot_production(fit: Fit[PopulationSpec], ax: Axes | None, at: At) -> Figure:
    spec, (capacity, best_stock, best_yield) = fit.spec, _msy_point(fit, at)
    biomass, rate = _finite(by_year(fit))[["biomass", "harvest_rate"]].to_numpy().T
    top = np.nanmax([capacity if np.isfinite(capacity) else 0.0, *biomass])
    stock = np.linspace(1e-6 * top, top, 200)
    with np.errstate(all="ignore"):
        curve, points = (
            (stock, spec.mean.sustainable_catch(fit.working, stock, spec.held(at)[0])[0]),
            (biomass, biomass * rate),
        )
    name = spec.response_name if spec.by_effort else spec.history.driver_name
    return advice.production(
        ax, curve, points, None if fit.unknown else (best_stock, best_yield), name
    )


def last_ratios(fit: Fit[PopulationSpec], alpha: float, method: Method, at: At) -> Array:
    """The intervals of the Kobe plot's two ratios in the last year with a catch."""
    ratios = ["B/Bmsy", fit.spec.fishing_ratio]
    last = by_year(fit, alpha, method, ratios, len(fit.spec.mean.driver) - 1, at).iloc[0]
    return np.array([[last[f"{x}_lower"], last[f"{x}_upper"]] for x in ratios])


@np.errstate(all="ignore")
def process_deviations(fit: Fit[PopulationSpec], alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    working = np.repeat(fit.solution.working, 2000, 0)
    drawn = fit.spec.process_errors(working, np.random.default_rng(0))
    heads = ["deviation", "deviation_lower", "deviation_upper"]
    found = np.nanquantile(drawn, [0.5, alpha / 2, 1 - alpha / 2], 0).round(10) + 0.0
    return pd.DataFrame(
        found.T, fit.spec.year_index(fit.spec.history.years[-drawn.shape[1] :]), heads
    )


def plot_deviations(fit: Fit[PopulationSpec], ax: Axes | None, alpha: float) -> Figure:
    return advice.deviations(ax, process_deviations(fit, alpha), fit.spec.time_name, alpha)
