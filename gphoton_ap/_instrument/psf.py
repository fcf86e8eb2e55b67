"""The point-spread function, as the mission's aperture corrections give it."""

import numpy as np

from .._support.arrays import Array
from .constants import APERTURE_RADII, PSF_REACH, Band


def aperture_correction(band: Band, radius: float) -> float:
    """Magnitudes of a star's light that fall outside a circle of ``radius`` arcsec."""
    if radius < APERTURE_RADII[0] - 1e-9:
        raise ValueError(
            f"there is no aperture correction under {APERTURE_RADII[0]} arcsec, got {radius:g} "
            "arcsec"
        )
    return float(np.interp(radius, APERTURE_RADII, band.aperture_corrections))


def enclosed_energy(band: Band) -> tuple[Array, Array]:
    """Squared radii and the share of light within each; it is spread evenly between them."""
    share = 10 ** (-0.4 * np.array(band.aperture_corrections))
    return np.r_[0.0, APERTURE_RADII, PSF_REACH] ** 2, np.r_[0.0, share, 1.0]


def surface_brightness(band: Band, radius: Array) -> Array:
    """The share of a star's light per square arcsecond."""
    squares, share = enclosed_energy(band)
    density = np.r_[np.diff(share) / (np.pi * np.diff(squares)), 0.0]
    return np.asarray(density[np.searchsorted(squares, radius**2, side="right") - 1])


def light_within(band: Band, radius: Array | float, offset: Array | float = 0.0) -> Array:
    """The share of a star's light in a circle ``offset`` arcsec from it, by the smooth profile."""
    from scipy.special import chndtr

    return np.asarray(
        sum(
            share * chndtr((radius / sigma) ** 2, 2, (offset / sigma) ** 2)
            for sigma, share in band.profile
        )
    )


def smooth_brightness(band: Band, radius: Array) -> Array:
    """`surface_brightness`, by the smooth profile."""
    return np.asarray(
        sum(
            share * np.exp(-0.5 * (radius / sigma) ** 2) / (2 * np.pi * sigma**2)
            for sigma, share in band.profile
        )
    )


def width_sensitivity(band: Band, radius: Array | float) -> Array:
    """The share of a circle's light that is lost for each share by which the profile widens."""
    edge = 2 * np.pi * radius**2 * smooth_brightness(band, np.asarray(radius))
    return np.asarray(edge / light_within(band, radius))
