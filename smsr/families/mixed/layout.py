"""The parameters of a model of many stocks, and the position of each.

The order is that of the results:

    beta, the sds, their correlations, sd_year, rho, sigma or each stock's sigma, each stock's b
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from smsr.exceptions import FormulaError, listing
from smsr.families.recruitment.curves.base import Curve, Span
from smsr.numerics.parameters import POSITIVE, REAL, Parameter, Scale, linear_scale, positive
from smsr.numerics.types import Array, Indices

LEAST_SIGMA = 1e-5
"""At the mean weight. Below it a sigma counts as 0."""
_UNIT_RANGE = (-1.0, 1.0)
_RHO = Parameter("rho", Scale(np.tanh, np.arctanh), False, _UNIT_RANGE, _UNIT_RANGE, (-9.0, 9.0))
_STEP = 1e-5
"""Of a coordinate, for the slope of its parameter."""


@dataclass(frozen=True)
class MixedSettings:
    """The options that only a model of many stocks has."""

    group_name: str
    re_formula: str
    slopes: list[int]
    """The covariate columns whose slopes vary."""
    sigma: str
    ar: int
    year_effect: bool


class Layout:
    """Which parameter is where, in a point or in an array of natural or working values.

    Attributes
    ----------
    shared, of_each : list of Parameter
        The shared parameters, and those that each stock has. The scale of each stock's b is that of
        its own spawners, so the one here takes an array (stocks, 1).
    coefficients, varying : list of str
        The names of log a and the covariates, and of those among them that vary by stock.
    random : list of int
        Which of the coefficients vary.
    betas, sds, sigmas, bs : arrays
        Positions. There is an sd for each coefficient that varies.
    mean_log_a, sd_log_a, sd_year, rho : int or None
        Positions. None if the model has no such parameter.
    correlations : dict
        The position of the correlation of each pair of the coefficients that vary.
    own : array
        The positions of `of_each`, as (stocks, 1 or 2).
    """

    def __init__(
        self,
        settings: MixedSettings,
        groups: pd.Index,
        covariate_units: dict[str, float],
        curve: Curve,
        span: Span,
        mean_weights: Array,
    ):
        """A covariate's unit is the slope at which one sd of it moves log a by 1."""
        self.groups, self._curve, self._span = groups, curve, span
        self.has_own_sigmas = settings.sigma == "group"
        self.least_sigmas = LEAST_SIGMA * np.sqrt(mean_weights)
        self.coefficients = ["log_a", *covariate_units]
        self.random = [0, *(1 + column for column in settings.slopes)]
        self.varying = [self.coefficients[k] for k in self.random]

        self.shared: list[Parameter] = []
        self._add_coefficients(covariate_units)
        self.sd_year = self._add(_sd("year", 1.0)) if settings.year_effect else None
        self.rho = self._add(_RHO) if settings.ar else None
        self.b = self._b(span)
        self.of_each = [self.b]
        if self.has_own_sigmas:
            self.of_each.insert(0, positive("sigma"))
        else:
            self.sigmas: Indices = np.array([self._add(positive("sigma"))])

        after_shared = len(self.shared) + np.arange(len(self.of_each) * len(groups))
        self.own: Indices = after_shared.reshape(len(self.of_each), -1).T
        self.bs = self.own[:, -1]
        if self.has_own_sigmas:
            self.sigmas = self.own[:, 0]
        self.names = self._unique_names()

    def _add(self, parameter: Parameter) -> int:
        """Put a parameter after the shared ones so far, and return its position."""
        self.shared.append(parameter)
        return len(self.shared) - 1

    def _add_coefficients(self, covariate_units: dict[str, float]) -> None:
        """beta, and the sds and correlations of the coefficients that vary."""
        self.mean_log_a = self._add(Parameter("mean_log_a"))
        for name, unit in covariate_units.items():
            self._add(Parameter(name, linear_scale(unit)))
        self.betas = np.arange(len(self.coefficients))

        units = [1.0, *covariate_units.values()]
        sds = [_sd(self.coefficients[k], units[k]) for k in self.random]
        self.sds = np.array([self._add(sd) for sd in sds])
        self.sd_log_a = int(self.sds[0])
        pairs = combinations(range(len(self.varying)), 2)
        self.correlations = {pair: self._add(_correlation(self.varying, *pair)) for pair in pairs}

    def _b(self, span: Span) -> Parameter:
        """As for one stock, a bound may let Ricker's curve bend upwards."""
        domain = REAL if self._curve.log_linear else POSITIVE
        return self._curve.parameters(span)[0]._replace(domain=domain, far=REAL, closed_ends=(0.0,))

    def _unique_names(self) -> pd.Index:
        of_stocks = [f"{x.name}[{group}]" for x in self.of_each for group in self.groups]
        names = pd.Index([x.name for x in self.shared] + of_stocks)
        if not names.is_unique:
            twice = listing(names[names.duplicated()])
            raise FormulaError(f"Two parameters would be called {twice}. Rename a column or stock.")
        return names

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Every parameter by itself, as the tools take them."""
        parameters = list(self.shared)
        if self.has_own_sigmas:
            parameters += [positive(name) for name in self.names[self.sigmas]]
        for j, least in zip(self.sigmas, self.least_sigmas, strict=True):
            parameters[j] = parameters[j]._replace(far=(np.log(least), np.inf))
        for k, name in enumerate(self.names[self.bs]):
            own_span = Span(*(size[k, 0] for size in self._span))
            parameters.append(self._b(own_span)._replace(name=name))
        return parameters

    @cached_property
    def default_ranges(self) -> Array:
        """The least and greatest natural values when the user gives no bounds: (2, parameters)."""
        ends = [x.default for x in self.shared] + [POSITIVE] * self.own.size
        return np.array(ends, float).T

    def sigma_of(self, stock: int) -> int:
        """The position of the sigma of a stock's errors."""
        return int(self.sigmas[stock if self.has_own_sigmas else 0])

    @cached_property
    def all_sds(self) -> list[int]:
        """The positions of the sds of the stocks' and the years' effects."""
        return [*self.sds, *([] if self.sd_year is None else [self.sd_year])]

    # Between natural values, working values and points

    @np.errstate(all="ignore")
    def natural_at(self, point: Array) -> Array:
        return self._each(point, lambda x, coordinate: x.to_natural(x.scale.working(coordinate)))

    @np.errstate(all="ignore")
    def point_of(self, natural: Array) -> Array:
        return self._each(natural, Parameter.coordinate)

    def _each(self, values: Array, convert: Callable[[Parameter, Array], Array]) -> Array:
        converted = np.empty(len(values))
        for j, parameter in enumerate(self.shared):
            converted[j] = convert(parameter, values[j])
        for positions, parameter in zip(self.own.T, self.of_each, strict=True):
            converted[positions] = convert(parameter, values[positions, None])[:, 0]
        return converted

    def slopes_at(self, point: Array) -> Array:
        """Of each natural value in its own coordinate."""
        return (self.natural_at(point + _STEP) - self.natural_at(point - _STEP)) / (2 * _STEP)

    @np.errstate(all="ignore")
    def to_working(self, natural: Array) -> Array:
        """Only the sigmas change: equations take their logs. The last axis is the parameters."""
        working = np.array(natural, float)
        working[..., self.sigmas] = np.log(working[..., self.sigmas])
        return working

    @np.errstate(all="ignore")
    def to_natural(self, working: Array) -> Array:
        """The inverse of `to_working`. Any states after the parameters are left off."""
        natural = np.array(working[..., : len(self.names)], float)
        natural[..., self.sigmas] = np.exp(natural[..., self.sigmas])
        return natural


def _sd(of: str, unit: float) -> Parameter:
    return Parameter(f"sd_{of}", linear_scale(unit), False, POSITIVE, POSITIVE, closed_ends=(0.0,))


def _correlation(varying: list[str], first: int, second: int) -> Parameter:
    """The partial correlation of two coefficients, given those that come before the first."""
    given = f" | {', '.join(varying[:first])}" if first else ""
    name = f"corr[{varying[first]}, {varying[second]}{given}]"
    scale = Scale(np.sin, np.arcsin)
    return Parameter(name, scale, False, _UNIT_RANGE, _UNIT_RANGE, closed_ends=_UNIT_RANGE)
