"""What the searches of a light curve share: its bins as plain arrays, and the form of a result."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._binning import barycentre
from ..._binning.barycentre import shown_time
from ..._geometry import regions, sphere
from ..._inputs import arguments
from ..._inputs.settings import positive_number
from ..._photometry.flags import parse_flags
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from ..._variability import events, excess, kinds, vetting
from ..._variability.bins import NEEDED, READ, Bins
from ..._variability.excess import Search
from ..results import ResultTable
from .base import CurveBase

THRESHOLD = excess.THRESHOLD
MAX_GAP = excess.MAX_GAP * u.s


def as_columns(rows: list[dict[str, Any]], numbers: tuple[str, ...]) -> Columns:
    """Rows of signals as columns: these numbers, NaN where a row lacks one, and the verdict."""
    columns = {
        name: np.array([row.get(name, np.nan) for row in rows], dtype=float) for name in numbers
    }
    return columns | {
        name: np.array([row[name] for row in rows], dtype=str) for name in ("cause", "untested")
    }


def add_verdicts(table: QTable, found: Columns) -> QTable:
    """Finish a table of signals."""
    for name in table.colnames:
        if getattr(table[name], "dtype", None) == np.float64 and not table[name].info.format:
            table[name].info.format = ".4g"
    table["instrumental"] = found["cause"] != ""
    table["cause"], table["untested"] = found["cause"], found["untested"]
    return table


class CurveSearching(CurveBase):
    """The base of `LightCurve`'s searches."""

    def _bins(self) -> Bins:
        """Every row, in the curve's own order. One whose rate is masked has no gain."""
        start, stop = self._edges()
        return Bins.build(
            {name: self._values(name) for name in READ if name in self.colnames or name in NEEDED},
            np.where(getattr(self["rate"], "mask", False), 0, self._gain() / self._aperture_factor),
            self._sensitivity(),
            "coverage" in self._reduction.corrections,
            start=start,
            stop=stop,
            t=barycentre.to_uniform((start + stop) / 2, self._barycentre),
            **dict(zip(("east", "north"), self._centroids((start + stop) / 2), strict=True)),
        )

    def _centroids(self, t: Array) -> tuple[Array, Array]:
        """Arcseconds from the aperture's centre; or if that is unknown, from the usual centroid."""
        if not {"ra", "dec"} <= set(self.colnames):
            return np.full(len(t), np.nan), np.full(len(t), np.nan)
        ra, dec, shape = self._values("ra"), self._values("dec"), self._reduction.aperture
        if shape is not None:
            return regions.offsets(shape, ra, dec, t)
        known = np.flatnonzero(np.isfinite(ra + dec))
        if not len(known):
            return ra, dec
        east, north = sphere.project(ra, dec, ra[known[0]], dec[known[0]])
        return east - np.median(east[known]), north - np.median(north[known])

    def _search(
        self, threshold: float = THRESHOLD, max_gap: Any = MAX_GAP, systematic: Any = None
    ) -> Search:
        floor = self._reduction.band.repeatability if systematic is None else systematic
        return Search(
            positive_number(threshold, "threshold"),
            positive_number(floor, "systematic", allow_zero=True),
            arguments.duration(max_gap, "max_gap", allow_zero=True),
            eased=systematic is None,
        )

    def _searchable(self, flags: Any, what: str) -> tuple[dict[int, tuple[Bins, Bins]], list[int]]:
        """All the bins and the trusted bins of each visit that can be searched; and the others."""
        self._refuse_folded(f"find {what} in")
        every, skip, visits, skipped = self._bins(), parse_flags(flags), {}, []
        for visit, rows in self._visit_rows(every.measured):
            bins = every.take(rows)
            if len(trusted := bins.trusted(skip)[1]) >= excess.FEWEST_BINS:
                visits[visit] = bins, trusted
            else:
                skipped.append(visit)
        return visits, skipped

    def _find_events(
        self, sign: int, search: Search, flags: Any, keep_instrumental: bool
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The rows of a table of flares or of dips, and its ``meta``."""
        what, band = "flares" if sign == events.FLARE else "dips", self._reduction.band
        visits, skipped = self._searchable(flags, what)
        rows, rejected = [], 0
        for visit, (every, trusted) in visits.items():
            found = events.near_mask(kinds.flares_and_dips(trusted, search, band), every)
            found = [event for event in found if event.sign == sign]
            if sign == events.DIP and keep_instrumental:
                found += events.masked_dips(every, parse_flags(flags), found, search, band)
            rejected += sum(bool(event.verdict.causes) for event in found)
            rows += [
                event.row() | {"visit": visit}
                for event in sorted(found, key=lambda event: event.burst.extent)
                if keep_instrumental or not event.verdict.causes
            ]
        untested = [name for _, bins in visits.values() for name in vetting.untested(bins)]
        meta = {
            "band": band.name,
            "corrections": list(self._reduction.corrections),
            "threshold": search.threshold,
            "systematic": search.systematic,
            "searched_time": float(sum(bins.width.sum() for _, bins in visits.values())) * u.s,
            "skipped_visits": skipped,
            "rejected": rejected,
            "untested": ", ".join(dict.fromkeys([*untested, vetting.OTHER_STARS])),
            "reason": "" if visits else self._why_unsearched(flags, excess.FEWEST_BINS),
        }
        if self.meta.get("simulated"):
            meta["simulated"] = True
        if not visits:
            warn(f"no search for {what}: {meta['reason']}")
        return rows, meta

    def _event_table(self, found: Columns, moment: str) -> QTable:
        """The columns with which a table of flares or of dips begins."""
        table = ResultTable()
        table["visit"] = found["visit"].astype(np.int64)
        for name in ("start", moment, "stop"):
            table[name] = shown_time(found[name], self._barycentre)
        table["duration"] = np.round(found["stop"] - found["start"], 6) * u.s
        return table
