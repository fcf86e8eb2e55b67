"""The photon archive."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import astropy.units as u
import numpy as np
from astropy.table import QTable, Row, Table

from .._geometry import intervals
from .._inputs.request import Request, check_size
from .._instrument.constants import GOOD_EVENT
from .._instrument.observation import Observation
from .._sources.coverage import Sighting
from .._sources.source import PhotonSource
from .._sources.surveys import SurveyRequest
from .._support.arrays import Array, Columns
from .._support.files import PathLike
from . import cones, layout, outcomes, pointings, records
from .records import Record
from .store import Store
from .survey_run import ArchiveSurvey
from .workers import Workers

if TYPE_CHECKING:
    from distributed import Client

# A query asks several times which eclipses are near; it gets one answer, from one look.
_looked_up: "WeakKeyDictionary[Request, list[Record]]" = WeakKeyDictionary()


class PhotonArchive(PhotonSource):
    """A photon database of your own, in plain Parquet, which answers `Galex`'s queries.

    Parameters
    ----------
    path : path-like or str
        A folder, or any fsspec URL. The first `ingest` makes it.
    storage_options : dict, optional
        Passed to fsspec, such as credentials.
    hotspots : bool, optional
        Whether queries also return the events under the hotspot mask, so that it can be lifted.
        By default they return only good events, as MAST does.
    """

    __module__ = "gphoton_ap"

    def __init__(
        self,
        path: PathLike,
        *,
        storage_options: dict[str, Any] | None = None,
        hotspots: bool = False,
    ) -> None:
        self._store, self._has_hotspot_events = Store(path, storage_options), hotspots

    def __repr__(self) -> str:
        return f"PhotonArchive({self._store.location!r})"

    def _near(self, request: Request) -> list[Record]:
        """The eclipses that may have seen the target, in time order."""
        if (known := _looked_up.get(request)) is not None:
            return known
        layout.check(self._store)
        cone = request.footprint
        cells = layout.cells_near(cone.ra, cone.dec, cone.reach if request.partial_visits else 0)
        keys = {
            key for cell in cells for key in layout.keys_in(self._store, layout.cell_folder(cell))
        }
        near = []
        for key in sorted(key for key in keys if key.band == request.band.name):
            if (record := records.open_record(self._store, key)) is None:
                records.warn_if_started(self._store, key)
            else:
                near.append(record)
        near.sort(key=lambda record: record.facts["span"])
        _looked_up.clear()  # or a thousand targets would keep all their eclipses open
        _looked_up[request] = near
        return near

    def _during(self, request: Request, times: Array) -> list[Record]:
        return [record for record in self._near(request) if record.overlaps(times)]

    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        return [self._sighting(request) for request in requests]

    def _sighting(self, request: Request) -> Sighting:
        aspects = [record.observation.aspect for record in self._near(request)]
        return pointings.sighting(request, aspects, "the archive has no eclipse that observed")

    def _recorded(self, requests: Sequence[Request], runs: Sequence[Array]) -> list[Array]:
        return [self._with_photons(*pair) for pair in zip(requests, runs, strict=True)]

    def _with_photons(self, request: Request, runs: Array) -> Array:
        open_time = intervals.union(*(r.observation.open_time for r in self._during(request, runs)))
        return np.asarray(intervals.overlap(open_time, *runs.T) > 0)

    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        found, parts, rows = self._during(request, span), [], 0
        observation = records.joined(found)
        if self._has_hotspot_events:
            records.warn_if_without_hotspots(found)
        for events in self._events(found, request):
            kept = cones.select(request.footprint, events)
            kept = kept[intervals.during(span, events["time"][kept])]
            kept = kept[(events["flag"][kept] == GOOD_EVENT) | self._has_hotspot_events]
            parts.append({name: values[kept] for name, values in events.items()})
            check_size(rows := rows + len(kept))
        simulated = (
            {"simulated": True} if any(record.facts["simulated"] for record in found) else {}
        )
        events = cones.joined(parts)
        order = cones.time_order(events)
        return {name: events.pop(name)[order] for name in list(events)}, observation, simulated

    def _events(self, found: list[Record], request: Request) -> Iterator[Columns]:
        cone = request.footprint
        for record in found:
            groups = record.file.groups_near(np.array([cone.ra]), np.array([cone.dec]), cone.reach)
            for batch in record.batches(8 * records.BATCH, groups):
                yield record.photons(batch)

    def _survey_supply(self, request: SurveyRequest) -> ArchiveSurvey:
        return ArchiveSurvey(self._store, request)

    def _as_code(self) -> str:
        return f"gphoton_ap.PhotonArchive({self._store.location!r})"

    def _provenance(self) -> dict[str, Any]:
        return {"source": self._store.location}

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        table = "photons" if photons else "pointing"
        return {"files": [self._store.describe(r.key.table(table)) for r in self._near(request)]}

    def ingest(
        self,
        *sources: PathLike | int | Table | Row | Iterable[PathLike | int],
        band: str | None = None,
        overwrite: bool = False,
        dry_run: bool = False,
        max_download: u.Quantity | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
    ) -> QTable:
        """Add eclipses to the archive.

        Each eclipse and band goes in whole or not at all. It is safe to repeat, to resume after
        an interruption, and to run from several processes at once. A bad eclipse raises a
        `GalexWarning`, and the rest go on.

        Telemetry from MAST goes to a temporary folder, and is deleted as soon as its eclipse is
        done. Your own files are never changed. The number of eclipses to fetch and their
        estimated size are logged first.

        Parameters
        ----------
        *sources : path-like, int or table, or lists of them
            Any of these:

            - Raw6 files, with their asprta and scst files beside them, or folders of those.
            - Eclipse numbers, or a table from `GalexClass.query_visits`, to fetch from MAST.
            - Photon lists of whole eclipses, from this package, gPipeline or gPhoton2, or
              folders that hold such lists and no raw6 file.
        band : {"FUV", "NUV"}, optional
            Take only this band. It is also the band of any list that does not state its own.
        overwrite : bool, optional
            Whether to replace eclipses that are already there.
        dry_run : bool, optional
            Only report what would be done, without using the network or writing anything.
        max_download : `~astropy.units.Quantity`, optional
            The most to fetch from MAST, such as ``100 * u.GB``. For a table of visits it is 10 GB
            by default. Eclipses that you list by number have no limit by default.
        workers : int, optional
            How many eclipses to work on at once; by default one for each core, up to 8.
        client : `distributed.Client` or str, optional
            A Dask client or scheduler address to work on instead. Its workers must see the same
            paths.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each eclipse and band: ``source``, ``status`` ("ingested", "present",
            "skipped" or "failed"), ``band``, ``eclipse``, ``photons``, ``bytes``, ``seconds``
            and ``message``. In a dry run the status is "to fetch", "to read" or "present", and
            ``bytes`` is the estimated download.

        Raises
        ------
        LimitError
            If the estimated download is over ``max_download``. Nothing is fetched.
        """
        from . import downloads, ingest

        jobs, pool = ingest.list_jobs(sources, band), Workers(client, workers)
        if not jobs:
            raise ValueError(
                "there is nothing to ingest; give raw6 files, folders, eclipse numbers, photon "
                "lists or a table of visits"
            )
        limit = downloads.byte_limit(max_download, any(job.from_table for job in jobs))
        fetched = ingest.to_fetch(self._store, jobs, overwrite)
        if dry_run:
            return outcomes.report([ingest.rehearse(job, fetched) for job in jobs], "")
        downloads.announce([job.source for job in fetched], sum(fetched.values()), limit)
        layout.create(self._store)
        tasks = [
            (str(job.source), (self._store, job, overwrite, pool.threads_each(len(jobs))))
            for job in jobs
        ]
        done = pool.map(ingest.ingest, tasks, "Ingesting", outcomes.lost)
        return outcomes.report(done, outcomes.INGESTED)

    def upgrade(self, *, workers: int | None = None, client: "Client | None" = None) -> QTable:
        """Convert a version 1 archive, in place, to the format of half the size.

        Times and exposures stay exact, and no sky position moves by over 0.003 arcsec. It may be
        stopped at any point: the archive still answers, and a second run does the rest. Earlier
        releases of this package cannot open the archive afterwards.

        Parameters
        ----------
        workers, client : optional
            As for `ingest`.

        Returns
        -------
        `~astropy.table.QTable`
            As from `ingest`, with a ``status`` of "upgraded", "present" or "failed".
        """
        from .upgrade import upgrade

        pool = Workers(client, workers)
        if layout.check(self._store) < layout.FORMAT_VERSION:
            layout.mark(self._store)  # first, so that no earlier release misreads a new file
        keys = [k for k in layout.all_keys(self._store) if records.is_finished(self._store, k)]
        tasks = [(str(key), (self._store, key, pool.threads_each(len(keys)))) for key in keys]
        done = pool.map(upgrade, tasks, "Upgrading", outcomes.lost)
        return outcomes.report(done, outcomes.UPGRADED)

    def verify(self) -> list[str]:
        """Read every file against its checksums.

        Returns
        -------
        list of str
            What is damaged, missing or unfinished; empty if all is well.
        """
        layout.check(self._store)
        return [
            problem
            for key in layout.all_keys(self._store)
            for problem in records.problems(self._store, key)
        ]
