"""gPhoton2's photometry, images and movies, written here with known values."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from gphoton_ap import Flag, LightCurve, LightCurveTable, SkyCube, SkyImage
from gphoton_ap._formats.foreign import gphoton2_images

pytestmark = pytest.mark.usefixtures("folder")
START, FRAMES = 874350886.995, 12
NAME = "e23456-fd-f0020-b00-movie-photom-12_8"


@pytest.fixture
def photometry():
    columns = {"ra": [10.0, 11.0], "dec": [-5.0, 5.0], "aperture_sum": [1.0, 2.0]}
    for k in sorted(range(FRAMES), key=str):
        columns |= {
            f"aperture_sum_{k}": [16.5 * k, 32.0],
            f"expt_{k}": 16.0 if k != 3 else -2.0,
            f"t0_{k}": START + 20 * k,
            f"t1_{k}": START + 20 * (k + 1),
            f"artifact_flag_{k}": [0, {4: 1, 5: 2, 6: 4, 7: 12}.get(k, 0)],
        }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("form", ["csv", "parquet", "semicolons"])
def test_photometry(photometry, form):
    if form == "parquet":
        photometry.to_parquet(path := f"{NAME}.parquet")
    else:
        marks = {"sep": ";", "decimal": ","} if form == "semicolons" else {}
        photometry.to_csv(path := f"{NAME}.csv", **marks)
    table = LightCurveTable.read(path)
    first, second = table.curve(0), table.curve(1)
    assert (first.band, table["radius"][0]) == ("FUV", 12.8 * u.arcsec)
    assert_allclose(first["rate"].value, [np.nan if k == 3 else 16.5 * k / 16 for k in range(12)])
    assert_allclose(first.time_bin_start.galexsec, START + 20 * np.arange(12), rtol=0, atol=1e-5)
    assert second["rate_err"][0].value == pytest.approx(np.sqrt(32) / 16)
    edge = Flag.OUTER_FIELD | Flag.EDGE
    assert list(second["flags"][4:9]) == [Flag.HOTSPOT, Flag.HOTSPOT, Flag.OUTER_FIELD, edge, 0]
    assert list(table["artifact_flag"][16:21]) == [1, 2, 4, 12, 0]
    assert table.summary()["rate"][1].value == pytest.approx(2)
    table.write("ours.fits")
    assert list(LightCurveTable.read("ours.fits")["source_dec"].value[[0, -1]]) == [-5, 5]


def test_what_photometry_lacks_is_named(photometry):
    photometry.to_csv("renamed.csv")
    for options, message in (({}, "pass band="), ({"band": "NUV"}, "pass radius=")):
        with pytest.raises(ValueError, match=message):
            LightCurveTable.read("renamed.csv", **options)
    assert len(LightCurveTable.read("renamed.csv", band="NUV", radius=6 * u.arcsec)) == 24
    with pytest.raises(ValueError, match=r"use LightCurveTable\.read"):
        LightCurve.read("renamed.csv")
    for table, message in (
        (photometry.iloc[:, :3], "lacks aperture_sum_0, expt_0.*from_counts"),
        (photometry.drop(columns="t1_7"), "lacks t1_7,"),
        (photometry.assign(t0_2=5.0), "not as gPhoton2 wrote it"),
    ):
        table.to_csv(f"{NAME}.csv")
        with pytest.raises(ValueError, match=message):
            LightCurveTable.read(f"{NAME}.csv")


def write_movie(path, counts, seconds, kind=fits.ImageHDU):
    cards = {"BAND": 1, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 30.0}
    cards |= {"CRPIX1": 3.0, "CRPIX2": 2.0, "CDELT1": -1 / 2400, "CDELT2": 1 / 2400}
    for k, exposure in enumerate(seconds):
        cards |= {f"T0_{k}": START + 20 * k, f"T1_{k}": START + 20 * k + 20, f"EXPT_{k}": exposure}
    flags = np.zeros(counts.shape, np.uint8)
    flags[..., 0, :3] = 1, 2, 12
    planes = [kind(counts, fits.Header(cards), name="COUNT"), kind(flags, name="FLAG")]
    fits.HDUList([fits.PrimaryHDU(), *planes]).writeto(path)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_movies_and_images(kind, monkeypatch):
    counts = np.arange(60, dtype=np.float32).reshape(3, 4, 5) * 1.25
    write_movie("movie.fits", counts, [10.0, 0.0, 16.0], kind)
    write_movie("image.fits.gz", counts[2], [16.0], kind)
    stored = fits.getdata("movie.fits", "COUNT")  # Rice's compression of floats is lossy
    cube, image = SkyCube.read("movie.fits"), SkyImage.read("image.fits.gz")
    assert (cube.unit, cube.band, image.meta["exposure_time"]) == (u.ct / u.s, "NUV", 16)
    assert_allclose(cube.data, stored * np.array([1 / 10, 0, 1 / 16])[:, None, None], rtol=1e-6)
    assert_allclose(image.data * 16, fits.getdata("image.fits.gz", "COUNT"), rtol=1e-6)
    assert (np.argwhere(image.mask).tolist(), cube.mask[1].all()) == ([[0, 0], [0, 1]], True)
    assert image.wcs.pixel_to_world_values(2, 1) == pytest.approx((150, 30))
    assert cube.frames["stop"][2].galexsec == pytest.approx(START + 60, abs=1e-5)
    assert cube.coadd().data[2, 2] == pytest.approx((stored[0, 2, 2] + stored[2, 2, 2]) / 26)
    cube.write("ours.fits")
    assert np.array_equal(SkyCube.read("ours.fits").counts, stored)
    with pytest.raises(ValueError, match="holds a cube, not an image"):
        SkyImage.read("movie.fits")
    monkeypatch.setattr(gphoton2_images, "MAX_PIXELS", 45)
    with pytest.raises(ValueError, match=r"frames=slice\(0, 2\)"):
        SkyCube.read("movie.fits")
    part = SkyCube.read("movie.fits", frames=slice(1, 3))
    assert np.array_equal(part.data, cube.data[1:])
    assert list(part.frames["exposure"].value) == [0, 16]
