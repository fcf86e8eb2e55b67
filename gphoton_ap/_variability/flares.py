"""Finding flares in the bins of one visit.

Windows of every width are tested against the visit's quiet level by Poisson statistics. The level
is then estimated again without the flares, until it settles.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._binning.adaptive_bins import MAX_BLOCK_CELLS, bayesian_blocks
from .._support.arrays import Array, Rows

FEWEST_BINS = 5

_FEWEST_QUIET = 2  # bins
_PASSES = 30
_MEDIAN_COUNTS = 25.0  # bins are grouped to hold this many, so that their median means something
_CLIP = 3.0  # sigma
_NOISE_TROUGH = 2.5  # sigma; about the depth that noise gives a visit's third-deepest trough
_MOST_GROUPS = 80
_SIGMA_PER_MAD = 1.4826
_LOOK_AHEAD = (10.0, 30.0)  # the least seconds before and after a flare that must look quiet
_STILL_HIGH = (1.0, 0.5)  # sigma, over those seconds; a tail fades more slowly than a rise
_LONGEST_PLATEAU = 300.0  # seconds; light that is level for longer is not a flare's
_LEAST_LOW = 0.25  # the share of a visit that must lie below a plateau
_VALLEY = 0.5  # flares are two if the light between falls to this share of the lesser
_SPLIT_PENALTY = 4.0  # on each step in the outline of a flare
_SPLIT_SIGMA = 4.0
_SHORTEST_VALLEY = 9.0  # seconds
_FAR_MOVE = 200.0  # detector pixels; more than any dither or drift, so the star has changed legs
_BETWEEN_LEGS = 2.0  # on the systematic; LDS749B's NUV rate differs by 20% between legs


@dataclass(frozen=True, eq=False)
class Counts(Rows):
    """A visit's usable bins, in time order."""

    start: Array  # GALEX seconds
    stop: Array
    counts: Array  # in the aperture
    gain: Array  # the counts that one count/s would give: exposure times response
    background: Array  # counts
    background_variance: Array
    rate: Array  # as the curve gives it, with its corrections
    rate_err: Array
    detector_x: Array
    detector_y: Array


@dataclass(frozen=True)
class Search:
    """The settings of a search."""

    threshold: float  # sigma
    systematic: float  # the share of the star's rate that is never trusted
    max_gap: float  # seconds


@dataclass(frozen=True)
class Found:
    """A flare, as a run of bins."""

    bins: slice
    significance: float
    truncated: bool


def poisson_sigma(counts: Array, expected: Array) -> Array:
    """The Gaussian deviate as unlikely as these counts; negative for a deficit.

    This is the signed root of the likelihood ratio, with half a count taken off for continuity.
    """
    nearer = counts - np.clip(counts - expected, -0.5, 0.5)
    from scipy.special import xlogy

    deviance = 2 * (xlogy(nearer, nearer / expected) - (nearer - expected))
    return np.asarray(np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0)))


class _Excess:
    """How far any run of bins stands above the level of the quiet ones."""

    def __init__(self, bins: Counts, quiet: Array, systematic: float) -> None:
        gain = bins.gain[quiet].sum()
        # One count is the least that a quiet level can be known to be.
        self._quiet_counts = max(bins.counts[quiet].sum(), 1.0)
        self._gross = self._quiet_counts / gain
        self.level = self._gross - bins.background[quiet].sum() / gain
        self._sky_variance = bins.background_variance[quiet].sum() / gain**2
        self._floor = systematic * self._gross
        columns = [bins.counts, bins.gain, bins.background, bins.background_variance]
        self._totals = np.pad(np.cumsum(columns, axis=1), [(0, 0), (1, 0)])

    def sigma(self, first: Any, last: Any) -> Array:
        """An excess must show both in the aperture's own counts and net of the background."""
        counts, gain, sky, sky_variance = self._totals[:, last] - self._totals[:, first]
        expected = self._gross * gain
        variance = expected + expected**2 / self._quiet_counts + (self._floor * gain) ** 2
        gross = poisson_sigma(counts, expected) * np.sqrt(expected / variance)
        net = (counts - sky - self.level * gain) / np.sqrt(
            variance + sky_variance + self._sky_variance * gain**2
        )
        return np.where(np.abs(net) < np.abs(gross), net, gross) * (net * gross > 0)


def _runs(chosen: Array) -> Array:
    """The start and stop of each run of true values."""
    return np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)


def _from_median(bins: Counts, chosen: Array, systematic: float) -> Array:
    """How many sigma each chosen bin's group lies above the median; NaN for the others."""
    rows = np.flatnonzero(chosen)
    groups = int(
        np.clip(bins.counts[rows].sum() // _MEDIAN_COUNTS, 1, min(len(rows), _MOST_GROUPS))
    )
    group = np.arange(len(rows)) // (len(rows) // groups)
    counts, gain, sky, sky_variance = (
        np.bincount(group, column[rows])
        for column in (bins.counts, bins.gain, bins.background, bins.background_variance)
    )
    rate = (counts - sky) / gain
    median = np.sort(rate)[(len(rate) - 1) // 2]
    expected = np.maximum(median * gain + sky, 1.0)
    noise = np.sqrt(expected + sky_variance + (systematic * expected) ** 2) / gain
    sigma = np.full(len(bins), np.nan)
    sigma[rows] = ((rate - median) / noise)[group] * (len(rate) >= FEWEST_BINS)
    return sigma


def _typical(bins: Counts, chosen: Array, systematic: float) -> Array:
    """Those of the chosen bins that lie near their median, which leaves out eclipses."""
    sigma, limit = _from_median(bins, chosen, systematic), _CLIP
    swings = max(len(_runs(side * sigma[chosen] > _CLIP)) for side in (1, -1))
    if swings > 2:
        # A pulsator's own spread widens the cut; a narrow one would leave the level lopsided.
        limit *= max(1.0, _SIGMA_PER_MAD * float(np.nanmedian(np.abs(sigma))))
    return np.asarray(np.abs(sigma) <= limit)


def _plateau(bins: Counts, systematic: float) -> Array:
    """The bins of a flare whose flat top fills most of a short visit, and so holds the median."""
    high = _from_median(bins, np.ones(len(bins), dtype=bool), systematic) >= -_CLIP
    rows = np.flatnonzero(high)
    unbroken = rows[-1] - rows[0] + 1 == len(rows)
    brief = bins.stop[rows[-1]] - bins.start[rows[0]] <= _LONGEST_PLATEAU
    enough = len(bins) - len(rows) >= max(_LEAST_LOW * len(bins), _FEWEST_QUIET)
    return np.asarray(high & unbroken & brief & enough)


def _unrest(sigma: Array) -> float:
    """By how much recurring troughs outdo noise, as those of a pulsation or the dither do.

    Flares only add light, so they leave two deep troughs at most: before and after.
    """
    starts = np.flatnonzero(np.r_[True, (sigma[1:] < 0) & (sigma[:-1] >= 0)])
    depths = np.sort(np.minimum.reduceat(sigma, starts))
    return max(1.0, -depths[2] / _NOISE_TROUGH) if len(depths) > 2 else 1.0


def _windows(excess: _Excess, stretch: Array) -> tuple[Array, Array, Array]:
    """The first bin, the bin after the last, and the significance of every window tried."""
    count, parts = len(stretch), []
    for width in np.unique(np.rint(np.sqrt(2) ** np.arange(2 * np.log2(count / 2) + 0.5))):
        first = np.arange(0, count - int(width) + 1, max(int(width) // 8, 1))
        last = first + int(width)
        sigma = excess.sigma(first, last)
        whole = stretch[first] == stretch[last - 1]
        parts.append((first[whole], last[whole], sigma[whole] / _unrest(sigma)))
    first, last, sigma = map(np.concatenate, zip(*parts, strict=True))
    return first, last, sigma


def _widened(excess: _Excess, first: int, last: int, limits: range, step: float) -> slice:
    """Grow a window both ways for as long as the bins beyond it are high."""
    before, after = (
        max(round(seconds / step), (last - first) // share, 1)
        for seconds, share in zip(_LOOK_AHEAD, (4, 2), strict=True)
    )
    edges = np.arange(first, limits.start, -1)
    high = excess.sigma(np.maximum(edges - before, limits.start), edges) > _STILL_HIGH[0]
    first -= int(np.argmin(np.r_[high, False]))
    edges = np.arange(last, limits.stop)
    high = excess.sigma(edges, np.minimum(edges + after, limits.stop)) > _STILL_HIGH[1]
    last += int(np.argmin(np.r_[high, False]))
    rows = np.arange(first, last)
    above = rows[excess.sigma(rows, rows + 1) > 0]
    return slice(above[0], above[-1] + 1) if len(above) else slice(first, last)


def _flaring(
    excess: _Excess, windows: tuple[Array, ...], stretch: Array, step: float, threshold: float
) -> Array:
    """Which bins lie in a flare."""
    first, last, sigma = (column[windows[2] >= threshold] for column in windows)
    flaring = np.zeros(len(stretch), dtype=bool)
    while len(sigma):
        best = sigma.argmax()
        limits = range(*np.searchsorted(stretch, stretch[first[best]] + np.arange(2)))
        span = _widened(excess, first[best], last[best], limits, step)
        flaring[span] = True
        apart = (last <= span.start) | (first >= span.stop)
        first, last, sigma = first[apart], last[apart], sigma[apart]
    return flaring


def _quiet(bins: Counts, flaring: Array, systematic: float) -> Array:
    """The bins that set the level. A tail may outlast the visit, so those before a flare lead."""
    quiet = _typical(bins, ~flaring, systematic)
    before = np.arange(len(bins)) < np.argmax(np.where(flaring, bins.counts / bins.gain, -1))
    before &= ~flaring
    if before.sum() >= _FEWEST_QUIET:
        earlier = _typical(bins, before, systematic)
        ends = np.array([0]), np.array([earlier.sum()])
        rows = np.r_[np.flatnonzero(earlier), np.flatnonzero(quiet)]
        against = _Excess(bins.take(rows), np.arange(len(rows)) >= earlier.sum(), systematic)
        if against.sigma(*ends)[0] < -_CLIP:
            return earlier
    return quiet


def _with_lulls(flaring: Array, excess: _Excess, stretch: Array) -> Array:
    """Rejoin the pieces into which noise breaks a faint tail."""
    joined, began = flaring.copy(), None
    for (start, end), (resumes, _) in pairwise(_runs(flaring)):
        began = start if began is None else began
        brief = resumes - end < end - began and stretch[end - 1] == stretch[resumes]
        if brief and (resumes - end < (end - began) / 4 or excess.sigma(end, resumes) > 1):
            joined[end:resumes] = True
        else:
            began = None
    return joined


def _step_sigma(counts: Array, gain: Array, high: int, low: Array, systematic: float) -> Array:
    """How surely one block is brighter than each of some others."""
    shared = np.maximum(counts[high] + counts[low], 1) / (gain[high] + gain[low])
    sigma = np.hypot(*(poisson_sigma(counts[k], shared * gain[k]) for k in (high, low)))
    floor = systematic**2 * shared / (1 / gain[high] + 1 / gain[low])
    return np.asarray(sigma / np.sqrt(1 + floor))


def _cuts(bins: Counts, level: float, systematic: float) -> list[int]:
    """Where a new flare rises out of the tail of another."""
    cells = np.arange(0, len(bins), -(-len(bins) * 10 // MAX_BLOCK_CELLS))
    columns = np.add.reduceat([bins.counts, bins.gain, bins.background], cells, axis=1)
    starts = bayesian_blocks(columns[0], columns[1], _SPLIT_PENALTY)
    counts, gain, sky = np.add.reduceat(columns, starts, axis=1)
    height = (counts - sky) / gain - level
    lasting = np.diff(np.r_[bins.start[cells[starts]], bins.stop[-1]]) >= _SHORTEST_VALLEY
    cuts, peak = [], 0
    for k in range(1, len(height)):
        lesser, valleys = min(peak, k, key=lambda block: height[block]), np.arange(peak + 1, k)
        low = valleys[lasting[valleys] & (height[valleys] < _VALLEY * height[lesser])]
        deep = low[_step_sigma(counts, gain, lesser, low, systematic) > _SPLIT_SIGMA]
        if len(deep):
            cuts.append(int(cells[starts[deep[height[deep].argmin()] + 1]]))
        if len(deep) or height[k] > height[peak]:
            peak = k
    return cuts


def find(bins: Counts, search: Search) -> tuple[list[Found], Array]:
    """The flares, in order, and the bins that gave the quiet level."""
    if np.hypot(np.ptp(bins.detector_x), np.ptp(bins.detector_y)) > _FAR_MOVE:
        search = replace(search, systematic=search.systematic * _BETWEEN_LEGS)
    stretch = np.cumsum(np.r_[False, bins.start[1:] - bins.stop[:-1] > search.max_gap])
    step = float(np.median(bins.stop - bins.start))
    flaring = _plateau(bins, search.systematic)
    for _ in range(_PASSES):
        quiet = _quiet(bins, flaring, search.systematic)
        excess = _Excess(bins, quiet, search.systematic)
        windows = _windows(excess, stretch)
        now = _flaring(excess, windows, stretch, step, search.threshold)
        if not (now & ~flaring).any() or (~(now | flaring)).sum() < _FEWEST_QUIET:
            break
        flaring |= now

    return _separate(
        bins, _with_lulls(now, excess, stretch), excess, windows, stretch, search
    ), quiet


def _separate(
    bins: Counts,
    flaring: Array,
    excess: _Excess,
    windows: tuple[Array, ...],
    stretch: Array,
    search: Search,
) -> list[Found]:
    """Cut the flaring bins into flares, each significant in its own right."""
    first, last, sigma = windows

    def best(start: int, stop: int) -> float:
        return float(sigma[(first >= start) & (last <= stop)].max())

    broken = np.r_[True, np.diff(stretch) > 0, True]
    found = []
    changes = np.flatnonzero(broken | np.r_[True, np.diff(flaring), True]).tolist()
    for left, right in pairwise(changes):
        if not flaring[left]:
            continue
        cuts = _cuts(bins.take(slice(left, right)), excess.level, search.systematic)
        edges = [left]
        for cut, following in pairwise([*(left + cut for cut in cuts), right]):
            if min(best(edges[-1], cut), best(cut, following)) >= search.threshold:
                edges.append(cut)
        for start, stop in pairwise([*edges, right]):
            # One short bin is too little to show that the flare was over.
            unended = broken[stop] or (
                broken[stop + 1] and bins.stop[stop] - bins.start[stop] < _LOOK_AHEAD[1]
            )
            truncated = bool(broken[start] or unended)
            found.append(Found(slice(start, stop), best(start, stop), truncated))
    return found


def measure(bins: Counts, flare: Found, quiet: Array) -> dict[str, float]:
    """A flare's times, rates and excess counts. Dropouts are bridged by a straight line."""
    level = float(np.average(bins.rate[quiet], weights=bins.gain[quiet]))
    level_err = np.linalg.norm((bins.rate_err * bins.gain)[quiet]) / bins.gain[quiet].sum()
    part = bins.take(flare.bins)
    gaps = part.start[1:] - part.stop[:-1]
    seconds = part.stop - part.start + (np.r_[0, gaps] + np.r_[gaps, 0]) / 2
    peak = np.argmax((part.counts - part.background) / part.gain)
    variance = np.sum((part.rate_err * seconds) ** 2) + (level_err * seconds.sum()) ** 2
    return {
        "start": part.start[0],
        "peak": (part.start[peak] + part.stop[peak]) / 2,
        "stop": part.stop[-1],
        "quiet_rate": level,
        "quiet_rate_err": float(level_err),
        "peak_rate": part.rate[peak],
        "significance": flare.significance,
        "excess_counts": np.sum((part.rate - level) * seconds),
        "excess_counts_err": np.sqrt(variance),
        "bridged": gaps.sum(),
        "truncated": flare.truncated,
    }
