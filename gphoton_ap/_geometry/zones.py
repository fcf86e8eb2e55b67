"""Finding the neighbours of many points on the sky, by zones of declination.

This is the zones algorithm of Gray, Nieto-Santisteban & Szalay (2007, arXiv:cs/0701171). Unlike a
tree, it counts the candidate pairs before it makes them, so that memory can be bounded.
"""

from collections.abc import Iterator

import numpy as np

from .._support.arrays import Array, ramps

_POINTS, _PAIRS = 1 << 16, 1 << 20  # the most to handle at a time
_ZONE_KEYS = 4 * 360.0  # each zone lists its RA three times over, so that no range need wrap
_THINNEST_ZONE = 0.01  # degrees


def candidate_pairs(
    ra: Array, dec: Array, other_ra: Array, other_dec: Array, radius: float
) -> Iterator[tuple[Array, Array]]:
    """Indices of points and of others, for all pairs within ``radius`` degrees and a few more.

    They come in batches, in the order of the points. One batch has all the pairs of a point.
    """
    height = max(radius, _THINNEST_ZONE)
    keys = (other_dec // height * _ZONE_KEYS + other_ra + [[-360], [0], [360]]).ravel()
    order = np.argsort(keys)
    keys, others = keys[order], order % max(len(other_ra), 1)
    for first in range(0, len(ra), _POINTS):
        part = slice(first, first + _POINTS)
        middle = (dec[part, None] // height + [-1, 0, 1]) * _ZONE_KEYS + ra[part, None]
        sine = np.sin(np.radians(height)) / np.cos(np.radians(dec[part, None]))
        over_pole = np.abs(dec[part, None]) + height >= 90
        width = np.where(over_pole, 180, np.degrees(np.arcsin(np.minimum(sine, 1))) + 1e-6)
        starts = np.searchsorted(keys, middle - width)
        counts = np.searchsorted(keys, middle + width) - starts
        totals = counts.sum(axis=1)
        cuts = np.flatnonzero(np.diff(np.cumsum(totals) // _PAIRS)) + 1
        for rows in np.split(np.arange(len(totals)), cuts):
            lengths = counts[rows].ravel()
            found = others[np.repeat(starts[rows].ravel(), lengths) + ramps(lengths)]
            yield np.repeat(first + rows, totals[rows]), found
