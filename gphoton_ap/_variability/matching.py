"""Matched filters: the flare, dip or sine that gains most in likelihood under a noise model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.arrays import Array
from .counting import CountingNoise
from .noise import NoiseModel, log_sum
from .signals import DIP, FLARE, Burst, Detection, Wave, burst_shapes, summed, wave_shapes

FEWEST_CYCLES = 2

_WIDEST = 0.9  # of a visit
# Widths from a template's time, between which it is taken to be constant in a visit of many bins.
_KNOTS = {FLARE: np.sinh(np.linspace(-2.4, 4.8, 19)) / 6, DIP: np.array([-0.5, 0.5])}
_RED_CHANCE = 0.01  # that a star flickers
_PLAIN = 6.0  # sigma
_LONGEST_TRANSFORM = 2**22


def poisson_corrected(sigma: Array, skewness: Array) -> Array:
    """The significance of a sum of counts that stands ``sigma`` standard deviations high.

    It is the signed root of the likelihood ratio of a Poisson variable with the same skewness,
    after a correction for continuity.
    """
    from scipy.special import xlog1py

    sigma = np.maximum(sigma - np.abs(skewness) / 3, 0)
    excess = np.maximum(sigma * skewness, -1)
    excess = np.where(np.abs(excess) < 1e-4, 1e-4, excess)
    return np.asarray(sigma * np.sqrt(2 * (xlog1py(1 + excess, excess) - excess)) / np.abs(excess))


def best_windows(
    noise: CountingNoise, kind: str, within: slice = slice(None)
) -> tuple[Array, Array, Array]:
    """The highest or lowest window of each width that meets some bins.

    Gives each one's first bin, its last, and roughly its significance.
    """
    count, sign = len(noise.root), 1 if kind == FLARE else -1
    sums = np.zeros((2, count + 1))
    np.cumsum([sign * noise.root * noise.whitened, noise.root**2], axis=1, out=sums[:, 1:])
    (low, high, _), total, best = within.indices(count), sums[1, -1], []
    steps = np.arange(2 * np.log2(max(count * _WIDEST, 1)) + 1e-9)
    for width in sorted({round(2 ** (step / 2)) for step in steps}):
        begin, stride = max(low - width + 1, 0), max(width // 4, 1)
        part = sums[:, begin : high + width]
        dot, weight = part[:, width::stride] - part[:, :-width:stride]
        spread = np.sqrt(weight * np.maximum(1 - weight / total, 0) + 1e-9 * total)
        k = int((dot / spread).argmax())
        first = begin + k * stride
        best.append((first, first + width - 1, dot[k], weight[k], spread[k]))
    first, last, dot, weight, spread = map(np.array, zip(*best, strict=True))
    skewness = sign * (1 - 2 * weight / total) / (noise.level * spread)
    return first, last, poisson_corrected(dot / spread, skewness)


def best_burst(noise: CountingNoise, kind: str, within: slice = slice(None)) -> Detection:
    """The likeliest flare or dip whose peak or middle is ``within`` some bins."""
    bins, (first, last, _) = noise.bins, best_windows(noise, kind, within)
    limits = bins.start[within][0], bins.stop[within][-1]
    start = bins.start[first]
    width = bins.stop[last] - start
    time = start + width / 2
    if kind == FLARE:
        time, width = np.r_[time, start + width / 8], np.r_[0.6 * width, 0.8 * width]
    if isinstance(noise, NoiseModel):  # its drift hides a wide signal until the edges are right
        plain = best_burst(noise.counting, kind, within).signal
        time, width = np.r_[time, plain.time], np.r_[width, plain.width]
    best = _fit_bursts(noise, kind, time, width, limits)
    for step in (0.3, 0.12, 0.04, 0.015, 0.005):
        if step < 0.1 and best.log_ratio * step < 1:  # so fine a step would gain nothing
            break
        shift, stretch = step * np.mgrid[-2:3, -2:3].reshape(2, -1)
        time, width = best.signal.time, best.signal.width
        reach = width / 2 if kind == DIP else min(width / 2, max(width / 8, 30.0))
        best = _fit_bursts(noise, kind, time + shift * reach, width * np.exp(stretch), limits)
    return best


def _fit_bursts(
    noise: CountingNoise, kind: str, time: Array, width: Array, limits: tuple[float, float]
) -> Detection:
    """The most significant of some templates."""
    bins = noise.bins
    time = np.clip(time, *limits)
    width = np.clip(width, bins.step * (1 if kind == DIP else 0.4), _WIDEST * bins.span)
    knots = np.searchsorted(bins.stop, time[:, None] + width[:, None] * _KNOTS[kind])
    runs = np.union1d(noise.cells, np.minimum([knots, knots + 1], len(bins) - 1))
    shapes = burst_shapes(kind, bins.start[runs], bins.stop[np.r_[runs[1:], 0] - 1], time, width)
    dot, norm = (each.reshape(len(each), -1) for each in noise.products(shapes[..., None], runs))
    weight = np.add.reduceat(noise.root**2, runs)
    total = weight.sum()
    dot, norm = np.maximum(dot, 0), np.maximum(norm, 1e-9 * total)
    gains = noise.log_weights[:, None] + dot**2 / norm / 2
    log_ratio = np.maximum(log_sum(gains), 0)
    mean, second, third = (weight @ h / total for h in (shapes, shapes**2, shapes**2 * shapes))
    if kind == DIP:
        # No dip takes more than all of the flux.
        lost = (np.exp(gains - log_sum(gains)) * (dot / norm - 3 / np.sqrt(norm))).sum(axis=0)
        log_ratio[lost * (1 + mean) > noise.level] = 0
    variance = np.maximum(second - mean**2, 1e-12)
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    sigma = poisson_corrected(np.sqrt(2 * log_ratio), skewness / (noise.level * np.sqrt(total)))
    # Among plain detections the best fit wins, since the correction favours wide templates.
    k = int(np.where(sigma > _PLAIN, _PLAIN + log_ratio, sigma).argmax())
    posterior = np.exp(gains[:, k] - log_sum(gains[:, k]))
    return Detection(
        Burst(kind, float(time[k]), float(width[k])),
        float(posterior @ (dot[:, k] / norm[:, k])),
        float(np.sqrt(posterior @ (1 / norm[:, k]))),
        float(log_ratio[k]),
        float(sigma[k]),
    )


def fourier_peak(noise: CountingNoise) -> tuple[Array, Array]:
    """The highest peak of a Fourier transform, if any, and roughly its log likelihood ratio."""
    from scipy.fft import next_fast_len

    bins, span = noise.bins, noise.bins.span
    step = max(bins.step, 16 * span / _LONGEST_TRANSFORM)
    slot = np.rint(2 * (bins.t - bins.t[0]) / step).astype(np.intp)
    size = next_fast_len(int(4 * slot[-1]) + 1, real=True)
    spectrum = np.fft.rfft(np.bincount(slot, noise.root * noise.whitened), size)
    frequency = np.fft.rfftfreq(size, step / 2)
    wanted = (frequency * span >= FEWEST_CYCLES) & (frequency < 0.5 / step - 0.25 / span)
    power = np.abs(spectrum[wanted]) ** 2 / (noise.root @ noise.root)
    peaks = highest_peaks(power)
    return frequency[wanted][peaks], power[peaks]


def highest_peaks(power: Array, count: int = 1) -> Array:
    """The indices of the highest local maxima, highest first."""
    around = np.r_[-1, power, -1]
    peaks = np.flatnonzero((power >= around[:-2]) & (power >= around[2:]))
    if len(peaks) > count:
        peaks = peaks[np.argpartition(-power[peaks], count)[:count]]
    return peaks[np.argsort(-power[peaks], kind="stable")]


def best_wave(visits: Sequence[CountingNoise], frequency: Array) -> Detection:
    """The likeliest sine at any of some frequencies, with one amplitude and phase in all visits."""
    origin = float(visits[0].bins.t[0])
    parts = [
        noise.products(wave_shapes(noise.bins, frequency, origin), np.arange(len(noise.bins)))
        for noise in visits
    ]
    dot, norm = (np.stack(each, axis=1) for each in zip(*parts, strict=True))
    gains = prior = np.stack([noise.log_weights for noise in visits], axis=1)[..., None]
    floor = 1e-9 * sum(noise.root @ noise.root for noise in visits) * np.eye(2)
    # Expectation-maximisation: the sine given the noise's amplitudes, and those given the sine.
    for _ in range(6):
        posterior = np.exp(gains - log_sum(gains))[..., None]
        curvature = (posterior[..., None] * norm).sum(axis=(0, 1))
        covariance = np.linalg.inv(curvature + floor)
        terms = np.einsum("tjk,tk->tj", covariance, (posterior * dot).sum(axis=(0, 1)))
        gains = prior + ((dot - (norm @ terms[..., None])[..., 0] / 2) * terms).sum(axis=-1)
    log_ratio = log_sum(gains).sum(axis=0)
    k = int(log_ratio.argmax())
    wave = Wave(float(frequency[k]), origin, float(np.arctan2(terms[k, 1], terms[k, 0])))
    error = float(np.sqrt(np.trace(covariance[k]) / 2))
    return with_log_ratio(Detection(wave, float(np.hypot(*terms[k])), error, 0, 0), log_ratio[k])


def with_log_ratio(found: Detection, log_ratio: float) -> Detection:
    """A sine with this likelihood ratio, and the significance that follows from it."""
    from scipy.special import ndtri_exp

    log_ratio = float(max(log_ratio, 1e-9))
    return replace(found, log_ratio=log_ratio, significance=float(-ndtri_exp(-log_ratio)))


def beyond_red_noise(visits: Sequence[NoiseModel], sines: list[Detection]) -> float:
    """The log likelihood ratio of some sines together, if the star itself may flicker."""
    evidence = sum(noise.evidence(summed(sines, noise.bins)) for noise in visits)
    without, with_them = log_sum(evidence + np.log([[1.0], [_RED_CHANCE]]))
    return float(with_them - without)


def allowing_for_red_noise(visits: Sequence[NoiseModel], found: Detection) -> Detection:
    return with_log_ratio(found, min(beyond_red_noise(visits, [found]), found.log_ratio))


def refined_wave(noise: CountingNoise, frequency: float) -> Detection:
    """The likeliest sine of one visit, near a frequency."""
    for cycles in (0.06, 0.012, 0.0025):
        best = best_wave([noise], frequency + cycles * np.arange(-3, 4) / noise.bins.span)
        frequency = best.signal.frequency
    return best


def frequency_error(found: Detection, t: Array) -> float:
    """After Montgomery & O'Donoghue (1999), for any sampling; or that of a joint fit."""
    alone = found.error / (2 * np.pi * max(found.amplitude, 1e-300) * t.std())
    return float(found.frequency_error or alone)


def same_template(noise: CountingNoise, signal: Burst | Wave) -> Detection:
    """A signal's amplitude and significance under another model of the noise."""
    if isinstance(signal, Wave):
        return best_wave([noise], np.array([signal.frequency]))
    time, width = np.array([signal.time]), np.array([signal.width])
    return _fit_bursts(noise, signal.kind, time, width, (signal.time, signal.time))
