"""The archive's format: what its files are called, and how the sky is divided."""

import json
import re
from typing import NamedTuple, Self

import numpy as np

from .._geometry import sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument.constants import BANDS, DETECTOR_DIAMETER
from .._support.arrays import Array
from .._support.errors import DamagedFileError
from .store import Store

FORMAT_VERSION = 2
MARKER = "gphoton_ap_archive.json"

PUBLISHING_LOCK = "eclipses/.lock"

# Of format 1; those of format 2 are in `schema`.
FLOAT_COLUMNS = {
    "time": "f8", "ra": "f8", "dec": "f8", "xi": "f4", "eta": "f4",
    "x": "f4", "y": "f4", "flag": "u1", "q": "u1",
}  # fmt: skip
UNKNOWN = {"x": np.nan, "y": np.nan, "q": 255, "ya": np.nan}  # for lists that lack these columns

# The index has a folder for each cell of the sky, with an empty file for each eclipse near it.
_CELL = 2.0  # degrees
_MOTION_MARGIN = 120.0  # arcsec; Barnard's star moves half of this either side of mid-mission

TABLES = ("photons", "pointing", "counts", "open_time")


class Key(NamedTuple):
    """One eclipse in one band. An eclipse of unknown number has minus its first second."""

    band: str
    eclipse: int
    part: int = 0  # 0 for the whole; from 1 for legs that came in files of their own

    @classmethod
    def parse(cls, label: str) -> Self | None:
        match = re.fullmatch(r"(FUV|NUV)_(-?\d+)(?:_(\d+))?", label)
        return cls(match[1], int(match[2]), int(match[3] or 0)) if match else None

    @property
    def label(self) -> str:
        return f"{self.band}_{self.eclipse}{self._suffix}"

    @property
    def _suffix(self) -> str:
        return f"_{self.part}" if self.part else ""

    @property
    def whole(self) -> "Key":
        return Key(self.band, self.eclipse)

    def __str__(self) -> str:
        return f"eclipse {self.eclipse} {self.band}" + (f", part {self.part}" if self.part else "")

    def table(self, name: str) -> str:
        return f"{name}/band={self.band}/eclipse={self.eclipse}/{name}{self._suffix}.parquet"

    @property
    def manifest(self) -> str:
        """Written last: an eclipse is in the archive once this file is."""
        return f"eclipses/{self.label}/manifest.json"

    @property
    def next_manifest(self) -> str:
        """Where an upgrade keeps the new manifest while it replaces the photons."""
        return f"eclipses/{self.label}/upgraded.json"

    @property
    def lock(self) -> str:
        return f"eclipses/{self.whole.label}/.lock"

    @property
    def folders(self) -> tuple[str, ...]:
        return tuple(name.rpartition("/")[0] for name in (self.manifest, *map(self.table, TABLES)))


def create(store: Store) -> int:
    """Make the archive if there is none, and return its format's version."""
    if store.stamp("") is not None:
        raise NotADirectoryError(f"the archive, {store.location}, is a file; give a folder")
    if store.stamp(MARKER) is None:
        mark(store)
    return check(store)


def mark(store: Store) -> None:
    marker = {"format": "gphoton_ap archive", "format_version": FORMAT_VERSION}
    store.write(MARKER, json.dumps(marker).encode())


def check(store: Store) -> int:
    """The format that eclipses are added in. Those already there may be in an earlier one."""
    try:
        version = int(json.loads(store.read(MARKER))["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(
            f"{store.location} is not a photon archive: it has no {MARKER}; ingest makes one"
        ) from None
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(
            f"{store.describe(MARKER)} is damaged; delete it and run an ingest"
        ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{store.location} has format version {version}, and this gphoton_ap reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    return version


def _columns_in(row: Array | int) -> Array:
    return np.asarray(
        np.ceil(360 / _CELL * np.cos(np.radians((row + 0.5) * _CELL - 90))), dtype=np.int64
    )


def _row_of(dec: Array | float) -> Array:
    return np.asarray(np.clip((dec + 90) // _CELL, 0, 180 / _CELL - 1), dtype=np.int64)


def cell_of(ra: Array, dec: Array) -> Array:
    row = _row_of(dec)
    return np.asarray(
        row * 1000 + (ra / 360 * _columns_in(row)).astype(np.int64) % _columns_in(row)
    )


def cells_near(ra: float, dec: float, radius: float) -> set[int]:
    """The cells that a cone of ``radius`` arcsec may touch."""
    height, width = radius / ARCSEC_PER_DEGREE, sphere.ra_reach(dec, radius)
    cells: set[int] = set()
    for row in range(_row_of(dec - height), _row_of(dec + height) + 1):
        columns = int(_columns_in(row))
        first, last = (int(np.floor((ra + side * width) / 360 * columns)) for side in (-1, 1))
        cells.update(row * 1000 + column % columns for column in range(first, last + 1))
    return cells


def cells_seen(ra: Array, dec: Array) -> list[int]:
    """The cells that hold any sky that was on the detector, at these boresights."""
    step = 0.02  # degrees to which boresights are rounded
    radius = (DETECTOR_DIAMETER / 2 + step) * ARCSEC_PER_DEGREE + _MOTION_MARGIN
    positions = np.unique(np.round(np.column_stack([ra, dec]) / step), axis=0) * step
    return sorted({cell for a, d in positions.tolist() for cell in cells_near(a, d, radius)})


def cell_folder(cell: int) -> str:
    return f"index/{cell // 1000:02d}/{cell % 1000:03d}"


def all_keys(store: Store) -> list[Key]:
    """Every eclipse that has either a manifest's folder or photons."""
    keys = set(keys_in(store, "eclipses"))
    for band in BANDS:
        for folder in store.list(f"photons/band={band}"):
            for name in store.list(f"photons/band={band}/{folder}"):
                label = f"{band}_{folder.removeprefix('eclipse=')}{name.removeprefix('photons')}"
                keys.update(filter(None, [Key.parse(label.removesuffix(".parquet"))]))
    return sorted(keys)


def keys_in(store: Store, folder: str) -> list[Key]:
    return sorted(key for label in store.list(folder) if (key := Key.parse(label)))
