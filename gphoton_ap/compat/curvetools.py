"""Detector coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from .._instrument import detector
from .._instrument.constants import DETECTOR_DIAMETER, XI_PER_ARCSEC, get_band
from .._support.arrays import Array
from . import _absent

__all__ = ["xieta2colrow"]
__getattr__ = _absent.explainer(__name__)


def xieta2colrow(
    xi: ArrayLike, eta: ArrayLike, band: str, detsize: float = DETECTOR_DIAMETER
) -> tuple[Array, Array]:
    """The fractional column and row of the flat, which are the same for any band and detsize."""
    get_band(band)
    col, row = (detector.to_pixel(np.asarray(v, dtype=float) / XI_PER_ARCSEC) for v in (xi, eta))
    return col[()], row[()]
