"""A sky that slopes, as it does in the halo of a bright star."""

from dataclasses import replace

import numpy as np

from ..._support.arrays import Array
from .cells import Grid
from .model import RIDGE, Model

_DEGREE = 3  # of the polynomial that is the logarithm of the sky
_EXPECTED = 1.0  # the size of its coefficients, which steadies a fit to a few photons
_LEAST_GAIN = 20.0  # in twice the log-likelihood; an even sky gains that once in 20,000
_WINGS = 0.05  # the fraction of the stars' flux that an imperfect profile may leave on one side
_CONVERGED, _MOST_STEPS = 0.05, 20


def _terms(grid: Grid, degree: int) -> Array:
    x, y = grid.x / grid.radius, grid.y / grid.radius
    return np.array([x**i * y ** (n - i) for n in range(1, degree + 1) for i in range(n + 1)])


def with_halo(model: Model, counts: Array, exposure: Array, degree: int = _DEGREE) -> Model:
    """With the sky's shape fitted along with the rates."""
    terms, n = _terms(model.grid, degree), len(model.rates)
    prior = np.r_[np.full(n, RIDGE), np.full(len(terms), _EXPECTED**-2)]
    model, shape = replace(model, sky=None).fitted(counts, exposure), np.zeros(len(terms))
    for _ in range(_MOST_STEPS):
        templates, rates = model.templates(), model.plausible_rates(exposure)
        slopes, rate = np.vstack([templates, terms * templates[-1] * rates[-1]]), rates @ templates
        gradient = slopes @ ((counts - exposure * (model.rates @ templates)) / rate)
        gradient[n:] -= prior[n:] * shape
        step = np.linalg.solve((slopes * (exposure / rate)) @ slopes.T + np.diag(prior), gradient)
        if step @ gradient < _CONVERGED:
            break
        step /= max(np.abs(step[n:]).max(), 1)
        shape = shape + step[n:]
        model = replace(model, rates=model.rates + step[:n], sky=np.exp(shape @ terms))
    return model


def best_in_halo(model: Model, counts: Array, exposure: Array) -> Model:
    """`Model.best`, with the sky's shape fitted before and after the profile's."""
    model = with_halo(model, counts, exposure).best(counts, exposure)
    if not model.is_free:
        return model
    return with_halo(model, counts, exposure).fitted(counts, exposure, True)


def has_halo(model: Model, counts: Array, exposure: Array) -> bool:
    """Whether the sky is brighter on one side, by more than the fitted stars' wings could be."""
    even = replace(model, sky=None).fitted(counts, exposure)
    sloping = with_halo(even, counts, exposure, 1)
    if even.cost(counts, exposure) - sloping.cost(counts, exposure) < _LEAST_GAIN:
        return False
    templates, rates = sloping.templates(), np.maximum(sloping.rates, 0)
    uneven = rates[-1] * np.abs(templates[-1] - templates[-1].mean()).sum()
    return bool(uneven > _WINGS * rates[:-1] @ templates[:-1].sum(axis=1))
