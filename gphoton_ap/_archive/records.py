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
from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE
from .._instrument.aspect import Aspect
from .._instrument.exposure import Load
from .._instrument.observation import Observation, Patch
from .._support.arrays import Array, Columns
from .._support.errors import DamagedFileError, warn
from . import layout
from .layout import Key
from .photon_files import open_photons, to_numpy
from .store import Store

BATCH = 1 << 17  # photons to read at a time
_MANIFEST_KIND = "an archived eclipse"
_KEPT_OPEN = 32  # eclipses, each with a Parquet footer of up to some tens of megabytes


def damage(store: Store, name: str, reason: object) -> ValueError:
    return DamagedFileError(
        f"{store.describe(name)} is damaged ({str(reason).strip()}); ingest that eclipse again, "
        "with overwrite"
    )


def _seal(text: str) -> bytes:
    """A manifest's JSON, with a checksum of all the rest as its last member."""
    body = text.removesuffix("}").encode()
    return body + b',"crc32":"%08x"}' % zlib.crc32(body)


def manifest_text(facts: dict[str, Any]) -> bytes:
    """Its version makes earlier releases refuse format 2 pages, which they would misread."""
    return _seal(state.dumps(_MANIFEST_KIND, facts, format_version=facts.get("format", 1)))


def _read_manifest(store: Store, name: str) -> dict[str, Any]:
    data = store.read(name)
    if _seal(data[: -len(_seal("}"))].decode(errors="replace") + "}") != data:
        raise damage(store, name, "its checksum is wrong")
    return dict(
        state.loads(data, _MANIFEST_KIND, store.describe(name), layout.FORMAT_VERSION)["meta"]
    )


class Record:
    """One eclipse in one band, as its manifest describes it, with its files' sizes confirmed."""

    def __init__(self, store: Store, key: Key) -> None:
        self.store, self.key = store, key
        self.facts = _read_manifest(store, key.manifest)
        self._stamps = {table: store.stamp(key.table(table)) for table in layout.TABLES}
        self.is_pending = False  # an upgrade has replaced the photons, but not yet the manifest
        if self.version < layout.FORMAT_VERSION and not self._fits("photons"):
            self._follow_upgrade()
        for table, size in self.facts["sizes"].items():
            if not self._fits(table):
                stamp = self._stamps[table]
                reason = f"it has {stamp[0]:,} of {size:,} bytes" if stamp else "it is missing"
                raise damage(store, key.table(table), reason)
        self.file = open_photons(store, key.table("photons"), self.facts)
        # A query needs no footer, and from afar one costs more than the photons.
        if store.is_local:
            self.check_footer()

    def _follow_upgrade(self) -> None:
        try:
            self.facts, self.is_pending = _read_manifest(self.store, self.key.next_manifest), True
        except FileNotFoundError:  # there is none, or it has just ended
            self.facts = _read_manifest(self.store, self.key.manifest)

    def _fits(self, table: str) -> bool:
        stamp = self._stamps[table]
        return stamp is not None and stamp[0] == self.facts["sizes"][table]

    @property
    def version(self) -> int:
        return int(self.facts.get("format", 1))

    def is_current(self) -> bool:
        """Whether the files are as they were. From afar, only those that an upgrade changes."""
        changing = () if self.version == layout.FORMAT_VERSION else ("photons",)
        return all(
            self.store.stamp(self.key.table(table)) == self._stamps[table]
            for table in (layout.TABLES if self.store.is_local else changing)
        )

    def overlaps(self, times: Array) -> bool:
        return bool(len(intervals.intersect(np.array([self.facts["span"]]), times)))

    @contextmanager
    def _reading(self, table: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            name = self.key.table(table)
            if self.store.stamp(name) not in (None, self._stamps[table]):
                raise DamagedFileError(
                    f"{self.store.describe(name)} is damaged, or was replaced while it was being "
                    "read, as by an upgrade; try again"
                ) from error
            raise damage(self.store, name, error) from error

    def check_footer(self) -> None:
        with self._reading("photons"):
            self.file.check_footer()

    def _table(self, table: str) -> Columns:
        with self._reading(table):
            data = self.store.read(self.key.table(table))
            if zlib.crc32(data) != self.facts["checksums"][table]:
                raise OSError("its checksum is wrong")
            read = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        return {name: to_numpy(read[name]) for name in read.column_names}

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

    def batches(self, size: int, groups: Array | None = None) -> list[Array]:
        """Some row groups, or all, in lots that hold about ``size`` photons."""
        groups = np.arange(len(self.file.rows)) if groups is None else groups
        rows = self.file.rows[groups]
        return np.split(groups, np.flatnonzero(np.diff((np.cumsum(rows) - rows) // size)) + 1)

    def photons(self, groups: Array, names: Sequence[str] | None = None) -> Columns:
        with self._reading("photons"):
            return self.file.read(groups, names or self.file.names)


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
    if record is None or not record.is_current():
        record = Record(store, key)
    with _open_lock:
        _open[identity] = record
        while len(_open) > _KEPT_OPEN:
            _open.popitem(last=False)
    return record


def is_finished(store: Store, key: Key) -> bool:
    """Whether the eclipse has its manifest, with a warning if it has only its photons."""
    if store.stamp(key.manifest) is not None:
        return True
    warn_if_started(store, key)
    return False


def warn_if_started(store: Store, key: Key) -> None:
    if store.stamp(key.table("photons")) is not None:
        warn(
            f"{key} is left out, as {store.describe(key.manifest)} is missing; its ingest has not "
            "finished, so run it again"
        )


def warn_if_without_hotspots(records: Sequence[Record]) -> None:
    for record in records:
        if not record.facts.get("hotspots", True):
            warn(
                f"{record.key} came from a list without the events under the hotspot mask, so "
                "lifting the mask makes rates there read low; ingest the whole eclipse, with "
                "overwrite"
            )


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
        record.check_footer()
        _ = record.observation
        for groups in record.batches(BATCH):
            record.photons(groups)
    except ValueError as error:
        return [str(error)]
    entries = (f"{layout.cell_folder(cell)}/{key.label}" for cell in record.facts["cells"])
    return [
        f"{store.describe(name)} is missing; ingest that eclipse again"
        for name in entries
        if store.stamp(name) is None
    ]
