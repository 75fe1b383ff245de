"""The error laws: how an observation scatters about the mean function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real

import numpy as np
from scipy import special

from smsr.exceptions import check_choice
from smsr.numerics.jet import V, value_of, where
from smsr.numerics.types import Array, Mask, Numbers

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


def gaussian_nll(count: Numbers, squares: V, log_sigma: V) -> V:
    """Minus the log density of `count` normal errors with this sum of squares."""
    return (log_sigma + HALF_LOG_TWO_PI) * count + squares * (np.exp(log_sigma * -2.0) * 0.5)


class Law(ABC):
    """An error law. Errors are on its own scale: log(y / mu), or y - mu for the normal law.

    A *standard* error is one whose law is free of sigma and the weight, as nearly as can be.
    """

    name: str
    centre: str
    """What the mean function is of the response: its "median" or its "mean"."""
    logged = True
    gaussian = False

    def transform(self, response: Array) -> Array:
        """The response on the scale of the errors."""
        return np.log(response) if self.logged else response

    def error(self, transformed: Array, log_mean: V) -> V:
        return transformed - (log_mean if self.logged else np.exp(log_mean))

    def response(self, mean: Array, error: Array) -> Array:
        """The inverse of `error`, from the mean itself."""
        return mean * np.exp(error) if self.logged else mean + error

    @abstractmethod
    def nll(self, error: V, log_sigma: V, weights: Numbers) -> V:
        """Minus the log density of each error."""

    @abstractmethod
    def best_shift(
        self, transformed: Array, log_mean: Array, weights: Array, whiten: Callable[[Array], Array]
    ) -> Array:
        """What to add to the log mean to fit best, exactly or nearly."""

    def rough_sigma(self, error: Array, weights: Array) -> Array:
        """A starting value for sigma."""
        return np.sqrt(_average(weights * error**2, weights > 0))

    def draw(self, rng: np.random.Generator, sigma: Array, shape: tuple[int, ...]) -> Array:
        """Independent errors."""
        return sigma * rng.standard_normal(shape)

    def quantile(self, probability: Numbers, sigma: Array) -> Array:
        return sigma * special.ndtri(probability)

    def standard(self, error: Array, sigma: Array) -> Array:
        """Pearson residuals."""
        return error / sigma

    def fisher_scoring(self, standard: Array) -> tuple[Array, float]:
        """The scores for the mean over the root of their Fisher information, and that root.

        Both are at sigma = 1. With normal errors the scores are the errors themselves.
        """
        return standard, 1.0

    def normal_scores(self, error: Array, sigma: Array) -> Array:
        """The errors, mapped to be standard normal if the law holds."""
        return error / sigma

    def centred(self, errors: Array) -> Array:
        """A pool of errors, shifted so that resampling it leaves the curve where it is."""
        return errors - errors.mean()

    def mean_factor(self, sigma: Array) -> Array:
        """The expected response over the mean function."""
        return np.ones_like(sigma)

    def median_factor(self, sigma: Array) -> Array:
        """The median response over the mean function."""
        return np.ones_like(sigma)


class Lognormal(Law):
    """log y ~ Normal(log mu, sigma)."""

    name = "lognormal"
    centre = "median"
    gaussian = True

    def nll(self, error: V, log_sigma: V, weights: Numbers) -> V:
        return gaussian_nll(1.0, error * error * weights, log_sigma) - 0.5 * np.log(weights)

    def best_shift(
        self, transformed: Array, log_mean: Array, weights: Array, whiten: Callable[[Array], Array]
    ) -> Array:
        return _slope(whiten(transformed - log_mean), whiten(np.ones_like(transformed)))

    def mean_factor(self, sigma: Array) -> Array:
        return np.exp(sigma**2 / 2)


class Normal(Lognormal):
    """y ~ Normal(mu, sigma)."""

    name = "normal"
    centre = "mean"
    logged = False

    def best_shift(
        self, transformed: Array, log_mean: Array, weights: Array, whiten: Callable[[Array], Array]
    ) -> Array:
        top = log_mean.max(-1, keepdims=True)
        factor = _slope(whiten(transformed), whiten(np.exp(log_mean - top)))
        return np.where(factor > 0, np.log(factor) - top, 0.0)

    def mean_factor(self, sigma: Array) -> Array:
        return np.ones_like(sigma)


class Gamma(Law):
    """y ~ Gamma with mean mu and coefficient of variation sigma."""

    name = "gamma"
    centre = "mean"

    def nll(self, error: V, log_sigma: V, weights: Numbers) -> V:
        shape = np.exp(log_sigma * -2.0) * weights
        # log Gamma(k) - k log k + k cancels for a large shape, where Stirling's series is exact.
        series = HALF_LOG_TWO_PI - 0.5 * np.log(shape) + (1 / 12) / shape - shape**-3.0 / 360
        direct = special.gammaln(shape) - shape * np.log(shape) + shape
        return shape * (np.expm1(error) - error) + where(value_of(shape) > 300, series, direct)

    def best_shift(
        self, transformed: Array, log_mean: Array, weights: Array, whiten: Callable[[Array], Array]
    ) -> Array:
        return np.log(_average(np.exp(transformed - log_mean) * weights, weights))

    def rough_sigma(self, error: Array, weights: Array) -> Array:
        deviance = _average(weights * (np.expm1(error) - error), weights > 0)
        # Thom's approximation to the maximum-likelihood shape.
        return np.sqrt(4 * deviance / (1 + np.sqrt(1 + 4 * deviance / 3)))

    def draw(self, rng: np.random.Generator, sigma: Array, shape: tuple[int, ...]) -> Array:
        return np.log(np.maximum(rng.gamma(sigma**-2.0, sigma**2, shape), 1e-300))

    def quantile(self, probability: Numbers, sigma: Array) -> Array:
        return np.log(special.gammaincinv(sigma**-2.0, probability) * sigma**2)

    def standard(self, error: Array, sigma: Array) -> Array:
        return np.expm1(error) / sigma

    def normal_scores(self, error: Array, sigma: Array) -> Array:
        return _normal_score(special.gammainc(sigma**-2.0, np.exp(error) / sigma**2))

    def centred(self, errors: Array) -> Array:
        return errors - np.log(np.exp(errors).mean())

    def median_factor(self, sigma: Array) -> Array:
        return np.exp(self.quantile(0.5, sigma))


class StudentT(Law):
    """(log y - log mu) / sigma ~ Student t."""

    name = "t"
    centre = "median"

    def __init__(self, df: float = 4.0):
        self.df = df

    def nll(self, error: V, log_sigma: V, weights: Numbers) -> V:
        constant = special.betaln(self.df / 2, 0.5) + 0.5 * np.log(self.df / weights)
        squared = error * error * (np.exp(log_sigma * -2.0) * (weights / self.df))
        return np.log1p(squared) * ((self.df + 1) / 2) + log_sigma + constant

    def best_shift(
        self, transformed: Array, log_mean: Array, weights: Array, whiten: Callable[[Array], Array]
    ) -> Array:
        return self._location_and_scale(transformed - log_mean, weights, True)[0]

    def rough_sigma(self, error: Array, weights: Array) -> Array:
        return self._location_and_scale(error, weights, False)[1]

    def _location_and_scale(self, error: Array, weights: Array, shift: bool) -> tuple[Array, Array]:
        """A few steps of the EM algorithm."""
        location, trust = np.zeros(1), np.where(weights > 0, 1.0, 0.0)
        for _ in range(5):
            if shift:
                location = _average(trust * weights * error, trust * weights)
            squares = weights * (error - location) ** 2
            variance = _average(trust * squares, trust) + 1e-300
            trust = (weights > 0) * (self.df + 1) / (self.df + squares / variance)
        return location, np.sqrt(variance)

    def draw(self, rng: np.random.Generator, sigma: Array, shape: tuple[int, ...]) -> Array:
        return sigma * rng.standard_t(self.df, shape)

    def quantile(self, probability: Numbers, sigma: Array) -> Array:
        return sigma * special.stdtrit(self.df, probability)

    def fisher_scoring(self, standard: Array) -> tuple[Array, float]:
        # Lange, Little and Taylor (1989), JASA 84: 881.
        root_of_information = np.sqrt((self.df + 1) / (self.df + 3))
        score = (self.df + 1) * standard / (self.df + standard**2)
        return score / root_of_information, root_of_information

    def normal_scores(self, error: Array, sigma: Array) -> Array:
        return _normal_score(special.stdtr(self.df, error / sigma))

    def centred(self, errors: Array) -> Array:
        return errors  # The fit has balanced them already, and their mean is not robust.

    def mean_factor(self, sigma: Array) -> Array:
        raise ValueError(
            "With errors='t' the response has no finite mean, because a Student t on the log "
            "scale has too heavy a tail. Use the curve itself, which is the median."
        )


LAWS: dict[str, type[Law]] = {x.name: x for x in (Lognormal, Normal, Gamma, StudentT)}


def _average(weighted: Array, weights: Array | Mask) -> Array:
    return weighted.sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)


def _slope(y: Array, x: Array) -> Array:
    return (np.vecdot(y, x) / np.vecdot(x, x))[..., None]


def _normal_score(probability: Array) -> Array:
    return special.ndtri(np.clip(probability, 1e-16, 1 - 1e-16))


def law_named(name: str, df: float = 4.0) -> Law:
    """The law that ``errors=`` names."""
    check_choice("errors", name, LAWS)
    if not isinstance(df, Real) or not 0 < df < np.inf:
        raise ValueError(f"df must be a positive, finite number, not {df!r}.")
    return StudentT(df) if name == "t" else LAWS[name]()
