"""Fits in continuous time beside spict's, on the European series: peaks, verdicts and time.

Usage: python -m benchmarks.continuous [step] [priors|none], to fit every `step`th series. It needs
R with spict. Both fit Schaefer's model on one core, with standard errors. Compiling is not counted,
and their times are processor times.
"""

import shutil
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import smsr
from benchmarks.common import print_machine, print_table, shared, side_by_side

BELIEFS = {
    "r": (0.4, 0.5),
    "process_sd": (0.15, 0.5),
    "catch_sigma": (0.1, 0.5),
    "sigma": (0.25, 0.7),
    "Binit/K": (0.5, 0.5),
}
"""The median and log sd of each prior, as in r/continuous.R."""
PRIORS = {x: smsr.priors.lognormal(median=m, log_sd=sd) for x, (m, sd) in BELIEFS.items()}
SAME_PEAK = 0.01


def fitted(data: pd.DataFrame, priors: dict | None) -> smsr.PopulationResults:
    formula = "cpue ~ schaefer(catch)"
    model = smsr.production(formula, data, time="year", timing=0.5, continuous=True)
    return model.fit(priors=priors)


def by_spict(series: pd.DataFrame, priors: str) -> pd.DataFrame:
    script = Path(__file__).parent / "r" / "continuous.R"
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder) / "series.csv", Path(folder) / "fits.csv"
        series.to_csv(given, index=False)
        command = [str(shutil.which("Rscript")), script, given, found, priors]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_csv(found, index_col="stock")


def by_smsr(data: pd.DataFrame, priors: dict | None) -> dict[str, object]:
    start = process_time()
    res = fitted(data, priors)
    _ = res.bse
    seconds = process_time() - start
    # spict's density is of the logs.
    objective = -res.llf_penalized - np.log(res.endog).sum()
    row = {"seconds": seconds, "converged": res.converged, "objective": objective}
    return row | {"K": res.params["K"], "has_closure": (data["catch"] == 0).any()}


def compare(series: pd.DataFrame, kind: str) -> None:
    priors = PRIORS if kind == "priors" else None
    theirs = by_spict(series, kind)
    rows = {name: by_smsr(data, priors) for name, data in series.groupby("stock")}
    ours = pd.DataFrame.from_dict(rows, orient="index").loc[theirs.index]

    table = []
    for name, fits in (("smsr", ours), ("spict", theirs)):
        times = [f"{fits['seconds'].median():.2f} s", f"{fits['seconds'].max():.1f} s"]
        table.append([name, f"{fits['converged'].sum()} of {len(fits)}", *times])
    ratio = theirs["seconds"] / ours["seconds"]
    table.append(["spict's time over ours", "", f"{ratio.median():.0f}", f"{ratio.min():.1f}"])
    print_table(["", "converged", "median", "worst"], table)

    # spict drops a catch of zero, so there its data differ from ours.
    gain = (theirs["objective"] - ours["objective"])[theirs["converged"] & ~ours["has_closure"]]
    differing = gain[gain.abs() > SAME_PEAK]
    print(f"The same peak on {len(gain) - len(differing)} of {len(gain)} comparable series.\n")
    table = [
        [x, f"{by:+.2f}", f"{theirs.loc[x, 'K']:.3g}", f"{ours.loc[x, 'K']:.3g}"]
        for x, by in differing.items()
    ]
    print_table(["series", "our gain in log-likelihood", "spict's K", "our K"], table)


def simulated(years: int) -> pd.DataFrame:
    """A stock that is fished down and rebuilt every 30 years."""
    rng, biomass = np.random.default_rng(1), [800.0]
    rates = 0.2 - 0.12 * np.cos(2 * np.pi * np.arange(years) / 30)
    for rate in rates[:-1]:
        growth = 1 + 0.4 * (1 - biomass[-1] / 1000) - rate
        biomass.append(biomass[-1] * growth * rng.lognormal(0, 0.1))
    catch, cpue = rng.lognormal(0, [[0.1], [0.2]], (2, years)) * biomass
    return pd.DataFrame({"year": range(years), "catch": rates * catch, "cpue": cpue})


def peak_megabytes(data: pd.DataFrame) -> float:
    tracemalloc.start()
    fitted(data, PRIORS)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def scaling() -> None:
    long, short = simulated(300), simulated(30)
    times = side_by_side(lambda: fitted(long, PRIORS), lambda: fitted(short, PRIORS), rounds=3)
    memory = peak_megabytes(long), peak_megabytes(short)
    rows = [
        [name, f"{at_30:.2f}", f"{at_300:.2f}", f"{at_300 / at_30:.1f}"]
        for name, (at_300, at_30) in (("seconds", times), ("peak MB", memory))
    ]
    print_table(["simulated", "30 years", "300 years", "ratio"], rows)


def main(step: str = "1", kind: str = "priors") -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R, with spict.")
    warnings.simplefilter("ignore")
    print_machine()
    scaling()  # This also loads the compiled loops.
    series = shared("europe_catch_index")
    compare(series[series["stock"].isin(series["stock"].unique()[:: int(step)])], kind)


if __name__ == "__main__":
    main(*sys.argv[1:])
