"""Photons and exposure in small cells of sky about a target, for each pointing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._binning.bins import Timeline
from ..._geometry import regions, sphere
from ..._geometry.shapes import Shape
from ..._instrument import detector
from ..._instrument.calibration import Calibration
from ..._instrument.constants import IMAGE_PIXEL, MAP_PIXEL
from ..._instrument.events import Events
from ..._instrument.observation import Observation
from ..._support.arrays import Array, Rows
from .. import track

CELL = IMAGE_PIXEL
_SUBPIXELS = 4  # steps in a map pixel, to which the target's position is rounded
_STRIDE = 2  # of those steps, between the places where the maps are read


class Grid:
    """The cells that lie wholly within a radius, with x east and y north in arcsec."""

    def __init__(self, radius: float) -> None:
        self.radius, self._half = radius, int(radius / CELL) + 1
        x, y = np.meshgrid(*[np.arange(-self._half, self._half + 1) * CELL] * 2, indexing="ij")
        self.inside = np.hypot(np.abs(x) + CELL / 2, np.abs(y) + CELL / 2) <= radius
        self.x, self.y = x[self.inside], y[self.inside]
        self._number = np.where(self.inside.ravel(), np.cumsum(self.inside) - 1, -1)

    def __len__(self) -> int:
        return len(self.x)

    def locate(self, east: Array, north: Array) -> Array:
        """The cell of each offset within the radius; -1 for those in none."""
        i, j = (np.rint(v / CELL).astype(np.intp) + self._half for v in (east, north))
        return np.asarray(self._number[i * len(self.inside) + j])

    def image(self, values: Array) -> Array:
        image = np.zeros(self.inside.shape)
        image[self.inside] = values
        return image


@dataclass(frozen=True, eq=False)
class _Placed(Rows):
    leg: Array
    segment: Array
    cell: Array
    scale: Array  # the event's exact response over the coarse flat's


@dataclass(frozen=True, eq=False)
class Stay:
    """The bins that one pointing is exposed in, which share a profile."""

    t: float  # its middle
    bins: Array
    counts: sparse.csr_array  # (bins, cells)
    seconds: sparse.csr_array  # (bins, aspect records)
    response: Array  # (aspect records, places)
    place: Array  # of each cell

    def exposure(self, rows: slice) -> Array:
        """The counts that one count/s in a cell would give: (bins, cells)."""
        return np.asarray(np.take(self.seconds[rows] @ self.response, self.place, axis=1))

    def totals(self) -> tuple[Array, Array]:
        """Counts and exposure in each cell."""
        exposure = np.asarray(self.seconds.sum(axis=0) @ self.response, dtype=float)
        return np.asarray(self.counts.sum(axis=0), dtype=float), exposure[self.place]


class Cells:
    """A target's surroundings, through the bins of a timeline."""

    def __init__(
        self,
        events: Iterable[Events],
        observation: Observation,
        calibration: Calibration,
        region: Shape,
        timeline: Timeline,
    ) -> None:
        self.grid, self.region = Grid(region.reach), region
        self._observation, self._timeline = observation, timeline
        self._has_sensitivity = calibration.sensitivity
        flat = np.float32(1) if calibration.flat is None else calibration.flat
        self._flat = np.where(calibration.usable(observation), flat, np.float32(0))
        aspect = observation.aspect
        changes = [np.diff(v) != 0 for v in (aspect.eclipse, aspect.ra0, aspect.dec0)]
        apart = np.diff(aspect.t) > observation.max_gap
        self._leg = np.cumsum(np.r_[False, np.any([*changes, apart], axis=0)])
        none = np.empty(0, dtype=np.int32)
        placed = _Placed.concatenate([_Placed(none, none, none, none), *map(self._place, events)])
        self._events = placed.take(np.argsort(placed.leg, kind="stable"))

    def _place(self, run: Events) -> _Placed:
        cell = self.grid.locate(*regions.offsets(self.region, run.ra, run.dec, run.t))
        coarse = self._flat.ravel()[detector.pixel_index(run.xi, run.eta)]
        placed = _Placed(
            self._leg[self._observation.aspect.record_at(run.t)].astype(np.int32),
            self._timeline.locate(run.t).astype(np.int32),
            cell.astype(np.int32),
            (run.weight * coarse).astype(np.float32),
        )
        return placed.take(np.flatnonzero((cell >= 0) & (placed.segment < self._timeline.segments)))

    def stays(self) -> Iterator[Stay]:
        timeline, legs = self._timeline, self._leg[self._timeline.records]
        where = track.positions(self._observation, timeline.records, [self.region])
        seconds = timeline.record_exposure.tocsc().astype(np.float32)
        for leg in np.unique(legs):
            records = slice(*np.searchsorted(legs, [leg, leg + 1]))
            events = self._events.take(slice(*np.searchsorted(self._events.leg, [leg, leg + 1])))
            own = seconds[:, records].tocsr()
            bins = np.flatnonzero(np.diff(own.indptr))
            by_segment = sparse.csr_array(
                (np.ones(len(events), np.float32), (events.segment, events.cell)),
                shape=(timeline.segments, len(self.grid)),
            )
            t = float(where.t[records].mean())
            response, place = self._response(
                timeline.records[records], where.col[records, 0], where.row[records, 0]
            )
            counts = (timeline.members[bins] @ by_segment).astype(np.float32)
            yield Stay(t, bins, counts, own[bins], response * self._scale(events, t), place)

    def _scale(self, events: _Placed, t: float) -> np.float32:
        """What the coarse flat lacks: its low bits, and the date's sensitivity."""
        if len(events):
            return np.float32(1 / events.scale.mean(dtype=float))
        band = self._observation.band
        return np.float32(detector.sensitivity(band, np.array(t)) if self._has_sensitivity else 1)

    def _response(self, records: Array, col: Array, row: Array) -> tuple[Array, Array]:
        """The flat at some places about the target in each record, and each cell's place."""
        frame = self._observation.aspect.frames[records[len(records) // 2]]
        turn = frame[:2] @ np.transpose(sphere.local_axes(self.region.ra, self.region.dec))
        steps = turn @ [self.grid.x, self.grid.y] * (_SUBPIXELS / MAP_PIXEL / _STRIDE)
        margin = int(self.grid.radius / MAP_PIXEL) + 2
        corner = [int(v.min()) - margin for v in (col, row)]
        across, up = (
            np.arange(low * _SUBPIXELS, (int(v.max()) + margin + 1) * _SUBPIXELS) // _SUBPIXELS
            for low, v in zip(corner, (col, row), strict=True)
        )
        # The map's border is outside any field, so it stands for whatever is off the map.
        patch = self._flat.take(across, axis=0, mode="clip").take(up, axis=1, mode="clip")
        i, j = np.rint(steps).astype(np.int32) * _STRIDE
        offsets, place = np.unique(i * len(up) + j, return_inverse=True)
        i, j = (
            ((v - low) * _SUBPIXELS).astype(np.int32)
            for v, low in zip((col, row), corner, strict=True)
        )
        return patch.ravel().take((i * len(up) + j)[:, None] + offsets), place
