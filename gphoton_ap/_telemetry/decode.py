"""From an event's five bytes to a position on the detector.

This is arithmetic alone, so that it serves both for arrays and, compiled, for single events.
"""

from typing import Any

import numpy as np

from .._instrument.electronics import ARCSEC_PER_MICRON, LEVELS, Readout


def join_bytes(b1: Any, b2: Any, b3: Any, b4: Any, b5: Any) -> Any:
    """The 40-bit word, highest byte first."""
    high = np.int64(b1) << 32 | np.int64(b2) << 24 | np.int64(b3) << 16
    return high | np.int64(b4) << 8 | np.int64(b5)


def decode(word: Any, readout: Readout) -> tuple[Any, Any, Any, Any, Any, Any, Any]:
    """x and y in arcsec, then xb, yb, xa, ya and q."""
    xb, yb, q = word >> 37 & 7, word >> 22 & 7, word >> 5 & 31
    # The fine positions have twelve bits, in two's complement.
    x_fine, y_fine = ((word >> 25 & 4095) ^ 2048) - 2048, ((word >> 10 & 4095) ^ 2048) - 2048
    xa = (word & 3) << 3 | (word >> 2 & 3) << 1 | word >> 4 & 1
    x_count, y_count = xb * readout.x_clock + x_fine, yb * readout.y_clock + y_fine
    phase = y_count / (2 * readout.y_clock) - x_count / (2 * readout.x_clock) + 10
    ya = np.int32(phase * LEVELS + xa) & (LEVELS - 1)
    x_count = x_count + (((xa + 7) & (LEVELS - 1)) - 16) * readout.x_slope
    x = (x_count - readout.x_centre) * readout.x_scale * ARCSEC_PER_MICRON
    y = (y_count - readout.y_centre) * readout.y_scale * ARCSEC_PER_MICRON
    return x, y, xb, yb, xa, ya, q


def is_near(x: Any, y: Any, place: Any, reach: float) -> Any:
    """Whether an event is in the box around a stim."""
    return (np.abs(x - place[0]) < reach) & (np.abs(y - place[1]) < reach)
