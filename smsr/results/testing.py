"""Tests of hypotheses about the parameters, and of the error model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from smsr.exceptions import DataError, check_choice, listing
from smsr.inference import nesting, residuals
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.results.estimates import Estimates
from smsr.results.hypotheses import (
    Contrasts,
    LikelihoodRatioTest,
    by_parameter,
    combined,
    constraints,
    wald_statistic,
)

_ON_BOUNDARY = (
    "The null model lies on a boundary of the full model, so the chi-squared p-value is only "
    "approximate, and usually too large. Use method='mixture' or method='bootstrap'."
)
_NOT_NESTED = (
    "The restricted fit is not a special case of the full one, because of its {}, so the "
    "chi-squared p-value does not apply. Use method='bootstrap', or compare the two by AIC."
)


def check_same_rows(results: Sequence[Any]) -> None:
    """Refuse likelihoods that are not of the same observations."""
    for each in results:
        if not hasattr(getattr(each, "model", None), "_observations"):
            raise TypeError(
                f"Expected a fitted smsr model, not {type(each).__name__}. Call .fit() first."
            )
    first, *others = (each.model._observations() for each in results)
    for other in others:
        if len(other) != len(first) or not np.allclose(other, first, 1e-12, 0):
            raise DataError(
                f"The fits are of different rows or responses ({len(first)} and {len(other)} "
                "observations), so their likelihoods cannot be compared. Missing covariates and "
                "lags drop rows: fit every model to the rows that all can use, in the same units."
            )


class Testing(Estimates):
    """Wald, likelihood-ratio and residual tests."""

    def _contrast(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        matrix, constants = constraints(r_matrix, self._names)
        cov_p = by_parameter(cov_p, self._names, square=True)
        loadings = np.where(self._fit.fixed[:, None], 0.0, self._settled[2])
        if cov_p is not None:
            errors = np.sqrt(np.diag(cov_p))
            values, axes = np.linalg.eigh(
                np.nan_to_num(np.asarray(cov_p) / np.outer(errors, errors))
            )
            loadings = errors[:, None] * axes * np.sqrt(np.maximum(values, 0.0))
        return (
            combined(matrix, self._settled[0][:, None])[:, 0],
            constants,
            combined(matrix, loadings),
        )

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, such as ``"nao = 0"``. NaN without a standard error."""
        effect, constants, loadings = self._contrast(r_matrix, cov_p)
        errors = np.hypot.reduce(loadings, axis=-1)
        errors = np.where(errors > 0, errors, np.nan)
        statistic = (effect - constants) / errors
        if self.use_t if use_t is None else use_t:
            return Contrasts(
                effect=effect, t=statistic, sd=errors, df_denom=self.df_resid_inference
            )
        return Contrasts(
            effect=effect,
            statistic=statistic,
            sd=errors,
            df_denom=self.df_resid_inference,
            distribution="norm",
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, such as ``"nao = 0, sst = 0"``."""
        effect, constants, loadings = self._contrast(r_matrix, cov_p)
        statistic, df = wald_statistic(effect - constants, loadings)
        if invcov is not None:
            statistic = float((effect - constants) @ np.asarray(invcov) @ (effect - constants))
        if np.isnan(statistic):
            raise ValueError(
                "A Wald test needs standard errors, and there are none for "
                f"{listing(self.at_bound + self.fixed_params)} (fixed, or on a boundary). Use "
                "compare_lr_test."
            )
        df = df_constraints or df
        value = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self.df_resid_inference, df_num=df)
        return ContrastResults(
            chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,)
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """`wald_test` against the F distribution."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test against zero for each term, such as all the columns of ``C(regime)``."""
        terms, unit = np.array(self.model._terms()), np.eye(len(self._names))
        tests = [
            (x, unit[terms == x])
            for x in dict.fromkeys(terms.tolist())
            if not skip_single or (terms == x).sum() > 1
        ]
        for part in combine_terms or ():
            if not any(part in x for x in terms):
                raise ValueError(
                    f"No term contains {part!r}. The terms are {listing(dict.fromkeys(terms), 30)}."
                )
            tests.append((part, unit[[part in x for x in terms]]))
        rows = {}
        for name, matrix in [*tests, *(extra_constraints or ())]:
            effect, constants, loadings = self._contrast(matrix, None)
            statistic, df = wald_statistic(effect - constants, loadings)
            rows[name] = (
                (
                    statistic / df,
                    special.fdtrc(df, self.df_resid_inference, statistic / df),
                    df,
                    self.df_resid_inference,
                )
                if self.use_t
                else (statistic, special.chdtrc(df, statistic), df)
            )
        heads = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + self.use_t]
        return WaldTestResults(
            None,
            "F" if self.use_t else "chi2",
            None,
            table=pd.DataFrame.from_dict(rows, "index", columns=heads),
        )

    def t_test_pairwise(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not supported: write the contrasts in `t_test`."""
        raise NotImplementedError(
            "Write each contrast in t_test, such as 'C(regime)[T.b] = C(regime)[T.c]'."
        )

    def compare_lr_test(
        self, restricted: Any, method: str = "chi2", *, nrep: int = 999, rng: Any = None
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against a simpler fit to the same rows.

        Parameters
        ----------
        restricted : results
            The null model's fit.
        method : {"chi2", "f", "mixture", "bootstrap"}
            The statistic's null distribution: chi-squared; its small-sample F form; an equal
            mixture of chi-squared(df - 1) and chi-squared(df), for a null on a boundary; or that
            of `nrep` data sets simulated from the null.
        nrep, rng
            For the bootstrap.

        Returns
        -------
        LikelihoodRatioTest
            (statistic, pvalue, df). Its ``note`` says when the null is on a boundary. If the null's
            curve, weights, correlation or sigma is no special case of this fit's, only the
            bootstrap gives a p-value: the others give NaN, and the note says why.
        """
        check_choice("method", method, ("chi2", "f", "mixture", "bootstrap"))
        check_same_rows([self, restricted])
        if not isinstance(restricted, Estimates):
            raise ValueError(
                "The restricted fit must be a static model. Call compare_lr_test on the "
                "time-varying fit."
            )
        full, null = self._fit, restricted._fit
        if full.request.priors or null.request.priors:
            raise ValueError(
                "A fit with priors is not at the likelihood's maximum, so this test does not "
                "apply. Use cross_validate()."
            )
        if self.model._law != restricted.model._law:
            raise ValueError(
                "Fits with different error laws are not nested. Compare them by AIC with "
                "smsr.compare."
            )
        df, statistic = self.k_params - restricted.k_params, 2 * (self.llf - restricted.llf)
        if df <= 0:
            raise ValueError(
                f"The restricted fit must have fewer parameters, but has {restricted.k_params} "
                f"against {self.k_params}. Call full.compare_lr_test(restricted)."
            )
        if statistic < -1e-4:
            raise ValueError(
                "The restricted model fits better, so it is not nested in this one. Compare them "
                "with smsr.compare."
            )
        statistic = statistic if statistic > 1e-6 else 0.0
        if method == "bootstrap":
            drawn = nesting.simulated_statistics(full, null, checked_count("nrep", nrep), rng)
            failed = int(np.isnan(drawn).sum())
            p = (1 + (drawn >= statistic - 1e-5).sum()) / (1 + nrep - failed)
            return LikelihoodRatioTest(
                statistic,
                float(p),
                df,
                f"{failed} of {nrep} replicates failed and were left out." if failed else "",
            )
        place = nesting.place_of_null(full, null)
        if place.where == "outside":
            return LikelihoodRatioTest(statistic, np.nan, df, _NOT_NESTED.format(place.part))
        p = (
            nesting.f_p(full, null, statistic, df)
            if method == "f"
            else (nesting.mixture_p if method == "mixture" else nesting.chi2_p)(statistic, df)
        )
        needs_care = place.where == "boundary" and method != "mixture"
        return LikelihoodRatioTest(statistic, p, df, _ON_BOUNDARY * needs_care)

    def _by_series(self, method: str = "standard") -> list[tuple[Array, Array]]:
        """Each series' standardised residuals and years."""
        values = self._standardised(method)
        series = [(values[part], self._fit.years[part]) for part in self._fit.problem.noise.slices]
        return [(x[np.argsort(years, kind="stable")], np.sort(years)) for x, years in series]

    def _check_yearly(self) -> None:
        if any((np.diff(years) == 0).any() for _, years in self._by_series()):
            raise DataError(
                "Serial correlation needs one row a year, but some years are duplicated. Fit one "
                "series at a time."
            )

    def test_serial_correlation(self, method: str | None = None, lags: int | None = None) -> Array:
        """Ljung-Box ("ljungbox") or Box-Pierce ("boxpierce") test on `resid_pearson`.

        Returns an array (series, 2, lags) of statistics and p-values. Lags count years, and default
        to min(10, n / 5) times the spacing of the data. Under ``ar=1`` one degree of freedom is
        taken off for rho.
        """
        check_choice("method", method or "ljungbox", ("ljungbox", "boxpierce"))
        self._check_yearly()
        series = self._by_series()
        fitted = int(self._fit.problem.noise.ar is not None and "rho" not in self.fixed_params)
        shortest = min(len(x) for x, _ in series)
        count = (
            max(1 + fitted, min(10, shortest // 5))
            * (int(np.gcd.reduce(np.diff(series[0][1]))) or 1)
            if lags is None
            else checked_count("lags", lags, 1, shortest - 1)
        )
        return np.array(
            [
                residuals.serial_correlation(x, years, count, method != "boxpierce", fitted)
                for x, years in series
            ]
        )

    def test_normality(self, method: str | None = None) -> Array:
        """Jarque-Bera test of the error law: one row (statistic, p, skew, kurtosis) a series.

        Gamma and Student-t residuals are first mapped to normal scores.
        """
        from statsmodels.stats.stattools import jarque_bera

        check_choice("method", method or "jarquebera", ("jarquebera",))
        return np.array([jarque_bera(x) for x, _ in self._by_series("normal_scores")])

    def test_heteroskedasticity(self, method: str | None = None) -> Array:
        """Test for changing variance: one row (statistic, p) for each series.

        "breakvar", the default, compares the last third of the years with the first.
        "breuschpagan" regresses squared residuals on the fitted values.
        """
        from statsmodels.stats.diagnostic import het_breuschpagan

        check_choice("method", method or "breakvar", ("breakvar", "breuschpagan"))
        rows = []
        fitted = self.fittedvalues.to_numpy()[self.model._order]
        for (x, _), part in zip(
            self._by_series("normal_scores"), self._fit.problem.noise.slices, strict=True
        ):
            if method == "breuschpagan":
                level = fitted[part][np.argsort(self._fit.years[part], kind="stable")]
                level = level / level.mean()
                rows.append(
                    het_breuschpagan(x, np.c_[np.ones(len(x)), level])[:2]
                    if np.ptp(level) > 1e-6
                    else (np.nan, np.nan)
                )
            else:
                rows.append(residuals.variance_break(x))
        return np.array(rows)

    def test_runs(self) -> Array:
        """Runs test on the signs of the residuals in year order: one row (z, p) for each series."""
        return np.array([residuals.runs(x) for x, _ in self._by_series()])
