"""gPhoton's conversions between rates, magnitudes and fluxes, and its tables of the detector."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry import sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument import detector, psf
from .._instrument.constants import (
    APERTURE_RADII,
    CSP_RECOVERY,
    IMAGE_PIXEL,
    SECONDS_PER_DAY,
    get_band,
)
from .._support.arrays import Array
from . import _absent

__all__ = [
    "apcorrect1",
    "apcorrect2",
    "aper2deg",
    "compute_flat_scale",
    "counts2flux",
    "counts2mag",
    "deg2pix",
    "detbg",
    "flat_scale_parameters",
    "isPostCSP",
    "local_nl_correction",
    "mag2counts",
    "photometric_repeatability",
    "recovery_tranges",
    "zpmag",
]
__getattr__ = _absent.explainer(__name__)

# gPhoton's older table, in magnitudes at the catalogue's seven radii.
_OLDER_CORRECTIONS = {
    "FUV": (1.65, 0.77, 0.2, 0.1, 0.07, 0.05, 0.04),
    "NUV": (1.33, 0.62, 0.21, 0.12, 0.08, 0.06, 0.04),
}
_CATALOG_RADII = APERTURE_RADII[:7]
_DETECTOR_BACKGROUND = {"FUV": 1e-4, "NUV": 1e-3}  # gPhoton's count/s in a 1.5 arcsec pixel
_PIXEL = IMAGE_PIXEL / ARCSEC_PER_DEGREE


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


def isPostCSP(t: ArrayLike, switch: float = 961986575.0) -> Array:
    """Whether a time is at or past the change of the NUV clock after the CSP anomaly."""
    return np.greater_equal(t, switch)


def recovery_tranges() -> list[tuple[float, float]]:
    """gPhoton's span for flag 512. It stops at the start of the last day that is flagged here."""
    return [(CSP_RECOVERY[0], CSP_RECOVERY[1] - SECONDS_PER_DAY)]


def photometric_repeatability(cps: ArrayLike, expt: ArrayLike, band: str) -> Array:
    """The counting error and the band's repeatability in quadrature, in magnitudes brighter."""
    share = np.sqrt(1 / np.multiply(cps, expt) + get_band(band).repeatability ** 2)
    return 2.5 * np.log10(1 + share)


def detbg(area: ArrayLike, band: str) -> Array:
    """The detector's own background in count/s, for an area in square degrees."""
    return np.divide(area, _PIXEL**2) * _DETECTOR_BACKGROUND[get_band(band).name]


def deg2pix(skypos: ArrayLike, skyrange: ArrayLike, pixsz: float = _PIXEL) -> Array:
    """gMap's rows and columns: the whole pixels from one corner of ``skyrange`` to the other."""
    centre, half = np.asarray(skypos, dtype=float), np.asarray(skyrange, dtype=float) / 2
    east, north = sphere.project(*(centre + half), *(centre - half))
    return np.floor(np.abs([north, east]) / (pixsz * ARCSEC_PER_DEGREE))


def local_nl_correction(mr: ArrayLike, band: str) -> Array:
    """The true rate for a measured one, by the parabola of non-linearity; NaN past its top.

    As in gPhoton it is applied at any rate, though it holds only over 53 count/s in FUV and 118 in
    NUV. `~gphoton_ap.LightCurve.correct_nonlinearity` leaves lower rates alone.
    """
    c0, c1, c2 = get_band(band).nonlinearity
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 ** ((np.sqrt(c1**2 - 4 * c2 * (c0 - np.log10(mr))) - c1) / (2 * c2))


def flat_scale_parameters(band: str) -> tuple[float, float, float]:
    """The a, b and c of the sensitivity, a + b t + c t**2."""
    return get_band(band).sensitivity


def compute_flat_scale(t: ArrayLike, band: str, verbose: int = 0) -> Array:
    """The factor on the flat at some times, which fell as the detector aged."""
    return detector.sensitivity(get_band(band), np.asarray(t, dtype=float))[()]
