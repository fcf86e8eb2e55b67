"""Registers the readers and writers of photon lists and light curves with astropy."""

from functools import partial
from pathlib import Path
from typing import Any

from astropy.io import registry

from .._products.series import Stored
from .._support import saved_curves
from .._support.files import PathLike, atomic_path, check_readable
from .._support.results import ResultTable
from . import connect_images, containers  # noqa: F401  registers images
from .foreign import identify
from .kinds import TABLE_KINDS
from .native import csv_files, result_files, table_files, tables

_NATIVE_READERS = {
    "fits": table_files.read_fits,
    "ecsv": table_files.read_ecsv,
    "parquet": table_files.read_parquet,
}
_WRITERS = {
    "ecsv": table_files.write_ecsv,
    "parquet": table_files.write_parquet,
    "csv": table_files.write_csv,
}
_FORMATS = ("auto", "fits", "ecsv", "ascii.ecsv", "parquet", "csv", "ascii.csv")


def _read(cls: type, path: PathLike, **options: Any) -> Any:
    source = check_readable(path)
    container = containers.sniff(source)
    saved = _NATIVE_READERS[container](source) if container in _NATIVE_READERS else None
    if saved is None:
        product = identify.read(cls, source, container, **options)
        if not options:
            saved_curves.remember(product, source)
        return product
    if options:
        raise TypeError(f"{source} states its own facts, so {', '.join(options)} cannot be given")
    return tables.restore(cls, *saved, source)


def _write(format: str, product: Any, path: PathLike, overwrite: bool = False) -> None:
    format = (
        containers.format_for(Path(path)) if format == "auto" else format.removeprefix("ascii.")
    )
    with atomic_path(path, overwrite) as temporary:
        if format == "fits":
            table_files.write_fits(product, temporary, compress=Path(path).suffix.lower() == ".gz")
        else:
            _WRITERS[format](product, temporary)
    if format != "csv":
        saved_curves.remember(product, Path(path).expanduser())


def restore_docstrings() -> None:
    """Drop the table of formats that each registration appends; the text says it better."""
    for method in (Stored.read.__func__, Stored.write):  # type: ignore[attr-defined]
        method.__doc__ = (method.__doc__ or "").partition("The available built-in")[0].rstrip()


for _class in TABLE_KINDS:
    with registry.delay_doc_updates(_class):
        for _format in _FORMATS:
            registry.register_reader(_format, _class, partial(_read, _class))
            registry.register_writer(_format, _class, partial(_write, _format))

registry.register_writer("fits", ResultTable, result_files.write_fits)
registry.register_writer("ascii.ecsv", ResultTable, result_files.write_ecsv)
for _format in ("csv", "ascii.csv", "ascii.fast_csv"):
    registry.register_writer(_format, ResultTable, csv_files.write)

restore_docstrings()
