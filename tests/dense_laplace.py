"""The model in continuous time again, from its equations, with dense matrices and no shortcuts."""

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess_cs


class Dense:
    """`data` has catch, survey and perhaps weight (of the catch) and x, for consecutive years."""

    def __init__(self, data, params, steps, timing=0.0, start=None):
        self.data, self.params, self.steps, self.start = data, dict(params), steps, start
        self.nodes = len(data) * steps + 1
        self.x = np.asarray(data.get("x", np.zeros(len(data))))
        self.is_open = np.repeat(data["catch"].to_numpy() != 0, steps)
        self.caught = np.flatnonzero(data["catch"] > 0)
        self.surveyed = np.flatnonzero(data["survey"].notna())
        self.seen_at = self.surveyed * steps + int(timing * steps)
        log_b = np.log(data["survey"].mean() / params["q"])
        guess = np.repeat([log_b, np.log(data["catch"].mean()) - log_b], self.nodes)
        mode = optimize.least_squares(lambda z: self.terms(z)[0], guess, jac="cs", gtol=1e-14).x
        for _ in range(2):
            self.hessian = approx_hess_cs(mode, self.nll)
            slope = [self.nll(mode + 1e-20j * e).imag / 1e-20 for e in np.eye(len(mode))]
            mode = mode - np.linalg.solve(self.hessian, slope)
        self.mode, self.covariance = mode, np.linalg.inv(self.hessian)

    def catches(self, z):
        log_b, log_f = z[: self.nodes], z[self.nodes :]
        by_step = np.exp(log_b + log_f)[:-1] * self.is_open / self.steps
        return by_step.reshape(-1, self.steps).sum(1)

    def terms(self, z):
        """Each standardised error, and its sd."""
        own, h, data = self.params, 1 / self.steps, self.data
        log_b, log_f, x = z[: self.nodes], z[self.nodes :], np.repeat(self.x, self.steps)
        r = own["r"] * np.exp(own.get("x", 0) * x)
        capacity, p = own["K"] * np.exp(own.get("K.x", 0) * x), own.get("p", 1)
        depletion = np.exp(log_b[:-1]) / capacity
        growth = r * (1 - depletion**p) / p if p else -r * np.log(depletion)
        drift = growth - np.exp(log_f[:-1]) * self.is_open - own["process_sd"] ** 2 / 2
        log_q = np.log(own["q"]) + own.get("q.x", 0) * self.x[self.surveyed]
        weight = np.asarray(data.get("weight", np.ones(len(data))))[self.caught]
        pairs = [
            (np.diff(log_b) - h * drift, own["process_sd"] * h**0.5),
            (np.diff(log_f), own["fishing_sd"] * h**0.5),
            (
                np.log(data["survey"].dropna().to_numpy()) - log_q - log_b[self.seen_at],
                own["sigma"],
            ),
            (
                np.log(data["catch"].to_numpy()[self.caught] / self.catches(z)[self.caught]),
                own["catch_sigma"] / weight**0.5,
            ),
        ]
        if self.start:
            pairs.append((log_b[:1] - np.log(capacity[0] * self.start[0]), self.start[1]))
        sds = np.concatenate([sd + np.zeros(len(miss)) for miss, sd in pairs])
        return np.concatenate([miss for miss, _ in pairs]) / sds, sds

    def nll(self, z):
        errors, sds = self.terms(z)
        return (errors**2 / 2 + np.log(sds * np.sqrt(2 * np.pi))).sum()

    @property
    def llf(self):
        """Of the logs of the data."""
        return -self.nll(self.mode) - np.linalg.slogdet(self.hessian / (2 * np.pi))[1] / 2

    def sd_of(self, function):
        slope = np.array([function(self.mode + 1e-20j * e).imag for e in np.eye(len(self.mode))])
        return np.sqrt(slope @ self.covariance @ slope) / 1e-20


def simulated(rng, years, params, steps=4, start=0.8, fishing=0.15, timing=0.0):
    """A simulated Schaefer fishery, with the true biomass at the start of each year."""
    h, count = 1 / steps, years * steps
    rates = fishing * np.exp(params["fishing_sd"] * h**0.5 * rng.standard_normal(count).cumsum())
    biomass = np.full(count, start * params["K"])
    for k, shock in enumerate(params["process_sd"] * h**0.5 * rng.standard_normal(count - 1)):
        growth = params["r"] * (1 - biomass[k] / params["K"]) - rates[k]
        biomass[k + 1] = biomass[k] * np.exp((growth - params["process_sd"] ** 2 / 2) * h + shock)
    errors = np.exp(rng.standard_normal((2, years)).T * [params["catch_sigma"], params["sigma"]])
    return pd.DataFrame(
        {
            "year": 1990 + np.arange(years),
            "catch": (rates * biomass * h).reshape(years, steps).sum(1) * errors[:, 0],
            "survey": params["q"] * biomass[int(timing * steps) :: steps] * errors[:, 1],
            "biomass": biomass[::steps],
            "F": rates.reshape(years, steps).mean(1),
        }
    )
