"""Queries over all of the detector's events, which are the costly ones, a piece at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry import intervals
from .._instrument.constants import GOOD_EVENT, Band
from .._instrument.exposure import TICK_MS, Load, open_intervals
from .._support.arrays import Array, Columns
from .._support.threads import ThreadPool
from . import queries, replies, sql
from .memory import Pace
from .queries import SHORTEST_SPLIT, Query
from .sql import Span
from .transport import Failure, Streak, Transport, join

_QUICK_REPLY = 15.0  # seconds; half of the time that SQL Server's clients allow by default
_DONE = "scanned"  # in a cached block, the spans that its rows are from


@dataclass(frozen=True)
class Scan:
    """A kind of scan. ``rows`` makes the same columns of a reply in any of its forms."""

    name: str
    query: Callable[[Span], Query]
    rows: Callable[[Columns], Columns]


@dataclass(eq=False)
class _Block:
    """A span to scan. It is cached as one, since the pieces differ from run to run."""

    key: str
    done: Array
    rows: Columns


@dataclass(frozen=True, eq=False)
class _Piece:
    block: _Block
    span: Span
    longest: float = np.inf  # seconds; set once a part of it has failed

    @property
    def length(self) -> float:
        return (self.span[1] - self.span[0]) / 1000

    def cut(self, seconds: float) -> list["_Piece"]:
        """Its first ``seconds``, and any rest."""
        step = max(int(min(seconds, self.longest) * 1000) // TICK_MS, 1) * TICK_MS
        start, stop = self.span
        edge = min(start + max(step, SHORTEST_SPLIT // 2), stop)
        spans = (start, edge), (edge, stop)
        return [_Piece(self.block, (a, b), self.longest) for a, b in spans if b > a]


def _take(waiting: list[_Piece], pace: Pace, scouting: bool) -> _Piece | None:
    """The next piece to send; while longer scans are on trial, only what needs no cutting."""
    if scouting:
        fitting = [piece for piece in waiting if min(piece.length, piece.longest) <= pace.safe]
    else:
        fitting = waiting
    if not fitting:
        return None
    waiting.remove(chosen := max(fitting, key=lambda piece: piece.length))
    first, *rest = chosen.cut(pace.safe if scouting else pace.hoped)
    waiting += rest
    return first


def run(
    transport: Transport,
    scan: Scan,
    spans: Sequence[Span],
    advance: Callable[[float], None] = lambda seconds: None,
) -> list[Columns]:
    """The rows of each span. ``advance`` is told the seconds of data as they are done."""
    pace, blocks, waiting = transport.memory.paces[scan.name], [], list[_Piece]()
    for span in spans:
        saved = transport.cache.get(key := f"{scan.name} {span}") or {_DONE: intervals.NEVER}
        blocks.append(block := _Block(key, saved.pop(_DONE), saved))
        left = intervals.subtract(np.array([span]), block.done).astype(np.int64).tolist()
        waiting += [_Piece(block, (start, stop)) for start, stop in left]
        advance(intervals.length(block.done) / 1000)
    quick = min(_QUICK_REPLY, transport.timeout / 4)
    running: dict[Future[tuple[Columns, float]], tuple[_Piece, Streak]] = {}
    with ThreadPool(transport.lanes) as pool:
        idle = [Streak(transport) for _ in range(transport.lanes)]  # a lane's failures follow it
        while waiting or running:
            while idle:
                on_trial = sum(piece.length > pace.safe for piece, _ in running.values())
                if (piece := _take(waiting, pace, on_trial >= pace.trials)) is None:
                    break
                fetch = partial(transport.as_it_is, streak=(streak := idle.pop()), costly=True)
                future = pool.submit(transport.in_a_form_that_works, scan.query(piece.span), fetch)
                running[future] = piece, streak
            future = pool.next_done()
            piece, streak = running.pop(future)
            idle.append(streak)
            try:
                reply, seconds = future.result()
            except Failure:
                pace.note_failure(piece.length)
                waiting.append(_Piece(piece.block, piece.span, piece.length / 2 + TICK_MS / 1000))
                continue
            pace.note_success(piece.length, quick / max(seconds, 1e-3))
            block = piece.block
            block.rows = join([block.rows, scan.rows(reply)])
            block.done = intervals.union(block.done, np.array([piece.span]))
            transport.cache.put(block.key, block.rows | {_DONE: block.done})
            advance(piece.length)
    return [block.rows for block in blocks]


def _ticks(reply: Columns) -> Columns:
    """Each tick that has a good event: all its events, and the first and last good millisecond."""
    events = replies.integers(reply, "n")
    if "tick" in reply:
        tick, good = replies.integers(reply, "tick"), replies.integers(reply, "good")
        # Without a good event, max is negative and min too large for that to hide.
        lit = (good >= 0) & (good < sql.BAD_OFFSET * TICK_MS)
        first, last = np.divmod(good, sql.BAD_OFFSET)
    else:
        stamp, offset = np.divmod(replies.integers(reply, "time"), TICK_MS)
        tick, row = np.unique(stamp, return_inverse=True)
        good = replies.integers(reply, "flag") == GOOD_EVENT
        first, last = np.full(len(tick), TICK_MS), np.full(len(tick), -1)
        np.minimum.at(first, row[good], offset[good])
        np.maximum.at(last, row[good], offset[good])
        events, lit = np.bincount(row, events, len(tick)).astype(np.int64), last >= 0
    return {"tick": tick[lit], "n": events[lit], "first": first[lit], "last": last[lit]}


def load(
    transport: Transport,
    band: Band,
    spans: Sequence[Span],
    advance: Callable[[float], None] = lambda seconds: None,
) -> tuple[Array, Load]:
    """The detector's good time and load."""
    scan = Scan(f"{band.name} load", partial(queries.load, band), _ticks)
    rows = join([_ticks({}), *run(transport, scan, spans, advance)])
    order = np.unique(rows["tick"], return_index=True)[1]
    tick = rows["tick"][order]
    first, last = ((tick * TICK_MS + rows[name][order]) / 1000 for name in ("first", "last"))
    return open_intervals(first, last), Load.from_counts(tick, rows["n"][order])
