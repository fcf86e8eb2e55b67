"""Invented calibration files, and the smooth functions that they tabulate.

The telemetry simulator distorts events with the functions, and the pipeline undoes that with the
files. Each function gives the x and y corrections, in arcseconds.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._instrument import electronics as el
from .._support.arrays import Array
from .._support.files import atomic_path
from ._detector import simulated_detector

_TABLE_HEADING = "| ecl | coef_0 | simulated"
_CUBE_STEP, _CUBE_PLANES = 24.0, 5
_TABLE_STEP = 40  # arcsec, of the tables for after the anomaly
_ECLIPSES = np.arange(1, 100_000)


def wiggle(x: Any, y: Any, xa: Any, ya: Any) -> tuple[Any, Any]:
    return 0.8 * np.sin(x / 300 + xa / 5.1), 0.8 * np.cos(y / 350 + ya / 5.1)


def walk(x: Any, y: Any, q: Any) -> tuple[Any, Any]:
    return (q - 12) * (x / 30_000), (q - 12) * (y / -40_000)


def linearity(x: Any, y: Any) -> tuple[Any, Any]:
    return 9 * np.sin(y / 900) + x / 400, 7 * np.cos(x / 1100) - y / 500


def distortion(x: Any, y: Any) -> tuple[Any, Any]:
    return 1.2 * np.cos((x + y) / 1500), 1.2 * np.sin((x - y) / 1300)


def fuv_offset(eclipse: Any) -> tuple[Any, Any]:
    return 2 * np.sin(eclipse / 4000), 3 * np.cos(eclipse / 7000)


def anomaly_terms(y: Any, xb: Any, yb: Any, ya: Any, q: Any) -> tuple[Any, Any, Any]:
    """The wiggle, walk and clock corrections to y after the anomaly."""
    fade = np.maximum(1 - (y / el.ANOMALY_TABLE_REACH) ** 2, 0)
    return fade * (np.sin(ya / 5.1) + xb / 20), fade * (q - 12) / 15, fade * (1 + yb / 20)


def write_calibration(folder: Path, band_name: str) -> None:
    """Write what the folder lacks of one band's files. It may not hold any but the simulator's."""
    folder.mkdir(parents=True, exist_ok=True)
    files = dict(_files(band_name))
    for path in (folder / name for name in files):
        if path.exists() and not _is_invented(path):
            raise FileExistsError(
                f"{path} is not the simulator's; give a calibration folder of its own"
            )
    for name, contents in files.items():
        if (folder / name).exists():
            continue
        with atomic_path(folder / name, overwrite=True) as temporary:
            if isinstance(contents, fits.HDUList):
                contents[0].header["SIMULATE"] = True, "invented; not the mission's calibration"
                contents.writeto(temporary)
            else:
                rows = map("{} {:.4f}\n".format, _ECLIPSES.tolist(), contents.tolist())
                temporary.write_text(f"{_TABLE_HEADING}\n{''.join(rows)}")


def _is_invented(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(2880)
    return b"SIMULATE=" in head or head.startswith(_TABLE_HEADING.encode())


def _image(values: Array, **keywords: float) -> fits.HDUList:
    return fits.HDUList([fits.PrimaryHDU(values, fits.Header(keywords))])


def _files(band_name: str) -> Iterator[tuple[str, Any]]:
    detector = simulated_detector()
    yield f"{band_name}_flat.fits", _image(detector.flat.copy())
    yield f"{band_name}_mask.fits", _image(detector.mask.astype(np.uint8))
    grid = (np.arange(el.GRID_SIZE) - el.GRID_SIZE / 2) * el.GRID_STEP
    level = np.arange(el.LEVELS)[:, None]
    cells = np.arange(grid[0], -grid[0], _CUBE_STEP) + _CUBE_STEP / 2
    # The planes are all alike, and the middle one is at the stims' usual separation.
    middle = el.stim_separation(el.electronics_of(band_name, 1).stims)
    axes = {"DC_X0": grid[0], "DC_DX": _CUBE_STEP, "DC_Y0": grid[0], "DC_DY": _CUBE_STEP}
    axes |= {"DC_D0": middle - _CUBE_PLANES * 2.0, "DC_DD": 4.0}
    for k, axis in enumerate("xy"):
        wiggles = wiggle(grid, grid, level, level)[k] / el.WIGGLE_UNIT
        yield f"{band_name}_wiggle_{axis}.fits", _image(wiggles.astype(np.float32))
        # Whole microns, in one byte each, keep the largest files small.
        walks = walk(grid, grid[:, None], level[..., None])[k] / el.ARCSEC_PER_MICRON
        cube = np.broadcast_to(np.rint(walks).astype(np.int8), (el.LEVELS, len(grid), len(grid)))
        yield f"{band_name}_walk_{axis}.fits", _image(cube.copy())
        bends = linearity(grid, grid[:, None])[k].astype(np.float32)
        yield f"{band_name}_NLC_{axis}_det2sky.fits", _image(bends)
        plane = (distortion(cells, cells[:, None])[k] / el.DISTORTION_UNIT).astype(np.float32)
        for variant in ("", "a", "b", "c") if band_name == "NUV" else ("",):
            name = f"{band_name.lower()}_distortion_cube_d{axis}{variant}.fits"
            yield name, _image(np.stack([plane] * _CUBE_PLANES), **axes)
        if band_name == "FUV":
            yield f"fuv_d{axis}_fdttdc_coef_0.tbl", fuv_offset(_ECLIPSES)[k]
    if band_name == "NUV":
        yield from _anomaly_tables()


def _anomaly_tables() -> Iterator[tuple[str, fits.HDUList]]:
    start = -int(el.ANOMALY_TABLE_REACH)
    for k, (name, keys) in enumerate(el.ANOMALY_TABLES.items()):
        shape = (-2 * start // _TABLE_STEP, *keys.values())
        rows = dict(
            zip(("yy", *keys), np.indices(shape, np.int16).reshape(len(shape), -1), strict=True)
        )
        y = start + (rows["yy"] + 0.5) * _TABLE_STEP
        rows["ycor"] = anomaly_terms(y, *(rows.get(key, 0) for key in ("XB", "YB", "YA", "Q")))[k]
        primary = fits.PrimaryHDU(header=fits.Header({"Y_AS_0": start, "Y_AS_INC": _TABLE_STEP}))
        table = fits.BinTableHDU(Table(rows))
        yield name, fits.HDUList([primary, table])
