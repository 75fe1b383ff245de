"""The figures of a stock-recruitment fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Figure
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import Method
from smsr.inference.intervals.prediction import predictions
from smsr.inference.intervals.several_values import Along
from smsr.inference.posterior.sample import is_asked_for
from smsr.inference.resampling.replicates import Replicates
from smsr.report.plots import fits, style
from smsr.report.text import number


def lowess(spec: RecruitmentSpec, frac: float) -> pd.DataFrame:
    if not 0 < frac <= 1:
        raise ValueError(
            "frac is the share of the data in each local fit, so it must be above 0 and at most 1."
        )
    return pd.DataFrame(np.column_stack(spec.lowess(frac)), columns=list(spec.points()[2]))


def against_stock(
    fit: Fit[RecruitmentSpec],
    ax: Axes | None,
    which: str,
    alpha: float,
    band: Method | Replicates | None,
    prediction: bool,
    years: bool,
    spr0: float | None,
    at: At,
) -> Figure:
    if at is not None and (along := Along.of(at)):
        if len(along.values) > len(style.COLOURS):
            raise ValueError(
                f"Give at most {len(style.COLOURS)} values, so that their curves differ."
            )
        ax = style.one_axes(ax)
        for value in along.values:
            one = dict(at) | {along.name: value}
            # Several bands for a new year would hide each other.
            drawn = against_stock(fit, ax, which, alpha, band, False, years, spr0, one)
        return drawn
    spec, rows = fit.spec, fit.spec.along_stock(at, 100 if fit.spec.nobs < 2000 else 25)
    found = predictions(
        fit, rows, which, "delta" if band is None or isinstance(band, Replicates) else band
    )
    if isinstance(band, Replicates):
        found = replace(found, curve=band.summarised(found.curve))
    hidden = ["mean_ci_lower"] * (band is None) + ["obs_ci_lower"] * (
        band is None or not prediction
    )
    frame, (stock, response, (x, y), _) = found.frame(alpha).drop(columns=hidden), spec.points()
    if which == "per_spawner":
        response, y = response / np.where(stock > 0, stock, np.nan), f"{y} / {x}"
    about = ["median"] * (fit.likelihood.noise.law.centre == "median")
    held = [] if at is None else [f"{name} = {number(x, 4)}" for name, x in at.items()]
    about += held or ["covariates held"] * (rows.shape[1] > 1)
    about += [f"in {spec.last_year}"] * (spec.parameter_year is not None)
    name = spec.curve.title + f" ({', '.join(about)})" * bool(about)
    marks = spec.pairs.years if years and spec.source.time else None, spr0 and 1 / spr0
    return fits.curve_with_data(
        ax,
        (stock, response),
        rows[:, 0],
        frame,
        (x, y),
        name,
        alpha,
        *marks,
        is_posterior=is_asked_for(band),
    )
