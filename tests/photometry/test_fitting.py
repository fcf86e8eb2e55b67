"""Profile fits, chosen apertures and neighbours' light, against what the simulator put in."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose
from reference import J0754, TARGET

from gphoton_ap import Flag, Galex, GalexWarning, LightCurve, NoCoverageWarning
from gphoton_ap._instrument import psf
from gphoton_ap._instrument.catalog import Catalog
from gphoton_ap._instrument.constants import APERTURE_RADII, BANDS
from gphoton_ap.simulate import Effects, Source, simulate_photons

HALF_MINUTE = {"time_bin_size": 30 * u.s}


def beside(arcsec, angle=40):
    return TARGET.directional_offset_by(angle * u.deg, arcsec * u.arcsec)


def pair(scene, apart, rate=10, seconds=1000, flares=(), radius=32, **options):
    stars = [Source(TARGET, 1), Source(beside(apart), rate, flares=flares)]
    options = {"seed": 1} | options
    return simulate_photons(TARGET, radius * u.arcsec, stars, [scene.visit(seconds)], **options)


def pulls(curve, truth):
    return (curve["rate"].value - truth) / curve["rate_err"].value


@pytest.mark.parametrize("band", BANDS.values(), ids=BANDS)
def test_the_smooth_profile_follows_the_missions_table(band):
    held = 10 ** (-0.4 * np.array(band.aperture_corrections))
    assert_allclose(psf.fraction_within(band, np.array(APERTURE_RADII)), held, atol=0.009)


@pytest.mark.parametrize(("apart", "rate"), [(7, 10), (7, 1), (12, 10), (20, 10)])
def test_a_blended_star_has_no_bias_and_honest_errors(scene, apart, rate):
    curve = pair(scene, apart, rate, seconds=18000).fit_lightcurve(**HALF_MINUTE)
    assert curve["rate"].mean().value == pytest.approx(1, abs=0.05)
    assert 0.62 < np.mean(abs(pulls(curve, 1)) < 1) < 0.74
    assert 0.92 < np.mean(curve["rate_upper_limit"].value > 1) < 0.99


def test_a_neighbours_flare_stays_with_the_neighbour(scene):
    photons = pair(scene, 10, flares=[scene.flare(400, 200)])
    with pytest.warns(GalexWarning, match="aperture holds 1 neighbouring"):
        assert pulls(photons.to_lightcurve(12.8 * u.arcsec, **HALF_MINUTE), 10).max() > 30
    for neighbours in (None, "catalog", "detect", beside(10), SkyCoord([TARGET, beside(10)])):
        curve = photons.fit_lightcurve(neighbours=neighbours, time_bin_size=10 * u.s)
        assert abs(pulls(curve, 1)[38:50]).max() < 3
        assert not len(curve.find_flares())
    (flare,) = photons.fit_lightcurve(beside(10), time_bin_size=10 * u.s).find_flares()
    assert scene.seconds(flare["peak"]) == pytest.approx(400, abs=12)


def test_each_visit_gets_its_own_width_and_offset(scene):
    wide = Effects(width=1.3, offset=(1.5, -1) * u.arcsec)
    photons = pair(scene, 9, effects=wide, seconds=4000)
    curve = photons.fit_lightcurve()
    assert abs(pulls(curve, 1)[0]) < 3
    assert curve.meta["fit"]["widths"][0] == pytest.approx(1.3, abs=0.05)
    assert curve.meta["fit"]["offsets"][0] == pytest.approx(1.8, abs=0.3)


@pytest.mark.parametrize("where", ["hotspot", "edge"])
def test_masked_detector_is_allowed_for(scene, where):
    edge = TARGET.directional_offset_by(30 * u.deg, 1950 * u.arcsec)
    pointing = scene.onto_hotspot if where == "hotspot" else edge
    visit = scene.visit(
        2400, pointing=pointing, roll=0 * u.deg if where == "hotspot" else 70 * u.deg
    )
    curve = scene.photons(40, visits=[visit]).fit_lightcurve(time_bin_size=5 * u.s)
    partial = curve[(curve["coverage"] > 0.3) & (curve["coverage"] < 0.9)]
    assert len(partial) > 10
    assert partial.rebin()["rate"][0].value == pytest.approx(40, rel=0.05)
    assert curve.rebin()["rate"][0].value == pytest.approx(40, rel=0.015)


@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_empty_sky_in_short_bins_averages_to_nothing(scene, band):
    photons = scene.photons(0, visits=[scene.visit(20000)], band=band)
    curve = photons.fit_lightcurve(time_bin_size=5 * u.s)
    assert np.isfinite(curve["rate"]).all()
    assert (curve["rate_upper_limit"] > 0).all()
    assert abs(pulls(curve.rebin(), 0)[0]) < 3
    assert curve.rebin()["rate_err"].value == pytest.approx(
        photons.fit_lightcurve()["rate_err"].value, rel=0.15
    )
    assert not len(curve.find_flares())


def test_a_faint_star_gains_on_a_wide_aperture(scene):
    photons, bins = scene.photons(0.27, visits=[scene.visit(40000)]), {"time_bin_size": 100 * u.s}
    curves = (
        photons.fit_lightcurve(**bins),
        photons.to_lightcurve(**bins),
        photons.to_lightcurve(scene.aperture, scene.annulus, **bins),
    )
    fit, chosen, wide = (c["rate"].mean() / c["rate"].std() for c in curves)
    assert fit > 1.5 * wide
    assert chosen > 0.85 * fit


def test_a_fitted_curve_is_a_curve_like_any(simulated, pulsator, tmp_path):
    curve = simulated.fit_lightcurve(time_bin_size=10 * u.s)
    assert_allclose(curve.rebin()["rate"], simulated.fit_lightcurve()["rate"], rtol=0.01)
    assert curve.rebin()["rate"][1].value == pytest.approx(20, rel=0.05)
    assert len(curve.find_flares()) == 1
    assert curve.plot() is not None
    for name in ("curve.fits", "curve.ecsv", "curve.parquet"):
        curve.write(tmp_path / name)
        again = LightCurve.read(tmp_path / name)
        assert again.meta["fit"] == curve.meta["fit"]
        assert_allclose(again.rebin()["rate"], curve.rebin()["rate"])
    with pytest.raises(ValueError, match="total flux"):
        curve.correct_aperture()
    with pytest.raises(ValueError, match="was fitted"):
        curve.subtract_background("mcat")
    found = pulsator.fit_lightcurve(time_bin_size=5 * u.s).periodogram().best_period
    assert found.to_value(u.s) == pytest.approx(47, abs=0.5)
    folded = pulsator.fold(47 * u.s).fit_lightcurve(phase_bins=8)
    assert np.ptp(folded["rate"].value) == pytest.approx(2 * 0.3 * 30, rel=0.15)


def test_bins_without_exposure_and_bad_arguments(simulated, scene):
    never = scene.start + [[5000, 5100]] * u.s
    with pytest.warns(NoCoverageWarning):
        assert np.isnan(simulated.fit_lightcurve(time_bins=never)["rate"]).all()
    with pytest.raises(ValueError, match="query a larger radius"):
        simulated.fit_lightcurve(beside(55))
    with pytest.raises(TypeError, match="neighbours must be"):
        simulated.fit_lightcurve(neighbours="all")
    with pytest.warns(GalexWarning, match="arcsec from its position"):
        simulated.fit_lightcurve(beside(3.6), neighbours=False)


def test_a_real_star_agrees_with_the_catalogue(mast):
    photons = Galex.query_region(J0754, 30 * u.arcsec, "NUV")
    fitted = photons.fit_lightcurve(time_bins="all")
    chosen = photons.to_lightcurve(time_bins="all").correct_aperture()
    assert_allclose([fitted["mag"].value, chosen["mag"].value], 18.52, atol=0.1)


def test_contamination_is_the_neighbours_share(scene):
    photons = pair(scene, 20, seconds=2000, radius=60)
    with pytest.warns(GalexWarning) as caught:
        curve = photons.to_lightcurve(scene.aperture, scene.annulus)
    assert "aperture holds flux from 1 neighbouring" in str(caught[0].message)
    own = curve["rate"][0].value * (1 - curve["contamination"][0])
    assert curve["rate"][0].value > 2.2
    assert own == pytest.approx(0.938, abs=0.15)
    table = photons.to_lightcurves(TARGET, scene.aperture, scene.annulus)
    assert_allclose(table["contamination"], curve["contamination"], rtol=1e-3)
    with pytest.warns(GalexWarning, match="annulus holds 1"):
        low = pair(scene, 40, radius=60).to_lightcurve(12.8 * u.arcsec, scene.annulus)
    assert low["contamination"][0] < -0.5
    faint = pair(scene, 40, rate=0.02, radius=60).to_lightcurve(6 * u.arcsec, scene.annulus)
    assert abs(faint["contamination"][0]) < 0.002


def test_the_chosen_aperture_suits_the_star(scene):
    def radius(photons):
        return photons.to_lightcurve().meta["reduction"].aperture.reach

    assert radius(scene.photons(0.2)) <= 6 < 12 < radius(scene.photons(100))
    curve = pair(scene, 40, rate=30, seconds=3000, radius=60).to_lightcurve().correct_aperture()
    assert curve.meta["chosen"].endswith("annulus, less 1 neighbour")
    assert abs(pulls(curve, 1 / (1 - curve["contamination"]))[0]) < 3
    with pytest.raises(ValueError, match="query a larger radius"):
        pair(scene, 40, radius=10).to_lightcurve()


def test_the_upper_limit_allows_for_a_noisy_background(scene):
    photons = scene.photons(1.5, visits=[scene.visit(20000)])
    curve = photons.to_lightcurve(scene.aperture, (18, 22) * u.arcsec, time_bin_size=20 * u.s)
    truth = curve["rate"].mean()
    assert 0.94 < np.mean(curve["rate_upper_limit"] > truth) < 0.985


def test_a_chosen_aperture_knows_the_neighbours_that_no_catalogue_lists(scene):
    photons = pair(scene, 8, radius=60)
    photons.meta["observation"] = replace(photons.meta["observation"], catalog=Catalog.empty())
    with pytest.warns(GalexWarning, match="flux from 1 neighbouring source"):
        curve = photons.to_lightcurve().correct_aperture()
    assert curve["rate"][0].value * (1 - curve["contamination"][0]) == pytest.approx(1, abs=0.25)


def test_a_rebinned_fit_keeps_the_error_of_its_profile(scene):
    visits = [scene.visit(600, day=day) for day in range(3)]
    stars = [Source(TARGET, 1), Source(beside(5), 1)]
    photons = simulate_photons(TARGET, 30 * u.arcsec, stars, visits, seed=1)
    short = photons.fit_lightcurve(time_bin_size=10 * u.s)
    for bins in ("visit", "all"):
        direct = photons.fit_lightcurve(time_bins=bins)["rate_err"]
        assert_allclose(short.rebin(60 * u.s).rebin(time_bins=bins)["rate_err"], direct, rtol=0.02)


def moving(scene, speed, rate=10):
    """A star that left the queried position in 2000, at so many arcsec a year."""
    motion = {"pm_ra_cosdec": speed * u.arcsec / u.yr, "pm_dec": 0 * u.arcsec / u.yr}
    star = SkyCoord(TARGET.ra, TARGET.dec, obstime="2000-01-01", **motion)
    visits = [scene.visit(400, day=365 * years) for years in (-2, -1, 2, 5)]
    return simulate_photons(TARGET, 40 * u.arcsec, [Source(star, rate)], visits, seed=1)


def test_a_slowly_moving_star_is_not_its_own_neighbour(scene):
    photons = moving(scene, 0.42)  # its last row in the catalogue is 4.7 arcsec off
    assert_allclose(photons.to_lightcurve().correct_aperture()["rate"].value, 10, rtol=0.06)
    with pytest.warns(GalexWarning, match="the star was found"):
        assert_allclose(photons.fit_lightcurve()["rate"].value, 10, rtol=0.06)


@pytest.mark.parametrize("method", ["to_lightcurve", "fit_lightcurve"])
def test_a_star_that_is_elsewhere_is_pointed_out(scene, method):
    aside = simulate_photons(TARGET, 40 * u.arcsec, [Source(beside(6), 5)], [scene.visit()], seed=1)
    for photons, words in ((aside, "lies 6 arcsec away"), (moving(scene, 0.7), "flux passes")):
        with pytest.warns(GalexWarning) as caught:
            getattr(photons, method)()
        assert words in str(caught[-1].message)


def test_a_faint_star_off_the_centre_of_its_aperture_is_pointed_out(scene):
    star, visits = Source(beside(3.7), 0.1), [scene.visit(6000)]
    with pytest.warns(GalexWarning, match=r"reads \d\d% low"):
        simulate_photons(TARGET, 40 * u.arcsec, [star], visits, seed=1).to_lightcurve()


def test_a_bright_stars_halo_is_not_fitted_as_neighbours(scene):
    stars = [Source(TARGET, 0.3), Source(beside(45), 500)]
    photons = simulate_photons(TARGET, 31 * u.arcsec, stars, [scene.visit(3000)], seed=1)
    with pytest.warns(GalexWarning, match="brighter on one side"):
        curve = photons.fit_lightcurve()
    assert curve["rate"][0].value == pytest.approx(0.3, abs=0.07)
    assert curve.meta["fit"]["widths"][0] < 1.3


def test_a_small_chosen_aperture_flags_a_nonlinear_flare(scene):
    """The flare passes 311 count/s in 17.3 arcsec, but not in the aperture."""
    stars = [Source(TARGET, 0.1, flares=[scene.flare(100, 450, 10, 20)]), Source(beside(8), 100)]
    photons = simulate_photons(TARGET, 40 * u.arcsec, stars, [scene.visit()], seed=1)
    with pytest.warns(GalexWarning, match="neighbouring"):
        curve = photons.to_lightcurve(time_bin_size=2 * u.s)
    assert curve["gross_rate"].max().value < 311
    assert curve["flags"][curve["rate"].argmax()] & Flag.NONLINEAR
