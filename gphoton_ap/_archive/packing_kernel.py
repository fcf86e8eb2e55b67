"""The work done for each photon on its way into an archive, in compiled code.

Photons are put in order of small tiles of the sky, and of time within each. Every position then
differs little from the last, on the sky and on the detector, and so does the time.
"""

import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable

from .._instrument import constants
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT, MAP_PIXEL, XI_PER_ARCSEC
from .._support.arrays import Array
from . import schema

TILE = 6000  # millionths of a degree on a side; the size that packs a full NUV visit best
TILES_A_ZONE = 3  # one above the other
ZONES = 180_000_000 // (TILE * TILES_A_ZONE) + 1
_CIRCLE, _POLE = 360_000_000, 90_000_000

# While it is being sorted a photon is a row of words. Each field's word, lowest bit and bits:
WORDS = 4
_PLACES = np.array([
    (0, 0, 64), (1, 0, 32), (1, 32, 32), (2, 0, 22), (2, 22, 22),
    (3, 0, 24), (3, 24, 24), (2, 44, 10), (2, 54, 10), (3, 48, 10),
])  # fmt: skip
_FINE, _COARSE = schema.FIELDS["ra"].scale, schema.FIELDS["xi"].scale
_PIXEL = MAP_PIXEL * XI_PER_ARCSEC * _COARSE
_u: Any = np.uint64  # indices of this type are not tested for being negative
_inlined = register_jitable(error_model="numpy", forceinline=True)
NULL = np.iinfo(np.int32).min  # stands for a value that is not known


@_inlined
def _bits(steps: float, bits: int) -> Any:
    """A whole number as a field, whose lowest value stands for NaN and for what cannot be."""
    limit = 1 << bits - 1
    return np.int64(steps if abs(steps) < limit else -limit) & (1 << bits) - 1


@_inlined
def _in_same_pixel(xi: float) -> float:
    """The nearest step that leaves a photon in its pixel of the flat and the mask."""
    exact = np.float64(xi) * _COARSE
    steps = np.rint(exact)
    return float(steps - ((steps > exact) & (np.rint(steps * (1 / _PIXEL)) * _PIXEL == steps)))


def _kernels(checksum: int) -> tuple[Callable[..., Any], ...]:
    """numba sees only this file change, but keys its cache on what a function closes over."""

    def to_rows(columns: Any, rows: Array, ends: Array) -> int:
        """Make rows of the events that have a sky position, in order of zone.

        ``ends`` starts as zeros, and is left with the row at which each zone ends.
        """
        time, ra, dec, xi, eta, x, y, flag, q, ya = columns
        zones = np.empty(len(time), np.uint16)
        for k in range(len(time)):
            placed = (flag[k] == GOOD_EVENT) | (flag[k] == HOTSPOT_EVENT)
            placed &= (abs(dec[k]) <= 90) & (abs(ra[k]) < 1e6) & (abs(time[k]) < 9e9)
            height = np.rint(dec[k] * _FINE) + _POLE + 0.5
            zones[k] = np.int32(height * (1 / (TILE * TILES_A_ZONE)) if placed else ZONES)
        for k in range(len(time)):
            ends[zones[k] + 1] += 1
        for zone in range(ZONES):
            ends[zone + 1] += ends[zone]
        words = np.empty((WORDS, 512), np.int64)
        for start in range(0, len(time), 512):
            size = min(512, len(time) - start)
            for j in range(size):
                k = _u(start + j)
                lon = np.rint(ra[k] * _FINE)
                lon -= _CIRCLE * np.floor((lon + 0.5) * (1 / _CIRCLE))
                words[0, j] = np.int64(np.rint(time[k] * _FINE))
                words[1, j] = _bits(lon, 32) | _bits(np.rint(dec[k] * _FINE), 32) << 32
            for j in range(size):
                k = _u(start + j)
                spot = _bits(_in_same_pixel(xi[k]), 22) | _bits(_in_same_pixel(eta[k]), 22) << 22
                words[2, j] = spot | np.int64(flag[k]) << 44 | np.int64(q[k]) << 54
            for j in range(size):
                k = _u(start + j)
                raw = _bits(np.rint(x[k] * _COARSE), 24) | _bits(np.rint(y[k] * _COARSE), 24) << 24
                words[3, j] = raw | _bits(ya[k], 10) << 48
            for j in range(size):
                zone = zones[_u(start + j)]
                if zone < ZONES:
                    row = _u(ends[zone])
                    ends[zone] += 1
                    for word in range(WORDS):
                        rows[row, word] = words[word, j]
        return checksum

    def sort_zone(rows: Array, zone: int, out: Array) -> int:
        """Order rows that are in order of time by tile, winding through tiles and time alike."""
        south = zone * TILE * TILES_A_ZONE - _POLE
        columns = max(int(_CIRCLE / TILE * math.cos(math.radians((south + TILE) / _FINE))), 1)
        tiles = np.empty(len(rows), np.uint32)
        for k in range(len(rows)):
            column = np.int32((rows[k, 1] & 0xFFFFFFFF) * (columns / _CIRCLE))
            level = np.int32(((rows[k, 1] >> 32) - south + 0.5) * (1 / TILE))
            tiles[k] = column * TILES_A_ZONE + (TILES_A_ZONE - 1 - level if column & 1 else level)
        places = np.zeros(columns * TILES_A_ZONE, np.int64)
        for k in range(len(rows)):
            places[tiles[k]] += 1
        steps, start, forward = np.empty(len(places), np.int64), 0, True
        for tile in range(len(places)):
            count = places[tile]
            places[tile], steps[tile] = (start, 1) if forward else (start + count - 1, -1)
            start, forward = start + count, forward != (count > 0)
        for k in range(len(rows)):
            row = _u(places[tiles[k]])
            places[tiles[k]] += steps[tiles[k]]
            for word in range(WORDS):
                out[row, word] = rows[k, word]
        return checksum

    def to_columns(rows: Array, time: Array, others: Array) -> int:
        """Take rows apart into their times, and a row of ``others`` for each further field."""
        words = np.empty((WORDS, 512), np.int64)
        for start in range(0, len(rows), 512):  # a block at a time, so that each loop vectorises
            size = min(512, len(rows) - start)
            for k in range(size):
                for word in range(WORDS):
                    words[word, k] = rows[_u(start + k), word]
                time[_u(start + k)] = words[0, k]
            for field in range(1, len(_PLACES)):
                word, low, bits = _PLACES[field]
                up, down, unknown = 64 - low - bits & 63, 64 - bits & 63, -1 << bits - 1
                source, target = words[word], others[field - 1, start:]
                for k in range(size):
                    value = source[k] << up >> down
                    target[k] = NULL if value == unknown else value
        return checksum

    return to_rows, sort_zone, to_columns


_SOURCES = (constants, schema)
to_rows, sort_zone, to_columns = _kernels(
    zlib.crc32(b"".join(Path(str(module.__file__)).read_bytes() for module in _SOURCES))
)
