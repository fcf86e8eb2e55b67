"""A light curve's columns and state, on which its methods are built."""

from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries

from .._algorithms import rates, rebinning
from .._algorithms.rates import Reduction
from .._instrument import clock
from .._instrument.arrays import Array, Columns
from .series import CLOCK_COLUMN, Series

RATE = u.ct / u.s
FLUX = u.erg / u.s / u.cm**2 / u.AA

# Every column after the two of time, in order, with its unit.
COLUMNS: dict[str, Any] = {
    "counts": None,
    "exposure": u.s,
    "rate": RATE,
    "rate_err": RATE,
    "flux": FLUX,
    "flux_err": FLUX,
    "mag": u.ABmag,
    "mag_err": u.mag,
    "background_counts": None,
    "background_rate": RATE,
    "background_rate_err": RATE,
    "coverage": None,
    "flags": None,
    "rate_upper_limit": RATE,
    "mag_limit": u.ABmag,
    "gross_rate": RATE,
    "annulus_rate": RATE,
    "mcat_rate": RATE,
    "visit": None,
    "time_mean": None,
    "ra": u.deg,
    "dec": u.deg,
    "detector_x": None,
    "detector_y": None,
    "detector_radius": u.arcsec,
    "response": None,
    "open_time": u.s,
    "weighted_counts": None,
    "weighted_variance": None,
    "background_weighted_counts": None,
    "background_weighted_variance": None,
    "aperture_area": u.arcsec**2,
    "annulus_area": u.arcsec**2,
    "mcat_sky": RATE / u.arcsec**2,
}


def with_units(arrays: Columns) -> dict[str, Any]:
    """The known columns among ``arrays``, in order, as a table holds them."""
    return {
        name: clock.to_time(arrays[name])
        if name == "time_mean"
        else arrays[name]
        if unit is None
        else arrays[name] << unit
        for name, unit in COLUMNS.items()
        if name in arrays
    }


class CurveBase(Series, BinnedTimeSeries):
    """The table underneath `LightCurve`."""

    @classmethod
    def _from_sums(cls, sums: Columns, meta: dict[str, Any]) -> Self:
        """Build a curve from plain sums, with ``start`` and ``stop`` in GALEX seconds."""
        times = {
            "time_bin_start": clock.to_time(sums["start"]),
            "time_bin_size": clock.snap(sums["stop"] - sums["start"]) << u.s,
        }
        return cls._from_columns(
            times | with_units(sums | rates.derive(sums, meta["reduction"])), meta
        )

    @property
    def _reduction(self) -> Reduction:
        return self._state("reduction")

    def _values(self, name: str) -> Array:
        """One of `COLUMNS`, as plain numbers in its usual unit."""
        if name == "time_mean" and name in self.colnames:
            return clock.to_seconds(self[name])
        return np.asarray(self._plain(name, COLUMNS[name]))

    def _edges(self) -> tuple[Array, Array]:
        """Each bin's start and stop on the spacecraft's clock, in GALEX seconds."""
        own = CLOCK_COLUMN in self.colnames
        start = self._plain(CLOCK_COLUMN, u.s) if own else clock.to_seconds(self["time_bin_start"])
        return start, clock.snap(start + self._plain("time_bin_size", u.s))

    def _sums(self) -> Columns:
        """What `_from_sums` takes."""
        optional = (
            "annulus_area",
            "background_counts",
            "background_weighted_counts",
            "background_weighted_variance",
        )
        names = [
            name for name in rebinning.SUM_COLUMNS if name in self.colnames or name not in optional
        ]
        return dict(zip(("start", "stop"), self._edges(), strict=True)) | {
            name: self._values(name) for name in names
        }

    def _visits(self) -> Array:
        """Each bin's visit, numbered from 0 in time order."""
        return rebinning.visit_numbers(
            *self._edges(), self._values("visit"), self._reduction.max_gap
        )

    @property
    def _is_folded(self) -> bool:
        return not isinstance(self["time_bin_start"], Time)

    def _rederived(self, reduction: Reduction, step: str) -> Self:
        """A copy whose rates follow another reduction."""
        curve: Self = self.copy()
        for name, column in with_units(rates.derive(self._sums(), reduction)).items():
            if name in curve.colnames:
                curve.replace_column(name, column)
        curve.meta = self._meta_after([step], reduction=reduction)
        return curve
