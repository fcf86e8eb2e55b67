import astropy.units as u
import pytest


@pytest.fixture(scope="session")
def image(simulated):
    """The simulated star's whole cone. Do not change it."""
    return simulated.to_image()


@pytest.fixture(scope="session")
def cube(simulated):
    """Fifteen frames of it, 40 pixels wide and 30 high. Do not change it."""
    return simulated.to_cube(size=(60, 45) * u.arcsec, time_bin_size=30 * u.s)
