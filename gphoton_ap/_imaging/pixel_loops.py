"""The compiled loops of imaging. Importing this module imports numba."""

import math

from .._geometry.sphere import SMALL_ANGLE, small_sin_cos
from .._support.arrays import Array
from .._support.compiling import compiled, jitable


@jitable
def _sine_cosine(angle: float) -> tuple[float, float]:
    """Several times faster than the library's for the small angles within a field."""
    if abs(angle) < SMALL_ANGLE:
        return small_sin_cos(angle)
    return math.sin(angle), math.cos(angle)


@compiled
def find_pixels(
    pixel: Array, ra: Array, dec: Array, ra0: float, dec0: float, m: Array, rows: int, columns: int
) -> None:
    """Set each position's index in the flattened image, or -1 if it is outside.

    ``m`` takes a direction's parts east of (ra0, dec0), north of it and along it to the plane.
    """
    sin0, cos0 = math.sin(math.radians(dec0)), math.cos(math.radians(dec0))
    for k in range(len(ra)):
        sin_lon, cos_lon = _sine_cosine(math.radians(ra[k] - ra0))
        sin_lat, cos_lat = _sine_cosine(math.radians(dec[k] - dec0))
        cos_dec = cos0 * cos_lat - sin0 * sin_lat
        sag = cos_dec * (1 - cos_lon)
        east, north, along = cos_dec * sin_lon, sin_lat + sin0 * sag, cos_lat - cos0 * sag
        depth = m[2, 0] * east + m[2, 1] * north + m[2, 2] * along
        x = (m[0, 0] * east + m[0, 1] * north + m[0, 2] * along) / depth
        y = (m[1, 0] * east + m[1, 1] * north + m[1, 2] * along) / depth
        inside = depth > 0 and 0 <= x < columns and 0 <= y < rows
        pixel[k] = int(y) * columns + int(x) if inside else -1


@compiled
def add_events(sums: Array, pixel: Array, weight: Array) -> None:
    """Add to each pixel's count, weight and squared weight, which share a cache line."""
    for k in range(len(pixel)):
        sums[pixel[k], 0] += 1.0
        sums[pixel[k], 1] += weight[k]
        sums[pixel[k], 2] += weight[k] * weight[k]


@compiled
def add_outline(slope: Array, edges: Array, to_plane: Array, seconds: Array) -> None:
    """Lay a region on an image once for each matrix, so that summing along rows fills it.

    ``edges`` are the (x0, y0, x1, y1) of the region's outline. Where one crosses a pixel, it
    changes the cover of that pixel by the area to its right, and of all later ones in the row by
    its height. ``slope`` holds those changes, and has a column to spare.
    """
    rows, columns = slope.shape[0], slope.shape[1] - 1
    # With the edges outermost, the writes stay within the dither's reach, and so in cache.
    for e in range(len(edges)):
        u0, v0, u1, v1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        for s in range(len(seconds)):
            m, weight = to_plane[s], seconds[s]
            near = 1 / (m[2, 0] * u0 + m[2, 1] * v0 + m[2, 2])
            far = 1 / (m[2, 0] * u1 + m[2, 1] * v1 + m[2, 2])
            x0 = (m[0, 0] * u0 + m[0, 1] * v0 + m[0, 2]) * near
            y0 = (m[1, 0] * u0 + m[1, 1] * v0 + m[1, 2]) * near
            x1 = (m[0, 0] * u1 + m[0, 1] * v1 + m[0, 2]) * far
            y1 = (m[1, 0] * u1 + m[1, 1] * v1 + m[1, 2]) * far
            if y0 > y1:
                x0, y0, x1, y1, weight = x1, y1, x0, y0, -weight
            y, top = max(y0, 0.0), min(y1, float(rows))
            if not y < top:
                continue
            lean = (x1 - x0) / (y1 - y0)
            steepness = weight / abs(lean)
            x, row = x0 + (y - y0) * lean, int(y)
            while y < top:
                next_y = min(row + 1.0, top)
                next_x = x0 + (next_y - y0) * lean
                left, right, rise = min(x, next_x), max(x, next_x), (next_y - y) * weight
                if right <= 0:
                    slope[row, 0] += rise
                elif left < columns:
                    if left < 0:
                        slope[row, 0] -= left * steepness
                        rise, left = rise + left * steepness, 0.0
                    column = int(left)
                    while column < columns:
                        last = right <= column + 1
                        end = right if last else column + 1.0
                        part = rise if last else (end - left) * steepness
                        beyond = part * ((left + end) / 2 - column)
                        slope[row, column] += part - beyond
                        slope[row, column + 1] += beyond
                        if last:
                            break
                        rise, left, column = rise - part, end, column + 1
                x, y, row = next_x, next_y, row + 1
