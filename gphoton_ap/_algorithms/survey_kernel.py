"""Summing events into the rings of many targets at once, in compiled code.

It gives what `photometry` gives for circles, as the tests hold it to, in one pass over the events
in place of one pass for each target.
"""

import math
from typing import NamedTuple

import numpy as np

from .._instrument import sphere
from .._instrument.arrays import Array
from .._instrument.constants import (
    ARCSEC_PER_DEGREE,
    GOOD_EVENT,
    MAP_PIXEL,
    MAP_SIZE,
    SENSITIVITY_STEP,
    SENSITIVITY_STEP_TIME,
    XI_PER_ARCSEC,
)
from .._instrument.sphere import ARCSEC_PER_RADIAN
from .binning import ramps
from .photometry import COUNT, EAST, NORTH, TIME, WEIGHT, WEIGHT_SQUARED

_MOST_CELLS = 1024  # along each side of the grid
_SMALL_ANGLE = 0.01  # radians; below it, three terms of the series are exact in double precision


class Grid(NamedTuple):
    """Cells in RA and Dec, each with the targets whose regions may reach into it."""

    ra0: float  # where the first column starts
    dec0: float
    columns_per_degree: float
    rows_per_degree: float
    columns: int
    rows: int
    starts: Array  # of each cell's run in ``members``
    members: Array


class Layout(NamedTuple):
    """The targets, their rings, and where each one's sums are kept."""

    places: Array  # a row a target: ra, dec, sin dec, cos dec, drift east and north, epoch
    slots: Array  # a row a target: its first edge, its number of edges, its first row of sums
    edges: Array  # of segments of time
    rings: Array  # a row a ring: the squares of its inner and outer radius
    reach_squared: float
    bins_per_second: float  # for a first guess at an event's segment


def build_grid(ra: Array, dec: Array, reach: Array) -> Grid:
    """Index targets whose regions extend ``reach`` arcsec."""
    height = reach * 1.001 / ARCSEC_PER_DEGREE
    width = np.array([sphere.ra_reach(d, r * 1.001) for d, r in zip(dec, reach, strict=True)])
    along = (ra - ra[0] + 180) % 360 - 180
    west, east = (along - width).min(), (along + width).max()
    span, south, north = min(east - west, 360), (dec - height).min(), (dec + height).max()
    columns = int(np.clip(3 * span / width.min(), 1, _MOST_CELLS))
    rows = int(np.clip(3 * (north - south) / height.min(), 1, _MOST_CELLS))
    across, up = (
        columns / span * (1 if span == 360 else 1 - 1e-9),
        rows / (north - south) * (1 - 1e-9),
    )
    left, right = (((along + side * width - west) * across).astype(np.int64) for side in (-1, 1))
    low, high = (((dec + side * height - south) * up).astype(np.int64) for side in (-1, 1))
    wide = np.minimum(right - left + 1, columns)
    count = wide * (high - low + 1)
    target, place = np.repeat(np.arange(len(ra)), count), ramps(count)
    cell = (low[target] + place // wide[target]) * columns + (
        left[target] + place % wide[target]
    ) % columns
    starts = np.r_[0, np.cumsum(np.bincount(cell, minlength=rows * columns))].astype(np.int32)
    members = target[np.argsort(cell, kind="stable")].astype(np.int32)
    return Grid(
        float((ra[0] + west) % 360),
        float(south),
        float(across),
        float(up),
        columns,
        rows,
        starts,
        members,
    )


def accumulate(
    grid: Grid, layout: Layout, t: Array, ra: Array, dec: Array, weight: Array, sums: Array
) -> None:
    """Add each event of positive weight to ``sums``, by target, ring and segment of time."""

    def sin_cos(angle: float) -> tuple[float, float]:
        if abs(angle) > _SMALL_ANGLE:
            return math.sin(angle), math.cos(angle)
        square = angle * angle
        sine = angle * (1 - square * (1 / 6 - square * (1 / 120)))
        return sine, 1 - square * (0.5 - square * (1 / 24 - square * (1 / 720)))

    places, slots, edges, rings = layout.places, layout.slots, layout.edges, layout.rings
    starts, members = grid.starts, grid.members

    def find_edge(k: int, time: float) -> int:
        """The last of a target's edges at or before the time. Most bins are evenly spaced."""
        edge, remaining = slots[k, 0], slots[k, 1]
        guess = (
            edge
            + 1
            + int(min(max((time - edges[edge + 1]) * layout.bins_per_second, 0), remaining - 3))
        )
        if edges[guess] <= time < edges[guess + 1]:
            return guess
        while remaining > 1:
            half = remaining >> 1
            edge += half * (edges[edge + half] <= time)
            remaining -= half
        return edge

    for i in range(len(t)):
        w, along = weight[i], ra[i] - grid.ra0
        x = (along + 360 if along < 0 else along) * grid.columns_per_degree
        y = (dec[i] - grid.dec0) * grid.rows_per_degree
        if not (w > 0 and 0 <= x < grid.columns and 0 <= y < grid.rows):
            continue
        cell = int(y) * grid.columns + int(x)
        for member in range(starts[cell], starts[cell + 1]):
            k = members[member]
            sin_lon, cos_lon = sin_cos(math.radians(ra[i] - places[k, 0]))
            sin_step, cos_step = sin_cos(math.radians(dec[i] - places[k, 1]))
            cos_lat = places[k, 3] * cos_step - places[k, 2] * sin_step
            curl = cos_lat * (1 - cos_lon)
            depth = cos_step - places[k, 3] * curl
            scale, elapsed = ARCSEC_PER_RADIAN / depth, t[i] - places[k, 6]
            east = cos_lat * sin_lon * scale - places[k, 4] * elapsed
            north = (sin_step + places[k, 2] * curl) * scale - places[k, 5] * elapsed
            squared = east * east + north * north
            if not (squared <= layout.reach_squared and depth > 0):
                continue
            edge = -1
            for ring in range(len(rings)):
                if not rings[ring, 0] < squared <= rings[ring, 1]:
                    continue
                if edge < 0:
                    edge = find_edge(k, t[i])
                row = slots[k, 2] + ring * slots[k, 1] + edge - slots[k, 0]
                sums[row, COUNT] += 1
                sums[row, WEIGHT] += w
                sums[row, WEIGHT_SQUARED] += w * w
                sums[row, TIME] += t[i] - edges[edge]
                sums[row, EAST] += east
                sums[row, NORTH] += north


def weigh(
    t: Array,
    xi: Array,
    eta: Array,
    flag: Array,
    flat: Array,
    sensitivity: tuple[float, float, float],
    weight: Array,
) -> None:
    """`Recipe.run` for the usual chain, as weights; ``flat`` is zero where events are dropped."""
    a, b, c = sensitivity
    for i in range(len(t)):
        col = xi[i] / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        row = eta[i] / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        response = 0.0
        if flag[i] == GOOD_EVENT and 0 <= col < MAP_SIZE and 0 <= row < MAP_SIZE:
            step = SENSITIVITY_STEP if t[i] >= SENSITIVITY_STEP_TIME else 1.0
            response = flat[int(col), int(row)] * ((a + (b + c * t[i]) * t[i]) * step)
        weight[i] = 1 / response if response > 0 else 0.0
