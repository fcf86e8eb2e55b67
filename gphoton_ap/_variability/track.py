"""The star's path over the detector, as far as a light curve tells it."""

from typing import Any

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array
from .bins import Bins
from .sines import sine_power

_SLEW_TIME = 15.0  # seconds; half of the shortest gap between real legs
_DITHER_SPAN = 25.0  # pixels; the dither itself never moves a star so far
_LEG_OFFSET = 8.0  # pixels between mean positions; real legs can be as close as 10
_USUAL_RADIUS = 5.0  # pixels; of the dither that is assumed where a curve has no positions
_LEAST_DITHER = 0.5  # pixels, root mean square
_HARMONICS = 6  # as many as bright stars show


def positions(bins: Bins) -> Array:
    """Each bin's detector position, as a complex number of pixels."""
    position = bins.detector_x + 1j * bins.detector_y
    known = np.isfinite(position)
    if not known.any():
        return np.asarray(_USUAL_RADIUS * np.exp(2j * np.pi * bins.start / DITHER_PERIOD))
    return position if known.all() else np.interp(bins.t, bins.t[known], position[known])


def legs(bins: Bins) -> Array:
    """Number the runs of bins in which the spacecraft held one pointing."""
    position, gap = positions(bins), bins.start[1:] - bins.stop[:-1]
    run = np.cumsum(np.r_[False, (gap > _SLEW_TIME) | (np.abs(np.diff(position)) > _DITHER_SPAN)])
    return np.asarray(
        np.cumsum(np.r_[False, np.abs(np.diff(_centres(position, run))) > _LEG_OFFSET])
    )


def _centres(position: Array, run: Array) -> Array:
    """For each bin, the mean position of its run."""
    total = np.bincount(run, position.real) + 1j * np.bincount(run, position.imag)
    return np.asarray((total / np.bincount(run))[run])


def _within_legs(bins: Bins) -> Array:
    position = positions(bins)
    return np.asarray(position - _centres(position, legs(bins)))


def is_dithered(bins: Bins) -> bool:
    """False only if the star is known to have stayed still."""
    resolved = bins.step < DITHER_PERIOD / 2
    return bool(not resolved or _within_legs(bins).std() > _LEAST_DITHER)


def position_power(bins: Bins, frequency: Array) -> Array:
    """The fraction of the star's movement within its legs that a sine explains."""
    if not bins.has_positions:
        return np.zeros(len(frequency))
    moved = _within_legs(bins)
    x, y = (sine_power(bins.t, bins.exposure, v, frequency) for v in (moved.real, moved.imag))
    return np.asarray(np.maximum(x, y))


def nearest_harmonic(frequency: Any) -> tuple[Array, Array]:
    """The dither's harmonic that is nearest to each frequency, and how many hertz away it is."""
    order = np.clip(np.rint(frequency * DITHER_PERIOD), 1, _HARMONICS)
    return order.astype(int), np.abs(frequency - order / DITHER_PERIOD)
