"""The noise of one visit: counting noise, plus a Gaussian process for the instrument.

docs/noise_model.rst has the equations. The process is defined on at most a few hundred cells of
consecutive bins, so the cost is linear in the number of bins.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from .._instrument.constants import DITHER_PERIOD, Band
from .._support.arrays import Array
from . import track
from .bins import Bins
from .fitted_priors import PRIORS
from .priors import DRIFTS, LENGTHS, RIPPLES

# The terms, by the cause that each gives to a signal that it explains.
POSITION, STEP, DRIFT = "detector position", "move on the detector", "settling or drift"
BACKGROUND, SCATTER = "change in the background", "excess scatter"

_MOST_CELLS = 180  # a whole eclipse in bins of 10 s
_DRIFT_TIME, _FLICKER_TIME, _SETTLING_TIMES = 600.0, 100.0, (50.0, 200.0)  # seconds
_MOST_SCATTER = 0.05  # of the count rate; more flickering is the star's own
_MOST_RIPPLE = 0.2  # the same for a bright star's ripple; the largest seen is 0.15
_BRIGHT = 1 / 3  # of the count rate with 10% local loss; fainter stars show less
_STEP = 2.0  # the size of the steps between legs, over that of the drift
_MAP, _MAP_LENGTH = 2.0, 300.0  # a smooth map adds steps this much larger, over so many pixels
_EXPOSURE_ERROR = 0.5  # of the exposure that a bin lacks
_SKY_ERROR = 0.3  # of the slow changes in the annulus, as a measure of those in the aperture
_SKY_ORDER, _BINS_PER_ORDER = 4, 15  # of the polynomial that follows those changes
_LEAST_EXPECTED = 0.2  # of the mean count rate


def log_sum(terms: Array) -> Array:
    """The logarithm of the sum of the exponentials, along the first axis."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


class CountingNoise:
    """A constant star with Poisson noise.

    Only the ``used`` bins count. ``known`` is the count rate of the sines already fitted.
    """

    log_weights = np.zeros(1)  # the posterior of each choice of the terms' amplitudes

    def __init__(self, bins: Bins, used: Array, known: Array | float = 0.0) -> None:
        self.bins, self.used, self.known = bins, used, known
        gain, total = bins.gain * used, bins.gain[used].sum()
        # One count is the least that a level can be known to be.
        self.level = float(max((bins.counts - known * bins.gain)[used].sum(), 1.0) / total)
        self.sky = self._smooth_sky()
        self._steady = self.level + self.sky - gain @ self.sky / total
        # Where the sky reads low it may only be noisy, so it does not lower the variance.
        expected = np.maximum(self._steady, self.level) + known
        expected = np.maximum(expected, _LEAST_EXPECTED * self.level)
        exposed = bins.exposure / bins.width
        lacking = np.maximum(1 - exposed / np.median(exposed), 0)
        self.variance = expected / bins.gain + (_EXPOSURE_ERROR * lacking * self.level) ** 2
        self.root = used / np.sqrt(self.variance)  # the residual that a unit of count rate gives
        self.residual = (bins.counts / bins.gain - self._steady - known) * self.root

    @cached_property
    def _sky_basis(self) -> Array:
        t = (self.bins.t - self.bins.t[0]) / (self.bins.stop[-1] - self.bins.start[0])
        order = min(_SKY_ORDER, len(t) // _BINS_PER_ORDER)
        return np.linalg.qr(np.vander(t, order + 1))[0]

    def _smooth_sky(self) -> Array:
        """The annulus without its counting noise; failing an annulus, the curve's background."""
        bins = self.bins
        if not np.isfinite(bins.annulus).all():
            return np.asarray(bins.background / bins.gain)
        return np.asarray(self._sky_basis @ (bins.annulus / bins.gain @ self._sky_basis))

    def assuming(self, flickers: bool, drifts: bool = False) -> Self:
        """The model, given that the star itself flickers, or that it does not.

        If it ``drifts`` too, every amplitude of the drift is as likely as another.
        """
        return self

    def whitened(self) -> Array:
        """The residuals, multiplied by the inverse of their covariance."""
        return np.asarray(
            self.residual - self.root * (self.root @ self.residual) / (self.root @ self.root)
        )

    @cached_property
    def baseline(self) -> Array:
        """What `Bins.net` would be without counting noise or signals."""
        return np.asarray(self._steady - self.bins.background / self.bins.gain)

    def _counting_products(self, shapes: Array, rows: Array | slice) -> tuple[Array, Array, Array]:
        scaled = shapes * self.root[rows, None, None]
        dot = np.tensordot(self.residual[rows], scaled, 1)
        return scaled, dot, np.einsum("ntj,ntk->tjk", scaled, scaled)

    def products(self, shapes: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """h' C^-1 y and h' C^-1 h, for each choice of amplitudes and each template h.

        ``shapes`` has the axes (``rows`` of the bins, templates, a template's components).
        """
        scaled, dot, norm = self._counting_products(shapes, rows)
        unit = self.root / np.linalg.norm(self.root)
        mean = np.tensordot(unit[rows], scaled, 1)
        dot = dot - mean * (unit @ self.residual)
        return dot[None], (norm - mean[:, :, None] * mean[:, None])[None]


class NetNoise(CountingNoise):
    """Counting noise in the rate as the curve gives it, net of each bin's own background."""

    def __init__(self, bins: Bins, used: Array, known: Array | float = 0.0) -> None:
        super().__init__(replace(bins, annulus=np.full(len(bins), np.nan)), used, known)
        own = np.sqrt(1 + bins.background_variance.mean() / bins.gain**2 / self.variance)
        self.variance, self.root = self.variance * own**2, self.root / own
        self.residual = self.residual / own


class NoiseModel(CountingNoise):
    """Counting noise and the instrument's terms, averaged over the terms' amplitudes.

    The level is free, unless ``common`` gives the net rate of other visits and its scatter.
    """

    _ripples: Array

    def __init__(
        self,
        bins: Bins,
        used: Array,
        known: Array | float,
        band: Band,
        common: tuple[float, float] | None = None,
    ) -> None:
        from scipy.linalg import eigh

        super().__init__(bins, used, known)
        self._level_error = self.level
        if common is not None:
            own = np.average(bins.net - known, weights=bins.gain * used)
            self.residual, self._level_error = (
                self.residual + (own - common[0]) * self.root,
                common[1],
            )
        detected = self.level * bins.gain[used].sum() / bins.exposure[used].sum()
        self.brightness = float(detected / band.nonlinear_rate)
        self.cell = self._cells()
        self._size = np.sqrt(np.bincount(self.cell, self.root**2))
        self._unit = self.root / np.maximum(self._size, 1e-300)[self.cell]
        self._data = np.bincount(self.cell, self._unit * self.residual)
        self._make_kernels()
        scale, bases, eigenvalues, log_dets = np.outer(self._size, self._size), [], [], []
        for drift in DRIFTS:
            others = np.eye(len(scale)) + scale * self._other_terms(drift)
            for ripple in self._ripples:
                values, basis = eigh(scale * ripple, others, check_finite=False)
                bases.append(basis.T)
                eigenvalues.append(np.maximum(values, 0))
            log_dets += [np.linalg.slogdet(others)[1]] * len(LENGTHS)
        # In each basis the covariance is diagonal, whatever the amplitude of the ripple.
        self._bases = np.array(bases)
        self._precision = 1 / (1 + RIPPLES[:, None] ** 2 * np.array(eigenvalues)[:, None])
        rotated = (self._bases @ self._data)[:, None]
        self._solved = rotated * self._precision
        misfit = (rotated * self._solved - np.log(self._precision)).sum(axis=2)
        self.log_likelihood = -0.5 * (misfit + np.array(log_dets)[:, None]).ravel()
        self._priors = PRIORS[band.name]
        posterior = self.log_likelihood + self._priors.log_prior(self.brightness)
        self.log_weights = posterior - log_sum(posterior)
        if common is not None:  # the models of all the visits are held at once
            self._bases, self._ripples = (
                v.astype(np.float32) for v in (self._bases, self._ripples)
            )

    def assuming(self, flickers: bool, drifts: bool = False) -> Self:
        scatter, most = np.equal(LENGTHS, 0)[:, None], np.inf
        if self.bins.width.sum() < 2 * DITHER_PERIOD:
            # Unless the dither repeats it, a large ripple cannot be told from flickering.
            most = _MOST_SCATTER if self.brightness < _BRIGHT else _MOST_RIPPLE
        large = np.where(scatter | flickers, _MOST_SCATTER, most) < RIPPLES
        allowed = (large == flickers).ravel()
        weights = np.where(np.tile(allowed, len(DRIFTS)), self.log_weights, -np.inf)
        if drifts:
            prior = self._priors.drift.log_prior(DRIFTS, self.brightness)
            weights -= np.repeat(prior, len(allowed))
        model = copy(self)
        model.log_weights = weights - log_sum(weights)
        return model

    def _cells(self) -> Array:
        count, leg = len(self.bins), track.legs(self.bins)
        cell = np.arange(count) // -(-count // _MOST_CELLS)
        return np.unique(cell + leg * (leg[-1] < _MOST_CELLS), return_inverse=True)[1]

    def _make_kernels(self) -> None:
        """The covariance of each term between the cells, in squared count rate."""
        bins, sizes = self.bins, np.bincount(self.cell)
        first = np.cumsum(sizes) - sizes

        def mean(values: Array) -> Array:
            return np.asarray((np.add.reduceat(values, first).T / sizes).T)

        t, leg, position = mean(bins.t), track.legs(bins), mean(track.positions(bins))
        slewed = bins.t[np.searchsorted(leg, leg)]
        settling = mean(np.exp((slewed - bins.t)[:, None] / _SETTLING_TIMES))
        settling *= min(self.brightness / _BRIGHT, 1)
        same_leg, apart = leg[first, None] == leg[first], np.abs(position[:, None] - position)
        drift = np.exp(-0.5 * ((t[:, None] - t) / _DRIFT_TIME) ** 2)
        flicker = (np.eye(len(t)) + np.exp(-np.abs(t[:, None] - t) / _FLICKER_TIME)) / 2
        steps = same_leg + np.exp(-0.5 * (apart / _MAP_LENGTH) ** 2) * _MAP**2
        self._slow = {
            DRIFT: self.level**2 * (drift + same_leg * (settling @ settling.T)),
            STEP: (_STEP * self.level) ** 2 * steps * (leg[-1] > 0),
        }
        self._ripples = self.level**2 * np.array(
            [np.exp(-0.5 * (apart / size) ** 2) if size else flicker for size in LENGTHS]
        )
        self._slow_sky = self._fast_sky = np.broadcast_to(0.0, drift.shape)
        if np.isfinite(bins.annulus).all():
            fast, slow = bins.annulus / bins.gain - self.sky, mean(self.sky - self.sky.mean())
            basis = mean(self._sky_basis)
            self._fast_sky = np.outer(mean(fast), mean(fast))
            self._slow_sky = _SKY_ERROR**2 * np.outer(slow, slow) + fast.var() * basis @ basis.T

    def _other_terms(self, drift: float) -> Array:
        """The covariance of all but the ripple."""
        slow = drift**2 * (self._slow[DRIFT] + self._slow[STEP])
        return np.asarray(self._level_error**2 + self._slow_sky + self._fast_sky + slow)

    def products(self, shapes: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        scaled, dot, norm = self._counting_products(shapes, rows)
        cells, first = np.unique(self.cell[rows], return_index=True)
        coarse = np.add.reduceat(scaled * self._unit[rows, None, None], first)
        # What varies within the cells meets counting noise alone.
        dot = dot - np.tensordot(self._data[cells], coarse, 1)
        norm = norm - np.einsum("ntj,ntk->tjk", coarse, coarse)
        bases = self._bases if len(cells) == len(self._data) else self._bases[:, :, cells]
        rotated = np.tensordot(bases, coarse, 1)
        flat, squares = rotated.shape[:2], rotated[..., None] * rotated[..., None, :]
        return (
            dot + (self._solved @ rotated.reshape(*flat, -1)).reshape(-1, *dot.shape),
            norm + (self._precision @ squares.reshape(*flat, -1)).reshape(-1, *norm.shape),
        )

    @cached_property
    def _dual(self) -> Array:
        """C^-1 y in the cells, times its weight, for each drift, length and ripple."""
        dual = (self._solved @ self._bases).reshape(len(DRIFTS), len(LENGTHS), len(RIPPLES), -1)
        return np.asarray(dual * np.exp(self.log_weights).reshape(*dual.shape[:3], 1))

    def whitened(self) -> Array:
        change = self._dual.sum(axis=(0, 1, 2)) - self._data
        return np.asarray(self.residual + self._unit * change[self.cell])

    @cached_property
    def _means(self) -> dict[str, Array]:
        dual = self._dual * self._size
        every, slow = dual.sum(axis=(0, 1, 2)), DRIFTS**2 @ dual.sum(axis=(1, 2))
        ripples = np.einsum("lmn,ln->lm", self._ripples, RIPPLES**2 @ dual.sum(axis=0))
        means = {name: kernel @ slow for name, kernel in self._slow.items()} | {
            SCATTER: ripples[0],
            POSITION: ripples[1:].sum(axis=0),
            "level": self._level_error**2 * every.sum() + self._slow_sky @ every,
            BACKGROUND: self._fast_sky @ every,
        }
        return {name: values[self.cell] for name, values in means.items()}

    def term(self, name: str) -> Array:
        """A term's posterior mean in each bin, as a count rate."""
        return self._means[name]

    def explanation(self, factors: Array) -> str:
        """The term that gives most to the amplitude that some factors measure."""
        names = POSITION, STEP, DRIFT, BACKGROUND, SCATTER
        return max(names, key=lambda name: factors @ self.term(name))

    @cached_property
    def baseline(self) -> Array:
        """What `Bins.net` would be without counting noise, signals or excess scatter."""
        bins = self.bins
        gross = self._steady + sum(self.term(name) for name in ("level", POSITION, STEP, DRIFT))
        if np.allclose(bins.background, bins.annulus):
            return np.asarray(gross - self.sky)
        return np.asarray(gross + self.term(BACKGROUND) - bins.background / bins.gain)

    @cached_property
    def corrected_baseline(self) -> Array:
        """The baseline once the curve's own corrections for the instrument are applied."""
        bins, corrected = self.bins, self.baseline / self.bins.response
        if np.all(bins.response == 1):
            return self.baseline
        # The correction for position grows with the count rate, so a flare's is not the baseline's.
        return np.asarray(np.interp(bins.t, bins.t[self.used], corrected[self.used]))

    def baseline_error(self, weights: Array) -> float:
        """The error of a weighted sum of the baseline, for the likeliest amplitudes."""
        basis, ripple = divmod(int(self.log_weights.argmax()), len(RIPPLES))
        drift, length = divmod(basis, len(LENGTHS))
        kernel = self._other_terms(DRIFTS[drift]) - self._fast_sky
        kernel = kernel + RIPPLES[ripple] ** 2 * self._ripples[length] * (LENGTHS[length] > 0)
        summed = np.bincount(self.cell, weights)
        seen = self._bases[basis] @ (self._size * (kernel @ summed))
        variance = summed @ kernel @ summed - seen**2 @ self._precision[basis, ripple]
        return float(np.sqrt(max(variance, 0)))
