"""Where a flare begins and ends, and how much it gave."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._binning.adaptive_bins import MAX_BLOCK_CELLS, bayesian_blocks
from .._support.arrays import Array
from .bins import Bins
from .noise import NoiseModel
from .signals import FLARE, Detection

_LOOK_AHEAD = (10.0, 30.0)  # the least seconds before and after a flare that must look quiescent
_STILL_HIGH = (1.0, 0.5)  # sigma, over those seconds; a tail fades more slowly than a rise
_TAIL_WIDTHS = 8.0  # in which the template falls to 3% of its peak
_TAIL_SECONDS = 240.0  # a brief spike can have a tail this long
_GIANT = 20.0  # times the quiescent rate; such a flare's tail outweighs any slow change
_VALLEY = 0.5  # flares are two if the excess between falls to this fraction of the lesser
_SPLIT_SIGMA = 4.0  # and the second then rises by this much
_LARGEST_LOSS = 0.1  # the fraction of a flare that may be unseen before it counts as truncated
_TOUCHING = 1e-3  # seconds


def is_giant(found: Detection, bins: Bins) -> bool:
    return bool(found.amplitude > _GIANT * np.percentile(bins.counts / bins.gain, 10))


def extent(found: Detection, bins: Bins, excess: Array, weight: Array, limits: range) -> slice:
    """Grow a flare or a dip both ways, for as long as the bins beyond it are off the baseline.

    ``excess`` is each bin's over the baseline, times its ``weight``, the inverse of its variance.
    """
    is_flare, first, last = found.kind == FLARE, found.rows.start, found.rows.stop
    sums, weights = (np.r_[0, np.cumsum(v)] for v in (excess if is_flare else -excess, weight))
    step = bins.step
    before, after = (
        max(round(max(seconds, found.signal.width * part) / step), 1)
        for seconds, part in zip(_LOOK_AHEAD, (0.25, 1), strict=True)
    )
    least_before, least_after = _STILL_HIGH
    if not is_flare:  # a dip's two sides are alike, and steep
        before = after = max(int(found.signal.width / step / 8), 1)
        least_after = least_before

    def steps(low: Array, high: Array, least: float) -> int:
        off = sums[high] - sums[low] > least * np.sqrt(weights[high] - weights[low])
        return int(np.argmin(np.r_[off, False]))

    edges = np.arange(first, limits.start, -1)
    first -= steps(np.maximum(edges - before, limits.start), edges, least_before)
    # A longer tail must be significant by itself, or it may be a slow change in the star.
    tail = max(_TAIL_WIDTHS * found.signal.width, _TAIL_SECONDS)
    if is_giant(found, bins):
        tail = np.inf
    faded = np.searchsorted(bins.start, found.signal.time + tail)
    edges = np.arange(last, min(limits.stop, int(faded) + 1))
    last += steps(edges, np.minimum(edges + after, limits.stop), least_after)
    return slice(first, last)


def separated(found: list[Detection], noise: NoiseModel, stretch: Array) -> list[Detection]:
    """Join the flares that touch, and cut them again where the excess has a deep valley."""
    joined: list[Detection] = []
    lull = int(noise.used.sum() > 2 * len(found))  # bins; the baseline must keep some
    for flare in sorted((f for f in found if f.kind == FLARE), key=lambda f: f.rows.start):
        last = joined[-1].rows if joined else slice(0, -1)
        if (
            joined
            and flare.rows.start - last.stop <= lull
            and stretch[last.start] == stretch[flare.rows.start]
        ):
            joined[-1] = replace(joined[-1], rows=slice(last.start, flare.rows.stop))
        else:
            joined.append(flare)
    pieces = [
        replace(flare, rows=slice(*ends))
        for flare in joined
        for ends in pairwise([flare.rows.start, *_valleys(noise, flare.rows), flare.rows.stop])
    ]
    return [each for each in found if each.kind != FLARE] + pieces


def _valleys(noise: NoiseModel, rows: slice) -> list[int]:
    """The bins at which a new flare rises out of the tail of another."""
    bins = noise.bins.take(rows)
    steady = bins.background + (noise.baseline + noise.known)[rows] * bins.gain
    size = max(-(-len(bins) * 10 // MAX_BLOCK_CELLS), round(_LOOK_AHEAD[0] / bins.step))
    cells = np.arange(0, len(bins), size)
    columns = np.add.reduceat([np.maximum(bins.counts, 0), bins.gain, steady], cells, axis=1)
    starts = bayesian_blocks(columns[0], columns[1], _SPLIT_SIGMA)
    counts, gain, steady = np.add.reduceat(columns, starts, axis=1)
    height, variance = (counts - steady) / gain, np.maximum(counts, 1) / gain**2
    cuts, peak, lasting = [], 0, np.diff(np.r_[starts, len(cells)]) > 1
    for k in range(1, len(height)):
        lesser, between = min(peak, k, key=lambda block: height[block]), np.arange(peak + 1, k)
        rise = (height[lesser] - height[between]) / np.sqrt(variance[lesser] + variance[between])
        deep = between[
            (height[between] < _VALLEY * height[lesser]) & (rise > _SPLIT_SIGMA) & lasting[between]
        ]
        if len(deep):
            cuts.append(rows.start + int(cells[starts[deep[height[deep].argmin()] + 1]]))
        if len(deep) or height[k] > height[peak]:
            peak = k
    return cuts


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
    late = part.stop > part.stop[-1] - _LOOK_AHEAD[1]
    error = np.sqrt(noise.variance[rows][late].sum()) / late.sum()
    faded = late.sum() > 1 and height[late].mean() < min(_LARGEST_LOSS * height[peak], 2 * error)
    ends = bins.stop[stretch == stretch[rows.start]][-1] - part.stop[-1] < _LOOK_AHEAD[1]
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
