"""The stims: four pulsers whose places show how the readout has drifted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._instrument.electronics import STIMS_PER_BLOCK, Electronics, early_nuv_stims, stim_separation
from .._support.arrays import Array, Rows
from .._support.errors import warn
from .decode import decode, is_near, join_bytes
from .raw6 import Packets

_STREAK_YB, _STREAK_LEAST_YA = 2, 3  # the stims that the streak is fitted to


@dataclass(frozen=True, eq=False)
class Stims(Rows):
    """Events that fell on a stim."""

    t: Array
    which: Array  # 0 to 3
    x: Array  # arcsec
    y: Array
    yb: Array
    ya: Array

    def places(self) -> Array | None:
        """Each stim's mean x and y; None unless all four were seen."""
        counts = np.bincount(self.which, minlength=4)
        if not counts.all():
            return None
        return np.column_stack([np.bincount(self.which, v) / counts for v in (self.x, self.y)])


class StimFinder:
    """Picks the stims out of blocks of events."""

    def __init__(self, electronics: Electronics) -> None:
        self._electronics = electronics
        # The first byte gives x roughly, which rules out 99 events in 100 without decoding them.
        top_bits = np.arange(1 << 15)
        x = decode(top_bits << 25, electronics.readout)[0]
        slack = electronics.stim_reach + 20  # xa moves x by less than this
        near = np.abs(x[:, None] - electronics.stims[:, 0]).min(axis=1) < slack
        self._is_candidate = near.reshape(256, -1).any(axis=1)

    def __call__(self, packets: Packets) -> Stims:
        chosen = np.flatnonzero(self._is_candidate.take(packets.octets[0]))
        word = join_bytes(*packets.octets[:, chosen])
        x, y, _, yb, _, ya, _ = decode(word, self._electronics.readout)
        places = self._electronics.stims.T[:, :, None]
        which, rows = np.nonzero(is_near(x, y, places, self._electronics.stim_reach))
        t = packets.t[chosen[rows]].astype(float)
        return Stims(t, which, x[rows], y[rows], yb[rows], ya[rows])


@dataclass(frozen=True, eq=False)
class Separations(Rows):
    """The stims' separation through an eclipse, a row for each block of them."""

    t: Array
    separation: Array  # arcsec
    count: Array

    def line(self) -> tuple[float, float, float]:
        """A moment, the fitted separation then, and its change each second."""
        moment, mean = self.t.mean(), self.separation.mean()
        since = self.t - moment
        spread = since @ since
        slope = since @ (self.separation - mean) / spread if spread else 0.0
        return float(moment), float(mean), float(slope)

    def fit(self, t: Array) -> Array:
        moment, mean, slope = self.line()
        return mean + slope * (t - moment)


def measure_separations(stims: Stims) -> Separations:
    """A row for each whole block; one for all if they are too few; none without all four stims."""
    stims = stims.take(np.argsort(stims.t, kind="stable"))
    starts = range(0, len(stims) - STIMS_PER_BLOCK + 1, STIMS_PER_BLOCK)
    rows = _measure([stims.take(slice(start, start + STIMS_PER_BLOCK)) for start in starts])
    return rows if len(rows) > 1 else _measure([stims])


def _measure(blocks: list[Stims]) -> Separations:
    rows = [
        (block.t.mean(), stim_separation(places), len(block))
        for block in blocks
        if (places := block.places()) is not None
    ]
    t, separation, count = np.array(rows, dtype=float).reshape(-1, 3).T
    return Separations(t, separation, count.astype(int))


class Rescaling(NamedTuple):
    """What takes NUV positions after the anomaly back to the earlier frame."""

    x_scale: float = 1.0
    x_shift: float = 0.0
    y_scale: float = 1.0
    y_shift: float = 0.0
    streak_start: float = 0.0  # y streaks along ya: its offset at ya = 0, and for each step
    streak_slope: float = 0.0


def fit_rescaling(stims: Stims, places: Array) -> Rescaling:
    """Fit the rescaling to stims whose mean positions are ``places``."""
    early = early_nuv_stims()
    x_scale, x_shift = _match_sides(places[:, 0], early[:, 0], [[0, 2], [1, 3]])
    y_scale, y_shift = _match_sides(places[:, 1], early[:, 1], [[0, 1], [2, 3]])
    chosen = stims.take((stims.yb == _STREAK_YB) & (stims.ya >= _STREAK_LEAST_YA))
    if len(np.unique(chosen.ya)) < 2:
        warn(
            "there are too few stims to measure how the 2010 anomaly streaks the image, so that "
            "is not corrected: positions may be out by several arcseconds"
        )
        return Rescaling(x_scale, x_shift, y_scale, y_shift)
    slope, start = np.polyfit(chosen.ya, y_scale * (chosen.y - places[chosen.which, 1]), 1)
    return Rescaling(x_scale, x_shift, y_scale, y_shift, float(start), float(slope))


def _match_sides(found: Array, wanted: Array, sides: list[list[int]]) -> tuple[float, float]:
    (a, b), (to_a, to_b) = found[sides].mean(axis=1), wanted[sides].mean(axis=1)
    scale = (to_b - to_a) / (b - a)
    return float(scale), float(to_a - scale * a)
