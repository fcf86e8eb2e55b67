"""Photometry and centroids beside the mission catalogue's, visit by visit."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._geometry import regions
from .._inputs import arguments
from .._instrument import clock
from .._instrument.constants import APERTURE_RADII
from .._photometry.neighbours import SAME_SOURCE
from .._products.curves.light_curve import LightCurve
from .._support.arrays import Array, Columns, ratio
from .._support.errors import warn
from .._support.results import ResultTable

_MATCH_RADIUS = SAME_SOURCE * u.arcsec
_CATALOG_RADII = APERTURE_RADII[:7]


def compare_with_catalog(
    curve: LightCurve, catalog: Table, *, match_radius: u.Quantity = _MATCH_RADIUS
) -> QTable:
    """Set a curve's magnitudes and centroids beside the mission catalogue's, visit by visit.

    Parameters
    ----------
    curve : `~gphoton_ap.LightCurve`
        Its bins are joined over each of the catalogue's visits. If it has had no aperture
        correction and its radius is one of the catalogue's seven, it is compared with that
        aperture's magnitude; otherwise it is corrected, and compared with the total magnitude.
    catalog : `~astropy.table.QTable` or `~gphoton_ap.PhotonList`
        Rows from ``Galex.query_catalog``; or the photons, which carry total magnitudes.
    match_radius : `~astropy.units.Quantity`, optional
        How far a source may lie from the aperture's centre. The nearest of each visit is taken.

    Returns
    -------
    `~astropy.table.QTable`
        A row a visit: ``start``, ``stop``, ``exposure``, ``mag``, ``mag_err``, ``catalog_mag``,
        ``delta_mag``, the centroid's ``offset_east``, ``offset_north`` and ``separation``, and
        ``flags``. Differences are ours less the catalogue's. The centroid is corrected for the
        background's pull towards the aperture's centre. ``meta["catalog_column"]`` says what was
        compared.
    """
    data = curve._data()
    data.axis.refuse_folded("compare")
    reach, centre = arguments.arcseconds(match_radius, "match_radius"), data.reduction.aperture
    if centre is None:
        raise ValueError("the curve's aperture is unknown; pass radius= to LightCurve.read")
    corrected, column = "aperture" in data.reduction.corrections, "mag"
    for number, radius in enumerate(_CATALOG_RADII, 1):
        alike = not corrected and abs((centre.circle_radius or 0) - radius) < 0.01
        if alike and f"{curve.band.lower()}_mag_aper_{number}" in getattr(catalog, "colnames", ()):
            column = f"mag_aper_{number}"
    if column == "mag" and not corrected:
        curve = curve.correct_aperture()
    rows = _catalog_rows(catalog, curve.band, column)
    apart = np.hypot(*regions.offsets(centre, rows["ra"], rows["dec"], rows["start"]))
    near = np.flatnonzero((apart <= reach) & np.isfinite(rows["mag"] + rows["stop"]))
    middle, matched, groups = np.mean(data.edges, axis=0), [], []
    free = data["exposure"] > 0
    for row in near[np.argsort(apart[near])]:
        held = free & (middle >= rows["start"][row]) & (middle < rows["stop"][row])
        if held.any():
            matched.append(row)
            groups.append(held)
            free &= ~held
    order = np.argsort(rows["start"][matched])
    rows = {name: values[matched][order] for name, values in rows.items()}
    if not matched:
        warn(f"no catalogue source lies within {reach:g} arcsec during any of the curve's bins")
    binned = _joined(curve, [groups[k] for k in order])
    joined = binned._data()
    start, stop = joined.edges
    shift = ratio(joined["gross_rate"], joined["gross_rate"] - joined["background_rate"])
    ours = regions.offsets(centre, joined["ra"], joined["dec"], start)
    theirs = regions.offsets(centre, rows["ra"], rows["dec"], start)
    east, north = (mine * shift - other for mine, other in zip(ours, theirs, strict=True))
    columns = {
        "start": clock.to_time(start),
        "stop": clock.to_time(stop),
        "exposure": binned["exposure"],
        "mag": binned["mag"],
        "mag_err": binned["mag_err"],
        "catalog_mag": rows["mag"] * u.ABmag,
        "delta_mag": (joined["mag"] - rows["mag"]) * u.mag,
        "offset_east": east * u.arcsec,
        "offset_north": north * u.arcsec,
        "separation": np.hypot(east, north) * u.arcsec,
        "flags": binned["flags"],
    }
    table = ResultTable(columns, meta={"catalog_column": f"{curve.band.lower()}_{column}"})
    for name in table.colnames[2:-1]:
        table[name].info.format = ".3f"
    return table


def _joined(curve: LightCurve, groups: list[Array]) -> LightCurve:
    """A bin for each group of rows."""
    if not groups:
        return curve[:0]
    start, stop = curve._data().edges
    spans = [(start[held].min(), stop[held].max()) for held in groups]
    return curve.rebin(time_bins=clock.to_time(spans))


def _catalog_rows(catalog: Any, band: str, column: str) -> Columns:
    if "observation" in getattr(catalog, "meta", {}):
        if catalog.band != band:
            raise ValueError(f"catalog holds {catalog.band} photons, but the curve is {band}")
        return dict(catalog.meta["observation"].catalog.columns())
    prefix = band.lower()
    names = {"ra": "ra", "dec": "dec", "mag": f"{prefix}_{column}"}
    names |= {name: f"{prefix}_{name}" for name in ("start", "stop")}
    if missing := [n for n in names.values() if n not in getattr(catalog, "colnames", ())]:
        raise ValueError(
            f"catalog lacks {', '.join(missing)}; pass the photons, or the rows of "
            f"Galex.query_catalog(position, band={band!r}, catalog='visit')"
        )
    return {key: np.asarray(catalog[name], dtype=float) for key, name in names.items()}
