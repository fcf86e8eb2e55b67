"""A visit's quiet bins, and the level, line or parabola that they follow."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.arrays import Array
from .bins import Bins
from .excess import FEWEST_BINS, Excess, runs, spans

FEWEST_QUIET = 2  # bins
CLIP = 3.0  # sigma

_MEDIAN_COUNTS = 25.0  # bins are grouped to hold this many, so that their median means something
_MOST_GROUPS = 80
_SIGMA_PER_MAD = 1.4826
_LONGEST_PLATEAU = 300.0  # seconds; light that is level for longer is not a flare's
_LEAST_LOW = 0.25  # the share of a visit that must lie below a plateau
_NEEDED = {1: 2.5, 2: 4.0}  # sigma, for a slope and for a curvature
_LEAST_SPAN = {1: 0.5, 2: 0.85}  # the share of the visit that the quiet bins must span
_GROUPS_PER_TERM = 4
_MOST_CHANGE = 2.5  # a factor; light that changes more, or faster, is a flare's
_HIGHEST_HUMP = 1.6  # its middle over its ends; a higher one is a flare's rise and tail
_FASTEST = 2e-3  # as a share of the level, per second
_MISFIT = 4.0  # sigma
_BETTER_STEP = (6.0, 12.0)  # in chi-squared, for a step at a flare and for one anywhere
_FLICKER = 2.0  # sigma; the scatter that is put down to chance


def _groups(bins: Bins, rows: Array) -> tuple[Array, list[Array]]:
    """Each row's group, and the groups' counts, gain, sky and its variance."""
    count = int(np.clip(bins.counts[rows].sum() // _MEDIAN_COUNTS, 1, min(len(rows), _MOST_GROUPS)))
    group = np.arange(len(rows)) // (len(rows) // count)
    columns = bins.counts, bins.gain, bins.background, bins.background_variance
    return group, [np.bincount(group, column[rows]) for column in columns]


def _from_median(bins: Bins, chosen: Array, systematic: float) -> Array:
    """How many sigma each chosen bin's group lies above the median; NaN for the others."""
    rows = np.flatnonzero(chosen)
    group, (counts, gain, sky, sky_variance) = _groups(bins, rows)
    rate = (counts - sky) / gain
    median = np.sort(rate)[(len(rate) - 1) // 2]
    expected = np.maximum(median * gain + sky, 1.0)
    noise = np.sqrt(expected + sky_variance + (systematic * expected) ** 2) / gain
    sigma = np.full(len(bins), np.nan)
    sigma[rows] = ((rate - median) / noise)[group] * (len(rate) >= FEWEST_BINS)
    return sigma


def typical(bins: Bins, chosen: Array, systematic: float) -> Array:
    """Those of the chosen bins that lie near their median, which leaves out eclipses."""
    sigma, limit = _from_median(bins, chosen, systematic), CLIP
    swings = max(len(runs(side * sigma[chosen] > CLIP)) for side in (1, -1))
    if swings > 2:
        # A pulsator's own spread widens the cut; a narrow one would leave the level lopsided.
        limit *= max(1.0, _SIGMA_PER_MAD * float(np.nanmedian(np.abs(sigma))))
    return np.asarray(np.abs(sigma) <= limit)


def plateau(bins: Bins, systematic: float) -> Array:
    """The bins of a flare whose flat top fills most of a short visit, and so holds the median."""
    high = _from_median(bins, np.ones(len(bins), dtype=bool), systematic) >= -CLIP
    rows = np.flatnonzero(high)
    unbroken = rows[-1] - rows[0] + 1 == len(rows)
    brief = bins.stop[rows[-1]] - bins.start[rows[0]] <= _LONGEST_PLATEAU
    enough = len(bins) - len(rows) >= max(_LEAST_LOW * len(bins), FEWEST_QUIET)
    return np.asarray(high & unbroken & brief & enough)


def between(bins: Bins, these: Array, those: Array, systematic: float) -> float:
    """How many sigma brighter some bins are than others; both are given as rows."""
    rows = np.r_[these, those]
    against = Excess(bins.take(rows), np.arange(len(rows)) >= len(these), systematic)
    return float(against.sigma(0, len(these)))


def quiet_bins(bins: Bins, flaring: Array, systematic: float) -> Array:
    """The bins that set the level. A tail may outlast the visit, so those before a flare lead."""
    quiet = typical(bins, ~flaring, systematic)
    before = np.arange(len(bins)) < np.argmax(np.where(flaring, bins.counts / bins.gain, -1))
    before &= ~flaring
    if before.sum() >= FEWEST_QUIET:
        earlier = typical(bins, before, systematic)
        if between(bins, np.flatnonzero(earlier), np.flatnonzero(quiet), systematic) < -CLIP:
            return earlier
    return quiet


def _powers(bins: Bins, order: int) -> Array:
    """The powers of time, which runs from -1 to 1 over the visit."""
    t = (bins.start + bins.stop - bins.start[0] - bins.stop[-1]) / (bins.stop[-1] - bins.start[0])
    return np.vander(t, order + 1, increasing=True)


@dataclass(frozen=True, eq=False)
class Baseline:
    """A polynomial in time through a visit's quiet bins; a level, if its order is 0."""

    bins: Bins
    quiet: Array
    order: int
    held: bool = False  # from falling any lower beyond the first and last quiet bins

    def influence(self) -> tuple[Array, Array]:
        """Two matrices, whose product turns the quiet bins' values into the fit at every bin."""
        powers = _powers(self.bins, self.order)
        weighted = powers[self.quiet].T * self.bins.gain[self.quiet]
        solver = np.linalg.pinv(weighted @ powers[self.quiet]) @ weighted
        if self.held:
            fit, rows = powers @ solver @ self.bins.net[self.quiet], np.arange(len(powers))
            nearest = np.clip(rows, *rows[self.quiet][[0, -1]])
            powers = powers[np.where(fit < fit[nearest], nearest, rows)]
        return powers, solver

    def through(self, values: Array) -> Array:
        powers, solver = self.influence()
        return np.asarray(powers @ (solver @ values[self.quiet]))

    def error(self, weights: Array) -> float:
        """The error of a weighted sum, over the bins, of the fit to the rate."""
        powers, solver = self.influence()
        return float(np.linalg.norm(weights @ powers @ solver * self.bins.rate_err[self.quiet]))

    def levelled(self) -> Bins:
        """The bins with the trend moved into the gain and the sky, so that the star is steady."""
        if not self.order:
            return self.bins
        bins, gross = self.bins, self.through(self.bins.counts / self.bins.gain)
        net, shape = self.through(bins.net), gross / gross[self.quiet].mean()
        sky = bins.background + (net - net[self.quiet].mean() * shape) * bins.gain
        return replace(bins, gain=bins.gain * shape, background=sky)

    def _misfit(self, rate: Array, rows: Array) -> float:
        """Chi-squared about some rates."""
        return float(
            np.sum((self.bins.gain * (self.bins.net - rate) ** 2)[rows]) / self._noise(rows)
        )

    def _noise(self, rows: Array) -> float:
        """The variance of a rate, times its gain."""
        bins = self.bins
        return float(
            max((bins.counts + bins.background_variance)[rows].sum(), 1) / bins.gain[rows].sum()
        )

    def needed(self) -> bool:
        """Whether the last term is significant, and the trend slow, moderate and well held."""
        bins, rows = self.bins, np.flatnonzero(self.quiet)
        span = bins.stop[-1] - bins.start[0]
        if len(rows) < _GROUPS_PER_TERM * (self.order + 1) or (
            bins.stop[rows[-1]] - bins.start[rows[0]] < _LEAST_SPAN[self.order] * span
        ):
            return False
        gross = self.through(bins.counts / bins.gain)
        if not 0 < gross.max() < _MOST_CHANGE * gross.min() or (
            np.ptp(gross) > _FASTEST * span / self.order * gross.mean()
        ):
            return False
        net = self.through(bins.net)
        if self.order > 1 and net[len(net) // 2] > _HIGHEST_HUMP * max((net[0] + net[-1]) / 2, 0):
            return False
        simpler = replace(self, order=self.order - 1)
        without, left = (self._misfit(fit.through(bins.net), rows) for fit in (simpler, self))
        return without - left > _NEEDED[self.order] ** 2 * max(left / len(rows), 1.0)

    def flicker(self, rows: Array, systematic: float) -> float:
        """By what factor some bins scatter about the baseline more than noise does; at least 1."""
        group, (counts, gain, sky, sky_variance) = _groups(self.bins, rows)
        star = np.bincount(group, (self.through(self.bins.net) * self.bins.gain)[rows])
        expected = np.maximum(star + sky, 1.0)
        variance = expected + sky_variance + (systematic * expected) ** 2
        by_chance = 1 + _FLICKER * np.sqrt(2 / len(gain))
        return float(np.sqrt(max(np.mean((counts - sky - star) ** 2 / variance) / by_chance, 1.0)))

    def hides_a_rise(self, flaring: Array, systematic: float) -> bool:
        """Whether the trend is really flares: it ignores lower light, or smooths over a step."""
        bins, level, rows = self.bins, self.levelled(), np.flatnonzero(self.quiet)
        first, last = spans(len(bins))
        ends = (first == 0) | (last == len(bins))
        steady = Excess(level.take(rows), np.ones(len(rows), dtype=bool), systematic)
        lowest = min(
            Excess(level, self.quiet, systematic).sigma(first[ends], last[ends]).min(),
            steady.sigma(*spans(len(rows))).min(),
        )
        # A parabola would swallow the small flares of a flickering star.
        if lowest < -_MISFIT or (
            self.order > 1 and self.flicker(np.flatnonzero(~flaring), systematic) > 1
        ):
            return True
        gain, light = (np.cumsum(values[rows]) for values in (bins.gain, bins.gain * bins.net))
        rise = (light[-1] - light[:-1]) / (gain[-1] - gain[:-1]) - light[:-1] / gain[:-1]
        stepped = (
            np.maximum(rise, 0) ** 2 * gain[:-1] * (1 - gain[:-1] / gain[-1]) / self._noise(rows)
        )
        flat, trend = (
            self._misfit(v, rows) for v in (light[-1] / gain[-1], self.through(bins.net))
        )
        at_flare = np.diff(np.cumsum(flaring)[rows]) > 0
        return bool(np.any(stepped - np.where(at_flare, *_BETTER_STEP) > flat - trend))


def robust_trend(bins: Bins, order: int, systematic: float) -> Baseline:
    """A first trend, which flares and eclipses do not pull: that of least absolute deviation."""
    group, (counts, gain, sky, sky_variance) = _groups(bins, np.arange(len(bins)))
    if len(gain) < _GROUPS_PER_TERM * (order + 1):
        return Baseline(bins, np.zeros(len(bins), dtype=bool), order)
    powers = np.column_stack([np.bincount(group, p * bins.gain) for p in _powers(bins, order).T])
    expected = np.maximum(np.median(counts / gain) * gain, 1.0)
    noise = np.sqrt(expected + sky_variance + (systematic * expected) ** 2)
    design, values = powers / noise[:, None], (counts - sky) / noise
    residual = values - np.median((counts - sky) / gain) * gain / noise
    for _ in range(12):
        weighted = design.T / np.maximum(np.abs(residual), 0.5)
        residual = values - design @ np.linalg.solve(weighted @ design, weighted @ values)
    return Baseline(bins, (np.abs(residual) < CLIP)[group], order)
