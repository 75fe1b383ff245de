"""Coverage of 95% intervals and size of 5% tests, on simulated data.

Usage: python -m benchmarks.calibration [runs per cell]. It takes about 45 minutes on two cores.

Wald and bootstrap intervals are made for each run. A profile interval covers the truth exactly
when the deviance at the truth is within the cut-off, so that is what is checked, in batches.
"""

from __future__ import annotations

import sys
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_machine, print_table
from benchmarks.truths import NOISE, TRUTHS, YEARS, Truth
from smsr.inference import likelihood_ratio
from smsr.inference.profiles import cutoffs
from smsr.inference.request import Request

RUNS_PER_JOB = 250
REPLICATES = 199
CALIBRATION_REPLICATES = 99
# No simulated cut-off is this low, so a smaller deviance needs no simulation.
SURELY_INSIDE = 1.5


def covers(found: Any, truth: pd.Series) -> pd.Series:
    """A missing interval, as on a boundary, counts as a miss."""
    ends = found[~found.index.duplicated()].loc[truth.index]
    return (ends[0] <= truth) & (truth <= ends[1])


def one_job(truth: Truth, years: int, noise: str, runs: int, seed: tuple[int, ...]) -> pd.DataFrame:
    """One row for each run, with a true or false for each method and quantity."""
    warnings.simplefilter("ignore", smsr.BoundaryWarning)
    rng, design, values = np.random.default_rng(seed), truth.design(years), truth.values(noise)
    exact = truth.model(design).fit(fixed=values)
    targets = pd.Series({**values, **exact.derived(truth.spr0).params[["K", "MSY"]]})
    spr0 = {name: None if name in values else truth.spr0 for name in targets.index}
    responses = exact.simulate(runs, rng)
    batch = exact.model._spec.problem.with_response(np.log(responses.to_numpy().T))
    held = {
        name: Request()
        .refit(
            batch,
            [batch.limit(exact.model._spec.target(name, spr0[name], None, False), x, x)],
            exact._fit.solution.working[None],
        )
        .llf
        for name, x in targets.items()
    }
    wider = (
        Request().refit(truth.model(design, True)._spec.problem.with_response(batch.response)).llf
    )
    wider_fit = truth.model(design.assign(rec=responses[0]), True).fit()._fit
    rows = []
    for k in range(runs):
        data = design.assign(rec=responses[k])
        res = truth.model(data).fit()
        boot = res.bootstrap(REPLICATES, rng=rng, progress=False)
        row: dict[tuple[str, str], bool] = {("boundary", ""): bool(res.at_bound)}
        for method, source in (("Wald", res), ("bootstrap", boot)):
            ends = pd.concat([source.conf_int(), source.derived(truth.spr0).conf_int()])
            row |= {(method, name): x for name, x in covers(ends, targets).items()}
        for name, value in targets.items():
            deviance = 2 * (res.llf - held[name][k])
            row["profile", name] = row["f", name] = row["calibrated", name] = True
            if deviance > SURELY_INSIDE:
                profile = res.profile(name, spr0=spr0[name])._interval.profile
                row["profile", name] = deviance <= cutoffs.chi2_cutoff(0.05)
                row["f", name] = deviance <= cutoffs.linear_cutoff(profile, 0.05)
                if res.model.ar:
                    row["calibrated", name] = deviance <= cutoffs.simulated_cutoff(
                        profile, value, 0.05, CALIBRATION_REPLICATES, rng
                    )
        statistic = max(2 * (wider[k] - res.llf), 0.0)
        row["test", "chi2"] = likelihood_ratio.chi2_p(statistic, 1) <= 0.05
        row["test", "f"] = likelihood_ratio.f_p(wider_fit, statistic, 1) <= 0.05
        row["test", "bootstrap"] = bool(res.model.ar and statistic > SURELY_INSIDE) and (
            truth.model(data, True)
            .fit()
            .compare_lr_test(res, "bootstrap", nrep=CALIBRATION_REPLICATES, rng=rng)
            .pvalue
            <= 0.05
        )
        rows.append(row)
    return pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(rows[0]))


def percent(hits: pd.Series) -> str:
    share = hits.mean()
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(hits)):.1f}"


def report(name: str, cells: dict[tuple[int, str], pd.DataFrame]) -> None:
    correlated = bool(TRUTHS[name].options)
    methods = {"Wald": "Wald", "bootstrap": "percentile", "profile": "profile", "f": 'profile, "f"'}
    methods |= {"calibrated": 'profile, "bootstrap"'} if correlated else {}
    quantities = list(next(iter(cells.values()))["Wald"])
    print(f"### {name}\n")
    print_table(
        ["years", "noise", "interval", *quantities],
        [
            [*cell, label, *(percent(runs[method, x]) for x in quantities)]
            for cell, runs in cells.items()
            for method, label in methods.items()
        ],
    )
    tests = ["chi2", "f", "bootstrap"][: 2 + correlated]
    print_table(
        ["years", "noise", "fits on a boundary", *(f'test size, "{x}"' for x in tests)],
        [
            [*cell, percent(runs["boundary", ""]), *(percent(runs["test", x]) for x in tests)]
            for cell, runs in cells.items()
        ],
    )


def main(runs: int = 1000) -> None:
    print_machine()
    sizes = [min(RUNS_PER_JOB, runs - first) for first in range(0, runs, RUNS_PER_JOB)]
    for number, (name, truth) in enumerate(TRUTHS.items()):
        cells = {}
        for years, noise in product(YEARS, NOISE):
            jobs = (
                delayed(one_job)(truth, years, noise, size, (number, years, NOISE.index(noise), k))
                for k, size in enumerate(sizes)
            )
            cells[years, noise] = pd.concat(Parallel(-1)(jobs))
        report(name, cells)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
