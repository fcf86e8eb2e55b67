"""The noise of a constant star on a perfect detector, which the noise model builds on."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from .._support.arrays import Array
from .bins import Bins

_EXPOSURE_ERROR = 0.5  # of the exposure that a bin lacks
_SKY_ORDER, _BINS_PER_ORDER = 4, 15  # of the polynomial that follows the annulus
_LEAST_EXPECTED = 0.2  # of the mean count rate


class CountingNoise:
    """Poisson noise about a free level.

    Only the ``used`` bins count. ``known`` is the count rate of the sines already fitted. Within a
    cell of consecutive bins the noise is white; here the whole visit is one cell.
    """

    log_weights = np.zeros(1)  # the posterior of each choice of the terms' amplitudes
    cells = np.zeros(1, dtype=np.intp)  # the first bin of each

    def __init__(self, bins: Bins, used: Array, known: Array | float = 0.0) -> None:
        self.bins, self.used, self.known = bins, used, known
        gain = bins.gain * used
        # One count is the least that a level can be known to be.
        self.level = float(max((bins.counts - known * bins.gain) @ used, 1.0) / gain.sum())
        self.sky = self._smooth_sky()
        self._steady = self.level + self.sky - gain @ self.sky / gain.sum()
        # Where the sky reads low it may only be noisy, so it does not lower the variance.
        expected = np.maximum(self._steady, self.level) + known
        expected = np.maximum(expected, _LEAST_EXPECTED * self.level)
        lacking = _EXPOSURE_ERROR * bins.missing_exposure * self.level
        self.variance = expected / bins.gain + lacking**2
        self.root = used / np.sqrt(self.variance)  # the residual that a unit of count rate gives
        self.residual = (bins.counts / bins.gain - self._steady - known) * self.root

    @cached_property
    def _sky_basis(self) -> Array:
        t = (self.bins.t - self.bins.t[0]) / self.bins.span
        order = min(_SKY_ORDER, len(t) // _BINS_PER_ORDER)
        return np.linalg.qr(np.vander(t, order + 1))[0]

    def _smooth_sky(self) -> Array:
        """The annulus without its counting noise; failing an annulus, the curve's background."""
        bins = self.bins
        if not bins.has_annulus:
            return np.asarray(bins.background / bins.gain)
        return np.asarray(self._sky_basis @ (bins.annulus / bins.gain @ self._sky_basis))

    def assuming(self, flickers: bool, drifts: bool = False) -> Self:
        """The model, given that the star itself flickers, or that it does not.

        If it ``drifts`` too, every amplitude of the drift is as likely as another.
        """
        return self

    @cached_property
    def baseline(self) -> Array:
        """What `Bins.net` would be without counting noise or signals."""
        return np.asarray(self._steady - self.bins.background / self.bins.gain)

    @cached_property
    def _size(self) -> Array:
        """The residual that a unit of count rate gives in each cell."""
        return np.sqrt(np.maximum(np.add.reduceat(self.root**2, self.cells), 1e-200))

    @cached_property
    def _data(self) -> Array:
        """Each cell's residual."""
        return np.asarray(np.add.reduceat(self.root * self.residual, self.cells) / self._size)

    def _per_bin(self, values: Array) -> Array:
        return np.repeat(values, np.diff(np.r_[self.cells, len(self.root)]))

    def _whitened_cells(self) -> Array:
        return np.zeros(1)

    def _cell_products(self, shapes: Array) -> tuple[Array, Array]:
        return 0 * shapes, 0 * inner(shapes, shapes)[None]

    @cached_property
    def whitened(self) -> Array:
        """The residuals, multiplied by the inverse of their covariance."""
        change = (self._whitened_cells() - self._data) / self._size
        return np.asarray(self.residual + self.root * self._per_bin(change))

    def products(self, shapes: Array, runs: Array) -> tuple[Array, Array]:
        """h' C^-1 y and h' C^-1 h, for each choice of amplitudes and each template h.

        The templates are constant in runs of bins, which begin at ``runs``; each cell begins one.
        ``shapes`` has the axes (runs, templates, a template's components).
        """
        weighted = np.add.reduceat(self.root**2, runs)[:, None, None] * shapes
        coarse = np.add.reduceat(weighted, np.searchsorted(runs, self.cells))
        coarse /= self._size[:, None, None]
        dot, norm = self._cell_products(coarse)
        if len(runs) > len(self.cells):  # what varies within the cells meets counting noise alone
            residual = np.add.reduceat(self.root * self.residual, runs)
            dot = dot + np.tensordot(residual, shapes, 1) - np.tensordot(self._data, coarse, 1)
            norm = norm + inner(weighted, shapes) - inner(coarse, coarse)
        return dot, norm


class NetNoise(CountingNoise):
    """Counting noise in the rate as the curve gives it, net of each bin's own background."""

    def __init__(self, bins: Bins, used: Array, known: Array | float = 0.0) -> None:
        super().__init__(replace(bins, annulus=np.full(len(bins), np.nan)), used, known)
        own = np.sqrt(1 + bins.background_variance.mean() / bins.gain**2 / self.variance)
        self.variance, self.root = self.variance * own**2, self.root / own
        self.residual = self.residual / own


def inner(left: Array, right: Array) -> Array:
    """The products of each template's components, summed over the axis before the templates'."""
    return np.asarray(np.einsum("...ntj,...ntk->...tjk", left, right))
