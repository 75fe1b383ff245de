"""Coordinates in which a thin ridge of the likelihood is straight.

theta holds log r, log K, and any log(1 + p), log Binit and coefficients. `slopes[t, j]` is the
derivative of B[t] in theta[j], and B[-1] is the biomass after the last catch.

A stock that was fished hard is unstable: a change in the twelfth digit of K can exhaust it years
later. The good fits then lie on a ridge that is very thin, and curved. But along it the biomass of
the most sensitive year changes slowly. So

    s = log(B[that year] / B[0])

becomes a coordinate, in place of the stock's size. The *lever* is the direction in theta that
makes the stock larger: mostly 1 in log K and log Binit, and 0 in the rest.
A step in another coordinate j moves the lever too, so as to keep s:

    tangent[j] = unit[j] - lever (ds / dtheta[j]) / (ds / dlever)
    tangent[s] = lever / (ds / dlever)

That is right only to first order, so after each step the lever is adjusted until s is as planned:
first by `shadow`, which converges from afar, and then by `back_to_ridge`, for the last digits.
"""

from math import exp, inf
from typing import NamedTuple

from smsr.families.production.dynamics.design import Dynamics
from smsr.families.production.loops.compiling import inner
from smsr.families.production.loops.objective import run, shape_at
from smsr.families.production.loops.process import conditions_in, next_biomass
from smsr.families.production.loops.vectors import copy, dot, move_within
from smsr.numerics.types import Array

LAST_FISH = 1e-6
"""The least s that a step aims at, as a share. The Newton steps of solve/polish.py go the rest of
the way to a stock that just runs out, and so learn that the fit is against that bound."""
_SENSITIVE = 1.0
"""There is a ridge if |ds / dlever| is above this in some year."""
_MOST_SENSITIVE = 1e14
"""A path that moves more than this much faster is decided by rounding error, and does not count."""
_VERY_SENSITIVE = 30.0
"""Below this, Newton's method on the stock's own path needs no help."""
_SHADOWINGS, _SMALL_DEFECT = 12, 1e-8
_CORRECTIONS, _CLOSE_ENOUGH = 12, 1e-4
_LAST_DIGIT = 2e-16


class Ridge(NamedTuple):
    year: int
    """The most sensitive year, or 0 if there is no ridge."""
    share: float
    """Its biomass over the first."""
    replaced: int
    """The coordinate that the log of this share replaces, or -1."""
    is_thin: bool
    """Whether a step along it needs `shadow`."""


@inner
def _share_and_slope(
    biomass: Array, slopes: Array, year: int, direction: Array
) -> tuple[float, float]:
    """A year's biomass over the first, and its derivative in some direction."""
    share = biomass[year] / biomass[0]
    rise = dot(slopes[year], direction) - share * dot(slopes[0], direction)
    return share, rise / biomass[0]


@inner
def sensitivity(biomass: Array, slopes: Array, lever: Array) -> float:
    """How far the last biomass moves with the lever, beside the size of the stock.

    An earlier year may be more sensitive, but an error that has died away does no harm.
    """
    return abs(dot(slopes[-1], lever)) / max(biomass[0], biomass[-1])


@inner
def _most_sensitive_year(biomass: Array, slopes: Array, lever: Array) -> int:
    """Or 0, if none is `_SENSITIVE`."""
    year, most = 0, _SENSITIVE
    for t in range(1, len(biomass)):
        share, rise = _share_and_slope(biomass, slopes, t, lever)
        if abs(rise) > most * share:
            year, most = t, abs(rise) / share
    return year


@inner
def straighten(biomass: Array, slopes: Array, lever: Array, tangents: Array, spare: Array) -> Ridge:
    """Fill in the `tangents`, one to a row, and turn the `slopes` into those along them."""
    size = len(lever)
    tangents.fill(0.0)
    for j in range(size):
        tangents[j, j] = 1.0
    year = _most_sensitive_year(biomass, slopes, lever)
    if year == 0:
        return Ridge(year, 1.0, -1, False)

    replaced = 0  # Any that the lever moves would do.
    while lever[replaced] == 0:
        replaced += 1
    share, rise = _share_and_slope(biomass, slopes, year, lever)
    for j in range(size):
        if j == replaced:
            tangents[j, j], pull = 0.0, share / rise
        else:
            pull = -_share_and_slope(biomass, slopes, year, tangents[j])[1] / rise
        for k in range(size):
            tangents[j, k] += pull * lever[k]
    for t in range(len(biomass)):
        for j in range(size):
            spare[j] = dot(tangents[j], slopes[t])
        copy(spare, slopes[t])
    return Ridge(year, share, replaced, abs(rise) > _VERY_SENSITIVE * share)


@inner
def shadow(
    dynamics: Dynamics,
    catch: Array,
    box: Array,
    lever: Array,
    year: int,
    theta: Array,
    guess: Array,
) -> None:
    """Move along the lever until the stock reaches a year with the share that `guess` has.

    `guess` has three rows: each year's share of the first biomass, which is improved too, and room
    for u and v. The stock's own path would run out or level off after the least error, and then
    say nothing of the way back. So each year is stepped from the guess
    instead (multiple shooting).
    To first order, a move m of the lever changes the guess by u + m v:

        u[t + 1] = J u[t] + (B'(guess[t]) - guess[t + 1])        v[t + 1] = J v[t] + dB' / dlever

    where J is dB' / dB, and all are over the first biomass. m keeps the given year as it is.

    It is only a help. If it gives up, or an edge of the box stops it, `back_to_ridge` will tell.
    """
    shares, u, v = guess[0], guess[1], guess[2]
    p, start_slope = shape_at(dynamics, theta), dot(dynamics.of_start, lever)
    for _ in range(_SHADOWINGS):
        first = exp(dynamics.log_share + dot(dynamics.of_start, theta))
        u[0] = v[0] = r = capacity = greatest_defect = 0.0
        for t in range(year):
            if dynamics.varies or t == 0:
                r, capacity = conditions_in(dynamics, theta, t)
            biomass = shares[t] * first
            after, in_biomass, in_r, in_capacity = next_biomass(biomass, r, capacity, p, catch[t])
            direct = in_r * dot(dynamics.of_r[t], lever)
            direct += in_capacity * dot(dynamics.of_capacity[t], lever)
            # The shares are of the first biomass, which the lever moves too.
            direct += (in_biomass * biomass - after) * start_slope
            defect = after / first - shares[t + 1]
            u[t + 1] = in_biomass * u[t] + defect
            v[t + 1] = in_biomass * v[t] + direct / first
            greatest_defect = max(greatest_defect, abs(defect / shares[t + 1]))
        move = -u[year] / v[year]
        if not abs(move) < 1:
            return
        move_within(box, theta, lever, move, theta)
        for t in range(1, year):
            shares[t] = max(shares[t] + u[t] + move * v[t], shares[t] / 4)
        if greatest_defect < _SMALL_DEFECT:
            return


@inner
def back_to_ridge(
    dynamics: Dynamics,
    catch: Array,
    box: Array,
    lever: Array,
    year: int,
    wanted: float,
    theta: Array,
    biomass: Array,
    slopes: Array,
) -> bool:
    """Move along the lever until a year's share of the first biomass is about the `wanted` one.

    It is Newton's method, kept between the moves that have proved too short and too long. Returns
    whether the stock then supplies every catch, and by more than the luck of rounding. For a
    `year` of 0 it only follows the stock.
    """
    moved, too_short, too_long = 0.0, -inf, inf
    for attempt in range(_CORRECTIONS + 1):
        failed_year = run(dynamics, catch, theta, biomass, slopes)  # -1 if it never runs out.
        if year == 0 or attempt == _CORRECTIONS:
            break
        is_reached = failed_year < 0 or failed_year == year
        share, rise = _share_and_slope(biomass, slopes, year if is_reached else failed_year, lever)
        if failed_year < 0 and abs(share - wanted) < _CLOSE_ENOUGH * wanted:
            break
        aim = wanted
        if not is_reached:
            # To outlast another year, the stock needs about as much again as the catch to come.
            aim += catch[min(failed_year, len(catch) - 1)] / biomass[0]
        step = min(max((aim - share) / rise, -1.0), 1.0)
        if step > 0:
            too_short = moved
        else:
            too_long = moved
        if not too_short < moved + step < too_long:
            step = (too_short + too_long) / 2 - moved
        if not _LAST_DIGIT < abs(step) < inf:
            break
        moved += step
        move_within(box, theta, lever, step, theta)
    first, before_last, last = biomass[0], biomass[-2], biomass[-1]
    # A stock that was small all along need only keep that share of its last year's biomass.
    keeps_some = failed_year < 0 and last > LAST_FISH / 2 * min(first, before_last)
    return keeps_some and sensitivity(biomass, slopes, lever) < _MOST_SENSITIVE
