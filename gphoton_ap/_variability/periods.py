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
from .joint_sines import RESOLVED, ROUNDS, fit_jointly
from .noise import NoiseModel
from .signals import PERIOD, Detection, amplitude_scale, contrast, summed
from .sines import sine_power
from .thresholds import wave_false_alarm

MAX_FREQUENCIES = 5_000_000
FLAGGED = "flagged bins"

_RIVAL = 14.0  # the most by which a listed alias fits worse, in chi-squared: odds of 1 in 1,000
_MOST_RIVALS = 3000
_SINE_TERMS = 4  # a level, an amplitude, a phase and a frequency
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
        # Frequencies too sparse to trace a peak were asked for one by one, and are left alone.
        self._is_fine = len(frequency) > 1 and np.diff(frequency).max() * samples.span < RESOLVED
        # A visit's own search can have found modes that stand out only together.
        own = fits[0].own_sines(fits[0].found) if len(fits) == 1 and self._is_fine else []
        within = [each for each in own if frequency[0] <= each.signal.frequency <= frequency[-1]]
        self._sines = within if len(within) > 1 else []

    def peaks(self, power: Array) -> list[dict[str, Any]]:
        """The significant sines, then the peaks of the rate's ``power`` that they leave.

        Subtracting a sine takes its side lobes and aliases with it. The highest peak is always
        listed; the others only if counting noise does not explain them.
        """
        models, rivals = self._models(self._sines), [_NO_RIVALS] * len(self._sines)
        self._sines = self._refined(models)
        while len(self._sines) < MOST_PERIODS:
            found, aliases = self._likeliest(models)
            known = [each.signal.frequency for each in self._sines]
            if self._chance(found) >= self.false_alarm or not self._is_new(found, known):
                break
            self._sines.append(found)
            rivals.append(aliases)
            for _ in range(ROUNDS if known else 1):
                models.clear()  # those of many visits take much memory
                models = self._models(self._sines)
                self._sines = self._refined(models)
        if len(self._sines) > 1:
            models.clear()
            self._sines = [self._without_others(each) for each in self._sines]
            models = self._models(self._sines)
        longest = max(models, key=lambda model: model.used.sum())
        bins, rows = self.samples.bins.take(np.isin(self.samples.bins.t, self._t)), []
        for found, aliases in zip(self._sines, rivals, strict=True):
            others = [each for each in self._sines if each is not found]
            plain = NetNoise(bins, np.ones(len(bins), dtype=bool), summed(others, bins))
            counting = matching.best_wave([plain], np.array([found.signal.frequency]))
            vetted = vetting.vet(found, longest, None)
            rows.append(self._row(vetted, counting, True, aliases, others))
        rows.sort(key=lambda row: -row["counting_significance"])
        return rows[:MOST_PERIODS] + self._explained(models, rows, power)

    def _refined(self, models: list[NoiseModel]) -> list[Detection]:
        """The sines, fitted together. Their frequencies keep to the grid's range."""
        own = self._sines if len(models) > 1 else self.fits[0].own_sines(self._sines)
        moved, (low, high) = fit_jointly(models, own, self._is_fine), self.frequency[[0, -1]]
        if not all(low <= each.signal.frequency <= high for each in moved.values()):
            moved = fit_jointly(models, own, retune=False)
        return [moved.get(each, each) for each in self._sines]

    def _without_others(self, found: Detection) -> Detection:
        """A sine's significance with the others subtracted; at first they counted as noise."""
        others = [each for each in self._sines if each is not found]
        again = self._judged(self._models(others), others, np.array([found.signal.frequency]))
        return matching.with_log_ratio(found, again.log_ratio)

    def _chance(self, found: Detection) -> float:
        return float(wave_false_alarm(found.log_ratio, self._t, self.frequency.max()))

    def _is_new(self, found: Detection, known: list[float]) -> bool:
        apart = (abs(found.signal.frequency - frequency) for frequency in known)
        return min(apart, default=np.inf) * self.samples.span > RESOLVED

    def _models(self, sines: list[Detection]) -> list[NoiseModel]:
        """Each visit's noise, without its flares and dips or these sines."""
        if len(self.fits) == 1:
            (fit,) = self.fits
            return [null_model(fit.model(fit.bursts + sines), PERIOD, fit.bursts)]
        band, common = self.fits[0].search.band, self._common_level(sines)
        return [
            null_model(
                NoiseModel(fit.bins, fit.quiescent, summed(sines, fit.bins), band, common),
                PERIOD,
                fit.bursts,
            )
            for fit in self.fits
        ]

    def _common_level(self, sines: list[Detection]) -> tuple[float, float]:
        """The mean of the visits' rates without some sines, and their scatter."""
        levels = [
            np.average(f.bins.net - summed(sines, f.bins), weights=f.bins.gain * f.quiescent)
            for f in self.fits
        ]
        mean = float(np.mean(levels))
        return mean, float(np.hypot(np.std(levels), self.fits[0].search.band.repeatability * mean))

    def _judged(
        self, models: list[NoiseModel], others: list[Detection], frequency: Array
    ) -> Detection:
        """The sine at a frequency, with a significance that allows for the star's other changes."""
        found, count = matching.best_wave(models, frequency), len(models)
        if count > _SINE_TERMS or self._chance(found) < self.false_alarm:
            found = matching.allowing_for_red_noise(models, found)
        if count <= _SINE_TERMS:
            return found
        # The visits' scatter was measured with the sine in it, so their levels get an F test.
        before, after = (self._common_level(sines)[1] for sines in (others, [*others, found]))
        left = min(after / before, 1) ** 2
        gain = -(count - _SINE_TERMS) * np.log(left) - count * (1 - left)
        return matching.with_log_ratio(found, found.log_ratio + max(gain / 2, 0))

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
        if len(models) <= _SINE_TERMS and self._chance(found) >= self.false_alarm:
            return found, _NO_RIVALS
        rivals, worse = self._aliases(root**2, values, spectrum, found.signal.frequency)
        return self._judged(models, self._sines, rivals[:1]), (rivals[1:], worse[1:])

    def _climb(
        self, weight: Array, values: Array, peaks: Array, t: Array | None = None
    ) -> tuple[Array, Array]:
        """The frequencies and powers of some peaks, by parabolas through ever closer points."""
        t, grid = self._t if t is None else t, self.frequency
        best, low, high = (grid[np.clip(peaks + k, 0, len(grid) - 1)] for k in (0, -1, 1))
        reach = (high - low) * ((high - low) * self.samples.span < 1)  # none in a sparse grid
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
        worse = (len(values) - _SINE_TERMS) * np.log((1 - height) / (1 - height.max()))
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
            left = bins.net - summed(sines, bins)
            power = self.samples.power(left, self.frequency) if sines else power
            frequency = self._climb(weight, left, matching.highest_peaks(power), bins.t)[0]
            counting = matching.best_wave(
                [NetNoise(bins, np.ones(len(bins), dtype=bool), bins.net - left)], frequency
            )
            notable = self._chance(counting) < self.false_alarm
            if rows and not (notable and self._is_new(counting, [r["frequency"] for r in rows])):
                break
            judged = self._judged(models, self._sines, frequency)
            found = replace(counting, log_ratio=judged.log_ratio, significance=judged.significance)
            found, shape = vetting.vet(found, longest, None, bins), found.signal.shape(bins)
            own = bins.net - summed(lasting, bins)
            # A peak that halves without some bins was made by them.
            persistent, trusted = (
                bool(2 * contrast(shape, weight * kept) @ own >= found.amplitude)
                for kept in (steady, used)
            )
            if notable and persistent and not found.causes:
                factors = contrast(found.signal.shape(longest.bins), longest.root**2)
                cause = longest.explanation(factors) if trusted else FLAGGED
                found = replace(found, causes=(cause,))
            rows.append(self._row(found, counting, persistent, _NO_RIVALS, self._sines))
            sines.append(counting)
            lasting += [counting] * persistent
            if not notable:
                break
        return rows[len(listed) :]

    def _row(
        self,
        found: Detection,
        counting: Detection,
        persistent: bool,
        rivals: tuple[Array, Array],
        others: list[Detection],
    ) -> dict[str, Any]:
        bins, frequency = self.samples.bins, found.signal.frequency
        error, scale = matching.frequency_error(found, self._t), amplitude_scale(found.signal, bins)
        odds = np.exp(-rivals[1] / 2) / (1 + np.exp(-rivals[1] / 2).sum())
        apart = np.abs(1 / rivals[0] - 1 / frequency)
        spread = np.sqrt((error / frequency**2) ** 2 + odds @ apart**2)
        left = bins.net - summed(others, bins)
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
