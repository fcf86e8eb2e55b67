"""A source list's proper motions, and the epoch that they run from."""

import re

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._support.arrays import Array
from ..._support.errors import warn
from . import headings, systems
from .headings import Axis
from .sheets import Sheet

_ARCSEC_IN = {"uas": 1e-6, "mas": 1e-3, "as": 1.0, "arcsec": 1.0, "deg": 3600.0}
_EPOCHS = ("refepoch", "epoch", "posepoch", "refepochyr", "epochyr", "refepochyear", "epochyear")
_YEARS = (1800, 2100)
_BLANKS = [float(f"{'9' * n}.{'9' * k}") for n in range(2, 7) for k in range(4) if n + k > 2]


def read(sheet: Sheet, ra: Axis) -> tuple[Array, Array] | None:
    """Each row's motion east and north in arcsec a year, and its position's Julian year."""
    columns = headings.motion_columns(sheet.names, {n: v.ucd for n, v in sheet.labels.items()})
    if len(columns) < 2 or ra.system == "galactic":
        warn_if_any(sheet)
        return None
    stated, epoch = systems.stated_epoch(sheet, ra), headings.find(sheet.names, _EPOCHS)
    # Services put the epoch 2000 in a VOTable's COOSYS whatever their positions' date.
    declared = sheet.labels[ra.name].epoch or sheet.keywords.get("ref_epoch", "")
    stated = stated or ("" if epoch or _year(declared) == 2000 else declared)
    # Services add J2000 positions, moved to that year, beside those that the epoch is for.
    elsewhere = "2000" in ra.system and len(headings.position_pairs(sheet.names)) > 1
    if not stated and (epoch is None or elsewhere):
        warn(
            f"{sheet.source} has proper motions but no ref_epoch column for its positions in "
            f"{ra.name}, so they are not used"
        )
        return None
    rates = np.column_stack([_rates(sheet, *column) for column in columns])
    rates[_stands_for_blank(sheet, columns[0][0], columns[1][0])] = 0
    years = np.full(len(sheet), _year(stated)) if stated or not epoch else _years(sheet, epoch)
    if not stated and "2000" in ra.system and np.any(np.abs(years - 2000) > 1e-3):
        warn(
            f"{sheet.source}: {ra.name} may be for the year 2000 or for {epoch}, so the proper "
            "motions are not used; if it is for the latter, call the columns ra and dec"
        )
        return None
    known = (years > _YEARS[0]) & (years < _YEARS[1])
    for row in np.flatnonzero(~known & rates.any(axis=1)).tolist():
        sheet.fault(row, f"{epoch or 'the epoch'} must be a year, such as 2016.0")
    return rates, np.where(known, years, np.nan)


def warn_if_any(sheet: Sheet) -> None:
    """For a table whose motions cannot be used."""
    if unused := [name for name in sheet.names if headings.is_about_motion(name)]:
        warn(
            f"{sheet.source}: the proper motion in {', '.join(unused)} is not used; that needs "
            "the columns ra, dec, pmra, pmdec and ref_epoch"
        )


def _stands_for_blank(sheet: Sheet, east: str, north: str) -> Array:
    """The rows with a catalogue's mark for no value, such as -999, in both columns."""
    values = sheet.numbers(east)
    marked = (values == sheet.numbers(north)) & np.isin(np.abs(values).round(3), _BLANKS)
    if marked.any():
        warn(
            f"{sheet.source}: {east} and {north} are both {values[marked][0]:g} in "
            f"{marked.sum():,} of its rows, which is taken to mean that the motion is unknown"
        )
    return np.asarray(marked)


def _year(text: str) -> float:
    found = re.fullmatch(r"[BJ]?(\d{4}([.,]\d*)?)", text.strip().upper())
    return float(found[1].replace(",", ".")) if found else np.nan


def _years(sheet: Sheet, name: str) -> Array:
    if isinstance(column := sheet.columns[name], Time):
        return np.where(column.mask, np.nan, column.unmasked.jyear)
    cells = sheet.text(name)
    if any(cell[:1] in ("B", "J", "b", "j") for cell in cells):
        return np.array([_year(cell) for cell in cells])
    return sheet.numbers(name)


def _rates(sheet: Sheet, name: str, in_name: str) -> Array:
    unit = sheet.labels[name].unit.strip("- ") or in_name or "mas/yr"
    angle, time = headings.rate_unit(unit) or ("", "")
    if angle in _ARCSEC_IN:
        scale = _ARCSEC_IN[angle] / (100 if time.startswith("c") else 1)
    elif (parsed := u.Unit(unit.strip("()[]"), parse_strict="silent")).is_equivalent(u.deg / u.yr):
        scale = parsed.to(u.arcsec / u.yr)
    else:
        raise ValueError(
            f"{sheet.source}: {name} is in {unit.strip('()[]')}; give proper motions as an angle "
            "on the sky, such as mas/yr"
        )
    values = sheet.numbers(name)
    for row in np.flatnonzero(np.isinf(values)).tolist():
        sheet.fault(row, f"{name} is infinite")
    return np.nan_to_num(values, posinf=0, neginf=0) * scale
