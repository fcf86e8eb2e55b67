"""Ranking the light curves of a survey, whole or a piece at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._geometry import sphere
from ..._inputs.settings import probability
from ..._instrument import clock
from ..._instrument.constants import BANDS
from ..._photometry.flags import SPOILT
from ..._support.arrays import Array, Columns, concatenate_columns, ratio
from ..._support.errors import warn
from ..._variability import candidates, excess, ranking
from ..._variability.bins import OPTIONAL, READ, Bins
from ..results import ResultTable
from ..series import Series
from .base import COLUMNS, RATE
from .searching import add_verdicts, as_columns
from .summary import SurveySummary as SurveySummary
from .summary import aperture_corrections, summary_table

PLACE = ("source_ra", "source_dec")

_IDENTITY = {
    "source": None, "name": None, "source_ra": u.deg, "source_dec": u.deg, "band": None,
    "radius": u.arcsec,
}  # fmt: skip
_KEYS = ("radius", "band", *PLACE, "source")  # what tells curves apart, in `numpy.lexsort`'s order
_MEASURED = (
    "index", "significance", "chance", "start", "time", "stop", "period", "period_err",
    "quiet_rate", "amplitude", "truncated", "flags", "seconds",
)  # fmt: skip


def starts_curve(keys: list[Array]) -> Array:
    """Whether each row, of rows sorted by the keys, differs in any of them from the last."""
    return np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)][: len(keys[0])]


@dataclass(frozen=True, eq=False)
class Searched:
    """The signals in one piece of a survey, before they are judged against the whole."""

    found: Columns
    visits: int
    seconds: float
    simulated: bool


class TableRanking(Series):
    """Methods of `LightCurveTable` that judge all of its curves at once."""

    def summary(self) -> SurveySummary:
        """A row for each source, band and radius: its mean, and how much it varies.

        Bins that `LightCurve.remove_flagged` would drop are left out of the statistics. These do
        not tell a star's changes from the instrument's; `find_candidates` does.

        Returns
        -------
        SurveySummary
            ``bins``, ``good_bins`` and their ``exposure``; the mean ``rate`` and ``mag`` with
            errors, and ``total_mag`` after aperture correction, NaN if no annulus took the sky off;
            ``reduced_chi2`` about the mean; ``p_constant``, the Poisson chance of as much scatter;
            ``excess_rms``, the scatter beyond noise as a share of the mean; ``von_neumann``, 2 for
            white noise and less for slow change; ``peak_sigma``, the Poisson significance of the
            highest bin; and ``flags``, those of any bin.
        """
        curves = self._curves("summarise")
        return _summarise(lambda: [(self, *curves[:2])])

    def find_candidates(
        self, *, false_alarm: float = 0.01, keep_instrumental: bool = False
    ) -> QTable:
        """Find the flares, dips and periods of every curve, vet them, and rank them.

        Each visit is searched as `LightCurve.find_flares`, `~LightCurve.find_dips` and
        `~LightCurve.periodogram` would, and each signal is also checked against the other stars at
        that moment.

        Parameters
        ----------
        false_alarm : float, optional
            The chance, over all the visits of all the curves, that noise alone gives any row. A
            flare or dip also needs 5 sigma, and a period a chance under 0.01 in its own visit.
        keep_instrumental : bool, optional
            Whether to give the signals that the instrument could have made too, after the others.

        Returns
        -------
        `~astropy.table.QTable`
            A row a signal, the most significant first: its curve's ``source``, ``name``, place,
            ``band`` and ``radius``; ``kind`` ("flare", "dip" or "period"); ``significance``, in
            sigmas for one trial; ``false_alarm_probability`` over the whole survey; ``visit``;
            ``start``, ``time`` (the peak or the middle) and ``stop``; ``period`` and
            ``period_err``; ``quiet_rate``; ``amplitude`` (half the range, for a period);
            ``truncated``; ``flags``; ``instrumental``, its ``cause`` and the tests left
            ``untested``. ``meta`` has the ``searched_visits`` and ``searched_time``.
        """
        probability(false_alarm, "false_alarm")
        searched = self._search_candidates(keep_instrumental)
        return rank_candidates(
            [searched], false_alarm=false_alarm, keep_instrumental=keep_instrumental
        )

    def _curves(self, action: str) -> tuple[Columns, ranking.Curves, Array]:
        """Who each curve is, all their bins in order, and the table's row for each of those."""
        keys = [self._plain(name) for name in _KEYS]
        start = clock.to_seconds(self["time_bin_start"])
        order = np.lexsort([start, *keys])
        new = starts_curve([key[order] for key in keys])
        start, stop = start[order], clock.snap(start + self._plain("time_bin_size", u.s))[order]
        if np.any((start[1:] < stop[:-1]) & ~new[1:]):
            raise ValueError(f"cannot {action} curves whose bins overlap: they would count twice")
        wanted = (*READ, "weighted_counts", "response", "ra", "dec", "visit")
        columns = {
            name: self._plain(name, COLUMNS[name])[order]
            for name in wanted
            if name in self.colnames or name not in (*OPTIONAL, "ra", "dec")
        }
        who = {name: self._plain(name, unit)[order[new]] for name, unit in _IDENTITY.items()}
        curve, unknown = np.cumsum(new) - 1, np.full(len(order), np.nan)
        seen = ratio(columns["counts"], columns["weighted_counts"])
        gain = columns["exposure"] * np.where(columns["counts"] > 0, seen, columns["response"])
        east, north = sphere.project(
            columns.get("ra", unknown),
            columns.get("dec", unknown),
            *(who[name][curve] for name in PLACE),
        )
        bins = Bins.build(
            columns, gain, gain, False,
            start=start, stop=stop, t=(start + stop) / 2, east=east, north=north,
        )  # fmt: skip
        gap = np.r_[False, start[1:] - stop[:-1] > self._state("reduction").max_gap][: len(new)]
        visit = np.cumsum(starts_curve([curve, columns["visit"]]) | gap) - 1
        return (
            who,
            ranking.Curves(bins, curve, visit, len(who["source"]), bins.flags & SPOILT > 0),
            order,
        )

    def _search_candidates(self, keep_instrumental: bool = True) -> Searched:
        who, curves, order = self._curves("search")
        first = np.flatnonzero(starts_curve([curves.visit]))
        visits = [
            curves.every.take(slice(*ends))
            for ends in zip(first, [*first[1:], len(order)], strict=False)
        ]
        labels = {name: values[curves.curve[first]] for name, values in who.items()}
        labels |= {
            name: self._plain(name)[order[first]]
            for name in ("eclipse", "visit")
            if name in self.colnames
        }
        rows, count, seconds = [], 0, 0.0
        for band, radius in sorted(set(zip(labels["band"], labels["radius"], strict=True))):
            alike = np.flatnonzero((labels["band"] == band) & (labels["radius"] == radius))
            ra, dec = (labels[name][alike] for name in PLACE)
            group = candidates.Visits([visits[k] for k in alike], ra, dec, BANDS[band], radius)
            found, lengths = candidates.search(group, keep_instrumental)
            rows += [row | {"index": alike[row["index"]]} for row in found]
            count, seconds = count + len(lengths), seconds + sum(lengths)
        columns = as_columns(rows, _MEASURED) | {
            "kind": np.array([row["kind"] for row in rows], dtype=str)
        }
        index = columns.pop("index").astype(np.intp)
        columns |= {name: values[index] for name, values in labels.items()}
        return Searched(columns, count, seconds, bool(self.meta.get("simulated")))


def _identity(columns: Columns) -> dict[str, Any]:
    return {
        name: columns[name] if unit is None else columns[name] * unit
        for name, unit in _IDENTITY.items()
    }


def summarise_pieces(read: Callable[[], Iterable[TableRanking]]) -> SurveySummary:
    """The summary of a survey whose pieces ``read`` gives, twice over. None may split a visit."""
    return _summarise(lambda: ((piece, *piece._curves("summarise")[:2]) for piece in read()))


def _summarise(
    read: Callable[[], Iterable[tuple[TableRanking, Columns, ranking.Curves]]],
) -> SurveySummary:
    everyone: Columns = {}
    levels: ranking.Totals = {}
    scatter: ranking.Totals = {}
    for piece, who, curves in read():
        meta, subtracted = piece._meta_after(["summary"]), "annulus_area" in piece.colnames
        everyone, rows = _joined(everyone, who)
        levels = ranking.merge(_stacked(levels, curves.levels()), rows, len(everyone["source"]))
    if not everyone:
        raise ValueError("there are no light curves to summarise")
    mean, count = ranking.mean_rate(levels), len(everyone["source"])
    for _, who, curves in read():
        rows = _joined(everyone, who)[1]
        totals = _stacked(scatter, curves.scatter(mean[rows[count:]]))
        scatter = ranking.merge(totals, rows if scatter else rows[count:], count)
    missed = aperture_corrections(everyone["band"], everyone["radius"]) + (
        0 if subtracted else np.nan
    )
    return summary_table(_identity(everyone), ranking.statistics(levels, scatter), missed, meta)


def _stacked(earlier: Columns, later: Columns) -> Columns:
    return concatenate_columns([earlier, later]) if earlier else later


def _joined(earlier: Columns, later: Columns) -> tuple[Columns, Array]:
    """The distinct curves of two lists, in order, and the place among them of each of both."""
    both = _stacked(earlier, later)
    order = np.lexsort([both[name] for name in _KEYS])
    new = starts_curve([both[name][order] for name in _KEYS])
    rows = np.empty(len(order), dtype=np.intp)
    rows[order] = np.cumsum(new) - 1
    return {name: values[order[new]] for name, values in both.items()}, rows


def rank_candidates(
    parts: Iterable[Searched], *, false_alarm: float = 0.01, keep_instrumental: bool = False
) -> QTable:
    """The signals of all the pieces of a survey that noise is unlikely to give in the whole."""
    limit, kept, visits, seconds, simulated = (
        probability(false_alarm, "false_alarm"),
        [],
        0,
        0.0,
        False,
    )

    def survey_chance(found: Columns) -> Array:
        return np.asarray(-np.expm1(-found["chance"] * visits * len(candidates.KINDS)))

    def chosen(found: Columns) -> Columns:
        rows = (survey_chance(found) < limit) & ((found["cause"] == "") | keep_instrumental)
        return {name: values[rows] for name, values in found.items()}

    for part in parts:
        visits, seconds, simulated = (
            visits + part.visits,
            seconds + part.seconds,
            simulated or part.simulated,
        )
        kept.append(chosen(part.found))
    if not kept:
        raise ValueError("there are no light curves to search")
    found = chosen(concatenate_columns(kept))
    order = np.lexsort(
        [found["start"], found["source"], -found["significance"], found["cause"] != ""]
    )
    who = {name: found[name] for name in _KEYS}
    order = order[~candidates.crests(found, _joined({}, who)[1])[order]]
    found = {name: values[order] for name, values in found.items()}
    table = ResultTable(_identity(found) | {name: found[name] for name in ("kind", "significance")})
    table["false_alarm_probability"] = survey_chance(found)
    for name in ("eclipse", "visit"):
        if name in found:
            table[name] = found[name]
    for name in ("start", "time", "stop"):
        table[name] = clock.to_time(found[name])
    for name, unit in (
        ("period", u.s),
        ("period_err", u.s),
        ("quiet_rate", RATE),
        ("amplitude", RATE),
    ):
        table[name] = found[name] * unit
    table["truncated"], table["flags"] = (
        found["truncated"].astype(bool),
        found["flags"].astype(np.int32),
    )
    for name in PLACE:
        table[name].info.format = ".6f"
    table.meta = {"false_alarm": limit, "searched_visits": visits, "searched_time": seconds * u.s}
    if simulated:
        table.meta["simulated"] = True
    if not visits:
        warn(f"no search for candidates: no visit has {excess.FEWEST_BINS} usable bins")
    return add_verdicts(table, found)
