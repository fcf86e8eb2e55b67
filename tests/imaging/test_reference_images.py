"""Images of the reference fields, against their truth and gMap's own files."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import Cutout2D
from astropy.wcs import WCS
from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture, aperture_photometry
from photutils.centroids import centroid_2dg
from reference import CONSTANT, DATA, J0754, PULSATOR, TARGET, galex_time, needs_reference
from sky_level import sky_level

from gphoton_ap import Galex, SkyCube, SkyImage

pytestmark = needs_reference

VISIT_2, VISIT_3 = galex_time([824312500, 824312900]), galex_time([889405000, 889405200])
TRUE_SKY = 1e-3 * 1.5**2  # count/s in a pixel; the airglow averages out


def aperture_sum(image, aperture):
    return aperture_photometry(image, aperture)["aperture_sum"][0].to_value(u.ct / u.s)


def blank(image):
    sky = image.wcs.pixel_to_world(*np.indices(image.shape)[::-1])
    clear = [sky.separation(star) > 20 * u.arcsec for star in (TARGET, PULSATOR)]
    return ~image.mask & np.all(clear, axis=0) & (sky.separation(CONSTANT) > 65 * u.arcsec)


def test_counts_match_gmap_in_every_pixel(flare_field):
    theirs, header = fits.getdata(DATA / "gphoton_outputs/count_cube.fits", header=True)
    bins = galex_time(782890250.0 + 25 * (np.arange(4)[:, None] + [0, 1]))
    exact = flare_field.to_cube(wcs=WCS(header), time_bins=bins)
    assert np.array_equal(exact.counts, theirs)
    laid_out = flare_field.to_cube(TARGET, (102, 180) * u.arcsec, time_bins=bins)
    assert np.array_equal(laid_out.counts, theirs)
    stated = fits.getdata(DATA / "gphoton_outputs/intensity_coadd.fits", 1)["exptime"]
    assert exact.frames["exposure"].value == pytest.approx(stated, rel=1e-3)


def test_photutils_agrees_with_the_light_curve(flare_field):
    aperture = SkyCircularAperture(CONSTANT, 17.3 * u.arcsec)
    curve = flare_field.to_lightcurve(aperture, time_bins="all")
    measured = aperture_photometry(flare_field.to_image(), aperture)[0]
    assert measured["aperture_sum"].value == pytest.approx(curve["rate"][0].value, rel=0.01)
    assert measured["aperture_sum_err"].value == pytest.approx(curve["rate_err"][0].value, rel=0.02)


@pytest.mark.parametrize("star", [TARGET, CONSTANT, PULSATOR])
def test_centroids(flare_field, star):
    stamp = Cutout2D(flare_field.to_image(), star, 15)
    found = stamp.wcs.pixel_to_world(*centroid_2dg(stamp.data))
    assert found.separation(star) < 0.1 * u.arcsec


def test_target_that_crosses_the_hotspot(flare_field):
    image = flare_field.select_time(VISIT_2).to_image()
    sky = aperture_sum(image, SkyCircularAnnulus(TARGET, 40 * u.arcsec, 70 * u.arcsec))
    gross = aperture_sum(image, SkyCircularAperture(TARGET, 17.3 * u.arcsec))
    net = gross - sky * 17.3**2 / (70**2 - 40**2)
    assert net * 10 ** (0.4 * 0.07) == pytest.approx(8, rel=0.06)


@pytest.mark.parametrize(
    ("visit", "shares"),
    [(VISIT_2, [(0.5, 0.9), (0.9, 0.99)]), (VISIT_3, [(0, 0.2), (0.2, 0.5), (0.5, 0.99)])],
    ids=["hotspot", "edge"],
)
def test_blank_sky_is_flat(flare_field, visit, shares):
    image = flare_field.select_time(visit).to_image()
    share, sky = (image.exposure / image.exposure.max()).value, blank(image)
    clear, clear_error = sky_level(image, sky & (share > 0.999))
    assert clear == pytest.approx(TRUE_SKY, rel=0.03)
    for low, high in shares:
        mean, error = sky_level(image, sky & (share > low) & (share <= high))
        assert error < 0.2 * clear
        assert abs(mean - clear) < 3 * np.hypot(error, clear_error)


def test_real_star_agrees_with_its_light_curve(mast):
    photons = Galex.query_region(J0754, 29 * u.arcsec, "NUV")
    aperture = SkyCircularAperture(J0754, 12.8 * u.arcsec)
    rate = photons.to_lightcurve(aperture, time_bins="all")["rate"][0].value
    assert aperture_sum(photons.to_image(), aperture) == pytest.approx(rate, rel=0.01)


def test_a_users_gmap_files():
    counts = SkyCube.read(
        DATA / "user_files/cr_dra_visit1_nuv_count_cube.fits", time_bin_size=10 * u.s
    )
    coadd = SkyImage.read(DATA / "user_files/cr_dra_visit1_nuv_int_coadd.fits")
    assert (counts.shape, counts.counts.sum(), counts.unit) == ((73, 80, 45), 23591, u.ct)
    assert counts.frames["start"][1].galexsec == pytest.approx(741111261.0, abs=1e-5)
    assert (coadd.band, coadd.unit, coadd.counts) == ("NUV", u.ct / u.s, None)
    assert coadd.wcs.world_to_pixel(TARGET) == pytest.approx((22, 39.5), abs=1e-6)
    # The two files hold the same photons, so their ratio is the detector's response.
    response = counts.coadd().data.sum() / (coadd.data * coadd.exposure.value).sum()
    assert 0.8 < response < 0.95
