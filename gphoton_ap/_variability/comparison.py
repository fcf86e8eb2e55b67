"""The tests of a signal against the other stars of a survey."""

from functools import cached_property, partial
from itertools import combinations

import numpy as np

from .._geometry import sphere
from .._support.arrays import Array
from . import vetting
from .bins import Bins
from .signals import FLARE, Burst, Detection, Wave
from .vetting import EXPLAINED, SURE

_BRIGHTEST, _NEAREST = 40, 8  # comparison stars
_FEWEST = 2
_BLEND = 10.0  # arcsec, beyond two apertures' radii, within which stars share their flux
_JUMP = 3.0  # arcsec; a shift of every star, which can carry flux into an aperture or out
_FLASH = 10.0  # seconds, or one bin if that is longer
_MOST_PARTNERS = 12  # with more, no line is needed to tell


class Field:
    """Visits, to different stars, that overlap in time."""

    def __init__(self, visits: list[Bins], ra: Array, dec: Array, radius: float) -> None:
        self._visits, self._ra, self._dec, self._radius = visits, ra, dec, radius

    def comparison(self, star: int) -> vetting.Comparison:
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

    def _shared(self, star: int, signal: Burst | Wave, amplitude: float, gross: float) -> float:
        """The significance of the signal in the brightest stars, or in the nearest.

        A jump of the aspect shows in the first, in their flux or their centroids; a glint shows in
        the second.
        """
        distance = self._distances(star)
        apart = distance > 2 * self._radius + _BLEND
        if apart.sum() < _FEWEST:
            return np.nan
        sigmas = []
        if isinstance(signal, Burst) and amplitude < gross:
            sigmas.append(SURE * self._shift(signal) / _JUMP)
        nearest = np.flatnonzero(apart)[np.argsort(distance[apart], kind="stable")[:_NEAREST]]
        for stars, bins, owner in (self._brightest, self._gathered(nearest)):
            size, error, level = _amplitudes(signal, bins, owner)
            can = apart[stars] & np.isfinite(size)
            if can.sum() >= _FEWEST:
                # The instrument may scale every star's flux, or add the same to each.
                for expected in (amplitude * level[can] / gross, amplitude):
                    sigmas.append(_typical_sigma(size[can] / expected, error[can] / expected))
        return max(sigmas, default=np.nan)

    def _shift(self, burst: Burst) -> float:
        """Arcseconds by which the brightest stars move together; 0 if too few can tell."""
        _, bins, owner = self._brightest
        offsets = bins.east + 1j * bins.north
        photons = np.where(np.isfinite(offsets), bins.photons, 0) * burst.frame(bins)
        during = (bins.stop > burst.core[0]) & (bins.start < burst.core[1])
        totals = [np.bincount(owner, photons * rows) for rows in (during, ~during)]
        can = np.minimum(*totals) > 0
        if can.sum() <= _FEWEST:
            return 0.0
        inside, outside = (1 / np.maximum(total, 1)[owner] for total in totals)
        weights = photons * np.where(during, inside, -outside)
        moves = [
            np.bincount(owner, weights * np.nan_to_num(v))[can] for v in (bins.east, bins.north)
        ]
        # One photon scatters by about the aperture's radius at most.
        error = self._radius / np.sqrt(np.minimum(*totals)[can].sum())
        return float(max(np.hypot(*np.median(moves, axis=1)) - error, 0))

    def with_trails(self, found: list[list[Detection]]) -> list[list[Detection]]:
        """Each star's signals, with its flashes tested against those of the others."""
        flashes = [
            (star, each)
            for star, signals in enumerate(found)
            for each in signals
            if each.kind == FLARE
            and each.signal.width <= max(_FLASH, self._visits[star].width.max())
        ]
        stars = np.array([star for star, _ in flashes])
        cores = np.array([each.signal.core for _, each in flashes])
        odds = {each: self._trail(k, stars, cores) for k, (_, each) in enumerate(flashes)}
        return [
            [vetting.with_statistics(each, {"trail": odds.get(each, 0.0)}) for each in signals]
            for signals in found
        ]

    def _trail(self, k: int, stars: Array, cores: Array) -> float:
        """Minus the logarithm of the chance of as many simultaneous flashes, as well in line."""
        from scipy.special import gammainc

        visit, apart = (
            self._visits[stars[k]],
            self._distances(stars[k])[stars] > 2 * self._radius + _BLEND,
        )
        together = (cores[:, 0] < cores[k, 1]) & (cores[:, 1] > cores[k, 0])
        partners = stars[together & apart]
        if len(partners) < _FEWEST:
            return 0.0
        window = np.ptp(cores[k]) + np.ptp(cores, axis=1).mean()
        expected = (np.sum(~together) + 1) * window / (visit.stop[-1] - visit.start[0])
        chance = float(gammainc(len(partners), expected))
        if len(partners) <= _MOST_PARTNERS:
            position = self._ra[stars[k]], self._dec[stars[k]]
            points = np.column_stack(
                sphere.project(self._ra[partners], self._dec[partners], *position)
            )
            lines = [_in_line(a, b, self._radius) for a, b in combinations(points, 2)]
            chance *= min(min(lines) * len(lines), 1.0)
        return float(-np.log10(max(chance, 1e-300)))


def _in_line(a: Array, b: Array, radius: float) -> float:
    """The chance that two stars line up with the origin as well; 1 if no trail meets all three."""
    shortest, _, longest = np.sort(np.linalg.norm([a, b, a - b], axis=1))
    off = abs(a[0] * b[1] - a[1] * b[0]) / max(longest, 1e-9)
    return float(min(4 * radius / longest, 1.0)) if off <= 2 * radius < shortest else 1.0


def _amplitudes(signal: Burst | Wave, bins: Bins, owner: Array) -> tuple[Array, Array, Array]:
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


def _typical_sigma(fraction: Array, error: Array) -> float:
    """How surely the stars show a signal, limited by the fraction that the typical one shows."""
    weight, order = 1 / (error**2 + EXPLAINED**2), np.argsort(fraction)
    median = fraction[order][np.searchsorted(np.cumsum(weight[order]), weight.sum() / 2)]
    sigma = fraction / error @ np.sqrt(weight / weight.sum())
    return float(min(sigma, SURE * median / EXPLAINED))
