"""The spacecraft's state: its pointing as the pipeline takes it, and its temperature."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from .._formats.foreign.asprta import ASPRTA_COLUMNS, CENTRE_KEYWORDS
from .._geometry import sphere
from .._instrument.aspect import Aspect
from .._instrument.constants import GOOD_EVENT
from .._instrument.electronics import BAD_ASPECT, FUV_TEMPERATURES, NO_ASPECT
from .._support.arrays import Array
from .._support.files import PathLike, atomic_path, check_readable
from .._support.fits_structure import open_stream, read_header
from .names import asprta_names

_SECOND_TOLERANCE = 5e-4  # aspect is stamped to the millisecond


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
        header = fits.Header([("ECLIPSE", eclipse), *zip(CENTRE_KEYWORDS, centre, strict=True)])
        if simulated:
            header["SIMULATE"] = True
        columns = [leg.t, leg.ra, leg.dec, leg.roll, leg.flag]
        table = fits.BinTableHDU(
            np.rec.fromarrays(columns, list(zip(ASPRTA_COLUMNS, "ddddi", strict=True)))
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
