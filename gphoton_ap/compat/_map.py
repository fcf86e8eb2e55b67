"""gMap."""

import gzip
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from .. import __version__
from .._geometry import intervals
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument import clock
from .._instrument.constants import FIELD_DIAMETER, IMAGE_PIXEL, MAX_GAP, MIN_EXPOSURE
from .._products.images.sky_cube import SkyCube
from .._products.images.sky_image import SkyImage
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array, ratio
from .._support.files import PathLike, atomic_path, check_writable
from . import _scripts, galextools
from ._search import (
    ALL_TIME,
    Search,
    as_gphoton,
    check_distinct,
    grid,
    sky_span,
    step_size,
    time_ranges,
)

_BAND_NUMBERS = {"NUV": 1, "FUV": 2}


def gMap(
    band: str,
    cntfile: PathLike | None = None,
    coadd: bool | None = None,
    detsize: float = FIELD_DIAMETER,
    intfile: PathLike | None = None,
    skypos: Sequence[float] | Array | None = None,
    maxgap: float = MAX_GAP,
    memlight: float = 100.0,
    minexp: float = MIN_EXPOSURE,
    overwrite: bool = False,
    retries: int = 100,
    skyrange: Sequence[float] | Array | None = None,
    stepsz: float = 0.0,
    trange: ArrayLike | None = None,
    verbose: int = 0,
    cntcoaddfile: PathLike | bool | None = False,
    intcoaddfile: PathLike | bool | None = False,
    *,
    legacy: bool = False,
    archive: PathLike | None = None,
) -> None:
    """Write images or movies as FITS files, with 1.5 arcsec pixels.

    Parameters
    ----------
    band : {"FUV", "NUV"}
        Which detector.
    cntfile, intfile : path-like, optional
        Files for the frames in counts, and in count/s.
    coadd : bool, optional
        Make one frame of all the data.
    detsize, maxgap, minexp, retries : optional
        As for `gFind`.
    skypos : [float, float]
        The centre's RA and Dec.
    memlight : float, optional
        Accepted for gPhoton's sake.
    overwrite : bool, optional
        Whether to replace existing files.
    skyrange : [float, float]
        The spans of RA and Dec. The image is narrower than the first by cos(Dec).
    stepsz : float, optional
        The frames' length, counted from each range's start. By default there is a frame a range.
    trange : [float, float] or list of them, optional
        The ranges to use, in place of a search.
    verbose : int, optional
        Above 0, say what was written.
    cntcoaddfile, intcoaddfile : path-like, optional
        Files for all the data in one image, in counts and in count/s.
    legacy : bool, optional
        Give every pixel of a frame the same exposure, and leave out frames without photons.
    archive : path-like, optional
        A `~gphoton_ap.PhotonArchive` to use in place of MAST.
    """
    search = Search.parse(band, skypos, detsize, maxgap, minexp, archive)
    span, step = sky_span(skyrange), step_size(stepsz)
    shape, legacy = image_shape(search, span), legacy or _scripts.is_legacy()
    files = MapFiles(cntfile, intfile, cntcoaddfile, intcoaddfile, overwrite)
    if not files.paths:
        raise ValueError("name a file to write: cntfile, intfile, cntcoaddfile or intcoaddfile")
    with as_gphoton(retries):
        ranges = time_ranges(trange, "trange")
        if ranges is None:
            ranges = search.ranges(None, span)[0]
        field = fetch_field(search, shape, ranges, step, bool(coadd), legacy)
        if field is None:
            print(f"No {search.band} exposure time in database.")
            return
        files.write(field)
    if verbose:
        print(f"Wrote {', '.join(map(str, files.paths.values()))}")


def image_shape(search: Search, span: Array) -> tuple[int, int]:
    rows, columns = galextools.deg2pix([search.centre.ra.deg, search.centre.dec.deg], span)
    if not (rows >= 1 and columns >= 1):
        raise ValueError(
            f"skyrange is in degrees, and must span at least one {IMAGE_PIXEL} arcsec pixel each "
            f"way and stay within a few degrees, got {span.tolist()}"
        )
    return int(rows), int(columns)


@dataclass(frozen=True, eq=False)
class Field:
    """The photons under one of gMap's images, and the frames to cut them into."""

    search: Search
    shape: tuple[int, int]
    ranges: Array
    frames: Array
    legacy: bool
    photons: PhotonList

    @cached_property
    def header(self) -> fits.Header:
        centre = self.search.centre
        scale = round(IMAGE_PIXEL / ARCSEC_PER_DEGREE, 18)  # or the card would cut its last digit
        cards = {
            "CDELT1": -scale,
            "CDELT2": scale,
            "CTYPE1": "RA---TAN",
            "CTYPE2": "DEC--TAN",
            "CRPIX1": (self.shape[1] + 1) / 2,
            "CRPIX2": (self.shape[0] + 1) / 2,
            "CRVAL1": centre.ra.deg,
            "CRVAL2": centre.dec.deg,
            "EQUINOX": 2000.0,
            "EPOCH": 2000.0,
            "BAND": _BAND_NUMBERS[self.search.band],
            "VERSION": f"gphoton_ap {__version__}{' legacy' * self.legacy}",
            "EXPSTART": self.ranges.min(),
            "EXPEND": self.ranges.max(),
            "EXPTIME": round(intervals.length(self.ranges), 6),
        }
        return fits.Header(list(cards.items()))

    @cached_property
    def wcs(self) -> WCS:
        return WCS(self.header, fix=False)

    def cube(self, frames: Array) -> SkyCube:
        times = clock.to_time(np.clip(frames, *ALL_TIME))
        return self.photons.to_cube(wcs=self.wcs, shape=self.shape, time_bins=times)

    @cached_property
    def movie(self) -> SkyCube:
        return self.cube(self.frames)

    @cached_property
    def coadd(self) -> SkyCube:
        whole = intervals.merge(self.ranges, np.inf)
        return self.movie if len(self.frames) == 1 else self.cube(whole)

    @cached_property
    def image(self) -> SkyImage:
        return self.photons.to_image(wcs=self.wcs, shape=self.shape)

    def hdus(self, intensity: bool, coadded: bool) -> fits.HDUList:
        cube = self.coadd if coadded else self.movie
        data = np.array(cube.data if intensity else cube.counts, dtype=float)
        if intensity and self.legacy:
            seconds = cube.frames["exposure"].value[:, None, None]
            data = np.nan_to_num(ratio(data * np.asarray(cube.exposure), seconds))
        data = data if coadded else data[self._kept]
        hdus = fits.HDUList([fits.PrimaryHDU(data[0] if len(data) == 1 else data, self.header)])
        hdus[0].header.set("EXTEND", True, after=f"NAXIS{hdus[0].data.ndim}")
        if intensity:
            exposure = self.movie.frames["exposure"].value
            table = Table([*self.frames.T, exposure], names=("tstart", "tstop", "exptime"))
            hdus.append(fits.table_to_hdu(table[self._kept]))
        return hdus

    @property
    def _kept(self) -> Array:
        """gPhoton leaves out the frames without photons, but a file needs one."""
        filled = np.asarray(self.movie.frames["counts"] > 0)
        return filled if self.legacy and filled.any() else np.ones(len(filled), dtype=bool)


def fetch_field(
    search: Search, shape: tuple[int, int], ranges: Array, step: float, coadd: bool, legacy: bool
) -> Field | None:
    """None if there are no data."""
    if not len(ranges):
        return None
    radius = (np.hypot(*shape) / 2 + 1) * IMAGE_PIXEL / ARCSEC_PER_DEGREE
    photons = search.photons(ranges, radius, partial_visits=True)
    observed, ranges = photons.meta["observation"].span, clock.snap(ranges)
    if not len(observed):
        return None
    if coadd:
        frames = intervals.merge(ranges, np.inf)
    elif step:
        # A dither in and out of the field's edge leaves frames empty, but does not skip them.
        visits = intervals.merge(observed, min(search.maxgap, MAX_GAP))
        frames = np.concatenate([grid(start, stop, step, visits) for start, stop in ranges])
    else:
        frames = ranges[intervals.overlap(observed, *ranges.T) > 0]
    return Field(search, shape, ranges, frames, legacy, photons)


class MapFiles:
    """gMap's four files, refused before any work is spent if they cannot be written."""

    def __init__(
        self, count: Any, intensity: Any, count_coadd: Any, intensity_coadd: Any, overwrite: bool
    ) -> None:
        named = {
            (False, False): count,
            (True, False): intensity,
            (False, True): count_coadd,
            (True, True): intensity_coadd,
        }
        self._overwrite = overwrite
        self.paths: dict[tuple[bool, bool], Path] = {
            kind: check_writable(path, overwrite) for kind, path in named.items() if path
        }
        check_distinct(*self.paths.values())

    def write(self, field: Field) -> None:
        for kind, path in self.paths.items():
            hdus = field.hdus(*kind)
            opener = gzip.open if path.suffix.lower() == ".gz" else open
            with atomic_path(path, self._overwrite) as temporary, opener(temporary, "wb") as file:
                hdus.writeto(file)
