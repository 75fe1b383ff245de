"""Checks on residuals."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from smsr._typing import Axes, Figure
from smsr.numerics.types import Array, Years
from smsr.report.plots import style


def scatter(
    ax: Axes,
    series: Mapping[str, tuple[Years, Array]],
    labels: tuple[str, str],
    title: str,
    trend: tuple[Years, Array] | None = None,
    years: bool = False,
) -> Figure:
    """Residuals of one or more series against something."""
    ax.axhline(0, **style.GUIDE)
    for number, (name, (x, y)) in enumerate(series.items()):
        colour = style.colour(number) if len(series) > 1 else style.GREY
        look = {**style.POINTS, "color": colour, "marker": style.marker(number)}
        style.label(ax.plot(x, y, **look)[0], name * (len(series) > 1))
    if trend is not None:
        ax.plot(*trend, color=style.RED, linestyle="--")
    return style.finish(ax, *labels, title, years)


def fit_with_lowess(
    ax: Axes,
    points: tuple[Years, Array],
    curve: tuple[Years, Array],
    trend: tuple[Years, Array] | None,
    labels: tuple[str, str],
    years: bool,
) -> Figure:
    ax.plot(*points, **style.POINTS)
    style.line(ax, *curve, "fit")
    if trend is not None:
        style.line(ax, *trend, "lowess", 1)
    style.from_zero(ax, points[1])
    return style.finish(ax, *labels, "Fit", years)


def quantile_quantile(ax: Axes, scores: Array) -> Figure:
    """The last panel of the diagnostics, which brings the legend of them all."""
    expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    ax.plot(expected, np.sort(scores), **style.POINTS)
    ax.axline((0, 0), slope=1, **style.GUIDE)
    labels = "expected normal score", "observed normal score"
    return style.finish(ax, *labels, "Q-Q against the error law", legend="figure")


def histogram(ax: Axes | None, scores: Array) -> Figure:
    ax = style.one_axes(ax)
    ax.hist(scores, "sturges", density=True, alpha=0.4, label="residuals", **style.BARS)
    x = np.linspace(min(-3.5, scores.min()), max(3.5, scores.max()), 200)
    style.line(ax, x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), "error law", 1)
    return style.finish(ax, "residual, as a normal score", "density", legend="above")


def covariance(ax: Axes | None, matrix: Array, years: Years, time: str) -> Figure:
    """The residuals' covariance as an image. Each row and column is named by its year."""
    ax, most = style.one_axes(ax), np.abs(matrix).max()
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-most, vmax=most, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="covariance of residuals")
    figure = style.finish(ax, time, time)
    places = np.unique(np.linspace(0, len(years) - 1, 6).round().astype(int))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(places, [f"{x:.0f}" for x in years[places]])
    return figure


def correlogram(ax: Axes | None, values: Array, count: int, alpha: float, name: str) -> Figure:
    ax = style.one_axes(ax)
    lags, limit = np.arange(1, len(values) + 1), special.ndtri(1 - alpha / 2) / np.sqrt(count)
    meaning = f"{style.percent(alpha)} limits for independence"
    ax.axhspan(-limit, limit, color=style.BLUE, alpha=0.15, linewidth=0, label=meaning)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.vlines(lags, 0, values, color=style.BLUE)
    ax.plot(lags, values, "o", color=style.BLUE, markersize=4)
    ax.set_ylim(-1.05, 1.05)
    return style.finish(ax, "lag (years)", name, years=True, legend="above")
