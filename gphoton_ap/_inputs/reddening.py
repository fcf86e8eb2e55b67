"""The arguments of ``correct_extinction``, as magnitudes for each row of a table."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._instrument.constants import BANDS, get_band
from .._support.arrays import Array
from .settings import positive_number


def reddening(ebv: Any, table: Table) -> Array:
    """E(B-V) for each row, from a number, an array or a column's name. Blanks become NaN."""
    if isinstance(ebv, str):
        if ebv not in table.colnames:
            raise ValueError(f"ebv names the column {ebv!r}, which the table does not have")
        ebv = table[ebv]
    if ebv is None:
        raise ValueError("the reddening is not known; pass E(B-V), as in correct_extinction(0.05)")
    try:
        values = u.Quantity(getattr(ebv, "unmasked", ebv), u.mag, dtype=float).value
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"ebv must be E(B-V) in magnitudes, or the name of a column, got {ebv!r}"
        ) from error
    values = np.where(getattr(ebv, "mask", False), np.nan, values)
    if values.shape not in ((), (len(table),)):
        raise ValueError(f"ebv must be one value or {len(table)}, got shape {values.shape}")
    if np.any((values < 0) | np.isinf(values)) or (not values.ndim and np.isnan(values)):
        raise ValueError(f"ebv must be finite and not negative, got {ebv}")
    return np.broadcast_to(values, len(table))


def extinction(ebv: Array, bands: Array | str, coefficients: Mapping[str, float] | None) -> Array:
    """Magnitudes of extinction. ``coefficients`` gives A / E(B-V) for the bands it names."""
    ratios = {name: band.extinction_per_ebv for name, band in BANDS.items()}
    if not isinstance(coefficients, Mapping | None):
        raise TypeError(f"coefficients must be like {ratios}, got {coefficients!r}")
    for name, value in (coefficients or {}).items():
        ratios[get_band(name).name] = positive_number(value, f"the coefficient for {name}")
    return np.asarray(ebv * np.where(np.asarray(bands) == "FUV", ratios["FUV"], ratios["NUV"]))


def per_row(ebv: Any, source: Array) -> Any:
    """Values for each source of a survey's list, as values for each row of its table."""
    values = ebv if hasattr(ebv, "shape") else u.Quantity(ebv, u.mag)
    if len(values) != len(source):
        return values[source] if len(values) > source.max(initial=-1) else values
    # As many values as rows: they are by row only if each source then has one value.
    by_source = values[np.unique(source, return_index=True)[1]]
    is_by_row = np.all(by_source[np.unique(source, return_inverse=True)[1]] == values)
    return values if is_by_row or len(values) <= source.max() else values[source]
