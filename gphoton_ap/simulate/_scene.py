"""What is on the simulated sky, and how it is observed."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time

from .._geometry import intervals, sphere
from .._inputs import arguments
from .._inputs.types import Moment, Number
from .._instrument import clock
from .._instrument.aspect import Aspect
from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array

_LONGEST_VISIT = 100_000.0  # seconds


def count_rate(value: Any, name: str, unit: u.UnitBase = u.ct / u.s) -> float:
    """A rate that cannot be negative, given with units or as a plain number of them."""
    rate = float(u.Quantity(value, unit).value)
    if not 0 <= rate < np.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value}")
    return rate


@dataclass(frozen=True)
class Flare:
    """A flare that rises and decays exponentially.

    Parameters
    ----------
    peak : `~astropy.time.Time`
        When it is brightest.
    amplitude : float or `~astropy.units.Quantity`
        The count rate that it adds at its peak.
    rise, decay : `~astropy.units.Quantity`
        The e-folding times before and after the peak.
    """

    __module__ = "gphoton_ap.simulate"

    peak: Time
    amplitude: Number
    rise: u.Quantity
    decay: u.Quantity

    def _rate(self, t: Array) -> Array:
        since = t - arguments.moments(self.peak, "peak")
        scale = np.where(
            since < 0,
            arguments.duration(self.rise, "rise"),
            arguments.duration(self.decay, "decay"),
        )
        return np.asarray(count_rate(self.amplitude, "amplitude") * np.exp(-np.abs(since) / scale))


@dataclass(frozen=True)
class Pulsation:
    """A sine wave on a source's quiet rate.

    Parameters
    ----------
    period : `~astropy.units.Quantity`
        Its period.
    amplitude : float
        Its semi-amplitude, as a fraction of the quiet rate, up to 1.
    """

    __module__ = "gphoton_ap.simulate"

    period: u.Quantity
    amplitude: float

    def __post_init__(self) -> None:
        if not 0 <= self.amplitude <= 1:
            raise ValueError(f"a pulsation's amplitude must be from 0 to 1, got {self.amplitude}")


@dataclass(frozen=True)
class Source:
    """A star.

    Parameters
    ----------
    position : `~astropy.coordinates.SkyCoord`
        Where it is; any proper motion is followed.
    rate : float or `~astropy.units.Quantity`
        Its quiet count rate: all of its flux, at unit response and with no dead time.
    flares : sequence of `Flare`, optional
        Added to the quiet rate.
    pulsation : `Pulsation`, optional
        Modulates the quiet rate.
    """

    __module__ = "gphoton_ap.simulate"

    position: SkyCoord
    rate: Number
    _: KW_ONLY
    flares: Sequence[Flare] = ()
    pulsation: Pulsation | None = None

    def rate_at(self, time: Time) -> u.Quantity:
        """The true count rate at the given times."""
        return self._rate(arguments.moments(time, "time")) * (u.ct / u.s)

    def _rate(self, t: Array) -> Array:
        rate = np.full(np.shape(t), count_rate(self.rate, "rate"))
        if self.pulsation is not None:
            period = arguments.duration(self.pulsation.period, "period")
            rate *= 1 + self.pulsation.amplitude * np.sin(2 * np.pi * t / period)
        return sum((flare._rate(t) for flare in self.flares), rate)

    def _ceiling(self) -> float:
        """A rate that the source never exceeds."""
        swing = 0.0 if self.pulsation is None else self.pulsation.amplitude
        return count_rate(self.rate, "rate") * (1 + swing) + sum(
            count_rate(f.amplitude, "amplitude") for f in self.flares
        )


@dataclass(frozen=True)
class Visit:
    """One dithered stay on a field.

    Parameters
    ----------
    start : `~astropy.time.Time` or str
        When it starts.
    duration : `~astropy.units.Quantity`
        How long it lasts, in whole seconds.
    pointing : `~astropy.coordinates.SkyCoord`, optional
        The centre of the dither; by default, the centre of the simulated field.
    roll : `~astropy.units.Quantity`, optional
        The detector's roll.
    dither : `~astropy.units.Quantity`, optional
        The dither's radius; its period is 120 s.
    dropouts : sequence of pairs of `~astropy.units.Quantity`, optional
        Spans, from the start, in which nothing is recorded.
    """

    __module__ = "gphoton_ap.simulate"

    start: Moment
    duration: u.Quantity
    _: KW_ONLY
    pointing: SkyCoord | None = None
    roll: u.Quantity = 0 * u.deg
    dither: u.Quantity = 45 * u.arcsec
    dropouts: Sequence[u.Quantity | Sequence[u.Quantity]] = ()

    def _span(self) -> Array:
        seconds = round(arguments.duration(self.duration, "duration"))
        if not 1 <= seconds <= _LONGEST_VISIT:
            raise ValueError(
                f"a visit's duration must be from 1 to {_LONGEST_VISIT:,.0f} s, got {self.duration}"
            )
        return clock.snap(arguments.moments(self.start, "start") + np.array([[0, seconds]]))

    def _open_time(self) -> Array:
        closed = [
            [arguments.duration(edge, "dropouts", allow_zero=True) for edge in pair]
            for pair in self.dropouts
        ]
        return intervals.subtract(
            self._span(), intervals.merge(clock.snap(self._span()[0, 0] + np.array(closed)))
        )

    def _aspect(self, centre: SkyCoord, eclipse: int) -> Aspect:
        """A record a second, and one more to end the last second."""
        start, stop = self._span()[0]
        elapsed = np.arange(round(stop - start) + 1)
        at = arguments.sky_position(centre if self.pointing is None else self.pointing, "pointing")
        turn = 2 * np.pi * elapsed / DITHER_PERIOD
        radius = arguments.arcseconds(self.dither, "dither", allow_zero=True) * (
            1 + 0.3 * np.sin(turn / 12.5)
        )
        ra, dec = sphere.deproject(
            radius * np.cos(turn), radius * np.sin(turn), at.ra.deg, at.dec.deg
        )
        roll, same = self.roll.to_value(u.deg), np.ones(len(elapsed))
        good, number = np.zeros(len(elapsed), dtype=np.int64), np.full(len(elapsed), eclipse)
        return Aspect(
            clock.snap(start + elapsed),
            ra,
            dec,
            roll * same,
            good,
            number,
            at.ra.deg * same,
            at.dec.deg * same,
            roll * same,
        )


def spans_of(visits: Sequence[Visit]) -> Array:
    """Each visit's start and stop, in the order given."""
    spans = np.concatenate([intervals.NEVER, *(visit._span() for visit in visits)])
    if not len(spans) or len(intervals.merge(spans)) < len(spans):
        raise ValueError("visits must hold at least one Visit, and no two may overlap or touch")
    return spans
