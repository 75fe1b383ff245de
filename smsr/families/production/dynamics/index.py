"""A biomass driven by known catches and seen through indices: index = q B."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial
from operator import itemgetter

import numpy as np

from smsr.families.production.dynamics.base import PopulationMean
from smsr.families.production.dynamics.compiled import followed, stepped
from smsr.families.production.dynamics.conditions import Conditions
from smsr.families.production.dynamics.design import FOX_FAR, SHAPE, Dynamics, K, R
from smsr.families.production.dynamics.index_tactics import IndexTactics
from smsr.families.production.dynamics.surplus import Surplus, best_depletion
from smsr.families.production.timing import at_survey
from smsr.numerics.jet import V, linear_map, picked, value_of, where
from smsr.numerics.parameters import (
    FAR,
    POSITIVE,
    Coordinate,
    Limit,
    Parameter,
    Quantity,
    positive,
    shifted_scale,
)
from smsr.numerics.types import Array, Indices, Numbers

STATUS = ("biomass", "depletion", "B/Bmsy", "U/Umsy")


class IndexMean(PopulationMean):
    """The working values are log r, log K, [p], [log Binit], each log q, and each coefficient.

    `start` is Binit / K, with the K of the first year, or None to estimate Binit. `timing` has the
    share of the year gone at each index. Wherever a method takes `at`, that is a value for each
    covariate column, or None for their means.
    """

    yearly_rows: tuple[str, ...] = STATUS
    """What may be asked for in any year, as in depletion[1990]."""
    sds_that_may_vanish = 0
    """How many of the errors' sigmas may be 0, since their indices have known errors too."""

    def __init__(
        self,
        surplus: Surplus,
        start: float | None,
        q_names: Sequence[str],
        catch: Array,
        first_year: int,
        places: Indices,
        groups: Indices,
        exact: Array | None = None,
        timing: Array | None = None,
        conditions: Conditions | None = None,
    ):
        super().__init__(catch, first_year, places, groups, exact)
        self.surplus, self.start_share = surplus, start
        self.timing = np.zeros(len(q_names)) if timing is None else timing
        self.is_seen_within_years = bool(self.timing.any())
        self.conditions = conditions = conditions or Conditions.none(len(catch))
        self.unit = float(self.driver.max())

        # With covariates, the search moves r and K as they are under the mean conditions.
        size = partial(positive, scale=shifted_scale(np.log(self.unit)), far=(-FAR, FAR))
        far = FOX_FAR if start is None and surplus.p != 1 else FAR
        self.parameters = [
            positive(
                "r", far=(-FAR, 3.0), separable=not conditions.act_on("r"), default=(0.0, 2.0)
            ),
            size("K", far=(-far, far), separable=not conditions.act_on("K")),
            *surplus.shape,
        ]
        self.first = K
        if start is None:
            self.first = len(self.parameters)
            self.parameters.append(size("Binit"))
        self.q_positions = range(len(self.parameters), len(self.parameters) + len(q_names))
        if exact is None:
            self.parameters += [positive(name, separable=False) for name in q_names]
        else:
            centre = shifted_scale(np.log(np.nanmax(np.abs(exact))))
            self.parameters.append(positive(q_names[0], centre, (-FAR, FAR), False))
        self.coefficient_positions = range(
            len(self.parameters), len(self.parameters) + len(conditions.effects)
        )
        self.parameters += conditions.parameters
        self.path_positions = [*range(self.q_positions[0]), *self.coefficient_positions]
        self._dynamics = self.dynamics(is_standardised=False)

    @cached_property
    def tactics(self) -> IndexTactics:
        return IndexTactics(self)

    def reported(self, position: int) -> Parameter:
        parameter = self.parameters[position]
        # r <= 2 holds under the mean conditions, and not where the covariates are 0.
        is_rescaled_r = position == R and not parameter.separable
        return parameter._replace(default=POSITIVE) if is_rescaled_r else parameter

    def hint_for(self, name: str) -> str:
        is_about_the_shape = self.surplus.shape and "bmsy" in name.lower()
        return "'Bmsy/K' may stand for p." if is_about_the_shape else ""

    # The process

    def dynamics(self, is_standardised: bool) -> Dynamics:
        """For the parameters that come before the q's, and then the coefficients."""
        years, own = np.arange(self.length + 1), np.eye(self.q_positions[0])
        of_r, of_capacity = (
            np.c_[
                np.tile(own[j], (len(years), 1)),
                self.conditions.design(name, years, is_standardised),
            ]
            for j, name in ((R, "r"), (K, "K"))
        )
        of_start = of_capacity[0] if self.first == K else np.eye(of_r.shape[1])[self.first]
        return Dynamics(
            of_r=np.ascontiguousarray(of_r),
            of_capacity=np.ascontiguousarray(of_capacity),
            of_start=of_start.copy(),
            log_share=float(np.log(self.start_share or 1.0)),
            varies=self.conditions.act_on("r") or self.conditions.act_on("K"),
            shape=SHAPE if self.surplus.shape else -1,
            p=self.surplus.p,
        )

    def log_factor(self, target: str, working: Sequence[V], at: Array | None) -> V:
        coefficients = [working[j] for j in self.coefficient_positions]
        return self.conditions.log_factor(target, coefficients, at)

    def in_years(self, years: Indices) -> Array:
        return self.conditions.in_years(years)

    def log_start(self, working: Sequence[V]) -> V:
        if self.start_share is None:
            return working[self.first]
        return self.constants(working, self.in_years(np.zeros(1, int)))[K] + np.log(
            self.start_share
        )

    def start(self, working: Sequence[V]) -> V:
        return np.exp(self.log_start(working))

    def constants(self, working: Sequence[V], at: Array | None = None) -> list[V]:
        """log r, log K and p."""
        log_r = working[R] + self.log_factor("r", working, at)
        log_capacity = working[K] + self.log_factor("K", working, at)
        return [
            log_r,
            log_capacity,
            working[SHAPE] if self.surplus.shape else np.full(1, self.surplus.p),
        ]

    def step(self, abundance: V, removal: V, *constants: V) -> V:
        return stepped(abundance, value_of(removal), *constants)

    def path(self, working: Sequence[V], driver: Array) -> V:
        return followed(self._dynamics, [working[j] for j in self.path_positions], driver)

    def removal(self, working: Sequence[V], driver: Array) -> V:
        return driver

    def after_catch(
        self, working: Sequence[Array], abundance: Array, catch: Numbers, at: Array | None = None
    ) -> Array:
        after = self.step(abundance, np.asarray(catch), *self.constants(working, at))
        # Fox's growth per head is infinite at 0, but an empty stock still grows nothing.
        return np.where(abundance == 0, abundance - catch, after)

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        return np.append(self.driver, np.nan)[: self.length]

    # The surveys

    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        level = working[self.q_positions[0]]
        if len(self.q_positions) > 1:
            level = picked([working[j] for j in self.q_positions], groups)
        if not self.conditions.act_on("q"):
            return level
        return level + self.log_factor("q", working, self.in_years(places))

    def log_seen(self, abundance: V) -> V:
        at_start, timing = super().log_seen(abundance), self.timing[self.groups]
        if not timing.any():
            return at_start
        at_end = linear_map(itemgetter((..., self.places + (timing > 0))), abundance)
        return at_survey(at_start, np.log(at_end), timing)

    @property
    def sees_last_catch(self) -> bool:
        """Whether a survey in the last year comes after some of its catch."""
        return bool(self.timing[self.groups[self.places == self.length - 1]].any())

    def before_the_last_removal(self) -> IndexMean:
        earlier = copy(self)
        earlier.driver = self.driver[: self.length - (not self.sees_last_catch)]
        return earlier

    # What follows from the parameters

    def limiting_models(self) -> list[Limit]:
        def under_mean_conditions(j: int) -> int | Quantity:
            if self.parameters[j].separable:
                return j
            return Coordinate(
                self.names[j], lambda mean, w: np.exp(mean.constants(w)[j]), position=j
            )

        return [
            Limit(under_mean_conditions(R), 0.0, np.exp(1 - FAR)),
            Limit(under_mean_conditions(K), self.unit * np.exp(FAR - 1), np.inf),
        ]

    def msy_point(self, working: Sequence[V], at: Array | None = None) -> tuple[V, V, V]:
        """MSY = r Bmsy / (1 + p)."""
        log_r, log_capacity, p = self.constants(working, at)
        capacity = np.exp(log_capacity)
        best = capacity * best_depletion(p)
        return capacity, best, best * np.exp(log_r) / (p + 1.0)

    def status(
        self, row: str, working: Sequence[V], biomass: V, catch: Numbers, at: Array | None = None
    ) -> V:
        """One of the `STATUS` rows, at some biomass."""
        capacity, best, best_yield = self.msy_point(working, at)
        if row == "U/Umsy":
            return best / best_yield * (catch / biomass)
        return biomass if row == "biomass" else biomass / (best if row == "B/Bmsy" else capacity)

    def years_with(self, row: str) -> int:
        """How many years have a row of status. The last may have a biomass, but no catch yet."""
        return len(self.driver) if row == "U/Umsy" else self.length

    def reaches(self, quantity: Quantity) -> bool:
        if quantity.state is None:
            return True
        row, year = quantity.state
        return year < self.years_with(row)

    def status_in(
        self, name: str, row: str, year: int | None = None, at: Array | None = None
    ) -> Quantity:
        """A row of status in the year of some number, or else in the last that has it."""

        def place(mean: IndexMean) -> int:
            return mean.years_with(row) - 1 if year is None else year

        def function(mean: IndexMean, working: Sequence[V]) -> V:
            found = linear_map(itemgetter((..., [t := place(mean)])), mean.abundance(working))
            nothing = 0 * np.asarray(sum(map(value_of, working[: self.q_positions[0]])))
            found = where(value_of(found) > 0, found, nothing)
            return mean.status(row, working, found, mean.driver[min(t, len(mean.driver) - 1)], at)

        typical = self.unit if row == "biomass" else 1.0
        return Quantity(
            name, function, typical=typical, exact=self.exact is None, state=(row, place(self))
        )

    def quantities(self, at: Array | None = None) -> dict[str, Quantity]:
        def size(name: str, part: int) -> Quantity:
            return Quantity(
                name, lambda mean, w: mean.msy_point(w, at)[part], typical=self.unit, exact=True
            )

        def best_rate(mean: IndexMean, working: Sequence[V]) -> V:
            _, best, best_yield = mean.msy_point(working, at)
            return best_yield / best

        def best_share(mean: IndexMean, working: Sequence[V]) -> V:
            return best_depletion(mean.constants(working)[SHAPE]) + 0 * value_of(working[R])

        rows = [size("K", 0), size("MSY", 2), size("Bmsy", 1)]
        rows.append(Quantity("Umsy", best_rate, typical=0.2, exact=True))
        rows += [self.status_in(row.replace("biomass", "Bfinal"), row, None, at) for row in STATUS]
        rows.append(Quantity("Bmsy/K", best_share, upper=1.0, exact=True))
        return {row.name: row for row in rows}
