"""Finding flares in the bins of one visit.

Windows of every width are tested against the visit's baseline by Poisson statistics. The baseline
is then estimated again without the flares, until it settles.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._binning.adaptive_bins import MAX_BLOCK_CELLS, bayesian_blocks
from .._support.arrays import Array
from . import baseline
from .baseline import Baseline
from .bins import Bins
from .excess import Excess, Found, Search, marked, poisson_sigma, runs, stretches, windows

_PASSES = 30
_LOOK_AHEAD = (10.0, 30.0)  # the least seconds before and after a flare that must look quiet
_STILL_HIGH = (1.0, 0.5)  # sigma, over those seconds; a tail fades more slowly than a rise
_VALLEY = 0.5  # flares are two if the light between falls to this share of the lesser
_SPLIT_PENALTY = 4.0  # on each step in the outline of a flare
_SPLIT_SIGMA = 4.0
_SHORTEST_VALLEY = 9.0  # seconds
_VISIT_ENDS = 0.1  # the share of a visit, at each end, in which a flare may be a trend's top
_TREND_PASSES = 3
_FADED, _UNSURE = 0.1, 2.0  # a share of the peak, and sigma
_LONG = 1 / 3  # of a visit; a longer flare may be a brief one on a hump


def _widened(excess: Excess, first: int, last: int, limits: range, step: float) -> slice:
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
    excess: Excess, tried: tuple[Array, ...], stretch: Array, step: float, threshold: float
) -> Array:
    """Which bins lie in a flare."""
    first, last, sigma = (column[tried[2] >= threshold] for column in tried)
    flaring = np.zeros(len(stretch), dtype=bool)
    while len(sigma):
        best = sigma.argmax()
        limits = range(*np.searchsorted(stretch, stretch[first[best]] + np.arange(2)))
        span = _widened(excess, first[best], last[best], limits, step)
        flaring[span] = True
        apart = (last <= span.start) | (first >= span.stop)
        first, last, sigma = first[apart], last[apart], sigma[apart]
    return flaring


def _with_lulls(flaring: Array, excess: Excess, stretch: Array) -> Array:
    """Rejoin the pieces into which noise breaks a faint tail."""
    joined, began = flaring.copy(), None
    for (start, end), (resumes, _) in pairwise(runs(flaring)):
        began = start if began is None else began
        lull, before = resumes - end, end - began
        brief = lull < before and stretch[end - 1] == stretch[resumes]
        if brief and (lull == 1 or lull < before / 4 or excess.sigma(end, resumes) > 1):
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


def _cuts(bins: Bins, level: float, systematic: float) -> list[int]:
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


def find(bins: Bins, search: Search) -> tuple[list[Found], Baseline]:
    """The flares, in order, and the baseline that they stand on."""
    found, quiet = _above_level(bins, search)
    if len(shoulders := _eclipse_shoulders(bins, found, search.systematic)):
        return [], Baseline(bins, shoulders, 0)
    flaring, edge = marked(found, len(bins)), int(np.ceil(_VISIT_ENDS * len(bins)))
    clear = _clear_of(found, len(bins))
    calm = baseline.typical(bins, clear, search.systematic) if clear.any() else quiet
    at_an_end = flaring[:edge].any() or flaring[-edge:].any()
    for order in (2, 1):
        suspected = at_an_end or any(Baseline(bins, calm, k).needed() for k in {1, order})
        if suspected or flaring.mean() > _LONG:
            trended = _above_trend(bins, order, search)
            shrunk = trended and 0 < 2 * marked(trended[0], len(bins)).sum() < flaring.sum()
            if trended and (suspected or shrunk):
                return trended
    return found, Baseline(bins, quiet, 0)


def _above_trend(bins: Bins, order: int, search: Search) -> tuple[list[Found], Baseline] | None:
    """The flares on a trend of this order; None if no such trend describes the quiet light."""
    trend = baseline.robust_trend(bins, order, search.systematic)
    found: list[Found] = []
    for _ in range(_TREND_PASSES):
        if not trend.needed():
            return None
        level, before = trend.levelled(), found
        found = _above_level(level, search)[0]
        flaring = marked(found, len(bins))
        if not _clear_of(found, len(bins)).any():
            return None
        trend = replace(
            trend, quiet=baseline.typical(level, _clear_of(found, len(bins)), search.systematic)
        )
        if [flare.bins for flare in found] == [flare.bins for flare in before]:
            break
    if not trend.needed() or trend.hides_a_rise(flaring, search.systematic):
        return None
    if flaring[0] or flaring[-1]:
        # Carried on beneath a flare, a falling trend would add light that was never seen to end.
        trend = replace(trend, held=True)
        found = _above_level(trend.levelled(), search)[0]
    return found, trend


def _clear_of(found: list[Found], count: int) -> Array:
    """The bins outside flares and the unseen ends of their tails, which would tilt a trend."""
    clear = ~marked(found, count)
    for flare in found:
        first, last = flare.bins.start, flare.bins.stop
        clear[last : last + min(last - first, (count - last) * 2 // 3)] = False
    return clear


def _eclipse_shoulders(bins: Bins, found: list[Found], systematic: float) -> Array:
    """If the flares are only the level light on both sides of a long eclipse, its bins."""
    if len(found) < 2 or found[0].bins.start > 0 or found[-1].bins.stop < len(bins):
        return np.empty(0, dtype=bool)
    high = marked(found, len(bins))
    steady = baseline.typical(bins, high, systematic)
    sides = [np.flatnonzero(steady & marked([found[k]], len(bins))) for k in (0, -1)]
    peak = Excess(bins, steady, systematic).sigma(np.flatnonzero(high), np.flatnonzero(high) + 1)
    alike = (
        min(map(len, sides)) > baseline.FEWEST_QUIET
        and peak.max() < _SPLIT_SIGMA
        and abs(baseline.between(bins, sides[0], sides[1], systematic)) < baseline.CLIP
    )
    return steady if alike else np.empty(0, dtype=bool)


def _above_level(bins: Bins, search: Search) -> tuple[list[Found], Array]:
    """The flares of a star that is steady between them, and the bins that gave its level."""
    stretch, step = stretches(bins, search.max_gap), float(np.median(bins.width))
    flaring = baseline.plateau(bins, search.systematic)
    for _ in range(_PASSES):
        quiet = baseline.quiet_bins(bins, flaring, search.systematic)
        excess = Excess(bins, quiet, search.systematic)
        tried = windows(excess, stretch)
        now = _flaring(excess, tried, stretch, step, search.threshold)
        if not (now & ~flaring).any() or (~(now | flaring)).sum() < baseline.FEWEST_QUIET:
            break
        flaring |= now
    return _separate(bins, _with_lulls(now, excess, stretch), excess, tried, stretch, search), quiet


def _has_faded(bins: Bins, excess: Excess, start: int, stop: int) -> bool:
    """Whether a flare's last seconds are a small part of its peak, and may be no light at all."""
    rows = np.arange(start, stop)
    late = rows[bins.stop[rows] > bins.stop[stop - 1] - _LOOK_AHEAD[1]]
    height = bins.net - excess.level
    faint = np.average(height[late], weights=bins.gain[late]) < _FADED * height[rows].max()
    return bool(len(late) > 1 and faint and excess.sigma(late[0], stop) < _UNSURE)


def _separate(
    bins: Bins,
    flaring: Array,
    excess: Excess,
    tried: tuple[Array, ...],
    stretch: Array,
    search: Search,
) -> list[Found]:
    """Cut the flaring bins into flares, each significant in its own right."""
    first, last, sigma = tried

    def best(start: int, stop: int) -> int:
        return int(np.where((first >= start) & (last <= stop), sigma, -np.inf).argmax())

    broken = np.r_[True, np.diff(stretch) > 0, True]
    found = []
    changes = np.flatnonzero(broken | np.r_[True, np.diff(flaring), True]).tolist()
    for left, right in pairwise(changes):
        if not flaring[left]:
            continue
        cuts = _cuts(bins.take(slice(left, right)), excess.level, search.systematic)
        edges = [left]
        for cut, following in pairwise([*(left + cut for cut in cuts), right]):
            if sigma[[best(edges[-1], cut), best(cut, following)]].min() >= search.threshold:
                edges.append(cut)
        for start, stop in pairwise([*edges, right]):
            # One short bin is too little to show that the flare was over.
            unended = broken[stop] or (
                broken[stop + 1] and bins.stop[stop] - bins.start[stop] < _LOOK_AHEAD[1]
            )
            unended = unended and not _has_faded(bins, excess, start, stop)
            k = best(start, stop)
            core = slice(int(first[k]), int(last[k]))
            found.append(
                Found(slice(start, stop), core, float(sigma[k]), bool(broken[start] or unended))
            )
    return [flare for flare in found if flare.significance >= search.threshold]
