"""Signals as shapes in time, which can be sought in any column, or in another star."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.arrays import Array, ratio
from .bins import Bins

FLARE, DIP, PERIOD = KINDS = ("flare", "dip", "period")

# The flare of Davenport et al. (2014), in full widths at half maximum: the weight and e-folding
# time of each term of its decay, and an exponential with the area of its polynomial rise.
_DECAYS, _RISE = ((0.689, 1 / 1.600), (0.303, 1 / 0.278)), 0.35
_LONGEST_RISE = 20.0  # seconds; long flares seldom rise more slowly than short ones
_LEAST_SMEARING = 0.2  # the fraction of a sine that the bins must keep for it to be restored
_SURROUNDINGS = 150.0  # seconds on each side, at least, with which a flare or dip is compared


def burst_shapes(kind: str, start: Array, stop: Array, time: Any, width: Any) -> Array:
    """The mean in each bin (a row) of each flare or dip (a column) of unit amplitude."""

    def integral(edges: Array) -> Array:
        x = (edges[:, None] - time) / width
        if kind == DIP:
            return np.asarray(-np.clip(x, -0.5, 0.5))
        after, rise = np.maximum(x, 0), np.minimum(_RISE, _LONGEST_RISE / width)
        decay = sum(weight * fall * np.exp(-after / fall) for weight, fall in _DECAYS)
        return np.asarray(rise * np.exp(np.minimum(x, 0) / rise) - decay)

    return np.asarray((integral(stop) - integral(start)) * width / (stop - start)[:, None])


def wave_shapes(bins: Bins, frequency: Array, origin: float) -> Array:
    """The mean in each bin of a cosine and a sine, of shape (bins, frequencies, 2)."""
    angle = 2 * np.pi * np.outer(bins.t - origin, frequency)
    kept = np.maximum(np.abs(np.sinc(np.outer(bins.width, frequency))), _LEAST_SMEARING)
    return np.stack([kept * np.cos(angle), kept * np.sin(angle)], axis=-1)


@dataclass(frozen=True)
class Burst:
    """A flare or a dip."""

    kind: str
    time: float  # GALEX seconds, of the peak or the middle
    width: float  # seconds, at half of the amplitude

    @property
    def core(self) -> tuple[float, float]:
        before, after = (0.3, 1.0) if self.kind == FLARE else (0.5, 0.5)
        return self.time - before * self.width, self.time + after * self.width

    def shape(self, bins: Bins, lag: float = 0.0) -> Array:
        return burst_shapes(self.kind, bins.start, bins.stop, self.time + lag, self.width)[:, 0]

    def frame(self, bins: Bins) -> Array:
        """The bins that measure it: its own and its surroundings."""
        reach = max(self.width, _SURROUNDINGS) + bins.width
        return np.asarray((bins.stop > self.core[0] - reach) & (bins.start < self.core[1] + reach))


@dataclass(frozen=True)
class Wave:
    """A sine."""

    frequency: float
    origin: float  # on the clock of `Bins.t`
    phase: float
    kind = PERIOD

    def shape(self, bins: Bins) -> Array:
        both = wave_shapes(bins, np.array([self.frequency]), self.origin)[:, 0]
        return np.asarray(both @ [np.cos(self.phase), np.sin(self.phase)])

    def frame(self, bins: Bins) -> Array:
        return np.ones(len(bins), dtype=bool)


@dataclass(frozen=True, eq=False)
class Detection:
    """A signal, as it was fitted together with a model of the noise."""

    signal: Any  # a Burst or a Wave
    amplitude: float  # in the units of `Bins.net`
    error: float
    log_ratio: float  # of the likelihoods with it and without it
    significance: float  # Gaussian sigmas, for one trial
    rows: slice = field(default_factory=lambda: slice(0, 0))  # the bins that a flare or dip takes
    counting_significance: float = np.nan  # the same against counting noise alone
    frequency_error: float = 0.0  # of a sine, if a fit has given one
    causes: tuple[str, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)  # of the vetting tests

    @property
    def kind(self) -> str:
        return str(self.signal.kind)


def marked(found: list[Detection], count: int) -> Array:
    """Which of ``count`` bins lie in any of the flares or dips."""
    chosen = np.zeros(count, dtype=bool)
    for each in found:
        chosen[each.rows] = True
    return chosen


def summed(sines: list[Detection], bins: Bins) -> Array:
    """Their count rate in each bin."""
    return np.asarray(sum((s.amplitude * s.signal.shape(bins) for s in sines), np.zeros(len(bins))))


def contrast(shape: Array, weight: Array) -> Array:
    """The factors whose product with any values is the shape's amplitude in them, over a level.

    They are all 0 if the shape cannot be told from a level.
    """
    apart = shape - weight @ shape / max(weight.sum(), 1e-300)
    norm = weight @ apart**2
    return np.asarray(weight * apart / norm if norm > 1e-9 * weight.sum() else 0 * shape)


def amplitude_scale(signal: Burst | Wave, bins: Bins) -> float:
    """A signal's amplitude in the curve's ``rate``, over that in `Bins.net`.

    The corrections for a bright star's losses stretch a signal more than they do the mean rate.
    """
    usable = np.isfinite(bins.rate) & signal.frame(bins)
    shape = signal.shape(bins)
    factors = contrast(shape, bins.gain * usable)
    least = np.median(bins.scale[shape <= shape.mean()])  # the stretch is least at the low rates
    return float(np.fmax(ratio(factors @ np.nan_to_num(bins.rate), factors @ bins.net), least))
