"""Gathering what a page shows of a survey."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ..._instrument import clock
from ..._photometry.curve_data import CurveData
from ..._plots.report.contents import MOST_ROWS, Candidate, Page, View
from .page_parts import HEADINGS, Signal, fitting_views, panel_columns, visit_view

_CODE = """\
from gphoton_ap import LightCurveTable

table = LightCurveTable.read("survey.parquet")  # as written by table.write
candidates = table.find_candidates(keep_instrumental=True)
"""


def survey_page(found: Any, pieces: Iterable[CurveData]) -> Page:
    """``found`` has the candidates, rejected ones too, of the tables in ``pieces``."""
    notes, rejected = [], int(np.count_nonzero(found["instrumental"]))
    kinds = Counter(found["kind"][~found["instrumental"]].tolist())
    passed = ", ".join(f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in kinds.items())
    searched = found.meta["searched_visits"], found.meta["searched_time"].to_value(u.ks)
    facts = [
        ("Searched", "{:,} visits of curves, {:,.1f} ks in all".format(*searched)),
        ("Passed", passed or "none"),
        ("Rejected", f"{rejected:,}"),
    ]
    if len(found) > MOST_ROWS:
        notes.append(f"The last {len(found) - MOST_ROWS:,} candidates, past {MOST_ROWS}.")
    found = found[:MOST_ROWS]
    start, stop = (clock.to_seconds(found[end]).tolist() for end in ("start", "stop"))
    signals = [
        Signal.of(str(row["kind"]), str(row["band"]), row, begins, ends)
        for row, begins, ends in zip(found, start, stop, strict=True)
    ]
    views, homes = _views(found, signals, pieces)
    kept = fitting_views(views, [k for k, _ in homes.values()], notes)
    numbers, rows = {old: new for new, old in enumerate(kept)}, []
    for k, (row, signal) in enumerate(zip(found, signals, strict=True)):
        view, zero = homes.get(k, (-1, 0.0))
        cells = [(str(row["name"]), None), *signal.cells()]
        rows.append(
            Candidate(cells, numbers.get(view), signal.band, signal.span(zero), not signal.cause)
        )
    code = _CODE + "".join(
        f"table.curve({row['source']}, band={str(row['band'])!r}).plot()\n" for row in found[:1]
    )
    return Page(
        "Survey",
        facts,
        list(kept.values()),
        ["Name", *HEADINGS],
        rows,
        code,
        is_survey=True,
        simulated=bool(found.meta.get("simulated")),
        left_out=notes,
    )


def _views(
    found: Any, signals: list[Signal], pieces: Iterable[CurveData]
) -> tuple[list[View], dict[int, tuple[int, float]]]:
    """A view for each visit that has a candidate; and each candidate's view, with its zero."""
    made, keys = {}, {}
    for piece in pieces:
        piece = piece.take(np.isin(piece["source"], found["source"]))
        start, stop = piece.edges
        columns = panel_columns(piece, start, stop)
        source, radius, band, visit = (piece[n] for n in ("source", "radius", "band", "visit"))
        for k, (row, signal) in enumerate(zip(found, signals, strict=True)):
            star = np.flatnonzero((source == row["source"]) & (radius == row["radius"].value))
            star = star[np.argsort(start[star], kind="stable")]
            own = star[band[star] == signal.band]
            during = own[(stop[own] > signal.start) & (start[own] < signal.stop)]
            if not len(during):
                continue
            own = own[visit[own] == visit[during[0]]]
            span = np.array([start[own[0]], stop[own[-1]]])
            keys[k] = key = int(row["source"]), float(row["radius"].value), float(span[0])
            if key not in made:
                star = star[(stop[star] > span[0]) & (start[star] < span[1])]
                rows = {str(name): (columns, star[band[star] == name]) for name in set(band[star])}
                view = visit_view(rows, span)
                made[key] = replace(view, title=f"{row['name']} · {view.title}")
    order = list(dict.fromkeys(keys[k] for k in sorted(keys)))
    return [made[key] for key in order], {
        k: (order.index(keys[k]), keys[k][2]) for k in sorted(keys)
    }
