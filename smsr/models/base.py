"""What every model shares: a mean, an error law and a correlation behind statsmodels' interface."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smsr.data.formula import Formula
from smsr.data.scope import caller_names
from smsr.data.source import Source
from smsr.exceptions import BoundaryWarning, DataError, FormulaError, listing, suggest, warn
from smsr.inference import likelihood
from smsr.inference.fit import Fit, Request, fit_alone, is_perfect, parameter_quantity
from smsr.models import options as checks
from smsr.models.registry import parse_for
from smsr.noise.laws import Law, law_named
from smsr.numerics.jet import Array
from smsr.numerics.parameters import Quantity, columns, joined
from smsr.report.text import number
from smsr.solve import Prior, Problem, Solution
from smsr.storage.files import GIVEN_NAMES, Saveable


class Prediction(NamedTuple):
    """Rows to predict."""

    labels: pd.Index
    function: Callable[[Array], Array]
    """From working values to the predictions."""
    scatter: Callable[[Array], tuple[Array, Array]]
    """From working values to the centre and sigma of a new observation."""
    rows: Callable[[], list[dict[str, Any]]]
    """Each row, as arguments for the model's `_prediction_quantity`."""


def error_law(errors: str, ar: int, df: float | None) -> Law:
    """The law, once the error model as a whole is known to have a meaning."""
    law = law_named(errors, 4.0 if df is None else df)
    if df is not None and errors != "t":
        raise ValueError(
            f"df is the degrees of freedom of errors='t', and has no meaning for errors={errors!r}."
        )
    if ar not in (0, 1):
        raise ValueError(f"ar must be 0 or 1, not {ar!r}: only AR(1) errors are available.")
    if ar and not law.gaussian:
        raise FormulaError(
            f"ar=1 has no exact likelihood with errors={errors!r}. Use errors='lognormal' or "
            "'normal', or cov_type='HAC'."
        )
    return law


class FisheryModel(Saveable, GenericLikelihoodModel):
    """The base of every model. Build one with `srr` or `production`.

    Parameters are always on their natural scale, in the order of `exog_names`.

    Attributes
    ----------
    formula, errors : str
    ar, ar_step : int
    n_dropped : int
        Rows left out for missing values, zero weights or lags.

    Examples
    --------
    >>> import smsr
    >>> model = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data)
    >>> round(model.loglike(model.fit().params), 3)
    -737.248
    """

    formula: str
    _term: ClassVar[str] = ""
    _family: ClassVar[dict[str, Any]]
    _read: Callable[..., None]
    _settings: dict[str, Any]
    _source: Source
    _response_names: list[str]
    _results_classes: tuple[type, type]
    _final_year_rows: tuple[str, ...] = ()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        eval_env: Any = 0,
        **options: Any,
    ) -> Any:
        """Build the model that a formula names, with the arguments of `srr` or `production`."""
        parsed = parse_for(cls._family, formula, drop_cols)
        return cls._from_parsed(
            parsed, data, caller_names(formula, eval_env), subset=subset, **options
        )

    @classmethod
    def _from_parsed(
        cls, formula: Formula, data: Any, names: Mapping[str, Any], **options: Any
    ) -> Any:
        if cls._term not in ("", formula.term.name):
            raise FormulaError(
                f"The formula names {formula.term.name}(), but this class fits {cls._term}(). Use "
                "smsr.srr or smsr.production."
            )
        model = object.__new__(cls if cls._term else cls._family[formula.term.name])
        model._read(formula, data, names, **options)
        return model

    def _attach(
        self,
        problem: Problem,
        years: Array,
        order: Array,
        labels: pd.Index,
        endog: Array,
        exog: Array,
        positions: Array,
    ) -> None:
        """Finish construction. The solver's observation i is row ``order[i]`` of `endog`.

        `positions` says where each row of `endog` stood in the data.
        """
        self._problem, self._years, self._order, self._labels, self._positions = (
            problem,
            years,
            order,
            labels,
            positions,
        )
        self.errors, self.ar = self._settings["errors"], self._settings["ar"]
        self.ar_step = problem.noise.step
        self.nobs, self.n_dropped = (
            len(endog),
            len(self._source.years) - len(set(positions.tolist())),
        )
        GenericLikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = problem.names, ", ".join(self._response_names)
        self.nparams, self.k_extra, self.k_constant = (
            len(problem.parameters),
            len(problem.noise.parameters),
            1,
        )
        self.df_model, self.df_resid = self.nparams - self.k_extra - 1, self.nobs - self.nparams

    def initialize(self) -> None:
        """Nothing to do: the counts are set from the parameters, not from the rank of exog."""

    def _state(self) -> dict[str, Any]:
        return {"formula": self.formula, "settings": self._settings, "source": vars(self._source)}

    @staticmethod
    def _restored_source(state: Mapping[str, Any]) -> Source:
        source = Source(**state["source"])
        source.names = {**source.names, **(GIVEN_NAMES.get() or {})}
        return source

    def fit(
        self,
        start_params: Any = None,
        method: str | None = None,
        maxiter: int | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        priors: Mapping[str, Any] | None = None,
        spr0: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = False,
        disp: Any = False,
        **optimiser: Any,
    ) -> Any:
        """Find the global maximum of the likelihood. The search is silent and deterministic.

        Parameters
        ----------
        start_params : array or dict, optional
            A hint, tried beside the search's own starts. It can never make the fit worse.
        fixed : dict, optional
            Parameters to hold at given values.
        bounds : dict, optional
            (lower, upper) by parameter, in place of the defaults. An infinite bound means the edge
            of the domain.
        priors : dict, optional
            Frozen scipy.stats distributions on parameters or derived quantities. Their log
            densities are added to the likelihood for the search.
        spr0 : float, optional
            For priors on derived quantities that need it, such as h.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
            The inverse observed information, or a sandwich.
        cov_kwds : dict, optional
            "maxlags" (in years) for HAC, "groups" for cluster, and "use_correction" for either.
        use_t : bool
            Whether Wald tests and intervals use Student's t in place of the normal.
        method, maxiter, disp, **optimiser
            statsmodels' optimiser settings, such as ``method="bfgs"`` or ``gtol``, are accepted and
            change nothing: the search is global anyway, and prints nothing.

        Returns
        -------
        ModelResults

        Warns
        -----
        BoundaryWarning
            If the data do not settle some parameters.
        """
        checks.check_optimiser(method, optimiser)
        options = checks.fit_options(fixed, bounds, priors, spr0, cov_type, cov_kwds, use_t)
        hints = None
        if start_params is not None:
            partial = (
                isinstance(start_params, Mapping | pd.Series) and len(start_params) < self.nparams
            )
            defaults = self._fit_with(options, None, False).params.to_numpy() if partial else None
            hints = joined(
                self._working(checks.parameter_vector(self._problem, start_params, defaults))
            )[None]
        return self._fit_with(options, hints, True)

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Any = None, **options: Any
    ) -> Any:
        """``fit(fixed=constraints)``, under the name that state-space models use."""
        return self.fit(start_params, fixed=constraints, **options)

    def _request(self, options: Mapping[str, Any]) -> Request:
        request = Request(checks.bounds_by_position(self._problem, options))
        priors = []
        for name, distribution in options["priors"].items():
            target = quantity = self._target(name, options["spr0"], None, False)
            if isinstance(target, int):
                quantity = parameter_quantity(
                    self._problem, target, request.range_of(self._problem, target)
                )
            prior = Prior(quantity, target, distribution)  # type: ignore[arg-type]
            if prior.support[0] >= prior.quantity.upper or prior.support[1] <= prior.quantity.lower:
                raise ValueError(
                    f"The prior on {name!r} gives no weight to the values that it can take."
                )
            priors.append(prior)
        return Request(request.bounds, priors)

    def _checked_request(self, options: Mapping[str, Any]) -> Request:
        request = self._request(options)
        free = ~request.fixed(self.nparams)
        if self.nobs <= free.sum():
            raise DataError(
                f"Too few rows: {self.nobs} usable ({self.n_dropped} dropped) for {free.sum()} "
                "parameters, sigma included. Use a simpler model, fix some parameters, or add "
                "data."
            )
        self._check_estimable(free)
        return request

    def _fit_with(self, options: dict[str, Any], hints: Array | None, warnings: bool) -> Any:
        fit = fit_alone(self._problem, self._years, self._checked_request(options), hints)
        results = self._finished(fit, options)
        if warnings and results.at_bound:
            warn(results.boundary_note, BoundaryWarning)
        elif warnings and not results.converged:
            warn(
                "The search could not confirm a maximum. Check the fit with profile().",
                ConvergenceWarning,
            )
        return results

    def _finished(self, fit: Fit, options: dict[str, Any]) -> Any:
        """Results from a solution, or the reason why there are none."""
        if not fit.solution.found[0]:
            raise DataError(
                f"No parameter values can produce these data. {self._why_impossible()} Loosen "
                "fixed, bounds or priors."
            )
        if fit.solution.ends.any() and is_perfect(fit.problem, fit.request, fit.solution)[0]:
            with np.errstate(all="ignore"):
                values = joined(fit.problem.mean.natural(fit.working))[0]
            shown = (f"{x} = {number(v, 7)}" for x, v in zip(self.exog_names, values, strict=False))
            raise DataError(
                f"This is a perfect fit ({listing(shown)}): sigma runs to 0 and the likelihood has "
                "no maximum. Check that the response is observed and not itself a model's output, "
                "or hold sigma with fixed={'sigma': ...}."
            )
        if options["cov_type"] != "nonrobust" or options["cov_kwds"]:
            settings = checks.covariance_settings(options)
            if settings["kind"] == "cluster":
                settings["groups"] = self._clusters(options["cov_kwds"]["groups"])[self._order]
            options = {**options, "cov_type": settings["kind"]}
            if settings["kind"] != "nonrobust":
                if fit.request.priors:
                    raise ValueError(
                        "A sandwich covariance has no meaning with priors. Use one or the other."
                    )
                fit.solution.spread[0] = likelihood.sandwich(fit, **settings)
        return self._results(fit, options)

    def _clusters(self, groups: Any) -> Array:
        labels = self._labels
        if (
            len(self._response_names) > 1
            and isinstance(groups, pd.Series)
            and groups.index.nlevels == 1
        ):
            labels = labels.get_level_values(1)
        return checks.clusters(groups, labels, self._positions, len(self._source.years))

    def _that_gives(self, scales: list[str], solution: Solution) -> tuple[FisheryModel, bool]:
        return self, True

    def _results(self, fit: Fit, options: dict[str, Any]) -> Any:
        return self._results_classes[self.ar](self, fit, options)

    def _working(self, params: Any) -> list[Array]:
        with np.errstate(all="ignore"):
            return self._problem.from_natural(
                columns(checks.parameter_vector(self._problem, params)[None])
            )

    def _in_row_order(self, values: Array) -> Array:
        ordered = np.empty_like(values)
        ordered[self._order] = values
        return ordered

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(self._in_row_order(values), self._labels)

    def loglikeobs(self, params: Any) -> Array:
        """The log density of each observation, given the earlier years under AR(1)."""
        with np.errstate(all="ignore"):
            terms = likelihood.log_density(self._problem, self._working(params))[0]
        return self._in_row_order(np.where(np.isnan(terms), -np.inf, terms))

    def loglike(self, params: Any) -> float:
        """The log-likelihood: -inf where the parameters are impossible."""
        return float(self.loglikeobs(params).sum())

    def nloglikeobs(self, params: Any) -> Array:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def score_obs(self, params: Any) -> Array:
        """The gradient of each observation's log density, of shape (nobs, parameters)."""
        return self._in_row_order(
            likelihood.natural_derivatives(
                self._problem, checks.parameter_vector(self._problem, params)
            )[0]
        )

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self.score_obs(params).sum(0)

    def hessian(self, params: Any) -> Array:
        """The Hessian of the log-likelihood."""
        return likelihood.natural_derivatives(
            self._problem, checks.parameter_vector(self._problem, params)
        )[1].sum(0)

    def information(self, params: Any) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def predict(self, params: Any, exog: Any = None, which: str = "curve") -> Array:
        """Predictions at given parameters: see the results' ``predict``."""
        with np.errstate(all="ignore"):
            return self._prediction(exog, which).function(joined(self._working(params)))[0]

    def hessian_factor(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not supported: the model has no linear predictor."""
        raise NotImplementedError("The model has no linear predictor. Use hessian(params).")

    def expandparams(self, params: Any) -> NoReturn:
        """Not supported: parameter vectors are always whole."""
        raise NotImplementedError(
            "Parameter vectors are always whole. Hold some with fit(fixed={...})."
        )

    reduceparams = expandparams

    def _target(self, name: str, spr0: float | None, at: Any, derived: bool) -> int | Quantity:
        """The parameter's position or the quantity that a name stands for."""
        if name in self.exog_names and not derived and at is None and spr0 is None:
            return self.exog_names.index(name)
        quantities = self._quantities(spr0, at)[0]
        if name in quantities:
            return quantities[name]
        if name in self.exog_names:
            return self.exog_names.index(name)
        if spr0 is None and not self._problem.mean.dynamic and name in self._quantities(1.0, at)[0]:
            raise ValueError(
                f"{name!r} depends on the unfished spawners per recruit. Pass spr0 (1 for salmon)."
            )
        raise ValueError(
            f"Unknown parameter or derived quantity {name!r}. "
            f"{suggest(name, [*self.exog_names, *quantities])}"
        )

    @property
    def _law(self) -> tuple[str, float]:
        return self.errors, self._settings["df"] or 4.0

    def _law_name(self) -> str:
        return f"t ({self._law[1]:g} df)" if self.errors == "t" else self.errors

    def _correlation_name(self) -> str:
        return "AR(1)" + f", step {self.ar_step}" * (self.ar_step > 1) if self.ar else "none"

    def _label(self) -> str:
        """A short name for tables."""
        extras = [self._law_name()] * (self.errors != "lognormal") + [
            self._correlation_name()
        ] * self.ar
        return ", ".join([self.formula.split("~", 1)[-1].strip(), *extras])

    def _observations(self) -> Array:
        return np.sort(self.endog)

    def _year_index(self, years: Sequence[int] | Array) -> pd.Index:
        return pd.Index(years, name=self._source.time or "row")

    def _terms(self) -> list[str]:
        return list(self.exog_names)

    def _last_year(self) -> int:
        return int(self._years.max())

    def _first_future_year(self) -> int:
        return self._last_year() + 1

    def _check_estimable(self, free: Array) -> None:
        raise NotImplementedError

    def _why_impossible(self) -> str:
        raise NotImplementedError

    def _quantities(self, spr0: float | None, at: Any) -> tuple[dict[str, Quantity], list[str]]:
        raise NotImplementedError

    def _prediction(self, exog: Any, which: str) -> Prediction:
        raise NotImplementedError
