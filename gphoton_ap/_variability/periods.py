"""The peaks of a periodogram, judged against the noise model, and their aliases."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.errors import LimitError
from . import matching, vetting
from .bins import Bins
from .counting import NetNoise
from .detection import MOST_PERIODS, VisitFit, null_model
from .noise import NoiseModel
from .signals import PERIOD, Detection, amplitude_scale, contrast
from .sines import sine_power
from .thresholds import wave_false_alarm

MAX_FREQUENCIES = 5_000_000
FLAGGED = "flagged bins"

_RIVAL = 14.0  # the most by which a listed alias fits worse, in chi-squared: odds of 1 in 1,000
_MOST_RIVALS = 3000
_NO_RIVALS = np.empty(0), np.empty(0)
_ALIAS_SIGMA = 4.5  # no listed alias lies more errors than this from the period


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

    def levels(self, frequency: Array, probabilities: Array) -> Array:
        """The powers that white noise tops with these probabilities."""
        from astropy.timeseries import LombScargle

        model = LombScargle(self.t, self.bins.rate, self.weight**-0.5)
        with np.errstate(all="ignore"):
            return np.asarray(
                model.false_alarm_level(probabilities, maximum_frequency=frequency.max())
            )


def frequency_grid(
    samples: Samples, shortest: float | None, longest: float | None, oversampling: float
) -> Array:
    """By default from one cycle in the data to just under one in two bins."""
    step = 1 / (samples.span * oversampling)
    lowest = 1 / (longest or samples.span)
    highest = 1 / shortest if shortest else 0.5 / samples.bins.step - 0.25 / samples.span
    count = int((highest - lowest) // step) + 1
    if count > MAX_FREQUENCIES:
        raise LimitError(
            f"this search needs {count:,} frequencies, past the limit of {MAX_FREQUENCIES:,}; "
            "narrow it with minimum_period and maximum_period, or search a visit at a time"
        )
    return np.asarray(lowest + step * np.arange(max(count, 0)))


class PeakSearch:
    """The sines in one visit, or in several together.

    ``samples`` has all the bins of the periodogram, and ``fits`` has each visit's trusted bins.
    """

    def __init__(
        self, samples: Samples, fits: list[VisitFit], frequency: Array, false_alarm: float
    ) -> None:
        self.samples, self.fits = samples, fits
        self.frequency, self.false_alarm = frequency, false_alarm
        self._t = np.concatenate([fit.bins.t[fit.quiescent] for fit in fits])
        self._sines: list[Detection] = []

    def peaks(self, power: Array) -> list[dict[str, Any]]:
        """The significant sines, then the peaks of the rate's ``power`` that they leave.

        Subtracting a sine takes its side lobes and aliases with it. The highest peak is always
        listed; the others only if counting noise does not explain them.
        """
        rows: list[dict[str, Any]] = []
        models = self._models()
        while len(rows) < MOST_PERIODS:
            found, rivals = self._likeliest(models)
            if self._chance(found) >= self.false_alarm or not self._is_new(found, rows):
                break
            bins = self.samples.bins.take(np.isin(self.samples.bins.t, self._t))
            plain = NetNoise(bins, np.ones(len(bins), dtype=bool), self._known(bins, self._sines))
            counting = matching.best_wave([plain], np.array([found.signal.frequency]))
            longest = max(models, key=lambda model: model.used.sum())
            rows.append(self._row(vetting.vet(found, longest, None), counting, True, rivals))
            self._sines.append(found)
            models.clear()  # those of many visits take much memory
            models = self._models()
        return rows + self._explained(models, rows, power)

    def _chance(self, found: Detection) -> float:
        return float(wave_false_alarm(found.log_ratio, self._t, self.frequency.max()))

    def _is_new(self, found: Detection, rows: list[dict[str, Any]]) -> bool:
        apart = (abs(found.signal.frequency - row["frequency"]) for row in rows)
        return min(apart, default=np.inf) * self.samples.span > 0.5

    def _known(self, bins: Bins, sines: list[Detection]) -> Array:
        return np.asarray(sum((s.amplitude * s.signal.shape(bins) for s in sines), 0 * bins.t))

    def _models(self) -> list[NoiseModel]:
        """Each visit's noise, without its flares and dips or the sines found so far."""
        if len(self.fits) == 1:
            (fit,) = self.fits
            return [null_model(fit.model(fit.bursts + self._sines), PERIOD, fit.bursts)]
        band, known = (
            self.fits[0].search.band,
            [self._known(f.bins, self._sines) for f in self.fits],
        )
        pairs = list(zip(self.fits, known, strict=True))
        levels = [np.average(f.bins.net - k, weights=f.bins.gain * f.quiescent) for f, k in pairs]
        mean = float(np.mean(levels))
        common = mean, float(np.hypot(np.std(levels), band.repeatability * mean))
        return [
            null_model(NoiseModel(f.bins, f.quiescent, k, band, common), PERIOD, f.bursts)
            for f, k in pairs
        ]

    def _likeliest(self, models: list[NoiseModel]) -> tuple[Detection, tuple[Array, Array]]:
        """The best of the peaks of the residuals, plain and whitened; and its rival aliases."""
        root = np.concatenate([model.root[model.used] for model in models])
        series = [
            np.concatenate([model.residual[model.used] for model in models]) / root,
            np.concatenate([model.whitened[model.used] for model in models]) / root,
        ]
        best = []
        for values in series:
            spectrum = sine_power(self._t, root**2, values, self.frequency)
            peaks = matching.highest_peaks(spectrum)
            trial = self._climb(root**2, values, peaks)[0]
            best.append((matching.best_wave(models, trial), values, spectrum))
        found, values, spectrum = max(best, key=lambda each: each[0].log_ratio)
        if self._chance(found) >= self.false_alarm:
            return found, _NO_RIVALS
        rivals, worse = self._aliases(root**2, values, spectrum, found.signal.frequency)
        return matching.best_wave(models, rivals[:1]), (rivals[1:], worse[1:])

    def _climb(
        self, weight: Array, values: Array, peaks: Array, t: Array | None = None
    ) -> tuple[Array, Array]:
        """The frequencies and powers of some peaks, by parabolas through ever closer points."""
        t, grid = self._t if t is None else t, self.frequency
        best, low, high = (grid[np.clip(peaks + k, 0, len(grid) - 1)] for k in (0, -1, 1))
        # Frequencies too sparse to trace a peak were asked for one by one, and are left alone.
        reach = (high - low) * ((high - low) * self.samples.span < 1)
        for step in reach / np.array([[4], [20], [200]]):
            trial = np.concatenate([best - step, best, best + step])
            left, middle, right = sine_power(t, weight, values, trial, exact=True).reshape(3, -1)
            bend = np.maximum(2 * middle - left - right, 1e-300)
            move = np.clip((right - left) / 2, -8 * bend, 8 * bend) / bend
            best = np.clip(best + step * move, low, high)
        return best, np.minimum(sine_power(t, weight, values, best, exact=True), 1 - 1e-12)

    def _aliases(
        self, weight: Array, values: Array, power: Array, frequency: float
    ) -> tuple[Array, Array]:
        """The sines that the times can hardly tell from one, best first; their excess misfit."""
        own = int(np.abs(self.frequency - frequency).argmin())
        # The grid may pass to one side of a peak, so a lower point may yet prove the higher.
        peaks = matching.highest_peaks(power, _MOST_RIVALS)
        peaks = peaks[power[peaks] >= 0.85 * power[own] - _RIVAL * (1 - power[own]) / len(values)]
        t, apart = self._t - self._t[0], self.frequency[peaks] - frequency
        alike = [abs(np.exp(2j * np.pi * f * t) @ weight) > weight.sum() / 2 for f in apart]
        best, height = self._climb(weight, values, peaks[alike] if any(alike) else np.array([own]))
        worse = (len(values) - 4) * np.log((1 - height) / (1 - height.max()))
        order = np.argsort(worse, kind="stable")[: np.count_nonzero(worse <= _RIVAL)]
        return best[order], worse[order]

    def _explained(
        self, models: list[NoiseModel], listed: list[dict[str, Any]], power: Array
    ) -> list[dict[str, Any]]:
        """The peaks that come from flagged bins, flares, dips, the instrument or chance."""
        bins, weight = self.samples.bins, self.samples.weight
        sines, lasting, rows = list(self._sines), list(self._sines), list(listed)
        longest = max(models, key=lambda model: model.used.sum())
        used = np.isin(bins.t, self._t)
        steady = ~np.isin(bins.t, np.concatenate([f.bins.t[~f.quiescent] for f in self.fits]))
        while len(rows) < MOST_PERIODS:
            left = bins.net - self._known(bins, sines)
            power = self.samples.power(left, self.frequency) if sines else power
            frequency = self._climb(weight, left, matching.highest_peaks(power), bins.t)[0]
            counting = matching.best_wave(
                [NetNoise(bins, np.ones(len(bins), dtype=bool), bins.net - left)], frequency
            )
            notable = self._chance(counting) < self.false_alarm
            if rows and not (notable and self._is_new(counting, rows)):
                break
            judged = matching.best_wave(models, frequency)
            found = replace(counting, log_ratio=judged.log_ratio, significance=judged.significance)
            found, shape = vetting.vet(found, longest, None, bins), found.signal.shape(bins)
            own = bins.net - self._known(bins, lasting)
            # A peak that halves without some bins was made by them.
            persistent, trusted = (
                bool(2 * contrast(shape, weight * kept) @ own >= found.amplitude)
                for kept in (steady, used)
            )
            if notable and persistent and not found.causes:
                factors = contrast(found.signal.shape(longest.bins), longest.root**2)
                cause = longest.explanation(factors) if trusted else FLAGGED
                found = replace(found, causes=(cause,))
            rows.append(self._row(found, counting, persistent, _NO_RIVALS))
            sines.append(counting)
            lasting += [counting] * persistent
            if not notable:
                break
        return rows[len(listed) :]

    def _row(
        self, found: Detection, counting: Detection, persistent: bool, rivals: tuple[Array, Array]
    ) -> dict[str, Any]:
        bins, frequency = self.samples.bins, found.signal.frequency
        error, scale = matching.frequency_error(found, self._t), amplitude_scale(found.signal, bins)
        odds = np.exp(-rivals[1] / 2) / (1 + np.exp(-rivals[1] / 2).sum())
        apart = np.abs(1 / rivals[0] - 1 / frequency)
        spread = np.sqrt((error / frequency**2) ** 2 + odds @ apart**2)
        left = bins.net - self._known(bins, self._sines)
        cycles = frequency * self.samples.span
        return vetting.verdict(replace(found, counting_significance=counting.significance)) | {
            "frequency": frequency,
            "period_err": max(spread, apart.max(initial=0) / _ALIAS_SIGMA),
            "power": self.samples.power(left, np.array([frequency]), exact=True)[0],
            "amplitude": scale * found.amplitude,
            "amplitude_err": scale * found.error,
            "cycles": cycles,
            "false_alarm_probability": self._chance(found),
            "amplitude_probability": self._chance(counting),
            "persistent": persistent and cycles >= matching.FEWEST_CYCLES,
            "aliases": {"frequency": rivals[0], "probability": odds, "error": error},
        }
