"""Testing curves for a constant rate, from the counts in their visits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._support.arrays import Array, Rows, ratio

# Real visits stray further than a Gaussian allows, so one in twenty has this many times the error.
_OUTLIERS, _OUTLIER_ERROR = 0.05, 3.0
_ITERATIONS = 5
_LEAST_MEAN = 1e-3  # counts


@dataclass(frozen=True, eq=False)
class VisitCounts(Rows):
    """The visits of many curves. A visit that cannot be used has no ``gain``."""

    curve: Array  # numbered from 0, with none left out
    counts: Array
    gain: Array  # the counts that one unit of rate gives
    sky: Array  # counts
    sky_variance: Array
    systematic: Array  # as a fraction of the rate
    possible_loss: Array  # the same, in an outlying visit, and only downwards

    def total(self, values: Array) -> Array:
        """Sums by curve, over the usable visits."""
        return np.bincount(self.curve, np.where(self.gain > 0, values, 0))

    @property
    def rate(self) -> Array:
        return ratio(self.counts - self.sky, self.gain)

    def error(self, rate: Array) -> Array:
        """Each visit's whole error, were the source at ``rate``."""
        counts = np.maximum(self.sky + rate * self.gain, 1)
        return ratio(np.sqrt(counts + self._variance(rate, self.systematic)), self.gain)

    def _variance(self, rate: Array, systematic: Array) -> Array:
        return np.asarray(self.sky_variance + (systematic * rate * self.gain) ** 2)

    def mean(self) -> Array:
        """Each curve's rate. It uses errors at the mean; a visit's own favour low counts."""
        weight = self.gain
        for _ in range(_ITERATIONS):
            mean = np.nan_to_num(ratio(self.total(weight * self.rate), self.total(weight)))
            weight = self.error(mean[self.curve]) ** -2.0
        return mean

    def residuals(self, rate: Array) -> Array:
        """Quantile residuals: the Gaussian sigmas that are as improbable as each visit's counts."""
        mean = np.maximum(self.sky + rate * self.gain, _LEAST_MEAN)
        is_high, loss = self.counts > mean, self.possible_loss
        wide = np.hypot(_OUTLIER_ERROR * self.systematic, np.where(is_high, 0, loss))
        usual, outlying = (self._variance(rate, error) for error in (self.systematic, wide))
        chance = (1 - _OUTLIERS) * _tail(self.counts, mean, usual, is_high)
        chance += _OUTLIERS * _tail(self.counts, mean, outlying, is_high)
        gaussian = np.abs(self.counts - mean) / np.sqrt(np.maximum(mean, self.counts) + outlying)
        sigmas = np.where(chance > 1e-300, -special.ndtri(chance), np.maximum(gaussian, 37))
        return np.where(self.gain > 0, np.where(is_high, sigmas, -sigmas), 0.0)

    def significance(self) -> Array:
        """Each curve's departure from a constant, in sigmas; -inf with under two visits."""
        mean = self.mean()
        found, sigmas = self._significance(mean), self.residuals(mean[self.curve])
        # An outlying visit pulls the mean, so the rate without it may fit better.
        for side in (sigmas, -sigmas):
            extreme = np.zeros(len(mean))
            np.maximum.at(extreme, self.curve, side)
            others = replace(self, gain=np.where(side < extreme[self.curve], self.gain, 0))
            found = np.minimum(found, self._significance(others.mean()))
        return np.asarray(found)

    def of_curves(self, chosen: Array) -> Self:
        """The visits of some curves, which are given in order and are numbered afresh."""
        kept = self.take(np.isin(self.curve, chosen))
        return replace(kept, curve=np.searchsorted(chosen, kept.curve))

    def _significance(self, mean: Array) -> Array:
        sigmas, count = self.residuals(mean[self.curve]), self.total(np.ones(len(self)))
        chi2, freedom = self.total(sigmas**2), np.maximum(count - 1, 1)
        largest = np.zeros(len(count))
        np.maximum.at(largest, self.curve, np.abs(sigmas))
        # The sum finds steady wandering, and the largest one odd visit among many.
        odd_one = special.erfc(largest * np.sqrt((freedom + 1) / freedom / 2)) * count
        chance = np.minimum(2 * np.minimum(special.chdtrc(freedom, chi2), odd_one), 1)
        found = np.where(
            chance > 1e-300, -special.ndtri(chance), np.sqrt(np.maximum(chi2 - freedom, 37**2))
        )
        return np.where(count > 1, found, -np.inf)


def _tail(counts: Array, mean: Array, variance: Array, is_high: Array) -> Array:
    """The mid-p tail of a Poisson distribution whose own mean has a gamma-distributed error."""
    shape = mean**2 / np.maximum(variance, 1e-9 * mean**2)
    chance, tail = mean / (shape + mean), np.zeros(len(counts))
    for rows, function in ((is_high, special.betainc), (~is_high, special.betaincc)):
        for limit in (np.maximum(counts, 1e-300), counts + 1):  # with the counts, and without
            tail[rows] += function(limit[rows], shape[rows], chance[rows]) / 2
    return tail


def excess_variance(rate: Array, error: Array) -> tuple[float, float]:
    """Normalised, with its error: equations 8 and 11 of Vaughan et al. (2003)."""
    mean, noise, count = rate.mean(), np.mean(error**2), len(rate)
    if mean <= 0:
        return np.nan, np.nan
    excess = (rate.var(ddof=1) - noise) / mean**2
    variance = 2 / count * (noise / mean**2) ** 2 + 4 * noise / count * max(excess, 0) / mean**2
    return float(excess), float(np.sqrt(variance))
