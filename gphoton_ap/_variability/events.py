"""A visit's flares and dips, each with its verdict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._instrument.constants import DITHER_PERIOD, Band
from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array
from . import dips, flare_energy, flares, vetting
from .baseline import Baseline
from .bins import Bins
from .excess import FEWEST_BINS, Found, Search, marked
from .signals import Burst
from .track import Track
from .vetting import Verdict, Witness

FLARE, DIP = 1, -1

_FAR_MOVE = 200.0  # detector pixels; more than any dither or drift, so the star has changed legs
_BETWEEN_LEGS = 2.0  # on the systematic; LDS749B's NUV rate differs by 20% between legs
_ONE_POINTING = 0.4  # on it too; within one, bright stars vary by about 1% apart from the dither
_FEWEST_LAPS = 4  # of the dither, in which its signals can be told by their recurrence


@dataclass(frozen=True, eq=False)
class Event:
    """A flare or a dip."""

    sign: int
    found: Found
    base: Baseline
    busy: Array  # the baseline's bins that lie in any flare or dip
    verdict: Verdict

    @property
    def burst(self) -> Burst:
        return Burst.of(self.found, self.base.bins, self.sign)

    def overlaps(self, other: "Event") -> bool:
        (start, stop), (first, last) = self.burst.extent, other.burst.extent
        return start < last and first < stop

    def rejected(self, cause: str) -> "Event":
        causes = tuple(dict.fromkeys((cause, *self.verdict.causes)))
        return replace(self, verdict=replace(self.verdict, causes=causes))

    def row(self, fit: bool = True) -> dict[str, Any]:
        """Its measurements. Without a ``fit``, a dip's are rough."""
        if self.sign == FLARE:
            measured = flare_energy.measure(self.found, self.base)
        else:
            measured = dips.measure(self.found, self.base, self.busy, fit)
        flags = np.bitwise_or.reduce(self.base.bins.flags[self.found.bins])
        known = {"significance": self.found.significance, "flags": flags}
        return measured | known | self.verdict.columns()


def find(bins: Bins, search: Search, band: Band, witness: Witness | None = None) -> list[Event]:
    """The flares and dips in a visit's trusted bins, in time order."""
    track = Track(bins)
    events = _vetted(track, search, band, witness)
    # A step between pointings can swallow a real event, which its own pointing still shows.
    moved = [e for e in events if vetting.MOVED in e.verdict.causes]
    passed = [e for e in events if not e.verdict.causes]
    for number in {n for event in moved for n in track.pointing[event.found.bins]}:
        part = bins.take(track.pointing == number)
        if len(part) >= FEWEST_BINS:
            events += [
                event
                for event in _vetted(Track(part), search, band, witness)
                if not event.verdict.causes and not any(map(event.overlaps, passed))
            ]
    return sorted(events, key=lambda event: event.burst.extent)


def for_track(search: Search, track: Track) -> Search:
    """The search with the systematic that suits the star's path."""
    if np.hypot(np.ptp(track.bins.detector_x), np.ptp(track.bins.detector_y)) > _FAR_MOVE:
        return replace(search, systematic=search.systematic * _BETWEEN_LEGS)
    held = track.known and not track.pointing[-1] and track.span > _FEWEST_LAPS * DITHER_PERIOD
    factor = _ONE_POINTING if held and search.eased else 1
    return replace(search, systematic=search.systematic * factor)


def _vetted(track: Track, search: Search, band: Band, witness: Witness | None) -> list[Event]:
    bins, search = track.bins, for_track(search, track)
    high, base = flares.find(bins, search)
    low, base = dips.find(high, base, search)
    busy = marked(high + low, len(bins))
    return [
        Event(
            sign,
            each,
            base,
            busy,
            vetting.vet(Burst.of(each, bins, sign), track, band, ~busy, witness),
        )
        for sign, found in ((FLARE, high), (DIP, low))
        for each in found
    ]


def near_mask(events: list[Event], visit: Bins) -> list[Event]:
    """Where coverage is unknown, reject a brief dip that touches bins flagged for the mask.

    gPhoton takes its flags from the photons, so the bins that lost most may bear none.
    """
    flagged, judged = visit.take(visit.flags & NEAR_MASK > 0), []
    for event in events:
        start, stop = event.burst.extent
        touching = (flagged.stop >= start - 1e-3) & (flagged.start <= stop + 1e-3)
        suspect = (touching & np.isnan(flagged.coverage)).any() and stop - start < DITHER_PERIOD
        judged.append(event.rejected(vetting.MASKED) if event.sign == DIP and suspect else event)
    return judged


def masked_dips(
    visit: Bins, skipped: int, known: list[Event], search: Search, band: Band
) -> list[Event]:
    """The dips that show only in the bins skipped for lying on the mask or the edge."""
    bins = visit.trusted(skipped & ~NEAR_MASK)[1]
    if len(bins) < FEWEST_BINS or len(bins) == len(visit.trusted(skipped)[0]):
        return []
    return [
        event.rejected(vetting.MASKED)
        for event in _vetted(Track(bins), search, band, None)
        if event.sign == DIP
        and (bins.flags[event.found.bins] & NEAR_MASK).any()
        and not any(map(event.overlaps, known))
    ]
