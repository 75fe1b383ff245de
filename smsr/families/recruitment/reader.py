"""From a formula and a table to a stock-recruitment model."""

import numpy as np

from smsr._typing import Column, Errors, Form, Missing, Names, State, TableLike, Values
from smsr.data.covariates import with_offset
from smsr.data.formula import Formula
from smsr.data.responses import warn_if_logged, warn_if_per_spawner
from smsr.data.source import Rows, check_options
from smsr.exceptions import FormulaError, warn_each
from smsr.families.recruitment import own_curves
from smsr.families.recruitment.curves.base import Curve, SteepnessCurve
from smsr.families.recruitment.curves.catalogue import VARIANTS
from smsr.families.recruitment.curves.custom import CustomCurve
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.families.recruitment.pairs import Learned, read_pairs
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.specification import (
    RecruitmentSettings,
    RecruitmentSpec,
    checked_spr0,
)
from smsr.inference.specification import Settings
from smsr.limits import checked_count


def read_recruitment(
    formula: Formula,
    data: TableLike,
    names: Names,
    own: CustomCurve | None = None,
    is_observed: bool = True,
    /,
    *,
    errors: Errors = "lognormal",
    ar: int = 0,
    ar_step: int = 1,
    drift: bool = False,
    time: Column | None = None,
    lag: int = 0,
    weights: Column | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
    df: float | None = None,
    offset: Column | None = None,
    taught_by: RecruitmentSpec | None = None,
) -> RecruitmentSpec:
    """The model that a formula names, or that of the user's `own` curve.

    A response that is not observed only stands in for one that will be simulated. A model that
    is `taught_by` another keeps the knots, centres and levels which that one learned from its data.
    """
    term, (formula, data) = formula.term.name, with_offset(formula, data, offset)
    law, lag = Settings(term, errors, ar, df).law(), checked_count("lag", lag, 0, 1000)
    own = own or own_curves.REGISTERED.get(term)
    if checked_count("ar_step", ar_step, 1, 100) > 1 and not ar:
        raise ValueError("ar_step is the years in one step of AR(1) errors, so it needs ar=1.")
    if not isinstance(drift, bool | np.bool_):
        raise ValueError(
            f"drift must be True or False, not {drift!r}. To set its size, fix sigma_a."
        )
    if drift and (ar or errors != "lognormal"):
        raise FormulaError("A drifting productivity takes lognormal errors and ar=0.")
    if law.logged or own is None:
        warn_if_logged(formula)
    if own is None and term not in ("geomean", "cushing"):  # Those two suit a rate as well.
        warn_if_per_spawner(formula)
    rows = Rows(data, names, time, weights, missing, subset)
    check_options(term, formula.term.options, ("depensation", "form", "spr0"))
    variants: dict[str, Curve] = {"standard": own} if own else VARIANTS[term]
    options = {name: rows.scope.option(code) for name, code in formula.term.options.items()}
    form = _form(variants["standard"], **options)
    settings = RecruitmentSettings(term, errors, int(ar), df, int(ar_step), lag, *form)
    if settings.variant not in variants:
        having = ", ".join(f"{name}()" for name, x in VARIANTS.items() if settings.variant in x)
        raise FormulaError(f"{term}() has no {settings.variant} form; only {having}.")
    curve = variants[settings.variant]
    reserved = {curve.level.name if curve.level else "", *curve.shape_names, "rho", "sigma"}
    reserved |= {*["h", "K"] * bool(settings.spr0), *["sigma_a"] * bool(drift)}
    learned = None
    if taught_by:
        learned = Learned(*taught_by.predictors.terms, taught_by.pairs.effects)
    is_logged = law.logged and is_observed
    pairs, stock, designs = read_pairs(formula, rows, lag, ar, is_logged, reserved, learned)
    if any(x["on"] == "b" for x in pairs.effects) and "b" not in curve.shape_names:
        raise FormulaError(
            f"covar(on='b') has no meaning for {term}(), which has no shape parameter b."
        )
    has_lags = lag or len(stock.lags) > 1 or any(len(x.lags) > 1 for x in designs)
    source = rows.source(goes_by_year=bool(ar or drift or has_lags))
    predictors = Predictors(pairs, source, (stock, designs))
    if taught_by:
        source.names = taught_by.source.names
        predictors = taught_by.predictors.on(pairs, source)
    spec = (DriftSpec if drift else RecruitmentSpec)(formula.text, settings, curve, predictors)
    warn_each(spec.spr0_doubts(settings.spr0) if is_observed else [])
    return spec


def _form(
    plain: Curve, depensation: bool = False, form: Form | None = None, spr0: float | None = None
) -> tuple[bool, Form, float | None]:
    """The options of a curve's term, checked."""
    known = str(form) in ("None", "standard", "asymptote", "steepness")
    if not isinstance(depensation, bool | np.bool_) or not known:
        raise FormulaError(
            "depensation must be True or False, and form 'standard', 'asymptote' or "
            f"'steepness'; got {depensation!r} and {form!r}."
        )
    if depensation and form not in (None, "standard"):
        raise FormulaError(
            f"depensation=True has no form={form!r}. Fit the standard form and use derived()."
        )
    if (form == "steepness") != (spr0 is not None):
        raise FormulaError(
            "form='steepness' and spr0 go together, as in bevholt(ssb, form='steepness', "
            "spr0=0.045)."
        )
    if form == "steepness" and not isinstance(plain, SteepnessCurve):
        raise FormulaError(
            f"{plain.term}() has no form='steepness', because h and K would not determine it. "
            "Use derived(spr0=...)."
        )
    return bool(depensation), form or "standard", checked_spr0(spr0)


def read_recruitment_again(
    spec: RecruitmentSpec, formula: Formula, data: TableLike, keeps_knots: bool, options: State
) -> RecruitmentSpec:
    """A model on other data."""
    # The term's options may have been the user's variables, which are gone by now.
    of_term = {name: repr(options.pop(name)) for name in ("depensation", "form", "spr0")}
    formula = formula._replace(term=formula.term._replace(options=of_term))
    own = spec.given_curve if isinstance(spec.given_curve, CustomCurve) else None
    options |= {"drift": isinstance(spec, DriftSpec), "taught_by": spec if keeps_knots else None}
    return read_recruitment(formula, data, spec.source.names, own, **options)
