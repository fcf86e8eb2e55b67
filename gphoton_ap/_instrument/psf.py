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
