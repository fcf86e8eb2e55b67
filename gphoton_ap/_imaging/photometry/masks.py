"""Masking the stars and regions that a user lists, and modelling the stars' wings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._geometry import regions, sphere
from ..._geometry.shapes import Shape
from ..._inputs.photometry_request import Mask, Target, offset_in
from ..._instrument import psf
from ..._instrument.constants import MISSION_SPAN, PSF_REACH
from ..._photometry.neighbours import SAME_SOURCE
from ..._support.arrays import Array
from .cutouts import Cutout

_CORE, _RING = 6.0, (7.5, 12.0)  # arcsec: where a star is measured, and what it stands on
_RADII = np.arange(4.5, 60.1, 0.75)  # arcsec that a star's mask may have
_FAINTEST_WING = 1e-3  # of the typical sky; the model of a wing stops there


@dataclass(frozen=True, eq=False)
class Masking:
    """What the mask does to one cutout."""

    pixels: Array  # true where masked
    wings: Array  # count/s of the listed stars in each pixel
    skipped: int = 0  # entries that are the target itself


class MaskIndex:
    """Finds the parts of a mask that lie near a target."""

    def __init__(self, mask: Mask) -> None:
        self._mask = mask
        self._places = np.reshape([(s.ra, s.dec, s.reach) for s in mask.shapes], (-1, 3)).T
        speed = np.hypot(*mask.stars.motion[:, :2].T).max(initial=0)
        self._drift = speed * (MISSION_SPAN[1] - MISSION_SPAN[0])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(sphere.unit_vectors(*self._mask.stars.position_at(sum(MISSION_SPAN) / 2)))

    def _stars(self, circle: Shape, t: float) -> Array:
        """Their offsets from the target, (stars, 2)."""
        if not len(self._mask.stars):
            return np.empty((0, 2))
        reach = (circle.reach + self._drift) / sphere.ARCSEC_PER_RADIAN
        rows = self._tree.query_ball_point(sphere.unit_vectors(*circle.centre_at(t)), reach)
        if not rows:
            return np.empty((0, 2))
        positions = self._mask.stars.take(np.sort(rows)).position_at(t)
        return np.column_stack(regions.offsets(circle, *positions, t))

    def _shapes(self, circle: Shape) -> Iterator[Shape]:
        if self._mask.shapes:
            ra, dec, reach = self._places
            near = sphere.separation(ra, dec, circle.ra, circle.dec) <= reach + circle.reach
            yield from (self._mask.shapes[k] for k in np.flatnonzero(near))

    def apply(self, cutout: Cutout, target: Target) -> Masking:
        centre, (east, north) = cutout.centre, cutout.offsets
        pixels = np.zeros(east.shape, dtype=bool)
        for shape in (*target.holes, *self._shapes(centre)):
            offset = sphere.project(shape.ra, shape.dec, centre.ra, centre.dec)
            near = cutout.window(
                offset, min(shape.reach, 2 * centre.reach + float(np.hypot(*offset)))
            )
            pixels[near] |= offset_in(shape, centre, east[near], north[near])
        stars = self._stars(centre, cutout.time)
        if not len(stars):
            return Masking(pixels, np.zeros(east.shape))
        listed = sphere.project(target.position.ra, target.position.dec, centre.ra, centre.dec)
        is_target = np.minimum(np.hypot(*stars.T), np.hypot(*(stars - listed).T)) <= SAME_SOURCE
        wings = _model_stars(cutout, stars[~is_target], pixels)
        return Masking(pixels, wings, int(is_target.sum()))


def _model_stars(cutout: Cutout, stars: Array, pixels: Array) -> Array:
    """The stars' count rate in each pixel. Their cores are added to the masked ``pixels``.

    Each star is measured against a ring just outside its core, which removes the sky and any
    galaxy under it. Its mask reaches to where its profile falls to the level of those.
    """
    band, (east, north) = cutout.band, cutout.offsets
    wings, rates, levels = np.zeros(east.shape), np.zeros(len(stars)), np.zeros(len(stars))
    profile = psf.surface_brightness(band, _RADII)

    def about(k: int, radius: float) -> tuple[tuple[slice, slice], Array]:
        near = cutout.window(stars[k], radius)
        return near, np.hypot(east[near] - stars[k, 0], north[near] - stars[k, 1])

    # Later passes free each star of its neighbours' wings.
    for k in list(range(len(stars))) * min(len(stars), 3):
        near, apart = about(k, _RING[1] + cutout.scale)
        seconds, own = cutout.seconds[near], psf.surface_brightness(band, apart) * cutout.pixel_area
        planes = np.array([cutout.total[near] - wings[near] * seconds, own * seconds, seconds])
        core = planes[:, apart < max(_CORE, cutout.scale)].sum(axis=1)
        ring = planes[:, (apart > _RING[0]) & (apart < _RING[1] + cutout.scale)].sum(axis=1)
        if not core[2] * ring[2] or (contrast := core[1] / core[2] - ring[1] / ring[2]) <= 0:
            continue
        change = max((core[0] / core[2] - ring[0] / ring[2]) / contrast, -rates[k])
        rates[k] += change
        levels[k] = (ring[0] - change * ring[1]) / ring[2] / cutout.pixel_area
        visible = abs(change) * profile > _FAINTEST_WING * band.typical_sky
        near, apart = about(k, PSF_REACH if visible.all() else _RADII[visible.sum()])
        wings[near] += change * psf.surface_brightness(band, apart) * cutout.pixel_area
    for k, (rate, level) in enumerate(zip(rates, levels, strict=True)):
        bright = np.count_nonzero(rate * profile > max(level, band.typical_sky / 2))
        radius = _RADII[min(int(bright), len(_RADII) - 1)]
        near, apart = about(k, radius)
        pixels[near] |= apart <= radius
    return wings
