"""What a covariate does: marginal effects, quantities along it, and their figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import CURVES, srr, stock

DATA = stock()


def slope(res, name, data=DATA, step=1e-5):
    up, down = (res.predict(data.assign(**{name: data[name] + x})) for x in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize("curve", CURVES)
def test_effects_are_differences_of_predictions(curve):
    res = srr(f"{curve}(ssb) + nao * w + I(nao**2) + C(regime)")
    each = np.array([slope(res, name) for name in ("ssb", "nao", "w")])
    x, fitted = DATA[["ssb", "nao", "w"]].to_numpy().T, res.fittedvalues.to_numpy()
    for method, factor in {"dydx": 1, "eydx": 1 / fitted, "dyex": x, "eyex": x / fitted}.items():
        found = res.get_margeff(method=method).params[["ssb", "nao", "w"]]
        assert_allclose(found, (each * factor).mean(1), 1e-4, 1e-7)
    change = res.predict(DATA.assign(regime="warm")) - res.predict(DATA.assign(regime="cold"))
    assert_allclose(res.get_margeff().params["regime[warm]"], change.mean(), 1e-6)


def test_log_effects_of_a_ricker_curve_are_its_coefficients_with_their_intervals():
    res = srr("ricker(ssb) + nao + lag(nao, 1)", time="year")
    total = res.t_test("nao + lag(nao, 1) = 0")
    found = res.get_margeff(method="eydx")
    assert_allclose(
        [found.margeff[1], found.margeff_se[1]], np.ravel([total.effect, total.sd]), 1e-5
    )
    res = srr("ricker(ssb) + nao")
    found = res.get_margeff(method="eydx", interval="calibrated").conf_int()
    assert_allclose(found.loc["nao"], res.conf_int(method="calibrated").loc["nao"], 1e-3)
    elasticity = res.get_margeff("mean", "eyex")
    assert_allclose(elasticity.margeff[0], 1 - res.params["b"] * DATA.ssb.mean(), 1e-6)
    assert_allclose(elasticity.margeff_se[0], res.bse["b"] * DATA.ssb.mean(), 1e-4)


def test_effects_go_through_a_spline_to_its_ends():
    res = srr("bevholt(ssb) + bs(nao, df=4)", DATA.sample(frac=1, random_state=0), time="year")
    inside = DATA.loc[res.resid.index].query("nao.min() < nao < nao.max()")
    each = res.get_margeff("all").margeff[:, 1]
    assert np.isfinite(each).all()
    assert_allclose(each[res.resid.index.isin(inside.index)], slope(res, "nao", inside), 1e-4)


def test_quantities_along_a_covariate_are_those_at_each_value():
    res = srr("bevholt(ssb) + nao")
    along = res.derived(1.5, "profile", at={"nao": [-1, 1]})
    for value in (-1, 1):
        one = res.derived(1.5, "profile", at={"nao": value})
        assert_allclose(along.summary_frame().xs(value, level=1), one.summary_frame(), 1e-3)


def test_a_difference_has_the_error_of_its_own_formula():
    res = srr("ricker(ssb) + nao")

    def change(p):  # K = (log(a spr0) + beta x) / b
        return 2 * p["nao"] / p["b"]

    expected = res.delta_method(change)
    found = res.derived(1.5, at={"nao": [-1, 0, 1]}).difference()
    assert_allclose([found.params["K"], found.bse["K"]], [*expected.params, *expected.bse], 1e-4)
    profiled = res.derived(1.5, "profile", at={"nao": [-1, 1]}).difference()
    assert_allclose(profiled.conf_int().loc["K"], np.ravel(res.profile(change).conf_int()), 1e-3)
    boot = res.bootstrap(30, rng=1)
    drawn = boot.derived(1.5, at={"nao": [-1, 1]}).difference().draws["K"]
    assert_allclose(drawn, change(boot.params), 1e-6)


def test_rmse_and_skill_are_those_of_refits_by_hand():
    def errors(right):
        each = [srr(right, DATA.drop(k)).predict(DATA.loc[[k]]).iloc[0] for k in DATA.index]
        return np.log(DATA.rec / each)

    found, by_hand = srr("ricker(ssb) + nao").cross_validate(), errors("ricker(ssb) + nao")
    assert_allclose(found.rmse, np.sqrt((by_hand**2).mean()), 1e-6)
    skill = 1 - (by_hand**2).sum() / (errors("ricker(ssb)") ** 2).sum()
    assert_allclose(found.skill_against(srr("ricker(ssb)").cross_validate()), skill, 1e-6)


def test_a_regime_is_drawn_as_its_levels():
    res = srr("ricker(ssb) + C(year > 1995)")
    (ax,) = res.plot_covariates(band=None).axes
    assert [x.get_text() for x in ax.get_xticklabels()] == ["1970 to 1995", "1996 to 2009"]
    expected = res.predict({"ssb": [DATA.ssb.mean()] * 2, "year": [1980, 2000]})
    assert_allclose(ax.lines[-1].get_ydata(), expected)


def test_an_interaction_has_a_line_for_each_level():
    res = srr("ricker(ssb) + nao * regime")
    lines = res.plot_covariates("nao", band="delta").axes[0].lines
    x, y = next(x for x in lines if x.get_label() == "regime = warm").get_data()
    assert_allclose(y, res.predict({"ssb": DATA.ssb.mean(), "nao": x, "regime": "warm"}))


def test_curves_at_two_values_differ_in_look_and_name():
    res, (_, ax) = srr("ricker(ssb) + nao"), plt.subplots()
    res.plot_fit(ax, at={"nao": [-1, 1]}, band=None)
    low, high = (x for x in ax.lines if "nao" in x.get_label())
    assert low.get_color() != high.get_color() and "nao = 1" in high.get_label()
    assert_allclose(high.get_ydata(), low.get_ydata() * np.exp(2 * res.params["nao"]))
    assert len(ax.lines) == 3  # The data are drawn once.


def test_several_values_are_refused_where_one_is_needed():
    with pytest.raises(ValueError, match="take several"):
        srr("ricker(ssb) + nao").profile("K", spr0=1, at={"nao": [0, 1]})
    with pytest.raises(ValueError, match="one covariate"):
        srr("ricker(ssb) + nao + w").derived(1, at={"nao": [0, 1], "w": [1, 2]})
    assert isinstance(srr("ricker(ssb) + nao").derived(1, at={"nao": [0]}), smsr.DerivedAlong)


def test_a_difference_is_open_where_its_parts_are():
    data = DATA.assign(rec=DATA.rec * np.exp(0.0056 * DATA.ssb + 0.3 * DATA.nao))
    along = srr("ricker(ssb) + nao", data).derived(1, "profile", at={"nao": [-1, 1]})
    assert np.isfinite(along.params["K"]).all() and np.isinf(along.conf_int()[1]["K"]).all()
    lower, upper = along.difference().conf_int().loc["K"]
    assert 0 < lower < upper == np.inf
    assert along.difference(1, -1).conf_int().loc["K", 0] == -np.inf
