"""Which bins a flare or a dip takes. Real ones stray from their templates, so the data decide."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from .._binning.adaptive_bins import bayesian_blocks
from .._support.arrays import Array
from .counting import CountingNoise
from .signals import FLARE, PERIOD, Detection

FEWEST_QUIESCENT = 2  # bins; they set the level and its error
SLOW = 150.0  # seconds; a wider signal is hard to tell from drift
_CORE = 0.3  # of a template's height
_STILL_HIGH = (1.0, 0.5)  # sigma, just before and after; a tail fades more slowly than a rise
_TAIL_WIDTHS = 8.0  # in which the template falls to 3% of its peak
TAIL_SECONDS = 240.0  # a brief spike can have a tail this long
_VALLEY = 0.5  # flares are two if the excess between falls to this fraction of the lesser
_SPLIT_SIGMA = 4.0  # and the second then rises by this much
_MOST_BLOCKS = 200  # in one flare; finding them takes quadratic time


def _free_run(row: int, free: Array, stretch: Array) -> range:
    """The unbroken run of free bins around one."""
    blocked = np.flatnonzero(np.r_[True, ~free | (stretch != stretch[row]), True]) - 1
    return range(blocked[blocked < row].max() + 1, blocked[blocked > row].min())


def first_rows(found: Detection, noise: CountingNoise, stretch: Array) -> slice:
    """The free bins in which a template is a good part of its height; perhaps none."""
    shape = np.abs(found.signal.shape(noise.bins)) * noise.used
    if not shape.any():
        return slice(0, 0)
    limits = _free_run(int(shape.argmax()), noise.used, stretch)
    first, last = np.flatnonzero(shape > _CORE * shape.max())[[0, -1]]
    first, last = max(first, limits.start), min(last, limits.stop - 1)
    if found.signal.width > SLOW:
        rows = _against_earlier_bins(replace(found, rows=slice(first, last + 1)), noise, limits)
        first, last = rows.start, rows.stop - 1
    # A signal that fills the visit is measured against the bins at its ends that show it least.
    height = noise.bins.net if found.kind == FLARE else -noise.bins.net
    while last - first >= max(noise.used.sum() - FEWEST_QUIESCENT, 0):
        first, last = (first + 1, last) if height[first] < height[last] else (first, last - 1)
    return slice(int(first), int(last) + 1)


def _against_earlier_bins(found: Detection, noise: CountingNoise, limits: range) -> slice:
    """A signal's bins if the earlier ones set the level. Drift would bend to follow its wings."""
    row = np.arange(len(noise.used))
    while (before := noise.used & (row < found.rows.start)).sum() > FEWEST_QUIESCENT:
        rows = _extent(found, CountingNoise(noise.bins, before, noise.known), limits)
        if rows == found.rows:
            break
        found = replace(found, rows=rows)
    return found.rows


def grown(found: list[Detection], noise: CountingNoise, stretch: Array) -> list[Detection]:
    """The signals with their bins extended to the baseline; empty if they reach it already."""
    signals, free = list(found), noise.used.copy()
    for k, each in enumerate(found):
        if each.kind != PERIOD:
            free[each.rows] = True
            limits = _free_run(each.rows.start, free, stretch)
            rows = _extent(each, noise, limits)
            if free.sum() - (rows.stop - rows.start) >= FEWEST_QUIESCENT:
                signals[k] = replace(each, rows=rows)
            free[signals[k].rows] = False
    return [] if np.array_equal(free, noise.used) else signals


def _extent(found: Detection, noise: CountingNoise, limits: range) -> slice:
    """Grow a flare or a dip both ways, for as long as the bins beyond it are off the baseline."""
    bins, weight = noise.bins, 1 / noise.variance
    excess = (bins.net - noise.baseline - noise.known) * weight
    is_flare, first, last = found.kind == FLARE, found.rows.start, found.rows.stop
    sums, weights = (np.r_[0, np.cumsum(v)] for v in (excess if is_flare else -excess, weight))
    step = bins.step
    before, after = (max(round(found.signal.width * part / step), 1) for part in (0.25, 1))
    least_before, least_after = _STILL_HIGH
    if not is_flare:  # a dip's two sides are alike, and steep
        before = after = max(int(found.signal.width / step / 8), 1)
        least_after = least_before

    def steps(low: Array, high: Array, least: float) -> int:
        off = sums[high] - sums[low] > least * np.sqrt(weights[high] - weights[low])
        return int(np.argmin(np.r_[off, False]))

    # The earliest bins are not looked at, since they may be all that sets the level.
    edges = np.arange(first, limits.start, -1)
    first -= steps(np.maximum(edges - before, (edges + limits.start) // 2), edges, least_before)
    # A longer tail must be significant by itself, or it may be a slow change in the star.
    tail = max(_TAIL_WIDTHS * found.signal.width, TAIL_SECONDS)
    faded = np.searchsorted(bins.start, found.signal.time + tail)
    edges = np.arange(last, min(limits.stop, int(faded) + 1))
    last += steps(edges, np.minimum(edges + after, limits.stop), least_after)
    return slice(first, last)


def joined(found: list[Detection], stretch: Array) -> list[Detection]:
    """The signals in their order, with any flares that touch made one, and any dips likewise."""
    for one, other in combinations(found, 2):
        (start, end), (begin, stop) = sorted((f.rows.start, f.rows.stop) for f in (one, other))
        if one.kind == other.kind != PERIOD and end == begin and stretch[start] == stretch[begin]:
            both = replace(one, rows=slice(start, stop))
            return joined([both if f is one else f for f in found if f is not other], stretch)
    return found


def separated(found: list[Detection], noise: CountingNoise) -> list[Detection]:
    """The signals, with each flare cut where its excess has a deep valley."""
    return [each for each in found if each.kind != FLARE] + [
        replace(flare, rows=slice(*ends))
        for flare in found
        if flare.kind == FLARE
        for ends in pairwise([flare.rows.start, *_valleys(noise, flare.rows), flare.rows.stop])
    ]


def _valleys(noise: CountingNoise, rows: slice) -> list[int]:
    """The bins at which a new flare rises out of the tail of another."""
    bins = noise.bins.take(rows)
    steady = bins.background + (noise.baseline + noise.known)[rows] * bins.gain
    size = -(-len(bins) // _MOST_BLOCKS)
    cells = np.arange(0, len(bins), size)
    columns = np.add.reduceat([np.maximum(bins.counts, 0), bins.gain, steady], cells, axis=1)
    starts = bayesian_blocks(columns[0], columns[1], _SPLIT_SIGMA)
    counts, gain, steady = np.add.reduceat(columns, starts, axis=1)
    height, variance = (counts - steady) / gain, np.maximum(counts, 1) / gain**2
    cuts, peak = [], 0
    for k in range(1, len(height)):
        lesser, between = min(peak, k, key=lambda block: height[block]), np.arange(peak + 1, k)
        rise = (height[lesser] - height[between]) / np.sqrt(variance[lesser] + variance[between])
        deep = between[(height[between] < _VALLEY * height[lesser]) & (rise > _SPLIT_SIGMA)]
        if len(deep):
            cuts.append(rows.start + int(cells[starts[deep[height[deep].argmin()] + 1]]))
        if len(deep) or height[k] > height[peak]:
            peak = k
    return cuts
