"""Fitting sines to weighted values."""

import numpy as np

from .._support.arrays import Array

_MOST_DIRECT = 400_000  # frequencies times bins, past which astropy's transform is the faster
_MOST_ZOOMED = 1_000_000  # frequencies, or steps of time, in one chirp-z transform
_MOST_FAST = 50_000  # frequencies in one transform, which takes about 1 kB for each


def sine_power(
    t: Array, weight: Array, values: Array, frequency: Array, exact: bool = False
) -> Array:
    """The fraction of the variance of ``values`` that a sine and a level explain (Lomb-Scargle)."""
    if len(t) < 4 or not np.ptp(values) > 1e-9 * np.abs(values).max():
        return np.zeros(len(frequency))
    t, batch = t - t[0], max(_MOST_DIRECT // len(t), 1)
    with np.errstate(all="ignore"):
        if exact or len(frequency) <= batch:
            parts = [frequency[k : k + batch] for k in range(0, len(frequency), batch)]
            power = np.concatenate([_direct(t, weight / weight.sum(), values, f) for f in parts])
        elif (step := _lattice_step(t, frequency)) > 0:
            parts = np.array_split(frequency, -(-len(frequency) // _MOST_ZOOMED))
            weight = weight / weight.sum()
            power = np.concatenate([_zoomed(t, weight, values, f, step) for f in parts])
        else:
            from astropy.timeseries import LombScargle

            model = LombScargle(t, values, weight**-0.5)
            parts = np.array_split(frequency, -(-len(frequency) // max(_MOST_FAST, 4 * len(t))))
            power = np.concatenate([model.power(part) for part in parts])
    return np.asarray(np.clip(np.nan_to_num(power, posinf=0), 0, 1))


def _lattice_step(t: Array, frequency: Array) -> float:
    """The step of which all the times are multiples, if the frequencies are even too; else 0."""
    step = float(np.median(np.diff(t)))
    if not 0 < t[-1] < _MOST_ZOOMED * step or np.ptp(np.diff(frequency)) * t[-1] > 1e-6:
        return 0.0
    step = t[-1] / np.rint(np.diff(t) / step).sum()
    off = np.abs(t - step * np.rint(t / step)).max()
    return step if off * frequency.max() < 1e-4 else 0.0


def _zoomed(t: Array, weight: Array, values: Array, frequency: Array, step: float) -> Array:
    """The sums of `_direct`, by the chirp-z transform."""
    from scipy.signal import ZoomFFT

    slot, values, ends = (
        np.rint(t / step).astype(np.intp),
        values - weight @ values,
        frequency[[0, -1]],
    )
    sums = []
    for order, columns in ((1, (weight, weight * values)), (2, (weight,))):
        zoom = ZoomFFT(int(slot[-1]) + 1, order * ends, len(frequency), fs=1 / step, endpoint=True)
        sums += [zoom(np.bincount(slot, column)) for column in columns]
    return _power(sums[0], sums[1], sums[2]) / float(weight @ values**2)


def _direct(t: Array, weight: Array, values: Array, frequency: Array) -> Array:
    turn, values = np.exp(2j * np.pi * frequency[:, None] * t), values - weight @ values
    sums = turn @ weight, turn @ (weight * values), turn**2 @ weight
    return _power(*sums) / float(weight @ values**2)


def _power(mean: Array, signal: Array, doubled: Array) -> Array:
    """The variance explained, from the transforms of the weights, the values, and at twice f."""
    variance, pseudo = 1 - np.abs(mean) ** 2, doubled - mean**2
    quadratic = variance * np.abs(signal) ** 2 - (pseudo.conj() * signal**2).real
    determinant = np.maximum(variance**2 - np.abs(pseudo) ** 2, 1e-12)
    return np.asarray(2 * quadratic / determinant)


def fit_sine(
    t: Array, weight: Array, values: Array, frequency: float
) -> tuple[float, float, float]:
    """The level, semi-amplitude and phase of the best ``level + a cos(2 pi f t - phase)``."""
    angle, root = 2 * np.pi * frequency * t, np.sqrt(weight)
    design = np.column_stack([np.ones(len(angle)), np.sin(angle), np.cos(angle)])
    level, sin, cos = np.linalg.lstsq(design * root[:, None], values * root, rcond=1e-3)[0]
    return float(level), float(np.hypot(sin, cos)), float(np.arctan2(sin, cos))
