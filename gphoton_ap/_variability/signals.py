"""Signals as shapes in time, which can be sought in any column, or in another star."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array, ratio
from .bins import Bins
from .excess import Found

_SURROUNDINGS = 150.0  # seconds on each side, at least, with which a flare or dip is compared


@dataclass(frozen=True)
class Burst:
    """A flare or a dip: a box over its core, to be compared with the time around its extent."""

    core: tuple[float, float]  # GALEX seconds
    extent: tuple[float, float]
    sign: int

    @classmethod
    def of(cls, found: Found, bins: Bins, sign: int) -> "Burst":
        core, extent = (
            (float(bins.start[rows.start]), float(bins.stop[rows.stop - 1]))
            for rows in (found.core, found.bins)
        )
        return cls(core, extent, sign)

    @property
    def length(self) -> float:
        return self.core[1] - self.core[0]

    def shape(self, bins: Bins, lag: float = 0.0) -> Array:
        held = np.minimum(bins.stop - lag, self.core[1]) - np.maximum(
            bins.start - lag, self.core[0]
        )
        return np.asarray(self.sign * np.maximum(held, 0) / bins.width)

    def holds(self, bins: Bins) -> Array:
        return np.asarray((bins.start >= self.extent[0]) & (bins.stop <= self.extent[1]))

    def compactness(self, bins: Bins) -> float:
        """The share of its light that is in its core."""
        inside = self.holds(bins)
        around = self.frame(bins) & ~inside
        if not around.any():
            return 0.0
        light = (bins.net - np.average(bins.net[around], weights=bins.gain[around])) * bins.width
        return float(ratio(light @ self.shape(bins), self.sign * light[inside].sum()))

    def frame(self, bins: Bins) -> Array:
        """The bins that measure it: its core and its surroundings, but not its wings."""
        reach, (first, last) = max(self.length, _SURROUNDINGS), self.extent
        near = (bins.stop > first - reach) & (bins.start < last + reach)
        return np.asarray(
            (self.shape(bins) != 0) | near & ((bins.stop <= first) | (bins.start >= last))
        )


@dataclass(frozen=True)
class Wave:
    """A sine."""

    frequency: float
    error: float
    origin: float  # on the clock of `Bins.t`
    phase: float

    def shape(self, bins: Bins) -> Array:
        return np.asarray(np.cos(2 * np.pi * self.frequency * (bins.t - self.origin) - self.phase))

    def frame(self, bins: Bins) -> Array:
        return np.ones(len(bins), dtype=bool)


Signal = Burst | Wave


def contrast(shape: Array, weight: Array, group: Array | None = None) -> Array:
    """The factors whose product with any values is the shape's amplitude in them.

    Each ``group`` has a level of its own. They are all 0 if the shape cannot be told from that.
    """
    group = np.zeros(len(shape), dtype=np.intp) if group is None else group
    mean = np.bincount(group, weight * shape) / np.maximum(np.bincount(group, weight), 1e-300)
    apart = shape - mean[group]
    norm = weight @ apart**2
    return np.asarray(weight * apart / norm if norm > 1e-9 * weight.sum() else 0 * shape)
