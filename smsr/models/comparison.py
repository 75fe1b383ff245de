"""Choosing between fits, and averaging over them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Centre, Exog, Figure, Seed, State, Validation, Which
from smsr.advice import averaging
from smsr.advice.projection import ProjectionResults, pooled
from smsr.advice.reference_points import ReferencePoints, reference_points
from smsr.advice.schedule import AgeSchedule, ages_of
from smsr.arguments import checked_flag
from smsr.exceptions import check_choice, listing, warn_each
from smsr.inference.fit import Fit
from smsr.inference.hypotheses import common_rows as rows_of
from smsr.inference.intervals.along import derived_results
from smsr.inference.intervals.derived import DerivedResults, averaged, of_quantities
from smsr.inference.intervals.drawn import by_posterior, pooled_posteriors
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.prediction import PredictionResults, predictions, without_scatter
from smsr.inference.intervals.several_values import Along
from smsr.inference.posterior.sample import ImproperPosteriorError, posterior_for
from smsr.models import long_term
from smsr.models.base import results_of
from smsr.models.regression import fit_of
from smsr.models.results import ModelResults
from smsr.models.time_varying_results import TimeVaryingResults
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.report.display import FrameResults
from smsr.report.plots import fits
from smsr.report.tables import Summary, Table
from smsr.report.text import fixed

Fitted: TypeAlias = ModelResults | TimeVaryingResults
Several: TypeAlias = Iterable[Fitted] | Mapping[str, Fitted] | Fitted
Averaging: TypeAlias = Literal["delta", "posterior"]
_NEGLIGIBLE = 1e-6
_CRITERIA = {
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
    "loo": "leave-one-out density",
    "lfo": "leave-future-out density",
}


def named(results: Several, names: Sequence[str] | None = None) -> dict[str, Fitted]:
    """Fits by distinct names: those given, or else their formulas and error models."""
    if isinstance(results, Mapping):
        names, results = list(results) if names is None else names, results.values()
    given: list = list(results) if isinstance(results, Iterable) else [results]
    if not given:
        raise ValueError("Give at least one fit.")
    labels = [fit_of(each, True).label for each in given]
    if hasattr(names, "llf"):
        raise TypeError("Put the fits in one list, as in [first, second].")
    if isinstance(names, str) and len(given) > 1:
        raise TypeError(
            f"The names of the fits must be a list, not the text {names!r}. Pass other options by "
            "keyword, as in criterion='bic'."
        )
    labels = labels if names is None else list(map(str, names))
    if len(labels) != len(given):
        raise ValueError(f"There are {len(labels)} names for {len(given)} fits.")
    unique = [f"{x} ({k + 1})" if labels.count(x) > 1 else x for k, x in enumerate(labels)]
    return dict(zip(unique, given, strict=True))


def on_common_rows(models: dict[str, Fitted]) -> dict[str, Fitted]:
    """Each fit again, with its own options, on the observations that all of them have."""
    fits = [fit_of(each, True) for each in models.values()]
    narrowed = rows_of.on_common_rows([fit.spec for fit in fits])
    found: dict[str, Any] = dict(models)
    for name, fit, (spec, rows) in zip(models, fits, narrowed, strict=True):
        if not rows.all():
            found[name] = results_of(rows_of.refitted(fit, spec, rows))
    return found


def compare(
    results: Several,
    names: Sequence[str] | None = None,
    criterion: Literal["aicc", "aic", "bic", "loo", "lfo"] = "aicc",
    *,
    common_rows: bool = False,
    **options: Any,
) -> Comparison:
    r"""Compare fits to the same rows, and average over them.

    Each model's weight is proportional to :math:`\exp(-\Delta / 2)`, where :math:`\Delta` is its
    criterion less the lowest. For cross-validation the criterion is -2 elpd.

    Parameters
    ----------
    results : list or dict of results
        The fits. A dict's keys name the models.
    names : list of str, optional
        A name for each model. The default is a dict's keys, or else the formulas and error models.
    criterion : {"aicc", "aic", "bic", "loo", "lfo"}
        What the deltas and weights come from. Fits with priors need "loo" or "lfo".
    common_rows : bool
        Whether to fit each model again on the observations that all have. Lags and missing
        covariates drop rows, and fits to different rows are otherwise refused.
    **options
        For "loo" and "lfo", the options of ``cross_validate``: ``min_train``, ``n_jobs`` and
        ``progress``.

    Returns
    -------
    Comparison
        A DataFrame with one row for each fit, in the order given.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> fits = {x: smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "linear", "geomean")}
    >>> smsr.compare(fits)["weight"].idxmax()
    'geomean'
    """
    by, models = str(criterion).lower(), named(results, names)
    check_choice("criterion", by, _CRITERIA)
    if checked_flag("common_rows", common_rows):
        models = on_common_rows(models)
    rows_of.check_same_rows([fit_of(each, True).spec for each in models.values()], rows_of.WAY_OUT)
    rows = [(x.llf, x.k_params, x.aic, x.aicc, x.bic) for x in models.values()]
    table = pd.DataFrame(
        rows, pd.Index(list(models), name="model"), ["llf", "k", "aic", "aicc", "bic"]
    )
    if by in ("loo", "lfo"):
        checks = [each.cross_validate(cast(Validation, by), **options) for each in models.values()]
        table["elpd"], table["elpd_se"] = [x.elpd for x in checks], [x.se for x in checks]
        table["rmse"], table["skill"] = [x.rmse for x in checks], [x.skill for x in checks]
        tested = {(len(x.pointwise), None if x.errors is None else len(x.errors)) for x in checks}
        if len(tested) > 1:
            raise ValueError(
                "The cross-validations tested different rows, or in different groups, so their "
                "densities cannot be compared. Compare fits of one kind, or use criterion='aic'."
            )
        scores = -2 * table["elpd"]
    elif options:
        raise TypeError(f"{listing(options)} applies only with criterion='loo' or 'lfo'.")
    else:
        scores = table[by]
    if by in ("loo", "lfo") and scores.isna().any():
        raise ValueError(
            f"Some years cannot be predicted by {listing(scores.index[scores.isna()])}, since the "
            "training years do not settle it, as when they all precede a new regime. For 'lfo', "
            "raise min_train. Otherwise use criterion='aicc'."
        )
    if scores.isna().any() or not np.isfinite(scores).any():
        raise ValueError(
            f"There is no {_CRITERIA[by]} for "
            f"{listing(scores.index[~np.isfinite(scores)])}. Fits with priors have no information "
            "criteria: use criterion='loo'. With very few rows, use 'aic'. Refit one by REML with "
            "reml=False."
        )
    table["delta"] = scores - scores.min()
    table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    return Comparison(table, models, by)


class Comparison(FrameResults, kind="comparison"):
    r"""The table from `compare`: llf, k, aic, aicc, bic, delta and weight.

    Averages carry the spread between models as well as within them: their covariance is
    :math:`\sum w_m (\Sigma_m + d_m d_m^\top)`, where :math:`d_m` is model m's departure from the
    average. Models with a weight under 1e-6 are left out of them.

    Attributes
    ----------
    frame : DataFrame
        The table, as a plain DataFrame.
    results : dict
        The fits, by name.
    best : ModelResults
        The fit with the greatest weight.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
    >>> both = smsr.compare(fits)
    >>> both.predict({"ssb": [250_000]}).round(-4).tolist()
    [920000.0]
    """

    _fits: dict[str, Fitted]
    _criterion: str

    def __init__(self, table: pd.DataFrame, fits: dict[str, Fitted], criterion: str):
        super().__init__(table)
        self.__dict__.update(_fits=fits, _criterion=criterion)

    def _state(self) -> State:
        return {"table": self.frame, "fits": self._fits, "criterion": self._criterion}

    @classmethod
    def _restored(cls, state: State) -> Comparison:
        return cls(state["table"], state["fits"], state["criterion"])

    @property
    def results(self) -> dict[str, Fitted]:
        """The fits, by name."""
        return dict(self._fits)

    @property
    def best(self) -> Fitted:
        """The fit with the greatest weight."""
        return self._fits[self["weight"].idxmax()]

    def summary(self) -> Summary:
        """The table, with a note on fits at a boundary.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> both.summary().title
        'Model comparison'
        """
        frame = self.frame.rename(columns=_CRITERIA)
        count = next(iter(self._fits.values())).nobs
        notes = [
            f"Deltas and weights are by {_CRITERIA[self._criterion]}, on {count} observations."
        ]
        if "rmse" in frame:
            notes.append(
                "rmse is on each error law's own scale: the log, unless errors are normal. skill "
                "is the share of the squared error removed, against the mean of the training years."
            )
        if held := [name for name, each in self._fits.items() if not each.k_params]:
            notes.append(
                f"Nothing was estimated for {listing(held, 30)}. That is an unfair advantage if "
                "its parameters came from these same years."
            )
        on_edge = [name for name, each in self._fits.items() if each.at_bound]
        notes += [
            f"On a boundary, where k overstates the model's freedom: {listing(on_edge, 30)}."
        ] * bool(on_edge)
        return Summary(
            "Model comparison", [Table.of(frame, {x: fixed for x in frame if x != "k"})], notes
        )

    def _each(self, method: str, needs_one_stock: bool = True) -> dict[str, Fit[Any]]:
        """The fits that count in an average."""
        found = {}
        for name in self.index[self["weight"] >= _NEGLIGIBLE]:
            fit = fit_of(self._fits[name])
            if not hasattr(self._fits[name], method):
                raise ValueError(
                    f"{name!r} has no {method}() that can be averaged. Compare the other fits "
                    "alone."
                )
            found[name] = fit
        if needs_one_stock:
            averaging.check_same_stock(found)
        return found

    yield_profile = long_term.yield_profile
    stochastic_msy = long_term.stochastic_msy
    ices_points = long_term.ices_points

    def _weighted(self, method: str) -> averaging.Models:
        return {name: (x, self["weight"][name]) for name, x in self._each(method).items()}

    def project(
        self, years: int = 20, *, nrep: int = 1000, rng: Seed = None, **options: Any
    ) -> ProjectionResults:
        """A projection in which each path draws a model by its weight.

        Parameters
        ----------
        years : int
            The number of years to simulate.
        nrep : int
            The number of draws.
        rng : int or Generator, optional
            The seed or generator of the random draws.
        **options
            The other arguments of `StockRecruitResults.project` or `PopulationResults.project`,
            such as ``harvest_rate``. ``stochastic=False`` is refused.

        Returns
        -------
        ProjectionResults
            The simulated paths, with their quantiles and risks.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> future = both.project(5, harvest_rate=0.2, generation=4, nrep=20, rng=1)
        >>> future.draws["catch"].shape
        (20, 5)
        """
        if options.get("stochastic") is False:
            raise ValueError("A path with no noise is of one model. Project each fit alone.")
        rng, weights = (
            generator(rng),
            {name: x for name, (_, x) in self._weighted("project").items()},
        )
        counts = averaging.shared_out(weights, nrep, rng)
        plain = [k for k, x in self._fits.items() if not fit_of(x).spec.takes_future_covariates]
        parts = {}
        for name, count in counts.items():
            # A scenario for covariates means nothing to a model that has none.
            skipped = ("exog", "at") * (name in plain and len(plain) < len(self._fits))
            own = {k: x for k, x in options.items() if k not in skipped}
            parts[name] = self._fits[name].project(years, nrep=count, rng=rng, **own)  # type: ignore[union-attr]
        return pooled(parts, averaging.note_on(counts))

    def _held(self, at: At) -> dict[str, At]:
        return averaging.own_values({name: fit_of(x) for name, x in self._fits.items()}, at)

    def _averaged(self, parts: Mapping[str, Estimates], method: str) -> Estimates:
        check_choice("method", method, ("delta", "posterior"))
        weights = self["weight"][list(parts)].to_numpy()
        weights, criterion = weights / weights.sum(), _CRITERIA[self._criterion]
        if method == "delta":
            return averaged(parts, weights, criterion)
        drawn = {}
        for name, each in parts.items():
            try:
                drawn[name] = by_posterior(each, posterior_for(method, fit_of(self._fits[name])))
            except ImproperPosteriorError as error:
                raise ImproperPosteriorError(f"{name}: {error}") from None
        return pooled_posteriors(drawn, weights, criterion)

    def derived(
        self,
        spr0: float | None = None,
        *,
        at: At = None,
        curve: Centre | None = None,
        method: Averaging = "delta",
    ) -> DerivedResults:
        """Model-averaged derived quantities. One that is infinite in any model is infinite.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). Derived rows such as K and MSY of a
            stock-recruitment model need it. A steepness form supplies its own.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.
        method : {"delta", "posterior"}
            "posterior" pools the models' draws in proportion to their weights, and gives medians.

        Returns
        -------
        DerivedResults
            The estimates, with standard errors and intervals.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> round(float(both.derived(spr0=1.5).params["h"]), 2)
        0.67
        """
        each, held = self._each("derived"), self._held(at)
        spr0 = averaging.common_spr0(each.values(), spr0)
        warn_each(fit_of(self.best).spec.spr0_doubts(spr0))
        found = {k: of_quantities(x, spr0, held[k], curve=curve) for k, x in each.items()}
        if (along := Along.of(at)) and any(Along.of(x) is None for x in held.values()):
            raise ValueError(f"Some of the models lack {along.name}. Give it one value at a time.")
        return derived_results(self._averaged(found, method), at)

    def get_prediction(
        self, exog: Exog = None, which: Which = "curve", *, method: Averaging = "delta"
    ) -> PredictionResults:
        """Model-averaged predictions, with standard errors and bands.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.
        method : {"delta", "posterior"}
            "posterior" pools the models' draws in proportion to their weights, and gives medians.

        Returns
        -------
        PredictionResults
            The predictions. With no one error law, the obs_ci columns are NaN.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> both.get_prediction({"ssb": [50_000]}).se_mean.round(-2).tolist()
        [3000.0]
        """
        # A table names each model's own stock, where an array has one column for them all.
        is_named = exog is None or isinstance(exog, Mapping) or hasattr(exog, "columns")
        each = self._each("get_prediction", not is_named or which == "per_spawner")
        found = {name: predictions(fit, exog, which) for name, fit in each.items()}
        first = next(iter(found.values()))
        if any(not x.labels.equals(first.labels) for x in found.values()):
            raise ValueError(
                "The fits hold their rows in different orders. Pass the data to predict."
            )
        curve = self._averaged({name: x.curve for name, x in found.items()}, method)
        return PredictionResults(without_scatter(first, curve))

    def predict(self, exog: Exog = None, which: Which = "curve") -> pd.Series:
        """Model-averaged predictions.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.

        Returns
        -------
        Series
            A prediction for each row.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> both.predict({"ssb": [50_000]}).round(-3).tolist()
        [57000.0]
        """
        return self.get_prediction(exog, which).predicted_mean

    def reference_points(
        self,
        schedule: AgeSchedule,
        *,
        curve: Centre | None = None,
        at: At = None,
        method: Averaging = "delta",
    ) -> ReferencePoints:
        """Model-averaged reference points.

        Parameters
        ----------
        schedule : AgeSchedule
            The stock's life history and selectivity by age.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median.
        at : dict, optional
            Covariate values to hold. The default is their means.
        method : {"delta", "posterior"}
            "posterior" pools the models' draws in proportion to their weights, and gives medians.

        Returns
        -------
        ReferencePoints
            The averaged points. The curves for its plot are those of the best model.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> round(float(both.reference_points(schedule).loc["msy", "F"]), 2)
        0.27
        """
        each, ages = self._each("reference_points"), ages_of(schedule)
        found = {
            name: reference_points(x, ages, curve, self._held(at)[name]) for name, x in each.items()
        }
        points = self._averaged({name: x[0] for name, x in found.items()}, method)
        return ReferencePoints(points, found[self["weight"].idxmax()][1])

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot every model's fit on one axis, labelled with its weight.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> both = smsr.compare(fits)
        >>> figure = both.plot()
        """
        x, y, labels, by_year = fit_of(self.best).spec.points()
        return fits.several_curves(ax, (x, y), self._lines(), labels, by_year)

    def plot_per_spawner(self, ax: Axes | None = None) -> Figure:
        """Plot every model's recruits per spawner on one axis, labelled with its weight.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
        >>> figure = smsr.compare(fits).plot_per_spawner()
        """
        self._each("plot_per_spawner")
        stock, recruits, (x_name, y_name), _ = fit_of(self.best).spec.points()
        rates = {name: (x, y / x) for name, (x, y) in self._lines().items()}
        points = stock[stock > 0], recruits[stock > 0] / stock[stock > 0]
        return fits.several_curves(ax, points, rates, (x_name, f"{y_name} / {x_name}"), False)

    def _lines(self) -> dict[str, tuple[Array, Array]]:
        averaging.check_same_stock({name: fit_of(x) for name, x in self._fits.items()})
        return {
            f"{name}, weight {self['weight'][name]:.2f}": fit_of(x).line()
            for name, x in self._fits.items()
        }
