"""One result of every class, all from simulated data."""

from functools import cache

import pandas as pd
from scipy import stats

import smsr
from tests.support import (
    bundled,
    continuous,
    fit,
    flat_stock,
    log_prior,
    schaefer,
    schedule,
    srr,
    stock,
)


@cache
def ricker():
    data = bundled("simulated_stock")
    data["era"] = pd.Categorical(
        (data.year > 1990).map({False: "early", True: "late"}), ["late", "early"]
    )
    return srr(
        "ricker(ssb) + covar(bs(nao, df=3) + C(era))",
        data,
        time="year",
        ar=1,
        cov_type="HAC",
        cov_kwds={"maxlags": 2},
    )


MAKERS = {
    "ar1": ricker,
    "boundary": lambda: srr("bevholt(ssb)", flat_stock()),
    "prior": lambda: srr(
        "bevholt(ssb, form='steepness', spr0=2)",
        errors="gamma",
        priors={"h": stats.beta(6, 3)},
        fixed={"sigma": 0.3},
    ),
    "production": schaefer,
    "two indices": lambda: fit(
        smsr.production("cpue + survey ~ fox(catch)", bundled("simulated_index"), time="year", ar=1)
    ),
    "state-space": lambda: fit(
        smsr.production(
            "cpue ~ schaefer(catch)", bundled("simulated_index")[:22], noise="both", noise_ratio=0.5
        ),
        priors={"depletion[15]": stats.lognorm(0.2, scale=0.3), "r": stats.lognorm(0.3, scale=0.4)},
    ),
    "surveys and covariates": lambda: fit(
        smsr.production(
            "cpue ~ fox(catch) + np.sin(year) + covar(year, on='q')",
            bundled("simulated_index"),
            time="year",
            timing=0.5,
            index_sd=0.05,
        )
    ),
    "continuous": lambda: continuous(
        formula="survey + cpue ~ schaefer(catch)", timing={"cpue": 0.5}, steps=2
    ).fit(fixed={"fishing_sd": 0.2, "catch_sigma": 0.08}, priors={"Binit/K": log_prior(0.9, 0.2)}),
    "catch advice": lambda: schaefer().catch_advice(catches=[500], nrep=10),
    "pool": lambda: smsr.pool([schaefer(), schaefer("fox")], [1, 2]),
    "hindcast": lambda: schaefer().hindcast(2),
    "status": lambda: schaefer().status(nrep=10),
    "catch options": lambda: schaefer().catch_options([0, 900], 3, nrep=10),
    "effort": lambda: fit(
        smsr.production("catch ~ bevholt_effort(effort)", bundled("simulated_effort"))
    ),
    "time-varying": lambda: fit(
        smsr.TimeVaryingRicker.from_formula(
            "rec ~ ricker(ssb)", bundled("simulated_stock"), time="year"
        )
    ),
    "drift": lambda: fit(
        smsr.srr(
            "rec ~ bevholt(ssb) + nao", bundled("simulated_stock")[:25], time="year", drift=True
        ),
        reml=True,
        fixed={"sigma_a": 0.1},
    ),
    "drifting prediction": lambda: made("drift").get_prediction(stock()[:3], method="profile"),
    "mixed": lambda: smsr.mixed_srr(
        "rec ~ ricker(ssb) + sst",
        bundled("simulated_stocks")[:148],
        "stock",
        time="year",
        year_effect=True,
    ).fit(reml=True),
    "mixed profile": lambda: made("mixed").profile("sigma"),
    "derived": lambda: ricker().derived(1.5),
    "derived profile": lambda: srr("ricker(ssb)").derived(method="profile"),
    "derived along": lambda: srr("ricker(ssb) + nao").derived(1.5, at={"nao": [-1, 0, 1]}),
    "difference": lambda: (
        srr("ricker(ssb) + nao").derived(1.5, "profile", at={"nao": [-1, 1]}).difference()
    ),
    "marginal effects": lambda: srr("bevholt(ssb) + nao * C(regime)").get_margeff(),
    "break": lambda: srr("bevholt(ssb)", time="year").test_break(nrep=99),
    "screen": lambda: smsr.screen("rec ~ ricker(ssb)", stock(), ["nao", "w"], [0, 1], nrep=99),
    "constrained": lambda: smsr.srr(
        "rec ~ ricker(ssb) + nao + w + offset(np.log(w))", stock(), time="year"
    ).fit_constrained("nao = -w"),
    "checks": lambda: srr("bevholt(ssb)", flat_stock()).check(),
    "calibrated prediction": lambda: ricker().get_prediction(
        {"ssb": [2e4], "nao": [0.0], "era": ["late"]}, method="calibrated"
    ),
    "profile": lambda: ricker().profile("b"),
    "function profile": lambda: srr("ricker(ssb)").profile(lambda p: 1 / p["b"]),
    "surface": lambda: srr("ricker(ssb)").profile(["a", "b"], points=7),
    "slice": lambda: srr("ricker(ssb)").likelihood_slice("a", 25),
    "prediction": lambda: srr("ricker(ssb)").get_prediction(stock()[:3]),
    "posterior": lambda: srr(
        "ricker(ssb)", drift=True, priors={"sigma_a": stats.halfnorm(0, 0.2)}
    ).posterior(1000),
    "bootstrap": lambda: srr("bevholt(ssb)").bootstrap(25, rng=1),
    "jackknife": lambda: srr("ricker(ssb)", time="year").jackknife(),
    "retrospective": lambda: schaefer().retrospective(2),
    "cross-validation": lambda: srr("ricker(ssb)").cross_validate(),
    "comparison": lambda: smsr.compare([srr("ricker(ssb)"), srr("shepherd(ssb)")]),
    "schedule": schedule,
    "reference points": lambda: ricker().reference_points(schedule()),
    "yield profile": lambda: srr("ricker(ssb)").yield_profile(spawners=range(20, 300, 10), nrep=20),
    "stochastic msy": lambda: ricker().stochastic_msy(schedule(), blim=2e4, nrep=5, rng=1),
    "ices points": lambda: ricker().ices_points(schedule(), blim=2e4, nrep=5),
    "projection": lambda: schaefer().project(4, F=0.1, nrep=20, rng=1),
}


@cache
def made(name):
    return MAKERS[name]()
