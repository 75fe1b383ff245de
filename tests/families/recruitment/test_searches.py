"""Screens of covariates and tests for a break, against fits made one by one."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import smsr
from tests.support import ERROR_MODELS, srr, stock

DATA = stock()
RICKER = "rec ~ ricker(ssb)"


def slow_noise(rng, rho, shape):
    values = rng.standard_normal(shape)
    values[..., 0] /= np.sqrt(1 - rho**2)
    for year in range(1, shape[-1]):
        values[..., year] += rho * values[..., year - 1]
    return values


@pytest.mark.parametrize(("errors", "ar"), ERROR_MODELS)
@pytest.mark.parametrize("curve", ["ricker", "bevholt", "segreg"])
def test_each_candidate_is_its_own_fit_to_the_common_rows(curve, errors, ar):
    options = {"time": "year", "errors": errors, "ar": ar}
    data = DATA.sample(frac=1, random_state=0)
    found = smsr.screen(
        f"rec ~ {curve}(ssb)", data, ["nao", "np.log(w)"], [0, 2], nrep=19, **options
    )
    for row in found.frame.itertuples():
        res = srr(f"{curve}(ssb) + {row.term}", weights=1.0 * (DATA.year > 1971), **options)
        assert_allclose(
            [row.effect, row.se, row.aicc], [res.params.iloc[2], res.bse.iloc[2], res.aicc], 1e-4
        )
    assert found.frame["aicc"].is_monotonic_increasing
    assert (found.frame["pvalue_adjusted"] >= found.frame["pvalue"]).all()


def test_the_naive_p_value_and_the_skill_are_those_of_ols():
    row = smsr.screen(RICKER, DATA, ["nao"], time="year").frame.iloc[0]
    data = DATA.assign(y=np.log(DATA.rec / DATA.ssb))
    assert_allclose(row["pvalue"], smf.ols("y ~ ssb + nao", data).fit().pvalues["nao"], 1e-6)

    def squares(formula):
        ahead = [
            smf.ols(formula, data[:k]).fit().predict(data[k : k + 1]).iloc[0] for k in range(20, 40)
        ]
        return ((data.y[20:] - ahead) ** 2).sum()

    assert_allclose(row["skill"], 1 - squares("y ~ ssb + nao") / squares("y ~ ssb"), 1e-5)


def test_the_adjusted_p_value_is_that_of_whole_searches_by_real_refits():
    rng = np.random.default_rng(3)
    useless = {f"x{k}": x for k, x in enumerate(slow_noise(rng, 0.6, (4, 40)))}
    data = DATA.assign(
        **useless, rec=DATA.ssb * np.exp(1 - DATA.ssb / 100 + 0.3 * slow_noise(rng, 0.5, (40,)))
    )

    def greatest(rec):
        null = srr("ricker(ssb)", data.assign(rec=rec), ar=1).llf
        return max(
            srr(f"ricker(ssb) + {x}", data.assign(rec=rec), ar=1).llf - null for x in useless
        )

    runs = srr("ricker(ssb)", data, ar=1).simulate(100, rng=1)
    expected = (runs.apply(greatest) >= greatest(data.rec)).mean()
    found = smsr.screen(RICKER, data, useless, ar=1)
    assert abs(found.pvalue - expected) < 0.12 and found.pvalue > 2 * found.frame["pvalue"].min()


@pytest.mark.slow
def test_false_alarms_are_near_5_percent_where_the_naive_search_is_fooled():
    rng, each = np.random.default_rng(1), []
    for _ in range(100):
        useless = {f"x{k}": x for k, x in enumerate(slow_noise(rng, 0.8, (6, 40)))}
        rec = DATA.ssb * np.exp(1 - DATA.ssb / 100 + 0.3 * slow_noise(rng, 0.6, (40,)))
        data = DATA.assign(**useless, rec=rec)
        found, shift = (
            smsr.screen(RICKER, data, useless, nrep=99, rng=rng),
            srr("ricker(ssb)", data, ar=1).test_break(nrep=99, rng=rng),
        )
        each.append([found.pvalue, shift.pvalue, found.frame["pvalue"].min(), shift.pvalue_naive])
    rates = (np.array(each) <= 0.05).mean(0)
    assert (rates[:2] <= 0.12).all() and (rates[2:] > 0.3).all()
    assert (np.abs(np.mean(each, 0)[:2] - 0.5) < 0.1).all()


@pytest.mark.parametrize("on", ["a", "b"])
@pytest.mark.parametrize(("curve", "ar"), [("ricker", 0), ("bevholt", 1)])
def test_a_break_is_the_best_of_fits_with_a_step(curve, ar, on):
    data = DATA.assign(rec=DATA.rec * np.where(DATA.year >= 1992, 0.35, 1))
    null = srr(f"{curve}(ssb)", data, time="year", ar=ar)
    found = null.test_break(on)
    assert found.frame.index.tolist() == list(range(1976, 2005))
    for year in (1976, found.year):
        res = srr(
            f"{curve}(ssb) + covar(I(1.0 * (year >= {year})), on={on!r})", data, time="year", ar=ar
        )
        assert_allclose(found.frame.loc[year], [2 * (res.llf - null.llf), res.params.iloc[2]], 1e-4)
    assert on == "b" or (found.year, found.pvalue < 0.05) == (1992, True)


def test_a_break_in_a_long_series_has_the_published_critical_value():
    """Andrews (2003, Econometrica 71, table 1) gives 8.68 at 5%, and 7.12 at 10%."""
    rng = np.random.default_rng(0)
    base = {"ssb": np.ones(400), "rec": np.exp(rng.standard_normal(400))}
    for step in np.arange(0, 1, 0.002):
        rec = base["rec"] * np.exp(step * (np.arange(400) >= 200))
        ratio = 2 * (
            srr("geomean(ssb) + z", base | {"rec": rec, "z": np.arange(400) >= 200}).llf
            - srr("geomean(ssb)", base | {"rec": rec}).llf
        )
        if ratio > 6:
            break
    found = srr("geomean(ssb)", base | {"rec": rec}).test_break(nrep=4999)
    expected = np.exp(np.interp(found.statistic, [7.12, 8.68, 12.16], np.log([0.1, 0.05, 0.01])))
    assert 7.12 < found.statistic < 12.16 and 0.7 < found.pvalue / expected < 1.2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: smsr.screen(RICKER + " + nao", DATA, ["nao"]), "Leave it out"),
        (lambda: smsr.screen(RICKER, DATA, ["sst"]), "no column 'sst'"),
        (lambda: smsr.screen(RICKER, DATA, ["regime"]), "must hold numbers"),
        (lambda: smsr.screen(RICKER, DATA, ["nao"], [50]), "No row"),
        (lambda: srr("linear(ssb)").test_break("b"), "no b"),
        (lambda: srr("ricker(ssb)").test_break(trim=15), "trim"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
