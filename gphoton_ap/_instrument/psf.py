"""The point-spread function, as the mission's aperture corrections give it."""

import numpy as np

from .._support.arrays import Array
from .constants import APERTURE_RADII, PSF_REACH, Band


def aperture_correction(band: Band, radius: float) -> float:
    """Magnitudes of a star's flux that fall outside a circle of ``radius`` arcsec."""
    if radius < APERTURE_RADII[0] - 1e-9:
        raise ValueError(
            f"there is no aperture correction under {APERTURE_RADII[0]} arcsec, got {radius:g} "
            "arcsec"
        )
    return float(np.interp(radius, APERTURE_RADII, band.aperture_corrections))


def enclosed_energy(band: Band) -> tuple[Array, Array]:
    """Squared radii and the fraction of flux within each; it is spread evenly between them."""
    fraction = 10 ** (-0.4 * np.array(band.aperture_corrections))
    return np.r_[0.0, APERTURE_RADII, PSF_REACH] ** 2, np.r_[0.0, fraction, 1.0]


def surface_brightness(band: Band, radius: Array) -> Array:
    """The fraction of a star's flux per square arcsecond."""
    squares, fraction = enclosed_energy(band)
    density = np.r_[np.diff(fraction) / (np.pi * np.diff(squares)), 0.0]
    return np.asarray(density[np.searchsorted(squares, radius**2, side="right") - 1])


def fraction_within(band: Band, radius: Array | float, offset: Array | float = 0.0) -> Array:
    """The fraction of a star's flux in a circle ``offset`` arcsec away, by the smooth profile."""
    from scipy.special import chndtr

    return np.asarray(
        sum(
            fraction * chndtr((radius / sigma) ** 2, 2, (offset / sigma) ** 2)
            for sigma, fraction in band.profile
        )
    )


def smooth_brightness(band: Band, radius: Array) -> Array:
    """`surface_brightness`, by the smooth profile."""
    return np.asarray(
        sum(
            fraction * np.exp(-0.5 * (radius / sigma) ** 2) / (2 * np.pi * sigma**2)
            for sigma, fraction in band.profile
        )
    )


def width_sensitivity(band: Band, radius: Array | float) -> Array:
    """The fractional loss of flux from a circle, over the fractional widening of the profile."""
    edge = 2 * np.pi * radius**2 * smooth_brightness(band, np.asarray(radius))
    return np.asarray(edge / fraction_within(band, radius))
