"""This package's FITS files of images and cubes.

The intensity is the primary array, and the other planes are image extensions with the same WCS.
UNCERT and MASK are as `~astropy.nddata.CCDData` has them, so that it can read these files too.
"""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time

from ..._imaging.pictures import frame_seconds, frame_time
from ..._imaging.stacking import PLANES, StreamedCube
from ..._products.images.sky_cube import SkyCube
from ..._products.images.sky_planes import RATE_UNIT, SkyPlanes, zero_point_cards
from ..._support.arrays import Columns
from ..._support.errors import DamagedFileError
from ..._support.results import ResultTable
from ..._support.steps import Steps
from ..fits_files import load_plane, read_wcs
from ..kinds import kind_of
from . import columns, fits_layout, state

EXTENSIONS = {
    "data": "INTENSITY",
    "uncertainty": "UNCERT",
    "mask": "MASK",
    "counts": "COUNTS",
    "exposure": "EXPOSURE",
}
FRAMES_EXTENSION = "FRAMES"
_BLOCK = 2880  # bytes; every part of a FITS file is a whole number of these


def _stored_type(dtype: Any) -> np.dtype[Any]:
    dtype = np.dtype(dtype)
    known = dtype.str[1:] in ("u1", "i2", "i4", "i8", "f4", "f8")
    return np.dtype("u1" if dtype.kind == "b" else dtype if known else "f8").newbyteorder(">")


def _unit_text(unit: u.UnitBase) -> str:
    try:
        return str(unit.to_string("fits"))
    except ValueError:  # a unit that the standard lacks
        return str(unit.to_string())


def _shared_cards(wcs: Any, meta: dict[str, Any], is_cube: bool) -> fits.Header:
    """What every plane's header says: where, and when."""
    header = fits.Header() if wcs is None else wcs.to_header(relax=True)
    for key in ("WCSAXES", "DATE-OBS", "MJD-OBS", "DATE-END", "MJD-END"):
        header.remove(key, ignore_missing=True)
    if is_cube:
        header.update(CTYPE3="FRAME", CRPIX3=1.0, CRVAL3=0.0, CDELT3=1.0)
        header.comments["CTYPE3"] = f"row of the {FRAMES_EXTENSION} table, from 0"
    for key, suffix in (("start", "OBS"), ("stop", "END")):
        if key in meta:
            moment = Time(meta[key]).utc
            header.update(
                {"TIMESYS": "UTC", f"DATE-{suffix}": moment.isot, f"MJD-{suffix}": moment.mjd}
            )
    if "exposure_time" in meta:
        header["EXPTIME"] = meta["exposure_time"], "[s] effective; EXPOSURE has each pixel's"
    return header


def _headers(
    types: dict[str, Any], shape: tuple[int, ...], unit: u.UnitBase, wcs: Any, meta: dict[str, Any]
) -> dict[str, fits.Header]:
    shared = _shared_cards(wcs, meta, len(shape) == 3)
    units = {"data": unit, "uncertainty": unit, "counts": u.ct, "exposure": u.s}
    headers = {}
    for name, dtype in types.items():
        kind = fits.PrimaryHDU if name == "data" else fits.ImageHDU
        header = headers[name] = kind(np.zeros((1,) * len(shape), dtype)).header
        header.update({f"NAXIS{k + 1}": length for k, length in enumerate(shape[::-1])})
        header["EXTNAME"] = EXTENSIONS[name]
        if name in units:
            header["BUNIT"] = _unit_text(units[name])
        if name == "uncertainty":
            header["UTYPE"] = "StdDevUncertainty"
        header.extend(shared.copy())
    headers["data"].extend(zero_point_cards(unit, meta.get("band")))
    headers["data"].extend(fits_layout.provenance_cards(meta))
    return headers


def _tables(kind: str, types: Iterable[str], frames: Any, meta: dict[str, Any]) -> list[Any]:
    """The extensions that follow the planes."""
    hdus, times, forms = [], None, None
    if frames is not None:
        times = {
            k: column.scale for k, column in frames.columns.items() if isinstance(column, Time)
        }
        seconds = {name: frame_seconds(frames[name]) * u.s for name in times}
        table, forms = columns.encode(dict(frames.columns) | seconds, "fits")
        hdus.append(fits.table_to_hdu(table))
        hdus[0].name = FRAMES_EXTENSION
        hdus[0].header.extend(fits_layout.clock_cards())
    text = state.dumps(kind, meta, planes=list(types), frame_times=times, frame_forms=forms)
    return [*hdus, fits_layout.state_hdu(text)]


def _write(
    path: Path,
    headers: dict[str, fits.Header],
    types: dict[str, Any],
    shape: tuple[int, ...],
    pieces: Iterable[Columns],
    tables: list[Any],
) -> None:
    """Leave room for each plane after its header, then fill them all a piece at a time."""
    room = {
        name: -(-math.prod(shape) * dtype.itemsize // _BLOCK) * _BLOCK
        for name, dtype in types.items()
    }
    if (need := sum(room.values())) > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"the file would need {need / 1e9:,.1f} GB, but {path.parent} has {free / 1e9:,.1f} GB "
            "free; use another disk, fewer frames or fewer pixels"
        )
    with path.open("wb") as file:
        position = {}
        for name, header in headers.items():
            file.write(header.tostring().encode("ascii"))
            position[name] = file.tell()
            file.seek(position[name] + room[name])
        file.truncate()
        for piece in pieces:
            for name, dtype in types.items():
                file.seek(position[name])
                position[name] += file.write(np.ascontiguousarray(piece[name], dtype).data)
    with fits.open(path, mode="append") as hdus:
        for table in tables:
            hdus.append(table)


def write_product(product: SkyPlanes, path: Path) -> None:
    planes, meta, is_cube = product._planes(), dict(product.meta), isinstance(product, SkyCube)
    kind = kind_of(type(product))
    if product.ndim != 2 + is_cube:
        raise ValueError(f"{kind} needs {2 + is_cube} axes to be written, got {product.shape}")
    types = {name: _stored_type(plane.dtype) for name, plane in planes.items()}
    frames = range(product.shape[0]) if is_cube else [Ellipsis]
    _write(
        path,
        _headers(types, product.shape, product.unit, product.wcs, meta),
        types,
        product.shape,
        ({name: plane[k] for name, plane in planes.items()} for k in frames),
        _tables(kind, types, getattr(product, "frames", None), meta),
    )


def write_stream(cube: StreamedCube, path: Path) -> None:
    types, shape = {name: _stored_type(dtype) for name, dtype in PLANES.items()}, cube.maker.shape
    headers = _headers(types, shape, RATE_UNIT, cube.wcs, cube.meta)
    tables = _tables(kind_of(SkyCube), types, cube.frames, cube.meta)
    _write(path, headers, types, shape, cube.maker, tables)


def restore(cls: Any, hdus: fits.HDUList, text: bytes, path: Path) -> Any:
    saved = state.loads(text, kind_of(cls), path)
    needed = [EXTENSIONS[name] for name in saved["planes"][1:]]
    for name in needed + [FRAMES_EXTENSION] * (saved["frame_times"] is not None):
        if name not in hdus:
            raise DamagedFileError(f"{path} is damaged: it has lost its {name} extension")
    planes = {
        name: load_plane(hdus[0 if name == "data" else EXTENSIONS[name]], path)
        for name in saved["planes"]
    }
    if "mask" in planes:
        planes["mask"] = planes["mask"].view(bool)
    header, meta = hdus[0].header, saved["meta"]
    if "steps" in meta:
        meta["steps"] = Steps(meta["steps"])
    parts = {"wcs": read_wcs(header), "meta": meta}
    if saved["frame_times"] is not None:
        parts["frames"] = _read_frames(hdus[FRAMES_EXTENSION], saved)
    return cls._from_planes(planes, u.Unit(header["BUNIT"]), **parts)


def _read_frames(hdu: fits.BinTableHDU, saved: dict[str, Any]) -> QTable:
    table = Table.read(hdu, mask_invalid=False, character_as_bytes=False)
    forms = saved.get("frame_forms") or {name: {"stored": name} for name in table.colnames}
    frames = ResultTable(
        {name: columns.decode(table.columns, form) for name, form in forms.items()}
    )
    for name, scale in saved["frame_times"].items():
        frames[name] = frame_time(frames[name].value, scale)
    return frames
