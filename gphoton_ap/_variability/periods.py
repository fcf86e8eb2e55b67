"""Lomb-Scargle peaks, whether the instrument could explain them, and tests on unbinned photons."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array, Rows

FEWEST_BINS = 8
MAX_FREQUENCIES = 5_000_000
H_HARMONICS = 20  # de Jager, Raubenheimer & Swanepoel (1989)

_MOST_PEAKS = 5
_PLAIN_AMPLITUDE = 4.0  # in counting errors
_DITHER_HARMONICS = 4
_DITHER_SPREAD = 0.02  # the share by which the dither's frequency may stray from the one assumed
_LEAST_DITHER = 0.5  # pixels, root mean square
_EXPLAINED = 0.3  # the share of a peak's amplitude that the coverage must account for
_MOST_PARTS = 4  # of the data, in which a signal is sought afresh
_FADED = 0.5  # the share of its amplitude under which a signal is missing from one of them
_STRONG_POWER = 0.3  # in the periodogram of the detector position or the hotspot flag


@dataclass(frozen=True, eq=False)
class Samples(Rows):
    """Bins to search, in time order."""

    t: Array  # seconds from the first
    width: Array
    rate: Array
    rate_err: Array
    gain: Array  # in proportion to the inverse of a steady source's variance
    visit: Array
    detector_x: Array
    detector_y: Array
    coverage: Array  # NaN where unknown
    near_mask: Array

    def model(self, values: Array) -> Any:
        # Weights from the bins' own counts would favour the low ones, and fake a signal.
        from astropy.timeseries import LombScargle

        return LombScargle(self.t, values, self.gain**-0.5)

    def power(self, values: Array, frequency: Array) -> Array:
        """The share of the variance of ``values`` that a sine explains; 0 if they are steady."""
        if not np.ptp(values) > 0:
            return np.zeros(len(frequency))
        with np.errstate(all="ignore"):
            power = self.model(values).power(frequency)
        return np.asarray(np.clip(np.nan_to_num(power, posinf=0), 0, 1))

    def position_power(self, frequency: Array) -> Array:
        x, y = (self._within_visits(v) for v in (self.detector_x, self.detector_y))
        return np.asarray(np.maximum(self.power(x, frequency), self.power(y, frequency)))

    def _within_visits(self, values: Array) -> Array:
        visit = np.unique(self.visit, return_inverse=True)[1]
        return np.asarray(values - (np.bincount(visit, values) / np.bincount(visit))[visit])

    def sine(self, values: Array, frequency: float) -> tuple[float, Array]:
        """The semi-amplitude of the best sine, and the fit."""
        angle, root = 2 * np.pi * frequency * self.t, np.sqrt(self.gain)
        design = np.column_stack([np.ones(len(angle)), np.sin(angle), np.cos(angle)])
        terms = np.linalg.lstsq(design * root[:, None], values * root, rcond=1e-3)[0]
        return float(np.hypot(*terms[1:])), design @ terms

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0] + (self.width[0] + self.width[-1]) / 2)


def frequency_grid(
    samples: Samples, shortest: float | None, longest: float | None, oversampling: float
) -> Array:
    """By default from one cycle in the data to just under one in two bins."""
    step = 1 / (samples.span * oversampling)
    lowest = 1 / (longest or samples.span)
    highest = 1 / shortest if shortest else 0.5 / np.median(samples.width) - 0.25 / samples.span
    count = int((highest - lowest) // step) + 1
    if count > MAX_FREQUENCIES:
        raise ValueError(
            f"this search needs {count:,} frequencies, past the limit of {MAX_FREQUENCIES:,}; "
            "narrow it with minimum_period and maximum_period, or search a visit at a time"
        )
    return np.asarray(lowest + step * np.arange(max(count, 0)))


def false_alarm_levels(samples: Samples, frequency: Array, probabilities: Array) -> Array:
    """The powers that noise alone tops with these probabilities (Baluev 2008)."""
    model = samples.model(samples.rate)
    with np.errstate(all="ignore"):
        return np.asarray(model.false_alarm_level(probabilities, **_limits(frequency)))


def _limits(frequency: Array) -> dict[str, float]:
    return {"minimum_frequency": frequency.min(), "maximum_frequency": frequency.max()}


def peaks(samples: Samples, frequency: Array, false_alarm: float) -> list[dict[str, Any]]:
    """The highest peak, then any that are significant once those before are subtracted.

    Subtracting a sine takes its side lobes and aliases with it. An artefact spreads over harmonics
    that hide each other, so its peaks need only stand well above the counting noise.
    """
    found: list[dict[str, Any]] = []
    residual = samples.rate
    counting = np.sqrt(2 / len(samples) * np.average(samples.rate_err**2, weights=samples.gain))
    while len(found) < _MOST_PEAKS and np.ptp(residual) > 1e-9 * np.ptp(samples.rate):
        power = samples.power(residual, frequency)
        best, height = float(frequency[power.argmax()]), min(float(power.max()), 1 - 1e-12)
        with np.errstate(all="ignore"):
            model = samples.model(residual)
            chance = float(model.false_alarm_probability(height, **_limits(frequency)))
        amplitude, fit = samples.sine(residual, best)
        persistent = _persists(samples, best, fit)
        residual = residual - fit
        # Montgomery & O'Donoghue (1999), with the span of an even sampling of the same spread.
        noise = np.sqrt(2 / (len(samples) - 3) * np.average(residual**2, weights=samples.gain))
        error = noise / (2 * np.pi * max(amplitude, 1e-300) * np.std(samples.t))
        cause = _cause(samples, best, error, amplitude)
        notable = chance < false_alarm or (cause and amplitude > _PLAIN_AMPLITUDE * counting)
        repeat = any(abs(best - peak["frequency"]) < 0.5 / samples.span for peak in found)
        if found and (repeat or not notable):
            break
        found.append(
            {
                "frequency": best,
                "frequency_err": error,
                "power": height,
                "amplitude": amplitude,
                "amplitude_err": noise,
                "false_alarm_probability": chance,
                "persistent": persistent,
                "cause": cause,
            }
        )
        if not notable or len(samples) < FEWEST_BINS + 3 * len(found):
            break
    return found


def _persists(samples: Samples, frequency: float, fit: Array) -> bool:
    """Whether a sine shows in most parts of the data, as the Fourier terms of a flare do not."""
    parts = min(int(frequency * samples.span), _MOST_PARTS, len(samples) // 4)
    if parts < 2:
        return False
    missing = 0
    for rows in np.array_split(np.arange(len(samples)), parts):
        part = samples.take(rows)
        wave = fit[rows] - np.average(fit[rows], weights=part.gain)
        shortfall = np.sum(part.gain * wave * (_FADED * wave - part.rate))
        missing += shortfall > np.linalg.norm(part.gain * wave * part.rate_err)
    return bool(missing < parts / 2)


def dither_harmonic(frequency: Any, tolerance: Any, dither: float = 1 / DITHER_PERIOD) -> Array:
    """Which harmonic of the dither each frequency lies on; 0 for none."""
    order = np.clip(np.rint(frequency / dither), 1, _DITHER_HARMONICS)
    near = np.abs(frequency - order * dither) <= tolerance + _DITHER_SPREAD * order * dither
    return np.asarray(order * near, dtype=int)


def _cause(samples: Samples, frequency: float, error: float, amplitude: float) -> str:
    """What in the instrument varies at this frequency; empty if nothing does."""
    causes, at = [], np.array([frequency])
    if np.isfinite(samples.coverage).all():
        star = np.average(samples.rate, weights=samples.gain) / max(samples.coverage.mean(), 1e-3)
        masked = star * samples.sine(samples.coverage, frequency)[0] >= _EXPLAINED * amplitude
    else:
        masked = samples.power(samples.near_mask, at)[0] >= _STRONG_POWER
    if masked and samples.near_mask.any():
        causes.append("hotspot mask or edge")

    # The dither starts afresh in each visit, so one visit's length sets the width of its peak.
    longest = samples.take(samples.visit == np.argmax(np.bincount(samples.visit, samples.width)))
    tolerance = np.clip(3 * error, 0.25 / longest.span, 0.5 / longest.span)
    sampling = 1 / np.median(samples.width)
    for dither in _dither_frequencies(longest):
        # A harmonic too fast for the bins shows at its alias.
        orders = dither_harmonic(np.array([frequency, sampling - frequency]), tolerance, dither)
        if orders.any():
            order = orders[orders > 0][0]
            causes.append("dither" if order == 1 else f"dither harmonic {order}")
            break
    else:
        if samples.span > 2 * DITHER_PERIOD and samples.position_power(at)[0] >= _STRONG_POWER:
            causes.append("detector position")
    return ", ".join(causes)


def _dither_frequencies(visit: Samples) -> list[float]:
    """The nominal frequency, and the one that the track shows; none if the target stood still."""
    if np.hypot(visit.detector_x.std(), visit.detector_y.std()) < _LEAST_DITHER and (
        np.median(visit.width) < DITHER_PERIOD / 2
    ):
        return []
    trial = np.linspace(0.6, 1.6, 401) / DITHER_PERIOD
    if visit.span > 2 * DITHER_PERIOD and len(visit) >= FEWEST_BINS:
        power = visit.position_power(trial)
        if power.max() >= _STRONG_POWER:
            return [1 / DITHER_PERIOD, float(trial[power.argmax()])]
    return [1 / DITHER_PERIOD]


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
