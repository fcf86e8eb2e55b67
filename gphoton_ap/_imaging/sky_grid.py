"""The pixels of an image: a gnomonic (TAN) grid, laid out from a user's arguments."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._geometry import intervals, regions, sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._inputs import arguments
from .._instrument.constants import IMAGE_PIXEL, MAP_PIXEL, MISSION_SPAN
from .._instrument.observation import Observation
from .._support.arrays import Array
from .._support.errors import LimitError

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_PIXELS = 100_000_000  # held in memory at once
BYTES_PER_PIXEL = 29  # intensity, uncertainty, exposure, counts and mask
WIDEST_IMAGE = 20.0  # degrees
_WHOLE_PIXEL = 1e-6  # by which a size may pass a whole number of pixels without adding one
_SHADE = 0.01  # arcsec; a cone is drawn a shade wider than its angle, which should not cost a pixel


def describe_bytes(pixels: float) -> str:
    """The room that all the planes of so many pixels take."""
    return f"{pixels * BYTES_PER_PIXEL / 1e9:,.1f} GB"


@dataclass(frozen=True, eq=False)
class Grid:
    """A TAN grid. In its plane, the pixel in column i and row j spans (i, j) to (i + 1, j + 1)."""

    wcs: "WCS | None"  # a cutout that is only measured needs none
    shape: tuple[int, int]  # rows, columns
    to_sky: Array  # takes (x, y, 1) to a vector in that direction

    @classmethod
    def from_wcs(cls, wcs: "WCS", shape: tuple[int, int]) -> Self:
        from astropy.wcs.utils import proj_plane_pixel_scales

        rows, columns = shape
        if rows * columns > MAX_PIXELS:
            raise LimitError(
                f"an image of {columns:,} x {rows:,} pixels would need "
                f"{describe_bytes(float(rows) * columns)} of memory, past the limit of "
                f"{MAX_PIXELS:,} pixels; use a smaller size or a larger pixel_scale"
            )
        scales = proj_plane_pixel_scales(wcs)
        if (width := max(scales * (columns, rows))) > WIDEST_IMAGE * (1 + _WHOLE_PIXEL):
            raise LimitError(
                f"an image may be at most {WIDEST_IMAGE:g} deg across, got {width:g} deg (and "
                f"{describe_bytes(rows * columns)} of memory); use a smaller size"
            )
        # Directions, stretched to meet the tangent plane, are linear in the pixel coordinates.
        x, y = wcs.wcs.crpix[:, None] - 1 + np.array([[0, 1, 0], [0, 0, 1]]) / scales[:, None]
        sky = wcs.pixel_to_world(x, y).icrs
        vectors = sphere.unit_vectors(sky.ra.deg, sky.dec.deg)
        in_plane = vectors.T / (vectors @ vectors[0])
        wcs.pixel_shape = columns, rows
        return cls(wcs, shape, in_plane @ np.linalg.inv([x + 0.5, y + 0.5, np.ones(3)]))

    @classmethod
    def about(cls, ra: float, dec: float, scale: float, side: int) -> Self:
        """A square with north up and east to the left, of pixels of ``scale`` arcsec."""
        east, north = np.array(sphere.local_axes(ra, dec)) * scale / sphere.ARCSEC_PER_RADIAN
        corner = sphere.unit_vectors(ra, dec) + (east - north) * side / 2
        return cls(None, (side, side), np.column_stack([-east, north, corner]))

    @cached_property
    def to_plane(self) -> Array:
        """The inverse of `to_sky`."""
        return np.linalg.inv(self.to_sky)

    @property
    def scale(self) -> float:
        """The side of a pixel in arcsec."""
        return float(np.linalg.norm(self.to_sky[:, 0]) * sphere.ARCSEC_PER_RADIAN)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def corners(self) -> Array:
        """The (x, y, 1) of each corner, as columns."""
        rows, columns = self.shape
        return np.array([[0.0, columns, columns, 0], [0, 0, rows, rows], [1, 1, 1, 1]])

    @cached_property
    def directions(self) -> Array:
        """Vectors towards the `corners`."""
        return np.asarray(self.to_sky @ self.corners)

    def positions(self, x: Any, y: Any) -> tuple[Array, Array]:
        """RA and Dec of points in the plane."""
        a, b, c = (row[0] * x + row[1] * y + row[2] for row in self.to_sky)
        return np.degrees(np.arctan2(b, a)) % 360, np.degrees(np.arctan2(c, np.hypot(a, b)))

    @cached_property
    def cone(self) -> Shape:
        """The smallest cone about the centre that holds every pixel."""
        ra, dec = self.positions(self.shape[1] / 2, self.shape[0] / 2)
        reach = sphere.separation(*self.positions(*self.corners[:2]), ra, dec).max()
        return Shape.ring(float(ra), float(dec), reach * (1 + 1e-6))

    def pixels(self, ra: Array, dec: Array) -> Array:
        """Each position's index in the flattened image, or -1 if it is outside."""
        from .pixel_loops import find_pixels

        centre = self.cone.ra, self.cone.dec
        axes = np.column_stack([*sphere.local_axes(*centre), sphere.unit_vectors(*centre)])
        pixel = np.empty(len(ra), dtype=np.int32)
        ra, dec = (np.ascontiguousarray(angle, dtype=float) for angle in (ra, dec))
        find_pixels(pixel, ra, dec, *centre, self.to_plane @ axes, *self.shape)
        return pixel

    def distance(self, directions: Array) -> Array:
        """Arcseconds from each direction to about the nearest point of the grid."""
        x, y, depth = self.to_plane @ directions.T
        depth = np.maximum(depth, 1e-9)
        nearest = self.to_sky @ np.array(
            [np.clip(x / depth, 0, self.shape[1]), np.clip(y / depth, 0, self.shape[0]), depth**0]
        )
        chord = np.linalg.norm(nearest / np.linalg.norm(nearest, axis=0) - directions.T, axis=0)
        return np.asarray(chord * sphere.ARCSEC_PER_RADIAN)


def choose_grid(
    observation: Observation, center: Any, size: Any, pixel_scale: Any, wcs: Any, shape: Any
) -> Grid:
    """The grid that the arguments of `PhotonList.to_image` ask for."""
    if wcs is not None:
        if not (center is None and size is None and pixel_scale is None):
            raise ValueError("give wcs and shape, or center, size and pixel_scale, not both")
        return Grid.from_wcs(tangent_wcs(wcs), _parse_shape(wcs, shape))
    if shape is not None:
        raise ValueError("shape needs a wcs; without one give size, such as 3 * u.arcmin")
    scale = IMAGE_PIXEL if pixel_scale is None else _parse_scale(pixel_scale)
    sides = None if size is None else _parse_size(size)
    ra, dec = _middle(observation) if center is None else _parse_center(center, observation)
    width, height = _extent(observation, ra, dec) if sides is None else sides
    columns, rows = (max(int(np.ceil(side / scale - _WHOLE_PIXEL)), 1) for side in (width, height))
    return Grid.from_wcs(north_up(ra, dec, scale, rows, columns), (rows, columns))


def north_up(ra: float, dec: float, scale: float, rows: int, columns: int) -> "WCS":
    from astropy.wcs import WCS

    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cunit = ["RA---TAN", "DEC--TAN"], ["deg", "deg"]
    wcs.wcs.radesys, wcs.wcs.lonpole = "ICRS", 180.0  # the default turns over at the north pole
    wcs.wcs.crval, wcs.wcs.crpix = [ra, dec], [(columns + 1) / 2, (rows + 1) / 2]
    wcs.wcs.cdelt = np.array([-scale, scale]) / ARCSEC_PER_DEGREE
    wcs.wcs.set()
    return wcs


def tangent_wcs(wcs: Any) -> "WCS":
    """A copy of a WCS's sky axes, which must be plain TAN, without another image's dates."""
    from astropy.wcs import WCS

    if not isinstance(wcs, WCS):
        raise TypeError(f"wcs must be an astropy.wcs.WCS, got {type(wcs).__name__}")
    sky = wcs.celestial if wcs.has_celestial else None
    if (
        sky is None
        or wcs.has_distortion
        or sky.wcs.get_pv()
        or not all(name.endswith("-TAN") for name in sky.wcs.ctype)
    ):
        raise ValueError(
            f"wcs must be a TAN projection without distortion, got {list(wcs.wcs.ctype)}; make "
            "the image on a TAN grid and reproject it"
        )
    plain = WCS(naxis=2)
    for name in ("ctype", "cunit", "crval", "crpix", "lonpole", "radesys", "equinox"):
        setattr(plain.wcs, name, getattr(sky.wcs, name))
    plain.wcs.cdelt, plain.wcs.pc = sky.wcs.get_cdelt(), sky.wcs.get_pc()
    if plain.wcs.radesys == "FK5" and plain.wcs.equinox == 2000:
        # GALEX's and gMap's headers say J2000 of what are ICRS positions.
        plain.wcs.radesys, plain.wcs.equinox = "ICRS", np.nan
    plain.wcs.set()
    return plain


def _parse_shape(wcs: "WCS", shape: Any) -> tuple[int, int]:
    if shape is None and wcs.celestial.array_shape is not None:
        shape = wcs.celestial.array_shape
    if np.shape(shape) != (2,) or not all(isinstance(n, int | np.integer) and n > 0 for n in shape):
        raise ValueError(f"shape must be (rows, columns), both positive and whole, got {shape!r}")
    return int(shape[0]), int(shape[1])


def _parse_scale(pixel_scale: Any) -> float:
    import astropy.units as u

    if isinstance(pixel_scale, u.Quantity) and pixel_scale.unit.is_equivalent(u.arcsec / u.pix):
        pixel_scale = pixel_scale * u.pix
    return arguments.arcseconds(pixel_scale, "pixel_scale")


def _parse_size(size: Any) -> tuple[float, float]:
    sides = size if isinstance(size, list | tuple) or np.ndim(size) else (size, size)
    if len(sides) != 2:
        raise ValueError(f"size must be one angle or (width, height), got {size}")
    return arguments.arcseconds(sides[0], "size"), arguments.arcseconds(sides[1], "size")


def _parse_center(center: Any, observation: Observation) -> tuple[float, float]:
    position = arguments.sky_position(center, "center")
    point = Shape.ring(position.ra.deg, position.dec.deg, 0, 0, arguments.proper_motion(position))
    return _while_observed(point, observation)


def _while_observed(shape: Shape, observation: Observation) -> tuple[float, float]:
    """A shape's centre, moved by any proper motion to the middle of the observation."""
    span = observation.span
    ra, dec = shape.centre_at((span[0, 0] + span[-1, 1]) / 2 if len(span) else None)
    return float(ra), float(dec)


def _middle(observation: Observation) -> tuple[float, float]:
    """The position that was queried, or else the middle of the sky that the list holds."""
    shapes = {patch.shape for patch in observation.footprint}
    if len(shapes) == 1 and np.isfinite((only := shapes.pop()).reach) and only.kind != "or":
        target = observation.target
        queried = target is not None and regions.swept(target, MISSION_SPAN) == only
        return _while_observed(target if target is not None and queried else only, observation)
    ra, dec = _outline(observation)
    east, north = sphere.project(ra, dec, ra[0], dec[0])
    east, north = ((np.nanmin(offset) + np.nanmax(offset)) / 2 for offset in (east, north))
    ra, dec = sphere.deproject(east, north, ra[0], dec[0])
    return float(ra), float(dec)


def _extent(observation: Observation, ra: float, dec: float) -> tuple[float, float]:
    """The width and height that hold all of the list's sky, about a given centre."""
    east, north = sphere.project(*_outline(observation), ra, dec)
    if not np.isfinite(east).all():
        raise ValueError(
            f"some of these photons are over 90 deg from {ra:.5f} {dec:+.5f}; give center and size"
        )
    return 2 * np.abs(east).max() - _SHADE, 2 * np.abs(north).max() - _SHADE


def _outline(observation: Observation) -> tuple[Array, Array]:
    """Positions that mark out the footprint, or the effective field where that is all of it."""
    points = [np.empty((2, 0))]
    aspect, turn = observation.aspect, np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    for patch in observation.footprint:
        if np.isfinite(patch.shape.reach):
            centre = _while_observed(patch.shape, observation)
            points.append(np.array(sphere.deproject(*regions.outline(patch.shape), *centre)))
            continue
        exposed = intervals.intersect(patch.times, observation.good_time)
        seen = intervals.overlap(exposed, *aspect.seconds.T) > 0
        radius = observation.field_radius + 2 * MAP_PIXEL  # its ragged edge, and a second's dither
        rim = radius * np.cos(turn), radius * np.sin(turn)
        points.append(
            np.reshape(sphere.deproject(*rim, aspect.ra[seen], aspect.dec[seen]), (2, -1))
        )
    ra, dec = np.concatenate(points, axis=1)
    if not len(ra):
        raise ValueError("these photons cover no sky to make an image of; give center and size")
    return ra, dec
