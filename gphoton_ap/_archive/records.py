"""Reading one archived eclipse. Whatever is damaged or missing is named."""

import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._formats.native import state
from .._geometry import intervals, sphere
from .._geometry.shapes import EVERYWHERE, Shape
from .._geometry.sphere import ARCSEC_PER_DEGREE
from .._instrument.aspect import Aspect
from .._instrument.exposure import Load
from .._instrument.observation import Observation, Patch
from .._support.arrays import Array, Columns
from .._support.errors import warn
from . import layout
from .layout import Key
from .store import Store

MANIFEST_KIND = "an archived eclipse"
_KEPT_OPEN = 32  # eclipses, each with a Parquet footer of up to some tens of megabytes


def damage(store: Store, name: str, reason: object) -> ValueError:
    return ValueError(
        f"{store.describe(name)} is damaged ({str(reason).strip()}); ingest that eclipse again, "
        "with overwrite"
    )


def seal(text: str) -> bytes:
    """A manifest's JSON, with a checksum of all the rest as its last member."""
    body = text.removesuffix("}").encode()
    return body + b',"crc32":"%08x"}' % zlib.crc32(body)


class Record:
    """One eclipse in one band, as its manifest describes it."""

    def __init__(self, store: Store, key: Key) -> None:
        self.store, self.key = store, key
        data = store.read(key.manifest)
        if seal(data[: -len(seal("}"))].decode(errors="replace") + "}") != data:
            raise damage(store, key.manifest, "its checksum is wrong")
        self.facts: dict[str, Any] = state.loads(data, MANIFEST_KIND, store.describe(key.manifest))[
            "meta"
        ]
        self._stamps: dict[str, Any] = {}
        self._footers: dict[str, pq.FileMetaData] = {}
        self._lock = threading.Lock()

    def overlaps(self, times: Array) -> bool:
        return bool(len(intervals.intersect(np.array([self.facts["span"]]), times)))

    def check_files(self) -> None:
        """Confirm each file's size, and forget what was read from any that has changed."""
        for table, size in self.facts["sizes"].items():
            stamp = self.store.stamp(self.key.table(table))
            if stamp is None or stamp[0] != size:
                reason = (
                    "it is missing" if stamp is None else f"it has {stamp[0]:,} of {size:,} bytes"
                )
                raise damage(self.store, self.key.table(table), reason)
            if self._stamps.setdefault(table, stamp) != stamp:
                self._stamps[table] = stamp
                self._footers.pop(table, None)
                self.__dict__.pop("observation", None)

    @contextmanager
    def _opened(self, table: str) -> Iterator[pq.ParquetFile]:
        name = self.key.table(table)
        try:
            with self.store.open(name) as source:
                with self._lock:
                    if table not in self._footers:
                        if checksum(source, table) != self.facts["checksums"][table]:
                            raise OSError("its checksum is wrong")
                        self._footers[table] = pq.read_metadata(source)
                yield pq.ParquetFile(
                    source,
                    metadata=self._footers[table],
                    page_checksum_verification=True,
                    pre_buffer=False,
                )
        except (pa.ArrowException, OSError) as error:
            raise damage(self.store, name, error) from error

    def _table(self, table: str) -> Columns:
        with self._opened(table) as file:
            read = file.read(use_threads=False)
        return {name: _to_numpy(read[name]) for name in read.column_names}

    @cached_property
    def observation(self) -> Observation:
        pointing, counts, open_time = (
            self._table(name) for name in ("pointing", "counts", "open_time")
        )
        aspect = Aspect(
            pointing.pop("time"), **pointing, eclipse=np.full(len(pointing["ra"]), self.key.eclipse)
        )
        return Observation(
            self.key.band,
            (Patch(EVERYWHERE, intervals.merge(aspect.seconds)),),
            aspect,
            np.column_stack([open_time["start"], open_time["stop"]]),
            Load.from_counts(counts["tick"], counts["events"], counts["stims"]),
            detector=self.facts["detector"],
        )

    def groups_near(self, cone: Shape | None = None) -> Array:
        """The row groups that may hold photons of a shape; all of them for None."""
        west, east, south, north = self.facts["groups"][:, :4].T
        if cone is None:
            return np.arange(len(west))
        reach = cone.reach * 1.001
        height, width = reach / ARCSEC_PER_DEGREE, sphere.ra_reach(cone.dec, reach)
        along = [
            (east >= cone.ra + turn - width) & (west <= cone.ra + turn + width)
            for turn in (-360, 0, 360)
        ]
        return np.flatnonzero(
            (north >= cone.dec - height) & (south <= cone.dec + height) & np.any(along, axis=0)
        )

    def rows_in(self, groups: Array) -> int:
        return int(self.facts["groups"][groups, 4].sum())

    def photons(
        self, groups: Array, names: Sequence[str] = tuple(layout.PHOTON_COLUMNS)
    ) -> Columns:
        with self._opened("photons") as file:
            read = file.read_row_groups(groups.tolist(), list(names), use_threads=False)
            if read.num_rows != self.rows_in(groups):
                raise OSError("it has lost rows")
        return {name: _to_numpy(read[name]) for name in names}


def _to_numpy(column: pa.ChunkedArray) -> Array:
    """pyarrow's own conversion imports pandas, which takes longer than a query."""
    return np.from_dlpack(column.combine_chunks())


def checksum(source: pa.NativeFile, table: str) -> int:
    """Of a whole file; or of the photons' footer alone, since their pages have their own."""
    length = size = source.size()
    if table == "photons":
        length = int.from_bytes(source.read_at(4, max(size - 8, 0)), "little") + 8
    return zlib.crc32(source.read_at(min(length, size), max(size - length, 0)))


_open: OrderedDict[tuple[Any, ...], Record] = OrderedDict()
_open_lock = threading.Lock()


def open_record(store: Store, key: Key) -> Record | None:
    """The eclipse, with its files checked; None if it is not in the archive."""
    stamp = store.stamp(key.manifest)
    if stamp is None:
        return None
    identity = (store.location, key, stamp)
    with _open_lock:
        # Without a time of change, as in some stores, an old record cannot be told from a new.
        record = _open.pop(identity, None) if stamp[1] is not None else None
    record = record or Record(store, key)
    with _open_lock:
        _open[identity] = record
        while len(_open) > _KEPT_OPEN:
            _open.popitem(last=False)
    record.check_files()
    return record


def is_finished(store: Store, key: Key) -> bool:
    """Whether the eclipse has its manifest, with a warning if it has only its photons."""
    if store.stamp(key.manifest) is not None:
        return True
    if store.stamp(key.table("photons")) is not None:
        warn(
            f"{key} is left out, as {store.describe(key.manifest)} is missing; its ingest has not "
            "finished, so run it again"
        )
    return False


def joined(records: Sequence[Record]) -> Observation:
    observation = records[0].observation
    for record in records[1:]:
        if len(intervals.intersect(observation.good_time, record.observation.good_time)):
            raise ValueError(
                f"{record.key} overlaps another eclipse of {record.store.location} in time, so "
                "its photons would count twice; delete "
                f"{record.store.describe(record.key.manifest)}"
            )
        observation = observation.merged(record.observation)
    return replace(observation, stacked=False)


def problems(store: Store, key: Key) -> list[str]:
    """All that is wrong with an eclipse, found by reading it afresh."""
    if store.stamp(key.manifest) is None:
        started = store.stamp(key.table("photons")) is not None
        return [f"{store.describe(key.manifest)} is missing; ingest that eclipse again"] * started
    try:
        record = Record(store, key)
        record.check_files()
        _ = record.observation
        for group in record.groups_near()[:, None]:
            record.photons(group)
    except ValueError as error:
        return [str(error)]
    entries = (f"{layout.cell_folder(cell)}/{key.label}" for cell in record.facts["cells"])
    return [
        f"{store.describe(name)} is missing; ingest that eclipse again"
        for name in entries
        if store.stamp(name) is None
    ]
