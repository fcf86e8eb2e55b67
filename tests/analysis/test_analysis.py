import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from photutils.aperture import SkyCircularAperture
from reference import TARGET

from gphoton_ap import GalexWarning, analysis


def test_errors_by_hand():
    # 17.58 mag is 10 count/s in NUV, so 10 s holds 100 counts.
    assert analysis.expected_error(17.58, 10 * u.s).value == pytest.approx(0.10857, rel=1e-4)
    assert analysis.detectable_amplitude(17.58 * u.ABmag, 10 * u.s).value == pytest.approx(
        2.5 * np.log10(1.3)
    )
    assert analysis.bin_size_for(16.32, 10 * u.percent, "FUV").value == pytest.approx(10)
    assert analysis.bin_size_for(17.58, 108.57 * u.mmag).value == pytest.approx(10, rel=1e-3)
    assert analysis.expected_error([16, 18, 20], [[1], [10]] * u.s).shape == (2, 3)


def test_the_expected_error_is_the_simulated_scatter(scene):
    curve = scene.curve(2, visits=[scene.visit(8000)], sky=2e-3)
    efficiency = float(np.mean(curve["response"] * curve["exposure"].value / 10))
    setup = {
        "aperture": scene.aperture,
        "annulus": scene.annulus,
        "sky": 2e-3,
        "efficiency": efficiency,
    }
    error = analysis.expected_error(20.08 - 2.5 * np.log10(2), 10 * u.s, **setup)
    assert error.value == pytest.approx(1.0857 * curve["rate"].value.std() / 2, rel=0.06)
    assert u.isclose(analysis.bin_size_for(20.08 - 2.5 * np.log10(2), error, **setup), 10 * u.s)


def test_planning_refusals():
    with pytest.warns(GalexWarning, match="local loss"):
        analysis.expected_error(12, 1 * u.s)
    cases = {
        "time_bin_size needs units": lambda: analysis.expected_error(18, 10),
        "must be in magnitudes": lambda: analysis.expected_error(18 * u.s, 1 * u.s),
        "must be finite": lambda: analysis.expected_error(np.nan, 1 * u.s),
        "need an aperture": lambda: analysis.expected_error(18, 1 * u.s, sky=1e-3),
        "precision must be positive": lambda: analysis.bin_size_for(18, 0),
        "band must be": lambda: analysis.bin_size_for(18, 0.1, "UV"),
    }
    for message, call in cases.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.fixture(scope="module")
def stim_fit():
    rng = np.random.default_rng(1)
    seconds, load = rng.uniform(100, 1600, 500), rng.uniform(3e3, 4e4, 500)
    stims = rng.poisson((78 - 6e-4 * load) * seconds).astype(float)
    stims[:50] *= rng.uniform(0.2, 0.7, 50)
    stims[50], stims[51] = np.nan, 200 * seconds[51]
    return analysis.fit_stim_rate(load * seconds, stims, seconds * u.s)


def test_the_stim_fit_ignores_outliers(stim_fit):
    assert abs(stim_fit.intercept - 78) < 3 * stim_fit.intercept_err < 0.15
    assert abs(stim_fit.slope - 6e-4) < 3 * stim_fit.slope_err < 1e-5
    assert not stim_fit.used[:52].any()
    assert stim_fit.used[52:].mean() > 0.99


def test_the_stim_fit_is_a_dead_time_model(scene, stim_fit):
    photons = scene.photons(1, global_rate=26_000).calibrate(dead_time=stim_fit)
    assert photons.exposure.value == pytest.approx(600 * (1 - 26_000 * 6e-4 / 78), rel=2e-3)
    assert photons.to_lightcurve(scene.aperture).meta["dead_time_model"] == "StimFit"


def test_stim_fit_refusals():
    with pytest.raises(ValueError, match="needs 3 good samples"):
        analysis.fit_stim_rate([1e4, 2e4], [70, 60], 1)
    with pytest.raises(ValueError, match="of one length"):
        analysis.fit_stim_rate([1, 2, 3], [1, 2], 1)
    with pytest.raises(ValueError, match="duration must be numbers"):
        analysis.fit_stim_rate([1, 2, 3], [1, 2, 3], 1 * u.m)


@pytest.fixture(scope="module")
def standard(scene):
    """LDS749B's NUV rate in 30 visits, at different places on the detector."""
    visits = [
        scene.visit(
            60,
            day=k,
            pointing=TARGET.directional_offset_by(k * u.rad, 50 * k * u.arcsec),
            dither=5 * u.arcsec,
        )
        for k in range(30)
    ]
    return scene.photons(10 ** (0.4 * (20.08 - 14.76)), visits=visits, sky=0.01, global_rate=2e4)


def test_a_simulated_standard_star(scene, standard):
    curve = standard.to_lightcurve(scene.aperture, scene.annulus)
    curve["aper7"] = np.r_[-999, np.full(29, 14.76 + 0.07 + 0.1)]
    chosen = analysis.select_standard_visits(curve)
    assert 18 <= len(chosen) <= 24
    assert chosen["detector_radius"].max() < 1200 * u.arcsec
    for version in (chosen, chosen.correct_aperture()):
        ours, theirs = analysis.check_standard_star(version)
        assert ours["within"] >= 0.85
        assert ours["offset"].value == pytest.approx(0, abs=0.012)
        assert (theirs["within"], theirs["offset"].value) == pytest.approx((0, 0.1))
    assert analysis.check_standard_star(chosen, 15 * u.ABmag)["within"][0] == 0
    with pytest.raises(ValueError, match="nothing to compare"):
        analysis.check_standard_star(chosen[:0])


def test_a_background_that_follows_the_response_is_caught(scene, standard):
    curve = standard.to_lightcurve(scene.aperture, scene.annulus)
    assert abs(analysis.background_correlation(curve)) < 0.45
    curve["annulus_rate"] *= curve["response"] ** 2
    assert analysis.background_correlation(curve) > 0.8


def test_comparison_with_the_photons_own_catalogue(scene):
    photons = scene.photons(5, visits=[scene.visit(1500), scene.visit(900, day=1)], sky=3e-3)
    off_centre = TARGET.spherical_offsets_by(3 * u.arcsec, 0 * u.arcsec)
    curve = photons.to_lightcurve(
        SkyCircularAperture(off_centre, scene.aperture), time_bin_size=60 * u.s
    )
    table = analysis.compare_with_catalog(curve.subtract_background("mcat"), photons)
    assert table["catalog_mag"].value == pytest.approx(20.08 - 2.5 * np.log10(5))
    assert np.abs(table["delta_mag"] / table["mag_err"]).max() < 3
    assert table["separation"].max() < 0.45 * u.arcsec  # the sky alone would pull it by 1.1
    with pytest.warns(GalexWarning, match="no catalogue source"):
        assert len(analysis.compare_with_catalog(curve, photons, match_radius=1 * u.arcsec)) == 0


def test_comparison_with_catalogue_rows(scene):
    curve = scene.measure(scene.photons(100))
    places = TARGET.spherical_offsets_by([3, 1, 0] * u.arcsec, [0, -2, 0] * u.arcsec)
    start = scene.start.galexsec + np.array([0, 0, 9000])
    rows = QTable(
        {
            "ra": places.ra,
            "dec": places.dec,
            "nuv_start": start * u.s,
            "nuv_stop": (start + 600) * u.s,
        }
    )
    rows["nuv_mag"], rows["nuv_mag_aper_7"] = [9, 15.0, 9] * u.ABmag, [9, 15.25, 9] * u.ABmag
    table = analysis.compare_with_catalog(curve, rows)
    assert table.meta["catalog_column"] == "nuv_mag_aper_7"
    assert table["delta_mag"].value == pytest.approx([15.08 + 0.07 - 15.25], abs=0.02)
    assert [table[f"offset_{way}"][0].value for way in ("east", "north")] == pytest.approx(
        [-1, 2], abs=0.1
    )
    total = analysis.compare_with_catalog(curve.correct_aperture(), rows)
    assert total["delta_mag"].value == pytest.approx([0.08], abs=0.02)
    with pytest.raises(ValueError, match="catalog lacks nuv_start"):
        analysis.compare_with_catalog(curve, rows["ra", "dec", "nuv_mag"])
    with pytest.raises(ValueError, match="holds FUV photons"):
        analysis.compare_with_catalog(curve, scene.photons(1, band="FUV"))
