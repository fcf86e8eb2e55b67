"""Recovering an observation from another program's photon list, which does not store one."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._geometry import intervals, sphere
from ..._geometry.shapes import EVERYWHERE
from ..._instrument import clock
from ..._instrument.aspect import Aspect, to_detector
from ..._instrument.constants import (
    COMMANDED_STIM_RATE,
    GOOD_EVENT,
    OUTER_FIELD_RADIUS,
    STIM_EVENT,
    XI_PER_ARCSEC,
)
from ..._instrument.electronics import ARCSEC_PER_MICRON, BAD_ASPECT, NO_ASPECT
from ..._instrument.exposure import TICK, Load
from ..._instrument.observation import Observation, Patch
from ..._instrument.tally import EventTally
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from .asprta import load_aspect
from .fitted_aspect import fit_aspect

_RUN = 1 << 20  # events tallied at a time
_CORNER = 2300.0  # arcsec on both axes, past which the detector has nothing but its stims
_LEAST_RATE = 150.0  # count/s; under it, gaps between events pass for a closed shutter
_SECTORS = 8
_ENOUGH = 50  # events, for what they lack to be no accident
_MISFIT = 5.0  # arcsec by which sky positions may disagree with the pointing
_REMEDY = "use the whole file as it was written, or PhotonList.from_raw6, or Galex.query_region"


def around_target(events: Columns, band: str, path: Path) -> Observation:
    """What can be known of the photons that gAperture saved: when they came, but no exposure."""
    t = events["time"]
    if not len(t):
        raise ValueError(f"{path} holds no photons")
    if rounding := _rounding(t):
        warn(f"{path}: {rounding}; go back to the file that gAperture wrote")
    reason = (
        f"{path.name} is gAperture's photon list, which has no whole-detector counts or pointing, "
        "so its exposure and dead time are unknown. Fetch the same photons with all that: "
        f"Galex.query_region(target, radius, '{band}', time_range=('{clock.to_iso(t[0])}', "
        f"'{clock.to_iso(t[-1] + 1e-3)}'))"
    )
    return _without_exposure(band, t, reason)


def _without_exposure(band: str, t: Array, reason: str) -> Observation:
    return Observation(
        band,
        (Patch(EVERYWHERE, clock.snap([[t[0], t[-1] + 1e-3]])),),
        Aspect.empty(),
        intervals.NEVER,
        Load.empty(),
        no_exposure=reason,
    )


def _rounding(t: Array) -> str:
    """What is wrong with times that a spreadsheet has rounded; nothing if they are sound."""
    steps = [
        step
        for step in (0.1, 1, 10, 100, 1000)
        if len(t) >= 10 and not np.any(np.rint(t[:: len(t) // 10_000 + 1] * 1000) % (step * 1000))
    ]
    return (
        f"its times have been rounded to {steps[-1]:g} s or more, as spreadsheets do"
        if steps
        else ""
    )


def of_eclipse(
    events: Columns, band: str, path: Path, aspect: Any, eclipse: int | None
) -> Observation:
    """The observation behind a whole detector's events, which are in time order."""
    t, flag = events["time"], events["flag"]
    if not len(t):
        raise ValueError(f"{path} holds no events")
    tally = EventTally()
    for start in range(0, len(t), _RUN):
        run = slice(start, start + _RUN)
        tally.add(t[run], np.where(_in_corner(events, run), STIM_EVENT, flag[run]))
    open_time, load = tally.result()
    placed = np.isfinite(events["ra"] + events["dec"]) & np.isfinite(events["xi"] + events["eta"])
    good = np.flatnonzero((flag == GOOD_EVENT) & placed)
    fault = _rounding(t) or _why_not_whole(events, good, load)
    if not fault:
        pointing = (
            fit_aspect(events, good, eclipse or 0) if aspect is None else _load(aspect, eclipse)
        )
        fault = _why_not_pointing(events, good, pointing)
        if fault and aspect is not None:
            raise ValueError(f"the aspect does not belong to {path}: {fault}; leave aspect= out")
    if fault:
        reason = f"{path.name} cannot give an exposure: {fault}; {_REMEDY}"
        warn(reason)
        return _without_exposure(band, t, reason)
    _warn_of_losses(events, path, open_time, load)
    # The file may be one leg of the eclipse that the aspect covers.
    pointing = pointing.take((pointing.t > t[0] - 1) & (pointing.t <= t[-1] + 1))
    span = intervals.merge(pointing.seconds)
    return Observation(band, (Patch(EVERYWHERE, span),), pointing, open_time, load)


def _load(aspect: Any, eclipse: int | None) -> Aspect:
    if eclipse is None:
        raise ValueError(
            "aspect= needs the eclipse's number, which the file's name lacks; pass eclipse="
        )
    return load_aspect(aspect, eclipse)


def _in_corner(events: Columns, rows: slice) -> Array:
    """Which events are stims. gPhoton and gPhoton2 do not flag them as such."""
    axes, scale = (
        (("x", "y"), ARCSEC_PER_MICRON) if "x" in events else (("xi", "eta"), 1 / XI_PER_ARCSEC)
    )
    return np.asarray(np.minimum(*(np.abs(events[axis][rows]) for axis in axes)) * scale > _CORNER)


def _why_not_whole(events: Columns, good: Array, load: Load) -> str:
    """Exposure comes from every event on the detector, so a selection of them gives a false one."""
    if len(good) < _ENOUGH:
        return f"it has only {len(good)} good events"
    sample = good[:: len(good) // 100_000 + 1]
    xi, eta = (events[axis][sample] / XI_PER_ARCSEC for axis in ("xi", "eta"))
    outer = np.hypot(xi, eta) > OUTER_FIELD_RADIUS * 0.8
    sector = np.floor(np.arctan2(eta, xi)[outer] / (2 * np.pi) * _SECTORS) % _SECTORS
    if len(np.unique(sector)) < (_SECTORS if len(sample) > 20 * _ENOUGH else _SECTORS / 2):
        return "its events cover only a part of the detector"
    # Ticks without a good event are not counted, so the rate is taken over whole seconds.
    rate = np.median(np.unique(np.floor(events["time"][good]), return_counts=True)[1])
    seconds = len(load) * TICK
    if seconds > 1 and rate < _LEAST_RATE:
        return f"it has only {rate:.0f} good events a second, so it has been thinned"
    expected = COMMANDED_STIM_RATE * seconds
    # Dead time would take 45% only at 80,000 count/s.
    if expected > _ENOUGH and 0 < load.stims.sum() < 0.55 * expected:
        return (
            f"its stims count {load.stims.sum() / seconds:.1f} a second where about "
            f"{COMMANDED_STIM_RATE:g} are sent, so it has been thinned"
        )
    return ""


def _why_not_pointing(events: Columns, good: Array, aspect: Aspect) -> str:
    sample = good[:: len(good) // 10_000 + 1]
    sample = sample[intervals.contains(intervals.merge(aspect.seconds), events["time"][sample])]
    if not len(sample):
        return "there is no pointing for the events' times"
    t = events["time"][sample]
    records = aspect.record_at(t)
    x, y = to_detector(
        aspect.frames_at(records, t - aspect.t[records]),
        sphere.unit_vectors(events["ra"][sample], events["dec"][sample]),
    )
    xi, eta = (events[axis][sample] / XI_PER_ARCSEC for axis in ("xi", "eta"))
    misfit = np.median(np.hypot(x - xi, y - eta))
    return "" if misfit < _MISFIT else f"sky and detector positions disagree by {misfit:.0f} arcsec"


def _warn_of_losses(events: Columns, path: Path, open_time: Array, load: Load) -> None:
    # A whole eclipse has stims throughout, and events before the aspect's first record.
    whole = load.stims.any() and np.isnan(events["ra"]).any()
    if not whole and len(load) * TICK * COMMANDED_STIM_RATE > _ENOUGH:
        warn(
            f"{path} has no stims, or no events without a sky position, so it is not all that the "
            "detector counted (is its _NULL file missing?). Rates will read low: slightly for the "
            "dead time that is missed, and greatly if it has been thinned"
        )
    flag = events["flag"]
    rows = np.flatnonzero((flag == BAD_ASPECT) | (flag == NO_ASPECT))
    radius = np.hypot(events["xi"][rows], events["eta"][rows]) / XI_PER_ARCSEC
    rows = rows[(radius < OUTER_FIELD_RADIUS) & intervals.contains(open_time, events["time"][rows])]
    central = np.hypot(events["xi"], events["eta"]) < OUTER_FIELD_RADIUS * XI_PER_ARCSEC
    share = len(rows) / max(len(rows) + int(np.sum(central & (flag == GOOD_EVENT))), 1)
    if share > 0.005:
        warn(
            f"{path} flags {share:.1%} of its events for bad aspect while keeping others of the "
            "same moments, as gPipeline does early in an eclipse, so rates read that much low on "
            "average; make the list again with PhotonList.from_raw6"
        )
