"""Stock status, equilibrium curves and projections."""

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, State
from smsr.numerics.types import Array, Years
from smsr.report.plots import style

_NEAR = 0.05
"""A best fit within this share of the median needs no mark of its own."""
_QUADRANTS = {
    "green": (1, 0, style.GREEN),
    "yellow": (0, 0, "#F0E442"),
    "orange": (1, 1, "#E69F00"),
    "red": (0, 1, "#CC3311"),
}
"""Whether each is to the right, and above; and its colour."""


def _chance(x: float) -> str:
    return "<1%" if x < 0.005 else ">99%" if x >= 0.995 else f"{x:.0%}"


def _crowding(xs: Array, ys: Array, x: float, y: float) -> tuple[bool, int]:
    """Whether the last year and its cloud are near a spot on the axes, and how many years are."""
    near, away = np.abs(xs - x) < 0.15, np.abs(ys - y)
    return bool(near[-1] and away[-1] < 0.25), int((near & (away < 0.08)).sum())


def kobe(
    ax: Axes | None,
    years: Array,
    biomass: Array,
    fishing: Array,
    ends: Array | None,
    alpha: float,
    cloud: Array,
    chances: pd.Series,
    estimate: Array | None = None,
    ratio: str = "U/Umsy",
) -> Figure:
    """Fishing against biomass, both relative to MSY.

    The last year has intervals `ends`, a `cloud` of draws (2, draws), and the quadrants' `chances`.
    With the best fit's own `estimate` for that year, the path is one of medians.
    """
    ax = style.one_axes(ax)
    right, top = (max(2.0, 1.1 * x[np.isfinite(x)].max(initial=0)) for x in (biomass, fishing))
    far = np.quantile(np.nan_to_num(cloud, posinf=1e9), 0.98, 1)
    far = far if ends is None else np.fmax(far, ends[:, 1])
    right, top = np.fmax([right, top], np.minimum(1.05 * far, [1.5 * right, 1.5 * top]))
    for name, (right_of, above, colour) in _QUADRANTS.items():
        x, y = (0, 1, right)[right_of : right_of + 2], (0, 1, top)[above : above + 2]
        ax.fill_between(x, y[0], y[1], color=colour, alpha=0.2, linewidth=0)
        place = [(0.02, 0.98)[right_of], (0.02, 0.98)[above]]
        corner: State = {"ha": ("left", "right")[right_of], "va": ("bottom", "top")[above]}
        beside_bmsy, track = 1 / right + (-0.02, 0.02)[right_of], (biomass / right, fishing / top)
        if _crowding(*track, beside_bmsy, place[1]) < _crowding(*track, *place):
            place[0], corner["ha"] = beside_bmsy, ("right", "left")[right_of]
        text = _chance(chances[name])
        ax.text(place[0], place[1], text, transform=ax.transAxes, weight="bold", zorder=5, **corner)
    look: State = {"color": style.BLUE, "alpha": 0.2, "markersize": 2, "markeredgewidth": 0}
    ax.plot(*cloud, "o", label=f"{years[-1]} draws", **look)
    ax.axhline(1, **style.GUIDE)
    ax.axvline(1, **style.GUIDE)
    ax.plot(
        biomass, fishing, **{**style.POINTS, "linestyle": "-", "linewidth": 0.8, "markersize": 3}
    )
    ax.plot(biomass[0], fishing[0], "s", color=style.BLUE, zorder=4, label=str(years[0]))
    ax.plot(
        biomass[-1],
        fishing[-1],
        "*",
        color="black",
        markersize=12,
        zorder=4,
        label=f"{years[-1]} {'estimate' if estimate is None else 'median'}",
    )
    if estimate is not None and not np.allclose(estimate, [biomass[-1], fishing[-1]], _NEAR):
        hollow: State = {"markerfacecolor": "white", "markeredgecolor": "black", "zorder": 4}
        ax.plot(*estimate, "D", label=f"{years[-1]} best fit", **hollow)
    if ends is not None:
        (left, far), (low, high) = np.minimum(ends, 2 * max(right, top))
        across = [left, far, np.nan, biomass[-1], biomass[-1]]
        up = [fishing[-1], fishing[-1], np.nan, low, high]
        ax.plot(across, up, color="black", linewidth=1.2, label=f"{style.percent(alpha)} intervals")
    if top > 8:
        # A few years of very heavy fishing would flatten the lower quadrants.
        ax.set_yscale("symlog", linthresh=2, linscale=0.8)
        ticks = [x for x in (0, 1, 2, 5, 10, 20, 50, 100, 1000) if x <= top]
        ax.set_yticks(ticks, list(map(str, ticks)))
        ax.set_yticks([], minor=True)
    ax.set(xlim=(0, right), ylim=(0, top))
    return style.finish(
        ax, "B/Bmsy", ratio + " (log scale above 2)" * bool(top > 8), legend="above"
    )


def unknown_status(ax: Axes | None, why: str, ratio: str) -> Figure:
    """A Kobe plot with no colours and no path."""
    ax = style.one_axes(ax)
    ax.axhline(1, **style.GUIDE)
    ax.axvline(1, **style.GUIDE)
    box = {"facecolor": "white", "edgecolor": style.GREY, "pad": 8}
    ax.text(1, 1, f"Status unknown:\n{style.wrapped(why, 45)}", ha="center", va="center", bbox=box)
    ax.set(xlim=(0, 2), ylim=(0, 2), facecolor="#EEEEEE")
    return style.finish(ax, "B/Bmsy", ratio)


def deviations(ax: Axes | None, frame: pd.DataFrame, time: str, alpha: float) -> Figure:
    """`frame` holds each year's median and limits."""
    ax = style.one_axes(ax)
    years, (middle, lower, upper) = frame.index.to_numpy(), frame.to_numpy().T
    style.band(ax, years, lower, upper, f"{style.percent(alpha)} interval")
    ax.plot(years, middle, "o-", color=style.BLUE, markersize=3, label="median")
    ax.axhline(0, **style.GUIDE)
    return style.finish(ax, time, "process deviation in log biomass", years=True, legend="above")


def risks(ax: Axes | None, table: pd.DataFrame, name: str) -> Figure:
    """A line by year for each row."""
    ax = style.one_axes(ax)
    for number, (catch, row) in enumerate(table.iterrows()):
        style.line(
            ax, row.index.to_numpy(), row.to_numpy(), f"catch {style.short_number(catch)}", number
        )
    ax.set_ylim(-0.02, 1.02)
    return style.finish(ax, str(table.columns.name), name, years=True, legend="above")


def chance_matrix(ax: Axes | None, table: pd.DataFrame, name: str) -> Figure:
    """Chances by catch (rows) and year, as percentages on shaded cells."""
    ax, chances = style.one_axes(ax), table.to_numpy(float)
    ax.imshow(chances, cmap="Greens", vmin=0, vmax=1.25, aspect="auto", origin="lower")
    size = "small" if chances.shape[1] <= 15 else "xx-small"
    for (row, column), x in np.ndenumerate(chances):
        look: State = {"ha": "center", "va": "center", "color": "white" if x > 0.8 else "black"}
        ax.text(column, row, "" if np.isnan(x) else f"{100 * x:.0f}", size=size, **look)
    figure = style.finish(ax, str(table.columns.name), "catch", legend=None)
    every = 1 + chances.shape[1] // 12
    ax.set_xticks(range(0, chances.shape[1], every), map(str, table.columns[::every]))
    ax.set_yticks(range(len(table)), map(style.short_number, table.index))
    ax.set_title(name)
    return figure


def production(
    ax: Axes | None,
    curve: tuple[Years, Array],
    points: tuple[Years, Array],
    best: tuple[float, float] | None,
    name: str,
) -> Figure:
    """Surplus production against biomass, with the catches taken."""
    ax = style.one_axes(ax)
    style.line(ax, *curve, "surplus production")
    style.label(ax.plot(*points, **{**style.POINTS, "linestyle": "-", "linewidth": 0.5})[0], name)
    if best:
        ax.plot(*best, "*", color=style.RED, markersize=12, zorder=4, label="MSY")
    style.from_zero(ax, np.maximum(curve[1], 0.0), points[1])
    ax.set_xlim(left=0)
    return style.finish(ax, "biomass" + " (MSY unknown)" * (not best), name, legend="above")


def equilibrium(
    fig: Figure | None,
    curves: pd.DataFrame,
    points: pd.DataFrame,
    limits: pd.DataFrame | None,
    alpha: float | None,
) -> Figure:
    """Four views of the equilibrium. `limits` has a row for each point and quantity."""
    pairs = (("F", "ssb"), ("ssb", "rec"), ("F", "yield"), ("ssb", "yield"))
    for k, (ax, (x, y)) in enumerate(zip(style.panels(fig, 4, 2), pairs, strict=True)):
        ax.plot(curves[x], curves[y], color=style.GREY)
        for number, (name, row) in enumerate(points.iterrows()):
            if np.isfinite([row[x], row[y]]).all():
                mark = {"marker": "so*^vD"[number], "color": style.COLOURS[number], "alpha": 0.85}
                look: State = {**mark, "linestyle": "none", "clip_on": False, "zorder": 3}
                ax.plot(row[x], row[y], label=name, **look)
        right, top = ax.get_xlim()[1], ax.get_ylim()[1]
        if limits is not None and alpha is not None:
            right, top = _crosses(ax, points[[x, y]], limits, (right, top))
            ax.plot(
                [], [], "+", color=style.GREY, markersize=10, label=f"{style.percent(alpha)} limits"
            )
        ax.set(xlim=(0, right), ylim=(0, top))
        drawn = style.finish(ax, x, y, legend="figure" if k == 3 else None)
    return drawn


def _crosses(
    ax: Axes, points: pd.DataFrame, limits: pd.DataFrame, corner: tuple[float, float]
) -> tuple[float, float]:
    """Each point's two intervals. The axes grow by up to a half, and longer ones run off them."""
    most, shown = 1.5 * np.array(corner), np.array(corner)
    for number, (name, row) in enumerate(points.iterrows()):
        if np.isfinite(row).all():
            ends = np.minimum(
                limits.loc[name].loc[points.columns].to_numpy(float), 2 * most[:, None]
            )
            look: State = {"color": style.colour(number), "linewidth": 1, "alpha": 0.7}
            ax.plot(ends[0], [row.iloc[1]] * 2, **look)
            ax.plot([row.iloc[0]] * 2, ends[1], **look)
            shown = np.fmax(shown, np.minimum(1.03 * ends[:, 1], most))
    return shown[0], shown[1]


def fan(
    ax: Axes | None, quantiles: pd.DataFrame, past: pd.Series | None, name: str, limit: float | None
) -> Figure:
    """`quantiles` holds the 5, 25, 50, 75 and 95% points by year."""
    ax = style.one_axes(ax)
    years, levels = quantiles.index.to_numpy(), quantiles.to_numpy().T
    if past is not None:
        ax.plot(past.index, past.to_numpy(), color=style.GREY, label="past")
    style.band(ax, years, levels[0], levels[4], "90%", strength=0.15)
    style.band(ax, years, levels[1], levels[3], "50%", strength=0.3)
    style.line(ax, years, levels[2], "median")
    if limit is not None:
        ax.axhline(limit, label="limit", **{**style.GUIDE, "color": style.RED})
    style.from_zero(ax, levels[2], [] if past is None else past, [limit or 0.0], room=4.0)
    return style.finish(ax, "year", name, years=True, legend="above")
