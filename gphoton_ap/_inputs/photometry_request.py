"""The arguments of ``aperture_photometry``: a target's aperture and annulus, and the masks."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import Column

from .._geometry import regions, sphere
from .._geometry.shapes import Shape
from .._support.arrays import Array, Columns
from .._support.errors import LimitError
from .._support.files import PathLike
from . import apertures, arguments
from .targets import Targets

WIDEST_APERTURE = 1800.0  # arcsec from its centre to its edge
_FURTHEST_OFF = 60.0  # arcsec by which an aperture may miss its own target
_SAME_CENTRE = 0.01  # arcsec


@dataclass(frozen=True, eq=False)
class Target:
    """One target and its regions, which are None where they are to be chosen."""

    position: Shape  # a point, with any proper motion
    aperture: Shape | None = None
    annulus: Shape | None = None
    holes: tuple[Shape, ...] = ()  # excluded from the aperture, and so masked

    @property
    def centre(self) -> Shape:
        """The middle of the aperture, which moves with the target."""
        where = self.aperture or self.position
        return Shape.ring(where.ra, where.dec, 0, motion=where.motion or self.position.motion)


@dataclass(frozen=True, eq=False)
class Mask:
    """Stars, whose masks are sized by their brightness, and regions that are masked as drawn."""

    stars: Targets = field(default_factory=lambda: Targets.from_degrees(*np.empty((2, 0))))
    shapes: tuple[Shape, ...] = ()

    @classmethod
    def from_regions(cls, given: list[Any]) -> Self:
        """A point marks a star. A region counts whether or not it is marked as excluded."""
        points = [each.center for each in given if type(each).__name__ == "PointSkyRegion"]
        shapes = (
            apertures.to_shape(each, "mask")
            for each in given
            if type(each).__name__ != "PointSkyRegion"
        )
        return cls(
            Targets.from_coordinates([point.icrs for point in points]),
            tuple(~shape if shape.kind == "not" else shape for shape in shapes),
        )


@dataclass(frozen=True, eq=False)
class PhotometryRequest:
    """The arguments, checked."""

    listed: Targets
    targets: list[Target]
    mask: Mask
    sigma: float
    extras: Columns  # the list's own reddening and redshift, a row a target


def is_ds9(path: PathLike) -> bool:
    return str(path).lower().endswith((".reg", ".ds9"))


def as_regions(given: Any, name: str) -> list[Any] | None:
    """Apertures or regions one by one; None if ``given`` is something else."""
    if isinstance(given, str | os.PathLike):
        return list(apertures.read_ds9(given, name)) if is_ds9(given) else None
    if hasattr(given, "positions"):
        return [given] if given.isscalar else list(given)
    if _is_region(given):
        return [given]
    if isinstance(given, list | tuple) or type(given).__name__ == "Regions":
        parts = [as_regions(each, name) for each in given]
        if parts and all(parts):
            return [region for part in parts for region in part or ()]
    return None


def _is_region(given: Any) -> bool:
    return (
        isinstance(given, Shape)
        or type(given).__module__.startswith("regions.shapes")
        or (type(given).__name__.startswith("Compound"))
    )


def _moved(shape: Shape, origin: Shape, to: Shape) -> Shape:
    """The shape, carried along as ``origin`` goes to ``to``."""
    offset = sphere.project(shape.ra, shape.dec, origin.ra, origin.dec)
    ra, dec = sphere.deproject(*offset, to.ra, to.dec) if any(offset) else (to.ra, to.dec)
    parts = tuple(_moved(part, origin, to) for part in shape.parts)
    return replace(shape, ra=float(ra), dec=float(dec), parts=parts, motion=to.motion)


def _apart(first: Shape, second: Shape) -> float:
    return float(sphere.separation(first.ra, first.dec, second.ra, second.dec))


def _one_each(given: Any, name: str, count: int) -> list[Any] | None:
    """An item for each target; None if ``given`` is one item for all."""
    items = given
    if isinstance(given, str | os.PathLike):
        items = [
            each for each in apertures.read_ds9(given, name) if not apertures.is_excluded(each)
        ]
    if count == 1 and (drawn := as_regions(items, name)) and not hasattr(drawn[0], "positions"):
        return None  # regions that make up one aperture together
    if hasattr(items, "positions"):
        is_one = items.isscalar
    elif isinstance(items, np.ndarray | list | tuple):
        is_one = (isinstance(items, np.ndarray) and not items.ndim) or (
            name == "annulus" and len(items) == 2 and all(map(_is_radius, items))
        )
    else:
        is_one = type(items).__name__ != "Regions"
    if is_one or (len(items) == 1 and items is not given):
        return None
    if len(items) not in (1, count):
        raise ValueError(
            f"{name} must be one for all the targets or one for each, but there are {len(items)} "
            f"for {count} target{'s' * (count != 1)}"
        )
    return list(items) * (count // len(items))


def _is_radius(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, np.ndarray) and not value.ndim)


def shapes_for(given: Any, name: str, centres: list[Shape], names: Array) -> list[Shape | None]:
    """One region for all is moved onto each target. One for each stays where it was drawn."""
    if given is None:
        return [None] * len(centres)
    if isinstance(given, Column) and given.unit:
        given = given.quantity
    items = _one_each(given, name, len(centres))
    shapes: list[Shape | None] = []
    if items is None or all(item is items[0] is not None for item in items):
        shape = _bounded(given if items is None else items[0], name, centres[0])
        if len(centres) == 1 and _apart(shape, centres[0]) <= shape.reach + _FURTHEST_OFF:
            return [shape]
        return [_moved(shape, shape, centre) for centre in centres]
    for item, centre, label in zip(items, centres, names, strict=True):
        try:
            own = None if item is None else _bounded(item, name, centre)
        except (TypeError, ValueError) as error:
            raise type(error)(f"target {str(label)!r}: {error}") from None
        if own is not None and (apart := _apart(own, centre)) > own.reach + _FURTHEST_OFF:
            raise ValueError(
                f"the {name} of target {str(label)!r} lies {apart:,.0f} arcsec from it; give "
                "them in the targets' order"
            )
        shapes.append(own)
    return shapes


def _bounded(item: Any, name: str, centre: Shape) -> Shape:
    if name == "annulus" and _is_radius(item):
        raise ValueError(f"annulus must be (inner, outer) or a sky annulus, got {item}")
    shape = apertures.to_shape(item, name, centre)
    if not shape.reach <= (most := WIDEST_APERTURE * (1 if name == "aperture" else 2)):
        raise LimitError(
            f"{name} must lie within {most:g} arcsec of its centre, got {shape.describe()}"
        )
    return shape


def _without_holes(aperture: Shape) -> tuple[Shape, tuple[Shape, ...]]:
    """A part that is cut out hides some of the target. A central one makes an annulus."""
    holes = []
    while aperture.kind == "and" and aperture.parts[1].kind == "not":
        if _apart(hole := ~aperture.parts[1], aperture) < _SAME_CENTRE:
            break
        aperture = aperture.parts[0]
        holes.append(hole)
    return aperture, tuple(holes)


def parse_targets(listed: Targets, aperture: Any, annulus: Any) -> list[Target]:
    if not len(listed):
        raise ValueError("the list of targets is empty")
    if annulus is None:
        annulus = apertures.ds9_background(aperture)
    targets = []
    positions = listed.shapes(0.0)
    for position, shape in zip(
        positions, shapes_for(aperture, "aperture", positions, listed.name), strict=True
    ):
        shape, holes = (None, ()) if shape is None else _without_holes(shape)
        targets.append(Target(position, shape, holes=holes))
    rings = shapes_for(annulus, "annulus", [each.centre for each in targets], listed.name)
    return [replace(each, annulus=ring) for each, ring in zip(targets, rings, strict=True)]


def offset_in(shape: Shape, centre: Shape, east: Array, north: Array) -> Array:
    """Whether points, in arcsec from ``centre``, lie in a shape."""
    return regions.contains(shape, *sphere.deproject(east, north, centre.ra, centre.dec))


def increasing_radii(radii: Any) -> Array:
    """Arcseconds, for the bins of a profile. A first edge of zero may be given or left out."""
    listed = radii if isinstance(radii, list | tuple) else np.ravel(radii)
    edges = np.array([arguments.arcseconds(each, "radii", allow_zero=True) for each in listed])
    if not edges.any() or np.any(np.diff(edges) <= 0):
        raise ValueError(f"radii must be positive and increasing, got {edges * u.arcsec}")
    return np.asarray(edges[edges > 0])
