"""A population stepped through the years, and its simulated histories."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from smsr.families.production.dynamics.base import PopulationMean
from smsr.numerics.stepping import Record, run_years
from smsr.numerics.types import Array

_MOST_COUNTED = 1e15


class Biomass:
    """A stock of one number, which steps by its model's own equation.

    ``take(year, biomass)`` gives a year's catch. ``then(year, this_year)`` gives next year's
    biomass from the record of this one, by adding any error and dealing with a collapse. In that
    record, "after" is what the equation leaves: 0 or less if the catch cannot be supplied.
    ``conditions(year)`` gives a year's covariates, or None for their means.
    """

    def __init__(
        self,
        mean: PopulationMean,
        working: Sequence[Array],
        start: Array,
        take: Callable[[int, Array], Array],
        then: Callable[[int, Record], Array],
        conditions: Callable[[int], Array | None] | None = None,
    ):
        self._mean, self._working, self._take, self._then = mean, working, take, then
        self.biomass = start
        self._conditions = conditions or (lambda year: mean.in_years(np.array([year])))

    def step(self, year: int) -> Record:
        biomass = self.biomass
        catch = self._take(year, biomass)
        after = self._mean.after_catch(self._working, biomass, catch, self._conditions(year))
        record = {"biomass": biomass, "catch": catch, "after": after}
        self.biomass = self._then(year, record)
        return record


def simulate_history(
    mean: PopulationMean,
    working: Sequence[Array],
    start: tuple[int, Array],
    rng: np.random.Generator,
    disturb: Callable[[Array, int], Array],
    binomial: bool,
    poisson: bool,
) -> tuple[Array, Array]:
    """Abundance by year and the response before observation error, both NaN after a collapse.

    `start` is the number of the first year, and each run's abundance then.
    ``disturb(abundance, year)`` adds process error to the abundance that starts a year.
    """
    first, state = start
    by_effort = mean.is_seen_by_catch

    def take(year: int, stock: Array) -> Array:
        catch = mean.catches(working, stock + np.zeros(mean.length))[..., [year]] + 0 * stock
        return (
            _sampled(rng, stock, np.nan_to_num(catch / stock)) if binomial and by_effort else catch
        )

    def then(year: int, record: Record) -> Array:
        stock = disturb(record["after"], year + 1)
        may_be_empty = by_effort | (record["catch"] == 0)
        stock = np.where((stock > 0) | ((stock == 0) & may_be_empty), stock, np.nan)
        return _counted(rng.poisson, stock) if poisson and year + 1 < mean.length else stock

    stock = Biomass(mean, working, np.round(state) if poisson else state, take, then)
    history = run_years(stock.step, range(first, mean.length))
    before = np.full((len(state), first), np.nan)
    abundance = np.c_[before, history["biomass"]]
    if by_effort:
        return abundance, np.c_[before, history["catch"]][:, mean.places]
    share = np.exp(mean.log_catchability(working, mean.places, mean.groups))
    if binomial and (share > 1).any():
        raise ValueError("Binomial sampling needs q <= 1, the chance of counting each animal.")
    seen = abundance[:, mean.places]
    if mean.is_seen_within_years:
        seen = np.exp(mean.log_seen(np.c_[abundance, stock.biomass]))
    return abundance, _sampled(rng, seen, share) if binomial else seen * share


def _counted(draw: Callable[[Array], ArrayLike], size: Array) -> Array:
    if (size > _MOST_COUNTED).any():
        raise ValueError(
            "The abundance is too large to count animal by animal. Use continuous errors."
        )
    return np.where(np.isnan(size), np.nan, draw(np.nan_to_num(size)))


def _sampled(rng: np.random.Generator, size: Array, share: Array) -> Array:
    return _counted(lambda n: rng.binomial(np.round(n).astype(np.int64), share), size)
