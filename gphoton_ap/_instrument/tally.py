"""Open time and load, counted from a whole detector's events as they stream past."""

import numpy as np

from .arrays import Array
from .constants import GOOD_EVENT, STIM_EVENT
from .exposure import Load, open_intervals, tick_of


class EventTally:
    """Takes runs of events of every flag, in any order."""

    def __init__(self) -> None:
        none = np.empty(0)
        self._parts = [_by_tick(none.astype(np.int64), none, none, none, none)]

    def add(self, t: Array, flag: Array) -> None:
        timed = np.isfinite(t)
        t, flag = t[timed], flag[timed]
        good = flag == GOOD_EVENT
        first, last = np.where(good, t, np.inf), np.where(good, t, -np.inf)
        self._parts.append(
            _by_tick(tick_of(t), np.ones(len(t)), 1.0 * (flag == STIM_EVENT), first, last)
        )

    def result(self) -> tuple[Array, Load]:
        """The open intervals, and the load of each tick that has a good event."""
        columns = _by_tick(*(np.concatenate(column) for column in zip(*self._parts, strict=True)))
        tick, events, stims, first, last = (column[np.isfinite(columns[3])] for column in columns)
        return open_intervals(first, last), Load.from_counts(tick, events, stims)


def _by_tick(
    tick: Array, events: Array, stims: Array, first: Array, last: Array
) -> tuple[Array, ...]:
    order = np.argsort(tick, kind="stable")
    starts = np.flatnonzero(np.diff(tick[order], prepend=tick[order][:1] - 1))
    combined = zip(
        (np.add, np.add, np.minimum, np.maximum), (events, stims, first, last), strict=True
    )
    return tick[order][starts], *(how.reduceat(values[order], starts) for how, values in combined)
