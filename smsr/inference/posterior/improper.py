"""Whether a posterior is improper: whether its weight runs off to a limiting model.

As K grows without end, the likelihood levels off at that of a stock which the catches do not touch.
With a flat weight in log K, that level stretch is endless, and so outweighs everything else. The
same holds for r towards 0, and for Beverton-Holt's b. No cap can mend that, since the answer would
be the cap's. So there is a posterior only if a prior cuts the stretch off, or if the data put it so
low that it would have to run for many powers of ten to count.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsr.exceptions import listing
from smsr.inference.posterior.density import PosteriorDensity
from smsr.numerics.parameters import FAR, Coordinate, Limit
from smsr.numerics.types import Array
from smsr.solve import solve

LEAST_FALL = 8.0
"""In log-likelihood. A stretch this low has about 0.2% of the weight for each power of ten."""
NEAR = 20.0
"""Without a posterior, draws for confidence limits keep within this factor of the fit."""
_FAR_OUT = 12.0
"""A coordinate beyond this is on the level stretch."""
_MOST_FAR_OUT = 0.01
"""As a share of the draws."""


class OpenEnd(NamedTuple):
    """An end of a parameter's range that is a limiting model, and that nothing cuts off."""

    position: int
    sign: int


def open_ends(density: PosteriorDensity) -> Iterator[OpenEnd]:
    likelihood, ranges = density.likelihood, density.fit.ranges
    for j, parameter in enumerate(likelihood.mean.parameters):
        if j not in density.drawn or j in density.informed or j in likelihood.sd_positions:
            continue
        if _is_in_another_form(density, j):
            # Steepness has two ends, so only K can run off.
            if ranges[1, j] == np.inf:
                yield OpenEnd(j, 1)
            continue
        for side, sign in enumerate((-1, 1)):
            is_limiting_model = FAR - 1 < np.max(np.abs(parameter.far[side])) < np.inf
            if is_limiting_model and ranges[side, j] == np.max(parameter.domain[side]):
                yield OpenEnd(j, sign)


def _is_in_another_form(density: PosteriorDensity, position: int) -> bool:
    """Whether what is reported is not what the search moves."""
    likelihood = density.likelihood
    return likelihood.reported(position).name != likelihood.parameters[position].name


def _how_far(density: PosteriorDensity, end: OpenEnd, points: Array) -> Array:
    """Towards an end, on the log scale."""
    if _is_in_another_form(density, end.position):
        return (points - density.best)[:, density.drawn.index(end.position)]
    return end.sign * density.coordinates(density.working(points))[:, end.position]


def _far_out(density: PosteriorDensity, end: OpenEnd) -> Limit:
    """What holds the fit on the level stretch."""
    j, likelihood = end.position, density.likelihood
    if _is_in_another_form(density, j):
        far = density.estimates[j] * np.exp(_FAR_OUT)
        return likelihood.limit(j, far, far)
    parameter = likelihood.parameters[j]
    coordinates = np.sort(end.sign * np.array([[FAR - 1, FAR]]))
    lower, upper = np.ravel(parameter.to_natural(parameter.scale.working(coordinates)))
    # Such a limit is a box, so it needs no function.
    return Limit(Coordinate(parameter.name, lambda *_: None, position=j), lower, upper)


def reached_by_the_fit(density: PosteriorDensity) -> list[OpenEnd]:
    """The open ends that fit nearly as well as the best fit does."""
    fit, likelihood = density.fit, density.likelihood
    floor = float(fit.solution.maximum[0]) - LEAST_FALL

    def is_reached(end: OpenEnd) -> bool:
        if not _how_far(density, end, density.best)[0] < _FAR_OUT:
            return True
        limits = [*fit.request.limits(likelihood), _far_out(density, end)]
        there = solve(likelihood, limits, fit.request.priors, floor=floor, quick=True)
        return bool(there.maximum[0] > floor)

    return list(filter(is_reached, open_ends(density)))


def reached_by_draws(density: PosteriorDensity, points: Array) -> list[OpenEnd]:
    """A thin, high peak can beat a level stretch in the fit, and yet have less weight."""
    ends = open_ends(density)
    return [x for x in ends if (_how_far(density, x, points) > _FAR_OUT).mean() > _MOST_FAR_OUT]


class Reach(NamedTuple):
    """A density that is cut off at each open end."""

    density: PosteriorDensity
    edges: dict[OpenEnd, float]
    is_near_the_fit: bool

    @classmethod
    def of_the_search(cls, density: PosteriorDensity) -> "Reach":
        """It goes as far as the search does. No posterior is given if that cut matters."""
        return cls(density, dict.fromkeys(open_ends(density), FAR), False)

    @classmethod
    def near_the_fit(cls, density: PosteriorDensity) -> "Reach":
        ends = open_ends(density)
        edges = {x: _how_far(density, x, density.best)[0] + np.log(NEAR) for x in ends}
        return cls(density, edges, True)

    def log_density(self, points: Array, is_rough: bool = False) -> Array:
        is_inside = np.ones(len(points), bool)
        for end, edge in self.edges.items():
            is_inside &= _how_far(self.density, end, points) <= edge
        log_density = np.full(len(points), -np.inf)
        log_density[is_inside] = self.density(points[is_inside], is_rough)
        return log_density


def why_improper(density: PosteriorDensity, ends: list[OpenEnd]) -> str:
    """What is wrong, and the prior to add."""
    mean, names = density.likelihood.mean, density.fit.names
    ways = dict.fromkeys(f"{names[j]} = {'infinity' if sign > 0 else 0}" for j, sign in ends)
    wanted = listing(dict.fromkeys(mean.prior_to_settle(j) for j, _ in ends))
    return (
        f"There is no posterior, because its weight runs off to {listing(ways)}: the data do not "
        f"rule that out. Add a prior on {wanted}, with fit(priors=...)."
    )
