"""Fitting a trapezoid to an eclipse or a transit."""

import numpy as np

from .._support.arrays import Array, ratio
from .noise import NoiseModel
from .signals import Detection, amplitude_scale


def _trapezoid(start: Array, stop: Array, middle: float, width: float, fraction: float) -> Array:
    """The mean over each bin of a dip of unit depth, whose ingress is ``fraction`` of its width."""
    ingress = max(fraction, 1e-3) * width

    def integral(t: Array) -> Array:
        corners = (
            middle
            + np.array([-width - ingress, ingress - width, width - ingress, width + ingress]) / 2
        )
        return np.asarray(np.maximum(t[:, None] - corners, 0) ** 2 @ [1, -1, -1, 1] / (2 * ingress))

    return np.asarray((integral(stop) - integral(start)) / (stop - start))


def _fitted(
    dip: Detection, noise: NoiseModel, terms: Array, truncated: bool
) -> tuple[Array, Array]:
    """The amplitude, shift, width and ingress that fit best, from a first guess; their errors."""
    from scipy.optimize import least_squares

    bins, middle = noise.bins, dip.signal.time
    first, last = bins.start[dip.rows][0] - middle, bins.stop[dip.rows][-1] - middle
    step, level = float(np.median(bins.width[dip.rows])), noise.baseline + noise.known
    near = noise.used & (np.abs(bins.start - middle) < 1.5 * (last - first) + 2 * step)
    near[dip.rows] = True
    start, stop, gain = bins.start[near] - middle, bins.stop[near] - middle, bins.gain[near]
    steady = (level * bins.gain + bins.background + bins.background_variance)[near]
    # A dip is not taken to be narrower than a bin, nor to reach beyond the visit.
    low = [0, first, 0.99 * min(step, last - first), 0]
    high = [np.inf, last, last - first + 2 * step * (not truncated), 1]
    drop = (level - bins.net)[near]
    # An eclipse dims the star's pulsation with the rest of its light.
    change = level - noise.baseline
    change = change[near] - np.average(change[dip.rows], weights=bins.gain[dip.rows])
    light = 1 + change / max(level[dip.rows].mean(), np.abs(change).max(), 1e-300)

    def residuals(trial: Array, error: Array) -> Array:
        return np.asarray((drop - trial[0] * light * _trapezoid(start, stop, *trial[1:])) / error)

    for _ in range(2):  # the errors follow the model, since the bins' own would bias it
        lost = terms[0] * light * _trapezoid(start, stop, *terms[1:]) * gain
        error = np.sqrt(np.maximum(steady - lost, 0.5 + 0.02 * np.abs(steady))) / gain
        best = least_squares(
            residuals, np.clip(terms, low, high), bounds=(low, high),
            x_scale=[terms[0] + 1e-9, step, step, 1], args=(error,), ftol=1e-5,
        )  # fmt: skip
        terms = best.x
    # The bounds' spans keep a term that the bins do not fix from having no error at all.
    curvature = best.jac.T @ best.jac + np.diag(12 / np.subtract(high, low) ** 2 + 1e-12)
    return terms, np.sqrt(np.diag(np.linalg.inv(curvature)))


def measure(dip: Detection, noise: NoiseModel, baseline: Array, stretch: Array) -> dict[str, float]:
    """A dip's times and depth, under a ``baseline`` in the terms of ``rate``.

    One that the instrument could have made keeps the box with which it was found.
    """
    bins, rows, scale = noise.bins, dip.rows, amplitude_scale(dip.signal, noise.bins)
    broken = np.r_[True, np.diff(stretch) > 0, True]
    truncated = bool(broken[rows.start] or broken[rows.stop])
    terms = np.array([dip.amplitude, 0, dip.signal.width, 0.3])
    errors = np.array([dip.error, np.nan, np.nan])
    first, last = bins.start[rows][0], bins.stop[rows][-1]
    if not dip.causes:
        terms, errors = _fitted(dip, noise, terms, truncated)
        reach = terms[2] * (1 + terms[3]) / 2 * np.array([-1, 1])
        first, last = np.clip(dip.signal.time + terms[1] + reach, bins.start[0], bins.stop[-1])
    weights = np.zeros(len(bins))
    weights[rows] = bins.gain[rows] / bins.gain[rows].sum()
    quiet, quiet_err = weights @ baseline, scale * noise.baseline_error(weights)
    depth = float(ratio(scale * terms[0], quiet))
    return {
        "start": first,
        "middle": dip.signal.time + terms[1],
        "stop": last,
        "middle_err": errors[1],
        "width": terms[2],
        "width_err": errors[2],
        "quiet_rate": quiet,
        "quiet_rate_err": quiet_err,
        "amplitude": scale * terms[0],
        "depth": depth,
        "depth_err": float(ratio(np.hypot(scale * errors[0], (1 - depth) * quiet_err), quiet)),
        "truncated": truncated,
    }
