"""Statistics by which to rank many light curves.

They take two passes, for the mean and for the scatter about it. Each gives `Totals` that add up
over pieces of a survey, so that no curve need be held whole.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support.arrays import Array, Columns, ratio
from .bins import Bins

Totals = Columns  # a row a curve
_MERGED_BY = {"flags": np.bitwise_or, "peak_sigma": np.fmax}  # the others add


def poisson_sigma(counts: Array, expected: Array) -> Array:
    """The Gaussian deviate as unlikely as these counts; negative for a deficit.

    This is the signed root of the likelihood ratio, with half a count taken off for continuity.
    """
    from scipy.special import xlogy

    nearer = counts - np.clip(counts - expected, -0.5, 0.5)
    deviance = 2 * (xlogy(nearer, nearer / expected) - (nearer - expected))
    return np.asarray(np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0)))


def _agreed(gross: Array, net: Array) -> Array:
    """The lesser of two significances; nothing if they differ in sign."""
    return np.asarray(np.where(np.abs(net) < np.abs(gross), net, gross) * (net * gross > 0))


def _spread(values: Array, gain: Array, visit: Array) -> Array:
    """Each visit's total, shared among its bins in proportion to their gain."""
    return np.asarray(ratio(np.bincount(visit, values), np.bincount(visit, gain))[visit] * gain)


def merge(totals: Totals, curve: Array, count: int) -> Totals:
    """Join the rows that belong to each of ``count`` curves."""
    merged = {}
    for name, values in totals.items():
        merged[name] = (
            np.full(count, np.nan) if name == "peak_sigma" else np.zeros(count, values.dtype)
        )
        _MERGED_BY.get(name, np.add).at(merged[name], curve, values)
    return merged


@dataclass(frozen=True, eq=False)
class Curves:
    """Bins in order of curve and then of time, with each one's curve and visit numbered from 0."""

    every: Bins
    curve: Array
    visit: Array  # numbered through all the curves
    count: int  # of curves
    flagged: Array

    @cached_property
    def _good(self) -> tuple[Bins, Array, Array]:
        good = ~self.flagged & self.every.measured & np.isfinite(self.every.rate)
        bins, curve = self.every.take(good), self.curve[good]
        visit = self.visit[good]
        net = np.where(np.isnan(bins.unedited), bins.net, bins.unedited + bins.baseline)
        for k in np.unique(curve[~np.isclose(bins.rate, bins.unedited, 1e-6, 1e-12)]):
            rows = slice(*np.searchsorted(curve, [k, k + 1]))
            net[rows] += bins.take(rows).edit()[0]
        # The noise is that of the detected counts, as the corrections have stretched it.
        gain = _spread(bins.gain / bins.scale, bins.gain, visit)
        sky = bins.background + _spread(bins.seen - bins.background - net * gain, gain, visit)
        counts = np.maximum(net * gain + sky, 0)
        return replace(bins, counts=counts, gain=gain, background=sky), curve, visit

    def _total(self, values: Array | None, curve: Array) -> Array:
        return np.bincount(curve, values, self.count)

    def levels(self) -> Totals:
        bins, curve, _ = self._good
        flags = merge({"flags": self.every.flags}, self.curve, self.count)
        # An empty bin's error holds one count, which is no part of the scatter to expect.
        variance = np.where(
            bins.photons > 0,
            bins.rate_err**2 - bins.shared_err**2,
            bins.background_variance / bins.gain**2,
        )
        return flags | {
            "bins": self._total(None, self.curve),
            "good_bins": self._total(None, curve),
            "exposure": self._total(bins.exposure, curve),
            "detected": self._total(bins.net * bins.exposure, curve),
            "light": self._total(bins.rate * bins.exposure, curve),
            "variance": self._total(variance * bins.exposure**2, curve),
            "shared": self._total(bins.shared_err * bins.exposure, curve),
            "one_count": self._total((bins.exposure / bins.gain) ** 2, curve),
        }

    def scatter(self, mean: Array) -> Totals:
        """About each curve's ``mean`` rate.

        Each bin's error is the one that it would have at that rate. Its own shrinks as it
        fluctuates down, which would make every faint source look variable.
        """
        bins, curve, visit = self._good
        gain, star = bins.gain, mean[curve] * bins.gain
        sky_variance = _spread(bins.background_variance, gain, visit)
        # Over a visit, one count is the least that can be expected.
        expected = np.maximum(
            star + _spread(bins.background, gain, visit), gain / np.bincount(visit, gain)[visit]
        )
        variance, residual = expected + sky_variance, bins.counts - bins.background - star
        pull = residual / np.sqrt(variance)
        # Less each bin's own estimate of its variance, chi-squared has a mean of 0 and a variance
        # of 2 a bin however few the counts; only its skewness depends on them.
        own = (bins.counts + bins.background_variance) / variance
        third = expected - sky_variance * np.nan_to_num(bins.area_ratio)
        sky = np.maximum(expected, star + bins.background)
        sigma = _agreed(
            poisson_sigma(bins.counts, expected), residual / np.sqrt(sky + sky_variance)
        )
        adjacent = np.diff(visit) == 0
        return merge({"peak_sigma": sigma}, curve, self.count) | {
            "chi2": self._total(pull**2, curve),
            "own": self._total(own, curve),
            "third": self._total(8 + 4 * third**2 / variance**3, curve),
            "steps": self._total(np.diff(pull)[adjacent] ** 2, curve[1:][adjacent]),
            "pairs": self._total(None, curve[1:][adjacent]),
            "precision": self._total(gain**2 / variance, curve),
        }


def mean_rate(levels: Totals) -> Array:
    """That which the counts imply. It differs from the mean of ``rate`` if that was rescaled."""
    return ratio(levels["detected"], levels["exposure"])


def statistics(levels: Totals, scatter: Totals) -> Columns:
    """The summary's columns."""
    from scipy.special import chdtrc

    n, mean = levels["good_bins"], mean_rate(levels)
    freedom, reduced = np.maximum(n - 1, 1), ratio(scatter["chi2"], n - 1)
    # The chance is that of a chi-squared distribution with the same three moments.
    deviate = (scatter["chi2"] - ratio(scatter["own"], n) * freedom) / np.sqrt(2 * freedom)
    shape = freedom * ratio(8 * n, scatter["third"]) ** 2
    chance = chdtrc(shape, np.maximum(shape + deviate * np.sqrt(2 * shape), 0))
    excess = np.sqrt(np.maximum(reduced - 1, 0) * ratio(n, scatter["precision"]))
    variance = np.maximum(levels["variance"], ratio(levels["one_count"], n))
    return {name: levels[name] for name in ("bins", "good_bins", "exposure")} | {
        "rate": ratio(levels["light"], levels["exposure"]),
        "rate_err": ratio(np.sqrt(variance + levels["shared"] ** 2), levels["exposure"]),
        "reduced_chi2": reduced,
        "p_constant": np.where(n > 1, chance, np.nan),
        "excess_rms": ratio(excess, mean),
        "von_neumann": ratio(ratio(scatter["steps"], scatter["pairs"]), reduced),
        "peak_sigma": scatter["peak_sigma"],
        "flags": levels["flags"],
    }
