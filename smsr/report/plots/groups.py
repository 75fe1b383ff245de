"""Many stocks at once."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure
from smsr.numerics.types import Array
from smsr.report.plots import style

_MOST_NAMED = 60


def shrinkage(ax: Axes | None, table: pd.DataFrame, mean: float, alpha: float) -> Figure:
    """A row for each stock. `table` has a, its two limits, and the separate fit's a."""
    from matplotlib import ticker

    height = 1.5 + 0.22 * min(len(table), _MOST_NAMED)
    width = 5.6 + 0.07 * max(len(str(x)) for x in table.index)
    ax = style.panels(None, 1, 1, (width, height))[0] if ax is None else ax
    table = table.sort_values(list(table.columns[[0, 3]]))
    rows, (best, lower, upper, alone) = np.arange(len(table)), table.to_numpy().T
    usual = table.to_numpy()[np.isfinite(table.to_numpy())]
    left, right = max(usual.min(), lower.min() / 10) / 1.2, min(usual.max(), 30 * best.max()) * 1.2
    interval = f"{style.percent(alpha)} interval"
    ax.hlines(
        rows, lower, np.minimum(upper, right), style.BLUE, alpha=0.3, linewidth=4, label=interval
    )
    shown = np.clip(alone, left, right)
    ax.hlines(rows, shown, best, style.GREY, linewidth=0.6)
    for marker, chosen in (("o", shown == alone), ("<", alone < left), (">", alone > right)):
        look = {**style.POINTS, "marker": marker, "markerfacecolor": "white", "clip_on": False}
        ax.plot(shown[chosen], rows[chosen], label="fitted alone" * (marker == "o"), **look)
    ax.plot(best, rows, label="together", **{**style.POINTS, "color": style.BLUE, "zorder": 4})
    ax.axvline(mean, label="all stocks", **style.GUIDE)
    ax.set(xscale="log", xlim=(left, right), ylim=(-0.7, len(rows) - 0.3))
    figure = style.finish(ax, "a, recruits per spawner at low stock", "", legend="above")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if right < 300 * left else (1,)))
    ax.xaxis.set_major_formatter(partial(style.tick_label, ax.xaxis))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    named = rows[: len(rows) * (len(rows) <= _MOST_NAMED)]
    ax.set_yticks(named, list(map(str, table.index[named])), parse_math=False, fontsize="small")
    return figure


def small_multiples(
    fig: Figure | None,
    stocks: Mapping[str, tuple[Array, pd.DataFrame]],
    labels: tuple[str, str],
    alpha: float,
) -> Figure:
    """For each stock its points (2, rows), and its curve and band indexed by stock size."""
    across = int(np.ceil(np.sqrt(1.2 * len(stocks))))
    axes = style.panels(fig, len(stocks), across, (2.6, 2.1))
    for ax, (name, (points, frame)) in zip(axes, stocks.items(), strict=True):
        x = frame.index.to_numpy()
        style.band(ax, x, frame["mean_ci_lower"], frame["mean_ci_upper"], "")
        style.line(ax, x, frame["mean"].to_numpy(), "")
        ax.plot(*points, **{**style.POINTS, "markersize": 2.5})
        style.from_zero(ax, points[1], frame["mean"])
        ax.set_xlim(0, x[-1])
        style.finish(ax, "", "", name)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize="small")
    whole = axes[0].figure
    across, up = np.array(whole.bbox.size) / whole.dpi * 10
    side = f"{labels[1]}: median and {style.percent(alpha)} band"
    whole.supxlabel(style.wrapped(labels[0], across), parse_math=False)
    whole.supylabel(style.wrapped(side, up), parse_math=False)
    return whole.figure


def year_effect(ax: Axes | None, table: pd.DataFrame, critical: float, alpha: float) -> Figure:
    ax, years = style.one_axes(ax), np.arange(table.index.min(), table.index.max() + 1)
    effect, error = table.reindex(years).to_numpy().T
    ends = effect - critical * error, effect + critical * error
    style.band(ax, years, *ends, f"{style.percent(alpha)} interval")
    ax.plot(years, effect, "o-", color=style.BLUE, markersize=3, label="estimate")
    ax.axhline(0, **style.GUIDE)
    name = "shared effect on log recruits"
    return style.finish(ax, str(table.index.name), name, years=True, legend="above")
