"""Every public attribute of every results class gives a sound answer, or refuses in words.

Sound means that it has content, that limits hold their estimates, that `alpha` and `rng` are used,
and that a result which was saved and loaded gives the same numbers.
"""

import inspect
import io
from collections.abc import Mapping
from numbers import Number

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

import smsr
from tests.support import schedule
from tests.zoo import MAKERS, made

ARGUMENTS = {
    "bootstrap": {"nrep": 5, "rng": 1},
    "posterior": {"draws": 1000},
    "sample_params": {"n": 5, "rng": 1},
    "info_criteria": {"crit": "aicc"},
    "prob_below": {"limit": 6000.0},
    "reference_points": {"schedule": schedule()},
    "spawners_per_recruit": {"F": [0.1, 0.2]},
    "yield_per_recruit": {"F": 0.1},
    "simulate": {"rng": 1},
    "get_nlfun": {"fun": sum},
    "project": {"years": 2, "F": 0.1, "stochastic": False},
    **dict.fromkeys(["retrospective", "hindcast"], {"peels": 1}),
    "status": {"nrep": 10},
    "test_break": {"nrep": 19},
    "yield_profile": {"nrep": 5},
    "catch_advice": {"nrep": 50},
    "check_laplace": {"nrep": 50, "rng": 1},
    "catch_options": {"catches": [0, 100], "nrep": 10},
    **dict.fromkeys(["apply", "delta_method"], {"func": lambda p: p.iloc[0]}),
}
TESTED_ELSEWHERE = {"save", "load", "compare_lr_test", "stochastic_msy", "ices_points"}
TESTED_ELSEWHERE |= {"compare_f_test", "compare_lm_test", "append", "skill_against"}
MAY_BE_EMPTY = {"at_bound", "fixed_params", "boundary_note", "cov_kwds", "notes", "failed"}
MAY_BE_EMPTY |= {"draws", "correction", "paths", "path_name", "ratios", "bmsy"}
MAY_BE_EMPTY |= {"aic", "aicc", "bic", "hqic", "info_criteria"}  # With priors or REML.
SLOW = {"mixed", "surveys and covariates", "two indices", "effort", "continuous"}
SAME_AT_ANY_LEVEL = {"check", "status", "outlier_test"}


def arguments_for(result, name):
    if name in ("profile", "likelihood_slice"):
        return {"name": result.params.index[1]}
    if name in ("t_test", "wald_test", "f_test"):
        return {"r_matrix": f"{result.params.index[1]} = 0"}
    if name == "plot_curves":
        return {"params": result.params.to_frame().T}
    if name == "score_test":
        return {"exog_extra": np.sin(np.arange(result.nobs))}
    if name == "apply" and hasattr(result, "append"):
        source = result._fit.spec.source
        return {"data": {**source.columns, source.time or "year": source.years}}
    if name == "status" and not hasattr(result, "catch_options"):
        return {}
    if name in ("project", "yield_profile") and hasattr(result, "by_group"):
        life = {"generation": 2} if name == "project" else {}
        return {**ARGUMENTS.get(name, {}), **life, "group": "B"}
    if name == "project" and hasattr(result, "best"):
        return {"years": 2, "F": 0.1, "generation": 2, "nrep": 4, "rng": 1}
    if name == "project" and hasattr(result, "lowess"):
        return {**ARGUMENTS[name], "generation": 2}
    return ARGUMENTS.get(name, {})


def content(found):
    """The numbers and words in an answer of any kind, as a flat list."""
    if isinstance(found, Figure):
        drawn = [line.get_xydata() for ax in found.axes for line in ax.lines]
        drawn += [
            x.vertices for ax in found.axes for each in ax.collections for x in each.get_paths()
        ]
        drawn += [
            x.get_bbox().get_points()
            for ax in found.axes
            for x in ax.patches
            if hasattr(x, "get_bbox")
        ]
        drawn += [np.asarray(x.get_array()) for ax in found.axes for x in ax.images]
        assert found.get_supxlabel() or any(ax.get_xlabel() for ax in found.axes)
        return content(drawn)
    if isinstance(found, smsr.Summary):
        assert all((found.as_html(), found.as_latex(), found.as_markdown(), found.as_csv()))
        return found.as_text().split()
    if isinstance(found, pd.DataFrame | pd.Series | pd.Index | np.ndarray):
        return content(np.asarray(found, object).ravel().tolist())
    if isinstance(found, Mapping):
        return content(list(found.values()))
    if isinstance(found, list | tuple):
        return [x for each in found for x in content(each)]
    if isinstance(found, WaldTestResults):
        return content(found.table)
    if isinstance(found, ContrastResults):
        return content([found.statistic, found.pvalue])
    if hasattr(found, "summary_frame"):
        return content(found.summary_frame())
    if hasattr(found, "dist"):
        return content(found.interval(0.9))
    return [found if isinstance(found, Number | str | np.bool_ | None) else type(found).__name__]


def numbers_in(found):
    return np.array([x for x in content(found) if isinstance(x, Number | np.bool_)], float)


def check_limits(frame):
    """Each pair of columns such as a_lower and a_upper holds its estimate."""
    for lower in frame.filter(regex="_lower$"):
        name = lower.removesuffix("_lower")
        centre = {"ci": "estimate", "mean_ci": "mean", "obs_ci": "mean"}.get(name, name)
        ends = frame[[lower, centre, f"{name}_upper"]].to_numpy(float)
        with np.errstate(invalid="ignore"):
            assert not (np.diff(ends) < -1e-9 * np.abs(ends[:, [1]])).any(), lower


def answer(result, name, **more):
    found = getattr(result, name)
    return found(**arguments_for(result, name) | more) if inspect.ismethod(found) else found


def check_answer(result, name, found):
    # A parameter on a boundary has no t test.
    if name not in MAY_BE_EMPTY and not (name == "t_test" and result.at_bound):
        assert any(x is not None and x == x and x != "" for x in content(found))
    if isinstance(found, pd.DataFrame):
        check_limits(found)
    member = getattr(result, name)
    takes = inspect.signature(member).parameters if inspect.ismethod(member) else {}
    if "alpha" in takes and name not in SAME_AT_ANY_LEVEL:
        assert repr(content(answer(result, name, alpha=0.3))) != repr(content(found))
    if "rng" in arguments_for(result, name):
        assert repr(content(answer(result, name, rng=2))) != repr(content(found))


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=pytest.mark.slow) if x in SLOW else x for x in MAKERS]
)
@pytest.mark.filterwarnings("ignore:The fit has spr0")
def test_every_public_attribute(kind):
    result = made(kind)
    names = {x for x in dir(result) if not x.startswith("_")} - TESTED_ELSEWHERE
    if isinstance(result, pd.DataFrame):
        names -= set(dir(pd.DataFrame)) - {"plot"}
    refused, numbers = {}, {}
    for name in sorted(names):
        try:
            found = answer(result, name)
            check_answer(result, name, found)
            if not isinstance(found, Figure | smsr.Summary):
                numbers[name] = numbers_in(found)
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from error
        except (ValueError, NotImplementedError) as error:
            refused[name] = str(error)
            raised_in = inspect.trace()[-1].frame.f_globals["__name__"]
            assert raised_in.startswith("smsr.") and str(error).endswith("."), name
        plt.close("all")
    result.save(file := io.StringIO())
    loaded = smsr.loads(file.getvalue())
    for name, values in numbers.items():
        assert_allclose(numbers_in(answer(loaded, name)), values, 1e-6, 1e-12, err_msg=name)
    sandwich = {"bsejhj", "covjhj", "get_robustcov_results"}
    regression = {"linearized", "get_influence", "outlier_test", "score_test", "test_break"}
    expected = {"remove_data", "initialize", "get_nlfun", "t_test_pairwise"}
    expected |= {"get_forecast", "forecast"} | {
        "boundary": {"posterior", "sample_params", "wald_test", "f_test", "plot_covariates"},
        "prior": {"plot_covariates", *sandwich, *regression},
        "state-space": {"sample_params", *sandwich, *regression},
        "continuous": {*sandwich, *regression},
        "ar1": {"posterior"},
        "drift": {"posterior", "test_drift", "test_break", "score_test", *sandwich},
        "slice": {"conf_int"},
    }.get(kind, set())
    assert set(refused) <= expected, refused
    assert "<table" in result._repr_html_() and len(result.tidy())
