"""Opening anyone's FITS files, whole or as a stream, with damage reported as ValueError."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from astropy.io import fits
from isal import igzip, isal_zlib

from .._support.arrays import Array

FITS_RECORD = 2880  # bytes
_MOST_HEADER_RECORDS = 1000
_LARGEST_LOADED = 25_000_000  # pixels; a larger file is mapped, and read as it is used
_END_CARD = re.compile(rb"(?:.{80})*?END {5}", re.DOTALL)
_DAMAGE: Any = (EOFError, igzip.BadGzipFile, isal_zlib.error)


@contextmanager
def open_stream(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, inflated if need be, with damage reported as ValueError."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            if zipped:
                with igzip.IGzipFile(fileobj=file) as inflated:
                    yield cast(IO[bytes], inflated)
            else:
                yield file
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or cut short ({error}); fetch it again") from error


def read_header(stream: IO[bytes], path: Path, kind: str) -> dict[str, Any]:
    """The keywords of the header that the stream has reached."""
    text = stream.read(FITS_RECORD)
    if not text.startswith((b"SIMPLE  =", b"XTENSION=")):
        fault = "is not FITS" if stream.tell() == len(text) else "has no table"
        raise ValueError(f"{path} is not {kind} file, or is cut short: it {fault}")
    while not _END_CARD.match(text[-FITS_RECORD:]) or len(text) % FITS_RECORD:
        more = stream.read(FITS_RECORD)
        if not more or len(text) > _MOST_HEADER_RECORDS * FITS_RECORD:
            raise EOFError("a header has no end")
        text += more
    keywords = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about cards that are not needed
        for card in fits.Header.fromstring(text.decode("ascii", "replace")).cards:
            try:
                keywords[card.keyword] = card.value
            except fits.VerifyError:
                continue
    return keywords


@contextmanager
def open_whole(path: Path, memmap: bool = False) -> Iterator[fits.HDUList]:
    """Open a FITS file, refusing one that is cut short."""
    with path.open("rb") as file:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings(
                    "error", message="(?s).*(truncated|Error validating header)"
                )
                hdus = fits.open(file, memmap=memmap, lazy_load_hdus=False)
        except (OSError, EOFError, Warning) as error:
            raise ValueError(f"{path} is damaged or cut short: {error}") from error
        with hdus:
            yield hdus


def load_plane(hdu: Any, path: Path) -> Array:
    """An extension's array: in native order, or mapped read-only if it is large."""
    dtype, place = np.dtype(fits.BITPIX2DTYPE[hdu.header["BITPIX"]]), hdu.fileinfo()
    plain = not place["file"].compression and not {"BSCALE", "BZERO"} & set(hdu.header)
    if plain and math.prod(hdu.shape) > _LARGEST_LOADED:
        return np.asarray(np.memmap(path, dtype.newbyteorder(">"), "r", place["datLoc"], hdu.shape))
    plane = hdu.data if math.prod(hdu.shape) else np.empty(hdu.shape, dtype)
    del hdu.data  # so that only one plane is ever held twice
    return np.asarray(plane.astype(plane.dtype.newbyteorder("=")))


def read_wcs(header: fits.Header) -> Any:
    from astropy.wcs import WCS, FITSFixedWarning

    if "CTYPE1" not in header:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)  # it tells of filling in defaults
        wcs = WCS(header, naxis=2)
    wcs.pixel_shape = header["NAXIS1"], header["NAXIS2"]
    return wcs
