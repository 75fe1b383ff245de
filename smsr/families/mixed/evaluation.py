"""The likelihood of many stocks, with its gradient and Hessian.

The log recruits y of stock i, with spawners S, are

    y = g(S, b_i) + X beta + Z u_i + sd_year C v + e

where g is the log of the curve's shape, X holds a constant and the covariates, Z those columns of X
whose coefficients vary by stock, and C marks each row's year. The stock's effects u_i are normal
with covariance L L', the years' effects v are standard normal, and e is independent or AR(1).
The variance of e is sigma^2 over the row's weight.

Given the b's this is a linear mixed model (Laird and Ware 1982, Biometrics 38: 963), so the effects
integrate out exactly. With r = y - g - X beta, and sums over the stocks:

    1. V = cov(e) + Z L L' Z', and P is its inverse                        (precision.py)
    2. H = I + sd_year^2 sum C' P C, and the best v solves H v = sd_year sum C' P r
    3. with d = r - sd_year C v, minus the log density is
       sum (d' P d + log det V) / 2 + v' v / 2 + log det H / 2 + n log(2 pi) / 2

REML also integrates over beta and the b's, with flat priors. That adds their columns to the two
determinants, and the result is the restricted likelihood once beta and the b's are at their best.
It is exact for Ricker. Beverton-Holt is not linear in b, and is made so at the ML fit. A user's
prior takes the place of a flat one: it is made normal at the ML fit, and adds its precision.

Each stock's part is a jet (a value with its derivatives) in the shared parameters and then in its
own, so that one pass gives the derivatives of every stock.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from smsr.families.mixed.layout import Layout
from smsr.families.mixed.panel import Panel
from smsr.families.mixed.penalties import Penalties
from smsr.families.mixed.precision import Precision, Term
from smsr.families.mixed.shared_effects import SharedEffects
from smsr.noise.laws import HALF_LOG_TWO_PI
from smsr.numerics.arrowhead import Arrowhead
from smsr.numerics.jet import dense, total, value_of, variable
from smsr.numerics.matrices import square_root
from smsr.numerics.types import Array, Mask


class Restriction(NamedTuple):
    """What REML integrates out: some coefficients, and the b of some stocks."""

    free_betas: list[int]
    """Their positions."""
    has_free_b: Mask
    b_slopes: Array
    """The slope of the log curve in b, (stocks, rows). Beverton-Holt's is that of the ML fit."""
    beta_precisions: Array
    b_precisions: Array
    """Of the priors on the free betas, and on each b. They are 0 where there is no prior."""

    @classmethod
    def at(cls, panel: Panel, point: Array, free: Mask, penalties: Penalties) -> Restriction:
        """All of them that are `free`, with the curve made linear in b at a point."""
        layout = panel.layout
        natural = layout.natural_at(point)
        _, slopes, _ = dense(panel.log_shape(variable(natural[layout.bs, None], 0)), [0])
        betas, precisions = layout.betas[free[layout.betas]], penalties.precisions(natural)
        return cls(
            free_betas=betas.tolist(),
            has_free_b=free[layout.bs],
            b_slopes=slopes[..., 0],
            beta_precisions=precisions[betas],
            b_precisions=precisions[layout.bs],
        )


class DepartureLaw(NamedTuple):
    """Given the parameters and v, a stock's u is Normal(K d, G - K Z G). All are plain values."""

    between: Array
    """G = L L'."""
    gains: Array
    """K = G Z' P, as (stocks, coefficients that vary, rows)."""
    unexplained: Array
    """G - K Z G, for each stock."""


class Evaluation:
    """The model at one point of the search. Only with `as_jets` does it have `derivatives`.

    Attributes
    ----------
    value : float
        Minus the log density of the log recruits, or with a restriction the REML criterion.
    coefficients, b, root, sd_year, precision
        beta, the b's, the rows of L, sd_year and P.
    year_effects, year_information, errors
        The best v, H and d.
    """

    def __init__(
        self,
        panel: Panel,
        point: Array,
        restriction: Restriction | None = None,
        as_jets: bool = False,
    ):
        self.panel, self.point = panel, point
        self.layout = layout = panel.layout
        self._shared_count = len(layout.shared)
        # A shared coordinate has shape (1, 1), and one that each stock owns has (stocks, 1).
        shared, own = point[: self._shared_count, None, None], point[layout.own].T[..., None]
        coordinates: list[Term] = [*shared, *own]
        if as_jets:
            coordinates = [variable(x, j) for j, x in enumerate(coordinates)]
        parameters = layout.shared + layout.of_each
        working = [p.scale.working(x) for p, x in zip(parameters, coordinates, strict=True)]

        # beta comes first. sigma and b come last, whether sigma is shared or each stock's own.
        self.coefficients = working[: len(panel.design)]
        log_sigma, self.b = working[-2:]
        self.root = _random_root(layout, coordinates, working)
        self.sd_year = np.zeros((1, 1)) if layout.sd_year is None else working[layout.sd_year]
        rho = None if layout.rho is None else working[layout.rho]
        self._year_columns = np.moveaxis(
            panel.year_indicators, -1, 0
        )  # C, as (years, stocks, rows)

        self.precision = self._with_stock_effects(
            Precision.of_errors(panel.weights, log_sigma, panel.ar, rho)
        )
        self.errors, self.year_effects = self.about_the_curves(), np.zeros(0)
        if len(self._year_columns):
            self.year_effects, self.year_information = self._best_years(value_of(self.errors))
            self.errors = self.errors - self.sd_year * (panel.year_indicators @ self.year_effects)
        self._weighted_errors = self.precision.times(self.errors)  # P d
        self._add_up(restriction)

    def _with_stock_effects(self, precision: Precision) -> Precision:
        """Step 1. Each column of Z L has a standard normal coefficient."""
        panel, layout = self.panel, self.layout
        for k in range(len(layout.random)):
            rows = zip(layout.random[k:], self.root[k:], strict=True)
            precision = precision.integrating(sum(row[k] * panel.design[j] for j, row in rows))
        return precision

    def about_the_curves(self) -> Term:
        """r = y - g - X beta."""
        panel = self.panel
        errors = panel.response - panel.log_shape(self.b)
        for beta, column in zip(self.coefficients, panel.design, strict=True):
            errors = errors - beta * column
        return errors

    def _best_years(self, errors: Array) -> tuple[Array, Array]:
        """Step 2: v and H. These are plain values: `derivatives` allows for how they move."""
        precision, sd = self.precision.mapped(value_of), value_of(self.sd_year)[0, 0]
        columns = self._year_columns
        information = np.eye(len(columns)) + sd**2 * precision.gram(columns).sum(0)
        score = sd * np.tensordot(columns, precision.times(errors))
        return np.linalg.solve(information, score), information

    def _add_up(self, restriction: Restriction | None) -> None:
        """Step 3. The parts that have derivatives are kept."""
        panel, precision, columns = self.panel, self.precision, self._year_columns
        constant = panel.nobs * HALF_LOG_TWO_PI + self.year_effects @ self.year_effects / 2
        prior = np.ones(len(columns))
        if restriction is not None:
            precision, log_units = _without_b(precision, restriction)
            prior = np.append(restriction.beta_precisions, prior)
            columns = np.concatenate([panel.design[restriction.free_betas], columns])
            integrated = len(restriction.free_betas) + restriction.has_free_b.sum()
            constant += log_units - integrated * HALF_LOG_TWO_PI

        squares = total(self.errors * self._weighted_errors)
        self._by_stock = squares * 0.5 + precision.half_log_determinant
        self.value = float(value_of(self._by_stock).sum() + constant)

        # log det H / 2, with REML's columns in H too.
        self._shared_log_det: SharedEffects | None = None
        if len(columns):
            is_year = np.arange(len(columns)) >= len(columns) - len(self._year_columns)
            self._shared_log_det = SharedEffects(precision, columns, prior, is_year, self.sd_year)
            self.value += self._shared_log_det.value

    def inverse_covariance_times(self, x: Array) -> Array:
        """(P - sd_year^2 P C inv(H) C' P) x, for plain x of shape (columns, stocks, rows)."""
        precision, years = self.precision.mapped(value_of), self.panel.year_indicators
        weighted = precision.times(x)
        if not len(self._year_columns):
            return weighted
        effects = np.linalg.solve(
            self.year_information, np.tensordot(years, weighted, ((0, 1), (1, 2)))
        )
        through_years = np.moveaxis(years @ effects, -1, 0)
        return weighted - value_of(self.sd_year) ** 2 * precision.times(through_years)

    def slopes_of(self, x: Term) -> Array:
        """The gradient of a jet over the shared coordinates and the stock's own, on a last axis."""
        slopes = np.zeros((*np.shape(x.value), self._shared_count + len(self.layout.of_each)))
        for j, slope in x.grad.items():
            slopes[..., j] = slope
        return slopes

    @cached_property
    def derivatives(self) -> tuple[Array, Arrowhead]:
        """The gradient and Hessian of `value`, in the coordinates.

        Two terms of the Hessian tie every stock to every other: that from v following the
        parameters, and -tr(inv(H) H_j inv(H) H_k) / 2 from log det H. Both have the form
        -B inv(A) B'. They are kept as extra variables, with B as their rows and A as their block,
        so that eliminating those variables subtracts the term. The matrix then stays an arrowhead.
        """
        count = self._shared_count + len(self.layout.of_each)
        shared, own = slice(self._shared_count), slice(self._shared_count, None)
        by_stock = self._by_stock + (self._shared_log_det.trace() if self._shared_log_det else 0.0)
        _, first, second = (x[:, 0] for x in dense(by_stock, range(count)))
        gradient = np.append(first[:, shared].sum(0), first[:, own].T)
        hessian = Arrowhead(
            own=second[:, own, own],
            cross=second[:, own, shared],
            shared=second[:, shared, shared].sum(0),
        )
        if len(self._year_columns):
            # The slope of the value in v is v - sd_year sum C' P d. These are its derivatives.
            by_row = self.slopes_of(self._weighted_errors * -self.sd_year)
            cross = by_row.swapaxes(1, 2) @ self.panel.year_indicators
            hessian = hessian.with_latent(
                cross[:, own], cross[:, shared].sum(0), self.year_information
            )
        if self._shared_log_det:
            hessian = self._less_inner_products(hessian, self._shared_log_det.slopes())
        return gradient, hessian

    def _less_inner_products(self, hessian: Arrowhead, slopes: dict[int, Array]) -> Arrowhead:
        """The Hessian less B B', where B has a row for each coordinate that has a slope."""
        shared_count, (stocks, own_count) = self._shared_count, self.layout.own.shape
        # Of a stock's own coordinates only a sigma moves the determinant. REML's column for b is
        # that of the ML fit, and stays as it is.
        first_own = shared_count
        has_own_sigmas = first_own in slopes
        width = next(iter(slopes.values())).shape[1]
        rows = np.zeros((shared_count + (stocks if has_own_sigmas else 0), width))
        for j, by_stock in slopes.items():
            if j < shared_count:
                rows[j] = by_stock.sum(0)
            else:
                rows[shared_count:] = by_stock
        if width > len(rows):
            # A square matrix with the same B B' needs fewer extra variables.
            rows = square_root(rows @ rows.T)
        cross = np.zeros((stocks, own_count, rows.shape[1]))
        if has_own_sigmas:
            cross[:, 0] = rows[shared_count:]
        return hessian.with_latent(cross, rows[:shared_count], np.eye(rows.shape[1]))

    @cached_property
    def covariance(self) -> list[list[Term]]:
        """L L', of the random coefficients."""
        return [[_inner(first, second) for second in self.root] for first in self.root]

    @cached_property
    def random_effects(self) -> list[Term]:
        """Each stock's expected u = L L' Z' P d: an array (stocks, 1) for each coefficient.

        Their derivatives hold v still, so a caller that needs v's uncertainty must add it.
        """
        scores = [total(self._weighted_errors * self.panel.design[j]) for j in self.layout.random]
        return [_inner(row, scores) for row in self.covariance]

    def expected_departures(self) -> Array:
        """`random_effects` as plain values, (stocks, coefficients that vary)."""
        return np.hstack([value_of(u) for u in self.random_effects])

    def stock_coefficients(self) -> Array:
        """(coefficients, stocks): beta, plus each stock's expected u in those that vary."""
        beta = np.vstack([value_of(x) for x in self.coefficients])
        coefficients = beta + np.zeros(len(self.panel.codes))
        coefficients[self.layout.random] += self.expected_departures().T
        return coefficients

    @cached_property
    def departure_law(self) -> DepartureLaw:
        varying_columns = self.panel.design[self.layout.random]  # Z
        between = np.array([[value_of(x)[0, 0] for x in row] for row in self.covariance])
        gains = between @ self.precision.mapped(value_of).times(varying_columns).swapaxes(0, 1)
        explained = gains @ np.moveaxis(varying_columns, 0, -1) @ between
        return DepartureLaw(between, gains, between - explained)

    @property
    def residuals(self) -> Array:
        """d - Z u: about each stock's own curve, and the year's effect."""
        varying_columns = self.panel.design[self.layout.random]
        of_departures = (self.expected_departures().T[..., None] * varying_columns).sum(0)
        return value_of(self.errors) - of_departures


def _inner(first: list[Term], second: list[Term]) -> Term:
    """The inner product. A row of a triangular matrix leaves out its trailing zeros."""
    return sum(a * b for a, b in zip(first, second, strict=False))


def _without_b(precision: Precision, restriction: Restriction) -> tuple[Precision, float]:
    """The precision with each free b integrated out, and what rescaling took from the value."""
    is_free = restriction.has_free_b
    slopes = restriction.b_slopes * is_free[:, None]
    # The slopes are in the stock's own units, which may be huge or tiny.
    units = np.where(is_free, np.abs(slopes).max(-1), 1.0)[:, None]
    # A precision of 0 is a flat prior. A fixed b gets 1 and a column of zeros, which do nothing.
    prior_precision = np.where(is_free[:, None], restriction.b_precisions[:, None] / units**2, 1.0)
    return precision.integrating(slopes / units, prior_precision), np.log(units).sum()


def _random_root(layout: Layout, coordinates: list[Term], working: list[Term]) -> list[list[Term]]:
    """The rows of the Cholesky factor L, from sds and partial correlations.

    A partial correlation is the sine of its coordinate. Along row k, each entry takes that share of
    what is left of the sd, so any coordinates give a valid covariance.
    """
    rows = []
    for k, place in enumerate(layout.sds):
        row, sd_left = [], working[place]
        for j in range(k):
            angle = coordinates[layout.correlations[j, k]]
            row.append(sd_left * np.sin(angle))
            sd_left = sd_left * np.cos(angle)
        rows.append([*row, sd_left])
    return rows
