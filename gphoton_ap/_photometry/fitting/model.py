"""Stars of one smooth profile on a smooth sky, fitted to an image of counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._instrument.constants import Band
from ..._support.arrays import Array
from .cells import CELL, Grid

# What is fitted besides the rates, with how far each is expected to stray: the field's offset east
# and north (arcsec), the logarithm of the profile's width, and the fraction of the core's flux that
# moves to each of a few other widths. Each neighbour's own offset follows these.
_OTHER_WIDTHS = np.array([0.65, 1.5, 2.2])  # over the core's
_EXPECTED = np.array([1.0, 1.0, 0.15, 0.06, 0.1, 0.06])
_FURTHEST = np.array([4.0, 4.0, 0.8, 0.3, 0.4, 0.2])
_SHARED = len(_EXPECTED)
# A profile fitted to a few photons follows their noise, and would brighten a faint star.
_WELL_SEEN = 10.0  # sigmas, past which that is under 1%
_LEAST_GAIN = 12.0  # in twice the log-likelihood, for a fainter star's shape to be fitted
_CONVERGED = 0.05
_MOST_STEPS, _HALVINGS = 40, 8
RIDGE = 1e-9  # (count/s)^-2; it keeps a star that is wholly masked from making the fit singular


@dataclass(frozen=True, eq=False)
class Model:
    """The target is the first star, and the sky's rate in a cell is the last of ``rates``."""

    band: Band
    grid: Grid
    places: Array  # (stars, 2), in arcsec
    slack: Array  # how far each neighbour may be from its position, in arcsec
    shape: Array
    rates: Array
    usual: Array | float = 0.0  # the shape to expect
    is_free: bool = False  # whether the shape was fitted
    sky: Array | None = None  # its brightness in each cell over that at the target; None if even

    @classmethod
    def nominal(cls, band: Band, grid: Grid, neighbours: Array, slack: Array) -> Self:
        stars = len(neighbours) + 1
        places = np.vstack([[0, 0], neighbours])
        return cls(
            band, grid, places, slack, np.zeros(_SHARED + 2 * len(slack)), np.zeros(stars + 1)
        )

    def for_pointing(self, neighbours: Array) -> Self:
        """A start for one pointing of the exposure that this was fitted to."""
        shape = np.r_[self.shape[:_SHARED], np.zeros(2 * len(neighbours))]
        places = np.vstack([[0, 0], neighbours])
        return replace(
            self, places=places, shape=shape, usual=shape, rates=0 * self.rates, is_free=False
        )

    def with_star(self, position: Array, slack: float) -> Self:
        return replace(
            self,
            places=np.vstack([self.places, position]),
            slack=np.r_[self.slack, slack],
            shape=np.r_[self.shape, 0, 0],
            rates=np.insert(self.rates, -1, 0),
        )

    @property
    def offset(self) -> Array:
        return self.shape[:2]

    @property
    def width(self) -> float:
        """The radius that holds half of the flux, over the mission's."""
        radii = np.linspace(0, 12, 121)

        def half_light(model: "Model") -> float:
            _, fraction, variance, _ = model._gaussians()
            held = -np.expm1(-(radii[:, None] ** 2) / (2 * variance)) @ fraction
            return float(np.interp(0.5, held, radii))

        return half_light(self) / half_light(replace(self, shape=0 * self.shape))

    @property
    def centres(self) -> Array:
        """Where the stars were found."""
        own = np.vstack([[0, 0], self.shape[_SHARED:].reshape(-1, 2)])
        return np.asarray(self.places + self.offset + own)

    @property
    def _expected(self) -> Array:
        return np.r_[_EXPECTED, np.repeat(self.slack, 2)]

    def _gaussians(self) -> tuple[Array, Array, Array, Array]:
        """Their values (Gaussians, stars, cells), shares and variances, and the cells' offsets."""
        (core, shoulder, wing), fraction = np.transpose(self.band.profile)
        moved = self.shape[3:_SHARED]
        sigma = np.r_[np.r_[core * _OTHER_WIDTHS, core, shoulder] * np.exp(self.shape[2]), wing]
        fraction, variance = (
            np.r_[moved, fraction[0] - moved.sum(), fraction[1:]],
            sigma**2 + CELL**2 / 12,
        )
        apart = np.array([self.grid.x, self.grid.y])[:, None] - self.centres.T[..., None]
        spread = 2 * variance[:, None, None]
        values = np.exp(-(apart**2).sum(axis=0) / spread) * (CELL**2 / np.pi / spread)
        return values, fraction, variance, apart

    def templates(self) -> Array:
        """Each star's share of flux in each cell, then the sky's: (rates, cells)."""
        values, fraction, _, _ = self._gaussians()
        stars = np.maximum(np.tensordot(fraction, values, 1), 0)
        return np.vstack([stars, np.ones(len(self.grid)) if self.sky is None else self.sky])

    def _slopes(self) -> Array:
        """Of the rate in each cell, against each of ``shape``."""
        values, fraction, variance, apart = self._gaussians()
        values = values * np.maximum(self.rates[:-1, None], 0)
        moving = np.tensordot(fraction / variance, values, 1) * apart
        widening = values[:-1] * ((apart**2).sum(axis=0) / variance[:-1, None, None] - 2)
        widening = (fraction * (1 - CELL**2 / 12 / variance))[:-1] @ widening.sum(axis=1)
        totals, core = values.sum(axis=1), len(_OTHER_WIDTHS)
        shared = [*moving.sum(axis=1), widening, *(totals[:core] - totals[core])]
        return np.vstack([shared, moving[:, 1:].transpose(1, 0, 2).reshape(-1, len(self.grid))])

    def plausible_rates(self, exposure: Array) -> Array:
        """The rates with none below zero, and a sky of at least half a count."""
        least = np.zeros(len(self.rates))
        least[-1] = 0.5 / max(exposure.sum(), 1e-9)
        return np.asarray(np.maximum(self.rates, least))

    def cost(self, counts: Array, exposure: Array) -> float:
        """Minus twice the log-likelihood, with that of the shape's straying."""
        rate = self.plausible_rates(exposure) @ self.templates()
        strayed = np.sum(((self.shape - self.usual) / self._expected) ** 2)
        return float(2 * (exposure @ rate - counts @ np.log(rate)) + strayed)

    def _score(self, counts: Array, exposure: Array, free: bool) -> tuple[Array, Array]:
        """The information and the gradient, for the rates, and for the shape if it is free."""
        terms, prior = self.templates(), np.full(len(self.rates), RIDGE)
        rate, pull = self.plausible_rates(exposure) @ terms, np.zeros(len(prior))
        residual = (counts - exposure * (self.rates @ terms)) / rate
        if free:
            terms, prior = np.vstack([terms, self._slopes()]), np.r_[prior, self._expected**-2]
            pull = np.r_[pull, (self.shape - self.usual) / self._expected**2]
        gradient = terms @ residual - pull
        information = (terms * (exposure / rate)) @ terms.T + np.diag(prior)
        return information, gradient

    def fitted(self, counts: Array, exposure: Array, free: bool = False) -> Self:
        """With the most likely rates, and the most likely shape too if that is ``free``."""
        model = self._reshaped(counts, exposure) if free else self
        for _ in range(_MOST_STEPS):
            information, gradient = model._score(counts, exposure, False)
            step = np.linalg.solve(information, gradient)
            model = replace(model, rates=model.rates + step)
            if step @ gradient < _CONVERGED:
                break
        return model

    def _reshaped(self, counts: Array, exposure: Array) -> Self:
        """By scoring within the shape's limits, halving any step that makes the fit worse."""
        model, n = replace(self, is_free=True), len(self.rates)
        furthest, cost = np.r_[_FURTHEST, 3 * np.repeat(self.slack, 2)], self.cost(counts, exposure)
        for _ in range(_MOST_STEPS):
            information, gradient = model._score(counts, exposure, True)
            held = (np.abs(model.shape) >= furthest) & (gradient[n:] * model.shape > 0)
            moving, step = np.r_[np.ones(n, dtype=bool), ~held], np.zeros(len(gradient))
            step[moving] = np.linalg.solve(information[moving][:, moving], gradient[moving])
            if step @ gradient < _CONVERGED:
                break
            step /= max(np.abs(step[n:] / np.minimum(furthest, 1)).max(), 1)
            for fraction in 0.5 ** np.arange(_HALVINGS):
                shape = np.clip(model.shape + fraction * step[n:], -furthest, furthest)
                trial = replace(model, rates=model.rates + fraction * step[:n], shape=shape)
                if (lower := trial.cost(counts, exposure)) < cost:
                    model, cost = trial, lower
                    break
            else:
                break
        return model

    def best(self, counts: Array, exposure: Array) -> Self:
        """With the shape fitted only where the photons call for it."""
        rigid = self.fitted(counts, exposure)
        information, gradient = rigid._score(counts, exposure, True)
        stars = np.maximum(rigid.rates[:-1], 0)
        if np.max(stars**2 * information.diagonal()[: len(stars)]) > _WELL_SEEN**2:
            return rigid.fitted(counts, exposure, True)
        if gradient @ np.linalg.solve(information, gradient) < _LEAST_GAIN / 2:
            return rigid
        free = rigid.fitted(counts, exposure, True)
        gain = rigid.cost(counts, exposure) - free.cost(counts, exposure)
        return free if gain > _LEAST_GAIN else rigid

    def errors(self, counts: Array, exposure: Array) -> Array:
        """Of the rates, for this shape."""
        information = self._score(counts, exposure, False)[0]
        return np.asarray(np.sqrt(np.abs(np.linalg.inv(information).diagonal())))

    def shape_variance(self, counts: Array, exposure: Array) -> float:
        """What the fitting of the shape adds to the variance of the target's rate."""
        if not self.is_free:
            return 0.0
        information, n = self._score(counts, exposure, True)[0], len(self.rates)
        return float(np.linalg.inv(information)[0, 0] - np.linalg.inv(information[:n, :n])[0, 0])
