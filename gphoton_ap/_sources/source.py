"""The queries that every source of photons answers alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table

from .._binning.bins import BinRule
from .._formats.native import survey_file
from .._formats.native.survey_file import SurveyFile
from .._formats.source_lists.catalogs import is_catalog, read_catalog
from .._formats.source_lists.requests import read_request
from .._geometry import intervals
from .._geometry.shapes import EVERYWHERE
from .._inputs import apertures, arguments
from .._inputs.request import Request, query_shape
from .._inputs.settings import worker_count
from .._inputs.targets import Targets, names_a_file
from .._inputs.types import (
    Angles,
    Apertures,
    Duration,
    MaskList,
    Payload,
    Position,
    RegionOptions,
    SkyArea,
    SourceList,
    TargetList,
    TimeBins,
    TimeRange,
    VisitOptions,
)
from .._instrument.aspect import Aspect
from .._instrument.calibration import Calibration
from .._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE, get_band
from .._instrument.exposure import Load
from .._instrument.observation import Observation, Patch
from .._photometry import survey
from .._photometry.aperture_curve import CHOICE_RADII
from .._photometry.photon_data import photon_meta
from .._products.curves.light_curve import LightCurve
from .._products.curves.table import LightCurveTable
from .._products.photometry_table import PhotometryTable
from .._products.photons.photon_list import PhotonList
from .._sources.coverage import FAILED
from .._support.arrays import Array, Columns
from .._support.errors import NoCoverageWarning, warn
from .._support.files import PathLike
from .._support.steps import meta_after
from . import one_star
from .coverage import UNOBSERVED, Absences, Sighting, runs_of, visit_table, while_recording
from .photometry import measure_targets
from .surveys import SurveyRequest, SurveySupply, run_survey

if TYPE_CHECKING:
    from distributed import Client

_FIELD, _GAP, _SHORTEST = FIELD_DIAMETER * u.deg, MAX_GAP * u.s, MIN_EXPOSURE * u.s
_NO_EVENTS = {"time": "f8", "ra": "f8", "dec": "f8", "xi": "f4", "eta": "f4", "flag": "u1"}


class SurveyOptions(TypedDict, total=False):
    """The keywords of ``survey``."""

    band: str
    time_bin_size: Duration | None
    time_bins: TimeBins | None
    time_range: TimeRange | None
    field_diameter: u.Quantity
    threshold: float
    workers: int | None
    client: "Client | None"
    cache: bool
    overwrite: bool


class PhotonSource(ABC):
    """Coverage, photons, light curves and surveys, from what a subclass supplies."""

    _has_hotspot_events = False

    @abstractmethod
    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        """Each request's time on target. They differ only in target and band."""

    @abstractmethod
    def _recorded(self, requests: Sequence[Request], runs: Sequence[Array]) -> list[Array]:
        """For each request's intervals, whether the detector recorded a good event."""

    @abstractmethod
    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        """The footprint's events in order of time, their observation, and any more ``meta``."""

    @abstractmethod
    def _survey_supply(self, request: SurveyRequest) -> SurveySupply:
        """Plan a survey."""

    @abstractmethod
    def _provenance(self) -> dict[str, Any]:
        """What a product's ``meta`` says of this source."""

    @abstractmethod
    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        """What ``get_query_payload`` returns."""

    @abstractmethod
    def _as_code(self) -> str:
        """Python that gives this source."""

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

        For a long list, start with `GalexClass.query_depth`, which answers at once and offline.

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
        bands, targets = arguments.bands(band), listed_targets(coordinates)
        if targets is None:
            points = [apertures.circle_around(arguments.sky_position(coordinates), 0.0)]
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
            region grows to hold a star throughout the mission. For an asteroid it holds the path
            during ``time_range``, which may be up to 1 degree long.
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
            radius = one_star.DEFAULT_RADIUS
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
        rows = intervals.during(span, events["time"])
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

    def get_lightcurve(
        self,
        target: Position,
        band: str = "NUV",
        *,
        time_bin_size: Duration | None = None,
        radius: u.Quantity | None = None,
        time_bins: TimeBins | None = None,
        **options: Unpack[VisitOptions],
    ) -> LightCurve:
        """Fetch a star's photons and measure it, with no choices to make.

        Unmasked hotspots and ghosts are masked, an aperture and an annulus are chosen, and the
        rates are corrected for the aperture and the coverage. Printing the curve shows the choice.
        The corrections for a bright star, for position, non-linearity and dither, are left to you,
        with a warning over 100 count/s.

        Parameters
        ----------
        target : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve. A name brings no proper motion.
        band : {"NUV", "FUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default 10 s.
        radius : `~astropy.units.Quantity`, optional
            Of the cone of photons, which holds the annulus: 15 arcsec or more; by default 1 arcmin.
        time_bins : optional
            In place of ``time_bin_size``, as for `PhotonList.to_lightcurve`.
        **options
            ``time_range``, ``field_diameter``, ``max_gap``, ``min_exposure`` and ``cache``, as for
            `query_region`.

        Returns
        -------
        LightCurve
            Net of the sky, and of the star's total flux. Empty, with a warning, if there is no
            coverage.

        Examples
        --------
        >>> from gphoton_ap import Galex
        >>> Galex.get_lightcurve("CR Dra").find_flares()  # doctest: +SKIP
        """
        size = (
            one_star.DEFAULT_BIN if time_bin_size is None and time_bins is None else time_bin_size
        )
        reach = arguments.arcseconds(
            one_star.DEFAULT_RADIUS if radius is None else radius, "radius"
        )
        if reach < (least := CHOICE_RADII[-1]):
            raise ValueError(
                f"radius is that of the photons to fetch, and must be {least:g} arcsec or more to "
                f"hold an annulus, got {radius}; for your own aperture use query_region"
            )
        rule = BinRule.parse(size, arguments.spans_in(time_bins, "time_bins", get_band(band).name))
        position = arguments.sky_position(target, "target")
        fetch = partial(self._cleaned_photons, position, reach * u.arcsec, band, options)
        name = target if isinstance(target, str) and arguments.is_name(target) else None
        curve = one_star.measure_star(fetch(), rule, name, options.get("time_range") is not None)
        centre = apertures.circle_around(position, 0.0)
        words = one_star.call_arguments(centre, curve.band, size, time_bins, reach, options)
        call = f"{self._as_code()}.get_lightcurve({words})"
        curve.meta, curve._photons = meta_after(curve.meta, ["get_lightcurve"], call=call), fetch
        return curve

    def _cleaned_photons(
        self, position: SkyCoord, radius: u.Quantity, band: str, options: Any
    ) -> PhotonList:
        return one_star.cleaned(self.query_region(position, radius, band, **options))

    @overload
    def survey(
        self,
        catalog: SourceList | Sequence[Position] | None = ...,
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: None = None,
        **options: Unpack[SurveyOptions],
    ) -> LightCurveTable: ...
    @overload
    def survey(
        self,
        catalog: SourceList | Sequence[Position] | None = ...,
        radius: Angles | SkyArea | None = ...,
        annulus: Angles | SkyArea | None = ...,
        *,
        output: PathLike,
        **options: Unpack[SurveyOptions],
    ) -> SurveyFile: ...

    def survey(
        self,
        catalog: SourceList | Sequence[Position] | None = None,
        radius: Angles | SkyArea | None = None,
        annulus: Angles | SkyArea | None = None,
        *,
        band: str = "both",
        time_bin_size: Duration | None = None,
        time_bins: TimeBins | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        threshold: float = 6.0,
        workers: int | None = None,
        client: "Client | None" = None,
        cache: bool = True,
        output: PathLike | None = None,
        overwrite: bool = False,
    ) -> LightCurveTable | SurveyFile:
        """Make light curves of many sources over every visit that saw them.

        Each curve has the rates that `query_region` and `PhotonList.to_lightcurve` would give.
        MAST's replies are cached, so the same call resumes a survey that was interrupted.

        The flux of neighbours stays in the rates, and ``contamination`` gives its fraction. The
        neighbours are the survey's own sources, as bright as they were in each visit. A survey
        from MAST adds those in the mission's catalogue, if that answers. ``mcat_rate`` is NaN.

        Parameters
        ----------
        catalog : path-like, table, `~astropy.coordinates.SkyCoord`, sky aperture or list, optional
            The sources: a file or a table with RA and Dec columns, positions, or names. Without
            any, an archive measures the sources that photutils finds in its eclipses' images.
        radius : `~astropy.units.Quantity`, optional
            One radius or several; by default 12.8 arcsec.
        annulus : `~astropy.units.Quantity`, optional
            The inner and outer radius of the background annulus about each source.
        band : {"both", "FUV", "NUV"}, optional
            Which detector.
        time_bin_size : `~astropy.units.Quantity`, optional
            By default, a bin for each visit.
        time_bins : `~astropy.time.Time` or {"visit", "all"}, optional
            In place of ``time_bin_size``: starts and stops, of shape (N, 2), or one bin in all. A
            source gets a row for each bin in which it was observed.
        time_range, field_diameter, cache : optional
            As for `query_region`.
        threshold : float, optional
            Without a catalogue, the standard deviations that a detection needs.
        workers : int, optional
            For MAST, the most requests to have in flight, which is 4 by default and never more.
            For an archive, as for `PhotonArchive.ingest`.
        client : `distributed.Client` or str, optional
            For an archive, as for `PhotonArchive.ingest`.
        output : path-like, optional
            A Parquet file to stream the curves to, with no limit on their rows. Without one, the
            table may take at most ``conf.max_memory`` bytes.
        overwrite : bool, optional
            Whether to replace that file.

        Returns
        -------
        LightCurveTable, or SurveyFile if there is an ``output``
            The table has an ``eclipse`` column. A source that was never observed, or for which a
            request failed, raises a `GalexWarning`. From MAST it is also listed in
            ``meta["missing"]``, with its ``source``, ``name``, ``status`` ("no coverage" or
            "failed") and ``reason``. A source that failed keeps the visits that could be fetched.

        Raises
        ------
        MastError
            If the service stops answering, or failures leave nothing measured.

        Examples
        --------
        >>> table = Galex.survey("targets.csv", time_bin_size=10 * u.s)  # doctest: +SKIP
        >>> table.curve("CR Dra", band="NUV").plot()  # doctest: +SKIP
        """
        bands = arguments.bands(band)
        rules = Request.parse(
            EVERYWHERE, bands[0].name, time_range, field_diameter, _GAP, _SHORTEST, cache=cache
        )
        if radius is None and not hasattr(catalog, "r"):
            radius = survey.DEFAULT_RADIUS * u.arcsec
        given = read_catalog(catalog) if is_catalog(catalog) else catalog
        targets, plan = survey.parse_survey(
            [] if given is None else given, radius, annulus, BinRule.parse(time_bin_size, time_bins)
        )
        if output is not None:
            survey_file.check_output(output, overwrite)
        request = SurveyRequest(
            None if given is None else targets,
            plan,
            bands,
            rules,
            threshold,
            worker_count(workers),
            client,
        )
        return run_survey(
            self._survey_supply(request), request, self._provenance(), output, overwrite
        )

    def aperture_photometry(
        self,
        targets: TargetList,
        aperture: Apertures | None = None,
        annulus: Apertures | None = None,
        *,
        band: str | None = None,
        mask: MaskList | None = None,
        time_range: TimeRange | None = None,
        sigma: float = 3,
        field_diameter: u.Quantity = _FIELD,
        cache: bool = True,
    ) -> PhotometryTable:
        """Measure galaxies, or any other targets, with all of their visits coadded.

        Parameters
        ----------
        targets : path-like, table, `~astropy.coordinates.SkyCoord`, str or list
            A source list as `survey` takes it, positions or names. Sky apertures, sky regions and
            a DS9 file are targets that bring their own apertures.
        aperture : `~astropy.units.Quantity`, sky aperture, sky region, path-like or list, optional
            A radius, a photutils sky aperture, a sky region or a DS9 file. One for all the targets
            is centred on each; a list with one for each stays where it was drawn. "columns" reads
            ``radius``, or ``a``, ``b`` and ``theta``, from the list of targets. By default a Kron
            ellipse is chosen from the image, or a 6 arcsec circle if nothing is detected.
        annulus : optional
            The background region in any of those forms, or an (inner, outer) pair of radii. By
            default it is an elliptical annulus well beyond the aperture.
        band : {"both", "FUV", "NUV"}, optional
            By default both.
        mask : path-like, table, `~astropy.coordinates.SkyCoord`, sky region or list, optional
            Stars to remove, as a source list or positions, and regions to leave out. What they
            hide of the aperture is filled in from the target's own profile.
        time_range, field_diameter, cache : optional
            As for `query_region`. With the cache, the same call resumes after an interruption.
        sigma : float, optional
            The significance that a detection needs, and the confidence of the upper limits.

        Returns
        -------
        PhotometryTable
            A row for every target in each band, whether or not it was observed.

        Notes
        -----
        Each pixel is divided by its own exposure. The sky is the mean of the annulus in each
        visit, after sources of over 4 sigma are masked. A chosen ellipse has 2.5 times the first
        moment of the flux [1]_. The significance is that of the exact binomial test of the counts
        in the aperture against those in the annulus [2]_, and limits are Bayesian [3]_, so both
        hold for few counts.

        References
        ----------
        .. [1] Kron (1980), ApJS 43, 305
        .. [2] Cousins, Linnemann & Tucker (2008), NIM A 595, 480
        .. [3] Kraft, Burrows & Nousek (1991), ApJ 374, 344

        Examples
        --------
        >>> table = Galex.aperture_photometry("hosts.csv", mask="stars.csv")  # doctest: +SKIP
        >>> table.correct_extinction().to_sed().write("sed.ecsv")  # doctest: +SKIP
        """
        bands = arguments.bands(band)
        rules = Request.parse(
            EVERYWHERE, bands[0].name, time_range, field_diameter, _GAP, _SHORTEST, cache=cache
        )
        request = read_request(targets, aperture, annulus, mask, sigma)
        return measure_targets(self, request, bands, rules)


def listed_targets(given: Any) -> Targets | None:
    """The targets, if a list of them was given in any form; None for one position."""
    if names_a_file(given) or isinstance(given, Table | dict) or hasattr(given, "to_records"):
        return read_catalog(given)
    given = getattr(given, "positions", given)
    if isinstance(given, list | tuple | np.ndarray):
        several = all(isinstance(each, str) or hasattr(each, "transform_to") for each in given)
    else:
        several = not getattr(given, "isscalar", True)
    return Targets.from_coordinates(given) if several else None
