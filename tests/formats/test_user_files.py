"""Every file of the reference folder opens, with the values that pandas or astropy reads."""

import warnings

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from reference import DATA, needs_reference
from scipy.ndimage import center_of_mass

from gphoton_ap import GalexWarning, LightCurve, LightCurveTable, PhotonList, SkyCube, SkyImage

pytestmark = needs_reference
FILES = DATA / "user_files"
PHOTONS = ["e41000-nd-b00.parquet", "gaperture_photons_nuv.csv", "gpipeline_photons_fuv.csv"]


def named(paths):
    return pytest.mark.parametrize("path", sorted(paths), ids=lambda path: path.name)


@named(path for path in FILES.glob("*.csv") if path.name not in PHOTONS)
def test_light_curves(path):
    curve = LightCurve.read(path)
    table = pd.read_csv(path, comment="|").apply(pd.to_numeric, errors="coerce").dropna(subset="t0")
    assert_allclose(curve.time_bin_start.galexsec, table["t0"], rtol=0, atol=1e-4)
    assert_allclose(curve["exposure"].value, np.maximum(table["exptime"], 0))
    # gPhoton leaves whatever was in memory in the columns of an empty aperture or annulus.
    real = (
        (table["counts"] >= 1) & ~(table["exptime"] <= 0) & (table["cps"].fillna(0) < 1e5)
    ).values
    assert real.mean() > 0.9
    assert np.array_equal(curve["counts"][real], table["counts"][real])
    assert_allclose(curve["gross_rate"].value[real], table["cps"][real], rtol=1e-6)
    assert_allclose(curve["detector_x"][real], table.get("detxs", table.get("detx"))[real])
    if "flat_counts" not in table:
        assert_allclose(curve["flux"].value, table["flux_bgsub"], rtol=1e-9)
    else:
        real = (
            real & (table["bg_flat_counts"].between(0.01, 1e5) & (table["bg_counts"] >= 1)).values
        )
        assert_allclose(curve["rate"].value[real], table["cps_bgsub"][real], rtol=1e-5, atol=1e-6)


@named(FILES / name for name in PHOTONS)
def test_photon_lists(path):
    with warnings.catch_warnings(action="ignore", category=GalexWarning):  # they are excerpts
        photons = PhotonList.read(path)
    if path.suffix == ".parquet":
        ra = pd.read_parquet(path)["ra"]
    else:
        ra = (
            pd.read_csv(path)["ra"]
            if "gaperture" in path.name
            else pd.read_csv(path, header=None)[8]
        )
    ours = photons["ra"].value
    assert_allclose(np.sort(ours[np.isfinite(ours)]), np.sort(ra.dropna()), rtol=1e-14)


@named([*FILES.glob("*.fits"), *(DATA / "optics").glob("*_count.fits.gz")])
def test_gmaps_files(path):
    data, header = fits.getdata(path, header=True)
    with warnings.catch_warnings(action="ignore", category=GalexWarning):
        product = (SkyCube if data.ndim == 3 else SkyImage).read(path)
    assert np.array_equal(product.data, data, equal_nan=True)
    assert (product.band, str(product.unit)) == ("NUV", "ct" if "count" in path.name else "ct / s")
    corner = WCS(header, naxis=2, fix=False).pixel_to_world_values(0, 0)
    assert_allclose(product.wcs.pixel_to_world_values(0, 0), corner, rtol=1e-12)


@named(FILES.glob("gphoton2/*photom*"))
def test_gphoton2s_photometry(path):
    table = LightCurveTable.read(path)
    theirs = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    sums, seconds, start = (
        theirs[[f"{stem}_{k}" for k in range(4)]].values.ravel()
        for stem in ("aperture_sum", "expt", "t0")
    )
    assert_allclose(table["rate"].value, sums / seconds, rtol=1e-6)
    assert_allclose(table["time_bin_start"].galexsec, start, rtol=0, atol=1e-5)
    assert_allclose(table["source_ra"].value[::4], theirs["ra"], rtol=1e-14)


@named(FILES.glob("gphoton2/*.fits.gz"))
def test_gphoton2s_images(path):
    counts, header = fits.getdata(path, "COUNT", header=True)
    product = (SkyCube if counts.ndim == 3 else SkyImage).read(path)
    assert np.array_equal(product.counts, counts)
    last = product[-1] if counts.ndim == 3 else product
    seconds = header[f"EXPT_{header['N_FRAME'] - 1}"]
    assert last.data.sum() * seconds == pytest.approx(last.counts.sum(), rel=1e-5)
    x, y = np.rint(last.wcs.world_to_pixel_values(149.728915, 29.705456)).astype(int)
    star = last.data[y - 5 : y + 6, x - 5 : x + 6]  # the brightest that was simulated
    assert center_of_mass(star) == pytest.approx((5, 5), abs=0.4)
