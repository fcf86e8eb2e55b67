import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack
from scipy import stats

from gphoton_ap import LightCurve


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
    whole, part = (drawn.lines[0].get_xdata() for drawn in ax.containers)
    assert list(part) == pytest.approx(list(whole[-len(part) :]))
