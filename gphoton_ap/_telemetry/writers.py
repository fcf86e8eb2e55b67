"""Streaming an eclipse's photons to a file, without ever holding them all."""

import io
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from isal import igzip

from .._formats.native import fits_layout, fits_timing, parquet_layout, state
from .._support.arrays import Columns
from .._support.fits_structure import FITS_RECORD
from .eclipse import COLUMNS, Eclipse

_UNITS = {"time": "s", "ra": "deg", "dec": "deg", "x": "um", "y": "um"}
_CSV_COLUMNS = ("time", "x", "y", "xa", "ya", "q", "xi", "eta", "ra", "dec", "flag")
# Positions are noise to a compressor, so only the columns that shrink cheaply are packed.
_PARQUET_OPTIONS = parquet_layout.WRITE_OPTIONS | {
    "compression": {name: "snappy" if name in ("time", "flag") else "none" for name in COLUMNS},
    "column_encoding": dict.fromkeys(("xa", "ya", "q"), "DELTA_BINARY_PACKED"),
    "write_statistics": ["time"],
    "write_batch_size": 1 << 14,
}


def _state_text(eclipse: Eclipse) -> str:
    return state.dumps(
        "photons", eclipse.meta(), names=list(COLUMNS), special={"time": "utc"}, rows=eclipse.length
    )


def write_parquet(eclipse: Eclipse, blocks: Iterable[Columns], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    described = [
        {"name": name, "datatype": np.dtype(dtype).name}
        | ({"unit": _UNITS[name]} if name in _UNITS else {})
        for name, dtype in COLUMNS.items()
    ]
    plain = {"format_version": state.FORMAT_VERSION} | eclipse.provenance()
    schema = pa.schema(
        [pa.field(name, pa.from_numpy_dtype(dtype), False) for name, dtype in COLUMNS.items()],
        parquet_layout.astropy_metadata(described, plain),
    )
    with pq.ParquetWriter(path, schema, **_PARQUET_OPTIONS) as writer:
        for block in blocks:
            writer.write_batch(
                pa.RecordBatch.from_arrays(
                    [parquet_layout.arrow_array(v) for v in block.values()], schema=schema
                )
            )
        writer.add_key_value_metadata({state.STATE_KEY: _state_text(eclipse)})


def write_fits(eclipse: Eclipse, blocks: Iterable[Columns], path: Path, compress: bool) -> None:
    forms = {"f8": "D", "f4": "E", "u1": "B"}
    columns = [fits.Column(n.upper(), forms[dtype], _UNITS.get(n)) for n, dtype in COLUMNS.items()]
    header, provenance = (
        fits.BinTableHDU.from_columns(columns, name="EVENTS").header,
        eclipse.provenance(),
    )
    header["NAXIS2"] = eclipse.length
    header.extend([*fits_layout.clock_cards(), *fits_layout.identity_cards(provenance)])
    header.extend(fits_timing.event_cards())
    primary = fits_layout.primary_hdu(provenance).header
    primary.set("EXTEND", True, after="NAXIS")
    row = np.dtype([(name, f">{dtype}") for name, dtype in COLUMNS.items()])
    with igzip.open(path, "wb", 1) if compress else path.open("wb") as file:
        file.write((primary.tostring() + header.tostring()).encode())
        for block in blocks:
            rows = np.empty(len(block["time"]), row)
            for name, values in block.items():
                rows[name] = values
            file.write(rows.view(np.uint8).data)
        file.write(bytes(-eclipse.length * row.itemsize % FITS_RECORD))
        gti, tail = fits_layout.gti_hdu(eclipse.observation().good_time), io.BytesIO()
        fits.HDUList([fits.PrimaryHDU(), gti, fits_layout.state_hdu(_state_text(eclipse))]).writeto(
            tail
        )
        file.write(tail.getvalue()[FITS_RECORD:])


def write_gphoton_csv(blocks: Iterable[Columns], path: Path, unplaced: Path | None) -> None:
    """gPipeline's layout. Events with no sky position go to ``unplaced``, if it is given."""
    import pyarrow as pa
    from pyarrow import csv

    with ExitStack() as stack:
        files = [stack.enter_context(p.open("wb")) for p in (path, unplaced) if p is not None]
        for block in blocks:
            milliseconds = np.rint(block["time"] * 1e6).astype(np.int64) // 1000
            columns = [milliseconds, *(block[name] for name in _CSV_COLUMNS[1:])]
            placed = np.isfinite(block["ra"])
            fractions: list[Any] = [slice(None)] if unplaced is None else [placed, ~placed]
            for file, rows in zip(files, fractions, strict=True):
                arrays = [
                    parquet_layout.arrow_array(values[rows], np.isfinite(values[rows]))
                    for values in columns
                ]
                batch = pa.RecordBatch.from_arrays(arrays, names=_CSV_COLUMNS)
                csv.write_csv(batch, file, csv.WriteOptions(include_header=False))
