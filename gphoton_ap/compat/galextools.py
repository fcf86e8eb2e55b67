"""gPhoton's conversions between rates, magnitudes and fluxes, and its aperture tables."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.sphere import ARCSEC_PER_DEGREE
from .._instrument import psf
from .._instrument.constants import APERTURE_RADII, get_band
from .._support.arrays import Array

__all__ = [
    "apcorrect1",
    "apcorrect2",
    "aper2deg",
    "counts2flux",
    "counts2mag",
    "mag2counts",
    "zpmag",
]

# gPhoton's older table, in magnitudes at the catalogue's seven radii.
_OLDER_CORRECTIONS = {
    "FUV": (1.65, 0.77, 0.2, 0.1, 0.07, 0.05, 0.04),
    "NUV": (1.33, 0.62, 0.21, 0.12, 0.08, 0.06, 0.04),
}
_CATALOG_RADII = APERTURE_RADII[:7]


def zpmag(band: str) -> float:
    """The AB magnitude of 1 count/s in a band."""
    return get_band(band).zero_point


def counts2mag(cps: ArrayLike, band: str) -> Array:
    """AB magnitudes for rates in count/s: infinite at zero, and NaN below it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return zpmag(band) - 2.5 * np.log10(cps)


def mag2counts(mag: ArrayLike, band: str) -> Array:
    """Rates in count/s for AB magnitudes."""
    return np.power(10.0, np.subtract(zpmag(band), mag) / 2.5)


def counts2flux(cps: ArrayLike, band: str) -> Array:
    """Fluxes in erg/s/cm2/Angstrom for rates in count/s."""
    return np.multiply(cps, get_band(band).flux_per_rate)


def apcorrect1(radius: float, band: str) -> float:
    """The aperture correction, in magnitudes, for a radius in degrees."""
    chosen, arcsec = get_band(band), radius * ARCSEC_PER_DEGREE
    if arcsec > APERTURE_RADII[-1] + 1e-9:
        return 0.0
    return psf.aperture_correction(chosen, max(arcsec, APERTURE_RADII[0]))


def apcorrect2(radius: float, band: str) -> float:
    """`apcorrect1` by an older table, which ends at 17.3 arcsec."""
    table = _OLDER_CORRECTIONS[get_band(band).name]
    return float(np.interp(radius * ARCSEC_PER_DEGREE, _CATALOG_RADII, table))


def aper2deg(apercode: int) -> float:
    """The radius in degrees of one of the catalogue's apertures, APER1 to APER7."""
    if apercode not in range(1, len(_CATALOG_RADII) + 1):
        raise ValueError(f"apercode must be a whole number from 1 to 7, got {apercode!r}")
    return _CATALOG_RADII[int(apercode) - 1] / ARCSEC_PER_DEGREE
