"""Handing light curves and photons to lightkurve and stingray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from .._geometry import intervals
from .._geometry.shapes import Shape
from .._instrument import barycentre, clock
from .._instrument.barycentre import shown_time
from .._instrument.constants import EPOCH_MJD
from .._photometry.aperture_curve import counted_events
from .._photometry.curve_data import CurveData
from .._photometry.photon_data import PhotonData
from .._support.arrays import Array
from .._support.errors import warn
from .series import Series

if TYPE_CHECKING:
    import lightkurve
    import stingray

_FOR_LIGHTKURVE = ("counts", "exposure", "background_rate", "coverage", "visit")
_TIE_BREAK = 1e-6  # seconds


def _import_extra(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"to_{package} needs {package}; install it with: pip install 'gphoton_ap[{package}]'"
        ) from error


def _stingray_seconds(t: Array, target: Shape | None) -> Array:
    """Seconds from MJD 44244, which added to it as days give the date in UTC, or in TDB."""
    return t if target is None else barycentre.to_uniform(t, target)


def _stingray_labels(band: str) -> dict[str, Any]:
    return {"mjdref": EPOCH_MJD, "mission": "GALEX", "instr": band}


def curve_to_lightkurve(table: Series, curve: CurveData, column: str) -> "lightkurve.LightCurve":
    lightkurve, fold = _import_extra("lightkurve"), curve.axis.fold
    meta: dict[str, Any] = {
        "MISSION": "GALEX",
        "TELESCOP": "GALEX",
        "FILTER": curve.reduction.band_name,
    }
    if (position := curve.position) is not None:
        meta |= {"RA": position.ra, "DEC": position.dec}
    if curve.meta.get("simulated"):
        meta["LABEL"] = "Simulated data"
    target, middle = curve.axis.barycentre, np.mean(curve.edges, axis=0)
    dates = Time(shown_time(middle, target), format="jd") if curve.is_dated else None
    if fold is None:
        kind, time = lightkurve.LightCurve, Time(dates)
    else:
        kind, middle = lightkurve.FoldedLightCurve, curve.phases
        # Astropy's binning fails on equal times at a bin's edge, which a round period gives.
        rank = np.argsort(np.argsort(middle, kind="stable"))
        time = TimeDelta((middle + _TIE_BREAK * rank / max(len(rank), 1)) * u.s)
        epoch = clock.from_scale_seconds(np.array(fold.epoch), "tdb" if target else "tai")
        epoch = Time(epoch, format="jd")  # lightkurve's own fold takes its value for a number
        period = (fold.period * u.s).to(u.day)  # lightkurve counts cycles only in days
        meta |= {"PERIOD": period, "EPOCH_TIME": epoch, "NORMALIZE_PHASE": False}
        meta |= {"EPOCH_PHASE": 0 * u.s, "WRAP_PHASE": (fold.lowest + fold.period) * u.s}
    order = np.argsort(middle, kind="stable")
    converted = kind(
        time=time[order],
        flux=table._column(column)[order],
        flux_err=table._column(f"{column}_err")[order],
        meta=meta,
    )
    if fold is not None and dates is not None:
        converted["time_original"] = dates[order]
    converted["quality"] = curve["flags"][order]
    for name in (name for name in _FOR_LIGHTKURVE if name in curve):
        converted[name] = table[name][order]
    return converted


def curve_to_stingray(curve: CurveData) -> "stingray.Lightcurve":
    curve.axis.refuse_folded("hand stingray")
    stingray, target = _import_extra("stingray"), curve.axis.barycentre
    (start, stop), rate = curve.edges, np.where(curve.masked, np.nan, curve["rate"])
    if not np.isfinite(rate).any():
        raise ValueError("this curve has no bin with a rate, and stingray needs one")
    lengths = np.round(stop - start, 5)
    sizes, numbers = np.unique(lengths[np.isfinite(rate)], return_counts=True)
    size = float(sizes[::-1][numbers[::-1].argmax()])
    rows = np.flatnonzero(np.isfinite(rate) & (lengths == size))
    if odd := np.count_nonzero(np.isfinite(rate)) - len(rows):
        warn(f"{odd} bins are not {size:g} s long, and are left out for stingray")
    rows = rows[np.argsort(start[rows])]
    time = _stingray_seconds((start + stop)[rows] / 2, target)
    converted = stingray.Lightcurve(
        time,
        rate[rows],
        err=curve["rate_err"][rows],
        input_counts=False,
        dt=size,
        gti=intervals.merge(time[:, None] + [-size / 2, size / 2], size / 100),
        skip_checks=True,
        **_stingray_labels(curve.reduction.band_name),
    )
    converted.err_dist = "gauss"  # as an argument, it draws a warning
    return converted


def photons_to_stingray(photons: PhotonData, aperture: Any) -> "stingray.EventList":
    stingray, target = _import_extra("stingray"), photons.axis.barycentre
    events, good, observation = counted_events(photons, aperture)
    if not len(events):
        raise ValueError("there are no photons to convert, and stingray needs one")
    converted = stingray.EventList(
        _stingray_seconds(events.t, target),
        gti=_stingray_seconds(good, target),
        timesys="UTC" if target is None else "TDB",
        timeref="LOCAL" if target is None else "SOLARSYSTEM",
        **_stingray_labels(observation.band_name),
    )
    converted.ra, converted.dec, converted.weight = events.ra, events.dec, events.weight
    return converted
