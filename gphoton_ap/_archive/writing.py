"""Writing one eclipse into the archive."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._formats.native import state
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from . import layout, records
from .layout import Key
from .store import Stage, Store

_ROW = np.dtype(list(layout.PHOTON_COLUMNS.items()), align=True)
_REAL = [name for name, kind in layout.PHOTON_COLUMNS.items() if kind.startswith("f")]
_OPTIONS: dict[str, Any] = {
    "use_dictionary": False,
    "write_page_checksum": True,
    "compression": "lz4",
}


class ZoneSorter:
    """Sorts events on the sky through a scratch file, so that memory holds one zone at a time."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch, self._rows = scratch, 0
        self._pieces: dict[int, list[tuple[int, int]]] = {}

    def add(self, block: Columns) -> None:
        """Take the events that have a sky position."""
        flag = block["flag"]
        located = (
            ((flag == GOOD_EVENT) | (flag == HOTSPOT_EVENT))
            & (np.abs(block["dec"]) <= 90)
            & np.isfinite(block["ra"])
        )
        chosen = np.flatnonzero(located)
        zone = layout.zone_of(block["dec"][chosen])
        order = np.argsort(zone, kind="stable")
        chosen, rows = chosen[order], np.empty(len(chosen), _ROW)
        for name in layout.PHOTON_COLUMNS:
            rows[name] = block[name][chosen] if name in block else layout.UNKNOWN[name]
        self._scratch.write(rows.data)
        counts = np.bincount(zone)
        for number in np.flatnonzero(counts).tolist():
            self._pieces.setdefault(number, []).append((self._rows, int(counts[number])))
            self._rows += int(counts[number])

    def zones(self) -> Iterator[Columns]:
        for _, pieces in sorted(self._pieces.items()):
            rows, filled = np.empty(sum(count for _, count in pieces), _ROW), 0
            for start, count in pieces:
                self._scratch.seek(start * _ROW.itemsize)
                self._scratch.readinto(rows[filled : filled + count].view(np.uint8))  # type: ignore[attr-defined]
                filled += count
            rows = rows.take(np.argsort(rows["ra"]))
            yield {name: np.ascontiguousarray(rows[name]) for name in layout.PHOTON_COLUMNS}


def _write_photons(file: pa.NativeFile, sorter: ZoneSorter) -> Array:
    """Each row group's least and greatest RA and Dec, and its number of rows."""
    schema = pa.schema(
        [(name, pa.from_numpy_dtype(kind), False) for name, kind in layout.PHOTON_COLUMNS.items()]
    )
    groups = []
    with pq.ParquetWriter(
        file, schema, use_byte_stream_split=_REAL, write_statistics=["ra", "dec"], **_OPTIONS
    ) as writer:
        for zone in sorter.zones():
            writer.write_table(pa.table(zone, schema), layout.ROWS_PER_GROUP)
            for start in range(0, len(zone["ra"]), layout.ROWS_PER_GROUP):
                ra, dec = (
                    zone[name][start : start + layout.ROWS_PER_GROUP] for name in ("ra", "dec")
                )
                groups.append((ra[0], ra[-1], dec.min(), dec.max(), len(ra)))
    return np.array(groups, dtype=float).reshape(-1, 5)


def _side_tables(observation: Observation) -> dict[str, Columns]:
    aspect, load = observation.aspect.columns(), observation.load
    del aspect["eclipse"]  # the folder's name has it
    return {
        "pointing": {"time": aspect.pop("t")} | aspect,
        "counts": {"tick": load.tick, "events": load.events, "stims": load.stims},
        "open_time": {"start": observation.open_time[:, 0], "stop": observation.open_time[:, 1]},
    }


def write_index(store: Store, key: Key, cells: Iterable[int]) -> None:
    for cell in cells:
        if store.stamp(name := f"{layout.cell_folder(cell)}/{key.label}") is None:
            store.write(name, b"")


def stage_eclipse(
    stage: Stage, key: Key, sorter: ZoneSorter, observation: Observation, facts: dict[str, Any]
) -> dict[str, Any]:
    """Write every file under a hidden name, the manifest last, and return what that says."""
    side = _side_tables(observation)
    for name, columns in side.items():
        with stage.create(key.table(name)) as file:
            pq.write_table(pa.table(columns), file, **_OPTIONS)
    with stage.create(key.table("photons")) as file:
        groups = _write_photons(file, sorter)
    sizes, checksums = {}, {}
    for name in (*side, "photons"):
        with stage.store.open(stage.pending[key.table(name)]) as file:
            sizes[name], checksums[name] = file.size(), records.checksum(file, name)
    facts = facts | {
        "photons": int(groups[:, 4].sum()),
        "span": observation.span[[0, -1], [0, 1]].tolist(),
        "cells": layout.cells_seen(observation.aspect.ra, observation.aspect.dec),
        "sizes": sizes,
        "checksums": checksums,
        "groups": groups,
        "detector": observation.detector,
    }
    with stage.create(key.manifest) as file:
        file.write(records.seal(state.dumps(records.MANIFEST_KIND, facts)))
    stage.flush()
    return facts


def publish(stage: Stage, key: Key, cells: list[int], replaced: list[Key]) -> None:
    """Put the staged files in place; until the last, no reader sees the eclipse."""
    write_index(stage.store, key, cells)
    stage.store.remove(key.manifest)
    for old in replaced:
        for name in (old.manifest, *map(old.table, layout.TABLES)):
            stage.store.remove(name)
    stage.publish()
