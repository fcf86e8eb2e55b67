"""Grids, counts and exposure maps, against astropy's WCS and simulated truth."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.nddata import Cutout2D
from astropy.table import vstack
from astropy.time import Time
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from photutils.aperture import SkyCircularAperture, aperture_photometry
from photutils.detection import DAOStarFinder
from reference import TARGET
from regions import CircleSkyRegion, RectangleSkyRegion
from sky_level import sky_level

from gphoton_ap import NoCoverageWarning
from gphoton_ap._geometry.shapes import EVERYWHERE
from gphoton_ap._imaging import pixel_loops
from gphoton_ap._inputs.apertures import to_shape
from gphoton_ap._instrument.observation import Patch
from gphoton_ap.simulate import Source, Visit, simulate_photons

START = Time("2006-03-01T12:00:00")
FLAT = np.ones((800, 800))


def north_of(position, angle):
    return position.directional_offset_by(0 * u.deg, angle)


def histogram(photons, image):
    x, y = image.wcs.world_to_pixel(SkyCoord(photons["ra"], photons["dec"]))
    return np.histogram2d(y, x, [np.arange(n + 1) - 0.5 for n in image.shape])[0]


def tan_wcs(position, axes=("RA---TAN", "DEC--TAN"), turn=0.0, flip=-1, scale=2.0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix = axes, (17, 22.3)
    wcs.wcs.crval = position.spherical.lon.deg, position.spherical.lat.deg
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.cd = np.array([[flip * cos, sin], [-flip * sin, cos]]) * scale / 3600
    return wcs


def assert_flat(image, chosen, sky):
    """The mean of the chosen pixels is the true sky, within an error of under 5%."""
    mean, error = sky_level(image, chosen)
    assert error < 0.05 * sky
    assert abs(mean - sky) < 3.5 * error


@pytest.mark.parametrize(
    ("ra", "dec"), [(244.3, 55.3), (0.001, -20), (359.999, 0), (80, 89.995), (10, 90), (200, -90)]
)
def test_counts_and_wcs_anywhere_on_the_sky(ra, dec):
    centre = SkyCoord(ra, dec, unit="deg")
    star = centre.directional_offset_by(60 * u.deg, 20 * u.arcsec)
    visits = [Visit(START, 60 * u.s, pointing=north_of(centre, 2 * u.arcmin))]
    photons = simulate_photons(centre, 1 * u.arcmin, [Source(star, 100)], visits, seed=2)
    image = photons.to_image(size=(70, 55) * u.arcsec, pixel_scale=2 * u.arcsec)
    assert image.shape == (28, 35)
    assert np.array_equal(image.counts, histogram(photons, image))
    assert_allclose(image.exposure, photons.calibrate().exposure, rtol=1e-9)
    found = DAOStarFinder(0.5, 3)(image.data, mask=image.mask)
    assert len(found) == 1
    x, y = (found[name][0] for name in found.colnames[1:3])
    assert image.wcs.pixel_to_world(x, y).separation(star) < 0.5 * u.arcsec


@pytest.mark.parametrize(
    "wcs",
    [
        tan_wcs(TARGET, turn=33),
        tan_wcs(TARGET, flip=1),
        tan_wcs(TARGET.galactic, ("GLON-TAN", "GLAT-TAN")),
        tan_wcs(TARGET).swapaxes(0, 1),
    ],
    ids=["turned", "mirrored", "galactic", "swapped"],
)
def test_a_users_grid(simulated, wcs):
    image = simulated.to_image(wcs=wcs, shape=(36, 32))
    assert image.wcs.pixel_to_world(3, 30).separation(wcs.pixel_to_world(3, 30)).arcsec < 1e-6
    assert np.array_equal(image.counts, histogram(simulated, image))
    assert_allclose(image.exposure[~image.mask], simulated.calibrate().exposure, rtol=1e-9)
    assert image.mask.mean() < 0.05


def test_default_grid_holds_every_photon(simulated, image):
    assert image.shape == (80, 80)
    assert image.counts.sum() == len(simulated)
    assert image.wcs.pixel_to_world(39.5, 39.5).separation(TARGET).arcsec < 1e-6
    assert image.meta["steps"][-2:] == ("apply_dead_time", "to_image")
    assert image.meta["start"] == "2006-03-01T12:00:00.000"
    aside = simulated.to_image(north_of(TARGET, 15 * u.arcsec), pixel_scale=3 * u.arcsec / u.pix)
    assert aside.shape == (50, 40)
    assert aside.counts.sum() == len(simulated)


def test_photometry_matches_the_light_curve(simulated, image):
    aperture = SkyCircularAperture(TARGET, 17.3 * u.arcsec)
    curve = simulated.to_lightcurve(aperture, time_bins="all")
    measured = aperture_photometry(image, aperture)
    assert u.allclose(measured["aperture_sum"], curve["rate"], rtol=2e-3)
    assert u.allclose(measured["aperture_sum_err"], curve["rate_err"], rtol=2e-3)
    assert u.allclose(Cutout2D(image, TARGET, 30 * u.arcsec).data, image.data[30:50, 30:50])


def brute_force_exposure(photons, image, usable):
    """Open seconds, by sending points in each pixel through a WCS for each moment's pointing."""
    aspect, offsets = photons.meta["observation"].aspect, (np.arange(4) - 1.5) / 4
    y, x = np.indices(image.shape)[..., None, None]
    sky = image.wcs.wcs_pix2world(x + offsets, y + offsets[:, None], 0)
    total, detector = np.zeros(image.shape), WCS(naxis=2)
    for t in aspect.t[0] + (np.arange(5 * (len(aspect) - 1)) + 0.5) / 5:
        roll = np.radians(aspect.roll[0])
        detector.wcs.ctype, detector.wcs.crpix = ("RA---TAN", "DEC--TAN"), (401, 401)
        detector.wcs.crval = np.interp(t, aspect.t, aspect.ra), np.interp(t, aspect.t, aspect.dec)
        turn = np.array([[-np.cos(roll), np.sin(roll)], [np.sin(roll), np.cos(roll)]])
        detector.wcs.cd = turn * 6 / 3600
        col, row = detector.wcs_world2pix(*sky, 0)
        total += usable[col.astype(int), row.astype(int)].mean(axis=(2, 3)) / 5
    return total


@pytest.mark.parametrize(("roll", "turn", "flip"), [(0, 0, -1), (215, 0, -1), (80, 20, 1)])
def test_exposure_against_brute_force(monkeypatch, roll, turn, flip):
    # The loops run as plain Python here, where their indices are checked.
    for name in ("find_pixels", "add_events", "add_outline"):
        monkeypatch.setattr(pixel_loops, name, getattr(pixel_loops, name).py_func)
    mask = np.random.default_rng(3).random((100, 100)).repeat(8, 0).repeat(8, 1) > 0.3
    mask[::7, ::5] = False
    visits = [Visit(START, 20 * u.s, roll=roll * u.deg, pointing=north_of(TARGET, 9 * u.arcmin))]
    photons = simulate_photons(
        TARGET, 2 * u.arcmin, [], visits, flat=FLAT, mask=mask, global_rate=0, seed=4
    )
    image = photons.to_image(wcs=tan_wcs(TARGET, turn=turn, flip=flip), shape=(36, 32))
    expected = brute_force_exposure(photons, image, mask)
    assert np.ptp(expected) > 15
    assert np.abs(image.exposure.value - expected).max() < 0.6
    assert np.std(image.exposure.value - expected) < 0.08
    assert image.exposure.value.mean() == pytest.approx(expected.mean(), rel=2e-3)
    assert np.array_equal(image.counts, histogram(photons, image))


@pytest.fixture(scope="module")
def at_the_edge():
    """Bright, blank sky that the effective field's edge and a bar of hotspots sweep over."""
    mask = np.ones((800, 800))
    mask[396:402] = 0
    pointing = north_of(TARGET, 0.545 * u.deg)
    visits = [Visit(START, 150 * u.s, pointing=pointing, dropouts=[(20, 50) * u.s])]
    return simulate_photons(
        TARGET, 2 * u.arcmin, [], visits, sky=0.05, global_rate=30000, mask=mask, seed=5
    )


@pytest.mark.parametrize("scale", [1.5, 10])
def test_sky_is_flat_over_hotspots_and_the_edge(at_the_edge, scale):
    image = at_the_edge.to_image(pixel_scale=scale * u.arcsec)
    share = (image.exposure / image.exposure.max()).value
    for low, high in [(0, 0.2), (0.2, 0.4), (0.4, 0.7), (0.7, 0.99), (0.99, 1)]:
        assert_flat(image, (share > low) & (share <= high), 0.05 * scale**2)
    assert np.array_equal(image.mask, share == 0)
    assert not image.data[image.mask].any()


def test_uncertainty_describes_the_scatter(at_the_edge):
    image = at_the_edge.to_image(pixel_scale=4 * u.arcsec)
    deep = image.exposure > 50 * u.s
    pulls = (image.data[deep] - 0.05 * 16) / image.uncertainty.array[deep]
    assert pulls.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scale", [1.5, 0.25])
def test_pixels_that_the_footprint_cuts_are_masked(simulated, scale):
    image = simulated.to_image(pixel_scale=scale * u.arcsec)
    y, x = np.abs(np.indices(image.shape) - (60 / scale - 0.5)) + 0.499
    assert np.array_equal(image.mask, np.hypot(x, y) * scale > 60)
    assert image.counts[image.mask].any()


def test_a_turned_rectangle_is_masked_outside(simulated):
    box = RectangleSkyRegion(TARGET, 70 * u.arcsec, 40 * u.arcsec, 25 * u.deg)
    photons = simulated.select_region(box)
    patch = replace(photons.meta["observation"].footprint[0], shape=to_shape(box, "box"))
    photons.meta["observation"] = replace(photons.meta["observation"], footprint=(patch,))
    image = photons.to_image(north_of(TARGET, 10 * u.arcsec), 60 * u.arcsec, 0.3 * u.arcsec)
    cover = box.to_pixel(image.wcs).to_mask("subpixels", subpixels=20).to_image(image.shape)
    assert image.mask[cover < 1].all()
    assert np.count_nonzero(image.mask[cover == 1]) < 40  # corners cut by less than a subpixel


def test_a_rectangle_fills_its_image(simulated):
    box = RectangleSkyRegion(TARGET, 60 * u.arcsec, 30 * u.arcsec)
    image = simulated.select_region(box).to_image()
    assert image.shape == (20, 40)
    assert not image.mask.any()


def test_a_hole_smaller_than_a_pixel_is_masked(simulated):
    hole = CircleSkyRegion(TARGET, 2 * u.arcsec, meta={"include": False})
    image = simulated.select_region(hole).to_image(TARGET, 30 * u.arcsec, 10 * u.arcsec)
    assert np.argwhere(image.mask).tolist() == [[1, 1]]


def test_visits_with_different_footprints_coadd():
    other = north_of(TARGET, 50 * u.arcsec)
    first, second = (
        simulate_photons(
            where, 1 * u.arcmin, [], [Visit(when, seconds)], sky=0.1, global_rate=0, seed=7
        )
        for where, when, seconds in (
            (TARGET, START, 60 * u.s),
            (other, START + 1 * u.day, 30 * u.s),
        )
    )
    both = vstack([first, second])
    image = both.to_image(pixel_scale=5 * u.arcsec)
    assert image.counts.sum() == len(both)
    seconds = np.round(image.exposure.value, 6)
    assert {0, 30, 60, 90} <= set(seconds.ravel())
    assert image.data[~image.mask] == pytest.approx(2.5, rel=0.8)
    assert image.data[seconds % 30 > 0].mean() == pytest.approx(2.5, rel=0.06)


def test_a_moving_footprint():
    motion = {"pm_ra_cosdec": 0 * u.mas / u.yr, "pm_dec": 10 * u.arcsec / u.yr}
    star = SkyCoord(TARGET.ra, TARGET.dec, obstime=START, **motion)
    visits = [Visit(START, 30 * u.s), Visit(START + 4 * u.yr, 60 * u.s)]
    photons = simulate_photons(star, 30 * u.arcsec, [], visits, sky=0.02, global_rate=0, seed=6)
    stamp = photons.to_image(size=3 * u.arcsec)
    assert stamp.wcs.pixel_to_world(0.5, 0.5).separation(TARGET).arcsec == pytest.approx(20, 0.01)
    image = photons.select_region(15 * u.arcsec).to_image(star, 90 * u.arcsec)
    rows, _ = image.wcs.world_to_array_index(north_of(TARGET, [0, 20, 40] * u.arcsec))
    assert_allclose(image.exposure.value[rows, 30], [30, 0, 60])


def test_a_whole_field_of_two_legs():
    visits = [
        Visit(START, 20 * u.s, dither=0 * u.deg, pointing=TARGET),
        Visit(START + 30 * u.s, 10 * u.s, dither=0 * u.deg, pointing=north_of(TARGET, 0.7 * u.deg)),
    ]
    photons = simulate_photons(
        north_of(TARGET, 0.35 * u.deg),
        1 * u.deg,
        [],
        visits,
        sky=1e-4,
        global_rate=0,
        mask=FLAT,
        seed=8,
    ).calibrate()
    observation = photons.meta["observation"]
    whole = replace(observation, footprint=(Patch(EVERYWHERE, observation.span),), target=None)
    photons.meta["observation"] = whole
    image = photons.to_image(pixel_scale=30 * u.arcsec)
    assert image.shape == (217, 133)
    assert image.counts.sum() == len(photons)
    assert image.exposure.value.sum() * 30**2 == pytest.approx(30 * np.pi * 1980**2, rel=1e-3)
    assert_flat(image, image.exposure > 5 * u.s, 1e-4 * 30**2)


@pytest.mark.filterwarnings("ignore:rows were dropped")
def test_a_field_without_photons_is_zero(simulated):
    with pytest.warns(NoCoverageWarning, match="none of the list's photons"):
        image = simulated[:0].to_image()
    assert not image.data.any()
    assert image.exposure.max() > 300 * u.s
    with pytest.warns(NoCoverageWarning, match="never inside"):
        image = simulated.to_image("10 -55", 1 * u.arcmin)
    assert image.shape == (40, 40)
    assert image.mask.all()
    assert not image.data.any()
    with pytest.warns(NoCoverageWarning, match="no exposure"):
        image = simulated.select_time(START - [2, 1] * u.day).to_image()
    assert image.mask.all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"size": 10 * u.deg}, ValueError, r"24,000 x 24,000 pixels would need 16.7 GB"),
        ({"pixel_scale": 1e-9 * u.arcsec}, ValueError, "GB of memory"),
        ({"size": 90 * u.deg, "pixel_scale": 1 * u.deg}, ValueError, "at most 20 deg"),
        ({"size": 60}, u.UnitTypeError, "size needs units"),
        ({"size": -1 * u.arcmin}, ValueError, "size must be"),
        ({"size": [1, 2, 3] * u.arcmin}, ValueError, r"\(width, height\)"),
        ({"pixel_scale": 0 * u.arcsec}, ValueError, "pixel_scale must be"),
        ({"center": (244.3, 55.3)}, TypeError, "center must be"),
        ({"center": "64 -55"}, ValueError, "give center and size"),
        ({"shape": (5, 5)}, ValueError, "shape needs a wcs"),
        ({"wcs": tan_wcs(TARGET)}, ValueError, "shape must be"),
        ({"wcs": tan_wcs(TARGET), "shape": (5.5, 5)}, ValueError, "shape must be"),
        ({"wcs": tan_wcs(TARGET), "size": 1 * u.arcmin}, ValueError, "not both"),
        ({"wcs": tan_wcs(TARGET, ("RA---SIN", "DEC--SIN"))}, ValueError, "must be a TAN"),
        ({"wcs": WCS(naxis=2)}, ValueError, "must be a TAN"),
        ({"wcs": "image.fits"}, TypeError, "wcs must be"),
    ],
)
def test_bad_grids_are_refused(simulated, arguments, error, message):
    with pytest.raises(error, match=message):
        simulated.to_image(**arguments)


def test_planes_follow_slices_and_copies(image):
    part = image[10:30, 35:50]
    assert np.array_equal(part.counts, image.counts[10:30, 35:50])
    assert np.array_equal(part.exposure, image.exposure[10:30, 35:50])
    assert part.wcs.pixel_to_world(0, 0).separation(image.wcs.pixel_to_world(35, 10)).deg < 1e-10
    copy = image.copy()
    assert np.array_equal(copy.counts, image.counts)
    assert not np.shares_memory(copy.counts, image.counts)
    assert not np.shares_memory(copy.exposure, image.exposure)
    by_minute = image.convert_unit_to(u.ct / u.min)
    assert_allclose(by_minute.data, 60 * image.data)
    assert by_minute.counts is image.counts
    assert image.multiply(2).counts is None
    assert image.to_hdu()[0].header["dead_time_model"] == "linear"
    with pytest.raises(ValueError, match="counts must have the shape"):
        type(image)(image, counts=np.zeros(3))
