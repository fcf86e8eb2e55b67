import subprocess
import sys

import astropy.units as u
import pytest
from astropy.time import Time
from fake_mast import FakeMast
from reference import DATA, TARGET, TOOLS, stand_in

from gphoton_ap import Galex, conf
from gphoton_ap.simulate import Flare, Source, Visit, simulate_photons


@pytest.fixture(scope="session")
def running_stand_in():
    with stand_in() as server:
        yield server


@pytest.fixture
def mast(running_stand_in, monkeypatch):
    """Point the package, and any command that a test starts, at the stand-in and real flats."""
    monkeypatch.setenv("GPHOTON_AP_SERVER", running_stand_in.server)
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", str(DATA / "cal"))
    running_stand_in.requests()
    return running_stand_in


@pytest.fixture(scope="session")
def running_fake_mast():
    fake = FakeMast()
    yield fake
    fake.close()


@pytest.fixture
def fake_mast(running_fake_mast, monkeypatch):
    """Point the package, and any command that a test starts, at the simulated MAST."""
    monkeypatch.setenv("GPHOTON_AP_SERVER", running_fake_mast.server)
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_URL", f"{running_fake_mast.address}/cal")
    running_fake_mast.reset()
    return running_fake_mast


@pytest.fixture(scope="session")
def flare_field(running_stand_in):
    """All of data/mast/flare_star in NUV, calibrated. Shared between tests: do not change it."""
    with (
        conf.set_temp("server", running_stand_in.server),
        conf.set_temp("calibration_dir", DATA / "cal"),
    ):
        return Galex.query_region(TARGET, 255 * u.arcsec, "NUV").calibrate()


@pytest.fixture(scope="session")
def full_calibration(tmp_path_factory):
    """The mission's calibration files, with the reference simulator's walk and distortion cubes."""
    if not DATA.is_dir():
        pytest.skip(f"no reference data in {DATA}")
    folder = tmp_path_factory.mktemp("calibration")
    subprocess.run([sys.executable, TOOLS / "simulate.py", "cal", folder], check=True)
    return folder


@pytest.fixture(scope="session")
def simulated():
    """Two visits to a simulated 20 count/s star that flares once. Do not change it."""
    start = Time("2006-03-01T12:00:00")
    star = Source(TARGET, 20, flares=[Flare(start + 150 * u.s, 100, 5 * u.s, 20 * u.s)])
    visits = [
        Visit(start, 300 * u.s, dropouts=[(40, 52) * u.s]),
        Visit(start + 1 * u.day, 125 * u.s, roll=70 * u.deg),
    ]
    return simulate_photons(TARGET, 1 * u.arcmin, [star], visits, seed=1)
