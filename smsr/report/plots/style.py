"""The look that every figure shares."""

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from smsr._typing import Artist, Axes, Axis, Figure, State
from smsr.numerics.types import Array, Indices, Years

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#555555"
_MARKERS = "os^Dv"
DASHES = ("-", "--", "-.", ":")
POINTS: State = {"marker": "o", "linestyle": "none", "markersize": 4, "color": GREY, "zorder": 3}
GUIDE: State = {"color": GREY, "linewidth": 0.8, "linestyle": "--"}
BARS: State = {"color": BLUE, "edgecolor": "white"}
_TAG: State = {
    "ha": "center",
    "va": "center",
    "fontsize": "x-small",
    "color": GREY,
    "parse_math": False,
}


def one_axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    return panels(None, 1, 1, (6.4, 4.4))[0] if ax is None else ax


def panels(
    fig: Figure | None, count: int, across: int, size: tuple[float, float] = (4.2, 3.2)
) -> list[Axes]:
    """`count` axes in rows of `across`, on the user's figure or a new one."""
    across = min(across, count)
    down = -(-count // across)
    if fig is None:
        import matplotlib.pyplot as plt

        fig = plt.figure(figsize=(size[0] * across, size[1] * down), layout="constrained")
    elif not fig.axes and fig.figure.get_layout_engine() is None:
        fig.figure.set_layout_engine("constrained")
    return [fig.add_subplot(down, across, k + 1) for k in range(count)]


def axes_for(ax: Axes | None, fig: Figure | None, count: int, what: str) -> list[Axes]:
    """The user's one `ax`, or a panel for each of `count` things of some kind."""
    check_one_canvas(ax, fig)
    if ax is not None and count > 1:
        raise ValueError(f"ax holds one panel: name the {what}, or pass fig.")
    return panels(fig, count, 3, (5.0, 3.8) if count < 3 else (4.2, 3.6)) if ax is None else [ax]


def axes_of_series(ax: Axes | Sequence[Axes] | None, fig: Figure | None, count: int) -> list[Axes]:
    """A panel for each of a model's indices."""
    check_one_canvas(ax, fig)
    axes = panels(fig, count, 2, (6.4, 4.4)) if ax is None else list(np.ravel(np.array(ax)))
    if len(axes) != count:
        raise ValueError(f"There are {count} indices: pass that many axes, or fig.")
    return axes


def short_number(x: float, k_from: float = 1e4) -> str:
    """A tick label that needs no offset in the corner, where it would collide with titles."""
    for size, suffix in ((1e15, None), (1e12, "T"), (1e9, "G"), (1e6, "M"), (k_from, "k")):
        if abs(x) >= size and suffix:
            return f"{x / (1e3 if suffix == 'k' else size):.6g}{suffix}"
        if abs(x) >= size:
            break
    text = f"{x + 0.0:.6g}" if abs(x) >= 1e-3 or x == 0 else f"{x:.4e}"
    digits, _, power = text.partition("e")
    return f"{float(digits):g}e{int(power)}" if power else text


def tick_label(axis: Axis, x: float, position: object = None) -> str:
    """Beside 10k, 5000 is 5k."""
    has_k = np.abs(axis.get_view_interval()).max() >= 1e4
    return short_number(x, 1e3 if has_k else 1e4)


def _letters(ax: Axes) -> Array:
    """About how many letters of a label fit along each side, once the layout has been tightened."""
    from matplotlib import rcParams

    points = np.array(ax.get_window_extent().size) * 72 / ax.figure.figure.dpi
    return np.maximum(1.1 * points / (0.55 * rcParams["font.size"]), 12)


def wrapped(text: str, letters: float) -> str:
    """On several lines, if it is longer than this."""
    if len(text) <= letters or "\n" in text:
        return text
    return textwrap.fill(text, int(letters), break_long_words=letters > 30)


def finish(
    ax: Axes, x: str, y: str, title: str = "", years: bool = False, legend: str | None = None
) -> Figure:
    """Label the axes, with the user's text taken literally, and return the figure."""
    from matplotlib import ticker

    across, up = _letters(ax)
    for axis, label, room in ((ax.xaxis, x, across), (ax.yaxis, y, up)):
        axis.set_label_text(wrapped(label, room), parse_math=False, usetex=False)
        if axis.get_scale() == "linear":
            whole = years and axis is ax.xaxis
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
            axis.set_major_formatter("{x:.0f}" if whole else partial(tick_label, axis))
    if title:
        ax.set_title(wrapped(title, across), parse_math=False, usetex=False, fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        _legend(ax, legend)
    return ax.figure.figure


def label(artist: Artist, text: str) -> None:
    """Name an artist for the legend. matplotlib would hide a label that starts with "_"."""
    artist.set_label("\u200b" + text if text.startswith("_") else text)


def _legend(ax: Axes, place: str) -> None:
    """Never over the data: "above" the axes, or for all panels at the foot of the "figure"."""
    found: dict[str, Artist] = {}
    for each in ax.figure.axes if place == "figure" else [ax]:
        handles, names = each.get_legend_handles_labels()
        found |= dict(zip(names, handles, strict=True))
    if not found:
        return
    room = 1.1 * _letters(ax)[0] * (2.5 if place == "figure" else 1)
    handles, names = list(found.values()), [wrapped(x, room - 6) for x in found]
    sizes = np.array([max(map(len, x.split("\n"))) + 6 for x in names])
    counts = range(min(len(names), 6), 0, -1)
    across = next(k for k in counts if k == 1 or sum(map(max, np.array_split(sizes, k))) <= room)
    look: State = {"ncols": across, "frameon": False, "fontsize": "small"}
    if place == "above":
        made = ax.legend(handles, names, loc="lower center", bbox_to_anchor=(0.5, 1), **look)
        lines = max(sum(1 + x.count("\n") for x in part) for part in np.array_split(names, across))
        _keep_titles_above(ax, (1.5 * lines + 1.1) * float(made.get_texts()[0].get_fontsize()))
    else:
        look["loc"] = "outside lower center"
        made = ax.figure.legend(handles, names, **look)
    for text in made.get_texts():
        text.set_parse_math(False)
    for mark in made.get_lines():
        mark.set(alpha=1, markersize=max(mark.get_markersize(), 3))  # One dot of a cloud is faint.


def _keep_titles_above(ax: Axes, points: float) -> None:
    """matplotlib lifts a title clear of inset axes, though not of a legend."""
    from matplotlib.transforms import ScaledTranslation

    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # type: ignore[arg-type]
    spacer = ax.inset_axes((0, 0, 0.01, points / 72), transform=inches)
    spacer.set_axis_off()
    spacer.set_in_layout(False)


def band(
    ax: Axes,
    x: Years,
    lower: Array,
    upper: Array,
    name: str,
    tint: str = BLUE,
    strength: float = 0.25,
) -> None:
    """Shade an interval where it is known. An open side runs off the axes."""
    known = np.isfinite(lower) & ~np.isnan(upper)
    finite = np.concatenate([np.asarray(each)[np.isfinite(each)] for each in (lower, upper)])
    upper = np.minimum(upper, np.where(np.isinf(upper), 1e4 * finite.max(initial=1.0), np.inf))
    if known.any():
        area = ax.fill_between(x, lower, upper, known, color=tint, alpha=strength, linewidth=0)
        label(area, name)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def line(ax: Axes, x: Years, y: Array, name: str, number: int = 0) -> Artist:
    """The line of one of several series, told apart by dash as well as colour."""
    drawn = ax.plot(x, y, color=colour(number), linestyle=DASHES[number % len(DASHES)])[0]
    label(drawn, name)
    return drawn


def cloud_of_lines(ax: Axes, x: Years, lines: Array, name: str) -> None:
    """Many faint lines (lines, x), with one entry in the legend."""
    strength = float(np.clip(8 / len(lines), 0.04, 0.5))
    label(ax.plot(x, lines.T, color=COLOURS[5], alpha=strength, linewidth=0.8, zorder=1)[0], name)


def from_zero(ax: Axes, *shown: ArrayLike, room: float = 1.6) -> None:
    """Start the y axis at zero, and keep runaway bands from squashing what matters."""
    values = np.concatenate([np.ravel(x) for x in shown])
    values = values[np.isfinite(values)]
    if len(values) and values.max() > 0:
        top = max(min(ax.get_ylim()[1], room * values.max()), 1.08 * values.max())
        if ax.get_yscale() == "log":
            least = values[values > 0].min() / room
            span(ax, "y", least, max(top, 1.3 * values.max()))
        else:
            span(ax, "y", min(0.0, 1.05 * values.min()), top)


def span(ax: Axes, side: str, least: float, most: float) -> None:
    """Set the limits of "x" or "y", but never hide what a shared axis shows already."""
    shared = ax.get_shared_x_axes() if side == "x" else ax.get_shared_y_axes()
    if any(x is not ax and x.has_data() for x in shared.get_siblings(ax)):
        before = ax.get_xlim() if side == "x" else ax.get_ylim()
        least, most = min(least, before[0]), max(most, before[1])
    ax.set(**{f"{side}lim": (least, most)})


def label_points(ax: Axes, x: Years, y: Array, names: Indices) -> None:
    """Label as many points as fit without touching a label, point or curve, the ends first."""
    if len(x) > 400:
        return
    from matplotlib import rcParams

    type_size = rcParams["font.size"] / 10
    size = np.array(ax.get_window_extent().size) * 72 / ax.figure.figure.dpi * 0.92 / type_size
    ax.get_xlim(), ax.get_ylim()  # Settles the automatic limits that the transform uses.
    to_axes = ax.transData + ax.transAxes.inverted()
    spots = to_axes.transform(np.c_[x, y]) * size
    taken = [(*spot, 2.5, 2.5) for spot in spots]
    for curve in (x for x in ax.lines if x.get_linestyle() == "-"):
        along = to_axes.transform(curve.get_xydata()) * size
        taken += [(*spot, 1.0, 0.5) for spot in along[np.isfinite(along).all(-1)]]
    for i in dict.fromkeys([len(x) - 1, 0, *np.argsort(-y)]):
        half = np.array([2.3 * len(str(names[i])) + 1, 4.5])
        for offset in ((half[0] + 4, 0), (-half[0] - 4, 0), (0, 8), (0, -8)):
            centre, boxes = spots[i] + offset, np.array(taken)
            clear = (np.abs(boxes[:, :2] - centre) >= boxes[:, 2:] + half).any(-1).all()
            if clear and (centre > half).all() and (centre < size - half).all():
                away = offset[0] * type_size, offset[1] * type_size
                ax.annotate(str(names[i]), (x[i], y[i]), away, textcoords="offset points", **_TAG)
                taken.append((*centre, *half))
                break


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def same_years(axes: Sequence[Axes]) -> None:
    """So that panels of series which cover different years can be compared."""
    ends = np.array([ax.get_xlim() for ax in axes])
    for ax in axes if len(axes) > 1 else ():
        ax.set_xlim(ends.min(), ends.max())


def check_one_canvas(ax: object, fig: Figure | None) -> None:
    if ax is not None and fig is not None and any(x.figure is not fig for x in np.ravel([ax])):
        raise ValueError("ax is not on fig. Give one or the other.")
