"""Detections and upper limits that hold for few counts."""

import numpy as np

from ..._photometry.rates import poisson_upper_limit
from ..._support.arrays import Array
from .sums import ApertureSum


def significance(found: ApertureSum, structure: float) -> float:
    """Of the counts in the aperture against those in the annulus, by the exact binomial test.

    See Cousins, Linnemann & Tucker (2008, NIM A 595, 480). Structure in the sky counts as it
    does there: as a smaller annulus.
    """
    from scipy.special import betainc, ndtri

    on = (found.rate + found.background) / found.rate_per_count
    expected = max(found.background / found.rate_per_count, 0.0)
    alpha = found.alpha + (structure / found.rate_per_count) ** 2 / max(expected, 1.0)
    chance = betainc(max(on, 1e-9), expected / alpha + 1, alpha / (1 + alpha))
    if 1e-300 < chance < 0.5:
        return float(-ndtri(chance))
    return found.rate / float(np.hypot(found.error, structure))


def upper_limit(found: ApertureSum, structure: float, sigma: float) -> float:
    """The Bayesian limit on a rate that cannot be negative (Kraft, Burrows & Nousek 1991).

    Its confidence is that of a one-sided ``sigma``.
    """
    from scipy.special import ndtr

    # Adding the background's variance to both keeps the net counts, and gives them their variance.
    shift = (found.sky_variance + structure**2) / found.rate_per_count**2
    expected = max(found.background / found.rate_per_count, 0.0) + shift
    on = max(found.rate / found.rate_per_count + expected, 0.0)
    limit = poisson_upper_limit(np.array(on), np.array(expected), ndtr(sigma))
    return float(limit * found.rate_per_count)


def gaussian_limit(value: Array, error: Array, sigma: float) -> Array:
    """`upper_limit`, where counts are many."""
    from scipy.special import log_ndtr, ndtri_exp

    return np.asarray(value - error * ndtri_exp(log_ndtr(-sigma) + log_ndtr(value / error)))


def mean_of_sample(rate: Array, error: Array, exposure: Array) -> tuple[Array, float]:
    """The weights of a sample's mean, and its error with the sample's own scatter.

    This is the random-effects mean of DerSimonian & Laird (1986). Each variance is taken from the
    exposure, since one from the target's own counts would favour those that fluctuated low.
    """
    variance = np.mean(error**2 * exposure) / exposure
    weight, scatter = 1 / variance, 0.0
    if len(rate) > 1:
        chi_squared = weight @ (rate - np.average(rate, weights=weight)) ** 2
        spread = weight.sum() - weight @ weight / weight.sum()
        scatter = max((chi_squared - (len(rate) - 1)) / spread, 0.0)
    weight = 1 / (variance + scatter)
    return weight / weight.sum(), float(weight.sum() ** -0.5)
