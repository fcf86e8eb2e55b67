"""Checking users' arguments where they enter, and reducing them to plain numbers."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import RadialDifferential, SkyCoord
from astropy.table import Row, Table
from astropy.time import Time, TimeDelta

from .._geometry import intervals
from .._geometry.shapes import Shape
from .._instrument import barycentre, clock
from .._instrument.constants import BANDS, UNIX_EPOCH_OFFSET, Band, get_band
from .._support.arrays import Array
from .._support.errors import warn

NEEDS_EPOCH = (
    "a position with proper motion needs its epoch: give the SkyCoord an obstime, "
    "such as Time('J2016') for Gaia DR3"
)

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DEGREES = re.compile(rf"\s*({_NUMBER})[\s,]+({_NUMBER})\s*")
_SEXAGESIMAL = re.compile(r"\s*[-+.\d][-+.,:\d\shmsd°'\"\u2032\u2033]*")


def _measure(value: Any, name: str, unit: u.UnitBase, example: str, allow_zero: bool) -> float:
    try:
        quantity = value.to(u.s) if isinstance(value, TimeDelta) else u.Quantity(value)
        number = quantity.to_value(unit)
    except (TypeError, ValueError) as error:
        raise u.UnitTypeError(f"{name} needs units, such as {example}, got {value!r}") from error
    if np.ndim(number) or not np.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        raise ValueError(f"{name} must be a single positive, finite value, got {value}")
    return float(number)


def arcseconds(value: Any, name: str, allow_zero: bool = False) -> float:
    return _measure(value, name, u.arcsec, "30 * u.arcsec", allow_zero)


def duration(value: Any, name: str, allow_zero: bool = False) -> float:
    return _measure(value, name, u.s, "10 * u.s", allow_zero)


def bands(value: Any) -> list[Band]:
    """One band by name, or "both"."""
    return (
        list(BANDS.values()) if value is None or str(value).lower() == "both" else [get_band(value)]
    )


def eclipse_number(value: Any) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not 0 < value < 100_000
    ):
        raise ValueError(f"eclipse must be a whole number from 1 to 99999, got {value!r}")
    return int(value)


def moments(value: Any, name: str) -> Array:
    """GALEX seconds for a Time, ISO text, or nested sequences of them."""
    if isinstance(value, list | tuple):
        return np.array([moments(item, name) for item in value], dtype=float)
    if isinstance(value, Time) and value.format in ("galexsec", "unix"):
        # Taken at their word, since astropy stretches these formats over a leap-second day.
        return clock.snap(value.value - (UNIX_EPOCH_OFFSET if value.format == "unix" else 0))
    if isinstance(value, Time) and value.scale == "tdb" and value.size:
        warn(
            f"{name} is in TDB, and is taken to be the spacecraft's time, up to 500 s from "
            "barycentric time; if it is barycentric, pass the whole table or row that it came "
            "from, or barycenter these data first; if it is not, convert it to UTC"
        )
    try:
        return clock.to_seconds(Time(value))
    except ValueError as error:
        raise TypeError(
            f"{name} must be given as Time or ISO dates, got {value!r}; "
            "for GALEX seconds use Time(seconds, format='galexsec')"
        ) from error


def spans_in(table: Any, name: str, band: str | None = None) -> Any:
    """The starts and stops in a table or a row, as a Time of shape (N, 2); anything else as it is.

    Of a table of both bands, only ``band``'s rows count. Barycentric times are taken back to
    the spacecraft's clock.
    """
    if not isinstance(table, Table | Row):
        return table
    if isinstance(table, Row):
        table = table.table[[table.index]]
    if "band" in table.colnames and band in list(table["band"]):
        table = table[table["band"] == band]
    if {"time_bin_start", "time_bin_size"} <= set(table.colnames):
        start, stop = table["time_bin_start"], table["time_bin_start"] + table["time_bin_size"]
    elif {"start", "stop"} <= set(table.colnames):
        start, stop = table["start"], table["stop"]
    else:
        raise ValueError(f"{name} is a table, but has no 'start' and 'stop' columns")
    if not len(table):
        raise ValueError(f"{name} is a table with no rows, so it holds no times")
    spans: Time = np.stack([Time(start), Time(stop)], axis=-1)
    target = table.meta.get("barycenter")
    if target is None or spans.scale != "tdb":
        return spans
    if not isinstance(target, Shape):  # a table of results keeps it as plain numbers
        target = Shape.ring(target[0], target[1], 0.0, motion=tuple(target[2:]))
    return clock.to_time(barycentre.from_uniform(clock.to_scale_seconds(spans), target))


def time_pairs(value: Any, name: str) -> Array:
    """One (start, stop) pair, or several, as an N x 2 array in the order given."""
    pairs = moments(spans_in(value, name), name)
    if isinstance(value, list | tuple) and len(value) == 2 and pairs.ndim == 2:
        if pairs.shape[1] != 2:  # they can only be the starts and the stops
            pairs = pairs.T
        elif pairs[:, 0].max() < pairs[:, 1].min() and (pairs[0] < pairs[1]).all():
            warn(
                f"{name} is read as two (start, stop) pairs, which overlap; if it is (starts, "
                "stops), pass np.stack([starts, stops], axis=-1)"
            )
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
        raise ValueError(
            f"{name} must be (start, stop), or have shape (N, 2), got shape {pairs.shape}"
        )
    pairs = pairs.reshape(-1, 2)
    for start, stop in pairs[pairs[:, 1] <= pairs[:, 0]][:1]:
        raise ValueError(
            f"{name} must start before it stops, got {clock.to_iso(start)} to {clock.to_iso(stop)}"
        )
    return pairs


def time_set(value: Any, name: str = "time_range") -> Array:
    """Merged intervals; all time for None."""
    return intervals.ALWAYS if value is None else intervals.merge(time_pairs(value, name))


def sky_position(target: Any, name: str = "coordinates") -> SkyCoord:
    """One position in ICRS, from a SkyCoord, coordinates as text, or an object's name."""
    if isinstance(target, str):
        target = _parse_position(target, name)
    if not hasattr(target, "transform_to"):
        raise TypeError(f"{name} must be a SkyCoord, coordinates as text or a name, got {target!r}")
    position = target if isinstance(target, SkyCoord) else SkyCoord(target)
    if position.size != 1:
        raise ValueError(f"{name} must be a single position, got {position.size}")
    position = (position if position.isscalar else position.ravel()[0]).icrs
    if not np.isfinite(position.ra.deg + position.dec.deg):
        raise ValueError(f"{name} must be finite, got {position.ra.deg}, {position.dec.deg}")
    return position


def is_name(text: str) -> bool:
    """Whether it is an object's name, and not coordinates."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return not (_DEGREES.fullmatch(text) or _SEXAGESIMAL.fullmatch(text))


def _parse_position(text: str, name: str) -> SkyCoord:
    text = text.replace("\N{MINUS SIGN}", "-")
    try:
        if match := _DEGREES.fullmatch(text):
            return SkyCoord(float(match[1]), float(match[2]), unit="deg")
        if _SEXAGESIMAL.fullmatch(text):
            return SkyCoord(text.replace(",", " "), unit=(u.hourangle, u.deg))
    except ValueError as error:
        raise ValueError(f"cannot read {name} {text!r} as RA and Dec: {error}") from error
    return resolve_name(text)


def resolve_name(name: str) -> SkyCoord:
    from astropy.coordinates.name_resolve import NameResolveError

    try:
        return SkyCoord.from_name(name)
    except NameResolveError as error:
        raise ValueError(
            f"cannot resolve the name {name!r} (that needs the network); give coordinates instead"
        ) from error


def has_proper_motion(position: SkyCoord) -> bool:
    velocity = position.data.differentials.get("s")
    return velocity is not None and not isinstance(velocity, RadialDifferential)


def proper_motion(position: SkyCoord) -> tuple[float, ...]:
    """A position's motion in the form that `Shape` takes; empty if it has none."""
    if not has_proper_motion(position):
        return ()
    east, north = (
        float(pm.to_value(u.arcsec / u.s)) for pm in (position.pm_ra_cosdec, position.pm_dec)
    )
    if east == 0 and north == 0:
        return ()
    if not np.isfinite(east + north):
        raise ValueError("the proper motion is not finite; leave it out of the SkyCoord")
    if position.obstime is None:
        raise ValueError(NEEDS_EPOCH)
    return east, north, float(clock.epoch_seconds(position.obstime))
