"""The mask's coverage, and the hotspots and ghosts that it misses. All are simulated."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from reference import DATA, TARGET, needs_reference

from gphoton_ap import Flag, GalexWarning, LightCurve
from gphoton_ap._archive.surveys import find_sources
from gphoton_ap.simulate import Effects, Source, Visit, simulate_photons

LATE = Visit(Time("2011-02-01"), 1000 * u.s, roll=30 * u.deg)
ON_GHOST = TARGET.directional_offset_by(30 * u.deg, 45 * u.arcsec)


def test_coverage_restores_what_the_mask_took(crossing):
    restored = crossing.correct_coverage()
    partial = (crossing["coverage"] > 0.3) & (crossing["coverage"] < 0.9)
    assert crossing["rate"][partial].mean().value < 30
    assert restored["rate"][partial].mean().value == pytest.approx(40, rel=0.06)
    assert restored.rebin()["rate"][0].value == pytest.approx(40, rel=0.015)
    kept = restored.remove_flagged()
    assert kept["coverage"].min() > 0.8
    assert len(kept) > len(crossing.remove_flagged()) == len(restored.remove_flagged("hotspot"))
    assert (kept["flags"] & Flag.HOTSPOT).any()


@needs_reference
def test_coverage_is_refused_where_it_is_unknown():
    with pytest.raises(ValueError, match="no coverage"):
        LightCurve.read(DATA / "paper" / "cr_dra_fuv_10s.csv").correct_coverage()


@needs_reference
@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_the_real_masks_cost_little_exposure_and_no_bias(scene, band):
    rng = np.random.default_rng(2)
    places = zip(rng.uniform(0, 360, 150), 1950 * np.sqrt(rng.random(150)), strict=True)
    visits = [
        scene.visit(60, day=k, pointing=TARGET.directional_offset_by(a * u.deg, r * u.arcsec))
        for k, (a, r) in enumerate(places)
    ]
    mask = fits.getdata(DATA / "cal" / f"{band}_mask.fits")
    photons = simulate_photons(
        TARGET, 18 * u.arcsec, [Source(TARGET, 40)], visits, band=band, mask=mask, sky=0, seed=1
    )
    curve = photons.to_lightcurve(scene.aperture, time_bin_size=10 * u.s).correct_aperture()
    kept = curve.correct_coverage().remove_flagged()
    assert curve.remove_flagged()["exposure"].sum() < kept["exposure"].sum()
    assert kept["exposure"].sum() > 0.985 * curve["exposure"].sum()
    assert kept["rate"].mean().value == pytest.approx(40, rel=0.005)


def test_a_hotspot_is_found_and_exposure_follows_it(scene):
    photons = scene.photons(
        2, visits=[scene.visit(900)], effects=Effects(hotspots=[(407, 401, 15)])
    )
    assert scene.measure(photons)["rate"].max().value > 10
    for clean in (
        photons.mask_hotspots(find=True).calibrate(),
        photons.calibrate().mask_hotspots(find=True),
    ):
        masked = ~clean.meta["calibration"].mask & photons.meta["observation"].mask()
        assert masked[407, 401]
        assert masked.sum() < 25
        curve = scene.measure(clean).correct_aperture().correct_coverage()
        assert curve["coverage"].min() < 0.5
        assert curve.rebin()["rate"][0].value == pytest.approx(2, rel=0.1)
        assert not len(curve.find_flares())
    with pytest.raises(ValueError, match="already been applied"):
        clean.mask_hotspots(find=True)


@pytest.mark.parametrize("dither", [45, 3, 0])
def test_no_star_or_flare_is_taken_for_a_hotspot(scene, dither):
    visits = [scene.visit(600, dither=dither * u.arcsec)]
    for photons in (
        scene.photons(300, visits=visits),
        scene.photons(0.1, flares=[(100, 300, 1, 2), (220, 300, 1, 2)], visits=visits),
    ):
        assert len(photons.mask_hotspots(find=True)) == len(photons)


@pytest.fixture(scope="module")
def haunted():
    """A faint star on a bright one's ghost, which has 1.5 count/s."""
    stars = [Source(TARGET, 300), Source(ON_GHOST, 1)]
    return simulate_photons(
        TARGET, 100 * u.arcsec, stars, [LATE], effects=Effects(ghosts=0.01), seed=1
    )


def test_a_ghost_goes_and_the_star_under_it_stays(haunted):
    with (
        pytest.warns(GalexWarning, match="brighter on one side"),
        pytest.warns(GalexWarning, match=r"ghost of a bright star.*mask_ghosts"),
    ):
        assert haunted.fit_lightcurve(ON_GHOST)["rate"][0].value > 2.2
    clean = haunted.mask_ghosts()
    with pytest.warns(GalexWarning, match="brighter on one side"):  # the star's own halo
        assert clean.fit_lightcurve(ON_GHOST)["rate"][0].value == pytest.approx(1.05, abs=0.2)
    assert len(haunted) - len(clean) < 0.011 * len(haunted)
    with pytest.raises(ValueError, match="already been applied"):
        clean.mask_ghosts()


def test_a_ghost_that_cannot_be_masked_is_warned_of(haunted, simulated):
    bare = haunted.copy()
    del bare["ya"]
    with pytest.raises(ValueError, match="needs the 'ya' column"):
        bare.mask_ghosts()
    with pytest.warns(GalexWarning, match="ghost of a bright star may fall in the annulus"):
        bare.to_lightcurve(12.8 * u.arcsec, (30, 60) * u.arcsec)
    assert len(bare.to_lightcurve(12.8 * u.arcsec, (70, 95) * u.arcsec)) == 1
    assert len(simulated.mask_ghosts()) == len(simulated)


@pytest.mark.parametrize("has_ya", [True, False])
def test_detection_finds_the_stars_and_none_of_the_artefacts(has_ya):
    places = [TARGET.directional_offset_by(k * 45 * u.deg, 150 * u.arcsec) for k in range(8)]
    stars = [Source(TARGET, 300), *(Source(place, 0.15) for place in places)]
    effects = Effects(ghosts=0.01, hotspots=[(412, 408, 20)])
    photons = simulate_photons(TARGET, 200 * u.arcsec, stars, [LATE], effects=effects, seed=1)
    if not has_ya:
        del photons["ya"]
    ra, dec, _ = find_sources(photons, 5).T
    found = type(TARGET)(ra, dec, unit="deg")
    assert len(found) == len(stars)
    assert max(found.separation(star.position).min().arcsec for star in stars) < 2
