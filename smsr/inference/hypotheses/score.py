"""Score (Lagrange multiplier) tests, which need only the fit of the null model.

With z the null's standardised residuals and X the regressors of the wider model (see `linear`),

    score = X' z        statistic = score' inverse(V) score

V is X' X, so that the statistic is n R^2 of z on X, or else a sandwich's estimate of the score's
covariance. It is chi-squared on the number of columns that the null lacks (Davidson and MacKinnon
1993, chapter 6).

References
----------
Davidson, R. and MacKinnon, J. G. (1993). Estimation and Inference in Econometrics. Oxford
University Press.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from smsr._typing import TableLike, Values
from smsr.arguments import checked_flag
from smsr.data.frames import aligned, as_floats
from smsr.exceptions import DataError, check_choice
from smsr.inference.derivatives import score_covariance
from smsr.inference.fit import Fit
from smsr.inference.hypotheses import nesting
from smsr.inference.hypotheses.likelihood_ratio import check_comparable, chi2_p, statistic_and_df
from smsr.inference.linear import Linearised, basis_of, check_linear, estimated_slopes
from smsr.inference.options import clusters
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array

_WAY_ON = "Use compare_lr_test."


def compare(full: Fit, null: Fit, demean: bool, use_lr: bool) -> tuple[float, float, int]:
    """As OLS's ``compare_lm_test``. `full` gives the regressors, and the kind of covariance."""
    check_comparable(full, null)
    _, df = statistic_and_df(full, null)
    for fit in (full, null):
        _check(fit)
    if full.spec.law != null.spec.law or nesting.place_of_null(full, null).where == "outside":
        raise ValueError(
            "The restricted fit is not a special case of this one. Compare them with smsr.compare."
        )
    linear = Linearised(full.likelihood, _null_as_full(full, null))
    count = len(full.likelihood.mean.parameters)
    slopes = linear.slopes(np.flatnonzero(~full.fixed[:count]).tolist())
    design = linear.whitened(slopes @ _allowed_moves(full))
    tests_rho = _estimates_rho(full) and not _estimates_rho(null)
    if tests_rho:
        design = np.c_[design, linear.regressor_of_rho()]
    if full.mean_parameters - null.mean_parameters + tests_rho != df:
        raise ValueError(f"This test is for the parameters of the mean, and rho. {_WAY_ON}")

    for_covariance = linear.residuals
    if checked_flag("use_lr", use_lr):
        to_null_sigma = np.ravel(full.spread / full.likelihood.spread(columns(linear.working)))
        for_covariance = (
            Linearised(full.likelihood, full.solution.working).residuals * to_null_sigma
        )
    is_centred = checked_flag("demean", demean) and not use_lr
    statistic = _statistic(full, basis_of(design), linear.residuals, for_covariance, is_centred)
    return statistic, chi2_p(statistic, df), df


def added(
    fit: Fit, extra: Values | TableLike | None, hypothesis: str
) -> tuple[float, float, int] | tuple[Array, Array]:
    """The test of further covariates, or with none the test of the fit's own restrictions."""
    check_choice("hypothesis", hypothesis, ("joint", "separate"))
    _check(fit)
    linear = Linearised(fit.likelihood, fit.solution.working)
    if extra is None:
        tested = _restricted_regressors(fit, linear)
    else:
        tested = linear.whitened(linear.of_log_mean(_for_fitted_rows(fit, extra)))

    known = basis_of(linear.whitened(estimated_slopes(fit)))
    sizes = np.linalg.norm(tested, axis=0)
    tested = tested - known @ (known.T @ tested)
    is_new = np.linalg.norm(tested, axis=0) > 1e-7 * sizes
    if not is_new.any() or (extra is not None and not is_new.all()):
        raise DataError("A tested column is constant, or follows from the model's own terms.")
    z = linear.residuals
    if hypothesis == "joint":
        basis = basis_of(tested[:, is_new])
        statistic = _statistic(fit, basis, z, z, False)
        return statistic, chi2_p(statistic, basis.shape[1]), basis.shape[1]
    each = [
        np.sign(x @ z) * np.sqrt(_statistic(fit, basis_of(x[:, None]), z, z, False))
        for x in tested.T
    ]
    return np.array(each), 2 * special.ndtr(-np.abs(each))


def _check(fit: Fit) -> None:
    way_on = "Use smsr.compare with criterion='loo'." if fit.request.priors else _WAY_ON
    check_linear(fit, "score test", way_on)
    if fit.likelihood.noise.is_lasting:
        raise ValueError(f"With {fit.spec.states_option} there is no score test. {_WAY_ON}")


def _statistic(fit: Fit, basis: Array, z: Array, for_covariance: Array, is_centred: bool) -> float:
    """`basis` is X with orthonormal columns, so that X' X is the identity."""
    score, kind, given = basis.T @ z, fit.options.cov_type, fit.options.cov_kwds
    if kind == "nonrobust":
        return float(score @ score)
    each = basis * for_covariance[:, None]
    if is_centred:
        each = each - each.mean(0)
    groups = clusters(fit.spec, given["groups"])[fit.spec.order] if kind == "cluster" else None
    covariance = score_covariance(each, fit.years, kind, given.get("maxlags", 0), groups)
    return float(score @ np.linalg.pinv(covariance) @ score)


def _estimates_rho(fit: Fit) -> bool:
    return fit.likelihood.noise.ar is not None and not fit.fixed[fit.likelihood.position("rho")]


@np.errstate(all="ignore")
def _null_as_full(full: Fit, null: Fit) -> Array:
    """The working values at which the full model is the null's fit."""
    rows, ours, theirs = nesting.matching_rows(full, null), full.likelihood, null.likelihood
    exact = (theirs.response - null.errors)[:, rows]
    solution = nesting.reproduced(full, full.request, exact, np.abs(null.errors).max())
    assert solution is not None  # The null is known to be a special case.
    working = solution.working.copy()
    # The two may differ in the scale of their weights, and so of their sigmas.
    ratios = ours.noise.weights[0] / theirs.noise.weights[0, rows]
    null_sigmas = theirs.noise.by_year(theirs.noise.split(null.working)[1]) + np.zeros(
        (1, len(rows))
    )
    for j, part in zip(ours.sigma_positions, ours.noise.slices, strict=True):
        working[0, j] = null_sigmas[0, rows][part][0] + np.log(ratios[part][0]) / 2
    if ours.noise.ar is not None:
        working[0, ours.position("rho")] = np.ravel(theirs.noise.split(null.working)[0])[0]
    return working


def _allowed_moves(fit: Fit) -> Array:
    """The directions (free parameters of the mean, directions) that keep to the constraints."""
    from scipy.linalg import null_space

    count = len(fit.likelihood.mean.parameters)
    names = fit.names[:count][~fit.fixed[:count]]
    if not fit.options.constraints:
        return np.eye(len(names))
    return null_space([[terms.get(x, 0.0) for x in names] for terms, _ in fit.options.constraints])


def _restricted_regressors(fit: Fit, linear: Linearised) -> Array:
    """Those of the fixed parameters, and one for each constraint."""
    likelihood, count = fit.likelihood, len(fit.likelihood.mean.parameters)
    # A constraint's first parameter is in no other, so to move it breaks that one alone.
    first_of_each = [likelihood.position(next(iter(x))) for x, _ in fit.options.constraints]
    positions = [*np.flatnonzero(fit.fixed[:count]).tolist(), *first_of_each]
    regressors = linear.whitened(linear.slopes(positions))
    if likelihood.noise.ar is not None and not _estimates_rho(fit):
        regressors = np.c_[regressors, linear.regressor_of_rho()]
    if not regressors.shape[1]:
        raise ValueError(
            "There is nothing to test. Pass further covariates as exog_extra, or fit with "
            "fit_constrained or fixed= to test those values."
        )
    return regressors


def _for_fitted_rows(fit: Fit, given: Values | TableLike) -> Array:
    """Columns (observations, any number), from those of the fitted rows or of all the data's."""
    spec = fit.spec
    if isinstance(given, str):
        raise TypeError(f"exog_extra must be the column itself, such as data[{given!r}].")
    if isinstance(given, pd.Series | pd.DataFrame):
        years = pd.Index(spec.years[np.argsort(spec.order)])
        is_by_year = spec.source.time and years.isin(given.index).all()
        is_by_label = spec.labels.isin(given.index).all() and given.index.name != spec.time_name
        given = aligned(
            given, years if is_by_year and not is_by_label else spec.labels, "exog_extra", False
        )
    try:
        values = as_floats(given)
    except (TypeError, ValueError):
        raise DataError(
            "exog_extra must be numbers. For a category, use pandas.get_dummies."
        ) from None
    values = values.reshape(len(values), -1) if values.ndim else values.reshape(1, 1)
    if len(values) != spec.nobs and len(values) == len(spec.source.years):
        values = values[spec.positions]
    if len(values) != spec.nobs or not np.isfinite(values).all():
        raise DataError(
            f"exog_extra needs a number for each of the {spec.nobs} fitted rows. If it has gaps, "
            "first fit with subset= to the rows that it covers."
        )
    return values[spec.order]
