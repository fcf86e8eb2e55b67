"""Taking telemetry, eclipse numbers and photon lists into the archive."""

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Row, Table

from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE
from .._inputs import arguments
from .._instrument.constants import HOTSPOT_EVENT
from .._instrument.observation import Observation
from .._photometry import fingerprint
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array
from .._support.errors import MastError, warn
from .._support.files import check_readable
from .._support.threads import on_callers_thread
from .._telemetry.eclipse import Eclipse, peek
from .._telemetry.names import COMPANION, RAW6, files_under
from .._telemetry.supported import refuse_unless_imaging, warn_if_late
from . import downloads, layout, records, schema, writing
from .float_sorter import FloatSorter
from .layout import Key
from .outcomes import FAILED, INGESTED, PRESENT, SKIPPED, TO_FETCH, TO_READ, Outcome, reason
from .packing import Packer
from .store import Store

_LEG = re.compile(r"-b(\d\d)\b")  # gPhoton2 writes a file for each leg
_REPLACE = "overwrite replaces them"
_LEAST_FRACTION = 0.6  # of the events counted, which a list of only the good ones still exceeds
_EDGE_SECONDS = 30.0  # by which two programs' lists of one eclipse may differ at the ends of legs
_OFF = re.compile("HTTP 404|may have been off")
_LIST = re.compile(r"\.(parquet|pq|fits|fits\.gz|ecsv|csv|csv\.gz)$", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    """One file, or one band of an eclipse at MAST."""

    source: Path | int
    band: str | None = None  # None: whatever the file holds
    # Neither of these tells two jobs apart, or an eclipse that is named twice would count twice.
    optional: bool = field(default=False, compare=False)  # the band may have been off
    from_table: bool = field(default=False, compare=False)


@dataclass
class _Input:
    """An eclipse whose identity is known, and whose events can be had if they are needed."""

    key: Key
    read: Callable[[writing.Sorter], tuple[Observation, bool]]  # and whether it is simulated
    times: Array | None = None  # its good time, where that is known before the events are read
    facts: dict[str, Any] = field(default_factory=dict)  # more for the manifest


def list_jobs(sources: Iterable[Any], band: str | None) -> list[Job]:
    named = None if band is None or band.lower() == "both" else arguments.bands(band)[0].name
    jobs = []
    for source in sources:
        if isinstance(source, str) and source.isdecimal() and not os.path.exists(source):
            source = int(source)
        if isinstance(source, str | os.PathLike):
            jobs += [Job(path, named) for path in _files(Path(source).expanduser().absolute())]
        elif isinstance(source, int | np.integer):
            jobs += [Job(int(source), each.name, named is None) for each in arguments.bands(named)]
        elif _is_visit_table(source):
            jobs += [Job(*pair, from_table=True) for pair in downloads.eclipses_in(source, named)]
        elif isinstance(source, Iterable) and not isinstance(source, PhotonList | bytes):
            jobs += list_jobs(source, band)
        else:
            raise TypeError(
                f"ingest takes paths, eclipse numbers and tables of visits, got a "
                f"{type(source).__name__}"
            )
    return list(dict.fromkeys(jobs))


def _is_visit_table(source: Any) -> bool:
    return isinstance(source, Table | Row) and not isinstance(source, PhotonList)


def to_fetch(store: Store, jobs: list[Job], overwrite: bool) -> dict[Job, float]:
    """The jobs that would download something, and about how many bytes each."""
    return {
        job: downloads.raw6_bytes(arguments.eclipse_number(job.source), str(job.band))
        for job in jobs
        if isinstance(job.source, int)
        and (overwrite or store.stamp(Key(str(job.band), job.source).manifest) is None)
    }


def rehearse(job: Job, fetched: dict[Job, float]) -> Outcome:
    """A dry run's row."""
    if not isinstance(job.source, int):
        return Outcome(str(job.source), TO_READ, job.band or "")
    status = TO_FETCH if job in fetched else PRESENT
    return Outcome(
        str(job.source), status, str(job.band), job.source, bytes=round(fetched.get(job, 0))
    )


def _files(path: Path) -> list[Path]:
    """A folder's raw6 files, or if it has none its photon lists; itself, if it has neither."""
    if not path.is_dir():
        return [] if COMPANION.search(path.name) and path.exists() else [path]
    return files_under(path, RAW6) or files_under(path, _LIST) or [path]


def ingest(store: Store, job: Job, overwrite: bool, threads: int) -> Outcome:
    """Do one job. Whatever goes wrong with it is reported, so that the others go on."""
    started, outcome = time.perf_counter(), Outcome(str(job.source), FAILED, job.band or "")
    try:
        with ExitStack() as cleanup:
            found = _identify(job, threads, cleanup)
            outcome = replace(outcome, band=found.key.band, eclipse=found.key.eclipse)
            if job.band not in (None, found.key.band):
                return replace(outcome, status=SKIPPED, message=f"it is not {job.band}")
            status, facts = _store(store, found, Path(str(job.source)).name, overwrite, threads)
        outcome = replace(
            outcome, status=status, photons=facts["photons"], bytes=sum(facts["sizes"].values())
        )
    except Exception as error:
        absent = (
            job.optional
            and job.band == "FUV"
            and isinstance(error, MastError)
            and _OFF.search(str(error))
        )
        outcome = replace(outcome, status=SKIPPED if absent else FAILED, message=reason(error))
    return replace(outcome, seconds=time.perf_counter() - started)


def _identify(job: Job, threads: int, cleanup: ExitStack) -> _Input:
    source = job.source
    if isinstance(source, int):
        number, band = arguments.eclipse_number(source), str(job.band)

        def download(sorter: writing.Sorter) -> tuple[Observation, bool]:
            Galex = on_callers_thread(lambda: import_module("gphoton_ap").Galex)
            folder = cleanup.enter_context(tempfile.TemporaryDirectory())
            fetch = partial(Galex._download_eclipse, number, band, folder)
            # Only the aspect passes through astropy's tables; the long download goes on here.
            aspect = on_callers_thread(lambda: fetch(raw6=False, scst=False))["aspect"]
            files = fetch(aspect=False) | {"aspect": aspect}
            return _from_telemetry(sorter, threads, **files)

        return _Input(Key(band, number), download)
    if source.is_dir():
        raise ValueError(f"the folder {source} holds no raw6 files or photon lists")
    refuse_unless_imaging(source)
    try:
        number, band = peek(check_readable(source))
    except ValueError:
        if RAW6.search(source.name):
            raise
        return on_callers_thread(lambda: _from_list(source, job.band))
    return _Input(Key(band, number), lambda sorter: _from_telemetry(sorter, threads, source))


def _from_telemetry(
    sorter: writing.Sorter, threads: int, raw6: Path, **companions: Any
) -> tuple[Observation, bool]:
    eclipse = on_callers_thread(
        lambda: Eclipse(raw6, **companions, threads=threads, progress=False)
    )
    scratch = Path(tempfile.gettempdir())
    with closing(eclipse.processed(sorter.prepare, scratch, meanwhile=sorter.load)) as blocks:
        for block in blocks:
            sorter.add(block)
    return eclipse.observation(), eclipse.simulated


def _from_list(path: Path, band: str | None) -> _Input:
    try:
        photons = PhotonList.read(path)._data()
    except ValueError as error:
        if band is None or "band" not in str(error):
            raise
        photons = PhotonList.read(path, band=band)._data()
    observation, calibration = photons.observation, photons.calibration
    if observation.no_exposure:
        raise ValueError(observation.no_exposure)
    if any(patch.shape != EVERYWHERE for patch in observation.footprint):
        raise ValueError(f"{path} holds only part of the field; an archive takes whole eclipses")
    if not len(observation.good_time):
        raise ValueError(f"{path} has no exposure")
    whole = intervals.merge(observation.aspect.seconds)
    if len(intervals.merge(whole, observation.max_gap)) > 1 or not np.array_equal(
        whole, observation.span
    ):
        raise ValueError(
            f"{path} holds part of an eclipse, or several; an archive takes whole ones"
        )
    if calibration.mask is not None or calibration.flat is not None:
        raise ValueError(
            f"{path} has been calibrated, which drops events; ingest the list as the pipeline made "
            "it"
        )

    if observation.stacked:
        photons.refuse_duplicates()
    counted = observation.load.events.sum() - observation.load.stims.clip(0).sum()
    if (photons.edits and photons.missing_seconds()) or len(photons) < _LEAST_FRACTION * counted:
        raise ValueError(f"{path} has lost many of its eclipse's events; an archive takes them all")
    if photons.edits & {fingerprint.RETIMED, fingerprint.ADDED}:
        raise ValueError(f"{path} has been edited; ingest the list as the pipeline made it")
    sliced = "slice" in photons.meta.get("steps", ())  # all that an earlier release recorded
    if sliced or fingerprint.DROPPED in photons.edits:
        warn(
            "rows were dropped from this list; unless all were flagged events, the archive's rates "
            "will read low, with no further warning. Ingest the list as the pipeline made it"
        )
    lost_hotspots = (
        not calibration.has_hotspot_events
        or photons.edits == {fingerprint.HOTSPOTS}  # a cut of good events too has its own warning
        or (
            (sliced or fingerprint.HOTSPOTS in photons.edits)
            and HOTSPOT_EVENT not in photons["flag"]
        )
    )
    columns = {
        name: photons[name]
        for name in schema.FIELDS
        if name != "time" and (name in photons or name not in layout.UNKNOWN)
    }

    def read(sorter: writing.Sorter) -> tuple[Observation, bool]:
        sorter.load()
        for run in photons.runs():
            block = {name: values[run] for name, values in columns.items()}
            sorter.add(sorter.prepare(block | {"time": photons.seconds(run)}))
        return observation, bool(photons.meta.get("simulated"))

    number = int(photons.meta.get("eclipse") or 0)
    warn_if_late(number)
    leg = _LEG.search(path.name)
    key = Key(observation.band_name, number, int(leg[1]) + 1 if leg else 0)
    if number <= 0:
        key = Key(observation.band_name, -int(observation.span[0, 0]))
    return _Input(key, read, observation.good_time, {"hotspots": False} if lost_hotspots else {})


def _store(
    store: Store, found: _Input, name: str, overwrite: bool, threads: int
) -> tuple[str, dict[str, Any]]:
    key = found.key
    with store.lock(key.lock, key.folders):
        record = None if overwrite else _intact(store, key)
        if record is not None:
            if found.times is not None and not _holds([record], found.times):
                raise ValueError(f"the archive has {key} already, but for other times; {_REPLACE}")
            writing.write_index(store, key, record.facts["cells"])
            return PRESENT, record.facts
        with tempfile.TemporaryFile() as scratch:  # nameless, so even a kill leaves nothing
            sorter = Packer(scratch, threads) if layout.check(store) > 1 else FloatSorter(scratch)
            observation, simulated = found.read(sorter)
            facts: dict[str, Any] = found.facts | {"source": name, "simulated": simulated}
            with store.staging() as stage:
                facts = writing.stage_eclipse(stage, key, sorter, observation, facts)
                # Lists of one eclipse may come under different keys, whose locks are not shared.
                with store.lock(layout.PUBLISHING_LOCK, ()):
                    twins = _same_time(store, key, observation)
                    if twins and not overwrite:
                        if _holds(twins, observation.good_time):
                            return PRESENT, twins[0].facts
                        raise ValueError(
                            f"the archive has some of these times, as {twins[0].key}; {_REPLACE}"
                        )
                    writing.publish(stage, key, facts["cells"], [twin.key for twin in twins])
            return INGESTED, facts


def _intact(store: Store, key: Key) -> records.Record | None:
    """The eclipse, if it is there; one with a file cut or missing is ingested afresh."""
    try:
        return records.open_record(store, key)
    except ValueError:
        return None


def _holds(found: list[records.Record], times: Array) -> bool:
    held = intervals.merge([record.facts["span"] for record in found], _EDGE_SECONDS)
    return intervals.length(intervals.subtract(times, held)) <= _EDGE_SECONDS


def _same_time(store: Store, key: Key, observation: Observation) -> list[records.Record]:
    """The same photons under other keys: as legs, or from a list that does not state its number."""
    cells = np.unique(layout.cell_of(observation.aspect.ra, observation.aspect.dec)).tolist()
    near = {other for cell in cells for other in layout.keys_in(store, layout.cell_folder(cell))}
    twins = []
    for other in sorted(near - {key}):
        record = _intact(store, other) if other.band == key.band else None
        if record is not None and record.overlaps(observation.good_time):
            if min(key.eclipse, other.eclipse) > 0 and key.eclipse != other.eclipse:
                raise ValueError(f"{key} has the same times as {other}, which is in the archive")
            twins.append(record)
    return twins
