"""Covering many small circles with few cones."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._geometry import sphere
from .._geometry.shapes import Shape
from .._support.arrays import Array

_WIDEST_SHARING = 600.0  # arcsec from a cone's first circle
_ROWS_PER_CONE = 3000  # photons that are as costly to send as one more cone is to search
_ROUNDING = 0.001  # arcsec


def _places(circles: Sequence[Shape]) -> Array:
    return np.array([(circle.ra, circle.dec, circle.reach) for circle in circles]).T


def neighbourhoods(circles: Sequence[Shape], radius: float, free: Array) -> Iterator[Array]:
    """About each circle that is still ``free``, the free ones nearby, nearest first.

    The caller clears ``free`` for those that it takes.
    """
    from scipy.spatial import KDTree

    ra, dec, _ = _places(circles)
    tree = KDTree(directions := sphere.unit_vectors(ra, dec))
    for seed in np.lexsort([ra, dec]):
        while free[seed]:
            near = np.sort(
                tree.query_ball_point(directions[seed], radius / sphere.ARCSEC_PER_RADIAN)
            )
            near = near[free[near]]
            apart = np.linalg.norm(directions[near] - directions[seed], axis=1)
            yield near[np.argsort(apart, kind="stable")]


def enclosing(circles: Sequence[Shape]) -> Shape:
    """A cone that holds them all, about the middle of their extent."""
    if len(circles) == 1:
        return circles[0]
    ra, dec, reach = _places(circles)
    east, north = ((each.min() + each.max()) / 2 for each in sphere.project(ra, dec, ra[0], dec[0]))
    middle = (float(each) for each in sphere.deproject(east, north, ra[0], dec[0]))
    ra0, dec0 = middle
    return Shape.ring(ra0, dec0, (sphere.separation(ra, dec, ra0, dec0) + reach).max() + _ROUNDING)


def share(circles: Sequence[Shape], density: float) -> list[tuple[Shape, Array]]:
    """Cones, each with the circles that it holds, given the photons in a square arcsecond."""
    ra, dec, reach = _places(circles)
    free, found = np.ones(len(circles), dtype=bool), []
    for near in neighbourhoods(circles, _WIDEST_SHARING, free):
        # The cost a circle of a cone that takes in the nearest one, two, three and so on.
        offsets = sphere.project(ra[near], dec[near], ra[near[0]], dec[near[0]])
        sides = [np.maximum.accumulate(each) - np.minimum.accumulate(each) for each in offsets]
        radius = np.hypot(*sides) / 2 + np.maximum.accumulate(reach[near])
        cost = (_ROWS_PER_CONE + density * np.pi * radius**2) / np.arange(1, len(near) + 1)
        members = near[: np.argmin(cost) + 1]
        free[members] = False
        found.append((enclosing([circles[k] for k in members]), members))
    return found
