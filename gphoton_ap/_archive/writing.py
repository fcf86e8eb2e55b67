"""Writing one eclipse into the archive."""

import zlib
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .._formats.native.parquet_layout import arrow_array
from .._instrument.observation import Observation
from .._support.arrays import Columns
from . import layout, records
from .float_sorter import FloatSorter
from .layout import Key
from .packing import Packer
from .photon_files import footer_checksum
from .store import Stage, Store

_OPTIONS: dict[str, Any] = {
    "use_dictionary": False,
    "write_page_checksum": True,
    "compression": "lz4",
}
_COUNTS_OPTIONS = _OPTIONS | {"column_encoding": "DELTA_BINARY_PACKED"}

Sorter = Packer | FloatSorter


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


def stage_photons(stage: Stage, key: Key, sorter: Sorter, facts: dict[str, Any]) -> dict[str, Any]:
    """Write the photons under a hidden name, and return the manifest's facts with theirs."""
    with stage.create(name := key.table("photons")) as file:
        facts = facts | sorter.write(file)
    with stage.store.open(stage.pending[name]) as file:
        return facts | {
            "sizes": facts["sizes"] | {"photons": file.size()},
            "checksums": facts["checksums"] | {"photons": footer_checksum(file)},
        }


def stage_eclipse(
    stage: Stage, key: Key, sorter: Sorter, observation: Observation, facts: dict[str, Any]
) -> dict[str, Any]:
    """Write every file under a hidden name, the manifest last, and return what that says."""
    sizes, checksums = {}, {}
    for name, columns in _side_tables(observation).items():
        table = pa.Table.from_arrays(list(map(arrow_array, columns.values())), list(columns))
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, **(_COUNTS_OPTIONS if name == "counts" else _OPTIONS))
        data = sink.getvalue()
        sizes[name], checksums[name] = len(data), zlib.crc32(data)
        with stage.create(key.table(name)) as file:
            file.write(data)
    facts = facts | {
        "span": observation.span[[0, -1], [0, 1]].tolist(),
        "cells": layout.cells_seen(observation.aspect.ra, observation.aspect.dec),
        "sizes": sizes,
        "checksums": checksums,
        "detector": observation.detector,
    }
    facts = stage_photons(stage, key, sorter, facts)
    with stage.create(key.manifest) as file:
        file.write(records.manifest_text(facts))
    stage.flush()
    return facts


def publish(stage: Stage, key: Key, cells: list[int], replaced: list[Key]) -> None:
    """Put the staged files in place; until the last, no reader sees the eclipse."""
    write_index(stage.store, key, cells)
    for name in (key.manifest, key.next_manifest):
        stage.store.remove(name)
    for old in replaced:
        for name in (old.manifest, old.next_manifest, *map(old.table, layout.TABLES)):
            stage.store.remove(name)
    stage.publish()
