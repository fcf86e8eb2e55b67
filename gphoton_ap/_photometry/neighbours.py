"""Catalogue sources that contaminate an aperture or its background."""

import numpy as np

from .._geometry import regions, sphere
from .._geometry.shapes import Shape
from .._instrument.catalog import Catalog
from .._support.arrays import Array
from .._support.errors import warn

SAME_SOURCE = 4.0  # arcsec within which catalogue rows are taken for one star


def distinct_magnitudes(rows: Catalog) -> list[float]:
    """A magnitude for each star, brightest first, however many visits saw it."""
    rows, magnitudes = rows.take(np.argsort(rows.mag)), []
    while len(rows):
        magnitudes.append(float(rows.mag[0]))
        rows = rows.take(
            sphere.separation(rows.ra, rows.dec, rows.ra[0], rows.dec[0]) > SAME_SOURCE
        )
    return magnitudes


def warn_of_neighbours(
    catalog: Catalog, aperture: Shape, annulus: Shape | None, fallback_time: float
) -> None:
    """Warn of sources other than the target, which is whatever lies at the aperture's centre."""
    rows = catalog.take(np.isfinite(catalog.mag))
    t: Array = np.where(np.isfinite(rows.start), rows.start, fallback_time)
    others = np.hypot(*regions.offsets(aperture, rows.ra, rows.dec, t)) > SAME_SOURCE
    for name, shape, effect in (("aperture", aperture, "high"), ("annulus", annulus, "low")):
        if shape is None:
            continue
        found = distinct_magnitudes(
            rows.take(others & regions.contains(shape, rows.ra, rows.dec, t))
        )
        if found:
            warn(
                f"the {name} holds {len(found)} neighbouring catalogue "
                f"source{'s' * (len(found) > 1)}, the brightest at {found[0]:.1f} mag, so the "
                f"target may read {effect}"
            )
