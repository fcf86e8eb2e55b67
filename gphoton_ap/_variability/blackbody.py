"""A blackbody as the two bands see it."""

from functools import cache

import numpy as np

from .._instrument.constants import FUV, NUV, Band
from .._support.arrays import Array

COOLEST, HOTTEST = 2000.0, 1e6  # kelvin

_RADIATION = 1.438776877e8  # the second radiation constant, in Angstrom kelvin
_LIGHT = 2.99792458e18  # Angstrom a second
_AB_ZERO = 48.6
# The corners of the mission's curves of effective area (Morrissey et al. 2007): Angstrom and cm2.
_AREAS = {
    "FUV": (
        (1340, 1350, 1370, 1380, 1400, 1420, 1430, 1450, 1470, 1480, 1500, 1520, 1530, 1550, 1610,
         1650, 1700, 1750, 1800, 1810),
        (0, 11.5, 17.7, 17.8, 12.2, 22.6, 27.0, 34.2, 36.7, 36.8, 34.9, 34.7, 32.9, 26.2, 25.6,
         15.9, 12.2, 10.6, 1.0, 0),
    ),
    "NUV": (
        (1690, *range(1700, 3001, 50), 3010),
        (0, 2.5, 3.3, 10.2, 17.6, 26.7, 33.4, 44.9, 47.1, 52.6, 59.5, 61.7, 56.4, 53.1, 47.7, 50.7,
         53.5, 52.6, 51.6, 50.1, 45.7, 37.6, 24.9, 10.8, 3.5, 1.3, 1.4, 1.9, 0),
    ),
}  # fmt: skip


def _mean_spectrum(band: Band, temperature: Array) -> Array:
    """The flux per hertz, as the band averages it, of a blackbody whose whole flux is 1."""
    corners, areas = _AREAS[band.name]
    wavelength = np.arange(corners[0], corners[-1] + 1, 5.0)
    weight = np.interp(wavelength, corners, areas) / wavelength
    x = _RADIATION / wavelength / np.asarray(temperature)[..., None]
    return np.asarray(
        15 / np.pi**4 * x**4 / np.expm1(x) * wavelength / _LIGHT @ weight / weight.sum()
    )


def colour(temperature: Array) -> Array:
    """FUV - NUV, in AB magnitudes."""
    return -2.5 * np.log10(_mean_spectrum(FUV, temperature) / _mean_spectrum(NUV, temperature))


@cache
def _colours() -> tuple[Array, Array]:
    coolness = np.linspace(1 / HOTTEST, 1 / COOLEST, 1000)
    return colour(1 / coolness), coolness


def temperature(of_colour: Array) -> Array:
    """Infinite for a colour bluer than any blackbody's, and NaN for one redder than `COOLEST`."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.interp(of_colour, *_colours(), left=0, right=np.nan))


def band_fraction(band: Band, at: Array) -> Array:
    """The energy that `find_flares` gives in a band, over a blackbody's whole energy."""
    per_rate = 10 ** (-0.4 * (band.zero_point + _AB_ZERO))
    return np.asarray(_mean_spectrum(band, at) / per_rate * band.flux_per_rate * band.width)
