"""The model in continuous time, as a user meets it."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import blonde_ray, bundled, continuous, fit, log_prior, shared

DATA = bundled("simulated_fishery")
PRIORS = {
    "r": log_prior(0.4, 0.5),
    "process_sd": log_prior(0.15, 0.5),
    "catch_sigma": log_prior(0.1, 0.5),
    "sigma": log_prior(0.25, 0.7),
    "Binit/K": log_prior(0.5, 0.5),
}


@cache
def usual():
    return continuous(steps=4).fit(priors=PRIORS)


def european(stock, **options):
    data = shared("europe_catch_index").query("stock == @stock")
    return fit(continuous(data, "cpue ~ schaefer(catch)", timing=0.5), priors=PRIORS, **options)


# Against spict


def test_published_blonde_ray():
    res = blonde_ray()
    names = ["r", "K", "process_sd", "fishing_sd", "catch_sigma", "sigma"]
    assert_allclose(res.params[names], [0.27894, 4635.8, 0.11288, 0.07391, 0.090946, 0.16253], 1e-4)
    derived = res.derived(stochastic=True).params[["Bfinal", "Bmsy", "Fmsy", "MSY"]]
    assert_allclose(derived, [2008.5, 2256.7, 0.1363, 307.41], 1e-4)
    assert_allclose(res.biomass(stochastic=True).loc[2022, "B/Bmsy"], 2008.5 / 2256.7, 1e-4)
    # These are the last one-step residuals of spict 1.3.9.
    assert_allclose(res.resid_pearson["catch"][-4:], [0.96, 2.01, -0.84, 0.46], atol=0.02)
    assert_allclose(res.resid_pearson["lpue"][-4:], [1.09, -0.34, -0.26, 0.14], atol=0.02)


def test_a_peak_beside_an_infinite_stock_keeps_its_errors_and_says_so():
    res = blonde_ray()
    with pytest.warns(smsr.BoundaryWarning, match="too large for the catches to matter"):
        res.model.fit(priors=res._fit.options.priors)
    assert (
        res.bse.notna().all() and not res.at_bound and res.profile("K").status()["upper"] == "open"
    )
    with pytest.raises(smsr.DataError, match="Add a prior on K"):
        res.posterior()
    for each in (res.derived(), res.status(nrep=200), res.catch_advice()):
        assert "only near the best fit" in " ".join(each.notes)


def test_the_confirmed_european_fits():
    rows = shared("europe_continuous", "reference").query("confirmed").set_index("stock")
    for stock, row in rows.iterrows():
        res = european(stock)
        derived = res.derived()
        found = {**res.params.drop("q"), "MSY": derived.params["MSY"]}
        found["BBmsy"] = derived.params["B/Bmsy"]
        found["se_log_K"] = res.bse["K"] / res.params["K"]
        found["se_log_BBmsy"] = derived.bse["B/Bmsy"] / found["BBmsy"]
        assert_allclose(list(found.values()), row[list(found)].astype(float), 0.005, err_msg=stock)


@pytest.mark.parametrize("stock", ["SQUAACA_AL", "had-rock", "NEPRNOR_AL"])
def test_an_infinite_stock_gets_a_verdict_and_no_advice(stock):
    res = european(stock)
    assert "K runs to infinity" in res.boundary_note and not res.status().known
    with pytest.warns(UserWarning, match="There is no advice"):
        assert np.isnan(res.catch_advice().catch)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "objective"),
    [("dab-nsea", -10.74718), ("MERLMER_AL", -17.82021), ("fle-2732", 15.67344)],
)
def test_with_a_late_index_the_fit_is_as_good_as_spicts(stock, objective):
    res = european(stock)
    assert -res.llf_penalized - np.log(res.endog).sum() < objective + 1e-4


@pytest.mark.slow
def test_a_poor_approximation_is_told():
    res = european("anb-78ab")
    assert res.converged and "Laplace's approximation is poor" in " ".join(res.summary().notes)


def test_spicts_default_priors_on_albacore():
    """The values are from spict 1.3.9, without its stabilising priors."""
    data = shared("polacheck").query("stock == 'albacore'")
    priors = dict.fromkeys(["sigma/process_sd", "catch_sigma/fishing_sd"], log_prior(1, 2))
    priors["p"] = stats.lognorm(2, loc=-1, scale=2)
    model = continuous(data, "cpue ~ pellatomlinson(catch)")
    res = fit(model, priors=priors, bounds={"p": (-0.99, 10)})
    expected = [0.255938, 201.623, -0.308217, 0.0128006, 0.367377, 0.109396, 0.0445326]
    assert_allclose(res.params.drop("q"), expected, 1e-3)
    with pytest.warns(UserWarning, match="need p > 0"):
        assert res.derived(stochastic=True).params["Bmsy"] == pytest.approx(60.9919, 1e-3)


# Invariances


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-9, 9), st.floats(-9, 9), st.integers(0, 100))
def test_units_and_the_order_of_rows(log_catch_unit, log_index_unit, seed):
    tonnes, index = np.exp([log_catch_unit, log_index_unit])
    data = DATA.assign(catch=DATA["catch"] * tonnes, survey=DATA.survey * index)
    res = continuous(data.sample(frac=1, random_state=seed), steps=4).fit(priors=PRIORS)
    factors = [1, tonnes, index / tonnes, 1, 1, 1, 1]
    assert_allclose(res.params / factors, usual().params, 1e-3)
    assert_allclose(res.bse / factors, usual().bse, 2e-3)
    assert_allclose(res.catch_advice().catch / tonnes, usual().catch_advice().catch, 1e-3)


def test_a_catch_is_unknown_whether_it_is_nan_or_has_no_weight_or_no_row():
    is_out = DATA.year == 2000
    blank = DATA.assign(survey=DATA.survey.mask(is_out))
    models = [
        continuous(blank.assign(catch=DATA["catch"].mask(is_out)), steps=2),
        continuous(blank, steps=2, weights={"catch": 1.0 * ~is_out}),
        continuous(
            blank.assign(catch=DATA["catch"] * ~is_out), steps=2, weights={"catch": ~is_out}
        ),
        continuous(DATA[~is_out], steps=2),
        continuous(DATA, steps=2, subset=~is_out),
    ]
    fits = [model.fit(priors=PRIORS) for model in models]
    for res in fits:
        assert_allclose(res.params, fits[0].params, 1e-4)
        assert res.nobs == 68 and res.model.n_dropped == 0 and len(res.biomass()) == 35
    assert "The catch of 2000 is not known" in " ".join(fits[3].summary().notes)


def test_a_zero_catch_closes_the_fishery():
    res = fit(continuous(DATA.assign(catch=DATA["catch"] * (DATA.year != 2022)), steps=2))
    assert res.derived().params["F/Fmsy"] == 0 and "F is 0 then" in " ".join(res.summary().notes)
    table = res.catch_advice().frame
    assert table["catch"]["present F"] == 0 and table["F/Fmsy"]["Fmsy"] == pytest.approx(1)


def test_one_column_of_weights_is_for_the_indices():
    priors = {"catch_sigma": PRIORS["catch_sigma"]}
    plain = continuous(steps=4, weights=np.full(35, 4.0)).fit(priors=priors)
    named = continuous(steps=4).fit(priors=priors)
    assert_allclose(plain.params / named.params, [1, 1, 1, 1, 1, 2, 1], 1e-3)


@pytest.mark.parametrize(("b_init", "share"), [("K", 1), (0.6, 0.6)])
def test_b_init_holds_the_start(b_init, share):
    res = fit(continuous(steps=2, b_init=b_init))
    assert res.biomass()["biomass"].iloc[0] / res.params["K"] == pytest.approx(share, 1e-4)


# Tools


def test_the_stochastic_msy_is_the_mean_catch_in_the_long_run():
    fixed = {"r": 0.4, "K": 8000, "q": 0.01, "process_sd": 0.15}
    res = fit(continuous(), fixed=fixed)
    points = res.derived(stochastic=True).params
    future = res.project(120, F=points["Fmsy"], nrep=500, uncertainty=None, rng=1)
    means = [future.draws[x].iloc[:, 40:].mean(axis=None) for x in ("catch", "biomass")]
    assert_allclose(means, points[["MSY", "Bmsy"]], 0.015)
    assert points["MSY"] < 0.95 * res.derived().params["MSY"]


def test_a_peel_is_the_fit_to_the_earlier_years():
    earlier = continuous(DATA[:-2], steps=4).fit(priors=PRIORS)
    peels = usual().retrospective(2)
    assert_allclose(peels.params.loc[2020], earlier.params, 1e-3)
    assert_allclose(peels.ratios["F/Fmsy"][2020].dropna(), earlier.biomass()["F/Fmsy"], 1e-3)


def test_a_hindcast_sees_nothing_of_its_year():
    doubled = DATA.copy()
    doubled.loc[34, ["catch", "survey"]] *= 2
    other = fit(continuous(doubled, steps=4), priors=PRIORS).hindcast(1).frame
    own = usual().hindcast(1).frame
    assert_allclose(other["forecast"], own["forecast"], 1e-3)
    assert_allclose(other["error"] - own["error"], np.log(2), atol=1e-3)


def test_a_profile_limit_is_where_a_refit_has_fallen_to_the_cut_off():
    for limit in usual().profile("K").conf_int():
        refit = fit(usual().model, priors=PRIORS, fixed={"K": limit})
        assert 2 * (usual().llf_penalized - refit.llf_penalized) == pytest.approx(3.841, abs=0.02)


def test_the_posterior_of_one_parameter_is_its_integral():
    fixed = dict(usual().params.drop("process_sd"))
    res = usual().model.fit(fixed=fixed, priors={"process_sd": PRIORS["process_sd"]})
    grid = np.linspace(0.01, 0.3, 60)
    log_density = [res.model.loglike(fixed | {"process_sd": x}) for x in grid]
    weights = np.exp(log_density - np.max(log_density)) * PRIORS["process_sd"].pdf(grid)
    mean = weights @ grid / weights.sum()
    assert res.posterior().draws["process_sd"].mean() == pytest.approx(mean, 0.02)


def test_process_deviations_show_a_sudden_loss():
    struck = DATA.assign(survey=DATA.survey * np.where(DATA.year >= 2018, 0.45, 1))
    fixed = {**usual().params, "process_sd": 0.15, "sigma": 0.03}
    before, after = (
        fit(continuous(x, steps=4), fixed=fixed).process_deviations() for x in (DATA, struck)
    )
    change = (after - before)["deviation"]
    assert change.idxmin() == 2018 and change[2018] < -0.4 and abs(change[:-12]).max() < 0.05


def test_each_further_check_can_fail():
    further = ["converged", "bias", "retrospective", "shape", "uncertainty", "laplace"]
    assert usual().check().frame["ok"][further].all()

    def fails(name, model, **options):
        own = fit(model, **options)._fit
        return not own.further_checks[name](own, 0.05).ok

    skewed = continuous(formula="survey ~ pellatomlinson(catch)", steps=8)
    assert fails("shape", skewed, fixed={"p": -0.97, "r": 0.05, "K": 1e5}, bounds={"p": (-1, 10)})
    assert fails("bias", usual().model, fixed={"K": 40_000, "r": 0.6, "q": 0.01, "sigma": 0.2})
    assert fails("uncertainty", continuous(DATA[:12], steps=2))
    drifting = DATA.assign(survey=DATA.survey * np.exp(0.25 * np.maximum(DATA.year - 2017, 0)))
    assert fails("retrospective", continuous(drifting, steps=2), priors=PRIORS)


def test_nested_fits_are_tested_and_others_refused():
    shaped, plain = (
        fit(continuous(formula=f"survey ~ {x}(catch)", steps=2)) for x in ("pellatomlinson", "fox")
    )
    assert shaped.compare_lr_test(plain, "mixture")[0] == pytest.approx(
        2 * (shaped.llf - plain.llf)
    )
    in_years = fit(smsr.production("survey ~ fox(catch)", DATA, time="year"))
    with pytest.raises(ValueError):
        smsr.compare([plain, in_years])
    with pytest.raises(ValueError):
        shaped.compare_lr_test(in_years)
    with pytest.raises(ValueError, match="another scale"):
        shaped.compare_lr_test(fit(continuous(formula="survey ~ fox(catch)", steps=2, b_init="K")))


def test_fit_many_append_and_the_classes():
    both = pd.concat([DATA.assign(stock="a"), DATA[:-3].assign(stock="b")])
    options = {"time": "year", "continuous": True, "steps": 4, "priors": PRIORS}
    table = smsr.fit_many(
        "survey ~ schaefer(catch)", both, "stock", derived="F/Fmsy", checks="shape", **options
    )
    assert_allclose(table["F/Fmsy"][0], usual().derived().params["F/Fmsy"], 1e-6)
    assert table["check.shape"].all()
    earlier = continuous(DATA[:-3], steps=4).fit(priors=PRIORS)
    assert_allclose(earlier.append(DATA[-3:], refit=True).params, usual().params, 1e-3)
    by_class = smsr.Schaefer(DATA.survey, DATA["catch"], continuous=True, steps=4)
    assert_allclose(by_class.fit(priors=PRIORS).params, usual().params, 1e-3)


OPTIONS = {
    "two indices": {"formula": "survey + cpue ~ fox(catch)", "timing": {"cpue": 0.5}},
    "known errors": {"index_sd": 0.1, "b_init": 0.9},
    "covariates": {"formula": "survey ~ schaefer(catch) + np.sin(year) + covar(t, on='q')"},
    "shape": {"formula": "survey ~ pellatomlinson(catch)", "weights": {"catch": "w"}},
}
RESTRICTIONS = {
    "fixed": {"fixed": {"q": 0.012, "fishing_sd": 0.2}},
    "bounds": {"bounds": {"r": (0.2, 0.6)}},
    "derived priors": {
        "priors": {"MSY": log_prior(1000, 0.3), "F[2010]": log_prior(0.3, 0.3), "r": PRIORS["r"]}
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("options", "restriction"), list(product(OPTIONS, RESTRICTIONS)))
def test_options_cross_with_tools(options, restriction):
    data = DATA.assign(t=DATA.year - 2005, w=np.where(DATA.year < 2000, 0.25, 1.0)).drop(4)
    data = data.assign(catch=data["catch"].mask(data.year == 2022))
    if options == "covariates":
        data = pd.concat([data, pd.DataFrame({"year": [1992]})], ignore_index=True)
    model, given = continuous(data, steps=2, **OPTIONS[options]), RESTRICTIONS[restriction]
    if "fixed" in given and options == "two indices":
        given = {"fixed": {"q.survey": 0.012}}
    res = fit(model, **given)
    loaded = smsr.loads(smsr.files.saving.dumps(res))
    assert res.converged and res.llf == pytest.approx(model.loglike(res.params), abs=1e-6)
    advice = res.catch_advice(catches=[700])
    assert advice.year == 2023 and advice.catch == pytest.approx(loaded.catch_advice().catch)
    assert advice.frame["catch"]["catch 700"] == pytest.approx(700)
    assert res.status(nrep=50, uncertainty=None).quadrants.sum() == pytest.approx(1)
    assert np.isfinite(res.retrospective(1).mohns_rho["B/Bmsy"]) and len(res.hindcast(2).mase)
    assert res.bootstrap(3, rng=1).params.notna().all(axis=None)
    assert res.simulate(2, rng=1).notna().all(axis=None) and res.summary().notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "observation"}, "both process and observation"),
        ({"noise_ratio": 1}, "sigma/process_sd"),
        ({"errors": "t"}, "lognormal"),
        ({"ar": 1}, "ar=0"),
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"formula": "catch ~ bevholt_effort(survey)"}, "needs catches and an index"),
        ({"formula": "survey + catch ~ fox(catch)"}, "cannot be an index too"),
        ({"weights": {"cach": np.ones(35)}}, "cach"),
        (
            {"data": DATA.assign(catch=DATA["catch"].mask(DATA.year == 2000)), "missing": "raise"},
            "2000",
        ),
        ({"data": DATA.assign(catch=-DATA["catch"])}, "negative"),
        (
            {"data": DATA.drop(3), "formula": "survey ~ fox(catch) + np.sin(year)"},
            "no row for 1991",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        continuous(**options)


def test_its_options_are_refused_in_whole_years():
    with pytest.raises(ValueError, match="needs continuous=True"):
        smsr.production("survey ~ fox(catch)", DATA, steps=4)
    with pytest.raises(ValueError, match="only with continuous=True"):
        smsr.production("survey ~ fox(catch)", DATA, weights={"catch": np.ones(35)})
    with pytest.raises(ValueError, match="F/Fmsy"):
        usual().model.fit(priors={"U/Umsy[2000]": log_prior(1, 1)})
    with pytest.raises(ValueError, match="whole years"):
        usual().simulate(births="poisson")
