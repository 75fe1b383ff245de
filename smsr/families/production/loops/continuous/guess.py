"""A first path, from which mode.py climbs. It depends on nothing but the inputs."""

from math import isnan, log, nan

import numpy as np

from smsr.families.production.continuous.timeline import BIOMASS, CATCH, FISHING
from smsr.families.production.loops.compiling import making_arrays
from smsr.families.production.loops.continuous.mode import climb, complete
from smsr.families.production.loops.continuous.records import Outlook, Path, Stock
from smsr.numerics.types import Array

_GREATEST_LOG_F = log(1.5)
_LOOSE_PRECISION, _TIGHT_PRECISION = 0.05**-2, 0.025**-2
_ROUGHLY_THERE = 1e-3


@making_arrays
def _by_year(stock: Stock, kind: int) -> Array:
    """The mean centre of one kind of observation. A year without any has that of a neighbour."""
    timeline = stock.timeline
    years = len(timeline.effort)
    sums, counts = np.zeros(years), np.zeros(years)
    for i in range(len(stock.centre)):
        if timeline.kind[i] == kind and stock.precision[i] > 0:
            year = timeline.year[max(timeline.node[i] - 1, 0)]
            sums[year] += stock.centre[i]
            counts[year] += 1
    latest = nan
    for year in range(years):
        if counts[year]:
            latest = sums[year] / counts[year]
        sums[year] = latest
    for year in range(years - 2, -1, -1):
        if isnan(sums[year]):
            sums[year] = sums[year + 1]
    return sums


@making_arrays
def guess(stock: Stock, path: Path, outlook: Outlook, spare: Path) -> None:
    """The biomass follows the indices, and F is the catch over that, as far as that is modest."""
    log_biomass, log_catch = _by_year(stock, BIOMASS), _by_year(stock, CATCH)
    for node in range(len(path.states)):
        year = stock.timeline.year[max(node - 1, 0)]
        x = max(log_biomass[year], log_catch[year] - _GREATEST_LOG_F)
        path.states[node, BIOMASS] = x
        path.states[node, FISHING] = log_catch[year] - x
    complete(stock, path)

    # Under a very small error, any long step misses its observation by far too much. So the path is
    # first brought near with looser errors.
    precision, is_tight = stock.precision, False
    own = np.empty(len(precision))
    for i in range(len(precision)):
        is_tight |= precision[i] > _TIGHT_PRECISION
        own[i], precision[i] = precision[i], min(precision[i], _LOOSE_PRECISION)
    if is_tight:
        climb(stock, path, outlook, spare, _ROUGHLY_THERE)
    for i in range(len(precision)):
        precision[i] = own[i]
