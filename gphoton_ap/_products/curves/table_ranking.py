"""Ranking the light curves of a survey."""

import astropy.units as u
import numpy as np

from ..._instrument import clock, psf
from ..._instrument.constants import APERTURE_RADII, BANDS
from ..._photometry import rates
from ..._support.arrays import Array, ratio
from ..._support.naming import public
from ..._variability import ranking
from ..series import Series
from .base import COLUMNS, RATE

PLACE = ("source_ra", "source_dec")
_IDENTITY = ("source", "name", *PLACE, "band", "radius")


@public("gphoton_ap")
class SurveySummary(Series):
    """A row for each light curve of a survey; see `LightCurveTable.summary`."""

    _required_columns = ["source"]  # noqa: RUF012


def starts_curve(keys: list[Array]) -> Array:
    """Whether each row, of rows sorted by the keys, differs in any of them from the last."""
    return np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)][: len(keys[0])]


class TableRanking(Series):
    """Methods of `LightCurveTable` that judge all of its curves at once."""

    def summary(self) -> SurveySummary:
        """A row for each source, band and radius, by which to rank candidates.

        Bins that `LightCurve.remove_flagged` would drop are left out of the statistics.

        Returns
        -------
        SurveySummary
            ``bins``, ``good_bins`` and their ``exposure``; the mean ``rate`` and ``mag`` with
            errors, and ``total_mag`` after aperture correction, NaN if no annulus took the sky off;
            ``reduced_chi2`` about the mean
            and its chance ``p_constant``; ``excess_rms``, the scatter beyond noise as a share of
            the mean; ``von_neumann``, 2 for white noise and less for slow change; ``peak_sigma``
            of the highest bin; and ``flags``, those of any bin.
        """
        keys = [self._plain(name) for name in ("radius", "band", *PLACE, "source")]
        start = clock.to_seconds(self["time_bin_start"])
        order = np.lexsort([start, *keys])
        new = starts_curve([key[order] for key in keys])
        stop = clock.snap(start + self._plain("time_bin_size", u.s))
        if np.any((start[order][1:] < stop[order][:-1]) & ~new[1:]):
            raise ValueError("cannot summarise curves whose bins overlap: they would count twice")
        names = ("rate", "rate_err", "exposure", "counts", "flags", "visit")
        found = ranking.summarise(
            np.cumsum(new) - 1, {name: self._plain(name, COLUMNS[name])[order] for name in names}
        )
        meta = {k: v for k, v in self._meta_after(["summary"]).items() if k != "reduction"}
        table = SurveySummary({name: self[name][order[new]] for name in _IDENTITY}, meta=meta)
        radius, mag, total = (
            table["radius"].to_value(u.arcsec),
            np.empty(len(table)),
            np.full(len(table), np.nan),
        )
        correctable = radius[(radius >= APERTURE_RADII[0]) & ("annulus_area" in self.colnames)]
        for band in BANDS.values():
            rows = np.asarray(table["band"] == band.name)
            mag[rows] = rates.magnitude(band, found["rate"][rows])
            for size in np.unique(correctable):
                same = rows & (radius == size)
                total[same] = mag[same] - psf.aperture_correction(band, size)
        for name, values in found.items():
            table[name] = values * {"exposure": u.s, "rate": RATE, "rate_err": RATE}.get(name, 1)
            if name == "rate_err":
                table["mag"], table["total_mag"] = mag * u.ABmag, total * u.ABmag
                table["mag_err"] = rates.MAGNITUDES_PER_LOG * ratio(values, found["rate"]) * u.mag
        return table
