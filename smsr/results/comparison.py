"""Choosing between fits, and averaging over them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, listing
from smsr.plots import fits
from smsr.report.tables import Summary, Table
from smsr.report.text import fixed
from smsr.results.advice import ReferencePoints
from smsr.results.base import FrameResults
from smsr.results.derived import DerivedResults
from smsr.results.prediction import PredictionResults
from smsr.results.testing import check_same_rows

_NEGLIGIBLE = 1e-6
_CRITERIA = {
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
    "loo": "leave-one-out density",
    "lfo": "leave-future-out density",
}


def named(results: Any, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Fits by distinct names: those given, or else their formulas and error models."""
    if isinstance(results, Mapping) and names is None:
        names = list(results)
    results = list(
        results.values()
        if isinstance(results, Mapping)
        else [results]
        if hasattr(results, "llf")
        else results
    )
    if not results:
        raise ValueError("Give at least one fit.")
    for each in results:
        if not hasattr(getattr(each, "model", None), "_label"):
            raise TypeError(
                f"Expected a fitted smsr model, not {type(each).__name__}. Call .fit() first."
            )
    labels = [each.model._label() for each in results] if names is None else list(map(str, names))
    if len(labels) != len(results):
        raise ValueError(f"There are {len(labels)} names for {len(results)} fits.")
    return {
        f"{x} ({k + 1})" if labels.count(x) > 1 else x: each
        for k, (x, each) in enumerate(zip(labels, results, strict=True))
    }


def compare(
    results: Any, names: Sequence[str] | None = None, criterion: str = "aicc", **options: Any
) -> Comparison:
    r"""Compare fits to the same rows, and average over them.

    Each model's weight is proportional to :math:`\exp(-\Delta / 2)`, where :math:`\Delta` is its
    criterion less the lowest. For cross-validation the criterion is -2 elpd.

    Parameters
    ----------
    results : list or dict of results
        A dict's keys name the models.
    names : list of str, optional
    criterion : {"aicc", "aic", "bic", "loo", "lfo"}
        What the deltas and weights come from. Fits with priors need "loo" or "lfo".
    **options
        Passed to ``cross_validate``.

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
    check_choice("criterion", str(criterion).lower(), _CRITERIA)
    criterion, models = criterion.lower(), named(results, names)
    check_same_rows(list(models.values()))
    rows = [(x.llf, x.k_params, x.aic, x.aicc, x.bic) for x in models.values()]
    table = pd.DataFrame(
        rows, pd.Index(list(models), name="model"), ["llf", "k", "aic", "aicc", "bic"]
    )
    if criterion in ("loo", "lfo"):
        checks = [each.cross_validate(criterion, **options) for each in models.values()]
        table["elpd"], table["elpd_se"] = [x.elpd for x in checks], [x.se for x in checks]
        scores = -2 * table["elpd"]
    elif options:
        raise TypeError(f"{listing(options)} applies only with criterion='loo' or 'lfo'.")
    else:
        scores = table[criterion]
    if scores.isna().any() or not np.isfinite(scores).any():
        raise ValueError(
            f"There is no {_CRITERIA[criterion]} for "
            f"{listing(scores.index[~np.isfinite(scores)])}. Fits with priors have no information "
            "criteria: use criterion='loo'. With very few rows, use 'aic'."
        )
    table["delta"] = scores - scores.min()
    table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    return Comparison(table, models, criterion)


class Comparison(FrameResults, kind="comparison"):
    r"""The table from `compare`: llf, k, aic, aicc, bic, delta and weight.

    Averages carry the spread between models as well as within them: their covariance is
    :math:`\sum w_m (\Sigma_m + d_m d_m^\top)`, where :math:`d_m` is model m's departure from the
    average. Models with a weight under 1e-6 are left out of them.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> fits = [smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "bevholt")]
    >>> both = smsr.compare(fits)
    >>> both.predict({"ssb": [250_000]}).round(-4).tolist()
    [920000.0]
    """

    _fits: dict[str, Any]
    _criterion: str

    def __init__(self, table: pd.DataFrame, results: dict[str, Any], criterion: str):
        super().__init__(table)
        object.__setattr__(self, "_fits", results)
        object.__setattr__(self, "_criterion", criterion)

    def _state(self) -> dict[str, Any]:
        return {"table": self.frame, "results": self._fits, "criterion": self._criterion}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> Comparison:
        return cls(**state)

    @property
    def results(self) -> dict[str, Any]:
        """The fits, by name."""
        return dict(self._fits)

    @property
    def best(self) -> Any:
        """The fit with the greatest weight."""
        return self._fits[self["weight"].idxmax()]

    def summary(self) -> Summary:
        """The table, with a note on fits at a boundary."""
        frame = self.frame.rename(columns=_CRITERIA)
        notes = [f"Deltas and weights are by {_CRITERIA[self._criterion]}."]
        on_edge = [name for name, each in self._fits.items() if each.at_bound]
        notes += [
            f"On a boundary, where k overstates the model's freedom: {listing(on_edge, 30)}."
        ] * bool(on_edge)
        return Summary(
            "Model comparison", [Table.of(frame, {x: fixed for x in frame if x != "k"})], notes
        )

    def _each(
        self, method: str, *arguments: Any, **options: Any
    ) -> tuple[dict[str, Any], np.ndarray]:
        weights = self["weight"][self["weight"] >= _NEGLIGIBLE]
        for name in weights.index:
            if not hasattr(self._fits[name], "_fit") or not hasattr(self._fits[name], method):
                raise ValueError(
                    f"{name!r} has no {method}() that can be averaged. Compare the other fits "
                    "alone."
                )
        found = {
            name: getattr(self._fits[name], method)(*arguments, **options) for name in weights.index
        }
        return found, weights.to_numpy() / weights.sum()

    def _averaged(self, parts: Mapping[str, DerivedResults], weights: np.ndarray) -> DerivedResults:
        first = next(iter(parts.values()))
        if any(not each.params.index.equals(first.params.index) for each in parts.values()):
            raise ValueError(
                "The models do not give the same quantities. Pass spr0, or new data, so that "
                "they do."
            )
        values = np.array([each.params for each in parts.values()])
        with np.errstate(all="ignore"):
            mean = weights @ values
            loadings = np.hstack(
                [
                    np.sqrt(w) * np.c_[x._loadings, d]
                    for w, x, d in zip(weights, parts.values(), values - mean, strict=True)
                ]
            )
            unknown = np.isnan(loadings).any(1)
            errors = np.where(unknown, np.nan, np.hypot.reduce(loadings, axis=1))
        notes = [f"Averaged over {len(parts)} models by {_CRITERIA[self._criterion]} weight."]
        for name, each in parts.items():
            notes += [
                note
                if note in first.notes and all(note in x.notes for x in parts.values())
                else f"{name}: {note}"
                for note in each.notes
            ]
        ranges = np.array([each._ranges for each in parts.values()])
        index = first.params.index
        return DerivedResults(
            pd.Series(mean, index),
            pd.Series(errors, index),
            None,
            np.array([ranges[:, 0].min(0), ranges[:, 1].max(0)]),
            "delta",
            list(dict.fromkeys(notes)),
            _loadings=loadings,
        )

    def derived(self, spr0: float | None = None, *, at: Any = None) -> DerivedResults:
        """Model-averaged derived quantities. One that is infinite in any model is infinite."""
        return self._averaged(*self._each("derived", spr0, at=at))

    def get_prediction(self, exog: Any = None, which: str = "curve") -> PredictionResults:
        """Model-averaged predictions. With no one error law, the obs_ci columns are NaN."""
        found, weights = self._each("get_prediction", exog, which)
        first = next(iter(found.values()))
        if any(not each.row_labels.equals(first.row_labels) for each in found.values()):
            raise ValueError(
                "The fits hold their rows in different orders. Pass the data to predict."
            )
        return replace(
            first,
            _curve=self._averaged({name: x._curve for name, x in found.items()}, weights),
            _sigma=first._sigma * np.nan,
        )

    def predict(self, exog: Any = None, which: str = "curve") -> pd.Series:
        """Model-averaged predictions."""
        return self.get_prediction(exog, which).predicted_mean

    def reference_points(
        self, schedule: Any, *, curve: str | None = None, at: Any = None
    ) -> ReferencePoints:
        """Model-averaged reference points. The curves for its plot are those of the best model."""
        found, weights = self._each("reference_points", schedule, curve=curve, at=at)
        averaged = self._averaged({name: x.derived for name, x in found.items()}, weights)
        return ReferencePoints(averaged, found[self["weight"].idxmax()].curves)

    def plot(self, ax: Any = None) -> Any:
        """Every model's fit on one axis, labelled with its weight. Returns the figure."""
        x, y, labels, by_year = self.best._points()
        curves = {
            f"{name} ({self['weight'][name]:.2f})": each._line()
            for name, each in self._fits.items()
        }
        return fits.several_curves(ax, (x, y), curves, labels, by_year)
