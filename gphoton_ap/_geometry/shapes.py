"""Plain descriptions of pieces of sky, which can be compared and saved."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._support.arrays import Array
from .._support.pickling import Portable
from . import sphere


@dataclass(frozen=True)
class Shape(Portable):
    """A region, drawn in the plane tangent at (ra, dec) with x west and y north, in arcsec.

    ``kind`` is "ring" (``size`` is its inner and outer radius; a circle has no hole), "ellipse"
    or "rectangle" (width, height, and angle in degrees), "polygon" (x0, y0, x1, y1, ...),
    "everywhere", or one of "and", "or" and "not" over ``parts``.
    """

    kind: str
    ra: float = 0.0
    dec: float = 0.0
    reach: float = np.inf  # no point of the shape is further from (ra, dec)
    size: tuple[float, ...] = ()
    parts: tuple["Shape", ...] = ()
    motion: tuple[float, ...] = ()  # arcsec/s east and north, and when it is at (ra, dec)

    @classmethod
    def ring(
        cls, ra: float, dec: float, outer: float, inner: float = 0.0, motion: tuple[float, ...] = ()
    ) -> Self:
        return cls(
            "ring", float(ra), float(dec), float(outer), (float(inner), float(outer)), (), motion
        )

    @property
    def circle_radius(self) -> float | None:
        return self.size[1] if self.kind == "ring" and self.size[0] == 0 else None

    def drift(self, t: Any) -> tuple[Any, Any]:
        """How far east and north proper motion has carried the shape by time ``t``."""
        if not self.motion or t is None:
            return 0.0, 0.0
        east, north, epoch = self.motion
        return east * (t - epoch), north * (t - epoch)

    def centre_at(self, t: Any) -> tuple[Array, Array]:
        if not self.motion:
            return np.asarray(self.ra), np.asarray(self.dec)
        return sphere.deproject(*self.drift(t), self.ra, self.dec)

    def describe(self) -> str:
        """A few words on the shape, for messages and provenance."""
        where = f"at {self.ra:.6f} {self.dec:+.6f}"
        if self.kind == "everywhere":
            return "the whole detector"
        if self.kind == "ring":
            inner, outer = self.size
            return (
                f"{outer:g} arcsec circle {where}"
                if inner == 0
                else f"{inner:g}-{outer:g} arcsec annulus {where}"
            )
        if self.kind in ("ellipse", "rectangle"):
            return f"{self.size[0]:g} x {self.size[1]:g} arcsec {self.kind} {where}"
        if self.kind == "not":
            return f"all but {self.parts[0].describe()}"
        if self.parts:
            return "(" + f" {self.kind} ".join(part.describe() for part in self.parts) + ")"
        return f"{self.kind} {where}"

    def __invert__(self) -> "Shape":
        return (
            self.parts[0] if self.kind == "not" else Shape("not", self.ra, self.dec, parts=(self,))
        )

    def __and__(self, other: "Shape") -> "Shape":
        if self == other or EVERYWHERE in (self, other):
            return other if self == EVERYWHERE else self
        bound = min(self, other, key=lambda shape: shape.reach)
        return Shape("and", bound.ra, bound.dec, bound.reach, (), (self, other), bound.motion)

    def __or__(self, other: "Shape") -> "Shape":
        if self == other or EVERYWHERE in (self, other):
            return self if self == other else EVERYWHERE
        apart = float(sphere.separation(self.ra, self.dec, other.ra, other.dec))
        reach = max(self.reach, apart + other.reach)
        return Shape("or", self.ra, self.dec, reach, (), (self, other), self.motion)


EVERYWHERE = Shape("everywhere")
