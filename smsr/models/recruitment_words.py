"""A stock-recruitment model in words, for its summary."""

from __future__ import annotations

import numpy as np

from smsr.curves.base import Curve
from smsr.data.recruitment import Pairs
from smsr.inference.fit import Fit
from smsr.noise.structure import Noise
from smsr.report.text import number

UNSIGNED = (
    "Years an even number apart cannot be negatively correlated under a yearly rho. Use ar_step=2 "
    "to allow that."
)


def describe(curve: Curve, pairs: Pairs, spr0: float | None, lag: int) -> list[str]:
    """The equation with the data's own names, and whatever else shapes the fit."""
    on_a, on_b = _factors(pairs, "a"), _factors(pairs, "b")
    equation = curve.equation.format(S=pairs.stock_name, b=f"(b{on_b})" if on_b else "b")
    lines = [f"Equation: {pairs.response_name} = " + (f"[{equation}]{on_a}" if on_a else equation)]
    if spr0:
        held = " and the covariates at 0" if pairs.effects else ""
        lines.append(
            "a and b follow from K = spr0 R(K) and h = R(0.2 K) / R(K), with spr0 = "
            f"{number(spr0)}{held}."
        )
    if lag:
        lines.append(f"The stock of year t is paired with the recruits of year t + {lag}.")
    if (pairs.weights != 1).any():
        lines.append("Weights divide the variance. A new year is given the mean weight.")
    return lines


def spacing_notes(noise: Noise) -> list[str]:
    """What rho means, where that is not the correlation between neighbouring observations."""
    if noise.ar is None:
        return []
    notes = [f"rho is the correlation between years {noise.step} apart."] * (noise.step > 1)
    gap = int(noise.ar.least_gap[0, 0])
    if gap > 1:
        notes.append(
            f"The closest years are {gap * noise.step} apart, so their correlation is rho^{gap}. "
            f"With ar_step={gap * noise.step}, rho is that correlation itself."
        )
    return notes


def _factors(pairs: Pairs, on: str) -> str:
    text = ""
    for link, frame in (("log", " exp({})"), ("linear", " (1 + {})")):
        names = [x["name"] for x in pairs.effects if (x["on"], x["link"]) == (on, link)]
        if names:
            text += frame.format(" + ".join(f"beta[{x}] {x.removeprefix('b.')}" for x in names))
    return text


def default_ends(fit: Fit) -> dict[str, str]:
    """The parameters at the "lower" or "upper" end of their default range, not a user's bound."""
    sides = {}
    for j in np.flatnonzero(fit.solution.ends[0]).tolist():
        parameter, side = fit.problem.parameters[j], int(fit.solution.ends[0, j] > 0)
        given = fit.request.bounds.get(j) if parameter.name in fit.problem.names else None
        if given is None or np.all(given[side] == parameter.default[side]):
            sides[parameter.name] = ("lower", "upper")[side]
    return sides
