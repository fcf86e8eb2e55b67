"""The kernel's steps from a position on the detector to one on the sky."""

import math

import numpy as np

from .._geometry.angles import ARCSEC_PER_RADIAN
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT, XI_PER_ARCSEC
from .._support.arrays import Array
from .detector_steps import helper, step
from .spacecraft import Pointing

# Within these, angles from the boresight stay under 0.15 radian, where the series for the
# arctangent is good to 1e-5 arcsec on the sky.
_POLAR = 82.0  # degrees of declination
_SLEWING = 600.0  # arcsec/s
_DEGREES = 180 / math.pi


@helper
def _record_at(times: Array, t: float) -> int:
    """The last record at or before a time; the first if there is none."""
    low, high = 0, len(times)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    return low


@helper
def _small_arctan(z: float) -> float:
    """The series, which is several times faster than the library's function."""
    s = z * z
    return z * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9)))))


@step
def to_sky(
    pointing: Pointing, t: Array, x: Array, y: Array, ra: Array, dec: Array, flag: Array
) -> None:
    """Take together the neighbouring events that share an aspect record; x, y are xi, eta."""
    times, start = pointing.t, 0
    while start < len(t):
        i, stop = _record_at(times, t[start]), start + 1
        begins, ends = times[i], times[i + 1] if i + 1 < len(times) else math.inf
        while stop < len(t) and begins <= t[stop] < ends:
            stop += 1
        run, start = slice(start, stop), stop
        _deproject(pointing, i, t[run], x[run], y[run], ra[run], dec[run])
        _flag_aspect(pointing.flag[i], ra[run], dec[run], flag[run])


@step
def _deproject(
    pointing: Pointing, i: int, t: Array, x: Array, y: Array, ra: Array, dec: Array
) -> None:
    """Add the motion since record i, and deproject as two small angles from its boresight."""
    begins, xi_speed, eta_speed = pointing.t[i], pointing.xi_speed[i], pointing.eta_speed[i]
    sin_roll, cos_roll = pointing.sin_roll[i], pointing.cos_roll[i]
    ra0, dec0, sin, cos = pointing.ra[i], pointing.dec[i], pointing.sin_dec[i], pointing.cos_dec[i]
    small_turns = abs(dec0) < _POLAR and abs(xi_speed) + abs(eta_speed) < _SLEWING
    for k in range(len(t)):
        xi = (np.float64(x[k]) * (1 / XI_PER_ARCSEC) + xi_speed * (t[k] - begins)) * (
            1 / ARCSEC_PER_RADIAN
        )
        eta = (np.float64(y[k]) * (1 / XI_PER_ARCSEC) + eta_speed * (t[k] - begins)) * (
            1 / ARCSEC_PER_RADIAN
        )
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


@step
def _flag_aspect(fault: int, ra: Array, dec: Array, flag: Array) -> None:
    for k in range(len(flag)):
        on_detector = (flag[k] == GOOD_EVENT) | (flag[k] == HOTSPOT_EVENT)
        placed = on_detector & (fault == GOOD_EVENT)
        flag[k] = fault if on_detector != placed else flag[k]
        longitude = ra[k] + 360 if ra[k] < 0 else ra[k]
        longitude = longitude - 360 if longitude >= 360 else longitude
        ra[k], dec[k] = longitude if placed else math.nan, dec[k] if placed else math.nan
