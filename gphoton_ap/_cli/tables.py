"""Writing the commands' small tables of results."""

import gzip
from pathlib import Path

from astropy.table import Table
from astropy.time import Time

from .._formats.containers import format_for
from .._formats.native import csv_files
from .._support.files import atomic_path
from .._support.results import ResultTable


def write(table: Table, path: Path, overwrite: bool) -> None:
    """In the format that the name asks for. CSV and Parquet have their times as ISO text."""
    from .._formats import connect  # noqa: F401  registers the FITS writer

    kind = format_for(path)
    with atomic_path(path, overwrite) as temporary:
        if kind == "fits":
            with (gzip.open if path.suffix.lower() == ".gz" else open)(temporary, "wb") as file:
                ResultTable(table).write(file, format="fits")
        elif kind == "ecsv":
            ResultTable(table).write(temporary, format="ascii.ecsv")
        elif kind == "csv":
            csv_files.write(_plain(table), temporary, overwrite=True)
        else:
            import pyarrow.parquet as pq

            from .._formats.native.parquet_layout import to_arrow

            pq.write_table(to_arrow(_plain(table)), temporary)


def _plain(table: Table) -> Table:
    plain = Table(table, meta={})
    for name in plain.colnames:
        if isinstance(plain[name], Time):
            plain[name] = plain[name].isot.astype(str)
        plain[name].format = None  # it is for display, and would round what is written
    return plain
