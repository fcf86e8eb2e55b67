"""Writing gAperture's CSV files."""

import gzip
from pathlib import Path
from typing import Any

from .._formats.delimited import all_lines
from .._formats.foreign import gphoton_curve
from .._support.arrays import Columns
from .._support.files import PathLike, atomic_path, check_writable
from ._search import check_distinct

_MINIMAL_COLUMNS = (
    "t_mean", "flux_bgsub", "flux_bgsub_err", "flux_mcatbgsub", "flux_mcatbgsub_err",
    "flags", "counts", "exptime", "detrad",
)  # fmt: skip
_ROWS_PER_WRITE = 50_000


def header_lines(params: dict[str, Any]) -> list[str]:
    return [f"| {key} = {value}" for key, value in params.items()]


class CurveFiles:
    """gAperture's two files, refused before any work is spent if they cannot be written."""

    def __init__(
        self,
        csvfile: PathLike | None,
        photoncsvfile: PathLike | None,
        overwrite: bool,
        iocode: str,
        minimal: bool,
    ) -> None:
        if iocode not in ("w", "wb", "w+", "a", "ab", "a+"):
            raise ValueError(f"iocode must be 'w' to write or 'a' to append, got {iocode!r}")
        self._overwrite, self._append = overwrite, iocode.startswith("a")
        self._names = _MINIMAL_COLUMNS if minimal else gphoton_curve.COLUMNS
        self._curve = check_writable(csvfile, overwrite or self._append) if csvfile else None
        self._photons = check_writable(photoncsvfile, overwrite) if photoncsvfile else None
        check_distinct(self._curve, self._photons)
        self._extends = bool(
            self._append and self._curve and self._curve.exists() and self._curve.stat().st_size
        )
        if self._curve and self._extends:
            table = gphoton_curve.read_table(self._curve)
            if tuple(table.columns) != self._names or table.delimiter != ",":
                raise ValueError(
                    f"cannot append to {csvfile}: it has other columns; use a new file"
                )

    def write(self, result: dict[str, Any], header: list[str]) -> None:
        if self._curve:
            lines = header if self._extends else [*header, ",".join(self._names)]
            if self._extends:
                lines = ["\n".join(all_lines(self._curve)).rstrip("\n"), *lines]
            table = {name: result[name] for name in self._names}
            _write_table(self._curve, self._overwrite or self._append, lines, table)
        if self._photons:
            table = result["photons"]
            _write_table(self._photons, self._overwrite, [",".join(table)], table)


def _write_table(path: Path, overwrite: bool, lines: list[str], table: Columns) -> None:
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with (
        atomic_path(path, overwrite) as temporary,
        opener(temporary, "wt", encoding="utf-8", newline="") as file,
    ):
        file.writelines(f"{line}\n" for line in lines)
        for first in range(0, len(next(iter(table.values()))), _ROWS_PER_WRITE):
            cells = [
                column[first : first + _ROWS_PER_WRITE].astype(str).tolist()
                for column in table.values()
            ]
            file.writelines(
                ",".join(row).replace("nan", "") + "\n" for row in zip(*cells, strict=True)
            )
