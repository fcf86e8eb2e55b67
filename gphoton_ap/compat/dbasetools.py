"""gPhoton's questions to MAST about times, exposure and the sky."""

from collections.abc import Iterator, Sequence

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._geometry import intervals
from .._instrument import clock
from .._instrument.constants import DETECTOR_DIAMETER, FIELD_DIAMETER, MAX_GAP, get_band
from .._support.arrays import Array
from . import _absent
from ._search import Search, as_gphoton, as_time, numbers, position, sky_span, time_ranges

__all__ = ["compute_exptime", "distinct_tranges", "fGetTimeRanges", "mcat_skybg"]
__getattr__ = _absent.explainer(__name__)

_SMALLEST_CONE = 1 / 3600  # degrees; an exposure comes with photons, of which none is wanted


def distinct_tranges(times: ArrayLike, maxgap: float = 1.0) -> list[list[float]]:
    """The first and last time of each run, where a step of over ``maxgap`` starts a new run."""
    ordered = np.sort(np.asarray(times, dtype=float).ravel())
    runs = np.split(ordered, np.flatnonzero(clock.snap(np.diff(ordered)) > maxgap) + 1)
    return [[float(run[0]), float(run[-1])] for run in runs if len(run)]


def fGetTimeRanges(
    band: str,
    skypos: Sequence[float] | Array,
    trange: ArrayLike | None = None,
    detsize: float = FIELD_DIAMETER,
    verbose: int = 0,
    maxgap: float = 1.0,
    minexp: float = 1.0,
    skyrange: Sequence[float] | Array | None = None,
) -> Array:
    """The ranges that `~gphoton_ap.compat.gFind` finds, as an N x 2 array."""
    search = Search.parse(band, skypos, detsize, maxgap, minexp, None)
    span = None if skyrange is None else sky_span(skyrange)
    with as_gphoton():
        return search.ranges(time_ranges(trange, "trange"), span)[0]


def compute_exptime(
    band: str,
    tr: ArrayLike,
    verbose: int = 0,
    skypos: Sequence[float] | Array | None = None,
    detsize: float = DETECTOR_DIAMETER,
    coadd: bool = False,
) -> list[float]:
    """The effective exposure of each range in ``tr``, or with ``coadd`` their sum, in a list.

    With ``skypos``, only the time that it spent in a field ``detsize`` across counts.
    """
    ranges = time_ranges(tr, "tr", ordered=False)
    if ranges is None:
        raise ValueError("tr must be [t0, t1] in GALEX seconds, or a list of them, got None")
    seconds = np.zeros(len(ranges))
    with as_gphoton():
        for place, times in _legs(ranges) if skypos is None else [(skypos, ranges)]:
            search = Search.parse(band, place, detsize, MAX_GAP, 0, None)
            if len(on_target := search.on_target(times)):
                photons = search.photons(on_target, _SMALLEST_CONE).apply_dead_time()
                seconds += photons.meta["observation"].exposure.effective(*ranges.T)
    return [float(seconds.sum())] if coadd else seconds.tolist()


def _legs(ranges: Array) -> Iterator[tuple[list[float], Array]]:
    """Where the telescope pointed in each leg that meets the ranges, and the leg's part of them."""
    from .._mast.client import Galex

    # A record stands for the second that follows its stamp.
    aspect = Galex.query_aspect(time_range=as_time(ranges - [1, 0]))
    t, ra, dec = clock.to_seconds(aspect["time"]), aspect["ra"].value, aspect["dec"].value
    centres = np.c_[aspect["eclipse"], aspect["ra0"].value, aspect["dec0"].value]
    leg = np.unique(np.nan_to_num(centres), axis=0, return_inverse=True)[1].ravel()
    left = intervals.merge(ranges)
    for number in np.unique(leg):
        rows = np.flatnonzero(leg == number)
        times = intervals.intersect(left, intervals.merge(clock.snap(np.c_[t[rows], t[rows] + 1])))
        left = intervals.subtract(left, times)
        if len(times):
            middle = rows[len(rows) // 2]
            yield [ra[middle], dec[middle]], times


def mcat_skybg(
    band: str,
    skypos: Sequence[float] | Array,
    radius: float,
    verbose: int = 0,
    trange: ArrayLike | None = None,
    mcat: object = None,
    searchradius: float = 0.1,
) -> float:
    """The sky in an aperture in count/s, from the nearest catalogue source seen in ``trange``.

    It is NaN if there is none within ``searchradius``. ``mcat`` is accepted for gPhoton's sake:
    the catalogue's replies are cached.
    """
    from .._mast.client import Galex

    size, reach = (
        numbers(value, name, "a plain number of degrees") * u.deg
        for name, value in (("radius", radius), ("searchradius", searchradius))
    )
    name, times = get_band(band).name.lower(), time_ranges(trange, "trange")
    rows = Galex.query_catalog(position(skypos), reach, band)
    usable = rows[f"{name}_skybg"].value > 0
    if times is not None:
        if f"{name}_start" not in rows.colnames:  # the query has warned of it
            return np.nan
        start, stop = (rows[f"{name}_{end}"].value[:, None] for end in ("start", "stop"))
        usable &= ((start < times[:, 1]) & (stop > times[:, 0])).any(axis=1)
    if not usable.any():
        return np.nan
    return float((rows[f"{name}_skybg"][usable][0] * np.pi * size**2).to_value(u.ct / u.s))
