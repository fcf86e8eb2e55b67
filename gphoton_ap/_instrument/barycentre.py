"""Arrival times at the solar system's barycentre.

ERFA is called directly, since astropy's own route may fetch Earth-rotation and leap-second tables.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import erfa
import numpy as np

from .._geometry import sphere
from .._geometry.shapes import Shape
from .._instrument import clock
from .._instrument.constants import EPOCH_MJD, SECONDS_PER_DAY
from .._support.arrays import Array

if TYPE_CHECKING:
    from astropy.time import Time

# Seconds between exact values. A line joins them to 10 ns, and no leap second falls inside a step.
_STEP = 60.0


def _leap_seconds(t: Array) -> Array:
    """TAI less UTC."""
    year, month, day, _ = erfa.jd2cal(erfa.DJM0, EPOCH_MJD + np.floor(t / SECONDS_PER_DAY))
    return np.asarray(erfa.dat(year, month, day, 0.0))


def _delay(tai: Array, target: Shape) -> Array:
    """Barycentric TDB less geocentric TAI."""
    date = erfa.DJM0 + EPOCH_MJD, (tai + erfa.TTMTAI) / SECONDS_PER_DAY
    earth = erfa.epv00(*date)[1]["p"]
    towards = sphere.unit_vectors(*target.centre_at(tai))
    travel = np.sum(earth * towards, axis=-1) * erfa.AULT
    return np.asarray(erfa.TTMTAI + erfa.dtdb(*date, 0.0, 0.0, 0.0, 0.0) + travel)


def converter(t: Array, target: Shape | None) -> Callable[[Array], Array]:
    """`to_uniform` for any of the times ``t``, with the slow part done once."""
    cells = np.floor(t / _STEP)
    cells = np.unique(cells[np.r_[True, cells[1:] != cells[:-1]][: len(cells)]])
    nodes = cells * _STEP
    offset, slope = _leap_seconds(nodes), np.zeros(len(nodes))
    if target is not None:
        ends, which = np.unique(np.r_[nodes + offset, nodes + offset + _STEP], return_inverse=True)
        before, after = _delay(ends, target)[which].reshape(2, -1)
        offset, slope = offset + before, (after - before) / _STEP

    def convert(times: Array) -> Array:
        cell = np.searchsorted(nodes, times, side="right") - 1
        return np.asarray(times + (offset[cell] + slope[cell] * (times - nodes[cell])))

    return convert


def to_uniform(t: Array, target: Shape | None) -> Array:
    """GALEX seconds as seconds since MJD 44244 on a scale without leaps.

    That is TDB at the barycentre for light from ``target``, or with no target TAI at the Earth.
    """
    flat = np.ravel(t)
    return converter(flat, target)(flat).reshape(np.shape(t))


def from_uniform(seconds: Array, target: Shape | None) -> Array:
    """The inverse of `to_uniform`."""
    t = seconds
    for _ in range(3):  # each pass gains four digits
        t = t + (seconds - to_uniform(t, target))
    return clock.snap(t)


def shown_time(seconds: Array, target: Shape | None) -> "Time":
    """GALEX seconds as users see them: UTC, or barycentric TDB for light from ``target``."""
    if target is None:
        return clock.to_time(seconds)
    return clock.from_scale_seconds(to_uniform(seconds, target), "tdb")
