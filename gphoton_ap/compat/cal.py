"""The mission's flat fields and hotspot masks."""

import numpy as np
from astropy.io import fits

from .._instrument.calibration_files import calibration_path
from .._instrument.constants import get_band
from .._support.arrays import Array
from . import _absent

__all__ = ["flat", "mask"]
__getattr__ = _absent.explainer(__name__)


def flat(band: str, buffer: bool = False) -> tuple[Array, fits.Header]:
    """The flat, indexed [column, row], and its header. ``buffer`` widens its zeros by a pixel."""
    return _read(band, "flat", buffer)


def mask(band: str, buffer: bool = False) -> tuple[Array, fits.Header]:
    """The hotspot mask, which is zero on a hotspot, and its header; otherwise as `flat`."""
    return _read(band, "mask", buffer)


def _read(band: str, kind: str, buffer: bool) -> tuple[Array, fits.Header]:
    from scipy.ndimage import binary_dilation

    path = calibration_path(f"{get_band(band).name}_{kind}.fits")
    image, header = fits.getdata(path, header=True, memmap=False)
    if buffer:
        image[binary_dilation(image == 0, np.ones((3, 3), dtype=bool))] = 0
    return image, header
