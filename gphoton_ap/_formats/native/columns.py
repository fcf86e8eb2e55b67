"""Columns of any type as the few that a format holds faithfully, and back.

Each column has a *form*, kept in the state record, which says how to make it again. What no format
holds, such as a SkyCoord or dates, is kept whole in its form, and shown in the table.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import ConvertError
from astropy.io.misc import yaml
from astropy.table import Column, MaskedColumn, Table
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from ..._instrument import clock
from ..._support.arrays import Array

CLOCK_NOTE = "GALEX seconds: Unix time less 315964800, in days of 86400 s"
Form = dict[str, Any]

# The package's own times are whole microseconds, or as good as a double holds, from the start.
_OWN_TIMES = ("time", "time_bin_start", "time_mean")
_NANOSECOND = 1e-9 / 86400
_LONGEST_NAME = 60  # a FITS card has room for 68
_NOTES = ("description", "format", "meta")


def fits_unit(unit: Any) -> Any:
    """The unit, if a FITS header can state it."""
    try:
        return unit if unit is not None and u.Unit(unit.to_string("fits")) == unit else None
    except (ValueError, TypeError):
        return None


class _Writer:
    """Gathers the columns to store, under names that the format can hold and tell apart."""

    def __init__(self, format: str, upper: bool, names: Iterable[str]) -> None:
        self.format, self._upper, self.table = format, upper, Table()
        self._taken: set[str] = set()
        self.names = {name: self._claim(name) for name in names}

    def _claim(self, name: str) -> str:
        if self.format == "fits":
            name = re.sub(r"^\W|[^ -&(-~]| $", "_", name[:_LONGEST_NAME], flags=re.ASCII)
        elif self.format == "ecsv":
            name = re.sub(r"^[#\s]|\s$", "_", "".join(c if c.isprintable() else "_" for c in name))
        while (key := name.upper() if self.format == "fits" else name) in self._taken:
            name += "_"
        self._taken.add(key)
        return name.upper() if self._upper else name

    def add_beside(self, name: str, ending: str, values: Array, **notes: Any) -> str:
        stored = self._claim(f"{name[: _LONGEST_NAME - 6]}_{ending}")
        self.table.add_column(Column(values, stored, copy=False, **notes), copy=False)
        return stored

    def add(self, name: str, values: Array, mask: Array | None, **notes: Any) -> Form:
        """Store numbers or text, and return what is needed to undo any change."""
        form: Form = {"dtype": values.dtype.newbyteorder("=").str}
        if values.dtype.kind == "S":
            values = np.char.decode(values, "latin-1")
        if values.dtype.kind == "U":
            if mask is not None:
                values = np.where(mask, "", values)
            if (escaped := _escaped(values, self.format)) is not None:
                values, form["special"] = escaped, "escaped"
        elif values.dtype == np.float16 or (values.dtype == np.int8 and self.format == "fits"):
            values = values.astype(np.float32 if values.dtype.kind == "f" else np.int16)
        column = Column(values, self.names[name], copy=False, **notes)
        if mask is not None and self.format != "fits":
            column = MaskedColumn(column, mask=mask, copy=False)
        elif mask is not None and values.dtype.kind == "f":
            column = column.copy(data=np.where(mask, values.dtype.type("nan"), values))
        self.table.add_column(column, copy=False)
        if mask is not None:
            form["mask"] = True
            # FITS has no blank for every type, and in ECSV a blank and empty text are the same.
            blank_is_text = self.format == "ecsv" and values.dtype.kind == "U"
            if self.format == "fits" or blank_is_text:
                form["mask"] = self.add_beside(name, "mask", mask) if mask.any() else False
        return form


def _escape(text: str, format: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        mark = match[0]
        if format != "fits" and mark.isprintable() and mark not in "\\ #":
            return mark
        return f"\\x{ord(mark):02x}" if mark in " #" else mark.encode("unicode_escape").decode()

    return re.sub(r"^[ #]|[^ -\[\]-~]| \Z", escaped, text)


def _escaped(values: Array, format: str) -> Array | None:
    """Text with backslash escapes, if the format would lose any of it as it is."""
    codes = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).view(np.uint32)
    if format == "parquet":
        suspect: Any = ((codes >= 0xD800) & (codes < 0xE000)).any()
    else:
        lengths = np.char.str_len(values).sum()
        suspect = np.count_nonzero((codes > 31) & (codes < 127)) < lengths or (
            np.char.str_len(np.char.strip(values)).sum() < lengths
            or (format == "ecsv" and np.char.startswith(values, "#").any())
        )
    if not suspect:
        return None
    distinct, which = np.unique(values, return_inverse=True)
    escaped = np.array([_escape(text, format) for text in distinct.tolist()])
    return None if np.array_equal(escaped, distinct) else escaped[which]


def _unescaped(values: Array) -> Array:
    distinct, which = np.unique(values, return_inverse=True)
    escaped = (text.encode("ascii", "backslashreplace") for text in distinct.tolist())
    return np.array([text.decode("unicode_escape") for text in escaped], dtype=str)[which]


def _parts(column: Any) -> tuple[Array, Array | None]:
    """An array's bare values, and its mask if it is of a masked kind."""
    if not hasattr(column, "mask"):
        return np.asarray(column), None
    values = np.asarray(column.unmasked if isinstance(column, Masked) else column)
    return values, np.ma.getmaskarray(np.ma.array(values, mask=column.mask))


def _is_simple(column: Any) -> bool:
    if not isinstance(column, np.ndarray) or column.ndim != 1:
        return False
    bare = type(column.unmasked if isinstance(column, Masked) else column)
    if isinstance(column, u.Quantity) and bare not in (u.Quantity, u.Magnitude, u.Dex):
        return False
    return column.dtype.kind in "US" or (column.dtype.kind in "biuf" and column.itemsize <= 8)


def _seconds(time: Any) -> tuple[Array, str, str | None]:
    """A time's seconds, their name in a form, and what they are."""
    if isinstance(time, TimeDelta):
        return time.sec, "delta", None
    if time.scale == "utc":
        return clock.to_seconds(time), "utc", CLOCK_NOTE
    return clock.to_scale_seconds(time), time.scale, f"{time.scale.upper()} seconds since MJD 44244"


def _from_seconds(seconds: Array, special: str) -> Any:
    if special == "delta":
        return TimeDelta(seconds, format="sec")
    if special == "utc":
        return clock.to_time(seconds)
    return clock.from_scale_seconds(seconds, special)


def _add_time(writer: _Writer, name: str, column: Any) -> Form:
    time, mask = column.unmasked, np.asarray(column.mask) if column.masked else None
    seconds, special, note = _seconds(time)
    form = writer.add(name, seconds, mask, unit=u.s, description=note)
    form |= {"special": special, "time_format": time.format, "precision": time.precision}
    if name not in _OWN_TIMES:
        again = _from_seconds(seconds, special)
        off = np.abs((again.jd1 - time.jd1) + (again.jd2 - time.jd2)).max(initial=0)
        if (
            off > _NANOSECOND
            or again.scale != time.scale
            or getattr(time, "location", None) is not None
        ):
            form |= _keep_whole(writer, name, column)
    return form


def _keep_whole(writer: _Writer, name: str, column: Any) -> Form:
    """The row numbers let the table be sorted by another program, and still be read right."""
    rows = writer.add_beside(name, "row", np.arange(len(column)))
    if isinstance(column, np.ndarray) and not isinstance(column, u.Quantity):
        values, mask = _parts(column)
        whole = values.tolist() if values.dtype.kind == "O" else values
        return {"rows": rows, "whole": whole, "whole_mask": mask, "ndim": values.ndim}
    is_masked = isinstance(column, Masked) or getattr(column, "masked", False)
    try:
        text = yaml.dump(column.unmasked if is_masked else column)
    except Exception as error:  # whatever the dumper makes of an unknown type
        raise TypeError(
            f"column {name!r} is a {type(column).__name__}, which cannot be saved; remove it"
        ) from error
    return {"rows": rows, "yaml": text, "whole_mask": np.array(column.mask) if is_masked else None}


def in_icrs(coordinates: Any) -> Any:
    """Positions as a reader takes them who is told no frame; unchanged if they have no ICRS."""
    try:
        return coordinates.icrs if len(coordinates) else coordinates
    except (ValueError, TypeError, AttributeError, ConvertError):  # such as AltAz with no site
        return coordinates


def _add_other(writer: _Writer, name: str, column: Any) -> Form:
    """Show the column as well as the format can, for other programs."""
    values = _parts(column)[0] if isinstance(column, np.ndarray) else None
    if (
        values is not None
        and values.dtype.kind in "iuf"
        and values.itemsize in (2, 4, 8)
        and (values.ndim == 1 or (writer.format != "parquet" and values.size))
    ):
        unit = getattr(column, "unit", None)
        writer.add(name, values, None, unit=fits_unit(unit) if writer.format == "fits" else unit)
    else:
        if hasattr(column, "to_string") and hasattr(column, "frame"):
            shown = in_icrs(column.unmasked).to_string(precision=8) if len(column) else []
        else:
            shown = column if values is None else values
        writer.add(name, np.array([" ".join(str(cell).split()) for cell in shown], str), None)
    return _keep_whole(writer, name, column)


def _add_simple(writer: _Writer, name: str, column: Any) -> Form:
    unit: Any = getattr(column, "unit", None)
    note, form = column.info.description, {}
    if unit == u.ABmag:
        unit, note, form = u.mag, "AB", {"special": "ABmag"}
    elif unit is not None and (unit == u.one or fits_unit(unit) is None):
        unit, form = None if writer.format == "fits" else unit, {"unit": unit.to_string()}
    return writer.add(name, *_parts(column), unit=unit, description=note) | form


def encode(
    columns: Mapping[str, Any], format: str, upper: bool = False
) -> tuple[Table, dict[str, Form]]:
    """Plain columns for "fits", "ecsv" or "parquet", and each original's form."""
    writer, forms = _Writer(format, upper, columns), {}
    for name, column in columns.items():
        if isinstance(column, Time | TimeDelta) and column.ndim == 1:
            form = _add_time(writer, name, column)
        else:
            form = (_add_simple if _is_simple(column) else _add_other)(writer, name, column)
        notes = {key: getattr(column.info, key, None) for key in _NOTES}
        notes = {key: dict(v) if key == "meta" else v for key, v in notes.items() if v}
        forms[name] = form | {"stored": writer.names[name]}
        forms[name] |= {key: note for key, note in notes.items() if not callable(note)}
    return writer.table, forms


def _restore_whole(form: Form, rows: Array) -> Any:
    mask = None if form["whole_mask"] is None else form["whole_mask"][rows]
    if "yaml" in form:
        column = yaml.load(form["yaml"])[rows]
        if mask is not None and isinstance(column, np.ndarray):
            return Masked(column, mask=mask)
        if mask is not None:
            column[mask] = np.ma.masked
        return column
    whole = form["whole"]
    if isinstance(whole, list):
        cells, whole = whole, np.empty(len(whole), dtype=object)
        for row, cell in enumerate(cells):
            whole[row] = cell
        whole = whole if form["ndim"] == 1 else np.array(cells, dtype=object)
    return Column(whole[rows]) if mask is None else MaskedColumn(whole[rows], mask=mask)


def _restore(stored: Any, form: Form, table: Mapping[str, Any]) -> Any:
    if "rows" in form:
        return _restore_whole(form, np.asarray(table[form["rows"]]))
    (values, blank), special = _parts(stored), form.get("special")
    if values.dtype.kind == "S":
        values = values.astype(str)
    if values.dtype.kind == "U" and blank is not None:
        values = np.where(blank, "", values)
    mask = form.get("mask")
    if isinstance(mask, str):
        mask = np.asarray(table[mask], dtype=bool)
    elif mask is False or (mask and blank is None):
        mask = np.zeros(len(values), dtype=bool)
    elif mask is None and "dtype" in form and values.dtype.kind == "U":
        mask = None  # empty text, which a reader takes for a blank
    else:
        mask = blank
    if special == "escaped":
        values = _unescaped(values)
    dtype = np.dtype(form.get("dtype", values.dtype.newbyteorder("=")))
    if dtype.kind == "S":
        values = np.char.encode(values.astype(str), "latin-1")
    if dtype.kind not in "US" or np.char.str_len(values.astype(dtype.kind)).max(initial=0) <= (
        dtype.itemsize // (4 if dtype.kind == "U" else 1)
    ):
        values = values.astype(dtype, copy=False)
    if special not in (None, "escaped", "ABmag"):
        return _restore_time(values, mask, form)
    unit = u.ABmag if special == "ABmag" else stored.unit
    if "unit" in form:
        unit = u.Unit(form["unit"], parse_strict="silent")
    if unit is None or dtype.kind not in "iuf":
        kind, options = (Column, {}) if mask is None else (MaskedColumn, {"mask": mask})
        return kind(values, unit=unit, description=stored.description, copy=False, **options)
    quantity = u.Quantity(values, unit, dtype=values.dtype, copy=False, subok=True)
    return quantity if mask is None else Masked(quantity, mask=mask)


def _restore_time(seconds: Array, mask: Array | None, form: Form) -> Any:
    time = _from_seconds(seconds if mask is None else np.where(mask, 0.0, seconds), form["special"])
    time.format = form.get("time_format", time.format)
    time.precision = form.get("precision", time.precision)
    if mask is not None and mask.any():
        time[mask] = np.ma.masked
    return time


def stored_names(form: Form) -> list[str]:
    return [form[key] for key in ("stored", "mask", "rows") if isinstance(form.get(key), str)]


def decode(table: Mapping[str, Any], form: Form) -> Any:
    """One column as it was. A form may have only ``stored`` and ``special``."""
    stored = table[form["stored"]]
    column = _restore(stored, form, table) if isinstance(stored, Column) else stored
    for key in _NOTES:
        if key in form:
            setattr(column.info, key, form[key])
    return column
