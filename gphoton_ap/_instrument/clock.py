"""GALEX seconds to and from astropy's Time.

Seconds are always snapped to the microsecond, so that an event stamped on a bin's edge falls
on the same side of it whichever way the two numbers were arrived at.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.arrays import Array
from .constants import EPOCH_MJD, MISSION_SPAN, SECONDS_PER_DAY, UNIX_EPOCH_OFFSET

if TYPE_CHECKING:
    from astropy.time import Time

EPOCH_JD = EPOCH_MJD + 2400000.5
# Days since the epoch that ended in a leap second while GALEX flew (IERS Bulletin C).
_LEAP_DAYS = (9491, 10587, 11864)
_FIRST_TAI_OFFSET = 32  # TAI less UTC at the launch
_PIECE = 1 << 16


def snap(seconds: Any) -> Array:
    """Round to the microsecond."""
    return np.rint(np.asarray(seconds, dtype=float) * 1e6) / 1e6


def _day_length(day: Array) -> Array | float:
    """Seconds in each UTC day, which is what astropy's day fraction is a fraction of."""
    if day.size == 0:
        return SECONDS_PER_DAY
    first, last = day.min(), day.max()
    near = [leap for leap in _LEAP_DAYS if not (leap < first or leap > last)]
    return SECONDS_PER_DAY + np.isin(day, near) if near else SECONDS_PER_DAY


def _from_days(day: Array, fraction: Array, scale: str) -> "Time":
    from astropy.time import Time

    whole, part = day + (EPOCH_JD + 0.5), fraction - 0.5
    if np.ndim(day) == 1 and len(day) > 1000 and np.abs(part).max() <= 0.5:
        # They are in Time's own form already, which its constructor would take long to find.
        time = Time(whole[:1], part[:1], format="jd", scale=scale).take(np.zeros(len(day), np.int8))
        time.jd1[:], time.jd2[:] = whole, part
    else:
        time = Time(whole, part, format="jd", scale=scale)
    time.format = "isot"
    return time


def to_time(seconds: Any) -> "Time":
    """UTC times for GALEX seconds."""
    seconds = np.asarray(seconds, dtype=float)
    if not np.isfinite(seconds).all():
        raise ValueError("times must be finite numbers of GALEX seconds")
    if seconds.ndim == 1 and len(seconds) > _PIECE:
        # Time's constructor makes a dozen temporaries; in pieces they stay small and in cache.
        time = to_time(seconds[:1]).take(np.zeros(len(seconds), dtype=np.int8))
        for start in range(0, len(seconds), _PIECE):
            time[start : start + _PIECE] = to_time(seconds[start : start + _PIECE])
        return time
    day = np.floor(seconds / SECONDS_PER_DAY)
    return _from_days(day, snap(seconds - day * SECONDS_PER_DAY) / _day_length(day), "utc")


def to_seconds(time: "Time") -> Array:
    """GALEX seconds for times in any scale."""
    utc = time if time.scale == "utc" else time.utc
    whole, fraction = np.asarray(utc.jd1) - (EPOCH_JD + 0.5), np.asarray(utc.jd2) + 0.5
    carry = np.floor(fraction)
    day = whole + carry
    microseconds = np.rint((fraction - carry) * _day_length(day) * 1e6)
    return (day * (SECONDS_PER_DAY * 1e6) + microseconds) / 1e6


def epoch_seconds(time: "Time") -> Array:
    """GALEX seconds for the epochs of positions, which may lie outside the table of leap seconds.

    Outside the mission they are left in TAI, since half a minute is nothing to a star.
    """
    tai = np.asarray(time.tai.unix_tai - UNIX_EPOCH_OFFSET)
    leaps = _FIRST_TAI_OFFSET + np.searchsorted(_LEAP_DAYS, tai / SECONDS_PER_DAY - 1)
    return np.asarray(tai - leaps * ((tai >= MISSION_SPAN[0]) & (tai <= MISSION_SPAN[1])))


def to_iso(seconds: float) -> str:
    """One moment as text, for messages."""
    return str(to_time(seconds).isot)


def to_scale_seconds(time: "Time") -> Array:
    """Seconds since the epoch's date in a scale without leap seconds, such as TDB."""
    return np.asarray((time.jd1 - EPOCH_JD) * SECONDS_PER_DAY + time.jd2 * SECONDS_PER_DAY)


def from_scale_seconds(seconds: Array, scale: str) -> "Time":
    """The inverse of `to_scale_seconds`."""
    day = np.floor(seconds / SECONDS_PER_DAY)
    return _from_days(day, (seconds - day * SECONDS_PER_DAY) / SECONDS_PER_DAY, scale)
