"""What the other stars of a survey were doing at the moment of a signal."""

from functools import cached_property, partial
from itertools import combinations

import numpy as np

from .._geometry import sphere
from .._support.arrays import Array
from . import dither
from .bins import Bins
from .events import FLARE, Event
from .signals import Burst, Signal
from .vetting import Witness

SHARED, TRAIL = "other stars change with it", "a trail across several stars"

_BRIGHTEST, _NEAREST = 40, 8  # stars that are asked
_FEWEST = 2
_BLEND = 10.0  # arcsec, beyond two apertures' radii, within which stars share their light
_EXPLAINED = 0.3  # the share of a signal that the typical other star must show
_MOST_SAY = 3.0  # sigma; no one star counts for more, since it may itself be variable
_SURE = 4.0
_FLASH = 20.0  # seconds, or one bin if that is longer
_COMPACT = 0.7  # the share of a flash's light that lies within that time
_JUMP = 3.0  # arcsec; a shift of every star, which can carry light into an aperture or out
_CHANCE = 0.01  # under which flashes at one moment are no coincidence
_CENTROID_PHOTONS = 30  # enough to place a star to an arcsecond
_MOST_PARTNERS = 12  # with more, no line is needed to tell


class Crowd:
    """Visits, to different stars, that overlap in time."""

    def __init__(self, visits: list[Bins], ra: Array, dec: Array, radius: float) -> None:
        self._visits, self._ra, self._dec, self._radius = visits, ra, dec, radius

    def witness(self, star: int) -> Witness:
        return partial(self._shared, star)

    @cached_property
    def _brightest(self) -> tuple[Array, Bins, Array]:
        counts = np.array([visit.counts.sum() for visit in self._visits])
        return self._gathered(np.argsort(-counts, kind="stable")[:_BRIGHTEST])

    def _gathered(self, stars: Array) -> tuple[Array, Bins, Array]:
        """Some stars, their bins end to end, and which of them each bin belongs to."""
        visits = [self._visits[star] for star in stars]
        return (
            stars,
            Bins.concatenate(visits),
            np.repeat(np.arange(len(stars)), [len(v) for v in visits]),
        )

    def _distances(self, star: int) -> Array:
        return sphere.separation(self._ra, self._dec, self._ra[star], self._dec[star])

    def _shared(self, star: int, signal: Signal, amplitude: float, gross: float) -> str | None:
        """A jump of the aspect shows in the brightest stars, and a glint in the nearest."""
        distance = self._distances(star)
        apart = distance > 2 * self._radius + _BLEND
        if apart.sum() < _FEWEST or not amplitude > 0:
            return None
        if isinstance(signal, Burst) and amplitude < gross and self._shift(signal) > _JUMP:
            return SHARED
        nearest = np.flatnonzero(apart)[np.argsort(distance[apart], kind="stable")[:_NEAREST]]
        asked = None
        for stars, bins, owner in (self._brightest, self._gathered(nearest)):
            size, error, level = _amplitudes(signal, bins, owner)
            can = apart[stars] & np.isfinite(size)
            if can.sum() < _FEWEST:
                continue
            size, error, level, asked = size[can], error[can], level[can], ""
            # The instrument may scale every star's light, or add the same to each.
            for expected in (amplitude * level / gross, np.full(len(size), amplitude)):
                if _most_show(size / expected, error / expected):
                    return SHARED
        return asked

    def _shift(self, burst: Burst) -> float:
        """Arcseconds by which the brightest stars move together; 0 if too few can tell."""
        _, bins, owner = self._brightest
        photons = np.where(np.isfinite(bins.east + bins.north), bins.photons, 0)
        during, around = (
            photons * (burst.shape(bins) != 0),
            photons * (burst.frame(bins) & ~burst.holds(bins)),
        )
        can = np.minimum(*(np.bincount(owner, w) for w in (during, around))) >= _CENTROID_PHOTONS
        if can.sum() <= _FEWEST:
            return 0.0

        def places(weights: Array) -> Array:
            sums = [np.bincount(owner, weights * np.nan_to_num(v)) for v in (bins.east, bins.north)]
            return np.asarray(np.array(sums)[:, can] / np.bincount(owner, weights)[can])

        return float(np.hypot(*np.median(places(during) - places(around), axis=1)))

    def with_trails(self, found: list[list[Event]]) -> list[list[Event]]:
        """Each star's events, with any flash rejected that others have at the same moment."""
        flashes = [
            (star, event)
            for star, events in enumerate(found)
            for event in events
            if event.sign == FLARE
            and event.burst.length <= max(_FLASH, event.base.bins.width.max())
            and event.burst.compactness(event.base.bins) > _COMPACT
            and dither.RECURS not in event.verdict.causes
        ]
        if len(flashes) <= _FEWEST:
            return found
        stars, cores = (
            np.array([s for s, _ in flashes]),
            np.array([e.burst.core for _, e in flashes]),
        )
        struck = [event for k, (_, event) in enumerate(flashes) if self._in_trail(k, stars, cores)]
        return [[e.rejected(TRAIL) if e in struck else e for e in events] for events in found]

    def _in_trail(self, k: int, stars: Array, cores: Array) -> bool:
        from scipy.special import gammainc

        visit, apart = (
            self._visits[stars[k]],
            self._distances(stars[k])[stars] > 2 * self._radius + _BLEND,
        )
        together = (cores[:, 0] < cores[k, 1]) & (cores[:, 1] > cores[k, 0])
        partners = stars[together & apart]
        if len(partners) < _FEWEST:
            return False
        window = np.ptp(cores[k]) + np.ptp(cores, axis=1).mean()
        expected = (np.sum(~together) + 1) * window / (visit.stop[-1] - visit.start[0])
        chance = float(gammainc(len(partners), expected))
        if len(partners) <= _MOST_PARTNERS:
            place = self._ra[stars[k]], self._dec[stars[k]]
            points = np.column_stack(
                sphere.project(self._ra[partners], self._dec[partners], *place)
            )
            lines = [_in_line(a, b, self._radius) for a, b in combinations(points, 2)]
            chance *= min(min(lines) * len(lines), 1.0)
        return chance < _CHANCE


def _in_line(a: Array, b: Array, radius: float) -> float:
    """The chance that two stars line up with the origin as well; 1 if no trail meets all three."""
    shortest, _, longest = np.sort(np.linalg.norm([a, b, a - b], axis=1))
    off = abs(a[0] * b[1] - a[1] * b[0]) / max(longest, 1e-9)
    return float(min(4 * radius / longest, 1.0)) if off <= 2 * radius < shortest else 1.0


def _amplitudes(signal: Signal, bins: Bins, owner: Array) -> tuple[Array, Array, Array]:
    """Each star's amplitude of a signal, its error, and the aperture's rate; NaN if unseen."""
    shape, weight = signal.shape(bins), bins.gain * signal.frame(bins)

    def total(values: Array) -> Array:
        return np.bincount(owner, values)

    with np.errstate(all="ignore"):
        gain = total(weight)
        apart = shape - np.nan_to_num(total(weight * shape) / gain)[owner]
        norm = total(weight * apart**2)
        level = np.maximum(total(bins.counts * (weight > 0)), 1) / gain
        variance = level + total(bins.background_variance * (weight > 0)) / gain
        size = np.where(norm > 1e-6 * gain, total(weight * apart * bins.net) / norm, np.nan)
        return size, np.sqrt(variance / norm), level


def _most_show(share: Array, error: Array) -> bool:
    """Whether the typical star that could show a good share of a signal does, and surely so."""
    weight, order = 1 / (error**2 + _EXPLAINED**2), np.argsort(share)
    median = share[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
    sigma = np.clip(share / error, -_MOST_SAY, _MOST_SAY) @ np.sqrt(weight / weight.sum())
    return bool(median >= _EXPLAINED and sigma > _SURE)
