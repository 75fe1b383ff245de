"""The extended Kalman filter of a chain, which takes every error as normal.

It is exact when the process error is zero, and good enough for a start otherwise. A survey within
the year is taken to see x move towards its expected value, with no process error on the way.
"""

from math import isnan, log

import numpy as np

from smsr.families.production.loops.chain import chain_of, grown, miss
from smsr.families.production.loops.compiling import compiled
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.types import Array, Mask

_LEAST_LEFT = 0.05
"""A stock that would run out keeps this much, for each unit of the slope of B' in x."""


@compiled
def filtered(inputs: Array, catches: Array, are_used: Mask, schedule: Schedule) -> Array:
    """(rows, 2): the sum of squares of the standardised forecast errors, and a log determinant.

    That is the sum of the log of each forecast's sd over its observation's own.
    """
    found = np.zeros((len(inputs), 2))
    for row in range(len(inputs)):
        chain = chain_of(inputs[row], catches[row], are_used[row], schedule)
        x, variance, seen = chain.start, chain.sd**2, 0
        squares, log_determinant = 0.0, 0.0
        for t in range(chain.years):
            widening = 1.0
            while seen < len(chain.year) and chain.year[schedule.by_year[seen]] == t:
                o = schedule.by_year[seen]
                seen += 1
                if not chain.is_used[o]:
                    continue
                ahead = (
                    x + log(max(grown(chain, t, x)[0], _LEAST_LEFT)) if chain.timing[o] > 0 else x
                )
                u, error = miss(chain, o, x, ahead), chain.error[o]
                factor = 1 + variance / error**2
                squares += u * u / factor
                widening *= factor
                x, variance = x + variance * u / (error * factor), variance / factor
            log_determinant += log(widening) / 2
            if isnan(chain.catch[t]):
                break
            ratio, slope, _, _ = grown(chain, t, x)
            if ratio < 0:
                # The stock must have been large enough, which is one more thing seen.
                squares += (ratio / slope) ** 2 / variance
            ratio = max(ratio, _LEAST_LEFT * abs(slope))
            x, variance = x + log(ratio), (slope / ratio) ** 2 * variance + chain.sd**2
        found[row, 0], found[row, 1] = squares, log_determinant
    return found
