"""Telling the kinds of signal apart.

A pulsation's crests are no flares, and the Fourier terms of a flare or an eclipse are no periods.
"""

from typing import Any

import numpy as np

from .._instrument.constants import Band
from .._support.arrays import Array
from . import events, periods
from .bins import Bins
from .events import Event
from .excess import Search
from .vetting import Witness

Peak = dict[str, Any]

_FALSE_ALARM = 0.01  # in one visit
_OVERSAMPLING = 5
_NEAR_PERIOD = -8.0  # the logarithm of a chance at one frequency that earns a full search
# In chi-squared, what a description of a visit pays for each signal, and for each bin set aside.
_SIGNAL_COST, _BIN_COST = 10.0, 2.0


def flares_and_dips(bins: Bins, search: Search, band: Band) -> list[Event]:
    """Those of a visit's trusted bins, rejected or not, that are no part of a pulsation."""
    bursts = events.find(bins, search, band)
    if all(event.verdict.causes for event in bursts):
        return bursts
    return told_apart(bursts, bins, search, band)[0]


def told_apart(
    bursts: list[Event], bins: Bins, search: Search, band: Band, witness: Witness | None = None
) -> tuple[list[Event], list[Peak]]:
    """A visit's flares and dips, and its periods, given the first as `events.find` gave them."""
    peaks = _peaks(bins.take(~_within(bursts, bins)), band, witness)
    if not bursts:
        return bursts, peaks
    rivals = peaks or _peaks(bins, band, witness)
    if not (real := [peak for peak in rivals if not peak["cause"]]):
        return bursts, peaks
    sines = sum(peak["binned_amplitude"] * peak["wave"].shape(bins) for peak in real)
    steadied = bins.plus(-sines * bins.gain)
    left = events.find(steadied, search, band, witness)
    if _cost(steadied, left) + _SIGNAL_COST * len(real) >= _cost(bins, bursts):
        return bursts, peaks
    return left, _peaks(bins.take(~_within(left, bins)), band, witness) or rivals


def _within(bursts: list[Event], bins: Bins) -> Array:
    held = np.zeros(len(bins), dtype=bool)
    for event in bursts:
        held |= event.burst.holds(bins)
    return held


def _cost(bins: Bins, bursts: list[Event]) -> float:
    """How badly a steady star with these flares and dips describes the bins."""
    calm = bins.take(~_within(bursts, bins))
    gain = max(calm.gain.sum(), 1e-300)
    variance = max((calm.counts + calm.background_variance).sum(), 1) / gain
    misfit = calm.gain @ (calm.net - calm.gain @ calm.net / gain) ** 2 / variance
    return float(misfit + _BIN_COST * (len(bins) - len(calm)) + _SIGNAL_COST * len(bursts))


def _peaks(bins: Bins, band: Band, witness: Witness | None) -> list[Peak]:
    """The significant, lasting periods."""
    samples = periods.Samples(bins)
    if (
        len(bins) < periods.FEWEST_BINS
        or not np.ptp(bins.rate) > 0
        or not _hints_at_period(samples)
    ):
        return []
    if samples.span * _OVERSAMPLING > periods.MAX_FREQUENCIES * np.median(bins.width):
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
    weighted = samples.weight * (bins.rate - samples.mean(bins.rate))
    spectrum = np.fft.rfft(np.bincount(slot, weighted), 1 << int(4 * slot[-1]).bit_length())
    power = (
        2
        * np.abs(spectrum).max() ** 2
        / (samples.weight.sum() * (weighted**2 @ (1 / samples.weight)))
    )
    return bool(samples.log_single(min(power, 1 - 1e-9)) < _NEAR_PERIOD)
