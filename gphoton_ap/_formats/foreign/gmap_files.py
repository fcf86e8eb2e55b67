"""The count and intensity files that gPhoton's gMap writes."""

import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._binning.bins import fixed_bins
from ..._imaging.pictures import frame_table
from ..._imaging.sky_grid import tangent_wcs
from ..._inputs import arguments
from ..._instrument import clock
from ..._products.images.sky_cube import SkyCube
from ..._products.images.sky_planes import RATE_UNIT
from ..._support.arrays import Array, Columns
from ..._support.errors import warn
from ..._support.steps import Steps
from ..fits_files import load_plane, read_wcs
from ..kinds import kind_of

BAND_NAMES = {1: "NUV", 2: "FUV"}
_TIME_CARDS = ("EXPSTART", "EXPEND", "EXPTIME")  # which gMap 1.27 does not write
_TABLE_COLUMNS = ("tstart", "tstop", "exptime")


def is_gmap(header: fits.Header) -> bool:
    marked = header.get("BAND") in BAND_NAMES and "VERSION" in header and "CTYPE1" in header
    if not marked or header["NAXIS"] not in (2, 3):
        return False
    return _is_timed(header) or bool(re.fullmatch(r"v?1\.\d+(\.\w+)*", str(header["VERSION"])))


def _is_timed(header: fits.Header) -> bool:
    return all(key in header for key in _TIME_CARDS)


def read(cls: Any, hdus: fits.HDUList, path: Path, time_bin_size: Any = None) -> Any:
    """Counts stay counts, since gMap does not save their effective exposure."""
    header, is_cube = hdus[0].header, issubclass(cls, SkyCube)
    data = load_plane(hdus[0], path)
    if data.ndim == 3 and len(data) == 1 and not is_cube:
        data = data[0]
    if data.ndim != 2 + is_cube:
        raise ValueError(f"{path} holds {'an image' if is_cube else 'a cube'}, not {kind_of(cls)}")
    if time_bin_size is not None and not is_cube:
        raise TypeError(f"{path} holds an image, so time_bin_size cannot be given")
    table, planes = _exposure_table(hdus), {"data": data}
    in_counts = table is None and all((part == np.rint(part)).all() for part in data)
    meta: dict[str, Any] = {
        "band": BAND_NAMES[header["BAND"]],
        "steps": Steps([f"gMap {header['VERSION']}"]),
        "source": str(path),
    }
    if _is_timed(header):
        meta |= {"start": clock.to_iso(header["EXPSTART"]), "stop": clock.to_iso(header["EXPEND"])}
    elif time_bin_size is not None:
        raise ValueError(f"{path} does not say when it starts, so time_bin_size cannot be used")
    if in_counts:
        planes |= {"counts": data.astype(np.int32), "uncertainty": np.sqrt(np.abs(data))}
    elif table is not None:
        seconds = table["exptime"].astype(float)
        meta["exposure_time"] = float(seconds.sum())
        if is_cube and len(seconds) != len(data):
            # gMap leaves out frames without photons, and does not say which.
            warn(f"{path} has {len(data)} frames but {len(seconds)} exposures, so none is used")
            table = None
        else:
            each = seconds[:, None, None] if is_cube else seconds.sum()
            planes["exposure"] = np.broadcast_to(each, data.shape)
    wcs = tangent_wcs(read_wcs(header))
    wcs.array_shape = data.shape[-2:]
    parts = {"wcs": wcs, "meta": meta}
    if is_cube:
        parts["frames"] = _frames(header, table, planes, time_bin_size, path)
    return cls._from_planes(planes, u.ct if in_counts else RATE_UNIT, **parts)


def _exposure_table(hdus: fits.HDUList) -> Columns | None:
    """The table that only intensity files have."""
    if len(hdus) < 2 or not isinstance(hdus[1], fits.BinTableHDU):
        return None
    if not set(_TABLE_COLUMNS) <= {name.lower() for name in hdus[1].columns.names}:
        return None
    return {name: np.asarray(hdus[1].data[name]) for name in _TABLE_COLUMNS}


def _frames(
    header: fits.Header, table: Columns | None, planes: Columns, time_bin_size: Any, path: Path
) -> Any:
    unknown = np.full(len(planes["data"]), np.nan)
    start = stop = unknown
    if time_bin_size is not None:
        start, stop = _rebuilt_times(header, len(unknown), time_bin_size, path).T
    elif table is not None:
        start, stop = table["tstart"].astype(float), table["tstop"].astype(float)
        if table["tstart"].itemsize == 4:
            warn(
                f"gMap rounded the frame times in {path} to 64 s; for a single visit, pass its "
                "step as time_bin_size to restore them"
            )
    columns = {
        "start": start,
        "stop": stop,
        "time_mean": (start + stop) / 2,
        "exposure": unknown if table is None else table["exptime"].astype(float),
    }
    if "counts" in planes:
        columns["counts"] = planes["counts"].sum(axis=(1, 2))
    return frame_table(columns)


def _rebuilt_times(header: fits.Header, count: int, time_bin_size: Any, path: Path) -> Array:
    """The frames of one unbroken range, whose ends the header has in full."""
    size = arguments.duration(time_bin_size, "time_bin_size")
    start, stop = header["EXPSTART"], header["EXPEND"]
    pairs = fixed_bins(np.array([[start, stop]], dtype=float), size)
    if len(pairs) != count or abs(stop - start - header["EXPTIME"]) > 1e-3:
        raise ValueError(
            f"the {count} frames of {path} are not one unbroken run of {size:g} s steps, so their "
            "times cannot be restored; check time_bin_size, or leave it out"
        )
    return pairs
