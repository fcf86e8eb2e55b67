"""Whether a signal keeps time with the dither, which brings the star round every two minutes."""

from typing import Any

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array
from .signals import Burst, Wave, contrast
from .sines import fit_sine, sine_power
from .track import Track

RECURS = "recurs with the dither"
SIDE_BANDS = 1.1  # cycles in a pointing; the spiral's changing radius spreads a peak this far

_HARMONICS = 6  # as many as bright stars show
_SHARP_HARMONICS = 24  # as many as a hotspot's brief crossings give
_SPREAD = 0.002  # the share by which the dither's frequency strays; real data show 120.2 s
_PURE, _PEAK_WIDTH = 0.1, 0.6  # cycles in a pointing
_EVIDENT = 1e-3  # the chance of as much power at the other harmonics in noise
_LAPS, _MOST_LAPS = 3, 14  # before and after: those alike in place, and an eclipse's
_SAME_PLACE = 8.0  # pixels; an aperture's width, and the spiral's growth
_LONGEST = 0.8  # of a lap; a longer signal cannot recur
_HINT, _SUMMED, _SURE = 2.5, 3.0, 4.0  # sigma
_FAINTEST_ECHO, _LIKE, _STEADY_ECHO = 0.12, 0.25, 0.4  # of the signal
_RIPPLE = 0.3  # of the aperture's rate; the most that the dither does without a hotspot
_CROSSING = 30.0  # seconds; the longest that an aperture takes to pass over a hotspot


def recurrence(
    burst: Burst, track: Track, variance: Array, level: float, gross: float
) -> str | None:
    """Whether a flare or dip comes again on the laps before and after; None if there are none.

    ``level`` is the rate around it, and ``gross`` the same with the sky.
    """
    period = 1 / track.dither
    if burst.length > _LONGEST * period:
        return ""
    laps = {
        k: _echo(burst, track, variance, level, k * period)
        for k in range(-_MOST_LAPS, _MOST_LAPS + 1)
    }
    own, seen = laps.pop(0), {k: echo for k, echo in laps.items() if echo is not None}
    if own is None or not any(abs(k) <= _LAPS for k in seen) or not own[0] > 0:
        return None
    lap, size, error, _ = np.array([(k, *echo) for k, echo in seen.items() if abs(k) <= _LAPS]).T
    sigma, share = size / error, size / own[0]
    # A hotspot is grazed on one lap and struck on the next; a bright star's ripple is steadier.
    ripple, beside = own[0] < _RIPPLE * gross, np.abs(lap) == 1
    if ripple and beside.any() and _joint(sigma[beside]) > _HINT:
        doubt = np.hypot(own[1], np.linalg.norm(error[beside]) / beside.sum())
        if own[0] - size[beside].mean() < _SURE * doubt:
            return RECURS
    least = _STEADY_ECHO if ripple else _FAINTEST_ECHO
    hints = (sigma > _HINT) & (share > least)
    if hints.sum() > 1 and beside[hints].any() and _joint(sigma[hints]) > _SURE:
        return RECURS
    # Echoes too faint to see singly add up. The strongest is left out: it may be another flare.
    rest = np.argsort(sigma)[:-1]
    summed = len(rest) > 1 and _joint(sigma[rest]) > _SUMMED
    if summed and np.average(share[rest], weights=error[rest] ** -2) > least:
        return RECURS
    return RECURS if _met_twice(burst, track, own[0], seen, max(least, _LIKE)) else ""


def _met_twice(
    burst: Burst, track: Track, own: float, seen: dict[int, tuple[float, ...]], least: float
) -> bool:
    """Whether a brief burst has a twin on a lap that came as near to its place as any.

    As the spiral widens, or narrows again, an aperture may meet a hotspot on two laps only.
    """
    short = burst.extent[1] - burst.extent[0] <= 2 * _CROSSING
    if burst.length > _CROSSING or not (
        burst.sign < 0 or short or burst.compactness(track.bins) > 0.5
    ):
        return False
    beside = np.abs(list(seen)) == 1
    size, error, distance = np.array(list(seen.values())).T
    usual = distance[beside].min(initial=np.inf)
    nearest = np.where(beside, ~(distance > usual + 1), distance < min(usual - 0.3, 1))
    return bool(
        np.any(nearest & (size > least * own) & (size > _SURE * error) & (size * _LIKE**2 < own))
    )


def _joint(sigma: Array) -> float:
    return float(sigma.sum() / np.sqrt(len(sigma)))


def _echo(
    burst: Burst, track: Track, variance: Array, level: float, lag: float
) -> tuple[float, ...] | None:
    """The burst's amplitude ``lag`` later, its error, and how far off the star then was."""
    bins, middle = track.bins, np.mean(burst.core) + lag
    if not bins.start[0] < middle < bins.stop[-1]:
        return None
    reach = max(0.5 / track.dither, burst.length / 2 + 1.5 * float(np.median(bins.width)))
    rows = np.abs((bins.start + bins.stop) / 2 - middle) <= reach
    shape, own = burst.shape(bins, lag), burst.shape(bins)
    if rows.sum() < 3 or np.abs(shape) @ bins.width < burst.length / 2:
        return None
    distance = np.hypot(
        *(
            np.average(v, weights=np.abs(shape)) - np.average(v, weights=np.abs(own))
            for v in (bins.detector_x, bins.detector_y)
        )
    )
    if distance > _SAME_PLACE:
        return None
    # A slope is allowed for, so that the burst's own tail is no echo.
    weight, t = bins.gain[rows], bins.t[rows] - bins.t[rows].mean()
    factors = contrast(shape[rows] - t * (contrast(t, weight) @ shape[rows]), weight)
    if not factors.any():
        return None
    noise = np.maximum(
        variance[rows], np.average(bins.counts[rows] / weight, weights=weight) / weight
    )
    # Beside a flare, level light is no dip; nor is it a flare beside an eclipse.
    plain = np.average(bins.net - level, weights=np.abs(shape) * bins.gain) * burst.sign
    return (
        float(min(factors @ bins.net[rows], plain)),
        float(np.sqrt(factors**2 @ noise)),
        float(distance),
    )


def nearest_harmonic(
    frequency: Any, tolerance: Any, dither: float = 1 / DITHER_PERIOD, most: int = _HARMONICS
) -> Array:
    """Which harmonic of the dither each frequency lies on; 0 for none."""
    order = np.clip(np.rint(frequency / dither), 1, most)
    near = np.abs(frequency - order * dither) <= tolerance + _SPREAD * order * dither
    return np.asarray(order * near, dtype=int)


def harmonic(wave: Wave, track: Track, variance: Array, brightness: float) -> str:
    """Whether a period is the dither's, one of its harmonics, or a side band of one.

    A lone sine in a faint star must lie right on a harmonic. The peaks are wide where the star is
    bright, where other harmonics show the dither at work, or where it starts afresh.
    """
    cycles, most = np.clip(_HINT * wave.error * track.span, _PURE, 0.5), _HARMONICS
    evident, stronger = _other_harmonics(wave, track, variance)
    if evident:
        cycles, most = SIDE_BANDS if stronger else _PEAK_WIDTH, _SHARP_HARMONICS
    elif brightness >= 1 or track.pointing[-1] > 0:
        cycles = _PEAK_WIDTH
    # A harmonic too fast for the bins shows at its alias.
    alias = 1 / np.median(track.bins.width) - wave.frequency
    for frequency, highest in ((wave.frequency, most), (alias, most // 2 if evident else most)):
        if order := int(nearest_harmonic(frequency, cycles / track.span, track.dither, highest)):
            return "dither" if order == 1 else f"dither harmonic {order}"
    return ""


def _other_harmonics(wave: Wave, track: Track, variance: Array) -> tuple[bool, bool]:
    """Whether the harmonics hold power apart from the wave's, and whether one holds more."""
    from scipy.special import chdtrc

    bins = track.bins.take(track.longest)
    t, orders = bins.t - bins.t[0], np.arange(1, 2 * _HARMONICS + 1)
    orders = orders[orders * track.dither < 0.5 / np.median(bins.width) - 0.5 / track.span]
    if track.span * track.dither < 2 or not len(orders) or len(bins) < 8:
        return False, False
    level, amplitude, phase = fit_sine(t, bins.gain, bins.net, wave.frequency)
    left = bins.net - level - amplitude * np.cos(2 * np.pi * wave.frequency * t - phase)
    scatter, noise = (np.average(v, weights=bins.gain) for v in (left**2, variance[track.longest]))
    explained = sine_power(t, bins.gain, left, orders * track.dither) * scatter
    # Whatever else the star does counts as noise.
    chi2 = len(bins) * explained.sum() / max(scatter - explained.sum(), noise)
    return bool(chdtrc(2 * len(orders), chi2) < _EVIDENT), bool(
        2 * explained.max() > (amplitude / 1.5) ** 2
    )
