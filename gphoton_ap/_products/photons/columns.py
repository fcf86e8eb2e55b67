"""Between a photon list's table and its plain arrays, and the check made on the way."""

from collections.abc import Iterable
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..._binning.time_axis import CLOCK_COLUMN
from ..._photometry import fingerprint
from ..._photometry.fingerprint import Fingerprint
from ..._photometry.photon_data import UNITS, PhotonData
from ..series import Series

_NEEDED = ("ra", "dec", "xi", "eta", "flag", "response")  # a mask on any leaves an event out
_MASKED_EVENT = 255  # a flag that no measurement counts
_SAMPLE = 1000  # rows whose dates are compared with the spacecraft's clock


def photon_data(table: Series) -> PhotonData:
    """The plain arrays of a photon list, with any edits to it. Every method starts here."""
    photons = _unchecked(table)
    known, edits = table.meta.get("fingerprint"), set()
    if known is not None and "flag" in photons:
        edits |= known.edits_in(_fingerprint(photons))
    if (known is None or known.mean_time is None) and _has_gaps(photons):
        edits.add(fingerprint.DROPPED)
    if not photons.axis.is_clock:
        rows = slice(None, None, len(table) // _SAMPLE + 1)
        if not photons.axis.agrees(table["time"][rows], photons.seconds(rows)):
            edits.add(fingerprint.TIME_COLUMN)
    return replace(photons, edits=frozenset(edits))


def stamp(table: Series, edits: Iterable[str] | None = None) -> None:
    """Record a list's fingerprint. Without ``edits``, it is new, or from an earlier release."""
    if not {"observation", "calibration"} <= table.meta.keys() or "flag" not in table.colnames:
        return
    if edits is None and "fingerprint" in table.meta:
        return
    if CLOCK_COLUMN in table.colnames or table._time_axis().is_clock:
        photons = _unchecked(table)
        if edits is None:
            edits = [fingerprint.DROPPED] * _has_gaps(photons)
        table.meta["fingerprint"] = _fingerprint(photons, edits)


def _fingerprint(photons: PhotonData, edits: Iterable[str] = ()) -> Fingerprint:
    return Fingerprint.of(photons.time, photons["flag"], photons.observation.span, edits)


def _has_gaps(photons: PhotonData) -> bool:
    """The test for a list with no count of its photons: a stack, or an old release's slice."""
    is_suspect = photons.observation.stacked or "slice" in photons.meta.get("steps", ())
    return is_suspect and photons.missing_seconds() > 0


def _unchecked(table: Series) -> PhotonData:
    table._state("observation")
    table._state("calibration")
    axis, names = (
        table._time_axis(),
        [n for n in (*_NEEDED, "x", "y", "q", "ya") if n in table.colnames],
    )
    columns = {name: table._plain(name, UNITS.get(name)) for name in names}
    if "ya" in (masks := table._masks(["time", *_NEEDED, "ya"])):
        columns["ya"] = np.where(masks.pop("ya"), np.float32("nan"), columns["ya"])
    if masks and "flag" in columns:
        columns["flag"] = np.where(
            np.any(list(masks.values()), axis=0), _MASKED_EVENT, columns["flag"]
        )
    if CLOCK_COLUMN in table.colnames:
        return PhotonData(columns, table._plain(CLOCK_COLUMN, u.s), axis, table.meta)
    if not axis.is_clock:
        raise ValueError(
            f"these photons were barycentred or folded, and have lost the {CLOCK_COLUMN!r} "
            "column that ties them to their exposure; keep it when you choose columns"
        )
    return PhotonData(columns, table["time"].unmasked, axis, table.meta)
