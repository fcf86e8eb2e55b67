"""Telling whether a photon list still holds the photons that its exposure was worked out for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy.time import Time

from .._binning.time_axis import CLOCK_COLUMN
from .._instrument.clock import EPOCH_JD
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT, SECONDS_PER_DAY
from .._instrument.observation import Shared
from .._support.arrays import Array
from .._support.pickling import Fields

# The edits that a measurement cannot allow for.
DROPPED, ADDED, HOTSPOTS, RETIMED, TIME_COLUMN = "dropped", "added", "hotspots", "time", "column"

_TOLERANCE = 1e-3  # seconds in the mean time
_PIECE = 1 << 17


@dataclass(frozen=True)
class Fingerprint(Shared, Fields):
    """A digest of a list's events that does not depend on their order."""

    photons: int  # of flag 0; only a lower limit if `mean_time` is None
    hotspot_photons: int  # of flag 6
    mean_time: float | None  # GALEX seconds; None for a stack of lists that may overlap
    span: tuple[float, float]  # of the observation
    edits: tuple[str, ...] = ()  # found earlier in the list's history

    @classmethod
    def of(cls, time: Time | Array, flag: Array, span: Array, edits: Iterable[str] = ()) -> Self:
        good = flag == GOOD_EVENT
        photons, hotspots = (int(np.count_nonzero(v)) for v in (good, flag == HOTSPOT_EVENT))

        def mean(values: Array) -> float:
            pieces = (slice(start, start + _PIECE) for start in range(0, len(good), _PIECE))
            total = sum(np.sum(values[piece], where=good[piece]) for piece in pieces)
            return float(total) / max(photons, 1)

        if isinstance(time, Time):
            utc = time if time.scale == "utc" else time.utc
            days = mean(utc.jd1) - EPOCH_JD + mean(utc.jd2) if photons else 0.0
            mean_time = days * SECONDS_PER_DAY
        else:
            mean_time = mean(time)
        limits = (float(span.min()), float(span.max())) if len(span) else (0.0, 0.0)
        return cls(photons, hotspots, mean_time, limits, tuple(sorted(edits)))

    def edits_in(self, now: Self) -> frozenset[str]:
        """What has been done to a list of this fingerprint, for it to have that one."""
        found = {DROPPED: now.photons < self.photons}
        found[HOTSPOTS] = now.hotspot_photons < self.hotspot_photons
        if self.mean_time is not None and now.mean_time is not None:
            found[ADDED] = now.photons > self.photons
            found[RETIMED] = (
                now.photons == self.photons and abs(now.mean_time - self.mean_time) > _TOLERANCE
            )
        return frozenset(self.edits).union(edit for edit, is_made in found.items() if is_made)

    def merged(self, other: Self) -> Self:
        """That of two lists stacked. Parts of one list have the fingerprint of the whole."""
        if self == other:
            return self
        (first, last), (start, stop) = self.span, other.span
        span, edits = (min(first, start), max(last, stop)), tuple({*self.edits, *other.edits})
        counts = np.array([(each.photons, each.hotspot_photons) for each in (self, other)])
        apart = last <= start or stop <= first
        photons, hotspots = (counts.sum(axis=0) if apart else counts.max(axis=0)).tolist()
        mean_time = None
        if apart and self.mean_time is not None and other.mean_time is not None:
            mean_time = float(counts[:, 0] @ [self.mean_time, other.mean_time]) / max(photons, 1)
        return type(self)(photons, hotspots, mean_time, span, edits)


def explain(edit: str, empty_seconds: float) -> str:
    """The warning for an edit, given how much of the exposure now holds no photons."""
    if edit == DROPPED and empty_seconds:
        return (
            f"rows were dropped from this list, and {empty_seconds:.0f} s of its exposure now hold "
            "no photons, so rates there read low; select_time cuts the exposure too"
        )
    return {
        DROPPED: "rows were dropped from this list, or masked, but its exposure and area still "
        "include them, so a rate or a background may read low; select_region cuts the area too, "
        "and select_time the exposure",
        ADDED: "rows were added to this list, but not to its exposure, so rates may read high; "
        "join whole lists with vstack",
        HOTSPOTS: "rows under the hotspot mask were dropped from this list, so with that mask "
        "lifted the rates there read low",
        RETIMED: "the photons' times have been edited, but not those of their exposure and "
        "pointing, so rates are wrong; use barycenter, or shift the light curve's times instead",
        TIME_COLUMN: f"the time column has been edited, but measurements use {CLOCK_COLUMN}, so "
        "the edit is lost; shift the light curve's times instead",
    }[edit]
