"""The work done for each event, step by step, from five bytes to a place on the sky.

Every step is a plain Python loop over a run of events short enough to stay in the processor's
cache. numba fuses them into one compiled function, which runs without the interpreter's lock.

Compiled code does not check indices. Each one here is a masked bit field, or follows a range test
written so that NaN fails it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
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
_SMALL_TANGENT = 0.1  # below it, `_small_arctan` is good to a millionth of an arcsecond
_DEGREES = 180 / math.pi

_step = register_jitable(error_model="numpy")
_helper = register_jitable(error_model="numpy", forceinline=True)
for _function in (decode, is_near, join_bytes):
    _helper(_function)


class Setup(NamedTuple):
    """All that is the same for every event of an eclipse."""

    electronics: el.Electronics
    anomaly: Anomaly
    grids: Grids
    distortion: Distortion
    pointing: Pointing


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


@_helper
def _on_grid(x: float, y: float) -> tuple[bool, float, float]:
    u, v = x / el.GRID_STEP + el.GRID_SIZE / 2, y / el.GRID_STEP + el.GRID_SIZE / 2
    return 0 < u < el.GRID_SIZE - 1 and 0 < v < el.GRID_SIZE - 1, u, v


@_helper
def _cell(u: float) -> tuple[Any, float]:
    """A grid index and the fraction past it. Unsigned indices compile to less code."""
    index = np.uint32(u)
    return index, u - index


@_helper
def _blend(low: Any, high: Any, share: float) -> Any:
    return low + (high - low) * share


@_step
def _wiggle(table: Array, xa: Array, ya: Array, x: Array, y: Array, flag: Array) -> None:
    for k in range(len(x)):
        inside, u, v = _on_grid(x[k], y[k])
        if not inside:
            flag[k] = flag[k] or el.OFF_WIGGLE
            continue
        (i, across), (j, up) = _cell(u), _cell(v)
        x[k] += _blend(table[xa[k], i, 0], table[xa[k], i + 1, 0], across) * el.WIGGLE_UNIT
        y[k] += _blend(table[ya[k], j, 1], table[ya[k], j + 1, 1], up) * el.WIGGLE_UNIT


@_helper
def _bilinear(corners: Any, across: float, up: float) -> Any:
    return _blend(
        _blend(corners[0], corners[1], across), _blend(corners[2], corners[3], across), up
    )


@_helper
def _corners(grid: Array, j: Any, i: Any, axis: int) -> tuple[Any, Any, Any, Any]:
    return grid[j, i, axis], grid[j, i + 1, axis], grid[j + 1, i, axis], grid[j + 1, i + 1, axis]


@_helper
def _bilinear_past_blanks(corners: Any, across: float, up: float) -> Any:
    """Interpolate between the corners that are not blank; NaN if there are none."""
    a, b, c, d = corners
    if min(min(a, b), min(c, d)) > el.WALK_BLANK:
        return _bilinear(corners, across, up)
    weights = (1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up
    total = weight = 0.0
    for n in range(4):
        if corners[n] > el.WALK_BLANK:
            total, weight = total + weights[n] * corners[n], weight + weights[n]
    return total / weight if weight > 0 else math.nan


@_step
def _walk(cube: Array, q: Array, x: Array, y: Array, flag: Array) -> None:
    for k in range(len(x)):
        if flag[k]:
            continue
        inside, u, v = _on_grid(x[k], y[k])
        dx = dy = math.nan
        if inside:
            (i, across), (j, up), plane = _cell(u), _cell(v), cube[q[k]]
            dx = _bilinear_past_blanks(_corners(plane, j, i, 0), across, up)
            dy = _bilinear_past_blanks(_corners(plane, j, i, 1), across, up)
        if math.isnan(dx + dy):
            flag[k] = el.OFF_WALK
        x[k] -= dx * el.ARCSEC_PER_MICRON
        y[k] -= dy * el.ARCSEC_PER_MICRON


@_step
def _straighten(
    grid: Array, distortion: Distortion, parity: float, t: Array, x: Array, y: Array, flag: Array
) -> None:
    """Linearity and distortion, both read at the position after walk."""
    cube = distortion.cube
    planes, height, width, _ = cube.shape
    for k in range(len(x)):
        if flag[k]:
            continue
        inside, u, v = _on_grid(x[k], y[k])
        col = (x[k] - distortion.x_start) / distortion.x_step
        row = (y[k] - distortion.y_start) / distortion.y_step
        if not (inside and 0 <= col < width and 0 <= row < height):
            flag[k] = el.OFF_DISTORTION if inside else el.OFF_LINEARITY
            continue
        depth = distortion.plane + distortion.planes_per_second * (t[k] - distortion.moment)
        plane = np.uint32(min(depth, planes - 1.0) if depth > 0 else 0.0)
        (i, across), (j, up), m, n = _cell(u), _cell(v), np.uint32(row), np.uint32(col)
        dx = _bilinear(_corners(grid, j, i, 0), across, up) + distortion.x_offset
        dy = _bilinear(_corners(grid, j, i, 1), across, up) + distortion.y_offset
        x[k] = parity * (x[k] + dx + cube[plane, m, n, 0] * el.DISTORTION_UNIT)
        y[k] = parity * (y[k] + dy + cube[plane, m, n, 1] * el.DISTORTION_UNIT)


@_step
def _mask(unmasked: Array, x: Array, y: Array, xi: Array, eta: Array, flag: Array) -> None:
    for k in range(len(x)):
        xi[k], eta[k] = x[k] * XI_PER_ARCSEC, y[k] * XI_PER_ARCSEC
        # From the stored values, so that `mask_hotspots` later picks the very same pixel.
        col = np.float64(xi[k]) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        row = np.float64(eta[k]) / (MAP_PIXEL * XI_PER_ARCSEC) + MAP_SIZE / 2
        if flag[k] or not (0 <= col < MAP_SIZE and 0 <= row < MAP_SIZE):
            flag[k] = flag[k] or el.OFF_DISTORTION
            xi[k] = eta[k] = math.nan
        elif not unmasked[np.uint32(col), np.uint32(row)]:
            flag[k] = HOTSPOT_EVENT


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
    times, i = pointing.t, 0
    for k in range(len(t)):
        if not (i + 1 < len(times) and times[i] <= t[k] < times[i + 1]):
            i = _record_at(times, t[k])
        on_detector = flag[k] == GOOD_EVENT or flag[k] == HOTSPOT_EVENT
        if pointing.flag[i] or not on_detector:
            flag[k] = pointing.flag[i] if on_detector else flag[k]
            ra[k] = dec[k] = math.nan
            continue
        elapsed = t[k] - times[i]
        xi = (x[k] + pointing.xi_speed[i] * elapsed) * (1 / ARCSEC_PER_RADIAN)
        eta = (y[k] + pointing.eta_speed[i] * elapsed) * (1 / ARCSEC_PER_RADIAN)
        east = eta * pointing.sin_roll[i] - xi * pointing.cos_roll[i]
        north = xi * pointing.sin_roll[i] + eta * pointing.cos_roll[i]
        # The gnomonic deprojection, as two small angles from the boresight.
        sin, cos = pointing.sin_dec[i], pointing.cos_dec[i]
        ahead, up = cos - north * sin, sin + north * cos
        out = math.sqrt(east * east + ahead * ahead)
        rise = (up * cos - out * sin) / (out * cos + up * sin)
        climb = _small_arctan(rise) if abs(rise) < _SMALL_TANGENT else math.atan(rise)
        near = abs(east) < _SMALL_TANGENT * ahead
        turn = _small_arctan(east / ahead) if near else math.atan2(east, ahead)
        longitude = pointing.ra[i] + turn * _DEGREES
        longitude += 360 if longitude < 0 else 0
        ra[k] = longitude - 360 if longitude >= 360 else longitude
        dec[k] = pointing.dec[i] + climb * _DEGREES


def convert(rows: Array, offsets: Any, setup: Setup, columns: Any) -> None:
    """Fill the columns of a block of events, of which the first, time, is given."""
    electronics, anomaly, grids, distortion, pointing = setup
    time, ra, dec, xi, eta, x_microns, y_microns, xa, ya, q, flags = columns
    all_words, all_x, all_y = np.empty(_RUN, np.int64), np.empty(_RUN), np.empty(_RUN)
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
        _wiggle(grids.wiggle, xa[run], ya[run], x, y, flag)
        _walk(grids.walk, q[run], x, y, flag)
        _straighten(grids.linearity, distortion, electronics.parity, t, x, y, flag)
        _mask(grids.unmasked, x, y, xi[run], eta[run], flag)
        _to_sky(pointing, t, x, y, ra[run], dec[run], flag)


@cache
def compiled() -> Callable[..., None]:
    """`convert`, compiled on first use and kept on disk if there is anywhere to write."""
    try:
        return numba.njit(convert, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(convert, nogil=True, error_model="numpy")
