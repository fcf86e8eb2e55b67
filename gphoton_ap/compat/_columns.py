"""A light curve and its photons, laid out as gAperture's columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._formats.foreign.gphoton_curve import COLUMNS
from .._formats.foreign.gphoton_photons import APERTURE_COLUMNS
from .._geometry import regions
from .._geometry.shapes import Shape
from .._instrument import detector
from .._instrument.constants import MAP_SIZE, XI_PER_ARCSEC, Band
from .._photometry import rates
from .._photometry.aperture_sums import is_nonlinear, is_short
from .._photometry.flags import Flag
from .._products.curves.light_curve import LightCurve
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array, Columns, ramps, ratio

_BACKGROUNDS = {"": None, "_bgsub": "annulus", "_mcatbgsub": "mcat"}


def photon_columns(photons: PhotonList) -> Columns:
    """The columns of gAperture's photon CSV, from a calibrated list in time order."""
    columns = {"t": photons._data().seconds()} | {
        name: photons._plain(name, getattr(photons[name], "unit", None))
        for name in APERTURE_COLUMNS
        if name in photons.colnames
    }
    columns["col"], columns["row"] = (
        detector.to_pixel(columns[axis] / XI_PER_ARCSEC) for axis in ("xi", "eta")
    )
    columns["scale"] = detector.sensitivity(photons.meta["observation"].band, columns["t"])
    columns["flat"] = (columns["response"] / columns["scale"]).astype(np.float32)
    return {name: columns.get(name, np.full(len(photons), np.nan)) for name in APERTURE_COLUMNS}


class _Members:
    """The photons of a region, by bin. Bins may overlap."""

    def __init__(self, photons: Columns, shape: Shape, start: Array, stop: Array) -> None:
        self._photons = photons
        rows = regions.select(shape, photons["ra"], photons["dec"], photons["t"])
        first, last = np.searchsorted(photons["t"][rows], [start, stop])
        self.counts = last - first
        self._matrix = sparse.csr_array(
            (
                np.ones(self.counts.sum()),
                rows[np.repeat(first, self.counts) + ramps(self.counts)],
                np.r_[0, np.cumsum(self.counts)],
            ),
            shape=(len(start), len(photons["t"])),
        )
        times = np.r_[photons["t"][rows], np.nan]
        self.first_time, self.last_time = (
            np.where(self.counts > 0, times[index], np.nan) for index in (first, last - 1)
        )

    def sum(self, name: str) -> Array:
        return np.asarray(self._matrix @ self._photons[name].astype(float))

    def mean(self, name: str) -> Array:
        return ratio(self.sum(name), self.counts)


def curve_columns(curve: LightCurve, photons: Columns, legacy: bool) -> Columns:
    """gAperture's table. ``photons`` are those that the curve was made from."""
    sums, reduction = curve._data().sums(), curve.meta["reduction"]
    start, stop, exposure = sums["start"], sums["stop"], sums["exposure"]
    assert reduction.aperture is not None
    inside, zeros = _Members(photons, reduction.aperture, start, stop), np.zeros(len(curve))
    table = {
        "t0": start,
        "t1": stop,
        "t_mean": sums["time_mean"],
        "t0_data": inside.first_time,
        "t1_data": inside.last_time,
        "counts": sums["counts"],
        "flat_counts": sums["weighted_counts"],
        "bg_counts": sums.get("background_counts", zeros),
        "bg_flat_counts": sums.get("background_weighted_counts", zeros),
        "exptime": exposure,
        "responses": inside.mean("response"),
        "detxs": inside.mean("col"),
        "detys": inside.mean("row"),
        "racent": sums["ra"],
        "deccent": sums["dec"],
        "q_mean": inside.mean("q"),
        "flags": sums["flags"],
    }
    table["detrad"] = np.hypot(table["detxs"] - MAP_SIZE / 2, table["detys"] - MAP_SIZE / 2)
    if legacy:
        table |= _legacy_columns(curve, sums, photons)
    else:
        table |= _corrected_columns(curve, sums)
    return {name: np.array(table[name], dtype=float) for name in COLUMNS}


def _corrected_columns(curve: LightCurve, sums: Columns) -> Columns:
    table: Columns = {}
    for suffix, background in _BACKGROUNDS.items():
        derived = rates.derive(sums, replace(curve.meta["reduction"], background=background))
        table |= _rate_columns(
            suffix, derived["rate"], derived["rate_err"], curve.meta["reduction"].band
        )
        if background is not None:
            name = "bg" if background == "annulus" else "mcat_bg"
            table[name] = derived["background_rate"] * sums["exposure"]
    return table


def _legacy_columns(curve: LightCurve, sums: Columns, photons: Columns) -> Columns:
    """gPhoton's own backgrounds and errors, faults and all."""
    aperture, annulus, band = (
        curve.meta["reduction"].aperture,
        curve.meta["reduction"].annulus,
        curve.meta["reduction"].band,
    )
    assert aperture is not None
    exposure, weighted, area = sums["exposure"], sums["weighted_counts"], regions.area(aperture)
    table: dict[str, Any] = {
        "bg": np.zeros(len(curve)),
        "mcat_bg": sums["mcat_sky"] * area * exposure,
        # gPhoton's limit for non-linearity is the same in every aperture.
        "flags": sums["flags"] & ~int(Flag.NONLINEAR)
        | is_nonlinear(ratio(weighted, exposure), band.nonlinear_rate)
        | is_short(exposure, sums["stop"] - sums["start"]),
    }
    if annulus is not None:
        summed = _Members(photons, annulus, sums["start"], sums["stop"]).sum("response")
        table |= {"bg_flat_counts": summed, "bg": summed * area / regions.area(annulus)}
    for suffix, background in zip(_BACKGROUNDS, (0.0, table["bg"], table["mcat_bg"]), strict=True):
        rate, error = (
            ratio(v, exposure) for v in (weighted - background, np.sqrt(weighted + background))
        )
        table |= _rate_columns(suffix, rate, error, band)
    return table


def _rate_columns(suffix: str, rate: Array, error: Array, band: Band) -> Columns:
    mag, brighter, fainter = (rates.magnitude(band, r) for r in (rate, rate + error, rate - error))
    return {
        f"cps{suffix}": rate,
        f"cps{suffix}_err": error,
        f"flux{suffix}": rate * band.flux_per_rate,
        f"flux{suffix}_err": error * band.flux_per_rate,
        f"mag{suffix}": mag,
        f"mag{suffix}_err_1": mag - brighter,
        f"mag{suffix}_err_2": fainter - mag,
    }
