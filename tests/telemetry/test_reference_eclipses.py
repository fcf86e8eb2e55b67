"""The pipeline against gPhoton's and gPhoton2's results, and against real telemetry."""

import tarfile
from urllib.request import urlretrieve

import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import angular_separation
from reference import DATA, needs_reference, stand_in

from gphoton_ap import Galex, PhotonList, conf
from gphoton_ap._instrument.electronics import ARCSEC_PER_MICRON, electronics_of
from gphoton_ap._telemetry.decode import decode, join_bytes

FUV_STIMS = [(-2541.88, 2455.28), (2632.06, 2455.02), (-2541.53, -2550.89), (2631.68, -2550.92)]


def _kind(flag):
    return np.where(np.isin(flag, (0, 6, 7, 12)), flag, 8)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        ("nuv_dither", 0.01),
        ("fuv_dither", 0.01),
        ("nuv_legs_ra_wrap", 0.01),
        ("nuv_post_csp", 0.05),
    ],
)
def test_events_match_gphotons(full_calibration, case, tolerance):
    folder = DATA / "pipeline" / case
    expected = pq.read_table(folder / "expected.parquet").to_pandas()
    with conf.set_temp("calibration_dir", full_calibration):
        found = PhotonList.from_raw6(next(folder.glob("*raw6*")))[expected.row.to_numpy()]
    for name in ("xa", "ya", "q"):
        np.testing.assert_array_equal(found[name], expected[name])
    np.testing.assert_allclose(found.time.galexsec, expected.t, rtol=0, atol=1e-6)
    assert np.mean(_kind(found["flag"]) == _kind(expected.flag)) > 0.999
    both = np.isfinite(expected.ra.to_numpy()) & np.isfinite(found["ra"])
    angles = (found["ra"].value, found["dec"].value, expected.ra, expected.dec)
    apart = np.degrees(angular_separation(*np.radians(angles)))[both] * 3600
    assert len(apart) > 10_000
    assert np.percentile(apart, 99) < tolerance
    assert np.percentile(apart, 99.9) < 0.1
    assert np.nanmax(np.hypot(found["x"].value - expected.x, found["y"].value - expected.y)) < 0.02


def test_a_real_event_decodes_to_its_known_place():
    word = 4 << 37 | 338 << 25 | 4 << 22 | 691 << 10 | 9 << 5 | 0b10000
    x, y, *digits = decode(word, electronics_of("FUV", 1000).readout)
    assert digits == [4, 4, 1, 3, 9]
    np.testing.assert_allclose(np.array([x, y]) / ARCSEC_PER_MICRON, [8760.28, 21384.89])


@needs_reference
def test_real_rows_land_on_the_fuv_stims():
    rows = np.loadtxt(DATA / "pipeline" / "real_fuv_stim_rows.csv", delimiter=",", skiprows=1)
    x, y, *_ = decode(join_bytes(*rows.T[1:6]), electronics_of("FUV", 1000).readout)
    nearest = np.min([np.hypot(x - a, y - b) for a, b in FUV_STIMS], axis=0)
    assert len(nearest) == 22
    assert nearest.max() < 10


def test_an_eclipse_of_several_legs_comes_whole_from_the_stand_in(full_calibration, tmp_path):
    folder = DATA / "pipeline" / "nuv_legs_ra_wrap"
    with (
        stand_in("--raw", folder) as mast,
        conf.set_temp("server", mast.server),
        conf.set_temp("calibration_dir", full_calibration),
    ):
        files = Galex.download_eclipse(9000, download_dir=tmp_path)
        assert [p.name for p in files["aspect"]] == sorted(p.name for p in folder.glob("*asprta*"))
        local = PhotonList.from_raw6(folder / "e09000-nd-raw6.fits.gz")
        fetched = PhotonList.from_raw6(**files)
    for name in ("flag", "ra", "dec"):
        np.testing.assert_allclose(fetched[name].value, local[name].value, rtol=0, atol=1e-8)


@pytest.mark.remote_data
@pytest.mark.parametrize("band", ["nd", "fd"])
def test_masts_sample_eclipse(band, tmp_path_factory, monkeypatch):
    for name in ("SERVER", "CALIBRATION_URL", "CALIBRATION_DIR"):
        monkeypatch.delenv(f"GPHOTON_AP_{name}")
    folder = tmp_path_factory.getbasetemp() / "e31000"
    if not folder.exists():
        archive = folder.with_suffix(".tar.gz")
        urlretrieve("https://archive.stsci.edu/prepds/gphoton/cal/e31000.tar.gz", archive)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
    raw6 = next(folder.rglob(f"*-{band}-raw6.fits*"), None)
    if raw6 is None:
        pytest.skip(f"the sample has no {band} file")
    photons = PhotonList.from_raw6(
        raw6, sorted(folder.rglob("*asprta.fits*")) or None, next(folder.rglob("*scst.fits*"))
    )
    seconds = (photons.time.max() - photons.time.min()).sec
    assert photons.meta["eclipse"] == 31000
    assert np.mean(photons["flag"] == 0) > 0.5
    assert 50 < np.sum(photons["flag"] == 5) / seconds < 85
    # Stars are sharp only if the whole chain is right: the best 6 arcsec cell holds three times
    # its share of the 25 around it.
    good = photons[photons["flag"] == 0]
    dec = good["dec"].value * 600
    ra = ((good["ra"].value - good["ra"].value[0] + 180) % 360 - 180) * 600
    ra *= np.cos(good["dec"]).value
    image = np.histogram2d(ra, dec, [np.arange(v.min() - 3, v.max() + 4) for v in (ra, dec)])[0]
    i, j = np.unravel_index(image.argmax(), image.shape)
    assert image[i, j] > 0.12 * image[i - 2 : i + 3, j - 2 : j + 3].sum()
