"""Delimited text that is all numbers, and may run to an eclipse's tens of millions of rows."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._support.arrays import Array, Columns
from ..._support.config import conf
from ..._support.errors import DamagedFileError, LimitError
from .. import delimited

_BLOCK_BYTES = 16 << 20


class _NotPlain(Exception):
    """The text is not simply numbers between commas."""


def read_numbers(
    path: Path,
    types: dict[str, str],
    required: Sequence[str],
    *,
    is_header: Callable[[list[str]], bool] | None = None,
    start: tuple[int, str] = (0, ","),
) -> Columns:
    """Those of the columns in ``types`` that the file has; the ``required`` may have no blanks.

    They are under a header that ``is_header`` accepts, or else in the order of ``types`` from
    ``start``: a line's index and the delimiter. A file as a program wrote it is read at once. Any
    other goes through `delimited`, which is slower, and copes or names the line at fault.
    """
    names, (first, delimiter) = list(types), start
    if is_header is not None:
        lines = delimited.first_lines(path)
        index, delimiter = delimited.find_header(lines, is_header) or start
        names, first = delimited.split(lines[index].lower(), delimiter), index + 1
    try:
        if delimiter == "," and all(name.isidentifier() or not name for name in names):
            wanted = {name: dtype for name, dtype in types.items() if name in names}
            return _read_plain(path, names, first, wanted, required)
    except _NotPlain as error:
        if path.stat().st_size > delimited.MAX_BYTES:
            raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error
    if is_header is None:
        table = delimited.read_headless(path, names, first, delimiter)
    else:
        table = delimited.read_table(path, is_header, "the columns of a photon list")
    return {
        name: table.floats(name, name in required).astype(dtype)
        for name, dtype in types.items()
        if name in table.columns
    }


def _read_plain(
    path: Path, names: list[str], first: int, types: dict[str, str], required: Sequence[str]
) -> Columns:
    import pyarrow as pa
    from pyarrow import csv

    parts: dict[str, list[Array]] = {name: [np.empty(0, dtype)] for name, dtype in types.items()}
    layout = csv.ReadOptions(column_names=names, skip_rows=first, block_size=_BLOCK_BYTES)
    conversion = csv.ConvertOptions(
        column_types={name: pa.from_numpy_dtype(np.dtype(dtype)) for name, dtype in types.items()},
        include_columns=list(types),
    )
    rows = 0
    try:
        with csv.open_csv(path, layout, convert_options=conversion) as reader:
            for batch in reader:
                if (rows := rows + len(batch)) > conf.max_photons:
                    raise LimitError(
                        f"{path} holds more than the limit of {conf.max_photons:,} events; raise "
                        "conf.max_photons"
                    )
                for name, part in parts.items():
                    part.append(batch[name].to_numpy(zero_copy_only=False))
    except (pa.ArrowException, OSError) as error:
        raise _NotPlain(str(error)) from error
    columns = {name: np.concatenate(parts.pop(name)) for name in types}
    for name in set(required).intersection(columns):
        if not (known := np.isfinite(columns[name])).all():
            raise _NotPlain(f"{name} is blank in row {known.argmin() + 1}")
    return columns
