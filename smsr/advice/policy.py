"""What is taken from the stock each year of a projection."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import Values
from smsr.advice.rules import AdviceRule
from smsr.data.frames import aligned, as_floats
from smsr.exceptions import listing
from smsr.limits import is_number
from smsr.numerics.types import Array, Indices, Numbers
from smsr.report.text import number

ByYear = Values | None
Interim: TypeAlias = int | Values | Mapping[int, float] | None
_MOST_INTERIM = 10


class Policy:
    """A catch, a harvest rate or an F for each year, or a rule that gives the catch."""

    def __init__(
        self,
        years: Indices,
        catch: ByYear,
        harvest_rate: ByYear,
        fishing: ByYear | Callable,
        rule: Callable | None,
    ):
        options = {"catch": catch, "harvest_rate": harvest_rate, "F": fishing, "rule": rule}
        given = [name for name, value in options.items() if value is not None]
        if isinstance(rule, AdviceRule) or callable(catch) or callable(harvest_rate):
            raise ValueError(
                "Pass an AdviceRule or a rule for F as F=, and one for the catch as rule=."
            )
        if len(given) != 1:
            raise ValueError(
                "Give exactly one of catch, harvest_rate, F and rule; catch=0 projects without "
                "fishing."
            )
        self.kind, self.years = given[0], years
        self._rule = fishing if callable(fishing) else rule
        self.trigger = fishing.trigger if isinstance(fishing, AdviceRule) else None
        if (rule := self._rule) is not None:
            if not callable(rule):
                raise ValueError(
                    "rule must be a function from the stock size (and optionally the year) to "
                    "the catch."
                )
            self._takes_year = _required_arguments(rule) > 1
            self.description = (
                str(rule)
                if isinstance(rule, AdviceRule)
                else "a rule" + " for F" * (self.kind == "F")
            )
            return
        values = np.asarray(aligned(options[self.kind], pd.Index(years), self.kind), float)
        if values.shape not in ((), (len(years),)):
            raise ValueError(
                f"{self.kind} must be one number, or one for each of the {len(years)} years."
            )
        is_rate = self.kind == "harvest_rate"
        if not ((values >= 0) & (values <= 1 if is_rate else np.isfinite(values))).all():
            allowed = "from 0 to 1" if is_rate else "finite and not negative"
            raise ValueError(f"{self.kind} must be {allowed}.")
        self.values = np.broadcast_to(values, len(years))
        self.description = (
            f"{self.kind} = {values:.5g}" if values.ndim == 0 else f"{self.kind} by year"
        )

    def multiple(self, step: int, present: Numbers) -> Numbers | None:
        """As `Orders.multiple`. Here the catch or F is always given."""
        return None

    def wanted(self, step: int, available: Array, status: Array) -> Array:
        """The catch asked for. Rates are shares of `available`; a rule sees `status`."""
        if self.kind == "rule":
            return self._by_rule(status, int(self.years[step]))
        if self.kind == "F":
            return available * -np.expm1(-self.fishing(step, lambda: status))
        value = self.values[step]
        if self.kind == "catch":
            return np.full(available.shape, value)
        return available * value

    def fishing(self, step: int, status: Callable[[], Array]) -> Array:
        """The F of a policy of that kind. `status` gives the stock that a rule sees."""
        if self._rule is None:
            return np.full(status().shape, self.values[step])
        return self._by_rule(status(), int(self.years[step]))

    def _by_rule(self, stock: Array, year: int) -> Array:
        assert self._rule is not None
        if isinstance(self._rule, AdviceRule):
            return np.asarray(self._rule(stock))
        # One call for each draw, so that a rule may use `if`, `max` and its own random numbers.
        more = (year,) * self._takes_year
        catch = np.array([self._rule(size, *more) for size in stock.ravel()], float).reshape(
            stock.shape
        )
        if not (np.isfinite(catch) & (catch >= 0)).all():
            what = "F" if self.kind == "F" else "catch"
            raise ValueError(
                f"The rule gave a negative or undefined {what} in {year}. Return 0 to close the "
                "fishery."
            )
        return catch


class Order(NamedTuple):
    """A year's catch, or else its fishing as a multiple of the stock's *basis*: see futures.py.

    With neither, fishing stays as it is.
    """

    catch: float | None = None
    multiple: float | None = None


class Orders(Policy):
    """An `Order` for each year."""

    def __init__(self, first_year: int, orders: Sequence[Order]):
        catches = [0.0 if order.catch is None else order.catch for order in orders]
        super().__init__(first_year + np.arange(len(orders)), catches, None, None, None)
        self._orders = orders

    def multiple(self, step: int, present: Numbers) -> Numbers | None:
        """None in a year whose catch is given. `present` is the multiple of the year before."""
        order = self._orders[step]
        if order.catch is not None:
            return None
        return present if order.multiple is None else order.multiple


def interim_orders(interim: Interim, first_year: int) -> list[Order]:
    """From a number of years in which fishing stays as it is, or from those years' catches."""
    if interim is None:
        return []
    if isinstance(interim, Mapping):
        interim = pd.Series(interim, dtype=float)
    if np.ndim(interim) == 0:  # type: ignore[arg-type]
        if not (is_number(interim) and interim in range(_MOST_INTERIM + 1)):
            raise ValueError(
                f"interim is a number of years, from 0 to {_MOST_INTERIM}, or a list of those "
                f"years' catches. For one catch, write interim=[{interim!r}]."
            )
        return [Order()] * int(interim)
    years = pd.Index(first_year + np.arange(len(interim)))  # type: ignore[arg-type]
    if isinstance(interim, pd.Series) and set(interim.index) != set(years):
        raise ValueError(
            f"The interim years must run on from {first_year}, the year after the last catch; not "
            f"{listing(interim.index)}. Label them by year, or give a plain list."
        )
    catches = as_floats(aligned(interim, years, "interim"))
    if catches.ndim != 1 or not (np.isfinite(catches) & (catches >= 0)).all():
        raise ValueError("interim must list catches that are finite and not negative.")
    return [Order(catch=float(x)) for x in catches]


def interim_note(orders: Sequence[Order], first_year: int) -> list[str]:
    years = listing(range(first_year, first_year + len(orders)), 30)
    if any(order.catch is None for order in orders):
        return [f"In {years}, fishing stays as it is."]
    catches = listing((number(order.catch) for order in orders), 30)
    return [f"In {years}, the catch is {catches}."] * bool(orders)


def _required_arguments(function: Callable) -> int:
    parameters = inspect.signature(function).parameters.values()
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in parameters
    )
