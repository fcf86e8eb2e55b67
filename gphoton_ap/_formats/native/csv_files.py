"""Plain CSV, for spreadsheets: text stays text, and every row stays one row."""

import csv
import os
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import ascii
from astropy.table import MaskedColumn, Table

from ..._support.files import atomic_path
from ..._support.formulas import as_text
from .columns import in_icrs


def write(table: Table, output: Any, overwrite: bool = False, **options: Any) -> None:
    """To a path or an open file. ``options`` are those of `astropy.io.ascii.write`."""
    if isinstance(output, str | os.PathLike):
        with (
            atomic_path(output, overwrite) as temporary,
            temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            return write(table, file, **options)
    table, texts = Table(table, copy=False), set(table.colnames)
    for name, column in list(table.columns.items()):
        if isinstance(column, SkyCoord):  # CSV has no room for a frame
            table[name] = in_icrs(column)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "USO" and column.ndim == 1:
            cells = [_text(cell) for cell in np.asarray(column).tolist()]
            texts.update(cells)
            table[name] = MaskedColumn(cells, dtype=str, mask=getattr(column, "mask", False))
    table.rename_columns(table.colnames, [as_text(name) for name in table.colnames])
    if not any("\r" in text or "\n" in text or text.startswith("#") for text in texts):
        return ascii.write(table, output, format="csv", **options)
    # astropy quotes a cell for a comma, but not for a carriage return or a leading #.
    writer = ascii.get_writer(writer_cls=ascii.Csv, **options | {"fast_writer": False})
    writer.header.splitter.quoting = writer.data.splitter.quoting = csv.QUOTE_ALL
    output.writelines(line + os.linesep for line in writer.write(table))


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return as_text(cell) if isinstance(cell, str) else str(cell)
