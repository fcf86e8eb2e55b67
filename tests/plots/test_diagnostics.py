from itertools import pairwise

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import vstack
from drawn_curves import dip, drawn, flare
from matplotlib.colors import same_color
from scipy import stats

from gphoton_ap import Flag, LightCurve, analysis


def by_quantity(curve):
    return {row["quantity"]: row for row in curve.correlations()}


def drawn_masks(figure):
    return [image.get_array().T for ax in figure.get_axes() for image in ax.images]


def test_an_artefact_follows_the_coverage(scene, crossing):
    found = by_quantity(crossing)["coverage"]
    expected = stats.pearsonr(crossing["rate"].value, np.array(crossing["coverage"]))
    assert found["r"] == pytest.approx(expected.statistic)
    assert found["p_value"] == pytest.approx(expected.pvalue, rel=1e-6, abs=0)
    assert found["r"] > 0.9
    clean = by_quantity(scene.curve(40))
    assert np.isnan(clean["coverage"]["r"])
    assert clean["response"]["p_value"] > 0.01


def test_the_figure_shows_the_hotspot(crossing):
    figure = crossing.plot_diagnostics()
    (mask,) = drawn_masks(figure)
    col, row = np.indices(mask.shape)
    assert np.array_equal(mask, np.hypot(col - 500, row - 400) <= 3)
    titles = {ax.get_ylabel(): ax.get_title("right") for ax in figure.get_axes()}
    assert titles["Coverage"].startswith("r = +0.9")
    figure.canvas.draw()


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_the_mask_survives_slices_stacks_and_files(scene, crossing, tmp_path, suffix):
    clear = scene.curve(40, visits=[scene.visit(100, day=-2)])
    vstack([clear, crossing[:90], crossing[90:]]).write(tmp_path / f"curve.{suffix}")
    saved = LightCurve.read(tmp_path / f"curve.{suffix}")
    (mask,) = drawn_masks(saved.rebin(10 * u.s).plot_diagnostics(visit=1))
    assert mask.sum() == 29


def test_many_visits_show_the_most_variable_tracks(scene):
    visits = [scene.visit(100, day=k) for k in range(5)]
    curve = scene.curve(20, [(3 * 86400 + 40, 100)], visits=visits)
    titles = [ax.get_title() for ax in curve.plot_diagnostics().get_axes()]
    tracks = [title[:7] for title in titles if title.startswith("Visit")]
    assert len(tracks) == 3
    assert "Visit 3" in tracks
    with pytest.raises(ValueError, match=r"visit must be one of \[0, 1, 2, 3, 4\]"):
        curve.plot_diagnostics(9)


def test_the_figure_makes_do_with_less(crossing):
    bare = crossing.copy()
    del bare.meta["mask_tiles"]
    bare["coverage"] = np.nan
    figure = bare.plot_diagnostics()
    assert not drawn_masks(figure)
    assert "not known" in [ax.get_title("right") for ax in figure.get_axes()]
    bare["detector_x"] = np.nan
    for curve in (bare, crossing[:0], crossing.rebin(time_bins="all")):
        curve.plot_diagnostics().canvas.draw()
    assert len(crossing[:0].correlations()) == 0


def test_plot_shades_flares(scene):
    curve = scene.curve(10, [(300, 100)]).barycenter()
    flares = curve.find_flares()
    (patch,) = curve.plot("mag", flares=flares).patches
    assert patch.get_width() == pytest.approx(flares["duration"][0].value)
    assert patch.get_x() < 300 < patch.get_x() + patch.get_width()


def test_a_second_curve_lines_up_with_the_first(scene, pulsator):
    curve = scene.measure(pulsator)
    ax = curve.plot()
    curve[70:].plot(ax=ax)
    whole, part = (points.lines[0].get_xdata() for points in ax.containers)
    assert list(part) == pytest.approx(list(whole[-len(part) :]))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.fixture(scope="module")
def bands():
    """FUV has only the last of NUV's six visits."""
    visits = [(5917 * k, 1500) for k in range(6)]
    nuv = drawn(lambda t: 40, visits)
    nuv["flags"][5] = Flag.NONLINEAR
    return drawn(lambda t: 10, visits[-1:], band="FUV"), nuv


def test_two_bands_are_named_and_lined_up(bands):
    fuv, nuv = bands
    ax = fuv.plot()
    assert ax.get_ylabel().startswith("FUV rate")
    nuv.plot(ax=ax)
    assert ax.get_ylabel().startswith("Rate")
    assert legend(ax) == ["FUV", "NUV", "caution"]
    far, near = (points.lines[0] for points in ax.containers)
    assert list(far.get_xdata()) == list(near.get_xdata()[-len(fuv) :])
    colours = [line.get_color() for line in (far, near, ax.lines[-1])]
    assert not any(same_color(colours[k - 1], colours[k]) for k in range(3))
    assert legend(nuv.plot(ax=fuv.plot(label="star", fmt="ks")))[:2] == ["star (FUV)", "NUV"]


@pytest.mark.parametrize("width", [3.3, 7, 12])
@pytest.mark.parametrize("rows", [slice(None), slice(300), slice(30)])
@pytest.mark.parametrize("time", ["seconds", "mjd"])
def test_no_labels_overprint(bands, width, rows, time):
    figure, ax = plt.subplots(figsize=(width, 2.5), layout="constrained")
    bands[1][rows].plot(ax=ax, time=time)
    figure.canvas.draw()
    assert len(ax.get_xticklabels()) >= 2
    for axes in (ax, *ax.child_axes):
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    assert ax.xaxis.label.get_window_extent().x1 <= figure.bbox.x1


def test_dates_on_the_axis(bands):
    nuv = bands[1]
    ax = nuv.plot(time="mjd")
    assert np.array(ax.lines[0].get_xdata(), float) == pytest.approx(nuv.time.mjd, abs=1e-9, rel=0)
    moved = nuv.barycenter("10 20")
    shown = np.array(moved.plot(time="mjd").lines[0].get_xdata(), float)
    assert shown == pytest.approx(moved.time.mjd, abs=1e-8, rel=0)
    with pytest.raises(ValueError, match="have time as 'mjd'"):
        nuv.plot(ax=ax)
    with pytest.raises(ValueError, match="time must be"):
        nuv.plot(time="jd")


def test_the_plot_of_colour(bands):
    ax = analysis.plot_color(*bands)
    truth = 18.82 - 20.08 + 2.5 * np.log10(4)
    assert np.mean(ax.lines[0].get_ydata()) == pytest.approx(truth, abs=0.03)
    assert ax.yaxis_inverted()


def test_rejected_signals_are_drawn_with_their_cause(crossing):
    top = crossing.plot_diagnostics().get_axes()[0]
    assert "rejected: hotspot mask or edge" in legend(top)
    curve = drawn(lambda t: 20 * dip(t, 200, 80, 0.8) + flare(t, 500, 90))
    assert legend(curve.plot(flares=curve.find_flares()[0], dips=curve.find_dips())) == [
        "flare",
        "dip",
    ]
