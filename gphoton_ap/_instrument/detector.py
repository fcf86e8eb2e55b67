"""The detector's flat field, hotspot mask and response."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.pickling import Portable
from .calibration_files import read_image
from .constants import (
    MAP_PIXEL,
    MAP_SIZE,
    SENSITIVITY_STEP,
    SENSITIVITY_STEP_TIME,
    XI_PER_ARCSEC,
    Band,
)


@dataclass(frozen=True, eq=False)
class Detector(Portable):
    """A flat and a mask that stand in for the mission's, as a simulation's do."""

    flat: Array
    mask: Array  # false on a hotspot


def as_map(value: Any, name: str) -> Array:
    """Check a user's flat or mask, given as an array or a FITS file."""
    if isinstance(value, str | os.PathLike):
        value = read_image(value)
    image = np.array(value, dtype=np.float32)
    if image.shape != (MAP_SIZE, MAP_SIZE):
        raise ValueError(
            f"{name} must be a {MAP_SIZE} x {MAP_SIZE} array indexed [column, row], "
            f"or a FITS file of one, got shape {image.shape}"
        )
    return np.where(np.isfinite(image) & (image > 0), image, np.float32(0))


def to_pixel(arcsec: Any) -> Array:
    """The fractional column or row for an offset from the detector's centre."""
    return np.asarray(arcsec / MAP_PIXEL + MAP_SIZE / 2)


def pixel_index(xi: Array, eta: Array) -> Array:
    """Indices into a flattened map; off-map events get its corner, which is outside any field."""
    scale = MAP_PIXEL * XI_PER_ARCSEC
    col, row = (np.asarray(v, dtype=float) / scale + MAP_SIZE / 2 for v in (xi, eta))
    on_map = (col >= 0) & (col < MAP_SIZE) & (row >= 0) & (row < MAP_SIZE)
    return np.where(on_map, np.floor(col) * MAP_SIZE + np.floor(row), 0).astype(np.intp)


def field_map(radius: float) -> Array:
    """The pixels whose centres are within ``radius`` arcsec of the detector's."""
    offset = (np.arange(MAP_SIZE) + 0.5 - MAP_SIZE / 2) * MAP_PIXEL
    return np.asarray(offset[:, None] ** 2 + offset**2 <= radius**2)


def sensitivity(band: Band, t: Array) -> Array:
    """The flat's scale factor, which fell as the detector aged."""
    a, b, c = band.sensitivity
    return np.asarray(
        (a + (b + c * t) * t) * np.where(t >= SENSITIVITY_STEP_TIME, SENSITIVITY_STEP, 1.0)
    )
