"""Comparing a source with the point-spread function (PSF): is it wider, or too bright?"""

import numpy as np

from .._instrument import psf
from .._instrument.constants import Band
from .._instrument.position_loss import STANDARD_RADIUS
from .._support.arrays import Array

CORE, SURROUNDINGS = 6.0, 12.8  # arcsec; the catalogue's APER4 and APER6
ADVICE = (
    "the source is clearly wider than the PSF, so a star's aperture and its correction miss much "
    "of its flux; measure a galaxy with aperture_photometry"
)
_SECTORS = 8
ZONES = _SECTORS + 2
ZONE_AREAS = np.pi * np.r_[[(SURROUNDINGS**2 - CORE**2) / _SECTORS] * _SECTORS, CORE**2, 0]
# The flux between the two radii, over that in the core. It is 0.14 for the mission's NUV profile,
# and 0.38 for a saturated star of 560 count/s.
_WIDEST_STAR, _NOMINAL_STAR = 0.4, 0.2
_SIGMAS = 4.0


def zones(east: Array, north: Array) -> Array:
    """For each offset: its sector of the surroundings; after those, the core; last, neither."""
    squared = east**2 + north**2
    zone = np.where(squared <= CORE**2, _SECTORS, _SECTORS + 1)
    around = np.flatnonzero((squared > CORE**2) & (squared <= SURROUNDINGS**2))
    turns = np.arctan2(north[around], east[around]) / (2 * np.pi) + 1
    zone[around] = (turns * _SECTORS).astype(np.intp) % _SECTORS
    return zone


def is_extended(band: Band, zone: Array, net: Array, variance: Array) -> bool:
    """From the net count rate and its variance at points in the `zones`.

    Each sector counts for no more than its opposite does, so that a neighbour is not mistaken for
    the target's own flux.
    """
    net, variance = (np.bincount(zone, v, ZONES)[:-1] for v in (net, variance))
    core, (one_side, other_side) = net[-1], net[:-1].reshape(2, -1)
    around = 2 * np.minimum(one_side, other_side).sum()
    return bool(
        _SIGMAS * np.sqrt(variance[-1]) < core < band.nonlinear_rate
        and around > _WIDEST_STAR * core
        and around - _NOMINAL_STAR * core > _SIGMAS * np.sqrt(variance[:-1].sum())
    )


def nonlinear_limit(band: Band, radius: Array | float) -> Array:
    """The rate in an aperture at which a star reads 10% low; a small one holds less of its flux."""
    held = psf.fraction_within(band, np.minimum(radius, STANDARD_RADIUS))
    return np.asarray(band.nonlinear_rate * held / psf.fraction_within(band, STANDARD_RADIUS))
