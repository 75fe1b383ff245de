"""Data against a fitted curve or path."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, State
from smsr.numerics.types import Array, Indices, Years
from smsr.report.plots import style

_FITTED = "fitted curve"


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
    is_posterior: bool = False,
) -> Figure:
    """Points, a curve and whichever bands the prediction frame holds.

    A further curve on the same axes takes the next colour.
    """
    ax = style.one_axes(ax)
    number = sum(x.get_gid() == _FITTED for x in ax.lines)
    of_curve, name = ("credible", f"{name}, posterior") if is_posterior else ("confidence", name)
    for kind, meaning, strength in (("obs", "prediction", 0.1), ("mean", of_curve, 0.25)):
        if f"{kind}_ci_lower" in frame:
            ends = frame[f"{kind}_ci_lower"], frame[f"{kind}_ci_upper"]
            words = f"{style.percent(alpha)} {meaning}" * (not number)
            style.band(ax, grid, *ends, words, style.colour(number), strength)
    style.line(ax, grid, frame["mean"].to_numpy(), name, number).set_gid(_FITTED)
    if "median" in frame:
        style.line(ax, grid, frame["median"].to_numpy(), "posterior median", number + 1)
    has_points = any(np.array_equal(x.get_xydata(), np.c_[points], True) for x in ax.lines)
    if not has_points:
        ax.plot(*points, **style.POINTS)
    among = (grid >= points[0].min()) & (grid <= points[0].max())
    earlier_top = ax.get_ylim()[1] / 1.08 if number else np.nan
    style.from_zero(ax, points[1], frame["mean"][among], earlier_top)
    if replacement is not None and not any(x.get_label() == "replacement" for x in ax.lines):
        look = {**style.GUIDE, "color": "black", "linewidth": 1}
        ax.axline((0, 0), (grid[-1], grid[-1] * replacement), label="replacement", **look)
    if len(grid) > 1 and not by_year:
        style.span(ax, "x", points[0].min() / 1.5 * (ax.get_xscale() == "log"), grid[-1])
    figure = style.finish(ax, *labels, years=by_year, legend="above")
    if years is not None and not has_points:
        style.label_points(ax, *points, years)
    return figure


def trials(
    ax: Axes | None,
    points: tuple[Years, Array],
    line: tuple[Years, Array, str],
    labels: tuple[str, str],
    by_year: bool,
    simulated: Array | None = None,
) -> Figure:
    """Data, a trial line, and responses (points, runs) that were simulated about it."""
    ax = style.one_axes(ax)
    number = sum(x.get_gid() == _FITTED for x in ax.lines)
    if simulated is not None and by_year:
        style.cloud_of_lines(ax, points[0], simulated.T, "simulated")
    elif simulated is not None:
        x, strength = np.repeat(points[0], simulated.shape[1]), min(0.5, 4 / simulated.shape[1])
        look: State = {"color": style.colour(number), "markersize": 3, "markeredgewidth": 0}
        ax.plot(x, simulated.ravel(), "o", alpha=max(strength, 0.05), label="simulated", **look)
    style.line(ax, *line, number).set_gid(_FITTED)
    style.label(ax.plot(*points, **style.POINTS)[0], "data")
    style.from_zero(ax, points[1], room=2.5)
    return style.finish(ax, *labels, years=by_year, legend="above")


def refitted_lines(
    ax: Axes | None,
    points: tuple[Years, Array],
    line: tuple[Years, Array],
    others: Array,
    name: str,
    labels: tuple[str, str],
    by_year: bool,
) -> Figure:
    """Data and their fit, among the lines (lines, x) of other parameter values."""
    ax = style.one_axes(ax)
    style.cloud_of_lines(ax, line[0], others, name)
    style.line(ax, *line, "fit")
    ax.plot(*points, **style.POINTS)
    style.from_zero(ax, points[1], line[1])
    return style.finish(ax, *labels, years=by_year, legend="above")


def runs(ax: Axes | None, table: pd.DataFrame, name: str) -> Figure:
    """`table` has a column for each run. A run that has ended counts as 0 in the median."""
    ax, years = style.one_axes(ax), table.index.to_numpy()
    if table.shape[1] > 1:
        shown = table.to_numpy(float).T[:200]
        style.cloud_of_lines(ax, years, shown, f"{len(shown)} runs")
    style.line(
        ax, years, table.fillna(0).median(axis=1).to_numpy(), "median" * (table.shape[1] > 1)
    )
    style.from_zero(ax, table.to_numpy(float))
    return style.finish(ax, str(table.index.name or "row"), name, years=True, legend="above")


def crash(ax: Axes, year: float) -> None:
    ax.axvline(year, color=style.RED, linewidth=0.8, linestyle=":")


def raw_series(fig: Figure | None, series: Mapping[str, pd.Series], time: str) -> Figure:
    """A panel for each series by year. The line is broken where years are missing."""
    axes = style.panels(fig, len(series), 1 + (len(series) > 4), (6.4, 2.0))
    for ax, (name, values) in zip(axes, series.items(), strict=True):
        years, heights = values.index.to_numpy(float), values.to_numpy(float)
        steps = np.diff(years)
        breaks = np.flatnonzero(steps != steps[steps > 0].min(initial=np.inf)) + 1
        ax.plot(
            *np.insert([years, heights], breaks, np.nan, axis=1),
            "o-",
            markersize=3,
            color=style.BLUE,
        )
        if 0 <= heights.min() < heights.max() / 2:
            style.from_zero(ax, heights)
        drawn = style.finish(ax, time, name, years=True)
    style.same_years(axes)
    return drawn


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
    is_posterior: bool = False,
) -> Figure:
    """A path by year with its interval, other series as points, and a reference level.

    If the frame has a column for the path's median as well, that is a second line.
    """
    ax = style.one_axes(ax)
    years = frame.index.to_numpy()
    path, lower, upper = frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T
    kind, centre = ("credible", "median") if is_posterior else ("confidence", "estimate")
    style.band(ax, years, lower, upper, f"{style.percent(alpha)} {kind}")
    if np.isinf(upper).any():
        ax.text(
            0.99, 0.97, "no upper limit", ha="right", va="top", transform=ax.transAxes, size="small"
        )
    style.line(ax, years, path, centre)
    if f"{name}_median" in frame:
        style.line(ax, years, frame[f"{name}_median"].to_numpy(), "posterior median", 1)
    for number, (series, (x, y)) in enumerate((points or {}).items()):
        colour = (style.GREY, *style.COLOURS[1:])[number % 7]
        look = {**style.POINTS, "marker": style.marker(number), "color": colour}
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
