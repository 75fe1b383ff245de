"""The function that the search minimises.

    objective(point) = -log likelihood(working values at the point) - sum of log prior densities

The log-likelihood here is that of the errors, so it leaves out a constant Jacobian.

Two kinds of coordinate are not searched, because they follow from the others:

- Under Gaussian errors the best sigma is the root mean square of the errors, within its bounds.
- A substitution adds a coordinate t for a quantity g, and eliminates one of the model's own by
  solving  link(g(coordinates)) = t.  Holding or bounding g is then a plain limit on t.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from smsr.numerics.differences import lifted
from smsr.numerics.jet import Jet, V, Value, dense, implicit, value_of, variable
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.roots import root_near
from smsr.numerics.types import Array, Indices, Numbers
from smsr.solve.arrays import clipped
from smsr.solve.box import Box
from smsr.solve.likelihood import Likelihood
from smsr.solve.prior import Prior

_ABOVE_ZERO = 1e-9
"""How far a substitution keeps a coordinate above a lower edge of 0.

A quantity such as Umsy cannot be computed at b = 0, though it tends to a finite value there.
"""
_AS_GOOD_AS_SOLVED = 2e-8
"""A coordinate so near its root stays as it is: beside a wall, any move may be one too many."""
_PAST_FAR_EDGE = 300.0
"""How far beyond a far edge a root may lie. The exponential of this is still finite."""


class Substitution(NamedTuple):
    """A quantity that takes the place of a coordinate, which is then solved for.

    The quantity's link value is an extra coordinate after the model's own.
    """

    quantity: Quantity
    eliminated: int
    """The position of the coordinate that is solved for."""


class Objective:
    """The function to minimise, at points of shape (..., rows, coordinates).

    Evaluating a point changes it in place: eliminated coordinates are solved for, and sigmas
    with a closed form are set to it.

    Attributes
    ----------
    size
        The number of parameters. The coordinates of substitutions come after theirs.
    first_sigma
        The position of the first sigma. The sigmas are the last parameters.
    free
        The positions of the coordinates that are neither fixed nor eliminated.
    sigma_is_tied
        Whether something besides the errors depends on a sigma, so that it has no closed form.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        box: Box,
        substitutions: Sequence[Substitution] = (),
        priors: Sequence[Prior] = (),
        sigma_is_tied: bool = False,
    ):
        self.likelihood = likelihood
        self.box = box
        self.priors = priors
        self.substitutions = tuple(substitutions)
        self.sigma_is_tied = sigma_is_tied or likelihood.states.depend_on_sigma
        self.sigma_is_tied |= likelihood.noise.known_sd is not None
        self.is_penalised = bool(priors) or likelihood.is_penalised
        self.size = len(likelihood.parameters)
        self.first_sigma = self.size - len(likelihood.noise.slices)
        eliminated = [substitution.eliminated for substitution in substitutions]
        can_move = (box.edges[0] < box.edges[1]).any(axis=0).tolist()
        self.free = [j for j in range(len(can_move)) if can_move[j] and j not in eliminated]

    # Related objectives

    def take(self, rows: Indices) -> Objective:
        """The objective of some rows, which may repeat. The same coordinates stay free."""
        likelihood, box = self.likelihood.take(rows), self.box.take(rows)
        taken = Objective(likelihood, box, self.substitutions, self.priors, self.sigma_is_tied)
        taken.free = self.free
        return taken

    def repeated(self, count: int) -> Objective:
        """The first row `count` times over, to run that many searches on one data set."""
        return self.take(np.zeros(count, int))

    def on(self, likelihood: Likelihood) -> Objective:
        """The same search on a stand-in likelihood."""
        return Objective(likelihood, self.box, self.substitutions, self.priors, self.sigma_is_tied)

    def substituted(self, substitution: Substitution, lower: Numbers, upper: Numbers) -> Objective:
        """With a quantity, between these natural bounds, in place of a coordinate."""
        link = substitution.quantity.link
        box = self.box.extended(link(np.asarray(lower)), link(np.asarray(upper)))
        lower_edges, upper_edges = self.box.edges[:, :, : self.size]
        starts_at_zero = (lower_edges == 0) & (upper_edges > 0)
        box.edges[0, :, : self.size] += np.where(starts_at_zero, _ABOVE_ZERO, 0.0)
        substitutions = (*self.substitutions, substitution)
        return Objective(self.likelihood, box, substitutions, self.priors, self.sigma_is_tied)

    def along_ridge(self, quantity: Quantity, least: float, replaced: int) -> Objective:
        """With a quantity that straightens a ridge in place of the coordinate at `replaced`."""
        return self.substituted(Substitution(quantity, replaced), least, np.inf)

    def with_coordinate_for(self, quantity: Quantity, points: Array) -> Array:
        """The points, with the extra coordinate that substituting a quantity would add."""
        extra = quantity.link(self.measure(quantity, *columns(points)))
        return np.concatenate([points, extra], axis=-1)

    # Between coordinates and working values

    def chart(self, coordinates: Sequence[V]) -> list[V]:
        """Working values from coordinates."""
        mean, noise = self.likelihood.mean, self.likelihood.noise
        of_mean = mean.tactics.working(coordinates, self.box.direct)
        pairs = zip(noise.parameters, coordinates[len(mean.parameters) :], strict=False)
        of_noise = [parameter.scale.working(coordinate) for parameter, coordinate in pairs]
        return of_mean + of_noise

    def unchart(self, working: Array) -> Array:
        """The point in the box that is nearest to some working values."""
        mean, noise = self.likelihood.mean, self.likelihood.noise
        by_parameter = columns(working)
        of_mean = mean.tactics.coordinates(by_parameter, self.box.direct)
        pairs = zip(noise.parameters, by_parameter[len(mean.parameters) :], strict=True)
        of_noise = [parameter.scale.coordinate(column) for parameter, column in pairs]
        point = np.zeros((*working.shape[:-1], self.box.edges.shape[-1]))
        point[..., : self.size] = np.concatenate(np.broadcast_arrays(*of_mean, *of_noise), axis=-1)
        return np.clip(point, *self.box.edges)

    def measure(self, quantity: Quantity, *coordinates: V) -> V:
        """A quantity at some coordinates."""
        return quantity.function(self.likelihood.mean, self.chart(coordinates))

    def completed(self, point: Array) -> list[Array]:
        """The coordinates of a point as a list of views, with the eliminated ones solved for."""
        coordinates = columns(point)
        for j, (least, most) in self.likelihood.tactics.overflow.items():
            # A look past a far edge must stop short of overflow.
            lower, upper = self.box.edges[:, :, j : j + 1]
            safe_lower, safe_upper = np.minimum(least, lower), np.maximum(most, upper)
            np.clip(coordinates[j], safe_lower, safe_upper, out=coordinates[j])
        if self.substitutions:
            roots = self._roots(coordinates, len(self.substitutions))
            for substitution, root in zip(self.substitutions, roots, strict=True):
                present = coordinates[substitution.eliminated]
                if self.likelihood.tactics.has_walls:
                    root = np.where(np.abs(root - present) < _AS_GOOD_AS_SOLVED, present, root)
                present[...] = root
        return coordinates

    def jets(self, point: Array) -> list[Value]:
        """The `completed` coordinates, carrying derivatives with respect to the free ones."""
        coordinates: list[Value] = [
            variable(coordinate, j) if j in self.free else coordinate
            for j, coordinate in enumerate(self.completed(point))
        ]
        if len(self.substitutions) == 1 and self.substitutions[0].quantity.exact:
            self._differentiate_root_exactly(coordinates)
        elif self.substitutions:
            self._differentiate_roots_numerically(coordinates)
        return coordinates

    def room_of(self, j: int) -> tuple[Array, Array]:
        """The range in which a coordinate can be evaluated, which reaches past its far edges."""
        lower, upper = self.box.edges[:, :, j : j + 1]
        if j in self.likelihood.tactics.overflow:
            return lower, upper
        below, above = np.where(self.box.far[:, :, j : j + 1], _PAST_FAR_EDGE, 0.0)
        return lower - below, upper + above

    # The objective and its derivatives

    def value(self, point: Array) -> Array:
        """The objective, which is inf where the point is impossible."""
        value = self._evaluate(point, self.completed(point))[..., 0]
        return np.where(np.isfinite(value), value, np.inf)

    def derivatives(self, point: Array) -> tuple[Array, Array, Array]:
        """The objective, with its gradient and Hessian over the free coordinates."""
        return self.derivatives_at(point, self.jets(point))

    def derivatives_at(self, point: Array, coordinates: list[Value]) -> tuple[Array, Array, Array]:
        """`derivatives`, for a caller who already has the point's `jets`."""
        value, gradient, hessian = dense(self._evaluate(point, coordinates), self.free)
        value = np.where(np.isfinite(value), value, np.inf)
        return value[:, 0], gradient[:, 0], hessian[:, 0]

    def penalty(self, coordinates: Sequence[V], working: Sequence[V] | None = None) -> V:
        """Minus the log density of the priors, plus any penalty of the likelihood's own.

        A caller who has the `working` values of these coordinates saves time by giving them.
        """
        likelihood = self.likelihood
        working = self.chart(coordinates) if working is None else working
        penalty = cast(V, 0.0)
        if likelihood.is_penalised:
            penalty = likelihood.penalty(working)
        for number, prior in enumerate(self.priors):
            if likelihood.states.make_random(prior.quantity):
                continue  # A prior on a state is already inside the integral over the states.
            if prior.quantity.exact:
                natural = prior.quantity.function(likelihood.mean, working)
            else:
                natural = self._by_differences(partial(self.measure, prior.quantity), coordinates)
            shifts = likelihood.prior_shifts
            shift = None if shifts is None else shifts[:, number : number + 1]
            penalty = prior.penalty(natural, shift) + penalty
        return penalty

    def _evaluate(self, point: Array, coordinates: Sequence[V]) -> V:
        likelihood = self.likelihood
        working = self.chart(coordinates)
        has_closed_form = likelihood.sigma_has_closed_form and likelihood.noise.law.gaussian
        if has_closed_form and not self.sigma_is_tied:
            nll = self._nll_at_best_sigmas(point, working)
        else:
            nll = likelihood.nll_with_state_priors(working)
        return nll + self.penalty(coordinates, working) if self.is_penalised else nll

    def _nll_at_best_sigmas(self, point: Array, working: Sequence[V]) -> V:
        """Set the point's sigmas to their best values, and give minus the log-likelihood."""
        noise = self.likelihood.noise
        _, log_sigmas = noise.split(working)
        squares, log_determinant = self.likelihood.squares(working)
        for j, best in enumerate(noise.best_log_sigmas(squares), start=self.first_sigma):
            lower, upper = self.box.edges[:, :, j]
            # `log_sigmas` are views of the point, so this changes them too.
            point[..., j] = clipped(best[..., 0], lower, upper)
        return noise.nll_of_squares(squares, log_determinant, log_sigmas)

    # Solving for eliminated coordinates

    def _miss(self, number: int, coordinates: Sequence[V]) -> V:
        """link(g) - t for one substitution, which is 0 once its coordinate is solved for."""
        quantity = self.substitutions[number].quantity
        wanted = coordinates[self.size + number]
        return quantity.link(self.measure(quantity, *coordinates)) - wanted

    def _roots(self, coordinates: Sequence[Array], count: int) -> list[Array]:
        """The eliminated coordinates of the first `count` substitutions.

        The last is found by a root search. Each trial of that search solves the earlier ones anew.
        """
        if count == 0:
            return []
        last = count - 1
        position = self.substitutions[last].eliminated

        def solved_with(guess: Array) -> list[Array]:
            trial = list(coordinates)
            trial[position] = guess
            earlier_roots = self._roots(trial, count - 1)
            for substitution, root in zip(self.substitutions, earlier_roots, strict=False):
                trial[substitution.eliminated] = root
            return trial

        def miss_at(guess: Array) -> Array:
            # Adding zeros gives one miss for each guess, even if the quantity ignores the guess.
            return self._miss(last, solved_with(guess)) + 0 * guess

        start = np.broadcast_arrays(coordinates[position], *coordinates)[0]
        solved = solved_with(root_near(miss_at, start, *self.room_of(position)))
        return [solved[substitution.eliminated] for substitution in self.substitutions[:count]]

    def _differentiate_root_exactly(self, coordinates: list[Value]) -> None:
        """Give the one eliminated coordinate its derivatives, by the implicit function theorem."""
        position = self.substitutions[0].eliminated
        root = value_of(coordinates[position])
        coordinates[position] = variable(root, position)
        miss = cast(Jet, self._miss(0, coordinates))
        coordinates[position] = implicit(miss, position, root)

    def _differentiate_roots_numerically(self, coordinates: list[Value]) -> None:
        """Give the eliminated coordinates their derivatives, by finite differences.

        The differences are of the roots, which are smooth even where the quantity is steep.
        """

        def all_roots(*trial: Array) -> Array:
            roots = self._roots(trial, len(self.substitutions))
            return np.concatenate(np.broadcast_arrays(*roots), axis=-1)

        roots = self._by_differences(all_roots, coordinates)
        if type(roots) is not Jet:
            return  # No free coordinate moves them.
        for number, substitution in enumerate(self.substitutions):
            own = slice(number, number + 1)
            coordinates[substitution.eliminated] = Jet(
                value_of(coordinates[substitution.eliminated]),
                {j: np.asarray(slope)[..., own] for j, slope in roots.grad.items()},
                {pair: np.asarray(entry)[..., own] for pair, entry in roots.hess.items()},
            )

    def _by_differences(self, function: Callable[..., Value], coordinates: Sequence[V]) -> V:
        """A function that cannot take jets, with its derivatives from finite differences."""
        # Unless a sigma is tied, no quantity depends on it, and its differences would be wasted.
        skipped = () if self.sigma_is_tied else range(self.first_sigma, self.size)
        arguments = [
            value_of(coordinate) if j in skipped else coordinate
            for j, coordinate in enumerate(coordinates)
        ]
        rooms = [self.room_of(j) for j in range(len(arguments))]
        return lifted(function, arguments, limits=rooms)
