"""Reading delimited text as people, Windows and spreadsheets save it."""

import csv
import gzip
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .._support.arrays import Array
from .._support.text import decode

MAX_BYTES = 256 << 20  # every cell becomes a Python string, at about ten times its size
HEADER_SEARCH_LINES = 200
DELIMITERS = (",", ";", "\t", "|", " ")

_NOTE_MARKS = ("#", "|")
_MISSING = frozenset(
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

    source: Path
    columns: dict[str, Sequence[str]]
    spellings: dict[str, str]  # each name as the file has it
    lines: Sequence[int]  # the line that each row is on
    notes: list[str]  # the lines that are not part of the table, without their comment marks
    delimiter: str

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """A row's place, for messages."""
        return f"{self.source}, line {self.lines[row]}"

    def floats(self, name: str, required: bool = False) -> Array:
        """A column's numbers. A blank is NaN, or an error if the column is ``required``."""
        cells = self.columns[name]
        values = self._plain_floats(cells)
        if values is None:
            mark = _decimal_mark(cells) or self._decimal_mark
            values = np.array([self._number(name, row, mark) for row in range(len(cells))], float)
        if required and (blank := np.flatnonzero(~np.isfinite(values))).size:
            raise ValueError(
                f"{self.where(blank[0])}: {self.spellings[name]} must be a number, got "
                f"{cells[blank[0]]!r}"
            )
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

    def _number(self, name: str, row: int, mark: str | None) -> float:
        cell = self.columns[name][row]
        if cell.lower() in _MISSING:
            return np.nan
        text = cell.replace("\N{MINUS SIGN}", "-").removeprefix("'")
        if mark is None:
            mark = "," if self.delimiter == ";" and "." not in text else "."
        if _EITHER_WAY.fullmatch(text) and mark not in text and not self._groups_thousands:
            raise ValueError(
                f"{self.where(row)}: {self.spellings[name]} is {cell!r}, which may be a fraction "
                "or thousands; save the file with decimal points and no thousands separators"
            )
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            raise ValueError(
                f"{self.where(row)}: {self.spellings[name]} must be a number, got {cell!r}"
            )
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


def read_bytes(path: Path, count: int) -> bytes:
    """Up to ``count`` bytes from the start of a file, which may be gzipped."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read(count)
        try:
            return gzip.GzipFile(fileobj=file).read(count)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is damaged or cut short: {error}") from error


def first_lines(path: Path) -> list[str]:
    """The whole lines at the start of a file, in which to look for a header."""
    size = 1 << 16
    head = read_bytes(path, size)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet or zip file; save the table as CSV")
    lines = decode(head, path, partial=len(head) == size).split("\n")
    return (lines[:-1] if len(head) == size else lines)[:HEADER_SEARCH_LINES]


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells, trimmed."""
    return next(_rows([line], delimiter), (0, []))[1]


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.lstrip("#\ufeff ").lower() for cell in cells]


def find_header(
    lines: Sequence[str], is_header: Callable[[list[str]], bool]
) -> tuple[int, str] | None:
    """The index and delimiter of the first line whose lower-case cells satisfy ``is_header``."""
    start = list(enumerate(lines[:HEADER_SEARCH_LINES]))
    # A title or comment may name the columns too, so plain delimited lines get the first chance.
    for delimiters, commented in (
        (DELIMITERS[:-1], False),
        (DELIMITERS, False),
        (DELIMITERS, True),
    ):
        for index, line in start if commented is False else reversed(start):
            if line.lstrip('" ').startswith("#") != commented or len(line) > csv.field_size_limit():
                continue
            for delimiter in delimiters:
                if is_header(_names(split(line.lstrip("# ") if commented else line, delimiter))):
                    return index, delimiter
    return None


def read_table(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> TextTable:
    """Read the table under the first line that ``is_header`` accepts.

    ``wanted`` describes that line for the error, as in "the columns ra and dec". Lines above it,
    and lines anywhere that start with # or |, are notes. Blank rows and repeats of the header
    are passed over.
    """
    found = find_header(first_lines(path), is_header)
    if found is None:
        raise ValueError(f"{path} has no header with {wanted} in its first lines")
    index, delimiter = found
    lines = all_lines(path)
    return _table(path, lines, index + 1, split(lines[index].lstrip("# "), delimiter), delimiter)


def read_headless(path: Path, names: Sequence[str], first: int, delimiter: str) -> TextTable:
    """Read a table without a header, whose rows start at the line of index ``first``."""
    return _table(path, all_lines(path), first, list(names), delimiter)


def all_lines(path: Path) -> list[str]:
    """The lines of a file, which may be gzipped."""
    data = b"" if path.stat().st_size > MAX_BYTES else read_bytes(path, MAX_BYTES + 1)
    if not 0 < len(data) <= MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_BYTES >> 20} MB of text; split it")
    return decode(data, path).split("\n")


def _note(line: str, delimiter: str) -> str:
    """A line's text, without the padding that a spreadsheet adds, or anything beyond it."""
    text = line.replace('"', "").strip(f"{delimiter} \t").lstrip("#|;\ufeff \t")
    return text if delimiter == " " else text.partition(delimiter * 2)[0]


def _table(
    path: Path, lines: list[str], first: int, header: list[str], delimiter: str
) -> TextTable:
    notes = [_note(line, delimiter) for line in lines[:first]]
    body = lines[first:]
    marks = "#" if delimiter == "|" else _NOTE_MARKS
    for index, line in enumerate(body):
        # A first cell that is blank, or a spreadsheet's error, is a row's unless a key follows.
        start = line.lstrip('"\ufeff ')
        keyed = "=" in line and line.lstrip(f'"{delimiter} ').startswith(marks)
        if keyed or (start.startswith(marks) and split(line, delimiter)[0].lower() not in _MISSING):
            notes.append(_note(line, delimiter))
            body[index] = ""
    names = _names(header)
    while names and not names[-1]:
        names.pop()
    width, rows, numbers = len(names), [], []
    try:
        for number, cells in _rows(body, delimiter):
            if not any(cells) or (
                _names(cells[-1:]) in (names[-1:], [""]) and _names(cells[:width]) == names
            ):
                continue
            if len(cells) < width or any(cells[len(header) :]):
                raise ValueError(_misfit(path, first + number, len(cells), width, delimiter))
            rows.append(cells[:width])
            numbers.append(first + number)
    except csv.Error as error:
        raise ValueError(f"{path} has a quotation mark that is never closed: {error}") from error
    columns: dict[str, Sequence[str]] = {}
    spellings = {}
    by_column = list(zip(*rows, strict=True)) or [()] * width
    for index, (name, column) in enumerate(zip(names, by_column, strict=True)):
        repeat = f".{names[:index].count(name)}" if name in names[:index] else ""
        if name:  # a column without a name is a row index
            columns[name + repeat] = column
            spellings[name + repeat] = header[index].lstrip("#\ufeff ") + repeat
    return TextTable(path, columns, spellings, numbers, [n for n in notes if n], delimiter)


def _misfit(path: Path, line: int, found: int, width: int, delimiter: str) -> str:
    if found < width:
        cause = "the file is cut short, or the line is not a row; remove it or start it with #"
    elif delimiter == ",":
        cause = "if numbers have decimal commas, save the file with semicolons between the values"
    else:
        cause = f"put quotation marks round any value that holds {delimiter!r}"
    return f"{path}, line {line} has {found} values for {width} columns: {cause}"
