"""One data set of many stocks, as arrays with a row for each stock."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr.exceptions import DataError
from smsr.families.mixed.layout import Layout, MixedSettings
from smsr.families.recruitment.curves.base import Curve
from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.limits import CELLS
from smsr.noise.ar1 import AR1, gaps_between
from smsr.numerics.batches import padded
from smsr.numerics.jet import V
from smsr.numerics.types import Array, Indices


class Form(NamedTuple):
    """What a model is, apart from its data."""

    settings: MixedSettings
    curve: Curve
    groups: pd.Index
    covariate_names: list[str]


class Observations(NamedTuple):
    """In order of stock and then of year, along the last axis of each array."""

    codes: Indices
    """The place of each one's stock in the form's `groups`."""
    years: Indices
    spawners: Array
    log_recruits: Array
    weights: Array
    covariates: Array

    def take(self, chosen: Indices) -> Observations:
        return Observations(*(x[..., chosen] for x in self))  # type: ignore[arg-type]


class Panel:
    """The observations as arrays (stocks, rows). Short series are padded with rows of weight 0.

    A panel of only some of the observations may lack some stocks, and then lacks their parameters.

    Attributes
    ----------
    codes, counts : arrays
        For each stock: its place in the form's `groups`, and its number of observations.
    present : array
        Where the rows are not padding.
    response, weights, years : arrays
        The response is the log of the recruits.
    design : array
        (coefficients, stocks, rows): ones for log a, and then the covariates.
    curves : RecruitmentMean
        The stocks as a batch of curves, which holds their spawners.
    """

    def __init__(self, form: Form, observed: Observations):
        self.form, self.observed, self.curve = form, observed, form.curve
        self.codes, self.counts = np.unique(observed.codes, return_counts=True)
        self.nobs = len(observed.codes)
        self._check_size()
        each_stock = np.split(np.arange(self.nobs), np.cumsum(self.counts)[:-1])
        self._picks, self.present = padded(each_stock)

        self.response = self.spread_out(observed.log_recruits)
        self.years = observed.years[self._picks]
        self.weights = self.spread_out(observed.weights) * self.present
        self.mean_weights = self.average(self.weights)[:, 0]
        self.design = self.spread_out(np.vstack([np.ones(self.nobs), observed.covariates]))
        self.ar = AR1(gaps_between(self.years), self.present) if form.settings.ar else None
        spawners = self.spread_out(observed.spawners)
        typical_recruits = np.exp(self.average(self.response))
        no_covariates = self.design[:0]
        self.curves = RecruitmentMean(
            self.curve, spawners, typical_recruits, [], no_covariates, self.present
        )
        self.layout = self._layout()

    def _check_size(self) -> None:
        columns = 1 + len(self.form.covariate_names) + len(self.effect_years)
        if len(self.codes) * self.counts.max() * columns > CELLS:
            raise DataError(
                f"The stocks and their years make over {CELLS:,} cells. Fit fewer at a time."
            )

    def _layout(self) -> Layout:
        settings, curve, groups, covariate_names = self.form
        spreads = self.observed.covariates.std(1)
        # A covariate can be constant in a part of the data, such as the years before a shift.
        units = dict(zip(covariate_names, 1 / np.where(spreads > 0, spreads, 1.0), strict=True))
        weights = (
            self.mean_weights if settings.sigma == "group" else np.full(1, self.weights.mean())
        )
        return Layout(settings, groups[self.codes], units, curve, self.curves.span, weights)

    def only(self, chosen: Indices) -> Panel:
        """The panel of some of these observations."""
        return Panel(self.form, self.observed.take(chosen))

    def with_response(self, log_recruits: Array) -> Panel:
        """With other observations at the same spawners, years and covariates."""
        other = copy(self)
        other.observed = self.observed._replace(log_recruits=log_recruits)
        other.response = self.spread_out(log_recruits)
        return other

    def spread_out(self, x: Array) -> Array:
        """From (..., observations) to (..., stocks, rows)."""
        return x[..., self._picks]

    def in_line(self, x: Array) -> Array:
        """The inverse of `spread_out`."""
        return x[..., self.present]

    def average(self, x: Array) -> Array:
        """Over each stock's rows, which are the last axis."""
        return (x * self.present).sum(-1, keepdims=True) / self.counts[:, None]

    def log_shape(self, b: V) -> V:
        """The log of each row's curve with a = 1. `b` is (stocks, 1)."""
        return self.curve.log_shape(self.curves.stock, self.curves.log_stock, b)

    @property
    def log_rates(self) -> Array:
        """log(recruits / spawners)."""
        return self.response - self.curves.log_stock

    @cached_property
    def effect_years(self) -> Indices:
        """The years that have an effect."""
        years = self.observed.years
        return np.unique(years) if self.form.settings.year_effect else years[:0]

    @cached_property
    def year_indicators(self) -> Array:
        """(stocks, rows, effect years): 1 where the row is of that year, and otherwise 0."""
        return (self.years[..., None] == self.effect_years).astype(float)
