"""Which file holds a light curve that this process has read or written, for a page's code.

A curve is known by its rates and its steps, so a corrected or shortened copy matches no file.
"""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_MOST_FILES, _MOST_ROWS = 1000, 10_000
_files: dict[tuple[int, int, str], tuple[Path, int]] = {}


def _key(rate: Any, meta: Mapping[str, Any]) -> tuple[int, int, str]:
    sample = np.array(rate[:: len(rate) // _MOST_ROWS + 1], dtype=float)
    return len(rate), zlib.crc32(np.nan_to_num(sample).tobytes()), repr([*meta.get("steps", ())])


def remember(table: Any, path: Path) -> None:
    if "rate" in table.colnames and table["rate"].dtype.kind == "f":
        if len(_files) >= _MOST_FILES:
            _files.clear()
        with suppress(OSError):
            _files[_key(table["rate"], table.meta)] = path.absolute(), path.stat().st_mtime_ns


def find(rate: Any, meta: Mapping[str, Any]) -> Path | None:
    """The file, unless it has changed since."""
    with suppress(KeyError, OSError):
        path, changed = _files[_key(rate, meta)]
        if path.stat().st_mtime_ns == changed:
            return path
    return None
