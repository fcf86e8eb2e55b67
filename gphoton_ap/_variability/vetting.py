"""Whether the instrument could have made a signal.

Flares, dips and periods meet the same tests. Each seeks the signal's shape in something that a star
cannot move, or asks whether the shape survives once the instrument has had its say.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._instrument.constants import DITHER_PERIOD, Band
from .._photometry.flags import NEAR_MASK
from .._support.arrays import Array
from . import dither
from .bins import Bins
from .signals import Burst, Signal, Wave, contrast
from .track import STRONG_POWER, Track

MOVE, DITHER, CENTROID = "detector position", "dither", "centroid"
BACKGROUND, COVERAGE, OTHER_STARS = "background", "coverage", "other stars"
MASKED, MOVED = "hotspot mask or edge", "move on the detector"

_SURE = 4.0  # sigma, for evidence against a signal
_SURVIVES = 3.0  # sigma, for what is left of one
_EXPLAINED = 0.3  # the share of a signal's amplitude that a cause must account for
# A third of the rate of 10% loss, about 100 count/s in NUV, is where a star's rate comes to depend
# on its place. The changes below are natural logarithms of the ratio of two rates.
_BRIGHT = 1 / 3
_STEP_FAINT, _STEP_BRIGHT = 0.15, 0.75  # between pointings: 4 times a faint star's scatter; a half
_FILLED = 0.8  # of a pointing
_SETTLING = 0.35  # within one, after a slew; twice the 18% seen
_SETTLING_TIME = 150.0  # seconds
_DRIFT = 0.17  # later in a pointing
_FEW_CYCLES = 4  # as many as a drift can pass for
_UNSETTLED = "a bright star's settling or drift"
_ON_TARGET, _ON_STAR = 4.0, 2.5  # arcsec from the aperture's centre, and from the quiet centroid
_WANDER = 0.5  # arcsec; the aspect solution's own error
_LEAST_SPREAD = 2.5  # arcsec along one axis; one photon's scatter
_BRIEF = 60.0  # seconds; the airglow changes more slowly
_SHORT_BIN = 0.85  # of the visit's usual exposure
_DROPOUT = 6.0  # seconds; every star in GJ 65's field once lost 4, with no loss of exposure
_ENDS = 30.0  # seconds; at each end of a visit, where the exposure is least sure

# What other stars say of a signal, given its amplitude and the aperture's rate; None if nothing.
Witness = Callable[[Signal, float, float], str | None]


@dataclass(frozen=True)
class Verdict:
    """What could have made a signal, and the tests that the curve's columns did not allow."""

    causes: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()

    def columns(self) -> dict[str, str]:
        return {"cause": ", ".join(self.causes), "untested": ", ".join(self.untested)}


def untested(bins: Bins) -> list[str]:
    """The tests that no signal in these bins can be put to, other stars aside."""
    placed = np.isfinite(bins.east + bins.north)
    can = {
        MOVE: np.isfinite(bins.detector_x + bins.detector_y).all(),
        CENTROID: placed.any() and np.ptp(bins.east[placed]) > 1e-6,
        BACKGROUND: np.isfinite(bins.annulus).all(),
        COVERAGE: np.isfinite(bins.coverage).all(),
    }
    return [name for name, possible in can.items() if not possible]


def vet(
    signal: Signal, track: Track, band: Band, calm: Array, witness: Witness | None = None
) -> Verdict:
    """Put a signal to every test. ``calm`` marks the track's bins that are in no flare or dip."""
    case, skipped = _Case(signal, track, band, calm), untested(track.bins)
    found = {
        COVERAGE: _coverage(case),
        DITHER: _dither(case),
        MOVE: _move(case),
        CENTROID: None if CENTROID in skipped else _centroid(case),
        BACKGROUND: None if BACKGROUND in skipped else _background(case),
        OTHER_STARS: witness and witness(signal, case.amplitude, case.gross),
    }
    return Verdict(
        tuple(cause for cause in found.values() if cause),
        tuple(name for name, cause in found.items() if cause is None or name in skipped),
    )


class _Case:
    """A signal in the bins where it was found."""

    def __init__(self, signal: Signal, track: Track, band: Band, calm: Array) -> None:
        self.signal, self.track, self.bins = signal, track, track.bins
        bins, self.shape = track.bins, signal.shape(track.bins)
        self.inside = (self.shape != 0) & isinstance(signal, Burst)
        # The bins that it is compared with: the calm ones near it, or failing those any.
        options = (signal.frame(bins) & calm, calm, ~self.inside)
        self.outside = next(
            (rows for option in options if (rows := option & ~self.inside).sum() > 1), ~self.inside
        )
        self.factors = contrast(self.shape, bins.gain * (self.inside | self.outside))
        self.amplitude = float(self.factors @ bins.net)
        rows = self.outside if self.outside.any() else self.inside
        self.gross = float(max(bins.counts[rows].sum(), 1.0) / bins.gain[rows].sum())
        self.level = float(np.average(bins.net[rows], weights=bins.gain[rows]))
        detected = self.gross * bins.gain[rows].sum() / bins.exposure[rows].sum()
        self.brightness = min(detected / (_BRIGHT * band.nonlinear_rate), 1.0)

    @cached_property
    def variance(self) -> Array:
        """Of each bin's rate, were the star steady."""
        bins = self.bins
        return np.asarray((self.gross * bins.gain + bins.background_variance) / bins.gain**2)

    def change(self, amplitude: float) -> float:
        """The logarithm of the ratio of the highest light to the lowest."""
        share = max(amplitude, 0) / self.gross
        high, low = 1 + share * self.shape.max(), 1 + share * self.shape.min()
        return float(np.log(max(high, 1e-3) / max(low, 1e-3)))


def _coverage(case: _Case) -> str:
    """Light lost to the mask, or an exposure that is not well known."""
    bins, signal, near = case.bins, case.signal, case.bins.flags & NEAR_MASK > 0
    if np.isfinite(bins.coverage).all():
        left = bins.coverage / np.maximum(bins.restored, 1e-3)
        star = case.gross / max(np.average(left, weights=bins.gain * case.outside + 1e-300), 1e-3)
        # A correction for coverage is itself uncertain, by a share of what it restored.
        doubt = _EXPLAINED * abs(case.factors @ bins.restored)
        if star * (case.factors @ left + doubt) >= _EXPLAINED * case.amplitude:
            return MASKED
    elif isinstance(signal, Wave):
        if near.any() and _follows(case.shape, near * 1.0) ** 2 >= STRONG_POWER:
            return MASKED
    elif signal.sign < 0 and near[case.inside].any():
        return MASKED
    if isinstance(signal, Wave):
        return ""
    at_an_end = signal.extent[0] <= bins.start[0] or signal.extent[1] >= bins.stop[-1]
    if signal.sign < 0 and at_an_end and signal.length <= max(_ENDS, bins.width.max()):
        return "the visit's first or last seconds"
    if signal.sign < 0 and _is_a_dropout(case, signal):
        return "a dropout of a few seconds"
    share = bins.exposure / bins.width
    kept = np.average(share[case.inside]) / np.median(share)
    # No rate is raised by more than the exposure left out of the count; a dip has no such bound.
    doubt = -np.log(kept) * (1 if signal.sign > 0 else 2) * (kept < _SHORT_BIN)
    if not 0 < case.change(case.amplitude) < doubt:
        return ""
    within = signal.holds(bins)
    whole = (share >= _SHORT_BIN * np.median(share)) & (within | case.outside)
    factors = contrast(signal.sign * within * 1.0, bins.gain * whole)
    survives = factors @ bins.net > _SURVIVES * np.sqrt(factors**2 @ case.variance)
    return "" if survives else "interrupted exposure"


def _is_a_dropout(case: _Case, dip: Burst) -> bool:
    """Whether a dip is as brief, and has lost as little, as one that the exposure may not count."""
    bins, within = case.bins, dip.holds(case.bins)
    lost = (case.level - bins.net[within]) @ bins.width[within]
    brief = case.inside.sum() <= 2 or dip.length <= 2 * _DROPOUT
    return bool(brief and lost < _DROPOUT * case.level)


def _follows(shape: Array, values: Array) -> float:
    return float(np.corrcoef(shape, values)[0, 1]) if np.ptp(values) and np.ptp(shape) else 0.0


def _dither(case: _Case) -> str | None:
    if case.track.still:
        return ""
    if isinstance(case.signal, Wave):
        return dither.harmonic(case.signal, case.track, case.variance, case.brightness)
    cause = dither.recurrence(case.signal, case.track, case.variance, case.level, case.gross)
    # A fit that missed one lap has still removed the echoes that would give it away.
    small = 0 < case.amplitude < np.ptp(case.bins.ripple) * case.gross
    if not cause and small and case.signal.length < DITHER_PERIOD:
        return "left over from the dither"
    return cause


def _move(case: _Case) -> str:
    """A star's rate depends on its place on the detector, the more so the brighter it is."""
    bins, signal, track, amplitude = case.bins, case.signal, case.track, case.amplitude
    if track.pointing[-1] > 0:
        local = contrast(case.shape, bins.gain, track.pointing)
        within, error = float(local @ bins.net), np.sqrt(local**2 @ case.variance)
        survives = within > max(_SURVIVES * error, (1 - 2 * _EXPLAINED) * amplitude)
        allowed = _STEP_FAINT + (_STEP_BRIGHT - _STEP_FAINT) * case.brightness
        # Where the coverage is unknown, a pointing may have put the star on dead detector.
        blind = isinstance(signal, Burst) and signal.sign < 0 and np.isnan(bins.coverage).any()
        if not survives and track.known and (blind or case.change(amplitude) < allowed):
            return MOVED
        if track.known and isinstance(signal, Burst) and _on_a_step(case, signal, allowed):
            return MOVED
        amplitude = within if survives else amplitude
    if isinstance(signal, Burst):
        own = np.flatnonzero(np.isin(track.pointing, track.pointing[case.inside]))
        first, last = own[min(1, len(own) - 1)], own[max(len(own) - 2, 0)]
        open_ended = signal.extent[0] <= bins.start[first] or signal.extent[1] >= bins.stop[last]
        early = signal.core[0] - bins.start[own[0]] < _SETTLING_TIME
        allowed = (_SETTLING if early else _DRIFT) * case.brightness
        return _UNSETTLED if open_ended and case.change(amplitude) < allowed else ""
    slow = signal.frequency < track.dither / 2 and signal.frequency * track.span < _FEW_CYCLES
    if slow and case.change(amplitude) < _DRIFT * case.brightness:
        return _UNSETTLED
    apart = abs(signal.frequency - track.dither) * track.span > 1
    if apart and track.span * track.dither > 2:
        return MOVE * bool(track.power(np.array([signal.frequency]))[0] >= STRONG_POWER)
    return ""


def _on_a_step(case: _Case, burst: Burst, allowed: float) -> bool:
    """Whether a burst has been taken to fill a pointing that is merely at another level."""
    bins, pointing = case.bins, case.track.pointing
    own = pointing == np.median(pointing[case.inside]).round()
    if not own.any() or np.mean(burst.holds(bins)[own]) < _FILLED:
        return False
    return case.change(burst.sign * (np.median(bins.net[own]) - case.level)) < allowed


def _centroid(case: _Case) -> str | None:
    """Where the light that comes and goes lies: on the star, or on a neighbour or an artefact."""
    bins, offsets = case.bins, np.array([case.bins.east, case.bins.north])
    photons = np.where(np.isfinite(offsets).all(axis=0), bins.photons, 0)
    offsets, quiet = np.nan_to_num(offsets), photons * case.outside
    if not case.amplitude > 0 or not photons[case.factors != 0].any():
        return None
    centre = offsets @ quiet / max(quiet.sum(), 1)
    moved = offsets - centre[:, None]
    spread = np.sum(moved**2 @ quiet) / (2 * max(int(np.count_nonzero(quiet)) - 1, 1))
    factors = case.factors / bins.gain / case.amplitude
    shift = moved @ (factors * photons)
    error = np.sqrt(max(spread, _LEAST_SPREAD**2) * factors**2 @ photons)
    error = np.hypot(error, _WANDER * case.gross / case.amplitude / np.ptp(case.shape) ** 2)
    # The sky draws the quiet centroid towards the aperture's centre, away from a misplaced star.
    sky = np.nansum(np.fmax(bins.background, bins.annulus)[case.outside]) / max(quiet.sum(), 1)
    star = centre / (1 - sky) if sky < 0.8 else centre
    for place, reach in ((0 * centre, _ON_TARGET), (centre, _ON_STAR), (star, _ON_STAR)):
        if np.hypot(*(centre + shift - place)) < max(reach, _SURE * error):
            return ""
    return "shift of the centroid"


def _background(case: _Case) -> str:
    """Whether the annulus changes too, by enough to matter or by more than the star's wings."""
    bins, rows = case.bins, case.inside | case.outside
    sky = bins.annulus / bins.gain
    change, usual = case.factors @ sky, np.average(sky[rows], weights=bins.gain[rows])
    areas = np.nan_to_num(bins.area_ratio, nan=1.0)
    counting = np.maximum(usual, areas / bins.gain) * areas / bins.gain
    steps = np.diff(sky[case.outside]) ** 2 / (
        counting[case.outside][1:] + counting[case.outside][:-1]
    )
    error = np.sqrt(case.factors**2 @ counting * max(steps.mean() if len(steps) else 1, 1))
    subtracted = np.allclose(bins.background, bins.annulus, rtol=0.05)
    enough = _EXPLAINED * case.amplitude
    if isinstance(case.signal, Burst) and case.signal.sign > 0 and case.signal.length <= _BRIEF:
        enough = min(enough, np.median((bins.wings * areas)[case.inside]) * case.amplitude)
    # A subtracted annulus prints its own changes on the star, upside down.
    if subtracted and -change > max(_EXPLAINED * case.amplitude, _SURVIVES * error):
        return "change in the background"
    return "change in the background" if change > max(enough, _SURE * error) else ""
