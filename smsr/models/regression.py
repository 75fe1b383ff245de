"""The methods that users know from statsmodels' regression and time-series results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from typing_extensions import Self

from smsr._typing import Names, TableLike, Values
from smsr.arguments import checked_flag
from smsr.families.new_data import Weights, on_other_data, with_more_rows
from smsr.inference.diagnostics import influence
from smsr.inference.fit import Fit
from smsr.inference.hypotheses import likelihood_ratio, score
from smsr.inference.options import FitOptions, fit_options
from smsr.inference.specification import Specification
from smsr.models.keywords import methods_explain_keywords
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults
    from statsmodels.stats.outliers_influence import OLSInfluence


def fit_of(results: object, or_many_stocks: bool = False) -> Fit[Any]:
    """What is behind a user's results."""
    fit = getattr(results, "_fit", None)
    if not isinstance(fit, Fit) or not hasattr(results, "llf"):
        raise TypeError(
            f"Expected a fitted smsr model, not {type(results).__name__}. Call .fit() first."
        )
    if not (fit.spec.is_one_stock or or_many_stocks):
        raise ValueError("That is for fits of one stock. Use summary(), by_group() or plot_fit().")
    return fit


@methods_explain_keywords
class Regression:
    """Influence, F and score tests, and the same model on other data."""

    _fit: Fit
    model: Any

    def linearized(self) -> RegressionResults:
        """The fit as an OLS regression, for statsmodels' own plots and tests.

        Its columns are the curve's slopes in the parameters, with weights and AR(1) correlation
        taken out. For Ricker's curve with lognormal errors it is exactly the regression of
        log(R / S) on the stock and the covariates. For other curves it holds near the estimates.

        Returns
        -------
        RegressionResults
            statsmodels' results, with the same estimates. A parameter that must be positive is
            there as its log.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.linearized().params.index.tolist()
        ['log(a)', 'b', 'nao']
        >>> import statsmodels.api as sm
        >>> figure = sm.graphics.plot_partregress_grid(res.linearized())
        """
        return influence.regression(self._fit)

    def get_influence(self) -> OLSInfluence:
        """Each row's leverage and influence, from the regression that `linearized` gives.

        They are exact for Ricker's curve with lognormal errors. For real refits of any model
        without each year, use `jackknife`.

        Returns
        -------
        OLSInfluence
            statsmodels' own, with ``hat_matrix_diag``, ``resid_studentized_external``,
            ``cooks_distance``, ``dfbetas``, ``summary_frame()`` and ``plot_influence()``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> round(float(res.get_influence().hat_matrix_diag.sum()), 6)
        3.0
        """
        return influence.influence(self._fit)

    def outlier_test(
        self,
        method: str = "bonf",
        alpha: float = 0.05,
        labels: Sequence[object] | None = None,
        order: bool = False,
        cutoff: float | None = None,
    ) -> pd.DataFrame:
        """Test each row for being an outlier, allowing for the number of rows.

        Parameters
        ----------
        method : str
            How the p-values are adjusted: any method of statsmodels' ``multipletests``, such as
            "bonf", "sidak" or "fdr_bh".
        alpha : float
            The significance level, for those methods that need one.
        labels : list, optional
            A label for each fitted row. The default is the data's index.
        order : bool
            Whether to put the most extreme rows first.
        cutoff : float, optional
            Keeps the rows whose adjusted p-value is below it.

        Returns
        -------
        DataFrame
            The studentized residual, and its p-value before and after the adjustment.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> res.outlier_test().columns.tolist()
        ['student_resid', 'unadj_p', 'bonf(p)']
        """
        order = checked_flag("order", order)
        return influence.outlier_test(self._fit, method, alpha, labels, order, cutoff)

    def compare_f_test(self, restricted: Regression) -> tuple[float, float, int]:
        """F test against a simpler fit to the same rows.

        It is ``compare_lr_test(restricted, method="f")``, with the statistic on the scale of F.

        Parameters
        ----------
        restricted : ModelResults
            The null model's fit.

        Returns
        -------
        tuple
            F, its p-value, and the number of parameters that the null lacks.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> plain = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(res.compare_f_test(plain)[0], 1)
        59.2
        """
        return likelihood_ratio.f_test(self._fit, fit_of(restricted))

    def compare_lm_test(
        self, restricted: Regression, demean: bool = True, use_lr: bool = False
    ) -> tuple[float, float, int]:
        """Lagrange multiplier test against a simpler fit. It follows this fit's ``cov_type``.

        Parameters
        ----------
        restricted : ModelResults
            The null model's fit.
        demean : bool
            Whether a robust covariance of the scores is taken about their mean.
        use_lr : bool
            Whether the covariance of the scores comes from this fit's residuals, not the null's.

        Returns
        -------
        tuple
            The statistic, its chi-squared p-value, and its degrees of freedom.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> plain = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(res.compare_lm_test(plain)[0], 1)
        30.6
        """
        return score.compare(self._fit, fit_of(restricted), demean, use_lr)

    def score_test(
        self,
        exog_extra: Values | TableLike | None = None,
        *,
        hypothesis: Literal["joint", "separate"] = "joint",
    ) -> tuple[float, float, int] | tuple[Array, Array]:
        """Test whether further covariates would help, without fitting them.

        Parameters
        ----------
        exog_extra : array, Series or DataFrame, optional
            Columns that would multiply the curve, as covariates do. Without them, the test is of
            this fit's own fixed values and constraints.
        hypothesis : {"joint", "separate"}
            One test of them all, or one of each.

        Returns
        -------
        tuple
            The statistic, its chi-squared p-value and its degrees of freedom. For "separate", the
            z scores and their p-values.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(res.score_test(data["nao"])[0], 1)
        30.6
        """
        return score.added(self._fit, exog_extra, hypothesis)

    def apply(
        self,
        data: TableLike,
        *,
        refit: bool = False,
        fit_kwargs: Names | None = None,
        weights: Weights = None,
    ) -> Self:
        """The same model on other data, such as years that it has not seen.

        A population starts afresh in the first year of those data. To follow it on, use `append`.

        Parameters
        ----------
        data : table
            With the columns that the formula uses, and the time column if the model has one.
        refit : bool
            Whether to estimate the parameters again. If not, they are held as fixed values, so the
            new results have no standard errors, and their bands leave out that uncertainty.
        fit_kwargs : dict, optional
            The arguments of ``fit``, for a refit. The default is those of this fit.
        weights : str or array, optional
            The weights of the new rows. A model that has weights needs them.

        Returns
        -------
        ModelResults
            New results, of the same class.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data[:50], time="year").fit()
        >>> later = res.apply(data[50:])
        >>> later.nobs, later.params.equals(res.params)
        (10, True)
        """
        spec = on_other_data(self._fit.spec, data, weights, not checked_flag("refit", refit))
        return self._on(spec, refit, fit_kwargs)

    def append(
        self,
        data: TableLike,
        *,
        refit: bool = False,
        fit_kwargs: Names | None = None,
        weights: Weights = None,
    ) -> Self:
        """The same model, with more years added to its data.

        Parameters
        ----------
        data : table
            The new rows alone, with the columns that the formula uses.
        refit : bool
            Whether to estimate the parameters again. If not, they are held as fixed values, so the
            new results have no standard errors, and their bands leave out that uncertainty.
        fit_kwargs : dict, optional
            The arguments of ``fit``, for a refit. The default is those of this fit.
        weights : str or array, optional
            The weights of the new rows. A model that has weights needs them.

        Returns
        -------
        ModelResults
            New results, of the same class.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data[:50], time="year").fit()
        >>> res.append(data[50:], refit=True).nobs
        60
        """
        spec = with_more_rows(self._fit.spec, data, weights, not checked_flag("refit", refit))
        return self._on(spec, refit, fit_kwargs)

    def _on(self, spec: Specification, refit: bool, fit_kwargs: Names | None) -> Self:
        model, fit = self.model._of_same_class(spec), self._fit  # noqa: SLF001
        if fit_kwargs is not None and not refit:
            raise ValueError("fit_kwargs are for a refit. Pass refit=True, or leave them out.")
        if fit_kwargs is not None:
            return model.fit(**fit_kwargs)
        options = FitOptions(**fit.options.held_from) if fit.options.held_from else fit.options
        if not refit:
            values = dict(zip(fit.names, fit.parameters.values, strict=True))
            held = fit_options({name: x for name, x in values.items() if name != spec.tied_name})
            options = replace(held, use_t=fit.options.use_t, held_from=dict(vars(options)))
        return model._fitted(options, None)  # noqa: SLF001
