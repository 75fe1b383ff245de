"""Yield profiles, and long-run outcomes against F."""

import numpy as np
import pandas as pd

from smsr._typing import Figure
from smsr.report.plots import style


def yield_profiles(
    fig: Figure | None,
    optimal: pd.DataFrame,
    overfishing: pd.DataFrame,
    yields: pd.DataFrame,
    goal: tuple[float, ...],
    goal_name: str,
    curve: str,
) -> Figure:
    """Three panels against spawners. `yields` holds the 5, 25, 50, 75 and 95% points."""
    axes, x, levels = (
        style.panels(fig, 3, 1, (6.4, 2.6)),
        optimal.index.to_numpy(),
        yields.to_numpy().T,
    )
    for ax, table in zip(axes, (optimal, overfishing), strict=False):
        for number, (fraction, chance) in enumerate(table.items()):
            style.line(
                ax, x, chance.to_numpy(), f"{fraction:.0%} of MSY" * (table is optimal), number
            )
        ax.set_ylim(0, 1.02)
    style.band(axes[2], x, levels[0], levels[4], "90%", strength=0.15)
    style.band(axes[2], x, levels[1], levels[3], "50%", strength=0.3)
    style.line(axes[2], x, levels[2], "median")
    axes[2].set_ylim(0, max(min(1.05 * levels[4].max(), 3 * levels[2].max()), 1e-3 * x[-1]))
    names = "P(optimal yield)", "P(overfishing)", f"yield ({curve} curve)"
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        if np.isfinite(goal).all():
            ax.axvspan(
                goal[0],
                goal[1],
                color=style.GREY,
                alpha=0.15,
                linewidth=0,
                label=goal_name * (k == 0),
            )
        ax.set_xlim(x[0], x[-1] if len(x) > 1 else None)
        drawn = style.finish(ax, "spawners" * (k == 2), name, legend="above")
    return drawn


def long_run(
    fig: Figure | None,
    frame: pd.DataFrame,
    points: pd.Series,
    blim: float | None,
    with_trigger: pd.DataFrame | None = None,
) -> Figure:
    """Four panels against F, with the points marked on each."""
    axes, x = style.panels(fig, 4, 2), frame.index.to_numpy()
    for ax, name in zip(axes, ("rec", "ssb", "yield"), strict=False):
        lower, middle, upper = (
            frame[f"{name}_{level}"].to_numpy() for level in ("p05", "p50", "p95")
        )
        style.band(ax, x, lower, upper, "90% of years" * (name == "rec"))
        style.line(ax, x, middle, "median" * (name == "rec"))
        style.from_zero(ax, middle, room=3.0)
    style.line(
        axes[3], x, frame["p_below_blim"].to_numpy(), "constant F" * (with_trigger is not None)
    )
    if with_trigger is not None:
        style.line(
            axes[3],
            with_trigger.index.to_numpy(),
            with_trigger["p_below_blim"].to_numpy(),
            "with trigger",
            2,
        )
    if blim:
        axes[1].axhline(blim, label="Blim", **{**style.GUIDE, "color": style.RED})
        axes[3].axhline(0.05, **style.GUIDE)
    else:
        axes[3].text(0.5, 0.5, "no Blim given", ha="center", transform=axes[3].transAxes)
    axes[3].set_ylim(0, 1.02)
    for k, (ax, name) in enumerate(
        zip(axes, ("recruits", "SSB", "yield", "P(SSB < Blim)"), strict=True)
    ):
        if np.isfinite(points[["Flower", "Fupper"]]).all():
            ax.axvspan(
                points["Flower"],
                points["Fupper"],
                color=style.GREY,
                alpha=0.15,
                linewidth=0,
                label="range" * (k == 2),
            )
        for point, colour, dashes in (("Fmsy", "black", "-"), ("Fp05", style.RED, ":")):
            if np.isfinite(points[point]):
                ax.axvline(
                    points[point],
                    color=colour,
                    linestyle=dashes,
                    linewidth=1,
                    label=point * (k == 2),
                )
        ax.set_xlim(x[0], x[-1])
        drawn = style.finish(ax, "F", name, legend="above")
    return drawn
