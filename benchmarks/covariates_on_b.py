"""How often a fit with covariates on b falls short of brute force, on a sample of RAM stocks.

Run as ``python -m benchmarks.covariates_on_b [stocks] [curve ...]``. The brute force shares no
code with the package. The covariate called noise is simulated.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from itertools import product
from time import perf_counter

import numpy as np
import pandas as pd
from scipy import ndimage, optimize

import smsr
from benchmarks.common import print_table, shared

TOLERANCE = 1e-4
# log(R / aS) from z, the log of b S or of S / b, and the exponent c.
CURVES: dict[str, Callable[..., np.ndarray]] = {
    "ricker": lambda z, c: -np.exp(z),
    "bevholt": lambda z, c: -np.logaddexp(0, z),
    "segreg": lambda z, c: -np.maximum(0, z),
    "shepherd": lambda z, c: -np.logaddexp(0, c * z),
    "deriso": lambda z, c: np.log1p(-c * np.exp(z)) / c,
    "pellatomlinson": lambda z, c: np.log(-np.expm1(c * z)),
}
EXPONENTS = {
    "shepherd": np.geomspace(0.1, 10, 7),
    "deriso": np.array([-10, -3, -1, -0.3, 0.3, 1, 3, 10]),
    "pellatomlinson": np.geomspace(0.1, 10, 7),
}
COVARIATES = (["noise"], ["trend"], ["late"], ["noise", "trend"], ["noise", "late"], ["year"])


def with_covariates(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return data.assign(
        noise=rng.standard_normal(len(data)),
        trend=data["year"] - data["year"].mean(),
        late=(data["year"] > data["year"].quantile(rng.uniform(0.3, 0.7))) * 1.0,
    )


def log_likelihood(errors: np.ndarray, years: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Of normal AR(1) errors along the last axis, at the best intercept and sigma."""
    carried = rho ** np.diff(years)
    sd = np.sqrt(np.append(1.0, 1 - carried**2))
    ones = np.append(1.0, 1 - carried) / sd
    white = errors / sd
    white[..., 1:] -= errors[..., :-1] * (carried / sd[1:])
    white -= (white @ ones / (ones @ ones))[..., None] * ones
    llf = -len(years) / 2 * (np.log(2 * np.pi * (white**2).mean(-1)) + 1) - np.log(sd).sum()
    return np.where(np.isfinite(llf), llf, -np.inf)


@np.errstate(all="ignore")
def brute_force(
    curve: str, data: pd.DataFrame, names: Sequence[str], ar: int = 0, held: float | None = None
) -> float:
    """The greatest log-likelihood on a dense grid, after a simplex search from its best peaks.

    `held` is a value at which to hold the coefficient of a single covariate.
    """
    log_stock, log_recruits = np.log(data["ssb"].to_numpy()), np.log(data["rec"].to_numpy())
    x, years = data[list(names)].to_numpy(float), data["year"].to_numpy(int)
    x = x - x.mean(0)
    sign = 1 if curve in ("ricker", "bevholt", "deriso") else -1
    if held is None:
        x = x / x.std(0)
    else:
        offset, x = sign * held * x[:, 0], 0 * x
    exponents = EXPONENTS.get(curve, np.ones(1))

    def errors(slopes: np.ndarray, top: np.ndarray, c: float) -> np.ndarray:
        if curve == "deriso" and c > 0:
            top = -np.log(np.exp(-top) + c)  # The curve falls to zero at b c S = 1.
        z = slopes @ x.T + log_stock + (0.0 if held is None else offset)
        return log_recruits - log_stock - CURVES[curve](z - z.max(-1, keepdims=True) + top, c)

    def loss(p: np.ndarray) -> float:
        top, c, rho = p[len(names) :]
        c = np.clip(c, exponents[0], exponents[-1])
        found = errors(np.sinh(np.clip(p[: len(names)], -13, 13)), min(top, 200.0), c)
        return -float(log_likelihood(found, years, np.tanh(rho * ar)))

    if held is not None:
        slopes = np.zeros((1, 1, 1))
    elif len(names) == 1:
        slopes = np.sinh(np.linspace(-9, 9, 145))[:, None, None]
    else:
        angles = np.linspace(0, 2 * np.pi, 72, endpoint=False)
        slopes = np.geomspace(0.2, 200, 14)[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]
    tops = np.concatenate([np.linspace(-5, 4, 28), [5, 6.5, 8, 12, 30]])
    if curve == "pellatomlinson":
        tops = -np.geomspace(1e-3, 40, 24)
    elif curve == "segreg":
        tops = np.append(np.linspace(0, 5, 200 // len(names) ** 2), [6, 8, 12, 30])
    rhos = np.array([-0.4, 0.0, 0.35, 0.6, 0.8, 0.95] if ar else [0.0])
    grids = (errors(slopes, tops[:, None, None, None], c) for c in exponents)
    llf = np.array([[log_likelihood(each, years, rho) for rho in rhos] for each in grids])
    peaks = np.flatnonzero((llf == ndimage.maximum_filter(llf, 3)) & (llf > llf.max() - 3))
    peaks = peaks[np.unique(-llf.flat[peaks].round(5), return_index=True)[1][:5]]
    best = llf.max()
    for c, rho, top, i, j in zip(*np.unravel_index(peaks, llf.shape), strict=True):
        start = np.array(
            [*np.arcsinh(slopes[i, j]), tops[top], exponents[c], np.arctanh(rhos[rho])]
        )
        simplex = start + 0.1 * np.eye(len(start) + 1, len(start), -1)
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-7, "maxfev": 1500}
        best = max(best, -optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun)
    return float(best - log_recruits.sum())


def by_smsr(curve: str, data: pd.DataFrame, names: Sequence[str], ar: int = 0) -> smsr.ModelResults:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        formula = f"rec ~ {curve}(ssb) + covar({' + '.join(names)}, on='b')"
        return smsr.srr(formula, data, time="year", ar=ar).fit()


def sample(count: int, seed: int = 0) -> dict[str, pd.DataFrame]:
    stocks = dict(list(shared("ram_stock_recruit").groupby("stock")))
    chosen = np.random.default_rng(seed).permutation(sorted(stocks))[:count]
    return {name: with_covariates(stocks[name], k) for k, name in enumerate(chosen)}


def main(count: int = 40, curves: Sequence[str] = ("ricker", "bevholt")) -> None:
    rows, stocks = [], sample(count)
    for curve, names in product(curves, COVARIATES):
        short, seconds = [], 0.0
        for data, ar in product(stocks.values(), (0, 1)):
            start = perf_counter()
            llf = by_smsr(curve, data, names, ar).llf
            seconds += perf_counter() - start
            short.append(brute_force(curve, data, names, ar) - llf)
        missed = f"{np.sum(np.array(short) > TOLERANCE)} of {len(short)}"
        worst, time = f"{max(*short, 0):.4f}", f"{1e3 * seconds / len(short):.0f}"
        rows.append([curve, " + ".join(names), missed, worst, time])
    print_table(["curve", "on b", "short of brute force", "by at most", "ms a fit"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *[sys.argv[2:]] * (len(sys.argv) > 2))
