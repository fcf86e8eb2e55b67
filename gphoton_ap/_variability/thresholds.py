"""The settings of a search, and the chance that noise passes its thresholds."""

from dataclasses import dataclass

import numpy as np

from .._instrument.constants import Band
from .._support.arrays import Array
from .bins import Bins
from .signals import DIP, FLARE, PERIOD, Detection

MAX_GAP = 90.0  # seconds; longer than a hotspot's crossing, or the slew between two legs
PERIOD_FALSE_ALARM = 0.01  # in one visit

# The independent tests that each kind's templates amount to, from simulated Poisson noise.
_TRIALS_PER_BIN = {FLARE: 2.5, DIP: 7.5}
_FALSE_ALARM_TIME = 700e3  # seconds in which noise gives one flare, and one dip, by default
_LONGEST_STEP = 30.0  # seconds; longer bins get no lower threshold


@dataclass(frozen=True)
class Search:
    """The settings of a search."""

    band: Band
    thresholds: dict[str, float]  # sigma, for a flare and for a dip
    systematic: float = 0.0  # the least error of an amplitude, as a fraction of the count rate
    max_gap: float = MAX_GAP  # seconds
    reported: float = 0.0  # sigma; weaker flares and dips are fitted, lest they count as noise

    def reports(self, found: Detection) -> bool:
        return found.kind == PERIOD or found.significance >= self.reported

    def passes(self, found: Detection, bins: Bins) -> bool:
        if found.kind == PERIOD:
            return false_alarm(found.significance, PERIOD, bins) < PERIOD_FALSE_ALARM
        return found.significance >= self.thresholds[found.kind]


def default_thresholds(step: float) -> dict[str, float]:
    """The significances that noise reaches at the stated rate, in bins of ``step`` seconds."""
    from scipy.special import ndtri

    bins = _FALSE_ALARM_TIME / min(step, _LONGEST_STEP)
    return {kind: round(float(-ndtri(1 / (bins * n))), 2) for kind, n in _TRIALS_PER_BIN.items()}


def false_alarm(significance: float, kind: str, bins: Bins) -> float:
    """The chance that a visit's noise gives so significant a signal of one kind."""
    from scipy.special import log_ndtr

    single = float(log_ndtr(-significance))
    if kind == PERIOD:
        return float(wave_false_alarm(-single, bins.t, 0.5 / bins.step))
    return float(-np.expm1(-_TRIALS_PER_BIN[kind] * len(bins) * np.exp(single)))


def wave_false_alarm(log_ratio: Array | float, t: Array, highest: float) -> Array:
    """The chance of as likely a sine at any frequency up to the highest (Baluev 2008)."""
    peaks = highest * t.std() * np.sqrt(4 * np.pi * log_ratio)
    return np.asarray(-np.expm1(-np.exp(-log_ratio) * (1 + peaks)))
