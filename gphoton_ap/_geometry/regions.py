"""The one place that decides whether a point is in a shape, and how large a shape is."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._support.arrays import Array
from . import sphere
from .angles import ARCSEC_PER_DEGREE
from .shapes import Shape

_AREA_SAMPLES = 1500  # across a compound shape
_EDGE_TOLERANCE = 1e-4  # arcsec by which an aperture may touch the footprint's edge


def offsets(shape: Shape, ra: Array, dec: Array, t: Any = None) -> tuple[Array, Array]:
    """Arcseconds east and north of the shape's centre, wherever that is at time ``t``."""
    east, north = sphere.project(ra, dec, shape.ra, shape.dec)
    drift_east, drift_north = shape.drift(t)
    return east - drift_east, north - drift_north


def in_ring(squared: Array, inner: float, outer: float) -> Array:
    """Whether squared distances in the tangent plane lie in (inner, outer]; 0 is in a circle."""
    inside = squared <= sphere.plane_radius(outer) ** 2
    return np.asarray(inside & (squared > sphere.plane_radius(inner) ** 2) if inner else inside)


def contains(shape: Shape, ra: Array, dec: Array, t: Any = None) -> Array:
    """Whether each position is in the shape. A NaN position is in none."""
    if shape.kind == "everywhere":
        return np.asarray(np.isfinite(ra))
    if shape.kind == "not":
        return np.asarray(~contains(shape.parts[0], ra, dec, t) & np.isfinite(ra))
    if shape.parts:
        left, right = (contains(part, ra, dec, t) for part in shape.parts)
        return np.asarray(left & right if shape.kind == "and" else left | right)
    east, north = offsets(shape, ra, dec, t)
    if shape.kind == "ring":
        return in_ring(east**2 + north**2, *shape.size)
    from regions import PixCoord

    inside = np.asarray(np.hypot(east, north) <= shape.reach)
    if inside.any():
        inside[inside] = _pixel_region(shape).contains(PixCoord(-east[inside], north[inside]))
    return inside


def farthest_drift(shape: Shape, times: Any) -> float:
    """The most that proper motion moves a shape from its given centre, at any of the times."""
    if not shape.motion:
        return 0.0
    return float(np.nanmax(np.hypot(*shape.drift(np.asarray(times))), initial=0.0))


def select(shape: Shape, ra: Array, dec: Array, t: Array) -> Array:
    """Indices of the positions in the shape, with a cheap box test ahead of the exact one."""
    if not np.isfinite(shape.reach):
        return np.flatnonzero(contains(shape, ra, dec, t))
    reach = (shape.reach + farthest_drift(shape, t)) * 1.001
    near = np.flatnonzero(np.abs(dec - shape.dec) <= reach / ARCSEC_PER_DEGREE)
    apart = np.abs(ra[near] - shape.ra)
    near = near[np.minimum(apart, np.abs(360 - apart)) <= sphere.ra_reach(shape.dec, reach)]
    return np.asarray(near[contains(shape, ra[near], dec[near], t[near])])


def _pixel_region(shape: Shape) -> Any:
    import astropy.units as u
    import regions

    if shape.kind == "polygon":
        return regions.PolygonPixelRegion(regions.PixCoord(shape.size[0::2], shape.size[1::2]))
    kind = regions.EllipsePixelRegion if shape.kind == "ellipse" else regions.RectanglePixelRegion
    width, height, angle = shape.size
    return kind(regions.PixCoord(0, 0), width, height, angle * u.deg)


def contains_offsets(shape: Shape, east: Array, north: Array) -> Array:
    """`contains`, for arcseconds from the shape's centre."""
    if shape.kind == "ring":
        return in_ring(east**2 + north**2, *shape.size)
    return contains(shape, *sphere.deproject(east, north, shape.ra, shape.dec))


@lru_cache(maxsize=2)  # a compound annulus is sampled again for each roll of the detector
def sample(shape: Shape, count: int) -> tuple[Array, Array, float]:
    """Offsets of the points of a grid that fall in the shape, and the area that each stands for."""
    step = 2 * shape.reach / count
    # Shearing the grid keeps straight edges from lining up with its rows.
    line = (np.arange(count) + 0.5) * step - shape.reach
    jitter = (np.arange(count) * 0.6180339887 % 1 - 0.5) * step
    east, north = (line[:, None] + jitter).ravel(), (line + jitter[:, None]).ravel()
    inside = contains_offsets(shape, east, north)
    return east[inside], north[inside], step**2


@lru_cache(maxsize=64)
def area(shape: Shape) -> float:
    """Square arcseconds; sampled, to about a part in 10,000, for a compound shape."""
    if shape.kind == "ring":
        return float(np.pi * (shape.size[1] ** 2 - shape.size[0] ** 2))
    if not shape.parts:
        return float(_pixel_region(shape).area)
    east, _, cell = sample(shape, _AREA_SAMPLES)
    return len(east) * cell


def outline(shape: Shape) -> tuple[Array, Array]:
    """Offsets of points that fill the shape, and of points just inside all of its edges."""
    east, north, _ = sample(shape, 100)
    pieces = [(east, north)]
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    stack = [shape]
    while stack:
        part = stack.pop()
        stack += part.parts
        if part.parts or part.kind == "everywhere":
            continue
        x, y = _boundary(part, turn)
        shrink = 1 - _EDGE_TOLERANCE / part.reach
        ra, dec = sphere.deproject(-x * shrink, y * shrink, part.ra, part.dec)
        inside = contains(shape, ra, dec)
        pieces.append(sphere.project(ra[inside], dec[inside], shape.ra, shape.dec))
    return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])


def edges(shape: Shape) -> list[tuple[Array, Array]]:
    """The RA and Dec of closed lines to draw: the edge of each of a shape's parts."""
    if shape.parts or shape.kind == "everywhere":
        return [line for part in shape.parts for line in edges(part)]
    x, y = _boundary(shape, np.linspace(0, 2 * np.pi, 120, endpoint=False))
    x, y = np.r_[x, x[0]], np.r_[y, y[0]]
    hole = shape.size[0] / shape.size[1] if shape.kind == "ring" and shape.size[0] else 0
    return [sphere.deproject(-x * k, y * k, shape.ra, shape.dec) for k in (1, hole) if k]


def _boundary(shape: Shape, turn: Array) -> tuple[Array, Array]:
    if shape.kind == "ring":
        radius = sphere.plane_radius(shape.size[1])
        return radius * np.cos(turn), radius * np.sin(turn)
    if shape.kind == "polygon":
        return np.array(shape.size[0::2]), np.array(shape.size[1::2])
    width, height, angle = shape.size
    x, y = np.cos(turn), np.sin(turn)
    if shape.kind == "rectangle":
        x, y = np.array([x, y]) / np.maximum(np.abs(x), np.abs(y))
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return (x * width * cos - y * height * sin) / 2, (x * width * sin + y * height * cos) / 2


def covers(footprint: Shape, shape: Shape, times: Array) -> bool:
    """Whether the footprint holds the whole shape at each of the given times."""
    if footprint.kind == "everywhere":
        return True
    if footprint.circle_radius is not None and shape.kind == "ring":
        apart = sphere.separation(*footprint.centre_at(times), *shape.centre_at(times))
        return bool(np.all(apart + shape.reach <= footprint.reach + _EDGE_TOLERANCE))
    east, north = outline(shape)
    for t in times if shape.motion or footprint.motion else times[:1]:
        drift_east, drift_north = shape.drift(t)
        ra, dec = sphere.deproject(east + drift_east, north + drift_north, shape.ra, shape.dec)
        if not contains(footprint, ra, dec, t).all():
            return False
    return True


def swept(shape: Shape, span: tuple[float, float]) -> Shape:
    """A fixed cone that holds a moving one throughout a span of time."""
    if not shape.motion:
        return shape
    ra, dec = shape.centre_at(np.mean(span))
    sweep = np.hypot(shape.motion[0], shape.motion[1]) * (span[1] - span[0]) / 2
    return Shape.ring(float(ra), float(dec), shape.reach + 1.001 * sweep)


def overlap(first: Shape, second: Shape) -> bool:
    """Whether two shapes share any area, at the first one's epoch."""
    t = first.motion[2] if first.motion else None
    east, north, _ = sample(first, 100)
    return bool(contains(second, *sphere.deproject(east, north, first.ra, first.dec), t).any())
