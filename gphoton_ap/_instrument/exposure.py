"""Good time and dead time: the one place where exposure is worked out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._geometry import intervals
from .._support.arrays import Array, Rows
from .._support.pickling import Portable
from .constants import COMMANDED_STIM_RATE, SHUTTER_GAP_MS, Band

# With ticks no longer than the shutter gap, no gap can hide inside one.
TICK_MS = SHUTTER_GAP_MS
TICKS_PER_SECOND = 1000 // TICK_MS
TICK = 1 / TICKS_PER_SECOND

DeadTimeModel = Callable[[Array], Array]


def tick_of(seconds: Array) -> Array:
    """The tick that each time falls in."""
    return np.rint(seconds * 1e6).astype(np.int64) // (TICK_MS * 1000)


def open_intervals(first: Array, last: Array) -> Array:
    """Good time, from the first and last good event of each tick that has one, in order."""
    if not len(first):
        return intervals.NEVER
    shuttered = np.rint((first[1:] - last[:-1]) * 1e6) >= SHUTTER_GAP_MS * 1000
    return intervals.merge(
        np.column_stack([first[np.r_[True, shuttered]], last[np.r_[shuttered, True]]])
    )


@dataclass(frozen=True, eq=False)
class Load(Rows, Portable):
    """Whole-detector counts, a row for each tick that has a good event, in order."""

    tick: Array
    events: Array  # of every flag
    stims: Array  # -1 where the source does not tell stims apart
    dead: Array  # fraction of the tick lost; zero until a dead-time model is applied

    @classmethod
    def from_counts(cls, tick: Array, events: Array, stims: Array | None = None) -> Self:
        stims = np.full(len(tick), -1) if stims is None else stims
        return cls(
            tick.astype(np.int64),
            events.astype(np.int32),
            stims.astype(np.int32),
            np.zeros(len(tick)),
        )

    @classmethod
    def empty(cls) -> Self:
        return cls.from_counts(np.empty(0), np.empty(0))

    def rate_by_second(self, counts: Array) -> Array:
        """For each tick, the rate of ``counts`` over the second that it lies in."""
        second = np.unique(self.tick // TICKS_PER_SECOND, return_inverse=True)[1]
        return np.asarray((np.bincount(second, counts) / np.bincount(second) / TICK)[second])

    def with_model(self, model: DeadTimeModel) -> Self:
        """Apply a function from the global rate to the fraction of time lost.

        It is evaluated a second at a time and spread over the ticks by their counts. Exposure
        then adds up under any binning, and a linear model is exact in every bin.
        """
        rate = self.rate_by_second(self.events)
        lost = np.broadcast_to(np.asarray(model(rate), dtype=float), rate.shape)
        bad = ~((lost >= 0) & (lost < 1))
        if bad.any():
            raise ValueError(
                "the dead-time model must give the fraction of time lost, from 0 up to 1, but gave "
                f"{lost[bad][0]:g} at {rate[bad][0]:.0f} count/s"
            )
        return replace(self, dead=lost * self.events / TICK / np.maximum(rate, 1e-9))

    def with_stims(self) -> Self:
        """The mission's model: the measured stim rate over the commanded one."""
        if (self.stims < 0).any() or (len(self) and not self.stims.any()):
            raise ValueError(
                "the 'stim' dead-time model needs stim counts, which these photons lack; "
                "make them with PhotonList.from_raw6, or use the default model"
            )
        return replace(self, dead=1 - self.rate_by_second(self.stims) / COMMANDED_STIM_RATE)


def linear_dead_time(band: Band) -> DeadTimeModel:
    """The empirical model of Million et al. (2016)."""
    return lambda rate: rate * (band.stim_slope / band.stim_rate)


class Exposure:
    """Open and effective seconds between any two times."""

    def __init__(self, open_time: Array, load: Load) -> None:
        self._open = open_time
        starts, stops = load.tick / TICKS_PER_SECOND, (load.tick + 1) / TICKS_PER_SECOND
        self._edges = np.unique(np.r_[0.0, starts, stops, open_time.ravel()])
        left, right = self._edges[:-1], self._edges[1:]
        dead = np.zeros(len(left))
        if len(load):
            row = np.maximum(np.searchsorted(starts, left, side="right") - 1, 0)
            dead = np.where((left >= starts[row]) & (left < stops[row]), load.dead[row], 0.0)
        live = (right - left) * intervals.contains(open_time, left) * (1 - dead)
        self._elapsed = np.r_[0.0, np.cumsum(live)]

    def open(self, starts: Array, stops: Array) -> Array:
        return intervals.overlap(self._open, starts, stops)

    def effective(self, starts: Array, stops: Array) -> Array:
        before, after = (np.interp(t, self._edges, self._elapsed) for t in (starts, stops))
        return np.asarray(after - before)
