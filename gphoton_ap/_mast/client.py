"""The astroquery class."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astroquery.query import BaseQuery

from .. import __version__
from .._binning.bins import BinRule
from .._formats.source_lists.catalogs import is_catalog, read_catalog
from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE
from .._inputs import arguments
from .._inputs.request import Request, query_shape
from .._inputs.targets import Targets
from .._inputs.types import Angles, Duration, Payload, Position, SkyArea, SourceList, TimeRange
from .._instrument import clock
from .._instrument.calibration import STEPS
from .._instrument.constants import BANDS, FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE, MISSION_SPAN
from .._instrument.observation import Observation
from .._photometry import survey
from .._products.curves.table import LightCurveTable
from .._products.photons.coverage import Sighting
from .._products.photons.source import PhotonSource
from .._products.photons.survey import parse_survey
from .._products.series import Steps
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.config import conf
from .._support.errors import warn
from .._support.naming import public
from . import mcat, observations, pointings, queries, recording
from .eclipses import EclipseDownloads
from .surveys import MastSurvey
from .transport import MOST_IN_FLIGHT, Transport, join, payload

_LONGEST_ASPECT = 30 * 86400.0  # seconds; about 800,000 records


@public("gphoton_ap")
class GalexClass(PhotonSource, EclipseDownloads, BaseQuery):
    """A client of MAST's GALEX photon database. Use the instance `Galex`.

    It polls, retries with back-off, splits what is too large, keeps at most four requests in
    flight, checks each reply against its query, and caches complete replies on disk. Threads and
    forked processes may share it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._session.headers["User-Agent"] += f" gphoton_ap/{__version__}"

    def _transport(self, cache: bool = True, lanes: int = MOST_IN_FLIGHT) -> Transport:
        try:
            folder = Path(self.cache_location) if cache else None
        except OSError as error:
            warn(f"replies will not be cached: {error}")
            folder = None
        return Transport(self._session, folder, lanes)

    def clear_cache(self) -> None:
        """Delete the cached replies."""
        for path in Path(self.cache_location).glob("*.npz"):
            path.unlink(missing_ok=True)

    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        return pointings.sightings(self._transport(requests[0].cache), requests)

    def _recorded(self, requests: Sequence[Request], runs: Sequence[Array]) -> list[Array]:
        transport = self._transport(requests[0].cache).impatient()
        owner = np.repeat([each.band.name for each in requests], [len(own) for own in runs])
        every, found = np.concatenate(runs), np.zeros(len(owner), dtype=bool)
        for name in np.unique(owner):
            rows = owner == name
            found[rows] = recording.has_photons(transport, BANDS[name], every[rows])
        return np.split(found, np.cumsum([len(own) for own in runs])[:-1])

    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        return *observations.fetch(self._transport(request.cache), request, span), {}

    def _read_catalog(self, catalog: Any) -> Targets:
        return read_catalog(catalog)

    def _provenance(self) -> dict[str, Any]:
        return {"source": conf.server}

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        if not photons:
            return payload(pointings.first_query(request))
        start, stop = np.clip(request.times[[0, -1], [0, 1]], *MISSION_SPAN) * 1000
        return payload(
            queries.photons(request.band, request.footprint, (round(start), round(stop)))
        )

    def survey(
        self,
        catalog: SourceList | Sequence[Position],
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        band: str = "both",
        time_bin_size: Duration | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = FIELD_DIAMETER * u.deg,
        workers: int | None = None,
        cache: bool = True,
    ) -> LightCurveTable:
        """Make light curves of many sources over every visit that saw them.

        Each curve equals the one from `query_region` and `PhotonList.to_lightcurve`. Sources in
        one visit share its exposure and pointing, and close ones share a cone. Replies are
        cached, so the same call resumes a survey that was interrupted.

        Parameters
        ----------
        catalog : path-like, table, `~astropy.coordinates.SkyCoord`, sky aperture or list
            The sources: a file or a table with RA and Dec columns, positions, or names.
        radius : `~astropy.units.Quantity`, optional
            One radius or several; by default 12.8 arcsec.
        annulus : `~astropy.units.Quantity`, optional
            The inner and outer radius of the background about each source.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default, a bin for each visit.
        time_range, field_diameter, cache : optional
            As for `query_region`.
        workers : int, optional
            The most requests to have in flight; 4 by default, and never more.

        Returns
        -------
        LightCurveTable
            With an ``eclipse`` column. A source that was never observed, or for which a request
            failed, earns a warning and an entry in ``meta["missing"]``: its ``source``, ``name``,
            ``status`` ("no coverage" or "failed") and ``reason``. One that failed keeps the
            visits that could be fetched.

        Raises
        ------
        MastError
            If the service stops answering, or failures leave nothing measured.

        Examples
        --------
        >>> table = Galex.survey("targets.csv", time_bin_size=10 * u.s)  # doctest: +SKIP
        >>> table.curve("CR Dra", band="NUV").plot()  # doctest: +SKIP
        """
        if catalog is None:
            raise ValueError("catalog is required: only a PhotonArchive can detect its own sources")
        if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
            raise ValueError(f"workers must be a whole number from 1, got {workers!r}")
        bands, visit = arguments.bands(band), (MAX_GAP * u.s, MIN_EXPOSURE * u.s)
        rules = Request.parse(EVERYWHERE, bands[0].name, time_range, field_diameter, *visit)
        if radius is None and not hasattr(catalog, "r"):
            radius = survey.DEFAULT_RADIUS * u.arcsec
        given = read_catalog(catalog) if is_catalog(catalog) else catalog
        targets, plan = parse_survey(given, radius, annulus, BinRule.parse(time_bin_size))
        transport = self._transport(cache, workers or MOST_IN_FLIGHT)
        work = MastSurvey(transport, targets, plan, rules, bands)
        survey.check_rows(work.expected_rows())
        parts = {
            each.name: [survey.no_rows(plan) | {"eclipse": np.empty(0, int)}] for each in bands
        }
        for name, sums in work.parts():
            parts[name].append(sums)
        by_band = {name: concatenate_columns(parts.pop(name)) for name in list(parts)}
        measured = np.concatenate([np.unique(sums["source"]) for sums in by_band.values()])
        meta = {"steps": Steps([*STEPS, "survey"]), "dead_time_model": "linear"}
        meta |= self._provenance() | {"missing": work.absences.report(measured)}
        return LightCurveTable._from_sums(by_band, targets, plan, MAX_GAP, meta)

    @overload
    def query_catalog(
        self,
        coordinates: Position,
        radius: u.Quantity = ...,
        band: str = ...,
        *,
        catalog: str = ...,
        cache: bool = ...,
        get_query_payload: Literal[False] = False,
    ) -> QTable: ...
    @overload
    def query_catalog(
        self,
        coordinates: Position,
        radius: u.Quantity = ...,
        band: str = ...,
        *,
        catalog: str = ...,
        cache: bool = ...,
        get_query_payload: Literal[True],
    ) -> Payload: ...
    @overload
    def query_catalog(
        self,
        coordinates: Position,
        radius: u.Quantity = ...,
        band: str = ...,
        *,
        catalog: str = ...,
        cache: bool = ...,
        get_query_payload: bool,
    ) -> QTable | Payload: ...
    def query_catalog(
        self,
        coordinates: Position,
        radius: u.Quantity = 1 * u.arcmin,
        band: str = "both",
        *,
        catalog: str = "visit",
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> QTable | Payload:
        """Fetch the mission catalogue's (MCAT's) sources around a position.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve.
        radius : `~astropy.units.Quantity`, optional
            The radius of the cone.
        band : {"both", "FUV", "NUV"}, optional
            Which band's columns to fetch.
        catalog : {"visit", "coadd"}, optional
            A row for each visit that detected a source, or for each source in the coadds.
        cache, get_query_payload : bool, optional
            As for `query_region`.

        Returns
        -------
        `~astropy.table.QTable`
            Nearest first, with NaN for blanks. The ``mag_aper`` columns have the zero point added,
            and no aperture correction. Visit rows also have ``survey``, ``eclipse``, ``leg``, and
            each band's ``start``, ``stop`` (GALEX seconds) and ``exposure``.
        """
        if catalog not in mcat.TABLES:
            raise ValueError(f"catalog must be 'visit' or 'coadd', got {catalog!r}")
        names, cone = mcat.band_columns(arguments.bands(band)), query_shape(coordinates, radius)
        search = mcat.TABLES[catalog], names, cone.ra, cone.dec, cone.reach
        if get_query_payload:
            return payload(queries.sources(mcat.TABLES[catalog], names, cone))
        return mcat.source_table(self._transport(cache), *search)

    @overload
    def query_aspect(
        self,
        eclipse: int | None = ...,
        *,
        time_range: TimeRange | None = ...,
        cache: bool = ...,
        get_query_payload: Literal[False] = False,
    ) -> QTable: ...
    @overload
    def query_aspect(
        self,
        eclipse: int | None = ...,
        *,
        time_range: TimeRange | None = ...,
        cache: bool = ...,
        get_query_payload: Literal[True],
    ) -> Payload: ...
    @overload
    def query_aspect(
        self,
        eclipse: int | None = ...,
        *,
        time_range: TimeRange | None = ...,
        cache: bool = ...,
        get_query_payload: bool,
    ) -> QTable | Payload: ...
    def query_aspect(
        self,
        eclipse: int | None = None,
        *,
        time_range: TimeRange | None = None,
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> QTable | Payload:
        """Fetch the telescope's pointing, a row a second.

        Parameters
        ----------
        eclipse : int, optional
            An eclipse's number.
        time_range : `~astropy.time.Time` or pair of them, optional
            In place of an eclipse: ``(start, stop)``, or a Time of shape (N, 2); 30 days at most.
        cache, get_query_payload : bool, optional
            As for `query_region`.

        Returns
        -------
        `~astropy.table.QTable`
            ``time``, ``ra``, ``dec``, ``roll``, ``flag`` (odd is bad), ``eclipse``, and the centre
            of the leg: ``ra0``, ``dec0``, ``roll0``.
        """
        if (eclipse is None) == (time_range is None):
            raise ValueError("give either an eclipse number or time_range")
        times = arguments.time_set(time_range)
        if eclipse is not None:
            asked = [queries.aspect_of_eclipse(arguments.eclipse_number(eclipse))]
        elif intervals.length(times) > _LONGEST_ASPECT:
            raise ValueError(
                f"time_range may cover at most 30 days, got {intervals.length(times) / 86400:.0f}"
            )
        else:
            asked = observations.aspect_queries(times)
        if get_query_payload:
            return payload(asked[0])
        aspect = observations.to_aspect(
            join(self._transport(cache).run_all(asked, "Fetching aspect"))
        )
        columns = aspect.take(intervals.contains(times, aspect.t)).columns()
        time = clock.to_time(columns.pop("t"))
        return QTable(
            {"time": time}
            | {k: v if k in ("flag", "eclipse") else v * u.deg for k, v in columns.items()}
        )


Galex = GalexClass()
