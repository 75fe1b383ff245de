"""What covariates do: to recruitment, to derived quantities, and in a search among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from smsr._typing import Axes, Figure
from smsr.numerics.types import Array, Mask
from smsr.report.plots import style

_MOST_NAMED = 7
"""More covariates than this could not be told apart by colour."""


class Effect(NamedTuple):
    """A covariate's effect at one value of the variable that it interacts with."""

    name: str
    middle: Array
    limits: Array | None
    """(2, places)."""
    x: Array
    partial: Array
    """The partial residuals, at `x`."""


def of_covariate(
    ax: Axes,
    places: Array,
    effects: Sequence[Effect],
    labels: tuple[str, str],
    levels: Sequence[str] | None,
) -> Figure:
    """`levels` names the places, if they are categories."""
    for number, effect in enumerate(effects):
        colour = style.colour(number)
        look = {**style.POINTS, "marker": style.marker(number)}
        look["color"] = colour if len(effects) > 1 else style.GREY
        if levels is None:
            ax.plot(effect.x, effect.partial, alpha=0.6, **look)
            if effect.limits is not None:
                style.band(
                    ax,
                    places,
                    effect.limits[0],
                    effect.limits[1],
                    "",
                    colour,
                    0.25 / np.sqrt(len(effects)),
                )
            style.line(ax, places, effect.middle, effect.name, number)
        else:
            width = 0.7 / len(effects)
            shift = width * (number - (len(effects) - 1) / 2)
            ax.plot(effect.x + shift - width / 8, effect.partial, alpha=0.6, **look)
            _bars(ax, places + shift + width / 8, effect.middle, effect.limits, effect.name, colour)
    style.from_zero(ax, *(x.partial for x in effects), *(x.middle for x in effects))
    figure = style.finish(ax, *labels, legend="above")
    if levels is not None:
        _name_levels(ax, levels)
    return figure


def _bars(ax: Axes, x: Array, middle: Array, limits: Array | None, name: str, colour: str) -> None:
    if limits is not None:
        ax.vlines(x, *np.minimum(limits, 1e4 * np.nanmax(np.abs(middle))), color=colour)
    style.label(ax.plot(x, middle, "s", color=colour, zorder=4)[0], name)


def _name_levels(ax: Axes, levels: Sequence[str]) -> None:
    upright = len(levels) > 5 and sum(map(len, levels)) > 30
    names = [style.wrapped(x, 16 if upright else 40 / len(levels)) for x in levels]
    ax.set_xticks(range(len(levels)), names, parse_math=False, rotation=90 * upright)
    ax.set_xlim(-0.5, len(levels) - 0.5)


def along(ax: Axes, frame: pd.DataFrame, name: str, alpha: float) -> Figure:
    """A quantity by the value of a covariate, which is the frame's index."""
    are_numbers = frame.index.dtype.kind in "fiu"
    frame = frame.sort_index() if are_numbers else frame
    middle, *ends = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy(float).T
    middle, limits = np.where(np.isfinite(middle), middle, np.nan), np.array(ends)
    places = frame.index.to_numpy(float) if are_numbers else np.arange(len(frame), dtype=float)
    meaning = f"{style.percent(alpha)} confidence"
    if np.isnan(middle).all():
        ax.text(0.5, 0.5, "no finite value", ha="center", transform=ax.transAxes)
    elif are_numbers and len(frame) > 2:
        style.band(ax, places, limits[0], limits[1], meaning)
        style.line(ax, places, middle, "estimate")
    else:
        _bars(ax, places, middle, limits, f"estimate, with {meaning}", style.BLUE)
    style.from_zero(ax, middle, room=3.0)
    figure = style.finish(ax, str(frame.index.name), name, legend="above")
    if not are_numbers:
        _name_levels(ax, list(map(str, frame.index)))
    return figure


def screen(ax: Axes | None, frame: pd.DataFrame, alpha: float) -> Figure:
    """The z score of each covariate by lag. `frame` has the best candidate first."""
    ax, frame = style.one_axes(ax), frame.assign(z=frame["effect"] / frame["se"])
    limit = special.ndtri(1 - alpha / 2)
    meaning = f"naive p > {alpha:g}"
    ax.axhspan(-limit, limit, color=style.GREY, alpha=0.12, linewidth=0, label=meaning)
    for number, (name, own) in enumerate(frame.groupby("covariate", sort=False)):
        own, is_named = own.sort_values("lag"), number < _MOST_NAMED
        colour = style.colour(number) if is_named else "#BBBBBB"
        look = {"marker": style.marker(number), "markersize": 4, "linewidth": 1, "color": colour}
        line = ax.plot(own["lag"], own["z"], zorder=2 + is_named, **look)[0]  # type: ignore[arg-type]
        style.label(line, str(name) if is_named else "others")
    passes: Mask = frame["pvalue_adjusted"].to_numpy() < alpha
    if passes.any():
        ring = {"markersize": 13, "markerfacecolor": "none", "label": f"adj. p < {alpha:g}"}
        ax.plot(frame["lag"][passes], frame["z"][passes], "ko", **ring)  # type: ignore[arg-type]
    ax.set_xlim(frame["lag"].min() - 0.5, frame["lag"].max() + 0.5)
    ax.margins(y=0.1)
    return style.finish(ax, "lag (years)", "effect / standard error", years=True, legend="above")
