"""A few small simulated eclipses, and an archive of them."""

import shutil
from types import SimpleNamespace

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from gphoton_ap import PhotonArchive, conf
from gphoton_ap.simulate import Flare, Source, Visit, simulate_telemetry

START = Time("2006-03-01T12:00:00")
# On the seams of the archive's zones and cells, on RA 0, and beside the pole.
FIELDS = {"seam": SkyCoord(0, 30, unit="deg"), "pole": SkyCoord(200, 89.998, unit="deg")}


def stars_around(centre):
    """Five steady stars, of which the last is at the field's edge, and a flaring one."""
    places = centre.directional_offset_by(
        [0, 70, 150, 200, 260, 320] * u.deg, [0, 200, 700, 1300, 1975, 400] * u.arcsec
    )
    flare = Flare(START + 50 * u.s, 60, 4 * u.s, 15 * u.s)
    rates = (30, 10, 5, 15, 20, 8)
    return places, [
        Source(p, rate, flares=[flare] * (rate == 8)) for p, rate in zip(places, rates, strict=True)
    ]


@pytest.fixture(scope="session")
def sky(tmp_path_factory):
    """Eclipses 1001 (both bands) and 1002 of the seam field, and 1003 of the pole."""
    root = tmp_path_factory.mktemp("sky")
    made = SimpleNamespace(
        folder=root / "telemetry", calibration=root / "calibration", stars={}, files={}
    )
    for eclipse, band, field in (
        (1001, "NUV", "seam"),
        (1001, "FUV", "seam"),
        (1002, "NUV", "seam"),
        (1003, "NUV", "pole"),
    ):
        made.stars[field], sources = stars_around(FIELDS[field])
        visit = Visit(
            START + (eclipse - 1001) * 6000 * u.s, 100 * u.s, roll=eclipse % 7 * 40 * u.deg
        )
        made.files[eclipse, band] = simulate_telemetry(
            made.folder / f"{eclipse}{band}",
            sources,
            visit,
            eclipse=eclipse,
            band=band,
            sky=2e-4,
            calibration=made.calibration,
            seed=eclipse,
        )
    made.path = root / "archive"
    with conf.set_temp("calibration_dir", made.calibration):
        made.report = PhotonArchive(made.path).ingest(made.folder)
    return made


@pytest.fixture(autouse=True)
def _calibration(sky, monkeypatch):
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", str(sky.calibration))


@pytest.fixture
def archive(sky):
    return PhotonArchive(sky.path)


@pytest.fixture(scope="session")
def _first_format(sky, tmp_path_factory):
    path = tmp_path_factory.mktemp("first_format")
    (path / "gphoton_ap_archive.json").write_text('{"format_version": 1}')
    with conf.set_temp("calibration_dir", sky.calibration):
        PhotonArchive(path).ingest(sky.folder, band="NUV")
    return path


@pytest.fixture
def old(_first_format, tmp_path):
    """The path of a version 1 archive of the NUV eclipses."""
    return shutil.copytree(_first_format, tmp_path / "old")


@pytest.fixture
def copy(sky, tmp_path):
    """The path of a copy of the archive, to damage."""
    return shutil.copytree(sky.path, tmp_path / "copy")
