"""Catalogued stars near a target, and the flux that they put in its aperture and annulus."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._binning.bins import Timeline
from .._geometry import regions, sphere
from .._geometry.shapes import Shape
from .._instrument import psf
from .._instrument.catalog import Catalog
from .._instrument.constants import MISSION_SPAN, PSF_REACH, Band
from .._instrument.observation import Observation
from .._support.arrays import Array, Columns, Rows
from .._support.errors import warn

SAME_SOURCE = 4.0  # arcsec within which catalogue rows are taken for one star
# Fractions of the net rate that raise a warning. A star inside a region counts for less flux than a
# wing does, since the catalogue does not say how much it varies.
_NOTABLE_WING, _NOTABLE_STAR = 0.02, 0.002
_NOTABLE_SIGMAS = 0.3  # of the error of the whole curve's mean
_DETECTED = -1  # in place of the catalogue's identifier
_SAMPLES = 120  # across a shape that is not a ring


@dataclass(frozen=True, eq=False)
class Stars(Rows):
    """Fixed stars, with the count rates of all their flux."""

    ra: Array
    dec: Array
    rate: Array

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0)))

    def offsets(self, centre: Shape, t: float) -> Array:
        """Arcseconds east and north of a shape's centre at one time: (stars, 2)."""
        return np.column_stack(regions.offsets(centre, self.ra, self.dec, t))


def has_catalog(observation: Observation) -> bool:
    return bool(np.isfinite(observation.catalog.mag).any())


def with_detections(observation: Observation, found: Stars) -> Observation:
    """With stars that the photons show added to its catalogue."""
    found, blank = found.take(found.rate > 0), np.full(np.count_nonzero(found.rate > 0), np.nan)
    mag = observation.band.zero_point - 2.5 * np.log10(found.rate)
    rows = Catalog(np.full(len(found), _DETECTED), found.ra, found.dec, mag, blank, blank, blank)
    return replace(observation, catalog=Catalog.concatenate([observation.catalog, rows]))


def catalogued(observation: Observation, target: Shape, reach: float) -> Stars:
    """The stars within ``reach`` arcsec other than the target, brightest first.

    The target is whatever lies at the shape's centre, and that star's rows from other visits.
    """
    rows = observation.catalog
    rows = rows.take(np.hypot(*_offsets(rows, target).T) <= reach)
    east, north, mag = distinct(without_target(rows, target), target).T
    rate = 10 ** (0.4 * (observation.band.zero_point - mag))
    return Stars(*sphere.deproject(east, north, target.ra, target.dec), rate)


def _offsets(rows: Catalog, target: Shape) -> Array:
    t = np.where(np.isfinite(rows.start), rows.start, np.mean(MISSION_SPAN))
    return np.column_stack(regions.offsets(target, rows.ra, rows.dec, t))


def without_target(rows: Catalog, target: Shape) -> Catalog:
    """The target's rows may trail from the centre, if it moves or its position is a little off.

    One of them is close to another, and is from a visit that has no other.
    """
    positions = _offsets(rows, target)
    own = np.hypot(*positions.T) <= SAME_SOURCE
    while own.any():
        known = rows.take(own)
        left = np.flatnonzero(~own & np.isfinite(rows.start + rows.stop))
        left = left[np.hypot(*positions[left].T) <= np.hypot(*positions[own].T).max() + SAME_SOURCE]
        gap = np.linalg.norm(positions[left, None] - positions[own], axis=-1).min(axis=1)
        # A row without times may be of any visit.
        other_visit = (rows.start[left, None] >= known.stop) | (
            rows.stop[left, None] <= known.start
        )
        joins = (gap <= SAME_SOURCE) & other_visit.all(axis=1)
        if not joins.any():
            break
        own[left[joins][gap[joins].argmin()]] = True
    return rows.take(~own)


def distinct(rows: Catalog, centre: Shape) -> Array:
    """Each star's offsets and magnitude, (stars, 3): its visits' medians, brightest first."""
    rows = rows.take(np.isfinite(rows.mag))
    positions = sphere.project(rows.ra, rows.dec, centre.ra, centre.dec)
    left, stars = np.column_stack([*positions, rows.mag])[np.argsort(rows.mag)], np.empty((0, 3))
    while len(left):
        same = np.hypot(*(left[:, :2] - left[0, :2]).T) <= SAME_SOURCE
        stars, left = np.vstack([stars, np.median(left[same], axis=0)]), left[~same]
    return stars[np.argsort(stars[:, 2])]


def fraction_in(band: Band, shape: Shape, offsets: Array) -> Array:
    """The fraction of their flux that stars at these offsets, (stars, 2), put in a shape."""
    if shape.kind == "ring":
        inner, outer = (psf.fraction_within(band, r, np.hypot(*offsets.T)) for r in shape.size)
        return np.asarray(outer - inner)
    east, north, cell = regions.sample(shape, max(_SAMPLES, min(int(shape.reach), 600)))
    return np.array(
        [
            psf.smooth_brightness(band, np.hypot(east - x, north - y)).sum() * cell
            for x, y in offsets
        ]
    )


def _near(observation: Observation, aperture: Shape, annulus: Shape | None) -> Stars:
    return catalogued(observation, aperture, (aperture | (annulus or aperture)).reach + PSF_REACH)


def neighbour_names(has_annulus: bool) -> list[str]:
    return ["neighbour_rate", "neighbour_annulus_rate"][: 1 + has_annulus]


def neighbour_columns(
    observation: Observation, timeline: Timeline, aperture: Shape, annulus: Shape | None
) -> Columns:
    """Neighbours' rates in the aperture and annulus, as (bins, 1); NaN with no catalogue."""
    names = neighbour_names(annulus is not None)
    columns = {name: np.full((len(timeline), 1), np.nan) for name in names}
    if not has_catalog(observation):
        return columns
    stars = _near(observation, aperture, annulus)
    for name, shape in zip(names, (aperture, annulus), strict=False):
        assert shape is not None
        epoch = timeline.visit if shape.motion else np.zeros(len(timeline))
        for rows in (epoch == each for each in np.unique(epoch)):
            offsets = stars.offsets(shape, timeline.start[rows][0])
            columns[name][rows] = stars.rate @ fraction_in(observation.band, shape, offsets)
    return columns


def warn_of_neighbours(
    observation: Observation, aperture: Shape, annulus: Shape | None, mean: Columns
) -> None:
    """Warn where neighbours' flux matters. ``mean`` is the whole curve joined into one bin."""
    stars, t = _near(observation, aperture, annulus), float(mean["time_mean"][0])
    net, error = float(mean["rate"][0]), float(mean["rate_err"][0])
    notable = max(_NOTABLE_WING * abs(net), _NOTABLE_SIGMAS * error)
    if not len(stars):
        return
    added, taken = (
        stars.rate * fraction_in(observation.band, shape, stars.offsets(shape, t))
        * regions.area(aperture) / regions.area(shape)
        if shape else 0 * stars.rate
        for shape in (aperture, annulus)
    )  # fmt: skip
    listed = _DETECTED not in observation.catalog.objid
    # A far star's wing lights both alike, and cancels.
    effects = [
        ("aperture", aperture, "high", added - taken),
        ("annulus", annulus, "low", taken - added),
    ]
    for name, shape, effect, change in effects:
        if shape is None:
            continue
        light, within = np.maximum(change, 0), regions.contains(shape, stars.ra, stars.dec, t)
        counted = within & (light > _NOTABLE_STAR * max(abs(net), 5 * error))
        if light.sum() > notable:
            counted |= light >= min(notable / 3, light.max())
        if not counted.any():
            continue
        chief, inside = stars.take(counted), within[counted].all()
        magnitude = observation.band.zero_point - 2.5 * np.log10(chief.rate.max())
        kind = f"{'catalogue ' * listed}source{'s' * (len(chief) > 1)}"
        warn(
            f"the {name} holds {'' if inside else 'flux from '}{len(chief)} neighbouring {kind}, "
            f"the brightest at {magnitude:.1f} mag, so the target may read {effect} by "
            f"{light.sum():.2g} count/s; fit_lightcurve tells them apart"
        )
