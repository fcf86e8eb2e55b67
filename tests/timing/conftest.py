import astropy.units as u
import pytest
from astropy.time import Time
from reference import TARGET

from gphoton_ap.simulate import Flare, Pulsation, Source, Visit, simulate_photons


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
