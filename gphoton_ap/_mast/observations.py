"""Assembling photons and their observation from the service's tables."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .._geometry import intervals
from .._inputs.request import Request, check_size
from .._instrument.aspect import Aspect
from .._instrument.constants import FUV, GOOD_EVENT, MISSION_SPAN, Band
from .._instrument.exposure import TICK_MS, Load, open_intervals, tick_of
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from . import mcat, replies, sql
from .transport import Query, Transport, join

# The server resets the connection past about 500,000 rows, and a bright star adds to the sky.
_ROWS_PER_QUERY = 200_000
_LONGEST_QUERY = 2000.0  # seconds of data; an eclipse fits, and is split if it proves too slow
_SPANS_PER_QUERY = 25  # these two keep the URL under 2,000 characters
_PROBES_PER_QUERY = 8
_BRIDGED_GAP = 120.0  # seconds worth fetching to save a request
_CONE_MARGIN = 0.01  # arcsec, so that this package's region test decides the edge


def _spans(times: Array, pad: int = 0) -> list[sql.Span]:
    """Whole ticks that hold the intervals, with ``pad`` milliseconds more at each end."""
    ms = np.rint(intervals.merge(times, _BRIDGED_GAP) * 1000)
    starts, stops = np.floor((ms[:, 0] - pad) / TICK_MS), np.ceil((ms[:, 1] + pad) / TICK_MS)
    return [(int(a) * TICK_MS, int(b) * TICK_MS) for a, b in zip(starts, stops, strict=True)]


def _pieces(query: Query, seconds: float) -> list[Query]:
    return query.split(int(np.ceil((query.span[1] - query.span[0]) / 1000 / seconds)))


def _in_band(reply: Columns, band: Band) -> Array:
    return np.asarray(np.char.find(np.char.upper(replies.texts(reply, "band")), band.name) >= 0)


def pointing_query(request: Request) -> Query:
    """It spans the mission, so that one cached reply serves every band and time range."""
    centre = request.footprint
    return Query(
        partial(sql.nearby_aspect, centre.ra, centre.dec, request.search_radius), whole_mission()
    )


def whole_mission() -> sql.Span:
    return int(MISSION_SPAN[0] * 1000), int(MISSION_SPAN[1] * 1000)


def photon_query(request: Request, span: sql.Span) -> Query:
    cone = request.footprint
    return Query(
        partial(sql.photons, request.band, cone.ra, cone.dec, cone.reach + _CONE_MARGIN), span
    )


def pointings(transport: Transport, request: Request) -> tuple[Array, Array]:
    reply = transport.run(pointing_query(request))
    rows = _in_band(reply, request.band)
    return replies.integers(reply, "time")[rows] / 1000, replies.floats(reply, "distance")[
        rows
    ] * 60


def with_photons(transport: Transport, band: Band, runs: Array) -> Array:
    spans = [(round(start * 1000), round(stop * 1000)) for start, stop in runs]
    queries = [
        Query(sql.any_good_event(band, spans[k : k + _PROBES_PER_QUERY]))
        for k in range(0, len(spans), _PROBES_PER_QUERY)
    ]
    found = replies.integers(join(transport.run_all(queries, "Checking visits")), "time") / 1000
    return np.isin(np.arange(len(runs)), np.searchsorted(runs[:, 1], found, side="right"))


def aspect_queries(times: Array) -> list[Query]:
    spans = _spans(times, pad=1000)
    batches = [spans[k : k + _SPANS_PER_QUERY] for k in range(0, len(spans), _SPANS_PER_QUERY)]
    return [
        Query(partial(sql.aspect_during, batch), (batch[0][0], batch[-1][1])) for batch in batches
    ]


def to_aspect(reply: Columns, band: Band | None = None) -> Aspect:
    real = [replies.floats(reply, name) for name in ("ra", "dec", "twist", "ra0", "dec0", "twist0")]
    t, flag, eclipse = (replies.integers(reply, name) for name in ("time", "flag", "eclipse"))
    aspect = Aspect(t / 1000, *real[:3], flag, eclipse, *real[3:])  # type: ignore[call-arg]
    return (aspect if band is None else aspect.take(_in_band(reply, band))).tidy()


def _to_load(reply: Columns) -> tuple[Array, Load]:
    tick, events, good = (replies.integers(reply, name) for name in ("tick", "n", "good"))
    first, last = np.divmod(good, 100)
    rows = np.argsort(tick)
    rows = rows[first[rows] < TICK_MS]
    first, last = ((tick[rows] * TICK_MS + offset[rows]) / 1000 for offset in (first, last))
    return open_intervals(first, last), Load.from_counts(tick[rows], events[rows])


def to_events(reply: Columns) -> Columns:
    events = {"time": replies.integers(reply, "time") / 1000}
    events |= {name: replies.floats(reply, name) for name in ("ra", "dec")}
    events |= {
        name: replies.floats(reply, name).astype(np.float32) for name in ("xi", "eta", "x", "y")
    }
    good = np.full(len(events["time"]), GOOD_EVENT, dtype=np.uint8)  # only those are asked for
    return events | {"flag": good, "q": replies.integers(reply, "q").astype(np.uint8)}


class _Tally:
    """Stops a fetch as soon as it has more photons than can be held."""

    def __init__(self) -> None:
        self._rows, self._lock = 0, threading.Lock()

    def __call__(self, rows: int) -> None:
        with self._lock:
            self._rows += rows
        check_size(self._rows)


def fetch(transport: Transport, request: Request, span: Array) -> tuple[Columns, Observation]:
    band, rate = request.band, request.expected_rate()
    check_size(rate * intervals.length(span), estimated=True)
    tally, longest = _Tally(), min(_ROWS_PER_QUERY / rate, _LONGEST_QUERY)
    photons = [
        Query(piece.sql, piece.span, tally)
        for block in _spans(span)
        for piece in _pieces(photon_query(request, block), longest)
    ]
    # A tick to spare at each end tells whether the detector was open at the span's very edge.
    loads = [
        piece
        for block in _spans(span, pad=TICK_MS)
        for piece in _pieces(Query(partial(sql.load, band), block), _LONGEST_QUERY)
    ]
    aspects, notes = aspect_queries(span), list[str]()
    with ThreadPoolExecutor(1) as aside:
        rows = aside.submit(mcat.nearby_rows, transport.impatient(), band, request.footprint, notes)
        answers = transport.run_all([*photons, *loads, *aspects], f"Fetching {band.name} photons")
    for note in notes:
        warn(note)
    open_time, load = _to_load(join(answers[len(photons) : -len(aspects)]))
    aspect = to_aspect(join(answers[-len(aspects) :]), band)
    _check_pointing(aspect, intervals.intersect(span, open_time))
    early = (
        mcat.early_calibration_legs(transport.impatient(), aspect.eclipse)
        if band is FUV
        else intervals.NEVER
    )
    observation = Observation(
        band.name, (), aspect, open_time, load, rows.result(), early_calibration_legs=early
    )
    events = to_events(join(answers[: len(photons)]))
    if not np.isin(tick_of(events["time"]), load.tick).all():
        raise MastError(
            "MAST sent photons for times at which it counted no events, so the exposure would be "
            "wrong; try again with cache=False"
        )
    return events, observation


def _check_pointing(aspect: Aspect, good_time: Array) -> None:
    unknown = intervals.length(intervals.subtract(good_time, intervals.merge(aspect.seconds)))
    if len(good_time) and not len(aspect):
        raise MastError(
            "MAST's aspect table has no rows for these visits, so they cannot be measured"
        )
    if unknown > 1:
        warn(
            f"MAST's aspect table lacks {unknown:.0f} s of these visits, which are left out of all "
            "measurements"
        )
