"""Redraw the manual's pictures: python docs/figures.py"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import smsr

warnings.simplefilter("ignore", smsr.BoundaryWarning)
plaice, stock, fishery, ages = (
    getattr(smsr.datasets, name).load_pandas().data
    for name in ("plaice", "simulated_stock", "simulated_fishery", "simulated_ages")
)
ricker, bevholt, segreg = (
    smsr.srr(f"rec ~ {x}(ssb)", plaice, time="year").fit() for x in ("ricker", "bevholt", "segreg")
)
climate = smsr.srr("rec ~ ricker(ssb) + covar(nao)", stock, time="year", ar=1).fit()
medians = {"r": 0.5, "process_sd": 0.15, "catch_sigma": 0.1}
schaefer = smsr.production(
    "survey + cpue ~ schaefer(catch)", fishery, time="year", continuous=True, timing={"cpue": 0.5}
).fit(priors={x: smsr.priors.lognormal(median=m, log_sd=0.5) for x, m in medians.items()})
schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
future = climate.project(
    20, F=0.2, schedule=schedule, numbers=30_000 * schedule.numbers_per_recruit(0.3), rng=1
)

status, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
schaefer.plot_biomass(left)
schaefer.plot_kobe(right)
readme = plt.figure(figsize=(10, 3.6), layout="constrained")
first, second = readme.subfigures(1, 2)
climate.plot_fit(first.add_subplot())
climate.plot_covariates(fig=second)
runs = smsr.datasets.simulated_salmon.load_pandas().data.set_index("year")
broods = smsr.brood_table(runs["run"], runs.filter(like="age"), runs["escapement"])
salmon = smsr.srr("recruits ~ ricker(spawners)", broods, time="year").fit()
two = [smsr.srr(f"rec ~ {x}(ssb)", stock, time="year", ar=1).fit() for x in ("ricker", "segreg")]
curves = {
    "Beverton-Holt": ("bevholt", {"a": 4, "b": 0.01}),
    "with depensation": ("bevholt", {"a": 0.1, "b": 2.5e-4, "d": 2}),
    "Ricker": ("ricker", {"a": 3, "b": 0.004}),
}
many = smsr.datasets.simulated_stocks.load_pandas().data
mixed = smsr.mixed_srr("rec ~ ricker(ssb) + sst", many, "stock", time="year", year_effect=True)
paper, (first_panel, second_panel) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
climate.plot_fit(first_panel, at={"nao": [-1, 1]}, years=False)
climate.derived(1.5, "calibrated", at={"nao": [-2, -1, 0, 1, 2]}).plot("MSY", second_panel)
figures = {
    "paper": paper,
    "readme": readme,
    "shrinkage": mixed.fit(reml=True).plot_shrinkage(),
    "goal": salmon.yield_profile().plot(),
    "ices": smsr.compare(two).ices_points(schedule, nrep=200).plot(),
    "teaching": smsr.plot_curves(curves, stock=500, spr0=1),
    "fit": ricker.plot_fit(),
    "curves": smsr.compare([ricker, bevholt, segreg]).plot(),
    "diagnostics": ricker.plot_diagnostics(),
    "open": bevholt.profile("a").plot(),
    "covariate": climate.plot_covariates(),
    "status": status,
    "projection": future.plot(limit=20_000),
}
for name, figure in figures.items():
    figure.savefig(Path(__file__).parent / "images" / f"{name}.png", dpi=90)
