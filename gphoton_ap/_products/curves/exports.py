"""Handing a light curve to lightkurve and stingray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from ..._binning import barycentre
from ..._binning.barycentre import shown_time
from ..._geometry import intervals
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.constants import EPOCH_MJD
from ..._support.arrays import Array
from ..._support.errors import warn
from ..series import CLOCK_COLUMN
from .base import CurveBase

if TYPE_CHECKING:
    import lightkurve
    import stingray

_FOR_LIGHTKURVE = ("counts", "exposure", "background_rate", "coverage", "visit")
_TIE_BREAK = 1e-6  # seconds


def import_extra(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"to_{package} needs {package}; install it with: pip install 'gphoton_ap[{package}]'"
        ) from error


def stingray_seconds(t: Array, target: Shape | None) -> Array:
    """Seconds from MJD 44244, which added to it as days give the date in UTC, or in TDB."""
    return t if target is None else barycentre.to_uniform(t, target)


def stingray_labels(band: str) -> dict[str, Any]:
    return {"mjdref": EPOCH_MJD, "mission": "GALEX", "instr": band}


class CurveExports(CurveBase):
    """Methods of `LightCurve` that give other packages' objects."""

    def to_lightkurve(self, column: str = "rate") -> "lightkurve.LightCurve":
        """Convert to lightkurve, in time order, with ``flags`` as its ``quality``.

        Parameters
        ----------
        column : {"rate", "flux"}, optional
            What becomes its ``flux``.

        Returns
        -------
        ``lightkurve.LightCurve``
            Its times are the bins' centres as Julian dates. A folded curve gives a
            ``FoldedLightCurve``.

        Examples
        --------
        >>> import astropy.units as u
        >>> from gphoton_ap.simulate import example_field
        >>> curve = example_field("pulsator").to_lightcurve(time_bin_size=5 * u.s)
        >>> curve.fold(47 * u.s).to_lightkurve().scatter()  # doctest: +SKIP
        """
        if column not in ("rate", "flux"):
            raise ValueError(f"column must be 'rate' or 'flux', got {column!r}")
        lightkurve, fold = import_extra("lightkurve"), self._fold
        meta: dict[str, Any] = {
            "MISSION": "GALEX",
            "TELESCOP": "GALEX",
            "FILTER": self._reduction.band_name,
        }
        if (position := self._position()) is not None:
            meta |= {"RA": position.ra, "DEC": position.dec}
        if self.meta.get("simulated"):
            meta["LABEL"] = "Simulated data"
        target, middle = self._barycentre, np.mean(self._edges(), axis=0)
        is_dated = fold is None or CLOCK_COLUMN in self.colnames  # a bin of phase has no date
        dates = Time(shown_time(middle, target), format="jd") if is_dated else None
        if fold is None:
            kind, time = lightkurve.LightCurve, Time(dates)
        else:
            kind, middle = lightkurve.FoldedLightCurve, self._phases()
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
            flux=self[column][order],
            flux_err=self[f"{column}_err"][order],
            meta=meta,
        )
        if fold is not None and dates is not None:
            converted["time_original"] = dates[order]
        converted["quality"] = self._values("flags")[order]
        for name in (name for name in _FOR_LIGHTKURVE if name in self.colnames):
            converted[name] = self[name][order]
        return converted

    def to_stingray(self) -> "stingray.Lightcurve":
        """Convert ``rate`` to stingray, which needs bins of one length: others are left out.

        Returns
        -------
        ``stingray.Lightcurve``
            With Gaussian errors, and good time intervals that cover its bins. Its times are GALEX
            seconds, or TDB seconds if barycentred, from ``mjdref`` 44244.
        """
        self._refuse_folded("hand stingray")
        stingray, target = import_extra("stingray"), self._barycentre
        (start, stop), rate = self._edges(), self._values("rate")
        if not np.isfinite(rate).any():
            raise ValueError("this curve has no bin with a rate, and stingray needs one")
        lengths = np.round(stop - start, 5)
        sizes, numbers = np.unique(lengths[np.isfinite(rate)], return_counts=True)
        size = float(sizes[::-1][numbers[::-1].argmax()])
        rows = np.flatnonzero(np.isfinite(rate) & (lengths == size))
        if odd := np.count_nonzero(np.isfinite(rate)) - len(rows):
            warn(f"{odd} bins are not {size:g} s long, and are left out for stingray")
        rows = rows[np.argsort(start[rows])]
        time = stingray_seconds((start + stop)[rows] / 2, target)
        converted = stingray.Lightcurve(
            time,
            rate[rows],
            err=self._values("rate_err")[rows],
            input_counts=False,
            dt=size,
            gti=intervals.merge(time[:, None] + [-size / 2, size / 2], size / 100),
            skip_checks=True,
            **stingray_labels(self._reduction.band_name),
        )
        converted.err_dist = "gauss"  # as an argument, it draws a warning
        return converted
