"""How often each tool reaches the maximum on the RAM stocks, and the speed of R's tools."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats
from statsmodels.base.model import GenericLikelihoodModel

import smsr
from benchmarks import speed
from benchmarks.common import SHARED, print_table, shared, side_by_side

CURVES: dict[str, Callable[..., np.ndarray]] = {
    "ricker": lambda S, a, b: a * S * np.exp(-b * S),
    "bevholt": lambda S, a, b: a * S / (1 + b * S),
    "segreg": lambda S, a, b: a * np.minimum(S, b),
    "shepherd": lambda S, a, b, c: a * S / (1 + (S / b) ** c),
}
TOLERANCE = 1e-4


def textbook_start(curve: str, stock: np.ndarray, recruits: np.ndarray) -> list[float]:
    """From the usual linearisations: log(R/S) on S, and S/R on S."""
    if curve == "ricker":
        slope, intercept = np.polyfit(stock, np.log(recruits / stock), 1)
        return [np.exp(intercept), abs(slope)]
    if curve == "segreg":
        return [np.median(recruits / stock), np.median(stock)]
    slope, intercept = np.abs(np.polyfit(stock, stock / recruits, 1))
    return (
        [1 / intercept, slope / intercept]
        if curve == "bevholt"
        else [1 / intercept, intercept / slope, 1.0]
    )


def by_smsr(curve: str, data: pd.DataFrame) -> float:
    return smsr.srr(f"rec ~ {curve}(ssb)", data).fit().llf


def density(curve: str, data: pd.DataFrame, params: np.ndarray) -> np.ndarray:
    if (params <= 0).any():
        return np.full(len(data), -np.inf)
    median = CURVES[curve](data["ssb"].to_numpy(), *params[:-1])
    return stats.lognorm.logpdf(data["rec"].to_numpy(), params[-1], scale=median)


def by_generic_model(curve: str, data: pd.DataFrame) -> float:
    start = np.append(textbook_start(curve, data["ssb"], data["rec"]), 0.5)
    model = GenericLikelihoodModel(data["rec"], loglike=lambda p: density(curve, data, p).sum())
    return model.loglike(model.fit(start, disp=False, skip_hessian=True).params)


def by_curve_fit(curve: str, data: pd.DataFrame) -> float:
    def log_curve(stock: np.ndarray, *params: float) -> np.ndarray:
        return np.log(CURVES[curve](stock, *params))

    stock, logs = data["ssb"].to_numpy(), np.log(data["rec"].to_numpy())
    params = optimize.curve_fit(log_curve, stock, logs, textbook_start(curve, stock, np.exp(logs)))[
        0
    ]
    return density(
        curve, data, np.append(params, np.sqrt(np.mean((logs - log_curve(stock, *params)) ** 2)))
    ).sum()


def attempt(tool: Callable[[str, pd.DataFrame], float], curve: str, data: pd.DataFrame) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return tool(curve, data)
        except RuntimeError:
            return np.nan


def in_r(stocks: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Beverton-Holt log-likelihoods by stock, and seconds for one herring fit, by tool."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(Path(__file__).parent / "r", Path(name) / "r"))
        parts = [
            x.assign(**dict(zip("ab", textbook_start("bevholt", x["ssb"], x["rec"]), strict=True)))
            for _, x in stocks.groupby("stock")
        ]
        pd.concat(parts).to_csv(folder / "stocks.csv", index=False)
        command = ["Rscript", "compare.R", str(SHARED / "data" / "herring_nao.csv"), "stocks.csv"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return pd.read_csv(folder / "fits.csv", index_col=0), pd.read_csv(
            folder / "times.csv", index_col=0
        )["seconds"]


def main() -> None:
    stocks = shared("ram_stock_recruit")
    floor = (
        shared("ram_best_llf", "reference").query("ar == 0").set_index(["curve", "stock"])["llf"]
    )

    def share(curve: str, llf: pd.Series) -> str:
        return f"{(llf.reindex(floor[curve].index) >= floor[curve] - TOLERANCE).mean():.1%}"

    tools = {
        "smsr": by_smsr,
        "`GenericLikelihoodModel`": by_generic_model,
        "`curve_fit`": by_curve_fit,
    }
    rows = [
        [
            name,
            *(
                share(
                    curve,
                    pd.Series({key: attempt(tool, curve, x) for key, x in stocks.groupby("stock")}),
                )
                for curve in CURVES
            ),
        ]
        for name, tool in tools.items()
    ]
    if shutil.which("Rscript") is None:
        print_table(["share at the maximum", *CURVES], rows)
        print("R was not found, so nls and TMB are left out.")
        return
    fits, seconds = in_r(stocks)
    rows += [
        [f"R, {name}", *(share(x, llf) if x == "bevholt" else "" for x in CURVES)]
        for name, llf in fits.items()
    ]
    print_table(["share at the maximum", *CURVES], rows)
    herring = shared("herring_nao")
    ours = side_by_side(partial(speed.fit, "bevholt", herring), partial(speed.ols, herring), 20)[0]
    print_table(
        ["Beverton-Holt fit", "ms", "smsr / this"],
        [
            [name, f"{1e3 * x:.2f}", f"{ours / x:.2f}"]
            for name, x in {"smsr": ours, **seconds}.items()
        ],
    )
