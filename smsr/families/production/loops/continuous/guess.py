"""First paths, from which mode.py climbs. They depend on nothing but the inputs.

The biomass follows the indices, and F is the catch over that. But before the first index, quite
different histories may fit the catches: a large stock lightly fished, or a small one heavily
fished. Each can have a mode of its own, so there are then three guesses.
"""

from math import isnan, log, nan

import numpy as np

from smsr.families.production.continuous.timeline import BIOMASS, CATCH, FISHING
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.families.production.loops.continuous.mode import fill_shocks_and_catches, find_mode
from smsr.families.production.loops.continuous.records import Outlook, Path, Stock
from smsr.numerics.types import Array

_STEADY_BIOMASS, _STEADY_FISHING, _LIGHTLY_FISHED = range(3)
"""The guesses, by what the stock was like before the first index."""
_LOG_LIGHT_DEPLETION = log(0.7)
_FEW_YEARS = 4
"""So few years without an index leave no room for a second history."""
_GREATEST_LOG_F = log(1.5)
_LOOSE_PRECISION, _TIGHT_PRECISION = 0.05**-2, 0.025**-2
_ROUGHLY_THERE = 1e-3


@inner
def _year_of(stock: Stock, node: int) -> int:
    """A node between two years belongs to the one that has ended, as its catch does."""
    return stock.timeline.year[max(node - 1, 0)]


@inner
def _first_year_with_index(stock: Stock) -> int:
    timeline, first = stock.timeline, len(stock.r)
    for i in range(timeline.data_count):
        if timeline.kind[i] == BIOMASS and stock.precision[i] > 0:
            first = min(first, _year_of(stock, timeline.node[i]))
    return first


@inner
def guess_count(stock: Stock) -> int:
    return 3 if _first_year_with_index(stock) > _FEW_YEARS else 1


@making_arrays
def _by_year(stock: Stock, kind: int) -> Array:
    """The mean centre of one kind of data. A year without any has that of a neighbour."""
    timeline, years = stock.timeline, len(stock.r)
    sums, counts = np.zeros(years), np.zeros(years)
    for i in range(timeline.data_count):
        if timeline.kind[i] == kind and stock.precision[i] > 0:
            year = _year_of(stock, timeline.node[i])
            sums[year] += stock.centre[i]
            counts[year] += 1
    means, latest = np.empty(years), nan
    for year in range(years):
        if counts[year]:
            latest = sums[year] / counts[year]
        means[year] = latest
    for year in range(years - 2, -1, -1):
        if isnan(means[year]):
            means[year] = means[year + 1]
    return means


@making_arrays
def _loosely_climb(stock: Stock, path: Path, outlook: Outlook, spare: Path) -> None:
    """Under a very small error, any long step misses its observation by far too much.

    So if there is one, the path is first brought near with looser errors.
    """
    precision, is_tight = stock.precision, False
    own = np.empty(len(precision))
    for i in range(len(precision)):
        is_tight |= precision[i] > _TIGHT_PRECISION
        own[i], precision[i] = precision[i], min(precision[i], _LOOSE_PRECISION)
    if is_tight:
        find_mode(stock, path, outlook, spare, _ROUGHLY_THERE, False)
    for i in range(len(precision)):
        precision[i] = own[i]


@making_arrays
def guess(stock: Stock, which: int, path: Path, outlook: Outlook, spare: Path) -> None:
    """Fill a `path` with one of the guesses. The `outlook` and the `spare` are room to work in."""
    log_biomass, log_catch = _by_year(stock, BIOMASS), _by_year(stock, CATCH)
    first = _first_year_with_index(stock)
    for year in range(first):
        if which == _STEADY_FISHING:
            log_biomass[year] = log_biomass[first] + log_catch[year] - log_catch[first]
        elif which == _LIGHTLY_FISHED:
            log_biomass[year] = stock.log_capacity[year] + _LOG_LIGHT_DEPLETION
    for node in range(len(path.states)):
        year = _year_of(stock, node)
        x = max(log_biomass[year], log_catch[year] - _GREATEST_LOG_F)
        path.states[node, BIOMASS] = x
        path.states[node, FISHING] = log_catch[year] - x
    fill_shocks_and_catches(stock, path)
    _loosely_climb(stock, path, outlook, spare)
