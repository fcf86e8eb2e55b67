"""The invented detector's electronics: from a true position to the five bytes that are sent."""

from dataclasses import dataclass

import numpy as np

from .._instrument import electronics as el
from .._support.arrays import Array
from .._telemetry.decode import decode
from . import _calibration as invented

_STREAK = 0.3  # arcsec of y for each step of ya, after the anomaly
_MIDDLE_YA = (el.LEVELS - 1) / 2
_ITERATIONS = 3  # each shrinks the error a hundredfold


@dataclass(frozen=True)
class SimulatedReadout:
    """One detector in one eclipse."""

    electronics: el.Electronics
    offset: tuple[float, float]

    def photons(self, xi: Array, eta: Array, xa: Array, q: Array) -> Array:
        """The words that the calibration will take to (xi, eta), given in arcsec."""
        wanted = self.electronics.parity * np.array([xi, eta], dtype=float)
        x, y = wanted
        for _ in range(_ITERATIONS):
            x, y = wanted + np.array([x, y]) - self._calibrated(x, y, self._encode(x, y, xa, q))
        return self._encode(x, y, xa, q)

    def stims(self, x: Array, y: Array, xa: Array, q: Array) -> Array:
        """The words for pulses injected at (x, y), which only the anomaly's streak displaces."""
        word = self._encode(x, y, xa, q)
        if not self.electronics.after_anomaly:
            return word
        ya = decode(word, self.electronics.readout)[5]
        return self._encode(x, y + _STREAK * (ya - _MIDDLE_YA), xa, q)

    def _encode(self, x: Array, y: Array, xa: Array, q: Array) -> Array:
        r = self.electronics.readout
        x_count = x / el.ARCSEC_PER_MICRON / r.x_scale + r.x_centre
        x_count -= ((xa + 7) % el.LEVELS - 16) * r.x_slope
        y_count = y / el.ARCSEC_PER_MICRON / r.y_scale + r.y_centre
        word = np.zeros(len(x), dtype=np.int64)
        for count, clock in ((x_count, r.x_clock), (y_count, r.y_clock)):
            coarse = np.clip(np.rint(count / clock), 0, el.COARSE_LEVELS - 1).astype(np.int64)
            fine = np.rint(count - coarse * clock).astype(np.int64)
            word = word << 15 | coarse << 12 | fine % 4096
        return word << 10 | q << 5 | xa % 2 << 4 | xa // 2 % 4 << 2 | xa // 8

    def _calibrated(self, x: Array, y: Array, word: Array) -> Array:
        _, _, xb, yb, xa, ya, q = decode(word, self.electronics.readout)
        if self.electronics.after_anomaly:
            early, now = el.early_nuv_stims(), self.electronics.stims
            x, y = (
                np.polyval(np.polyfit(now[:, k], early[:, k], 1), v) for k, v in enumerate((x, y))
            )
            y = y - _STREAK * np.take(el.STREAK_GAINS, yb) * (ya - _MIDDLE_YA)
            y = y + sum(invented.anomaly_terms(y, xb, yb, ya, q))
        place = np.array([x, y]) + invented.wiggle(x, y, xa, ya)
        place -= invented.walk(place[0], place[1], q)
        shifts = np.add(invented.linearity(*place), invented.distortion(*place))
        return np.asarray(place + shifts + np.array(self.offset)[:, None])
