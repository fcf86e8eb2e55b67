"""Measuring a flare that has been found."""

import numpy as np

from .._support.arrays import Array
from .baseline import Baseline
from .excess import Found

_MOST_DOUBT = 0.1  # the share of a flare that its gaps may hide before it counts as cut short
_TOUCHING = 1e-3  # seconds


def measure(flare: Found, base: Baseline) -> dict[str, float]:
    """A flare's times, rates and excess counts.

    A gap in the decay is bridged by an exponential. Where gaps might hide much, such as the peak,
    they are filled with the lower of their ends, and the flare counts as cut short.
    """
    bins, rows = base.bins, flare.bins
    level, part = base.through(bins.rate), bins.take(flare.bins)
    excess, peak = part.rate - level[rows], int(np.argmax(part.net - base.through(bins.net)[rows]))
    # There is a gap, perhaps of no length, before each bin and after the last.
    gaps = np.r_[0, bins.start[1:] - bins.stop[:-1], 0][rows.start : rows.stop + 1]
    gaps = np.where(gaps > _TOUCHING, gaps, 0)
    left, right = np.maximum([np.r_[0, excess], np.r_[excess, 0]], 0)
    fading = np.arange(len(gaps)) > peak + 1
    doubt = gaps @ np.where(fading, np.abs(left - right) / 2, np.maximum(left, right))
    seen = excess @ part.width
    hidden = bool(doubt > _MOST_DOUBT * seen)
    filled = gaps @ (np.minimum(left, right) if hidden else _exponential_mean(left, right))
    seconds = np.zeros(len(bins))
    seconds[rows] = part.width + (np.r_[0, gaps[1:-1]] + np.r_[gaps[1:-1], 0]) / 2
    at_peak = np.arange(len(bins)) == rows.start + peak
    return {
        "start": part.start[0],
        "peak": (part.start[peak] + part.stop[peak]) / 2,
        "stop": part.stop[-1],
        "quiet_rate": level[rows][peak],
        "quiet_rate_err": base.error(at_peak * 1.0),
        "peak_rate": part.rate[peak],
        "excess_counts": seen + filled,
        "excess_counts_err": np.hypot(
            np.linalg.norm(part.rate_err * seconds[rows]), base.error(seconds)
        ),
        "bridged": gaps[1:-1].sum(),
        "truncated": flare.truncated or hidden,
    }


def _exponential_mean(left: Array, right: Array) -> Array:
    """The mean of the exponential through two values; of the line, if none passes through both."""
    curved = (left > 0) & (right > 0) & (left != right)
    logs = np.log(np.where(curved, left, 2.0) / np.where(curved, right, 1.0))
    return np.where(curved, (left - right) / logs, (left + right) / 2)
