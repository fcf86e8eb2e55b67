"""The spacecraft's state: its pointing, from asprta files or a table, and its temperature."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from .._formats.fits_layout import open_whole
from .._instrument import clock, sphere
from .._instrument.arrays import Array
from .._instrument.aspect import Aspect
from .._instrument.constants import GOOD_EVENT, SECONDS_PER_DAY
from .._instrument.electronics import BAD_ASPECT, FUV_TEMPERATURES, NO_ASPECT
from .._instrument.files import PathLike, atomic_path, check_readable
from .names import asprta_names
from .raw6 import open_stream, read_header

_COLUMNS = ("t", "ra", "dec", "roll", "status_flag")
_CENTRE = ("RA_CENT", "DEC_CENT", "ROLL")
_ANGLES = ("ra", "dec", "roll", "ra0", "dec0", "roll0")
_SECOND_TOLERANCE = 5e-4  # aspect is stamped to the millisecond


def load_aspect(given: Any, eclipse: int) -> Aspect:
    """An eclipse's records, from a path, several, a table or an `Aspect`."""
    if isinstance(given, Aspect):
        parts = [("the aspect", given)]
    elif hasattr(given, "colnames"):
        parts = [("the aspect table", _from_table(given, eclipse))]
    else:
        parts = [(str(path), _read_asprta(path, eclipse)) for path in _paths(given)]
    for source, part in parts:
        if len(part) and eclipse not in part.eclipse:
            raise ValueError(
                f"{source} is from eclipse {part.eclipse[0]}, but the raw6 file is from eclipse "
                f"{eclipse}; give that eclipse's aspect"
            )
    aspect = Aspect.concatenate([Aspect.empty(), *(part for _, part in parts)])
    with np.errstate(invalid="ignore", over="ignore"):
        aspect = aspect.take((aspect.eclipse == eclipse) & (np.abs(aspect.dec) <= 90))
        aspect = replace(aspect, t=clock.snap(aspect.t)).tidy()
    if not len(aspect):
        raise ValueError(
            f"the aspect has no usable record for eclipse {eclipse}; give its asprta files"
        )
    # A wild time would otherwise count as the eclipse's first or last record.
    return aspect.take(np.abs(aspect.t - aspect.t[len(aspect) // 2]) < SECONDS_PER_DAY)


def _paths(given: Any) -> list[Path]:
    if isinstance(given, str) and "," in given and not os.path.exists(given):
        given = [word.strip() for word in given.split(",") if word.strip()]
    try:
        return [
            check_readable(p) for p in ([given] if isinstance(given, str | os.PathLike) else given)
        ]
    except TypeError:
        raise TypeError(
            "aspect must be an asprta file, a list of them, or a table from Galex.query_aspect, "
            f"got {given!r}"
        ) from None


def _flags(values: Any) -> Array:
    """Whole numbers, with a blank taken as bad."""
    return np.nan_to_num(np.ma.filled(values * 1.0, 1), nan=1, posinf=1, neginf=1).astype(np.int64)


def _read_asprta(path: Path, eclipse: int) -> Aspect:
    with open_stream(path) as stream:
        header = read_header(stream, path, "an asprta")
    try:
        centre = [float(header[keyword]) for keyword in _CENTRE]
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{path} is not an asprta file: its header lacks {', '.join(_CENTRE)}"
        ) from None
    with open_whole(path) as hdus:
        try:
            *pointing, flag = (np.array(hdus[1].data[name], dtype=float) for name in _COLUMNS)
        except (IndexError, KeyError, TypeError, ValueError):
            raise ValueError(
                f"{path} is not an asprta file: it has no table of {', '.join(_COLUMNS)}"
            ) from None
    stated = header.get("ECLIPSE")
    constants = (stated if isinstance(stated, int) else eclipse, *centre)
    return Aspect(*pointing, _flags(flag), *(np.full(len(flag), value) for value in constants))  # type: ignore[call-arg]


def _from_table(table: Any, eclipse: int) -> Aspect:
    import astropy.units as u

    if missing := [name for name in ("time", "flag", *_ANGLES) if name not in table.colnames]:
        raise ValueError(
            f"the aspect table has no column {missing[0]!r}; give one like Galex.query_aspect's"
        )
    time = table["time"]
    angles = {
        name: np.where(
            np.ma.getmaskarray(table[name]), np.nan, u.Quantity(table[name], u.deg).value
        ).astype(float)
        for name in _ANGLES
    }
    numbers = table["eclipse"] if "eclipse" in table.colnames else np.full(len(table), eclipse)
    return Aspect(
        t=clock.to_seconds(time) if hasattr(time, "jd1") else np.array(time, dtype=float),
        flag=np.asarray(_flags(table["flag"])),
        eclipse=np.array(numbers, dtype=np.int64),
        **angles,
    )


def write_asprta(
    aspect: Aspect, folder: Path, *, simulated: bool = False, keep_existing: bool = False
) -> list[Path]:
    """Write one eclipse's records as the mission did, a file for each leg."""
    eclipse = int(aspect.eclipse[0])
    centres = np.column_stack([aspect.ra0, aspect.dec0, aspect.roll0])
    # A blank centre cannot go in a header; the leg's first record stands in for it.
    moved = np.diff(np.nan_to_num(centres), axis=0).any(axis=1)
    legs = np.split(np.arange(len(aspect)), np.flatnonzero(moved) + 1)
    paths = [folder / name for name in asprta_names(eclipse, len(legs))]
    for path, rows in zip(paths, legs, strict=True):
        if keep_existing and path.exists():
            continue
        leg, centre = aspect.take(rows), centres[rows[0]]
        centre = np.where(np.isfinite(centre), centre, (leg.ra[0], leg.dec[0], leg.roll[0]))
        header = fits.Header([("ECLIPSE", eclipse), *zip(_CENTRE, centre, strict=True)])
        if simulated:
            header["SIMULATE"] = True
        columns = [leg.t, leg.ra, leg.dec, leg.roll, leg.flag]
        table = fits.BinTableHDU(
            np.rec.fromarrays(columns, list(zip(_COLUMNS, "ddddi", strict=True)))
        )
        with atomic_path(path, overwrite=True) as temporary:
            fits.HDUList([fits.PrimaryHDU(header=header), table]).writeto(temporary)
    return paths


class Pointing(NamedTuple):
    """What the kernel needs of each aspect record. Angles are in degrees."""

    t: Array
    flag: Array  # for events in the record's second
    ra: Array
    dec: Array
    sin_dec: Array
    cos_dec: Array
    sin_roll: Array
    cos_roll: Array
    xi_speed: Array  # the boresight's motion along the detector's axes, in arcsec/s
    eta_speed: Array


def pointing_of(aspect: Aspect) -> Pointing:
    record = np.arange(len(aspect))
    previous, following = np.maximum(record - 1, 0), np.minimum(record + 1, record[-1])
    sin_roll, cos_roll = np.sin(np.radians(aspect.roll)), np.cos(np.radians(aspect.roll))

    def boresight(rows: Array) -> Array:
        with np.errstate(invalid="ignore"):
            east, north = sphere.project(aspect.ra[rows], aspect.dec[rows], aspect.ra0, aspect.dec0)
        sin, cos = sin_roll[rows], cos_roll[rows]
        return np.array([north * sin - east * cos, north * cos + east * sin])

    speed, odd = boresight(following) - boresight(record), aspect.flag % 2 == 1
    steady = np.abs(aspect.t[following] - aspect.t - 1) < _SECOND_TOLERANCE
    steady &= ~(odd[previous] | odd | odd[following]) & np.isfinite(speed).all(axis=0)
    flag = np.where(steady, GOOD_EVENT, BAD_ASPECT).astype(np.uint8)
    flag[[0, -1]] = NO_ASPECT
    dec = np.radians(aspect.dec)
    angles = (aspect.ra % 360, aspect.dec, np.sin(dec), np.cos(dec), sin_roll, cos_roll, *speed)
    return Pointing(aspect.t, flag, *(np.array(values, dtype=float) for values in angles))


def read_scst(path: Path) -> dict[str, Any]:
    """The primary header, which is all that is needed."""
    with open_stream(path) as stream:
        return read_header(stream, path, "an scst")


def fuv_temperature(scst: PathLike | None, given: Any, eclipse: int) -> float:
    """The FUV converter's temperature in Celsius: the user's, or else the scst file's."""
    remedy = "give the eclipse's scst file, or the temperature (--temperature) in Celsius"
    if given is not None:
        value, source = _celsius(given), "temperature"
    elif scst is None:
        raise ValueError(f"FUV positions depend on the detector's temperature; {remedy}")
    else:
        header = read_scst(path := check_readable(scst))
        if header.get("ECLIPSE", eclipse) != eclipse:
            raise ValueError(
                f"{path} is from eclipse {header['ECLIPSE']}, but the raw6 file is from eclipse "
                f"{eclipse}; {remedy}"
            )
        if "FDTTDC" not in header:
            raise ValueError(
                f"{path} has no FUV temperature (FDTTDC): the detector was off, or it is not an "
                f"scst file; {remedy}"
            )
        value, source = header["FDTTDC"], f"the FUV temperature (FDTTDC) in {path}"
    low, high = FUV_TEMPERATURES
    if not isinstance(value, int | float | np.number) or not low <= value <= high:
        raise ValueError(f"{source} must be from {low:g} to {high:g} Celsius, got {value!r}")
    return float(value)


def _celsius(value: Any) -> Any:
    import astropy.units as u

    return value.to_value(u.deg_C, u.temperature()) if isinstance(value, u.Quantity) else value
