"""Gnomonic projection on plain arrays: degrees on the sky, arcseconds in the plane."""

from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.compiling import jitable
from .angles import ARCSEC_PER_DEGREE, ARCSEC_PER_RADIAN

SMALL_ANGLE = 0.04  # radians; below it, `small_sin_cos` is exact in doubles


def unit_vectors(ra: Any, dec: Any) -> Array:
    """Directions, with the three components on the last axis."""
    lon, lat = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def local_axes(ra: Any, dec: Any) -> tuple[Array, Array]:
    """The unit vectors that point east and north."""
    lon, lat = np.radians(ra), np.radians(dec)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], -1)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], -1)
    return east, north


@jitable
def small_sin_cos(angle: Any) -> tuple[Any, Any]:
    """Sine and cosine by series, of a number or an array under `SMALL_ANGLE`."""
    square = angle * angle
    return (
        angle * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))),
        1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320)))),
    )


def _sin_cos(degrees: Any) -> tuple[Array, Array]:
    """By series where every angle is small, as about one target; that is five times faster."""
    angle = np.radians(degrees)
    if np.size(angle) < 1000 or not np.abs(angle).max() < SMALL_ANGLE:
        return np.sin(angle), np.cos(angle)
    return small_sin_cos(angle)


def project(ra: Any, dec: Any, ra0: Any, dec0: Any) -> tuple[Array, Array]:
    """Offsets east and north of (ra0, dec0); NaN for the far hemisphere."""
    (sin_lon, cos_lon), (sin_step, cos_step), (sin0, cos0) = map(
        _sin_cos, (ra - ra0, dec - dec0, dec0)
    )
    cos_lat = cos0 * cos_step - sin0 * sin_step
    curl = cos_lat * (1 - cos_lon)
    depth = cos_step - cos0 * curl
    scale = ARCSEC_PER_RADIAN / np.where(depth > 0, depth, np.nan)
    return cos_lat * sin_lon * scale, (sin_step + sin0 * curl) * scale


def deproject(east: Any, north: Any, ra0: Any, dec0: Any) -> tuple[Array, Array]:
    """The inverse of `project`."""
    x, y, lat0 = east / ARCSEC_PER_RADIAN, north / ARCSEC_PER_RADIAN, np.radians(dec0)
    ahead = np.cos(lat0) - y * np.sin(lat0)
    dec = np.arctan2(np.sin(lat0) + y * np.cos(lat0), np.hypot(x, ahead))
    return (ra0 + np.degrees(np.arctan2(x, ahead))) % 360, np.degrees(dec)


def separation(ra: Any, dec: Any, ra0: Any, dec0: Any) -> Array:
    """Great-circle distance in arcseconds."""
    chord = np.linalg.norm(unit_vectors(ra, dec) - unit_vectors(ra0, dec0), axis=-1)
    return np.asarray(2 * np.arcsin(np.minimum(chord / 2, 1)) * ARCSEC_PER_RADIAN)


def plane_radius(angle: float) -> float:
    """How far from the tangent point a circle of this radius is drawn."""
    return float(np.tan(angle / ARCSEC_PER_RADIAN) * ARCSEC_PER_RADIAN)


def ra_reach(dec: float, radius: float) -> float:
    """Degrees of RA that a cone of ``radius`` arcsec spans on each side; 180 over a pole."""
    if abs(dec) + radius / ARCSEC_PER_DEGREE >= 90:
        return 180.0
    sine = np.sin(radius / ARCSEC_PER_RADIAN) / np.cos(np.radians(dec))
    return float(np.degrees(np.arcsin(sine)))
