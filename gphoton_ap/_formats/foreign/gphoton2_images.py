"""gPhoton2's images and movies, which hold weighted counts and each frame's exposure."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._imaging.pictures import frame_table, time_meta
from ..._imaging.sky_grid import MAX_PIXELS, tangent_wcs
from ..._products.images.sky_cube import SkyCube
from ..._support.arrays import Array
from ..._support.errors import LimitError
from ..._support.steps import Steps
from ..fits_files import read_wcs
from ..kinds import kind_of
from .gmap_files import BAND_NAMES

_FALSE_LIGHT = 1 | 2  # the bits of FLAG for a hotspot and a ghost, whose events COUNT includes


def count_hdu(hdus: fits.HDUList) -> Any:
    """The extension of counts, or None if gPhoton2 did not write the file."""
    for hdu in hdus:
        header = hdu.header
        if header.get("NAXIS") in (2, 3) and all(key in header for key in ("T0_0", "EXPT_0")):
            return hdu if header.get("BAND") in BAND_NAMES and "CTYPE1" in header else None
    return None


def read(cls: Any, hdus: fits.HDUList, path: Path, frames: Any = None) -> Any:
    """``frames`` chooses some of a movie's, by a slice or a list, before any is loaded."""
    hdu, is_cube = count_hdu(hdus), issubclass(cls, SkyCube)
    header, count = hdu.header, hdu.shape[0] if len(hdu.shape) == 3 else 1
    if len(hdu.shape) != 2 + is_cube and (is_cube or count > 1):
        raise ValueError(f"{path} holds {'an image' if is_cube else 'a cube'}, not {kind_of(cls)}")
    chosen = _chosen(frames, count, math.prod(hdu.shape[-2:]), path)
    try:
        start, stop, seconds = (
            np.array([header[f"{key}_{k}"] for k in chosen], dtype=float)
            for key in ("T0", "T1", "EXPT")
        )
    except (KeyError, ValueError) as error:
        raise ValueError(f"{path} has lost the times of a frame: {error}") from error
    seconds = np.where(seconds > 0, seconds, 0.0)
    counts = _load(hdu, chosen, np.float32)
    mask = np.broadcast_to(seconds[:, None, None] == 0, counts.shape).copy()
    if "FLAG" in hdus and hdus["FLAG"].shape[-2:] == hdu.shape[-2:]:
        mask |= _load(hdus["FLAG"], chosen, np.uint8) & _FALSE_LIGHT > 0
    divisor = np.where(seconds > 0, seconds, np.inf).astype(np.float32)[:, None, None]
    planes = {
        "data": counts / divisor,
        "uncertainty": np.sqrt(np.abs(counts)) / divisor,
        "mask": mask,
        "counts": counts,
        "exposure": np.broadcast_to(seconds[:, None, None], counts.shape),
    }
    wcs = tangent_wcs(read_wcs(header))
    wcs.array_shape = counts.shape[1:]
    meta = {
        "band": BAND_NAMES[header["BAND"]],
        "steps": Steps([f"gPhoton2 {header.get('VERSION', '')}".strip()]),
        "source": str(path),
    } | time_meta(start, stop, seconds)
    if not is_cube:
        return cls._from_planes({k: plane[0] for k, plane in planes.items()}, wcs=wcs, meta=meta)
    times = {"start": start, "stop": stop, "time_mean": (start + stop) / 2, "exposure": seconds}
    table = frame_table(times | {"counts": counts.sum(axis=(1, 2), dtype=float)})
    return cls._from_planes(planes, wcs=wcs, meta=meta, frames=table)


def _chosen(frames: Any, count: int, pixels: int, path: Path) -> list[int]:
    try:
        chosen = np.atleast_1d(np.arange(count)[slice(None) if frames is None else frames])
    except (IndexError, TypeError) as error:
        raise ValueError(
            f"frames must be a slice or a list of the {count} frames of {path}, got {frames!r}"
        ) from error
    if not len(chosen):
        raise ValueError(f"frames={frames!r} chooses none of the {count} frames of {path}")
    if len(chosen) * pixels > MAX_PIXELS:
        raise LimitError(
            f"{len(chosen)} frames of {path} are past the limit of {MAX_PIXELS:,} pixels in "
            f"memory; read some at a time, as with frames=slice(0, {max(MAX_PIXELS // pixels, 1)})"
        )
    return list(chosen.tolist())


def _load(hdu: Any, chosen: list[int], dtype: type) -> Array:
    """A frame at a time, so that the rest is never read or decompressed."""
    planes: Array = np.empty((len(chosen), *hdu.shape[-2:]), dtype)
    for plane, frame in zip(planes, chosen, strict=True):
        plane[:] = hdu.section[frame] if len(hdu.shape) == 3 else hdu.section[:]
    return planes
