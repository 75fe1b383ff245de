"""Which values of a target to try, so that every crossing of the cut-off lies between two of them.

A profile need not be a parabola. It may level off below the cut-off, or rise above it and fall
again at a second peak. So the scan goes well past the first crossing, in three rounds:

1. near the estimate, in steps of its standard error;
2. widely about an ordinary value, on each side that is not yet well clear of the cut-off;
3. very far out, on each side that is still inside and still rising.

That takes some thirty refits. Where they are slow, the scan only walks out to the first crossing.
"""

import math

import numpy as np

from smsr.inference.intervals.profiles.axis import SIGNS
from smsr.inference.intervals.profiles.refits import LOG_LARGEST, Refits
from smsr.numerics.types import Array

_NEAR = np.array([0.5, 1.0, 1.4, 1.7, 2.0, 2.3, 2.7, 3.2, 4.0, 5.5])
"""In standard errors. They are closest near 2, where a 95% limit is expected."""
_NEAR_SUITS_UP_TO = 2.6
"""The root of the cut-off for 99%. For a greater one, the near steps are stretched."""
_LONGEST_STEP = 1.5
"""In t. A greater standard error says little about where the limits are."""
_WIDE = np.array([0.4, 1.0, 1.7, 2.5, 3.5, 5.0, 7.0, 10.0, 13.0, 16.0])
"""Distances in t from an ordinary value, as are the next three."""
_ABOUT_MIDDLE = np.append(0.0, _WIDE[:6])
_FAR = (24.0, 40.0, 70.0, 120.0, 200.0)
_FAR_IF_RESCALED = (*_FAR, 350.0, 600.0, 1100.0)
_CLEAR = 8.0
"""How far above the cut-off the deviance must rise before a side is taken to stay outside."""
_LEAST_RISE = 2e-3
"""A deviance that rises by less between its last two points has levelled off."""
_MOST_KINKS = 500
"""Each costs two refits, so a longer series is thinned."""
_POINTS_IN_GAP = 6
_FIRST_STEP = 0.1
"""Of a walk, in t, where there is no standard error."""
_OVERSHOOT, _MOST_GROWTH = 1.03, 2.5
"""A walk aims a little past the limit, and goes at most this many times as far as it has come."""
_FURTHEST = 30.0
"""A side that is still inside after a walk this long, in the search's coordinate, is open."""


def scan(refits: Refits, cutoff: float) -> None:
    """Go outwards on each side until the deviance is clear of the cut-off, or levels off."""
    if cutoff <= refits.scanned_cutoff or refits.axis.is_constant:
        return
    refits.scanned_cutoff = cutoff
    if not refits.fit.likelihood.has_region and np.isfinite(refits.axis.centre):
        for side in (0, 1):
            _walk_outwards(refits, side, cutoff)
        return
    _scan_near(refits, cutoff)
    _scan_wide(refits, cutoff)
    _scan_far(refits, cutoff)


def _walk_outwards(refits: Refits, side: int, cutoff: float) -> None:
    """Step away from the estimate until the deviance passes the cut-off, or the range ends."""
    axis, wanted_root = refits.axis, np.sqrt(cutoff)
    last = np.clip(_end_of_walk(refits, side), *axis.edges)
    room = abs(last - axis.centre)
    has_standard_error = axis.standard_error > 0
    distance = min(wanted_root * axis.standard_error, 1.0) if has_standard_error else _FIRST_STEP
    while room > 0:
        t = np.full(1, last) if distance >= room else axis.centre + SIGNS[side] * distance
        root = np.sqrt(refits.evaluate(t)[0])
        if root > wanted_root or distance >= room:
            return
        # The root of the deviance is nearly in proportion to the distance.
        growth = _OVERSHOOT * wanted_root / max(root, 1e-9)
        distance *= np.clip(growth, _OVERSHOOT, _MOST_GROWTH)


@np.errstate(all="ignore")
def _end_of_walk(refits: Refits, side: int) -> float:
    """The t that stands for the end of the target's domain."""
    fit, target, reach = refits.fit, refits.target, SIGNS[side, 0] * _FURTHEST
    if not isinstance(target, int):
        return refits.axis.centre + reach
    parameter = fit.likelihood.parameters[target]
    estimate = np.ravel(parameter.scale.coordinate(fit.solution.working[0, target]))
    outermost = np.minimum(estimate, 0.0) if side == 0 else np.maximum(estimate, 0.0)
    least, most = np.minimum(parameter.far[0], estimate), np.maximum(parameter.far[1], estimate)
    working = parameter.scale.working(np.clip(outermost + reach, least, most))
    return refits.axis.quantity.link(parameter.to_natural(working)).item()


def _scan_near(refits: Refits, cutoff: float) -> None:
    axis = refits.axis
    has_standard_error = axis.standard_error > 0
    points = [_kinks_and_midpoints(refits)]
    if has_standard_error:
        stretch = max(1.0, np.sqrt(cutoff) / _NEAR_SUITS_UP_TO)
        step = min(axis.standard_error, _LONGEST_STEP) * stretch
        points.append(axis.centre + SIGNS * _NEAR * step)
    # Beside impossible parameters a peak can be very thin, so its standard error misleads.
    if not has_standard_error or refits.fit.likelihood.mean.tactics.has_walls:
        points.append(axis.middle + SIGNS * _ABOUT_MIDDLE)
    refits.explore(np.concatenate([x.ravel() for x in points]))


def _kinks_and_midpoints(refits: Refits) -> Array:
    """For a hockey stick's break point, whose profile may turn at every observed stock size."""
    mean = refits.fit.likelihood.mean
    if mean.tactics.kinks is None:
        return np.empty(0)
    position, coordinates = mean.tactics.kinks
    if refits.target != position:
        return np.empty(0)
    kinks = np.unique(mean.parameters[position].scale.working(coordinates))
    kinks = kinks[:: math.ceil(len(kinks) / _MOST_KINKS)]
    return np.append(kinks, (kinks[1:] + kinks[:-1]) / 2)


def _scan_wide(refits: Refits, cutoff: float) -> None:
    axis = refits.axis
    if (refits.deviance <= cutoff).any():
        sides = [side for side in (0, 1) if _last_deviance(refits, side) < cutoff + _CLEAR]
    else:
        # Nothing is inside yet, so the allowed values may lie anywhere.
        sides = [0, 1]
    refits.explore(axis.middle + SIGNS[sides] * _WIDE)

    # An extreme estimate leaves a gap between the wide points and the near ones.
    if np.isfinite(axis.centre) and abs(axis.centre - axis.middle) > _WIDE[-1]:
        refits.explore(np.linspace(axis.middle, axis.centre, _POINTS_IN_GAP + 2)[1:-1])
    if axis.has_overflowed:
        refits.explore(np.array([-LOG_LARGEST, LOG_LARGEST]))


def _scan_far(refits: Refits, cutoff: float) -> None:
    # Far from the data a profile is so wide that it can seem to level off when it does not.
    is_very_wide = refits.is_rescaled and refits.axis.quantity.lower == 0

    def may_yet_cross(side: int) -> bool:
        is_inside = _last_deviance(refits, side) < cutoff
        return is_inside and (is_very_wide or _last_rise(refits, side) > _LEAST_RISE)

    for distance in _FAR_IF_RESCALED if is_very_wide else _FAR:
        sides = [side for side in (0, 1) if may_yet_cross(side)]
        refits.explore(refits.axis.middle + SIGNS[sides] * distance)


def _last_deviance(refits: Refits, side: int) -> float:
    """At the outermost point on this side."""
    return refits.deviance[0] if side == 0 else refits.deviance[-1]


def _last_rise(refits: Refits, side: int) -> float:
    """From the point before the outermost one."""
    if len(refits.t) < 2:
        return 0.0
    before = refits.deviance[1] if side == 0 else refits.deviance[-2]
    return _last_deviance(refits, side) - before
