"""Data against a fitted curve or path."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure
from smsr.numerics.types import Array, Indices, Years
from smsr.report.plots import style


def curve_with_data(
    ax: Axes | None,
    points: tuple[Years, Array],
    grid: Years,
    frame: pd.DataFrame,
    labels: tuple[str, str],
    name: str,
    alpha: float,
    years: Indices | None = None,
    replacement: float | None = None,
    by_year: bool = False,
) -> Figure:
    """Points, a curve and whichever bands the prediction frame holds."""
    ax = style.one_axes(ax)
    for kind, meaning, strength in (("obs", "prediction", 0.1), ("mean", "confidence", 0.25)):
        if f"{kind}_ci_lower" in frame:
            ends = frame[f"{kind}_ci_lower"], frame[f"{kind}_ci_upper"]
            style.band(ax, grid, *ends, f"{style.percent(alpha)} {meaning}", strength=strength)
    style.line(ax, grid, frame["mean"].to_numpy(), name)
    ax.plot(*points, **style.POINTS)
    among = (grid >= points[0].min()) & (grid <= points[0].max())
    style.from_zero(ax, points[1], frame["mean"][among])
    if replacement is not None:
        look = {**style.GUIDE, "color": style.RED, "linewidth": 1}
        ax.axline((0, 0), (grid[-1], grid[-1] * replacement), label="replacement", **look)
    if len(grid) > 1 and not by_year:
        style.span(ax, "x", points[0].min() / 1.5 * (ax.get_xscale() == "log"), grid[-1])
    figure = style.finish(ax, *labels, years=by_year, legend="above")
    if years is not None:
        style.label_points(ax, *points, years)
    return figure


def several_curves(
    ax: Axes | None,
    points: tuple[Years, Array],
    curves: Mapping[str, tuple[Years, Array]],
    labels: tuple[str, str],
    by_year: bool,
) -> Figure:
    legend_lines = sum(len(x) // 55 + (len(x) > 25) for x in curves)
    ax = style.panels(None, 1, 1, (6.4, 4.4 + 0.17 * legend_lines))[0] if ax is None else ax
    for number, (name, (x, y)) in enumerate(curves.items()):
        style.line(ax, x, y, name, number)
    ax.plot(*points, **style.POINTS)
    style.from_zero(ax, points[1])
    if not by_year and ax.get_xscale() == "linear":
        ax.set_xlim(left=0)
    return style.finish(ax, *labels, years=by_year, legend="above")


def path_with_band(
    ax: Axes | None,
    frame: pd.DataFrame,
    name: str,
    labels: tuple[str, str],
    alpha: float,
    points: Mapping[str, tuple[Years, Array]] | None = None,
    level: tuple[str, float] | None = None,
    legend: str | None = "above",
) -> Figure:
    """A path by year with its interval, other series as points, and a reference level."""
    ax = style.one_axes(ax)
    years = frame.index.to_numpy()
    path, lower, upper = frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T
    style.band(ax, years, lower, upper, f"{style.percent(alpha)} confidence")
    if np.isinf(upper).any():
        ax.text(
            0.99, 0.97, "no upper limit", ha="right", va="top", transform=ax.transAxes, size="small"
        )
    style.line(ax, years, path, "estimate")
    for number, (series, (x, y)) in enumerate((points or {}).items()):
        colour = (style.GREY, *style.COLOURS[1:])[number % 7]
        look = {**style.POINTS, "marker": "os^Dv"[number % 5], "color": colour}
        style.label(ax.plot(x, y, **look)[0], series)
    if level is not None and np.isfinite(level[1]):
        ax.axhline(level[1], label=level[0], **style.GUIDE)
    style.from_zero(ax, path, *(y for _, y in (points or {}).values()), room=4.0)
    return style.finish(ax, *labels, years=True, legend=legend)


def forecasts(
    fig: Figure | None,
    observed: Mapping[str, pd.Series],
    predicted: Mapping[str, pd.Series],
    scores: pd.Series,
    time: str,
) -> Figure:
    """A panel for each series, with a line to each forecast from the observation before it."""
    axes = style.panels(fig, len(predicted), 2, (6.4, 4.4))
    for ax, (name, ahead) in zip(axes, predicted.items(), strict=True):
        seen = observed[name].iloc[-len(ahead) - 10 :]
        ax.plot(seen.index, seen, label="observed", **style.POINTS)
        for year, value in ahead.items():
            before = seen[seen.index < year].iloc[-1:]
            ax.plot([*before.index, year], [*before, value], color=style.BLUE, linewidth=1)
        ax.plot(
            ahead.index, ahead, "s", color=style.BLUE, label=f"forecast (MASE {scores[name]:.2f})"
        )
        style.from_zero(ax, seen, ahead)
        drawn = style.finish(ax, time, name, years=True, legend="above")
    style.same_years(axes)
    return drawn


def effect(
    ax: Axes,
    x: Years,
    partial: Array,
    grid: Years,
    frame: pd.DataFrame,
    labels: tuple[str, str],
    levels: Sequence[str] | None,
) -> Figure:
    """A covariate's effect, with the partial residuals. `levels` names the values of a category."""
    ax.plot(x, partial, **style.POINTS, alpha=0.6)
    middle, lower, upper = (
        frame[name].to_numpy() for name in ("mean", "mean_ci_lower", "mean_ci_upper")
    )
    if levels is None:
        style.band(ax, grid, lower, upper, "confidence")
        style.line(ax, grid, middle, "effect")
    else:
        reach = np.abs([middle - lower, upper - middle])
        ax.errorbar(grid + 0.15, middle, reach, fmt="s", color=style.BLUE, capsize=3)
    style.from_zero(ax, partial, middle)
    figure = style.finish(ax, *labels)
    if levels is not None:
        upright = len(levels) > 5 and sum(map(len, levels)) > 30
        names = [style.wrapped(x, 16 if upright else 40 / len(levels)) for x in levels]
        ax.set_xticks(grid, names, parse_math=False, rotation=90 * upright)
        ax.set_xlim(-0.5, len(grid) - 0.5)
    return figure


def curves_and_rates(
    fig: Figure | None, stock: Array, curves: Mapping[str, Array], replacement: float | None
) -> Figure:
    """Recruits, and beside them recruits per spawner."""
    left, right = style.panels(fig, 2, 2, (5.0, 4.0))
    spawners = np.where(stock > 0, stock, np.nan)
    for number, (name, recruits) in enumerate(curves.items()):
        style.line(left, stock, recruits, name, number)
        style.line(right, stock, recruits / spawners, "", number)
    style.from_zero(left, *curves.values())
    # A curve that starts flat has no limit to its recruits per spawner.
    style.from_zero(
        right, *(x[len(x) // 20 :] / spawners[len(x) // 20 :] for x in curves.values()), room=2.0
    )
    if replacement:
        left.axline((0, 0), slope=replacement, **style.GUIDE)
        right.axhline(replacement, label="replacement", **style.GUIDE)
    for ax, name in ((left, "recruits"), (right, "recruits per spawner")):
        ax.set_xlim(0, stock[-1])
        drawn = style.finish(ax, "stock", name, legend="above")
    return drawn
