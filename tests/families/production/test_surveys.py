"""Survey timing, known errors and covariates, against likelihoods that are written out by hand."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smsr
from tests.grid_filter import general_filter
from tests.support import bundled, check_derivatives, fit

DATA = bundled("simulated_index")
DATA = DATA.assign(sst=10 + np.sin(DATA.year / 3), cv=0.04 + 0.03 * (DATA.year % 4))
TERMS = "covar(sst) + covar(C(year >= 2000), on='K') + covar(year, on='q')"
REGIME = "K.C(year >= 2000)[T.True]"
SURVEYS = {"timing": {"cpue": 0.5}, "index_sd": {"cpue": "cv"}}


def model(right="", left="cpue", data=DATA, term="schaefer", **options):
    return smsr.production(
        f"{left} ~ {term}(catch)" + f" + {right}" * bool(right), data, time="year", **options
    )


def by_year(p, data=DATA):
    r = p["r"] * np.exp(p.get("sst", 0) * data.sst.to_numpy())
    capacity = p["K"] * np.exp(p.get(REGIME, 0) * (data.year.to_numpy() >= 2000))
    return r, capacity, p.get("q.year", 0) * data.year.to_numpy()


def path(p, data=DATA):
    (r, capacity, _), biomass = by_year(p, data), [p["K"]]
    for t, catch in enumerate(data.catch):
        biomass.append(biomass[t] + r[t] * biomass[t] * (1 - biomass[t] / capacity[t]) - catch)
    return np.array(biomass)


def log_likelihood(p, timing=0.0, known=0.0, law=stats.norm):
    biomass = path(p)
    if not (biomass > 0).all():
        return -1e9
    x = (1 - timing) * np.log(biomass[:-1]) + timing * np.log(biomass[1:])
    errors, sd = np.log(DATA.cpue / p["q"]) - by_year(p)[2] - x, np.hypot(known, p["sigma"])
    return (law.logpdf(errors / sd) - np.log(sd * DATA.cpue)).sum()


@pytest.mark.parametrize("errors", ["lognormal", "t"])
@pytest.mark.parametrize("right", ["", "covar(sst)", TERMS])
def test_observation_error_is_at_the_maximum_of_the_likelihood_by_hand(right, errors):
    res, law = (
        fit(model(right, errors=errors, **SURVEYS)),
        stats.t(4) if errors == "t" else stats.norm,
    )
    assert_allclose(res.llf, log_likelihood(res.params, 0.5, DATA.cv, law), 1e-9)
    scale = res.bse.fillna(0.01) / 20
    better = optimize.minimize(
        lambda z: -log_likelihood(res.params + z * scale, 0.5, DATA.cv, law),
        0 * scale,
        method="Nelder-Mead",
        options={"maxfev": 300},
    )
    assert -better.fun < res.llf + 1e-5


@pytest.mark.parametrize("term", ["schaefer", "fox", "pellatomlinson"])
@pytest.mark.parametrize(
    "options", [{"timing": 0.3}, {"index_sd": 0.05}, {"noise": "process"}, {"b_init": "free"}]
)
def test_derivatives(term, options):
    res = fit(model("center(sst) + covar(center(year), on='K')", term=term, **options))
    if not res.at_bound:
        check_derivatives(res)
    assert res.llf >= fit(model(term=term, **options)).llf - 1e-6


@pytest.mark.parametrize("errors", ["lognormal", "t"])
@pytest.mark.parametrize("timing", [(0.0, 0.0), (0.5, 0.0), (0.3, 1.0)])
def test_both_errors_agree_with_a_plain_filter(timing, errors):
    names = ["cpue", "survey"]
    p = {"r": 0.15, "K": 11000, "q.cpue": 2e-4, "q.survey": 0.45, "sst": 0.09, REGIME: -0.1}
    p |= {"q.year": 0.0001, "process_sd": 0.09, "sigma.cpue": 0.07, "sigma.survey": 0.2}
    options = {"timing": dict(zip(names, timing, strict=True)), "index_sd": {"cpue": "cv"}}
    both = model(TERMS, "cpue + survey", noise="both", errors=errors, **options)
    r, capacity, creep = by_year(p)
    seen = np.log([DATA[x] / p[f"q.{x}"] for x in names]) - creep
    sds = np.array([np.hypot(DATA.cv, 0.07), 0.2 + 0 * DATA.cv])
    df = 4 if errors == "t" else np.inf
    expected = general_filter(
        DATA.catch, seen, sds, timing, r, capacity, np.log(p["K"]), 0.09, df, 250
    )
    assert_allclose(both.loglike(p) + np.nansum(np.log(DATA[names])), expected, atol=2e-3)


def test_standard_errors_with_both_errors_are_those_of_the_likelihood():
    res = fit(model("center(sst)", noise="both", noise_ratio=0.7, errors="t", **SURVEYS))
    held = [res.params["center(sst)"] + x * res.bse["center(sst)"] for x in (-0.2, 0.2)]
    falls = [res.llf - fit(res.model, fixed={"center(sst)": x}).llf for x in held]
    assert_allclose(np.mean(falls), 0.02, 0.03)


def test_a_constant_known_error_only_moves_sigma():
    plain, known = fit(model()), fit(model(index_sd=0.06))
    assert_allclose(
        [known.llf, np.hypot(known.params["sigma"], 0.06)], [plain.llf, plain.params["sigma"]], 1e-6
    )
    with pytest.warns(smsr.BoundaryWarning, match="sigma"):
        too_great = model(index_sd=0.3).fit()
    assert_allclose(too_great.llf, fit(model(), fixed={"sigma": 0.3}).llf, 1e-6)


@pytest.mark.parametrize("noise", [{}, {"noise": "both", "noise_ratio": 0.5}])
def test_a_covariates_origin_and_unit_change_nothing(noise):
    plain, moved = (
        fit(model("sst + covar(sst, on='K')", data=DATA.assign(sst=x), **noise))
        for x in (DATA.sst, 300 + 2 * DATA.sst)
    )
    assert_allclose(moved.llf, plain.llf, atol=1e-4)
    assert_allclose(moved.derived().params, plain.derived().params, 2e-3)


def test_reference_points_status_and_projections_follow_the_covariates():
    res = fit(model("sst"))
    p, warm = res.params, {"sst": 11.0}
    assert_allclose(res.derived(at=warm).params["MSY"], p["r"] * np.exp(11 * p["sst"]) * p["K"] / 4)
    assert_allclose(res.derived().params["Umsy"], p["r"] * np.exp(DATA.sst.mean() * p["sst"]) / 2)
    status = res.status(nrep=20, at=warm)
    assert "sst = 11" in " ".join(status.notes)
    assert_allclose(status.estimates["U/Umsy"].iloc[-1], res.derived(at=warm).params["U/Umsy"])
    future, biomass = [9.0, 12.0, 10.0], [path(p)[-1]]
    for sst in future[:-1]:
        biomass.append(
            biomass[-1] * (1 + p["r"] * np.exp(p["sst"] * sst) * (1 - biomass[-1] / p["K"])) - 500
        )
    found = res.project(3, catch=500, exog={"sst": future}, stochastic=False)
    assert_allclose(found.draws["biomass"].iloc[0], biomass)


def test_bmsy_over_k_stands_for_the_shape():
    shaped = model(term="pellatomlinson")
    assert_allclose(fit(shaped, fixed={"Bmsy/K": 0.5}).llf, fit(model()).llf, 1e-9)
    assert_allclose(fit(shaped, fixed={"Bmsy/K": 0.4}).derived().params["Bmsy/K"], 0.4)
    tight = smsr.priors.lognormal(median=0.42, cv=0.001)
    assert_allclose(fit(shaped, priors={"Bmsy/K": tight}).derived().params["Bmsy/K"], 0.42, 1e-3)


def test_saving_and_new_years_keep_the_surveys_and_covariates():
    early = fit(model("center(sst)", data=DATA[:33], **SURVEYS))
    early.save(file := io.StringIO())
    for each in (smsr.loads(file.getvalue()), copy.deepcopy(early)):
        assert_allclose(each.derived(at={"sst": 9}).params, early.derived(at={"sst": 9}).params)
        assert_allclose(each.append(DATA[33:]).fittedvalues[:33], early.fittedvalues)
        assert_allclose(
            each.append(DATA[33:], refit=True).llf, fit(model("sst", **SURVEYS)).llf, 1e-7
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"timing": 6}, "share of the year"),
        ({"timing": {"CPUE": 0.5}}, "Did you mean 'cpue'"),
        (
            {"timing": 0.5, "data": DATA.assign(catch=DATA.catch.mask(DATA.year == 2019))},
            "expected catch",
        ),
        ({"timing": 0.5, "noise": "process"}, "observation error"),
        ({"index_sd": -0.1}, "negative"),
        ({"index_sd": DATA.cv.mask(DATA.year == 1990)}, "missing in years 1990"),
        ({"index_sd": 0.1, "ar": 1}, "ar=0"),
        (
            {"right": "sst", "data": DATA.assign(sst=DATA.sst.mask(DATA.year == 1990))},
            "missing in years 1990",
        ),
        ({"right": "covar(sst, on='b')"}, "'r' or 'K' or 'q'"),
        ({"right": "covar(sst, link='linear')"}, "link"),
        ({"right": "sst", "data": DATA.assign(sst=1.0)}, "constant"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        model(**options).fit()


def test_one_step_errors_of_a_late_survey_have_the_spread_of_a_plain_filter():
    """With no growth and no catch to speak of, the biomass is a random walk."""
    data = DATA.assign(catch=1e-6, cpue=np.exp(np.random.default_rng(0).normal(0, 0.2, len(DATA))))
    held = {"r": 1e-6, "K": 1.0, "q": 1.0, "process_sd": 0.2, "sigma": 0.1}
    res = fit(model(data=data, noise="both", timing=0.5), fixed=held)
    steps = np.arange(1, len(data) + 2)
    sees = 0.5 * (np.eye(len(data), len(steps)) + np.eye(len(data), len(steps), 1))
    covariance = sees @ np.minimum.outer(steps, steps) @ sees.T * 0.04 + 0.01 * np.eye(len(data))
    white = np.linalg.solve(np.linalg.cholesky(covariance), np.log(data.cpue))
    assert_allclose(res.resid_pearson, white, atol=2e-3)


def test_every_tool_refers_to_the_conditions_that_are_asked_for():
    res, at = fit(model("covar(sst, on='K')")), {"sst": 12.0}
    bmsy = res.derived(at=at).params["Bmsy"]
    assert not np.isclose(bmsy, res.derived().params["Bmsy"], 1e-3)
    future = res.project(3, catch=500, stochastic=False, at=at)
    assert_allclose(future.bmsy, bmsy)
    same = res.project(3, catch=500, stochastic=False, exog={"sst": [12.0]})
    assert_allclose(future.draws["biomass"], same.draws["biomass"])
    assert_allclose(
        res.retrospective(2, at=at).ratios["B/Bmsy"].iloc[:, 0], res.biomass(at=at)["B/Bmsy"]
    )
    axes = res.plot_biomass(at=at, band="delta").axes[0]
    (line,) = [x for x in axes.lines if "given conditions" in x.get_label()]
    assert_allclose(line.get_ydata(), bmsy)
    top = res.plot_production(at=at).axes[0].lines[0].get_ydata().max()
    assert_allclose(top, res.derived(at=at).params["MSY"], 1e-3)
    assert res.plot_kobe(at=at, band=None).axes


def test_a_regime_goes_on_into_the_future():
    res = fit(model("covar(C(year >= 2000), on='K')"))
    told = {"year": DATA.year.max() + np.arange(1, 4)}
    paths = [res.project(3, catch=500, stochastic=False, exog=x) for x in (None, told)]
    assert_allclose(paths[0].draws["biomass"], paths[1].draws["biomass"])
    both = smsr.compare({"plain": fit(model()), "regime": res})
    assert len(both.project(3, catch=500, exog=told, nrep=20, rng=1).draws["biomass"]) == 20


@pytest.mark.parametrize("option", [{"index_sd": "cv"}, {"timing": 0.5}])
def test_fits_with_other_surveys_are_not_nested(option):
    test = fit(model("sst", **option)).compare_lr_test(fit(model(), fixed={"r": 0.3}))
    assert np.isnan(test[1]) and f"because of its {next(iter(option))}" in str(test)


def test_a_prior_at_a_covariate_of_zero_warns_if_that_is_far_from_the_data():
    prior = {"K": smsr.priors.lognormal(median=10000, cv=0.3)}
    with pytest.warns(UserWarning, match=r"center\(year\)"):
        model("covar(year, on='K')").fit(priors=prior)
    model("covar(center(year), on='K')").fit(priors=prior)


def test_a_sigma_that_known_errors_make_needless_is_no_fault():
    with pytest.warns(smsr.BoundaryWarning, match="index_sd is error enough"):
        res = model(index_sd=0.2).fit()
    assert "sigma" not in res.check().summary_frame().loc["settled", "message"]


def test_many_fits_share_out_an_array_of_known_errors():
    data = pd.concat([DATA.assign(stock=x) for x in "AB"], ignore_index=True)
    options = {"by": "stock", "time": "year", "progress": False}
    each = [
        smsr.fit_many("cpue ~ schaefer(catch)", data, index_sd=x, **options)
        for x in ("cv", data.cv.to_numpy())
    ]
    assert_allclose(each[1]["llf"], each[0]["llf"], equal_nan=False)
