"""Reading users' lists of sources, however they were saved."""

import os
import re
import warnings
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle, SkyCoord
from astropy.table import Table
from astropy.time import Time

from ..._inputs.targets import Targets
from ..._instrument.constants import UNIX_EPOCH_OFFSET
from ..._support.arrays import Array
from ..._support.errors import warn
from ..._support.files import check_readable
from ..._support.text import decode, is_legacy_text, read_text
from .. import containers, delimited

# In order of preference, with all but letters and digits taken out.
_SUFFIXES = (
    "",
    "deg",
    "icrs",
    "j2000",
    "2000",
    "j2000deg",
    "degj2000",
    "degrees",
    "d",
    "hms",
    "dms",
    "hours",
    "hour",
    "h",
    "hr",
)
_RA = [
    stem + suffix
    for stem in ("ra", "rightascension", "alpha", "sra", "sourcera")
    for suffix in _SUFFIXES
]
_DEC = [
    stem + suffix
    for stem in ("dec", "de", "decl", "declination", "delta", "sdec", "sourcedec")
    for suffix in _SUFFIXES
]
_NAME = (
    "name",
    "sourcename",
    "targetname",
    "objectname",
    "starname",
    "mainid",
    "designation",
    "target",
    "object",
    "star",
    "sourceid",
    "source",
    "objid",
    "id",
)
_MOTION = (("pmra", "pmracosdec"), ("pmdec", "pmde"), ("refepoch", "epoch"))

_SEXAGESIMAL = re.compile(r"[-+]?\d+\s*[:hd°\s]\s*\d.*|.*\d\s*[hd°]")
_WANTED = "columns for RA and Dec, such as ra and dec or RAJ2000 and DEJ2000"


def is_catalog(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Table | dict) or hasattr(value, "to_records")


def _simplify(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _find(names: Sequence[str], wanted: Sequence[str]) -> str | None:
    simple = {_simplify(name): name for name in reversed(names)}
    return next((simple[option] for option in wanted if option in simple), None)


class _Typed:
    """A table whose columns know their types and units."""

    def __init__(self, table: Table, source: object) -> None:
        self.names, self._table, self.source = table.colnames, table, source

    def where(self, row: int) -> str:
        return f"{self.source}, row {row + 1}"

    def unit(self, name: str) -> Any:
        return getattr(self._table[name], "unit", None)

    def text(self, name: str) -> list[str]:
        cells = np.ma.asarray(self._table[name]).tolist()
        return [
            ""
            if c is None
            else (c.decode(errors="replace") if isinstance(c, bytes) else str(c)).strip()
            for c in cells
        ]

    def is_text(self, name: str) -> bool:
        return self._table[name].dtype.kind in "OSU"

    def floats(self, name: str) -> Array:
        column = self._table[name]
        try:
            values = np.array(
                [text or "nan" for text in self.text(name)] if self.is_text(name) else column,
                dtype=float,
            )
        except ValueError as error:
            raise ValueError(f"{self.source}: {name} must hold numbers; {error}") from error
        return np.where(getattr(column, "mask", False), np.nan, values)


class _Delimited:
    """A table of text."""

    def __init__(self, table: delimited.TextTable) -> None:
        self.names, self.source = list(table.columns), table.source
        self.where, self.floats, self._table = table.where, table.floats, table

    def unit(self, name: str) -> Any:
        return None

    def text(self, name: str) -> list[str]:
        return list(self._table.columns[name])

    def is_text(self, name: str) -> bool:
        return True


def _open(path: Path) -> _Typed | _Delimited:
    container = containers.sniff(path)
    head = delimited.read_bytes(path, 4000)
    if container == "text" and "<votable" in decode(head, path, partial=True).lower():
        container = "votable"
    if container == "text":
        if is_legacy_text(delimited.read_bytes(path, delimited.MAX_BYTES)):
            warn(
                f"{path} is not UTF-8, so it is read as Windows-1252; if names look wrong, save it "
                "as UTF-8"
            )
        return _Delimited(
            delimited.read_table(
                path, lambda names: bool(_find(names, _RA) and _find(names, _DEC)), _WANTED
            )
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # about units and standards that do not bear on positions
            warnings.filterwarnings("error", message=".*truncated")
            if container == "ecsv":
                return _Typed(Table.read(read_text(path).splitlines(), format="ascii.ecsv"), path)
            if container == "votable":
                return _Typed(
                    Table.read(
                        BytesIO(path.read_bytes()),
                        format="votable",
                        table_id=0,
                        use_names_over_ids=True,
                    ),
                    path,
                )
            with path.open("rb") as file:
                return _Typed(Table.read(file, format=container), path)
    except Exception as error:  # each of these readers has errors of its own
        raise ValueError(f"cannot read the catalogue {path} as {container}: {error}") from error


def _sexagesimal(table: _Typed | _Delimited, name: str, cells: list[str], unit: u.Unit) -> Array:
    degrees = np.empty(len(cells))
    for row, cell in enumerate(cells):
        text = re.sub(
            r"\s+", " ", cell.replace("\N{MINUS SIGN}", "-").replace(",", ".").removeprefix("'")
        )
        try:
            if not _SEXAGESIMAL.fullmatch(text) or re.search("[ap]m", text, re.IGNORECASE):
                raise ValueError
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # 60.0 seconds, from rounding
                degrees[row] = Angle(text.replace("''", '"'), unit).deg
        except (ValueError, u.UnitsError) as error:
            raise ValueError(
                f"{table.where(row)}: {name} is {cell!r}, in a column of sexagesimal angles such "
                f"as {'16:17:05.4 (hours)' if unit == u.hourangle else '+55:16:05'}"
            ) from error
    return degrees


def _joined_parts(table: _Typed | _Delimited, name: str) -> list[str]:
    """Sexagesimal text, if the angle is split over columns such as DE-, DEd, DEm and DEs."""
    simple = _simplify(name)
    stem = re.sub("(hours?|hr|h|degrees|deg|d)$", "", simple)
    minutes, seconds = (
        _find(table.names, [stem + end for end in ends]) for ends in (("m", "min"), ("s", "sec"))
    )
    if minutes is None:
        return []
    whole = (
        _find(table.names, [stem + end for end in ("h", "hr", "hour", "hours", "d", "deg")]) or name
    )
    sign = next(
        (n for n in table.names if n.lower() == f"{stem}-" or _simplify(n) == f"{stem}sign"), None
    )
    if sign is None and not table.is_text(whole) and stem[0] == "d":
        raise ValueError(
            f"{table.source}: {whole} is a number, which cannot hold -00; give Dec in one column"
        )
    cells = [
        ":".join(parts)
        for parts in zip(*(table.text(n) for n in (whole, minutes, seconds) if n), strict=True)
    ]
    return (
        cells
        if sign is None
        else [mark + cell for mark, cell in zip(table.text(sign), cells, strict=True)]
    )


def _degrees(table: _Typed | _Delimited, name: str, is_ra: bool) -> Array:
    unit, simple = table.unit(name), _simplify(name)
    if (cells := _joined_parts(table, name)) or (
        table.is_text(name) and any(map(_SEXAGESIMAL.fullmatch, cells := table.text(name)))
    ):
        if is_ra and (unit == u.deg or "deg" in simple or simple.endswith("d")):
            raise ValueError(
                f"{table.source}: {name} is said to be in degrees, but is sexagesimal, which for "
                "RA means hours; rename the column, or give decimal degrees"
            )
        values = _sexagesimal(table, name, cells, u.hourangle if is_ra else u.deg)
    else:
        if unit in (u.hour, u.hourangle) or (
            is_ra and re.search("(hms|hours?|h|hr)$", simple) and unit is None
        ):
            unit = u.hourangle
        if not (unit or u.deg).is_equivalent(u.deg):
            raise ValueError(f"{table.source}: {name} must be an angle, but its unit is {unit}")
        values = table.floats(name) * (unit or u.deg).to(u.deg)
    low, high = (-180, 360) if is_ra else (-90, 90)
    for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
        found = (
            "is blank"
            if np.isnan(values[row])
            else f"is {values[row]:g} deg, outside {low} to {high}"
        )
        raise ValueError(f"{table.where(row)}: {name} {found}")
    return values


def _motion(table: _Typed | _Delimited, ra_name: str) -> Array | None:
    """Proper motions, in mas/yr unless they have a unit, from the epoch that a column gives."""
    east, north, epoch = (_find(table.names, options) for options in _MOTION)
    if east is None or north is None:
        return None
    if epoch is None or "2000" in ra_name:
        warn(
            f"{table.source} has proper motions but no ref_epoch column for its positions, so they "
            "are not used"
        )
        return None
    years, per_second = table.floats(epoch), u.arcsec / u.s
    if not np.all((years > 1900) & (years < 2100)):
        raise ValueError(f"{table.source}: {epoch} must be a year, such as 2016.0, in every row")
    rates = (
        np.nan_to_num(table.floats(name)) * (table.unit(name) or u.mas / u.yr).to(per_second)
        for name in (east, north)
    )
    return np.column_stack(
        [*rates, Time(years, format="jyear", scale="tai").unix_tai - UNIX_EPOCH_OFFSET]
    )


def read_catalog(catalog: Any) -> Targets:
    """The sources of a file, an astropy table, a dict of columns or a pandas frame."""
    if isinstance(catalog, str | os.PathLike):
        table = _open(check_readable(catalog))
    else:
        table = _Typed(
            Table.from_pandas(catalog) if hasattr(catalog, "to_records") else Table(catalog),
            "the catalogue",
        )
    name = _find(table.names, _NAME)
    names = (
        None if name is None else [text or str(row) for row, text in enumerate(table.text(name))]
    )
    for column in table._table.columns.values():
        if isinstance(column, SkyCoord):
            return Targets.from_coordinates(column, names)
    ra, dec = _find(table.names, _RA), _find(table.names, _DEC)
    if ra is None or dec is None:
        raise ValueError(f"{table.source} must have {_WANTED}; it has {', '.join(table.names)}")
    if not len(longitude := _degrees(table, ra, is_ra=True)):
        raise ValueError(f"{table.source} has no sources")
    return Targets.from_degrees(
        longitude, _degrees(table, dec, is_ra=False), names, _motion(table, ra)
    )
