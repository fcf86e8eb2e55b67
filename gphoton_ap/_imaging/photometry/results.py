"""From targets' results to a table's plain columns, and what is derived from those."""

from collections.abc import Sequence

import numpy as np

from ..._geometry.ellipses import Ellipse
from ..._inputs.photometry_request import PhotometryRequest
from ..._instrument.constants import BANDS, IMAGE_PIXEL
from ..._photometry.rates import MAGNITUDES_PER_LOG
from ..._support.arrays import Array, Columns, ratio
from . import limits
from .run import Result
from .sums import as_ellipse
from .target import DETECTED, MASKED, UPPER_LIMIT, Stamp

ZERO_POINT_ERRORS = {"FUV": 0.05, "NUV": 0.03}  # magnitudes; Morrissey et al. (2007)
REDSHIFTS = ("z", "redshift", "zspec", "z_spec", "specz", "spec_z")  # the names of such a column
RATES = ("rate", "rate_err", "rate_sys_err", "rate_limit")  # which a correction scales
_BLANKS = {
    "exposure": 0.0, **dict.fromkeys(RATES, np.nan), "significance": np.nan, "coverage": 0.0,
    "masked_fraction": np.nan, "flags": 0, "background_rate": np.nan, "extended": False,
    "psf_fraction": np.nan,
}  # fmt: skip


def table_columns(request: PhotometryRequest, results: Sequence[Result]) -> Columns:
    """A row for each target in each band, a band at a time."""
    bands = list(results[0].rows)
    rows = [result.rows[band] for band in bands for result in results]
    measured = {
        name: np.array([row.values.get(name, blank) for row in rows], type(blank))
        for name, blank in _BLANKS.items()
    }
    measured["flags"] = measured["flags"].astype(np.int32)
    shapes = [result.target.aperture or result.target.position for result in results]
    blank = Ellipse(np.nan, np.nan, np.nan)
    a, b, theta = np.transpose([as_ellipse(shape, shape) or blank for shape in shapes])
    by_target = {
        "ra": np.array([shape.ra for shape in shapes]),
        "dec": np.array([shape.dec for shape in shapes]),
        "aperture": np.array([result.method for result in results]),
        "a": a,
        "b": b,
        "theta": theta,
    }
    columns = {
        "source": np.tile(request.listed.source, len(bands)),
        "name": np.tile(request.listed.name, len(bands)),
        "band": np.repeat(bands, len(results)),
        "status": np.array([row.status for row in rows]),
        "exposure": measured["exposure"],
    } | {name: measured[name] for name in RATES}
    columns |= fluxes(columns) | measured
    columns |= {name: np.tile(values, len(bands)) for name, values in by_target.items()}
    columns["note"] = np.array(["; ".join(row.notes) for row in rows])
    return columns | {
        name: np.tile(values, len(bands))
        for name, values in request.extras.items()
        if name not in columns
    }


def fluxes(columns: Columns) -> Columns:
    """Flux densities in mJy and AB magnitudes, from ``band``, ``status`` and the `RATES`."""
    is_fuv = columns["band"] == "FUV"
    scale, zero_point, calibration = (
        np.where(is_fuv, *(values[name] for name in ("FUV", "NUV")))
        for values in (
            {name: band.mjy_per_rate for name, band in BANDS.items()},
            {name: band.zero_point for name, band in BANDS.items()},
            ZERO_POINT_ERRORS,
        )
    )
    rate, error, systematic, limit = (columns[name] for name in RATES)
    total = np.sqrt(error**2 + systematic**2 + (rate * calibration / MAGNITUDES_PER_LOG) ** 2)
    # A magnitude of noise would pass for a measurement.
    detected = np.where((columns["status"] == DETECTED) & (rate > 0), rate, np.nan)
    return {
        "flux_density": rate * scale,
        "flux_density_err": error * scale,
        "flux_density_total_err": total * scale,
        "flux_density_limit": limit * scale,
        "mag": zero_point - 2.5 * np.log10(detected),
        "mag_err": MAGNITUDES_PER_LOG * ratio(error, detected),
        "mag_limit": zero_point - 2.5 * np.log10(np.where(limit > 0, limit, np.nan)),
    }


def stack_weights(columns: Columns, band: str) -> tuple[Array, Array, float]:
    """The measured rows of a band, their weights, and the error of their mean."""
    rows = np.flatnonzero((columns["band"] == band) & np.isfinite(columns["rate"]))
    if not len(rows):
        return rows, np.empty(0), np.nan
    return rows, *limits.mean_of_sample(
        *(columns[n][rows] for n in ("rate", "rate_err", "exposure"))
    )


def stacked(columns: Columns, sigma: float) -> Columns:
    """A row for each band."""
    bands = np.unique(columns["band"])
    count, exposure, rate, error, systematic = np.full((5, len(bands)), np.nan)
    for k, band in enumerate(bands):
        rows, weight, error[k] = stack_weights(columns, band)
        count[k], exposure[k] = len(rows), columns["exposure"][rows].sum()
        if len(rows):
            rate[k] = weight @ columns["rate"][rows]
            # What differs between targets is in their scatter already; the rest is common to all.
            common = ratio(columns["rate_sys_err"][rows], np.abs(columns["rate"][rows]))
            systematic[k] = abs(rate[k]) * np.nanmin(common, initial=1.0)
    status = np.where(rate >= sigma * error, DETECTED, UPPER_LIMIT)
    stack = {
        "band": bands,
        "status": np.where(count > 0, status, "no coverage"),
        "targets": count.astype(int),
        "exposure": exposure,
        "rate": rate,
        "rate_err": error,
        "rate_sys_err": systematic,
        "rate_limit": limits.gaussian_limit(rate, error, sigma),
    }
    return stack | fluxes(stack) | {"significance": rate / error}


def stacked_planes(stamps: Sequence[Stamp], weights: Array, reach: float | None) -> Columns:
    """The weighted mean of stamps, with north up. Its error is from their scatter."""
    from scipy.ndimage import map_coordinates

    half = int((reach or min(stamp.centre.reach for stamp in stamps)) / IMAGE_PIXEL)
    line = np.arange(-half, half + 1) * IMAGE_PIXEL
    offsets = np.array(np.meshgrid(-line, line))
    total, mean, square, effective = np.zeros((4, len(line), len(line)))
    for stamp, weight in zip(stamps, weights, strict=True):
        x, y = np.tensordot(np.linalg.inv(stamp.matrix), offsets, 1) + stamp.origin[:, None, None]
        rate = np.where(stamp.use & MASKED, np.nan, stamp.rate)
        rate = map_coordinates(rate, [y, x], order=0, cval=np.nan)
        rate = rate * IMAGE_PIXEL**2 / abs(np.linalg.det(stamp.matrix))
        own, rate = np.isfinite(rate) * weight, np.nan_to_num(rate)
        total, effective = total + own, effective + own**2
        mean, square = mean + own * rate, square + own * rate**2
    mean, effective = np.nan_to_num(ratio(mean, total)), ratio(total**2, effective)
    variance = ratio(np.maximum(ratio(square, total) - mean**2, 0), effective - 1 - 1e-9)
    return {"data": mean, "uncertainty": np.sqrt(variance), "mask": total == 0}
