"""Telling a source that is clearly wider than the point-spread function (PSF)."""

import numpy as np

from .._instrument.constants import Band
from .._support.arrays import Array

CORE, SURROUNDINGS = 6.0, 12.8  # arcsec; the catalogue's APER4 and APER6
ADVICE = "use aperture_photometry to measure a galaxy"
_SECTORS = 8
# The flux between the two radii, over that in the core. It is 0.14 for the mission's NUV profile,
# and 0.38 for a saturated star of 560 count/s.
_WIDEST_STAR, _NOMINAL_STAR = 0.4, 0.2
_SIGMAS = 4.0


def zones(east: Array, north: Array) -> Array:
    """For each offset: its sector of the surroundings; after those, the core; last, neither."""
    radius = np.hypot(east, north)
    sector = (np.arctan2(north, east) / (2 * np.pi) % 1 * _SECTORS).astype(np.intp) % _SECTORS
    return np.select([radius <= CORE, radius <= SURROUNDINGS], [_SECTORS, sector], _SECTORS + 1)


def is_extended(band: Band, zone: Array, net: Array, variance: Array) -> bool:
    """From the net count rate and its variance at points in the `zones`.

    Each sector counts for no more than its opposite does, so that a neighbour is not mistaken for
    the target's own flux.
    """
    net, variance = (np.bincount(zone, v, _SECTORS + 2)[:-1] for v in (net, variance))
    core, (one_side, other_side) = net[-1], net[:-1].reshape(2, -1)
    around = 2 * np.minimum(one_side, other_side).sum()
    return bool(
        _SIGMAS * np.sqrt(variance[-1]) < core < band.nonlinear_rate
        and around > _WIDEST_STAR * core
        and around - _NOMINAL_STAR * core > _SIGMAS * np.sqrt(variance[:-1].sum())
    )
