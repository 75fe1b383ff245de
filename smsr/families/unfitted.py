"""Models that have no observations, to simulate from."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import Errors, Exog, Names, Seed, TableLike, Values
from smsr.data.formula import plain_name, split
from smsr.data.frames import aligned, as_frame
from smsr.exceptions import FormulaError, check_choice, listing
from smsr.families import simulation, terms
from smsr.families.guesses import NO_ERROR, checked_working
from smsr.families.production.dynamics.base import PopulationMean
from smsr.families.production.dynamics.effort import EffortMean
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.simulation import simulate_history
from smsr.families.production.dynamics.surplus import SURPLUSES
from smsr.families.recruitment.curves.base import SteepnessCurve
from smsr.families.recruitment.curves.catalogue import VARIANTS
from smsr.families.recruitment.reader import read_recruitment
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.families.simulation import Simulated
from smsr.limits import DYNAMIC_YEARS, check_draws, checked_count, checked_positive, is_number
from smsr.noise.laws import Lognormal
from smsr.noise.structure import Noise
from smsr.numerics.jet import V
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array, Indices


def recruitment(
    curve: str,
    params: dict[str, float],
    stock: Values | TableLike,
    names: Names,
    errors: Errors,
    df: float | None,
) -> tuple[RecruitmentSpec, Exog]:
    """The model, on a placeholder response, and the rows to simulate."""
    if "~" in str(curve):
        rows = design = as_frame(stock)
    else:
        if not (found := re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", str(curve))):
            raise FormulaError(
                f"Give a curve's name, such as 'ricker', or a formula; not {curve!r}."
            )
        name, given = found[1], split(found[2] or "", ",")
        # The term may be written as in a formula, with the name of a stock before its options.
        options = ", ".join(given[bool(plain_name(given[0] or "stock")) :])
        options = options or "depensation=True" * ("d" in params and name in ("ricker", "bevholt"))
        curve = f"rec ~ {name}({', '.join(filter(None, ['stock', options]))})"
        rows = pd.DataFrame({"stock": [stock] if is_number(stock) else stock})
        sizes = pd.to_numeric(rows["stock"], errors="coerce")
        top = sizes.max() if 0 < sizes.max() < np.inf else 1.0
        design = pd.DataFrame({"stock": np.geomspace(0.01, 1, 12) * top})
    formula = terms.parse_for("stock-recruitment", curve)
    if (response := plain_name(formula.responses[0])) is None:
        raise FormulaError("To simulate, the formula's left side must be a plain name.")
    design = design.assign(**{response: 1.0 + np.arange(len(design)) % 3})
    return read_recruitment(
        formula,
        design,
        names,
        None,
        False,
        errors=errors,
        df=df,
        ar=int("rho" in params),
        drift="sigma_a" in params,
    ), rows


def working_of(spec: RecruitmentSpec, params: Mapping[str, float]) -> list[Array]:
    """Without sigma there is no error."""
    return checked_working(spec.likelihood, params, {"sigma": NO_ERROR})


@np.errstate(all="ignore")
def in_other_form(
    curve: str, params: dict[str, float], spr0: float, to_steepness: bool
) -> dict[str, float]:
    """Both forms have the same working values, which makes the conversion."""
    check_choice(
        "curve with a steepness form",
        curve,
        [k for k, x in VARIANTS.items() if isinstance(x["standard"], SteepnessCurve)],
    )
    terms = curve, f"{curve}(form='steepness', spr0={checked_positive('spr0', spr0)!r})"
    plain, steep = (recruitment(x, {}, 1.0, {}, "lognormal", None)[0] for x in terms)
    source, target = (plain, steep) if to_steepness else (steep, plain)
    of_curve = {name: x for name, x in params.items() if name not in ("sigma", "rho")}
    values = target.mean.natural(working_of(source, of_curve))
    found = {name: float(np.ravel(x)[0]) for name, x in zip(target.mean.names, values, strict=True)}
    if to_steepness and not found["K"] > 0:
        raise ValueError(
            "This stock cannot replace itself even unfished, so it has no h or K. Check that spr0 "
            "is in the units of the parameters."
        )
    return found


@np.errstate(all="ignore")
def recruits(
    spec: RecruitmentSpec,
    working: Sequence[Array],
    nrep: int | None,
    rng: Seed,
    rows: Exog,
    noisy: bool,
) -> Simulated:
    if noisy:
        return simulation.recruits(spec, working, nrep, rng, rows)
    if nrep is not None or spec.likelihood.noise.is_correlated:
        raise ValueError(
            "Without sigma there is no error, so nrep, rho and sigma_a have no use. Give sigma."
        )
    labels, stock, covariates = spec.inputs.rows(rows)
    return pd.Series(spec.predicted(working, stock, covariates)[0], labels, name=spec.response_name)


class Fishing(NamedTuple):
    by_effort: bool
    values: Array

    @classmethod
    def of(cls, dynamics: str, years: int, catch: Values | None, effort: Values | None) -> Fishing:
        check_choice("dynamics", dynamics, [*SURPLUSES, "bevholt"])
        if effort is not None and (catch is not None or dynamics != "bevholt"):
            raise ValueError("effort is for 'bevholt', in place of catch.")
        name, given = ("catch", catch) if effort is None else ("effort", effort)
        count = checked_count("years", years, 1, 100 * DYNAMIC_YEARS)
        given = aligned(given, pd.RangeIndex(1, count + 1), name)
        values = np.asarray(0.0 if given is None else given, float)
        if values.shape not in ((), (count,)) or not ((values >= 0) & np.isfinite(values)).all():
            raise ValueError(f"{name} must be one number or {count}, finite and not negative.")
        return cls(effort is not None, np.full(count, values))


class _CatchLimited(EffortMean):
    """The same dynamics under given catches, which are then not what is observed."""

    is_seen_by_catch = False

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        return np.where(self.driver > 1e-90 * self.driver.max(), self.driver, 0.0)

    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        return working[2]


def _mean(dynamics: str, fishing: Fishing) -> PopulationMean:
    years = np.arange(len(fishing.values))
    if dynamics != "bevholt":
        return IndexMean(SURPLUSES[dynamics], 1.0, ["q"], fishing.values, 1, years, 0 * years)
    return (EffortMean if fishing.by_effort else _CatchLimited)(
        1.0, 1.0, 1.0, fishing.values, 1, years
    )


@np.errstate(all="ignore")
def population(
    dynamics: str,
    params: dict[str, float],
    start: float | None,
    fishing: Fishing,
    counted: tuple[str | None, str | None],
    nrep: int | None,
    seed: Seed,
) -> pd.DataFrame:
    mean, rng, count = (
        _mean(dynamics, fishing),
        generator(seed),
        checked_count("nrep", 1 if nrep is None else nrep),
    )
    check_draws(count, 2 * mean.length, copies=6.5)
    check_choice("sampling", counted[0] or "binomial", ("binomial",))
    check_choice("births", counted[1] or "poisson", ("poisson",))
    optional = {"sigma": 0.0, "process_sd": 0.0, "rho": 0.0} | (
        {} if fishing.by_effort else {"q": 1.0}
    )
    for name, x in params.items():
        check_choice("parameter", name, dict.fromkeys([*mean.names, *optional]))
        least = {"rho": -1.0, "p": -1.0}.get(name, 0.0)
        if not (
            is_number(x)
            and (least < x < (1 if name == "rho" else np.inf) or x == optional.get(name) == 0)
        ):
            raise ValueError(f"{name!r} cannot be {x!r}.")
    if missing := [x for x in mean.names if x not in params and x not in optional]:
        raise ValueError(f"No value was given for {listing(missing)}.")
    values = optional | params
    working = mean.from_natural([np.full((1, 1), float(values[x])) for x in mean.names])
    first = mean.start(working)[0, 0] if start is None else checked_positive("start", start)
    if not first > 0:
        raise ValueError("With lambda at or below 1 the stock has no K to start at. Give start.")

    def disturb(abundance: Array, year: int) -> Array:
        return abundance * np.exp(values["process_sd"] * rng.standard_normal(abundance.shape))

    state = 0, np.full((count, 1), first)
    abundance, seen = simulate_history(
        mean, working, state, rng, disturb, bool(counted[0]), bool(counted[1])
    )
    noise = Noise(
        Lognormal(), np.ones((1, mean.length)), np.minimum(np.arange(mean.length), 1.0)[None]
    )
    errors = [np.full((1, 1), x) for x in (values["rho"], np.log(values["sigma"]))]
    seen = seen * np.exp(noise.draw(rng, errors, count))
    taken = np.where(np.isnan(abundance), np.nan, fishing.values)
    table = (
        {"effort": taken, "catch": seen} if fishing.by_effort else {"catch": taken, "index": seen}
    )
    runs, years = np.meshgrid(range(count), range(mean.length), indexing="ij")
    table = {"run": runs, "year": years + 1, "abundance": abundance, **table}
    return pd.DataFrame({name: x.ravel() for name, x in table.items() if name != "run" or nrep})
