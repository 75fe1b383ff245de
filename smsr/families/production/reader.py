"""From a formula and its options to a population model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smsr._typing import (
    Column,
    Errors,
    Missing,
    Names,
    NoiseKind,
    Start,
    State,
    TableLike,
    Values,
)
from smsr.data.formula import Formula, plain_name
from smsr.data.frames import as_frame
from smsr.data.responses import warn_if_logged
from smsr.data.source import Rows, check_options
from smsr.exceptions import DataError, FormulaError, check_choice, warn
from smsr.families.production.continuous.reading import (
    check_continuous,
    checked_steps,
    with_observed_catch,
)
from smsr.families.production.continuous.specification import ContinuousSettings, ContinuousSpec
from smsr.families.production.environment import Environment
from smsr.families.production.history import read_history
from smsr.families.production.specification import BY_EFFORT, PopulationSettings, PopulationSpec
from smsr.families.production.state_space.specification import StateSpaceSpec
from smsr.families.production.surveys import IndexSd, Timing, as_columns, by_index, checked_timing
from smsr.inference.specification import Settings
from smsr.limits import is_number


def read_population(
    formula: Formula,
    data: TableLike,
    names: Names,
    *,
    time: Column | None = None,
    b_init: Start = None,
    errors: Errors | None = None,
    ar: int = 0,
    noise: NoiseKind | None = None,
    noise_ratio: float | None = None,
    weights: Column | Mapping[str, Column] | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
    df: float | None = None,
    timing: Timing = None,
    index_sd: IndexSd = None,
    continuous: bool = False,
    steps: int | None = None,
    taught_by: Environment | None = None,
) -> PopulationSpec:
    """The model that a formula names. Covariates keep the knots of any it is `taught_by`."""
    term, by_effort = formula.term.name, formula.term.name == BY_EFFORT
    errors = errors or ("normal" if by_effort else "lognormal")
    law = Settings(term, errors, ar, df).law()
    steps = checked_steps(continuous, steps)
    noise = noise or ("both" if steps else "observation")
    check_choice("noise", noise, ("observation", "process", "both"))
    if steps:
        check_continuous(by_effort, noise, noise_ratio, errors, ar)
    _check_both(noise, noise_ratio, by_effort, errors, ar)
    check_options(term, formula.term.options, ())
    if is_number(b_init) and 0 < float(b_init) < np.inf:
        b_init = float(b_init)
        if b_init > 3:
            warn(
                f"b_init={b_init:g} starts the stock at {b_init:g} times K. It is a fraction of K, "
                "such as 0.8, and not a percentage or a biomass."
            )
    elif str(b_init) not in ("None", "K", "free"):
        raise ValueError(f"b_init must be 'K', 'free' or a positive fraction of K, not {b_init!r}.")
    if noise == "process" and b_init not in (None, "K"):
        raise FormulaError(
            "noise='process' takes the first observation as exact, so b_init has no meaning."
        )
    if len(formula.responses) > 1 and (noise == "process" or by_effort):
        model = "The catch-effort model" if by_effort else "A process-error fit"
        raise FormulaError(f"{model} takes one response, not several.")
    warn_if_logged(formula)
    data, by_series = as_frame(data), weights if isinstance(weights, Mapping) else {}
    indices = [plain_name(x) or x for x in formula.responses]
    catch = plain_name(formula.term.arguments[0]) or formula.term.arguments[0]
    if catch in by_series and not steps and catch not in indices:
        raise DataError(f"{catch!r} takes weights only with continuous=True. Here it is exact.")
    by_index("weights", by_series, [*indices, *[catch] * bool(steps)])
    timing, (sds, data) = checked_timing(timing, indices), as_columns(index_sd, indices, data)
    _check_surveys(bool(timing), bool(sds), by_effort or noise == "process", errors, ar)
    rows = Rows(data, names, time, None if by_series else weights, missing, subset)
    own = {key: Rows(data, names, time, x, missing, subset).weights for key, x in by_series.items()}
    of_catch = own.pop(catch, None) if steps else None
    history = read_history(formula, rows, law.logged, by_effort, own, sds, taught_by, bool(steps))
    options = term, errors, int(ar), df, noise, b_init, noise_ratio and float(noise_ratio)
    source = rows.source(goes_by_year=True)
    if steps:
        history = with_observed_catch(history, of_catch)
        in_steps = ContinuousSettings(*options, timing, sds, steps=steps)
        return ContinuousSpec(formula.text, in_steps, history, source)
    family = StateSpaceSpec if noise == "both" else PopulationSpec
    return family(formula.text, PopulationSettings(*options, timing, sds), history, source)


def read_population_again(
    spec: PopulationSpec, formula: Formula, data: TableLike, keeps_knots: bool, options: State
) -> PopulationSpec:
    """A model on other data."""
    teacher = spec.history.environment if keeps_knots else None
    return read_population(formula, data, spec.source.names, taught_by=teacher, **options)


def _check_surveys(
    has_timing: bool, has_sd: bool, has_no_survey: bool, errors: str, ar: int
) -> None:
    if has_no_survey and (has_timing or has_sd):
        raise FormulaError(
            "timing and index_sd are for indices with observation error. Use schaefer(), fox() or "
            "pellatomlinson(), with noise='observation' or 'both'."
        )
    if has_sd and (errors not in ("lognormal", "t") or ar):
        raise FormulaError(
            "index_sd is the sd of independent errors of the log index, so it takes errors="
            "'lognormal' or 't', and ar=0. For other errors use weights=."
        )


def _check_both(noise: str, ratio: object, by_effort: bool, errors: str, ar: int) -> None:
    if ratio is not None and noise != "both":
        raise ValueError("noise_ratio is process_sd / sigma, so it needs noise='both'.")
    if ratio is not None and not (is_number(ratio) and 1e-2 <= float(ratio) <= 1e2):
        raise ValueError(
            f"noise_ratio must be a number from 0.01 to 100, not {ratio!r}. Beyond those, use "
            "noise='observation' or 'process'."
        )
    if noise == "both" and by_effort:
        raise FormulaError(
            "noise='both' needs catches and an index. Fit schaefer() to catch / effort."
        )
    if noise == "both" and (errors not in ("lognormal", "t") or ar):
        raise FormulaError(
            "noise='both' takes lognormal errors and ar=0, or errors='t': its process error "
            "already carries over from year to year. For other errors use noise='observation'."
        )
