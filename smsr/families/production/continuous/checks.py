"""The points by which ICES accepts a spict assessment, where the usual checks lack them.

They follow the checklist in spict's guidelines. Its point on starting values needs no check, since
the search is global and the row "settled" tells of a second peak.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from smsr.exceptions import listing
from smsr.families.production.continuous.accuracy import accuracy_of
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.families.production.continuous.timeline import TRUSTED_GAIN
from smsr.inference.delta import two_sided_p
from smsr.inference.diagnostics.checks import Verdict, by_p_value
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import of_quantities
from smsr.inference.resampling.retrospective import retrospective
from smsr.inference.resampling.schemes import has_enough
from smsr.report.text import number

_Fit: TypeAlias = Fit[ContinuousSpec]
_RATIOS = ["B/Bmsy", "F/Fmsy"]
_PEELS, _GREATEST_RHO = 5, 0.2
_DRAWS, _LEAST_EFFECTIVE_DRAWS = 400, 10
_GREATEST_ERROR, _GREATEST_MOVE = 1.0, 0.5
_IF_POOR = "Start where the index does, or put priors on Binit/K and fishing_sd."


def converged(fit: _Fit, alpha: float) -> Verdict:
    if fit.solution.converged[0] and fit.solution.definite[0]:
        return Verdict(True, 1.0, "The search confirmed a maximum.")
    return Verdict(False, 0.0, "The search did not confirm a maximum. Put priors on the sds.")


def bias(fit: _Fit, alpha: float) -> Verdict:
    residuals = fit.standardised().copy()
    residuals[list(fit.spec.mean.conditioned)] = np.nan
    p_values = {}
    for name, (_, values) in fit.spec.by_series(residuals).items():
        values = values[~np.isnan(values)]
        if len(values) > 2 and np.ptp(values) > 0:
            t = values.mean() / values.std(ddof=1) * np.sqrt(len(values))
            p_values[name] = float(two_sided_p(t, len(values) - 1))
    worst = min(p_values, key=p_values.__getitem__, default="")
    p = min(p_values[worst] * len(p_values), 1.0) if p_values else np.nan
    failed = f"The forecasts of {worst} are biased"
    return by_p_value(p, alpha, "No series is biased", failed, "See plot_diagnostics().")


def peels(fit: _Fit, alpha: float) -> Verdict:
    if fit.unknown or not has_enough(fit, fit.years <= fit.spec.last_year - _PEELS):
        return Verdict(True, np.nan, "Not tested: the status is unknown, or the years are few.")
    found = retrospective(fit, _PEELS, None, None, None)
    rho = found.mohns_rho[_RATIOS]
    worst = float(rho.iloc[np.nan_to_num(rho.abs(), nan=np.inf).argmax()])
    figures = f"Mohn's rho is {listing(f'{x:.2f} for {name}' for name, x in rho.items())}."
    if found.failed:
        figures = f"The fits to {listing(found.failed)} do not settle the stock."
    if found.failed or not abs(worst) <= _GREATEST_RHO:
        return Verdict(
            False, float(np.nan_to_num(worst, nan=np.inf)), f"{figures} See retrospective()."
        )
    return Verdict(True, worst, figures)


@np.errstate(all="ignore")
def shape(fit: _Fit, alpha: float) -> Verdict:
    points = fit.spec.mean.points(fit.working, None)
    share = (points.Bmsy / points.K).item()
    found = f"Bmsy/K is {number(share, 2)}"
    if 0.1 <= share <= 0.9:
        return Verdict(True, share, f"{found}.")
    return Verdict(
        False, share, f"{found}, which is too skewed. Fix the shape, or give it a prior."
    )


@np.errstate(all="ignore")
def uncertainty(fit: _Fit, alpha: float) -> Verdict:
    """As spict counts it: the difference between the two limits' powers of ten."""
    limits = of_quantities(fit, None, rows=_RATIOS).limits(alpha).loc[_RATIOS]
    if limits.isna().any(axis=None):
        return Verdict(False, np.inf, "B/Bmsy or F/Fmsy has no limits. Add priors.")
    orders = float(np.ptp(np.floor(np.log10(limits.to_numpy())), axis=1).max())
    spans = (f"{name} is {number(a, 2)} to {number(b, 2)}" for name, (a, b) in limits.iterrows())
    found = " and ".join(spans)
    if orders <= 1:
        return Verdict(True, orders, f"{found}.")
    return Verdict(False, orders, f"{found}, which is too wide for advice. Add priors.")


def laplace(fit: _Fit, alpha: float) -> Verdict:
    found = accuracy_of(fit, _DRAWS, np.random.default_rng(0))
    value = float(np.nan_to_num(found.move, nan=np.inf, posinf=np.inf))
    if found.bending_gain > TRUSTED_GAIN:
        why = "is poor: quite different histories of the stock fit the data equally well"
    elif not found.effective_draws >= _LEAST_EFFECTIVE_DRAWS:
        why = "may be poor: the stock's path is too far from normal for sampling to confirm it"
    else:
        why = (
            f"is out by {abs(found.error):.2f} in log-likelihood, which moves an estimate by up to "
            f"{number(value, 2)} standard errors"
        )
        if abs(found.error) <= _GREATEST_ERROR and value <= _GREATEST_MOVE:
            return Verdict(True, value, f"Laplace's approximation {why}.")
    return Verdict(False, value, f"Laplace's approximation {why}. {_IF_POOR}")
