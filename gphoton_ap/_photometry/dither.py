"""The part of a light curve that follows the star's place on the detector."""

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array

_LONGEST_PAUSE = 200.0  # seconds; a longer gap ends a stay at one place
_LONGEST_MOVE = 25.0  # map pixels between bins; a longer move starts another stay
_FEWEST_CYCLES = 3
_FEWEST_BINS_A_CYCLE = 4
_LEAST_DITHER = 0.5  # map pixels rms
_LEAST_GAIN = 6.0  # in the chi-squared of left-out cycles; noise alone gains that once in 100
_OUTLIER = 3.0  # robust sigmas past which a bin weighs less, so that a flare does not steer the fit
_LARGEST_CHANGE = 2.0  # a factor; the dither does no more than that


def stays(t: Array, x: Array, y: Array) -> list[Array]:
    """The indices of each run of bins, in time order, that dithers about one place."""
    breaks = (np.diff(t) > _LONGEST_PAUSE) | (np.hypot(np.diff(x), np.diff(y)) > _LONGEST_MOVE)
    return np.split(np.arange(len(t)), np.flatnonzero(breaks) + 1)


def _place_terms(x: Array, y: Array, degree: int) -> Array:
    terms = [x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i) if i + j]
    return np.reshape(terms, (-1, len(x))).T


def _solve(design: Array, rate: Array, weight: Array) -> Array:
    return np.asarray(np.linalg.lstsq(design * weight[:, None], rate * weight)[0])


def _robust_weights(design: Array, rate: Array, weight: Array) -> Array:
    trimmed = weight
    for _ in range(4):
        pull = np.abs(rate - design @ _solve(design, rate, trimmed)) * weight
        limit = _OUTLIER * max(1.4826 * float(np.median(pull)), 1.0)
        trimmed = weight / np.maximum(pull / limit, 1)
    return trimmed


def _left_out_chi2(design: Array, rate: Array, weight: Array, cycle: Array) -> float:
    total = 0.0
    for held in (cycle == each for each in np.unique(cycle)):
        fit = _solve(design[~held], rate[~held], weight[~held])
        total += float(np.sum(((rate - design @ fit) * weight)[held] ** 2))
    return total


def response(t: Array, x: Array, y: Array, rate: Array, weight: Array, fitted: Array) -> Array:
    """Each bin's rate over what it would be without the dither, for one stay.

    The ``fitted`` bins are regressed on time and a polynomial in place. The degree is the one that
    best predicts left-out cycles of the dither; if none beats time alone, the answer is all ones.
    ``weight`` is one over the error. The trend in time stays, and so does the mean.
    """
    ones, cycle = np.ones(len(t)), ((t - t[0]) // DITHER_PERIOD)[fitted]
    cycles = np.count_nonzero(np.unique(cycle, return_counts=True)[1] >= _FEWEST_BINS_A_CYCLE)
    if cycles < _FEWEST_CYCLES:
        return ones
    x, y, elapsed = (v - v[fitted].mean() for v in (x, y, t))
    spread, mean = np.sqrt(np.mean((x**2 + y**2)[fitted])), np.mean(rate[fitted])
    if spread < _LEAST_DITHER or mean <= 0:
        return ones
    trend = np.column_stack([ones, elapsed / np.ptp(t)])
    places = [_place_terms(x / spread, y / spread, degree) for degree in range(4)]
    designs = [np.hstack([trend, terms])[fitted] for terms in places]
    rate, weight = rate[fitted], weight[fitted]
    weight = _robust_weights(designs[2], rate, weight)
    chi2 = np.array([_left_out_chi2(design, rate, weight, cycle) for design in designs])
    best = int(chi2.argmin())
    # A star that varies of itself has a larger chi-squared, and larger gains by chance.
    if chi2[0] - chi2[best] < _LEAST_GAIN * max(chi2[best] / len(rate), 1):
        return ones
    follows = places[best] @ _solve(designs[best], rate, weight)[trend.shape[1] :]
    follows -= np.average(follows[fitted], weights=weight**2)
    return np.asarray(np.clip(1 + follows / mean, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
