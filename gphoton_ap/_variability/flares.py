"""Measuring a flare: its times, its rates and its excess counts."""

import numpy as np

from .._support.arrays import Array
from .noise import NoiseModel

_LARGEST_LOSS = 0.1  # the fraction of a flare that may be unseen before it counts as truncated
_LAST_SECONDS = 30.0  # of the data, which must show that a flare was over
_TOUCHING = 1e-3  # seconds


def measure(rows: slice, noise: NoiseModel, baseline: Array, stretch: Array) -> dict[str, float]:
    """A flare's times, rates and excess counts, over a ``baseline`` in the terms of ``rate``.

    A gap in the decay is bridged by an exponential. Where gaps might hide much, such as the peak,
    they are filled with the lower of their ends, and the flare counts as truncated.
    """
    bins, part, scale = noise.bins, noise.bins.take(rows), np.median(noise.bins.scale)
    height = part.net - noise.baseline[rows]
    excess, peak = part.rate - baseline[rows], int(height.argmax())
    # There is a gap, perhaps of no length, before each bin and after the last.
    gaps = np.r_[0, bins.start[1:] - bins.stop[:-1], 0][rows.start : rows.stop + 1]
    broken = np.r_[True, np.diff(stretch) > 0, True]
    gaps = np.where((gaps > _TOUCHING) & ~broken[rows.start : rows.stop + 1], gaps, 0)
    left, right = np.maximum([np.r_[0, excess], np.r_[excess, 0]], 0)
    fading = np.arange(len(gaps)) > peak + 1
    seen = excess @ part.width
    unseen = gaps @ np.where(fading, np.abs(left - right) / 2, np.maximum(left, right))
    hidden = bool(unseen > _LARGEST_LOSS * seen)
    filled = gaps @ (np.minimum(left, right) if hidden else _exponential_mean(left, right))
    seconds = np.zeros(len(bins))
    seconds[rows] = part.width + (np.r_[0, gaps[1:-1]] + np.r_[gaps[1:-1], 0]) / 2
    # A flare that runs to the end of the data is whole if its last seconds show that it was over.
    late = part.stop > part.stop[-1] - _LAST_SECONDS
    error = np.sqrt(noise.variance[rows][late].sum()) / late.sum()
    faded = late.sum() > 1 and height[late].mean() < min(_LARGEST_LOSS * height[peak], 2 * error)
    ends = bins.stop[stretch == stretch[rows.start]][-1] - part.stop[-1] < _LAST_SECONDS
    return {
        "start": part.start[0],
        "peak": (part.start[peak] + part.stop[peak]) / 2,
        "stop": part.stop[-1],
        "quiet_rate": baseline[rows][peak],
        "quiet_rate_err": scale * noise.baseline_error(np.arange(len(bins)) == rows.start + peak),
        "peak_rate": part.rate[peak],
        "excess_counts": seen + filled,
        "excess_counts_err": np.hypot(
            np.linalg.norm(part.error * seconds[rows]), scale * noise.baseline_error(seconds)
        ),
        "bridged": gaps[1:-1].sum(),
        "truncated": bool(broken[rows.start] or (ends and not faded) or hidden),
    }


def _exponential_mean(left: Array, right: Array) -> Array:
    """The mean of the exponential through two values; of the line, if none passes through both."""
    curved = (left > 0) & (right > 0) & (left != right)
    logs = np.log(np.where(curved, left, 2.0) / np.where(curved, right, 1.0))
    return np.where(curved, (left - right) / logs, (left + right) / 2)
