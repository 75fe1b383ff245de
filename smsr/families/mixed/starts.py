"""Where the search for the best fit of many stocks begins.

The likelihood often has two peaks: one where the stocks share a productivity and differ in b, and
one where each has its own. So there is a start of each kind.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsr.families.mixed.panel import Panel
from smsr.numerics.types import Array, Numbers


class _Start(NamedTuple):
    above: float
    """How far mean_log_a is above the median stock's log recruits per spawner."""
    sd: float
    """Of log a among the stocks."""
    angle: float = 0.0
    """The coordinate of the correlation between log a and each varying slope."""


_STARTS = {
    "ricker": [_Start(0.5, 0.5), _Start(0.5, 0.03)],
    "bevholt": [_Start(0.7, 0.5), _Start(0.7, 0.03), _Start(4.0, 1.5)],
}
_WITH_VARYING_SLOPES = [_Start(0.7, 1.0, 1.2), _Start(0.7, 0.2, -1.0)]
_SMALL_SD = 0.1
"""Below this sd, a start gives every stock the same a."""


def starts(panel: Panel) -> Iterator[Array]:
    """Points to search from. In each, a stock has the b that suits its a."""
    layout, log_rates = panel.layout, panel.average(panel.log_rates)
    centres = [x[panel.present].mean() for x in panel.design[layout.random[1:]]]
    for start in _STARTS[panel.curve.term] + (_WITH_VARYING_SLOPES if centres else []):
        mean_log_a = np.median(log_rates) + start.above
        # A curve that starts below a stock's recruits per spawner could only bend away from them.
        log_a = mean_log_a if start.sd < _SMALL_SD else np.maximum(mean_log_a, log_rates + 0.2)
        b_coordinates, squares = _best_b_on_grid(panel, log_a)

        point = np.zeros(len(layout.names))
        point[layout.mean_log_a] = mean_log_a
        point[layout.sd_log_a] = start.sd
        point[layout.sds[1:]] = min(start.sd, 0.2)
        point[layout.bs] = b_coordinates
        point[layout.sigmas] = 0.5 * np.log(squares / panel.nobs + 1e-4 * panel.weights.mean())
        for k, centre in enumerate(centres, 1):
            # A slope on a covariate that is far from zero moves against log a.
            point[layout.correlations[0, k]] = -start.angle * np.copysign(1, centre)
        for place in (layout.sd_year, layout.rho):
            if place is not None:
                point[place] = 0.3
        yield point


@np.errstate(all="ignore")
def _best_b_on_grid(panel: Panel, log_a: Numbers) -> tuple[Array, float]:
    """Each stock's coordinate of b by least squares, and the sum of squares over all stocks."""
    scale, stocks = panel.layout.b.scale, len(panel.codes)
    grid = np.maximum(panel.curve.nodes(panel.curves.span)[0], 0.0) + np.zeros((stocks, 1))
    squares = np.empty((len(grid), stocks))
    for k, node in enumerate(grid):
        errors = panel.response - log_a - panel.log_shape(scale.working(node))
        squares[k] = np.vecdot(errors * panel.weights, errors)
    return grid[squares.argmin(0), np.arange(stocks), 0], squares.min(0).sum()
