"""Matched filters: the flare, dip or sine that gains most in likelihood under a noise model."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._support.arrays import Array
from .noise import CountingNoise, log_sum
from .signals import DIP, FLARE, Burst, Detection, Wave, burst_shapes, wave_shapes

FEWEST_CYCLES = 2

# The independent tests that each kind's templates amount to, from simulated Poisson noise.
TRIALS_PER_BIN = {FLARE: 2.5, DIP: 7.5}
_SHORTLIST = 3  # windows of each width, or periodogram peaks, that are fitted in full
_MOST_TERMS = 1_000_000  # bins times windows that are fitted at a time
_WIDEST = 0.9  # of a visit
_REACH = {FLARE: (3.0, 20.0), DIP: (0.5, 0.5)}  # widths, before and after a template's time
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


@lru_cache(maxsize=8)
def _windows(count: int) -> tuple[Array, Array, Array]:
    """Windows of every width: the first bin, the bin after the last, and where each width ends."""
    steps = np.arange(2 * np.log2(max(count * _WIDEST, 1)) + 1e-9)
    widths = np.unique(np.rint(np.sqrt(2) ** steps)).astype(int)
    firsts = [np.r_[0 : count - width : max(width // 4, 1), count - width] for width in widths]
    sizes, first = [len(each) for each in firsts], np.concatenate(firsts)
    return first, first + np.repeat(widths, sizes), np.cumsum(sizes)


def window_sigmas(noise: CountingNoise) -> Array:
    """Roughly how many sigma each window stands above the rest of the visit."""
    first, last, _ = _windows(len(noise.root))
    sums = np.zeros((3, len(noise.root) + 1))
    np.cumsum([noise.root * noise.whitened(), noise.root**2, noise.used], axis=1, out=sums[:, 1:])
    dot, weight, count = (each[last] - each[first] for each in sums)
    fraction = weight / sums[1, -1]
    spread = np.sqrt(np.maximum(weight * (1 - fraction), 1e-9 * sums[1, -1]))
    skewness = np.sign(dot) * (1 - 2 * fraction) / (noise.level * spread)
    return np.asarray(
        np.sign(dot) * poisson_corrected(np.abs(dot) / spread, skewness) * (count > 0)
    )


def best_burst(noise: CountingNoise, kind: str, within: slice = slice(None)) -> Detection:
    """The likeliest flare or dip whose peak or middle is ``within`` some bins.

    The highest few of the `window_sigmas` of each width are fitted, and the best is refined.
    """
    bins, (first, last, ends) = noise.bins, _windows(len(noise.root))
    (low, high, _), sigmas = within.indices(len(bins)), window_sigmas(noise)
    height = np.where((first < high) & (last > low), sigmas if kind == FLARE else -sigmas, -np.inf)
    chosen = np.concatenate(
        [
            begin
            + np.argpartition(-height[begin:end], min(_SHORTLIST, end - begin - 1))[:_SHORTLIST]
            for begin, end in zip([0, *ends], ends, strict=False)
        ]
    )
    return fit_windows(noise, kind, chosen, height, (bins.start[low], bins.stop[high - 1]))


def fit_windows(
    noise: CountingNoise, kind: str, chosen: Array, height: Array, limits: tuple[float, float]
) -> Detection:
    """The best template near the highest of some windows, with its time between the limits."""
    bins, (first, last, _) = noise.bins, _windows(len(noise.root))
    chosen = chosen[np.argsort(-height[chosen])[: max(_MOST_TERMS // len(bins), _SHORTLIST)]]
    start = bins.start[first[chosen]]
    width = bins.stop[last[chosen] - 1] - start
    time = start + width / 2
    if kind == FLARE:
        time, width = np.r_[time, start + width / 8], np.r_[0.6 * width, 0.8 * width]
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
    begins, ends, step = bins.start[0], bins.stop[-1], np.median(bins.width)
    time = np.clip(time, *limits)
    width = np.clip(width, step * (1 if kind == DIP else 0.4), _WIDEST * (ends - begins))
    near = np.zeros(len(bins) + 1)
    np.add.at(near, np.searchsorted(bins.stop, time - _REACH[kind][0] * width), 1)
    np.add.at(near, np.searchsorted(bins.start, time + _REACH[kind][1] * width, "right"), -1)
    rows = np.flatnonzero(np.cumsum(near[:-1]) > 0)
    if not len(rows):
        return Detection(Burst(kind, float(time[0]), float(width[0])), 0.0, np.inf, 0.0, 0.0)
    shapes = burst_shapes(kind, bins.start[rows], bins.stop[rows], time, width)
    dot, norm = (each.reshape(len(each), -1) for each in noise.products(shapes[..., None], rows))
    weight, total = noise.root[rows] ** 2, noise.root @ noise.root
    dot, norm = np.maximum(dot, 0), np.maximum(norm, 1e-9 * total)
    gains = noise.log_weights[:, None] + dot**2 / norm / 2
    log_ratio = np.maximum(log_sum(gains), 0)
    mean, second, third = (weight @ h / total for h in (shapes, shapes**2, shapes**2 * shapes))
    if kind == DIP:
        # The longer side of a step is the star's usual level, and most rises are flares.
        longest = np.where(time + width / 2 > ends - step, 1 / 2, 1)
        longest = np.where(time - width / 2 < begins + step, 1 / 3, longest)
        # No dip takes more than all of the flux.
        lost = (np.exp(gains - log_sum(gains)) * (dot / norm - 3 / np.sqrt(norm))).sum(axis=0)
        log_ratio[(width > longest * (ends - begins)) | (lost * (1 + mean) > noise.level)] = 0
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


def fourier_peaks(noise: CountingNoise) -> tuple[Array, Array]:
    """The highest peaks of a quick Fourier transform, and roughly their log likelihood ratios."""
    bins = noise.bins
    span = bins.stop[-1] - bins.start[0]
    step = max(float(np.median(bins.width)), 16 * span / _LONGEST_TRANSFORM)
    slot = np.rint(2 * (bins.t - bins.t[0]) / step).astype(np.intp)
    size = 1 << int(4 * slot[-1]).bit_length()
    spectrum = np.fft.rfft(np.bincount(slot, noise.root * noise.whitened()), size)
    frequency = np.fft.rfftfreq(size, step / 2)
    wanted = (frequency * span >= FEWEST_CYCLES) & (frequency < 0.5 / step - 0.25 / span)
    power = np.abs(spectrum[wanted]) ** 2 / (noise.root @ noise.root)
    peaks = highest_peaks(power)
    return frequency[wanted][peaks], power[peaks]


def highest_peaks(power: Array, count: int = _SHORTLIST) -> Array:
    """The indices of the highest local maxima, highest first."""
    around = np.r_[-1, power, -1]
    peaks = np.flatnonzero((power >= around[:-2]) & (power >= around[2:]))
    return peaks[np.argsort(-power[peaks], kind="stable")[:count]]


def best_wave(visits: Sequence[CountingNoise], frequency: Array) -> Detection:
    """The likeliest sine at any of some frequencies, with one amplitude and phase in all visits."""
    from scipy.special import ndtri_exp

    origin = float(visits[0].bins.t[0])
    parts = [noise.products(wave_shapes(noise.bins, frequency, origin)) for noise in visits]
    dot, norm = (np.stack(each, axis=1) for each in zip(*parts, strict=True))
    gains = prior = np.stack([noise.log_weights for noise in visits], axis=1)[..., None]
    # Expectation-maximisation: the sine given the noise's amplitudes, and those given the sine.
    for _ in range(6):
        posterior = np.exp(gains - log_sum(gains))[..., None]
        curvature = (posterior[..., None] * norm).sum(axis=(0, 1))
        covariance = np.linalg.pinv(curvature, 1e-6, hermitian=True)
        terms = np.einsum("tjk,tk->tj", covariance, (posterior * dot).sum(axis=(0, 1)))
        gains = prior + ((dot - (norm @ terms[..., None])[..., 0] / 2) * terms).sum(axis=-1)
    log_ratio = np.maximum(log_sum(gains).sum(axis=0), 1e-9)
    k = int(log_ratio.argmax())
    return Detection(
        Wave(float(frequency[k]), origin, float(np.arctan2(terms[k, 1], terms[k, 0]))),
        float(np.hypot(*terms[k])),
        float(np.sqrt(np.trace(covariance[k]) / 2)),
        float(log_ratio[k]),
        float(-ndtri_exp(-log_ratio[k])),
    )


def refined_wave(noise: CountingNoise, frequency: Array) -> Detection:
    """The likeliest sine of one visit, near any of some frequencies."""
    best, span = best_wave([noise], frequency), noise.bins.stop[-1] - noise.bins.start[0]
    for cycles in (0.06, 0.012, 0.0025):
        best = best_wave([noise], best.signal.frequency + cycles * np.arange(-3, 4) / span)
    return best


def wave_false_alarm(log_ratio: float, t: Array, highest: float) -> float:
    """The chance of as likely a sine at any frequency up to the highest (Baluev 2008)."""
    peaks = highest * t.std() * np.sqrt(4 * np.pi * log_ratio)
    return float(-np.expm1(-np.exp(-log_ratio) * (1 + peaks)))


def frequency_error(found: Detection, t: Array) -> float:
    """After Montgomery & O'Donoghue (1999), for any sampling."""
    return float(found.error / (2 * np.pi * max(found.amplitude, 1e-300) * t.std()))


def same_template(noise: CountingNoise, signal: Burst | Wave) -> Detection:
    """A signal's amplitude and significance under another model of the noise."""
    if isinstance(signal, Wave):
        return best_wave([noise], np.array([signal.frequency]))
    time, width = np.array([signal.time]), np.array([signal.width])
    return _fit_bursts(noise, signal.kind, time, width, (signal.time, signal.time))
