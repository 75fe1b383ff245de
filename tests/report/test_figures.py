import subprocess
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Annotation
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, schaefer, srr, stock


def texts_of(figure):
    figure.canvas.draw()
    for ax in figure.axes:
        for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
            yield axis.label
            yield from (
                x.label1
                for x in axis.get_major_ticks(len(axis.get_majorticklocs()))
                if limits[0] <= x.get_loc() <= limits[1]
            )
        yield from (ax.title, *ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ()))


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize(
    "plot", ["plot_fit", "plot_per_spawner", "plot_diagnostics", "plot_covariates"]
)
def test_no_text_overlaps(plot, unit):
    data = stock().assign(ssb=lambda x: x.ssb * unit, rec=lambda x: x.rec * unit)
    figure = getattr(srr("ricker(ssb) + nao + regime", data, time="year"), plot)()
    boxes = [
        (x.get_text(), x.get_window_extent())
        for x in texts_of(figure)
        if x.get_text() and x.get_visible()
    ]
    assert len(boxes) > 8
    assert not [
        (a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)
    ]


def test_the_fit_is_drawn_on_the_given_axes_and_never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    res, (figure, ax) = srr("ricker(ssb)", time="year"), plt.subplots()
    assert res.plot_fit(ax, spr0=2) is figure and plt.get_fignums() == [figure.number]
    curve, points, replacement = ax.lines
    assert_allclose(curve.get_ydata(), res.predict(curve.get_xdata()))
    assert_allclose(points.get_xydata(), stock()[["ssb", "rec"]])
    assert replacement.get_label() == "replacement"
    assert "2009" in [x.get_text() for x in ax.texts if isinstance(x, Annotation)]
    empty = plt.figure()
    assert res.plot_diagnostics(empty) is empty and len(empty.axes) == 6


def test_names_are_not_read_as_mathematics():
    data, names = stock(), ["$\\bad{$", "_x$^$", "$x$"]
    res = smsr.Ricker(
        data.rec.rename(names[0]), data.ssb.rename(names[1]), data.nao.rename(names[2])
    ).fit()
    figures = [
        res.plot_fit(),
        res.plot_diagnostics(),
        res.plot_covariates(),
        res.profile("$x$").plot(),
        smsr.compare({names[1]: res}).plot(),
    ]
    for figure in figures:
        own = [x for x in texts_of(figure) if any(name in x.get_text() for name in names)]
        assert own and not any(x.get_parse_math() for x in own)


def test_kobe_plot_traces_the_status():
    res = schaefer()
    path = res.plot_kobe().axes[0].lines[3].get_xydata()
    assert_allclose(path[-1], res.derived().params[["B/Bmsy", "U/Umsy"]])


def test_importing_and_fitting_do_not_load_matplotlib():
    code = (
        "import smsr, sys; smsr.srr('rec ~ ricker(ssb)', "
        "smsr.datasets.plaice.load().data).fit().summary(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("plot", ["plot_fit", "plot_per_spawner", "plot_diagnostics"])
def test_long_names_stay_whole_and_on_the_page(plot):
    names = [f"{x} of a made-up stock, in thousands, as a working group has it ($)" for x in "RS"]
    data = stock().rename(columns=dict(zip(["rec", "ssb"], names, strict=True)))
    figure = getattr(smsr.srr("`{}` ~ ricker(`{}`)".format(*names), data).fit(), plot)()
    for box in (x.get_window_extent() for x in texts_of(figure) if x.get_text()):
        assert (box.min >= -1).all() and (box.max <= figure.bbox.max + 1).all()
    assert figure.axes[0].get_xlabel().split() == names[1].split()
    plt.close(figure)


def test_panels_of_indices_cover_the_same_years():
    data = bundled("simulated_index").assign(survey=lambda x: x.survey.where(x.index > 20))
    figure = smsr.production("cpue + survey ~ schaefer(catch)", data, time="year").fit().plot_fit()
    assert figure.axes[0].get_xlim() == figure.axes[1].get_xlim()
    plt.close(figure)


def test_a_title_clears_the_legend_and_shared_axes_hide_nothing():
    figure, axes = plt.subplots(1, 2, sharex=True, sharey=True, layout="constrained")
    for ax, unit in zip(axes, (1.0, 0.01), strict=True):
        data = stock().assign(ssb=stock().ssb * unit, rec=stock().rec * unit)
        smsr.srr("rec ~ ricker(ssb)", data).fit().plot_fit(ax)
        ax.set_title("A made-up stock")
    figure.canvas.draw()
    assert axes[0].get_xlim()[1] >= stock().ssb.max() and axes[0].get_ylim()[1] >= stock().rec.max()
    assert not ax.title.get_window_extent().overlaps(ax.get_legend().get_window_extent())
    assert ax.title.get_window_extent().ymax <= figure.bbox.ymax + 1
    plt.close(figure)


def test_diagnostics_of_several_indices_show_the_data():
    data = bundled("simulated_index")[:15]
    values = {"r": 0.4, "K": 1e4, "q.cpue": 2e-4, "q.survey": 0.05, "process_sd": 0.1}
    res = smsr.production("cpue + survey ~ schaefer(catch)", data, noise="both").fit(
        fixed=values | {"sigma.cpue": 0.1, "sigma.survey": 0.2}
    )
    drawn = (figure := res.plot_diagnostics()).axes[0].lines[0].get_ydata()
    assert_allclose(drawn, [*data.cpue.dropna() / 2e-4, *data.survey.dropna() / 0.05])
    plt.close(figure)


def test_an_axis_writes_all_its_thousands_alike():
    data = stock().assign(
        ssb=lambda x: x.ssb * 16e3 / x.ssb.max(), rec=lambda x: x.rec * 5e3 / x.rec.max()
    )
    (figure := srr("ricker(ssb)", data).plot_fit()).canvas.draw()
    ax = figure.axes[0]
    assert [x.get_text() for x in ax.get_xticklabels()][:3] == ["0", "5k", "10k"]
    assert "2000" in [x.get_text() for x in ax.get_yticklabels()]
    plt.close(figure)


def test_kobe_chances_keep_off_the_track():
    data = bundled("simulated_index")
    data.loc[0, "catch"] /= 4  # An unfished start lies in the lower right corner.
    res = smsr.production("cpue ~ schaefer(catch)", data).fit()
    (figure := res.plot_kobe()).canvas.draw()
    ax = figure.axes[0]
    track = ax.transData.transform(ax.lines[3].get_xydata())
    assert len(ax.texts) == 4
    assert not any(x.get_window_extent().padded(4).count_contains(track) for x in ax.texts)
    plt.close(figure)
