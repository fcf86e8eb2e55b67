"""The part of a light curve that follows the star's place on the detector."""

import numpy as np

from .._instrument.constants import DITHER_PERIOD
from .._support.arrays import Array

_LONGEST_PAUSE = 200.0  # seconds; a longer gap ends a stay at one place
_LONGEST_MOVE = 25.0  # map pixels between bins; a longer move starts another stay
_FEWEST_CYCLES = 3
_FEWEST_BINS_A_CYCLE = 4
_LEAST_DITHER = 0.5  # map pixels rms
_LEAST_GAIN = 6.0  # in the chi-squared of left-out cycles; noise alone gains that under once in 100
_OUTLIER = 3.0  # robust sigmas past which a bin weighs less, so that a flare does not steer the fit
_UNFITTED = 0.1  # the weight of a flagged bin in the correction's mean, which is kept at 1
# The rms, as a share of the rate. More is light added by a hotspot, which no factor takes out.
_LARGEST_SIGNAL = 0.15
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


def _left_out_chi2(design: Array, rate: Array, weight: Array, cycle: Array) -> list[float]:
    """Each cycle's, against a fit to the others."""
    chi2 = []
    for held in (cycle == each for each in np.unique(cycle)):
        fit = _solve(design[~held], rate[~held], weight[~held])
        chi2.append(float(np.sum(((rate - design @ fit) * weight)[held] ** 2)))
    return chi2


def _time_terms(t: Array) -> Array:
    """A broken line with a knot for each cycle: all that is slower than the dither."""
    knots = np.linspace(t[0], t[-1], max(int(np.ptp(t) / DITHER_PERIOD), 1) + 1)
    return np.column_stack([np.interp(t, knots, hat) for hat in np.eye(len(knots))])


def response(t: Array, x: Array, y: Array, rate: Array, weight: Array, fitted: Array) -> Array:
    """Each bin's rate over what it would be without the dither, for one stay.

    The ``fitted`` bins are regressed on a polynomial in place, once all that is slower than the
    dither has been taken from both: the dither's radius drifts, so the polynomial could otherwise
    follow the star's own changes. The degree is the one that best predicts left-out cycles; if none
    beats time alone, the answer is all ones. ``weight`` is one over the error.
    """
    ones, cycle = np.ones(len(t)), ((t - t[0]) // DITHER_PERIOD)[fitted]
    cycles = np.count_nonzero(np.unique(cycle, return_counts=True)[1] >= _FEWEST_BINS_A_CYCLE)
    if cycles < _FEWEST_CYCLES:
        return ones
    x, y = (v - v[fitted].mean() for v in (x, y))
    if (spread := np.sqrt(np.mean((x**2 + y**2)[fitted]))) < _LEAST_DITHER:
        return ones
    slow, rate, weight = _time_terms(t), rate[fitted], weight[fitted]
    # Weights from a fit in place would favour that fit in the test below.
    trimmed = _robust_weights(slow[fitted], rate, weight)
    if (mean := np.average(rate, weights=trimmed**2)) <= 0:
        return ones
    places = [_place_terms(x / spread, y / spread, degree) for degree in range(4)]
    designs = [_faster(slow[fitted], terms[fitted], trimmed) for terms in places]
    left = _faster(slow[fitted], rate[:, None], trimmed)[:, 0]
    chi2 = np.array([_left_out_chi2(design, left, trimmed, cycle) for design in designs])
    best = int(chi2.sum(axis=1).argmin())
    # A star that varies of itself has a larger chi-squared, and larger gains by chance. A flare's
    # are in one cycle, so the best is not counted.
    gains = np.sort(chi2[0] - chi2[best])[:-1]
    if gains.sum() < _LEAST_GAIN * max(chi2[best].sum() / len(rate), 1):
        return ones
    follows = places[best] @ _solve(designs[best], left, trimmed) / mean
    # Nothing is known of the places where no bin was fitted.
    follows = np.clip(follows, follows[fitted].min(), follows[fitted].max())
    follows = _faster(slow, follows[:, None], np.where(fitted, 1.0, _UNFITTED))[:, 0]
    if np.std(follows[fitted]) > _LARGEST_SIGNAL:
        return ones
    return np.asarray(np.clip(1 + follows, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))


def _faster(slow: Array, columns: Array, weight: Array) -> Array:
    """What the ``slow`` terms leave of each column."""
    if not columns.size:
        return columns
    fit = np.linalg.lstsq(slow * weight[:, None], columns * weight[:, None])[0]
    return np.asarray(columns - slow @ fit)
