"""How a stock steps from one year to the next (Pella and Tomlinson 1969):

    B' = B + S - C        S = r B g        g = (1 - E) / p        E = (B / K)^p

Schaefer's model has p = 1. Fox's is the limit at p = 0, where g = -L, with L = log(B / K).

The derivatives of the surplus S are in B, a = log r, k = log K and p:

    S_B = r (g - E)           S_a = S        S_k = r B E           S_p = r B g_p
    S_BB = -r E (1 + p) / B   S_Ba = S_B     S_Bk = r E (1 + p)    S_Bp = r (g_p - L E)
    S_aa = S      S_ak = S_k      S_ap = S_p      S_kk = -p S_k    S_kp = L S_k    S_pp = r B g_pp

References
----------
Pella, J. J. and Tomlinson, P. K. (1969). A generalized stock production model. Bulletin of the
Inter-American Tropical Tuna Commission 13, 419-496.
"""

from math import exp, expm1, log, nan

import numpy as np

from smsr.families.production.dynamics.design import Dynamics
from smsr.families.production.loops.compiling import compiled, inner
from smsr.numerics.types import Array

_MOST_WHOLE, _ROUNDING = 64, 4e-15
_NEAR_ZERO = 0.02
"""Below this, the derivatives of (exp(u) - 1) / u lose their digits, and come from its series."""


@inner
def _quick_expm1(u: float) -> float:
    """exp is twice as quick, and away from 0 loses at most a digit."""
    return expm1(u) if abs(u) < 0.1 else exp(u) - 1.0


@inner
def growth_per_head(log_depletion: float, p: float) -> tuple[float, float]:
    """g and E."""
    per_head = -log_depletion if p == 0.0 else -_quick_expm1(p * log_depletion) / p
    return per_head, 1.0 - p * per_head


@inner
def next_biomass(
    biomass: float, r: float, capacity: float, p: float, catch: float
) -> tuple[float, float, float, float]:
    """B', and its derivatives in B, log r and log K."""
    if p == 1.0:
        power = biomass / capacity
        per_head = 1.0 - power
    # A whole power is much quicker, which is why the lattice has such shapes.
    elif 1.0 < p < _MOST_WHOLE and abs(p - int(p + 0.5)) < _ROUNDING:
        power = (biomass / capacity) ** int(p + 0.5)
        per_head = (1.0 - power) / p
    else:
        per_head, power = growth_per_head(log(biomass / capacity), p)
    surplus = r * biomass * per_head
    return surplus + (biomass - catch), 1.0 + r * (per_head - power), surplus, r * biomass * power


@inner
def per_head_in_shape(log_depletion: float, p: float) -> tuple[float, float]:
    """g_p and g_pp. With u = p L and R(u) = (exp(u) - 1) / u, g is -L R(u)."""
    u = p * log_depletion
    if abs(u) < _NEAR_ZERO:
        first = 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144)))
        second = 1 / 3 + u * (1 / 4 + u * (1 / 10 + u * (1 / 36 + u / 168)))
    else:
        power = exp(u)
        first = (power - (power - 1.0) / u) / u
        second = (power - 2 * first) / u
    squared = log_depletion * log_depletion
    return -squared * first, -squared * log_depletion * second


@inner
def _curvatures(
    biomass: float, r: float, capacity: float, p: float, has_shape: bool, out: Array
) -> None:
    """The second derivatives of B' in (B, log r, log K, p)."""
    _, in_biomass, surplus, in_capacity = next_biomass(biomass, r, capacity, p, 0.0)
    crowding = in_capacity / biomass
    out[0, 0] = -crowding * (1 + p) / biomass
    out[0, 1] = out[1, 0] = in_biomass - 1.0
    out[0, 2] = out[2, 0] = crowding * (1 + p)
    out[1, 1] = surplus
    out[1, 2] = out[2, 1] = in_capacity
    out[2, 2] = -p * in_capacity
    if has_shape:
        log_depletion = log(biomass / capacity)
        g_p, g_pp = per_head_in_shape(log_depletion, p)
        out[0, 3] = out[3, 0] = r * g_p - log_depletion * crowding
        out[1, 3] = out[3, 1] = r * biomass * g_p
        out[2, 3] = out[3, 2] = log_depletion * in_capacity
        out[3, 3] = r * biomass * g_pp


@inner
def in_shape(biomass: float, r: float, capacity: float, p: float) -> float:
    """The derivative of B' in p."""
    return r * biomass * per_head_in_shape(log(biomass / capacity), p)[0]


@inner
def conditions_in(dynamics: Dynamics, theta: Array, year: int) -> tuple[float, float]:
    """A year's r and K."""
    log_r = log_capacity = 0.0
    for j in range(len(theta)):
        log_r += dynamics.of_r[year, j] * theta[j]
        log_capacity += dynamics.of_capacity[year, j] * theta[j]
    return exp(log_r), exp(log_capacity)


@inner
def follow(
    dynamics: Dynamics,
    theta: Array,
    p: float,
    catch: Array,
    biomass: Array,
    slopes: Array,
) -> int:
    """Fill in the biomass (years + 1), and its derivatives: `slopes` may have no columns.

    It stops once the stock has run out, and returns the last year that it filled in.
    """
    log_start = dynamics.log_share
    for j in range(len(theta)):
        log_start += dynamics.of_start[j] * theta[j]
    biomass[0] = exp(log_start)
    for j in range(slopes.shape[1]):
        slopes[0, j] = biomass[0] * dynamics.of_start[j]

    r = capacity = 0.0
    for t in range(len(catch)):
        if not biomass[t] > 0:
            return t
        if dynamics.varies or t == 0:
            r, capacity = conditions_in(dynamics, theta, t)
        after, in_biomass, in_r, in_capacity = next_biomass(biomass[t], r, capacity, p, catch[t])
        biomass[t + 1] = after
        if slopes.shape[1]:
            for j in range(len(theta)):
                direct = in_r * dynamics.of_r[t, j] + in_capacity * dynamics.of_capacity[t, j]
                slopes[t + 1, j] = in_biomass * slopes[t, j] + direct
            if dynamics.shape >= 0:
                slopes[t + 1, dynamics.shape] += in_shape(biomass[t], r, capacity, p)
    return len(catch)


@inner
def _shape_of(dynamics: Dynamics, theta: Array) -> float:
    return theta[dynamics.shape] if dynamics.shape >= 0 else dynamics.p


@compiled
def paths(
    dynamics: Dynamics, thetas: Array, catches: Array, wants_slopes: bool
) -> tuple[Array, Array]:
    """`follow` for each row of parameters, with NaN after the year in which a stock runs out.

    `catches` has one row for all, or one for each.
    """
    (rows, size), years = thetas.shape, catches.shape[1]
    biomass = np.empty((rows, years + 1))
    slopes = np.zeros((rows, years + 1, size * wants_slopes))
    for row in range(rows):
        theta, catch = thetas[row], catches[row % len(catches)]
        p, own_slopes = _shape_of(dynamics, theta), slopes[row]
        last = follow(dynamics, theta, p, catch, biomass[row], own_slopes)
        for t in range(last + 1, years + 1):
            biomass[row, t] = nan
    return biomass, slopes


@compiled
def path_curvatures(dynamics: Dynamics, thetas: Array, biomass: Array, slopes: Array) -> Array:
    """The second derivatives of `paths`, (rows, years + 1, parameters, parameters).

    With v = (B, log r, log K, p), J its derivatives and H those of B' in v, they step on as

        next year's = (1 + S_B) * this year's + J' H J
    """
    rows, count, size = slopes.shape
    found = np.zeros((rows, count, size, size))
    local, inputs, pushed = np.zeros((4, 4)), np.zeros((4, size)), np.zeros((4, size))
    if dynamics.shape >= 0:
        inputs[3, dynamics.shape] = 1.0
    for row in range(rows):
        theta = thetas[row]
        p = _shape_of(dynamics, theta)
        for i in range(size):
            for j in range(size):
                found[row, 0, i, j] = slopes[row, 0, i] * dynamics.of_start[j]
        for t in range(count - 1):
            r, capacity = conditions_in(dynamics, theta, t)
            _curvatures(biomass[row, t], r, capacity, p, dynamics.shape >= 0, local)
            for j in range(size):
                inputs[0, j] = slopes[row, t, j]
                inputs[1, j] = dynamics.of_r[t, j]
                inputs[2, j] = dynamics.of_capacity[t, j]
                for a in range(4):
                    pushed[a, j] = 0.0
                    for b in range(4):
                        pushed[a, j] += local[a, b] * inputs[b, j]
            carried = 1.0 + local[0, 1]
            for i in range(size):
                for j in range(size):
                    entry = carried * found[row, t, i, j]
                    for a in range(4):
                        entry += inputs[a, i] * pushed[a, j]
                    found[row, t + 1, i, j] = entry
    return found


@compiled
def steps(
    inputs: Array, catches: Array, has_shape: bool, wants_slopes: bool
) -> tuple[Array, Array, Array]:
    """One step from each row of (B, log r, log K, p), and if wanted the derivatives in those."""
    count = len(inputs) if wants_slopes else 0
    after, slopes, curvatures = np.empty(len(inputs)), np.zeros((count, 4)), np.zeros((count, 4, 4))
    for i in range(len(inputs)):
        biomass, r, capacity, p = inputs[i, 0], exp(inputs[i, 1]), exp(inputs[i, 2]), inputs[i, 3]
        after[i], in_biomass, in_r, in_capacity = next_biomass(biomass, r, capacity, p, catches[i])
        if wants_slopes:
            slopes[i, 0], slopes[i, 1], slopes[i, 2] = in_biomass, in_r, in_capacity
            slopes[i, 3] = in_shape(biomass, r, capacity, p) if has_shape else 0.0
            _curvatures(biomass, r, capacity, p, has_shape, curvatures[i])
    return after, slopes, curvatures
