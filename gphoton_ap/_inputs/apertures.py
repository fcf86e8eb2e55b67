"""Turning photutils apertures, `regions` objects and DS9 files into shapes."""

import operator
import os
import re
from functools import reduce
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._geometry import sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.ellipses import Ellipse
from .._geometry.shapes import Shape
from .._support.errors import LimitError, warn
from .._support.files import PathLike, check_readable
from .._support.text import read_text
from .arguments import arcseconds, proper_motion, sky_position

_DS9_SHAPE = re.compile(
    r"\s*(\w+\s*;)?\s*[-+]?(circle|ellipse|box|polygon|annulus)\b", re.IGNORECASE
)
_DS9_BACKGROUND = re.compile(r"#.*\bbackground\b", re.IGNORECASE)
_DS9_EXCLUDED = re.compile(r"\s*(\w+\s*;)?\s*-")
_DS9_TEXT = re.compile(r"\{[^}]*\}")


def to_shape(region: Any, name: str, centre: Shape | None = None) -> Shape:
    """The shape of a user's region. Bare radii are drawn about ``centre``."""
    if isinstance(region, Shape):
        return region
    if isinstance(region, str | os.PathLike):
        return _from_ds9(region, name)
    if _is_size(region):
        return _from_radii(region, name, centre)
    if hasattr(region, "positions") and isinstance(region.positions, SkyCoord):
        return _from_photutils(region, name)
    return _from_regions(region, name)


def circle_around(position: SkyCoord, outer: float, inner: float = 0.0) -> Shape:
    icrs = sky_position(position)
    return Shape.ring(icrs.ra.deg, icrs.dec.deg, outer, inner, proper_motion(icrs))


def _is_size(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(_is_size(item) for item in value)
    return isinstance(value, int | float | np.number | np.ndarray)


def annulus_radii(radii: Any, name: str) -> tuple[float, float]:
    """Inner and outer radius in arcsec, from one angle or a pair."""
    if not isinstance(radii, list | tuple) and np.ndim(radii) == 0:
        return 0.0, arcseconds(radii, name)
    if len(radii) != 2:
        raise ValueError(f"{name} must be one radius or (inner, outer), got {radii}")
    inner, outer = (arcseconds(radius, name, allow_zero=True) for radius in radii)
    if inner >= outer:
        raise ValueError(
            f"{name} is inside out: its inner radius, {inner:g} arcsec, "
            f"must be less than its outer, {outer:g} arcsec"
        )
    return inner, outer


def _from_radii(radii: Any, name: str, centre: Shape | None) -> Shape:
    inner, outer = annulus_radii(radii, name)
    if inner and name == "aperture":
        raise ValueError(
            f"aperture must be one radius, got {radii}; for several use to_lightcurves, and for a "
            "ring a SkyCircularAnnulus"
        )
    if centre is None:
        raise ValueError(
            f"{name} is only a size, and these photons have no single target to centre it on; "
            "pass a SkyCircularAperture or a sky region"
        )
    return Shape.ring(centre.ra, centre.dec, outer, inner, centre.motion)


def _from_photutils(aperture: Any, name: str) -> Shape:
    from photutils.aperture import (
        SkyCircularAnnulus,
        SkyCircularAperture,
        SkyEllipticalAperture,
        aperture_to_region,
    )

    if not aperture.isscalar:
        if len(aperture) != 1:
            raise ValueError(
                f"{name} has {len(aperture)} positions; for several, use to_lightcurves"
            )
        aperture = aperture[0]
    if isinstance(aperture, SkyCircularAperture):
        return circle_around(aperture.positions, arcseconds(aperture.r, name))
    if isinstance(aperture, SkyCircularAnnulus):
        inner, outer = annulus_radii((aperture.r_in, aperture.r_out), name)
        return circle_around(aperture.positions, outer, inner)
    if isinstance(aperture, SkyEllipticalAperture) and aperture.positions.frame.name == "icrs":
        # Ten times faster than by way of a region, which matters for a list.
        axes = arcseconds(aperture.a, name), arcseconds(aperture.b, name)
        ellipse = Ellipse(*axes, float(aperture.theta.to_value(u.deg)))
        return ellipse.at(circle_around(aperture.positions, 0.0))
    return _from_regions(aperture_to_region(aperture), name)


def _from_ds9(path: PathLike, name: str) -> Shape:
    """Regions marked as background serve as the annulus, and the rest as the aperture."""
    source = check_readable(path)
    regions = read_ds9(source, name)
    rings = ["Annulus" in type(region).__name__ and not is_excluded(region) for region in regions]
    if name == "aperture" and any(rings) and not all(rings):
        warn(
            f"the annulus in {source} is taken as part of the aperture; mark it '# background' if "
            "it is not"
        )
    return _from_regions(regions, name)


def read_ds9(path: PathLike, name: str) -> Any:
    """The file's regions that can serve as the argument ``name``."""
    from regions import Regions

    source = check_readable(path)
    lines = read_text(source).splitlines()
    is_shape = [bool(_DS9_SHAPE.match(line)) for line in lines]
    marked = [_is_background(line) for line in lines]
    wanted = name == "annulus" and any(marked)
    # A plain exclusion cuts both regions; one marked as background cuts only that.
    kept = [
        line
        for line, shape, background in zip(lines, is_shape, marked, strict=True)
        if not shape or background == wanted or (wanted and _DS9_EXCLUDED.match(line))
    ]
    try:
        regions = Regions.parse("\n".join(kept), format="ds9")
    except Exception as error:  # the parser raises several types of its own
        raise ValueError(f"cannot read {source} as a DS9 region file: {error}") from error
    if not len(regions):
        raise ValueError(f"{source} holds no DS9 region that can serve as the {name}")
    return regions


def ds9_background(aperture: Any) -> Any:
    """The aperture again, if it is a DS9 file that marks a background; otherwise None."""
    if not isinstance(aperture, str | os.PathLike):
        return None
    return (
        aperture
        if any(map(_is_background, read_text(check_readable(aperture)).splitlines()))
        else None
    )


def _is_background(line: str) -> bool:
    return bool(_DS9_SHAPE.match(line) and _DS9_BACKGROUND.search(_DS9_TEXT.sub("", line)))


def is_excluded(region: Any) -> bool:
    # A compound region borrows its first part's meta, which that part has already honoured.
    borrowed = hasattr(region, "region1") and region.meta is region.region1.meta
    return not borrowed and not getattr(region, "meta", {}).get("include", True)


def _from_regions(region: Any, name: str) -> Shape:
    from regions import Regions

    if isinstance(region, Regions | list | tuple):
        if any(hasattr(part, "positions") for part in region):
            raise TypeError(
                f"{name} is a list of photutils apertures, but only one source is measured here; "
                "for a list of targets use aperture_photometry, or to_lightcurves"
            )
        parts = [_from_regions(part, name) for part in region]
        included = [part for part in parts if part.kind != "not"]
        excluded = [part for part in parts if part.kind == "not"]
        if not parts:
            raise ValueError(f"{name} is an empty list of regions")
        return reduce(
            operator.and_, [reduce(operator.or_, included), *excluded] if included else excluded
        )
    shape = region if isinstance(region, Shape) else _from_region(region, name)
    return ~shape if is_excluded(region) else shape


def _from_region(region: Any, name: str) -> Shape:
    import regions

    if isinstance(region, regions.CompoundSkyRegion):
        left, right = _from_regions(region.region1, name), _from_regions(region.region2, name)
        if region.operator is operator.xor:
            return (left | right) & ~(left & right)
        return region.operator(left, right)
    if isinstance(region, regions.CircleSkyRegion):
        return circle_around(region.center, arcseconds(region.radius, name))
    if isinstance(region, regions.CircleAnnulusSkyRegion):
        inner, outer = annulus_radii((region.inner_radius, region.outer_radius), name)
        return circle_around(region.center, outer, inner)
    if isinstance(region, regions.PolygonSkyRegion):
        return _polygon(region.vertices.icrs)
    kind = "ellipse" if "Ellipse" in type(region).__name__ else "rectangle"
    if isinstance(region, regions.EllipseSkyRegion | regions.RectangleSkyRegion):
        return _turned(kind, region.center, region.width, region.height, region.angle)
    if isinstance(region, regions.EllipseAnnulusSkyRegion | regions.RectangleAnnulusSkyRegion):
        outside = _turned(
            kind, region.center, region.outer_width, region.outer_height, region.angle
        )
        return outside & ~_turned(
            kind, region.center, region.inner_width, region.inner_height, region.angle
        )
    raise TypeError(
        f"{name} must be a photutils sky aperture, a sky region with an area, a DS9 file in sky "
        f"coordinates or a radius, got {type(region).__name__}"
    )


def _turned(
    kind: str, centre: SkyCoord, width: u.Quantity, height: u.Quantity, angle: u.Quantity
) -> Shape:
    """An ellipse or rectangle, whose angle is measured in its centre's own frame."""
    icrs = sky_position(centre)
    ra, dec = float(icrs.ra.deg), float(icrs.dec.deg)
    axis = centre.directional_offset_by(angle - 90 * u.deg, 10 * u.arcsec).icrs
    east, north = sphere.project(axis.ra.deg, axis.dec.deg, ra, dec)
    sides = arcseconds(width, "width"), arcseconds(height, "height")
    reach = (max(sides) if kind == "ellipse" else float(np.hypot(*sides))) / 2
    size = (*sides, float(np.degrees(np.arctan2(north, -east))))
    return Shape(kind, ra, dec, reach, size, motion=proper_motion(icrs))


def _polygon(vertices: SkyCoord) -> Shape:
    x, y, z = sphere.unit_vectors(vertices.ra.deg, vertices.dec.deg).mean(axis=0)
    ra, dec = (
        float(np.degrees(np.arctan2(y, x)) % 360),
        float(np.degrees(np.arctan2(z, np.hypot(x, y)))),
    )
    east, north = sphere.project(vertices.ra.deg, vertices.dec.deg, ra, dec)
    corners = tuple(np.column_stack([-east, north]).ravel().tolist())
    return Shape("polygon", ra, dec, float(np.hypot(east, north).max()), corners)


def check_bounded(shape: Shape, name: str, limit: float) -> None:
    if not shape.reach <= limit:
        raise LimitError(
            f"{name} must lie within {limit / ARCSEC_PER_DEGREE:g} deg of its centre, got "
            f"{shape.describe()}"
        )
