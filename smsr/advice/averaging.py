"""Draws that first pick a model by its weight."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import At
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.draws import DrawPlan, Draws
from smsr.inference.fit import Fit
from smsr.limits import checked_count

Models = Mapping[str, tuple[Fit[RecruitmentSpec], float]]
"""Each fit with its weight, by name."""


class Drawn(NamedTuple):
    """One model's draws, with the values at which its covariates are held."""

    draws: Draws[RecruitmentSpec]
    at: At


def own_values(fits: Mapping[str, Fit], at: At) -> dict[str, At]:
    """For each model, the values of its own covariates. A name that none has is left to fail."""
    if not isinstance(at, Mapping | pd.Series) or len(fits) == 1:
        return dict.fromkeys(fits, at)
    known = {name: fit.spec.covariate_names for name, fit in fits.items()}
    every = set().union(*known.values())
    return {
        name: {k: x for k, x in at.items() if k in own or k not in every} or None
        for name, own in known.items()
    }


def shared_out(weights: Mapping[str, float], nrep: int, rng: np.random.Generator) -> dict[str, int]:
    """Draws for each model, within one of its share. Models that get none are left out."""
    edges = np.cumsum([0, *weights.values()])
    counts = np.diff(np.floor(edges / edges[-1] * checked_count("nrep", nrep) + rng.random()))
    return {name: int(x) for name, x in zip(weights, counts, strict=True) if x}


def note_on(counts: Mapping[str, int]) -> str:
    return f"Draws by model: {'; '.join(f'{name} {x}' for name, x in counts.items())}."


def drawn(models: Models, plan: DrawPlan, size: int, at: At) -> tuple[list[Drawn], list[str]]:
    """Working values from each model, and notes on their source."""
    counts = shared_out({name: x for name, (_, x) in models.items()}, plan.nrep, plan.rng)
    found, notes = [], [note_on(counts)] * (len(models) > 1)
    values = own_values({name: x for name, (x, _) in models.items()}, at)
    for name, count in counts.items():
        fit = models[name][0]
        held = fit.spec.inputs.held(values[name])[1]
        draws = replace(plan, nrep=count).draws(fit, size)
        found.append(Drawn(draws, values[name]))
        notes += [f"{name}: " * (len(models) > 1) + x for x in (*held, draws.note)]
    return found, notes


def common_spr0(fits: Iterable[Fit], spr0: float | None) -> float | None:
    """The user's spr0, or else that of the steepness forms among the fits, which must agree."""
    own = {fit.spec.own_spr0 for fit in fits} - {None}
    if spr0 is None and len(own) > 1:
        raise ValueError("The fits' steepness forms differ in spr0. Pass the one to use.")
    return next(iter(own), None) if spr0 is None else spr0


def check_same_stock(fits: Mapping[str, Fit]) -> None:
    """Refuse curves of different measures of the stock, whose stock sizes cannot be averaged."""
    stocks = {name: stock for name, fit in fits.items() if (stock := fit.spec.observed_stock())}
    for name, other in combinations(stocks, 2):
        (our_measure, ours), (their_measure, theirs) = stocks[name], stocks[other]
        # Lags shift the stock sizes between fits, but leave most of them in both.
        if np.isin(ours, theirs).mean() < 0.5:
            raise ValueError(
                f"{name!r} and {other!r} are curves of different stock sizes ({our_measure} "
                f"and {their_measure}), so only predictions for a table can be averaged. "
                "Choose one measure of the stock, or use the best fit alone."
            )


def leading(models: Models) -> Fit[RecruitmentSpec]:
    return max(models.values(), key=lambda x: x[1])[0]
