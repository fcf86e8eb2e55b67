"""Sorting an eclipse's photons on the sky, and writing them in format 2."""

import os
import threading
from contextlib import suppress
from itertools import pairwise, product
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from isal.isal_zlib import crc32

from .._formats.native.parquet_layout import arrow_array
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.compiling import compiled
from .._support.threads import ThreadPool, on_callers_thread
from . import layout, schema

_TAKEN_AS = {name: field.dtype for name, field in schema.FIELDS.items()} | {"ya": "f4"}
_SCHEMA = pa.schema(
    [
        (name, "int64" if name == "time" else "int32", f.optional)
        for name, f in schema.FIELDS.items()
    ]
)
_OPTIONS: dict[str, Any] = {
    "column_encoding": "DELTA_BINARY_PACKED",
    "compression": "none",
    "data_page_version": "1.0",
    "store_schema": False,
    "use_dictionary": False,
    "write_batch_size": schema.MOST_ROWS,
    "write_statistics": False,
}

Rows = tuple[Array, Array]  # in order of zone, and the row at which each zone ends


class Packer:
    """Sorts photons through a scratch file, so that memory holds a zone of declination at a time.

    `prepare` may be called from any thread; `add` takes what it gives, in order.
    """

    version = 2

    def __init__(self, scratch: IO[bytes], threads: int) -> None:
        self._scratch, self._threads, self._lock = scratch, threads, threading.Lock()
        self._pieces: dict[int, list[tuple[int, int]]] = {}
        self._rows = 0
        self._steps: Any = None

    def load(self) -> None:
        """Load the compiled code, or compile it."""

        def run_on_one_photon() -> None:
            from . import packing_kernel

            self._steps = packing_kernel
            rows, ends = self.prepare({name: np.zeros(1) for name in schema.FIELDS})
            self._encode(rows, int(ends.argmax()))

        on_callers_thread(run_on_one_photon)

    def prepare(self, block: Columns) -> Rows:
        """Keep the events that have a sky position."""
        count = len(block["time"])
        columns = tuple(
            np.require(block[name], dtype, ["C", "A", "W"])
            if name in block
            else np.full(count, layout.UNKNOWN[name], dtype)
            for name, dtype in _TAKEN_AS.items()
        )
        rows = np.empty((count, self._steps.WORDS), np.int64)
        ends = np.zeros(self._steps.ZONES + 2, np.int64)
        compiled(self._steps.to_rows)(columns, rows, ends)
        return rows[: ends[-3]], ends[:-2]

    def add(self, prepared: Rows) -> None:
        rows, ends = prepared
        self._scratch.write(rows.reshape(-1).data)
        counts = np.diff(ends, prepend=0)
        for zone in np.flatnonzero(counts).tolist():
            self._pieces.setdefault(zone, []).append((self._rows, int(counts[zone])))
            self._rows += int(counts[zone])

    def _zone(self, zone: int) -> tuple[memoryview, Columns]:
        pieces, filled = self._pieces[zone], 0
        rows = np.empty((sum(count for _, count in pieces), self._steps.WORDS), np.int64)
        with self._lock:
            for start, count in pieces:
                self._scratch.seek(start * rows[0].nbytes)
                self._scratch.readinto(rows[filled : filled + count].data)  # type: ignore[attr-defined]
                filled += count
        return self._encode(rows, zone)

    def _encode(self, rows: Array, zone: int) -> tuple[memoryview, Columns]:
        """A zone's bytes, and what the manifest says of each of its row groups."""
        if np.any(rows[1:, 0] < rows[:-1, 0]):
            rows = rows.take(np.argsort(rows[:, 0], kind="stable"), axis=0)
        ordered = np.empty_like(rows)
        compiled(self._steps.sort_zone)(rows, zone, ordered)
        del rows
        time, others = (
            np.empty(len(ordered), np.int64),
            np.empty((len(_SCHEMA) - 1, len(ordered)), np.int32),
        )
        compiled(self._steps.to_columns)(ordered, time, others)
        del ordered
        arrays = [arrow_array(time)]
        for values in others:
            has_nulls = values.min() == self._steps.NULL
            arrays.append(arrow_array(values, values != self._steps.NULL if has_nulls else None))
        return _row_groups(pa.Table.from_arrays(arrays, schema=_SCHEMA), *others[:2])

    def write(self, file: Any) -> dict[str, Any]:
        """Write the Parquet file, and return what the manifest says of it."""
        file.write(schema.MAGIC)
        parts = [_blank_groups(0)]
        with ThreadPool(self._threads) as pool:
            for data, found in pool.map_ahead(self._zone, sorted(self._pieces), self._threads + 1):
                file.write(data)
                _start_flushing(file, len(data))
                parts.append(found)
        groups = concatenate_columns(parts)
        file.write(schema.footer(groups["rows"], groups["pages"], groups["bounds"]))
        # A column at a time, since that is how they compress.
        groups |= {name: groups[name].T for name in ("pages", "bounds")}
        return {"format": self.version, "photons": self._rows, "groups": groups}


def _row_groups(table: pa.Table, ra: Array, dec: Array) -> tuple[memoryview, Columns]:
    """The pages that pyarrow makes of a table, without its file's ends, and their description."""
    count = -(-len(table) // schema.MOST_ROWS)
    starts = np.arange(0, len(table), size := -(-len(table) // count))
    sink, footers = pa.BufferOutputStream(), list[pq.FileMetaData]()
    with pq.ParquetWriter(sink, _SCHEMA, metadata_collector=footers, **_OPTIONS) as writer:
        writer.write_table(table, size)
    found, whole, pages = _blank_groups(len(starts)), memoryview(sink.getvalue()).cast("B"), []
    found["rows"][:] = np.diff(starts, append=len(table))
    for k, (values, edge) in enumerate(product((ra, dec), (np.minimum, np.maximum))):
        found["bounds"][:, k] = edge.reduceat(values, starts)
    for k in range(len(starts)):
        chunks = list(map(footers[0].row_group(k).column, range(len(_SCHEMA))))
        found["pages"][k] = [chunk.total_compressed_size for chunk in chunks]
        pages += [whole[c.data_page_offset :][: c.total_compressed_size] for c in chunks]
    data, ends = memoryview(b"".join(pages)), np.cumsum(found["pages"].sum(axis=1)).tolist()
    found["crc32"][:] = [crc32(data[start:stop]) for start, stop in pairwise([0, *ends])]
    return data, found


def _start_flushing(file: Any, size: int) -> None:
    """Have the disk take the last bytes written while the next are made, not all at the end."""
    with suppress(AttributeError, OSError):  # where the system has no such call, or it is no file
        os.posix_fadvise(file.fileno(), file.tell() - size, size, os.POSIX_FADV_DONTNEED)


def _blank_groups(count: int) -> Columns:
    return {
        "rows": np.empty(count, np.int32),
        "bounds": np.empty((count, 4), np.int32),  # west, east, south and north
        "pages": np.empty((count, len(schema.FIELDS)), np.int32),  # their bytes
        "crc32": np.empty(count, np.uint32),
    }
