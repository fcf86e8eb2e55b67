"""A light curve's sums, from the columns of anyone's table."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._instrument import clock
from .._instrument.constants import MAX_GAP, MISSION_SPAN, get_band
from .._support.arrays import Array, Columns, ratio
from .aperture_sums import is_nonlinear, is_short
from .flags import Flag
from .rates import Reduction
from .rebinning import visit_numbers

_UNKNOWN = (
    "open_time", "coverage", "mcat_sky", "ra", "dec", "detector_x", "detector_y", "detector_radius",
)  # fmt: skip
_ROUNDING = 0.011  # seconds, and the fraction of a bin, by which a rounded exposure may exceed it


def sums_from_counts(
    start: Any,
    stop: Any,
    counts: Any,
    exposure: Any,
    band: str,
    *,
    background: Any = None,
    flags: Any = None,
    position: Any = None,
    radius: Any = None,
) -> tuple[Columns, Reduction]:
    """The arguments are those of `LightCurve.from_counts`."""
    limits = get_band(band)
    first, last = _seconds(start, "start"), _seconds(stop, "stop")
    if first.shape != last.shape:
        raise ValueError(f"start has {len(first)} values, but stop has {len(last)}")
    _refuse(last <= first, "stop must come after start", last)
    counted, seconds, sky = (
        _amounts(values, name, unit, len(first))
        for values, name, unit in (
            (counts, "counts", u.ct),
            (exposure, "exposure", u.s),
            (0 if background is None else background, "background", u.ct),
        )
    )
    too_long = seconds > (last - first) * (1 + _ROUNDING) + _ROUNDING
    _refuse(too_long, "exposure must be no longer than its bin, in seconds", seconds)
    known = np.isfinite(counted + seconds + sky)
    counted, seconds, sky = (np.where(known, v, 0.0) for v in (counted, seconds, sky))
    aperture, bright = _aperture(position, radius), ratio(counted, seconds)
    area = np.full(len(first), 1.0 if radius is None else np.pi * aperture.reach**2)
    sums: Columns = {name: np.full(len(first), np.nan) for name in _UNKNOWN} | {
        "start": first,
        "stop": last,
        "time_mean": (first + last) / 2,
        "visit": visit_numbers(first, last, np.zeros(len(first)), MAX_GAP),
        "exposure": seconds,
        "counts": counted.astype(np.int64) if np.all(counted % 1 == 0) else counted,
        "weighted_counts": counted,
        "weighted_variance": counted.copy(),
        "response": np.ones(len(first)),
        "aperture_area": area,
        "flags": _bits(flags, len(first))
        | is_short(seconds, last - first)
        | is_nonlinear(bright, limits.nonlinear_rate),
    }
    if aperture is not None and radius is None:
        sums["ra"][:], sums["dec"][:] = aperture.ra, aperture.dec
    if background is not None:
        sums["mcat_sky"] = ratio(sky, seconds * area)
    reduction = Reduction(
        limits.name,
        None if radius is None else aperture,
        background=None if background is None else "mcat",
    )
    return sums, reduction


def _refuse(wrong: Array, rule: str, values: Array) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(f"{rule}, but row {row} has {values[row]:.12g} ({wrong.sum()} such rows)")


def _numbers(values: Any, name: str, unit: u.UnitBase) -> Array:
    """A column as floats, with NaN for blanks."""
    try:
        blank = np.asarray(values.mask if np.ndim(getattr(values, "mask", 0)) else False)
        plain = np.array(getattr(values, "unmasked", values), dtype=float, ndmin=1)
        given = getattr(values, "unit", None)
        if given is not None and (unit != u.ct or given not in (u.one, u.ph)):
            plain = plain * given.to(unit)
    except u.UnitsError as error:
        raise u.UnitTypeError(f"{name} must be in units of {unit}, got {given}") from error
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be numbers: {error}") from error
    if plain.ndim != 1:
        raise ValueError(f"{name} must be one column, got shape {plain.shape}")
    return np.where(blank, np.nan, plain)


def _seconds(values: Any, name: str) -> Array:
    if isinstance(values, Time) or np.asarray(values).dtype.kind in "USOM":
        if getattr(values, "masked", False) and np.any(values.mask):
            raise ValueError(f"{name} has blank times; leave those rows out")
        seconds = np.atleast_1d(arguments.moments(values, name))
    else:
        seconds = clock.snap(_numbers(values, name, u.s))
    if seconds.ndim != 1:
        raise ValueError(f"{name} must be one column, got shape {seconds.shape}")
    _refuse(
        ~((seconds >= MISSION_SPAN[0]) & (seconds <= MISSION_SPAN[1])),
        f"{name} must be a Time within the mission, or GALEX seconds (for an MJD, use "
        "Time(mjd, format='mjd'))",
        seconds,
    )
    return seconds


def _amounts(values: Any, name: str, unit: u.UnitBase, count: int) -> Array:
    amounts = _numbers(values, name, unit)
    if np.ndim(values) and len(amounts) != count:
        raise ValueError(f"start has {count} values, but {name} has {len(amounts)}")
    advice = " (give the sky as background=)" if name == "counts" else ""
    if name == "exposure" and (amounts > 0).any():
        amounts[amounts < 0] = np.nan  # gPhoton's arithmetic gives these to shuttered bins
    _refuse((amounts < 0) | np.isinf(amounts), f"{name} must be 0 or more{advice}", amounts)
    return np.broadcast_to(amounts, count)


def _bits(flags: Any, count: int) -> Array:
    bits = _amounts(0 if flags is None else flags, "flags", u.one, count)
    _refuse(~((bits % 1 == 0) & (bits <= sum(Flag))), "flags must be sums of Flag values", bits)
    return bits.astype(np.int32)


def _aperture(position: Any, radius: Any) -> Any:
    if position is None:
        if radius is not None:
            raise ValueError("radius needs position too; or use correct_aperture(0.07 * u.mag)")
        return None
    size = 0.0 if radius is None else arguments.arcseconds(radius, "radius")
    shape: Shape = apertures.circle_around(arguments.sky_position(position, "position"), size)
    return shape
