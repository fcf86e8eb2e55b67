"""The astroquery class."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astroquery.query import BaseQuery

from .. import __version__
from .._geometry import intervals
from .._inputs import arguments
from .._inputs.request import Request, query_shape
from .._inputs.targets import Targets
from .._inputs.types import Duration, Payload, Position, SourceList, TimeRange
from .._instrument import clock
from .._instrument.constants import BANDS, FIELD_DIAMETER, MISSION_SPAN, get_band
from .._instrument.observation import Observation
from .._sources import offline
from .._sources.coverage import Sighting
from .._sources.source import PhotonSource, listed_targets
from .._sources.surveys import SurveyRequest
from .._support.arrays import Array, Columns
from .._support.config import conf
from .._support.errors import LimitError, warn
from .._support.files import PathLike
from .._support.results import ResultTable
from . import eclipses, mcat, observations, pointings, queries, recording
from .surveys import MastSurvey
from .transport import MOST_IN_FLIGHT, Transport, join, payload

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mocpy import MOC

log = logging.getLogger("gphoton_ap")

_LONGEST_ASPECT = 30 * 86400.0  # seconds; about 800,000 records
_LONG_LIST = 100  # targets
_FIELD = FIELD_DIAMETER * u.deg


class GalexClass(PhotonSource, BaseQuery):
    """A client of MAST's GALEX photon database. Use the instance `Galex`.

    It polls, retries with back-off, splits what is too large, keeps at most four requests in
    flight, checks each reply against its query, and caches complete replies on disk. Threads and
    forked processes may share it.
    """

    __module__ = "gphoton_ap"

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

    def _download_eclipse(self, *eclipse: Any, **files: Any) -> dict[str, Any]:
        """Some of an eclipse's files, for the pipeline and archives."""
        return eclipses.download_eclipse(self._transport(), *eclipse, **files)

    def clear_cache(self) -> None:
        """Delete the cached replies."""
        for path in Path(self.cache_location).glob("*.npz"):
            path.unlink(missing_ok=True)

    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        if (count := sum(each.band is requests[0].band for each in requests)) >= _LONG_LIST:
            log.warning(
                "asking MAST about %s targets, which takes many requests; Galex.query_depth "
                "(gphoton-ap find --offline) says at once which of them GALEX observed",
                f"{count:,}",
            )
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

    def _survey_supply(self, request: SurveyRequest) -> MastSurvey:
        if request.targets is None:
            raise ValueError("catalog is required: only a PhotonArchive can detect its own sources")
        if request.client is not None:
            raise ValueError("client is for a PhotonArchive; MAST is queried from this process")
        transport = self._transport(request.rules.cache, request.workers or MOST_IN_FLIGHT)
        return MastSurvey(transport, request.targets, request.plan, request.rules, request.bands)

    def _as_code(self) -> str:
        return "gphoton_ap.Galex"

    def _provenance(self) -> dict[str, Any]:
        return {"source": conf.server}

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        if not photons:
            return payload(pointings.first_query(request))
        start, stop = np.clip(request.times[[0, -1], [0, 1]], *MISSION_SPAN) * 1000
        return payload(
            queries.photons(request.band, request.footprint, (round(start), round(stop)))
        )

    def query_visits(
        self,
        targets: Position | SourceList | Sequence[Position] | None = None,
        band: str | None = None,
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
    ) -> QTable:
        """List the visits that saw each target, without using the network.

        The answer comes from the mission's table of visits, which ships with the package and
        ends in February 2012. It has one pointing for each visit, so it can only estimate
        within an arcminute or so of the field's edge. `query_coverage` asks MAST, and is exact.

        Parameters
        ----------
        targets : `~astropy.coordinates.SkyCoord`, str, list, table or path-like, optional
            One position, or a list of them in any form that `survey` takes. Only an object's
            name needs the network. By default, every visit of the mission is listed.
        band : {"FUV", "NUV"}, optional
            Keep only the visits in which this detector was on.
        time_range : `~astropy.time.Time` or pair of them, optional
            ``(start, stop)``, or a Time of shape (N, 2). A visit that lies partly outside it
            is cut short, and its exposure is reduced in proportion.
        field_diameter : `~astropy.units.Quantity`, optional
            The effective field: the part of the 1.25 degree detector that is trusted.

        Returns
        -------
        `~astropy.table.QTable`
            A row for each visit of each target, in the targets' order and then in time order.
            The columns are ``source`` (the row in the list), ``name``, ``eclipse``, ``survey``,
            ``tile``, ``start``, ``stop``, ``nuv_exposure`` and ``fuv_exposure`` (before dead
            time), and the target's ``offset`` from the field's centre at ``field_ra`` and
            ``field_dec``. Without targets there is no ``source``, ``name`` or ``offset``.
            `PhotonArchive.ingest` takes this table.

        Raises
        ------
        LimitError
            If the table would have over 20 million rows.

        Examples
        --------
        >>> from gphoton_ap import Galex
        >>> Galex.query_visits("118.69117 16.69462")["eclipse"].tolist()
        [14763, 14764]
        """
        fields = offline.Fields.parse(band, time_range, field_diameter)
        return offline.visit_table(fields, None if targets is None else _targets(targets))

    def query_depth(
        self,
        targets: Position | SourceList | Sequence[Position],
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
    ) -> QTable:
        """Say whether GALEX observed each target, and how deeply, without using the network.

        This adds up the visits that `query_visits` lists, so it too ends in February 2012.

        Parameters
        ----------
        targets, time_range, field_diameter
            As for `query_visits`.

        Returns
        -------
        `~astropy.table.QTable`
            A row for every target, in order: ``source``, ``name``, ``nuv_visits``,
            ``nuv_exposure``, ``nuv_mag_limit``, the same three for FUV, and the ``first`` and
            ``last`` time that it was in view. Without a visit, the limit is NaN and the times
            are masked.

        Notes
        -----
        The limiting magnitude is a 5 sigma estimate for a point source on a typical sky, with
        all the visits added together. It is for planning, and is not a measured upper limit.
        It solves :math:`S = 5 \\sqrt{S + B}` for the source's counts :math:`S` in a circle of
        6 arcsec radius. The sky's counts :math:`B` are for 1e-3 count/s per square arcsecond in
        NUV and 1.5e-4 in FUV, and the effective exposure is taken to be 0.75 of the exposure.
        The aperture correction and the zero point are those of [1]_. A bright sky, or
        crowding in a deep field, makes the true limit brighter.

        References
        ----------
        .. [1] Morrissey et al. 2007, ApJS 173, 682

        Examples
        --------
        >>> from gphoton_ap import Galex
        >>> Galex.query_depth(["244.27247 55.26919", "101.287 -16.716"])["nuv_visits"].tolist()
        [44, 0]
        """
        fields = offline.Fields.parse(None, time_range, field_diameter)
        return offline.depth_table(fields, _targets(targets))

    def footprint(
        self,
        band: str = "NUV",
        *,
        min_exposure: Duration | None = None,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
    ) -> "MOC":
        """The sky that GALEX had observed by February 2012, as a coverage map. It needs mocpy.

        Parameters
        ----------
        band : {"NUV", "FUV"}, optional
            Which detector.
        min_exposure : `~astropy.units.Quantity`, optional
            Keep only the sky where all the visits add up to at least this exposure.
        time_range, field_diameter : optional
            As for `query_visits`.

        Returns
        -------
        `mocpy.MOC`
            Its edges are good to about 2 arcminutes.
        """
        chosen, least = get_band(band), 0.0
        if min_exposure is not None:
            least = arguments.duration(min_exposure, "min_exposure", allow_zero=True)
        fields = offline.Fields.parse(chosen.name, time_range, field_diameter)
        return offline.footprint(fields, chosen, least)

    def plot_depth(
        self,
        targets: Position | SourceList | Sequence[Position] | None = None,
        band: str = "NUV",
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the exposure over the whole sky, and mark which of the targets were observed.

        Parameters
        ----------
        targets, time_range, field_diameter : optional
            As for `query_visits`.
        band : {"NUV", "FUV"}, optional
            Which detector.
        ax : `~matplotlib.axes.Axes`, optional
            The axes to draw on; by default new ones, with ``projection="mollweide"``.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        chosen, listed = get_band(band), None if targets is None else _targets(targets)
        fields = offline.Fields.parse(chosen.name, time_range, field_diameter)
        ax = ax or _new_axes(10, 5, "mollweide")
        offline.plot_depth(ax, fields, listed, chosen)
        return ax

    def plot_visits(
        self,
        target: Position,
        band: str | None = None,
        *,
        time_range: TimeRange | None = None,
        field_diameter: u.Quantity = _FIELD,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the timeline of one target: the exposure of each visit against its date.

        Parameters
        ----------
        target : `~astropy.coordinates.SkyCoord` or str
            A position, coordinates as text, or a name to resolve.
        band, time_range, field_diameter : optional
            As for `query_visits`.
        ax : `~matplotlib.axes.Axes`, optional
            The axes to draw on; by default new ones.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        position = arguments.sky_position(target, "target")
        visits = self.query_visits(
            position, band, time_range=time_range, field_diameter=field_diameter
        )
        ax = ax or _new_axes(8, 3.5)
        offline.plot_visits(ax, visits, arguments.bands(band))
        return ax

    @overload
    def query_catalog(
        self,
        coordinates: Position,
        radius: u.Quantity = ...,
        band: str = ...,
        *,
        catalog: str = ...,
        time_range: TimeRange | None = ...,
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
        time_range: TimeRange | None = ...,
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
        time_range: TimeRange | None = ...,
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
        time_range: TimeRange | None = None,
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
        time_range : `~astropy.time.Time` or pair of them, optional
            Keep only the rows of visits that overlap these times. The coadds have no times.
        cache, get_query_payload : bool, optional
            As for `query_region`.

        Returns
        -------
        `~astropy.table.QTable`
            Nearest first, with NaN for blanks. The ``mag_aper`` columns have the zero point added,
            and no aperture correction. Visit rows also have ``survey``, ``eclipse``, ``leg``, and
            each band's ``start``, ``stop`` (GALEX seconds) and ``exposure``. ``e_bv`` is the
            reddening, and the source's size is given where the service has those columns.
        """
        if catalog not in mcat.TABLES:
            raise ValueError(f"catalog must be 'visit' or 'coadd', got {catalog!r}")
        names, cone = mcat.band_columns(arguments.bands(band)), query_shape(coordinates, radius)
        search = mcat.TABLES[catalog], names, cone.ra, cone.dec, cone.reach
        if get_query_payload:
            return payload(queries.sources(mcat.TABLES[catalog], names, cone))
        return mcat.source_table(self._transport(cache), *search, arguments.time_set(time_range))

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
            raise LimitError(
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
        return ResultTable(
            {"time": time}
            | {k: v if k in ("flag", "eclipse") else v * u.deg for k, v in columns.items()}
        )

    def download_eclipse(
        self,
        eclipse: int,
        band: str = "NUV",
        *,
        download_dir: PathLike = ".",
        cache: bool = True,
        get_query_payload: bool = False,
    ) -> dict[str, Any]:
        """Fetch all that the pipeline needs for one eclipse, under the mission's file names.

        Parameters
        ----------
        eclipse : int
            The eclipse's number.
        band : {"NUV", "FUV"}, optional
            Which detector. An NUV file is about 200 MB.
        download_dir : path-like, optional
            The folder to write; it is made if need be.
        cache : bool, optional
            Whether to keep whole files that are already there, and to use cached replies.
        get_query_payload : bool, optional
            Return the request that lists the files, without sending it.

        Returns
        -------
        dict
            ``raw6``, ``aspect`` (a list of asprta files, made from MAST's aspect table) and
            ``scst``, so that ``PhotonList.from_raw6(**files)`` runs the pipeline. ``scst`` is
            None if MAST has no usable one.
        """
        number, name = arguments.eclipse_number(eclipse), get_band(band).name
        if get_query_payload:
            return payload(queries.raw_urls(number))
        return eclipses.download_eclipse(
            self._transport(cache), number, name, download_dir, reuse=cache
        )


def _targets(given: Any) -> Targets:
    """A list of targets in any form, or one position as a list of one."""
    if (listed := listed_targets(given)) is not None:
        return listed
    position = arguments.sky_position(getattr(given, "positions", given), "targets")
    return Targets.from_coordinates(position, [given] if isinstance(given, str) else None)


def _new_axes(width: float, height: float, projection: str | None = None) -> "Axes":
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained").add_subplot(
        projection=projection
    )


Galex = GalexClass()
