"""This package's image files, and gMap's."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import WCS
from comparing import assert_same_table
from numpy.testing import assert_allclose
from reference import TARGET

from gphoton_ap import GalexWarning, PhotonList, SkyCube, SkyImage

T0 = 782890250.0


def assert_same_planes(left, right):
    assert (type(left), left.unit, left.meta) == (type(right), right.unit, right.meta)
    for name in ("data", "mask", "counts", "exposure"):
        assert np.array_equal(getattr(left, name), getattr(right, name)), name
    assert np.array_equal(left.uncertainty.array, right.uncertainty.array)
    assert left.wcs.pixel_to_world(1, 2).separation(right.wcs.pixel_to_world(1, 2)).arcsec < 1e-6


@pytest.mark.parametrize("name", ["a.fits", "é b.FITS.gz"])
def test_round_trip(image, cube, tmp_path, name):
    for product in (image, image[5:20, 30:], cube, cube[3], cube[2:4]):
        product.write(tmp_path / name, overwrite=True)
        again = type(product).read(tmp_path / name)
        assert_same_planes(again, product)
        assert (again.data.dtype, again.mask.dtype) == (float, bool)
    assert_same_table(again.frames, product.frames, rtol=0)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_other_programs_can_read_it(image, cube, tmp_path):
    image.write(tmp_path / "image.fits")
    plain = CCDData.read(tmp_path / "image.fits")
    assert plain.unit == u.ct / u.s
    assert np.array_equal(plain.mask, image.mask)
    assert np.array_equal(plain.uncertainty.array, image.uncertainty.array)
    cube.write(tmp_path / "cube", format="fits")
    with fits.open(tmp_path / "cube") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus[1:6]] == ["UNCERT", "MASK", "COUNTS", "EXPOSURE", "FRAMES"]
        for hdu in hdus[:5]:
            assert_allclose(WCS(hdu.header).celestial.world_to_pixel(TARGET), (19.5, 14.5))
        header, frames = hdus[0].header, hdus["FRAMES"].data
        assert (header["DATE-OBS"], header["SIMULATE"]) == ("2006-03-01T12:00:00.000", True)
        assert (header["INSTRUME"], header["MAGZERO"]) == ("NUV", 20.08)
        assert frames.formats[:4] == ["D"] * 4
        assert frames["START"][1] == cube.frames["start"][1].unix - 315964800


def test_what_users_add_is_kept(image, cube, tmp_path):
    path, noted = tmp_path / "a.fits", cube.copy()
    noted.meta["note"] = "Ærø\n'quoted'"
    noted.frames["label"], noted.frames["seen"] = "flare", noted.frames["stop"]
    noted.write(path)
    again = SkyCube.read(path)
    assert again.meta["note"] == noted.meta["note"]
    assert_same_table(again.frames, noted.frames)

    scaled = image.multiply(2 * u.imperial.inch)
    scaled.uncertainty = VarianceUncertainty(np.full(image.shape, 9.0))
    scaled.write(path, overwrite=True)
    with u.imperial.enable():
        again = SkyImage.read(path)
    assert (again.unit, again.counts) == (scaled.unit, None)
    assert_allclose(again.uncertainty.array, 3)

    SkyImage(np.eye(3, dtype="u2"), unit="ct").write(path, overwrite=True)
    assert np.array_equal(SkyImage.read(path).data, np.eye(3))


def test_bad_destinations(image, cube, tmp_path):
    (tmp_path / "kept.fits").write_text("kept")
    with pytest.raises(FileExistsError):
        image.write(tmp_path / "kept.fits")
    with pytest.raises(ValueError, match="written as FITS"):
        image.write(tmp_path / "image.png")
    with pytest.raises(ValueError, match="needs 3 axes"):
        cube.sum(axis=0).write(tmp_path / "kept.fits", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_wrong_and_damaged_files(simulated, image, cube, tmp_path):
    path = tmp_path / "a.fits"
    cube.write(path)
    with pytest.raises(ValueError, match="holds a cube, not an image"):
        SkyImage.read(path)
    with pytest.raises(ValueError, match="holds a cube"):
        PhotonList.read(path)
    with pytest.raises(TypeError, match="time_bin_size cannot be given"):
        SkyCube.read(path, time_bin_size=1 * u.s)
    whole = path.read_bytes()
    with fits.open(path, memmap=False) as hdus:
        ends = [hdu.fileinfo()["hdrLoc"] for hdu in hdus[1:]]
        fits.HDUList(hdus[:3] + hdus[4:]).writeto(tmp_path / "b.fits")
    with pytest.raises(ValueError, match="lost its COUNTS"):
        SkyCube.read(tmp_path / "b.fits")
    for length in (1000, len(whole) // 2, len(whole) - 2880, *ends):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            SkyCube.read(path)
    simulated.write(path, overwrite=True)
    with pytest.raises(ValueError, match="holds photons"):
        SkyImage.read(path)
    fits.writeto(path, image.data, overwrite=True)
    with pytest.raises(ValueError, match="neither"):
        SkyImage.read(path)
    path.write_text("t,ra,dec")
    with pytest.raises(ValueError, match="not a FITS file"):
        SkyImage.read(path)


def write_gmap(path, data, exposures=None, seconds=25.0):
    """A file laid out as gMap's are, of FUV frames 10 s long."""
    header = fits.Header()
    header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CDELT1=-1.5 / 3600, CDELT2=1.5 / 3600)
    header.update(CRPIX1=3.0, CRPIX2=2.5, CRVAL1=TARGET.ra.deg, CRVAL2=TARGET.dec.deg)
    header.update(EQUINOX=2000.0, EPOCH=2000.0, BAND=2, VERSION="v1.28.9")
    header.update(EXPSTART=T0, EXPEND=T0 + 25, EXPTIME=seconds)
    hdus = [fits.PrimaryHDU(np.asarray(data, dtype=float), header)]
    if exposures is not None:
        start = T0 + 10 * np.arange(len(exposures))
        columns = {"tstart": start, "tstop": start + 10, "exptime": exposures}
        hdus.append(
            fits.BinTableHDU.from_columns(
                [fits.Column(k, "E", array=v) for k, v in columns.items()]
            )
        )
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


COUNTS = np.arange(60).reshape(3, 4, 5)


def test_gmap_counts(tmp_path):
    path = write_gmap(tmp_path / "counts.fits", COUNTS)
    cube = SkyCube.read(path)
    assert (cube.band, cube.unit, cube.exposure) == ("FUV", u.ct, None)
    assert np.array_equal(cube.counts, COUNTS)
    assert cube.frames["start"].mask.all()
    assert_allclose(cube.wcs.world_to_pixel(TARGET), (2, 1.5), atol=1e-6)
    joined = cube.coadd()
    assert np.array_equal(joined.data, COUNTS.sum(axis=0))
    assert_allclose(joined.uncertainty.array, np.sqrt(joined.data))
    cube.write(tmp_path / "ours.fits")
    assert SkyCube.read(tmp_path / "ours.fits").frames["stop"].mask.all()

    timed = SkyCube.read(path, time_bin_size=10 * u.s)
    assert_allclose(timed.frames["stop"].galexsec - T0, [10, 20, 25], atol=1e-6)
    with pytest.raises(ValueError, match="not one unbroken run"):
        SkyCube.read(path, time_bin_size=5 * u.s)
    with pytest.raises(ValueError, match="not one unbroken run"):
        SkyCube.read(write_gmap(path, COUNTS, seconds=22.0), time_bin_size=10 * u.s)
    with pytest.raises(ValueError, match="holds a cube"):
        SkyImage.read(path)
    assert SkyImage.read(write_gmap(path, COUNTS[:1])).shape == (4, 5)


def test_gmap_intensity(tmp_path):
    path = write_gmap(tmp_path / "intensity.fits", COUNTS / 8, [9, 8, 4])
    with pytest.warns(GalexWarning, match="rounded the frame times"):
        cube = SkyCube.read(path)
    assert (cube.unit, cube.counts) == (u.ct / u.s, None)
    assert_allclose(cube.frames["start"].galexsec, T0 + np.array([0, 10, 20]), atol=32, rtol=0)
    assert_allclose(cube.coadd().data, np.average(COUNTS / 8, axis=0, weights=[9, 8, 4]))
    with pytest.warns(GalexWarning, match="2 frames but 3 exposures"):
        assert SkyCube.read(write_gmap(path, COUNTS[:2] / 8, [9, 8, 4])).exposure is None

    image = SkyImage.read(write_gmap(path, COUNTS[0] / 8, [9, 8, 4]))
    assert_allclose(image.exposure, np.full((4, 5), 21) * u.s)
    with pytest.raises(ValueError, match="holds an image"):
        SkyCube.read(path)
    with pytest.raises(TypeError, match="time_bin_size"):
        SkyImage.read(path, time_bin_size=10 * u.s)


def test_a_count_image_of_gmap_1_27_has_no_times(tmp_path):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "BAND": 2, "VERSION": "v1.27.2"}
    fits.writeto(path := tmp_path / "old.fits", np.full((2, 3, 4), 4.0), fits.Header(cards))
    cube = SkyCube.read(path)
    assert (cube.band, cube.unit, cube.coadd().data[0, 0]) == ("FUV", u.ct, 8)
    assert cube.frames["start"].mask.all()
    with pytest.raises(ValueError, match="does not say when it starts"):
        SkyCube.read(path, time_bin_size=10 * u.s)
