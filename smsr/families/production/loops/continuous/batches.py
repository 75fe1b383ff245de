"""What the rest of the package calls. Each row of `inputs` is one stock: see records.py.

A row for which no likeliest path is found gets NaN.
"""

from math import isnan, log, nan, tanh

import numpy as np

from smsr.families.production.continuous.timeline import (
    BIOMASS,
    CATCH,
    FISHING,
    GREATEST_GAIN,
    TRUSTED_GAIN,
    Timeline,
)
from smsr.families.production.loops.compiling import compiled, inner, making_arrays
from smsr.families.production.loops.continuous.algebra import plus, put_vector, vector_at
from smsr.families.production.loops.continuous.gradient import fill_gradient, fill_skews
from smsr.families.production.loops.continuous.guess import guess, guess_count
from smsr.families.production.loops.continuous.mode import (
    fill_shocks_and_catches,
    find_mode,
    go_forward,
    look_back,
)
from smsr.families.production.loops.continuous.model import cost_of, expected_state, rates_of
from smsr.families.production.loops.continuous.records import (
    Outlook,
    Path,
    Stock,
    copy_path,
    copy_rows,
    empty_outlook,
    empty_path,
    stock_of,
)
from smsr.families.production.loops.continuous.spread import (
    fill_covariances,
    fill_forecasts,
    variance_of_sum,
)
from smsr.numerics.types import Array, Mask

_NUDGE = 2e-6
"""The change in the inputs from which second derivatives are found."""


_FURTHER_GAIN = GREATEST_GAIN - TRUSTED_GAIN
_SETTLED = 1e-16


@inner
def _approximate(
    stock: Stock, mode: Path, outlook: Outlook, spare: Path, is_near: bool
) -> tuple[float, float]:
    """Climb to the mode. Returns least cost + log det(H) / 2, and the *gain* from bending.

    That is the gain in log-likelihood over the approximation that takes the steps and observations
    as straight. It is small as a rule. But where two likeliest paths merge, H is singular and the
    gain is infinite, though the true likelihood has no peak there. So beyond a trusted size the
    gain levels off, and the `outlook` is left as the straight one.
    """
    bent = find_mode(stock, mode, outlook, spare, _SETTLED, is_near)
    if isnan(bent):
        return nan, nan
    straight = look_back(stock, mode, 0.0, outlook).log_determinant
    counted = gain = (straight - bent) / 2
    if gain > TRUSTED_GAIN:
        counted = TRUSTED_GAIN + _FURTHER_GAIN * tanh((gain - TRUSTED_GAIN) / _FURTHER_GAIN)
    else:
        look_back(stock, mode, 1.0, outlook)
    return cost_of(stock, mode) + straight / 2 - counted, gain


@making_arrays
def _find_mode(stock: Stock, mode: Path, outlook: Outlook, spare: Path) -> tuple[float, float]:
    """`_approximate`, about whichever guess leads to the greatest likelihood."""
    steps, best_value, best_gain = len(mode.shocks), nan, nan
    tried, its_outlook = empty_path(steps), empty_outlook(steps)
    for which in range(guess_count(stock)):
        guess(stock, which, tried, its_outlook, spare)
        value, gain = _approximate(stock, tried, its_outlook, spare, False)
        if value < best_value or isnan(best_value):
            best_value, best_gain = value, gain
            copy_path(tried, mode)
            copy_rows(its_outlook.slope, outlook.slope)
            copy_rows(its_outlook.curvature, outlook.curvature)
    return best_value, best_gain


@compiled
def laplace_nearby(inputs: Array, is_used: Mask, timeline: Timeline) -> Array:
    """The values of `laplace` for rows that are so alike that all start from the first's mode."""
    steps, values = len(timeline.year), np.empty(len(inputs))
    first, mode, spare = empty_path(steps), empty_path(steps), empty_path(steps)
    outlook = empty_outlook(steps)
    _find_mode(stock_of(inputs[0], is_used, timeline), first, outlook, spare)
    for row in range(len(inputs)):
        stock = stock_of(inputs[row], is_used, timeline)
        copy_rows(first.states, mode.states)
        fill_shocks_and_catches(stock, mode)
        values[row] = _approximate(stock, mode, outlook, spare, True)[0]
    return values


@compiled
def laplace(
    inputs: Array, is_used: Mask, timeline: Timeline, directions: Array, has_shape: bool
) -> tuple[Array, Array, Array, Array]:
    """`_approximate`'s value, its gradient, its Hessian along some `directions`, and its gain.

    The directions are (rows, directions, inputs). With none, or a gain beyond the trusted one, the
    derivatives are left at 0. The Hessian is from the change in the gradient after a nudge, for
    which one Newton step finds the new mode.
    """
    (rows, count, size), steps = directions.shape, len(timeline.year)
    values, gains, gradients = np.empty(rows), np.empty(rows), np.zeros((rows, size))
    hessians = np.zeros((rows, count, count))
    mode, near, spare = empty_path(steps), empty_path(steps), empty_path(steps)
    outlook, no_normals = empty_outlook(steps), np.empty((0, 2))
    covariances, skews = np.empty((steps + 1, 6)), np.empty((steps + 1, 3))
    nudged, gradient = np.empty(size), np.empty(size)
    for row in range(rows):
        stock = stock_of(inputs[row], is_used[row], timeline)
        values[row], gains[row] = _find_mode(stock, mode, outlook, spare)
        if count == 0 or isnan(values[row]) or gains[row] > TRUSTED_GAIN:
            continue
        # The inputs themselves come first, by the same route, so that its errors cancel.
        for a in range(-1, count):
            for j in range(size):
                nudged[j] = inputs[row, j] + (_NUDGE * directions[row, a, j] if a >= 0 else 0.0)
            stock = stock_of(nudged, is_used[row], timeline)
            copy_rows(mode.states, spare.states)
            fill_shocks_and_catches(stock, spare)
            look_back(stock, spare, 1.0, outlook)
            go_forward(stock, spare, outlook, 1.0, no_normals, near)
            look_back(stock, near, 1.0, outlook)
            fill_covariances(stock, near, outlook, covariances)
            fill_gradient(stock, near, outlook, covariances, skews, has_shape, gradient)
            for j in range(size):
                if a < 0:
                    gradients[row, j] = gradient[j]
                    continue
                change = (gradient[j] - gradients[row, j]) / _NUDGE
                for b in range(count):
                    hessians[row, a, b] += change * directions[row, b, j] / 2
                    hessians[row, b, a] += change * directions[row, b, j] / 2
    return values, gradients, hessians, gains


@making_arrays
def _yearly_variances(
    stock: Stock, mode: Path, outlook: Outlook, covariances: Array, found: Array
) -> None:
    """Of the log of each year's mean F, and of its catch over its first biomass: (years, 2)."""
    steps = stock.timeline.steps
    of_fishing, of_share = np.zeros((steps, 3)), np.zeros((steps + 1, 3))
    for year in range(len(found)):
        first, total = year * steps, 0.0
        for n in range(steps):
            total += np.exp(mode.states[first + n, FISHING])
        for n in range(steps):
            of_fishing[n, FISHING] = np.exp(mode.states[first + n, FISHING]) / total
        catch = mode.states[first + steps, CATCH]
        of_share[0, BIOMASS], of_share[steps, CATCH] = -1.0, 1.0 / catch if catch > 0 else 0.0
        found[year, 0] = variance_of_sum(stock, mode, outlook, covariances, first, of_fishing)
        found[year, 1] = variance_of_sum(stock, mode, outlook, covariances, first, of_share)


@compiled
def likeliest_paths(
    inputs: Array, is_used: Mask, timeline: Timeline
) -> tuple[Array, Array, Array, Array]:
    """The states (rows, nodes, 3), their covariances, `_yearly_variances`, and `fill_forecasts`."""
    rows, steps = len(inputs), len(timeline.year)
    states, covariances = np.full((rows, steps + 1, 3), nan), np.full((rows, steps + 1, 6), nan)
    yearly = np.full((rows, len(timeline.effort), 2), nan)
    forecasts = np.full((rows, is_used.shape[1], 2), nan)
    mode, spare, outlook = empty_path(steps), empty_path(steps), empty_outlook(steps)
    for row in range(rows):
        stock = stock_of(inputs[row], is_used[row], timeline)
        if not isnan(_find_mode(stock, mode, outlook, spare)[0]):
            copy_rows(mode.states, states[row])
            fill_covariances(stock, mode, outlook, covariances[row])
            _yearly_variances(stock, mode, outlook, covariances[row], yearly[row])
            fill_forecasts(stock, mode, forecasts[row])
    return states, covariances, yearly, forecasts


@compiled
def drawn_paths(
    inputs: Array, is_used: Mask, timeline: Timeline, normals: Array, uniforms: Array
) -> tuple[Array, Array]:
    """One path given the data for each row, picked from several tries by their weights.

    Each try comes from standard `normals` z (rows, tries, nodes, 2), by `go_forward`. Its weight is
    its true density over the density that it was drawn from, in units of Laplace's approximation:

        log weight = |z|^2 / 2 - its cost - log det(H) / 2 - log(Laplace's approximation)

    So the mean weight is the true likelihood over Laplace's. Returns the states and the log
    weights.
    """
    (rows, tries), steps = uniforms.shape, len(timeline.year)
    states, log_weights = np.full((rows, steps + 1, 3), nan), np.full((rows, tries), nan)
    mode, drawn, outlook = empty_path(steps), empty_path(steps), empty_outlook(steps)
    covariances, skews = np.empty((steps + 1, 6)), np.empty((steps + 1, 3))
    for row in range(rows):
        stock = stock_of(inputs[row], is_used[row], timeline)
        value, gain = _find_mode(stock, mode, outlook, drawn)
        if isnan(value):
            continue
        bending = 1.0 if gain <= TRUSTED_GAIN else 0.0
        half_log_determinant = look_back(stock, mode, bending, outlook).log_determinant / 2
        best_key = -np.inf
        if bending:
            # The skews aim the tries at the mean of the paths, which is a little off their mode.
            fill_covariances(stock, mode, outlook, covariances)
            fill_skews(stock, mode, outlook, covariances, skews)
            for node in range(steps + 1):
                aim = plus(vector_at(outlook.slope, node), 1.0, vector_at(skews, node))
                put_vector(outlook.slope, node, aim)
        for n in range(tries):
            z = normals[row, n]
            cost = go_forward(stock, mode, outlook, 1.0, z, drawn)
            log_weight = value - half_log_determinant - cost
            for node in range(steps + 1):
                log_weight += (z[node, 0] ** 2 + z[node, 1] ** 2) / 2
            log_weights[row, n] = -np.inf if isnan(log_weight) else log_weight
            # With Gumbel noise added, each try is the greatest in proportion to its weight.
            key = log_weights[row, n] - log(-log(uniforms[row, n]))
            if key > best_key:
                best_key = key
                copy_rows(drawn.states, states[row])
    return states, log_weights


@compiled
def one_year(start: Array, log_fishing: Array, shocks: Array, constants: Array) -> Array:
    """The states (rows, steps + 1, 3) through a year, from the log biomass at its `start`.

    `log_fishing` and the standard normal `shocks` to the biomass are (rows, steps). Each row of
    `constants` holds log r, log K, p and process_sd.
    """
    rows, steps = shocks.shape
    states, h = np.empty((rows, steps + 1, 3)), 1.0 / steps
    for row in range(rows):
        r, log_capacity, p = np.exp(constants[row, 0]), constants[row, 1], constants[row, 2]
        x, f, c, sd = start[row], nan, 0.0, constants[row, 3] * np.sqrt(h)
        for k in range(steps):
            state = x, log_fishing[row, k], c
            put_vector(states[row], k, state)
            x, f, c = expected_state(state, rates_of(state, r, log_capacity, p, 1.0, h), sd, 1.0)
            x += sd * shocks[row, k]
        put_vector(states[row], steps, (x, f, c))
    return states
