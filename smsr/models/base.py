"""What every model shares: statsmodels' interface to a `Specification`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, Generic, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from typing_extensions import Self, TypeVar

from smsr._typing import (
    Centre,
    CovType,
    Distribution,
    EvalEnv,
    Exog,
    Figure,
    Names,
    Params,
    PriorScale,
    State,
    TableLike,
    Values,
    Which,
)
from smsr.arguments import warn_unused
from smsr.data.scope import caller_names
from smsr.exceptions import BoundaryWarning, FormulaError, ImplausibleWarning, warn, warn_each
from smsr.families import terms
from smsr.families.production.specification import PopulationSpec
from smsr.families.recruitment.curves.custom import CustomCurve
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.files.codec import RESTORERS
from smsr.files.saving import Saveable
from smsr.inference import derivatives
from smsr.inference.constraints import linear_system, simplified
from smsr.inference.diagnostics.checks import implausible_note
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_model, restored_fit, working_of
from smsr.inference.hypotheses.wald import Hypothesis, by_parameter
from smsr.inference.options import FitOptions, check_optimiser, fit_options, parameter_vector
from smsr.inference.prior_notes import prior_warnings
from smsr.inference.specification import Specification
from smsr.models.elsewhere import ModelHints
from smsr.models.refitting import Refitting
from smsr.models.results import ModelResults
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array
from smsr.report.plots import fits

Results = TypeVar("Results", bound=Refitting, default=ModelResults, covariant=True)
_CLASSES: dict[tuple[str, str | CustomCurve], type[FisheryModel]] = {}
"""By family, and by term or own curve. The term of a family's base class is empty."""


class FisheryModel(ModelHints, Saveable, GenericLikelihoodModel, Generic[Results], kind="model"):
    """The base of every model. Build one with `srr` or `production`.

    Parameters are always on their natural scale, in the order of `exog_names`.

    Attributes
    ----------
    formula : str
        The model's formula.
    errors : str
        The error law.
    ar : int
        1 for AR(1) errors, and 0 for independent ones.
    ar_step : int
        The years in one step of the AR(1).
    n_dropped : int
        Rows left out for missing values, zero weights or lags.

    Examples
    --------
    >>> import smsr
    >>> model = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data)
    >>> round(model.loglike(model.fit().params), 3)
    -737.248
    """

    _family: ClassVar[str]
    _term: ClassVar[str] = ""
    _own_curve: ClassVar[CustomCurve | None] = None
    _results_classes: tuple[Callable[[Any, Any], Results], Callable[[Any, Any], Results]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _CLASSES.setdefault((cls._family, cls._own_curve or cls._term), cls)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: TableLike,
        subset: Values | None = None,
        drop_cols: None = None,
        *,
        eval_env: EvalEnv = 0,
        **options: Any,
    ) -> Self:
        """Build the model that a formula names.

        Parameters
        ----------
        formula : str
            As for `srr` or `production`. A class with a curve of its own takes only that curve.
        data : table
            A pandas or polars DataFrame, or a dict of columns. It is never changed.
        subset : mask or index labels, optional
            The rows to use, chosen before any lag is applied.
        drop_cols : None
            Not supported. Leave the columns out of the formula.
        eval_env : int or dict
            Where the formula's other names are found: that many frames above the caller, or a dict.
        **options
            The other arguments of `srr` or `production`, such as ``time`` and ``ar``.

        Returns
        -------
        FisheryModel
            The model, of the subclass that the formula names.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> smsr.Ricker.from_formula("rec ~ ricker(ssb)", data, ar=1).exog_names
        ['a', 'b', 'rho', 'sigma']
        """
        if drop_cols is not None:
            raise ValueError("drop_cols is not supported. Leave the columns out of the formula.")
        parsed, names = terms.parse_for(cls._family, formula), caller_names(formula, eval_env)
        if cls._term not in ("", parsed.term.name):
            raise FormulaError(
                f"The formula names {parsed.term.name}(), but this class fits {cls._term}(). Use "
                "smsr.srr or smsr.production."
            )
        own = [cls._own_curve] if cls._own_curve else []
        spec = terms.READERS[cls._family](parsed, data, names, *own, subset=subset, **options)
        return model_of(spec, cls if cls._term else None)

    def _attach(self, spec: Specification) -> None:
        self._spec, self.formula = spec, spec.formula
        self.nobs, self.n_dropped = spec.nobs, spec.n_dropped
        self.errors, self.ar, noise = spec.settings.errors, spec.settings.ar, spec.likelihood.noise
        GenericLikelihoodModel.__init__(self, spec.endog, spec.exog, hasconst=False)
        self.data.xnames, self.data.ynames = spec.likelihood.names, spec.response_name
        self.data._cache["row_labels"] = spec.labels  # noqa: SLF001 (it has no setter)
        self.nparams, self.k_extra = len(spec.likelihood.parameters), len(noise.parameters)
        self.df_model, self.df_resid = self.nparams - self.k_extra - 1, self.nobs - self.nparams
        self.k_constant, self.ar_step = 1, noise.step

    def _of_same_class(self, spec: Specification) -> Self:
        return model_of(spec, type(self))

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters, in order. They are not those of the columns of ``exog``."""
        # These plots take each parameter for the slope of one column, and would mislabel them.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("statsmodels.graphics"):  # noqa: SLF001
            raise TypeError(
                "This plot is for a linear regression. Pass res.linearized() in place of res, or "
                "use res.plot_covariates()."
            )
        return self.data.xnames

    def initialize(self) -> None:
        """Do nothing: the counts are set from the parameters, not from the rank of exog.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> model.initialize()
        """

    def _state(self) -> State:
        return self._spec.state()

    @classmethod
    def _restored(cls, state: State) -> FisheryModel:
        return model_of(next(Specification.restored(state)))

    def fit(
        self,
        start_params: Params | None = None,
        method: str | None = None,
        maxiter: int | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        priors: Mapping[str, Distribution] | None = None,
        spr0: float | None = None,
        curve: Centre | None = None,
        prior_scale: PriorScale | None = None,
        cov_type: CovType = "nonrobust",
        cov_kwds: Names | None = None,
        use_t: bool = False,
        reml: bool = False,
        disp: bool = False,
        **optimiser: object,
    ) -> Results:
        """Find the global maximum of the likelihood. The search is silent and deterministic.

        Parameters
        ----------
        start_params : array or dict, optional
            A hint, tried beside the search's own starts. It can never make the fit worse.
        method : str, optional
            The name of a statsmodels optimiser, such as "bfgs". It is accepted and changes nothing:
            the search is global anyway.
        maxiter : int, optional
            Accepted as in statsmodels. It changes nothing.
        fixed : dict, optional
            Parameters to hold at given values.
        bounds : dict, optional
            (lower, upper) by parameter, in place of the defaults. An infinite bound means the edge
            of the domain.
        priors : dict, optional
            Distributions from `smsr.priors` or scipy.stats, on parameters or derived quantities.
            Their log densities are added to the likelihood for the search. Production models also
            take "Binit/K", and a year's state such as "depletion[2010]".
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon), for priors on derived quantities: see the
            results' ``derived``.
        curve : {"median", "mean"}, optional
            Whether those priors refer to median or mean recruitment. The default is the fitted
            curve.
        prior_scale : {"log", "natural"}, optional
            By default a lognormal or log-uniform prior adds the density of the log, so that silent
            data leave the estimate at a lognormal's median. With "natural" it adds the density of
            the value itself, as every other prior does.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
            The inverse observed information, or a sandwich.
        cov_kwds : dict, optional
            "maxlags" (in years) for HAC, "groups" for cluster, and "use_correction" for either.
        use_t : bool
            Whether Wald tests and intervals use Student's t in place of the normal.
        reml : bool
            With ``drift=True``, maximise the restricted likelihood, which finds drift more surely.
        disp : bool
            Accepted as in statsmodels. It changes nothing: the search prints nothing.
        **optimiser
            statsmodels' other optimiser settings, such as ``gtol`` or ``full_output``. They are
            accepted and change nothing.

        Returns
        -------
        ModelResults
            The fit, of the subclass that suits the model.

        Warns
        -----
        BoundaryWarning
            If the data do not settle some parameters.
        ImplausibleWarning
            A kind of BoundaryWarning, if a catch is more than the fitted biomass, the dynamics
            cycle, or the stock only just survives a catch.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> round(float(model.fit().params["a"]), 2)
        3.04
        >>> prior = smsr.priors.lognormal(median=2, cv=0.1)
        >>> round(float(model.fit(priors={"a": prior}).params["a"]), 2)
        2.45
        """
        check_optimiser(method, optimiser)
        options = fit_options(
            fixed, bounds, priors, spr0, cov_type, cov_kwds, use_t, curve, reml, prior_scale
        )
        return self._fitted(options, start_params)

    def _hints(self, options: FitOptions, start_params: Params | None) -> Array | None:
        if start_params is None:
            return None
        rest = None
        if isinstance(start_params, Mapping | pd.Series) and len(start_params) < self.nparams:
            rest = fit_model(self._spec, options).parameters.values
        values = parameter_vector(self._spec.likelihood, start_params, rest)
        return joined(self._working(values))[None]

    def _fitted(self, options: FitOptions, start_params: Params | None) -> Results:
        """The results, with a warning of whatever a user must hear even without the summary."""
        spec, spr0, curve = self._spec, options.spr0, options.curve
        hints = self._hints(options, start_params)
        fit = fit_model(spec, options, hints)
        if all(isinstance(prior.target, int) for prior in fit.request.priors):
            given = {"spr0": spr0 is not None, "curve": curve is not None}
            warn_unused(given, "in fit() without a prior on a derived quantity")
        else:
            warn_each(spec.spr0_doubts(spr0))
        warn_each(prior_warnings(fit))
        results = self._results(fit)
        if implausible := implausible_note(fit):
            warn(f"{results.boundary_note} {implausible}".strip(), ImplausibleWarning)
        elif fit.on_boundary or fit.caveat:
            warn(results.boundary_note, BoundaryWarning)
        elif not results.converged:
            message = "The search could not confirm a maximum. Check the fit with profile()."
            warn(message, ConvergenceWarning)
        return results

    def _results(self, fit: Fit) -> Results:
        return self._results_classes[self.ar](self, fit)

    def fit_constrained(
        self,
        constraints: Mapping[str, float] | Hypothesis,
        start_params: Params | None = None,
        **options: Any,
    ) -> Results:
        """Fit with some parameters held at given values, or tied to each other.

        Parameters
        ----------
        constraints : str, dict or tuple
            Linear equations in the parameters' names, such as ``"nao = sst, b = 0"``; a value for
            each of some parameters; or a tuple (R, q) for ``R @ params = q``. An equation between
            parameters is for those of the curve, and not for sigma or rho.
        start_params : array or dict, optional
            A hint, tried beside the search's own starts.
        **options
            The other arguments of `fit`.

        Returns
        -------
        ModelResults
            The fit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> model.fit_constrained("a = 3").fixed_params
        ['a']
        >>> model = smsr.srr("rec ~ ricker(ssb) + nao + lag(nao, 1)", data)
        >>> model.fit_constrained("nao = 2 * lag(nao, 1)").k_params
        4
        """
        names, fixed = pd.Index(self._spec.likelihood.names), options.pop("fixed", None)
        fixed = fit_options(fixed).fixed
        if isinstance(constraints, Mapping | pd.Series):
            return self.fit(start_params, fixed=fixed | dict(constraints), **options)

        system = linear_system(by_parameter(constraints, names), names, "constraints")
        known = {name: x for name, x in fixed.items() if name in names}
        settled, tied = simplified(*system, names, known)
        if not tied:
            return self.fit(start_params, fixed=fixed | settled, **options)
        own = {x.name: options.pop(x.name) for x in fields(FitOptions) if x.name in options}
        check_optimiser(options.pop("method", None), options)
        chosen = fit_options(fixed | settled, **own)
        return self._fitted(
            replace(chosen, constraints=[(x.coefficients, x.value) for x in tied]), start_params
        )

    def _working(self, params: Params) -> list[Array]:
        return working_of(self._spec.likelihood, parameter_vector(self._spec.likelihood, params))

    def _derivatives(self, params: Params) -> tuple[Array, Array]:
        likelihood = self._spec.likelihood
        return derivatives.natural_derivatives(likelihood, parameter_vector(likelihood, params))

    def loglikeobs(self, params: Params) -> Array:
        """The log density of each observation, given the earlier years under AR(1).

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            One value for each observation: -inf where the parameters are impossible.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.loglikeobs(params).shape
        (60,)
        """
        with np.errstate(all="ignore"):
            found = derivatives.log_density(self._spec.likelihood, self._working(params))[0]
        return self._spec.in_row_order(np.where(np.isnan(found), -np.inf, found))

    def loglike(self, params: Params) -> float:
        """The log-likelihood at given parameters.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        float
            The sum of `loglikeobs`: -inf where the parameters are impossible.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> round(model.loglike(params), 1)
        -676.0
        """
        return float(self.loglikeobs(params).sum())

    def nloglikeobs(self, params: Params) -> Array:
        """Minus the log density of each observation.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            Minus `loglikeobs`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> round(float(model.nloglikeobs(params).sum()), 1)
        676.0
        """
        return -self.loglikeobs(params)

    def score_obs(self, params: Params) -> Array:
        """The gradient of each observation's log density.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            Of shape (nobs, parameters).

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.score_obs(params).shape
        (60, 3)
        """
        return self._spec.in_row_order(self._derivatives(params)[0])

    def score(self, params: Params) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            One derivative for each parameter.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.score(params).shape
        (3,)
        """
        return self.score_obs(params).sum(0)

    def hessian(self, params: Params) -> Array:
        """The Hessian of the log-likelihood.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            The second derivatives, of shape (parameters, parameters).

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.hessian(params).shape
        (3, 3)
        """
        return self._derivatives(params)[1].sum(0)

    def information(self, params: Params) -> Array:
        """The observed information: minus the Hessian.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            Of shape (parameters, parameters).

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.information(params).shape
        (3, 3)
        """
        return -self.hessian(params)

    def predict(self, params: Params, exog: Exog = None, which: Which = "curve") -> Array:
        """Predictions at given parameters.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.

        Returns
        -------
        ndarray
            A prediction for each row.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> model = smsr.srr("rec ~ ricker(ssb)", data)
        >>> params = {"a": 3.0, "b": 2e-5, "sigma": 0.4}
        >>> model.predict(params, {"ssb": [50_000]}).round().tolist()
        [55182.0]
        """
        with np.errstate(all="ignore"):
            return self._spec.prediction(exog, which).function(joined(self._working(params)))[0]

    def plot_data(self, fig: Figure | None = None) -> Figure:
        """Plot each series that the model uses by year, as a first look before any fit.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> len(smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").plot_data().axes)
        3
        """
        return fits.raw_series(fig, self._spec.series_by_year(), self._spec.time_name)

    def hessian_factor(self, *arguments: object, **options: object) -> NoReturn:
        """Not supported: the model has no linear predictor.

        Raises
        ------
        NotImplementedError
            Always. Use `hessian`.
        """
        raise NotImplementedError("The model has no linear predictor. Use hessian(params).")

    def expandparams(self, params: object) -> NoReturn:
        """Not supported: parameter vectors are always whole.

        Raises
        ------
        NotImplementedError
            Always. Hold parameters with ``fit(fixed=...)``.
        """
        raise NotImplementedError(
            "Parameter vectors are always whole. Hold some with fit(fixed={...})."
        )

    reduceparams = expandparams


def class_for(family: str, curve: str | CustomCurve) -> type[Any]:
    """The model class of a term. That of an own curve is made when it is first needed."""
    if (family, curve) not in _CLASSES and isinstance(curve, CustomCurve):
        members = {"_term": curve.term, "_own_curve": curve}
        text = {"__doc__": curve.definition.function.__doc__}
        type(curve.term, (_CLASSES[family, ""],), members | text)
    return _CLASSES.get((family, curve)) or _CLASSES[family, ""]


def _family_of(spec: Specification) -> str:
    if isinstance(spec, RecruitmentSpec):
        return RecruitmentSpec.family
    return PopulationSpec.family if isinstance(spec, PopulationSpec) else spec.family


def model_of(spec: Specification, model_class: type[FisheryModel] | None = None) -> Any:
    curve = getattr(spec, "given_curve", None)
    key = curve if isinstance(curve, CustomCurve) else spec.settings.term
    model = object.__new__(model_class or class_for(_family_of(spec), key))
    model._attach(spec)
    return model


def results_of(fit: Fit) -> ModelResults:
    model = model_of(fit.spec)
    return model._results(fit)  # noqa: SLF001


RESTORERS["fit"] = lambda state: results_of(restored_fit(state))
