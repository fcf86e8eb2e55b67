"""The target's rate in each bin, with the neighbours' and the sky's free.

The likelihood is maximised by Fisher scoring, from the fit to the whole pointing. A bin that agrees
with that fit gets one step, which is as precise as the maximum and lacks its bias at a few counts.
One that departs from it is iterated to its own maximum.
"""

from dataclasses import dataclass

import numpy as np

from ..._geometry import sphere
from ..._support.arrays import Array, Columns, ratio
from .cells import Cells, Stay
from .field import Field
from .glare import best_in_halo
from .model import RIDGE, Model

CENTROID_RADIUS = 12.8  # arcsec; flags and coverage are for this circle too
_BINS_AT_A_TIME = 256
_AGREES, _DEPARTS = 3.0, 5.0  # sigmas
_STEPS = 4
_LOWEST_SKY = 0.2  # of the pointing's, in the weights
# Of the neighbours' flux under the target, for a real profile that is a tenth out of round.
_BLEND_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """Sums in the form of an aperture's, and the profile that each pointing was given."""

    columns: Columns
    widths: list[float]
    offsets: list[float]


class _Solver:
    def __init__(self, model: Model, counts: Array, exposure: Array) -> None:
        self.shape_variance = model.shape_variance(counts, exposure)
        templates = model.templates()
        self.start = model.plausible_rates(exposure)
        self.floor = np.r_[np.zeros(len(self.start) - 1), _LOWEST_SKY * self.start[-1]]
        self.templates = templates.astype(np.float32)
        self.products = (self.templates[:, None] * self.templates).reshape(-1, len(exposure))
        overlap = templates[1:-1] @ templates[0] / (templates[0] @ templates[0])
        self.blend = _BLEND_ERROR * float(self.start[1:-1] @ overlap)
        x, y = model.grid.x, model.grid.y
        others = self.start[1:-1] @ templates[1:-1]
        own = (np.hypot(x, y) <= CENTROID_RADIUS) * (1 - others / (self.start @ templates))
        self.moments = np.column_stack([own, own * x, own * y]).astype(np.float32)

    def _weights(self, rates: Array) -> Array:
        return np.asarray(1 / (rates.astype(np.float32) @ self.templates))

    def _step(self, counts: Array, exposure: Array, weights: Array) -> tuple[Array, Array]:
        """Each bin's rates, and their covariance."""
        n = len(self.start)
        information = ((exposure * weights) @ self.products.T).reshape(-1, n, n)
        covariance = np.linalg.inv(information + RIDGE * np.eye(n))
        return np.einsum(
            "bij,bj->bi", covariance, (counts * weights) @ self.templates.T
        ), covariance

    def solve(self, counts: Array, exposure: Array) -> Columns:
        assumed = np.tile(self.start, (len(counts), 1))
        weights = self._weights(assumed)
        rates, covariance = self._step(counts, exposure, weights)
        # The change's own counting noise keeps a stray photon or two from passing for one.
        change, gain = np.abs(rates - self.start), exposure @ self.templates.T
        sigmas = change / np.sqrt(np.abs(covariance.diagonal(0, 1, 2)) + change / (gain + RIDGE))
        freedom = np.clip((sigmas.max(axis=1) - _AGREES) / (_DEPARTS - _AGREES), 0, 1)
        rows = np.flatnonzero(freedom)
        for _ in range(_STEPS if len(rows) else 0):
            moved = np.maximum(rates[rows], self.floor) - self.start
            assumed[rows] = self.start + freedom[rows, None] * moved
            weights[rows] = self._weights(assumed[rows])
            rates[rows], covariance[rows] = self._step(counts[rows], exposure[rows], weights[rows])
        # What each cell's photon adds to the target's rate, squared.
        influence = (covariance[:, 0].astype(np.float32) @ self.templates * weights) ** 2
        per_rate = (influence * exposure) @ self.templates[0]
        own, east, north = (counts @ self.moments).T
        return {
            "gain": gain[:, 0],
            "rate": rates[:, 0],
            "variance": np.einsum("bc,bc->b", influence, counts) + self.shape_variance,
            "shape": np.full(len(counts), self.shape_variance),
            "per_rate": per_rate,
            "at_zero": np.maximum(covariance[:, 0, 0] - per_rate * assumed[:, 0], 0),
            "blend": np.full(len(counts), self.blend),
            "own": own,
            "east": east,
            "north": north,
        }


# The power of a pointing's share of a bin by which each of the solver's results is weighted.
_POWERS = {"gain": 0, "own": 0, "east": 0, "north": 0, "rate": 1, "blend": 1}
_POWERS |= {"variance": 2, "shape": 2, "per_rate": 2, "at_zero": 2}


def _add_stay(stay: Stay, solver: _Solver, totals: Columns) -> None:
    for first in range(0, len(stay.bins), _BINS_AT_A_TIME):
        rows = slice(first, first + _BINS_AT_A_TIME)
        found = solver.solve(stay.counts[rows].toarray(), stay.exposure(rows))
        for name, power in _POWERS.items():
            totals[name][stay.bins[rows]] += found[name] * found["gain"].astype(float) ** power


def fit_bins(cells: Cells, field: Field, aperture: Columns) -> Fit:
    """``aperture`` has the sums in `CENTROID_RADIUS`, of which those from the pointing stay.

    The sums are of the counting experiment that has the fit's variance at every rate. So they
    rebin, and give limits, as an aperture's do.
    """
    totals = {name: np.zeros(len(aperture["exposure"])) for name in _POWERS}
    widths, offsets = [], []
    for stay in cells.stays():
        counts, exposure = stay.totals()
        positions = field.neighbours.offsets(cells.region, stay.t)
        model = field.model.for_pointing(positions)
        if model.sky is None:
            model = model.best(counts, exposure)
        else:  # the airglow differs between pointings, and with it the halo's share of the sky
            model = best_in_halo(model, counts, exposure)
        _add_stay(stay, _Solver(model, counts, exposure), totals)
        widths.append(round(model.width, 3))
        offsets.append(round(float(np.hypot(*model.offset)), 2))
    coverage = np.where(totals["gain"] > 0, aperture["coverage"], aperture["coverage"] * 0)
    seconds = np.nan_to_num(aperture["exposure"] * coverage)
    mean = {
        name: np.where(seconds > 0, ratio(totals[name], totals["gain"] ** power), 0)
        for name, power in _POWERS.items()
    }
    sky = np.maximum(np.nan_to_num(ratio(mean["at_zero"], mean["per_rate"])), -mean["rate"])
    counts = np.nan_to_num(ratio(mean["rate"] + sky, mean["per_rate"]))
    drift = cells.region.drift(aperture["time_mean"])
    east, north = (
        np.where(counts > 0, np.nan_to_num(ratio(mean[axis], mean["own"])), np.nan) + moved
        for axis, moved in zip(("east", "north"), drift, strict=True)
    )
    ra, dec = sphere.deproject(east, north, cells.region.ra, cells.region.dec)
    columns = aperture | {
        "counts": counts,
        "weighted_counts": (mean["rate"] + sky) * seconds,
        "weighted_variance": mean["variance"] * seconds**2,
        "fitted_background": sky * coverage,
        "blend_error": mean["blend"],
        "shape_error": np.sqrt(np.maximum(mean["shape"], 0)),
        "neighbour_rate": np.zeros(len(counts)),
        "coverage": coverage,
        "ra": ra,
        "dec": dec,
    }
    return Fit(columns, widths, offsets)
