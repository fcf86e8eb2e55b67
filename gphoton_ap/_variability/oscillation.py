"""Seeking an oscillation in what is left of a flare once its smooth outline is taken away."""

import numpy as np

from .._support.arrays import Array
from . import periods
from .bins import Bins
from .sines import fit_sine

ORDER = 3  # of the smoothing polynomial
FEWEST_IN_WINDOW = 7  # bins

_OVERSAMPLING = 40
_SLOPES = np.linspace(0, 6, 25)  # of red noise's power against frequency
_RED_SHARES = np.r_[
    0, np.logspace(-2, 8, 41)
]  # its power over white noise's, at the lowest frequency
_FREEDOM_PER_FREQUENCY = 0.25  # the noise's level is as uncertain as if from this fraction of them
_TRIALS_PER_FREQUENCY = 3.0  # tests that a finely sampled search makes for each Fourier one


def search(bins: Bins, window: int, shortest: float, longest: float) -> dict[str, float]:
    """The strongest period in evenly spaced bins, less a Savitzky-Golay fit of ``window`` bins."""
    from scipy.signal import savgol_coeffs, savgol_filter

    step, samples = bins.step, periods.Samples(bins)
    even = step * np.arange(round(samples.t[-1] / step) + 1)
    filled = np.interp(even, samples.t, bins.rate)
    left = filled - savgol_filter(filled, window, ORDER)
    residual = np.interp(samples.t, even, left)
    taps, lags = savgol_coeffs(window, ORDER), step * (np.arange(window) - window // 2)

    def passed(frequency: Array) -> Array:
        """The fraction of a sine that is left."""
        return np.asarray(1 - np.cos(2 * np.pi * np.outer(frequency, lags)) @ taps)

    grid = periods.frequency_grid(samples, shortest, longest, _OVERSAMPLING)
    power = samples.power(residual, grid)
    best = grid[[power.argmax()]]
    amplitude = fit_sine(samples.t, samples.weight, residual, best[0])[1]
    fourier = np.fft.rfftfreq(len(even), step)
    spectrum = np.abs(np.fft.rfft(left)) ** 2 * 4 / len(even) ** 2  # in squared amplitudes
    used = (fourier >= 1 / (window * step)) & (np.abs(fourier - best) * samples.span > 1)
    noise = _red_noise(fourier[used], spectrum[used] / passed(fourier[used]) ** 2, best[0])
    noise *= passed(best)[0] ** 2
    freedom, tries = _FREEDOM_PER_FREQUENCY * used.sum(), np.ptp(grid) * samples.span + 1
    single = (1 + amplitude**2 / noise / freedom) ** -freedom
    # The signal is where the flare is bright, so its own spread in time sets the precision.
    weight = residual**2 / np.sum(residual**2)
    spread = np.sqrt(weight @ (samples.t - weight @ samples.t) ** 2)
    kept = passed(best)[0] * np.sinc(best[0] * step)
    return {
        "period": 1 / best[0],
        "period_err": np.sqrt(noise / 2) / (2 * np.pi * amplitude * spread) / best[0] ** 2,
        "amplitude": amplitude / kept,
        "power": power.max(),
        "cycles": best[0] * samples.span,
        "false_alarm_probability": -np.expm1(-_TRIALS_PER_FREQUENCY * tries * single),
    }


def _red_noise(frequency: Array, spectrum: Array, at: float) -> float:
    """A power law and a constant, fitted by Whittle's likelihood, at one frequency."""
    scaled = np.r_[frequency, at] / frequency[0]
    shapes = (1 + _RED_SHARES[:, None, None] * scaled ** -_SLOPES[:, None]).reshape(-1, len(scaled))
    level = np.maximum(np.mean(spectrum / shapes[:, :-1], axis=1), 1e-300)
    best = np.argmin(np.log(level) + np.log(shapes[:, :-1]).mean(axis=1))
    return float(level[best] * shapes[best, -1])
