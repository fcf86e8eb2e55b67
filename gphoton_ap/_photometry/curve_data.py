"""A light curve as plain arrays, which is what every function on curves works with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._binning.time_axis import TimeAxis
from .._geometry.shapes import Shape
from .._instrument.constants import BANDS
from .._support.arrays import Array, Columns, ratio
from . import rates, rebinning
from .flags import DEFAULT_FLAGS, LEAST_COVERAGE, NEAR_MASK, parse_flags
from .rates import Reduction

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
    "noise_rate": RATE,
    "dither_response": None,
    "fitted_background": RATE,
    "blend_error": RATE,
    "shape_error": RATE,
    "aperture_correction": u.mag,
    "extinction": u.mag,
    "baseline_rate": RATE,
    "baseline_rate_err": RATE,
    "baseline_sys_err": RATE,
    "visit_count": None,
}
# Those that `rates.derive` works out from the others, the ones that users edit most first.
DERIVED = (
    "rate", "flux", "mag", "rate_err", "flux_err", "mag_err", "rate_upper_limit", "mag_limit",
    "rate_sys_err", "contamination", "background_rate", "background_rate_err", "gross_rate",
    "annulus_rate", "mcat_rate",
)  # fmt: skip
# A survey's columns that say which curve a row belongs to.
IDENTITY = {
    "source": None, "name": None, "source_ra": u.deg, "source_dec": u.deg, "band": None,
    "radius": u.arcsec,
}  # fmt: skip
_DETECTION = 3.0  # sigmas
_NEEDED_BY = {
    "fit": ["fitted_background"],
    "dither": ["dither_response"],
    "extinction": ["extinction"],
    "baseline": ["baseline_rate", "baseline_rate_err", "baseline_sys_err"],
}
_ANNULUS_SUMS = ("annulus_area", "background_weighted_counts", "background_weighted_variance")


@dataclass(frozen=True, eq=False)
class CurveData:
    """The bins of one light curve, or of all of a survey's.

    ``columns`` has those of `COLUMNS` that the table has, in their usual units; ``start`` and
    ``stop`` in GALEX seconds, which for bins of phase are phases; a folded curve's
    ``phase_seconds``; and a survey's `IDENTITY`.
    """

    columns: Columns
    reduction: Reduction
    axis: TimeAxis
    masked: Array  # the bins whose rate the user has masked
    meta: Mapping[str, Any]
    is_dated: bool = True  # false for bins of phase, which belong to no moment

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise ValueError(f"this needs the {name!r} column, which this {self.axis.owner} lacks")
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.masked)

    def take(self, rows: Array | slice) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, masked=self.masked[rows])

    @property
    def band(self) -> str:
        return self.reduction.band_name

    @property
    def edges(self) -> tuple[Array, Array]:
        return self["start"], self["stop"]

    @property
    def phases(self) -> Array:
        """The centres of a folded curve's bins, in seconds."""
        return self["phase_seconds"]

    @property
    def is_exposed(self) -> bool:
        return bool((self["exposure"] > 0).any())

    @property
    def is_total_flux(self) -> bool:
        """Whether the rate includes the star's flux outside the aperture."""
        return "aperture" in self.reduction.corrections or self.reduction.background == "fit"

    @property
    def undetected(self) -> Array:
        """The bins of whole visits, or less a baseline, that are better shown as limits."""
        is_long_term = "baseline" in self.reduction.corrections or (
            self.is_dated and 1 < len(self) == len(np.unique(self.visits))
        )
        return np.asarray(is_long_term & (self["rate"] < _DETECTION * self["rate_err"]))

    def sums(self) -> Columns:
        """The columns that add or average when bins are joined, and that rates follow from."""
        reduction, optional = self.reduction, {*rebinning.OCCASIONAL, "background_counts"}
        for name in (reduction.background, *reduction.corrections):
            optional.difference_update(_NEEDED_BY.get(name or "", ()))
        if reduction.background != "annulus" and "annulus_area" not in self:
            optional.update(_ANNULUS_SUMS)
        names = [name for name in rebinning.SUM_COLUMNS if name in self or name not in optional]
        return {
            name: self[name] for name in ("start", "stop", *names, *{"radius"} & {*self.columns})
        }

    def derived(self) -> Columns:
        """What the sums give for the columns in `DERIVED`, whatever those hold now."""
        sums = self.sums()
        if self.band:
            return rates.derive(sums, self.reduction)
        derived: Columns = {}
        for band in BANDS:
            rows = self["band"] == band
            own = {name: values[rows] for name, values in sums.items()}
            for name, values in rates.derive(own, replace(self.reduction, band_name=band)).items():
                derived.setdefault(name, np.full(len(self), np.nan))[rows] = values
        return derived

    def rederived(self, reduction: Reduction, **sums: Array) -> Self:
        """The curve with rates that follow another reduction, given any sums that it needs."""
        curve = replace(self, columns=self.columns | sums, reduction=reduction)
        return replace(curve, columns=curve.columns | curve.derived())

    @cached_property
    def curves(self) -> Array:
        """The number of each bin's curve, in order of source, band and radius."""
        if "source" not in self:
            return np.zeros(len(self), np.intp)
        keys = self["radius"], self["band"] == "NUV", self["source_ra"], self["source_dec"]
        return rebinning.parts_of(self["source"], *(1.0 * key for key in keys))[1]

    @cached_property
    def visits(self) -> Array:
        """Each bin's visit, numbered from 0 in order of curve and then of time."""
        return rebinning.visit_numbers(
            *self.edges, self["visit"], self.reduction.max_gap, self.curves
        )

    def visit_rows(self, usable: Array | bool = True) -> list[tuple[int, Array]]:
        """Each visit's usable rows in time order, under its label unless a stack repeats those."""
        (start, stop), visit, usable = self.edges, self.visits, usable & ~self.masked
        rebinning.check_apart(start[usable], stop[usable])
        order = np.lexsort([start, visit])
        groups = np.split(order, np.flatnonzero(np.diff(visit[order])) + 1) if len(self) else []
        labels = self["visit"][[rows[0] for rows in groups]].tolist()
        if len(set(labels)) < len(labels):
            labels = list(range(len(labels)))
        return [(label, rows[usable[rows]]) for label, rows in zip(labels, groups, strict=True)]

    @property
    def effective_exposure(self) -> Array:
        """The counts that one count/s in the aperture gives: the exposure times the response."""
        counts = self["counts"]
        seen = ratio(counts, self["weighted_counts"])
        return np.asarray(self["exposure"] * np.where(counts > 0, seen, self["response"]))

    @property
    def counts_per_rate(self) -> Array:
        """The counts for each count/s of ``rate``, before the aperture correction."""
        reduction = self.reduction
        if not {"coverage", "detector_position", "dither"}.intersection(reduction.corrections):
            return self.effective_exposure
        net = self["gross_rate"] - self["background_rate"]
        factor = rates.detector_factors(self.sums(), reduction, net).factor
        return np.asarray(self.effective_exposure / np.nan_to_num(factor, nan=np.inf))

    @property
    def aperture_factor(self) -> Any:
        """What the aperture and extinction corrections multiply by: a number, or one a bin."""
        magnitudes = self.columns.get("aperture_correction", self.reduction.aperture_correction)
        return 10 ** (0.4 * (magnitudes + self.columns.get("extinction", 0.0)))

    @property
    def position(self) -> Shape | None:
        """The aperture, or where a file does not state it, the brightest bin's centroid."""
        if self.reduction.aperture is not None:
            return self.reduction.aperture
        ra, dec = self["ra"], self["dec"]
        counts = np.where(np.isfinite(ra + dec), self["counts"], 0)
        return Shape.ring(ra[counts.argmax()], dec[counts.argmax()], 0) if counts.any() else None

    def flagged(self, flags: Any = DEFAULT_FLAGS) -> Array:
        """Whether each bin has any of the flags; see `LightCurve.flagged`."""
        bits = self["flags"] & parse_flags(flags)
        if flags is DEFAULT_FLAGS and "coverage" in self.reduction.corrections:
            bits = np.where(self["coverage"] > LEAST_COVERAGE, bits & ~int(NEAR_MASK), bits)
        return np.asarray(bits != 0)
