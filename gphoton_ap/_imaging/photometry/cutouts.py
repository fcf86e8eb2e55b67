"""The pixels about one target in one band, from photons or from an image."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry import intervals, regions, sphere
from ..._geometry.angles import ARCSEC_PER_DEGREE
from ..._geometry.shapes import Shape
from ..._instrument.calibration import Recipe
from ..._instrument.constants import CSP_RECOVERY, IMAGE_PIXEL, MISSION_SPAN, Band
from ..._instrument.observation import Observation
from ..._photometry.flags import Flag
from ..._photometry.survey import Run
from ..._support.arrays import Array, Columns
from ..exposure_map import ExposureMapper
from ..sky_grid import Grid

_WIDEST = 400  # pixels from a cutout's centre to its side; a larger target gets larger pixels
_CELLS = 250  # along RA and along Dec, so that a cell's number fits in 16 bits
_SMALLEST_CELL = 20.0  # arcsec


class Photons(NamedTuple):
    """Arcseconds from the target, and weights."""

    east: Array
    north: Array
    weight: Array
    pixel: Array  # in the flattened cutout


class Conditions(NamedTuple):
    """What bears on the flags and systematic errors of one visit to a target."""

    seconds: float  # of a pixel that stayed on usable detector
    detector_radius: float  # arcsec; the target's furthest from the boresight
    field_radius: float
    flags: int  # those that depend only on the time
    trail: float  # arcsec that the target moved


class Visit(NamedTuple):
    """One pointing's part of a cutout."""

    photons: Photons
    exposure: Array
    time: float
    conditions: Conditions


@dataclass(frozen=True, eq=False)
class Cutout:
    """Planes of an odd number of pixels each way, with the target in the middle pixel."""

    band: Band
    centre: Shape
    time: float
    matrix: Array  # takes a step in (column, row) to arcseconds (east, north)
    origin: Array  # the target's (column, row)
    weighted: Array  # (visits, rows, columns): photons over their response
    exposure: Array  # the same, in effective seconds
    variance: Array  # of all the visits' weighted counts together
    photons: Photons | None = None  # with them, an aperture's edge is not blurred by pixels
    conditions: tuple[Conditions, ...] = ()

    @classmethod
    def from_visits(cls, band: Band, circle: Shape, visits: Sequence[Visit]) -> Self:
        scale, side = _pixels_for(circle.reach)
        photons = Photons(*map(np.concatenate, zip(*(v.photons for v in visits), strict=True)))
        weighted = [np.bincount(v.photons.pixel, v.photons.weight, side**2) for v in visits]
        exposure = np.array([visit.exposure for visit in visits])
        return cls(
            band,
            circle,
            float(np.average([v.time for v in visits], weights=exposure.sum(axis=(1, 2)))),
            np.diag([-scale, scale]),
            np.full(2, side // 2),
            np.array(weighted, np.float32).reshape(exposure.shape),
            exposure,
            np.bincount(photons.pixel, photons.weight**2, side**2).reshape(side, side),
            photons,
            tuple(visit.conditions for visit in visits),
        )

    @cached_property
    def offsets(self) -> tuple[Array, Array]:
        """Arcseconds east and north of the target, of each pixel's centre."""
        rows, columns = self.variance.shape
        x, y = np.arange(columns) - self.origin[0], np.arange(rows)[:, None] - self.origin[1]
        east, north = (along[0] * x + along[1] * y for along in self.matrix)
        return east, north

    @cached_property
    def pixel_area(self) -> float:
        return float(abs(np.linalg.det(self.matrix)))

    @property
    def scale(self) -> float:
        return float(self.pixel_area**0.5)

    @cached_property
    def total(self) -> Array:
        """The weighted counts of all the visits."""
        return np.asarray(self.weighted.sum(axis=0, dtype=float))

    @cached_property
    def seconds(self) -> Array:
        """The exposure of all the visits."""
        return np.asarray(self.exposure.sum(axis=0, dtype=float))

    @cached_property
    def photon_weight(self) -> float:
        """The weighted counts that one photon stands for."""
        total, variance = self.total.sum(), self.variance.sum()
        return float(variance / total) if min(total, variance) > 0 else 1.0

    def window(self, offset: ArrayLike, radius: float) -> tuple[slice, slice]:
        """The rows and columns that hold a circle, whose centre is (east, north) of the target."""
        x, y = self.origin + self.to_pixels @ np.asarray(offset)
        across, up = radius * np.hypot(*self.to_pixels.T) + 1
        return (
            slice(max(int(y - up), 0), max(int(y + up) + 1, 0)),
            slice(max(int(x - across), 0), max(int(x + across) + 1, 0)),
        )

    def resampled(self, plane: Array, other: "Cutout") -> Array:
        """One of its planes on another cutout's pixels, by the nearest pixel."""
        from scipy.ndimage import map_coordinates

        if np.array_equal(self.matrix, other.matrix) and np.array_equal(self.origin, other.origin):
            return plane
        x, y = np.tensordot(self.to_pixels, other.offsets, 1) + self.origin[:, None, None]
        return np.asarray(map_coordinates(plane, [y, x], order=0))

    @cached_property
    def to_pixels(self) -> Array:
        return np.linalg.inv(self.matrix)


def _pixels_for(reach: float) -> tuple[float, int]:
    """The scale and the side of a cutout of photons."""
    scale = max(IMAGE_PIXEL, reach / _WIDEST)
    return scale, 2 * int(np.ceil(reach / scale - 1e-9)) + 1


def cutout_bytes(reach: float, band: Band, seconds: float, visits: int) -> float:
    """About what the visits of a cutout take, with a typical sky."""
    return (
        4.0 * visits * _pixels_for(reach)[1] ** 2
        + 16 * np.pi * reach**2 * band.typical_sky * seconds
    )


class _PhotonIndex:
    """The photons near some circles, sorted into cells of RA and Dec."""

    def __init__(self, runs: Iterable[Run], circles: Sequence[Shape]) -> None:
        self._ra = circles[0].ra
        boxes = np.array([self._box(regions.swept(each, MISSION_SPAN)) for each in circles])
        self._low = boxes[:, 0].min(axis=0)
        extent = boxes[:, 1].max(axis=0) - self._low
        self._step = np.maximum(extent / (_CELLS - 2), _SMALLEST_CELL / ARCSEC_PER_DEGREE)
        self._boxes = [np.array(self._cells(*box.T)) for box in boxes]
        wanted = np.zeros((_CELLS, _CELLS), dtype=bool)
        for (left, right), (low, high) in self._boxes:
            wanted[low : high + 1, left : right + 1] = True
        parts = [(np.empty(0, np.uint16), *np.empty((4, 0)))]
        for t, ra, dec, weight in runs:
            with np.errstate(invalid="ignore"):  # an event of no weight may have no position
                column, row = self._cells(self._turned(ra), dec)
            cell = row * np.uint16(_CELLS) + column
            kept = np.flatnonzero(wanted.take(cell, mode="clip") & (weight > 0))
            parts.append(tuple(values.take(kept) for values in (cell, t, ra, dec, weight)))
        columns = list(zip(*parts, strict=True))
        parts.clear()
        cell = np.concatenate(columns.pop(0))
        self._order = np.argsort(cell, kind="stable")
        self._starts = np.r_[0, np.cumsum(np.bincount(cell, minlength=_CELLS**2))]
        self._columns = [np.concatenate(columns.pop(0)) for _ in range(4)]

    def _turned(self, ra: Any) -> Any:
        """Degrees from the first circle, so that RA does not wrap within a field."""
        apart = ra - self._ra
        return apart - 360 * np.rint(apart / 360)

    def _box(self, circle: Shape) -> list[tuple[float, float]]:
        ra, across = self._turned(circle.ra), sphere.ra_reach(circle.dec, circle.reach)
        left, right = (ra - across, ra + across) if abs(ra) + across < 180 else (-180, 180)
        up = circle.reach / ARCSEC_PER_DEGREE
        return [(left, circle.dec - up), (right, circle.dec + up)]

    def _cells(self, *angles: Array) -> list[Array]:
        """The first and last cell each way are for whatever lies beyond the circles."""
        return [
            np.clip((angle - (low - step)) * (1 / step), 0, _CELLS - 1).astype(np.uint16)
            for angle, low, step in zip(angles, self._low, self._step, strict=True)
        ]

    def near(self, circle: int) -> Run:
        (left, right), (low, high) = self._boxes[circle].tolist()
        firsts = range(low * _CELLS, (high + 1) * _CELLS, _CELLS)
        rows = np.concatenate(
            [self._order[self._starts[k + left] : self._starts[k + right + 1]] for k in firsts]
        )
        t, ra, dec, weight = (values.take(rows) for values in self._columns)
        return t, ra, dec, weight


def pointings(observation: Observation) -> Iterator[tuple[Array, Array]]:
    """The good time intervals and the aspect records of each visit, or each leg of an eclipse."""
    aspect = observation.aspect
    records = np.flatnonzero(intervals.overlap(observation.good_time, *aspect.seconds.T) > 0)
    breaks = np.diff(aspect.t[records]) > observation.max_gap
    breaks |= (np.diff(aspect.ra0[records]) != 0) | (np.diff(aspect.dec0[records]) != 0)
    for own in np.split(records, np.flatnonzero(breaks) + 1) if len(records) else ():
        yield intervals.intersect(intervals.merge(aspect.seconds[own]), observation.span), own


def gather(runs: Iterable[Run], recipe: Recipe, circles: Sequence[Shape]) -> list[list[Visit]]:
    """The visits to each circle, from runs of calibrated photons that hold all of theirs."""
    observation, index = recipe.observation, _PhotonIndex(runs, circles)
    usable, found = recipe.calibration.usable(observation), [list[Visit]() for _ in circles]
    for times, records in pointings(observation):
        t, boresight = float(times.mean()), observation.aspect.frames[records, 2]
        seconds = float(observation.exposure.effective(*times.T).sum())
        flags = _time_flags(observation, times)
        mapper = None
        for k, circle in enumerate(circles):
            ra, dec = map(float, circle.centre_at(t))
            cosine = boresight @ sphere.unit_vectors(ra, dec)
            nearest, furthest = np.arccos(np.clip([cosine.max(), cosine.min()], -1, 1))
            if nearest * sphere.ARCSEC_PER_RADIAN > observation.field_radius + circle.reach:
                continue
            grid = Grid.about(ra, dec, *_pixels_for(circle.reach))
            mapper = mapper.on(grid) if mapper else ExposureMapper(observation, usable, grid, times)
            exposure = mapper.between(-np.inf, np.inf).astype(np.float32)
            exposure *= _whole_pixels(circle.reach)
            if exposure.any():
                radius = float(furthest * sphere.ARCSEC_PER_RADIAN)
                trail = float(np.hypot.reduce([0, *circle.motion[:2]]) * np.ptp(times))
                conditions = Conditions(seconds, radius, observation.field_radius, flags, trail)
                photons = _place(index.near(k), times, ra, dec, circle.reach, exposure)
                found[k].append(Visit(photons, exposure, t, conditions))
    return found


def _time_flags(observation: Observation, times: Array) -> int:
    spans = {
        Flag.EARLY_CALIBRATION_LEG: observation.early_calibration_legs,
        Flag.CSP_RECOVERY: np.array([CSP_RECOVERY]),
    }
    return sum(flag for flag, span in spans.items() if len(intervals.intersect(times, span)))


def _whole_pixels(reach: float) -> Array:
    """Those inside the circle, which is all that was fetched."""
    scale, side = _pixels_for(reach)
    far_corner = ((np.abs(np.arange(side) - side // 2) + 0.5) * scale) ** 2
    return np.asarray(far_corner + far_corner[:, None] <= reach**2)


def _place(run: Run, times: Array, ra: float, dec: float, reach: float, exposure: Array) -> Photons:
    """The photons of one visit that fall in exposed pixels."""
    rows, (scale, side) = intervals.contains(times, run[0]), _pixels_for(reach)
    ras, decs, weight = run[1:] if rows.all() else (values[rows] for values in run[1:])
    east, north = sphere.project(ras, decs, ra, dec)
    column, row = (
        np.clip(side / 2 + v / scale, 0, side - 1).astype(np.int32) for v in (-east, north)
    )
    pixel = row * side + column  # the border, where the rest land, is never exposed
    kept = np.flatnonzero(exposure.take(pixel))
    east, north, weight = (v.take(kept).astype(np.float32) for v in (east, north, weight))
    return Photons(east, north, weight, pixel.take(kept))


def from_image(
    planes: Columns, scale: float, wcs: Any, band: Band, circles: Sequence[Shape], time: float
) -> Iterator[Cutout | None]:
    """Cutouts of an image, which ``scale`` turns into count/s; None for one that is off it."""
    from astropy.coordinates import SkyCoord

    ra, dec = np.transpose([circle.centre_at(time) for circle in circles])
    # Each target, and the points an arcsecond east and north of it.
    points = sphere.deproject(np.array([[0], [1], [0]]), np.array([[0], [0], [1]]), ra, dec)
    positions = np.transpose(wcs.world_to_pixel(SkyCoord(*points, unit="deg")), (2, 0, 1))
    for circle, position in zip(circles, positions, strict=True):
        steps = position[:, 1:] - position[:, :1]
        half = np.ceil(circle.reach * np.hypot(*steps.T))
        middle, size = np.rint(position[:, 0]), np.array(planes["data"].shape[::-1])
        if not np.all((middle + half >= 0) & (middle - half < size)):  # or is not a number
            yield None
            continue
        corner, sides = (middle - half).astype(int), (2 * half + 1).astype(int)
        cut = {name: _padded(plane, corner, sides) for name, plane in planes.items()}
        weighted, exposure, variance = _as_counts(cut, scale)
        geometry = np.linalg.inv(steps), position[:, 0] - corner
        yield Cutout(band, circle, time, *geometry, weighted[None], exposure[None], variance)


def _padded(plane: Array, corner: Array, sides: Array) -> Array:
    (left, low), (right, high) = np.maximum(corner, 0), corner + sides
    part, out = plane[low:high, left:right], np.zeros(sides[::-1])
    out[low - corner[1] :, left - corner[0] :][: part.shape[0], : part.shape[1]] = part
    return out


def _as_counts(cut: Columns, scale: float) -> tuple[Array, Array, Array]:
    usable = np.isfinite(sum(cut.values())) & (cut["exposure"] > 0) & (cut.get("mask", 0) == 0)
    cut = {name: np.where(usable, plane, 0) for name, plane in cut.items()}
    exposure = cut["exposure"]
    weighted = cut["data"] * exposure * scale
    error = cut.get("uncertainty")
    variance = np.abs(weighted) if error is None else (error * exposure * scale) ** 2
    if weighted.min() < 0:
        # Poisson's statistics need the sky that was subtracted, and the variance remembers it.
        counts = cut["counts"].sum() if "counts" in cut else variance.sum()
        weighted += exposure * (np.sqrt(counts * variance.sum()) - weighted.sum()) / exposure.sum()
    return weighted, exposure, variance
