"""The figure of each covariate's effect, with partial residuals.

A partial residual is a row's own residual, placed about the line that is drawn. So the points show
how well the data hold to that line, with everything else taken out.
"""

from collections.abc import Mapping

import numpy as np

from smsr._typing import Axes, Figure
from smsr.exceptions import check_choice
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.families.recruitment.variables import Level, Variable, Variables
from smsr.inference.fit import Fit
from smsr.inference.intervals.prediction import predictions
from smsr.numerics.types import Indices
from smsr.report.plots import effects, style
from smsr.report.text import number

_PLACES = 40
_LOW_AND_HIGH = (0.15, 0.85)
"""The quantiles at which a continuous partner of an interaction is held."""


def covariate_effects(
    fit: Fit[RecruitmentSpec],
    name: str | None,
    fig: Figure | None,
    ax: Axes | None,
    alpha: float,
    band: str | None,
) -> Figure:
    variables = Variables(fit.spec.predictors)
    each = {x: variables.described(x, in_covariates=True) for x in variables.of_covariates}
    if not each:
        raise ValueError("The model has no covariates.")
    if name is not None:
        check_choice("covariate", name, each)
    chosen = list(each) if name is None else [name]
    held = {x: each[x].values.mean() for x in variables.of_stock if x in each}
    for panel, one in zip(style.axes_for(ax, fig, len(chosen), "covariate"), chosen, strict=True):
        partner = each.get(variables.partner_of(one) or "")
        drawn = _panel(fit, panel, each[one], partner, held, alpha, band)
    return drawn


def _panel(
    fit: Fit[RecruitmentSpec],
    ax: Axes,
    variable: Variable,
    partner: Variable | None,
    held: Mapping[str, object],
    alpha: float,
    band: str | None,
) -> Figure:
    spec, levels = fit.spec, variable.levels
    if levels is None:
        x = variable.values.to_numpy(float)
        places = np.linspace(x.min(), x.max(), _PLACES)
        values: list = places.tolist()
    else:
        x, places = np.asarray(variable.level_of_row, float), np.arange(len(levels), dtype=float)
        values = [level.value for level in levels]

    groups, group_of_row = _groups(partner, spec.nobs)
    residuals, found = spec.in_row_order(fit.residuals), []
    for k, group in enumerate(groups):
        given = {**held, partner.name: group.value} if partner else dict(held)
        columns = [spec.inputs.means(given | {variable.name: value}) for value in values]
        rows = np.c_[np.full(len(values), spec.pairs.stock.mean()), columns]
        frame = predictions(fit, rows, "curve", band or "delta").frame(alpha)
        middle, *ends = frame[["mean", "mean_ci_lower", "mean_ci_upper"]].to_numpy().T
        own = group_of_row == k
        on_line = np.interp(x[own], places, middle)
        partial = fit.likelihood.noise.law.response(on_line, residuals[own])
        limits = np.array(ends) if band else None
        found.append(effects.Effect(group.label, middle, limits, x[own], partial))

    across = variable.label + " in the covariates" * (variable.name in held)
    labels = across, f"{spec.response_name} at mean {spec.pairs.stock_name}"
    names = None if levels is None else [level.label for level in levels]
    return effects.of_covariate(ax, places, found, labels, names)


def _groups(partner: Variable | None, count: int) -> tuple[list[Level], Indices]:
    """The partner's values that get a line each, and the one that is nearest to each row."""
    if partner is None:
        return [Level("", None)], np.zeros(count, int)
    if partner.levels and partner.level_of_row is not None:
        named = [Level(f"{partner.name} = {x.label}", x.value) for x in partner.levels]
        return named, partner.level_of_row
    values = partner.values.to_numpy(float)
    held = np.unique(np.quantile(values, _LOW_AND_HIGH, method="nearest"))
    nearest = np.abs(values - held[:, None]).argmin(0)
    return [Level(f"{partner.name} = {number(x, 3)}", x) for x in held], nearest
