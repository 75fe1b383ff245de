"""Many stocks, against outside values, MixedLM, dense normal algebra and invariances."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

import smsr
from tests.support import bundled, fit, shared

DATA = bundled("simulated_stocks")
DATA = DATA.assign(w=1 + DATA.index % 3, x=np.cos(DATA.index))


def build(right="ricker(ssb) + sst", data=DATA, **options):
    return smsr.mixed_srr(f"rec ~ {right}", data, "stock", **{"time": "year"} | options)


@pytest.mark.parametrize(
    ("options", "llf", "expected"),
    [
        ({}, -1846.0405, [2.33664, 0.19383, 1.10761]),
        ({"sigma": "group"}, -1813.4351, [2.32544, 0.19274]),
        ({"sigma": "group", "ar": 1}, -1755.5749, [2.26788, 0.10986, 0.33608]),
        ({"year_effect": True}, -1642.1250, [2.28730, 0.22650, 0.69493, 0.86581]),
    ],
)
def test_fraser(options, llf, expected):
    res = build("ricker(ssb)", shared("fraser_sockeye"), **options).fit()
    assert isinstance(res.model, GenericLikelihoodModel) and res.converged
    assert res.llf_logscale == pytest.approx(llf, abs=1e-4)
    assert_allclose(res.params[: len(expected)], expected, atol=2e-5)


def test_fraser_by_stock():
    data, theirs = shared("fraser_sockeye"), shared("fraser_by_stock", "reference")
    res, theirs = build("ricker(ssb)", data).fit(), theirs.query("model == 'common'")
    table = res.by_group().loc[theirs.stock]
    assert_allclose(np.c_[np.log(table.a), table.b], theirs[["log_a", "b"]], rtol=1e-4)
    assert build("bevholt(ssb)", data, sigma="group").fit().llf_logscale > -1813.5212


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("re_formula", ["1", "1 + x"])
def test_mixedlm(re_formula, reml):
    levels, slopes = np.random.default_rng(3).normal(0, 0.6, (2, 12))[
        :, pd.factorize(DATA.stock)[0]
    ]
    data = DATA.assign(ssb=DATA.ssb / 1e4, rec=DATA.rec / 1e4 * np.exp(levels + slopes * DATA.x))
    res = build("ricker(ssb) + x", data, re_formula=re_formula).fit(reml=reml)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.mixedlm(
            "np.log(rec / ssb) ~ x + ssb:C(stock)", data, re_formula, groups="stock"
        )
        theirs = model.fit(reml=reml, method="bfgs", gtol=1e-9)
    assert res.llf_logscale == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(res.fe_params, theirs.fe_params[:2], rtol=1e-4)
    assert_allclose(res.bse[:2], theirs.bse[:2], rtol=1e-3)
    assert_allclose(res.cov_re, theirs.cov_re, atol=1e-5)
    assert_allclose(res.random_effects["C"], theirs.random_effects["C"], atol=1e-5)
    assert_allclose(res.resid, theirs.resid, atol=1e-5)


def dense_law(res, data, curve):
    """The errors about the population's curve, and their covariance."""
    p, same = res.params, np.equal.outer(*[data.stock.to_numpy(object)] * 2)
    b, years = p[[f"b[{x}]" for x in data.stock]].to_numpy(), data.year.to_numpy()
    crowding = b * data.ssb if curve == "ricker" else np.log1p(b * data.ssb)
    errors = np.log(data.rec / data.ssb) + crowding - p.mean_log_a - p.sst * data.sst
    sigma = np.array([p.get(f"sigma[{x}]", p.get("sigma")) for x in data.stock]) / np.sqrt(data.w)
    rho, apart = p.get("rho", 0.0), np.abs(years[:, None] - years)
    noise = np.outer(sigma, sigma) * rho**apart / (1 - rho**2)
    z = np.c_[np.ones(len(data)), data.sst][:, : len(res.cov_re)]
    between = z @ res.cov_re.to_numpy() @ z.T
    return errors, same * (noise + between) + p.get("sd_year", 0.0) ** 2 * (apart == 0)


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000))
def test_the_fit_is_the_maximum_of_a_multivariate_normal_in_any_units_and_order(seed):
    rng = np.random.default_rng(seed)
    curve, data = (
        rng.choice(["ricker", "bevholt"]),
        DATA[DATA.stock < "H"].sample(frac=0.6, random_state=seed),
    )
    options = {"sigma": rng.choice(["common", "group"]), "ar": rng.integers(2), "weights": "w"}
    options |= {"year_effect": rng.random() < 0.5, "re_formula": rng.choice(["1", "sst"])}
    res = fit(build(f"{curve}(ssb) + sst", data, **options))
    errors, covariance = dense_law(res, data, curve)
    assert res.llf_logscale == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(errors)
    )
    assert res.model.loglike(res.params) == pytest.approx(res.llf)
    assert np.nanmax(np.abs(res.model.score(res.params) * res.bse)) < 1e-3
    units = 10.0 ** (3 * pd.factorize(data.stock, sort=True)[0] - 9)
    other = data.assign(ssb=data.ssb * units, rec=data.rec * units, w=50 * data.w).sort_values("x")
    again = fit(build(f"{curve}(ssb) + sst", other, **options))
    assert again.llf_logscale == pytest.approx(res.llf_logscale, abs=1e-6)
    assert_allclose(*(x.by_group().filter(regex="^(a|Umsy)") for x in (again, res)), rtol=5e-3)


def test_errors_and_year_effects_are_those_of_dense_algebra():
    data = DATA[DATA.stock < "F"]
    res = build(data=data, sigma="group", ar=1, year_effect=True, weights="w").fit()
    scale = res.bse.to_numpy()

    def slope(z):
        return approx_fprime(
            z, lambda x: res.model.loglike(res.params + x * scale), 1e-3, centered=True
        )

    information = -approx_fprime(0 * scale, slope, 1e-2, centered=True)
    assert_allclose(
        res.cov_params() / np.outer(scale, scale), np.linalg.inv(information), atol=2e-3
    )
    assert_allclose(np.diag(res.cov_params()), scale**2)
    errors, covariance = dense_law(res, data, "ricker")
    pushed = pd.Series(linalg.solve(covariance, errors)).groupby(data.year.to_numpy()).sum()
    assert_allclose(res.year_effects["effect"], res.params.sd_year**2 * pushed)
    runs = np.log(res.simulate(20_000, 1))
    assert_allclose(np.cov(runs), covariance, atol=0.025)
    assert_allclose(runs.mean(axis=1), np.log(data.rec) - errors, atol=0.02)


def test_with_known_sds_the_intervals_are_the_normal_law_s():
    fixed = {"sd_log_a": 0.3, "sd_year": 0.25, "sigma": 0.4}
    res, data = build(year_effect=True).fit(fixed=fixed), DATA
    stocks, years = (pd.get_dummies(data[x], dtype=float).to_numpy() for x in ("stock", "year"))
    design = np.c_[
        np.ones(len(data)), data.sst, stocks, -stocks * data.ssb.to_numpy()[:, None] / 1e4, years
    ]
    prior = np.r_[0, 0, [0.3**-2] * 12, [0] * 12, [0.25**-2] * 40]
    covariance = np.linalg.inv(design.T @ design / 0.16 + np.diag(prior))
    mean = covariance @ design.T @ np.log(data.rec / data.ssb) / 0.16
    rows = np.eye(len(prior))[2:14] + np.eye(len(prior))[0]
    reach = 1.96 * np.sqrt(np.diag(rows @ covariance @ rows.T))
    table = np.log(res.by_group(at={"sst": 0})[["a", "a_lower", "a_upper"]])
    assert_allclose(table, (rows @ mean)[:, None] + np.outer(reach, [0, -1, 1]), atol=0.015)
    new = res.new_stock_priors()["a"]
    assert np.log(new.median()) == pytest.approx(mean[0], abs=0.015)
    assert new.args[0] == pytest.approx(np.sqrt(covariance[0, 0] + 0.09), rel=0.02)


def test_each_stock_s_quantities_are_those_of_its_own_curve():
    res, last = build("bevholt(ssb) + sst").fit(fixed={"sd_log_a": 0.3}), DATA.query("stock == 'L'")
    row = res.by_group(spr0=dict.fromkeys("ABCDEFGHIJKL", 0.8), curve="mean").loc["L"]
    values = {"a": np.exp(res.params.mean_log_a + res.random_effects["L"].log_a), "b": row.b}
    alone = smsr.srr("rec ~ bevholt(ssb) + sst", last).fit(
        fixed=values | dict(res.params[["sst", "sigma"]])
    )
    names = ["Smsy", "Umsy", "MSY", "K", "h", "Sgen"]
    assert_allclose(row[names].astype(float), alone.derived(0.8, curve="mean").params[names])
    assert_allclose(res.predict(last, "mean"), alone.predict(last, "mean"))
    assert_allclose(res.predict(DATA), res.fittedvalues)
    band = res.get_prediction(last.assign(stock="new"), b=row.b).conf_int()
    assert (np.diff(np.log(band)) > np.diff(np.log(res.get_prediction(last).conf_int()))).all()
    helped = smsr.srr("rec ~ bevholt(ssb) + sst", last).fit(priors=res.new_stock_priors())
    assert helped.bse["a"] < helped.params["a"]


def test_profiles_meet_the_cut_off():
    res = build(ar=1).fit()
    limits = res.conf_int(cols=["mean_log_a", "sd_log_a", "rho", "b[L]"], method="profile")
    for name, value in limits.stack().droplevel(1).items():
        assert 2 * (res.llf - fit(res.model, fixed={name: value}).llf) == pytest.approx(
            3.8415, abs=2e-3
        )
    assert_allclose(res.profile("rho").conf_int(), limits.loc["rho"])


def test_boundaries_say_so():
    alike = DATA.assign(rec=build().simulate(build().fit(fixed={"sd_log_a": 0}).params, rng=4))
    alike.loc[alike.stock == "A", "rec"] = (
        4 * alike.ssb * (1 + alike.ssb / alike.ssb[:40].max()) ** 2
    )
    with pytest.warns(smsr.BoundaryWarning, match="b = 0, A show"):
        res = build(data=alike).fit()
    row = res.by_group().loc["A"]
    assert np.isnan(res.bse["b[A]"]) and np.inf == row.K and row.K_lower < np.inf and row.Umsy < 1
    copies = pd.concat([DATA[:40].assign(stock=k) for k in range(4)])
    with pytest.warns(smsr.BoundaryWarning, match="sd_log_a = 0"):
        res = build(data=copies).fit()
    assert res.params.sd_log_a == 0 < res.conf_int(method="profile").loc["sd_log_a", 1]
    assert res.test_variance().pvalue == 1 and "(boundary)" in str(res.summary())
    with pytest.warns(smsr.BoundaryWarning, match="flat line"):
        res = build("bevholt(ssb)", DATA.assign(rec=DATA.rec / DATA.ssb**0.8 * 1e4)).fit()
    assert np.isinf(res.by_group().a).all() and np.isinf(res.conf_int(method="profile").iloc[0, 1])


def test_likelihood_ratios_know_their_boundaries():
    plain, full = build().fit(), fit(build(re_formula="sst"))
    test, x = full.compare_lr_test(plain), 2 * (full.llf - plain.llf)
    assert test.pvalue == pytest.approx(stats.chi2.sf(x, [1, 2]).mean()) and test.df == 2
    years = build(year_effect=True).fit()
    assert years.test_variance("sd_year") == pytest.approx(years.compare_lr_test(plain))
    assert plain.test_variance(method="bootstrap", nrep=9, rng=1).pvalue == 0.1
    test = fit(build(sigma="group")).compare_lr_test(plain)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 11)) and not test.note
    for wider, null in (
        (years, fit(build("bevholt(ssb) + sst"))),
        (years, fit(build("ricker(ssb) + x"))),
    ):
        with pytest.raises(ValueError, match="not a special case"):
            wider.compare_lr_test(null)
    with pytest.raises(ValueError, match="Restricted"):
        build().fit(reml=True).compare_lr_test(build("ricker(ssb)").fit(reml=True))
    assert smsr.compare([plain, years]).best is years
    assert set(plain.check().failed) - set(years.check().failed) == {"synchrony"}


def test_aic_compares_with_the_separate_fits():
    res = build(ar=1, data=DATA[DATA.stock < "E"]).fit()
    alone = [
        smsr.srr("rec ~ ricker(ssb) + sst", x, time="year", ar=1) for _, x in DATA.groupby("stock")
    ]
    assert_allclose(res.separate_fits()["aic"], [fit(x).aic for x in alone[:4]])
    copies = build(
        "ricker(ssb) + sst", pd.concat([DATA[:40].assign(stock=k) for k in range(3)]), ar=1
    )
    assert fit(copies).llf == pytest.approx(3 * fit(alone[0]).llf)


@pytest.mark.parametrize("time", ["year", None])
def test_lags_stay_within_a_stock(time):
    by_hand = DATA.assign(
        rec=DATA.groupby("stock").rec.shift(-1), sst=DATA.groupby("stock").sst.shift(2)
    )
    res, file = fit(build("ricker(ssb) + lag(sst, 2)", time=time, lag=1)), io.StringIO()
    assert res.llf == pytest.approx(fit(build(data=by_hand)).llf)
    res.save(file)
    again = smsr.loads(file.getvalue())
    assert_allclose(again.predict(DATA)[res.resid.index], res.fittedvalues)
    pd.testing.assert_frame_equal(again.by_group(), res.by_group())


def test_figures_keep_the_stocks_names_as_text():
    res = build(data=DATA.replace({"A": "$a_$"}), year_effect=True).fit()
    figures = res.plot_shrinkage(), res.plot_fit(), res.plot_year_effect()
    for figure in figures:
        figure.canvas.draw()
    assert figures[1].axes[0].get_title() == "$a_$"
    assert_allclose(figures[2].axes[0].lines[0].get_ydata(), res.year_effects["effect"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build("segreg(ssb)"), "ricker"),
        (lambda: build("ricker(ssb) + covar(sst, on='b')"), "act on a"),
        (lambda: build("ricker(ssb) + sst:ssb"), "contain the stock"),
        (lambda: build(re_formula="1 + x"), "no covariate"),
        (lambda: build(re_formula="0 + sst"), "fix sd_log_a"),
        (lambda: build(time=None, year_effect=True), "needs time"),
        (lambda: build("ricker(ssb) + C(stock)"), "its own level"),
        (lambda: build("ricker(ssb) + center(sst)").fit().new_stock_priors(), "Pass at="),
        (lambda: build().fit().predict(DATA, b=1.0), "all were"),
        (lambda: build(data=DATA[:40]), "only one stock"),
        (lambda: build(data=DATA[:-3], sigma="group"), "which L lack"),
        (lambda: build(data=pd.concat([DATA, DATA[:1]]), ar=1), "duplicated in A 1981"),
        (lambda: build(data=DATA.assign(rec=DATA.rec.mask(DATA.index == 41, 0))), "B 1982"),
        (lambda: build().fit(fixed={"sigma": 0}), "cannot be fixed"),
        (lambda: build().fit(fixed={"sd_loga": 0}), "sd_log_a"),
        (lambda: build(data=DATA.assign(rec=3 * DATA.ssb)).fit(), "perfect fit"),
        (lambda: build().fit().predict(DATA.assign(stock="Z")), "pass its b"),
        (lambda: smsr.summary_col([build().fit()]), "one stock"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_one_point_settles_no_capacity():
    data = DATA[:-5].assign(ssb=lambda x: x.ssb.mask(x.stock == "L", x.rec / 4.5))
    res = fit(build(data=data))
    row = res.by_group().loc["L"]
    assert (row.nobs, row.b_lower, row.K_upper) == (1, 0, np.inf) and row.a_upper < 20
    assert res.conf_int(cols=["b[L]"], method="profile").iloc[0, 0] == 0
    assert "b[L]" in res.check().frame.message["settled"]
    with pytest.warns(UserWarning, match="L cannot be fitted alone"):
        res.separate_fits()
    with pytest.warns(UserWarning, match="duplicated in A 1981"):
        build(data=pd.concat([DATA, DATA[:1]]))


def test_a_stock_in_other_units_is_warned_of():
    with pytest.warns(UserWarning, match="recruits per spawner of C"):
        build(data=DATA.assign(rec=DATA.rec * np.where(DATA.stock == "C", 1000, 1)))
