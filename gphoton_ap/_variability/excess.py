"""How far runs of bins stand above or below a level, by Poisson statistics."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._support.arrays import Array
from .bins import Bins

FEWEST_BINS = 5
THRESHOLD = 5.0  # sigma
MAX_GAP = 90.0  # seconds; longer than a hotspot's crossing, or the slew between two legs

_NOISE_TROUGH = 2.5  # sigma; about the depth that noise gives a visit's third-deepest trough
_TRIALS_PER_BIN = 4.0  # the tests that the windows amount to; 2.5 at 4 sigma, and slowly rising


@dataclass(frozen=True)
class Search:
    """The settings of a search."""

    threshold: float  # sigma
    systematic: float  # the share of the star's rate that is never trusted
    max_gap: float  # seconds
    eased: bool = True  # whether the systematic may be less where the dither can be vetted


@dataclass(frozen=True)
class Found:
    """A flare or a dip, as a run of bins."""

    bins: slice
    core: slice  # the window that stands out most
    significance: float
    truncated: bool

    def moved(self, rows: int) -> "Found":
        bins, core = (slice(s.start + rows, s.stop + rows) for s in (self.bins, self.core))
        return Found(bins, core, self.significance, self.truncated)


def poisson_sigma(counts: Array, expected: Array) -> Array:
    """The Gaussian deviate as unlikely as these counts; negative for a deficit.

    This is the signed root of the likelihood ratio, with half a count taken off for continuity.
    """
    from scipy.special import xlogy

    nearer = counts - np.clip(counts - expected, -0.5, 0.5)
    deviance = 2 * (xlogy(nearer, nearer / expected) - (nearer - expected))
    return np.asarray(np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0)))


def agreed(gross: Array, net: Array) -> Array:
    """The lesser of two significances; nothing if they differ in sign."""
    return np.asarray(np.where(np.abs(net) < np.abs(gross), net, gross) * (net * gross > 0))


class Excess:
    """How far any run of bins stands above the level of the quiet ones."""

    def __init__(self, bins: Bins, quiet: Array, systematic: float) -> None:
        gain = bins.gain[quiet].sum()
        # One count is the least that a quiet level can be known to be.
        self._quiet_counts = max(bins.counts[quiet].sum(), 1.0)
        self._gross = self._quiet_counts / gain
        self.level = self._gross - bins.background[quiet].sum() / gain
        self._sky_variance = bins.background_variance[quiet].sum() / gain**2
        self._floor = systematic * self._gross
        self._totals = np.zeros((4, len(bins) + 1))
        columns = [bins.counts, bins.gain, bins.background, bins.background_variance]
        np.cumsum(columns, axis=1, out=self._totals[:, 1:])

    def sigma(self, first: Any, last: Any) -> Array:
        """A change must show both in the aperture's own counts and net of the background."""
        counts, gain, sky, sky_variance = self._totals[:, last] - self._totals[:, first]
        expected = self._gross * gain
        variance = expected + expected**2 / self._quiet_counts + (self._floor * gain) ** 2
        gross = poisson_sigma(np.maximum(counts, 0), expected) * np.sqrt(expected / variance)
        # A sky, or a fitted neighbour, that has brightened brings noise of its own.
        brighter = np.maximum(sky - (self._gross - self.level) * gain, 0)
        net = (counts - sky - self.level * gain) / np.sqrt(
            variance + brighter + sky_variance + self._sky_variance * gain**2
        )
        return agreed(gross, net)


def runs(chosen: Array) -> Array:
    """The start and stop of each run of true values."""
    return np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)


def marked(found: list[Found], count: int) -> Array:
    """Which of ``count`` bins lie in any of the flares or dips."""
    chosen = np.zeros(count, dtype=bool)
    for each in found:
        chosen[each.bins] = True
    return chosen


def stretches(bins: Bins, max_gap: float) -> Array:
    """Number the runs of bins that no long gap breaks."""
    return np.cumsum(np.r_[False, bins.start[1:] - bins.stop[:-1] > max_gap])


@lru_cache(maxsize=16)
def spans(count: int, widest: float = 0.5) -> tuple[Array, Array]:
    """The first bin, and the bin after the last, of windows of every width, narrowest first."""
    steps = np.arange(2 * np.log2(max(count * widest, 1)) + 0.5)
    widths = np.unique(np.rint(np.sqrt(2) ** steps)).astype(int)
    firsts = [np.arange(0, count - width + 1, max(width // 8, 1)) for width in widths]
    first = np.concatenate(firsts)
    return first, first + np.repeat(widths, [len(each) for each in firsts])


def _unrest(sigma: Array) -> float:
    """By how much recurring troughs outdo noise, as those of a pulsation or the dither do.

    Flares only add light, so they leave two deep troughs at most: before and after.
    """
    starts = np.flatnonzero(np.r_[True, (sigma[1:] < 0) & (sigma[:-1] >= 0)])
    depths = np.sort(np.minimum.reduceat(sigma, starts))
    return max(1.0, -depths[2] / _NOISE_TROUGH) if len(depths) > 2 else 1.0


def windows(
    excess: Excess, stretch: Array, sign: int = 1, widest: float = 0.5
) -> tuple[Array, Array, Array]:
    """`spans` within one stretch, and how surely each is high; or low, for a negative sign."""
    first, last = spans(len(stretch), widest)
    sigma = sign * excess.sigma(first, last)
    for same_width in np.split(sigma, np.flatnonzero(first == 0)[1:]):
        if same_width.min() < -_NOISE_TROUGH:
            same_width /= _unrest(same_width)
    whole = stretch[first] == stretch[last - 1]
    return first[whole], last[whole], sigma[whole]


def trials(count: int) -> float:
    """How many chances noise has to pass for a flare, or for a dip, in ``count`` bins."""
    return _TRIALS_PER_BIN * count
