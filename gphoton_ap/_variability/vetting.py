"""The tests of a signal that use other evidence than the star's count rate.

Each returns a statistic, which is NaN if the curve lacks what the test needs. A signal fails a
test when the statistic is over the threshold in `TESTS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._instrument.constants import DITHER_PERIOD, MAX_GAP
from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array
from . import track
from .bins import FEWEST_BINS_FOR_PERIOD, Bins
from .noise import BACKGROUND, POSITION, NoiseModel
from .signals import DIP, Burst, Detection, Wave, contrast

MASKED, RECURS = "hotspot mask or edge", "recurs with the dither"
SURE = 4.0  # sigma, for evidence against a signal
EXPLAINED = 0.3  # the fraction of a signal's amplitude that a cause must account for

# Each test's threshold, the cause that it gives, and its name among those left untested.
TESTS = {
    "coverage": (EXPLAINED, MASKED, "coverage"),
    "exposure": (1.0, "a dropout of a few seconds", ""),
    "dither": (3.0, RECURS, "dither"),
    "centroid": (SURE, "shift of the centroid", "centroid"),
    "background": (SURE, BACKGROUND, "background"),
    "comparison": (SURE, "other stars change with it", "other stars"),
    "trail": (2.0, "a trail across several stars", ""),
}
STATISTICS = tuple(f"{name}_statistic" for name in TESTS)
THRESHOLDS = {f"{name}_threshold": test[0] for name, test in TESTS.items()}

_DROPOUT = 6.0  # seconds; every star in GJ 65's field once lost 4, with no loss of exposure
_ENDS = 30.0  # seconds; at each end of a visit, where the exposure is least sure
_FAINTEST_ECHO = 0.15  # of the signal; its inverse is the brightest
_FOLLOWED = 0.5  # the fraction of the track's variance at which a period is the dither's
_ON_TARGET, _ON_STAR = 4.0, 2.5  # arcsec from the aperture's centre, and from the star's centroid
_WANDER = 0.5  # arcsec; the aspect solution's own error

# The comparison stars' statistic for a signal, given its amplitude and the aperture's count rate.
Comparison = Callable[[Burst | Wave, float, float], float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A signal, with the bins that it is measured in and compared with."""

    signal: Burst | Wave
    bins: Bins
    inside: Array  # the bins of a flare or a dip
    outside: Array  # the quiescent bins around it

    @cached_property
    def factors(self) -> Array:
        """Their product with any column is the signal's amplitude in it."""
        return contrast(self.signal.shape(self.bins), self.bins.gain * (self.inside | self.outside))

    @cached_property
    def amplitude(self) -> float:
        return max(float(self.factors @ self.bins.net), 1e-9 * self.gross)

    @cached_property
    def gross(self) -> float:
        """The aperture's quiescent count rate."""
        counts, gain = (v[self.outside].sum() for v in (self.bins.counts, self.bins.gain))
        return float(max(counts, 1) / gain)


def vet(
    found: Detection, noise: NoiseModel, comparison: Comparison | None, bins: Bins | None = None
) -> Detection:
    """Put a signal to every test. A sine may be tested on other ``bins`` than the model's."""
    signal, used = found.signal, noise.used if bins is None else np.ones(len(bins), dtype=bool)
    bins = noise.bins if bins is None else bins
    inside = np.zeros(len(bins), dtype=bool)
    inside[found.rows] = True
    options = signal.frame(bins) & used & ~inside, used & ~inside, used
    case = Candidate(signal, bins, inside, next(rows for rows in options if rows.sum() > 1))
    statistics = {
        "coverage": coverage(case),
        "exposure": exposure(case),
        "dither": harmonic(signal, bins) if isinstance(signal, Wave) else recurrence(case, noise),
        "centroid": centroid(case),
        "background": background(case),
        "comparison": comparison(signal, case.amplitude, case.gross) if comparison else np.nan,
    }
    if not bins.has_positions:
        statistics[POSITION] = np.nan
    return with_statistics(found, statistics)


def with_statistics(found: Detection, statistics: dict[str, float]) -> Detection:
    """A signal with the results of more tests."""
    causes = [TESTS[n][1] for n in TESTS if statistics.get(n, np.nan) > TESTS[n][0]]
    if RECURS in causes and isinstance(found.signal, Wave):
        order, apart = track.nearest_harmonic(found.signal.frequency)
        is_harmonic = order > 1 and apart * DITHER_PERIOD < 1 / 6
        causes[causes.index(RECURS)] = f"dither harmonic {order}" if is_harmonic else "dither"
    return replace(found, causes=(*found.causes, *causes), statistics=found.statistics | statistics)


def verdict(found: Detection) -> dict[str, Any]:
    """The columns that every kind of signal has."""
    missing = [name for name, value in found.statistics.items() if np.isnan(value)]
    names = (TESTS[name][2] if name in TESTS else name for name in missing)
    return {f"{name}_statistic": found.statistics.get(name, np.nan) for name in TESTS} | {
        "significance": found.significance,
        "counting_significance": found.counting_significance,
        "cause": ", ".join(found.causes),
        "untested": ", ".join(filter(None, names)),
    }


def untested(bins: Bins) -> list[str]:
    """The tests that no signal in one curve's bins can be put to."""
    can = {
        POSITION: bins.has_positions,
        "centroid": _has_centroids(bins),
        "background": bins.has_annulus,
        "coverage": np.isfinite(bins.coverage).all(),
        "other stars": False,
    }
    return [name for name, possible in can.items() if not possible]


def coverage(case: Candidate) -> float:
    """The fraction of the signal that flux lost to the mask or the edge accounts for."""
    bins = case.bins
    if np.isfinite(bins.coverage).all():
        left = bins.coverage / np.maximum(bins.restored, 1e-3)
        star = case.gross / max(np.average(left, weights=bins.gain * case.outside), 1e-3)
        # A correction for coverage is itself uncertain, by a fraction of what it restored.
        lost = case.factors @ left + EXPLAINED * abs(case.factors @ bins.restored)
        return float(star * lost / case.amplitude)
    # gPhoton's files have only flags, and the bins that lost most may lie beside those flagged.
    if not bins.near_mask.any():
        return np.nan
    shape = case.signal.shape(bins)
    if isinstance(case.signal, Wave):
        if np.count_nonzero(bins.flags & NEAR_MASK == 0) < FEWEST_BINS_FOR_PERIOD:
            return 1.0
        return float(
            (case.factors @ bins.near_mask) * (contrast(1.0 * bins.near_mask, bins.gain) @ shape)
        )
    return float(np.average(bins.near_mask, weights=shape)) if case.signal.kind == DIP else np.nan


def exposure(case: Candidate) -> float:
    """For a brief dip, the seconds that the exposure may overstate, over the seconds it lost."""
    bins, signal = case.bins, case.signal
    if isinstance(signal, Wave) or signal.kind != DIP:
        return 0.0
    allowed = _ENDS if case.inside[0] or case.inside[-1] else _DROPOUT
    width = np.ptp(np.clip(signal.core, bins.start[0], bins.stop[-1]))
    brief = width <= max(allowed, 2 * _DROPOUT, 2.2 * bins.step)
    return float(brief * allowed * case.gross / max(case.amplitude * width, 0.01 * case.gross))


def harmonic(wave: Wave, bins: Bins) -> float:
    """The seconds that it takes to drift by a cycle from the dither, over the longest leg's."""
    if not track.is_dithered(bins):
        return 0.0
    span = min(np.bincount(track.legs(bins), bins.width).max(), MAX_GAP)
    if span < 2 * DITHER_PERIOD:
        return np.nan
    closeness = 1 / max(track.nearest_harmonic(wave.frequency)[1] * span, 0.01)
    # A dither of another period shows in the track itself.
    followed = track.position_power(bins, np.array([wave.frequency]))[0] / _FOLLOWED
    return float(max(closeness, TESTS["dither"][0] * followed))


def is_dither(signal: Burst | Wave, bins: Bins) -> bool:
    return isinstance(signal, Wave) and harmonic(signal, bins) > TESTS["dither"][0]


def recurrence(case: Candidate, noise: NoiseModel) -> float:
    """The significance of a brief signal's echoes when the dither brings the star back.

    The dither cycles before and after are tried, and any other that comes closer to its position.
    """
    bins, signal = case.bins, case.signal
    assert isinstance(signal, Burst)
    if signal.width > DITHER_PERIOD / 2 or not track.is_dithered(bins):
        return 0.0
    excess, position = bins.net - noise.baseline - noise.known, track.positions(bins)
    if case.amplitude > EXPLAINED * case.gross:  # too large for the model's own ripple
        excess = excess + noise.term(POSITION)
    cycles, echoes = int(MAX_GAP / DITHER_PERIOD), {}
    for cycle in range(-cycles, cycles + 1):
        time = signal.time + cycle * DITHER_PERIOD
        rows = slice(*np.searchsorted(bins.start, time + DITHER_PERIOD * np.array([-0.5, 0.5])))
        start, stop = bins.start[rows], bins.stop[rows]
        held = np.minimum(stop, signal.core[1] + time - signal.time)
        held = np.maximum(held - np.maximum(start, signal.core[0] + time - signal.time), 0)
        if len(start) < 3 or held.sum() < np.ptp(signal.core) / 2:
            continue
        # A slope is allowed for, so that the signal's own tail is no echo.
        shape = held / (stop - start) * (-1 if signal.kind == DIP else 1)
        weight, t = bins.gain[rows], start - start.mean()
        factors = contrast(shape - t * (contrast(t, weight) @ shape), weight)
        gross = max(bins.counts[rows].sum() / weight.sum(), case.gross)
        # A signal of the other sign beside it is no echo.
        size = min(factors @ excess[rows], shape @ excess[rows] / (shape @ shape))
        error = max(np.sqrt(factors**2 @ (gross / weight)), 1e-9 * gross)
        echoes[cycle] = size, error, np.average(position[rows], weights=held)
    own = echoes.pop(0, None)
    if own is None or not echoes:
        return np.nan
    size, error, place = np.array(list(echoes.values())).T
    apart, beside = np.abs(place - own[2]), np.abs(list(echoes)) == 1
    tried = beside | (apart < min(apart[beside].min(initial=np.inf) - 0.3, 1))
    size, error, floor = size.real, error.real, _FAINTEST_ECHO * own[0] / TESTS["dither"][0]
    tried &= _FAINTEST_ECHO * size < own[0]
    # Echoes too faint to see singly add up. The strongest is left out: it may be another flare.
    rest = np.arange(len(size)) != size.argmax()
    summed = size[rest].sum() / max(np.linalg.norm(error[rest]), floor * rest.sum(), 1e-300)
    return float((size / np.maximum(error, floor))[tried].max(initial=summed))


def _has_centroids(bins: Bins) -> bool:
    east = bins.east[np.isfinite(bins.east + bins.north)]
    return bool(len(east) and np.ptp(east) > 1e-6)


def centroid(case: Candidate) -> float:
    """How many sigma from the target lies the flux that comes and goes."""
    bins, offsets = case.bins, case.bins.east + 1j * case.bins.north
    photons = np.where(np.isfinite(offsets), bins.photons, 0)
    if not _has_centroids(bins) or not photons[case.factors != 0].any():
        return np.nan
    offsets, quiescent = np.nan_to_num(offsets), photons * case.outside
    centre = offsets @ quiescent / max(quiescent.sum(), 1)
    moved = offsets - centre
    spread = np.abs(moved) ** 2 @ quiescent / (2 * max(int(np.count_nonzero(quiescent)) - 1, 1))
    factors = case.factors / bins.gain / case.amplitude
    source = centre + moved @ (factors * photons)
    error = np.sqrt(spread * factors**2 @ photons)
    swing = 2 if isinstance(case.signal, Wave) else 1  # amplitudes, from its lowest to its highest
    error = np.hypot(error, _WANDER * case.gross / case.amplitude / swing**2)
    # The sky draws the centroid towards the aperture's centre, away from a misplaced star.
    sky = np.nansum(np.fmax(bins.background, bins.annulus)[case.outside]) / max(quiescent.sum(), 1)
    star = centre / (1 - sky) if sky < 0.8 else centre
    places = (0, _ON_TARGET), (centre, _ON_STAR), (star, _ON_STAR)
    return float(min(abs(source - place) / max(reach / SURE, error) for place, reach in places))


def background(case: Candidate) -> float:
    """The significance of the signal's shape in the annulus, if it is large enough to matter."""
    bins = case.bins
    if not bins.has_annulus:
        return np.nan
    sky = bins.annulus / bins.gain
    error = np.sqrt(np.mean(np.diff(sky[case.outside]) ** 2) / 2) * np.linalg.norm(case.factors)
    # An annulus that has been subtracted prints its own changes on the star, upside down.
    change = abs(case.factors @ sky)
    return float(change / max(error, EXPLAINED * case.amplitude / SURE))
