"""Every public attribute of every results class works, or refuses in words."""

import inspect

import pandas as pd
import pytest

from tests.support import schedule
from tests.zoo import MAKERS, made

ARGUMENTS = {
    "bootstrap": {"nrep": 5, "rng": 1},
    "sample_params": {"n": 5},
    "info_criteria": {"crit": "aicc"},
    "prob_below": {"limit": 1.0},
    "reference_points": {"schedule": schedule()},
    "spawners_per_recruit": {"F": [0.1, 0.2]},
    "yield_per_recruit": {"F": 0.1},
    "get_nlfun": {"fun": sum},
    "project": {"years": 2, "F": 0.1, "stochastic": False},
    **dict.fromkeys(["retrospective", "hindcast"], {"peels": 1}),
    "status": {"nrep": 10},
    "yield_profile": {"nrep": 5},
    "catch_options": {"catches": [0, 100], "nrep": 10},
    **dict.fromkeys(["apply", "delta_method"], {"func": lambda p: p.iloc[0]}),
}
TESTED_ELSEWHERE = {"save", "load", "compare_lr_test", "stochastic_msy", "ices_points"}


def arguments_for(result, name):
    if name in ("profile", "likelihood_slice"):
        return {"name": result.params.index[1]}
    if name in ("t_test", "wald_test", "f_test"):
        return {"r_matrix": f"{result.params.index[1]} = 0"}
    if name == "status" and not hasattr(result, "biomass"):
        return {}
    if name == "project" and hasattr(result, "best"):
        return {"years": 2, "F": 0.1, "generation": 2, "nrep": 4}
    if name == "project" and hasattr(result, "lowess"):
        return {**ARGUMENTS[name], "generation": 2}
    return ARGUMENTS.get(name, {})


@pytest.mark.parametrize("kind", MAKERS)
def test_every_public_attribute(kind):
    result = made(kind)
    names = {x for x in dir(result) if not x.startswith("_")} - TESTED_ELSEWHERE
    if isinstance(result, pd.DataFrame):
        names -= set(dir(pd.DataFrame)) - {"plot"}
    refused = {}
    for name in sorted(names):
        try:
            found = getattr(result, name)
            if inspect.ismethod(found):
                found = found(**arguments_for(result, name))
            assert found is not None or name in ("draws", "correction", "paths", "path_name")
        except (ValueError, NotImplementedError) as error:
            refused[name] = str(error)
            raised_in = inspect.trace()[-1].frame.f_globals["__name__"]
            assert raised_in.startswith("smsr.") and str(error).endswith("."), name
    expected = {"remove_data", "initialize", "get_nlfun", "t_test_pairwise", "get_forecast"} | {
        "boundary": {"sample_params", "wald_test", "f_test", "plot_covariates"},
        "prior": {"bsejhj", "covjhj", "get_robustcov_results", "plot_covariates"},
        "state-space": {"bsejhj", "covjhj", "get_robustcov_results", "sample_params"},
        "drift": {"bsejhj", "covjhj", "get_robustcov_results", "test_drift"},
        "slice": {"conf_int"},
    }.get(kind, set())
    assert set(refused) <= expected, refused
    assert "<table" in result._repr_html_() and len(result.tidy())
