"""The queries that every source of photons answers alike."""

from dataclasses import replace
from typing import Any, Literal, Unpack, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._geometry import intervals, regions
from ..._inputs import apertures, arguments
from ..._inputs.request import Request, query_shape
from ..._inputs.types import Payload, Position, RegionOptions, TimeRange, VisitOptions
from ..._instrument import clock
from ..._instrument.aspect import Aspect
from ..._instrument.calibration import Calibration
from ..._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
from ..._instrument.exposure import Load
from ..._instrument.observation import Observation, Patch
from ..._support.arrays import Array, Columns
from ..._support.errors import NoCoverageWarning, warn
from .base import photon_meta
from .photon_list import PhotonList

_FIELD, _GAP, _SHORTEST = FIELD_DIAMETER * u.deg, MAX_GAP * u.s, MIN_EXPOSURE * u.s
_NO_EVENTS = {"time": "f8", "ra": "f8", "dec": "f8", "xi": "f4", "eta": "f4", "flag": "u1"}


class PhotonSource:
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

    def _provenance(self) -> dict[str, Any]:
        raise NotImplementedError

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        """What ``get_query_payload`` returns."""
        raise NotImplementedError

    @overload
    def query_coverage(
        self,
        coordinates: Position,
        band: str = ...,
        *,
        get_query_payload: Literal[False] = False,
        **options: Unpack[VisitOptions],
    ) -> QTable: ...
    @overload
    def query_coverage(
        self,
        coordinates: Position,
        band: str = ...,
        *,
        get_query_payload: Literal[True],
        **options: Unpack[VisitOptions],
    ) -> Payload: ...
    @overload
    def query_coverage(
        self,
        coordinates: Position,
        band: str = ...,
        *,
        get_query_payload: bool,
        **options: Unpack[VisitOptions],
    ) -> QTable | Payload: ...
    def query_coverage(
        self,
        coordinates: Position,
        band: str = "both",
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        max_gap: u.Quantity = _GAP,
        min_exposure: u.Quantity = _SHORTEST,
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> QTable | Payload:
        """Find when GALEX observed a position.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_range, field_diameter, max_gap, min_exposure, cache, get_query_payload : optional
            As for `query_region`.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each visit: ``band``, ``start``, ``stop``, and ``exposure``, the seconds on
            target with gaps left out.
        """
        names = [each.name for each in arguments.bands(band)]
        point = apertures.ring_around(arguments.sky_position(coordinates), 0.0)
        rules = time_range, field_diameter, max_gap, min_exposure
        requests = [Request.parse(point, name, *rules, cache=cache) for name in names]
        if get_query_payload:
            return self._payload(requests[0], photons=False)
        bands, stays, seconds, reasons = [], [], [], []
        for request in requests:
            stamps = self._pointings(request)
            on_target = request.in_visits(request.on_target(*stamps))
            runs = _runs(on_target)
            with_photons = intervals.intersect(on_target, runs[self._with_photons(request, runs)])
            visits = intervals.visits(with_photons, request.max_gap, request.min_exposure)
            bands += [request.band.name] * len(visits)
            stays.append(visits)
            seconds.append(clock.snap(intervals.overlap(with_photons, *visits.T)))
            if not len(visits):
                reasons.append(request.why_empty(*stamps, with_photons, self._never_observed))
        if not bands:
            warn(f"no coverage: {'; '.join(reasons)}", NoCoverageWarning)
        start, stop = np.concatenate(stays).T
        columns = [
            np.array(bands, dtype="U3"),
            clock.to_time(start),
            clock.to_time(stop),
            np.concatenate(seconds) * u.s,
        ]
        return QTable(columns, names=["band", "start", "stop", "exposure"])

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
            The radius of a cone, up to 1.25 degrees.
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
        target = query_shape(coordinates, radius, width, height)
        rules = time_range, field_diameter, max_gap, min_exposure
        request = Request.parse(target, band, *rules, partial_visits=partial_visits, cache=cache)
        if get_query_payload:
            return self._payload(request, photons=True)
        stamps = self._pointings(request)
        span = request.in_visits(request.on_target(*stamps))
        events = {name: np.empty(0, dtype) for name, dtype in _NO_EVENTS.items()}
        observation = Observation(
            request.band.name, (), Aspect.empty(), intervals.NEVER, Load.empty()
        )
        notes: dict[str, Any] = {}
        if len(span):
            events, observation, notes = self._fetch(request, span)
        runs = _runs(span)
        with_photons = intervals.intersect(
            span, runs[intervals.overlap(observation.open_time, *runs.T) > 0]
        )
        span = request.in_visits(with_photons)
        if not len(span):
            warn(
                f"no coverage: {request.why_empty(*stamps, with_photons, self._never_observed)}",
                NoCoverageWarning,
            )
        observation = replace(
            observation,
            footprint=(Patch(request.footprint, span),),
            field_diameter=request.field_diameter,
            max_gap=request.max_gap,
            target=target,
        )
        rows = regions.select(request.footprint, events["ra"], events["dec"], events["time"])
        rows = rows[intervals.contains(span, events["time"][rows])]
        rows = rows[np.lexsort([events[name][rows] for name in ("dec", "ra", "time")])]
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

        The radius is 1 arcminute unless it or a width is given. The position is the resolver's,
        for epoch 2000, with no proper motion.
        """
        if radius is None and "width" not in options:
            radius = 1 * u.arcmin
        return self.query_region(
            object_name, radius, band, get_query_payload=get_query_payload, **options
        )


def _runs(on_target: Array) -> Array:
    """Stretches of time, each in one eclipse; a dither at the field's edge does not break them."""
    return intervals.merge(on_target, gap=120.0)
