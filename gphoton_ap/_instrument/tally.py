"""Good time and load, counted from a whole detector's events as they stream past."""

import numpy as np

from .._support.arrays import Array
from .constants import GOOD_EVENT, STIM_EVENT
from .exposure import TICKS_PER_SECOND, Load, open_intervals, tick_of


class EventTally:
    """Takes runs of events of every flag, in any order and from any thread."""

    def __init__(self) -> None:
        whole, real = np.empty(0, dtype=np.int64), np.empty(0)
        self._parts = [(whole, whole, whole, real, real)]

    def add(self, t: Array, flag: Array) -> None:
        if not (np.all(t[1:] >= t[:-1]) and np.isfinite(t[:1] + t[-1:]).all()):
            order = np.argsort(t, kind="stable")
            order = order[np.isfinite(t[order])]
            t, flag = t[order], flag[order]
        if len(t):
            self._parts.append(_count_sorted(t, flag))

    def result(self) -> tuple[Array, Load]:
        """The open intervals, and the load of each tick that has a good event."""
        tick, *counted = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        order = np.argsort(tick, kind="stable")
        tick, starts = np.unique(tick[order], return_index=True)
        events, stims, first, last = (
            how.reduceat(values[order], starts)
            for how, values in zip((np.add, np.add, np.minimum, np.maximum), counted, strict=True)
        )
        lit = np.isfinite(first)
        return (
            open_intervals(first[lit], last[lit]),
            Load.from_counts(tick[lit], events[lit], stims[lit]),
        )


def _count_sorted(t: Array, flag: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Each tick's number, events, stims, and first and last good time, found by bisection."""
    low, high = tick_of(t[[0, -1]])
    tick = np.arange(low, high + 1) if high - low < len(t) else np.unique(tick_of(t))
    # Times count to the nearest microsecond, so a tick starts half of one early.
    edges: Array = np.r_[0, np.searchsorted(t, tick[1:] / TICKS_PER_SECOND - 5e-7), len(t)]
    stims = np.diff(np.searchsorted(np.flatnonzero(flag == STIM_EVENT), edges))
    good = np.flatnonzero(flag == GOOD_EVENT)
    before = np.searchsorted(good, edges)
    lit = before[1:] > before[:-1]
    first, last = np.full(len(tick), np.inf), np.full(len(tick), -np.inf)
    first[lit], last[lit] = t[good[before[:-1][lit]]], t[good[before[1:][lit] - 1]]
    return tick, np.diff(edges), stims, first, last
