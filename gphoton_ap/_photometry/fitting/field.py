"""The stars about a target, from all of its photons together."""

from dataclasses import dataclass, replace

import numpy as np

from ..._geometry import sphere
from ..._instrument.constants import SECONDS_PER_DAY, Band
from ..._support.arrays import Array
from ..neighbours import SAME_SOURCE, Stars
from .cells import CELL, Cells
from .glare import best_in_halo, has_halo, with_halo
from .model import Model

MOST_NEIGHBOURS = 20
BEYOND_EDGE = 8.0  # arcsec past the cells; a star further out lights them too evenly to matter
# Arcseconds by which a neighbour may lie off its position, against the target.
LISTED_SLACK, _FOUND_SLACK = 0.3, 1.0
_LEAST_SIGMAS = 5.0
# Real profiles are not round, and leave lumps of a few percent about a bright star.
_LUMP_REACH, _LUMP_FRACTION, _FAR_LUMP_FRACTION = 12.0, 0.08, 0.01
_FAILURES = 3  # candidates that may fail before the search ends
_SEASON = 90 * SECONDS_PER_DAY  # in which the fastest stars move by a cell or so


@dataclass(frozen=True, eq=False)
class Field:
    """The neighbours, and the model that was fitted with them."""

    neighbours: Stars
    model: Model
    seasons: list[tuple[float, Array, Array]]  # each one's time, and its cells' counts and exposure


def fit_field(cells: Cells, band: Band, known: Stars, detect: bool, glare: bool = False) -> Field:
    """Fit the ``known`` stars to the whole exposure, and add any that the residuals show.

    With ``glare`` the sky may slope. Otherwise a bright star's halo is fitted as more stars.
    """
    counts, exposure, t = np.zeros(len(cells.grid)), np.zeros(len(cells.grid)), 0.0
    seasons: list[tuple[float, Array, Array]] = []
    for stay in cells.stays():
        seen, seconds = stay.totals()
        if seasons and stay.t - seasons[-1][0] < _SEASON:
            seasons[-1] = seasons[-1][0], seasons[-1][1] + seen, seasons[-1][2] + seconds
        elif seconds.any():
            seasons.append((stay.t, seen, seconds))
        counts, exposure, t = counts + seen, exposure + seconds, t + stay.t * seconds.sum()
    t = t / exposure.sum() if exposure.any() else 0.0
    places = known.offsets(cells.region, t)
    start = Model.nominal(band, cells.grid, places, np.full(len(known), LISTED_SLACK))
    detect, model = detect and bool(exposure.any()), start.best(counts, exposure)
    if detect:
        model = _with_found_stars(start, model, counts, exposure)
    # Asked after the profile is fitted, since a wide neighbour's wing also looks like a slope.
    if glare and exposure.any() and has_halo(model, counts, exposure):
        sloping = _in_halo(start, counts, exposure, detect)
        model = min(model, sloping, key=lambda fit: fit.cost(counts, exposure))
    east, north = ((model.centres - model.offset)[1:] + cells.region.drift(t)).T
    ra, dec = sphere.deproject(east, north, cells.region.ra, cells.region.dec)
    return Field(Stars(ra, dec, model.rates[1:-1]), model, seasons)


def _in_halo(start: Model, counts: Array, exposure: Array, detect: bool) -> Model:
    rigid = with_halo(start, counts, exposure)
    model = rigid.best(counts, exposure)
    if detect:
        model = _with_found_stars(rigid, model, counts, exposure)
    # The profile may have been bent to the sky's first shape, so it starts afresh.
    afresh = replace(
        model, shape=0 * model.shape, is_free=False, places=model.centres - model.offset
    )
    return best_in_halo(afresh, counts, exposure)


def _excess(model: Model, counts: Array, exposure: Array) -> Array:
    """The significance of one more star at each cell, by a filter matched to the core."""
    from scipy.ndimage import gaussian_filter

    grid, sigma = model.grid, model.band.profile[0][0] / CELL
    rate = model.plausible_rates(exposure) @ model.templates()
    signal = gaussian_filter(grid.image(counts / rate - exposure), sigma, mode="constant")
    # The square of a Gaussian is a narrower one, over 4 pi sigma^2.
    variance = gaussian_filter(grid.image(exposure / rate), sigma / np.sqrt(2), mode="constant")
    noise = np.sqrt(np.maximum(variance / (4 * np.pi * sigma**2), 1e-30))
    return np.asarray((signal / noise)[grid.inside])


def _is_star(model: Model) -> bool:
    """Whether the last star stands clear of the others, and of their lumps."""
    apart = np.hypot(*(model.centres[:-1] - model.centres[-1]).T)
    lumps = model.rates[:-2] * np.where(apart < _LUMP_REACH, _LUMP_FRACTION, _FAR_LUMP_FRACTION)
    return bool(apart.min() > SAME_SOURCE and model.rates[-2] > max(lumps.max(), 0))


def _with_found_stars(rigid: Model, best: Model, counts: Array, exposure: Array) -> Model:
    """Candidates come from the rigid profile too, since a free one swallows a close neighbour."""
    cells, tried, failures = np.column_stack([rigid.grid.x, rigid.grid.y]), np.empty((0, 2)), 0
    while len(best.slack) < MOST_NEIGHBOURS and failures < _FAILURES:
        rigid = rigid.fitted(counts, exposure)
        excess = _excess(best if failures else rigid, counts, exposure)
        taken = np.vstack([rigid.places, tried])
        excess[np.linalg.norm(cells[:, None] - taken, axis=-1).min(axis=1) <= SAME_SOURCE] = 0
        if excess.max() < _LEAST_SIGMAS:
            break
        position = cells[excess.argmax()]
        more = rigid.with_star(position, _FOUND_SLACK)
        more = (Model.fitted if more.sky is None else with_halo)(more, counts, exposure)
        trial = more.fitted(counts, exposure, True)
        gain = best.cost(counts, exposure) - trial.cost(counts, exposure)
        if gain > _LEAST_SIGMAS**2 and _is_star(trial):
            rigid = rigid.with_star((trial.centres - trial.offset)[-1], _FOUND_SLACK)
            rigid, best = replace(rigid, sky=trial.sky), trial
        else:
            tried, failures = np.vstack([tried, position]), failures + 1
    return best
