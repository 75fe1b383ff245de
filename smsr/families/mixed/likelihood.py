"""Many stocks as a `Likelihood`, with a search of their own. The equations are in `evaluation`.

The tools work on batches of data sets, and on the parameters of the whole model. This file takes
each panel of a batch in turn, translates the bounds and priors for it, and hands it to `Search`.

With l the log density of the log recruits, and p the priors' densities, the search maximises

    l + sum of log p                                    or under REML
    l + sum of log p - log det(I) / 2 + a constant

where I is the information about the betas and the b's, their priors' included. A lognormal or
log-uniform prior counts as a density of the log, so it is the same belief on b as on Smax = 1 / b.

The tools call a data set of a batch a *row*, and so does this file.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smsr.exceptions import DataError
from smsr.families.mixed import simulation
from smsr.families.mixed.box import Box
from smsr.families.mixed.evaluation import Evaluation, Restriction
from smsr.families.mixed.mean import StocksMean
from smsr.families.mixed.panel import Panel
from smsr.families.mixed.peak import Peak
from smsr.families.mixed.penalties import Penalties, Penalty
from smsr.families.mixed.quantities import Smax
from smsr.families.mixed.search import Found, Search
from smsr.noise.laws import Lognormal
from smsr.noise.structure import Noise
from smsr.numerics.batches import padded
from smsr.numerics.jet import V, value_of
from smsr.numerics.parameters import REAL, Limit, Quantity, joined
from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.solve import Likelihood, Prior, Solution
from smsr.solve.constraints import support_limits
from smsr.solve.states import States

_NEAR_FLOOR = 100.0
"""A sigma is tiny below this multiple of the least that the search allows."""
FEWEST_YEARS = 4
"""That a stock needs for a sigma of its own, and before a cross-validation predicts it."""


class Reml(NamedTuple):
    """How the likelihood is restricted."""

    integrated: tuple[int, ...]
    """The positions of the betas and the b's that are estimated."""
    linear_at: Array | None
    """The working values of the fit without REML, where the curve is made linear in b.

    None for new data, for which that fit is still to be found.
    """


class _Weights(Noise):
    """The error law and the weights. The sigmas and rho are among the mean's parameters."""

    def __init__(self, weights: Array):
        super().__init__(Lognormal(), weights)
        self.parameters = []


class MixedLikelihood(Likelihood):
    """`nll` is always -l. Only `maximise` adds the priors, and with `reml` the determinant."""

    mean: StocksMean
    has_region = False
    has_independent_scores = False
    resamples_residuals = False
    batch_size = 20

    def __init__(self, mean: StocksMean, reml: Reml | None = None):
        observed = [panel.observed for panel in mean.panels]
        longest = max(len(x.codes) for x in observed)
        response, weights = np.zeros((2, len(observed), longest))
        for row, x in enumerate(observed):
            response[row, : len(x.codes)], weights[row, : len(x.codes)] = x.log_recruits, x.weights
        super().__init__(mean, _Weights(weights), response)
        self.layout, self.reml = mean.layout, reml
        self.integrated = () if reml is None else reml.integrated

    @property
    def states(self) -> Departures:
        return Departures(self)

    # Overrides that avoid a loop over the stocks

    def position(self, name: str) -> int:
        return int(self.layout.names.get_loc(name))

    @property
    def sigma_positions(self) -> list[int]:
        return self.layout.sigmas.tolist()

    @property
    def sd_positions(self) -> list[int]:
        return [*map(int, self.layout.all_sds), *self.sigma_positions]

    def natural_array(self, working: Array) -> Array:
        return self.layout.to_natural(working)

    def quantity(self, position: int, ends: tuple[float, float] | None = None) -> Quantity:
        parameter = self.parameters[position]
        # A sigma and rho never reach the ends of their domains, so a log or a logit suits them.
        never_at_ends = parameter.logged or position == self.layout.rho
        lower, upper = map(float, ends or (parameter.domain if never_at_ends else REAL))

        def natural(mean: StocksMean, working: Sequence[V]) -> V:
            return parameter.to_natural(working[position])

        return Quantity(parameter.name, natural, lower, upper, exact=True)

    def check_can_hold(self, target: int | Quantity) -> None:
        _position_of(target)

    # Other data

    def _of_new_data(self, mean: StocksMean) -> MixedLikelihood:
        return MixedLikelihood(mean, self.reml and self.reml._replace(linear_at=None))

    def take(self, rows: Indices) -> Likelihood:
        taken = MixedLikelihood(self.mean.take(rows), self.reml)
        return (
            taken if self.prior_shifts is None else taken.with_prior_shifts(self.prior_shifts[rows])
        )

    def repeated(self, count: int) -> Likelihood:
        return self.take(np.zeros(count, int))

    def with_response(self, response: Array) -> MixedLikelihood:
        panels = [self.mean.panels[0].with_response(row) for row in response]
        return self._of_new_data(StocksMean(self.mean.whole, panels))

    def simulated(self, working: Array, rng: np.random.Generator, count: int) -> MixedLikelihood:
        panel = self.mean.panels[0]
        point = self.mean.point_in(panel, working[0])
        return self.with_response(simulation.log_recruits(panel, point, count, rng))

    def subsets(
        self, years: Indices, picks: Sequence[Indices], last_year: int | None = None
    ) -> MixedLikelihood:
        """A stock is left out if too few of its years are picked, and its estimates are NaN."""
        codes = self.mean.panels[0].observed.codes
        fewest = FEWEST_YEARS if self.layout.has_own_sigmas else 1
        usable = [pick[np.bincount(codes[pick])[codes[pick]] >= fewest] for pick in picks]
        if not all(map(len, usable)):
            raise DataError(
                f"No stock is left with the {fewest} rows that it needs. Keep more years."
            )
        return self._of_new_data(self.mean.subsets(*padded(usable)))

    def subsets_at_once(self, are_shortened: bool) -> int:
        return 1

    # The likelihood and its maximum

    def nll(self, working: Sequence[V]) -> V:
        """Of plain values only: the derivatives are the search's own."""
        values = joined([value_of(x) for x in working])
        return self.mean.evaluated(values, lambda model: np.array(model.value), size=1)

    def held_out_errors(self, working: Sequence[Array], is_tested: Mask) -> Array:
        """With Q the inverse covariance of all the errors r, the tested ones solve Q s = Q r."""
        tested = is_tested[0, : self.mean.panels[0].nobs]

        def surprises(model: Evaluation) -> Array:
            found = np.full(len(tested), np.nan)
            units = model.panel.spread_out(np.eye(len(tested))[tested]) * model.panel.present
            weighted = model.panel.in_line(model.inverse_covariance_times(units))
            errors = model.panel.in_line(model.about_the_curves())
            found[tested] = np.linalg.solve(weighted[:, tested], weighted @ errors)
            return found

        return self.mean.evaluated(joined(working), surprises, len(tested))

    def maximise(
        self, limits: Sequence[Limit], priors: Sequence[Prior], hints: Array | None, local: bool
    ) -> Solution:
        solution = Solution.empty(self.rows, len(self.parameters), information=False)
        for row, panel in enumerate(self.mean.panels):
            starts = [] if hints is None else [self.mean.point_in(panel, x) for x in hints[:, row]]
            if best := self._best(self.search(limits, priors, row), starts, local):
                self.record(*best, solution, row)
        return solution

    def record(self, search: Search, found: Found, solution: Solution, row: int) -> None:
        """Write where a search ended into its row of a solution."""
        peak, layout = Peak(search, found.point), search.panel.layout
        positions = self.mean.positions_of(search.panel)
        solution.working[row, positions] = layout.to_working(peak.natural)
        solution.toward_limit[row, positions] = layout.to_working(peak.toward_limit)
        solution.ends[row, positions] = peak.ends
        solution.at_edge[row, positions] = peak.unsettled
        solution.converged[row] = found.converged
        nll = search.plain_value(found)
        # `llf` is of the recruits, p(R) = p(log R) / R. `penalty` is what the search adds to -l.
        solution.llf[row] = -nll - search.panel.observed.log_recruits.sum()
        solution.penalty[row] = found.value - nll

    def _best(
        self, search: Search, starts: list[Array], local: bool
    ) -> tuple[Search, Found] | None:
        """The search that was run last, and its result. None if there is no fit."""
        lower, upper = search.box.edges
        if not (lower <= upper).all():
            return None  # The limits contradict each other, as a held b and a bound on Smax can.
        if self.reml is not None:
            if self.reml.linear_at is None:
                by_ml = _maximum(search, starts, local)
                if not np.isfinite(by_ml.value) or Peak(search, by_ml.point).is_flat:
                    return None  # Flat lines have no finite mean_log_a to integrate out.
                search, starts = self._restricted(search, by_ml.point), [by_ml.point]
            elif not local:
                starts = [*starts, self.mean.point_in(search.panel, self.reml.linear_at)]
        found = _maximum(search, starts, local)
        return (search, found) if np.isfinite(found.value) else None

    def search(self, limits: Sequence[Limit], priors: Sequence[Prior], row: int = 0) -> Search:
        """That of one data set. It is restricted if there is an ML fit to be linear about."""
        panel = self.mean.panels[row]
        ranges = self._ranges([*limits, *support_limits(self, priors)], row)
        box = Box.of(panel.layout, ranges[:, self.mean.positions_of(panel)])
        search = Search(panel, box, self._penalties(panel, priors, row))
        if self.reml is None or self.reml.linear_at is None:
            return search
        return self._restricted(search, self.mean.point_in(panel, self.reml.linear_at))

    def _restricted(self, search: Search, linear_at: Array) -> Search:
        is_integrated = np.isin(self.mean.positions_of(search.panel), self.integrated)
        restriction = Restriction.at(search.panel, linear_at, is_integrated, search.penalties)
        return replace(search, restriction=restriction)

    @np.errstate(divide="ignore")
    def _ranges(self, limits: Sequence[Limit], row: int) -> Array:
        """Natural bounds (2, parameters). Limits replace the defaults, and are intersected."""
        ranges, has_limit = self.layout.default_ranges.copy(), set()
        for target, *ends in limits:
            lower, upper = (_in_row(end, row) for end in ends)
            position = _position_of(target)
            if isinstance(target, Smax):
                lower, upper = 1 / upper, 1 / lower
            if position in has_limit:
                lower, upper = max(lower, ranges[0, position]), min(upper, ranges[1, position])
            ranges[:, position] = lower, upper
            has_limit.add(position)
        return ranges

    def _penalties(self, panel: Panel, priors: Sequence[Prior], row: int) -> Penalties:
        """Those of the priors whose parameters the panel has."""
        layout, each = panel.layout, []
        for number, prior in enumerate(priors):
            name = self.layout.names[_position_of(prior.target)]
            if name in layout.names:
                position, is_of_inverse = layout.names.get_loc(name), isinstance(prior.target, Smax)
                shift = None if self.prior_shifts is None else self.prior_shifts[row, [number]]
                each.append(
                    Penalty(position, layout.parameters[position], prior, is_of_inverse, shift)
                )
        return Penalties(layout, each)

    def peak_at(self, working: Array, search: Search) -> Peak:
        """From one vector of working values."""
        return Peak(search, search.box.nearest(self.mean.point_in(search.panel, working)))

    def is_perfect(self, working: Array, bounds: Mapping[int, tuple[float, float]]) -> Mask:
        limits = [Limit(position, *ends) for position, ends in bounds.items()]
        sigmas = np.exp(working[:, self.layout.sigmas])
        is_perfect = np.zeros(len(working), bool)
        # A fit is perfect if it has no residuals. Only a tiny sigma is worth a closer look.
        for row in np.flatnonzero((sigmas < _NEAR_FLOOR * self.layout.least_sigmas).any(-1)):
            search = MixedLikelihood(self.mean.take(np.array([row]))).search(limits, ())
            is_perfect[row] = len(self.peak_at(working[row], search).perfect) > 0
        return is_perfect


class Departures(States):
    """How far each stock's log a, and each slope that varies, is from the mean of the stocks."""

    likelihood: MixedLikelihood
    depend_on_sigma = True

    def draw(self, working: Array, rng: np.random.Generator) -> Array:
        return self.likelihood.mean.followed_by(working, partial(simulation.departures, rng=rng))

    def make_random(self, quantity: Quantity) -> bool:
        return quantity.state is not None


def _maximum(search: Search, starts: list[Array], local: bool) -> Found:
    """A local search is trusted only if it converges."""
    starts = [search.box.nearest(x) for x in starts]
    if not local:
        return search.best(starts)
    start = min(starts, key=search.value)
    found = search.descend(search.off_edges(start), enough=1e-7)
    return found if found.converged else search.best([found.point])


def _position_of(target: int | Quantity) -> int:
    """Of the one parameter that a target is a function of."""
    if isinstance(target, Smax):
        return target.position_of_b
    if isinstance(target, Quantity):
        raise ValueError(
            "With many stocks only a parameter, or Ricker's Smax, has a profile. For a function of "
            "the parameters, use bootstrap().apply()."
        )
    return target


def _in_row(bound: Numbers, row: int) -> np.float64:
    """A bound is a number, or has one for each data set."""
    return np.float64(np.ravel(bound)[row] if np.ndim(bound) else bound)
