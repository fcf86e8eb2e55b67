"""The photon archive."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload
from weakref import WeakKeyDictionary

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._binning.bins import BinRule
from .._formats.native import survey_file
from .._formats.native.survey_file import SurveyFile
from .._formats.source_lists.catalogs import is_catalog, read_catalog
from .._geometry import intervals, sphere
from .._inputs import arguments
from .._inputs.request import Request, check_size, field_size
from .._inputs.targets import Targets
from .._inputs.types import Angles, Duration, SkyArea, SourceList, TimeRange
from .._instrument.calibration import STEPS
from .._instrument.constants import FIELD_DIAMETER, GOOD_EVENT, MAX_GAP
from .._instrument.observation import Observation
from .._photometry import survey
from .._products.curves.table import LightCurveTable
from .._products.photons.source import PhotonSource
from .._products.photons.survey import parse_survey, warn_of_unmeasured
from .._products.series import Steps
from .._support.arrays import Array, Columns
from .._support.files import PathLike
from .._support.memory import keep_freed_memory
from .._support.naming import public
from . import cones, layout, outcomes, records
from .records import Record
from .store import Store
from .survey_run import SurveyRun
from .surveys import Scope
from .workers import Workers

if TYPE_CHECKING:
    from distributed import Client

# A query asks several times which eclipses are near; it gets one answer, from one look.
_looked_up: "WeakKeyDictionary[Request, list[Record]]" = WeakKeyDictionary()


class SurveyOptions(TypedDict, total=False):
    band: str
    time_bin_size: Duration | None
    time_range: TimeRange | None
    field_diameter: u.Quantity
    threshold: float
    workers: int | None
    client: "Client | None"
    overwrite: bool


@public("gphoton_ap")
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

    _never_observed = "the archive has no eclipse that observed"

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

    def _pointings(self, request: Request) -> tuple[Array, Array]:
        aspects = [record.observation.aspect for record in self._near(request)]
        t, ra, dec = (
            np.concatenate([[], *(getattr(a, name) for a in aspects)])
            for name in ("t", "ra", "dec")
        )
        distance = sphere.separation(ra, dec, request.footprint.ra, request.footprint.dec)
        return t[distance <= request.search_radius], distance[distance <= request.search_radius]

    def _with_photons(self, request: Request, runs: Array) -> Array:
        open_time = intervals.union(*(r.observation.open_time for r in self._during(request, runs)))
        return np.asarray(intervals.overlap(open_time, *runs.T) > 0)

    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        keep_freed_memory()
        found, parts, rows = self._during(request, span), [], 0
        observation = records.joined(found)
        if self._has_hotspot_events:
            records.warn_if_without_hotspots(found)
        for events in self._events(found, request):
            kept = cones.select(request.footprint, events)
            kept = kept[cones.during(span, events["time"][kept])]
            kept = kept[(events["flag"][kept] == GOOD_EVENT) | self._has_hotspot_events]
            parts.append({name: values[kept] for name, values in events.items()})
            check_size(rows := rows + len(kept))
        simulated = (
            {"simulated": True} if any(record.facts["simulated"] for record in found) else {}
        )
        return cones.joined(parts), observation, simulated

    def _final_rows(self, events: Columns, request: Request, span: Array) -> Array:
        order = cones.time_order(events)  # `_fetch` gave only the footprint's
        return np.asarray(order[cones.during(span, events["time"][order])])

    def _events(self, found: list[Record], request: Request) -> Iterator[Columns]:
        cone = request.footprint
        for record in found:
            groups = record.file.groups_near(np.array([cone.ra]), np.array([cone.dec]), cone.reach)
            for batch in record.batches(8 * records.BATCH, groups):
                yield record.photons(batch)

    def _read_catalog(self, catalog: Any) -> Targets:
        return read_catalog(catalog)

    def _as_code(self) -> str:
        return f"gphoton_ap.PhotonArchive({self._store.location!r})"

    def _provenance(self) -> dict[str, Any]:
        return {"source": self._store.location}

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        table = "photons" if photons else "pointing"
        return {"files": [self._store.describe(r.key.table(table)) for r in self._near(request)]}

    def ingest(
        self,
        *sources: PathLike | int | Iterable[PathLike | int],
        band: str | None = None,
        overwrite: bool = False,
        workers: int | None = None,
        client: "Client | None" = None,
    ) -> QTable:
        """Add eclipses to the archive.

        Each eclipse and band goes in whole or not at all. It is safe to repeat, to resume after
        an interruption, and to run from several processes at once. A bad eclipse earns a
        warning, and the rest go on.

        Parameters
        ----------
        *sources : path-like or int, or lists of them
            raw6 files, with their asprta and scst files beside them; folders of those (or,
            if they hold no raw6, of lists); eclipse
            numbers, to fetch from MAST; or whole-eclipse photon lists from this package,
            gPipeline or gPhoton2.
        band : {"FUV", "NUV"}, optional
            Take only this band. It is also the band of any list that does not state its own.
        overwrite : bool, optional
            Whether to replace eclipses that are already there.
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
            and ``message``.
        """
        from . import ingest

        jobs, pool = ingest.list_jobs(sources, band), Workers(client, workers)
        if not jobs:
            raise ValueError(
                "there is nothing to ingest; give raw6 files, folders, eclipse numbers or photon "
                "lists"
            )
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

    @overload
    def survey(
        self,
        catalog: SourceList | None = ...,
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: None = None,
        **options: Unpack[SurveyOptions],
    ) -> LightCurveTable: ...
    @overload
    def survey(
        self,
        catalog: SourceList | None = ...,
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: PathLike,
        **options: Unpack[SurveyOptions],
    ) -> SurveyFile: ...
    def survey(
        self,
        catalog: SourceList | None = None,
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        band: str = "both",
        time_bin_size: Duration | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = FIELD_DIAMETER * u.deg,
        threshold: float = 6.0,
        workers: int | None = None,
        client: "Client | None" = None,
        output: PathLike | None = None,
        overwrite: bool = False,
    ) -> LightCurveTable | SurveyFile:
        """Make light curves of many sources over every eclipse that saw them.

        Each curve equals the one from `query_region` and `PhotonList.to_lightcurve`. Neighbours'
        light is in the rates with no warning, and ``contamination`` is NaN.

        Parameters
        ----------
        catalog : path-like, table, `~astropy.coordinates.SkyCoord` or sky aperture, optional
            The sources: a CSV, ECSV, FITS or VOTable file or a table with RA and Dec columns, or
            positions. By default, those that photutils finds in any eclipse's image.
        radius : `~astropy.units.Quantity`, optional
            One radius or several; by default 12.8 arcsec.
        annulus : `~astropy.units.Quantity`, optional
            The inner and outer radius of the background about each source.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default, a bin for each visit.
        time_range, field_diameter : optional
            As for `query_region`.
        threshold : float, optional
            Without a catalogue, the standard deviations that a detection needs.
        workers, client : optional
            As for `ingest`.
        output : path-like, optional
            A Parquet file to stream the curves to, with no limit on their rows. Without one, the
            table may take at most ``conf.max_memory`` bytes.
        overwrite : bool, optional
            Whether to replace that file.

        Returns
        -------
        LightCurveTable, or SurveyFile if there is an ``output``
            With an ``eclipse`` column. Its `~LightCurveTable.summary` ranks the sources.
        """
        bands = [each.name for each in arguments.bands(band)]
        scope = Scope(arguments.time_set(time_range), field_size(field_diameter))
        if radius is None and not hasattr(catalog, "r"):
            radius = survey.DEFAULT_RADIUS * u.arcsec
        given = read_catalog(catalog) if is_catalog(catalog) else catalog
        nowhere = Targets.from_degrees(np.empty(0), np.empty(0))
        targets, plan = parse_survey(
            nowhere if given is None else given, radius, annulus, BinRule.parse(time_bin_size)
        )
        if output is not None:
            survey_file.check_output(output, overwrite)
        run = SurveyRun(self._store, Workers(client, workers), bands, scope)
        layout.check(self._store)
        if given is None:
            targets = run.detect(threshold)
        sightings = run.sightings(targets, plan)
        exposed = np.concatenate([np.empty(0, int), *(each.targets for each in sightings)])
        if output is None:
            survey.check_rows(sum(each.rows.sum() for each in sightings), plan, targets)
        warn_of_unmeasured(targets, targets.source[exposed])
        meta: dict[str, Any] = {"steps": Steps([*STEPS, "survey"]), "dead_time_model": "linear"}
        meta |= self._provenance()
        meta |= {"simulated": True} if any(each.simulated for each in sightings) else {}
        if output is not None:
            # The least that is ever made at once is one source's bins in one eclipse.
            survey.check_rows(
                max((each.rows.max() for each in sightings), default=0), plan, targets
            )
            most = survey_file.piece_rows(plan, targets)
            with closing(run.measure(sightings, targets, plan, most)) as parts:
                return survey_file.write_survey(
                    output, overwrite, parts, targets, plan, MAX_GAP, meta
                )
        by_band = {name: [survey.no_rows(plan) | {"eclipse": np.empty(0, int)}] for name in bands}
        for name, sums in run.measure(sightings, targets, plan):
            by_band[name].append(sums)
        joined = {name: survey.drained(parts) for name, parts in by_band.items()}
        return LightCurveTable._from_sums(joined, targets, plan, MAX_GAP, meta)
