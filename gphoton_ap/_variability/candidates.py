"""Searching every visit of a survey for flares, dips and periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._instrument.constants import Band
from .._photometry.flags import BAD_FLAGS
from .._support.arrays import Array, Columns
from . import matching, vetting
from .bins import FEWEST_BINS, Bins
from .comparison import Field
from .detection import VisitFit, masked_dips
from .signals import DIP, FLARE, PERIOD, Detection, amplitude_scale
from .thresholds import Search, false_alarm

_THRESHOLD = 5.0  # sigma; among the many curves of a survey, a weaker signal is noise
_SHOWN_CYCLES = 3  # that a visit must hold to show a period for itself
_RANGE = 3.0  # semi-amplitudes; a maximum over a minimum, with noise


@dataclass(frozen=True, eq=False)
class Visits:
    """A survey's visits in one band and aperture: all the bins of each, and its star's position."""

    bins: list[Bins]
    ra: Array
    dec: Array
    band: Band
    radius: float


def search(visits: Visits, everything: bool = True) -> tuple[list[dict[str, Any]], list[float]]:
    """A row for each signal, with the index of its visit; and the seconds of each one searched.

    Unless ``everything`` is wanted, dips in the bins that are skipped are not sought.
    """
    settings = Search(visits.band, {FLARE: _THRESHOLD, DIP: _THRESHOLD})
    trusted = [visit.trusted(BAD_FLAGS) for visit in visits.bins]
    searched = np.flatnonzero([len(bins) >= FEWEST_BINS for bins in trusted])
    rows = []
    for group in _overlapping([trusted[k] for k in searched]):
        members = searched[group]
        field = Field(
            [trusted[k] for k in members], visits.ra[members], visits.dec[members], visits.radius
        )
        found, measured = [], []
        for star, k in enumerate(members):
            fit, comparison = VisitFit(trusted[k], settings), field.comparison(star)
            pairs = [(fit, each) for each in fit.signals(comparison) + fit.explained(comparison)]
            if everything:
                pairs += masked_dips(
                    visits.bins[k], BAD_FLAGS, settings, [each for _, each in pairs]
                )
            found.append([each for _, each in pairs])
            measured += [_row(*pair) | {"index": k} for pair in pairs]
        judged = (each for signals in field.with_trails(found) for each in signals)
        rows += [row | vetting.verdict(each) for row, each in zip(measured, judged, strict=True)]
    return rows, [float(trusted[k].width.sum()) for k in searched]


def _overlapping(visits: list[Bins]) -> Iterator[Array]:
    """The groups of visits that were made at one time."""
    if visits:
        start, stop = np.array([(visit.start[0], visit.stop[-1]) for visit in visits]).T
        order = np.argsort(start, kind="stable")
        later = start[order][1:] >= np.maximum.accumulate(stop[order])[:-1]
        yield from np.split(order, np.flatnonzero(later) + 1)


def parts_of_periods(found: Columns, curve: Array) -> Array:
    """Which flares and dips of short visits are parts of a period that a longer one shows."""
    parts, passed = np.zeros(len(curve), dtype=bool), found["cause"] == ""
    order = np.argsort(curve, kind="stable")
    for k in np.flatnonzero(passed & (found["kind"] == "period")):
        own = order[slice(*np.searchsorted(curve, [curve[k], curve[k] + 1], sorter=order))]
        parts[own] |= (
            (found["seconds"][own] < _SHOWN_CYCLES * found["period"][k])
            & (found["amplitude"][own] < _RANGE * found["amplitude"][k])
            & (found["kind"][own] != "period")
        )
    return parts


def _row(fit: VisitFit, found: Detection) -> dict[str, Any]:
    bins = fit.bins
    row = {
        "kind": found.kind,
        "seconds": bins.width.sum(),
        "chance": false_alarm(found.significance, found.kind, bins),
        "counting_chance": false_alarm(found.counting_significance, found.kind, bins),
    }
    if found.kind == PERIOD:
        frequency = found.signal.frequency
        return row | {
            "start": bins.start[0],
            "time": (bins.start[0] + bins.stop[-1]) / 2,
            "stop": bins.stop[-1],
            "period": 1 / frequency,
            "period_err": matching.frequency_error(found, bins.t) / frequency**2,
            "quiet_rate": np.average(fit.baseline, weights=bins.gain),
            "amplitude": found.amplitude * amplitude_scale(found.signal, bins),
            "truncated": False,
            "flags": np.bitwise_or.reduce(bins.flags),
        }
    row |= fit.row(found)
    if found.kind == DIP:
        return row | {"time": row["middle"]}
    return row | {"time": row["peak"], "amplitude": row["peak_rate"] - row["quiet_rate"]}
