"""The work done for each event, step by step, from five bytes to a position on the sky.

Every step is a plain Python loop over a run of events short enough to stay in the processor's
cache. numba fuses them into one compiled function, which runs without the interpreter's lock.

Compiled code does not check indices. Each one is a masked bit field, or follows a range test
written so that NaN fails it.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from .._geometry import sphere
from .._instrument import constants
from .._instrument import electronics as el
from .._support.arrays import Array
from . import decode, sky_steps
from . import detector_steps as steps
from .corrections import Anomaly, Distortion, Grids
from .spacecraft import Pointing

_RUN = 1024  # events
_STRIPS, _STRIP_HEIGHT = 64, 80.0  # arcsec


class Setup(NamedTuple):
    """All that is the same for every event of an eclipse."""

    electronics: el.Electronics
    grids: Grids
    pointing: Pointing
    anomaly: Anomaly
    distortion: Distortion


@steps.step
def _find_strips(y: Array, strips: Array) -> None:
    for k in range(len(y)):
        strip = y[k] * (1 / _STRIP_HEIGHT) + _STRIPS / 2
        strips[k] = int(min(strip, _STRIPS - 1.0) if strip > 0 else 0.0)


@steps.step
def _sort(strips: Array, next_place: Array, positions: Array) -> None:
    """Each event's place in a counting sort by strip; ``next_place`` starts as zeros."""
    for k in range(len(strips)):
        next_place[strips[k] + 1] += 1
    for strip in range(_STRIPS):
        next_place[strip + 1] += next_place[strip]
    for k in range(len(strips)):
        positions[k] = next_place[strips[k]]
        next_place[strips[k]] += 1


@steps.step
def _scatter(values: Array, positions: Array, out: Array) -> None:
    for k in range(len(positions)):
        out[positions[k]] = values[k]


@steps.step
def _gather(values: Array, positions: Array, out: Array) -> None:
    for k in range(len(positions)):
        out[k] = values[positions[k]]


@register_jitable
def _calibrate(words: Array, flags: Array, setup: Setup) -> Array:
    """Fill the flags, and return each event's xi + i eta, which overwrites its word."""
    electronics, grids, _, anomaly, distortion = setup
    spots, some_x, some_y = words.view(np.complex64), np.empty(_RUN), np.empty(_RUN)
    xa, ya, q = np.empty(_RUN, np.uint8), np.empty(_RUN, np.uint8), np.empty(_RUN, np.uint8)
    cells = steps.Cells(
        i=np.empty(_RUN, np.uint16),
        j=np.empty(_RUN, np.uint16),
        across=np.empty(_RUN, np.float32),
        up=np.empty(_RUN, np.float32),
        corners=np.empty((4, _RUN), np.complex64),
        first_plane=np.zeros(_RUN, np.uint8),
        address=np.empty(_RUN, np.int64),
        shift=np.empty(_RUN, np.complex64),
    )
    for start in range(0, len(words), _RUN):
        run, size = slice(start, start + _RUN), min(_RUN, len(words) - start)
        x, y, flag = some_x[:size], some_y[:size], flags[run]
        steps.read_out(words[run], electronics, anomaly, x, y, (xa, ya, q, flag))
        steps.locate(x, y, flag, el.OFF_WIGGLE, cells)
        steps.undo_wiggle(grids.wiggle, cells, xa, ya, x, y)
        steps.locate(x, y, flag, el.OFF_WALK, cells)
        steps.undo_walk(grids.walk, cells, q[:size], x, y, flag)
        steps.locate(x, y, flag, el.OFF_LINEARITY, cells)
        steps.read_distortion(distortion, words[run], x, y, flag, cells)
        steps.straighten(grids.linearity, cells, distortion.offset, electronics.parity, x, y)
        steps.to_tenths(x, y, spots[run])
        steps.flag_hotspots(grids.unmasked, cells, spots[run], flag)
    return spots


def _converter(checksum: int) -> Callable[..., int]:
    """numba sees only this file change, but keys its cache on what a function closes over."""

    def convert(octets: Array, setup: Setup, columns: Any) -> int:
        """Fill the columns of a block of events, of which the first, time, is given."""
        time, ra, dec, xi, eta, x_microns, y_microns, xa, ya, q, flag = columns
        count, some_x, some_y = len(time), np.empty(_RUN), np.empty(_RUN)
        words, strips = np.empty(count, np.int64), np.empty(count, np.uint8)
        for start in range(0, count, _RUN):
            run, size = slice(start, start + _RUN), min(_RUN, count - start)
            x, y, digits = some_x[:size], some_y[:size], (xa[run], ya[run], q[run], flag[run])
            steps.unpack(octets, run, words[run])
            steps.read_out(words[run], setup.electronics, setup.anomaly, x, y, digits)
            steps.to_microns(x, x_microns[run])
            steps.to_microns(y, y_microns[run])
            steps.choose_planes(setup.distortion, time[run], words[run])
            _find_strips(y, strips[run])

        # The tables are far larger than the cache, but one strip of the detector's share is not.
        positions, sorted_words = np.empty(count, np.uint32), np.empty(count, np.int64)
        _sort(strips, np.zeros(_STRIPS + 1, np.uint32), positions)
        _scatter(words, positions, sorted_words)
        sorted_flag, spots = np.empty(count, np.uint8), np.empty(_RUN, np.complex64)
        sorted_spots = _calibrate(sorted_words, sorted_flag, setup)

        for start in range(0, count, _RUN):
            run = slice(start, start + _RUN)
            _gather(sorted_spots, positions[run], spots)
            _gather(sorted_flag, positions[run], flag[run])
            steps.split_spots(spots, flag[run], xi[run], eta[run])
            sky_steps.to_sky(
                setup.pointing, time[run], xi[run], eta[run], ra[run], dec[run], flag[run]
            )
        return checksum

    return convert


_SOURCES = (constants, sphere, el, decode, steps, sky_steps)
convert = _converter(zlib.crc32(b"".join(Path(str(m.__file__)).read_bytes() for m in _SOURCES)))
