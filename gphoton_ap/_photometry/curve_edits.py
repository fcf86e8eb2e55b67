"""Finding where a light curve's columns no longer agree with its sums, and saying so."""

from collections.abc import Collection

import numpy as np

from .._support.arrays import Columns
from .._support.errors import warn
from .curve_data import DERIVED, CurveData

_TOLERANCE = 1e-5
_LIMITS = ("rate_upper_limit", "mag_limit")
# Whoever edits the rate may well edit these to match.
_FOLLOW_RATE = ("flux", "mag", "rate_err", "flux_err", "mag_err", *_LIMITS)
# A search or an export is not expected to heed these, or reads them as they are.
_DIAGNOSTICS = ("rate_sys_err", "contamination", "annulus_rate", "mcat_rate")
_SEARCHES = (
    "summary", "find_flares", "find_dips", "find_variables", "periodogram", "flare_completeness",
    "flare_oscillation", "report", "plot_diagnostics",
)  # fmt: skip


def edited_columns(curve: CurveData, masks: Columns) -> list[str]:
    """The derived columns that differ from what the sums give. Masked values do not count."""
    try:
        derived = curve.derived()
    except ValueError:  # sums have been dropped; whatever needs them will say so
        return []
    edited = []
    for name in (name for name in DERIVED if name in curve and name in derived):
        same = np.isclose(curve[name], derived[name], _TOLERANCE, 0, equal_nan=True)
        if name in _LIMITS:  # the first release's, which had no systematic errors, were too low
            same |= np.isnan(curve.columns.get("rate_sys_err", np.nan))
        elif name == "rate_sys_err":  # flagging a bin changes it, and that edit is honoured
            same |= curve["flags"] != 0
        elif name == "contamination":
            same |= np.isnan(derived[name])
        if not np.all(same | masks.get(name, False)):
            edited.append(name)
    return edited


def warn_of_edits(curve: CurveData, masks: Columns, step: str, uses: Collection[str]) -> None:
    """Name each edit that a step will not honour. It reads the derived columns in ``uses``.

    A search is also told if it would use gPhoton's faulty annulus.
    """
    reduction = curve.reduction
    if step in _SEARCHES and reduction.faulty_annulus and reduction.background == "annulus":
        warn(
            "this curve's background is gPhoton's annulus, which is wrong by the square of the "
            "response and so can fake or hide a change; call repair_background() first"
        )
    edited = edited_columns(curve, masks)
    excused = {*uses, *(_FOLLOW_RATE if "rate" in edited and "rate" in uses else ())}
    excused.update(_DIAGNOSTICS if uses else ())
    if step == "find_variables":  # which works the systematic errors out again
        excused.discard("rate_sys_err")
    if ignored := [name for name in edited if name not in excused]:
        if "gross_rate" in ignored:
            warn(
                "the weighted counts or the exposure have been edited, so the rate column no "
                f"longer agrees with them; {step} takes the "
                f"{'rate column as it is' if uses else 'edit, and works the rates out again'}"
            )
        elif uses:
            warn(
                f"{_subject(ignored)} been edited, but {step} works from the counts and "
                f"{_listed(list(uses))}, so it may ignore the edit"
            )
        else:
            warn(
                f"{_subject(ignored)} been edited, but {step} works it out again from the counts, "
                f"so the edit is lost; edit it after {step}"
            )
    hiding = [
        name
        for name, mask in masks.items()
        if np.any(mask & ~curve.masked & np.isfinite(curve[name]))
    ]
    if hiding:
        warn(
            f"{step} ignores the mask on {_listed(hiding)}; to leave bins out, mask the rate column"
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _subject(names: list[str]) -> str:
    if names[0] in (*_LIMITS, "rate_sys_err"):  # these change with the counts and the flags
        return f"the {names[0]} column, or one that it follows from, has"
    if len(names) == 1 or names[0] == "rate":
        return f"the {names[0]} column has"
    return f"the {_listed(names)} columns have"
