"""Delimited text that is all numbers, and may run to an eclipse's tens of millions of rows."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._instrument.arrays import Columns
from .._instrument.config import conf
from . import delimited

_BLOCK_BYTES = 16 << 20


def read_numbers(
    path: Path,
    required: Sequence[str],
    *,
    is_header: Callable[[list[str]], bool] | None = None,
    headless: tuple[Sequence[str], int, str] | None = None,
) -> Columns:
    """Columns of floats, under a header or ``headless``: its names, first line and delimiter.

    A file as a program wrote it is read at once. Any other goes through `delimited`, which is
    slower, and copes with it or names the line at fault.
    """
    if is_header is not None:
        lines = delimited.first_lines(path)
        index, delimiter = delimited.find_header(lines, is_header) or (0, ",")
        headless = (
            [name.lower() for name in delimited.split(lines[index], delimiter)],
            index + 1,
            delimiter,
        )
    assert headless is not None
    names, first, delimiter = headless
    plain = (
        delimiter == ","
        and all(name.isidentifier() for name in names)
        and len(set(names)) == len(names)
    )
    try:
        if plain:
            return _read_plain(path, names, first, required)
    except _NotPlain as error:
        if path.stat().st_size > delimited.MAX_BYTES:
            raise ValueError(f"{path} is damaged or cut short: {error}") from error
    if is_header is None:
        table = delimited.read_headless(path, names, first, delimiter)
    else:
        table = delimited.read_table(path, is_header, "the columns of a photon list")
    return {name: table.floats(name, name in required) for name in table.columns}


class _NotPlain(Exception):
    """The text is not simply numbers between commas."""


def _read_plain(path: Path, names: Sequence[str], first: int, required: Sequence[str]) -> Columns:
    import pyarrow as pa
    from pyarrow import csv

    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in names}
    rows = 0
    try:
        with csv.open_csv(
            path,
            csv.ReadOptions(column_names=list(names), skip_rows=first, block_size=_BLOCK_BYTES),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64())),
        ) as reader:
            for batch in reader:
                if (rows := rows + len(batch)) > conf.max_photons:
                    raise ValueError(
                        f"{path} holds more than the limit of {conf.max_photons:,} events; raise "
                        "conf.max_photons"
                    )
                for name in names:
                    parts[name].append(batch[name].to_numpy(zero_copy_only=False))
    except (pa.ArrowException, OSError) as error:
        raise _NotPlain(str(error)) from error
    columns = {name: np.concatenate(parts.pop(name)) for name in names}
    for name in required:
        if name in columns and not np.isfinite(columns[name]).all():
            raise _NotPlain(f"{name} is blank in row {np.isfinite(columns[name]).argmin() + 1}")
    return columns
