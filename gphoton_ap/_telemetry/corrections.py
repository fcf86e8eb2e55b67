"""The calibration files that place an event on the detector, in the form the kernel takes."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from .._formats.fits_files import open_whole
from .._instrument import electronics as el
from .._instrument.calibration_files import calibration_path
from .._instrument.detector import Detector, as_map
from .._support.arrays import Array
from .._support.errors import DamagedFileError
from .stims import Rescaling

_GRID = (el.GRID_SIZE, el.GRID_SIZE)
_CUBE_KEYWORDS = ("DC_X0", "DC_DX", "DC_Y0", "DC_DY", "DC_D0", "DC_DD")


class Grids(NamedTuple):
    """Corrections are complex, x + iy, so that one fetch from memory serves both axes."""

    wiggle: Array  # [xa or ya, u or v]
    walk: Array  # [q, v, u]
    linearity: Array  # [0, v, u]
    unmasked: Array  # [column, row]


class Distortion(NamedTuple):
    """The distortion cube, where an event falls in it, and the offset of the whole image."""

    cube: Array  # [separation, y, x]
    x_start: float
    x_step: float
    y_start: float
    y_step: float
    moment: float
    plane: float  # at that moment
    planes_per_second: float
    offset: tuple[float, float]


class Anomaly(NamedTuple):
    """The corrections to y after the anomaly of 2010, in arcsec."""

    rescaling: Rescaling
    y_start: float
    y_step: float
    wiggle: Array  # [yy, yb, ya, xb]
    walk_and_clock: Array  # [yy, yb, q]


def _damaged(path: Path, reason: str) -> ValueError:
    return DamagedFileError(f"calibration file {path} is damaged or of the wrong kind: {reason}")


def _image_pair(pattern: str, shape: tuple[int, ...] | None) -> tuple[Array, fits.Header]:
    """The x and y files of a correction, as x + iy; ``shape`` is None for any cube."""
    paths, pair = [calibration_path(pattern.format(axis)) for axis in "xy"], None
    for axis, path in enumerate(paths):
        with open_whole(path, memmap=None) as hdus:  # type: ignore[arg-type]
            image, header = hdus[0].data, hdus[0].header
            found = np.shape(image)
            if found != (shape or found) or (shape is None and len(found) != 3) or 0 in found:
                raise _damaged(path, f"its shape is {found}, not {shape or 'a cube'}")
            if pair is None:
                pair, shape = np.empty((*found, 2), np.float32), found
            pair[..., axis] = image
    assert pair is not None
    return pair.view(np.complex64)[..., 0], header


def load_grids(band_name: str) -> Grids:
    return Grids(
        _image_pair(f"{band_name}_wiggle_{{}}.fits", (el.LEVELS, el.GRID_SIZE))[0],
        _image_pair(f"{band_name}_walk_{{}}.fits", (el.LEVELS, *_GRID))[0],
        _image_pair(f"{band_name}_NLC_{{}}_det2sky.fits", _GRID)[0][None],
        as_map(calibration_path(f"{band_name}_mask.fits"), "the mask") > 0,
    )


def invented_detector(band_name: str) -> Detector | None:
    """The simulator's flat and mask, if the files are its; they must travel with the photons."""
    with open_whole(mask := calibration_path(f"{band_name}_mask.fits")) as hdus:
        if not hdus[0].header.get("SIMULATE"):
            return None
    flat = calibration_path(f"{band_name}_flat.fits")
    return Detector(as_map(flat, "the flat"), as_map(mask, "the mask") > 0)


def load_distortion(
    band_name: str, variant: str, line: tuple[float, float, float], offset: tuple[float, float]
) -> Distortion:
    """The cube, for a stim separation that follows ``line``: a moment, a value and a slope."""
    pattern = f"{band_name.lower()}_distortion_cube_d{{}}{variant}.fits"
    cube, header = _image_pair(pattern, None)
    x0, dx, y0, dy, first, step = _keywords(
        header, _CUBE_KEYWORDS, calibration_path(pattern.format("y"))
    )
    moment, separation, slope = line
    return Distortion(
        cube, x0, dx, y0, dy, moment, (separation - first) / step, slope / step, offset
    )


def _keywords(header: fits.Header, names: tuple[str, ...], path: Path) -> list[float]:
    """Pairs of a start and a step."""
    values = [header.get(name) for name in names]
    for k, (name, value) in enumerate(zip(names, values, strict=True)):
        if not isinstance(value, int | float) or (k % 2 and not value):
            raise _damaged(path, f"its {name} keyword is {value!r}")
    return [float(value) for value in values]


def fuv_offset(eclipse: int, temperature: float) -> tuple[float, float]:
    """How far the whole FUV image had moved, in arcsec."""
    x, y = (_offset_row(calibration_path(f"fuv_d{a}_fdttdc_coef_0.tbl"), eclipse) for a in "xy")
    return x, y - el.FUV_DRIFT * (temperature - el.FUV_REFERENCE_TEMPERATURE)


def _offset_row(path: Path, eclipse: int) -> float:
    try:
        # numpy warns of an empty table, so it gets a blank row.
        lines = [*path.read_text(encoding="latin-1").splitlines(), "nan nan"]
        numbers, offsets = np.loadtxt(lines, comments="|", ndmin=2, usecols=(0, 1)).T
    except ValueError as error:
        raise _damaged(path, str(error)) from error
    found = offsets[(numbers == eclipse) & np.isfinite(offsets)]
    if not len(found):
        raise ValueError(f"calibration file {path} has no row for eclipse {eclipse}")
    return float(found[0])


def no_distortion() -> Distortion:
    """A cube of the right types, until the stims have chosen the real one."""
    cube = np.zeros((1, 1, 1), np.complex64)
    return Distortion(cube, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, (0.0, 0.0))


def no_anomaly() -> Anomaly:
    """Tables of the right types, for eclipses in which they are not used."""
    return Anomaly(Rescaling(), 0.0, 1.0, np.zeros((0, 0, 0, 0)), np.zeros((0, 0, 0)))


def load_anomaly(rescaling: Rescaling) -> Anomaly:
    (wiggle, axis), (walk, walk_axis), (clock, clock_axis) = (
        _anomaly_table(name, keys) for name, keys in el.ANOMALY_TABLES.items()
    )
    if not axis == walk_axis == clock_axis:
        raise ValueError(
            "the WIG2, WLK2 and CLK2 calibration files differ in Y_AS_0 or Y_AS_INC, so they are "
            "not one set"
        )
    return Anomaly(rescaling, axis[0], axis[1], wiggle, walk + clock[..., None])


def _anomaly_table(name: str, keys: dict[str, int]) -> tuple[Array, list[float]]:
    """A table as a dense array, with 0 for missing rows, and the start and step of its yy."""
    path = calibration_path(name)
    with open_whole(path) as hdus:
        start, step = axis = _keywords(hdus[0].header, ("Y_AS_0", "Y_AS_INC"), path)
        try:
            rows: Any = hdus[1].data
            index, values = np.array([rows[key] for key in ("yy", *keys)], int), rows["ycor"]
        except (IndexError, KeyError, TypeError) as error:
            raise _damaged(path, f"it has no table of yy, {', '.join(keys)} and ycor") from error
        steps = int(np.clip((el.ANOMALY_TABLE_REACH - start) / step + 1, 1, 10_000))
        table = np.zeros((steps, *keys.values()))
        reachable = ((index.T >= 0) & (table.shape > index.T)).all(axis=1)
        table[tuple(index[:, reachable])] = values[reachable]
    return table, axis
