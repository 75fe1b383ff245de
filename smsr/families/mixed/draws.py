"""Each stock's coefficients and b, drawn with the uncertainty of everything that they rest on.

The model, for stock i in year t, is

    log R[i,t] = X[i,t] beta + Z[i,t] u[i] + log f(S[i,t]; b[i]) + sd_year v[t] + e[i,t]
    u[i] ~ Normal(0, G)        v[t] ~ Normal(0, 1)        e[i] ~ Normal(0, E[i])

f is S exp(-b S) or S / (1 + b S). beta holds mean_log_a and the slopes of covariates. u[i] is the
stock's departure from beta, in the coefficients that vary by stock. The first entry of G is
sd_log_a^2. E[i] is the covariance of errors with sd sigma, which are independent or AR(1).

The estimate of sd_log_a is rough, and it decides how far each stock is pulled towards the others.
So the draws average over it. With flat priors on beta, b's coordinate and sd_log_a,

    p(coefficients, b | data) = integral of p(coefficients, b | sd_log_a, data) p(sd_log_a | data)

and p(sd_log_a | data) is in proportion to the restricted likelihood (Harville 1974). Gelman et al.
(2013, section 5.4) simulate a hierarchical normal model in the same order. The steps are:

1. `_nodes` refits at a grid of values of sd_log_a, and each draw picks one of them by its weight.
2. `_normal_law` gives the mean and covariance of b and the coefficients at that node. The other
   sds, the correlations, rho and sigma are taken as known, at their best values for the node.
3. `_student_factors` widens that law, because sigma is estimated.
4. `_z_of_b` draws b within its bounds, and `_draw_at_node` the coefficients given b.

A user's prior takes the place of a flat one. Priors on sd_log_a and on the stock's own b count
with their exact densities. Those on beta and on the other stocks' b's count as the normal laws that
match them at the node. Those on what step 2 takes as known only move its values.

These are approximations, whose coverage is measured in docs/calibration.md:

- sd_log_a is cut off at 4, which matters only with two or three stocks.
- Step 3 widens the part that is due to G too, which errs on the wide side.
- A bound cuts the stock's own b, but changes neither the nodes' weights nor the other stocks.
- If the curves are flat lines there is no restricted likelihood, and the fit is the only node.

Nothing is random: the draws come from one fixed set of Sobol points. Every stock uses the same
points, so the draws describe one stock at a time, and not the difference between two.

References
----------
Gelman, A. et al. (2013). Bayesian Data Analysis, 3rd edition. CRC Press.
Harville, D. A. (1974). Bayesian inference for variance components using only error contrasts.
Biometrika 61, 383-385.
Laird, N. M. and Ware, J. H. (1982). Random-effects models for longitudinal data. Biometrics 38,
963-974.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from smsr.families.mixed.evaluation import Evaluation, Restriction
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.penalties import Penalty
from smsr.families.mixed.search import Found, Search
from smsr.numerics.arrowhead import Spread
from smsr.numerics.jet import value_of
from smsr.numerics.matrices import symmetric_roots
from smsr.numerics.types import Array
from smsr.waiting import waiting

DRAWS = 2048
"""A power of 2, at which Sobol points are evenly spread."""
_NEGLIGIBLE_FALL = 4.5
"""The grid ends where the log-likelihood has fallen this far, to 1% of the peak's height."""
_GREATEST_SD = 4.0
"""With few stocks the likelihood hardly falls as sd_log_a grows, so the grid also ends here."""
_ADDED_TO_FIRST_STEP = 0.02
"""Of the grid, so that it can leave an estimate of 0."""
_GENTLE_FALL, _FAST_GROWTH, _SLOW_GROWTH = 0.3, 1.5, 1.1
"""The grid's steps grow fast while the log-likelihood falls by less than this in each."""
_GRID_SCORES = np.linspace(-4.5, 4.5, 181)


class StockDraws(NamedTuple):
    """The last stock of `coefficients` is a new one, with no data and so no b."""

    coefficients: Array
    """(coefficients, stocks + 1, draws)."""
    b: Array
    """Natural values, (stocks, draws)."""
    share_below_zero: Array
    """For each stock, the share of b's law that was cut off at 0. A prior on b leaves none."""


class _Node(NamedTuple):
    """The best fit with sd_log_a held at one value of the grid."""

    search: Search
    point: Array


class _NormalLaw(NamedTuple):
    """For each stock and then a new one. The variables are b's coordinate and the coefficients."""

    mean: Array
    """(stocks + 1, variables)."""
    covariance: Array
    """(stocks + 1, variables, variables)."""

    @property
    def b_sd(self) -> Array:
        """(stocks + 1, 1). It is 0 for a fixed b, and for the new stock's."""
        return np.sqrt(self.covariance[:, 0, :1])


@np.errstate(all="ignore")
@waiting("intervals")
def stock_draws(fit: MixedFit) -> StockDraws:
    """The draws of a fit, which are made once and kept."""
    if "draws" not in fit.memo:
        fit.memo["draws"] = _draw(fit)
    return fit.memo["draws"]


def _draw(fit: MixedFit) -> StockDraws:
    panel = fit.spec.panel
    n_stocks, n_coefficients = len(panel.codes), len(panel.design)
    uniforms = _sobol_points(3 + n_coefficients)
    for_node, for_sigma, for_b = uniforms[:3]
    for_coefficients = uniforms[3:]

    nodes, weights = _nodes(fit)
    node_of_draw = np.searchsorted(np.cumsum(weights)[:-1], for_node)
    df = _residual_df(fit)
    factors = _student_factors(df, for_sigma)
    b_bounds, priors_on_b = _bounds_of_b(fit), _priors_on_b(fit)

    drawn = np.empty((n_stocks + 1, 1 + n_coefficients, DRAWS))
    below_zero = np.zeros((n_stocks + 1, DRAWS))
    for number in np.unique(node_of_draw):
        here = node_of_draw == number
        law = _normal_law(nodes[number])
        z = _z_of_b(law, b_bounds, factors[:, here], for_b[here])
        below_zero[:, here] = _share_cut_at_zero(law, b_bounds, factors[:, here])
        for stock, priors in priors_on_b.items():
            best = nodes[number].point[panel.layout.bs[stock]]
            of_data = _without_priors(law, stock, best, priors, df[stock])
            b = _b_under_priors(law, stock, of_data, priors, b_bounds[:, stock, 0], for_b[here])
            z[stock] = (b - law.mean[stock, 0]) / (law.b_sd[stock] * factors[stock, here])
            below_zero[stock] = 0.0
        drawn[..., here] = _draw_at_node(law, z, factors[:, here], for_coefficients[:, here])

    # Rounding can leave a draw just outside its bounds.
    b_coordinates = np.clip(drawn[:-1, 0], *b_bounds[:, :-1])
    return StockDraws(
        coefficients=drawn[:, 1:].swapaxes(0, 1),
        b=panel.layout.b.scale.working(b_coordinates),
        share_below_zero=np.nan_to_num(below_zero[:-1]).mean(-1),
    )


@cache
def _sobol_points(dimensions: int) -> Array:
    """(dimensions, draws) in the unit cube, moved by half a cell so that none is 0."""
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, scramble=False).random(DRAWS).T + 0.5 / DRAWS


# Step 1: the grid of sd_log_a.


def _nodes(fit: MixedFit) -> tuple[list[_Node], Array]:
    """Restricted (REML) fits along a grid of sd_log_a, and their weights, which sum to 1."""
    search, estimate = fit.peak.search, fit.peak.point
    restriction = Restriction.at(search.panel, estimate, search.box.free, search.penalties)
    restricted = replace(search, restriction=restriction)
    if fit.peak.is_flat or not np.isfinite(restricted.value(estimate)):
        # There is no restricted likelihood, so the fit itself is the only node.
        held = fit.peak.held
        return [_Node(search.holding(held, estimate[held]), estimate)], np.ones(1)

    place = search.panel.layout.sd_log_a
    peak = restricted.descend(restricted.off_edges(estimate), enough=1e-3, steps=40)
    peak_sd = peak.point[place]
    least, greatest = np.minimum(restricted.box.edges[:, place], max(_GREATEST_SD, peak_sd))
    refits = {peak_sd: peak}
    refits |= _refits_towards(least, restricted, peak)
    refits |= _refits_towards(greatest, restricted, peak)

    sds = np.sort([sd for sd, refit in refits.items() if np.isfinite(refit.value)])
    nodes = [_Node(restricted.holding(place, sd), refits[sd].point) for sd in sds]
    values = np.array([refits[sd].value for sd in sds])
    return nodes, _weights(sds, values, (min(refits), max(refits)), search.penalties.on(place))


def _refits_towards(last_sd: float, restricted: Search, peak: Found) -> dict[float, Found]:
    """Step from the peak towards `last_sd` until the likelihood is negligible. Keyed by sd."""
    place, n_stocks = restricted.panel.layout.sd_log_a, len(restricted.panel.codes)
    sd, previous = peak.point[place], peak
    # An sd of n values has a standard error of about sd / sqrt(2 n). The first step is 0.7 of it.
    step = _ADDED_TO_FIRST_STEP + 0.5 * sd / np.sqrt(n_stocks)
    for prior in restricted.penalties.on(place):
        # A prior may change much faster than the likelihood does.
        lower_quartile, median = prior.prior.density.distribution.ppf([0.25, 0.5])
        step = np.fmin(step / 2, (median - lower_quartile) / 3)
    refits = {}
    while sd != last_sd and previous.value < peak.value + _NEGLIGIBLE_FALL:
        sd = min(sd + step, last_sd) if sd < last_sd else max(sd - step, last_sd)
        held = restricted.holding(place, sd)
        # A rough refit gives a weight two digits, and a mean to a tenth of its standard error.
        refit = held.descend(held.off_edges(previous.point), enough=1e-2, steps=12)
        is_gentle = refit.value < previous.value + _GENTLE_FALL
        step *= _FAST_GROWTH if is_gentle else _SLOW_GROWTH
        refits[sd] = previous = refit
    return refits


def _weights(sds: Array, values: Array, ends: tuple[float, float], priors: list[Penalty]) -> Array:
    """Each node's likelihood times the size of the cell that is nearest to it, as a share.

    A cell's size is its width, or under a prior the chance that the prior gives it. There is at
    most one prior, and its penalty is in `values`.
    """
    if len(sds) == 1:
        return np.ones(1)
    borders = np.r_[ends[0], (sds[1:] + sds[:-1]) / 2, ends[1]]
    for prior in priors:
        values = values - prior.at(sds)
        borders = prior.prior.density.distribution.cdf(borders)
    weights = np.exp(values.min() - values) * np.diff(borders)
    return weights / weights.sum()


# Step 2: the normal law at one node.


def _normal_law(node: _Node) -> _NormalLaw:
    """The law of each stock's b and coefficients, when the variances are known.

    Write theta for beta, every b and the year effects, and r[i] for the stock's residuals from
    them. With V[i] = Z G Z' + E[i], the law has two levels (Laird and Ware 1982):

        theta        ~ Normal(its estimate, inverse of the Hessian)
        u[i] | theta ~ Normal(K[i] r[i], G - K[i] Z G)        where K[i] = G Z' inverse(V[i])

    If J is the slope in theta of (b[i], beta + K[i] r[i]), the law of total variance gives

        covariance = J inverse(Hessian) J' + (G - K[i] Z G)

    where the second term is added to the coefficients that vary. A new stock has no data, so its
    K is 0. With no bounds, this is exact for Ricker's curve. Beverton-Holt's is taken as linear in
    b's coordinate.
    """
    evaluation = node.search.at(node.point, as_jets=True)
    between, gains, unexplained = evaluation.departure_law  # G, K and G - K Z G
    covariance = _covariance_from_theta(evaluation, _spread_of_theta(node, evaluation), gains)
    varying = 1 + np.array(evaluation.layout.random)
    covariance[:-1, varying[:, None], varying] += unexplained
    covariance[-1, varying[:, None], varying] += between
    return _NormalLaw(_mean_without_bounds(node, evaluation, covariance), covariance)


def _spread_of_theta(node: _Node, evaluation: Evaluation) -> Spread:
    """A square root of inverse(Hessian), with every sd, correlation, rho and sigma held."""
    # The year effects are not in the point. The Hessian has further rows for them.
    is_in_theta = np.zeros(len(node.point), bool)
    is_in_theta[[*evaluation.layout.betas, *evaluation.layout.bs]] = True
    held = ~(is_in_theta & node.search.box.free)
    _, hessian = node.search.derivatives(evaluation)
    spread, _ = node.search.spread(hessian, held, damping=0.0)
    return spread


def _covariance_from_theta(evaluation: Evaluation, spread: Spread, gains: Array) -> Array:
    """J inverse(Hessian) J', for each stock and a new one.

    `spread` writes the error in theta in terms of independent standard normals, x for all the
    stocks and y[i] for each:

        error in (the shared parameters, v) = spread.shared x
        error in stock i's own parameters   = spread.following[i] x + spread.own[i] y[i]

    J times those gives the moves of the variables, and their outer products the covariance.
    """
    panel, layout = evaluation.panel, evaluation.layout
    n_shared, varying = len(layout.shared), 1 + np.array(layout.random)
    slopes = _jacobian(evaluation)
    in_shared, in_own = slopes[..., :n_shared], slopes[:-1, :, n_shared:]

    shared_moves = in_shared @ spread.shared[:n_shared]
    shared_moves[:-1] += in_own @ spread.following
    # A greater year effect leaves less of the residuals to be explained by the stock's departure.
    years, is_in_year = panel.effect_years, panel.year_indicators
    pull_of_years = gains @ is_in_year * value_of(evaluation.sd_year)
    shared_moves[:-1, varying] -= pull_of_years @ spread.shared[n_shared : n_shared + len(years)]
    own_moves = in_own @ spread.own

    covariance = shared_moves @ shared_moves.swapaxes(1, 2)
    covariance[:-1] += own_moves @ own_moves.swapaxes(1, 2)
    return covariance


def _jacobian(evaluation: Evaluation) -> Array:
    """J but for the years: (stocks + 1, variables, shared parameters and then the stock's own)."""
    panel, layout = evaluation.panel, evaluation.layout
    n_parameters = len(layout.shared) + len(layout.of_each)
    slopes = np.zeros((len(layout.groups) + 1, 1 + len(panel.design), n_parameters))
    slopes[:-1, 0, -1] = 1.0  # b is the first variable, and the last of a stock's own parameters.
    for variable, coefficient in enumerate(evaluation.coefficients, start=1):
        slopes[:, variable] = evaluation.slopes_of(coefficient)[0]
    of_departures = [evaluation.slopes_of(x) for x in evaluation.random_effects]
    slopes[:-1, 1 + np.array(layout.random)] += np.concatenate(of_departures, axis=1)
    return slopes


def _mean_without_bounds(node: _Node, evaluation: Evaluation, covariance: Array) -> Array:
    """The estimates, moved to where they would be if the stock's b had no bound.

    At a bound the gradient in b is not 0, and one Newton step leads to the peak beyond it. The law
    is centred on that peak, and is cut at the bound when b is drawn.
    """
    b_places = evaluation.layout.bs
    of_stocks = np.c_[node.point[b_places], evaluation.stock_coefficients().T]
    of_new_stock = [0.0, *(value_of(x)[0, 0] for x in evaluation.coefficients)]
    gradient, _ = node.search.derivatives(evaluation)
    gradient_in_b = np.append(gradient[b_places], 0.0)
    return np.vstack([of_stocks, of_new_stock]) - gradient_in_b[:, None] * covariance[:, 0]


# Step 3: an estimated sigma.


def _student_factors(df: Array, uniforms: Array) -> Array:
    """sqrt(df / chi-squared), which turns normal draws into Student's t: (stocks + 1, draws)."""
    if np.isinf(df).all():
        return np.ones((len(df), len(uniforms)))
    # Chi-squared quantiles are slow, so stocks with the same df share them.
    distinct, row_of_stock = np.unique(df, return_inverse=True)
    chi_squared = special.chdtri(distinct[:, None], uniforms)
    return np.sqrt(distinct[:, None] / chi_squared)[row_of_stock]


def _residual_df(fit: MixedFit) -> Array:
    """The degrees of freedom behind the sigma of each stock, and of a new one.

    Each b and beta uses one. The random effects are not counted, since they are shrunk.
    """
    panel = fit.spec.panel
    n_stocks = len(panel.codes)
    if fit.fixed[panel.layout.sigmas].all():
        return np.full(n_stocks + 1, np.inf)
    pooled = max(panel.nobs - n_stocks - len(panel.design), 1)
    if panel.layout.has_own_sigmas:
        return np.append(panel.counts - 1, pooled)
    return np.full(n_stocks + 1, pooled)


# Step 4: the draws.


def _bounds_of_b(fit: MixedFit) -> Array:
    """The least and greatest coordinate, (2, stocks + 1, 1). A new stock has no bounds."""
    of_stocks = fit.peak.search.box.edges[:, fit.spec.layout.bs]
    return np.append(of_stocks, [[-np.inf], [np.inf]], axis=1)[..., None]


def _priors_on_b(fit: MixedFit) -> dict[int, list[Penalty]]:
    """By stock, for those whose b is estimated and has any."""
    penalties, bs = fit.peak.search.penalties, fit.spec.layout.bs
    found = {stock: penalties.on(j) for stock, j in enumerate(bs) if not fit.fixed[j]}
    return {stock: priors for stock, priors in found.items() if priors}


def _z_of_b(law: _NormalLaw, b_bounds: Array, factors: Array, uniforms: Array) -> Array:
    """z: standard normals that are cut to keep each b within its bounds, (stocks + 1, draws)."""
    lower, upper = (b_bounds - law.mean[:, :1]) / (law.b_sd * factors)
    return np.where(law.b_sd > 0, _cut_normal(uniforms, lower, upper), 0.0)


def _without_priors(
    law: _NormalLaw, stock: int, best: float, priors: list[Penalty], df: float
) -> Callable[[Array], Array]:
    """The log density of one stock's coordinate of b, by the data alone.

    Minus the log of the normal law is a parabola. It is the data's own parabola, plus one for each
    prior that matches it at the node's `best` b. So those are taken off.
    """
    precision = 1 / law.covariance[stock, 0, 0]
    prior_gradient, prior_precision = np.sum([x.derivatives(best) for x in priors], axis=0)
    data_gradient = precision * (best - law.mean[stock, 0]) - prior_gradient
    # Only rounding can make this negative, where the data say next to nothing of b.
    data_precision = max(precision - prior_precision, 1e-12 * precision)
    centre = best - data_gradient / data_precision

    def log_density(b: Array) -> Array:
        squared_z = data_precision * (b - centre) ** 2
        return -squared_z / 2 if np.isinf(df) else -(df + 1) / 2 * np.log1p(squared_z / df)

    return log_density


def _b_under_priors(
    law: _NormalLaw,
    stock: int,
    of_data: Callable[[Array], Array],
    priors: list[Penalty],
    bounds: Array,
    uniforms: Array,
) -> Array:
    """Draws of one stock's coordinate of b, by inverting the data's law times the priors."""
    # The grid must follow both the normal law and the priors, since either may be the narrower.
    parts = [law.mean[stock, 0] + 2 * _GRID_SCORES * law.b_sd[stock]]
    for prior in priors:
        quantiles = prior.prior.density.distribution.ppf(special.ndtr(_GRID_SCORES))
        parts.append(prior.coordinate_of(quantiles))
    grid = np.unique(np.clip(np.concatenate(parts), *bounds))
    grid = grid[np.isfinite(grid)]

    middles = (grid[1:] + grid[:-1]) / 2
    # The change of variable to the coordinate counts once, however many priors there are.
    first, *others = priors
    log_density = of_data(middles) + first.log_density_of_coordinate(middles)
    log_density -= sum(prior.at(middles) for prior in others)
    masses = np.nan_to_num(np.exp(log_density - np.nanmax(log_density))) * np.diff(grid)
    return np.interp(uniforms, np.append(0.0, np.cumsum(masses)) / masses.sum(), grid)


def _draw_at_node(law: _NormalLaw, z: Array, factors: Array, uniforms: Array) -> Array:
    """Draws of shape (stocks + 1, variables, draws).

    With C the covariance, z that of b, and w standard normals from the `uniforms`,

        draw = mean + factor (f z + sqrt(C - f f') w)        where f = C[b] / sd(b)
    """
    # Where the sd of b is 0, nothing follows it.
    follows_b = np.nan_to_num(law.covariance[:, 0] / law.b_sd)
    given_b = law.covariance - follows_b[:, None] * follows_b[..., None]
    moves = follows_b[..., None] * z[:, None]
    moves[:, 1:] += symmetric_roots(given_b[:, 1:, 1:]) @ special.ndtri(uniforms)
    return law.mean[..., None] + moves * factors[:, None]


def _share_cut_at_zero(law: _NormalLaw, b_bounds: Array, factors: Array) -> Array:
    """The chance of b < 0 before the cut, for the stocks whose lower bound is 0."""
    return np.where(b_bounds[0] == 0, special.ndtr(-law.mean[:, :1] / (law.b_sd * factors)), 0.0)


def _cut_normal(uniform: Array, lower: Array, upper: Array) -> Array:
    """Standard normal draws between two bounds, by inverting the upper tail Q:

        Q(z) = Q(lower) (1 + uniform (Q(upper) / Q(lower) - 1))

    This is worked in logs, since `lower` may be so far out that Q underflows.
    """
    # Q rounds to 1 far below 0, so an interval that lies there is mirrored.
    sign = np.where(upper < 0, -1.0, 1.0)
    lower, upper = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    uniform = np.where(sign < 0, 1 - uniform, uniform)
    log_q_lower, log_q_upper = special.log_ndtr(-lower), special.log_ndtr(-upper)
    log_q = log_q_lower + np.log1p(uniform * np.expm1(log_q_upper - log_q_lower))
    z = -special.ndtri_exp(log_q)
    return sign * np.clip(np.nan_to_num(z), lower, upper)
