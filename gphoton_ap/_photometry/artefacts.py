"""Finding events that are not flux from the sky: unmasked hotspots, and ghosts."""

import numpy as np

from .._geometry import intervals, regions, sphere
from .._geometry.shapes import Shape
from .._instrument import detector
from .._instrument.constants import (
    CSP_RECOVERY,
    GHOST_OFFSETS,
    GHOST_YA,
    LAST_ECLIPSE_WITHOUT_GHOSTS,
    MAP_PIXEL,
    MAP_SIZE,
    XI_PER_ARCSEC,
)
from .._instrument.observation import Observation
from .._support.arrays import Array, ramps

_CELL = MAP_PIXEL / 2  # arcsec; events are counted in boxes of three cells a side
_CHANCE = 1e-9  # of so many events in a box, of which a field has a million
_CONTRAST = 2.0  # a hotspot's box over the sky's; the flat and the exposure vary by less
_RING = 10  # cells to the boxes that a candidate is compared with
_GOLDEN = 0.6180339887
_WIDEST = 6000.0  # arcsec; events further from the others are ignored


class _Boxes:
    """Counts of events in overlapping boxes of a plane."""

    def __init__(self, x: Array, y: Array) -> None:
        i, j = (
            np.floor(np.clip(v, v[0] - _WIDEST, v[0] + _WIDEST) / _CELL).astype(np.int32)
            for v in (x, y)
        )
        i, j = (v - (v.min() - _RING) for v in (i, j))
        self.shape = int(i.max()) + _RING + 1, int(j.max()) + _RING + 1
        self.cell = i * self.shape[1] + j

    def count(self, events: Array | slice = slice(None)) -> Array:
        """The events in the box about each cell, flattened."""
        cells = np.bincount(self.cell[events], minlength=self.shape[0] * self.shape[1])
        return self.spread(cells.astype(np.int32))

    def spread(self, cells: Array) -> Array:
        for step in (1, self.shape[1]):
            cells = cells + np.roll(cells, step) + np.roll(cells, -step)
        return cells

    def around(self, boxes: Array, cells: Array) -> Array:
        """The upper quartile of the boxes on a ring about each cell, which an edge cannot lower."""
        turn = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        i, j = np.rint([_RING * np.cos(turn), _RING * np.sin(turn)]).astype(int)
        ring = boxes.take(cells[:, None] + i * self.shape[1] + j, mode="clip")
        return np.asarray(np.quantile(ring, 0.75, axis=1)) if len(cells) else np.empty(0)


def _on_sky(ra: Array, dec: Array) -> _Boxes:
    return _Boxes(*np.nan_to_num(sphere.project(ra, dec, ra[0], dec[0]), nan=_WIDEST))


def find_hotspots(ra: Array, dec: Array, xi: Array, eta: Array) -> Array:
    """The map pixels of hotspots, from the events of one pointing.

    A star's events, even a flare's, are denser on the sky than on the detector, over which the
    dither spreads them. A hotspot's are the reverse. Without a dither none can be found.
    """
    from scipy.special import pdtrc

    found = np.zeros(MAP_SIZE**2, dtype=bool)
    if len(ra):
        fixed, sky = _Boxes(xi / XI_PER_ARCSEC, eta / XI_PER_ARCSEC), _on_sky(ra, dec)
        everything = fixed.count()
        still = fixed.count(everything[fixed.cell] > _CONTRAST * sky.count()[sky.cell])
        cells = np.flatnonzero((2 * still > everything) & (still > 8))
        usual = np.maximum(fixed.around(everything, cells), 1)
        hot = np.zeros(len(still), dtype=bool)
        hot[cells] = (still[cells] > _CONTRAST * usual) & (pdtrc(still[cells], usual) < _CHANCE)
        events = hot[fixed.cell]
        found[detector.pixel_index(xi[events], eta[events])] = True
    return found.reshape(MAP_SIZE, MAP_SIZE)


def ghost_times(observation: Observation) -> Array:
    """The times at which stars have ghosts."""
    aspect = observation.aspect
    late = (aspect.eclipse > LAST_ECLIPSE_WITHOUT_GHOSTS) | (aspect.t >= CSP_RECOVERY[1])
    return aspect.during(late) if observation.band_name == "NUV" else intervals.NEVER


def find_ghosts(ra: Array, dec: Array, ya: Array) -> Array:
    """Which events of one pointing are ghosts'.

    Ghosts are the patches of sky where a low ``ya`` is commoner than elsewhere. As many of the low
    events stay there as the others call for, so that the sky and any star keep their flux.
    """
    from scipy.special import bdtrc

    ghost, low = np.zeros(len(ya), dtype=bool), ya < GHOST_YA
    if not low.any() or low.all():
        return ghost
    sky = _on_sky(ra, dec)
    everything, lows, fraction = sky.count(), sky.count(low), float(low.mean())
    for _ in range(2):  # the second time, with the fraction of the sky that has no ghost
        cells = np.flatnonzero(lows > 1.5 * fraction * everything + 5)
        with_ghosts = np.zeros(len(lows), dtype=bool)
        with_ghosts[cells] = bdtrc(lows[cells] - 1, everything[cells], fraction) < _CHANCE
        with_ghosts = sky.spread(with_ghosts)
        clear = ~with_ghosts[sky.cell]
        fraction = min(float(low[clear].mean()), fraction) if clear.any() else fraction
    # In each cell, with the fractions carried on; and a scramble, so that time plays no part.
    suspects = np.flatnonzero(~clear & low)
    suspects = suspects[np.lexsort([suspects * _GOLDEN % 1, sky.cell[suspects]])]
    cells, found = np.unique(sky.cell[suspects], return_counts=True)
    due = (
        np.bincount(sky.cell[~clear & ~low], minlength=len(lows))[cells] * fraction / (1 - fraction)
    )
    innocent = np.diff(np.rint(np.r_[0, np.cumsum(due)]))
    ghost[suspects] = ramps(found) >= np.repeat(innocent, found)
    return ghost


def ghosts_reach(observation: Observation, ra: Array, dec: Array, shape: Shape) -> Array:
    """Whether each star's ghosts may fall in a shape, at any of the detector's rolls."""
    aspect, reached = observation.aspect, np.zeros(len(ra), dtype=bool)
    with_ghosts = intervals.intersect(ghost_times(observation), observation.span)
    records = np.flatnonzero(intervals.contains(with_ghosts, aspect.t))
    along = np.linspace(*GHOST_OFFSETS, 11)[:, None] * [1, -1]
    for record in records[np.unique(aspect.leg[records], return_index=True)[1]]:
        east, north = (axis @ aspect.frames[record, 1] for axis in sphere.local_axes(ra, dec))
        there = sphere.deproject(np.outer(along, east), np.outer(along, north), ra, dec)
        inside = regions.contains(shape, there[0].ravel(), there[1].ravel(), aspect.t[record])
        reached |= inside.reshape(-1, len(ra)).any(axis=0)
    return reached
