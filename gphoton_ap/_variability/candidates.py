"""Searching every visit of a survey for flares, dips and periods, and telling which it shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._instrument.constants import Band
from .._photometry.flags import BAD_FLAGS
from .._support.arrays import Array, Columns
from . import events, excess, kinds
from .bins import Bins
from .crowd import Crowd
from .events import DIP, Event
from .excess import Excess, Search
from .kinds import Peak
from .track import Track
from .vetting import Witness

KINDS = ("flare", "dip", "period")

_NEAR_EVENT = 4.0  # sigma; a visit is searched in full only if a quick look comes this near
_SHOWN_CYCLES = 3  # that a visit must hold to show a period for itself
_CREST = 3.0  # semi-amplitudes; a crest over a trough, with noise


@dataclass(frozen=True, eq=False)
class Visits:
    """A survey's visits in one band and aperture: all the bins of each, and its star's place."""

    bins: list[Bins]
    ra: Array
    dec: Array
    band: Band
    radius: float


def search(visits: Visits, everything: bool = True) -> tuple[list[dict[str, Any]], list[float]]:
    """A row for each signal, with the index of its visit; and the seconds of each one searched.

    Unless ``everything`` is wanted, dips in the bins that are skipped are not sought.
    """
    settings = Search(excess.THRESHOLD, visits.band.repeatability, excess.MAX_GAP)
    trusted = [visit.trusted(BAD_FLAGS)[1] for visit in visits.bins]
    searched = np.flatnonzero([len(bins) >= excess.FEWEST_BINS for bins in trusted])
    rows = []
    for group in _overlapping([trusted[k] for k in searched]):
        members = searched[group]
        crowd = Crowd(
            [trusted[k] for k in members], visits.ra[members], visits.dec[members], visits.radius
        )
        found = [
            _signals(trusted[k], settings, visits.band, crowd.witness(star))
            for star, k in enumerate(members)
        ]
        judged = crowd.with_trails([bursts for bursts, _ in found])
        for k, bursts, (_, peaks) in zip(members, judged, found, strict=True):
            bursts = events.near_mask(bursts, visits.bins[k])
            if everything:
                bursts += events.masked_dips(
                    visits.bins[k], BAD_FLAGS, bursts, settings, visits.band
                )
            rows += [_event_row(event, trusted[k]) | {"index": k} for event in bursts]
            rows += [_period_row(peak, trusted[k]) | {"index": k} for peak in peaks]
    return rows, [float(trusted[k].width.sum()) for k in searched]


def _overlapping(visits: list[Bins]) -> Iterator[Array]:
    """The groups of visits that were made at one time."""
    if visits:
        start, stop = np.array([(visit.start[0], visit.stop[-1]) for visit in visits]).T
        order = np.argsort(start, kind="stable")
        later = start[order][1:] >= np.maximum.accumulate(stop[order])[:-1]
        yield from np.split(order, np.flatnonzero(later) + 1)


def _signals(
    bins: Bins, settings: Search, band: Band, witness: Witness
) -> tuple[list[Event], list[Peak]]:
    bursts = events.find(bins, settings, band, witness) if _hints_at_event(bins, settings) else []
    return kinds.told_apart(bursts, bins, settings, band, witness)


def _hints_at_event(bins: Bins, settings: Search) -> bool:
    first, last = excess.spans(len(bins))
    systematic = events.for_track(settings, Track(bins)).systematic
    sigma = Excess(bins, np.ones(len(bins), dtype=bool), systematic).sigma(first, last)
    # A window that is part of the mean stands out from the other bins by more than from that.
    share = (last - first) / len(bins)
    return bool(np.max(np.abs(sigma) * np.sqrt((1 + share) / (1 - share))) >= _NEAR_EVENT)


def crests(found: Columns, curve: Array) -> Array:
    """Which flares and dips of short visits are parts of a period that a longer one shows."""
    parts, passed = np.zeros(len(curve), dtype=bool), found["cause"] == ""
    order = np.argsort(curve, kind="stable")
    for k in np.flatnonzero(passed & (found["kind"] == "period")):
        own = order[slice(*np.searchsorted(curve, [curve[k], curve[k] + 1], sorter=order))]
        parts[own] |= (
            (found["seconds"][own] < _SHOWN_CYCLES * found["period"][k])
            & (found["amplitude"][own] < _CREST * found["amplitude"][k])
            & (found["kind"][own] != "period")
        )
    return parts


def _event_row(event: Event, bins: Bins) -> dict[str, Any]:
    from scipy.special import ndtr

    row = event.row(fit=not event.verdict.causes) | {"seconds": bins.width.sum()}
    chance = excess.trials(len(bins)) * ndtr(-row["significance"])
    if event.sign == DIP:
        return row | {"kind": "dip", "time": row["middle"], "chance": chance}
    amplitude = row["peak_rate"] - row["quiet_rate"]
    return row | {"kind": "flare", "time": row["peak"], "chance": chance, "amplitude": amplitude}


def _period_row(peak: Peak, bins: Bins) -> dict[str, Any]:
    from scipy.special import ndtri_exp

    start, stop = bins.start[0], bins.stop[-1]
    return peak | {
        "kind": "period",
        "significance": -ndtri_exp(peak["log_single"]),
        "chance": max(peak["false_alarm_probability"], peak["amplitude_probability"]),
        "start": start,
        "time": (start + stop) / 2,
        "stop": stop,
        "period": 1 / peak["frequency"],
        "quiet_rate": np.average(bins.rate, weights=bins.gain),
        "truncated": False,
        "flags": np.bitwise_or.reduce(bins.flags),
    }
