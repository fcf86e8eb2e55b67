"""Time bins: the one place where they are laid out, and where events are put in them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._geometry import intervals
from .._inputs.arguments import duration, time_pairs
from .._instrument import clock
from .._instrument.observation import Observation
from .._support.arrays import Array, ramps
from .._support.errors import LimitError

MAX_BINS = 10_000_000
SMALLEST_BIN = 1e-3  # seconds; MAST's time stamps are whole milliseconds


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins, each made of one or more pieces of time. Bins may overlap."""

    start: Array
    stop: Array
    pieces: Array  # N x 2
    owner: Array  # the bin that each piece belongs to

    @classmethod
    def from_pairs(cls, pairs: Array) -> Self:
        return cls(pairs[:, 0], pairs[:, 1], pairs, np.arange(len(pairs)))


@dataclass(frozen=True, eq=False)
class BinRule:
    """What the user asked for: a fixed size, given bins, one a "visit" or one in "all"."""

    size: float | None = None
    given: Array | None = None
    each: str = "visit"

    @classmethod
    def parse(cls, time_bin_size: Any = None, time_bins: Any = None) -> Self:
        if time_bin_size is not None and time_bins is not None:
            raise ValueError("give time_bin_size or time_bins, not both")
        if time_bin_size is not None:
            size = duration(time_bin_size, "time_bin_size")
            if size < SMALLEST_BIN:
                raise ValueError(f"time_bin_size must be at least {SMALLEST_BIN} s, got {size:g} s")
            return cls(size=size)
        if isinstance(time_bins, str):
            if time_bins not in ("visit", "all"):
                raise ValueError(
                    f"time_bins must be 'visit', 'all' or a Time of shape (N, 2), got {time_bins!r}"
                )
            return cls(each=time_bins)
        return cls() if time_bins is None else cls(given=time_pairs(time_bins, "time_bins"))

    def pairs(self, visits: Array) -> Array:
        """The start and stop of each bin."""
        if self.given is not None:
            return self.given
        if self.size is not None:
            return fixed_bins(visits, self.size)
        return visits if self.each == "visit" else intervals.merge(visits, np.inf)

    def bins(self, visits: Array) -> Bins:
        return Bins.from_pairs(self.pairs(visits))


def fixed_bins(visits: Array, size: float) -> Array:
    """Bins that restart at each visit; a visit's last is cut at its end."""
    counts = np.ceil((visits[:, 1] - visits[:, 0] - 5e-7) / size).astype(np.int64)
    if counts.sum() > MAX_BINS:
        raise LimitError(
            f"bins of {size:g} s would number {counts.sum():,}, past the limit of {MAX_BINS:,}; "
            "use longer bins or a shorter time range"
        )
    visit, step = np.repeat(np.arange(len(visits)), counts), ramps(counts)
    start, stop = (clock.snap(visits[visit, 0] + k * size) for k in (step, step + 1))
    return np.column_stack([start, np.minimum(stop, visits[visit, 1])])


def _membership(
    edges: Array, bins: Bins, weights: Array, columns: Array, width: int
) -> sparse.csr_array:
    """Each bin's weight in each column, from the segments between ``edges`` that it spans."""
    first, last = np.searchsorted(edges, bins.pieces.T)
    segment = np.repeat(first, last - first) + ramps(last - first)
    owner = np.repeat(bins.owner, last - first)
    used = weights[segment] != 0
    segment, owner = segment[used], owner[used]
    return sparse.csr_array(
        (weights[segment], (owner, columns[segment])), shape=(len(bins.start), width)
    )


class Timeline:
    """Bins laid over the time that a target spent in the field.

    Time is cut into segments at every edge, so that whatever is summed by segment can be summed
    by bin. Bins without exposure are left out, unless the user gave them.
    """

    def __init__(self, rule: BinRule, observation: Observation, on_target: Array) -> None:
        self.visits = intervals.visits(on_target, observation.max_gap)
        bins = rule.bins(self.visits)
        aspect = observation.aspect

        # A finer cut, at each aspect record too, gives every bin's exposure in every record.
        fine = np.unique(np.r_[0.0, bins.pieces.ravel(), on_target.ravel(), aspect.t])
        counted = intervals.contains(on_target, fine[:-1])
        seconds = observation.exposure.effective(fine[:-1], fine[1:]) * counted
        by_record = _membership(fine, bins, seconds, aspect.record_at(fine[:-1]), len(aspect))
        exposure = np.asarray(by_record.sum(axis=1))
        kept = np.flatnonzero((exposure > 0) | (rule.given is not None))

        self.start, self.stop = bins.start[kept], bins.stop[kept]
        self.exposure: Array = exposure[kept]
        self.records = np.unique(by_record.indices)  # the aspect records that any bin is exposed in
        self.record_exposure = by_record[kept][:, self.records]
        self.visit = np.searchsorted(self.visits[:, 1], self.start, side="right")
        self.visit_count = np.maximum(np.searchsorted(self.visits[:, 0], self.stop) - self.visit, 1)

        self.edges = np.unique(np.r_[0.0, bins.pieces.ravel(), on_target.ravel()])
        self.segments = len(self.edges) - 1
        counted = intervals.contains(on_target, self.edges[:-1]).astype(float)
        self.members = _membership(
            self.edges, bins, counted, np.arange(self.segments), self.segments
        )[kept]
        self.open_time = self.sum(observation.exposure.open(self.edges[:-1], self.edges[1:]))
        self.length = np.bincount(
            bins.owner, piece_lengths(bins.pieces, self.visits), len(bins.start)
        )[kept]

    def __len__(self) -> int:
        return len(self.start)

    def locate(self, t: Array) -> Array:
        """Each time's segment; `segments` itself for a time beyond them all."""
        return locate(self.edges, t)

    def sum(self, by_segment: Array) -> Array:
        """Totals by bin, from totals by segment along the first axis."""
        return np.asarray(self.members @ by_segment[: self.segments])

    def mean(self, by_record: Array) -> Array:
        """Exposure-weighted means by bin, of values for each of `records` along the first axis."""
        weights = self.exposure.reshape(-1, *[1] * (by_record.ndim - 1))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(self.record_exposure @ by_record / weights)


def locate(edges: Array, t: Array) -> Array:
    """The segment between ``edges`` that each time is in; one past the last if there is none."""
    return np.asarray((np.searchsorted(edges, t, side="right") - 1) % len(edges))


def piece_lengths(pairs: Array, visits: Array) -> Array:
    """Lengths, less any gaps between visits that lie wholly inside."""
    gaps = np.r_[0.0, np.cumsum(visits[1:, 0] - visits[:-1, 1])]
    first = np.searchsorted(visits[:-1, 1], pairs[:, 0], side="right")
    last = np.searchsorted(visits[1:, 0], pairs[:, 1], side="left")
    return np.asarray(pairs[:, 1] - pairs[:, 0] - np.maximum(gaps[last] - gaps[first], 0))
