"""Trying each kind of request against what the live service is known to answer."""

import hashlib
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._geometry import intervals
from .._geometry.shapes import Shape
from .._inputs.request import Request
from .._instrument import calibration_files
from .._instrument.constants import FIELD_DIAMETER, FUV, MAX_GAP, MIN_EXPOSURE, NUV
from .._support.arrays import Array
from .._support.config import conf
from .._support.download import download
from .._support.errors import MastError, holding_warnings
from .._telemetry import names
from . import eclipses, mcat, observations, pointings, queries, recording, replies, scans
from .memory import Memory
from .transport import Transport, join

WORKS, FELL_BACK, DIFFERS, SKIPPED = "ok", "fell back", "differs", "skipped"
FAILED, UNAVAILABLE = "FAILED", "unavailable"  # a vital check, and any other

# A star whose NUV replies were saved from the live service in November 2026, by Kyle Hicks.
_STAR = Shape.ring(118.69117410685, 16.694621231895, 30.0)
_VISITS = np.array([[822929965.995, 822930062.995], [822935895.995, 822935977.995]])
_SECONDS, _PHOTONS = 179, 1057
_ECLIPSE = 14766  # of the first visit, as reckoned from its date
_SPAN = 822929964950, 822935979000  # milliseconds that hold both visits
# What gFind has reported in NUV: RA, Dec, visits and seconds.
_GFIND = (176.919525856024, 0.255696872807351, 6, 3517), (244.27246917, 55.26919386, 44, 49918)
_FLAT, _FLAT_SHA256 = (
    "NUV_flat.fits",
    "df6bb14936fda626f3d94efd18e20eddc24f208eb984a06276c840ec54b77b3e",
)
_SILENCES_TO_SKIP = 2


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Photometry cannot do without one that is ``vital``."""

    name: str
    vital: bool
    status: str
    seconds: float
    detail: str

    @property
    def broken(self) -> bool:
        return self.vital and self.status not in (WORKS, FELL_BACK)


class _Differs(Exception):
    """The request worked, but its answer is not the known one."""


def _expect(found: str, known: str) -> str:
    if found != known:
        raise _Differs(f"{found}, where {known} are known")
    return found


class Checkup:
    """The checks. Each returns a few words on what it found."""

    def __init__(self, transport: Transport) -> None:
        self._transport, self._eclipse = transport, _ECLIPSE
        transport.most_silences, transport.quiet = 1, True

    def findings(self) -> Iterator[Finding]:
        of_service: list[tuple[str, bool, Callable[[], str]]] = [
            ("pointing", True, self._pointing),
            ("photons", True, self._photons),
            ("exposure", True, self._exposure),
            ("aspect table", True, self._aspect),
            ("check for photons", False, self._recording),
            ("several cones at once", False, self._cones),
            ("the ya column", False, self._ya),
            ("FUV objects", False, self._fuv),
            ("visit catalogue", False, lambda: self._sources("visit")),
            ("coadd catalogue", False, lambda: self._sources("coadd")),
            ("catalogue's visits", False, self._visits),
            ("gFind, a shallow field", False, lambda: self._gfind(*_GFIND[0])),
            ("gFind, a deep field", False, lambda: self._gfind(*_GFIND[1])),
            ("telemetry download", False, self._telemetry),
        ]
        silences = 0
        for name, vital, check in of_service:
            if silences >= _SILENCES_TO_SKIP:
                yield Finding(name, vital, SKIPPED, 0.0, "the service is not answering")
                continue
            finding, error = self._try(name, vital, check)
            silences = silences + 1 if isinstance(error, replies.Unanswered) else 0
            yield finding
        yield self._try("calibration files", True, self._calibration)[0]

    def _try(self, name: str, vital: bool, check: Callable[[], str]) -> tuple[Finding, object]:
        self._transport.memory = memory = Memory()  # so that each construct is tried afresh
        started, failure = time.monotonic(), None
        try:
            with holding_warnings() as held:
                status, detail = WORKS, check()
            if held:
                status, detail = FELL_BACK, held[0][0]
        except _Differs as difference:
            status, detail = DIFFERS, str(difference)
        except (OSError, ValueError) as error:
            status, failure = FAILED if vital else UNAVAILABLE, error
            detail = error.args[0] if isinstance(error, MastError) else str(error)
        detours = [f"without {what} ({why})" for what, why in memory.refused.items()] + [
            f"in shorter scans, since one of {pace.failed:.0f} s failed"
            for pace in memory.paces.values()
            if pace.failed < np.inf
        ]
        if detours and failure is None:
            status, detail = FELL_BACK if status == WORKS else status, "; ".join([detail, *detours])
        return Finding(name, vital, status, time.monotonic() - started, detail), failure

    def _on_target(self, ra: float, dec: float) -> Array:
        point = Shape.ring(ra, dec, 0)
        request = Request(NUV, point, intervals.ALWAYS, FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE)
        return pointings.sightings(self._transport, [request])[0].on_target

    def _pointing(self) -> str:
        times = self._on_target(_STAR.ra, _STAR.dec)
        found = f"{intervals.length(times):.0f} s in {len(intervals.visits(times, MAX_GAP))} visits"
        return _expect(found, f"{_SECONDS} s in {len(_VISITS)} visits")

    def _count(self, query: queries.Query) -> int:
        return len(replies.integers(self._transport.run(query), "time"))

    def _photons(self) -> str:
        found = self._count(queries.photons(NUV, _STAR, _SPAN))
        # The cone is a hair wider than the saved one, which may let in one more.
        return _expect(f"{found - (found == _PHOTONS + 1):,} photons", f"{_PHOTONS:,} photons")

    def _exposure(self) -> str:
        open_time, load = scans.load(self._transport, NUV, observations.load_spans(_VISITS[:1]))
        seconds, whole = intervals.length(open_time), intervals.length(_VISITS[:1])
        if not 0.9 * whole < seconds < whole + 1:
            raise _Differs(f"open for {seconds:.1f} s of a visit of {whole:.0f} s")
        return f"open for {seconds:.1f} s, at {load.events.sum() / seconds:,.0f} count/s"

    def _aspect(self) -> str:
        reply = join(self._transport.run_all(observations.aspect_queries(_VISITS)))
        aspect = observations.to_aspect(reply, NUV)
        aspect = aspect.take(intervals.contains(_VISITS, aspect.t))
        found = _expect(f"{len(aspect)} records", f"{_SECONDS} records")
        self._eclipse = int(aspect.eclipse[0])
        whole = observations.to_aspect(
            self._transport.run(queries.aspect_of_eclipse(self._eclipse))
        )
        if aspect.t[0] not in whole.t:
            raise _Differs(f"{found} by time, but they are not among eclipse {self._eclipse}'s")
        return f"{found} by time, and {len(whole)} in eclipse {self._eclipse}"

    def _recording(self) -> str:
        found = recording.has_photons(self._transport, NUV, _VISITS).sum()
        return _expect(f"{found} visits with photons", f"{len(_VISITS)} visits with photons")

    def _cones(self) -> str:
        try:
            found = self._count(queries.photons_in_cones(NUV, [_STAR, _STAR], _SPAN))
        except replies.Rejected as error:
            self._transport.memory.refused[queries.SEVERAL_CONES] = error.args[0]
            return "a request for each cone"
        found -= 2 * (found == 2 * _PHOTONS + 2)
        return _expect(f"{found:,} photons in two", f"{2 * _PHOTONS:,} photons in two")

    def _ya(self) -> str:
        reply = self._transport.run(queries.photons(NUV, _STAR, _SPAN, ya=True))
        return "present" if "ya" in reply else "absent, so mask_ghosts cannot be used"

    def _fuv(self) -> str:
        found = self._count(queries.photons(FUV, _STAR, _SPAN))
        scans.load(self._transport, FUV, [(_SPAN[0], _SPAN[0] + 2000)])
        return f"{found:,} photons"

    def _sources(self, catalog: str) -> str:
        columns = mcat.band_columns([FUV, NUV])
        rows = mcat.fetch_sources(
            self._transport, mcat.TABLES[catalog], columns, _STAR.ra, _STAR.dec, _STAR.reach
        )
        return f"{len(rows['ra'])} rows"

    def _visits(self) -> str:
        rows = mcat.fetch_visits(self._transport, "eclipse", np.array([self._eclipse]))
        return f"{len(rows['leg'])} rows"

    def _gfind(self, ra: float, dec: float, visits: int, seconds: int) -> str:
        times = self._on_target(ra, dec)
        runs = intervals.merge(times, MAX_GAP)
        stays = runs[recording.has_photons(self._transport, NUV, runs)]
        found = f"{intervals.length(stays):,.0f} s in {len(stays)} visits"
        # gFind counts bridged gaps, and leaves out the last second of all but the last visit.
        if len(stays) == visits and abs(intervals.length(stays) - seconds) <= visits:
            return found
        raise _Differs(f"{found}, where gFind gave {seconds:,} s in {visits}")

    def _telemetry(self) -> str:
        from .._telemetry.spacecraft import read_scst

        name = names.scst_name(self._eclipse)
        with tempfile.TemporaryDirectory() as folder:
            fetch = eclipses.EclipseFetch(self._transport, self._eclipse, Path(folder), reuse=False)
            try:
                size = fetch.file(eclipses.BOTH_BANDS, name, read_scst).stat().st_size
            except replies.Unanswered as error:  # no later check needs the service
                raise MastError(error.args[0]) from None
        return f"{name}, {size:,} bytes"

    def _calibration(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            if conf.calibration_dir:
                path, origin = calibration_files.calibration_path(_FLAT), "in conf.calibration_dir"
            else:
                path, origin = Path(folder, _FLAT), "as downloaded"
                url = f"{conf.calibration_url.rstrip('/')}/{_FLAT}"
                download(url, path, calibration_files.checker(_FLAT))
            if hashlib.sha256(path.read_bytes()).hexdigest() != _FLAT_SHA256:
                raise _Differs(f"{_FLAT} {origin} is not the mission's")
        return f"{_FLAT} {origin} is the mission's"
