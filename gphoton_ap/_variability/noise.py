"""The noise of one visit: counting noise, plus a Gaussian process for the instrument.

docs/noise_model.rst has the equations. The process is defined on at most a few hundred cells of
consecutive bins, so the cost is linear in the number of bins.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from .._instrument.constants import DITHER_PERIOD, Band
from .._support.arrays import Array
from . import track
from .bins import Bins
from .counting import CountingNoise, inner
from .fitted_priors import PRIORS
from .priors import DRIFTS, LENGTHS, RIPPLES

# The terms, by the cause that each gives to a signal that it explains.
POSITION, STEP, DRIFT = "detector position", "move on the detector", "settling or drift"
BACKGROUND, SCATTER = "change in the background", "excess scatter"
RESPONSE = POSITION, STEP, DRIFT  # those that are the detector's response to a constant star

_MOST_CELLS = 180  # a whole eclipse in bins of 10 s
_POINTS_PER_CELL = 10  # at which the term in position is worked out
_DRIFT_TIME, _FLICKER_TIME, _SETTLING_TIME = 600.0, 100.0, 100.0  # seconds
_MOST_SCATTER = 0.05  # of the count rate; more flickering is the star's own
_RED_TIMES, _RED_AMPLITUDES = (25, 90, 400), np.geomspace(0.04, 0.5, 7)  # seconds; fractions
_BRIGHT = 1 / 3  # of the count rate with 10% local loss; fainter stars show less
_STEP = 2.0  # each leg's error, over the band's repeatability; twice that for a bright star


def log_sum(terms: Array) -> Array:
    """The logarithm of the sum of the exponentials, along the first axis."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


def _low_rank(covariance: Array) -> Array:
    """Columns F with F F' equal to a covariance, to a small fraction of unit noise."""
    from scipy.linalg.lapack import dpstrf

    factor, order, rank, _ = dpstrf(covariance, tol=1e-4, lower=True)
    return np.tril(factor)[np.argsort(order), :rank]


class NoiseModel(CountingNoise):
    """Counting noise and the instrument's terms, averaged over the terms' amplitudes.

    The level is free, unless ``common`` gives the net rate of other visits and its scatter.
    """

    def __init__(
        self,
        bins: Bins,
        used: Array,
        known: Array | float,
        band: Band,
        common: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(bins, used, known)
        level_error = self.level
        if common is not None:
            own = np.average(bins.net - known, weights=bins.gain * used)
            self.residual, level_error = self.residual + (own - common[0]) * self.root, common[1]
        detected = self.level * (bins.gain @ used) / (bins.exposure @ used)
        self.brightness = float(detected / band.nonlinear_rate)
        leg = track.legs(bins)
        size = -(-len(bins) // _MOST_CELLS)
        cell = np.arange(len(bins)) // size
        self.cells = np.flatnonzero(np.diff(cell + leg * (leg[-1] < _MOST_CELLS), prepend=-1))
        self._make_terms(leg, level_error, band.repeatability)
        self.log_likelihood = self._solve(RIPPLES)
        self._priors = PRIORS[band.name]
        posterior = self.log_likelihood + self._priors.log_prior(self.brightness)
        self._is_brief = bins.width.sum() < 2 * DITHER_PERIOD
        if self._is_brief:  # with no lap to repeat it, the largest ripple explains even an eclipse
            posterior.reshape(len(DRIFTS), len(LENGTHS), -1)[:, 1:, -1] = -np.inf
        self._log_evidence = log_sum(posterior)
        self.log_weights = posterior - self._log_evidence
        self._fine = self._within_cells() if size > 1 else np.zeros(len(bins))
        self.residual = self.residual - self.root * self._fine

    @cached_property
    def counting(self) -> CountingNoise:
        """The same bins, without the instrument's terms."""
        return CountingNoise(self.bins, self.used, self.known)

    def assuming(self, flickers: bool, drifts: bool = False) -> Self:
        # Unless the dither repeats it, a faint star's large ripple cannot be told from flickering.
        brief = self._is_brief and self.brightness < _BRIGHT
        large = (np.equal(LENGTHS, 0)[:, None] | brief | flickers) & (RIPPLES > _MOST_SCATTER)
        allowed = (large == flickers).ravel()
        weights = np.where(np.tile(allowed, len(DRIFTS)), self.log_weights, -np.inf)
        if drifts:
            prior = self._priors.drift.log_prior(DRIFTS, self.brightness)
            weights -= np.repeat(prior, len(allowed))
        model = copy(self)
        model.log_weights = weights - log_sum(weights)
        for name in ("whitened", "baseline", "corrected_baseline", "_means"):
            vars(model).pop(name, None)
        return model

    def evidence(self, signal: Array) -> Array:
        """Log evidences without and with a signal: as the model is, and with red noise."""
        red, lag = copy(self), np.abs(self._t[:, None] - self._t)
        red._ripples = self.level**2 * np.exp(-lag / np.reshape(_RED_TIMES, (-1, 1, 1)))
        likelihood = red._solve(_RED_AMPLITUDES).reshape(len(DRIFTS), -1)
        prior = self._priors.drift.log_prior(DRIFTS, self.brightness) - np.log(likelihood.shape[1])
        red.log_weights = (likelihood + prior[:, None]).ravel() - self._log_evidence
        found = []
        for each in (self, red):
            dot, norm = map(np.ravel, each.products(signal[:, None, None], np.arange(len(signal))))
            found.append([log_sum(each.log_weights), log_sum(each.log_weights + dot - norm / 2)])
        return np.array(found)

    def _make_terms(self, leg: Array, level_error: float, repeatability: float) -> None:
        """The terms in the cells, in count rate: covariances, or shapes with a unit variance."""
        bins, sizes = self.bins, np.diff(np.r_[self.cells, len(leg)])

        def mean(values: Array) -> Array:
            return np.asarray((np.add.reduceat(values, self.cells).T / sizes).T)

        t, position = mean(bins.t), mean(track.positions(bins))
        slewed = bins.t[np.searchsorted(leg, leg)]
        settling = mean(np.exp((slewed - bins.t) / _SETTLING_TIME))
        bright = min(self.brightness / _BRIGHT, 1)
        in_leg = 1.0 * (leg[self.cells, None] == np.unique(leg[self.cells]))
        apart, self._t, self._positions = np.abs(position[:, None] - position), t, position
        drift = np.exp(-0.5 * ((t[:, None] - t) / _DRIFT_TIME) ** 2)
        flicker = (np.eye(len(t)) + np.exp(-np.abs(t[:, None] - t) / _FLICKER_TIME)) / 2
        settled = (in_leg @ in_leg.T) * np.outer(settling, settling) * bright**2
        self._drift = self.level**2 * (drift + settled)
        self._steps = _STEP * repeatability * (1 + bright) * self.level * in_leg * (leg[-1] > 0)
        self._ripples = self.level**2 * np.array(
            [np.exp(-0.5 * (apart / size) ** 2) if size else flicker for size in LENGTHS]
        )
        self._level, self._glint = np.full((len(t), 1), level_error), np.zeros(len(t))
        if bins.has_annulus:
            fast = bins.annulus / bins.gain - self.sky
            self._level = np.c_[self._level, fast.std() * mean(self._sky_basis)]
            self._glint = mean(fast)

    def _solve(self, ripples: Array) -> Array:
        """Invert the covariance for every drift, length and ripple, and give the log likelihoods.

        In its eigenbasis a ripple is diagonal, whatever its amplitude. The other terms have a low
        rank, and are added by the Woodbury identity.
        """
        from scipy.linalg.lapack import dtrtri

        scale = np.outer(self._size, self._size)
        values, bases = np.linalg.eigh(scale * self._ripples)
        self._bases = bases.swapaxes(1, 2)
        self._precision = 1 / (1 + ripples[:, None] ** 2 * np.maximum(values, 0)[:, None])
        fixed = self._size[:, None] * np.c_[self._level, self._glint, self._steps]
        columns = np.c_[fixed, _low_rank(scale * self._drift)]
        variances = np.where(np.arange(columns.shape[1]) < fixed.shape[1], 1, DRIFTS[:, None] ** 2)
        rotated = (self._bases @ columns)[:, None]
        self._columns = rotated.swapaxes(2, 3) * self._precision[:, :, None]
        prior = np.eye(columns.shape[1]) / variances[:, None, None, None]
        lower = np.linalg.cholesky(prior + self._columns @ rotated)
        inverses = [dtrtri(each, lower=True)[0] for each in lower.reshape(-1, *lower.shape[3:])]
        self._whitener = np.reshape(inverses, lower.shape)
        data = (self._bases @ self._data)[:, None]
        fitted = self._whitener.swapaxes(3, 4) @ (
            self._whitener @ (self._columns @ data[..., None])
        )
        self._solved = data * self._precision - (fitted.swapaxes(3, 4) @ self._columns)[..., 0, :]
        diagonal = np.diagonal(lower, axis1=3, axis2=4) ** 2 * variances[:, None, None]
        misfit = (data * self._solved - np.log(self._precision)).sum(axis=3)
        return np.asarray(-0.5 * (misfit + np.log(diagonal).sum(axis=3)).ravel())

    def _cell_products(self, shapes: Array) -> tuple[Array, Array]:
        count, *each = shapes.shape
        rotated = self._bases @ shapes.reshape(count, -1)
        absorbed = self._whitener @ (self._columns @ rotated[:, None])
        absorbed = absorbed.reshape(len(self.log_weights), -1, *each)
        parts = rotated.reshape(-1, count, *each)
        squares = (parts[..., None] * parts[..., None, :]).reshape(len(parts), count, -1)
        norm = np.tile(
            (self._precision @ squares).reshape(-1, *each, each[1]), (len(DRIFTS), 1, 1, 1)
        )
        return (self._solved @ rotated).reshape(-1, *each), norm - inner(absorbed, absorbed)

    def _dual(self) -> Array:
        """C^-1 y in the cells, times its weight, for each drift, length and ripple."""
        dual = self._solved @ self._bases
        return np.asarray(dual * np.exp(self.log_weights).reshape(*dual.shape[:3], 1))

    def _within_cells(self) -> Array:
        """How the fitted ripple and drift vary within each cell. Left in, that fakes periods."""
        bins, weight = self.bins, self.root**2 + 1e-200
        rows = slice(None, None, -(-len(bins) // (_POINTS_PER_CELL * len(self.cells))))
        apart = np.abs(track.positions(bins)[rows, None] - self._positions)
        duals = self.level**2 * RIPPLES**2 @ (self._dual() * self._size).sum(axis=0)
        ripple = sum(
            np.exp(-0.5 * (apart / size) ** 2) @ dual
            for size, dual in zip(LENGTHS, duals, strict=True)
            if size
        )
        ripple = np.interp(bins.t, bins.t[rows], ripple)
        ripple += np.interp(bins.t, self._t, self._means[DRIFT])
        sums = np.add.reduceat([weight * ripple, weight], self.cells, axis=1)
        return np.asarray(ripple - self._per_bin(sums[0] / sums[1]))

    def _whitened_cells(self) -> Array:
        return np.asarray(self._dual().sum(axis=(0, 1, 2)))

    @cached_property
    def _means(self) -> dict[str, Array]:
        dual = self._dual() * self._size
        every, slow = dual.sum(axis=(0, 1, 2)), DRIFTS**2 @ dual.sum(axis=(1, 2))
        ripples = np.einsum("lmn,ln->lm", self._ripples, RIPPLES**2 @ dual.sum(axis=0))
        return {
            DRIFT: self._drift @ slow,
            STEP: self._steps @ (every @ self._steps),
            SCATTER: ripples[0],
            POSITION: ripples[1:].sum(axis=0),
            "level": self._level @ (every @ self._level),
            BACKGROUND: self._glint * (every @ self._glint),
        }

    def term(self, name: str) -> Array:
        """A term's posterior mean in each bin, as a count rate."""
        return np.asarray(self._per_bin(self._means[name]) + self._fine * (name == POSITION))

    def explanation(self, factors: Array) -> str:
        """The term that gives most to the amplitude that some factors measure."""
        names = *RESPONSE, BACKGROUND, SCATTER
        return max(names, key=lambda name: factors @ self.term(name))

    @cached_property
    def baseline(self) -> Array:
        """What `Bins.net` would be without counting noise, signals or excess scatter."""
        bins = self.bins
        gross = self._steady + sum(self.term(name) for name in ("level", *RESPONSE))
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
        best = int(self.log_weights.argmax())
        drift, length, ripple = np.unravel_index(best, self._solved.shape[:3])
        kernel = (
            self._level @ self._level.T
            + self._steps @ self._steps.T
            + DRIFTS[drift] ** 2 * self._drift
        )
        kernel += RIPPLES[ripple] ** 2 * self._ripples[length] * (LENGTHS[length] > 0)
        summed = np.add.reduceat(weights, self.cells, dtype=float)
        seen = self._cell_products((self._size * (kernel @ summed))[:, None, None])[1][best]
        return float(np.sqrt(max(summed @ kernel @ summed - seen.item(), 0)))
