"""Writing photons in format 1, for archives that have not been upgraded."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._formats.native.parquet_layout import arrow_array
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT
from .._support.arrays import Array, Columns
from .layout import FLOAT_COLUMNS, UNKNOWN

# Photons are ordered by zone of declination, then by RA, and cut into row groups.
_ZONES_PER_DEGREE = 40
_ROWS_PER_GROUP = 16384

_ROW = np.dtype(list(FLOAT_COLUMNS.items()), align=True)
_OPTIONS: dict[str, Any] = {
    "use_dictionary": False,
    "write_page_checksum": True,
    "compression": "lz4",
    "use_byte_stream_split": [name for name, kind in FLOAT_COLUMNS.items() if kind[0] == "f"],
    "write_statistics": ["ra", "dec"],
}


class FloatSorter:
    """What `Packer` is to format 2."""

    version = 1

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch, self._rows = scratch, 0
        self._pieces: dict[int, list[tuple[int, int]]] = {}

    def load(self) -> None:
        """There is no compiled code to load."""

    def prepare(self, block: Columns) -> tuple[Array, Array]:
        """The events that have a sky position in order of zone, and how many each zone has."""
        flag = block["flag"]
        located = (
            ((flag == GOOD_EVENT) | (flag == HOTSPOT_EVENT))
            & (np.abs(block["dec"]) <= 90)
            & np.isfinite(block["ra"])
        )
        chosen = np.flatnonzero(located)
        zone = ((block["dec"][chosen] + 90) * _ZONES_PER_DEGREE).astype(np.uint16)
        chosen, rows = chosen[np.argsort(zone, kind="stable")], np.empty(len(chosen), _ROW)
        for name in FLOAT_COLUMNS:
            rows[name] = block[name][chosen] if name in block else UNKNOWN[name]
        return rows, np.bincount(zone)

    def add(self, prepared: tuple[Array, Array]) -> None:
        rows, counts = prepared
        self._scratch.write(rows.data)
        for number in np.flatnonzero(counts).tolist():
            self._pieces.setdefault(number, []).append((self._rows, int(counts[number])))
            self._rows += int(counts[number])

    def _zones(self) -> Iterator[Array]:
        for _, pieces in sorted(self._pieces.items()):
            rows, filled = np.empty(sum(count for _, count in pieces), _ROW), 0
            for start, count in pieces:
                self._scratch.seek(start * _ROW.itemsize)
                self._scratch.readinto(rows[filled : filled + count].view(np.uint8))  # type: ignore[attr-defined]
                filled += count
            yield rows.take(np.argsort(rows["ra"]))

    def write(self, file: Any) -> dict[str, Any]:
        """The manifest has each row group's least and greatest RA and Dec, and its rows."""
        schema = pa.schema(
            [(name, pa.from_numpy_dtype(kind), False) for name, kind in FLOAT_COLUMNS.items()]
        )
        groups = []
        with pq.ParquetWriter(file, schema, **_OPTIONS) as writer:
            for zone in self._zones():
                arrays = [arrow_array(zone[name]) for name in FLOAT_COLUMNS]
                writer.write_table(pa.Table.from_arrays(arrays, schema=schema), _ROWS_PER_GROUP)
                for start in range(0, len(zone), _ROWS_PER_GROUP):
                    ra, dec = (zone[name][start:][:_ROWS_PER_GROUP] for name in ("ra", "dec"))
                    groups.append((ra[0], ra[-1], dec.min(), dec.max(), len(ra)))
        return {"photons": self._rows, "groups": np.array(groups, dtype=float).reshape(-1, 5)}
