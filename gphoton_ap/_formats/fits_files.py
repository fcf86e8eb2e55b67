"""Opening anyone's FITS files, with damage reported as ValueError."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._support.arrays import Array
from .._support.errors import DamagedFileError
from .._support.fits_structure import check_whole
from .._support.fits_structure import open_stream as open_stream
from .._support.fits_structure import read_header as read_header

_LARGEST_LOADED = 25_000_000  # pixels; a larger file is mapped, and read as it is used


@contextmanager
def open_whole(path: Path, memmap: bool = False) -> Iterator[fits.HDUList]:
    """Open a FITS file, refusing one that is cut short."""
    check_whole(path)
    with path.open("rb") as file:
        try:
            hdus = fits.open(file, memmap=memmap, lazy_load_hdus=False)
        except (OSError, EOFError, Warning) as error:
            raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error
        with hdus:
            yield hdus


def load_plane(hdu: Any, path: Path) -> Array:
    """An extension's array: in native order, or mapped read-only if it is large."""
    dtype, position = np.dtype(fits.BITPIX2DTYPE[hdu.header["BITPIX"]]), hdu.fileinfo()
    plain = not position["file"].compression and not {"BSCALE", "BZERO"} & set(hdu.header)
    if plain and math.prod(hdu.shape) > _LARGEST_LOADED:
        return np.asarray(
            np.memmap(path, dtype.newbyteorder(">"), "r", position["datLoc"], hdu.shape)
        )
    plane = hdu.data if math.prod(hdu.shape) else np.empty(hdu.shape, dtype)
    del hdu.data  # so that only one plane is ever held twice
    return np.asarray(plane.astype(plane.dtype.newbyteorder("=")))


def read_wcs(header: fits.Header) -> Any:
    from astropy.wcs import WCS, Wcsprm

    if "CTYPE1" not in header:
        return None
    if "A_ORDER" in header:  # a distortion, which only the whole class reads
        wcs = WCS(header, naxis=2, fix=False)
    else:
        # The class itself warns of every old keyword, and of every default that it fills in.
        wcs = WCS(naxis=2, fix=False)
        wcs.wcs = Wcsprm(header.tostring().encode(), relax=True, warnings=False).sub(2)
    wcs.wcs.fix()
    wcs.wcs.set()
    wcs.pixel_shape = header["NAXIS1"], header["NAXIS2"]
    return wcs
