"""Finding a light curve's flares."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs import arguments
from ..._inputs.settings import positive_number
from ..._inputs.types import Flags
from ..._photometry.flags import SPOILT, Flag, parse_flags
from ..._support.arrays import Columns, ratio
from ..._support.errors import warn
from ..._variability import flares
from ..timed_series import shown_time
from .base import RATE, CurveBase

_MEASURED = (
    "visit", "start", "peak", "stop", "quiet_rate", "quiet_rate_err", "peak_rate", "significance",
    "excess_counts", "excess_counts_err", "bridged", "truncated", "flags",
)  # fmt: skip
_THRESHOLD = 5.0
_MAX_GAP = 90 * u.s  # longer than a hotspot's crossing, or the slew between two legs


class CurveFlares(CurveBase):
    """`LightCurve.find_flares`."""

    def find_flares(
        self,
        threshold: float = _THRESHOLD,
        *,
        distance: u.Quantity | None = None,
        max_gap: u.Quantity = _MAX_GAP,
        systematic: float | None = None,
        flags: Flags = SPOILT,
    ) -> QTable:
        """Find flares above each visit's own quiet level.

        Rates and energies are the curve's own, so call `correct_aperture` first.

        Parameters
        ----------
        threshold : float, optional
            The least significance, in Gaussian sigmas of the Poisson probability.
        distance : `~astropy.units.Quantity` or `~astropy.coordinates.SkyCoord`, optional
            The star's distance, or a position that has one. It adds the columns of energy.
        max_gap : `~astropy.units.Quantity`, optional
            The longest dropout to bridge. A longer one cuts a flare short.
        systematic : float, optional
            The share of the quiet rate that is added to the noise on every timescale. By default
            the band's repeatability: 0.027 in NUV and 0.05 in FUV. It is doubled in a visit whose
            legs put the star on different parts of the detector.
        flags : `Flag`, int, str or list of them, optional
            The bins to skip; by default those that `remove_flagged` drops.

        Returns
        -------
        `~astropy.table.QTable`
            A row a flare, in time order: ``visit``, ``start``, ``peak``, ``stop``, ``duration``,
            ``quiet_rate``, ``peak_rate``, ``amplitude`` (their difference), ``significance``,
            ``excess_counts``, ``equivalent_duration``, ``fluence``, ``energy`` in the band,
            ``bolometric_energy``, the seconds ``bridged``, ``truncated``, ``nonlinear`` and
            ``flags``. ``meta`` has the ``band_width`` used, the ``searched_time``, the
            ``skipped_visits``, and the ``reason`` if nothing could be searched.
        """
        search = self._flare_search(threshold, max_gap, systematic)
        area = None if distance is None else _sphere_area(distance)
        visits, skipped = self._flare_visits(flags)
        bits, rows = self._values("flags"), []
        for visit, (used, bins) in visits.items():
            found, quiet = flares.find(bins, search)
            rows += [
                flares.measure(bins, flare, quiet)
                | {"visit": visit, "flags": np.bitwise_or.reduce(bits[used[flare.bins]])}
                for flare in found
            ]
        table = self._flare_table(
            {name: np.array([row[name] for row in rows], dtype=float) for name in _MEASURED}, area
        )
        seconds = sum(np.sum(bins.stop - bins.start) for _, bins in visits.values())
        table.meta |= {
            "band": self._reduction.band_name,
            "band_width": self._reduction.band.width * u.AA,
            "corrections": list(self._reduction.corrections),
            "threshold": search.threshold,
            "systematic": search.systematic,
            "searched_time": float(seconds) * u.s,
            "skipped_visits": skipped,
            "reason": "" if visits else self._why_unsearched(flags, flares.FEWEST_BINS),
        }
        if area is not None:
            table.meta["distance"] = np.sqrt(area / (4 * np.pi)).to(u.pc)
        if self.meta.get("simulated"):
            table.meta["simulated"] = True
        if not visits:
            warn(f"no search for flares: {table.meta['reason']}")
        return table

    def _flare_search(
        self, threshold: float = _THRESHOLD, max_gap: Any = _MAX_GAP, systematic: Any = None
    ) -> flares.Search:
        floor = self._reduction.band.repeatability if systematic is None else systematic
        return flares.Search(
            positive_number(threshold, "threshold"),
            positive_number(floor, "systematic", allow_zero=True),
            arguments.duration(max_gap, "max_gap", allow_zero=True),
        )

    def _flare_visits(self, flags: Any) -> tuple[dict[int, Any], list[int]]:
        """The rows and counts of each visit that can be searched, and the visits that cannot."""
        self._refuse_folded("find flares in")
        gain, rate, sky = self._gain(), self._values("rate"), self._values("background_rate")
        # Counts follow the rate column, so that a user's detrending or injection takes effect.
        net = np.where(
            np.isnan(rate), self._values("gross_rate") - sky, rate / self._aperture_factor
        )
        bins = flares.Counts(
            *self._edges(),
            np.maximum((net + sky) * gain, 0),
            gain,
            sky * gain,
            (self._values("background_rate_err") * gain) ** 2,
            rate,
            self._values("rate_err"),
            self._values("detector_x"),
            self._values("detector_y"),
        )
        usable = (self._values("flags") & parse_flags(flags) == 0) & (gain > 0) & np.isfinite(net)
        visits, skipped = {}, []
        for visit, rows in self._visit_rows(usable):
            if len(rows) >= flares.FEWEST_BINS:
                visits[visit] = rows, bins.take(rows)
            else:
                skipped.append(visit)
        return visits, skipped

    def _flare_table(self, found: Columns, area: u.Quantity | None) -> QTable:
        band, bits = self._reduction.band, found["flags"].astype(np.int32)
        per_count = band.flux_per_rate * band.width * (u.erg / u.cm**2)
        quiet, excess = found["quiet_rate"], found["excess_counts"]
        # A star that is not seen when quiet has no equivalent duration.
        seen = np.where(quiet > 2 * found["quiet_rate_err"], quiet, np.nan)
        table = QTable()
        table["visit"] = found["visit"].astype(np.int64)
        for name in ("start", "peak", "stop"):
            table[name] = shown_time(found[name], self._barycentre)
        table["duration"] = np.round(found["stop"] - found["start"], 6) * u.s
        for name in ("quiet_rate", "quiet_rate_err", "peak_rate"):
            table[name] = found[name] * RATE
        table["amplitude"] = table["peak_rate"] - table["quiet_rate"]
        table["significance"] = found["significance"]
        table["excess_counts"] = excess * u.ct
        table["equivalent_duration"] = ratio(excess, seen) * u.s
        table["fluence"] = excess * per_count
        table["fluence_err"] = found["excess_counts_err"] * per_count
        if area is not None:
            table["energy"] = table["fluence"] * area
            table["energy_err"] = table["fluence_err"] * area
            table["bolometric_energy"] = table["energy"] / band.flare_energy_share
        table["bridged"] = np.round(found["bridged"], 6) * u.s
        table["truncated"] = found["truncated"].astype(bool)
        table["nonlinear"] = bits & Flag.NONLINEAR > 0
        table["flags"] = bits
        for name in table.colnames:
            if name == "significance" or isinstance(table[name], u.Quantity):
                table[name].info.format = ".4g"
        return table


def _sphere_area(distance: Any) -> u.Quantity:
    length = getattr(distance, "distance", distance)
    if not isinstance(length, u.Quantity) or not length.unit.is_equivalent(u.cm):
        raise u.UnitTypeError(f"distance must be a length, such as 20 * u.pc, got {length!r}")
    if not length.isscalar or not 0 < length.value < np.inf:
        raise ValueError(f"distance must be a single positive, finite value, got {length}")
    return 4 * np.pi * float(length.to_value(u.cm)) ** 2 * u.cm**2
