"""What to use here, in place of a name that users know from statsmodels or from R."""

from __future__ import annotations

from difflib import get_close_matches
from typing import TYPE_CHECKING, NoReturn

_OF_RESULTS = {
    "get_robustcov_results(cov_type)": (
        "HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3 cov_params_robust "
        "cov_params_robust_approx cov_params_robust_oim"
    ),
    "cov_params()": "cov_params_approx cov_params_default cov_params_oim vcov",
    "covjac": "cov_params_opg",
    "linearized(), which is a statsmodels OLS result and has it": (
        "centered_tss uncentered_tss ess mse_model mse_resid mse_total condition_number eigenvals "
        "wresid"
    ),
    "llr and llr_pvalue, or compare_f_test(restricted)": "fvalue f_pvalue",
    "conf_int(method='calibrated')": "conf_int_el confint",
    "compare_lr_test(restricted)": (
        "el_test anova lrtest compare_f_test compare_lm_test score_test"
    ),
    "get_influence().hat_matrix_diag": "get_hat_matrix_diag hatvalues",
    "jackknife()": "get_influence outlier_test",
    "plot_covariates()": "plot_added_variable plot_ceres_residuals plot_partial_residuals",
    "plot_diagnostics()": "plot_residuals plot_resid",
    "plot_fit()": "plot_added_variable plot_ceres_residuals plot_partial_residuals",
    "bic": "bic_deviance bic_llf BIC",
    "llf, llnull and llr": "deviance null_deviance null llf_scaled logLik loglik",
    "model.loglikeobs(params)": "llf_obs",
    "rsquared": "pseudo_rsquared prsquared r_squared r2",
    "resid_pearson": (
        "pearson_chi2 resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled resid_deviance "
        "resid_working standardized_forecasts_error"
    ),
    "resid": "residuals forecasts_error smoothing_error sse mse mae",
    "fittedvalues": "mu fitted forecasts",
    "simulate()": "get_distribution",
    "params": (
        "coef coefficients param_names param_terms arparams arroots arfreq polynomial_ar "
        "polynomial_reduced_ar sigma"
    ),
    "bse": "se stderr",
    "tvalues": "zvalues",
    "nobs": "nobs_effective nobs_diffuse loglikelihood_burn",
    "summary(), which describes the model": (
        "family method fit_history mlefit specification model_orders df_model cov_type cov_kwds "
        "mle_settings mle_retvals"
    ),
    "model.endog and model.exog": "data",
    "append(data)": "extend news",
    "project()": "impulse_responses forecast get_forecast",
    "derived(), with spr0 for a curve": "msy MSY Smsy Bmsy Fmsy K steepness",
    "by_group()": "derived reference_points",
    "model.fit(): this is a fit already": "fit",
    "model.fit(), on a model of the new data": "apply append",
}
"""The way on, and the names that it is for. It is offered if the object has its first name."""
_OF_MODELS = {
    "fit(priors=...)": "fit_regularized",
    "fit(fixed=...)": "fix_params filter smooth update",
    "simulate(params)": "get_distribution simulation_smoother",
    "fit().score_test(exog_extra)": "score_test",
    "fit().apply(data)": "clone",
    "fit(), which needs no starting values": "start_params",
    "exog_names": "param_names",
}
_ABOUT_STATES = ("state", "smooth", "filter", "forecasts_error", "diffuse")
_ABOUT_ARIMA = ("ma", "seasonal", "polynomial")


def _way_on(owner: object, name: str, ways: dict[str, str]) -> str | None:
    for way, names in ways.items():
        first = way.replace("(", " ").replace(",", " ").replace(".", " ").split()[0]
        if name in names.split() and first in dir(owner):
            return f"Use {way}."
    return None


def _nearest(owner: object, name: str) -> str:
    public = {x.lower(): x for x in dir(owner) if not x.startswith("_")}
    near = get_close_matches(name.lower(), public, 1, 0.75)
    return f"Did you mean {public[near[0]]!r}?" if near else "help() on it lists what it has."


def _for_results(results: object, name: str, classes: list[type]) -> str:
    if way := _way_on(results, name, _OF_RESULTS):
        return way
    if having := [x for x in classes if hasattr(x, name)]:
        return f"That is for {having[0]._fits_of}."  # type: ignore[attr-defined]  # noqa: SLF001
    if any(name in names.split() for names in _OF_RESULTS.values()):
        return f"That is for {classes[0]._fits_of}."  # type: ignore[attr-defined]  # noqa: SLF001
    if any(word in name for word in _ABOUT_STATES):
        return "For unseen states, use productivity() with drift=True, or biomass()."
    if name.startswith(_ABOUT_ARIMA) and name.endswith(
        ("params", "roots", "freq", "ar", "ma", "trend")
    ):
        return "Errors are independent or AR(1) here. Use ar=1, and see params."
    return _nearest(results, name)


class ResultsHints:
    """Makes a missing attribute's error say what to use."""

    _classes: list[type] = []
    _fits_of: str

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if "_fits_of" in vars(cls):
            cls._classes.append(cls)

    if not TYPE_CHECKING:  # A type checker should still find a wrong name.

        def __getattr__(self, name: str) -> NoReturn:
            hint = "" if name.startswith("_") else _for_results(self, name, self._classes)
            raise AttributeError(f"{type(self).__name__} has no {name!r}. {hint}")


class ModelHints:
    """The same for models, where the commonest slip is to forget ``fit()``."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            hint = "" if name.startswith("_") else _way_on(self, name, _OF_MODELS)
            if hint is None and any(hasattr(x, name) for x in ResultsHints._classes):  # noqa: SLF001
                hint = f"This is the model. Fit it first: model.fit().{name}."
            hint = _nearest(self, name) if hint is None else hint
            raise AttributeError(f"{type(self).__name__} has no {name!r}. {hint}")
