"""Productivity and reference points by year, and the test for drift."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Figure, Seed
from smsr.exceptions import warn_each
from smsr.families.recruitment.curves.held import Held
from smsr.families.recruitment.curves.quantities import CurveAt
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.fitting import with_fixed
from smsr.inference.hypotheses import likelihood_ratio
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.intervals.derived import by_delta, by_likelihood
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.report.plots import fits, style
from smsr.waiting import waiting

_ROWS = ("a", "Smsy", "Umsy")
_UMSY_FROM_A = {("ricker", "standard"), ("bevholt", "standard")}


def _measure(fit: Fit[DriftSpec], spr0: float, at: At, curve: str, rows: int) -> Measure:
    """The first few of the rows, each in every year."""
    spec, mean, held = fit.spec, fit.spec.mean, fit.spec.inputs.held(at)[0]
    count = len(spec.every_year())

    def row(number: int, parts: Sequence[Array], level: Array) -> Array:
        factor = level + spec.log_mean_factor(curve, parts)
        if number == 0:
            return np.exp(mean.at(parts, held.at(np.zeros(())))[0] + factor)
        found = CurveAt(mean, parts, held, spr0, factor)
        return found.best_stock if number == 1 else found.best_rate()

    def every(working: Array) -> Array:
        parts = columns(working)
        level = spec.levels(parts, 1 + np.arange(count))
        return np.concatenate([row(k, parts, level) + 0 * level for k in range(rows)], -1)

    def paired(working: Array, which: Indices) -> Array:
        found, (kind, year) = np.empty(working.shape[:-1]), np.divmod(which, count)
        for k in np.unique(kind).tolist():
            parts = columns(working[..., kind == k, :])
            level = spec.levels(parts, 1 + year[kind == k], True)
            found[..., kind == k] = row(k, parts, level)[..., 0]
        return found

    return Measure(every, 0.0, np.repeat([np.inf, np.inf, 1.0][:rows], count), paired)


@np.errstate(all="ignore")
@waiting("productivity")
def productivity(
    fit: Fit[DriftSpec], alpha: float, spr0: float | None, at: At, curve: Centre, method: str
) -> pd.DataFrame:
    warn_each(fit.spec.spr0_doubts(spr0))
    spec, spr0, years = fit.spec, fit.spec.spr0_or_one(spr0), fit.spec.every_year()
    # For these curves Umsy depends on a alone, so its band follows from a's, whatever b is.
    follows = (spec.settings.term, spec.settings.variant) in _UMSY_FROM_A
    rows = len(_ROWS) - (follows and not spec.inputs.hold_stock)
    measure = _measure(fit, spr0, at, spec.centre(curve), rows)
    found = by_delta(fit, range(rows * len(years)), measure, subject={"kind": "productivity"})
    frame = by_likelihood(found, method, None).frame(alpha).drop(columns="se")
    tables = list(frame.to_numpy().reshape(rows, len(years), 3))
    if rows < len(_ROWS):
        none = Held([0.0] * len(spec.mean.covariates))
        working = [
            np.log(np.minimum(tables[0], 1e100)),
            1 / spec.mean.span.most,
            *np.zeros((len(none.values), 1)),
        ]
        tables.append(CurveAt(spec.mean, working, none, spr0).best_rate())
    heads = [name + end for name in _ROWS for end in ("", "_lower", "_upper")]
    return pd.DataFrame(np.hstack(tables), years, heads)


def plot_productivity(
    spec: DriftSpec,
    frame: pd.DataFrame,
    fig: Figure | None,
    alpha: float,
    curve: str,
    spr0: float | None,
    is_posterior: bool = False,
) -> Figure:
    given = f"if spr0 = {spec.spr0_or_one(spr0):g}"
    labels = (
        f"productivity a\n({curve})",
        f"Smsy\n{given}",
        f"Umsy\n{given}",
    )
    for ax, name, y in zip(style.panels(fig, 3, 1, (6.4, 2.3)), _ROWS, labels, strict=True):
        legend = "above" if name == "a" else None
        drawn = fits.path_with_band(
            ax, frame, name, (spec.time_name, y), alpha, legend=legend, is_posterior=is_posterior
        )
    return drawn


def without_drift(fit: Fit[DriftSpec]) -> Fit[DriftSpec]:
    lower, upper = fit.request.range_of(fit.likelihood, fit.likelihood.names.index("sigma_a"))
    if lower > 0 or upper == 0:
        raise ValueError("sigma_a is fixed or bounded away from 0, so there is nothing to test.")
    return with_fixed(fit, "sigma_a", 0.0)


@waiting("test of drift")
def drift_test(fit: Fit[DriftSpec], method: str, nrep: int, rng: Seed) -> LikelihoodRatioTest:
    found = likelihood_ratio.compare(fit, without_drift(fit), method, nrep, rng)
    note = "The null is on a boundary and this p-value is too large; method='bootstrap' is exact."
    return found if method == "bootstrap" else LikelihoodRatioTest(*found, note)
