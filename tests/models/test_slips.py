"""What beginners type, and the words that tell them the fix."""

import re
import warnings

import pytest
import statsmodels.api as sm

import smsr
from tests.support import bundled, schaefer, srr, stock
from tests.zoo import made

DATA, RICKER = stock(), "rec ~ ricker(ssb)"


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f"{RICKER} + ar(1)", "ar=1"),
        (f"{RICKER} + corAR1()", "ar=1"),
        (f"{RICKER} + s(nao)", "bs(x, df=4)"),
        (f"{RICKER} + ln(w)", "np.log"),
        (f"{RICKER} + as.factor(regime)", "C(x)"),
        (f"{RICKER} + DATA$nao", "column alone"),
        (f"{RICKER} + I(year %in% 1990)", "isin"),
        (f"{RICKER} + .", "Name each"),
        (f"{RICKER} * nao", "on='b'"),
        ("log(rec / ssb) ~ ssb", "is 'rec ~ ricker(ssb)'"),
        ("rec ~ a * ssb * exp(-b * ssb)", "register_curve"),
        ("rec ~ hockey(ssb)", "'segreg'"),
        ("rec ~ ricker(ssb, a=2)", "fixed="),
        ("rec ~ ricker(ssb, depensation=TRUE)", "Write True"),
        ("rec ~ bevholt(ssb, form=asymptote)", "in quotes"),
    ],
)
def test_formulas(formula, words):
    with pytest.raises(smsr.FormulaError, match=re.escape(words)):
        smsr.srr(formula, DATA)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: smsr.srr(RICKER, DATA, family="gamma"), "errors="),
        (lambda _: smsr.srr(RICKER, DATA, priors={}), ".fit(priors="),
        (lambda _: smsr.srr(RICKER, DATA, groups="regime"), "mixed_srr"),
        (lambda _: smsr.srr(RICKER, DATA, errors="gaussian"), "'normal'"),
        (lambda _: smsr.srr(RICKER, smsr.datasets.plaice.load_pandas()), ".data"),
        (lambda _: smsr.srr(DATA, RICKER), "comes first"),
        (lambda res: res.model.fit(lag=2), "smsr.srr"),
        (lambda res: res.model.fit(method="ML"), "leave it out"),
        (lambda res: res.model.predict(DATA), "fit().predict"),
        (lambda res: res.model.summary(), "Fit it first"),
        (lambda res: res.bootstrap(10, seed=1), "rng="),
        (lambda res: res.predict(newdata=DATA), "exog="),
        (lambda res: res.conf_int(level=0.95), "alpha=0.05"),
        (lambda res: res.biomass(), "smsr.production"),
        (lambda res: res.rho, "ar=1"),
        (lambda res: smsr.compare(res, res, res), "one list"),
        (lambda _: made("mixed").derived(), "by_group()"),
        (lambda _: schaefer().forecast(3), "project()"),
    ],
)
def test_calls(call, words):
    with pytest.raises((ValueError, TypeError, AttributeError), match=re.escape(words)):
        call(srr("ricker(ssb)"))


@pytest.mark.parametrize("kind", ["ar1", "production", "mixed"])
def test_each_name_of_statsmodels_results_works_or_says_what_to_use(kind):
    y = bundled("simulated_stock")["nao"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = [
            sm.OLS(y, y * 0 + 1).fit(),
            sm.GLM(y, y * 0 + 1).fit(),
            sm.tsa.SARIMAX(y).fit(disp=0),
        ]
    ours, unhelpful = made(kind), []
    for name in {x for each in theirs for x in dir(each) if x[0] != "_"} - set(dir(ours)):
        with pytest.raises(AttributeError) as caught:
            getattr(ours, name)
        if not re.search("[Uu]se |That is for", str(caught.value)):
            unhelpful.append(name)
    assert not unhelpful
