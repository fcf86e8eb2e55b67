"""Fitting several sines together, so that none is pulled by another or leaves a false one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._support.arrays import Array
from .counting import CountingNoise
from .signals import Detection, Wave, summed, wave_shapes

RESOLVED = 0.5  # cycles in the data's span, by which a new frequency must differ from the others
ROUNDS = 2  # of fitting the noise, and then the sines


def fit_jointly(
    visits: Sequence[CountingNoise], sines: list[Detection], retune: bool = True
) -> dict[Detection, Detection]:
    """Each sine as it fits best with the others.

    The ``visits`` have the sines subtracted already. Frequencies move only if ``retune`` is true.
    """
    from scipy.optimize import minimize

    if not sines:
        return {}
    origin, span = sines[0].signal.origin, visits[-1].bins.t[-1] - visits[0].bins.t[0]
    first = np.array([each.amplitude * np.exp(1j * each.signal.phase) for each in sines])
    start = np.array([first.real, first.imag, [each.signal.frequency for each in sines]])
    units = np.outer([abs(first).max(), abs(first).max(), retune / span], np.ones(len(sines)))
    subtracted = [summed(sines, noise.bins) for noise in visits]

    @lru_cache(1)
    def misfit(*step: float) -> tuple[float, Array, Array]:
        terms = start + units * np.reshape(step, start.shape)
        dot, norm = np.zeros(start.size + 1), np.zeros((start.size + 1,) * 2)
        for noise, before in zip(visits, subtracted, strict=True):
            fitted, slopes = _linearised(noise, terms, origin)
            shapes = np.c_[fitted - before, slopes * units.ravel()]
            each = noise.products(shapes[:, None], np.arange(len(shapes)))
            dot += np.exp(noise.log_weights) @ each[0][:, 0]
            norm += np.tensordot(np.exp(noise.log_weights), each[1][:, 0], 1)
        # A unit prior on the step keeps two close sines from growing to cancel each other.
        value = (norm[0, 0] + np.dot(step, step)) / 2 - dot[0]
        return value, norm[0, 1:] - dot[1:] + step, norm[1:, 1:] + np.eye(start.size)

    best = minimize(
        lambda step: misfit(*step)[:2], np.zeros(start.size), method="trust-exact", jac=True,
        hess=lambda step: misfit(*step)[2],
        options={"initial_trust_radius": 0.1, "max_trust_radius": 0.3, "gtol": 0.1, "maxiter": 30},
    )  # fmt: skip
    cos, sin, frequency = start + units * best.x.reshape(start.shape)
    covariance = np.linalg.inv(best.hess) * np.outer(units, units)
    moved = {}
    for k, each in enumerate(sines):
        own, phase = covariance[k :: len(sines), k :: len(sines)], np.arctan2(sin[k], cos[k])
        along = np.array([np.cos(phase), np.sin(phase), 0])
        moved[each] = replace(
            each,
            signal=Wave(float(frequency[k]), origin, float(phase)),
            amplitude=float(np.hypot(cos[k], sin[k])),
            error=float(np.sqrt(along @ own @ along)),
            frequency_error=float(np.sqrt(own[2, 2])),
        )
    return moved


def _linearised(noise: CountingNoise, terms: Array, origin: float) -> tuple[Array, Array]:
    """The sines' sum in each bin; its slopes in their cosine and sine terms and frequencies."""
    cos, sin = wave_shapes(noise.bins, terms[2], origin).transpose(2, 0, 1)
    turned = 2 * np.pi * (noise.bins.t - origin)[:, None] * (terms[1] * cos - terms[0] * sin)
    return cos @ terms[0] + sin @ terms[1], np.c_[cos, sin, turned]
