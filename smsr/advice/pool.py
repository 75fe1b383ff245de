"""Several fits of one stock, whose draws are pooled. A single fit is a pool of one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import At
from smsr.advice import risk
from smsr.advice.averaging import note_on, own_values, shared_out
from smsr.advice.risk import BiomassLimit, StatusResults
from smsr.families.production.specification import PopulationSpec
from smsr.inference.draws import DrawPlan
from smsr.inference.fit import Fit


class Member(NamedTuple):
    """One fit, with the plan for its share of the draws, and its own covariates' values."""

    name: str
    fit: Fit[PopulationSpec]
    plan: DrawPlan
    at: At


def members_of(
    fits: Mapping[str, Fit[PopulationSpec]], weights: Mapping[str, float], plan: DrawPlan, at: At
) -> list[Member]:
    if not (plan.uncertainty is None or isinstance(plan.uncertainty, str)):
        raise ValueError("Draws of one fit cannot serve several. Give uncertainty by name.")
    counts, values = shared_out(weights, plan.nrep, plan.rng), own_values(fits, at)
    return [
        Member(name, fits[name], replace(plan, nrep=count, rng=deepcopy(rng)), values[name])
        for (name, count), rng in zip(counts.items(), plan.rng.spawn(len(counts)), strict=True)
    ]


def shared_ratio(members: Iterable[Member]) -> str:
    """The name of the ratio that tells of overfishing. Each fit gives its own under that name."""
    return max(member.fit.spec.fishing_ratio for member in members)


def joined_notes(members: Sequence[Member], notes: Sequence[Sequence[str]]) -> list[str]:
    """Each member's notes, with its name unless all have the same."""
    if len(members) == 1:
        return list(notes[0])
    found = [note_on({member.name: member.plan.nrep for member in members})]
    if len({member.fit.spec.fishing_ratio for member in members}) > 1:
        found.append("A fit in continuous time gives its F/Fmsy as U/Umsy.")
    for member, own in zip(members, notes, strict=True):
        found += [x if all(x in other for other in notes) else f"{member.name}: {x}" for x in own]
    return list(dict.fromkeys(found))


def why_unknown(members: Sequence[Member], reasons: Sequence[str]) -> list[str]:
    """A pool has no answer if any of its members has none."""
    each = zip(members, reasons, strict=True)
    return [why if len(members) == 1 else f"{member.name}: {why}" for member, why in each if why]


def status(members: Sequence[Member], limit: BiomassLimit) -> StatusResults:
    """In the years that all the fits have."""
    ratio = shared_ratio(members)
    first = max(member.fit.spec.history.years[0] for member in members)
    last = min(member.fit.spec.last_year for member in members)
    years = members[0].fit.spec.year_index(np.arange(first, last + 1))
    if why := why_unknown(members, [risk.why_no_chances(x.fit, x.plan) for x in members]):
        blank = pd.DataFrame(np.nan, years, list(risk.EVENTS))
        return StatusResults(blank, {}, None, str(limit), why, fishing_ratio=ratio)

    parts = [risk.stock_status(x.fit, x.plan, limit, x.at) for x in members]
    each = [part.draws | {ratio: part.draws[part.fishing_ratio]} for part in parts]
    draws = {
        name: pd.concat([x[name].loc[:, first:last] for x in each], ignore_index=True)
        .set_axis(years, axis=1)
        .rename_axis("draw")
        for name in each[0]
        if all(name in x for x in each)
    }
    frame = pd.DataFrame(limit.chances({name: x.to_numpy() for name, x in draws.items()}), years)
    medians = pd.DataFrame({name: x.median() for name, x in draws.items()})
    notes = joined_notes(members, [part.notes for part in parts])
    notes.append("Each estimate is the median of the pooled draws.")
    digits = min(part.digits for part in parts)
    return StatusResults(frame, draws, medians, str(limit), notes, digits, fishing_ratio=ratio)
