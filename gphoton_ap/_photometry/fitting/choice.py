"""Choosing an aperture and an annulus for a star's brightness and its neighbours."""

import numpy as np

from ..._geometry import regions, sphere
from ..._geometry.shapes import Shape
from ..._instrument import psf
from ..._instrument.constants import APERTURE_RADII
from ..._support.arrays import Array
from .cells import CELL
from .field import Field

# Only radii at which the mission measured its aperture correction.
_RADII = np.array([r for r in APERTURE_RADII if 3 < r < 20])
_SECONDS = 100.0  # the exposure that the choice is best for, so that it does not depend on bins
_WIDTH_ERROR = 0.08  # between visits; faint stars hold 75 to 85% in 6 arcsec
_NEAREST_SKY, _SKY_BEYOND_STAR = 20.0, 1.7  # arcsec; aperture radii
_HOLE_RADII = np.arange(6.0, 30.1, 1.5)
_TOLERATED_HALO = 0.1  # of the sky's brightness, at a hole's edge
_FAINTEST_CUT = 0.02  # of the annulus's sky
_MOST_HOLES, _LEAST_LEFT = 8, 0.3


def _radius(field: Field, radii: Array) -> float:
    """The one with the least error, from counting, the profile's changes and neighbours' flux."""
    model = field.model
    band, grid, rates = model.band, model.grid, np.maximum(model.rates, 0)
    held = psf.fraction_within(band, radii)
    apart = np.hypot(*model.centres[1:].T)
    others = psf.fraction_within(band, radii[:, None], apart) @ rates[1:-1]
    # A star that is wider than usual, or off the centre, holds less than its correction assumes.
    circles = np.hypot(grid.x, grid.y) <= radii[:, None]
    usual = circles @ psf.smooth_brightness(band, np.hypot(grid.x, grid.y)) * CELL**2
    misjudged = np.hypot(
        circles @ model.templates()[0] / usual - 1,
        _WIDTH_ERROR * psf.width_sensitivity(band, radii),
    )
    counted = rates[0] * held + others + rates[-1] * np.pi * (radii / CELL) ** 2
    variance = (counted / _SECONDS + others**2) / held**2 + (misjudged * rates[0]) ** 2
    # An exposure too short to tell the radii apart would otherwise get the smallest.
    return float(radii[np.argmin(variance + (1 / _SECONDS / held) ** 2)])


def _without_neighbours(ring: Shape, field: Field, times: Array) -> Shape:
    band, stars = field.model.band, field.neighbours
    sky = max(field.model.rates[-1] / CELL**2, band.typical_sky / 10)
    positions = stars.offsets(ring, times.mean())
    within = [psf.fraction_within(band, r, np.hypot(*positions.T)) for r in ring.size]
    flux = stars.rate * (within[1] - within[0])
    east, north, _ = regions.sample(ring, 60)
    left, annulus = np.ones(len(east), dtype=bool), ring
    # Holes travel with the target, so that the area is fixed, and are wider by the way they go.
    travel = np.hypot(ring.motion[0], ring.motion[1]) * np.ptp(times) / 2 if ring.motion else 0.0
    for k in np.argsort(-flux)[:_MOST_HOLES]:
        glare = stars.rate[k] * psf.smooth_brightness(band, _HOLE_RADII) > _TOLERATED_HALO * sky
        radius = float(_HOLE_RADII[min(glare.sum(), len(glare) - 1)] + travel)
        kept = left & (np.hypot(east - positions[k, 0], north - positions[k, 1]) > radius)
        matters = flux[k] > _FAINTEST_CUT * sky * regions.area(ring)
        if matters and _LEAST_LEFT * len(left) <= kept.sum() < left.sum():
            ra, dec = map(
                float, sphere.deproject(positions[k, 0], positions[k, 1], ring.ra, ring.dec)
            )
            left, annulus = kept, annulus & ~Shape.ring(ra, dec, radius, motion=ring.motion)
    return annulus


def choose_regions(region: Shape, field: Field, times: Array) -> tuple[Shape, Shape]:
    """The aperture and annulus, within the circle that ``field`` was fitted in."""
    outer = region.reach
    radius = _radius(field, _RADII[outer / 2.3 >= _RADII])
    inner = round(min(max(_NEAREST_SKY, _SKY_BEYOND_STAR * radius), outer * 2 / 3))
    aperture = Shape.ring(region.ra, region.dec, radius, motion=region.motion)
    ring = Shape.ring(region.ra, region.dec, outer, inner, region.motion)
    return aperture, _without_neighbours(ring, field, times)
