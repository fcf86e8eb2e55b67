"""The pointing, worked back from where events fell on the sky and on the detector."""

import numpy as np

from ..._geometry import sphere
from ..._instrument import clock
from ..._instrument.aspect import Aspect
from ..._instrument.constants import XI_PER_ARCSEC
from ..._support.arrays import Array, Columns

_STAMP_PHASE = 0.995  # the mission's records are stamped this far into a second
_FEWEST, _MOST = 5, 300  # events to fit a second with
_LEG_JUMP = 120.0  # arcsec in a second; the dither moves about 3


def fit_aspect(events: Columns, good: Array, eclipse: int) -> Aspect:
    """A record for each second that has enough of the ``good`` rows, which are in time order."""
    stamp = np.floor(np.round(events["time"][good] - _STAMP_PHASE, 6))
    stamps, first, counts = np.unique(stamp, return_index=True, return_counts=True)
    usable = counts >= _FEWEST
    stamps, first, counts = stamps[usable] + _STAMP_PHASE, first[usable], counts[usable]
    if not len(stamps):
        return Aspect.empty()
    fits = [
        _fit(events, good[start : start + count : count // _MOST + 1])
        for start, count in zip(first, counts, strict=True)
    ]
    times, frames = (np.array(values) for values in zip(*fits, strict=True))
    moved = np.linalg.norm(np.diff(frames[:, 2], axis=0), axis=1) * sphere.ARCSEC_PER_RADIAN
    breaks = np.flatnonzero((np.diff(stamps) > 1.5) | (moved > _LEG_JUMP)) + 1
    runs = zip(*(np.split(values, breaks) for values in (stamps, times, frames)), strict=True)
    # Where a run's closing record meets the next run's first, the later run's is kept.
    return Aspect.concatenate([_records(eclipse, *run) for run in runs][::-1]).tidy()


def _fit(events: Columns, rows: Array) -> tuple[float, Array]:
    """The events' mean time, and the detector's axes then (the orthogonal Procrustes solution)."""
    scale = XI_PER_ARCSEC * sphere.ARCSEC_PER_RADIAN
    seen = np.c_[events["xi"][rows] / scale, events["eta"][rows] / scale, np.ones(len(rows))]
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    sky = sphere.unit_vectors(events["ra"][rows], events["dec"][rows])
    left, _, right = np.linalg.svd(seen.T @ sky)
    return float(events["time"][rows].mean()), left @ right


def _records(eclipse: int, stamps: Array, times: Array, frames: Array) -> Aspect:
    """An unbroken run's records, with one more to close its last second."""
    from scipy.interpolate import make_interp_spline

    stamps = clock.snap(np.r_[stamps, stamps[-1] + 1])
    if len(times) > 1:
        frames = make_interp_spline(times - times[0], frames, k=1)(stamps - times[0])
    else:
        frames = np.repeat(frames, 2, axis=0)
    x, y, z = frames[:, 2].T
    ra, dec = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    east, north = (np.sum(frames[:, 1] * axis, axis=1) for axis in sphere.local_axes(ra, dec))
    roll = np.degrees(np.arctan2(east, north)) % 360
    flag, number = (np.full(len(stamps), value) for value in (0, eclipse))
    centre = (np.full(len(stamps), angle[len(angle) // 2]) for angle in (ra, dec, roll))
    return Aspect(stamps, ra, dec, roll, flag, number, *centre)
