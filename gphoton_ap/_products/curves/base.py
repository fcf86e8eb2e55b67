"""A light curve's columns and state, on which its methods are built."""

from collections.abc import Callable
from typing import Any, Self, overload

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import TimeDelta
from astropy.timeseries import BinnedTimeSeries
from astropy.utils.masked import Masked

from ..._binning import barycentre
from ..._binning.barycentre import shown_time
from ..._binning.folding import Fold
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.constants import MISSION_SPAN
from ..._photometry import rates, rebinning
from ..._photometry.flags import flag_names, parse_flags
from ..._photometry.rates import Reduction
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import warn
from ..series import CLOCK_COLUMN
from ..timed_series import TimedSeries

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
    "rate_sys_err": RATE,
    "contamination": None,
    "neighbour_rate": RATE,
    "neighbour_annulus_rate": RATE,
    "position_loss": None,
    "position_spread": None,
    "dither_response": None,
    "fitted_background": RATE,
    "blend_error": RATE,
    "shape_error": RATE,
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


def _phase_columns(centre: Array, size: Array, fold: Fold) -> dict[str, Any]:
    return {
        "time_bin_start": TimeDelta(centre - size / 2, format="sec"),
        "time_bin_size": size << u.s,
        "phase": centre / fold.period,
    }


class CurveBase(TimedSeries, BinnedTimeSeries):
    """The table underneath `LightCurve`."""

    # Gives the photons again, or None, for a report. It is no part of what is stored.
    _photons: Callable[[], Any] | None = None

    def _with_photons_of(self, origin: "CurveBase") -> Self:
        self._photons = origin._photons
        return self

    def _new_from_slice(self, rows: Any) -> Self:
        return super()._new_from_slice(rows)._with_photons_of(self)

    @overload
    def __getitem__(self, item: slice) -> Self: ...

    @overload
    def __getitem__(self, item: object) -> Any: ...

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, str) and item == "time" and item not in self.columns:
            return self.time
        if self._is_list_or_tuple_of_str(item) and "time" in set(item).difference(self.columns):
            return QTable([self[name] for name in item], names=list(item))
        return super().__getitem__(item)

    def _masked_rows(self) -> Array:
        """The bins whose rate the user has masked."""
        masks = [getattr(self.columns.get(name), "mask", False) for name in ("rate", "flux")]
        return np.asarray(np.zeros(len(self), dtype=bool) | masks[0] | masks[1])

    @staticmethod
    def _time_columns(
        start: Array, stop: Array, mean: Array | None, meta: dict[str, Any]
    ) -> dict[str, Any]:
        """The columns of time for GALEX seconds, barycentred or folded as ``meta`` says."""
        target, size = meta.get("barycenter"), clock.snap(stop - start)
        columns = {} if mean is None else {"time_mean": shown_time(mean, target)}
        if target is None and "fold" not in meta:
            return {"time_bin_start": clock.to_time(start), "time_bin_size": size << u.s} | columns
        centre = barycentre.to_uniform(start + size / 2, target)
        if "fold" in meta:
            fold = Fold(**meta["fold"])
            times = _phase_columns(fold.phase(centre), size, fold)
        else:
            begins = clock.from_scale_seconds(centre - size / 2, "tdb")
            times = {"time_bin_start": begins, "time_bin_size": size << u.s}
        return times | columns | {CLOCK_COLUMN: start * u.s}

    @classmethod
    def _from_sums(cls, sums: Columns, meta: dict[str, Any]) -> Self:
        """Build a curve from plain sums, with ``start`` and ``stop`` in GALEX seconds."""
        times = cls._time_columns(sums["start"], sums["stop"], sums["time_mean"], meta)
        required = {name: times[name] for name in ("time_bin_start", "time_bin_size")}
        values = with_units(sums | rates.derive(sums, meta["reduction"]))
        return cls._from_columns(required | values | times, meta)

    @classmethod
    def _from_phase_sums(cls, sums: Columns, meta: dict[str, Any]) -> Self:
        """The same for bins of phase, whose ``start`` and ``stop`` are phases in seconds."""
        start, stop = sums["start"], sums["stop"]
        anywhen = np.full(len(start), MISSION_SPAN[0])
        curve = cls._from_sums(sums | {"start": anywhen, "stop": anywhen}, meta)
        # No moment on the spacecraft's clock belongs to a bin of phase.
        kept = {name: column for name, column in curve.columns.items() if name != CLOCK_COLUMN}
        phases = _phase_columns((start + stop) / 2, stop - start, Fold(**meta["fold"]))
        return cls._from_columns(kept | phases, meta)

    @property
    def _reduction(self) -> Reduction:
        return self._state("reduction")

    def _values(self, name: str) -> Array:
        """One of `COLUMNS`, as plain numbers in its usual unit."""
        if name == "time_mean" and name in self.colnames:
            if (target := self._barycentre) is None:
                return clock.to_seconds(self[name])
            return barycentre.from_uniform(clock.to_scale_seconds(self[name]), target)
        return np.asarray(self._plain(name, COLUMNS[name]))

    def _edges(self) -> tuple[Array, Array]:
        """Each bin's start and stop on the spacecraft's clock, in GALEX seconds; or its phases."""
        self._refuse_mixed_clocks()
        begins = self["time_bin_start"]
        if CLOCK_COLUMN in self.colnames:
            start = np.asarray(self._plain(CLOCK_COLUMN, u.s))
        elif isinstance(begins, TimeDelta):
            start = begins.sec
        elif self._barycentre is not None:
            raise ValueError(f"this barycentred curve has lost its {CLOCK_COLUMN!r} column")
        else:
            start = clock.to_seconds(begins)
        return start, clock.snap(start + self._plain("time_bin_size", u.s))

    def _sums(self) -> Columns:
        """What `_from_sums` takes."""
        optional = (
            "annulus_area",
            "background_counts",
            "background_weighted_counts",
            "background_weighted_variance",
            *rebinning.OCCASIONAL,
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

    def _visit_rows(self, usable: Array) -> list[tuple[int, Array]]:
        """Each visit's usable rows in time order, under its label unless a stack repeats those."""
        (start, stop), visit = self._edges(), self._visits()
        usable = usable & ~self._masked_rows()
        rebinning.check_apart(start[usable], stop[usable])
        order = np.lexsort([start, visit])
        groups = np.split(order, np.flatnonzero(np.diff(visit[order])) + 1) if len(self) else []
        labels = self._values("visit")[[rows[0] for rows in groups]].tolist()
        if len(set(labels)) < len(labels):
            labels = list(range(len(labels)))
        return [(label, rows[usable[rows]]) for label, rows in zip(labels, groups, strict=True)]

    def _why_unsearched(self, flags: Any, fewest: int) -> str:
        """The reason to give if no visit has ``fewest`` usable bins."""
        if not len(self):
            return "the curve has no bins"
        bits = self._values("flags") & parse_flags(flags)
        if bits.all():
            return f"every bin is flagged ({', '.join(flag_names(np.bitwise_or.reduce(bits)))})"
        if np.isnan(self._values("rate")).all():
            return "no bin has a rate"
        return f"the curve is too short: no visit has {fewest} usable bins; use shorter bins"

    def _phases(self) -> Array:
        """The centres of a folded curve's bins, in seconds."""
        return np.asarray(self["time_bin_start"].sec + self._plain("time_bin_size", u.s) / 2)

    def _sensitivity(self) -> Array:
        """The counts that one count/s in the aperture gives: the exposure times the response."""
        counts = self._values("counts")
        seen = ratio(counts, self._values("weighted_counts"))
        return np.asarray(
            self._values("exposure") * np.where(counts > 0, seen, self._values("response"))
        )

    def _gain(self) -> Array:
        """The counts for each count/s of ``rate``, before the aperture correction."""
        reduction = self._reduction
        if not {"coverage", "detector_position", "dither"}.intersection(reduction.corrections):
            return self._sensitivity()
        net = self._values("gross_rate") - self._values("background_rate")
        factor = rates.detector_factors(self._sums(), reduction, net)[0]
        return np.asarray(self._sensitivity() / np.nan_to_num(factor, nan=np.inf))

    def _sky_counts(self) -> Array:
        """The counts that the background is expected to give in each bin."""
        return np.asarray(self._sensitivity() * self._values("background_rate"))

    @property
    def _aperture_factor(self) -> float:
        return float(10 ** (0.4 * self._reduction.aperture_correction))

    def _position(self) -> Shape | None:
        """The aperture, or where a file does not state it, the brightest bin's centroid."""
        if self._reduction.aperture is not None:
            return self._reduction.aperture
        ra, dec = self._values("ra"), self._values("dec")
        counts = np.where(np.isfinite(ra + dec), self._values("counts"), 0)
        return Shape.ring(ra[counts.argmax()], dec[counts.argmax()], 0) if counts.any() else None

    def _warn_if_edited(self, step: str) -> None:
        """Call before a step that works the rates out afresh, and so undoes a user's detrending."""
        derived = rates.derive(self._sums(), self._reduction)
        for name in ("rate", "flux"):
            column = self.columns.get(name)
            if column is None:
                continue
            same = COLUMNS[name].is_equivalent(column.unit or u.one) and np.allclose(
                self._values(name), derived[name], rtol=1e-4, atol=0, equal_nan=True
            )
            if not same:
                warn(
                    f"the {name} column has been edited, but {step} works it out again from the "
                    f"counts, so the edit is lost; edit it after {step}"
                )
                return

    def _rederived(self, reduction: Reduction, step: str | None, **added: Array) -> Self:
        """A copy whose rates follow another reduction, with any sums that it needs."""
        curve: Self = self.copy()
        derived = rates.derive(self._sums() | added, reduction)
        for name, column in with_units(derived | added).items():
            if name in curve.colnames:
                mask = getattr(curve[name], "mask", False)
                curve.replace_column(name, Masked(column, mask) if np.any(mask) else column)
            elif name in added or name == "rate_sys_err":  # which older files lack
                curve.add_column(column, name=name)
        curve.meta = self._meta_after([step] if step else [], reduction=reduction)
        return curve._with_photons_of(self)
