"""What population models share: a path of abundance, seen with error or driven by it."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from operator import itemgetter

import numpy as np

from smsr.numerics.jet import V, linear_map, value_of
from smsr.numerics.mean import Mean, Tactics
from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array, Indices, Mask, Numbers


class PopulationTactics(Tactics):
    most_peaks = 8
    margin = 6.0
    has_walls = True
    quantities_use_sigma = False


class PopulationMean(Mean):
    """A stock driven by catch or effort.

    `driver` has one value a year from `first_year`, but the last may be NaN. `places` holds the
    year number of each observation and `groups` its series. With process error, `exact` holds the
    response by year (NaN where unseen), and each observation is predicted from the year before.
    """

    is_seen_by_catch = False
    is_seen_within_years = False

    def __init__(
        self, driver: Array, first_year: int, places: Indices, groups: Indices, exact: Array | None
    ):
        self.driver, self.first_year = driver[~np.isnan(driver)], first_year
        self.length = len(driver)
        self.places, self.groups, self.exact = places, groups, exact

    @abstractmethod
    def start(self, working: Sequence[V]) -> V:
        """Abundance in the first year."""

    @abstractmethod
    def constants(self, working: Sequence[V], at: Array | None = None) -> list[V]:
        """What `step` takes, `at` some values of the covariates or else at their means."""

    @abstractmethod
    def step(self, abundance: V, removal: V, *constants: V) -> V:
        """Next year's abundance."""

    @abstractmethod
    def removal(self, working: Sequence[V], driver: Array) -> V:
        """The driver as `step` takes it."""

    @abstractmethod
    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        """log of the response for each unit of abundance."""

    @abstractmethod
    def after_catch(
        self, working: Sequence[Array], abundance: Array, catch: Numbers, at: Array | None = None
    ) -> Array:
        """Next year's abundance after a given catch: zero or less if it cannot be supplied."""

    def sustainable_catch(
        self, working: Sequence[Array], abundance: Array, at: Array | None = None
    ) -> Array:
        """The catch that leaves the abundance unchanged."""
        return self.after_catch(working, abundance, 0.0, at) - abundance

    @abstractmethod
    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        """The catch in each data year, given the abundance in those years."""

    @abstractmethod
    def quantities(self, at: Array | None = None) -> dict[str, Quantity]:
        """The derived rows."""

    @abstractmethod
    def msy_point(
        self, working: Sequence[Array], at: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """K, the abundance at MSY, and MSY."""

    def abundance(self, working: Sequence[V]) -> V:
        """At the start of each year with a catch or effort, and of the year after."""
        if self.exact is not None:
            return self._from_exact(self.exact, [value_of(x) for x in working])
        return self.path(working, self.driver)

    @abstractmethod
    def path(self, working: Sequence[V], driver: Array) -> V:
        """`abundance` with no process error."""

    def in_years(self, years: Indices) -> Array | None:
        """The covariates of some years, to give as `at`."""
        return None

    def log_seen(self, abundance: V) -> V:
        """The log of the abundance at the time of each observation."""
        return np.log(linear_map(itemgetter((..., self.places)), abundance))

    def _from_exact(self, exact: Array, working: Sequence[Array]) -> Array:
        """The abundance that is seen, stepped on through the years that are not."""
        removal, constants = self.removal(working, self.driver), self.constants(working)
        years = np.arange(self.length)
        seen = exact * np.exp(-self.log_catchability(working, years, 0 * years))
        states = np.concatenate([seen, np.nan * seen[..., :1]], -1) + 0 * sum(constants)
        states = states[..., : len(self.driver) + 1]
        for t in np.flatnonzero(np.isnan(np.append(exact, np.nan)[1 : len(self.driver) + 1])):
            of_year = self.constants(working, self.in_years(np.array([t])))
            states[..., [t + 1]] = self.step(states[..., [t]], removal[..., [t]], *of_year)
        return states

    def history(self, working: Sequence[Array]) -> Array:
        """`abundance` in the years of the data."""
        return self.abundance(working)[..., : self.length]

    def paths(self, working: Sequence[Array], at: Array | None = None) -> dict[str, Array]:
        """The stock and the share of it that was caught, by year, and each over its MSY level."""
        stock = self.history(working)
        _, best_stock, best_yield = self.msy_point(working, at)
        rate = self.catches(working, stock) / stock
        return {
            "biomass": stock,
            "B/Bmsy": stock / best_stock,
            "harvest_rate": rate,
            "U/Umsy": rate * best_stock / best_yield,
        }

    def log_mean(self, working: Sequence[V]) -> V:
        log_catchability = self.log_catchability(working, self.places, self.groups)
        if self.exact is not None:
            return np.log(self._one_step(working, self.exact, self.places)) + log_catchability
        abundance = self.abundance(working)
        # A stock that once runs out stays negative or NaN, so the last year tells.
        possible = np.where(value_of(abundance)[..., -1:] > 0, 0.0, np.nan)
        return self.log_seen(abundance) + (log_catchability + possible)

    def _one_step(self, working: Sequence[V], exact: Array, places: Indices) -> V:
        before = places - 1
        seen = np.exp(-self.log_catchability(working, before, 0 * before)) * exact[before]
        return self.step(
            seen,
            self.removal(working, self.driver[before]),
            *self.constants(working, self.in_years(before)),
        )

    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> Mean:
        (chosen,) = picks
        subset = copy(self)
        vars(subset).pop("tactics", None)
        subset.places, subset.groups = self.places[chosen], self.groups[chosen]
        subset.conditioned = tuple(np.flatnonzero(np.isin(chosen, self.conditioned)))
        if last_year is not None:
            count = last_year - self.first_year + 1
            subset.driver, subset.length = self.driver[:count], min(count, self.length)
            subset.exact = None if self.exact is None else self.exact[:count]
        return subset
