"""Measuring one source in a photon list through time, by fitting profiles."""

from functools import partial
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord

from .._binning.bins import BinRule
from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._inputs.types import Position
from .._instrument.constants import MISSION_SPAN
from .._support.arrays import Columns
from .._support.errors import LimitError, warn
from . import aperture_sums
from .aperture_curve import (
    around,
    centre_of,
    fetched_time,
    finish_curve,
    listed_neighbours,
    warn_if_barycentred_elsewhere,
    widest_circle,
)
from .fitting import misses
from .fitting.bins import CENTROID_RADIUS, fit_bins
from .fitting.cells import Cells
from .fitting.field import BEYOND_EDGE, MOST_NEIGHBOURS, fit_field
from .neighbours import Stars, has_catalog
from .photon_data import PhotonData
from .rates import Reduction

_RADII = (30.0, 25.0, 20.0, 15.0, CENTROID_RADIUS)  # arcsec; the widest that was fetched is used
_CLOSEST = 2.0  # arcsec; two stars closer than this cannot be told apart
_FAR_OFF = 3.0  # arcsec


def fit_profile(
    photons: PhotonData, position: Position | None, neighbours: object, rule: BinRule
) -> tuple[Columns, dict[str, Any]]:
    """A light curve's sums and ``meta``, for the arguments of `PhotonList.fit_lightcurve`."""
    core = around(centre_of(photons, position, "position="), CENTROID_RADIUS)
    fetched = fetched_time(photons.observation, core, None)
    region = widest_circle(photons.observation, core, _RADII)
    known, detect = _neighbours(photons, neighbours, region)
    warn_if_barycentred_elsewhere(photons, core)
    recipe = photons.measuring()
    observation, calibration = recipe.observation, recipe.calibration
    events = partial(photons.events, recipe)
    measured = aperture_sums.measure(events, observation, calibration, core, None, rule, fetched)
    cells = Cells(events(region), observation, calibration, region, measured.timeline)
    field = fit_field(cells, observation.band, known, detect, glare=True)
    fit = fit_bins(cells, field, measured.columns)
    if max(fit.offsets, default=0) > _FAR_OFF:
        warn(
            f"the star was found {max(fit.offsets):.1f} arcsec from its position; check that, "
            "its proper motion, and whether a close neighbour should be given in neighbours="
        )
    if field.model.sky is not None:
        warn(
            "the sky is brighter on one side, as in a halo or a ghost, and its shape was "
            "fitted; a faint star there may be off by 10% or more beyond its error"
        )
    given = not (neighbours is None or isinstance(neighbours, str))  # so not the target itself
    if not given and (reason := misses.why_missed(field, region, misses.NEAR)):
        warn(reason)
    reduction = Reduction(
        observation.band_name,
        core,
        background="fit",
        corrections=("coverage", "aperture"),
        max_gap=observation.max_gap,
    )
    stars = field.neighbours
    record = {
        "neighbours": tuple(zip(*(v.tolist() for v in stars.columns().values()), strict=True)),
        "widths": tuple(fit.widths),
        "offsets": tuple(fit.offsets),
    }
    measured = aperture_sums.Measurement(fit.columns, measured.timeline)
    return finish_curve(photons, recipe, measured, reduction, rule, "fit_lightcurve", fit=record)


def _neighbours(photons: PhotonData, wanted: object, region: Shape) -> tuple[Stars, bool]:
    """The known neighbours, and whether to look for more."""
    if wanted is None or (isinstance(wanted, str) and wanted in ("catalog", "catalogue")):
        if wanted and not has_catalog(photons.observation):
            raise ValueError(
                "these photons came with no catalogue; give the neighbours' positions, or "
                "neighbours='detect'"
            )
        return listed_neighbours(photons.observation, region), wanted is None
    if wanted is False or (isinstance(wanted, str) and wanted == "detect"):
        return Stars.none(), wanted is not False
    if not isinstance(wanted, SkyCoord | list | tuple):
        raise TypeError(
            f"neighbours must be a SkyCoord, 'catalog', 'detect' or False, got {wanted!r}"
        )
    span = photons.observation.span
    t = float(np.mean(span if len(span) else MISSION_SPAN))
    listed = wanted.reshape(-1) if isinstance(wanted, SkyCoord) else wanted
    positions = [
        apertures.circle_around(arguments.sky_position(each, "neighbours"), 0).centre_at(t)
        for each in listed
    ]
    table = np.array(positions, dtype=float).reshape(-1, 2)
    stars = Stars(table[:, 0], table[:, 1], np.zeros(len(table)))
    stars = stars.take(np.hypot(*stars.offsets(region, t).T) <= region.reach + BEYOND_EDGE)
    return _distinct(stars, region, t), False


def _distinct(stars: Stars, region: Shape, t: float) -> Stars:
    """Without the target itself, or a star listed twice, as a catalogue of the field would have."""
    positions = np.vstack([[0, 0], stars.offsets(region, t)])
    apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
    repeated = np.tril(apart < _CLOSEST, -1).any(axis=1)[1:]
    if np.count_nonzero(np.tril((apart < _CLOSEST) & (apart > _CLOSEST / 4), -1)):
        warn(f"stars under {_CLOSEST:g} arcsec apart cannot be told apart, and are fitted as one")
    if np.count_nonzero(~repeated) > MOST_NEIGHBOURS:
        raise LimitError(
            f"{np.count_nonzero(~repeated)} neighbours are close enough to be fitted, past the "
            f"limit of {MOST_NEIGHBOURS}; give the brightest"
        )
    return stars.take(~repeated)
