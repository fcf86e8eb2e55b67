"""How much of each pixel of a grid lies in a shape."""

from collections.abc import Callable

import numpy as np

from .._geometry import regions
from .._geometry.shapes import Shape
from .._support.arrays import Array
from .sky_grid import Grid

_SAMPLES = 10  # across a pixel that the shape's edge may cut
_TOUCH = 1e-3  # of a pixel, by which it may overhang the shape
_BLOCK = 8  # pixels across the squares that are tested first
_BATCH = 1 << 18  # points

Test = Callable[[Array, Array], Array]


def simple_parts(shape: Shape) -> list[Shape]:
    return [leaf for part in shape.parts for leaf in simple_parts(part)] or [shape]


def _batches(indices: Array, points_each: int = 1) -> list[Array]:
    return np.array_split(indices, len(indices) * points_each // _BATCH + 1)


def _corners_held(corner: Array) -> Array:
    return np.asarray(
        corner[1:, 1:].astype(np.int8) + corner[1:, :-1] + corner[:-1, 1:] + corner[:-1, :-1]
    )


def _corners(inside: Test, grid: Grid, block: int) -> Array:
    """Whether each pixel's corners are inside; only blocks near the edge are looked into."""
    from scipy.ndimage import maximum_filter, minimum_filter

    # A block to spare on each side shows an edge that only just reaches the grid.
    y, x = (np.arange(-block, length + 3 * block, block) for length in grid.shape)
    coarse = np.concatenate([inside(x, band[:, None]) for band in _batches(y, len(x))])
    nearest = np.ix_(*((np.arange(length + 1) + block // 2) // block + 1 for length in grid.shape))
    corner = coarse[nearest]
    if block > 1:
        near_edge = maximum_filter(coarse, 5) != minimum_filter(coarse, 5)
        for part in _batches(np.flatnonzero(near_edge[nearest])):
            corner.flat[part] = inside(*np.divmod(part, corner.shape[1])[::-1])
    return np.asarray(corner)


def fraction_inside(shape: Shape, grid: Grid, t: float) -> Array:
    """The fraction of each pixel that lies in a shape; exactly 1 only if all of it does."""
    from scipy.ndimage import binary_dilation

    def inside(x: Array, y: Array) -> Array:
        ra, dec = grid.positions(x, y)
        return regions.contains(shape, ra.ravel(), dec.ravel(), t).reshape(ra.shape)

    convex = shape.circle_radius is not None or shape.kind == "rectangle"
    pixel = 2 * grid.cone.reach / np.hypot(*grid.shape)
    broad = convex and min(shape.size[1], shape.size[0] or np.inf) > 8 * _BLOCK * pixel
    held = _corners_held(_corners(inside, grid, _BLOCK if broad else 1))
    uncertain = held % 4 > 0
    # A part smaller than a pixel can lie between its corners, and a hole can bulge between them.
    centres = grid.pixels(*np.transpose([part.centre_at(t) for part in simple_parts(shape)]))
    uncertain.flat[centres[centres >= 0]] = True
    if not convex:
        uncertain = binary_dilation(uncertain)

    fraction = held / np.float32(4)
    line = np.r_[_TOUCH, (np.arange(_SAMPLES) + 0.5) / _SAMPLES, 1 - _TOUCH]
    for part in _batches(np.flatnonzero(uncertain), len(line) ** 2):
        y, x = np.divmod(part[:, None, None], grid.shape[1])
        points = inside(x + line, y + line[:, None])
        within = np.minimum(points[:, 1:-1, 1:-1].mean(axis=(1, 2)), 1 - _TOUCH)
        fraction.flat[part] = np.where(points.all(axis=(1, 2)), 1, within)
    return np.asarray(fraction)
