"""Searching every visit of a survey for flares, dips and periods, and telling which it shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._instrument.constants import Band
from .._photometry.flags import SPOILT
from .._support.arrays import Array
from . import events, excess, periods
from .bins import Bins
from .crowd import Crowd
from .events import DIP, FLARE, Event
from .excess import Excess, Search
from .track import Track
from .vetting import Witness

KINDS = ("flare", "dip", "period")

_FALSE_ALARM = 0.01  # in one visit; a period that is likelier by chance is not even recorded
_OVERSAMPLING = 5
# A visit is searched in full only if a quick look comes this near to a signal.
_NEAR_EVENT = 4.0  # sigma
_NEAR_PERIOD = -8.0  # the logarithm of the chance at one frequency
_EVENT_COST = 10.0  # in chi-squared; what a flare or dip must gain to be preferred to a sine

Peak = dict[str, Any]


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
    trusted = [visit.trusted(SPOILT)[1] for visit in visits.bins]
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
                bursts += events.masked_dips(visits.bins[k], SPOILT, bursts, settings, visits.band)
            rows += [_event_row(event, len(trusted[k])) | {"index": k} for event in bursts]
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
    """A pulsation's crests are no flares, and a flare's Fourier terms are no periods."""
    bursts = _events(bins, settings, band, witness)
    peaks = _peaks(bins.take(~_within(bursts, bins)), band, witness)
    if bursts and not peaks:
        peaks = _peaks(bins, band, witness)
        peaks = peaks if peaks and _sine_fits_better(bins, peaks, bursts) else []
    if bursts and (real := [peak for peak in peaks if not peak["cause"]]):
        bursts = _events(bins.plus(-_sines(bins, real) * bins.gain), settings, band, witness)
        peaks = _peaks(bins.take(~_within(bursts, bins)), band, witness) or peaks
    return bursts, peaks


def _within(bursts: list[Event], bins: Bins) -> Array:
    held = np.zeros(len(bins), dtype=bool)
    for start, stop in (event.burst.extent for event in bursts):
        held |= (bins.start >= start) & (bins.stop <= stop)
    return held


def _sines(bins: Bins, peaks: list[Peak]) -> Array:
    return np.asarray(sum(peak["binned_amplitude"] * peak["wave"].shape(bins) for peak in peaks))


def _sine_fits_better(bins: Bins, peaks: list[Peak], bursts: list[Event]) -> bool:
    variance = (bins.counts + bins.background_variance).sum() / bins.gain.sum() / bins.gain

    def misfit(rate: Array, rows: Array) -> float:
        level = np.average(rate[rows], weights=bins.gain[rows]) if rows.any() else 0
        return float(np.sum(((rate - level) ** 2 / variance)[rows]) + np.sum(~rows))

    everywhere = np.ones(len(bins), dtype=bool)
    as_events = misfit(bins.net, ~_within(bursts, bins)) + _EVENT_COST * len(bursts)
    return (
        misfit(bins.net - _sines(bins, peaks), everywhere) + _EVENT_COST * len(peaks)
        < as_events + _EVENT_COST
    )


def _events(bins: Bins, settings: Search, band: Band, witness: Witness) -> list[Event]:
    first, last = excess.spans(len(bins))
    systematic = events.for_track(settings, Track(bins)).systematic
    sigma = Excess(bins, np.ones(len(bins), dtype=bool), systematic).sigma(first, last)
    # A window that is part of the mean stands out from the other bins by more than from that.
    share = (last - first) / len(bins)
    if np.max(np.abs(sigma) * np.sqrt((1 + share) / (1 - share))) < _NEAR_EVENT:
        return []
    return events.find(bins, settings, band, (FLARE, DIP), witness)


def _peaks(bins: Bins, band: Band, witness: Witness) -> list[Peak]:
    """The significant, lasting periods."""
    samples = periods.Samples(bins)
    if (
        len(bins) < periods.FEWEST_BINS
        or not np.ptp(bins.rate) > 0
        or not _hints_at_period(samples)
    ):
        return []
    grid = periods.frequency_grid(samples, None, None, _OVERSAMPLING)
    return [
        peak
        for peak in (periods.peaks(samples, grid, _FALSE_ALARM, band, witness) if len(grid) else [])
        if peak["false_alarm_probability"] < _FALSE_ALARM and peak["persistent"]
    ]


def _hints_at_period(samples: periods.Samples) -> bool:
    """Evenly spaced bins, gaps or no, allow a quick Fourier transform."""
    bins = samples.bins
    place = samples.t / np.median(bins.width)
    slot = np.rint(place).astype(np.intp)
    if np.mean(np.abs(place - slot) > 0.1) > 0.05:
        return True
    weighted = bins.exposure * (bins.rate - samples.mean(bins.rate))
    spectrum = np.fft.rfft(np.bincount(slot, weighted), 1 << int(4 * slot[-1]).bit_length())
    power = (
        2
        * np.abs(spectrum).max() ** 2
        / (bins.exposure.sum() * (weighted**2 @ (1 / bins.exposure)))
    )
    return bool(samples.log_single(min(power, 1 - 1e-9)) < _NEAR_PERIOD)


def _event_row(event: Event, count: int) -> dict[str, Any]:
    from scipy.special import ndtr

    row = event.row(fit=not event.verdict.causes)
    chance = excess.trials(count) * ndtr(-row["significance"])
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
        "chance": peak["false_alarm_probability"],
        "start": start,
        "time": (start + stop) / 2,
        "stop": stop,
        "period": 1 / peak["frequency"],
        "quiet_rate": np.average(bins.rate, weights=bins.gain),
        "truncated": False,
        "flags": np.bitwise_or.reduce(bins.flags),
    }
