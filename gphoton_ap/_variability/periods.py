"""Lomb-Scargle peaks and their aliases, and tests on unbinned photons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._instrument.constants import MAX_GAP, Band
from .._support.arrays import Array
from . import dither, vetting
from .bins import Bins
from .signals import Wave
from .sines import fit_sine, sine_power
from .track import Track

FEWEST_BINS = 8
MAX_FREQUENCIES = 5_000_000
H_HARMONICS = 20  # de Jager, Raubenheimer & Swanepoel (1989)
FEWEST_CYCLES = 2

_MOST_PEAKS = 5
_PLAIN_AMPLITUDE = 4.0  # in counting errors
_MOST_PARTS = 4  # of the data, in which a signal is sought afresh
_FADED = 0.5  # the share of its amplitude under which a signal is missing from one of them
_BESIDE = np.r_[-4:-0.9:0.5, 1:4.1:0.5]  # cycles in a visit, from a peak to its neighbours
_RED = 3.0  # the factor over the counting noise past which their power is not by chance
_ALONE = 12.0  # the factor by which a peak must then top it; an amplitude of 4 times the mean
_RIVAL = 14.0  # the most by which a listed alias fits worse, in chi-squared: odds of 1 in 1,000
_MOST_RIVALS = 3000
_ALIAS_SIGMA = 4.5  # no listed alias lies more errors than this from the period
_LUCK = 1e-5  # a scatter less likely than this is not that of the curve's errors
_LEAST_SMEARING = 0.2  # the share of a sine that the bins must keep for it to be restored


@dataclass(frozen=True, eq=False)
class Samples:
    """Bins to search. They are weighted by exposure: their own errors would favour the low ones."""

    bins: Bins

    @cached_property
    def t(self) -> Array:
        return np.asarray(self.bins.t - self.bins.t[0])

    @cached_property
    def weight(self) -> Array:
        return np.asarray(self.bins.exposure * self.bins.restored)

    @property
    def span(self) -> float:
        return float(self.t[-1] + (self.bins.width[0] + self.bins.width[-1]) / 2)

    def power(self, values: Array, frequency: Array, exact: bool = False) -> Array:
        return sine_power(self.t, self.weight, values, frequency, exact)

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weight))

    def log_single(self, power: Any) -> Any:
        """The logarithm of the chance of this power in noise, at one frequency."""
        return (len(self.bins) - 3) / 2 * np.log1p(-power)

    def false_alarm(self, power: float, frequency: Array) -> float:
        """The same anywhere up to the highest frequency (Baluev 2008)."""
        return float(self._model().false_alarm_probability(power, **_limits(frequency)))

    def amplitude_error(self, residual: Array) -> float:
        """From the scatter about a fit, or from counting if a few bins fell close to it by luck."""
        from scipy.special import chdtri

        bins, freedom = self.bins, len(self.bins) - 4
        scatter = self.mean(residual**2) * len(bins) / freedom
        # An empty bin's own error is too large, and so are the counts' once rates are rescaled.
        poisson = self.mean((bins.counts + bins.background_variance) / bins.gain**2)
        counting = np.fmin(poisson, self.mean(bins.rate_err**2))
        luckiest = scatter * freedom / chdtri(freedom, 1 - _LUCK)
        return float(np.sqrt(2 / len(bins) * max(scatter, np.fmin(counting, luckiest))))

    def levels(self, frequency: Array, probabilities: Array) -> Array:
        """The powers that noise alone tops with these probabilities."""
        with np.errstate(all="ignore"):
            return np.asarray(self._model().false_alarm_level(probabilities, **_limits(frequency)))

    def _model(self) -> Any:
        from astropy.timeseries import LombScargle

        return LombScargle(self.t, self.bins.rate, self.weight**-0.5)


def _limits(frequency: Array) -> dict[str, float]:
    return {"minimum_frequency": frequency.min(), "maximum_frequency": frequency.max()}


def frequency_grid(
    samples: Samples, shortest: float | None, longest: float | None, oversampling: float
) -> Array:
    """By default from one cycle in the data to just under one in two bins."""
    step = 1 / (samples.span * oversampling)
    lowest = 1 / (longest or samples.span)
    highest = (
        1 / shortest if shortest else 0.5 / np.median(samples.bins.width) - 0.25 / samples.span
    )
    count = int((highest - lowest) // step) + 1
    if count > MAX_FREQUENCIES:
        raise ValueError(
            f"this search needs {count:,} frequencies, past the limit of {MAX_FREQUENCIES:,}; "
            "narrow it with minimum_period and maximum_period, or search a visit at a time"
        )
    return np.asarray(lowest + step * np.arange(max(count, 0)))


def peaks(
    samples: Samples,
    frequency: Array,
    false_alarm: float,
    band: Band,
    witness: vetting.Witness | None = None,
) -> list[dict[str, Any]]:
    """The highest peak, then any that are significant once those before are subtracted.

    Subtracting a sine takes its side lobes and aliases with it. An artefact spreads over harmonics
    that hide each other, so its peaks need only stand well above the counting noise.
    """
    found: list[dict[str, Any]] = []
    bins, t, track = samples.bins, samples.t, Track(samples.bins)
    residual, spread = bins.rate, np.sqrt(samples.mean((t - samples.mean(t)) ** 2))
    others = residual  # the rate less the lasting sines only
    counting = np.sqrt(2 / len(t) * samples.mean(bins.rate_err**2))
    while len(found) < _MOST_PEAKS and np.ptp(residual) > 1e-9 * np.ptp(bins.rate):
        rivals, powers, worse = _summits(samples, residual, frequency)
        best, height = float(rivals[0]), float(powers[0])
        with np.errstate(all="ignore"):
            chance = samples.false_alarm(height, frequency)
        level, amplitude, phase = fit_sine(t, samples.weight, residual, best)
        sine = amplitude * np.cos(2 * np.pi * best * t - phase)
        residual = residual - level - sine
        # Montgomery & O'Donoghue (1999), with the span of an even sampling of the same spread.
        noise = samples.amplitude_error(residual)
        error = noise / (2 * np.pi * max(amplitude, 1e-300) * spread)
        wave = Wave(best, error, float(bins.t[0]), phase)
        verdict = vetting.vet(wave, track, band, np.ones(len(t), dtype=bool), witness)
        notable = chance < false_alarm or (
            verdict.causes and amplitude > _PLAIN_AMPLITUDE * counting
        )
        repeat = any(abs(best - peak["frequency"]) < 0.5 / samples.span for peak in found)
        if found and (repeat or not notable):
            break
        lasting = _persists(samples, best, sine) and _stands_alone(
            samples, wave, amplitude, others - sine, counting
        )
        others = others - sine * lasting
        listed = slice(None if chance < false_alarm else 1)
        odds = np.exp(-worse[listed] / 2) / np.exp(-worse[listed] / 2).sum()
        apart = np.abs(1 / rivals[listed] - 1 / best)
        own = error / best**2
        kept = max(abs(samples.mean(np.sinc(best * bins.width))), _LEAST_SMEARING)
        found.append(
            verdict.columns()
            | {
                "frequency": best,
                "period_err": max(np.sqrt(own**2 + odds @ apart**2), apart.max() / _ALIAS_SIGMA),
                "power": height,
                "amplitude": amplitude / kept,
                "amplitude_err": noise / kept,
                "cycles": best * samples.span,
                "false_alarm_probability": chance,
                "amplitude_probability": _chance_of(amplitude / noise, frequency.max() * spread),
                "log_single": float(samples.log_single(height)),
                "persistent": lasting,
                "aliases": {
                    "frequency": rivals[listed][1:],
                    "probability": odds[1:],
                    "error": error,
                },
                "wave": wave,
                "binned_amplitude": amplitude,
            }
        )
        if not notable or len(t) < FEWEST_BINS + 3 * len(found):
            break
    return found


def _chance_of(sigmas: float, cycles: float) -> float:
    """The chance of so large an amplitude at any frequency, in known noise (Baluev 2008).

    ``cycles`` is the highest frequency times the standard deviation of the times.
    """
    power = sigmas**2 / 2
    return float(-np.expm1(-np.exp(-power) * (1 + cycles * np.sqrt(4 * np.pi * power))))


def _summits(samples: Samples, values: Array, frequency: Array) -> tuple[Array, Array, Array]:
    """The best frequency and its rival aliases; their powers; and their excess chi-squared."""
    power, count = samples.power(values, frequency), len(values)
    around = np.r_[-1, power, -1]
    tops = np.flatnonzero((power >= around[:-2]) & (power >= around[2:]))
    # The grid may pass to one side of a summit, so a lower point may yet prove the higher.
    floor = 0.85 * power.max() - _RIVAL * (1 - power.max()) / count
    tops = tops[np.argsort(-power[tops], kind="stable")][:_MOST_RIVALS]
    tops = tops[power[tops] >= floor]
    # An alias is a sine that the times of the bins can hardly tell from the best.
    turns = (frequency[tops] - frequency[tops[0]])[:, None]
    weight = samples.weight / samples.weight.sum()
    alike = [abs(np.exp(2j * np.pi * turn * samples.t) @ weight) > 0.5 for turn in turns]
    tops = tops[alike]
    low, high = frequency[np.maximum(tops - 1, 0)], frequency[np.minimum(tops + 1, len(power) - 1)]
    # Frequencies too sparse to trace a peak were asked for one by one, and are left as they are.
    dense = (high - low) * samples.span < 1
    best = frequency[tops]
    best[dense] = _climb(samples, values, best[dense], low[dense], high[dense])
    height = np.minimum(samples.power(values, best, exact=True), 1 - 1e-12)
    worse = (count - 4) * np.log((1 - height) / (1 - height.max()))
    order = np.argsort(worse, kind="stable")[: np.count_nonzero(worse <= _RIVAL)]
    return best[order], height[order], worse[order]


def _climb(samples: Samples, values: Array, best: Array, low: Array, high: Array) -> Array:
    """The tops of peaks, each between its bounds, by parabolas through ever closer points."""
    for step in (high - low) / np.array([[4], [20], [200]]) if len(best) else ():
        trial = np.concatenate([best - step, best, best + step])
        left, middle, right = samples.power(values, trial, exact=True).reshape(3, -1)
        bend = np.maximum(2 * middle - left - right, 1e-300)
        best = np.clip(
            best + step * np.clip((right - left) / 2, -8 * bend, 8 * bend) / bend, low, high
        )
    return best


def _persists(samples: Samples, frequency: float, sine: Array) -> bool:
    """Whether a sine shows in most parts of the data, as the Fourier terms of a flare do not."""
    bins = samples.bins
    parts = min(int(frequency * samples.span), _MOST_PARTS, len(bins) // 4)
    if parts < FEWEST_CYCLES:
        return False
    missing = 0
    for rows in np.array_split(np.arange(len(bins)), parts):
        weight = samples.weight[rows]
        wave = sine[rows] - np.average(sine[rows], weights=weight)
        shortfall = np.sum(weight * wave * (_FADED * wave - bins.rate[rows]))
        missing += shortfall > np.linalg.norm(weight * wave * bins.rate_err[rows])
    return bool(missing < parts / 2)


def _stands_alone(
    samples: Samples, wave: Wave, amplitude: float, rest: Array, counting: float
) -> bool:
    """Whether a sine stands above the frequencies beside it, as a term of a slow swell does not."""
    span = min(samples.span, MAX_GAP)
    beside = wave.frequency + _BESIDE / span
    beside = beside[beside > 1 / span]
    scatter = samples.mean((rest - samples.mean(rest)) ** 2)
    # Noise gives squared amplitudes an exponential distribution, whose median is ln 2 of its mean.
    level = 2 * scatter * np.median(samples.power(rest, beside, exact=True)) / np.log(2)
    return bool(level < _RED * 2 * counting**2 or amplitude**2 > _ALONE * level)


def dither_harmonic(frequency: Array, tolerance: float) -> Array:
    """Which harmonic of the usual dither each frequency lies on; 0 for none."""
    return dither.nearest_harmonic(frequency, tolerance)


def z_squared(
    t: Array, weight: Array, open_time: Array, share: Array, frequency: float, harmonics: int
) -> Array:
    """Z-squared for 1 to ``harmonics`` harmonics, allowing for uneven exposure in phase.

    ``share`` is the part of a steady source's summed weight that falls in each interval of
    ``open_time``. With even exposure and weights it is the statistic of Buccheri et al. (1983).
    """
    order = np.arange(1, 2 * harmonics + 1)[:, None]
    middle, length = open_time.mean(axis=1), open_time[:, 1] - open_time[:, 0]
    turn = np.exp(2j * np.pi * order * (frequency * middle % 1))
    steady = (turn * np.sinc(order * frequency * length)) @ share
    first = np.exp(2j * np.pi * (frequency * t % 1))
    term, observed = weight.astype(complex), np.empty(harmonics, dtype=complex)
    for k in range(harmonics):
        term *= first
        observed[k] = term.sum()
    excess = observed - weight.sum() * steady[:harmonics]
    # Each harmonic's sum is a complex Gaussian of this variance and pseudo-variance.
    variance, pseudo = 1 - np.abs(steady[:harmonics]) ** 2, steady[1::2] - steady[:harmonics] ** 2
    quadratic = variance * np.abs(excess) ** 2 - (pseudo.conj() * excess**2).real
    determinant = np.maximum(variance**2 - np.abs(pseudo) ** 2, 1e-12)
    return np.cumsum(2 * quadratic / determinant / np.sum(weight**2))


def h_test(z: Array) -> tuple[float, int, float]:
    """H, the harmonics that give it, and its chance in one trial (de Jager & Buesching 2010)."""
    penalised = z - 4 * np.arange(len(z))
    best = int(penalised.argmax())
    return float(penalised[best]), best + 1, float(np.exp(-0.4 * penalised[best]))
