"""Marginal effects: how the recruits change with the stock, and with each variable of the formula.

With R the curve and x a variable, the four methods are statsmodels':

    dydx = dR / dx        eydx = dydx / R        dyex = dydx x        eyex = dydx x / R

The derivative goes through the formula's splines, interactions and lags. For a variable with levels
it is replaced by the change from the first level: in R, or for eydx and eyex in log R.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smsr._typing import Names, State
from smsr.arguments import checked_flag
from smsr.exceptions import check_choice, listing, suggest
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.families.recruitment.variables import Level, Variable, Variables
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import by_delta
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.profiles.limits import SUBJECTS
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Numbers

_WHERE = {
    "overall": "Averaged over the fitted rows.",
    "mean": "At the means of the variables.",
    "median": "At the medians of the variables.",
    "zero": "With the variables at 0.",
    "all": "",
}
METHODS = {
    "dydx": "the change in recruits for each unit",
    "eyex": "the per cent change in recruits for each per cent",
    "dyex": "the change in recruits for a change of 100 per cent",
    "eydx": "the change in log recruits for each unit",
}
_STEP = 1e-4
"""The greatest share by which a central difference moves the stock, or a column's spread."""
_LEAST_STOCK = 1e-9
"""As a share of the greatest. It stands in for 0, where a difference has no room."""


class _Contrast(NamedTuple):
    """effect = (R or log R at `above` - the same at `below`) * `factor`, in each row."""

    name: str
    above: Array
    below: Array
    factor: Numbers
    is_change_of_level: bool = False


def marginal_effects(
    fit: Fit[RecruitmentSpec],
    at: str,
    method: str,
    atexog: Names | None,
    dummy: bool,
    count: bool,
    which: str,
) -> Estimates:
    check_choice("at", at, _WHERE)
    check_choice("method", method, METHODS)
    check_choice("which", which, ("curve", "mean"))
    options: State = {
        "at": at,
        "method": method,
        "atexog": _by_name(fit.spec, atexog),
        "which": which,
    }
    options |= {"dummy": checked_flag("dummy", dummy), "count": checked_flag("count", count)}
    contrasts = _contrasts(fit.spec, **options)

    centre = "mean" if which == "mean" else fit.likelihood.noise.law.centre
    notes = [f"Each is {METHODS[method]}, on the {centre} curve. {_WHERE[at]}"]
    if atexog:
        notes.append(f"Held: {listing((f'{k} = {x}' for k, x in options['atexog'].items()), 30)}.")
    if changes := [x.name for x in contrasts if x.is_change_of_level]:
        scale = "log recruits" if method.startswith("ey") else "recruits"
        notes.append(
            f"For {listing(changes, 30)} it is the change in {scale} from the first level."
        )
    if len(fit.spec.predictors.lags) > 1:
        notes.append("A variable with lags is changed in every year alike.")
    names = [x.name for x in contrasts]
    if at == "all":
        names = [f"{name}[{row}]" for row in fit.spec.labels for name in names]
    subject = {"kind": "marginal effects", **options}
    return by_delta(fit, names, _measure(fit, contrasts, at, method, which), notes, subject=subject)


def _by_name(spec: RecruitmentSpec, atexog: Names | None) -> dict[str, object]:
    """statsmodels keys it by position, and names are taken too."""
    if atexog is not None and not isinstance(atexog, Mapping):
        raise TypeError("atexog must be a dict of values, such as {'sst': 0}.")
    names, given = Variables(spec.predictors).names, {}
    for key, value in (atexog or {}).items():
        name = names[key] if isinstance(key, int) and 0 <= key < len(names) else key
        if name not in names or np.ndim(value):
            hint = "" if name in names else suggest(name, names)
            raise ValueError(
                f"atexog needs one value for a variable, not {key!r}: {value!r}. {hint}"
            )
        given[name] = value
    return given


def _contrasts(
    spec: RecruitmentSpec, at: str, method: str, atexog: Names, dummy: bool, count: bool, which: str
) -> list[_Contrast]:
    variables = Variables(spec.predictors)
    each = [variables.described(name) for name in variables.names]
    is_one_point = at not in ("overall", "all")
    held = {x.name: _centre(x, at) for x in each if is_one_point and x.levels is None} | dict(
        atexog
    )

    def rows_at(given: Names) -> Array:
        return reduced(variables.rows({**held, **given}))

    def reduced(rows: Array) -> Array:
        """At one point, each category counts by its share of the rows, as in statsmodels."""
        return rows.mean(-1, keepdims=True) if is_one_point else rows

    contrasts = []
    for variable in each:
        name, levels = variable.name, variable.levels
        numbers = None if levels else variable.values.to_numpy(float)
        if dummy and numbers is not None and np.isin(numbers, (0, 1)).all():
            levels = [Level("0", 0), Level("1", 1)]
        if levels:
            first = rows_at({name: levels[0].value})
            for level in levels[1:]:
                label = f"{name}[{level.label}]" if variable.levels else name
                contrasts.append(_Contrast(label, rows_at({name: level.value}), first, 1.0, True))
            continue
        assert numbers is not None
        x: Numbers = np.asarray(held.get(name, numbers), float) if method.endswith("ex") else 1.0
        if count and not (numbers % 1).any():
            whole = np.asarray(held.get(name, variables.column(name)), float)
            above, below, step = rows_at({name: whole + 1}), rows_at({name: whole - 1}), np.ones(1)
        else:
            above, below, step = _either_side(
                spec, rows_at({}), reduced(variables.slopes(name, held))
            )
        contrasts.append(_Contrast(name, above, below, x / (2 * step)))
    return contrasts


def _centre(variable: Variable, at: str) -> float:
    return 0.0 if at == "zero" else float(variable.values.astype(float).agg(at))


@np.errstate(all="ignore")
def _either_side(spec: RecruitmentSpec, rows: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """The rows moved a small step each way along their `slopes`, and that step of the variable."""
    rows = rows.copy()
    rows[0] = np.maximum(rows[0], _LEAST_STOCK * spec.pairs.stock.max())
    spreads = np.ptp(spec.pairs.covariates, axis=1)[:, None] + np.zeros(rows.shape[1])
    sizes = np.vstack([rows[:1], np.where(spreads > 0, spreads, 1.0)])
    step = _STEP * (sizes / np.abs(slopes)).min(0)
    step = np.where(np.isfinite(step), step, 1.0)  # Nothing moves in such a row.
    return rows + step * slopes, rows - step * slopes, step


def _measure(
    fit: Fit[RecruitmentSpec], contrasts: Sequence[_Contrast], at: str, method: str, which: str
) -> Measure:
    spec, by_row = fit.spec, at in ("overall", "all")
    weights = spec.pairs.weights / fit.likelihood.noise.typical_weight if by_row else 1.0

    def effects(working: Array) -> Array:
        parts = columns(working)
        # A drifting curve has each row's own level, and at one point the last year's.
        level = fit.widened.likelihood.states.level(parts, by_row)
        level = (
            np.asarray(level)[..., np.argsort(spec.order)] if by_row and np.ndim(level) else level
        )

        def height(rows: Array) -> Array:
            curve = spec.predicted(parts, rows[0], rows[1:], which, weights) * np.exp(level)
            return np.log(curve) if method.startswith("ey") else curve

        each = np.stack([(height(x.above) - height(x.below)) * x.factor for x in contrasts], -1)
        return each.reshape(*each.shape[:-2], -1) if at == "all" else each.mean(-2)

    return Measure(effects, -np.inf, np.inf)


def _saved_measure(fit: Fit[RecruitmentSpec], **options: State) -> Measure:
    given: State = options
    return _measure(
        fit, _contrasts(fit.spec, **given), given["at"], given["method"], given["which"]
    )


SUBJECTS["marginal effects"] = _saved_measure
