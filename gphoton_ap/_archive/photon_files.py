"""Reading some row groups of an eclipse's photons, in either format."""

import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from isal.isal_zlib import crc32

from .._formats.native.parquet_layout import read_groups
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._support.arrays import Array, Columns, ramps
from . import layout, schema
from .store import Store

_POSITIONS_AT_A_TIME = 2048


def to_numpy(column: pa.ChunkedArray) -> Array:
    """pyarrow's own conversion imports pandas, which takes longer than a query."""
    return np.from_dlpack(column.combine_chunks())


def footer_checksum(source: pa.NativeFile) -> int:
    size = source.size()
    length = int.from_bytes(source.read_at(4, max(size - 8, 0)), "little") + 8
    return int(crc32(source.read_at(min(length, size), max(size - length, 0))))


class PhotonFile:
    """What the formats share. Damage is raised as OSError or as one of pyarrow's errors."""

    names: tuple[str, ...]
    rows: Array  # in each row group
    _bounds: Array  # west, east, south and north, of each

    def __init__(self, store: Store, name: str, facts: dict[str, Any]) -> None:
        self._store, self._name, self._checksum = store, name, facts["checksums"]["photons"]

    def read(self, groups: Array, names: Sequence[str]) -> Columns:
        raise NotImplementedError

    def check_footer(self) -> None:
        with self._store.open(self._name) as source:
            if footer_checksum(source) != self._checksum:
                raise OSError("its checksum is wrong")

    def groups_near(self, ra: Array, dec: Array, reach: float) -> Array:
        """The row groups that may hold photons within ``reach`` arcsec of any of some places."""
        reach *= 1.001
        height, wanted = reach / ARCSEC_PER_DEGREE, np.zeros(len(self.rows), dtype=bool)
        # Groups are in order of zone, so each place has a short run of them to look through.
        below = np.maximum.accumulate(self._bounds[3])
        above = np.minimum.accumulate(self._bounds[2, ::-1])[::-1]
        first, stop = (
            np.searchsorted(below, dec - height),
            np.searchsorted(above, dec + height, "right"),
        )
        counts = np.maximum(stop - first, 0)
        for start in range(0, len(ra), _POSITIONS_AT_A_TIME):
            some = counts[start : start + _POSITIONS_AT_A_TIME]
            position = start + np.repeat(np.arange(len(some)), some)
            group = first[position] + ramps(some)
            wanted[
                group[_nearest(self._bounds[:, group], ra[position], dec[position]) <= height]
            ] = True
        return np.flatnonzero(wanted)


def _nearest(boxes: Array, ra: Array, dec: Array) -> Array:
    """Degrees from places to boxes in RA and Dec; never more than the truth."""
    west, east, south, north = boxes
    along = np.abs((ra - (west + east) / 2 + 180) % 360 - 180) - (east - west) / 2
    up = np.maximum(south - dec, dec - north)
    narrowing = np.cos(np.radians(dec)) * np.cos(np.radians(np.maximum(north, -south)))
    along, up = (np.sin(np.radians(np.maximum(side, 0)) / 2) ** 2 for side in (along, up))
    return np.asarray(np.degrees(2 * np.sqrt(up + narrowing * along)))


class FloatFile(PhotonFile):
    """Format 1: floating point, with a checksum on each page."""

    names = tuple(layout.FLOAT_COLUMNS)

    def __init__(self, store: Store, name: str, facts: dict[str, Any]) -> None:
        super().__init__(store, name, facts)
        self._bounds, self.rows = facts["groups"][:, :4].T, facts["groups"][:, 4].astype(int)
        self._footer: pq.FileMetaData | None = None
        self._lock = threading.Lock()

    def read(self, groups: Array, names: Sequence[str]) -> Columns:
        with self._store.open(self._name) as source:
            with self._lock:
                if self._footer is None:
                    self.check_footer()
                    self._footer = pq.read_metadata(source)
            file = pq.ParquetFile(
                source,
                metadata=self._footer,
                page_checksum_verification=True,
                pre_buffer=not self._store.is_local,  # which joins neighbouring requests
            )
            read = read_groups(file, groups.tolist(), list(names))
        if read.num_rows != self.rows[groups].sum():
            raise OSError("it has lost rows")
        return {name: to_numpy(read[name]) for name in names}


class PackedFile(PhotonFile):
    """Format 2: decimals, with a checksum of each row group in the manifest."""

    names = tuple(schema.FIELDS)

    def __init__(self, store: Store, name: str, facts: dict[str, Any]) -> None:
        super().__init__(store, name, facts)
        groups = facts["groups"]
        self._bounds, self.rows = groups["bounds"] / schema.FIELDS["ra"].scale, groups["rows"]
        self._pages, self._checksums = groups["pages"].T.astype(np.int64), groups["crc32"]
        self._sizes = self._pages.sum(axis=1)
        self._starts = len(schema.MAGIC) + np.cumsum(self._sizes) - self._sizes

    def _fetch(self, groups: Array, end: bytes) -> Array:
        """The groups' bytes, checked, between those that start a file and ``end``."""
        edges = len(schema.MAGIC) + np.r_[0, np.cumsum(self._sizes[groups])]
        data = np.empty(edges[-1] + len(end), np.uint8)
        view, starts = data.data, self._starts[groups]
        view[: edges[0]], view[edges[-1] :] = schema.MAGIC, end
        runs = np.r_[np.flatnonzero(np.diff(groups, prepend=-2) != 1), len(groups)]
        self._store.read_into(
            self._name, [(int(starts[a]), view[edges[a] : edges[b]]) for a, b in pairwise(runs)]
        )
        found = [crc32(view[start:stop]) for start, stop in pairwise(edges.tolist())]
        if found != self._checksums[groups].tolist():
            raise OSError("its checksum is wrong")
        return data

    def read(self, groups: Array, names: Sequence[str]) -> Columns:
        data = self._fetch(groups, schema.footer(self.rows[groups], self._pages[groups]))
        file = pq.ParquetFile(pa.BufferReader(pa.py_buffer(data)), pre_buffer=False)
        read = read_groups(file, list(range(len(groups))), list(names))
        return {name: _in_units(read[name], schema.FIELDS[name]) for name in names}


def _in_units(column: pa.ChunkedArray, field: schema.Field) -> Array:
    """A column's values, as floats with NaN if any is null."""
    whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    known, stored = whole.buffers()
    kind = f"{'i' if field.places else 'u'}{whole.type.byte_width}"
    values = np.frombuffer(stored or b"", kind, len(whole))
    if field.places:
        values = np.divide(values, field.scale, dtype=field.dtype)
    if whole.null_count:
        bits = np.unpackbits(np.frombuffer(known, np.uint8), count=len(whole), bitorder="little")
        values = np.where(bits, values, np.float32("nan"))
    return values


def open_photons(store: Store, name: str, facts: dict[str, Any]) -> PhotonFile:
    return (PackedFile if facts.get("format", 1) > 1 else FloatFile)(store, name, facts)
