import subprocess
import sys
import warnings

import astropy.units as u
import pytest
from astropy.time import Time
from fake_mast import FakeMast
from reference import DATA, TARGET, TOOLS, stand_in

from gphoton_ap import Galex, conf
from gphoton_ap._cli.main import main
from gphoton_ap.simulate import Flare, Pulsation, Source, Visit, simulate_photons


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
    running_fake_mast.move()
    monkeypatch.setenv("GPHOTON_AP_SERVER", running_fake_mast.server)
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_URL", f"{running_fake_mast.address}/cal")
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


class Scene:
    """Builds simulated stars, with times in seconds from the first visit's start."""

    start = Time("2006-03-01T12:00:00")
    aperture = 17.3 * u.arcsec
    annulus = (30, 50) * u.arcsec
    # A target this far east or west of the pointing crosses one of the simulator's hotspots.
    onto_hotspot = TARGET.directional_offset_by(90 * u.deg, 560 * u.arcsec)

    def flare(self, peak, amplitude, rise=5, decay=30):
        return Flare(self.start + peak * u.s, amplitude, rise * u.s, decay * u.s)

    def visit(self, seconds=600, day=0, **options):
        return Visit(self.start + day * u.day, seconds * u.s, **options)

    def photons(self, rate, flares=(), visits=None, pulse=None, seed=1, **options):
        pulsation = pulse and Pulsation(pulse[0] * u.s, pulse[1])
        star = Source(TARGET, rate, flares=[self.flare(*f) for f in flares], pulsation=pulsation)
        visits = visits or [self.visit()]
        return simulate_photons(TARGET, 51 * u.arcsec, [star], visits, seed=seed, **options)

    def measure(self, photons, step=10):
        return photons.to_lightcurve(self.aperture, self.annulus, time_bin_size=step * u.s)

    def curve(self, *args, step=10, **options):
        return self.measure(self.photons(*args, **options), step).correct_aperture()

    def seconds(self, time):
        return (time - self.start).sec


@pytest.fixture(scope="session")
def scene():
    return Scene()


@pytest.fixture(scope="session")
def pulsator(scene):
    """Two visits to a 30 count/s star with a 47 s, 30% pulsation. Do not change it."""
    visits = [scene.visit(600, dropouts=[(100, 131) * u.s]), scene.visit(400, day=40)]
    return scene.photons(30, visits=visits, pulse=(47, 0.3))


@pytest.fixture(scope="session")
def crossing(scene):
    """A steady star that the dither carries over a hotspot. Do not change it."""
    return scene.curve(40, visits=[scene.visit(900, pointing=scene.onto_hotspot)], step=5)


@pytest.fixture(scope="session")
def image(simulated):
    """The simulated star's whole cone. Do not change it."""
    return simulated.to_image()


@pytest.fixture(scope="session")
def cube(simulated):
    """Fifteen frames of it, 40 pixels wide and 30 high. Do not change it."""
    return simulated.to_cube(size=(60, 45) * u.arcsec, time_bin_size=30 * u.s)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Runs a command line, and gives its status, output and errors. Warnings do not stop it."""

    def run(*words, program=main):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            try:
                status = program([str(word) for word in words])
            except SystemExit as stop:
                status = stop.code
        return status, *capsys.readouterr()

    return run
