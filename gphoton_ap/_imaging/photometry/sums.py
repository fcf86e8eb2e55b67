"""The net count rate in an aperture, with its masked and unexposed parts filled in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._geometry import sphere
from ..._geometry.ellipses import Ellipse
from ..._geometry.shapes import Shape
from ..._inputs.photometry_request import offset_in
from ..._support.arrays import Array, ratio
from .cutouts import Cutout
from .sky import Sky

_SUBPIXELS = 5  # each way, for a shape whose overlap with a pixel photutils cannot give exactly
# A pixel with less than both of these is too noisy to use: seconds, and a fraction of the median.
_SHALLOW_SECONDS, _SHALLOW_FRACTION = 20.0, 0.2


@dataclass(frozen=True, eq=False)
class Scene:
    """A cutout, with all that is to be taken out of it."""

    cutout: Cutout
    sky: Sky
    wings: Array
    masked: Array


class ApertureSum(NamedTuple):
    """Rates are in count/s."""

    rate: float
    background: float  # the sky and the wings that were subtracted
    variance: float  # from the photons in the aperture
    sky_variance: float
    rate_per_count: float
    alpha: float  # the aperture's exposure times area, over the annulus's
    exposure: float
    area: float  # arcsec2
    coverage: float
    masked_fraction: float
    filled: float  # the part of the rate that the profile supplied
    wings: float
    has_centre: bool  # whether the profile was measured all the way in

    @property
    def error(self) -> float:
        return float(np.sqrt(self.variance + self.sky_variance))


def as_ellipse(shape: Shape, centre: Shape) -> Ellipse | None:
    """The shape, if it is a circle or an ellipse about the centre."""
    simple = shape.kind == "ellipse" or shape.circle_radius is not None
    concentric = (shape.ra, shape.dec) == (centre.ra, centre.dec)
    return Ellipse.enclosing(shape) if simple and concentric else None


def holds(shape: Shape, centre: Shape, east: Array, north: Array) -> Array:
    """Whether points, in arcsec from ``centre``, lie in a shape."""
    ellipse = as_ellipse(shape, centre)
    return (
        offset_in(shape, centre, east, north) if ellipse is None else ellipse.contains(east, north)
    )


def overlap(cutout: Cutout, shape: Shape) -> Array:
    """The fraction of each pixel that lies in a shape."""
    from photutils.aperture import EllipticalAperture

    centre, (east, north) = cutout.centre, cutout.offsets
    if (ellipse := as_ellipse(shape, centre)) is not None:
        sin, cos = np.sin(np.radians(ellipse.theta)), np.cos(np.radians(ellipse.theta))
        on_sky = np.array([[sin, cos], [cos, -sin]]) * ellipse[:2]
        axes, (a, b), _ = np.linalg.svd(cutout.to_pixels @ on_sky)
        aperture = EllipticalAperture(cutout.origin, a, b, theta=np.arctan2(*axes[::-1, 0]))
        return np.asarray(np.nan_to_num(aperture.to_mask(method="exact").to_image(east.shape)))
    near = cutout.window(sphere.project(shape.ra, shape.dec, centre.ra, centre.dec), shape.reach)
    fraction, line = np.zeros(east.shape), (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
    for y in line:
        dx, dy = cutout.matrix @ [line, np.full(_SUBPIXELS, y)]
        points = east[near][..., None] + dx, north[near][..., None] + dy
        fraction[near] += offset_in(shape, centre, *points).sum(axis=-1) / _SUBPIXELS**2
    return fraction


def _in_aperture(cutout: Cutout, shape: Shape, pixels: Array, fraction: Array) -> list[Array]:
    """The weighted counts of each of some pixels that lie in the aperture, and their variance."""
    if (photons := cutout.photons) is None:
        return [cutout.total.take(pixels) * fraction, cutout.variance.take(pixels) * fraction**2]
    touched = np.zeros(cutout.variance.size, dtype=bool)
    touched[pixels] = True
    rows = np.flatnonzero(touched.take(photons.pixel))
    east, north = (offset.take(rows).astype(float) for offset in photons[:2])
    rows = rows[holds(shape, cutout.centre, east, north)]
    pixel, weight = photons.pixel.take(rows), photons.weight.take(rows)
    return [np.bincount(pixel, w, touched.size).take(pixels) for w in (weight, weight**2)]


def aperture_sum(scene: Scene, shape: Shape, fraction: Array) -> ApertureSum | None:
    """None if no part of the aperture is both exposed and unmasked.

    Each usable pixel's net counts are divided by its own exposure. Any other pixel takes the mean
    of the usable ones in its elliptical annulus. The sum is linear in the counts, so its
    variance follows exactly.
    """
    cutout, sky = scene.cutout, scene.sky
    pixels = np.flatnonzero(fraction)
    fraction, seconds = fraction.take(pixels), cutout.seconds.take(pixels)
    if not seconds.any():
        return None
    shallow = min(_SHALLOW_SECONDS, _SHALLOW_FRACTION * np.median(seconds[seconds > 0]))
    exposed = seconds >= shallow
    usable = exposed & ~scene.masked.take(pixels)
    if not usable.any():
        return None
    direct, fill, has_centre = usable / np.maximum(seconds, shallow), np.zeros(len(pixels)), True
    if not usable.all():
        radius = Ellipse.enclosing(shape).radius(*(v.take(pixels) for v in cutout.offsets))
        ring = (radius / cutout.scale).astype(np.intp)
        fill, has_centre = _filling(ring, fraction, seconds, usable)
    scale = direct + fill  # count/s for each weighted count
    counts, variance = _in_aperture(cutout, shape, pixels, fraction)
    wings = scene.wings.take(pixels) * seconds * fraction
    background = sky.counts.take(pixels) * fraction + wings
    # What each visit's sky level is multiplied by.
    areas = cutout.exposure.reshape(len(sky.levels), -1)[:, pixels] @ (scale * fraction)
    leverage = areas**2 / np.where(sky.exposure > 0, sky.exposure, sky.exposure.sum())
    weight, area = cutout.photon_weight, fraction.sum()
    per_count = weight * (scale**2 * fraction) @ seconds / areas.sum()
    alpha = weight * leverage.sum() / areas.sum() / per_count
    subtracted = float(scale @ background)
    return ApertureSum(
        rate=float(scale @ counts) - subtracted,
        background=subtracted,
        # Too few photons would claim too small an error, so the sky's or one photon's is the least.
        variance=max(float(scale**2 @ variance), per_count * subtracted, per_count**2),
        sky_variance=float(weight * leverage @ np.maximum(sky.levels, 0)),
        rate_per_count=per_count,
        alpha=alpha,
        exposure=float(np.average(seconds[exposed], weights=fraction[exposed])),
        area=area * cutout.pixel_area,
        coverage=fraction[exposed].sum() / area,
        masked_fraction=fraction[~usable].sum() / area,
        filled=float(fill @ (counts - background)),
        wings=float(scale @ wings),
        has_centre=has_centre,
    )


def _filling(ring: Array, fraction: Array, seconds: Array, usable: Array) -> tuple[Array, bool]:
    """What each usable pixel's counts are multiplied by, to stand for the rest of its annulus."""
    missing = np.bincount(ring, fraction * ~usable)
    depth = np.bincount(ring, fraction * seconds * usable)
    # An annulus with no usable pixel borrows from the nearest that has some.
    measured = np.flatnonzero(depth)
    nearest = measured[np.abs(np.arange(len(depth))[:, None] - measured).argmin(axis=1)]
    missing = np.bincount(nearest, missing, len(depth))
    return np.nan_to_num(ratio(missing, depth))[ring] * usable, bool(measured[0] <= ring.min() + 1)
