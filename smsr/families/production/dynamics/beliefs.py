"""Priors and held quantities in the form that the compiled search takes: see `Beliefs`.

The log of each parameter and reference point is linear in the search's coordinates, apart from
simple functions of p. So its coefficients are read off from its values at a few points.

A quantity that is held at a value is taken as a narrow lognormal prior about that value.
"""

from typing import NamedTuple

import numpy as np

from smsr.families.production.dynamics.design import SHAPE, Beliefs
from smsr.families.production.dynamics.index import IndexMean
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array
from smsr.solve import Prior
from smsr.solve.objective import Objective

_SHAPES = np.array([0.5, 1.0, 2.0, 4.0])
_CHECKED_SHAPE = 2.7
_NODES = 201
_TAIL = 1e-7
_HELD_SD = 0.05
"""At first it is no narrower than the lattice can follow."""


class _Form(NamedTuple):
    """A quantity, or its log, as v + constant. The others are the first fields of `Beliefs`."""

    of_theta: Array
    year: int
    power: int
    of_shape: Array
    constant: float


class Restrictions(NamedTuple):
    """An objective's priors, and then its held quantities, as far as the search can take them."""

    beliefs: Beliefs
    shift: Array
    """That of `Data`."""
    held_count: int
    left_out: list[Quantity | int]
    """The targets of those that it cannot take."""

    def narrowed(self, factor: float) -> "Restrictions":
        """With each held quantity kept so many times nearer to its value."""
        factors = np.ones(len(self.beliefs.z))
        factors[len(factors) - self.held_count :] = factor
        beliefs = self.beliefs._replace(z=self.beliefs.z * factors[:, None])
        return self._replace(beliefs=beliefs, shift=self.shift * factors)


def restrictions_of(mean: IndexMean, objective: Objective) -> Restrictions:
    likelihood, each, shifts = objective.likelihood, [], []
    left_out: list[Quantity | int] = []
    for number, prior in enumerate(objective.priors):
        is_logged = not isinstance(prior.target, int) or likelihood.parameters[prior.target].logged
        form = (
            None if prior.density.spikes else _form_of(mean, objective, prior.quantity, is_logged)
        )
        if form is None:
            left_out.append(prior.target)
            continue
        each.append(_tabulated(form, *_table_of(prior, is_logged)))
        given = likelihood.prior_shifts
        shifts.append(np.zeros(likelihood.rows) + (0.0 if given is None else given[:, number]))

    prior_count, anywhere = len(each), np.linspace(-1, 1, _NODES)
    for position, (quantity, _) in enumerate(objective.substitutions, objective.size):
        if (form := _form_of(mean, objective, quantity, is_logged=True)) is None:
            left_out.append(quantity)
            continue
        each.append(_tabulated(form, anywhere, anywhere / _HELD_SD))
        shifts.append(np.log(quantity.unlink(objective.box.edges[0, :, position])) / _HELD_SD)

    shapes = [(len(mean.path_positions),), (), (), (3,), (_NODES,), (_NODES,)]
    of_theta, year, *rest = (
        np.reshape([x[k] for x in each], (len(each), *shape)).astype(float)
        for k, shape in enumerate(shapes)
    )
    beliefs = Beliefs(of_theta, year.astype(np.int64), *rest)
    shift = np.reshape(shifts, (len(each), likelihood.rows)).T.copy()
    return Restrictions(beliefs, shift, len(each) - prior_count, left_out)


def _tabulated(form: _Form, values: Array, z: Array) -> tuple:
    """One row of each of the fields of `Beliefs`."""
    return *form[:-1], values - form.constant, z


def _table_of(prior: Prior, is_logged: bool) -> tuple[Array, Array]:
    """Some values, or their logs, across a prior, and its z at each."""
    ends = prior.density.distribution.ppf([_TAIL, 0.9, 1 - _TAIL])
    least, most = np.log(np.fmax(ends[::2], 1e-6 * ends[1])) if is_logged else ends[::2]
    values = np.linspace(least, most, _NODES)
    return values, prior.density.signed_root(np.exp(values) if is_logged else values)


def _form_of(
    mean: IndexMean, objective: Objective, quantity: Quantity, is_logged: bool
) -> _Form | None:
    """None for a quantity that has no such form, such as one that depends on a q or a sigma."""
    positions = mean.path_positions
    row, year = quantity.state or ("", 0)

    def value_at(points: Array) -> Array:
        working = objective.chart(columns(points))
        if quantity.state:
            catch = mean.driver[min(year, len(mean.driver) - 1)]
            found = mean.status(row, working, np.full(1, mean.unit), catch)
        else:
            found = quantity.function(mean, working)
        found = np.broadcast_to(found, (len(points), 1))[:, 0]
        return np.log(found) if is_logged else found

    # The origin, a point to check the form at, a unit move of each coordinate, and some shapes.
    points = np.zeros((2 + len(positions) + len(_SHAPES), objective.size))
    points[1] = np.sqrt(np.arange(2, objective.size + 2)) / 7
    points[2 + np.arange(len(positions)), positions] = 1.0
    shapes = np.r_[1.0, _CHECKED_SHAPE, np.ones(len(positions)), _SHAPES]
    if mean.surplus.shape:
        points[:, SHAPE] = np.log1p(shapes)
    values = value_at(points)
    origin, at_check, after_moves, at_shapes = np.split(values, [1, 2, 2 + len(positions)])
    of_theta = after_moves - origin
    terms = np.c_[np.log1p(shapes), np.log1p(shapes) / shapes, shapes, np.ones(len(shapes))]
    coefficients = np.linalg.solve(terms[-len(_SHAPES) :], at_shapes).round(12)
    expected = of_theta @ points[1, positions] + terms[1] @ coefficients
    if not abs(expected - at_check[0]) < 1e-8:
        return None

    # Every row of status is in proportion to its year's biomass, except the harvest rate's.
    power = 0 if not quantity.state else -1 if row == "U/Umsy" else 1
    return _Form(of_theta, year, power, coefficients[:-1], coefficients[-1])
