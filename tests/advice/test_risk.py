"""Stock status, catch options and hindcasts, for population models without a state space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import bundled, fit, schaefer


def test_status_counts_the_bootstrap_s_paths():
    res = schaefer(data=bundled("simulated_index")[:29])
    boot = res.bootstrap(200, rng=1)
    status, drawn = res.status(0.9, nrep=200, uncertainty=boot), boot.derived().draws
    low, high = drawn["B/Bmsy"] < 1, drawn["U/Umsy"] > 1
    assert_allclose(
        status.quadrants, [x.mean() for x in (~low & ~high, low & ~high, ~low & high, low & high)]
    )
    assert 0 < status.prob_below_limit == (drawn["B/Bmsy"] < 0.9).mean() < 1
    by_biomass = res.status(blim=4000, nrep=200, uncertainty=boot)
    assert by_biomass.prob_below_limit == (drawn["Bfinal"] < 4000).mean()
    shown = {text.get_text() for text in status.plot().axes[0].texts}
    assert shown == {"<1%", ">99%"} and status.quadrants.max() > 0.995


def test_a_last_year_without_a_catch_has_no_quadrant():
    data = bundled("simulated_index")
    status = schaefer(data=data.assign(catch=data["catch"][:-1])).status(nrep=50)
    assert status.year == data.year.iloc[-2] and np.isfinite(status.prob_below_limit)
    assert status.quadrants.sum() == pytest.approx(1)


def test_catch_options_are_projections_of_the_same_futures():
    res, options = schaefer(), {"nrep": 200, "process_sd": 0.1, "rng": 3}
    table = res.catch_options([0, 900, 1000, 3000], 6, blim=5000, **options)
    future = res.project(7, catch=900, **options)
    assert_allclose(table.loc[900], future.prob_below(5000)[1:])
    assert (table.diff().dropna() >= 0).all(axis=None)
    assert table.table("shortfall").iloc[-1, -1] == table.table("red").iloc[-1, -1] == 1


def test_an_unsettled_stock_has_no_risks_until_priors_settle_it():
    data = bundled("simulated_index")[:12]
    model = smsr.production("cpue ~ schaefer(catch)", data, time="year", b_init="free")
    res = fit(model)
    assert not res.status().known and "unknown" in str(res.catch_options([0, 500]))
    assert res.catch_options([0, 500]).isna().all(axis=None)
    priors = {"r": stats.lognorm(0.2, scale=0.4), "Binit/K": stats.lognorm(0.05, scale=0.95)}
    priors["depletion[1988]"] = stats.lognorm(0.01, scale=0.6)
    settled = fit(model, priors=priors)
    assert settled.status(nrep=10).known
    assert settled.biomass()["B/Bmsy"][1988] == pytest.approx(1.2, rel=0.02)


@pytest.mark.parametrize("ar", [0, 1])
def test_hindcast_forecasts_from_a_fit_to_the_years_before(ar):
    data = bundled("simulated_index")
    found, errors = schaefer(ar=ar).hindcast(2), []
    for last in (-2, -1):
        early = schaefer(data=data[:last], ar=ar)
        biomass = early.project(1, catch=0, stochastic=False).draws["biomass"].iloc[0, 0]
        carried = early.params.get("rho", 0) * early.resid.iloc[-1]
        errors.append(np.log(data.cpue.iloc[last] / early.params.q / biomass) - carried)
    naive = np.log(data.cpue).diff().abs()[-2:].sum()
    assert found.mase["cpue"] == pytest.approx(np.abs(errors).sum() / naive, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": 4000}, "use blim"),
        ({"limit": 0.5, "blim": 10}, "not both"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        schaefer().status(**options)
