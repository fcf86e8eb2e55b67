"""Converting an eclipse from format 1 in place, so that it is whole wherever that is stopped.

Two files change, and only one can be renamed at a time. So the new manifest goes in first under
a second name, by which readers know the new photons until it has taken the old one's place.
"""

import tempfile
import time
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.threads import ThreadPool
from . import layout, records, writing
from .layout import Key
from .outcomes import FAILED, PRESENT, UPGRADED, Outcome
from .packing import Packer, Rows
from .photon_files import open_photons
from .records import Record
from .store import Store


def upgrade(store: Store, key: Key, threads: int) -> Outcome:
    """Whatever goes wrong is reported, and leaves the eclipse as it was."""
    started, name = time.perf_counter(), store.describe(key.table("photons"))
    try:
        with store.lock(key.lock, key.folders):
            record = Record(store, key)
            done = record.version == layout.FORMAT_VERSION and not record.is_pending
            facts = record.facts
            if record.version < layout.FORMAT_VERSION:
                facts = _convert(record, threads)
            if done:
                store.remove(key.next_manifest)  # some stores rename by copying, then deleting
            else:
                store.rename(key.next_manifest, key.manifest)
    except (ValueError, OSError) as error:
        return Outcome(name, FAILED, key.band, key.eclipse, message=str(error))
    sizes, seconds = sum(facts["sizes"].values()), time.perf_counter() - started
    status = PRESENT if done else UPGRADED
    return Outcome(name, status, key.band, key.eclipse, facts["photons"], sizes, seconds)


def _convert(record: Record, threads: int) -> dict[str, Any]:
    store, key, name = record.store, record.key, record.key.table("photons")
    with tempfile.TemporaryFile() as scratch, store.staging() as stage:
        packer, before = Packer(scratch, threads), 0
        packer.load()

        def prepare(groups: Array) -> tuple[Rows, int]:
            block = record.photons(groups)
            return packer.prepare(block), _digest(block["time"])

        with ThreadPool(threads) as pool:
            for rows, digest in pool.map_ahead(prepare, record.batches(records.BATCH), threads + 1):
                packer.add(rows)
                before += digest
        facts = writing.stage_photons(stage, key, packer, record.facts)
        # The old file is the only copy, so the new one is read back before it takes its position.
        staged = open_photons(store, stage.pending[name], facts)
        batches = np.array_split(np.arange(len(staged.rows)), len(staged.rows) // 32 + 1)
        after = sum(_digest(staged.read(groups, ["time"])["time"]) for groups in batches)
        if after != before or facts["photons"] != record.facts["photons"]:
            raise ValueError(f"{key} would lose photons or change their times, so it is left alone")
        stage.flush()
        store.write(key.next_manifest, records.manifest_text(facts))
        stage.publish()
    return facts


def _digest(t: Array) -> int:
    """A sum of the very bits of some times, which does not depend on their order."""
    return int(t.view(np.uint32).sum(dtype=np.int64))
