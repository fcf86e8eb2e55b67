"""Files of flares and other results, which plain ``QTable.read`` opens whole."""

import math
import os
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table, represent_mixins_as_columns
from astropy.table.meta import get_yaml_from_table
from astropy.time import Time

from ..._support.files import atomic_path
from .columns import fits_unit

# astropy restores columns and meta from YAML between these two comments, cut into pieces.
_BEGIN, _END = (f"--{edge}-ASTROPY-SERIALIZED-COLUMNS--" for edge in ("BEGIN", "END"))
_PIECE = 70
_CARD_ROOM = 60  # characters for a key and its value


def write_fits(
    results: QTable, output: Any, overwrite: bool = False, append: bool = False, **naming: str
) -> None:
    hdu = fits.table_to_hdu(_plain(results), character_as_bytes=True)
    hdu.header.extend(_cards(results.meta))
    if naming.get("name"):
        hdu.name = naming["name"]
    if append:
        fits.append(output, hdu.data, hdu.header, verify=False)
    elif not isinstance(output, str | os.PathLike) or os.fspath(output).endswith((".gz", ".bz2")):
        hdu.writeto(output, overwrite=overwrite)
    else:
        with atomic_path(output, overwrite) as temporary:
            hdu.writeto(temporary)


def write_ecsv(results: QTable, output: Any, **options: Any) -> None:
    table = QTable(results, copy=False)
    for name, column in results.columns.items():
        if isinstance(column, np.ndarray) and column.dtype.kind == "U":
            texts = np.unique(np.asarray(column)).tolist()
            if any(not text.isprintable() or text.startswith("#") for text in texts):
                table.replace_column(name, column.astype(object))  # which is written as JSON
    table.write(output, format="ascii.ecsv", **options)


def _plain(results: QTable) -> Table:
    table = QTable(results, copy=True)
    for column in table.itercols():
        if isinstance(column, Time):
            column.precision = max(column.precision, 6)
            column.info.serialize_method[None] = "formatted_value"
            if column.masked:  # Time keeps this text, which is what is written
                column.value.info.serialize_method[None] = "data_mask"
        elif hasattr(column, "mask") and hasattr(column.info, "serialize_method"):
            column.info.serialize_method[None] = "data_mask"
    table = Table(represent_mixins_as_columns(table), copy=False)
    table.meta.setdefault("__serialized_columns__", {})
    comments = [_BEGIN]
    for line in get_yaml_from_table(table):
        pieces = [line[at : at + _PIECE] for at in range(0, len(line) or 1, _PIECE)]
        comments += [f"{piece}\\" for piece in pieces[:-1]] + pieces[-1:]
    table.meta = {"comments": [*comments, _END]}
    for name, column in list(table.columns.items()):
        column.unit, column.format = fits_unit(column.unit), None
        if column.dtype.kind == "U":  # astropy decodes a FITS table's text as UTF-8
            table.replace_column(name, np.char.encode(np.asarray(column), "utf-8"))
        elif column.dtype == np.int8:
            table.replace_column(name, column.astype(np.int16))
    return table


def _cards(meta: dict[str, Any]) -> list[tuple[str, Any, str]]:
    """The short entries again, for programs other than astropy."""
    cards = []
    for key, value in meta.items():
        unit = ""
        if isinstance(value, u.Quantity) and value.isscalar:
            unit = f"[{value.unit}]"
            value = float(value.value)
        text = f"{key}{value}{unit}"
        plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        printable = text.isascii() and text.isprintable() and str(key).isidentifier()
        if plain and printable and len(text) < _CARD_ROOM:
            cards.append((f"HIERARCH {key}", value, unit))
    return cards
