"""The mission's own images: made to its layout here, and real where the reference data are."""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from imaging.drawn_galaxies import CENTRE, at, observe, offsets, star, wcs_for
from photutils.aperture import SkyEllipticalAperture
from reference import DATA, needs_reference

from gphoton_ap import GalexWarning, NoCoverageWarning, SkyImage
from gphoton_ap._formats import fits_files

KEYWORDS = {"BAND": 2, "RRMED": 100.0, "EXPTIME": 130.0, "EXPSTART": 1.14e9, "EXPEND": 1.15e9}
FIELD = np.hypot(*offsets(401)) < 250
COUNTS = observe(star(5, side=401), 100 * FIELD, 1e-4).counts


def write(path, data=COUNTS / 100, **keywords):
    header = wcs_for(401).to_header()
    header.update(keywords)
    fits.writeto(path, data.astype("f4"), header, overwrite=True)
    return path


def test_a_tile_has_its_exposure_errors_and_field(tmp_path):
    image = SkyImage.read(write(tmp_path / "T-fd-int.fits.gz", **KEYWORDS))
    assert (image.band, image.exposure.max(), image.meta["start"][:4]) == ("FUV", 100 * u.s, "2006")
    assert image.uncertainty.array == pytest.approx(np.sqrt(COUNTS) / 100, rel=1e-5)
    assert np.mean(image.mask == FIELD) < 0.02  # though most pixels in the field are zero too
    with pytest.warns(NoCoverageWarning):
        table = image.aperture_photometry([CENTRE, at(230, 230)], 12.8 * u.arcsec)
    assert list(table["status"]) == ["detected", "no coverage"]
    assert table["rate"][0].value == pytest.approx(5 * 0.92, abs=3 * table["rate_err"][0].value)


def test_the_files_beside_a_tile_are_used(tmp_path):
    path, seconds = write(tmp_path / "T-fd-int.fits.gz", **KEYWORDS), FIELD * 80.0
    write(tmp_path / "T-fd-rrhr.fits", seconds, **KEYWORDS)
    write(tmp_path / "T-fd-cnt.fits.gz", COUNTS, **KEYWORDS)
    image = SkyImage.read(path)
    assert np.array_equal(image.exposure.value, seconds)
    assert np.array_equal(image.counts, COUNTS)
    write(tmp_path / "T-fd-rrhr.fits", seconds, CRPIX1=5.0, **KEYWORDS)
    with pytest.warns(GalexWarning, match="does not have the pixels"):
        assert SkyImage.read(path).exposure.max() == 100 * u.s
    with pytest.raises(ValueError, match=r"not the intensity image; read T-fd-int\.fits"):
        SkyImage.read(tmp_path / "T-fd-rrhr.fits")


def test_what_a_header_lacks_is_asked_for(tmp_path):
    with pytest.raises(ValueError, match=r"band=.* and exposure="):
        SkyImage.read(bare := write(tmp_path / "cutout.fits"))
    with pytest.raises(ValueError, match="give exposure="):
        SkyImage.read(bare, band="FUV")
    assert SkyImage.read(bare, band="fuv", exposure=2 * u.min).exposure.max() == 120 * u.s
    with pytest.warns(GalexWarning, match="no RRMED"):
        SkyImage.read(write(tmp_path / "cutout.fits", BAND=2, EXPTIME=130.0))
    with pytest.raises(ValueError, match="in FUV, not NUV"):
        SkyImage.read(write(tmp_path / "cutout.fits", **KEYWORDS), band="NUV")


@pytest.mark.parametrize(
    ("data", "unit", "words"),
    [
        (COUNTS, "", "whole counts"),
        (COUNTS / 100 - 2e-4, "", "sky subtracted"),
        (COUNTS, "Jy", "Jy"),
    ],
)
def test_another_kind_of_image_is_refused(tmp_path, data, unit, words):
    with pytest.raises(ValueError, match=words):
        SkyImage.read(write(tmp_path / "cutout.fits", data, BUNIT=unit, **KEYWORDS))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's table of mapped files")
def test_a_large_image_does_not_stay_mapped(image, tmp_path, monkeypatch):
    monkeypatch.setattr(fits_files, "_LARGEST_LOADED", 100)
    image.write(path := tmp_path / "large.fits")
    again = SkyImage.read(path)
    assert str(path) not in Path("/proc/self/maps").read_text()
    assert np.array_equal(again.data, image.data)


@needs_reference
def test_a_real_tile_agrees_with_its_catalogue():
    image = SkyImage.read(DATA / "mission_images/AIS_491_sg12-nd-int.fits.gz")
    rows = Table(fits.getdata(DATA / "mission_images/AIS_491_sg12-xd-mcat.fits.gz"))
    rows = rows[(rows["NUV_FLAGS"] == 0) & (rows["NUV_FLUX_AUTO"] > 10 * rows["NUV_FLUXERR_AUTO"])]
    rows = rows[(rows["NUV_FLUX_AUTO"] > 0) & (rows["NUV_FLUX_AUTO"] < 100)]
    apertures = [
        SkyEllipticalAperture(
            SkyCoord(row["NUV_ALPHA_J2000"], row["NUV_DELTA_J2000"], unit="deg"),
            *[1.5 * row["NUV_KRON_RADIUS"] * row[f"NUV_{axis}_IMAGE"] for axis in "AB"] * u.arcsec,
            theta=(row["NUV_THETA_IMAGE"] - 90) * u.deg,
        )
        for row in rows
    ]
    table = image.aperture_photometry(apertures)
    assert np.median(table["rate"].value / rows["NUV_FLUX_AUTO"]) == pytest.approx(1, abs=0.01)
    assert 0.95 < np.median(table["rate_err"].value / rows["NUV_FLUXERR_AUTO"]) < 1.1


@needs_reference
def test_a_real_host_measures_alike_with_and_without_its_keywords():
    folder, host = DATA / "mission_images", SkyCoord(121.6015, 1.03586, unit="deg")
    whole = SkyImage.read(folder / "host_2010H_NUV.fits.gz")
    bare = SkyImage.read(
        folder / "host_2010H_NUV_bare_header.fits.gz", band="NUV", exposure=132 * u.s
    )
    assert not SkyImage.read(folder / "host_2010H_FUV.fits.gz").mask.any()
    first, second = (each.aperture_photometry(host, 25 * u.arcsec) for each in (whole, bare))
    assert u.allclose(first["rate"], second["rate"], rtol=0.03)
