"""The results of ``derived`` along a covariate, and the difference between two of its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Figure, State
from smsr.exceptions import check_choice, listing
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.drawn import by_draws
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.profiles.limits import SUBJECTS, Limits
from smsr.inference.intervals.several_values import Along
from smsr.limits import is_number
from smsr.numerics.types import Array
from smsr.report.plots import effects, style

_USUALLY_SHOWN = ("K", "MSY", "Smsy")


def derived_results(found: Estimates, at: At) -> DerivedResults:
    along = Along.of(at)
    return DerivedResults(found) if along is None else DerivedAlong(found, along)


class DerivedAlong(DerivedResults, kind="derived along"):
    """Derived quantities at several values of a covariate.

    Its tables have a row for each quantity and value, so ``params["MSY"]`` is a Series by value.

    Attributes
    ----------
    params, bse : Series
        Estimates and standard errors, indexed by the quantity and the covariate's value.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
    >>> res.derived(spr0=1.5, at={"nao": [-1, 0, 1]}).params["MSY"].index.tolist()
    [-1, 0, 1]
    """

    def __init__(self, found: Estimates, along: Along):
        rows = found.values.index[:: len(along.values)]
        self._along, self._names = along, [row.partition("[")[0] for row in rows]
        self._flat = found
        index = pd.MultiIndex.from_tuples(
            [(name, x) for name in self._names for x in along.values], names=["term", along.name]
        )
        draws = None if found.draws is None else found.draws.set_axis(index, axis=1)
        values, errors = found.values.set_axis(index), found.errors.set_axis(index)
        super().__init__(replace(found, values=values, errors=errors, draws=draws))

    def _state(self) -> State:
        return self._flat.state() | {"notes": self.notes, "along": list(self._along)}

    @classmethod
    def _restored(cls, state: State) -> DerivedAlong:
        return cls(Estimates.restored(state), Along(*state["along"]))

    def difference(self, first: object = None, second: object = None) -> DerivedResults:
        """Each quantity at one value of the covariate, less the same at another.

        The two share their parameters, so this is often surer than either of them.

        Parameters
        ----------
        first, second : optional
            Two of the values that were given. The result is second - first. The defaults are the
            first and the last.

        Returns
        -------
        DerivedResults
            The differences, with intervals by the same method.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> change = res.derived(spr0=1.5, at={"nao": [-1, 1]}).difference()
        >>> bool(change.conf_int().loc["MSY", 0] > 0)
        True
        """
        name, values = self._along
        chosen = [values[0] if first is None else first, values[-1] if second is None else second]
        places = [_place_of(x, values) for x in chosen]
        if None in places or places[0] == places[1]:
            raise ValueError(f"Give two different values of {name}, from {listing(values, 12)}.")
        before, after = np.array(places)[:, None] + len(values) * np.arange(len(self._names))
        note = f"Each is its value at {name} = {chosen[1]}, less that at {chosen[0]}."
        return DerivedResults(_differences(self._flat, self._names, before, after, note))

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        ax: Axes | None = None,
        *,
        fig: Figure | None = None,
        alpha: float = 0.05,
    ) -> Figure:
        """Plot quantities against the covariate, each with its band.

        Parameters
        ----------
        names : str or list of str, optional
            The quantities. The default is K, MSY and Smsy, or without spr0 all of them.
        ax : Axes, optional
            The axes to draw one quantity on.
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> figure = res.derived(spr0=1.5, at={"nao": [-2, -1, 0, 1, 2]}).plot("MSY")
        """
        usual = [x for x in _USUALLY_SHOWN if x in self._names] or self._names
        chosen = [names] if isinstance(names, str) else list(usual if names is None else names)
        for name in chosen:
            check_choice("quantity", name, self._names)
        axes = style.axes_for(ax, fig, len(chosen), "quantity")
        frame = self.summary_frame(alpha)
        for each, name in zip(axes, chosen, strict=True):
            drawn = effects.along(each, frame.xs(name), name, alpha)
        return drawn


def _place_of(value: object, values: list) -> int | None:
    """Values from ``np.linspace`` are matched despite their rounding."""
    for place, each in enumerate(values):
        are_numbers = is_number(value) and is_number(each)
        if each == value or (are_numbers and np.isclose(each, cast(float, value), 1e-12, 1e-12)):
            return place
    return None


@np.errstate(invalid="ignore")
def _differences(
    found: Estimates, names: list[str], before: np.ndarray, after: np.ndarray, note: str
) -> Estimates:
    values = pd.Series(found.values.to_numpy()[after] - found.values.to_numpy()[before], names)
    ranges, notes = np.tile([[-np.inf], [np.inf]], len(names)), [note, *found.notes]
    if found.draws is not None:
        drawn = found.draws.to_numpy()
        base = Estimates(values, values, ranges, notes[:-1])
        return by_draws(base, drawn[:, after] - drawn[:, before], notes[-1], None)

    assert found.covariance_root is not None
    root = found.covariance_root[after] - found.covariance_root[before]
    limits = [
        Limits(x.fit, _difference_of(x.subject, before, after), x.correction)
        for x in found.likelihood_limits
    ]
    errors = pd.Series(np.hypot.reduce(root, axis=-1), names)
    return Estimates(
        values, errors, ranges, notes, found.method, found.df, root, likelihood_limits=limits
    )


def _difference_of(subject: State, before: np.ndarray, after: np.ndarray) -> State:
    return {"kind": "difference", "of": subject, "before": before.tolist(), "after": after.tolist()}


def _measure_of_difference(fit: Fit, of: State, before: list[int], after: list[int]) -> Measure:
    whole = Limits(fit, of).measure

    def differences(working: Array) -> Array:
        # Where a quantity does not exist, it counts as the nearest end of its range.
        each = [whole.targets[k].values(fit.likelihood.mean, working) for k in (*before, *after)]  # type: ignore[union-attr]
        return np.stack(each[len(before) :], -1) - np.stack(each[: len(before)], -1)

    return Measure(differences, -np.inf, np.inf)


SUBJECTS["difference"] = _measure_of_difference
