"""An invented detector, so that simulations need none of the mission's files."""

from functools import cache

import numpy as np

from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument.constants import DETECTOR_DIAMETER, MAP_SIZE
from .._instrument.detector import Detector, field_map

# Column, row and radius in pixels; all are clear of a target dithered about the centre.
HOTSPOTS = ((500, 400, 3), (310, 290, 2), (400, 620, 4), (180, 450, 2))


@cache
def simulated_detector() -> Detector:
    """A gently rippled flat of about 0.9, and a few hotspots."""
    col, row = np.indices((MAP_SIZE, MAP_SIZE))
    ripple = 0.9 + 0.05 * np.sin(col / 9) + 0.04 * np.cos(row / 13)
    flat = np.round(ripple * 128) / 128 * field_map(DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE)
    mask = np.ones(flat.shape, dtype=bool)
    for x, y, radius in HOTSPOTS:
        mask &= np.hypot(col - x, row - y) > radius
    return Detector(flat.astype(np.float32), mask)
