"""Finding the sources that change between visits, and setting aside the instrument's changes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable
from scipy import special

from .._instrument.constants import MAX_GAP
from .._photometry.curve_data import IDENTITY, RATE, CurveData
from .._photometry.rebinning import parts_of, visit_numbers
from .._support.arrays import Array, Columns, concatenate_columns, ratio
from .._support.errors import warn
from .._support.results import ResultTable
from .constancy import VisitCounts, excess_variance
from .long_term_visits import CAUSES, MODEL, visit_models
from .survey_curves import POSITION, distinct_curves, identity_columns
from .vetting import TESTS

_WIDENING = 0.3  # the error in the width in an outlying visit; a bright star's is a third wider
_FEWEST_COMPARISONS, _COMPARISON_ERROR = 5, 0.1  # stars, each measured this well
_MOST_COMMON_LOSS = 0.1  # beyond what a wider profile takes
_POINTING_ERROR, _OFF_TARGET = 0.7, 5.0  # arcsec
_DETECTED = 3.0  # sigmas
_UNCHANGED = 1.64  # sigmas; a chance of 5%
_OTHER_STARS, _CENTROID = TESTS["comparison"][1], TESTS["centroid"][1]
_PROFILE = "point-spread function"


def find_variables(
    pieces: Iterable[CurveData], false_alarm: float, keep_instrumental: bool
) -> QTable:
    """The table of `LightCurveTable.find_variables`. No piece may split a visit."""
    parts = []
    for piece in pieces:
        parts.append(visit_models(piece))
        if np.any(piece.columns.get("visit_count", 1) > 1):
            warn(
                "some bins hold several visits, so find_variables takes each for one visit, and "
                "misses the changes within it; search before rebinning"
            )
    models = concatenate_columns(parts)
    who, curve = distinct_curves({name: models[name] for name in IDENTITY})
    none = np.zeros(len(curve))
    stages = [
        VisitCounts(curve, **{name: models[name][:, k] for name in MODEL}, possible_loss=none)
        for k in range(len(CAUSES))
    ]
    stages += _with_profile_changes(stages[-1], models)
    causes = (*CAUSES, _OTHER_STARS, _PROFILE)
    searched = int(np.count_nonzero(stages[0].total(none + 1) > 1))
    threshold = -special.ndtri(-np.expm1(np.log1p(-false_alarm) / max(searched, 1)))
    chosen = np.flatnonzero(
        np.maximum(stages[0].significance(), stages[-1].significance()) > threshold
    )
    sigmas = np.array([stage.of_curves(chosen).significance() for stage in stages])
    # A change of which the aperture's own counts show less than half came from the annulus.
    gross = replace(stages[-1], sky=none, sky_variance=none).of_curves(chosen).significance()
    order = np.lexsort([models["time"], curve])
    members = np.split(order, np.flatnonzero(np.diff(curve[order])) + 1)
    rows = []
    for k, index in enumerate(chosen):
        passes = sigmas[:, k] > threshold
        stage = len(stages) - 1 if passes[-1] else 0
        own = members[index][stages[stage].gain[members[index]] > 0]
        visits = replace(stages[stage].take(own), curve=0 * own)
        row = _change(visits, {name: values[own] for name, values in models.items()})
        cause = _CENTROID if row.pop("is_off_target") else ""
        if not passes[-1]:
            cause = causes[np.flatnonzero(passes)[-1] + 1]
        elif stages[-1].sky[own].any() and gross[k] < np.clip(
            sigmas[-1, k] / 2, _UNCHANGED, max(threshold, _UNCHANGED)
        ):
            cause = CAUSES[2]
        if keep_instrumental or not cause:
            rows.append(row | {"index": index, "significance": sigmas[stage, k], "cause": cause})
    if not searched:
        warn("no search for variables: no curve has two visits")
    return _table(rows, who, piece, false_alarm, searched)


def _with_profile_changes(visits: VisitCounts, models: Columns) -> list[VisitCounts]:
    """Two more stages, for a profile that is wider in one visit, which dims every star alike.

    Where there are comparison stars, their median change is taken out, and counted as an error
    (ensemble photometry; Honeycutt 1992). Elsewhere an outlying visit may have lost flux.
    """
    mean, loss = visits.mean()[visits.curve], _WIDENING * models["width_sensitivity"]
    precise = (visits.error(mean) < _COMPARISON_ERROR * mean) & (visits.total(visits.gain > 0) > 1)[
        visits.curve
    ]
    moment = visit_numbers(models["start"], models["stop"], np.zeros(len(mean)), MAX_GAP)
    group = parts_of(moment, 1.0 * (models["band"] == "NUV"), models["aperture"])[1]
    change, common = ratio(visits.rate, mean) - 1, np.full(group.max(initial=-1) + 1, np.nan)
    order = np.flatnonzero(precise)[np.argsort(group[precise], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(rows) >= _FEWEST_COMPARISONS:
            common[group[rows[0]]] = np.median(change[rows])
    most = _MOST_COMMON_LOSS + 2 * loss
    shared = np.clip(np.nan_to_num(common[group]), -most, most).clip(-0.9)
    compared = replace(
        visits, gain=visits.gain * (1 + shared), systematic=np.hypot(visits.systematic, shared)
    )
    return [compared, replace(compared, possible_loss=loss * np.isnan(common[group]))]


def _change(visits: VisitCounts, models: Columns) -> dict[str, Any]:
    """The measurements of one curve, whose visits are in order of time."""
    (mean,), rate = visits.mean(), visits.rate
    sigmas, error = visits.residuals(mean), visits.error(rate)
    high, low = int(sigmas.argmax()), int(sigmas.argmin())
    brighter = rate[high] + rate[low] >= 2 * np.median(rate) or len(rate) == 2
    detection = visits.residuals(models["baseline"])
    fainter = rate[high] - rate > _DETECTED * np.hypot(error, error[high])
    excess, excess_error = excess_variance(rate, visits.error(mean))
    return {
        "visits": len(rate),
        "rate": mean - models["baseline"].mean(),
        "amplitude": rate[high] - rate[low],
        "amplitude_err": np.hypot(error[high], error[low]),
        "time": models["time"][high if brighter else low],
        "brighter": brighter,
        "excess_variance": excess,
        "excess_variance_err": excess_error,
        "appeared": detection[high] > _DETECTED
        and (fainter & (detection < _DETECTED))[:high].any(),
        "is_off_target": _is_off_target(visits, models, [high, low]),
    }


def _is_off_target(visits: VisitCounts, models: Columns, pair: list[int]) -> bool:
    """Whether the flux that came or went was centred away from the target, as a neighbour's is."""
    gross, radius = visits.counts[pair] / visits.gain[pair], models["aperture"][0]
    centroids = np.column_stack([models["east"], models["north"]])[pair]
    # Sky adds nothing to the first moment, and an empty aperture has none.
    moments = np.where(gross[:, None] > 0, gross[:, None] * centroids, 0)
    change = visits.rate[pair[0]] - visits.rate[pair[1]]
    offset = np.linalg.norm(moments[0] - moments[1])
    errors = gross * np.hypot(
        radius / 2 / np.sqrt(np.maximum(visits.counts[pair], 1)), _POINTING_ERROR
    )
    return bool(offset > max(3 * np.linalg.norm(errors), min(0.6 * radius, _OFF_TARGET) * change))


def _table(
    rows: list[dict[str, Any]], who: Columns, data: CurveData, false_alarm: float, searched: int
) -> QTable:
    rows.sort(key=lambda row: (bool(row["cause"]), -row["significance"]))

    def column(name: str, kind: type = float) -> Array:
        return np.array([row[name] for row in rows], dtype=kind)

    table = ResultTable(identity_columns({n: v[column("index", int)] for n, v in who.items()}))
    table["significance"] = column("significance")
    table["false_alarm_probability"] = -np.expm1(
        searched * special.log_ndtr(column("significance"))
    )
    table["visits"] = column("visits", int)
    for name in ("rate", "amplitude", "amplitude_err"):
        table[name] = column(name) * RATE
    table["time"], table["brighter"] = data.axis.shown(column("time")), column("brighter", bool)
    for name in ("excess_variance", "excess_variance_err"):
        table[name] = column(name)
    table["appeared"] = column("appeared", bool)
    table["instrumental"], table["cause"] = column("cause", str) != "", column("cause", str)
    for name in table.colnames:
        if getattr(table[name], "dtype", None) == np.float64:
            table[name].info.format = ".6f" if name in POSITION else ".4g"
    table.meta = {"false_alarm": false_alarm, "searched_curves": searched} | data.axis.result_meta()
    if data.meta.get("simulated"):
        table.meta["simulated"] = True
    return table
