"""A light curve in words, for headings and pages."""

import numpy as np

from .._photometry.curve_data import CurveData
from .._support.arrays import ramps

_BACKGROUNDS = {"annulus": "net of an annulus", "mcat": "net of the catalogue's sky"}


def target_name(curve: CurveData) -> str:
    if "name" in curve.meta:
        return str(curve.meta["name"])
    centre = curve.position
    return "" if centre is None else f"{centre.ra:.5f} {centre.dec:+.5f}"


def describe_extent(curve: CurveData) -> str:
    visits = len(np.unique(curve["visit"])) if curve.axis.fold else len(set(curve.visits))
    if "visit_count" in curve:  # some bins span several visits
        counts = np.nan_to_num(curve["visit_count"], nan=1).astype(int)
        visits = len(np.unique(np.repeat(curve["visit"], counts) + ramps(counts)))
    seconds = np.nansum(curve["exposure"])
    extent = f"{seconds:,.0f} s in {len(curve):,} bin{'s' * (len(curve) != 1)}"
    if curve.axis.fold is not None:
        return f"{extent}, folded on {curve.axis.fold.period:.8g} s"
    return f"{extent}, {visits:,} visit{'s' * (visits != 1)}"


def describe_method(curve: CurveData) -> str:
    reduction, shape = curve.reduction, curve.reduction.aperture
    corrections = [name.replace("_", " ") for name in reduction.corrections]
    if reduction.background == "fit":
        count = len(curve.meta.get("fit", {}).get("neighbours", ()))
        words, corrections = (
            f"profile fit with {count} neighbour{'s' * (count != 1)}",
            corrections[2:],
        )
    elif "chosen" in curve.meta and reduction.background == "annulus":
        words = f"chose {curve.meta['chosen']}"
    else:
        size = "unknown aperture" if shape is None else shape.describe().split(" at ")[0].strip("(")
        words = f"{size}, {_BACKGROUNDS.get(reduction.background or '', 'sky not subtracted')}"
    return words + f"; corrected for {', '.join(corrections)}" * bool(corrections)


def heading(curve: CurveData) -> str:
    name = target_name(curve)
    kind = f"{'Simulated ' * bool(curve.meta.get('simulated'))}{curve.reduction.band_name}"
    title = f"{kind} light curve{f' of {name}' * bool(name)}"
    return f"{title}: {describe_extent(curve)}\n{describe_method(curve)}"
