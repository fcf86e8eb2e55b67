"""What counting statistics allow, before any photon is fetched."""

from typing import Any, TypedDict, Unpack

import astropy.units as u
import numpy as np

from .._inputs import apertures, arguments
from .._inputs.settings import positive_number, positive_values
from .._inputs.types import Angles, Number, Numbers
from .._instrument import psf
from .._instrument.constants import get_band
from .._photometry.rates import MAGNITUDES_PER_LOG
from .._support.arrays import Array
from .._support.errors import warn
from ..simulate._scene import count_rate


class NoiseOptions(TypedDict, total=False):
    """The keywords of `expected_error`."""

    aperture: u.Quantity | None
    annulus: Angles | None
    sky: Number | None
    efficiency: float


def magnitudes(value: Any, name: str) -> Array:
    """Magnitudes as plain numbers, given with or without units."""
    if getattr(value, "unit", u.mag) not in (u.mag, u.ABmag, u.mmag):
        raise u.UnitTypeError(f"{name} must be in magnitudes, got {value}")
    plain = value.value if getattr(value, "unit", None) == u.ABmag else value
    numbers = np.asarray(u.Quantity(plain, u.mag).value)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, got {value}")
    return numbers


def _one_second_error(
    magnitude: Any, band_name: str, aperture: Any, annulus: Any, sky: Any, efficiency: Any
) -> Array:
    """The relative error of the net rate in one second."""
    band = get_band(band_name)
    rate = 10 ** (0.4 * (band.zero_point - magnitudes(magnitude, "magnitude")))
    noise = 0.0
    if aperture is not None:
        radius = arguments.arcseconds(aperture, "aperture")
        rate = rate * 10 ** (-0.4 * psf.aperture_correction(band, radius))
        unit = u.ct / u.s / u.arcsec**2
        noise = (
            np.pi * radius**2 * (band.typical_sky if sky is None else count_rate(sky, "sky", unit))
        )
        if annulus is not None:
            inner, outer = apertures.annulus_radii(annulus, "annulus")
            noise *= 1 + radius**2 / (outer**2 - inner**2)
    elif annulus is not None or sky is not None:
        raise ValueError("annulus and sky need an aperture, such as aperture=17.3 * u.arcsec")
    if np.any(rate >= band.nonlinear_rate):
        warn(
            f"{np.max(rate):,.0f} count/s is past {band.name}'s limit of {band.nonlinear_rate:g} "
            "for 10% local loss, so counting errors are not the whole story"
        )
    return np.asarray(np.sqrt((rate + noise) / positive_number(efficiency, "efficiency")) / rate)


def expected_error(
    magnitude: Numbers,
    time_bin_size: u.Quantity,
    band: str = "NUV",
    *,
    aperture: u.Quantity | None = None,
    annulus: Angles | None = None,
    sky: Number | None = None,
    efficiency: float = 1.0,
) -> u.Quantity:
    """The one-sigma counting error of a star's magnitude in a bin.

    Parameters
    ----------
    magnitude : float, array-like or `~astropy.units.Quantity`
        The star's AB magnitude.
    time_bin_size : `~astropy.units.Quantity`
        The bin's length. Arrays broadcast against ``magnitude``.
    band : {"NUV", "FUV"}, optional
        Which detector.
    aperture : `~astropy.units.Quantity`, optional
        A radius, which brings in the sky and the flux lost outside it. Without one, all of the
        star's flux is counted, and no sky.
    annulus : pair of `~astropy.units.Quantity`, optional
        The radii of a background annulus, whose noise is then added.
    sky : float or `~astropy.units.Quantity`, optional
        Count/s per square arcsecond; by default 1e-3 in NUV and 1.5e-4 in FUV.
    efficiency : float, optional
        The response times the fraction of time that is live; 0.75 is usual in NUV.

    Returns
    -------
    `~astropy.units.Quantity`
        In magnitudes.
    """
    seconds = positive_values(time_bin_size, "time_bin_size", u.s)
    error = _one_second_error(magnitude, band, aperture, annulus, sky, efficiency)
    return MAGNITUDES_PER_LOG * error / np.sqrt(seconds) * u.mag


def detectable_amplitude(
    magnitude: Numbers,
    time_bin_size: u.Quantity,
    band: str = "NUV",
    *,
    sigma: float = 3,
    **options: Unpack[NoiseOptions],
) -> u.Quantity:
    """The least brightening that stands ``sigma`` counting errors high in one bin.

    Parameters
    ----------
    magnitude, time_bin_size, band
        As for `expected_error`.
    sigma : float, optional
        The significance wanted.
    **options
        Passed to `expected_error`.

    Returns
    -------
    `~astropy.units.Quantity`
        In magnitudes.
    """
    error = expected_error(magnitude, time_bin_size, band, **options).value / MAGNITUDES_PER_LOG
    return 2.5 * np.log10(1 + positive_number(sigma, "sigma") * error) * u.mag


def bin_size_for(
    magnitude: Numbers, precision: Numbers, band: str = "NUV", **options: Unpack[NoiseOptions]
) -> u.Quantity:
    """The bin in which `expected_error` equals a wanted precision.

    Parameters
    ----------
    magnitude, band
        As for `expected_error`.
    precision : float, array-like or `~astropy.units.Quantity`
        The one-sigma error wanted, in magnitudes; or a fraction of the flux, in ``u.percent``.
    **options
        Passed to `expected_error`.

    Returns
    -------
    `~astropy.units.Quantity`
        In seconds.
    """
    if isinstance(precision, u.Quantity) and precision.unit == u.percent:
        precision = MAGNITUDES_PER_LOG * precision.to_value(u.one)
    wanted = positive_values(magnitudes(precision, "precision"), "precision", u.one)
    return (expected_error(magnitude, 1 * u.s, band, **options).value / wanted) ** 2 * u.s
