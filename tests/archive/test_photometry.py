"""Aperture photometry from an archive, and from the raw telemetry behind it."""

import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from gphoton_ap import GalexWarning, NoCoverageWarning, PhotonArchive, RawTelemetry, conf
from gphoton_ap._imaging.photometry import suppliers

RATES = np.array([30, 10, 5, 15])


@pytest.fixture
def stars(sky):
    """Four about RA 0, and four beside the pole."""
    with conf.set_temp("calibration_dir", sky.calibration):
        yield SkyCoord([*sky.stars["seam"][:4], *sky.stars["pole"][:4]])


def test_an_archive_gives_the_true_rates_in_any_batches(sky, stars, monkeypatch):
    with pytest.warns(NoCoverageWarning, match="'4' in FUV"):
        table = PhotonArchive(sky.path).aperture_photometry(stars, 12.8 * u.arcsec)
    assert table.meta["simulated"]
    assert list(table["status"]) == ["detected"] * 4 + ["no coverage"] * 4 + ["detected"] * 8
    nuv = table[8:14].correct_aperture()  # the roll near the pole smears the outer stars
    assert np.all(np.abs(nuv["rate"].value - np.r_[RATES, RATES[:2]]) < 3.5 * nuv["rate_err"].value)
    monkeypatch.setattr(suppliers, "BATCH_BYTES", 200_000)
    again = PhotonArchive(sky.path).aperture_photometry(stars, 12.8 * u.arcsec, band="NUV")
    assert u.allclose(again["rate"], table["rate"][8:])


def test_raw_telemetry_agrees_with_its_archive(sky, stars):
    raw, stored = (
        source.aperture_photometry(stars[:4], band="FUV")
        for source in (RawTelemetry(sky.folder), PhotonArchive(sky.path))
    )
    assert u.allclose(raw["rate"], stored["rate"], rtol=0.01)


def test_a_damaged_eclipse_fails_only_its_targets(sky, stars, tmp_path):
    shutil.copytree(sky.path, tmp_path / "copy")
    files = [path for path in (tmp_path / "copy").rglob("*.parquet") if "1003" in str(path)]
    largest = max(files, key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:1000])
    with pytest.warns(GalexWarning, match="targets '4', '5', '6', '7' failed: .* is damaged"):
        table = PhotonArchive(tmp_path / "copy").aperture_photometry(
            stars, 6 * u.arcsec, band="NUV"
        )
    assert list(table["status"]) == ["detected"] * 4 + ["failed"] * 4
