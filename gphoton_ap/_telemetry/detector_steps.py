"""The kernel's steps from five bytes to a calibrated position on the detector."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._instrument import electronics as el
from .._instrument.constants import (
    GOOD_EVENT,
    HOTSPOT_EVENT,
    MAP_PIXEL,
    MAP_SIZE,
    STIM_EVENT,
    XI_PER_ARCSEC,
)
from .._support.arrays import Array
from .corrections import Anomaly, Distortion
from .decode import decode, is_near, join_bytes

# The steps allocate nothing, so they can do without counting references, which would dominate.
step = register_jitable(_nrt=False, error_model="numpy")
helper = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
for _function in (decode, is_near, join_bytes):
    helper(_function)

_WORD_BITS = 40


class Cells(NamedTuple):
    """Where a run's events are in the grid that is being read."""

    i: Array  # unsigned, which compiles to less code
    j: Array
    across: Array  # the fractions past i and j
    up: Array
    corners: Array
    first_plane: Array  # zeros, for the grid that has only one
    address: Array  # in a flattened cube
    shift: Array  # what was read from the distortion cube


@step
def unpack(octets: Array, run: slice, words: Array) -> None:
    a, b, c, d, e = octets[0, run], octets[1, run], octets[2, run], octets[3, run], octets[4, run]
    for k in range(len(words)):
        words[k] = join_bytes(a[k], b[k], c[k], d[k], e[k])


@step
def _centre_and_scale(
    words: Array, readout: el.Readout, x: Array, y: Array, xa: Array, ya: Array, q: Array
) -> None:
    for k in range(len(words)):
        x[k], y[k], _, _, xa[k], ya[k], q[k] = decode(words[k], readout)


@step
def _flag_stims(x: Array, y: Array, positions: Array, reach: float, flag: Array) -> None:
    flag[:] = GOOD_EVENT
    for stim in range(len(positions)):
        place = positions[stim, 0], positions[stim, 1]
        for k in range(len(x)):
            flag[k] = STIM_EVENT if is_near(x[k], y[k], place, reach) else flag[k]


@step
def _undo_anomaly(words: Array, readout: el.Readout, anomaly: Anomaly, x: Array, y: Array) -> None:
    fit, wiggle, walk_and_clock = anomaly.rescaling, anomaly.wiggle, anomaly.walk_and_clock
    for k in range(len(words)):
        _, _, xb, yb, _, ya, q = decode(words[k], readout)
        streak = el.STREAK_PIVOT + el.STREAK_GAINS[yb] * (ya - el.STREAK_PIVOT)
        x[k] = x[k] * fit.x_scale + fit.x_shift
        y[k] = y[k] * fit.y_scale + fit.y_shift - (fit.streak_start + fit.streak_slope * streak)
        if abs(y[k]) < el.ANOMALY_TABLE_REACH:
            row = (int(y[k]) - anomaly.y_start) / anomaly.y_step
            if 0 <= row < len(wiggle):
                y[k] += wiggle[int(row), yb, ya, xb] + walk_and_clock[int(row), yb, q]


@step
def read_out(
    words: Array, electronics: el.Electronics, anomaly: Anomaly, x: Array, y: Array, digits: Any
) -> None:
    """Fill x and y, in arcsec, and the ``digits``: xa, ya, q and flag."""
    xa, ya, q, flag = digits
    _centre_and_scale(words, electronics.readout, x, y, xa, ya, q)
    _flag_stims(x, y, electronics.stims, electronics.stim_reach, flag)
    if electronics.after_anomaly:
        _undo_anomaly(words, electronics.readout, anomaly, x, y)


@step
def to_microns(arcsec: Array, microns: Array) -> None:
    for k in range(len(arcsec)):
        microns[k] = arcsec[k] * (1 / el.ARCSEC_PER_MICRON)


@step
def locate(x: Array, y: Array, flag: Array, fault: int, cells: Cells) -> None:
    """Find each event's cell in the grids. One that is off them is flagged, and gets the first."""
    i, j, across, up = cells.i, cells.j, cells.across, cells.up
    for k in range(len(x)):
        u, v = x[k] / el.GRID_STEP + el.GRID_SIZE / 2, y[k] / el.GRID_STEP + el.GRID_SIZE / 2
        inside = (u > 0) & (u < el.GRID_SIZE - 1) & (v > 0) & (v < el.GRID_SIZE - 1)
        u, v = u if inside else 0.0, v if inside else 0.0
        flag[k] = flag[k] if inside | (flag[k] != GOOD_EVENT) else fault
        i[k], j[k] = int(u), int(v)
        across[k], up[k] = u - int(u), v - int(v)


@helper
def _blend(low: Any, high: Any, fraction: float) -> Any:
    return low + (high - low) * fraction


@step
def undo_wiggle(table: Array, cells: Cells, xa: Array, ya: Array, x: Array, y: Array) -> None:
    for k in range(len(x)):
        i, j = cells.i[k], cells.j[k]
        dx = _blend(table[xa[k], i].real, table[xa[k], i + 1].real, cells.across[k])
        dy = _blend(table[ya[k], j].imag, table[ya[k], j + 1].imag, cells.up[k])
        x[k] += np.float64(dx) * el.WIGGLE_UNIT
        y[k] += np.float64(dy) * el.WIGGLE_UNIT


@step
def _fetch_corners(cube: Array, planes: Array, cells: Cells) -> None:
    """A short loop that only fetches has many reads from memory under way at once."""
    address, size = cells.address, el.GRID_SIZE
    for k in range(len(planes)):
        address[k] = (np.int64(planes[k]) * size + cells.j[k]) * size + cells.i[k]
    values, corners = cube.view(np.int64).flat, cells.corners.view(np.int64)  # x and y in one move
    for k in range(len(planes)):
        at = address[k]
        corners[0, k], corners[1, k] = values[at], values[at + 1]
        corners[2, k], corners[3, k] = values[at + size], values[at + size + 1]


@helper
def _corners(cells: Cells, k: int) -> tuple[Any, Any]:
    """The x corrections at a cell's four corners, and the y corrections."""
    a, b, c, d = cells.corners[0, k], cells.corners[1, k], cells.corners[2, k], cells.corners[3, k]
    return (a.real, b.real, c.real, d.real), (a.imag, b.imag, c.imag, d.imag)


@helper
def _bilinear(corners: Any, across: float, up: float) -> Any:
    a, b, c, d = corners
    return np.float64(_blend(_blend(a, b, across), _blend(c, d, across), up))


@helper
def _bilinear_past_blanks(corners: Any, across: float, up: float) -> Any:
    """Interpolate between the corners that are not blank; NaN if there are none."""
    a, b, c, d = corners
    known = a > el.WALK_BLANK, b > el.WALK_BLANK, c > el.WALK_BLANK, d > el.WALK_BLANK
    weights = np.float32(known[0]), np.float32(known[1]), np.float32(known[2]), np.float32(known[3])
    values = a * weights[0], b * weights[1], c * weights[2], d * weights[3]
    weight = _bilinear(weights, across, up)
    return _bilinear(values, across, up) / weight if weight > 0 else math.nan


@step
def undo_walk(cube: Array, cells: Cells, q: Array, x: Array, y: Array, flag: Array) -> None:
    _fetch_corners(cube, q, cells)
    for k in range(len(x)):
        for_x, for_y = _corners(cells, k)
        x[k] -= _bilinear_past_blanks(for_x, cells.across[k], cells.up[k]) * el.ARCSEC_PER_MICRON
        y[k] -= _bilinear_past_blanks(for_y, cells.across[k], cells.up[k]) * el.ARCSEC_PER_MICRON
    for k in range(len(x)):
        flag[k] = el.OFF_WALK if math.isnan(x[k] + y[k]) & (flag[k] == GOOD_EVENT) else flag[k]


@step
def choose_planes(distortion: Distortion, t: Array, words: Array) -> None:
    """Note each event's plane of the distortion cube in the spare bits of its word."""
    last = len(distortion.cube) - 1.0
    for k in range(len(words)):
        depth = distortion.plane + distortion.planes_per_second * (t[k] - distortion.moment)
        words[k] |= np.int64(min(depth, last) if depth > 0 else 0.0) << _WORD_BITS


@step
def read_distortion(
    distortion: Distortion, words: Array, x: Array, y: Array, flag: Array, cells: Cells
) -> None:
    cube, address, shift = distortion.cube, cells.address, cells.shift
    _, height, width = cube.shape
    for k in range(len(x)):
        col = (x[k] - distortion.x_start) / distortion.x_step
        row = (y[k] - distortion.y_start) / distortion.y_step
        inside = (col >= 0) & (col < width) & (row >= 0) & (row < height)
        col, row = col if inside else 0.0, row if inside else 0.0
        flag[k] = flag[k] if inside | (flag[k] != GOOD_EVENT) else el.OFF_DISTORTION
        address[k] = ((words[k] >> _WORD_BITS) * height + int(row)) * width + int(col)
    values = cube.flat
    for k in range(len(x)):
        shift[k] = values[address[k]]


@step
def straighten(grid: Array, cells: Cells, offset: Any, parity: float, x: Array, y: Array) -> None:
    """Add linearity, distortion and the offset, which are all read at the position after walk."""
    _fetch_corners(grid, cells.first_plane[: len(x)], cells)
    shift = cells.shift
    for k in range(len(x)):
        for_x, for_y = _corners(cells, k)
        dx = _bilinear(for_x, cells.across[k], cells.up[k]) + shift[k].real * el.DISTORTION_UNIT
        dy = _bilinear(for_y, cells.across[k], cells.up[k]) + shift[k].imag * el.DISTORTION_UNIT
        x[k], y[k] = parity * (x[k] + dx + offset[0]), parity * (y[k] + dy + offset[1])


@step
def to_tenths(x: Array, y: Array, spots: Array) -> None:
    """xi + i eta, as they are stored, which is good to 0.0002 arcsec."""
    for k in range(len(x)):
        spots[k] = complex(x[k] * XI_PER_ARCSEC, y[k] * XI_PER_ARCSEC)


@step
def flag_hotspots(unmasked: Array, cells: Cells, spots: Array, flag: Array) -> None:
    i, j = cells.i, cells.j
    for k in range(len(spots)):
        # From the values as stored, so that `mask_hotspots` later picks the very same pixel.
        col = np.float64(spots[k].real) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        row = np.float64(spots[k].imag) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        good = flag[k] == GOOD_EVENT
        placed = good & (col >= 0) & (col < MAP_SIZE) & (row >= 0) & (row < MAP_SIZE)
        flag[k] = el.OFF_DISTORTION if good != placed else flag[k]
        i[k], j[k] = int(col if placed else 0.0), int(row if placed else 0.0)
    for k in range(len(spots)):
        flag[k] += HOTSPOT_EVENT * ((flag[k] == GOOD_EVENT) > unmasked[i[k], j[k]])


@step
def split_spots(spots: Array, flag: Array, xi: Array, eta: Array) -> None:
    for k in range(len(flag)):
        on_detector = (flag[k] == GOOD_EVENT) | (flag[k] == HOTSPOT_EVENT)
        blank = np.float32(0.0 if on_detector else math.nan)
        xi[k], eta[k] = spots[k].real + blank, spots[k].imag + blank
