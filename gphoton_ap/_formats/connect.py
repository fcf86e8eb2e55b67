"""Registers the readers and writers of photon lists and light curves with astropy."""

from functools import partial
from pathlib import Path
from typing import Any

from astropy.io import registry

from .._instrument.files import PathLike, atomic_path, check_readable
from .._products.series import Stored
from .._telemetry import connect as _telemetry  # noqa: F401  registers raw6
from . import connect_images, containers, foreign, native, tables  # noqa: F401  registers images

_NATIVE_READERS = {
    "fits": native.read_fits,
    "ecsv": native.read_ecsv,
    "parquet": native.read_parquet,
}
_WRITERS = {"ecsv": native.write_ecsv, "parquet": native.write_parquet, "csv": native.write_csv}
_FORMATS = ("auto", "fits", "ecsv", "ascii.ecsv", "parquet", "csv", "ascii.csv")


def _read(cls: type, path: PathLike, **options: Any) -> Any:
    source = check_readable(path)
    container = containers.sniff(source)
    saved = _NATIVE_READERS[container](source) if container in _NATIVE_READERS else None
    if saved is None:
        return foreign.read(cls, source, container, **options)
    if options:
        raise TypeError(f"{source} states its own facts, so {', '.join(options)} cannot be given")
    return tables.restore(cls, *saved, source)


def _write(format: str, product: Any, path: PathLike, overwrite: bool = False) -> None:
    format = (
        containers.format_for(Path(path)) if format == "auto" else format.removeprefix("ascii.")
    )
    with atomic_path(path, overwrite) as temporary:
        if format == "fits":
            native.write_fits(product, temporary, compress=Path(path).suffix.lower() == ".gz")
        else:
            _WRITERS[format](product, temporary)


for _class in tables.KINDS:
    with registry.delay_doc_updates(_class):
        for _format in _FORMATS:
            registry.register_reader(_format, _class, partial(_read, _class))
            registry.register_writer(_format, _class, partial(_write, _format))

# The registry lists a class's formats in these docstrings, which all the classes share.
for _method in (vars(Stored)["read"].__func__, Stored.write):
    _method.__doc__ = (
        (_method.__doc__ or "").partition("The available built-in formats")[0].rstrip()
    )
