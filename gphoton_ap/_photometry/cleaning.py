"""Which of a photon list's events a calibration keeps, and where its hotspots and ghosts are."""

from collections.abc import Iterator

import numpy as np

from .._geometry import intervals
from .._instrument import detector
from .._instrument.calibration import Recipe
from .._instrument.constants import MAP_SIZE
from .._support.arrays import Array
from .._support.errors import warn
from . import artefacts
from .photon_data import PhotonData

GHOSTS_MASKED, HOTSPOTS_FOUND = "mask_ghosts", "mask_hotspots(find=True)"


def calibrated_rows(photons: PhotonData, recipe: Recipe, only_good: bool) -> tuple[Array, Array]:
    """Whether each event stays under a recipe, and the factor on its response."""
    stays, factor = np.ones(len(photons), dtype=bool), np.ones(len(photons))
    xi, eta, flag = photons["xi"], photons["eta"], photons["flag"]
    for run in photons.runs():
        stays[run], factor[run] = recipe.run(photons.seconds(run), xi[run], eta[run])
    before, after = photons.calibration, recipe.calibration
    if only_good:
        stays &= after.counts_event(flag)
    elif after.mask is not before.mask:
        stays &= after.counts_event(flag) == before.counts_event(flag)
    return stays, factor


def _pointings(photons: PhotonData, chosen: Array) -> Iterator[Array | slice]:
    """The rows of each pointing's chosen events that have a position on the sky."""
    aspect, t = photons.observation.aspect, photons.seconds()
    placed = np.isfinite(photons["ra"] + photons["xi"])
    rows = np.flatnonzero(photons.calibration.counts_event(photons["flag"]) & placed & chosen)
    legs = np.unique(aspect.leg[intervals.contains(photons.observation.span, aspect.t + 0.5)])
    if len(legs) <= 1:
        yield slice(None) if len(rows) == len(t) else rows
        return
    leg = aspect.leg[aspect.record_at(t[rows])]
    order = np.argsort(leg, kind="stable")
    yield from np.split(rows[order], np.flatnonzero(np.diff(leg[order])) + 1)


def with_found_hotspots(photons: PhotonData, recipe: Recipe) -> Recipe:
    """The recipe, with a mask for the hotspots that the events on unmasked detector show."""
    columns = [photons[name] for name in ("ra", "dec", "xi", "eta")]
    unmasked = recipe.calibration.unmasked(recipe.observation)
    found = np.zeros((MAP_SIZE, MAP_SIZE), dtype=bool)
    for rows in _pointings(photons, unmasked.ravel()[detector.pixel_index(*columns[2:])]):
        found |= artefacts.find_hotspots(*(column[rows] for column in columns))
    return recipe.with_more_hotspots(found)


def _ya(photons: PhotonData) -> tuple[Array, Array]:
    """Each event's ``ya``, NaN if unknown; and whether stars had ghosts at its time."""
    ya = photons["ya"] if "ya" in photons else np.full(len(photons), np.nan, np.float32)
    return ya, intervals.contains(artefacts.ghost_times(photons.observation), photons.seconds())


def has_ya(photons: PhotonData) -> Array:
    """For each event from a time when stars had ghosts, whether it could be told for one."""
    ya, affected = _ya(photons)
    return np.asarray(np.isfinite(ya[affected]))


def ghost_rows(photons: PhotonData) -> Array:
    """Whether each event is a ghost's."""
    (ya, affected), ghost = _ya(photons), np.zeros(len(photons), dtype=bool)
    if unknown := np.count_nonzero(affected & np.isnan(ya)):
        remedy = "fetch or ingest them again, or keep regions 60 arcsec from bright stars"
        if unknown == np.count_nonzero(affected):
            raise ValueError(f"mask_ghosts needs the 'ya' column, which is missing; {remedy}")
        warn(f"{unknown:,} photons have no 'ya', so their ghosts stay; {remedy}")
    for rows in _pointings(photons, affected & np.isfinite(ya)):
        ghost[rows] = artefacts.find_ghosts(photons["ra"][rows], photons["dec"][rows], ya[rows])
    return ghost
