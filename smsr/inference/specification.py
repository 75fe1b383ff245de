"""A model with its data, in the form that the tools take."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr._typing import At, Centre, Errors, Exog, Generation, State, Values
from smsr.data.source import Source
from smsr.exceptions import FormulaError, check_choice, suggest
from smsr.files.saving import GIVEN_NAMES
from smsr.inference.request import Request
from smsr.noise.laws import Law, law_named
from smsr.numerics.densities import Density
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array, Indices, Mask, Years
from smsr.solve import Likelihood, Solution

Given = TypeVar("Given")
FAMILIES: dict[str, type[Specification]] = {}


@dataclass(frozen=True)
class Settings:
    """A model's options, under the names of the user's arguments."""

    term: str
    errors: Errors
    ar: int
    df: float | None

    def law(self) -> Law:
        """The error law, once the error model as a whole is known to have a meaning."""
        law = law_named(self.errors, 4.0 if self.df is None else self.df)
        if self.df is not None and self.errors != "t":
            raise ValueError(
                "df is the degrees of freedom of errors='t', and has no meaning for "
                f"errors={self.errors!r}."
            )
        if self.ar not in (0, 1):
            raise ValueError(
                f"ar must be 0 or 1, not {self.ar!r}: only AR(1) errors are available."
            )
        if self.ar and not law.gaussian:
            raise FormulaError(
                f"ar=1 has no exact likelihood with errors={self.errors!r}. Use errors='lognormal' "
                "or 'normal', or cov_type='HAC'."
            )
        return law


class Observed(NamedTuple):
    """The fitted rows, in the caller's order."""

    labels: pd.Index
    endog: Array
    exog: Array
    positions: Indices
    """Where each row stood in the data."""


class Prediction(NamedTuple):
    """Rows to predict."""

    labels: pd.Index
    function: Callable[[Array], Array]
    """From working values to the predictions."""
    scatter: Callable[[Array], tuple[Array, Array]]
    """From rows of working values to the centre and sigma of a new observation, for each."""
    exog: Exog = None
    """The rows as plain values that give the same predictions."""
    paired: Callable[[Array, Indices], Array] | None = None
    """The prediction of one row for each row of working values."""


class Overview(NamedTuple):
    """The data against their fit, and the stock of each observation."""

    points: tuple[Years, Array]
    line: tuple[Years, Array]
    labels: tuple[str, str]
    stock_name: str
    stock: Array
    trend: tuple[Array, Array] | None = None
    """A smooth through points that are not by year."""
    is_by_year: bool = True


class Null(NamedTuple):
    """A model that explains nothing: each series' level, plus an offset on the log scale."""

    name: str
    way_on: str
    """The next step when a fit is no better."""
    offset: Array | None = None
    is_inside: bool = False
    """Whether it is an interior case of the model, so that the usual F test holds."""


class Counts(NamedTuple):
    """The linear model whose small-sample correction an estimate borrows."""

    nobs: float
    df_resid: float
    is_sd: bool
    """Whether the estimate is like that model's sigma, and not like one of its coefficients."""


class Specification:
    """A `Likelihood`, and what its rows and parameters are called.

    That is enough for every tool. A family adds its derived quantities, predictions at new data
    and words. The solver's observation i is of year ``years[i]``, and is row ``order[i]``.
    """

    family: ClassVar[str] = ""
    final_year_rows: ClassVar[tuple[str, ...]] = ()
    """The derived rows that mean something else once the last year is removed."""
    why_impossible: ClassVar[str] = ""
    status_rows: ClassVar[tuple[str, ...]] = ()
    status_needs: ClassVar[tuple[str, ...]] = ()
    """The derived rows that tell of the stock's status, and the parameters that must be settled."""
    if_trend: ClassVar[str] = "See plot_diagnostics()."
    """The next step when the residuals have a trend."""
    if_not_normal: ClassVar[str] = "Try other errors=."
    states_option: ClassVar[str] = "unseen states"
    """How the user asked for the states, for messages that refuse something on their account."""
    if_random: ClassVar[str] = "Use status(), or derived(method='calibrated')."
    """What gives the interval of a quantity that depends on the states."""
    jackknife_notes: ClassVar[tuple[str, ...]] = ()
    """What leaving out years cannot show."""
    priors_are_separate: ClassVar[bool] = False
    """Whether each prior bears on one parameter, so that a boundary elsewhere leaves it be."""
    is_one_stock: ClassVar[bool] = True
    takes_spr0: ClassVar[bool] = False
    """Whether derived quantities take spr0, at and curve."""
    shown_fit: ClassVar[str] = "curve"
    """Which prediction is drawn through the data."""
    has_users_code = False
    """Whether the likelihood calls a function of the user's, which may change after saving."""
    flat_states = 0
    """How many states are integrated out with a flat weight, which shifts the log-likelihood."""
    title = "Model"
    path_name = "biomass"
    tied = 0
    """How many of the reported parameters follow from the others."""
    tied_name = ""
    """The one that does, and so cannot be fixed."""

    def __init_subclass__(cls) -> None:
        FAMILIES[cls.family] = cls

    def __init__(
        self,
        formula: str,
        settings: Settings,
        source: Source,
        response_names: list[str],
        likelihood: Likelihood,
        years: Indices,
        order: Indices,
        rows: Observed,
    ):
        self.formula, self.settings, self.source = formula, settings, source
        self.likelihood, self.years, self.order = likelihood, years, order
        self.labels, self.endog, self.exog, self.positions = rows
        self.response_names, self.response_name = response_names, ", ".join(response_names)
        self.nobs, self.time_name = len(years), source.time or "row"
        self.n_dropped = len(source.years) - len(set(self.positions.tolist()))

    def state(self) -> State:
        head = {"family": self.family, "formula": self.formula}
        return {**head, "options": dict(vars(self.settings)), "data": self.source.state()}

    @classmethod
    def restored(cls, state: State) -> Iterator[Specification]:
        """Each model that a state may be of, the likeliest first."""
        return FAMILIES[state["family"]].restored(state)

    @staticmethod
    def restored_source(state: State) -> Source:
        data = state["data"]
        names = {**data["names"], **(GIVEN_NAMES.get() or {})}
        return Source(data["columns"], data["years"], data["time"], names, data.get("unused_years"))

    def in_row_order(self, values: Array) -> Array:
        ordered = np.empty_like(values)
        ordered[self.order] = values
        return ordered

    def by_row(self, values: Array) -> pd.Series:
        return pd.Series(self.in_row_order(values), self.labels)

    def by_series(self, values: Array) -> dict[str, tuple[Indices, Array]]:
        """Values in the solver's order, with their years, for each response."""
        parts = zip(self.response_names, self.likelihood.noise.slices, strict=True)
        return {name: (self.years[part], values[part]) for name, part in parts}

    def year_index(self, years: Sequence[int] | Indices) -> pd.Index:
        return pd.Index(years, name=self.time_name)

    @property
    def last_year(self) -> int:
        return int(self.years.max())

    @property
    def law(self) -> tuple[Errors, float]:
        return self.settings.errors, self.settings.df or 4.0

    @property
    def law_name(self) -> str:
        return f"t ({self.law[1]:g} df)" if self.law[0] == "t" else self.law[0]

    @property
    def correlation_name(self) -> str:
        step = self.likelihood.noise.step
        return "AR(1)" + f", step {step}" * (step > 1) if self.settings.ar else "none"

    @property
    def label(self) -> str:
        """A short name for tables."""
        extras = [self.law_name] * (self.law[0] != "lognormal")
        extras += [self.correlation_name] * self.settings.ar
        return ", ".join([self.formula.split("~", 1)[-1].strip(), *extras])

    def terms(self) -> list[str]:
        """The formula term that each parameter belongs to."""
        return self.likelihood.names

    def description(self) -> list[str]:
        """The equation with the data's own names, and whatever else shapes the fit."""
        return []

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        """What the model has become, given the parameters at an end of their default range."""
        return ""

    def nulls(self) -> list[Null]:
        """What the fit may be tested against, in order of preference."""
        return [Null("a constant", "")]

    @property
    def own_spr0(self) -> float | None:
        """The unfished spawners per recruit that the formula itself gives."""
        return None

    @property
    def covariate_names(self) -> set[str]:
        """What ``at`` may hold."""
        return set()

    def observed_stock(self) -> tuple[str, Array] | None:
        """The name and the values of the stock size, if that is among the data."""
        return None

    def row_equals_parameter(self, name: str, spr0: float | None, curve: Centre | None) -> bool:
        """For a derived row with the name of a parameter: whether it is sure to have its value."""
        return True

    def spr0_doubts(self, spr0: float | None) -> list[str]:
        """A note if the user's spr0 cannot be in the units of the data."""
        return []

    @property
    def response_years(self) -> Indices:
        """The year in which each row's response was observed."""
        return self.years[np.argsort(self.order)]

    def only(self, rows: Mask) -> Self:
        """The same model on some of its rows."""
        raise ValueError(f"A {self.family} model cannot be refitted to some of its rows.")

    def contrast(self) -> tuple[str, float, float] | None:
        """What must vary to show the curve, its largest over its smallest, and the least ratio."""
        return None

    def implausible(self, solution: Solution) -> tuple[float, list[str]]:
        """The highest harvest rate, and what is impossible about the fitted dynamics."""
        return np.nan, []

    def if_autocorrelated(self, gap: int) -> str:
        """The next step when residuals `gap` years apart are correlated."""
        noise = self.likelihood.noise
        if noise.is_correlated:
            return "See plot_acf()."
        return "Refit with ar=1." if noise.law.gaussian else "Refit with ar=1, lognormal."

    def centre(self, curve: Centre | None) -> str:
        """The curve that a user means: by default the fitted one."""
        check_choice("curve", "mean" if curve is None else curve, ("median", "mean"))
        return curve or self.likelihood.noise.law.centre

    @property
    def parameter_year(self) -> int | None:
        """The year that the parameters are of, if they change. Derived rows are of the last."""
        return None

    def as_first_released(self) -> Likelihood:
        """The likelihood that files of format 1 were fitted by, where that was another."""
        return self.likelihood

    def needs_years(self) -> None:
        """For tools that go by year: warn, or refuse, if the rows may not be those years."""
        self.source.needs_years()

    def check_pairs(self) -> None:
        """Refuse a bootstrap of rows, if they cannot be put in another order."""
        if self.likelihood.noise.is_correlated:
            raise ValueError(
                "A pairs bootstrap destroys the serial correlation that the model has. Use "
                "method='residual', which resamples the innovations."
            )

    def closed_loop(self, generation: Generation) -> Callable[[Array, Array], Likelihood]:
        """From working values and errors to replicates whose responses feed back as later stock."""
        raise ValueError(
            "A closed-loop bootstrap is for stock-recruitment data. A population model already "
            "follows its stock: use method='parametric'."
        )

    def units_to_leave_out(self) -> tuple[Indices, Indices]:
        """The year of each unit that a jackknife leaves out, and the unit of each observation."""
        return np.unique(self.years, return_inverse=True)

    def series_numbers(self) -> Indices:
        """Of each observation in the solver's order: which response, or which stock, it is of."""
        return self.likelihood.noise.members().argmax(0)

    def usable(self, chosen: Mask) -> Mask:
        """Those of the chosen observations that a fit to them alone would use."""
        return chosen

    def predictable_from(self, training: Mask) -> Mask:
        """The observations that a fit to the `training` ones can predict."""
        return np.ones(len(training), bool)

    def counts_behind(self, target: int | Quantity) -> Counts | None:
        """How much information an estimate rests on, if that is not all the observations."""
        return None

    def implied_by(
        self, null: Specification, values: Mapping[str, float]
    ) -> dict[str, tuple[float, bool]] | None:
        """For a model with sampled states: the values that a simpler model implies but lacks.

        Each comes with whether the simpler model holds it fixed, or moves it with its own `values`.
        None if the simpler one is no special case of this at any values.
        """
        is_alike = type(null) is type(self) and np.array_equal(null.exog, self.exog)
        return {} if is_alike else None

    def overview(self, solution: Solution, fitted: Array) -> Overview:
        """The first panel of the diagnostics. `fitted` is in the solver's order."""
        by_year = np.argsort(self.years)
        return Overview(
            points=(self.years, self.endog[self.order]),
            line=(self.years[by_year], fitted[by_year]),
            labels=(self.time_name, self.response_name),
            stock_name="fitted value",
            stock=fitted,
        )

    def way_to_settle(self, names: list[str]) -> str:
        """The next step when the data do not settle some parameters."""
        return "Add a prior, or fix one."

    def given(self, priors: Mapping[str, Density]) -> Self:
        """The model, with those priors that are part of its likelihood's integral."""
        return self

    def restricted(self, reml: bool, fixed: Collection[str]) -> Self:
        """The model with the restricted likelihood, or the plain one."""
        if reml:
            raise ValueError("reml=True is for drift=True and mixed_srr. Use method='calibrated'.")
        return self

    def prepared(self, request: Request, hints: Array | None) -> Self:
        """The model, with whatever its likelihood must take from a first fit."""
        return self

    def on(self, likelihood: Likelihood) -> Self:
        other = copy(self)
        other.likelihood = likelihood
        return other

    def check_estimable(self, free: Mask) -> None:
        """Refuse data that cannot settle the free parameters, whatever their values."""

    def quantities(
        self, spr0: float | None, at: At, curve: Centre | None = None
    ) -> tuple[dict[str, Quantity], list[str]]:
        """The derived rows, and notes on them."""
        return {}, []

    def target(
        self, name: str, spr0: float | None, at: At, derived: bool, curve: Centre | None = None
    ) -> int | Quantity:
        """The parameter's position or the quantity that a name stands for."""
        names = self.likelihood.names
        if name in names and not derived and at is None and spr0 is None and curve is None:
            return names.index(name)
        quantities = self.quantities(spr0, at, curve)[0]
        if name in quantities:
            return quantities[name]
        if name in names:
            return names.index(name)
        if spr0 is None and self.takes_spr0 and name in self.quantities(1.0, at)[0]:
            raise ValueError(
                f"{name!r} depends on the unfished spawners per recruit. Pass spr0 (1 for salmon)."
            )
        hint = suggest(name, [*names, *quantities])
        raise ValueError(f"Unknown parameter or derived quantity {name!r}. {hint}")

    def as_parameters(self, given: Mapping[str, Given]) -> dict[str, Given]:
        """Fixed values or bounds, with any that stands for a parameter's turned into that."""
        return dict(given)

    def names_meant_by(self, name: str) -> list[str]:
        """What a name in ``fixed``, ``bounds`` or ``priors`` stands for. It may be several."""
        return [name]

    def prior_target(self, name: str, spr0: float | None, curve: Centre | None) -> int | Quantity:
        """What a prior of this name is on."""
        return self.target(name, spr0, None, False, curve)

    def check_prior(self, name: str, density: Density) -> None:
        """Refuse a prior that the family's search cannot take."""

    def prior_doubts(self, names: Collection[str], spr0: float | None) -> list[str]:
        """Notes on priors of these names that are not on what their user may think."""
        return []

    def _at_own_rows(self, working: Sequence[Array], which: str) -> Array:
        noise, found = self.likelihood.noise, np.exp(self.likelihood.mean.log_mean(working))
        return (
            found * noise.law.mean_factor(self.likelihood.spread(working))
            if which == "mean"
            else found
        )

    def with_offset(self, exog: Exog, offset: Values | None) -> Exog:
        """New rows, with a user's ``offset=`` written into them."""
        if offset is not None:
            raise ValueError(f"A {self.family} model has no offset. Leave it out.")
        return exog

    def prediction(self, exog: Exog, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean"))
        if exog is not None:
            raise ValueError(
                f"A {self.family} model predicts along its own history, so it takes no new data. "
                "Use project() for the future."
            )
        back, spread = np.argsort(self.order), self.likelihood.spread
        return Prediction(
            self.labels,
            lambda w: self._at_own_rows(columns(w), which)[..., back],
            lambda w: (
                self._at_own_rows(columns(w), "curve")[..., back],
                spread(columns(w))[..., back],
            ),
        )

    def prediction_quantity(self, row: State) -> Quantity:
        place, which = [row["place"]], row["which"]
        return Quantity(
            "prediction", lambda _, w: np.nan_to_num(self._at_own_rows(w, which)[..., place])
        )

    def path(self, likelihood: Likelihood) -> tuple[pd.Index, Callable[[Array], Array]] | None:
        """The years of the stock's own path, and the path as a function of working values."""
        return None

    def status_paths(self, likelihood: Likelihood, at: At) -> dict[str, Callable[[Array], Array]]:
        """Ratios that tell of the stock's status, in the years of its `path`."""
        return {}

    @property
    def takes_future_covariates(self) -> bool:
        return bool(self.exog[:, 1:].size)

    @property
    def timings(self) -> dict[str, float]:
        """The share of the year gone, for each response that is not seen at its start."""
        return {}

    @property
    def needless_sigmas(self) -> list[str]:
        return [self.likelihood.names[j] for j in self.likelihood.needless_sigma_positions]

    def far_from_the_data(self) -> dict[str, str]:
        """The parameters that are at a covariate of 0, far outside its values; with its name."""
        return {}

    def points(self) -> tuple[Array, Array, tuple[str, str], bool]:
        """The data of the main plot, its axis labels, and whether x is the year."""
        name, (years, values) = next(iter(self.by_series(self.endog[self.order]).items()))
        return years.astype(float), values, (self.time_name, name), True

    def lines(self, working: Array) -> tuple[Array, Array]:
        """The fit among the `points`, with a line for each row of working values."""
        fitted = self._at_own_rows(columns(working), "curve")
        return self.points()[0], fitted[:, self.likelihood.noise.slices[0]]

    def line(self, solution: Solution) -> tuple[Array, Array]:
        x, lines = self.lines(solution.working)
        return x, lines[0]

    def series_by_year(self) -> dict[str, pd.Series]:
        """The data that were fitted, by name."""
        found = self.by_series(self.endog[self.order]).items()
        return {name: pd.Series(values, years).sort_index() for name, (years, values) in found}

    @property
    def weighted_only_by_name(self) -> list[str]:
        """The responses that one column of weights does not apply to."""
        return []

    def given_weights(self) -> dict[str, Array]:
        """For each response, the weight of each row of the `source`. 0 leaves a row out."""
        raise NotImplementedError


def code_has_changed(term: str) -> FormulaError:
    return FormulaError(
        f"The saved model was made with a different curve {term!r}. Register the curve as it was "
        "then."
    )
