"""Leverage, influence and outliers, by statsmodels' own tools on the fit's linear regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice
from smsr.inference.delta import check_alpha, two_sided_p
from smsr.inference.fit import Fit
from smsr.inference.linear import Linearised, basis_of, check_linear, estimated_slopes
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults
    from statsmodels.stats.outliers_influence import OLSInfluence

_WAY_ON = "Use jackknife(), which refits without each year."


def regression(fit: Fit) -> RegressionResults:
    """By least squares, with the fit's estimates as its coefficients."""
    design, coefficients, residuals = _parts(fit)
    logged = [x for x in design if x in fit.names and _is_logged(fit, fit.names.get_loc(x))]
    design = design.rename(columns={name: f"log({name})" for name in logged})
    return _least_squares(design, design @ coefficients + residuals)


def influence(fit: Fit) -> OLSInfluence:
    """statsmodels' measures. They are found with columns of one size, and so in any units."""
    from smsr.inference.diagnostics.scaled_influence import ScaledInfluence

    design, _, residuals = _parts(fit)
    sizes = np.sqrt((design**2).mean())
    return ScaledInfluence(_least_squares(design / sizes, residuals), sizes.to_numpy())


def outlier_test(
    fit: Fit,
    method: str,
    alpha: float,
    labels: Sequence[object] | None,
    order: bool,
    cutoff: float | None,
) -> pd.DataFrame:
    """Each residual over its sd as judged by the others is Student's t, in a linear model:

        t = r sqrt((df - 1) / (df - r^2))        r = z / (s sqrt(1 - leverage))

    z are the normal scores, so that gamma and t errors are judged by their own law.
    """
    from statsmodels.stats.multitest import multipletests, multitest_alias

    check_alpha(alpha)
    check_choice("method", str(method).lower(), multitest_alias)
    design, _, _ = _parts(fit)
    z, df = fit.spec.in_row_order(fit.standardised(True)), len(design) - design.shape[1]
    leverage = (basis_of(design.to_numpy()) ** 2).sum(-1)
    with np.errstate(all="ignore"):
        internal = z / np.sqrt(z @ z / df * (1 - leverage))
        external = internal * np.sqrt((df - 1) / (df - internal**2))
    p = two_sided_p(external, df - 1)
    adjusted, is_tested = np.full(len(p), np.nan), ~np.isnan(p)
    adjusted[is_tested] = multipletests(p[is_tested], alpha, method)[1]

    table = {"student_resid": external, "unadj_p": p, f"{method}(p)": adjusted}
    if labels is not None and len(labels) != len(p):
        raise ValueError(f"labels must have one entry for each of the {len(p)} fitted rows.")
    frame = pd.DataFrame(table, design.index if labels is None else pd.Index(labels))
    if order:
        frame = frame.iloc[np.argsort(-np.abs(external))]
    return frame if cutoff is None else frame[frame.iloc[:, -1] < cutoff]


def _is_logged(fit: Fit, position: int) -> bool:
    return fit.likelihood.reported(position).logged


def _parts(fit: Fit) -> tuple[pd.DataFrame, Array, pd.Series]:
    """The design, its coefficients and the residuals, whitened but in the errors' own units."""
    check_linear(fit, "linear regression", _WAY_ON)
    linear, spec = Linearised(fit.likelihood, fit.solution.working), fit.spec
    values, count = fit.parameters.values, len(fit.likelihood.mean.parameters)
    is_tied = [any(x in terms for terms, _ in fit.options.constraints) for x in fit.names]
    has_own_column = np.isfinite(fit.parameters.errors) & ~np.array(is_tied)
    positions = np.flatnonzero(has_own_column[:count]).tolist()

    # The slope in the log of a value is the value times the slope in itself.
    is_logged = np.array([_is_logged(fit, j) for j in positions], bool)
    slopes = linear.slopes(positions) * np.where(is_logged, values[positions], 1.0)
    coefficients = values[positions]
    coefficients[is_logged] = np.log(coefficients[is_logged])
    others = _directions_left(estimated_slopes(fit), slopes)
    if not positions and not others.shape[1]:
        raise ValueError("No parameter of the mean was estimated, so no row has any influence.")

    sigma = float(values[fit.likelihood.sigma_positions].mean()) or 1.0
    design = sigma * linear.whitened(np.c_[slopes, others])
    names = [*fit.names[positions], *(f"joint {k + 1}" for k in range(others.shape[1]))]
    return (
        pd.DataFrame(spec.in_row_order(design), spec.labels, names),
        np.append(coefficients, np.zeros(others.shape[1])),
        spec.by_row(sigma * linear.residuals).rename(f"linearized {spec.response_name}"),
    )


def _directions_left(estimated: Array, slopes: Array) -> Array:
    """What was estimated but is no one parameter: a flat curve's height, or a tied pair."""
    basis = basis_of(slopes)
    left, sizes, _ = np.linalg.svd(estimated - basis @ (basis.T @ estimated), full_matrices=False)
    return left[:, sizes > 1e-4]


def _least_squares(design: pd.DataFrame, response: pd.Series) -> RegressionResults:
    """Solved with columns of one size. In extreme units statsmodels would lose a small column."""
    from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper

    model = OLS(response.rename(response.name or "linearized response"), design)
    sizes = np.sqrt((model.exog**2).mean(0))
    model.pinv_wexog = np.linalg.pinv(model.exog / sizes) / sizes[:, None]
    model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    model.rank = design.shape[1]
    params = model.pinv_wexog @ model.endog
    return RegressionResultsWrapper(OLSResults(model, params, model.normalized_cov_params))
