"""How much a bright star loses in NUV, by its position on the detector, the date and its rate.

The local non-linearity varies over the detector. A map gives the standard star's loss against the
centre, as a natural logarithm; another star's loss is that times a strength that rises with its
rate. scripts/fit_real_detector.py fits both.
"""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array
from .constants import MAP_SIZE, SECONDS_PER_DAY

STANDARD_RATE = 126.0  # count/s of LDS749B in STANDARD_RADIUS, at the centre
STANDARD_RADIUS = 17.3  # arcsec
# The reach of the data. Beyond the radius the map is held; beyond the date it goes on linearly.
LAST_RADIUS = 350.0  # map pixels
LAST_DATE = 996_800_000.0  # GALEX seconds; August 2011
HIGHEST_RATE = 600.0  # count/s

_MID_MISSION, _TIME_SCALE = 867_800_000.0, 3 * 365.25 * SECONDS_PER_DAY
_POSITION_DEGREE, _DRIFT_DEGREE = 6, 4
# The centre is nearly the best place, and a gain would squeeze a star's own variations.
_LEAST_LOSS = -0.01
_GENTLE_KNEE = 0.4  # of the standard's rate; where the first, small part of the loss sets in


def map_terms(col: Array, row: Array, t: Array) -> Array:
    """The map's polynomial terms, (terms, points); all are zero at the centre."""
    x, y = col - MAP_SIZE / 2, row - MAP_SIZE / 2
    scale = np.maximum(np.hypot(x, y), LAST_RADIUS)
    across, up = (np.vander(v / scale, _POSITION_DEGREE + 1, increasing=True).T for v in (x, y))
    date = (t - _MID_MISSION) / _TIME_SCALE
    return np.array(
        [
            factor * across[i] * up[j]
            for factor, degree in ((1.0, _POSITION_DEGREE), (date, _DRIFT_DEGREE))
            for i in range(degree + 1)
            for j in range(degree + 1 - i)
            if i + j
        ]
    )


def _rise(brightness: Array, knee: float, steepness: float) -> tuple[Array, Array]:
    """A step from 0 that passes through 1 at a brightness of 1, and its slope in the logarithm."""
    power = (brightness / knee) ** steepness
    value = (1 + knee**steepness) * power / (1 + power)
    return value, value * steepness / (1 + power)


@dataclass(frozen=True)
class LossModel:
    """The fitted numbers."""

    map: tuple[float, ...]
    gentle_fraction: float  # of the standard's loss; the rest belongs to a steep rise
    knee: float  # the middle of that rise, in units of the standard's rate
    steepness: float

    def loss(self, col: Array, row: Array, t: Array) -> Array:
        """The standard star's loss at each position and time."""
        return np.asarray(np.maximum(np.array(self.map) @ map_terms(col, row, t), _LEAST_LOSS))

    def strength(self, rate: Array, loss: Array) -> tuple[Array, Array]:
        """A star's loss over the standard's, and its slope against the logarithm of ``rate``.

        ``rate`` is as measured in `STANDARD_RADIUS`.
        """
        brightness = np.maximum(rate, 0) * np.exp(loss) / STANDARD_RATE
        gentle, steep = (
            _rise(brightness, _GENTLE_KNEE, 4),
            _rise(brightness, self.knee, self.steepness),
        )
        fraction = self.gentle_fraction
        return (
            fraction * gentle[0] + (1 - fraction) * steep[0],
            fraction * gentle[1] + (1 - fraction) * steep[1],
        )
