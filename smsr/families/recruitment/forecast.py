"""Recruitment after the last fitted year."""

from __future__ import annotations

from functools import partial

import numpy as np

from smsr._typing import Exog
from smsr.exceptions import check_choice
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import by_delta, by_likelihood
from smsr.inference.intervals.prediction import Predictions
from smsr.inference.intervals.profiles.limits import SUBJECTS
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices


def _coming(
    fit: Fit[RecruitmentSpec], working: Array, rows: tuple[Indices, Array, Array], which: str
) -> tuple[Array, Array]:
    """The centre and the sd of coming years, given the last residual."""
    years, stock, covariates = rows
    parts, noise = columns(working), fit.likelihood.noise
    ahead = noise.forecast_for_mean if which == "mean" else noise.forecast
    error, sd = ahead(parts, fit.likelihood.errors(parts), fit.years, years)
    curve = np.exp(fit.spec.mean.log_curve(parts, stock, covariates))
    return np.maximum(noise.law.response(curve, error), 0.0), sd


def _forecast_measure(fit: Fit[RecruitmentSpec], rows: tuple, which: str) -> Measure:
    def expected(working: Array) -> Array:
        centre, sd = _coming(fit, working, rows, which)
        return centre * fit.likelihood.noise.law.mean_factor(sd) if which == "mean" else centre

    return Measure(expected)


SUBJECTS["forecast"] = _forecast_measure


@np.errstate(all="ignore")
def forecast(
    fit: Fit[RecruitmentSpec], exog: Exog, which: str, method: str, steps: int | None
) -> Predictions:
    """Recruitment after the last fitted year."""
    check_choice("which", which, ("curve", "mean"))
    fit.spec.needs_years()
    rows = fit.spec.inputs.future(exog, steps)
    measure, subject = (
        _forecast_measure(fit, rows, which),
        {"kind": "forecast", "rows": rows, "which": which},
    )
    curve = by_delta(fit, [str(x) for x in rows[0]], measure, subject=subject)
    curve, labels = by_likelihood(curve, method, None), fit.spec.year_index(rows[0])
    scatter = partial(_coming, fit, rows=rows, which=which)
    return Predictions.of(fit, labels, curve, scatter, method, which)
