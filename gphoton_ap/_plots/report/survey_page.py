"""Gathering what a page shows of a survey."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._instrument import clock
from ..._photometry.curve_data import CurveData
from ..._support.arrays import Array, Columns
from .contents import MOST_ROWS, Page, View
from .overview import overview, visit_columns
from .page_parts import HEADINGS, Signal, fitting_views, panel_columns, visit_view
from .python_code import saved_file, survey_code

_VARIABLE = "variable"


class _Row(NamedTuple):
    source: int
    radius: float
    name: str
    signal: Signal


def survey_page(found: Any, pieces: Iterable[CurveData], variables: Any = None) -> Page:
    """``found`` has the candidates, rejected ones too, of the tables in ``pieces``.

    ``variables`` has the sources that change between visits; each opens on all of its visits.
    """
    rows = _best_rows(found) + ([] if variables is None else _best_rows(variables, _VARIABLE))
    rows = sorted(rows, key=lambda row: row.signal.rank)[:MOST_ROWS]
    total, notes = len(found) + (0 if variables is None else len(variables)), []
    if total > MOST_ROWS:
        notes.append(f"The last {total - MOST_ROWS:,} candidates, past {MOST_ROWS}.")
    gathered = _Views(rows)
    files = [gathered.add(piece) for piece in pieces]
    views, homes = gathered.finish()
    kept = fitting_views(views, list(range(len(views))), notes)
    numbers = {old: new for new, old in enumerate(kept)}
    candidates = [
        row.signal.candidate(None, 0.0, row.name)
        if home is None
        else row.signal.candidate(numbers.get(home), views[home].zero, row.name)
        for row, home in zip(rows, homes, strict=True)
    ]
    searched = bool(found.meta["searched_visits"])
    searches = ["candidates"] * (searched or variables is None)
    searches += ["variables"] * (variables is not None)
    first = (rows[0].source, rows[0].radius, rows[0].signal.band) if rows else None
    absence = ["No flare, dip or period was found."] * searched
    absence += ["No source was found to vary between visits."] * (variables is not None)
    reason = "no visit has enough usable bins; use shorter bins"
    return Page(
        "Survey",
        _facts(found, variables),
        list(kept.values()),
        ["Name", *HEADINGS],
        candidates,
        survey_code(files[0] if len(set(files)) == 1 else None, len(files) > 1, searches, first),
        absence=" ".join(absence),
        unsearched=[] if searched else [f"Not searched for flares, dips or periods: {reason}."],
        is_survey=True,
        simulated=bool(found.meta.get("simulated")),
        left_out=notes,
    )


def _best_rows(table: Any, kind: str = "") -> list[_Row]:
    table = table[np.lexsort([-np.asarray(table["significance"]), table["cause"] != ""])]
    table = table[:MOST_ROWS]
    radii = u.Quantity(table["radius"], u.arcsec).value
    who = (np.asarray(column).tolist() for column in (table["source"], radii, table["name"]))
    return list(map(_Row, *who, Signal.rows(table, clock.to_seconds, kind)))


def _facts(found: Any, variables: Any) -> list[tuple[str, str]]:
    kinds = Counter(found["kind"][~found["instrumental"]].tolist())
    rejected = np.count_nonzero(found["instrumental"])
    if variables is not None:
        kinds += Counter({_VARIABLE: np.count_nonzero(~variables["instrumental"])})
        rejected += np.count_nonzero(variables["instrumental"])
    passed = ", ".join(f"{count:,} {kind}{'s' * int(count > 1)}" for kind, count in kinds.items())
    visits, time = found.meta["searched_visits"], found.meta["searched_time"].to_value(u.ks)
    searched = [("Searched", f"{visits:,} visits of curves, {time:,.1f} ks in all")] * bool(visits)
    return [*searched, ("Passed", passed or "none"), ("Rejected", f"{rejected:,}")]


class _Views:
    """Gathers each row's curve from the pieces of a survey, which are read one at a time."""

    def __init__(self, rows: list[_Row]) -> None:
        self._rows = rows
        self._keys: dict[int, tuple[int, float, float | None]] = {}  # source, radius, visit's start
        self._visits: dict[Any, View] = {}
        self._overviews: dict[Any, dict[str, list[Columns]]] = {}

    def add(self, piece: CurveData) -> Any:
        """Take what is wanted from a piece, and return the file that holds it, if any."""
        wanted, path = defaultdict(list), saved_file(piece)
        for k, row in enumerate(self._rows):
            wanted[row.source, row.radius].append(k)
        piece = piece.take(np.isin(piece["source"], [source for source, _ in wanted]))
        for (source, radius), numbers in wanted.items():
            star = piece.take((piece["source"] == source) & np.isclose(piece["radius"], radius))
            star = star.take(np.argsort(star.edges[0], kind="stable"))
            variable = [k for k in numbers if self._rows[k].signal.kind == _VARIABLE]
            if variable and len(star):
                self._keys |= dict.fromkeys(variable, (source, radius, None))
                self._add_overview(star, (source, radius, None))
            for k in (k for k in numbers if k not in variable):
                self._add_visit(star, k)
        return path

    def _add_overview(self, star: CurveData, key: Any) -> None:
        for band, rows in _bands(star).items():
            curve = replace(star.take(rows), reduction=replace(star.reduction, band_name=band))
            self._overviews.setdefault(key, {}).setdefault(band, []).append(visit_columns(curve))

    def _add_visit(self, star: CurveData, k: int) -> None:
        (start, stop), (source, radius, name, signal) = star.edges, self._rows[k]
        own = star["band"] == signal.band
        during = own & (stop > signal.start) & (start < signal.stop)
        if not during.any():
            return
        own &= star["visit"] == star["visit"][during.argmax()]
        span = np.array([start[own][0], stop[own][-1]])
        self._keys[k] = key = source, radius, float(span[0])
        if key not in self._visits:
            star = star.take((stop > span[0]) & (start < span[1]))
            columns = panel_columns(star, *star.edges)
            view = visit_view({band: (columns, rows) for band, rows in _bands(star).items()}, span)
            self._visits[key] = replace(view, title=f"{name} · {view.title}")

    def finish(self) -> tuple[list[View], list[int | None]]:
        """The views, in the order of their first rows; and each row's view."""
        views = {}
        for k, key in sorted(self._keys.items()):
            if key not in views:
                title = f"{self._rows[k].name} · all visits"
                views[key] = self._visits.get(key) or overview(title, self._overviews[key])
        numbers: dict[Any, int] = {key: number for number, key in enumerate(views)}
        return [*views.values()], [numbers.get(self._keys.get(k)) for k in range(len(self._rows))]


def _bands(star: CurveData) -> dict[str, Array]:
    return {str(band): np.flatnonzero(star["band"] == band) for band in np.unique(star["band"])}
