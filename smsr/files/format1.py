"""The migration from format 1, which stored the code's own fields, to format 2.

It works on plain values alone, so no later change to a class can affect it.
"""

import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np

from smsr._typing import State
from smsr.files.codec import RESTORERS
from smsr.numerics.matrices import covariance_root


class Old(NamedTuple):
    """An object as format 1 had it."""

    kind: str
    state: State


def keep_addresses(**classes: type) -> None:
    """Pickles of test results name their class by the module that it was first released in."""
    for name in ("smsr.results", "smsr.results.hypotheses"):
        vars(sys.modules.setdefault(name, ModuleType(name))).update(classes)
    for each in classes.values():
        each.__module__ = "smsr.results.hypotheses"


def restored(old: Old) -> object:
    kind = "model" if old.kind in ("stock-recruitment model", "population model") else old.kind
    return RESTORERS[kind](_UPGRADES.get(kind, dict)(old.state))


def _model(old: State) -> State:
    options = dict(old["settings"])
    new = {"formula": old["formula"], "options": options, "data": old["source"]}
    if "history" in old:
        rows = old["history"]
        series = zip(rows["response_names"], rows["responses"], rows["weights"], strict=True)
        return new | {
            "family": "population",
            "responses": [{"name": x, "values": y, "weights": w} for x, y, w in series],
            "driver": {"name": rows["driver_name"], "values": rows["driver"]},
            **{name: rows[name] for name in ("years", "labels", "positions")},
        }
    rows, variant = old["pairs"], options.pop("variant")
    form = "steepness" if options["spr0"] else variant.replace("depensation", "standard")
    options |= {"depensation": variant == "depensation", "form": form}
    options.setdefault("ar_step", 1)
    covariates = zip(rows["effects"], rows["covariates"], strict=True)
    return new | {
        "family": "stock-recruitment",
        "response": {"name": rows["response_name"], "values": rows["response"]},
        "stock": {"name": rows["stock_name"], "code": rows["stock_code"], "values": rows["stock"]},
        "covariates": [{**effect, "values": values} for effect, values in covariates],
        "covariate_codes": rows["codes"],
        "own_curve": old.get("own_curve"),
        **{name: rows[name] for name in ("weights", "years", "labels", "kept")},
    }


def _fit(old: State) -> State:
    best, *others = ({name: x[0] for name, x in each.items()} for each in old["solutions"])
    sides = {-1: "lower", 0: None, 1: "upper", 2: "wall"}
    return {
        "model": _model(old["model"].state),
        "options": old["options"],
        "llf": best["llf"],
        "log_prior": -best["penalty"],
        "converged": best["converged"],
        "estimation_scale": {
            "names": old["scales"],
            "estimates": best["working"],
            "covariance_root": best["spread"],
            "definite": best["definite"],
        },
        "boundary": {
            "sides": [sides[x] for x in best["ends"]],
            "held": best["at_edge"],
            "toward_limit": best["beyond"],
            "equally_good": best["probes"],
            "limiting_fits": [
                {"estimates": x["working"], "toward_limit": x["beyond"]} for x in others
            ],
        },
    }


def _derived(old: State) -> State:
    profiles = [_profile(each.state) for each in (old["profiles"] or {}).values()]
    root = old.get("loadings")
    if old["draws"] is None and root is None:
        known = np.isfinite(np.diag(old["covariance"]))
        root = covariance_root(np.where(np.outer(known, known), old["covariance"], 0.0))
        root[~known] = np.nan
    return {
        "estimates": old["params"],
        "errors": old["bse"],
        "covariance_root": root,
        "profiles": profiles or None,
        "fit": profiles[0]["fit"] if profiles else None,
        **{x: old[x] for x in ("ranges", "method", "notes", "df", "draws", "acceleration")},
    }


def _profile(old: State) -> State:
    options = old["options"]
    return {
        "fit": _fit(old["results"].state),
        "of": {"name": old["target"], "spr0": None, "at": None, "derived": False, "row": None}
        | options,
        "nrep": old["calibration"][0],
        "seed": old["calibration"][1],
        "regions": old["found"],
        "curve": old["frame"],
        **{name: old[name] for name in ("name", "estimate", "correction", "cutoffs")},
    }


def _surface(old: State) -> State:
    sides = [_profile(each.state) for each in old["sides"]]
    return {**old, "fit": sides[0]["fit"], "grid": old["frame"], "profiles": sides}


def _refits(old: State) -> State:
    draws = {"draws": old["working"], "toward_limit": old["beyond"]}
    return {**old, **draws, "fit": _fit(old["results"].state)}


def _drift(old: State) -> State:
    return {
        "model": _model(old["model"].state["static"].state),
        "options": {"fixed": old["fixed"]},
        "estimates": old["params"].to_dict(),
    }


_UPGRADES = {
    "model": _model,
    "fit": _fit,
    "derived": _derived,
    "profile": _profile,
    "surface": _surface,
    "bootstrap": _refits,
    "jackknife": _refits,
    "time-varying fit": _drift,
    "time-varying model": lambda old: _model(old["static"].state),
    "prediction": lambda old: {
        **old,
        "labels": old["row_labels"],
        "curve": _derived(old["curve"].state),
        "errors": old["law"][0],
        "df": old["law"][1],
    },
    "reference points": lambda old: {**old, "points": _derived(old["derived"].state)},
    "comparison": lambda old: {
        **old,
        "fits": {name: restored(each) for name, each in old["results"].items()},
    },
    "age schedule": lambda old: {**old, "table": old["frame"]},
}
