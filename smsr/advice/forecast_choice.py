"""Which forecast of next_year.py serves a fit's advice, and what its reader must be warned of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from smsr._typing import TableLike
from smsr.advice.next_year import Linearised, Simulated, target_of
from smsr.advice.policy import Order
from smsr.advice.pool import Member
from smsr.families.production.continuous.points import PLAIN, WHY_ABSENT, why_too_far
from smsr.families.production.continuous.specification import ContinuousSpec

_GREATEST_SURPRISE = 0.1
"""The share by which an interim catch may move the estimated biomass without a warning."""

Forecast: TypeAlias = Simulated | Linearised


def is_linearised(member: Member) -> bool:
    return member.fit.reports_its_own_peak and member.plan.uncertainty in ("auto", "delta")


def _check_after_the_data(member: Member, interim_years: int) -> None:
    spec = member.fit.spec
    assert isinstance(spec, ContinuousSpec)
    mean = spec.mean
    if mean.timeline.node.max() > (len(mean.driver) + interim_years) * mean.steps:
        raise ValueError(
            f"The data run into {spec.last_year}, so the advice must be for a later year. Give "
            f"interim={mean.length - len(mean.driver)}, or as many catches."
        )


def _choice_of_points(member: Member, stochastic: bool | None) -> tuple[bool, str, str]:
    """Whether the stochastic points are used, a note that says so, and any warning."""
    spec, working = member.fit.spec, member.fit.working
    assert isinstance(spec, ContinuousSpec)
    if stochastic is not None and not stochastic:
        return False, PLAIN, ""
    corrected, plain = (
        spec.mean.points(working, spec.held(member.at)[0], x) for x in (True, False)
    )
    if not corrected.are_positive().item():
        return False, f"The reference points are the plain ones, since {WHY_ABSENT}.", ""
    return True, spec.mean.note_on_stochastic_points(working), why_too_far(corrected, plain)


def _if_the_interim_misleads(
    found: Linearised, member: Member, before: Sequence[Order], exog: TableLike | None
) -> list[str]:
    """As an observation, a small catch is a sign of a small stock. As a quota, it is not."""
    if not any(order.catch for order in before):
        return []
    unchanged = [Order()] * len(before)
    calm = member._replace(plan=replace(member.plan, stochastic=False))
    forecasts: list[Forecast] = [
        found,
        Linearised(member, unchanged, exog, found.is_stochastic),
        Simulated(calm, before, exog, None),
        Simulated(calm, unchanged, exog, None),
    ]
    biomass = np.array([x.at_estimates(Order())["B/Bmsy"][0] for x in forecasts])
    # Each way is measured against unchanged fishing, so that their other differences cancel.
    as_observed, as_exact = biomass[::2] / biomass[1::2]
    change = as_observed / as_exact - 1
    if abs(change) <= _GREATEST_SURPRISE:
        return []
    by = f" by {change:+.0%}" * bool(np.isfinite(change))
    return [
        "The interim catch is far from what present fishing would give. It counts as an "
        f"observation, as in spict, and that moves the estimated biomass{by}. Check its unit. If "
        "it is a quota, give uncertainty='normal' or 'posterior', which take it as exact."
    ]


def forecast_for(
    member: Member, before: Sequence[Order], exog: TableLike | None, stochastic: bool | None
) -> Forecast:
    found: Forecast
    if not member.fit.reports_its_own_peak:
        if stochastic:
            raise ValueError("Only a fit with continuous=True has stochastic reference points.")
        found = Simulated(member, before, exog, None)
    else:
        _check_after_the_data(member, len(before))
        is_stochastic, note, warning = _choice_of_points(member, stochastic)
        if is_linearised(member):
            found = Linearised(member, before, exog, is_stochastic)
            found.warnings += _if_the_interim_misleads(found, member, before, exog)
        else:
            found = Simulated(member, before, exog, target_of(member, is_stochastic))
        found.notes.insert(0, note)
        found.warnings += [warning] * bool(warning)
    found.notes += member.fit.spec.held(member.at)[1]
    return found
