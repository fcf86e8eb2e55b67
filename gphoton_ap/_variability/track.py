"""The star's path over the detector, as far as a light curve tells it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._instrument import constants
from .._support.arrays import Array
from .bins import Bins
from .sines import sine_power

STRONG_POWER = 0.3  # the share of the track's variance that a sine explains

_DITHER_WIDTH = 24.0  # pixels; the spiral spans up to 20
_DITHER_SPEED = 0.6  # pixels a second, at most
_JITTER = 6.0  # pixels; gPhoton's places are the means of few photons
_LEAST_DITHER = 0.5  # pixels, root mean square
_LONGEST_PAUSE = 600.0  # seconds; after more, the spacecraft has pointed afresh
_OTHER_DITHER = 0.3  # cycles in a pointing by which a track must differ from the usual dither


@dataclass(frozen=True, eq=False)
class Track:
    """The pointings of some bins, and their dither."""

    bins: Bins

    @cached_property
    def known(self) -> bool:
        return bool(np.isfinite(self.bins.detector_x + self.bins.detector_y).all())

    @cached_property
    def pointing(self) -> Array:
        """Number the runs of bins in which the star moves no more than the dither takes it."""
        x, y, steps = self.bins.detector_x, self.bins.detector_y, np.diff(self.bins.t)
        jumped = np.hypot(np.diff(x), np.diff(y)) > _JITTER + _DITHER_SPEED * steps
        fresh = np.r_[True, jumped | (steps > _LONGEST_PAUSE)]
        for start, stop in zip(s := np.flatnonzero(fresh), [*s[1:], len(x)], strict=True):
            while True:
                wide = np.zeros(stop - start, dtype=bool)
                for v in (x[start:stop], y[start:stop]):
                    wide |= np.maximum.accumulate(v) - np.minimum.accumulate(v) > _DITHER_WIDTH
                if not wide.any():
                    break
                start += wide.argmax()
                fresh[start] = True
        return np.cumsum(fresh) - 1

    @cached_property
    def longest(self) -> Array:
        """The rows of the longest pointing."""
        return np.flatnonzero(self.pointing == np.bincount(self.pointing, self.bins.width).argmax())

    @cached_property
    def span(self) -> float:
        """Its seconds. The dither starts afresh in each, so this sets the width of its peaks."""
        return float(self.bins.stop[self.longest[-1]] - self.bins.start[self.longest[0]])

    @cached_property
    def still(self) -> bool:
        """Whether the star is known not to have been dithered."""
        x, y = self.bins.detector_x[self.longest], self.bins.detector_y[self.longest]
        resolved = np.median(self.bins.width) < constants.DITHER_PERIOD / 2
        return bool(resolved and np.hypot(x.std(), y.std()) < _LEAST_DITHER)

    @cached_property
    def dither(self) -> float:
        """The dither's frequency: the usual one, unless the track plainly shows another."""
        usual = 1 / constants.DITHER_PERIOD
        if self.span * usual > 2 and self.known and not self.still:
            trial = usual * np.linspace(0.6, 1.6, 101)
            power = self.power(trial, self.longest)
            best = float(trial[power.argmax()])
            if power.max() >= STRONG_POWER and abs(best - usual) * self.span > _OTHER_DITHER:
                return best
        return usual

    def power(self, frequency: Array, rows: Array | slice = slice(None)) -> Array:
        """The share of the star's movement within its pointings that a sine explains."""
        if not self.known:
            return np.zeros(len(frequency))
        t, weight, sizes = self.bins.t[rows], self.bins.exposure[rows], np.bincount(self.pointing)
        x, y = (
            sine_power(
                t,
                weight,
                (v - (np.bincount(self.pointing, v) / sizes)[self.pointing])[rows],
                frequency,
            )
            for v in (self.bins.detector_x, self.bins.detector_y)
        )
        return np.asarray(np.maximum(x, y))
