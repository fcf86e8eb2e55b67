"""Raw telemetry as a source of photons."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from .._geometry import intervals
from .._inputs.request import Request, check_size
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT
from .._instrument.observation import Observation
from .._sources.coverage import Sighting
from .._sources.source import PhotonSource
from .._sources.surveys import SurveyRequest
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.files import PathLike
from .._telemetry.eclipse import Eclipse
from .._telemetry.names import find_raw6
from . import cones, pointings
from .telemetry_survey import TelemetrySurvey, distinct


class RawTelemetry(PhotonSource):
    """Raw6 files that answer `Galex`'s queries directly, without storing any photon.

    Each call runs the pipeline on the files that it needs, which takes a few seconds an
    eclipse. That suits one `survey` of many sources. To ask many questions of the same
    eclipses, put them in a `PhotonArchive`.

    Parameters
    ----------
    *paths : path-like, or lists of them
        Raw6 files, or folders to search for them. The asprta and scst files must lie beside
        each raw6 file; without an asprta file, the aspect comes from MAST.
    hotspots : bool, optional
        Whether queries also return the events under the hotspot mask, so that it can be lifted.

    Notes
    -----
    A `survey` goes on past a file that is damaged. It raises a `GalexWarning` and lists the file
    in the table's ``meta["failed_files"]``, or raises the error if no file could be read.

    Examples
    --------
    >>> from gphoton_ap import RawTelemetry
    >>> table = RawTelemetry("e23456-nd-raw6.fits.gz").survey("stars.csv")  # doctest: +SKIP
    """

    __module__ = "gphoton_ap"

    def __init__(self, *paths: PathLike | Iterable[PathLike], hotspots: bool = False) -> None:
        groups = [[each] if isinstance(each, str | os.PathLike) else each for each in paths]
        self._given = [Path(path).expanduser().absolute() for group in groups for path in group]
        self._paths, self._has_hotspot_events = find_raw6(self._given), hotspots
        self._open_times: dict[Path, Array] = {}

    def __repr__(self) -> str:
        return f"RawTelemetry({', '.join(repr(str(path)) for path in self._given)})"

    @cached_property
    def _eclipses(self) -> list[Eclipse]:
        """In time order."""
        found = [Eclipse(path) for path in self._paths]
        return sorted(distinct(found), key=lambda eclipse: eclipse.aspect.t[0])

    def _during(self, request: Request, times: Array) -> list[Eclipse]:
        return [
            eclipse
            for eclipse in self._eclipses
            if eclipse.band_name == request.band.name
            and len(intervals.intersect(eclipse.span, times))
        ]

    def _sightings(self, requests: Sequence[Request]) -> list[Sighting]:
        never = "no raw6 file observed"
        return [
            pointings.sighting(
                each, [e.aspect for e in self._during(each, intervals.ALWAYS)], never
            )
            for each in requests
        ]

    def _recorded(self, requests: Sequence[Request], runs: Sequence[Array]) -> list[Array]:
        return [self._with_photons(*pair) for pair in zip(requests, runs, strict=True)]

    def _with_photons(self, request: Request, runs: Array) -> Array:
        found = self._during(request, runs)
        for eclipse in found:
            if eclipse.path not in self._open_times:
                list(eclipse.processed(len))  # only the events can say when the detector was open
                self._open_times[eclipse.path] = eclipse.observation().open_time
        open_time = intervals.union(*(self._open_times[eclipse.path] for eclipse in found))
        return np.asarray(intervals.overlap(open_time, *runs.T) > 0)

    def _fetch(self, request: Request, span: Array) -> tuple[Columns, Observation, dict[str, Any]]:
        found, parts, rows = self._during(request, span), [], 0
        for eclipse in found:
            with closing(eclipse.processed(partial(self._select, request, span))) as blocks:
                for block in blocks:
                    parts.append(block)
                    check_size(rows := rows + len(block["time"]))
        events = concatenate_columns(parts)
        order = cones.time_order(events)
        observation = reduce(Observation.merged, map(Eclipse.observation, found))
        return (
            {name: events.pop(name)[order] for name in list(events)},
            replace(observation, stacked=False),
            {"simulated": True} if any(eclipse.simulated for eclipse in found) else {},
        )

    def _select(self, request: Request, span: Array, block: Columns) -> Columns:
        rows = cones.select(request.footprint, block)
        flags = (GOOD_EVENT, HOTSPOT_EVENT) if self._has_hotspot_events else GOOD_EVENT
        rows = rows[np.isin(block["flag"][rows], flags)]
        rows = rows[intervals.during(span, block["time"][rows])]
        return {name: values[rows] for name, values in block.items()}

    def _survey_supply(self, request: SurveyRequest) -> TelemetrySurvey:
        return TelemetrySurvey(self._paths, request)

    def _as_code(self) -> str:
        return f"gphoton_ap.{self!r}"

    def _provenance(self) -> dict[str, Any]:
        more = f" and {len(self._given) - 1:,} more" * (len(self._given) > 1)
        return {"source": f"{self._given[0]}{more}"}

    def _payload(self, request: Request, photons: bool) -> dict[str, Any]:
        [sighting] = self._sightings([request])
        return {"files": [str(e.path) for e in self._during(request, sighting.on_target)]}
