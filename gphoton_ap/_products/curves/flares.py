"""Finding a light curve's flares."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._inputs.settings import positive_values
from ..._inputs.types import Flags
from ..._photometry.flags import SPOILT, Flag
from ..._support.arrays import Array, Columns, ratio
from ..._variability import blackbody, events
from .base import RATE
from .searching import MAX_GAP, THRESHOLD, CurveSearching, add_verdicts, as_columns

_MEASURED = (
    "visit", "start", "peak", "stop", "quiet_rate", "quiet_rate_err", "peak_rate", "significance",
    "excess_counts", "excess_counts_err", "bridged", "truncated", "flags",
)  # fmt: skip


class CurveFlares(CurveSearching):
    """`LightCurve.find_flares`."""

    def find_flares(
        self,
        threshold: float = THRESHOLD,
        *,
        distance: u.Quantity | None = None,
        temperature: u.Quantity | None = None,
        max_gap: u.Quantity = MAX_GAP,
        systematic: float | None = None,
        flags: Flags = SPOILT,
        keep_instrumental: bool = False,
    ) -> QTable:
        """Find the flares that the instrument cannot explain, above each visit's own baseline.

        Rates and energies are the curve's own, so call `correct_aperture` first.

        Parameters
        ----------
        threshold : float, optional
            The least significance, in Gaussian sigmas of the Poisson probability.
        distance : `~astropy.units.Quantity` or `~astropy.coordinates.SkyCoord`, optional
            The star's distance, or a position that has one. It adds the columns of energy.
        temperature : `~astropy.units.Quantity`, optional
            That of a blackbody, whose whole energy is then the ``bolometric_energy``. By default
            the band holds the share that Fleming et al. (2022) adopt. It needs ``distance``.
        max_gap : `~astropy.units.Quantity`, optional
            The longest dropout to bridge. A longer one cuts a flare short.
        systematic : float, optional
            The share of the quiet rate that is added to the noise on every timescale. By default
            the band's repeatability: 0.027 in NUV and 0.05 in FUV. That is cut to 0.4 of itself
            in a visit of one pointing and four turns of the dither. Any value is doubled in a visit
            whose legs put the star on different parts of the detector.
        flags : `Flag`, int, str or list of them, optional
            The bins to skip; by default those that `remove_flagged` drops. Those flagged only for
            a hotspot or the edge are kept if their ``coverage`` is 0.9 or more, and divided by it.
        keep_instrumental : bool, optional
            Whether to give the flares that the instrument could have made too.

        Returns
        -------
        `~astropy.table.QTable`
            A row a flare, in time order: ``visit``, ``start``, ``peak``, ``stop``, ``duration``,
            ``quiet_rate``, ``peak_rate``, ``amplitude`` (their difference), ``significance``,
            ``excess_counts``, ``equivalent_duration``, ``fluence``, ``energy`` in the band,
            ``bolometric_energy``, the seconds ``bridged``, ``truncated``, ``nonlinear``,
            ``flags``, ``band``, ``instrumental``, its ``cause`` and the tests left ``untested``.
            ``meta`` has the ``band_width`` used, the ``searched_time``, the ``skipped_visits``,
            the number ``rejected``, the tests that the curve's columns leave ``untested``, and the
            ``reason`` if nothing could be searched.

        Examples
        --------
        >>> import numpy as np
        >>> from gphoton_ap import LightCurve
        >>> start = 816379186 + 10 * np.arange(60)
        >>> counts = np.r_[[100] * 20, 900, 500, 300, 200, 150, [100] * 35]
        >>> (flare,) = LightCurve.from_counts(start, start + 10, counts, 10, "NUV").find_flares()
        >>> print(flare["equivalent_duration"].round())
        155.0 s
        """
        search = self._search(threshold, max_gap, systematic)
        area, band = None if distance is None else sphere_area(distance), self._reduction.band
        share = band.flare_energy_share
        if temperature is not None:
            if area is None:
                raise ValueError(
                    "temperature gives the bolometric energy, which needs distance too"
                )
            if (degrees := kelvins(temperature)).ndim:
                raise ValueError(f"temperature must be a single value, got {temperature}")
            share = float(blackbody.band_share(band, degrees))
        rows, meta = self._find_events(events.FLARE, search, flags, keep_instrumental)
        table = self._flare_table(as_columns(rows, _MEASURED), area, share)
        table.meta = meta | {"band_width": band.width * u.AA}
        if area is not None:
            table.meta["distance"] = np.sqrt(area / (4 * np.pi)).to(u.pc)
        if temperature is not None:
            table.meta["temperature"] = float(degrees) * u.K
        return table

    def _flare_table(self, found: Columns, area: u.Quantity | None, share: float) -> QTable:
        band, bits = self._reduction.band, found["flags"].astype(np.int32)
        per_count = band.flux_per_rate * band.width * (u.erg / u.cm**2)
        quiet, excess = found["quiet_rate"], found["excess_counts"]
        # A star that is not seen when quiet has no equivalent duration.
        seen = np.where(quiet > 2 * found["quiet_rate_err"], quiet, np.nan)
        table = self._event_table(found, "peak")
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
            table["bolometric_energy"] = table["energy"] / share
        table["bridged"] = np.round(found["bridged"], 6) * u.s
        table["truncated"] = found["truncated"].astype(bool)
        table["nonlinear"] = bits & Flag.NONLINEAR > 0
        table["flags"] = bits
        table["band"] = np.full(len(table), band.name)
        return add_verdicts(table, found)


def sphere_area(distance: Any) -> u.Quantity:
    length = getattr(distance, "distance", distance)
    if not isinstance(length, u.Quantity) or not length.unit.is_equivalent(u.cm):
        raise u.UnitTypeError(f"distance must be a length, such as 20 * u.pc, got {length!r}")
    if not length.isscalar or not 0 < length.value < np.inf:
        raise ValueError(f"distance must be a single positive, finite value, got {length}")
    return 4 * np.pi * float(length.to_value(u.cm)) ** 2 * u.cm**2


def kelvins(temperature: Any) -> Array:
    degrees = positive_values(temperature, "temperature", u.K)
    if np.any((degrees < blackbody.COOLEST) | (degrees > blackbody.HOTTEST)):
        raise ValueError(
            f"temperature must be from {blackbody.COOLEST:,.0f} to {blackbody.HOTTEST:,.0f} K, "
            f"got {temperature}"
        )
    return degrees
