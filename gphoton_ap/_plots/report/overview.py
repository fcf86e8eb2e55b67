"""The view of a long-term light curve, which has a point for each visit."""

from dataclasses import replace

import numpy as np

from ..._instrument.constants import SECONDS_PER_DAY
from ..._photometry import rates, rebinning
from ..._photometry.curve_data import CurveData
from ..._support.arrays import Array, Columns, concatenate_columns, ratio
from .contents import Panel, View
from .page_parts import panel_columns

LONG_TERM = 30 * SECONDS_PER_DAY  # a curve that spans more than this opens on its overview
_DETECTED = 3.0  # sigma; a visit with less is drawn as an upper limit


def has_a_bin_a_visit(curve: CurveData) -> bool:
    return len(np.unique(curve.visits)) == len(curve)


def visit_columns(curve: CurveData) -> Columns:
    """A `Panel`'s columns for one source and band, with a row a visit, in GALEX seconds."""
    if not has_a_bin_a_visit(curve):
        curve = _joined(curve)
    columns, blank = panel_columns(curve, *curve.edges), np.full(len(curve), np.nan)
    undetected = np.abs(columns["rate"]) < _DETECTED * columns["error"]
    return columns | {
        "limit": np.where(undetected, curve.columns.get("rate_upper_limit", blank), np.nan),
        "systematic": curve.columns.get("rate_sys_err", blank),
    }


def _joined(curve: CurveData) -> CurveData:
    """Each visit as one bin. Its flagged bins are left out, unless it has no others."""
    visit, measured = curve.visits, ~curve.masked & np.isfinite(curve["rate"])
    good = measured & ~curve.flagged()
    kept = good | (measured & (np.bincount(visit, good)[visit] == 0))
    curve, (visits, group) = curve.take(kept), np.unique(visit[kept], return_inverse=True)
    (start, stop), sums = curve.edges, curve.sums()
    joined = rebinning.join(sums, group, np.bincount(group, stop - start, len(visits)))
    joined |= {"start": np.full(len(visits), np.inf), "stop": np.full(len(visits), -np.inf)}
    np.minimum.at(joined["start"], group, start)
    np.maximum.at(joined["stop"], group, stop)
    if "radius" in sums:
        joined["radius"] = np.repeat(sums["radius"][:1], len(visits))
    joined |= rates.derive(joined, curve.reduction)
    # The sums know nothing of a user's edits to the rates.
    edits = np.nan_to_num((curve["rate"] - curve.derived()["rate"]) * sums["exposure"])
    joined["rate"] += ratio(np.bincount(group, edits, len(visits)), joined["exposure"])
    return replace(curve, columns=joined, masked=np.zeros(len(visits), dtype=bool))


def overview(title: str, bands: dict[str, list[Columns]]) -> View:
    """From each band's `visit_columns`, which may be in several pieces."""
    panels = {}
    for band, pieces in sorted(bands.items()):
        columns = concatenate_columns(pieces)
        order: Array = np.argsort(columns["start"], kind="stable")
        if len(order):
            panels[band] = Panel({name: values[order] for name, values in columns.items()})
    return View(title, "Date (UTC)", panels, is_overview=True)
