"""Searching every curve of a survey, whole or a piece at a time, and ranking what is found."""

from collections.abc import Iterable
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._inputs.settings import probability
from .._instrument import clock
from .._instrument.constants import BANDS
from .._photometry.curve_data import RATE, CurveData
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.errors import warn
from .._support.results import ResultTable
from . import candidates
from .bins import FEWEST_BINS
from .searches import add_verdicts, as_columns
from .signals import KINDS
from .survey_curves import (
    KEYS,
    POSITION,
    distinct_curves,
    identity_columns,
    sorted_curves,
    starts_curve,
)

_MEASURED = (
    "index", "significance", "chance", "start", "time", "stop", "period", "period_err",
    "quiet_rate", "amplitude", "truncated", "flags", "seconds", "counting_chance",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Searched:
    """The signals in one piece of a survey, before they are judged against the whole."""

    found: Columns
    visits: int
    seconds: float
    simulated: bool


def search_piece(data: CurveData, keep_instrumental: bool = True) -> Searched:
    who, curves, order = sorted_curves(data, "search")
    first = np.flatnonzero(starts_curve([curves.visit]))
    visits = [
        curves.every.take(slice(*ends))
        for ends in zip(first, [*first[1:], len(order)], strict=False)
    ]
    labels = {name: values[curves.curve[first]] for name, values in who.items()}
    labels |= {name: data[name][order[first]] for name in ("eclipse", "visit") if name in data}
    rows, count, seconds = [], 0, 0.0
    for band, radius in sorted(set(zip(labels["band"], labels["radius"], strict=True))):
        alike = np.flatnonzero((labels["band"] == band) & (labels["radius"] == radius))
        ra, dec = (labels[name][alike] for name in POSITION)
        group = candidates.Visits([visits[k] for k in alike], ra, dec, BANDS[band], radius)
        found, lengths = candidates.search(group, keep_instrumental)
        rows += [row | {"index": alike[row["index"]]} for row in found]
        count, seconds = count + len(lengths), seconds + sum(lengths)
    columns = as_columns(rows, _MEASURED) | {
        "kind": np.array([row["kind"] for row in rows], dtype=str)
    }
    index = columns.pop("index").astype(np.intp)
    columns |= {name: values[index] for name, values in labels.items()}
    return Searched(columns, count, seconds, bool(data.meta.get("simulated")))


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

    def survey_chance(chance: Array) -> Array:
        return np.asarray(-np.expm1(-chance * visits * len(KINDS)))

    def chosen(found: Columns) -> Columns:
        passed = found["cause"] == ""
        chance = np.where(passed, found["chance"], found["counting_chance"])
        rows = (survey_chance(chance) < limit) & (passed | keep_instrumental)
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
    who = {name: found[name] for name in KEYS}
    order = order[~candidates.parts_of_periods(found, distinct_curves(who)[1])[order]]
    found = {name: values[order] for name, values in found.items()}
    table = ResultTable(
        identity_columns(found) | {name: found[name] for name in ("kind", "significance")}
    )
    table["false_alarm_probability"] = survey_chance(found["chance"])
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
    for name in POSITION:
        table[name].info.format = ".6f"
    table.meta = {"false_alarm": limit, "searched_visits": visits, "searched_time": seconds * u.s}
    if simulated:
        table.meta["simulated"] = True
    if not visits:
        warn(f"no search for candidates: no visit has {FEWEST_BINS} usable bins")
    return add_verdicts(table, found)
