"""A row of statistics for each light curve."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._instrument import psf
from ..._instrument.constants import APERTURE_RADII, BANDS
from ..._photometry import rates
from ..._support.arrays import Array, Columns, ratio
from ..._support.naming import public
from ..._variability import ranking
from ..series import Series
from .base import RATE
from .corrections import CurveCorrections
from .searching import CurveSearching

_PRINTED = {
    "name": None, "band": None, "exposure": ".0f", "rate": ".3f", "rate_err": ".3f",
    "total_mag": ".3f", "reduced_chi2": ".2f", "p_constant": ".2g", "peak_sigma": ".1f",
}  # fmt: skip


@public("gphoton_ap")
class SurveySummary(Series):
    """A row for each light curve of a survey; see `LightCurveTable.summary`."""

    _required_columns = ["source"]  # noqa: RUF012

    def _heading(self) -> str:
        kind = "simulated light curve" if self.meta.get("simulated") else "light curve"
        return f"Summary of {len(self):,} {kind}{'s' * (len(self) != 1)}"

    def _brief(self) -> QTable:
        shown = self.to_table()
        if len(self.colnames) > len(_PRINTED):  # fewer have been picked by the user
            shown.keep_columns([name for name in _PRINTED if name in self.colnames])
        for column in shown.itercols():
            column.info.format = column.info.format or _PRINTED.get(column.info.name)
        return shown


def summary_table(
    identity: dict[str, Any], found: Columns, missed: Array, meta: dict[str, Any]
) -> SurveySummary:
    """``missed`` is the magnitudes of each star's light that its rate leaves out."""
    table = SurveySummary(identity, meta={k: v for k, v in meta.items() if k != "reduction"})
    mag = np.full(len(table), np.nan)
    for band in BANDS.values():
        rows = np.asarray(table["band"]) == band.name
        mag[rows] = rates.magnitude(band, found["rate"][rows])
    for name, values in found.items():
        table[name] = values * {"exposure": u.s, "rate": RATE, "rate_err": RATE}.get(name, 1)
        if name == "rate_err":
            table["mag"], table["total_mag"] = mag * u.ABmag, (mag - missed) * u.ABmag
            table["mag_err"] = rates.MAGNITUDES_PER_LOG * ratio(values, found["rate"]) * u.mag
    return table


def aperture_corrections(bands: Array, radii: Array) -> Array:
    """Magnitudes for each band and radius in arcseconds; NaN where there is no correction."""
    missed = np.full(len(radii), np.nan)
    for band in BANDS.values():
        for radius in np.unique(radii[radii >= APERTURE_RADII[0]]):
            missed[(bands == band.name) & (radii == radius)] = psf.aperture_correction(band, radius)
    return missed


class CurveSummary(CurveSearching, CurveCorrections):
    """`LightCurve.summary`."""

    @property
    def _is_whole_light(self) -> bool:
        """Whether the rate includes the star's light outside the aperture."""
        return "aperture" in self._reduction.corrections or self._reduction.background == "fit"

    def summary(self) -> SurveySummary:
        """The curve's mean and variability, as one row like those of `LightCurveTable.summary`.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(4)
        >>> curve = LightCurve.from_counts(start, start + 10, [96, 104, 110, 90], 10, "NUV")
        >>> (row,) = curve.summary()
        >>> print(row["rate"], row["p_constant"].round(1))
        10.0 ct / s 0.5
        """
        self._refuse_folded("summarise")
        bins, reduction, shape = self._bins(), self._reduction, self._position()
        self._visit_rows(bins.measured)  # this refuses bins that overlap
        order = np.argsort(bins.start, kind="stable")
        curves = ranking.Curves(
            bins.take(order), 0 * order, self._visits()[order], 1, self.flagged()[order]
        )
        levels = curves.levels()
        found = ranking.statistics(levels, curves.scatter(ranking.mean_rate(levels)))
        radius = np.array([getattr(reduction.aperture, "circle_radius", None) or np.nan])
        band = np.array([reduction.band_name])
        missed = np.zeros(1) if self._is_whole_light else aperture_corrections(band, radius)
        identity = {
            "source": [0],
            "name": [str(self.meta.get("name", "0"))],
            "source_ra": [np.nan if shape is None else shape.ra] * u.deg,
            "source_dec": [np.nan if shape is None else shape.dec] * u.deg,
            "band": band,
            "radius": radius * u.arcsec,
        }
        kept = ("origin", "simulated", "steps")
        meta = {k: v for k, v in self._meta_after(["summary"]).items() if k in kept}
        return summary_table(
            identity, found, missed + (0 if reduction.background else np.nan), meta
        )
