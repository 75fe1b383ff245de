"""Profiles, likelihood surfaces, bootstrap clouds and refits on part of the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from smsr._typing import Axes, Distribution, Figure
from smsr.numerics.types import Array
from smsr.report.plots import style


def _spread_out(values: Array) -> bool:
    """Whether values need a log axis."""
    return bool(len(values) and values.min() > 0 and values.max() > 60 * values.min())


def profile(
    ax: Axes | None,
    values: Array,
    deviance: Array,
    name: str,
    cutoff: float,
    alpha: float,
    ends: dict[float, float],
    note: str,
) -> Figure:
    ax = style.one_axes(ax)
    style.line(ax, values, deviance, "")
    ax.axhline(
        cutoff, label=f"{style.percent(alpha)} cut-off{note}", **{**style.GUIDE, "color": style.RED}
    )
    ax.vlines(list(ends), 0, list(ends.values()), color=style.RED, linewidth=0.8, linestyle=":")
    if _spread_out(values):
        ax.set_xscale("log")
    ax.set_ylim(-0.03 * cutoff, 1.9 * cutoff)
    return style.finish(ax, name, "deviance from the best fit", legend="above")


def surface(
    ax: Axes | None, deviance: pd.DataFrame, estimate: Array, cutoff: float, alpha: float, name: str
) -> Figure:
    """`deviance` has the first quantity's values as its index and the second's as its columns."""
    ax = style.one_axes(ax)
    x, y = deviance.index.to_numpy(), deviance.columns.to_numpy()
    z = np.minimum(deviance.to_numpy().T, 20 * cutoff)
    filled = ax.contourf(x, y, z, np.linspace(0, 2 * cutoff, 13), cmap="cividis_r", extend="max")
    ax.figure.colorbar(filled, ax=ax, label="deviance from the best fit", format="%.0f")
    if z.min() < cutoff < z.max():
        ax.contour(x, y, z, [cutoff], colors=[style.RED], linewidths=1.8)
    ax.plot([], [], color=style.RED, label=f"{style.percent(alpha)} {name}")
    if np.isfinite(estimate).all():
        ax.plot(*estimate, "k+", markersize=10, label="estimate", scalex=False, scaley=False)
    for values, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if _spread_out(values):
            set_scale("log")
    return style.finish(ax, str(deviance.index.name), str(deviance.columns.name), legend="above")


def cloud(ax: Axes | None, draws: pd.DataFrame, estimates: pd.Series) -> Figure:
    """A histogram of one column, or a scatter of two."""
    ax = style.one_axes(ax)
    finite = draws[np.isfinite(draws).all(axis=1)]
    lost = len(draws) - len(finite)
    hidden = f" ({lost} infinite or failed, not shown)" if lost else ""
    wide = [_spread_out(finite[name].to_numpy()) for name in finite]
    for is_wide, name, set_scale in zip(wide, finite, (ax.set_xscale, ax.set_yscale), strict=False):
        above = finite[name][finite[name] > 0]
        if is_wide:
            set_scale("log")
        elif len(wide) > 1 and finite[name].min() == 0 and above.max() > 30 * above.median():
            set_scale("symlog", linthresh=10 ** np.floor(np.log10(above.median())))
    first = finite.iloc[:, 0].to_numpy()
    if draws.shape[1] == 1:
        bins = np.geomspace(first.min(), first.max(), 31).tolist() if wide[0] else 30
        ax.hist(first, bins, alpha=0.5, label="replicates" + hidden, **style.BARS)
        if np.isfinite(estimates.iloc[0]):
            ax.axvline(estimates.iloc[0], color=style.RED, label="estimate")
        return style.finish(ax, str(draws.columns[0]), "replicates", legend="above")
    second, label = finite.iloc[:, 1], "replicates" + hidden
    ax.plot(first, second, ".", color=style.BLUE, alpha=0.35, markersize=4, label=label)
    if np.isfinite(estimates).all():
        ax.plot(*estimates, "P", color=style.RED, markersize=9, label="estimate")
    return style.finish(ax, str(draws.columns[0]), str(draws.columns[1]), legend="above")


def by_year(
    ax: Axes | None, values: pd.Series, labels: tuple[str, str], stems: bool = True
) -> Figure:
    """One value a year, as stems from zero or as joined points."""
    ax = style.one_axes(ax)
    years, heights = values.index.to_numpy(), np.where(np.isfinite(values), values, np.nan)
    if stems:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.vlines(years, 0, heights, color=style.BLUE)
    ax.plot(years, heights, "o" if stems else "o-", color=style.BLUE, markersize=4)
    return style.finish(ax, *labels, years=True)


def peels(ax: Axes | None, paths: pd.DataFrame, name: str, rho: float) -> Figure:
    """Paths by year, one column for each last year of data, the full fit first."""
    ax = style.one_axes(ax)
    for number, (last_year, path) in enumerate(paths.items()):
        path = path[np.isfinite(path)]
        style.line(ax, path.index.to_numpy(), path.to_numpy(), f"to {last_year}", number)
        ax.plot(path.index[-1:], path.iloc[-1:], "o", color=style.colour(number), markersize=4)
    style.from_zero(ax, paths.to_numpy())
    return style.finish(ax, "year", f"{name} (Mohn's rho {rho:.3f})", years=True, legend="above")


def priors_and_posteriors(
    fig: Figure | None, panels: Mapping[str, tuple[Array, Distribution | None]]
) -> Figure:
    """A histogram of each name's draws, under its prior if it has one."""
    axes = style.panels(fig, len(panels), 3, (3.4, 2.6))
    for ax, (name, (draws, prior)) in zip(axes, panels.items(), strict=True):
        ends = np.quantile(draws, [0.002, 0.998])
        if prior is not None:
            # The prior shows in full, unless it would squeeze the draws to a line.
            of_prior = prior.ppf([0.02, 0.98])
            if np.ptp(of_prior) < 5 * np.ptp(ends):
                ends = np.array([min(ends[0], of_prior[0]), max(ends[1], of_prior[1])])
        is_wide = _spread_out(ends) and np.median(draws) < ends[1] / 8
        edges = (np.geomspace if is_wide else np.linspace)(ends[0], ends[1], 41)
        # Both are shares of each bin, so that they compare on a log axis too.
        weights = np.full(len(draws), 1 / len(draws))
        ax.hist(draws, edges.tolist(), weights=weights, alpha=0.5, label="posterior", **style.BARS)
        if prior is not None:
            middles = np.sqrt(edges[1:] * edges[:-1]) if is_wide else (edges[1:] + edges[:-1]) / 2
            ax.plot(middles, np.diff(prior.cdf(edges)), color=style.RED, label="prior")
        ax.set_xscale("log" if is_wide else "linear")
        drawn = style.finish(ax, name, "share", legend="above" if ax is axes[0] else None)
    return drawn
