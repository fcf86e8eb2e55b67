"""Assembling photons and their observation from the service's tables."""

import threading
from dataclasses import replace

import numpy as np

from .._geometry import intervals, regions
from .._inputs.request import Request, check_size
from .._instrument.aspect import Aspect
from .._instrument.constants import FUV, GOOD_EVENT, Band
from .._instrument.exposure import TICK_MS, Load, tick_of
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns
from .._support.errors import MastError, warn
from .._support.threads import ThreadPool
from . import mcat, queries, replies, scans, sql
from .queries import Query
from .transport import Transport, join

# The server resets the connection past about 500,000 rows, and a bright star adds to the sky.
ROWS_PER_QUERY = 200_000
_LONGEST_QUERY = 2000.0  # seconds of data; an eclipse fits, and is split if it proves too slow
_BRIDGED_GAP = 120.0  # seconds worth fetching to save a request


def spans(times: Array, pad: int = 0) -> list[sql.Span]:
    """Whole ticks that hold the intervals, with ``pad`` milliseconds more at each end."""
    ms = np.rint(intervals.merge(times, _BRIDGED_GAP) * 1000)
    starts, stops = np.floor((ms[:, 0] - pad) / TICK_MS), np.ceil((ms[:, 1] + pad) / TICK_MS)
    return [(int(a) * TICK_MS, int(b) * TICK_MS) for a, b in zip(starts, stops, strict=True)]


def load_spans(times: Array) -> list[sql.Span]:
    """A tick to spare at each end tells whether the detector was open at the very edge."""
    return spans(times, pad=TICK_MS)


def _seconds(span: sql.Span) -> float:
    return (span[1] - span[0]) / 1000


def in_band(reply: Columns, band: Band) -> Array:
    return np.asarray(np.char.find(np.char.upper(replies.texts(reply, "band")), band.name) >= 0)


def aspect_queries(times: Array) -> list[Query]:
    padded = spans(times, pad=1000)
    return [
        queries.aspect_during(padded[k : k + sql.MOST_SPANS])
        for k in range(0, len(padded), sql.MOST_SPANS)
    ]


def to_aspect(reply: Columns, band: Band | None = None) -> Aspect:
    real = [replies.floats(reply, name) for name in ("ra", "dec", "twist", "ra0", "dec0", "twist0")]
    t, flag, eclipse = (replies.integers(reply, name) for name in ("time", "flag", "eclipse"))
    aspect = Aspect(t / 1000, *real[:3], flag, eclipse, *real[3:])  # type: ignore[call-arg]
    return (aspect if band is None else aspect.take(in_band(reply, band))).tidy()


def to_positions(reply: Columns) -> Columns:
    """The events' times, and their positions on the sky and the detector."""
    events = {"time": replies.integers(reply, "time") / 1000}
    events |= {name: replies.floats(reply, name) for name in ("ra", "dec")}
    return events | {name: replies.floats(reply, name).astype(np.float32) for name in ("xi", "eta")}


def to_events(reply: Columns) -> Columns:
    events = to_positions(reply)
    events |= {name: replies.floats(reply, name).astype(np.float32) for name in ("x", "y")}
    good = np.full(len(events["time"]), GOOD_EVENT, dtype=np.uint8)  # only those are asked for
    events |= {"flag": good, "q": replies.integers(reply, "q").astype(np.uint8)}
    if "ya" in reply:
        events["ya"] = replies.floats(reply, "ya").astype(np.float32)
    return events


def _join_photons(answers: list[Columns]) -> Columns:
    """``ya`` is NaN for the visits that lack it, since 0 would mark a ghost."""
    if any("ya" in reply for reply in answers):
        for reply in filter(None, answers):
            known = "ya" in reply
            reply["ya"] = (
                replies.floats(reply, "ya") if known else np.full(len(reply["ra"]), np.nan)
            )
    return join(answers)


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
    tally, longest = _Tally(), min(ROWS_PER_QUERY / rate, _LONGEST_QUERY)
    pieces = [
        replace(piece, on_rows=tally)
        for block in spans(span)
        for piece in queries.photons(band, request.footprint, block).split(
            int(np.ceil(_seconds(block) / longest))
        )
    ]
    scanned, notes = load_spans(span), list[str]()
    work = sum(map(_seconds, [*scanned, *spans(span)]))
    with (
        transport.progress(f"Fetching {band.name} photons", work) as progress,
        ThreadPool(4) as pool,
    ):

        def photons(transport: Transport, query: Query) -> Columns:
            reply = transport.run(query)
            progress.advance(_seconds(query.span))
            return reply

        # The scans go first, since each waits on the last until their length is settled.
        loads = pool.submit(scans.load, transport, band, scanned, progress.advance)
        answers = pool.submit(transport.each, photons, pieces)
        aspects = pool.submit(transport.run_all, aspect_queries(span))
        nearby = pool.submit(
            mcat.nearby_rows, transport.impatient(), band, request.footprint, notes
        )
        for _ in (loads, answers, aspects, nearby):  # the first error ends the rest
            pool.next_done().result()
    open_time, load = loads.result()
    aspect = to_aspect(join(aspects.result()), band)
    check_pointing(aspect, intervals.intersect(span, open_time))
    early = intervals.NEVER
    if band is FUV:
        early = mcat.early_calibration_legs(transport.impatient(), aspect.eclipse, notes)
    for note in notes:
        warn(note)
    observation = Observation(
        band.name, (), aspect, open_time, load, nearby.result(), early_calibration_legs=early
    )
    events = to_events(_join_photons(answers.result()))
    check_counted(events["time"], load)
    rows = regions.select(request.footprint, events["ra"], events["dec"], events["time"])
    rows = rows[np.lexsort([events[name][rows] for name in ("dec", "ra", "time")])]
    return {name: events.pop(name)[rows] for name in list(events)}, observation


def check_counted(t: Array, load: Load) -> None:
    if not np.isin(tick_of(t), load.tick).all():
        raise MastError(
            "MAST sent photons for times at which it counted no events, so the exposure would be "
            "wrong; try again with cache=False"
        )


def check_pointing(aspect: Aspect, good_time: Array) -> None:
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
