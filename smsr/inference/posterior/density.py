"""The log density of a fit's posterior, at the values z of `axes`.

    log p(z) = log likelihood + sum of log prior densities + log |Jacobian| + a constant

A *point* holds each drawn parameter's z. From it come the *natural* values, as they are reported,
the *working* values that the likelihood takes, and the search's *coordinates*, which are free of
units. A parameter has at most one prior of its own. Priors on states are inside the likelihood.

A prior takes the place of one parameter's flat weight. So with silent data the draws follow the
prior, as far as the fit's bounds let them.

- A prior on a parameter replaces that parameter's.
- Priors on derived quantities g replace those of as many parameters that move them, and the
  Jacobian is then the determinant of dg / dz.
- If no such parameter is left, the prior counts as one more observation of g, or of log g if g is
  positive.
"""

from collections.abc import Sequence

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.posterior.axes import axis_of
from smsr.numerics.parameters import columns, joined
from smsr.numerics.types import Array, Mask
from smsr.solve import Prior
from smsr.solve.arrays import unit_moves
from smsr.solve.constraints import all_limits, broken_bounds
from smsr.solve.likelihood import VALUES_AT_ONCE
from smsr.waiting import count_step

_STEP = 1e-5
_NO_CHANGE = 1e-11
_ROUNDING = 1e-4
"""As a share of a change that was found by differences."""
_OFF_BOUND, _INSIDE, _FAR_Z = 0.01, 2.5, 30.0


class PosteriorDensity:
    """Points are (rows, drawn parameters).

    Attributes
    ----------
    drawn
        The positions of the parameters that are neither fixed nor tied to others.
    informed
        Those whose flat weight a prior has replaced.
    best
        The point of the fit, (1, drawn parameters).
    """

    def __init__(self, fit: Fit):
        self.fit, self.likelihood = fit, fit.likelihood
        self.estimates, self.ranges = fit.parameters.values, fit.ranges
        self.drawn, self._tied, self._following = _drawn_and_tied(fit)
        priors = [
            x for x in fit.request.priors if not fit.likelihood.states.make_random(x.quantity)
        ]
        self._own = {
            x.target: x for x in priors if isinstance(x.target, int) and x.target in self.drawn
        }
        self.axes = [axis_of(self.likelihood, j, j in self._own) for j in self.drawn]
        best = self.points_of(self.estimates[None]) if self.drawn else np.zeros((1, 0))
        self.best = np.clip(best, -1e6, 1e6)

        limits = all_limits(self.likelihood, fit.request.limits(self.likelihood), priors)
        self._limits = [x for x in limits if np.all(x.lower < x.upper)]
        others = [x for x in priors if x.target not in self._own]
        self._replacing, self._observed = self._sorted(others if self.drawn else [])
        self.informed = {*self._own, *(self.drawn[k] for k in self._replacing)}

    @property
    def is_of_spread(self) -> Mask:
        """Which drawn parameters are sds, or else belong to the errors as rho does."""
        count, sds = len(self.likelihood.mean.parameters), self.likelihood.sd_positions
        return np.array([j >= count or j in sds for j in self.drawn])

    # Between points and parameters

    def points_of(self, natural: Array) -> Array:
        return joined(
            [axis.z(natural[:, [j]]) for j, axis in zip(self.drawn, self.axes, strict=True)]
        )

    def inside(self, points: Array) -> Array:
        """A fit on a bound may be infinitely far out in z, where the weight is not."""
        points = points.copy()
        for k, axis in enumerate(self.axes):
            if not (axis.is_flat_in_z or axis.is_log):
                points[:, k] = np.clip(points[:, k], -_INSIDE, _INSIDE)
        return np.nan_to_num(points, posinf=_FAR_Z, neginf=-_FAR_Z)

    def natural(self, points: Array) -> Array:
        natural = np.tile(self.estimates, (len(points), 1))
        for j, axis, z in zip(self.drawn, self.axes, columns(points), strict=True):
            natural[:, [j]] = axis.natural(z)
        if self._tied:
            moves = natural[:, self.drawn] - self.estimates[self.drawn]
            natural[:, self._tied] += moves @ self._following
        return natural

    def working(self, points: Array) -> Array:
        return joined(self.likelihood.from_natural(columns(self.natural(points))))

    def coordinates(self, working: Array) -> Array:
        """The search's, of the mean's parameters. They are free of units."""
        return joined(self.likelihood.tactics.coordinates(columns(working), ()))

    # The density

    def __call__(self, points: Array, is_rough: bool = False) -> Array:
        """-inf outside the bounds. A rough density is quicker, where the family has one."""
        at_once = max(1, 2 * VALUES_AT_ONCE // self.likelihood.response.shape[1])
        parts = np.array_split(points, 1 + len(points) // at_once)
        return np.concatenate([self._log_density(part, is_rough) for part in parts])

    def _log_density(self, points: Array, is_rough: bool) -> Array:
        count_step()
        log_density, working = np.full(len(points), -np.inf), self.working(points)
        is_allowed = self._is_allowed(self.natural(points), working)
        if is_allowed.any():
            nll = self.likelihood.rough_nll if is_rough else self.likelihood.nll_with_state_priors
            log_likelihood = -nll(columns(working[is_allowed]))[:, 0]
            log_density[is_allowed] = log_likelihood + self._log_prior(points[is_allowed])
        return np.where(np.isfinite(log_density), log_density, -np.inf)

    def _is_allowed(self, natural: Array, working: Array) -> Mask:
        is_inside = (natural >= self.ranges[0]) & (natural <= self.ranges[1]) | self.fit.fixed
        is_allowed = is_inside.all(-1) & ~np.isnan(working).any(-1)
        is_allowed &= ~broken_bounds(self.likelihood, self._limits, working).any((0, 1))
        coordinates = self.coordinates(working)
        for j, parameter in enumerate(self.likelihood.mean.parameters):
            has_default_bounds = j in self.drawn and j not in self.fit.request.bounds
            if has_default_bounds and parameter.logged and not parameter.separable:
                # With covariates, r <= 2 bounds r at their means, which is its coordinate.
                greatest = np.max(parameter.coordinate(parameter.default[1]))
                is_allowed &= coordinates[:, j] <= greatest
        return is_allowed

    def _log_prior(self, points: Array) -> Array:
        log_prior = np.zeros(len(points))
        for k, (j, axis) in enumerate(zip(self.drawn, self.axes, strict=True)):
            z = points[:, [k]]
            if j in self._own:
                log_prior += (
                    _natural_log_density(self._own[j], axis.natural(z)) + axis.log_slope(z)
                )[:, 0]
            elif not (axis.is_flat_in_z or k in self._replacing):
                log_prior += axis.log_slope(z)[:, 0]

        if replacing := list(self._replacing.values()):
            values = self._values(replacing, points)
            moved = [points + _STEP * np.eye(points.shape[1])[k] for k in self._replacing]
            slopes = [(self._values(replacing, x) - values) / _STEP for x in moved]
            log_prior += np.linalg.slogdet(np.nan_to_num(np.stack(slopes, -1)))[1]
            for prior, value in zip(replacing, values.T, strict=True):
                log_prior += _natural_log_density(prior, value)
        for prior in self._observed:
            value = self._values([prior], points)[:, 0]
            log_prior += _natural_log_density(prior, value)
            log_prior += np.log(value) if prior.quantity.lower == 0 else 0.0
        return log_prior

    def _values(self, priors: Sequence[Prior], points: Array) -> Array:
        working = self.working(points)
        return np.column_stack([x.quantity.values(self.likelihood.mean, working) for x in priors])

    def _sorted(self, priors: Sequence[Prior]) -> tuple[dict[int, Prior], list[Prior]]:
        """The priors that replace a flat weight, by its column of the points, and the rest.

        Those with the fewest parameters to choose from go first, so the user's order does not
        matter. Each takes the parameter that it is most nearly in proportion to, or inversely so,
        as Smax takes b. Of several it takes the last, as Binit/K takes Binit.
        """
        if not priors:
            return {}, []
        probes = self.inside(self.best + _OFF_BOUND) + _STEP * unit_moves(len(self.drawn))
        log_natural = np.log(np.abs(self.natural(probes)[:, self.drawn]))
        own_changes = (log_natural[1:] - log_natural[0]).diagonal()
        log_values = np.log(np.abs(self._values(priors, probes)))
        is_open = np.array([j not in self._own for j in self.drawn])
        changes = np.nan_to_num(log_values[1:] - log_values[0]).T * is_open
        misfits = np.round(np.abs(np.abs(changes / own_changes) - 1), 3)
        choices = (np.abs(changes) > _NO_CHANGE).sum(-1)

        replacing, observed, left = {}, [], changes.copy()
        for i in sorted(range(len(priors)), key=lambda i: (choices[i], priors[i].quantity.name)):
            least = max(_NO_CHANGE, _ROUNDING * np.abs(changes[i]).max())
            movers = np.flatnonzero(np.abs(left[i]) > least).tolist()
            if not movers:
                observed.append(priors[i])
                continue
            k = min(reversed(movers), key=misfits[i].__getitem__)
            replacing[k] = priors[i]
            # Gauss's elimination: what is left of the others' changes once this one is held.
            left -= np.outer(left[:, k] / left[i, k], left[i])
        return replacing, observed


def _natural_log_density(prior: Prior, x: Array) -> Array:
    """Of x itself. `Density.log` is that of log x, if the fit took its maximum on that scale."""
    lower, upper = prior.density.support
    log_density = prior.density.log(x) - prior.density.log_jacobian(x)
    return np.where((lower <= x) & (x <= upper), log_density, -np.inf)


def _drawn_and_tied(fit: Fit) -> tuple[list[int], list[int], Array]:
    """The positions of each, and how the tied follow the drawn: (drawn, tied).

    Each tie keeps a sum of the natural values, each times a factor, as it is at the fit.
    They are independent, as `constraints` has checked. A tied parameter has no weight of its own.
    """
    likelihood, estimates = fit.likelihood, fit.parameters.values
    steps = np.diag(np.where(estimates == 0, 1.0, np.abs(estimates)) * 1e-3)
    moved = joined(likelihood.from_natural(columns(np.vstack([estimates, estimates + steps]))))
    ties = list(likelihood.ties())
    for limit in fit.request.constraints:
        assert not isinstance(limit.target, int)
        sums = limit.target.values(likelihood.mean, moved)
        ties.append((sums[1:] - sums[0]) / steps.diagonal())

    factors = np.reshape(ties, (len(ties), len(estimates))) * ~fit.fixed
    reduced, tied = factors * steps.diagonal(), []
    for number in range(len(ties)):
        # Gauss's elimination, which picks for each tie a parameter that it can be solved for.
        j = int(np.abs(reduced[number]).argmax())
        tied.append(j)
        reduced[number + 1 :] -= np.outer(
            reduced[number + 1 :, j] / reduced[number, j], reduced[number]
        )
    drawn = [j for j in np.flatnonzero(~fit.fixed).tolist() if j not in tied]
    return drawn, tied, -np.linalg.solve(factors[:, tied], factors[:, drawn]).T.astype(float)
