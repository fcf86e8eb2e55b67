"""The mission's intensity images, ``TILE-nd-int.fits.gz``, and cutouts of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._imaging.sky_grid import tangent_wcs
from ..._inputs import arguments
from ..._instrument import clock
from ..._instrument.constants import MISSION_SPAN, UNIX_EPOCH_OFFSET, get_band
from ..._products.images.sky_cube import SkyCube
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from ..._support.steps import Steps
from ..fits_files import load_plane, open_whole, read_wcs
from .gmap_files import BAND_NAMES

_PRODUCT = re.compile(r"-([nf])d-(intbgsub|int|cnt|rrhr|rr|skybg|exp|flags|wt|objmask)(?![a-z])")
_COUNT_RATES = (
    "",
    "ct/s",
    "cts/s",
    "count/s",
    "counts/s",
    "counts/sec",
    "cps",
    "cts-1",
    "counts-1",
)
_IMPOSSIBLY_EMPTY = 100  # pixels with a photon that the sky would have put in a blank margin


def _image_hdu(hdus: fits.HDUList) -> Any:
    """The first with pixels, since a cutout service or fpack may leave the primary empty."""
    return next((hdu for hdu in hdus if hdu.is_image and hdu.shape), hdus[0])


def is_mission(hdus: fits.HDUList) -> bool:
    header = _image_hdu(hdus).header
    return header.get("BAND") in BAND_NAMES and ("RRMED" in header or "TILENUM" in header)


def read(
    cls: Any, hdus: fits.HDUList, path: Path, band: str | None = None, exposure: Any = None
) -> Any:
    hdu, named = _image_hdu(hdus), _PRODUCT.search(path.name)
    header = hdu.header
    if len(hdu.shape) != 2 or "CTYPE1" not in header or issubclass(cls, SkyCube):
        raise ValueError(
            f"{path} was written by neither gphoton_ap nor gMap nor gPhoton2, and is not "
            f"{'a cube' if issubclass(cls, SkyCube) else 'an image with a WCS'} of the mission's; "
            "read it with astropy.nddata.CCDData.read"
        )
    if named and named[2] != "int":
        raise ValueError(f"{path} is not the intensity image; read {_beside(path, 'int').name}")
    response = _companion(path, "rrhr", header) if named and exposure is None else None
    name, seconds = _facts(header, named, band, exposure, response is not None, path)
    data = load_plane(hdu, path)
    _check_intensity(data, header, path)
    counts = _companion(path, "cnt", header) if named else None
    planes = _planes(data, np.float32(seconds) if response is None else response, counts)
    meta: dict[str, Any] = {"band": name, "steps": Steps(["GALEX pipeline"]), "source": str(path)}
    meta["exposure_time"] = seconds or float(np.median(planes["exposure"][~planes["mask"]]))
    start, stop = (header.get(key, 0) - UNIX_EPOCH_OFFSET for key in ("EXPSTART", "EXPEND"))
    if MISSION_SPAN[0] <= start <= stop <= MISSION_SPAN[1]:
        meta |= {"start": clock.to_iso(start), "stop": clock.to_iso(stop)}
    wcs = read_wcs(header)
    if wcs.wcs.ctype[0].endswith("-TAN") and not wcs.has_distortion and not wcs.wcs.get_pv():
        wcs = tangent_wcs(wcs)
        wcs.array_shape = data.shape
    return cls._from_planes(planes, wcs=wcs, meta=meta)


def _facts(
    header: fits.Header, named: Any, band: Any, exposure: Any, has_response: bool, path: Path
) -> tuple[str, float]:
    """The band and the effective seconds, which are 0 if only a ``-rrhr`` file has them."""
    stated = BAND_NAMES.get(header.get("BAND")) or (named and f"{named[1].upper()}UV")
    name = stated if band is None else get_band(band).name
    if stated and name != stated:
        raise ValueError(f"{path} is an image in {stated}, not {name}")
    if exposure is not None:
        seconds = arguments.duration(exposure, "exposure")
    elif has_response:
        seconds = 0.0
    else:
        seconds = _positive(header, "RRMED") or (_positive(header, "EXPTIME") if stated else 0.0)
    wanted = ["band='NUV' (or 'FUV')"] * (not name)
    wanted += ["exposure=150 * u.s (its effective time)"] * (not seconds and not has_response)
    if wanted:
        raise ValueError(
            f"{path} was written by neither gphoton_ap nor gMap nor gPhoton2, and lacks some of "
            f"the mission's keywords. If it is a GALEX image in count/s, give "
            f"{' and '.join(wanted)}; otherwise read it with astropy.nddata.CCDData.read"
        )
    if exposure is None and not has_response and not _positive(header, "RRMED"):
        warn(
            f"{path} has no RRMED, so EXPTIME stands for its exposure, and errors may be 7 to 20% "
            "too small; give exposure= for the effective time"
        )
    return str(name), seconds


def _positive(header: fits.Header, key: str) -> float:
    value = header.get(key)
    return float(value) if isinstance(value, int | float) and value > 0 else 0.0


def _check_intensity(data: Array, header: fits.Header, path: Path) -> None:
    unit = str(header.get("BUNIT", "")).lower().replace(" ", "").replace("/pixel", "")
    if unit not in _COUNT_RATES:
        raise ValueError(f"{path} is in {header['BUNIT']}, and the mission's images are in count/s")
    sample = data[:: len(data) // 500 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    if np.count_nonzero(sample < 0) > 0.1 * len(sample):
        raise ValueError(
            f"{path} has had its sky subtracted, so its errors are unknown; read the -int image"
        )
    if len(sample) > 10 and np.all(sample == np.rint(sample)):
        raise ValueError(f"{path} holds whole counts, not count/s; read the -int image")


def _beside(path: Path, product: str) -> Path:
    return path.with_name(_PRODUCT.sub(rf"-\1d-{product}", path.name, count=1))


def _companion(path: Path, product: str, header: fits.Header) -> Array | None:
    """The plane of another of the tile's files, gzipped or not, if it lies beside the image."""
    plain = str(_beside(path, product)).removesuffix(".gz")
    other = next((each for each in map(Path, (plain, f"{plain}.gz")) if each.is_file()), None)
    if other is None:
        return None
    with open_whole(other) as hdus:
        hdu = _image_hdu(hdus)
        keys = (f"{stem}{axis}" for stem in ("NAXIS", "CRPIX", "CRVAL") for axis in (1, 2))
        if all(np.isclose(hdu.header.get(k, header[k]), header[k], 0, 1e-5) for k in keys):
            return load_plane(hdu, other)
    warn(f"{other} does not have the pixels of {path.name}, so it is not used")
    return None


def _planes(data: Array, seconds: Array | np.float32, counts: Array | None) -> Columns:
    exposed = np.isfinite(data) & (seconds > 0 if np.ndim(seconds) else _field(data))
    data, exposure = np.where(exposed, data, 0), np.where(exposed, seconds, 0)
    # The intensity is the counts over the exposure, so this is the root of the counts over it.
    error = np.divide(np.abs(data), exposure, out=np.zeros(data.shape, np.float32), where=exposed)
    planes = {"data": data, "uncertainty": np.sqrt(error, out=error), "mask": ~exposed}
    planes["exposure"] = exposure
    return planes if counts is None else planes | {"counts": counts}


def _field(data: Array) -> Array | bool:
    """Where the detector was. Outside it every pixel is zero, but so are most FUV pixels inside.

    The field is round, so it is the convex hull of the pixels that hold a photon.
    """
    from scipy.spatial import ConvexHull, QhullError

    lit, width = data > 0, data.shape[1]
    rows = np.flatnonzero(lit.any(axis=1))
    ends = lit.argmax(axis=1)[rows], width - 1 - lit[:, ::-1].argmax(axis=1)[rows]
    try:
        edges = ConvexHull(np.column_stack([np.concatenate(ends), np.tile(rows, 2)])).equations
    except (QhullError, ValueError):  # it has too few photons to have an area
        return bool(len(rows))
    across, up, offset = edges.T
    y = np.arange(len(data))[:, None]
    crossings = -(up * y + offset) / np.where(across == 0, np.nan, across)
    left, right = crossings[:, across < 0].max(axis=1), crossings[:, across > 0].min(axis=1)
    x = np.arange(width, dtype=np.float32)
    inside = (
        (x >= left[:, None] - 1e-3)
        & (x <= right[:, None] + 1e-3)
        & (y >= rows[0])
        & (y <= rows[-1])
    )
    area = np.count_nonzero(inside)
    missing = (data.size - area) * np.count_nonzero(lit) / area
    return inside if missing > _IMPOSSIBLY_EMPTY else True
