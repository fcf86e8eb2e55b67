"""The work done for each event, step by step, from five bytes to a place on the sky.

Every step is a plain Python loop over a run of events short enough to stay in the processor's
cache. numba fuses them into one compiled function, which runs without the interpreter's lock.

Compiled code does not check indices. Each one here is a masked bit field, or follows a range test
written so that NaN fails it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._instrument import electronics as el
from .._instrument.arrays import Array
from .._instrument.constants import (
    GOOD_EVENT,
    HOTSPOT_EVENT,
    MAP_PIXEL,
    MAP_SIZE,
    STIM_EVENT,
    XI_PER_ARCSEC,
)
from .._instrument.sphere import ARCSEC_PER_RADIAN
from .corrections import Anomaly, Distortion, Grids
from .decode import decode, is_near, join_bytes
from .spacecraft import Pointing

_RUN = 1024  # events
# Within these, angles from the boresight stay under 0.15 radian, where the series for the
# arctangent is good to 1e-5 arcsec on the sky.
_POLAR = 82.0  # degrees of declination
_SLEWING = 600.0  # arcsec/s
_DEGREES = 180 / math.pi

# The steps allocate nothing, so they can do without counting references, which would dominate.
_step = register_jitable(_nrt=False, error_model="numpy")
_helper = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
for _function in (decode, is_near, join_bytes):
    _helper(_function)


class Setup(NamedTuple):
    """All that is the same for every event of an eclipse."""

    electronics: el.Electronics
    grids: Grids
    pointing: Pointing
    anomaly: Anomaly
    distortion: Distortion


class _Cells(NamedTuple):
    """Where a run's events are in the grid that is being read."""

    i: Array  # unsigned, which compiles to less code
    j: Array
    across: Array  # the fractions past i and j
    up: Array
    corners: Array
    first_plane: Array  # zeros, for the grid that has only one


@_step
def _unpack(rows: Array, offsets: Any, words: Array) -> None:
    a, b, c, d, e = offsets
    for k in range(len(words)):
        words[k] = join_bytes(rows[k, a], rows[k, b], rows[k, c], rows[k, d], rows[k, e])


@_step
def _centre_and_scale(
    words: Array, readout: el.Readout, x: Array, y: Array, xa: Array, ya: Array, q: Array
) -> None:
    for k in range(len(words)):
        x[k], y[k], _, _, xa[k], ya[k], q[k] = decode(words[k], readout)


@_step
def _flag_stims(x: Array, y: Array, places: Array, reach: float, flag: Array) -> None:
    flag[:] = GOOD_EVENT
    for stim in range(len(places)):
        place = places[stim, 0], places[stim, 1]
        for k in range(len(x)):
            flag[k] = STIM_EVENT if is_near(x[k], y[k], place, reach) else flag[k]


@_step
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


@_step
def _to_microns(arcsec: Array, microns: Array) -> None:
    for k in range(len(arcsec)):
        microns[k] = arcsec[k] * (1 / el.ARCSEC_PER_MICRON)


@_step
def _locate(x: Array, y: Array, flag: Array, fault: int, cells: _Cells) -> None:
    """Find each event's cell in the grids. One that is off them is flagged, and gets the first."""
    i, j, across, up = cells.i, cells.j, cells.across, cells.up
    for k in range(len(x)):
        u, v = x[k] / el.GRID_STEP + el.GRID_SIZE / 2, y[k] / el.GRID_STEP + el.GRID_SIZE / 2
        inside = (u > 0) & (u < el.GRID_SIZE - 1) & (v > 0) & (v < el.GRID_SIZE - 1)
        u, v = u if inside else 0.0, v if inside else 0.0
        flag[k] = flag[k] if inside | (flag[k] != GOOD_EVENT) else fault
        i[k], j[k] = int(u), int(v)
        across[k], up[k] = u - int(u), v - int(v)


@_helper
def _blend(low: Any, high: Any, share: float) -> Any:
    return low + (high - low) * share


@_step
def _wiggle(table: Array, cells: _Cells, xa: Array, ya: Array, x: Array, y: Array) -> None:
    for k in range(len(x)):
        i, j = cells.i[k], cells.j[k]
        dx = _blend(table[xa[k], i].real, table[xa[k], i + 1].real, cells.across[k])
        dy = _blend(table[ya[k], j].imag, table[ya[k], j + 1].imag, cells.up[k])
        x[k] += dx * el.WIGGLE_UNIT
        y[k] += dy * el.WIGGLE_UNIT


@_step
def _fetch_corners(cube: Array, planes: Array, cells: _Cells) -> None:
    """A loop that only fetches has many reads from memory under way at once."""
    corners = cells.corners
    for k in range(len(planes)):
        plane, j, i = planes[k], cells.j[k], cells.i[k]
        corners[0, k], corners[1, k] = cube[plane, j, i], cube[plane, j, i + 1]
        corners[2, k], corners[3, k] = cube[plane, j + 1, i], cube[plane, j + 1, i + 1]


@_helper
def _corners(cells: _Cells, k: int) -> tuple[Any, Any]:
    """The x corrections at a cell's four corners, and the y corrections."""
    a, b, c, d = cells.corners[0, k], cells.corners[1, k], cells.corners[2, k], cells.corners[3, k]
    return (a.real, b.real, c.real, d.real), (a.imag, b.imag, c.imag, d.imag)


@_helper
def _bilinear(corners: Any, across: float, up: float) -> Any:
    a, b, c, d = corners
    return _blend(_blend(a, b, across), _blend(c, d, across), up)


@_helper
def _bilinear_past_blanks(corners: Any, across: float, up: float) -> Any:
    """Interpolate between the corners that are not blank; NaN if there are none."""
    a, b, c, d = corners
    known = a > el.WALK_BLANK, b > el.WALK_BLANK, c > el.WALK_BLANK, d > el.WALK_BLANK
    weights = np.float32(known[0]), np.float32(known[1]), np.float32(known[2]), np.float32(known[3])
    values = a * weights[0], b * weights[1], c * weights[2], d * weights[3]
    weight = _bilinear(weights, across, up)
    return _bilinear(values, across, up) / weight if weight > 0 else math.nan


@_step
def _walk(cube: Array, cells: _Cells, q: Array, x: Array, y: Array, flag: Array) -> None:
    _fetch_corners(cube, q, cells)
    for k in range(len(x)):
        for_x, for_y = _corners(cells, k)
        x[k] -= _bilinear_past_blanks(for_x, cells.across[k], cells.up[k]) * el.ARCSEC_PER_MICRON
        y[k] -= _bilinear_past_blanks(for_y, cells.across[k], cells.up[k]) * el.ARCSEC_PER_MICRON
    for k in range(len(x)):
        flag[k] = el.OFF_WALK if math.isnan(x[k] + y[k]) & (flag[k] == GOOD_EVENT) else flag[k]


@_step
def _read_distortion(
    distortion: Distortion, t: Array, x: Array, y: Array, flag: Array, shift: Array
) -> None:
    cube = distortion.cube
    planes, height, width = cube.shape
    for k in range(len(x)):
        col = (x[k] - distortion.x_start) / distortion.x_step
        row = (y[k] - distortion.y_start) / distortion.y_step
        depth = distortion.plane + distortion.planes_per_second * (t[k] - distortion.moment)
        plane = min(depth, planes - 1.0) if depth > 0 else 0.0
        if 0 <= col < width and 0 <= row < height:
            shift[k] = cube[np.uint32(plane), np.uint32(row), np.uint32(col)]
        else:
            shift[k], flag[k] = 0, flag[k] or el.OFF_DISTORTION


@_step
def _straighten(
    grid: Array, cells: _Cells, shift: Array, offset: Any, parity: float, x: Array, y: Array
) -> None:
    """Add linearity, distortion and the offset, which are all read at the position after walk."""
    _fetch_corners(grid, cells.first_plane[: len(x)], cells)
    for k in range(len(x)):
        for_x, for_y = _corners(cells, k)
        dx = _bilinear(for_x, cells.across[k], cells.up[k]) + shift[k].real * el.DISTORTION_UNIT
        dy = _bilinear(for_y, cells.across[k], cells.up[k]) + shift[k].imag * el.DISTORTION_UNIT
        x[k], y[k] = parity * (x[k] + dx + offset[0]), parity * (y[k] + dy + offset[1])


@_step
def _mask(
    unmasked: Array, cells: _Cells, x: Array, y: Array, xi: Array, eta: Array, flag: Array
) -> None:
    i, j = cells.i, cells.j
    for k in range(len(x)):
        along, up = np.float32(x[k] * XI_PER_ARCSEC), np.float32(y[k] * XI_PER_ARCSEC)
        # From the stored values, so that `mask_hotspots` later picks the very same pixel.
        col = np.float64(along) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        row = np.float64(up) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        good = flag[k] == GOOD_EVENT
        placed = good & (col >= 0) & (col < MAP_SIZE) & (row >= 0) & (row < MAP_SIZE)
        flag[k] = el.OFF_DISTORTION if good != placed else flag[k]
        xi[k], eta[k] = along if placed else math.nan, up if placed else math.nan
        i[k], j[k] = int(col if placed else 0.0), int(row if placed else 0.0)
    for k in range(len(x)):
        flag[k] += HOTSPOT_EVENT * ((flag[k] == GOOD_EVENT) > unmasked[i[k], j[k]])


@_helper
def _record_at(times: Array, t: float) -> int:
    """The last record at or before a time; the first if there is none."""
    low, high = 0, len(times)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    return low


@_helper
def _small_arctan(z: float) -> float:
    """The series, which is several times faster than the library's function."""
    s = z * z
    return z * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9)))))


@_step
def _to_sky(
    pointing: Pointing, t: Array, x: Array, y: Array, ra: Array, dec: Array, flag: Array
) -> None:
    """Take together the neighbouring events that share an aspect record."""
    times, start = pointing.t, 0
    while start < len(t):
        i, stop = _record_at(times, t[start]), start + 1
        begins, ends = times[i], times[i + 1] if i + 1 < len(times) else math.inf
        while stop < len(t) and begins <= t[stop] < ends:
            stop += 1
        run, start = slice(start, stop), stop
        _deproject(pointing, i, t[run], x[run], y[run], ra[run], dec[run])
        _flag_aspect(pointing.flag[i], ra[run], dec[run], flag[run])


@_step
def _deproject(
    pointing: Pointing, i: int, t: Array, x: Array, y: Array, ra: Array, dec: Array
) -> None:
    """Add the motion since record i, and deproject as two small angles from its boresight."""
    begins, xi_speed, eta_speed = pointing.t[i], pointing.xi_speed[i], pointing.eta_speed[i]
    sin_roll, cos_roll = pointing.sin_roll[i], pointing.cos_roll[i]
    ra0, dec0, sin, cos = pointing.ra[i], pointing.dec[i], pointing.sin_dec[i], pointing.cos_dec[i]
    small_turns = abs(dec0) < _POLAR and abs(xi_speed) + abs(eta_speed) < _SLEWING
    for k in range(len(t)):
        xi = (x[k] + xi_speed * (t[k] - begins)) * (1 / ARCSEC_PER_RADIAN)
        eta = (y[k] + eta_speed * (t[k] - begins)) * (1 / ARCSEC_PER_RADIAN)
        east, north = eta * sin_roll - xi * cos_roll, xi * sin_roll + eta * cos_roll
        ahead, up = cos - north * sin, sin + north * cos
        out = math.sqrt(east * east + ahead * ahead)
        if small_turns:
            turn = _small_arctan(east / ahead)
            climb = _small_arctan((up * cos - out * sin) / (out * cos + up * sin))
        else:
            turn = math.atan2(east, ahead)
            climb = math.atan2(up * cos - out * sin, out * cos + up * sin)
        ra[k], dec[k] = ra0 + turn * _DEGREES, dec0 + climb * _DEGREES


@_step
def _flag_aspect(fault: int, ra: Array, dec: Array, flag: Array) -> None:
    for k in range(len(flag)):
        on_detector = (flag[k] == GOOD_EVENT) | (flag[k] == HOTSPOT_EVENT)
        placed = on_detector & (fault == GOOD_EVENT)
        flag[k] = fault if on_detector != placed else flag[k]
        longitude = ra[k] + 360 if ra[k] < 0 else ra[k]
        longitude = longitude - 360 if longitude >= 360 else longitude
        ra[k], dec[k] = longitude if placed else math.nan, dec[k] if placed else math.nan


def convert(rows: Array, offsets: Any, setup: Setup, columns: Any) -> None:
    """Fill the columns of a block of events, of which the first, time, is given."""
    electronics, grids, pointing, anomaly, distortion = setup
    time, ra, dec, xi, eta, x_microns, y_microns, xa, ya, q, flags = columns
    all_words, all_x, all_y = np.empty(_RUN, np.int64), np.empty(_RUN), np.empty(_RUN)
    i, j, shift = np.empty(_RUN, np.uint16), np.empty(_RUN, np.uint16), np.empty(_RUN, np.complex64)
    corners, zeros = np.empty((4, _RUN), np.complex64), np.zeros(_RUN, np.uint8)
    cells = _Cells(i, j, np.empty(_RUN), np.empty(_RUN), corners, zeros)
    for start in range(0, len(time), _RUN):
        run = slice(start, start + _RUN)
        t, flag = time[run], flags[run]
        words, x, y = all_words[: len(t)], all_x[: len(t)], all_y[: len(t)]
        _unpack(rows[run], offsets, words)
        _centre_and_scale(words, electronics.readout, x, y, xa[run], ya[run], q[run])
        _flag_stims(x, y, electronics.stims, electronics.stim_reach, flag)
        if electronics.after_anomaly:
            _undo_anomaly(words, electronics.readout, anomaly, x, y)
        _to_microns(x, x_microns[run])
        _to_microns(y, y_microns[run])
        _locate(x, y, flag, el.OFF_WIGGLE, cells)
        _wiggle(grids.wiggle, cells, xa[run], ya[run], x, y)
        _locate(x, y, flag, el.OFF_WALK, cells)
        _walk(grids.walk, cells, q[run], x, y, flag)
        _locate(x, y, flag, el.OFF_LINEARITY, cells)
        _read_distortion(distortion, t, x, y, flag, shift)
        _straighten(grids.linearity, cells, shift, distortion.offset, electronics.parity, x, y)
        _mask(grids.unmasked, cells, x, y, xi[run], eta[run], flag)
        _to_sky(pointing, t, x, y, ra[run], dec[run], flag)
