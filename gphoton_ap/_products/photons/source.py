"""The queries that every source of photons answers alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..._geometry import intervals, regions
from ..._inputs import apertures, arguments
from ..._inputs.request import Request, query_shape
from ..._inputs.targets import Targets, names_a_file
from ..._inputs.types import Payload, Position, RegionOptions, SourceList, TimeRange, VisitOptions
from ..._instrument.aspect import Aspect
from ..._instrument.calibration import Calibration
from ..._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
from ..._instrument.exposure import Load
from ..._instrument.observation import Observation, Patch
from ..._support.arrays import Array, Columns
from ..._support.errors import NoCoverageWarning, warn
from .base import photon_meta
from .coverage import FAILED, UNOBSERVED, Absences, Sighting, runs_of, visit_table, while_recording
from .one_call import OneCall
from .photon_list import PhotonList

_FIELD, _GAP, _SHORTEST = FIELD_DIAMETER * u.deg, MAX_GAP * u.s, MIN_EXPOSURE * u.s
_DEFAULT_RADIUS = 1 * u.arcmin
_NO_EVENTS = {"time": "f8", "ra": "f8", "dec": "f8", "xi": "f4", "eta": "f4", "flag": "u1"}


class PhotonSource(OneCall):
    """Coverage and photon queries, on top of what a subclass says that it holds."""

    _never_observed = "GALEX never observed"
    _has_hotspot_events = False

    def _pointings(self, request: Request) -> tuple[Array, Array]:
        """Aspect stamps within the search radius, and the boresight's distance in arcsec."""
        raise NotImplementedError

    def _with_photons(self, request: Request, runs: Array) -> Array:
        """Whether the detector recorded a good event in each interval."""
        raise NotImplementedError

    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        """Events that include the footprint's, their observation, and anything more for meta."""
        raise NotImplementedError

    def _final_rows(self, events: Columns, request: Request, span: Array) -> Array:
        """The fetched events that are in the footprint and the span, in order of time."""
        rows = regions.select(request.footprint, events["ra"], events["dec"], events["time"])
        rows = rows[intervals.contains(span, events["time"][rows])]
        order = np.lexsort([events[name][rows] for name in ("dec", "ra", "time")])
        return np.asarray(rows[order])

    def _provenance(self) -> dict[str, Any]:
        raise NotImplementedError

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        """What ``get_query_payload`` returns."""
        raise NotImplementedError

    def _read_catalog(self, catalog: Any) -> Targets:
        """The targets in a file or a table."""
        raise NotImplementedError

    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        """Each request's time on target. They differ only in target and band."""
        return [
            Sighting.from_stamps(request, *self._pointings(request), self._never_observed)
            for request in requests
        ]

    def _recorded(self, requests: Sequence[Request], runs: Sequence[Array]) -> list[Array]:
        """`_with_photons`, for each request's runs."""
        return [self._with_photons(*pair) for pair in zip(requests, runs, strict=True)]

    def _listed(self, given: Any) -> Targets | None:
        """The targets, if a list of them was given in any form; None for one position."""
        if names_a_file(given) or isinstance(given, Table | dict) or hasattr(given, "to_records"):
            return self._read_catalog(given)
        given = getattr(given, "positions", given)
        if isinstance(given, list | tuple | np.ndarray):
            several = all(isinstance(each, str) or hasattr(each, "transform_to") for each in given)
        else:
            several = not getattr(given, "isscalar", True)
        return Targets.from_coordinates(given) if several else None

    @overload
    def query_coverage(
        self,
        coordinates: Position | SourceList | Sequence[Position],
        band: str = ...,
        *,
        get_query_payload: Literal[False] = False,
        **options: Unpack[VisitOptions],
    ) -> QTable: ...
    @overload
    def query_coverage(
        self,
        coordinates: Position | SourceList | Sequence[Position],
        band: str = ...,
        *,
        get_query_payload: Literal[True],
        **options: Unpack[VisitOptions],
    ) -> Payload: ...
    @overload
    def query_coverage(
        self,
        coordinates: Position | SourceList | Sequence[Position],
        band: str = ...,
        *,
        get_query_payload: bool,
        **options: Unpack[VisitOptions],
    ) -> QTable | Payload: ...
    def query_coverage(
        self,
        coordinates: Position | SourceList | Sequence[Position],
        band: str = "both",
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        max_gap: u.Quantity = _GAP,
        min_exposure: u.Quantity = _SHORTEST,
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> QTable | Payload:
        """Find when GALEX observed a position, or each of many.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord`, str, list, table or path-like
            A position, coordinates as text, or a name to resolve. For many targets: an array or
            a list of those, or a catalogue as `survey` takes it.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_range, field_diameter, max_gap, min_exposure, cache, get_query_payload : optional
            As for `query_region`.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each visit: ``band``, ``start``, ``stop``, and ``exposure``, the seconds on
            target with gaps left out. For many targets, ``source`` (the row in the list) and
            ``name`` come first, and ``meta["missing"]`` lists those that failed or have no visit,
            with the reason.
        """
        bands, targets = arguments.bands(band), self._listed(coordinates)
        if targets is None:
            points = [apertures.ring_around(arguments.sky_position(coordinates), 0.0)]
        elif not (points := targets.shapes(0.0)):
            raise ValueError("the list of targets is empty")
        rules = time_range, field_diameter, max_gap, min_exposure
        first = Request.parse(points[0], bands[0].name, *rules, cache=cache)
        if get_query_payload:
            return self._payload(first, photons=False)
        requests = [replace(first, target=point, band=each) for point in points for each in bands]
        sightings = self._sightings(requests)
        runs = [runs_of(sighting.on_target) for sighting in sightings]
        with_photons = [
            intervals.intersect(sighting.on_target, own[recorded])
            for sighting, own, recorded in zip(
                sightings, runs, self._recorded(requests, runs), strict=True
            )
        ]
        table, owner = visit_table(sightings, with_photons)
        reasons = list(map(Sighting.why_empty, sightings, with_photons))
        if targets is None:
            if not len(table):
                warn(f"no coverage: {'; '.join(reasons)}", NoCoverageWarning)
            return table
        absences, rows = Absences(targets), owner // len(bands)
        for k, (sighting, reason) in enumerate(zip(sightings, reasons, strict=True)):
            status = FAILED if sighting.error else UNOBSERVED
            absences.add(k // len(bands), status, sighting.error or reason)
        table.add_columns([targets.source[rows], targets.name[rows]], [0, 0], ["source", "name"])
        table.meta["missing"] = absences.report(rows)
        return table

    @overload
    def query_region(
        self,
        coordinates: Position,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: Literal[False] = False,
        **options: Unpack[RegionOptions],
    ) -> PhotonList: ...
    @overload
    def query_region(
        self,
        coordinates: Position,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: Literal[True],
        **options: Unpack[RegionOptions],
    ) -> Payload: ...
    @overload
    def query_region(
        self,
        coordinates: Position,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: bool,
        **options: Unpack[RegionOptions],
    ) -> PhotonList | Payload: ...
    def query_region(
        self,
        coordinates: Position,
        radius: u.Quantity | None = None,
        band: str = "NUV",
        *,
        width: u.Quantity | None = None,
        height: u.Quantity | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        max_gap: u.Quantity = _GAP,
        min_exposure: u.Quantity = _SHORTEST,
        partial_visits: bool = False,
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> PhotonList | Payload:
        """Fetch the photons around a position, with their exposure and pointing.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve. With a proper motion, the
            region grows to hold the target throughout the mission.
        radius : `~astropy.units.Quantity`, optional
            The radius of a cone, up to 1.25 degrees; 1 arcminute unless a width is given.
        band : {"NUV", "FUV"}, optional
            Which detector.
        width, height : `~astropy.units.Quantity`, optional
            The sides of a rectangle, in place of ``radius``; a square if there is no height.
        time_range : `~astropy.time.Time` or pair of them, optional
            ``(start, stop)``, or a Time of shape (N, 2).
        field_diameter : `~astropy.units.Quantity`, optional
            The effective field: the part of the 1.25 degree detector that is trusted.
        max_gap : `~astropy.units.Quantity`, optional
            The longest break within one visit.
        min_exposure : `~astropy.units.Quantity`, optional
            The shortest visit to keep.
        partial_visits : bool, optional
            Also fetch the times when the field held some of the region but not its centre.
        cache : bool, optional
            Whether to use and fill the cache of MAST's replies.
        get_query_payload : bool, optional
            Return the request's parameters instead of sending it.

        Returns
        -------
        PhotonList
            In time order, and not yet calibrated. Empty, with a warning, if there is no coverage.
        """
        if radius is None and width is None and height is None:
            radius = _DEFAULT_RADIUS
        target = query_shape(coordinates, radius, width, height)
        rules = time_range, field_diameter, max_gap, min_exposure
        request = Request.parse(target, band, *rules, partial_visits=partial_visits, cache=cache)
        if get_query_payload:
            return self._payload(request, photons=True)
        [sighting] = self._sightings([request])
        span = sighting.on_target
        events = {name: np.empty(0, dtype) for name, dtype in _NO_EVENTS.items()}
        observation = Observation(
            request.band.name, (), Aspect.empty(), intervals.NEVER, Load.empty()
        )
        notes: dict[str, Any] = {}
        if len(span):
            events, observation, notes = self._fetch(request, span)
        with_photons = while_recording(span, observation.open_time)
        span = request.in_visits(with_photons)
        if not len(span):
            warn(f"no coverage: {sighting.why_empty(with_photons)}", NoCoverageWarning)
        observation = replace(
            observation,
            footprint=(Patch(request.footprint, span),),
            field_diameter=request.field_diameter,
            max_gap=request.max_gap,
            target=target,
        )
        rows = self._final_rows(events, request, span)
        step = f"query_region({target.describe()}, {request.band.name})"
        meta = photon_meta(
            observation, Calibration(self._has_hotspot_events), step, **self._provenance(), **notes
        )
        return PhotonList._from_arrays(
            {name: events.pop(name)[rows] for name in list(events)}, meta
        )

    @overload
    def query_object(
        self,
        object_name: str,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: Literal[False] = False,
        **options: Unpack[RegionOptions],
    ) -> PhotonList: ...
    @overload
    def query_object(
        self,
        object_name: str,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: Literal[True],
        **options: Unpack[RegionOptions],
    ) -> Payload: ...
    @overload
    def query_object(
        self,
        object_name: str,
        radius: u.Quantity | None = ...,
        band: str = ...,
        *,
        get_query_payload: bool,
        **options: Unpack[RegionOptions],
    ) -> PhotonList | Payload: ...
    def query_object(
        self,
        object_name: str,
        radius: u.Quantity | None = None,
        band: str = "NUV",
        *,
        get_query_payload: bool = False,
        **options: Unpack[RegionOptions],
    ) -> PhotonList | Payload:
        """`query_region`, about an object whose name Sesame resolves.

        The position is the resolver's, for epoch 2000, with no proper motion.
        """
        return self.query_region(
            object_name, radius, band, get_query_payload=get_query_payload, **options
        )
