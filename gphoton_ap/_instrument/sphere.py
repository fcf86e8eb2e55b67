"""Gnomonic projection on plain arrays: degrees on the sky, arcseconds in the plane."""

from typing import Any

import numpy as np

from .arrays import Array
from .constants import ARCSEC_PER_DEGREE

ARCSEC_PER_RADIAN = float(np.degrees(ARCSEC_PER_DEGREE))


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


def project(ra: Any, dec: Any, ra0: Any, dec0: Any) -> tuple[Array, Array]:
    """Offsets east and north of (ra0, dec0); NaN for the far hemisphere."""
    lon, lat, lat0 = np.radians(ra - ra0), np.radians(dec), np.radians(dec0)
    sin_lat, cos_lat = np.sin(lat), np.cos(lat)
    along = cos_lat * np.cos(lon)
    depth = np.sin(lat0) * sin_lat + np.cos(lat0) * along
    scale = ARCSEC_PER_RADIAN / np.where(depth > 0, depth, np.nan)
    return cos_lat * np.sin(lon) * scale, (np.cos(lat0) * sin_lat - np.sin(lat0) * along) * scale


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
