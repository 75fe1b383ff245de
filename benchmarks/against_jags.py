"""The posterior beside JAGS's, on the same models: their answers, and the time of each good draw.

Usage: python -m benchmarks.against_jags. It needs the program `jags`. Both run four chains on one
core. A time includes the fit or the warm-up, and the effective size is the least of those reported.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import smsr
from benchmarks.common import print_machine, print_table, shared
from smsr.numerics.convergence import effective_size

CHAINS, WARM_UP, STEPS = 4, 2000, 20_000


class Case(NamedTuple):
    name: str
    ours: Callable[[], pd.DataFrame]
    """The draws, under JAGS's names. The last column is the one whose answers are shown."""
    model: str
    data: dict[str, object]
    starts: dict[str, object] = {}


def sockeye(name: str, most_rho: float) -> Case:
    data = shared(f"published/{name}").dropna(subset=["spawn", "recruit"])
    stock, has_rho = data["spawn"] / data["spawn"].max(), most_rho > 0.01

    def ours() -> pd.DataFrame:
        model = smsr.srr("recruit ~ ricker(spawn)", data, time="year", ar=int(has_rho))
        draws = (
            model.fit(bounds={"rho": (-most_rho, most_rho)} if has_rho else None).posterior().draws
        )
        scaled = {"log_a": np.log(draws.pop("a")), "b": draws.pop("b") * data["spawn"].max()}
        return draws.assign(**scaled)

    given = {"stock": stock, "log_ratio": np.log(data["recruit"] / data["spawn"])}
    return Case(name.title(), ours, "ricker", given | {"years": len(data), "most_rho": most_rho})


def production(name: str, data: pd.DataFrame, **beliefs: tuple[float, float]) -> Case:
    """The beliefs are the medians and log sds of K and r, and the gamma laws of the precisions."""
    indices = data.filter(like="cpue")
    sigmas = ["sigma"] if indices.shape[1] == 1 else [f"sigma.{x}" for x in indices]
    priors = {x: smsr.priors.lognormal(median=beliefs[x][0], log_sd=beliefs[x][1]) for x in "Kr"}
    priors["process_sd"] = smsr.priors.inverse_gamma_variance(*beliefs["process"])
    priors |= dict.fromkeys(sigmas, smsr.priors.inverse_gamma_variance(*beliefs["sigma"]))

    def ours() -> pd.DataFrame:
        formula = " + ".join(indices) + " ~ schaefer(catch)"
        posterior = (
            smsr.production(formula, data, time="year", noise="both").fit(priors=priors).posterior()
        )
        return posterior.draws[["r", "K"]].assign(status=posterior.derived().draws["B/Bmsy"])

    year, series = np.nonzero(indices.notna().to_numpy())
    given = {"catch": data["catch"], "years": len(data), "indices": indices.shape[1]}
    given |= {"count": len(year), "year": year + 1, "series": series + 1}
    given["log_index"] = np.log(indices.to_numpy()[year, series])
    given |= {f"prior_{x}": v for x, v in beliefs.items()}
    # From starts of its own, JAGS sticks where the stock has run out.
    starts = {"K": 20 * data["catch"].max(), "r": 0.3, "log_P": np.zeros(len(data))}
    starts["level"] = np.log(indices).mean()
    return Case(name, ours, "schaefer", given, starts)


def twelve_indices(years: int = 60) -> pd.DataFrame:
    """Simulated, like a billfish: many short, noisy indices, none of them from the early years."""
    rng, biomass = np.random.default_rng(1), [20_000.0]
    rates = np.interp(range(years), [0, 15, 40, years], [0.01, 0.16, 0.13, 0.05])
    for rate in rates[:-1]:
        growth = 1 + 0.2 * (1 - biomass[-1] / 20_000) - rate
        biomass.append(biomass[-1] * growth * rng.lognormal(0, 0.1))
    data = pd.DataFrame({"year": range(years), "catch": rates * biomass})
    for k in range(12):
        first = rng.integers(10, years - 12)
        is_seen = data["year"].between(first, first + rng.integers(12, 30))
        data[f"cpue{k}"] = (biomass * rng.lognormal(-9, 0.4, years) * is_seen).replace(0, np.nan)
    return data


def cases() -> Iterator[Case]:
    yield sockeye("coghill", 1e-6)
    yield sockeye("chilkoot", 0.98)
    yield production(
        "albacore",
        shared("polacheck").query("stock == 'albacore'"),
        K=(154.92, 0.5157),
        r=(0.2516, 0.51),
        process=(3.785518, 0.010223),
        sigma=(1.708603, 0.008613854),
    )
    beliefs = {"K": (25_000, 1.27), "r": (0.18, 0.3), "process": (4, 0.03), "sigma": (1, 0.05)}
    yield production("12 simulated indices", twelve_indices(), **beliefs)


def by_jags(case: Case, names: list[str]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, values in (("data.R", case.data), ("starts.R", case.starts)):
            lines = (f'"{x}" <- c({", ".join(map(str, np.ravel(v)))})' for x, v in values.items())
            (folder / file).write_text("\n".join(lines))
        shutil.copy(Path(__file__).parent / "jags" / f"{case.model}.bug", folder / "model.bug")
        script = ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({CHAINS})"]
        script += ['parameters in "starts.R"'] * bool(case.starts)
        script += ["initialize", f"update {WARM_UP}", *(f"monitor {x}" for x in names)]
        (folder / "script").write_text("\n".join([*script, f"update {STEPS}", "coda *", ""]))
        subprocess.run(
            [str(shutil.which("jags")), "script"], cwd=folder, check=True, capture_output=True
        )
        order = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
        chains = [np.loadtxt(folder / f"CODAchain{k + 1}.txt")[:, 1] for k in range(CHAINS)]
    return pd.DataFrame(np.hstack([x.reshape(len(order), -1) for x in chains]).T, columns=order)


def described(make: Callable[[], pd.DataFrame], shown: str) -> tuple[list[str], float]:
    start = perf_counter()
    draws = make()
    seconds = perf_counter() - start
    size = effective_size(draws.to_numpy().reshape(CHAINS, -1, draws.shape[1])).min()
    answer = "{:.3g} ({:.3g} to {:.3g})".format(*draws[shown].quantile([0.5, 0.025, 0.975]))
    return [answer, f"{seconds:.1f} s, {size:,.0f}"], seconds / size


def main() -> None:
    if not shutil.which("jags"):
        sys.exit("This benchmark needs JAGS.")
    warnings.simplefilter("ignore")
    print_machine()
    rows = []
    for case in cases():
        names = list(case.ours())  # This also loads the compiled loops.
        ours, our_cost = described(case.ours, names[-1])
        theirs, their_cost = described(lambda c=case, n=names: by_jags(c, n), names[-1])
        rows.append([f"{case.name}: {names[-1]}", *ours, *theirs, f"{their_cost / our_cost:.2g}"])
    heads = ["smsr", "time, effective size", "JAGS", "time, effective size"]
    print_table(["", *heads, "JAGS's time a draw, over ours"], rows)


if __name__ == "__main__":
    main()
