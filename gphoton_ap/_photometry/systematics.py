"""A rate's error beyond counting: how far it may stray from the star's rate in other visits."""

import numpy as np

from .._instrument import psf
from .._instrument.constants import Band
from .._instrument.repeatability import Repeatability
from .._support.arrays import Array
from .flags import Flag

# A fifth of the flux that coverage restores: about what a 10% error in the profile's width, or
# half an arcsecond in the pointing, does to a star on a mask's edge.
_COVERAGE_ERROR = 0.2
# A star of 560 count/s is a third wider than one of 160 (gMap's images of two hot stars).
_WIDENING = 0.06  # for each unit of the position loss's strength
# The typical loss over the field, for the error of a bin whose position is unknown.
_TYPICAL_LOSS, _TYPICAL_RADIUS = 0.05, 1400.0


def fraction(
    band: Band,
    errors: Repeatability,
    *,
    radius: Array | float,
    detector_radius: Array,
    flags: Array,
    coverage: Array | float,
    loss: Array,
    strength: Array | float,
    corrections: tuple[str, ...],
) -> Array:
    """The error as a fraction of the rate, for apertures of ``radius`` arcsec."""
    detector_radius = np.nan_to_num(detector_radius, nan=_TYPICAL_RADIUS)
    width = errors.width_error(detector_radius, strength)
    missing = (1 - coverage) / np.maximum(coverage, 0.01)
    masked = np.where(
        np.isnan(missing),
        errors.hotspot * (flags & int(Flag.HOTSPOT | Flag.EDGE) > 0),
        missing * (_COVERAGE_ERROR if "coverage" in corrections else 1.0),
    )
    lost = np.nan_to_num(loss, nan=_TYPICAL_LOSS) * strength
    lost = errors.corrected * lost if "detector_position" in corrections else np.expm1(lost)
    terms = (
        errors.floor,
        psf.width_sensitivity(band, radius) * np.hypot(width, _WIDENING * strength),
        masked,
        errors.early_leg * (flags & int(Flag.EARLY_CALIBRATION_LEG) > 0),
        errors.map_error(detector_radius) * strength,
        lost,
    )
    return np.asarray(np.sqrt(sum(np.square(term) for term in terms)))
