"""How far a steady star's rate strays between visits, beyond counting."""

from dataclasses import dataclass

import numpy as np

from .._geometry.angles import ARCSEC_PER_DEGREE
from .._support.arrays import Array
from .constants import FIELD_DIAMETER

_RIM = FIELD_DIAMETER / 2 * ARCSEC_PER_DEGREE


@dataclass(frozen=True)
class Repeatability:
    """Fractional errors, which add in quadrature. scripts/fit_real_detector.py fits them."""

    floor: float
    hotspot: float  # near masked detector, where the coverage is unknown
    early_leg: float  # under Flag.EARLY_CALIBRATION_LEG
    width: float  # of the point-spread function's width, at the centre
    width_at_rim: float  # more of that at the field's edge
    faint_at_rim: float = 1.0  # the fraction of that which a faint star has
    map_at_rim: float = 0.0  # of the position loss's map, at the field's edge
    corrected: float = 0.0  # the fraction of a position correction that stays as error

    def width_error(self, detector_radius: Array, strength: Array | float = 1.0) -> Array:
        """The fractional error of the width, at so many arcsec from the detector's centre."""
        fraction = self.faint_at_rim + (1 - self.faint_at_rim) * np.minimum(strength, 1)
        at_rim = self.width_at_rim * fraction * (detector_radius / _RIM) ** 4
        return np.asarray(np.hypot(self.width, at_rim))

    def map_error(self, detector_radius: Array) -> Array:
        """The error of the position loss's map, which is nil at the centre by definition."""
        return np.asarray(self.map_at_rim * detector_radius / _RIM)
