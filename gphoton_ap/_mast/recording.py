"""Whether the detector was recording: some eclipses have pointing, but no photons."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._geometry import intervals
from .._instrument.constants import Band
from .._support.arrays import Array
from .._support.errors import MastError, warn
from . import queries, replies, scans, sql
from .queries import Query
from .sql import Span
from .transport import Transport

_GLIMPSE = 250  # milliseconds, in which a working detector counts hundreds of events
# Where in a run to look, round by round, before all of it is searched.
_ROUNDS = ((0.5,), (0.0, 0.25, 0.75, 1.0))


def has_photons(transport: Transport, band: Band, runs: Array) -> Array:
    """Whether each run has a good event; yes, with a warning, if unknown. Runs may overlap."""
    spans, which = np.unique(np.rint(runs * 1000).astype(np.int64), axis=0, return_inverse=True)
    found = np.zeros(len(spans), dtype=bool)
    try:
        for fractions in _ROUNDS:
            found[~found] = _glimpse(transport, band, spans[~found], fractions)
        found[~found] = _search(transport, band, spans[~found])
    except MastError as error:
        warn(
            f"the check for {band.name} photons failed, so coverage is from the pointing alone, "
            f"and may list visits for which MAST has none. {error}"
        )
        found[:] = True
    return np.asarray(found[which.ravel()])


def _holding(spans: Array, parts: Sequence[Span]) -> Array:
    """Whether each span holds the whole of one of the parts."""
    if not parts:
        return np.zeros(len(spans), dtype=bool)
    start, stop = np.array(sorted(parts)).T
    soonest_stop = np.r_[np.minimum.accumulate(stop[::-1])[::-1], np.inf]
    return np.asarray(soonest_stop[np.searchsorted(start, spans[:, 0])] <= spans[:, 1])


def _glimpse(transport: Transport, band: Band, spans: Array, fractions: Sequence[float]) -> Array:
    windows: list[Span] = []
    for start, stop in spans.tolist():  # in order, so that the runs of one visit share a look
        if not (windows and start <= windows[-len(fractions)][0] and windows[-1][1] <= stop):
            length = min(_GLIMPSE, stop - start)
            firsts = [start + round(fraction * (stop - start - length)) for fraction in fractions]
            windows += [(first, first + length) for first in firsts]
    batches = [windows[k : k + sql.MOST_COUNTS] for k in range(0, len(windows), sql.MOST_COUNTS)]
    answers = transport.run_all([queries.good_events(band, b) for b in batches], "Checking visits")
    lit = [
        batch[part]
        for batch, reply in zip(batches, answers, strict=True)
        for part in replies.integers(reply, "part")[replies.integers(reply, "n") > 0]
    ]
    return _holding(spans, lit)


def _search(transport: Transport, band: Band, spans: Array) -> Array:
    def count(span: Span) -> Query:
        whole = queries.good_events(band, [span])
        return replace(whole, span=span, sql=lambda part: sql.good_events(band, [part]))

    wanted = intervals.merge(spans)
    parts = [
        part for part in pairwise(np.unique(spans).tolist()) if intervals.contains(wanted, part[0])
    ]
    scan = scans.Scan(f"{band.name} search", count, lambda r: {"n": replies.integers(r, "n")})
    counts = scans.run(transport, scan, parts)
    return _holding(spans, [p for p, rows in zip(parts, counts, strict=True) if rows["n"].any()])
