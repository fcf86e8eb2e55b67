import astropy.units as u
import numpy as np
import pytest
from astropy.stats import bayesian_blocks

from gphoton_ap import GalexWarning
from gphoton_ap._binning import adaptive_bins
from gphoton_ap.analysis import color, shared_lightcurves


def test_bins_reach_the_signal_to_noise(scene):
    photons = scene.photons(3, [(300, 100)], visits=[scene.visit(), scene.visit(20, day=1)])
    regions = scene.aperture, scene.annulus
    bins = photons.signal_to_noise_bins(*regions, signal_to_noise=10, resolution=0.1 * u.s)
    curve = photons.to_lightcurve(*regions, time_bins=bins)
    reached = (curve["rate"] / curve["rate_err"]).value
    assert reached[:-1].min() >= 10 - 1e-9
    assert reached[:-2].max() < 10.8
    assert reached[-1] < 10  # the short visit
    assert u.isclose(curve["exposure"].sum(), photons.calibrate().exposure)
    assert curve["time_bin_size"].min() < 2 * u.s < 40 * u.s < curve["time_bin_size"].max()


def test_a_curve_gives_bins_for_itself(scene):
    curve = scene.curve(3, step=2).barycenter()
    joined = curve.rebin(time_bins=curve.signal_to_noise_bins(8))
    assert (joined["rate"] / joined["rate_err"]).min() >= 8
    assert joined["counts"].sum() == curve["counts"].sum()
    assert curve[:0].signal_to_noise_bins(8).shape == curve[:0].bayesian_blocks().shape == (0, 2)


def test_blocks_are_astropys_where_exposure_is_even():
    counts = np.random.default_rng(1).poisson(np.repeat([20, 60, 25, 40], 30))
    starts = adaptive_bins.bayesian_blocks(
        counts, np.ones(120), adaptive_bins.block_penalty(120, 0.05)
    )
    edges = bayesian_blocks(np.arange(120) + 0.5, counts, p0=0.05)
    # astropy halves the exposure of the two end cells, which can make blocks of them.
    assert list(starts[1:]) == list(edges[(edges > 1) & (edges < 119)])
    assert starts == pytest.approx([0, 30, 60, 90], abs=1)


def test_blocks_follow_the_star_and_not_the_dropouts(scene):
    visits = [scene.visit(dropouts=[(100.2, 130.7) * u.s, (400.1, 400.4) * u.s])]
    steady = scene.photons(100, visits=visits).bayesian_blocks(scene.aperture)
    assert scene.seconds(steady) == pytest.approx(np.array([[0, 600]]), abs=1e-3)
    blocks = scene.photons(10, [(300, 200, 0.01, 20)], visits=visits).bayesian_blocks(
        scene.aperture
    )
    assert scene.seconds(blocks[0, 1]) == pytest.approx(300, abs=0.51)
    assert 4 < len(blocks) < 15


def test_too_many_cells_are_refused(scene):
    with pytest.raises(ValueError, match="past the limit of 50,000"):
        scene.photons(1).bayesian_blocks(scene.aperture, resolution=0.01 * u.s)


@pytest.fixture(scope="module")
def bands(scene):
    fuv = scene.photons(8, band="FUV", visits=[scene.visit(500, dropouts=[(0, 33) * u.s])])
    return fuv, scene.photons(40, visits=[scene.visit(600), scene.visit(100, day=1)])


def test_the_bands_share_bins_and_give_the_color(scene, bands):
    fuv, nuv = shared_lightcurves(*bands, scene.aperture, scene.annulus, time_bin_size=100 * u.s)
    assert scene.seconds(nuv["time_bin_start"]) == pytest.approx(np.arange(33, 500, 100))
    assert u.allclose(fuv["open_time"], nuv["open_time"])
    table = color(fuv.correct_aperture(), nuv.correct_aperture())
    truth = 18.82 - 20.08 - 2.5 * np.log10(8 / 40)
    assert np.abs((table["color"].value - truth) / table["color_err"].value).max() < 3
    pulls = (table["flux_ratio"] - 8 * 1.40e-15 / (40 * 2.06e-16)) / table["flux_ratio_err"]
    assert np.abs(pulls).max() < 3
    assert len(color(fuv[1:], nuv[:-1])) == 3


def test_bands_with_different_pointing_records(scene, bands):
    later = scene.photons(
        8,
        band="FUV",
        visits=[
            scene.visit(
                300, pointing=scene.onto_hotspot.directional_offset_by(90 * u.deg, 1400 * u.arcsec)
            )
        ],
    )
    fuv, nuv = shared_lightcurves(later, bands[1], scene.aperture, time_bin_size=7 * u.s)
    assert len(color(fuv, nuv)) == len(fuv) == len(nuv) < 43


def test_color_refusals(scene, bands):
    fuv, nuv = (scene.measure(photons) for photons in bands)
    cases = {
        "FUV first": (nuv, fuv),
        "must be a LightCurve": bands,
        "apply it to both": (fuv.correct_aperture(), nuv),
        "barycentred alike": (fuv.barycenter(), nuv),
    }
    for message, pair in cases.items():
        with pytest.raises((ValueError, TypeError), match=message):
            color(*pair)
    with pytest.warns(GalexWarning, match="share no bins"):
        assert len(color(fuv, nuv.rebin(70 * u.s))) == 0
    elsewhen = scene.photons(1, visits=[scene.visit(10, day=9)])
    with pytest.raises(ValueError, match="share no time"):
        shared_lightcurves(bands[0], elsewhen, scene.aperture)
