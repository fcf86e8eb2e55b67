"""Where the telescope pointed, a record a second."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._geometry import intervals, sphere
from .._support.arrays import Array, Rows
from .._support.pickling import Portable
from . import clock


@dataclass(frozen=True, eq=False)
class Aspect(Rows, Portable):
    """Aspect records in time order. Each stands for the second that it starts."""

    t: Array
    ra: Array  # the boresight, in degrees
    dec: Array
    roll: Array
    flag: Array  # odd values are bad
    eclipse: Array
    ra0: Array  # the centre of the record's leg
    dec0: Array
    roll0: Array

    @classmethod
    def empty(cls) -> Self:
        real, whole = np.empty(0), np.empty(0, dtype=np.int64)
        return cls(real, real, real, real, whole, whole, real, real, real)

    def tidy(self) -> Self:
        """Sort, drop records without a position, and keep the better of any duplicates."""
        known = self.take(np.isfinite(self.t + self.ra + self.dec + self.roll))
        good_first = known.take(np.argsort(known.flag % 2, kind="stable"))
        return good_first.unique(good_first.t)

    @cached_property
    def seconds(self) -> Array:
        """The interval that each record stands for."""
        stop = np.minimum(clock.snap(self.t + 1), np.r_[self.t[1:], np.inf][: len(self.t)])
        return np.column_stack([self.t, stop])

    @cached_property
    def continues(self) -> Array:
        """Whether the next record follows within the same leg, without a gap."""
        joined = (np.diff(self.t) < 1.5) & (np.diff(self.ra0) == 0) & (np.diff(self.dec0) == 0)
        return np.r_[joined, False][: len(self.t)]

    @cached_property
    def leg(self) -> Array:
        """A running number for each unbroken run of records."""
        return np.cumsum(np.r_[False, ~self.continues[:-1]])[: len(self.t)]

    @cached_property
    def frames(self) -> Array:
        """The detector's xi axis, eta axis and boresight, as unit vectors: (records, 3, 3)."""
        east, north = sphere.local_axes(self.ra, self.dec)
        roll = np.radians(self.roll)[:, None]
        xi = north * np.sin(roll) - east * np.cos(roll)
        eta = north * np.cos(roll) + east * np.sin(roll)
        return np.stack([xi, eta, sphere.unit_vectors(self.ra, self.dec)], axis=1)

    def frames_at(self, records: Array, elapsed: Any = 0.5) -> Array:
        """`frames` part of the way through the given records' seconds."""
        fraction = np.asarray(elapsed)[..., None, None]
        following = records + self.continues[records]
        return np.asarray(self.frames[records] * (1 - fraction) + self.frames[following] * fraction)

    def record_at(self, times: Array) -> Array:
        """The last record at or before each time."""
        return np.maximum(np.searchsorted(self.t, times, side="right") - 1, 0)

    def in_field(self, directions: Array, radius: float) -> Array:
        """Whether each direction, (..., records or 1, 3), is within ``radius`` arcsec."""
        cosine = np.einsum("...k,...k->...", directions, self.frames[:, 2])
        return np.asarray(cosine >= np.cos(radius / sphere.ARCSEC_PER_RADIAN))

    def during(self, chosen: Array) -> Array:
        """The intervals that the chosen records stand for."""
        return intervals.merge(self.seconds[chosen])


def to_detector(frames: Array, directions: Array) -> tuple[Array, Array]:
    """Arcseconds from the detector's centre, along xi and eta."""
    x, y, depth = (np.einsum("...k,...k->...", directions, frames[..., i, :]) for i in range(3))
    scale = sphere.ARCSEC_PER_RADIAN / np.maximum(depth, 1e-9)
    return x * scale, y * scale
