"""A stock's life history and fishery by age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smsr._typing import State, TableLike
from smsr.data.frames import as_frame, column, has_column, numbers
from smsr.exceptions import DataError, listing
from smsr.numerics.types import Array, Numbers
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table
from smsr.report.text import number

_REQUIRED = ("age", "m", "maturity", "stock_weight", "selectivity")
_SHARES = ("maturity", "m_spawn", "f_spawn")


@dataclass
class Ages:
    """Life history by age. Ages are the last axis, and F broadcasts against it as (..., 1)."""

    first_age: int
    m: Array
    maturity: Array
    stock_weight: Array
    selectivity: Array
    """Scaled so that F is the mean over the reference ages."""
    catch_weight: Array
    m_spawn: Array
    f_spawn: Array
    plus_group: bool

    def mortality(self, fishing: Array) -> Array:
        return _by_age(fishing, self.selectivity) + self.m

    def survivors(self, fishing: Array) -> Array:
        """Equilibrium numbers at age for each recruit."""
        mortality = self.mortality(fishing)
        numbers = np.exp(mortality - np.cumsum(mortality, -1))
        if self.plus_group:
            numbers[..., -1] /= -np.expm1(-mortality[..., -1])
        return numbers

    def spawners(self, numbers: Array, fishing: Array) -> Array:
        """Spawning biomass at the time of spawning."""
        weight = np.exp(-self.m * self.m_spawn) * self.maturity * self.stock_weight
        if self.f_spawn.any():
            weight = weight * np.exp(-_by_age(fishing, self.selectivity * self.f_spawn))
        return (numbers * weight).sum(-1, keepdims=True) + 0 * fishing

    def catch(self, numbers: Array, fishing: Array) -> Array:
        """Yield in weight, by Baranov's equation."""
        mortality = np.maximum(self.mortality(fishing), 1e-300)
        caught = numbers * _by_age(fishing, self.selectivity) / mortality * -np.expm1(-mortality)
        return (caught * self.catch_weight).sum(-1, keepdims=True)

    def aged(self, numbers: Array, fishing: Array) -> Array:
        """Next year's numbers, before recruitment."""
        left = numbers * np.exp(-self.mortality(fishing))
        older = np.empty_like(left)
        older[..., 0], older[..., 1:] = 0.0, left[..., :-1]
        older[..., -1] += left[..., -1] * self.plus_group
        return older

    def spawners_per_recruit(self, fishing: Array) -> Array:
        return self.spawners(self.survivors(fishing), fishing)

    def yield_per_recruit(self, fishing: Array) -> Array:
        return self.catch(self.survivors(fishing), fishing)


def _by_age(fishing: Array, values: Array) -> Array:
    """Their product, with age as the slowest axis in memory, so that long sums are quick."""
    *others, ages = np.broadcast_shapes(np.shape(fishing), values.shape)
    return np.multiply(fishing, values, np.moveaxis(np.empty((ages, *others)), 0, -1))


class AgeSchedule(Displayed, kind="age schedule"):
    r"""Mortality, maturity, weight and selectivity at age.

    Survival to age :math:`a` is :math:`l_a = \exp(-\sum_{i<a} (M_i + F s_i))`. Spawners per
    recruit sum :math:`l_a` times maturity and weight at the time of spawning, and yield per
    recruit follows Baranov's equation.

    Parameters
    ----------
    frame : table
        One row for each age, starting at the age of the fit's recruits, with columns age, m,
        maturity, stock_weight and selectivity. Optional: catch_weight (default stock_weight), and
        m_spawn and f_spawn, the shares of M and F that come before spawning (default 0). Weights
        must turn the fit's recruits into its stock: thousands times kg gives tonnes.
    fbar : (int, int), optional
        F is the mean over these ages. By default it is that of the most selected age.
    plus_group : bool
        Whether the last age holds all older fish.

    Examples
    --------
    >>> import smsr
    >>> schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data, fbar=(3, 6))
    >>> schedule.spawners_per_recruit(0.3) < schedule.spr0
    True
    """

    def __init__(
        self, frame: TableLike, fbar: tuple[int, int] | None = None, plus_group: bool = True
    ):
        given = as_frame(frame)
        table = {name: numbers(column(given, name), name) for name in _REQUIRED}
        for name, default in (
            ("catch_weight", table["stock_weight"]),
            ("m_spawn", 0 * table["age"]),
            ("f_spawn", 0 * table["age"]),
        ):
            table[name] = numbers(column(given, name), name) if has_column(given, name) else default
        order = np.argsort(table["age"])
        table = {name: values[order] for name, values in table.items()}
        _check(table, plus_group)
        ages = table.pop("age").astype(int)
        self.frame = pd.DataFrame(table, pd.Index(ages, name="age"))
        self.fbar, self.plus_group = None if fbar is None else tuple(fbar), plus_group
        unit = table["selectivity"].max()
        if fbar is not None:
            if len(fbar) != 2 or not (fbar[0] in ages and fbar[1] in ages and fbar[0] <= fbar[1]):
                raise DataError(
                    f"fbar must be a first and last age within {ages[0]} to {ages[-1]}, not "
                    f"{fbar!r}."
                )
            unit = table["selectivity"][(ages >= fbar[0]) & (ages <= fbar[1])].mean()
        if not unit > 0:
            raise DataError(
                "selectivity is zero at the ages that define F. Choose other ages with fbar."
            )
        table["selectivity"] = table["selectivity"] / unit
        self._ages = Ages(int(ages[0]), **table, plus_group=plus_group)

    def _state(self) -> State:
        return {"table": self.frame, "fbar": self.fbar, "plus_group": self.plus_group}

    @classmethod
    def _restored(cls, state: State) -> AgeSchedule:
        return cls(state["table"], state["fbar"], state["plus_group"])

    @property
    def spr0(self) -> float:
        """Spawners per recruit without fishing."""
        return float(self.spawners_per_recruit(0.0))

    def spawners_per_recruit(self, F: ArrayLike) -> Numbers:
        """The spawning biomass that one recruit gives over its life, at a fishing mortality.

        Parameters
        ----------
        F : float or array
            The fishing mortality: one value, or an array of them.

        Returns
        -------
        float or ndarray
            One value for each F, in the units of stock_weight.

        Examples
        --------
        >>> import smsr
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> schedule.spawners_per_recruit([0, 0.3]).round(2).tolist()
        [2.8, 0.74]
        """
        return _like(self._ages.spawners_per_recruit(_fishing(F)))

    def yield_per_recruit(self, F: ArrayLike) -> Numbers:
        r"""The catch in weight that one recruit gives over its life, at a fishing mortality.

        Parameters
        ----------
        F : float or array
            The fishing mortality: one value, or an array of them.

        Returns
        -------
        float or ndarray
            One value for each F, in the units of catch_weight.

        Notes
        -----
        By Baranov's equation it is :math:`\sum_a l_a w_a (F s_a / Z_a)(1 - e^{-Z_a})`. Here
        :math:`l_a` is the number at age a for each recruit, :math:`w_a` the catch weight,
        :math:`s_a` the selectivity and :math:`Z_a = M_a + F s_a`.

        Examples
        --------
        >>> import smsr
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> round(schedule.yield_per_recruit(0.3), 3)
        0.208
        """
        return _like(self._ages.yield_per_recruit(_fishing(F)))

    def numbers_per_recruit(self, F: float = 0.0) -> pd.Series:
        """Equilibrium numbers at age for each recruit: a way to start a projection.

        Parameters
        ----------
        F : float
            The fishing mortality.

        Returns
        -------
        Series
            The numbers, by age.

        Examples
        --------
        >>> import smsr
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> schedule.numbers_per_recruit(F=0.3).iloc[:3].round(2).tolist()
        [1.0, 0.81, 0.6]
        """
        return pd.Series(self._ages.survivors(_fishing(F)), self.frame.index)

    def summary_frame(self) -> pd.DataFrame:
        """The schedule, as a DataFrame.

        Returns
        -------
        DataFrame
            A row for each age, with the optional columns filled in.

        Examples
        --------
        >>> import smsr
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> schedule.summary_frame().shape
        (10, 7)
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """The schedule as a table, with spr0.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> schedule.summary().title
        'Age schedule'
        """
        meaning = "that of the most selected age"
        if self.fbar is not None:
            meaning = f"the mean over ages {self.fbar[0]} to {self.fbar[1]}"
        note = (
            f"spr0 = {number(self.spr0)}. F is {meaning}. The last age is "
            f"{'a' if self.plus_group else 'no'} plus group."
        )
        return Summary("Age schedule", [Table.of(self.frame)], [note])


def _check(table: dict[str, Array], plus_group: bool) -> None:
    ages = table["age"]
    if not len(ages) or not (np.diff(ages) == 1).all() or not (ages[0] >= 0 and ages[0] % 1 == 0):
        raise DataError(
            f"age must hold consecutive whole numbers, each once; got {listing(ages, 20)}."
        )
    for name, values in table.items():
        wrong = ~((values >= 0) & (values <= 1 if name in _SHARES else np.isfinite(values)))
        if wrong.any():
            rule = "a share from 0 to 1" if name in _SHARES else "present, finite and not negative"
            raise DataError(
                f"{name!r} must be {rule}, but is not at ages {listing(ages[wrong].astype(int))}."
            )
    if plus_group and table["m"][-1] == 0:
        raise DataError(
            "m is 0 in the plus group, so unfished numbers would be infinite. Correct it, or "
            "pass plus_group=False."
        )
    if not (table["maturity"] * table["stock_weight"]).any():
        raise DataError("No age spawns: maturity times stock_weight is zero throughout.")


def _fishing(F: ArrayLike) -> Array:
    values = np.asarray(F, float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("F must be finite and not negative.")
    return values[..., None]


def _like(values: Array) -> Numbers:
    return values[..., 0] if values.ndim > 1 else float(values[0])


def ages_of(schedule: object) -> Ages:
    if not isinstance(schedule, AgeSchedule):
        raise TypeError(
            "schedule must be one AgeSchedule: wrap a table in smsr.AgeSchedule(frame, fbar=...)."
        )
    return schedule._ages  # noqa: SLF001


def several_ages(schedules: object) -> list[Ages]:
    """Of one schedule, or of several that have the same ages."""
    given = schedules.values() if isinstance(schedules, Mapping) else schedules
    is_one = isinstance(given, pd.DataFrame | str) or not isinstance(given, Iterable)
    each: list = [given] if is_one else list(given)  # type: ignore[call-overload]
    found = [ages_of(x) for x in each]
    if (
        len(
            {
                (x.first_age, len(x.m), x.plus_group, y.fbar)
                for x, y in zip(found, each, strict=True)
            }
        )
        != 1
    ):
        raise DataError(
            "Give at least one schedule, and the same ages, fbar and plus group in all."
        )
    return found
