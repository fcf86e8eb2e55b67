"""Summing events into the rings of many targets at once, in compiled code.

It gives what `aperture_sums` gives for circles, as the tests hold it to, in one pass over the
events in place of one pass for each target.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._geometry import sphere
from .._geometry.angles import ARCSEC_PER_DEGREE, ARCSEC_PER_RADIAN
from .._geometry.sphere import small_sin_cos
from .._instrument.constants import (
    GOOD_EVENT,
    MAP_PIXEL,
    MAP_SIZE,
    SENSITIVITY_STEP,
    SENSITIVITY_STEP_TIME,
    XI_PER_ARCSEC,
)
from .._support.arrays import Array, ramps
from .aperture_sums import COUNT, EAST, NORTH, TIME, WEIGHT, WEIGHT_SQUARED

_MOST_CELLS = 256  # along each side of the grid
_RUN = 512  # events; short enough to stay in the fastest cache
_RADIANS = math.pi / 180
_u = np.uint64  # indices of this type are not tested for being negative


class Grid(NamedTuple):
    """Cells in RA and Dec, numbered along rows, and the runs of them that each target reaches."""

    ra0: float  # where the first column starts
    dec0: float
    columns_per_degree: float
    rows_per_degree: float
    columns: int
    rows: int
    spans: Array  # a row a run: the target, its first cell, one past its last, and if it is small


class Layout(NamedTuple):
    """The targets, their rings, and where each one's sums are kept."""

    places: Array  # a row a target: ra, dec, sin dec, cos dec, drift east and north, epoch
    slots: Array  # a row a target: its first edge, its number of edges, its first row of sums
    edges: Array  # of segments of time
    rings: Array  # a row a ring: the squares of its inner and outer radius
    bins_per_second: float  # for a first guess at an event's segment


def build_grid(ra: Array, dec: Array, reach: Array) -> Grid:
    """Lay cells over targets whose regions extend ``reach`` arcsec."""
    height = reach * 1.001 / ARCSEC_PER_DEGREE
    width = np.array([sphere.ra_reach(d, r * 1.001) for d, r in zip(dec, reach, strict=True)])
    along = (ra - ra[0] + 180) % 360 - 180
    west, east = (along - width).min(), (along + width).max()
    span, south, north = min(east - west, 360), (dec - height).min(), (dec + height).max()
    columns = int(np.clip(4 * span / width.min(), 1, _MOST_CELLS))
    rows = int(np.clip(2 * (north - south) / height.min(), 1, _MOST_CELLS))
    across = columns / span * (1 if span == 360 else 1 - 1e-9)
    up = rows / (north - south) * (1 - 1e-9)
    left, right = (((along + side * width - west) * across).astype(np.int64) for side in (-1, 1))
    low, high = (((dec + side * height - south) * up).astype(np.int64) for side in (-1, 1))
    small = np.radians(np.maximum(width + 1 / across, height + 1 / up)) < sphere.SMALL_ANGLE
    first = left % columns
    stop = first + np.minimum(right - left + 1, columns)  # past the last column, it wraps round
    k = np.repeat(np.arange(len(ra)), high - low + 1)
    row = (low[k] + ramps(high - low + 1)) * columns
    spans = np.concatenate(
        [
            np.column_stack([k, row + first[k], row + np.minimum(stop[k], columns), small[k]]),
            np.column_stack([k, row, row + stop[k] - columns, small[k]])[stop[k] > columns],
        ]
    )
    corner = float((ra[0] + west) % 360), float(south)
    return Grid(*corner, float(across), float(up), columns, rows, spans)


def accumulate(
    grid: Grid, layout: Layout, t: Array, ra: Array, dec: Array, weight: Array, sums: Array
) -> None:
    """Add each event of positive weight to ``sums``, by target, ring and segment of time.

    Events are first put in order of cell. Each target then meets its own in unbroken runs, and
    the loops over them have few branches to mispredict.
    """
    places, slots, edges, rings = layout.places, layout.slots, layout.edges, layout.rings
    count, nowhere = len(t), grid.columns * grid.rows

    cells, starts = np.empty(count, np.uint32), np.zeros(nowhere + 3, np.uint32)
    for i in range(count):
        along = ra[i] - grid.ra0
        x = (along + 360 * (along < 0)) * grid.columns_per_degree
        y = (dec[i] - grid.dec0) * grid.rows_per_degree
        on_grid = (weight[i] > 0) & (x >= 0) & (x < grid.columns) & (y >= 0) & (y < grid.rows)
        cell = np.floor(y) * grid.columns + np.floor(x)
        cells[i] = np.int32(cell if on_grid else nowhere)
    for i in range(count):
        starts[_u(cells[i] + 2)] += 1
    for cell in range(2, nowhere + 3):
        starts[cell] += starts[cell - 1]
    order = np.empty(count, np.uint32)
    for i in range(count):
        position = starts[_u(cells[i] + 1)]
        starts[_u(cells[i] + 1)], order[position] = position + 1, i
    east, north, chosen = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN + 1, np.uint32)

    def project(sin0: float, cos0: float, a: tuple[float, float], d: tuple[float, float]) -> Any:
        """Offsets from a target, given the sine and cosine of the steps in RA and Dec."""
        cos_lat = cos0 * d[1] - sin0 * d[0]
        curl = cos_lat * (1 - a[1])
        scale = ARCSEC_PER_RADIAN / max(d[1] - cos0 * curl, 0.0)
        return cos_lat * a[0] * scale, (d[0] + sin0 * curl) * scale

    def find_edge(edge: int, remaining: int, time: float) -> int:
        """The last of a target's edges at or before the time. Most bins are evenly spaced."""
        steps = (time - edges[_u(edge + 1)]) * layout.bins_per_second
        guess = edge + 1 + int(min(max(steps, 0.0), remaining - 3.0))
        if (edges[_u(guess)] <= time) & (time < edges[_u(guess + 1)]):
            return guess
        while remaining > 1:
            half = remaining >> 1
            edge += half * (edges[_u(edge + half)] <= time)
            remaining -= half
        return edge

    spans = grid.spans
    for span in range(len(spans)):
        k, stop = spans[span, 0], int(starts[spans[span, 2]])
        for first in range(starts[spans[span, 1]], stop, _RUN):
            size = min(_RUN, stop - first)
            ra0, dec0, sin0, cos0 = places[k, 0], places[k, 1], places[k, 2], places[k, 3]
            for i in range(size):
                event = order[_u(first + i)]
                east[i], north[i] = ra[event] - ra0, dec[event] - dec0
            if spans[span, 3]:
                for i in range(size):
                    a = (east[i] - 360 * np.rint(east[i] * (1 / 360))) * _RADIANS
                    east[i], north[i] = project(
                        sin0, cos0, small_sin_cos(a), small_sin_cos(north[i] * _RADIANS)
                    )
            else:
                for i in range(size):
                    a, d = east[i] * _RADIANS, north[i] * _RADIANS
                    east[i], north[i] = project(
                        sin0, cos0, (math.sin(a), math.cos(a)), (math.sin(d), math.cos(d))
                    )
            if places[k, 4] or places[k, 5]:
                for i in range(size):
                    elapsed = t[order[first + i]] - places[k, 6]
                    east[i] -= places[k, 4] * elapsed
                    north[i] -= places[k, 5] * elapsed
            first_edge, edge_count = slots[k, 0], slots[k, 1]
            for ring in range(len(rings)):
                inner, outer, found = rings[ring, 0], rings[ring, 1], 0
                for i in range(size):
                    squared = east[i] * east[i] + north[i] * north[i]
                    chosen[_u(found)] = i
                    found += (inner < squared) & (squared <= outer)
                offset = slots[k, 2] + ring * edge_count - first_edge
                for j in range(found):
                    event = order[_u(first + chosen[j])]
                    time, w = t[event], weight[event]
                    edge = find_edge(first_edge, edge_count, time)
                    row = _u(offset + edge)
                    sums[row, COUNT] += 1
                    sums[row, WEIGHT] += w
                    sums[row, WEIGHT_SQUARED] += w * w
                    if inner < 0:  # an annulus needs no centroid
                        sums[row, TIME] += time - edges[_u(edge)]
                        sums[row, EAST] += east[chosen[j]]
                        sums[row, NORTH] += north[chosen[j]]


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
    pixels, responses = np.empty(len(t), np.uint32), flat.ravel()
    # Three short loops, since the first and the last can then do several events at once.
    for i in range(len(t)):
        col = xi[i] / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        row = eta[i] / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        on_map = (col >= 0) & (col < MAP_SIZE) & (row >= 0) & (row < MAP_SIZE)
        pixel = np.floor(col) * MAP_SIZE + np.floor(row)
        # The map's corner is outside any field.
        pixels[i] = np.int32(pixel if on_map & (flag[i] == GOOD_EVENT) else 0.0)
    for i in range(len(t)):
        weight[i] = responses[pixels[i]]
    for i in range(len(t)):
        step = SENSITIVITY_STEP if t[i] >= SENSITIVITY_STEP_TIME else 1.0
        response = weight[i] * ((a + (b + c * t[i]) * t[i]) * step)
        weight[i] = 1 / response if response > 0 else 0.0
