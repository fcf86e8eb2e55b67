"""Seconds of exposure in each pixel of the sky, as the dither carries the detector over it.

Both the detector and the image are tangent planes, so the straight edges of the usable part of
the detector stay straight on the image. Each moment therefore costs only the length of that
outline, and every pixel gets the exact fraction of its area that lay inside it.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry import intervals, sphere
from .._geometry.shapes import Shape
from .._instrument.constants import IMAGE_PIXEL, MAP_PIXEL, MAP_SIZE
from .._instrument.observation import Observation
from .._support.arrays import Array, ramps
from .pixel_fractions import fraction_inside, simple_parts
from .sky_grid import Grid

_STEP = IMAGE_PIXEL  # arcsec that the pointing may move between samples
_MOST_STEPS = 8  # in one second
# A pixel that the detector only grazed, for under both of these, counts as unexposed.
_LEAST_SECONDS, _LEAST_FRACTION = 0.05, 0.01

_MAP_SCALE = MAP_PIXEL / sphere.ARCSEC_PER_RADIAN
# Takes (column, row, 1) on the detector's maps to a direction along xi, eta and the boresight.
_FROM_MAP = np.array(
    [
        [_MAP_SCALE, 0, -_MAP_SCALE * MAP_SIZE / 2],
        [0, _MAP_SCALE, -_MAP_SCALE * MAP_SIZE / 2],
        [0, 0, 1],
    ]
)


def time_on_grid(observation: Observation, grid: Grid) -> Array:
    """The times for which photons were fetched and the effective field met the grid."""
    aspect = observation.aspect
    near = grid.distance(aspect.frames[:, 2]) <= observation.field_radius + 2 * MAP_PIXEL
    return intervals.intersect(aspect.during(near), observation.span)


@dataclass(frozen=True, eq=False)
class _Steps:
    """Short, ordered spans of time, each of which is given the pointing at its middle."""

    start: Array
    stop: Array
    record: Array
    elapsed: Array  # the fraction of the record's second that has gone by then


def _steps(observation: Observation, times: Array) -> _Steps:
    """They do not depend on the bins, so that the frames of a cube add up to the image."""
    aspect = observation.aspect
    records = np.flatnonzero(intervals.overlap(times, *aspect.seconds.T) > 0)
    moved = aspect.frames_at(records, 1.0)[:, 2] - aspect.frames[records, 2]
    speed = np.linalg.norm(moved, axis=1) * sphere.ARCSEC_PER_RADIAN
    count = np.clip(np.ceil(speed / _STEP), 1, _MOST_STEPS).astype(np.intp)
    record, step, count = np.repeat(records, count), ramps(count), np.repeat(count, count)
    first, last = aspect.seconds[record].T
    start, stop = (first + (last - first) * k / count for k in (step, step + 1))
    return _Steps(start, stop, record, (step + 0.5) / count)


def _outline(usable: Array) -> Array:
    """The edges of a map's true pixels, as (column, row) from and to, running clockwise."""
    padded = np.zeros(np.add(usable.shape, 2), dtype=np.int8)
    padded[1:-1, 1:-1] = usable
    edges = []
    for pixels, order in ((padded, [0, 1, 0, 2]), (padded.T, [2, 0, 1, 0])):
        border = pixels[1:] - pixels[:-1]
        # Between two changes along a line, the border is one straight edge, or there is none.
        line, position = np.nonzero(border[:, 1:] != border[:, :-1])
        sense = border[line, position + 1]
        at = np.flatnonzero(sense)
        rising = sense[at] > 0
        edges.append(
            np.column_stack([line[at], position[at + ~rising], position[at + rising]])[:, order]
        )
    return np.concatenate(edges).astype(float)


@dataclass(frozen=True, eq=False)
class _Leg:
    """The steps of one unbroken pointing."""

    from_map: Array  # (steps, 3, 3): takes (column, row, 1) on the detector to a direction
    to_map: Array  # its inverse, with the steps' rows stacked
    seconds: Array  # effective


class ExposureMapper:
    """Makes the exposure map of a grid for any span of time."""

    def __init__(self, observation: Observation, usable: Array, grid: Grid, times: Array) -> None:
        self._observation, self._usable, self._grid = observation, usable, grid
        self._steps = _steps(observation, times)
        self._patches = list(self._still_patches(times))
        self._latest_fraction: tuple[int, Array] | None = None
        self._latest_legs: dict[tuple[int, float, float], list[_Leg]] = {}

    def on(self, grid: Grid) -> Self:
        """A mapper of another grid, which shares this one's work on the pointing."""
        other = copy(self)
        other._grid, other._latest_fraction = grid, None
        return other

    def _still_patches(self, times: Array) -> Iterator[tuple[Shape, Array]]:
        """The footprint, with a patch for each visit where it follows a proper motion."""
        for patch in self._observation.footprint:
            held = intervals.intersect(patch.times, times)
            moves = any(part.motion for part in simple_parts(patch.shape))
            for stay in intervals.merge(held, self._observation.max_gap if moves else np.inf):
                yield patch.shape, intervals.intersect(held, stay[None])

    def _fraction(self, patch: int) -> Array:
        if self._latest_fraction is None or self._latest_fraction[0] != patch:
            shape, times = self._patches[patch]
            self._latest_fraction = patch, fraction_inside(shape, self._grid, float(times.mean()))
        return self._latest_fraction[1]

    def between(self, start: float, stop: float) -> Array:
        """Effective seconds in each pixel; zero in those that cannot be measured."""
        exposure, whole = np.zeros(self._grid.shape), np.zeros(self._grid.shape, dtype=bool)
        total = 0.0
        for k, (shape, times) in enumerate(self._patches):
            if times[0, 0] >= stop or times[-1, 1] <= start:
                continue
            legs = self._legs(k, start, stop)
            swept = self._sweep(legs)
            total += sum(leg.seconds.sum() for leg in legs)
            if shape.kind == "everywhere":
                whole[:] = True
            else:
                # A cut pixel is measured only if some other patch holds all of it.
                swept *= self._fraction(k)
                whole |= self._fraction(k) == 1
            exposure += swept
        exposure[~whole | (exposure < min(_LEAST_SECONDS, _LEAST_FRACTION * total))] = 0
        return exposure

    def _legs(self, patch: int, start: float, stop: float) -> list[_Leg]:
        if (patch, start, stop) not in self._latest_legs:
            aspect, legs = self._observation.aspect, []
            steps, seconds = self._exposed_steps(np.clip(self._patches[patch][1], start, stop))
            records = self._steps.record[steps]
            breaks = np.flatnonzero(np.diff(aspect.leg[records])) + 1
            for rows in np.split(np.arange(len(steps)), breaks) if len(steps) else ():
                frames = aspect.frames_at(records[rows], self._steps.elapsed[steps[rows]])
                from_map = frames.transpose(0, 2, 1) @ _FROM_MAP
                legs.append(_Leg(from_map, np.linalg.inv(from_map).reshape(-1, 3), seconds[rows]))
            self._latest_legs.clear()
            self._latest_legs[patch, start, stop] = legs
        return self._latest_legs[patch, start, stop]

    def _exposed_steps(self, times: Array) -> tuple[Array, Array]:
        """The steps in some intervals, in order, and the effective seconds of each."""
        first = np.searchsorted(self._steps.stop, times[:, 0], side="right")
        count = np.maximum(np.searchsorted(self._steps.start, times[:, 1]) - first, 0)
        steps, (start, stop) = np.repeat(first, count) + ramps(count), np.repeat(times, count, 0).T
        seconds = self._observation.exposure.effective(
            np.maximum(self._steps.start[steps], start), np.minimum(self._steps.stop[steps], stop)
        )
        return steps[seconds != 0], seconds[seconds != 0]

    def _sweep(self, legs: list[_Leg]) -> Array:
        from .pixel_loops import add_outline

        grid = self._grid
        slope = np.zeros((grid.shape[0], grid.shape[1] + 1))
        for leg in legs:
            # Only the part of the detector that passes under the grid needs outlining.
            column, row, depth = (leg.to_map @ grid.directions).reshape(-1, 3, 4).transpose(1, 0, 2)
            corners = np.array([column / depth, row / depth]).reshape(2, -1)
            low = np.clip(corners.min(axis=1) - 1, 0, MAP_SIZE).astype(int)
            high = np.clip(corners.max(axis=1) + 2, 0, MAP_SIZE).astype(int)
            usable, seconds = self._usable[low[0] : high[0], low[1] : high[1]], leg.seconds
            if low.min() > 0 and high.max() < MAP_SIZE and 2 * usable.sum() > usable.size:
                # The unusable part has the shorter outline, and often none.
                slope[:, 0] += seconds.sum()
                usable, seconds = ~usable, -seconds
            if usable.any():
                to_plane = grid.to_plane @ leg.from_map
                # A mirrored grid turns the outline the other way.
                sense = np.sign(np.linalg.det(to_plane[0]))
                add_outline(slope, _outline(usable) + np.tile(low, 2), to_plane, seconds * sense)
        return np.cumsum(slope, axis=1, out=slope)[:, :-1]
