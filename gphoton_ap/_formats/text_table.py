"""Columns of text, and the numbers in them as each country and spreadsheet writes them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._support.arrays import Array
from .faults import Faults, refuse

MISSING = frozenset(
    ("", "-", "--", "na", "n/a", "#n/a", "null", "none", "#num!", "#div/0!", "#value!")
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
_OTHER_MARK = {".": ",", ",": "."}
# 1.234 and 1,234 may each be a fraction or a thousand; the rest show what their mark is.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FRACTION = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\xa0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True, eq=False)
class TextTable:
    """Named columns of text. Names are in lower case, and a repeated one ends in .1, .2, ..."""

    source: object
    columns: Mapping[str, Sequence[str]]
    spellings: dict[str, str]  # each name as the file has it
    lines: Sequence[int]  # the line that each row is on
    notes: list[str]  # the lines that are not part of the table, without their comment marks
    delimiter: str
    misfits: Faults = field(default_factory=dict)  # by line: those that could not be split

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """A row's place, for messages."""
        return f"{self.source}, line {self.lines[row]}"

    def numbers(self, name: str) -> tuple[Array, Faults]:
        """A column's numbers, with NaN for blanks and for the rows that are at fault."""
        cells, faults = self.columns[name], {}
        values = self._plain_floats(cells)
        if values is None:
            mark, values = _decimal_mark(cells) or self._decimal_mark, np.full(len(cells), np.nan)
            for row, cell in enumerate(cells):
                try:
                    values[row] = self._number(cell, mark)
                except ValueError as error:
                    faults[row] = f"{self.spellings[name]} {error}"
        return values, faults

    def floats(self, name: str, required: bool = False) -> Array:
        """A column's numbers. A blank is NaN, or an error if the column is ``required``."""
        values, faults = self.numbers(name)
        for row in np.flatnonzero(required & ~np.isfinite(values)).tolist():
            faults.setdefault(
                row, f"{self.spellings[name]} must be a number, got {self.columns[name][row]!r}"
            )
        refuse(self.source, {self.lines[row]: fault for row, fault in faults.items()})
        return values

    def guessed(self, name: str) -> Array:
        """A column as integers if it can be, since identifiers are long; else floats; else text."""
        cells = self.columns[name]
        if all(re.fullmatch(r"[-+]?(0|[1-9]\d{0,18})", cell, re.A) for cell in cells):
            whole = [int(cell) for cell in cells]
            if all(abs(value) < 2**63 for value in whole):
                return np.array(whole, dtype=np.int64)
        try:
            return self.floats(name)
        except ValueError:
            return np.array(cells, dtype=str)

    def _plain_floats(self, cells: Sequence[str]) -> Array | None:
        """The quick way, for a column that needs no interpreting."""
        joined = "".join(cells)
        if "_" in joined or ("." in joined and self.delimiter != "," and self._decimal_mark == ","):
            return None
        try:
            return np.array([float(cell or "nan") for cell in cells], dtype=float)
        except ValueError:
            return None

    def _sample(self) -> list[str]:
        return [cell for cells in self.columns.values() for cell in cells[:500]]

    @cached_property
    def _decimal_mark(self) -> str | None:
        return _decimal_mark(self._sample())

    @cached_property
    def _groups_thousands(self) -> bool:
        return any(
            _GROUPED[self._decimal_mark or "."].fullmatch(cell) and not _EITHER_WAY.fullmatch(cell)
            for cell in self._sample()
        )

    def _number(self, cell: str, mark: str | None) -> float:
        if cell.lower() in MISSING:
            return np.nan
        text = cell.replace("\N{MINUS SIGN}", "-").removeprefix("'")
        if mark is None:
            mark = "," if self.delimiter == ";" and "." not in text else "."
        if _EITHER_WAY.fullmatch(text) and mark not in text and not self._groups_thousands:
            raise ValueError(
                f"is {cell!r}, which may be a fraction or thousands; save the file with decimal "
                "points and no thousands separators"
            )
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            raise ValueError(f"must be a number, got {cell!r}")
        return float(text)


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that most of the cells which show one have."""
    telling = [cell for cell in cells if not _EITHER_WAY.fullmatch(cell)]
    votes = {
        mark: sum(bool(_FRACTION[mark].fullmatch(c) or _is_grouped(c, mark)) for c in telling)
        for mark in ".,"
    }
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def _is_grouped(cell: str, mark: str) -> bool:
    shown = mark in cell or _OTHER_MARK[mark] in cell
    return shown and bool(_GROUPED[mark].fullmatch(cell))
