"""How a light curve's target is spread: whether it is a star, and its coverage if not."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._binning.bins import Timeline
from .._geometry import regions
from .._geometry.ellipses import Ellipse
from .._geometry.shapes import Shape
from .._instrument.calibration import Recipe
from .._instrument.constants import APERTURE_RADII, Band
from .._instrument.events import Events
from .._support.arrays import Array, Columns, ratio
from . import extent, track
from .flags import LEAST_COVERAGE
from .pointing import Passage

SKY_RADII = (30.0, 25.0, 20.0, 15.0)  # arcsec; the sky under a star is judged just inside one
_SKY_FROM = 0.7  # of that radius
_STAR_SIZED = APERTURE_RADII[6]  # arcsec; no wider an aperture is mostly the PSF's
_CORE, _STEP = 8.0, 1.5  # arcsec of the innermost ellipse; the ratio of each to the one before
_WHOLE = 0.995  # a coverage over it is the same however it is weighted
_SIGMAS = 5.0  # that a profile needs


class SourceProfile:
    """Adds up the photons about an aperture as they pass on their way to its sums."""

    def __init__(self, aperture: Shape, circle: Shape | None) -> None:
        """``circle`` is as much of the sky about the target as there is, up to `SKY_RADII`."""
        self._aperture, self._circle, self._form = aperture, circle, Ellipse.enclosing(aperture)
        count = max(int(np.log(self._form.a / _CORE) / np.log(_STEP)), 0) + 1
        self._radii = self._form.a / _STEP ** np.arange(count)[::-1]
        self._rings, self._zones = np.zeros(count), np.zeros((2, extent.ZONES + 1))

    def watch(self, events: Callable[[Shape], Iterable[Events]], shape: Shape) -> Iterator[Events]:
        """``events(shape)``."""
        if shape is not self._aperture:
            yield from events(shape)
            return
        reach = self._circle.reach if self._circle else 0.0
        wider = Shape.ring(shape.ra, shape.dec, max(reach, shape.reach), motion=shape.motion)
        for run in events(wider if self._circle else shape):
            east, north = regions.offsets(shape, run.ra, run.dec, run.t)
            self._add_zones(east, north, run.weight, reach)
            if shape.kind == "ring":
                inside = regions.in_ring(east**2 + north**2, *shape.size)
            else:
                inside = regions.contains(shape, run.ra, run.dec, run.t)
            if self._form.a > _STAR_SIZED:
                ring = np.searchsorted(self._radii[:-1], self._form.radius(east, north)[inside])
                self._rings += np.bincount(ring, run.weight[inside], len(self._radii))
            yield run.take(inside)

    def _add_zones(self, east: Array, north: Array, weight: Array, reach: float) -> None:
        """The last of the zones is the sky."""
        zone, squared = extent.zones(east, north), east**2 + north**2
        zone[(squared > _sky_from(reach) ** 2) & (squared <= reach**2)] = extent.ZONES
        self._zones += [np.bincount(zone, w, extent.ZONES + 1) for w in (weight, weight**2)]

    def is_extended(self, band: Band, sums: Columns) -> bool:
        """Whether the target is clearly wider than the PSF; a masked core would make it seem so."""
        exposure = sums["exposure"].sum()
        if self._circle is None or not exposure:
            return False
        if np.nansum(sums["coverage"] * sums["exposure"]) < LEAST_COVERAGE * exposure:
            return False
        reach = self._circle.reach
        scale = extent.ZONE_AREAS / (np.pi * (reach**2 - _sky_from(reach) ** 2))
        (weights, variance), zones = self._zones, np.arange(extent.ZONES)
        net, variance = weights[:-1] - scale * weights[-1], variance[:-1] + scale**2 * variance[-1]
        return extent.is_extended(band, zones, net / exposure, variance / exposure**2)

    def coverage(self, recipe: Recipe, timeline: Timeline, sums: Columns, extended: bool) -> Array:
        """The fraction of the target's flux on usable detector.

        That is weighted by the PSF for a star. In a wide aperture about a galaxy, or one that is
        no circle, it is weighted by the target's own profile.
        """
        aperture, exposure = self._aperture, sums["exposure"]
        is_star = aperture.kind == "ring" and not extended
        if is_star or self._form.a <= _STAR_SIZED or not exposure.any():
            return sums["coverage"]
        by_area = sums["aperture_area"] / regions.area(aperture)
        if np.all(np.minimum(by_area, sums["coverage"])[exposure > 0] > _WHOLE):
            return sums["coverage"]
        usable, whole, core = self._ring_areas(recipe, timeline, sums)
        seen = np.nan_to_num(usable) @ exposure
        sky = 0.0
        if "annulus_area" in sums:
            behind = np.nansum(sums["annulus_area"] * exposure)
            sky = float(np.nan_to_num(ratio(sums["background_weighted_counts"].sum(), behind)))
        net = self._rings - sky * seen
        if net.sum() < _SIGMAS * np.sqrt(sums["weighted_variance"].sum()):
            return np.asarray(np.minimum(by_area, 1))
        usable[0] = core * whole[0]  # the PSF is what shapes the flux within the innermost
        brightness = np.maximum(np.nan_to_num(ratio(net, np.nan_to_num(usable) @ exposure)), 0)
        return np.asarray(np.clip(ratio(brightness @ usable, brightness @ whole), 0, 1))

    def _ring_areas(
        self, recipe: Recipe, timeline: Timeline, sums: Columns
    ) -> tuple[Array, Array, Array]:
        """Each annulus's usable area in each bin, and its whole area; a star's coverage."""
        aperture, terrain = self._aperture, track.Terrain(recipe.observation, recipe.calibration)
        passage = Passage.trace(recipe.observation, terrain, timeline.records, [aperture])
        shapes = [self._form.scaled(a).at(aperture) for a in self._radii[:-1].tolist()]
        if aperture.kind != "ellipse" and aperture.circle_radius is None:
            shapes = [ellipse & aperture for ellipse in shapes]
        whole = [regions.area(shape) for shape in (*shapes, aperture)]
        none = dict.fromkeys(("aperture_area", "coverage"), np.zeros(len(timeline)))
        laid = [
            passage.with_aperture(shape).by_bin(timeline) if area else none
            for shape, area in zip(shapes, whole, strict=False)
        ]
        usable = [each["aperture_area"].ravel() for each in (*laid, sums)]
        core = (laid or [sums])[0]["coverage"].ravel()
        return np.diff(usable, axis=0, prepend=0), np.diff(whole, prepend=0), core


def _sky_from(reach: float) -> float:
    return max(_SKY_FROM * reach, extent.SURROUNDINGS)
