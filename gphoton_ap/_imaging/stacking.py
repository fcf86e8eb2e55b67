"""From events and pointing to the planes of an image, or of each frame of a cube."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._binning.bins import BinRule, Timeline, fixed_bins
from .._geometry import intervals
from .._instrument.events import Events
from .._instrument.observation import Observation
from .._photometry import aperture_sums
from .._support.arrays import Array, Columns
from .._support.errors import LimitError
from .._support.progress import Progress
from .._support.threads import ThreadPool
from .exposure_map import ExposureMapper
from .sky_grid import MAX_PIXELS, Grid, describe_bytes

MAX_FRAMES = 100_000
PLANES = {"data": "f8", "uncertainty": "f8", "mask": "?", "counts": "i4", "exposure": "f8"}


def _in_pixels(runs: Iterable[Events], grid: Grid, times: Array) -> Iterator[tuple[Array, ...]]:
    """The time, pixel and weight of the events that fall on the grid during ``times``."""
    for run in runs:
        if not len(run):
            continue
        pixel = grid.pixels(run.ra, run.dec)
        inside = pixel >= 0
        first, last = np.searchsorted(times.ravel(), [run.t.min(), run.t.max()], side="right")
        if first != last or first % 2 == 0:
            inside &= intervals.contains(times, run.t)
        kept = slice(None) if inside.all() else np.flatnonzero(inside)
        yield run.t[kept], pixel[kept], run.weight[kept]


def to_planes(sums: Array, exposure: Array) -> Columns:
    """Divide sums over events by the exposure. A pixel without any is zero, and masked."""
    (counts, weight, variance), exposed = sums, exposure > 0
    data, error = np.zeros(exposure.shape), np.zeros(exposure.shape)
    np.divide(weight, exposure, out=data, where=exposed)
    np.divide(np.sqrt(variance, out=error, where=exposed), exposure, out=error, where=exposed)
    return {
        "data": data,
        "uncertainty": error,
        "mask": ~exposed,
        "counts": counts.astype(PLANES["counts"]),
        "exposure": exposure,
    }


def make_image(runs: Iterable[Events], mapper: ExposureMapper, grid: Grid, times: Array) -> Columns:
    from .pixel_loops import add_events

    sums = np.zeros((grid.size, 3))
    # Scattering events waits on memory, so it and the map run beside the next run's calibration.
    with ThreadPool(2) as aside:
        exposure, adding = aside.submit(mapper.between, -np.inf, np.inf), None
        for _, pixel, weight in _in_pixels(runs, grid, times):
            if adding is not None:
                aside.result(adding)
            adding = aside.submit(add_events, sums, pixel, weight)
        if adding is not None:
            aside.result(adding)
        return to_planes(sums.T.reshape(3, *grid.shape), aside.result(exposure))


@dataclass(frozen=True, eq=False)
class _FrameRule(BinRule):
    """Fixed bins that also restart wherever those of a light curve would."""

    restarts: Array = field(kw_only=True)

    def pairs(self, visits: Array) -> Array:
        if self.size is None:
            return super().pairs(visits)
        edges = np.union1d(visits, self.restarts)
        pieces = np.column_stack([edges[:-1], edges[1:]])
        return fixed_bins(pieces[intervals.contains(visits, edges[:-1])], self.size)


def lay_out_frames(
    rule: BinRule, observation: Observation, grid: Grid, times: Array, in_memory: bool
) -> Timeline:
    """A light curve's bins at the grid's centre, and more while only the rest is in the field."""
    if rule.size is not None:
        exposed = intervals.length(intervals.intersect(times, observation.good_time))
        _check_frames(int(exposed / rule.size), grid, in_memory)
    elif rule.given is not None:
        _check_frames(len(rule.given), grid, in_memory)
    centred = observation.aspect.during(aperture_sums.in_field(observation, [grid.cone])[0])
    restarts = intervals.visits(intervals.intersect(centred, times), observation.max_gap)
    timeline = Timeline(
        _FrameRule(rule.size, rule.given, rule.each, restarts=restarts), observation, times
    )
    _check_frames(len(timeline), grid, in_memory)
    return timeline


def _check_frames(count: int, grid: Grid, in_memory: bool) -> None:
    need = (
        f"{count:,} frames of {grid.shape[1]:,} x {grid.shape[0]:,} pixels would need "
        f"{describe_bytes(count * grid.size)} of memory"
    )
    if count > MAX_FRAMES:
        raise LimitError(
            f"{need}, past the limit of {MAX_FRAMES:,} frames; use longer bins or select_time"
        )
    if in_memory and count * grid.size > MAX_PIXELS:
        raise LimitError(
            f"{need}, past the limit of {MAX_PIXELS:,} pixels; give path= to stream the cube to "
            "a file, or use longer bins, a smaller size or a larger pixel_scale"
        )


class FrameMaker:
    """Makes a cube's frames one at a time, from the events on its grid in time order."""

    def __init__(
        self,
        runs: Iterable[Events],
        mapper: ExposureMapper,
        grid: Grid,
        times: Array,
        timeline: Timeline,
    ) -> None:
        self._mapper, self._grid, self._timeline = mapper, grid, timeline
        self.shape = (len(timeline), *grid.shape)
        binned = intervals.merge(np.column_stack([timeline.start, timeline.stop]))
        nothing = np.empty(0), np.empty(0, dtype=np.int32), np.empty(0)
        parts = list(
            zip(nothing, *_in_pixels(runs, grid, intervals.intersect(times, binned)), strict=True)
        )
        t = np.concatenate(parts.pop(0))
        order = slice(None) if (t[1:] >= t[:-1]).all() else np.argsort(t, kind="stable")
        self._events = t[order], *(np.concatenate(parts.pop(0))[order] for _ in range(2))
        edges = np.searchsorted(self._events[0], [timeline.start, timeline.stop])
        self._rows = [slice(first, last) for first, last in edges.T]

    def table(self) -> Columns:
        """A row for each frame. As in a light curve, the mean time is that of its photons."""
        bins, t = self._timeline, self._events[0]
        mean = [
            start + np.mean(t[rows] - start) if rows.stop > rows.start else (start + stop) / 2
            for start, stop, rows in zip(bins.start, bins.stop, self._rows, strict=True)
        ]
        return {
            "start": bins.start,
            "stop": bins.stop,
            "time_mean": np.array(mean, dtype=float),
            "exposure": bins.exposure,
            "counts": np.array([rows.stop - rows.start for rows in self._rows], dtype=np.int64),
            "visit": bins.visit,
        }

    def __iter__(self) -> Iterator[Columns]:
        from .pixel_loops import add_events

        bins, grid, (_, pixel, weight) = self._timeline, self._grid, self._events
        with Progress("Making frames", len(bins)) as progress:
            for start, stop, rows in zip(bins.start, bins.stop, self._rows, strict=True):
                sums = np.zeros((grid.size, 3))
                add_events(sums, pixel[rows], weight[rows])
                yield to_planes(sums.T.reshape(3, *grid.shape), self._mapper.between(start, stop))
                progress.advance()

    def stacked(self) -> Columns:
        """All the frames, in memory."""
        cube = {name: np.empty(self.shape, dtype) for name, dtype in PLANES.items()}
        for k, frame in enumerate(self):
            for name, plane in frame.items():
                cube[name][k] = plane
        return cube


@dataclass(frozen=True, eq=False)
class StreamedCube:
    """A cube that is written as it is made; the I/O registry has its writer."""

    maker: FrameMaker
    wcs: Any
    frames: Any
    meta: dict[str, Any]


def add_frames(cube: Columns) -> Columns:
    """The sum of frames that are in counts. A pixel that is masked in any is masked."""
    planes = {name: cube[name].sum(axis=0) for name in cube if name != "uncertainty"}
    if "uncertainty" in cube:
        planes["uncertainty"] = np.hypot.reduce(cube["uncertainty"], axis=0)
    return planes


def average_frames(cube: Columns) -> Columns:
    """The mean of frames by their exposure, a frame at a time since they may be on disk."""
    sums, exposure = np.zeros((3, *cube["data"].shape[1:])), np.zeros(cube["data"].shape[1:])
    counts, weight, variance = sums
    for k in range(len(cube["data"])):
        seconds = cube["exposure"][k] * ~cube["mask"][k] if "mask" in cube else cube["exposure"][k]
        exposure += seconds
        weight += np.where(seconds > 0, cube["data"][k], 0) * seconds
        if "uncertainty" in cube:
            variance += (np.where(seconds > 0, cube["uncertainty"][k], 0) * seconds) ** 2
        if "counts" in cube:
            counts += cube["counts"][k]
    planes = to_planes(sums, exposure)
    return {name: plane for name, plane in planes.items() if name in cube or name == "mask"}
