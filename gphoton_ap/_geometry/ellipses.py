"""Ellipses about a target, as astronomers state them."""

from typing import NamedTuple, Self

import numpy as np

from .._support.arrays import Array
from .shapes import Shape


class Ellipse(NamedTuple):
    """Semi-axes in arcsec, and the position angle of the first in degrees east of north."""

    a: float
    b: float
    theta: float = 0.0

    @classmethod
    def enclosing(cls, shape: Shape) -> Self:
        """One that holds a shape and has its centre; the shape itself if that is an ellipse."""
        if shape.kind == "and" and shape.parts[1].kind == "not":
            return cls.enclosing(shape.parts[0])
        if shape.kind not in ("ellipse", "rectangle"):
            return cls(shape.reach, shape.reach)
        width, height, angle = shape.size
        half = 0.5 if shape.kind == "ellipse" else 0.5**0.5
        if width < height:
            return cls(height * half, width * half, angle % 180)
        return cls(width * half, height * half, (angle - 90) % 180)

    def at(self, centre: Shape) -> Shape:
        """As a region of the sky."""
        if self.a == self.b:
            return Shape.ring(centre.ra, centre.dec, self.a, motion=centre.motion)
        size = (2 * self.a, 2 * self.b, self.theta + 90)
        reach = max(self.a, self.b)
        return Shape("ellipse", centre.ra, centre.dec, reach, size, motion=centre.motion)

    def grown(self, margin: float) -> Self:
        return self._replace(a=self.a + margin, b=self.b + margin)

    def scaled(self, a: float) -> Self:
        """The same form, with a semi-major axis of ``a``."""
        return self._replace(a=a, b=self.b * a / self.a)

    def radius(self, east: Array, north: Array) -> Array:
        """The semi-major axis of the ellipse of this form through each offset."""
        sin, cos = np.sin(np.radians(self.theta)), np.cos(np.radians(self.theta))
        across = (east * cos - north * sin) * (self.a / self.b)
        return np.asarray(np.sqrt((east * sin + north * cos) ** 2 + across**2))

    def contains(self, east: Array, north: Array) -> Array:
        return np.asarray(self.radius(east, north) <= self.a)

    @property
    def area(self) -> float:
        return float(np.pi * self.a * self.b)
