"""Reading delimited text as people, Windows and spreadsheets save it."""

import csv
import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from .._support.errors import DamagedFileError, LimitError
from .._support.text import decode
from .faults import Faults, refuse
from .text_table import MISSING, TextTable

MAX_BYTES = 256 << 20  # every cell becomes a Python string, at about ten times its size
HEADER_SEARCH_LINES = 200
DELIMITERS = (",", ";", "\t", "|", " ")

# Whether some cells, under these lower-case names, hold what a row of the table must.
RowTest = Callable[[Sequence[str], Sequence[str]], bool]

_NOTE_MARKS = ("#", "|")
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_OPEN_QUOTE = "a quotation mark is never closed, and would swallow the rows after it"


def read_bytes(path: Path, count: int) -> bytes:
    """Up to ``count`` bytes from the start of a file, which may be gzipped."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read(count)
        try:
            return gzip.GzipFile(fileobj=file).read(count)
        except (OSError, EOFError, zlib.error) as error:
            raise DamagedFileError(f"{path} is damaged or cut short: {error}") from error


def first_lines(path: Path) -> list[str]:
    """The whole lines at the start of a file, in which to look for a header."""
    size = 1 << 18  # the header of a long movie's photometry takes over 100 kB
    head = read_bytes(path, size)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet or zip file; save the table as CSV")
    lines = decode(head, path, partial=len(head) == size).split("\n")
    return (lines[:-1] if len(head) == size else lines)[:HEADER_SEARCH_LINES]


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells, trimmed."""
    if '"' in line:
        return _quoted([line[: csv.field_size_limit()]], delimiter)
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _quoted(lines: Iterable[str], delimiter: str, strict: bool = False) -> list[str]:
    """The cells of the first row, which takes as many of the lines as its quotes need."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return [cell.strip() for cell in next(reader)]


def record(lines: Sequence[str], first: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The row that starts at an index, and the index after it. None if a quote stays open."""
    if '"' not in lines[first]:
        return split(lines[first], delimiter), first + 1
    after = first

    def feed() -> Iterator[str]:
        nonlocal after
        while (after := after + 1) <= len(lines):
            yield lines[after - 1]

    try:
        cells = _quoted(feed(), delimiter)
    except csv.Error:  # past the limit on a cell's size
        return None, first + 1
    return (cells, after) if after <= len(lines) else (None, first + 1)


def is_rule(line: str) -> bool:
    """Whether a line is only drawn across the table, or is Markdown's fence round it."""
    drawn = not line.strip('-=+|:,;" \t')
    return (drawn and ("---" in line or "===" in line)) or line.strip() == "```"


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
    table = under_header(path, all_lines(path), *found)
    refuse(path, table.misfits)
    return table


def read_headless(path: Path, names: Sequence[str], first: int, delimiter: str) -> TextTable:
    """Read a table without a header, whose rows start at the line of index ``first``."""
    table = _table(path, all_lines(path), first, list(names), delimiter, None)
    refuse(path, table.misfits)
    return table


def under_header(
    path: Path, lines: list[str], index: int, delimiter: str, is_row: RowTest | None = None
) -> TextTable:
    """The table whose header is at an index. The caller must see to its ``misfits``.

    A line that starts with # or | is a row all the same if ``is_row`` says so.
    """
    header = split(lines[index].lstrip("# "), delimiter)
    return _table(path, lines, index + 1, header, delimiter, is_row)


def all_lines(path: Path) -> list[str]:
    """The lines of a file, which may be gzipped."""
    data = b"" if path.stat().st_size > MAX_BYTES else read_bytes(path, MAX_BYTES + 1)
    if not 0 < len(data) <= MAX_BYTES:
        raise LimitError(f"{path} is past the limit of {MAX_BYTES >> 20} MB of text; split it")
    return decode(data, path).split("\n")


def _note(line: str, delimiter: str) -> str:
    """A line's text, without the padding that a spreadsheet adds, or anything beyond it."""
    text = line.replace('"', "").strip(f"{delimiter} \t").lstrip("#|;\ufeff \t")
    return text if delimiter == " " else text.partition(delimiter * 2)[0]


def _is_marked(line: str, delimiter: str) -> bool:
    if "#" not in line and "|" not in line:
        return False
    marks = "#" if delimiter == "|" else _NOTE_MARKS
    # A first cell that is blank, or a spreadsheet's error, is a row's unless a key follows.
    if "=" in line and line.lstrip(f'"{delimiter} ').startswith(marks):
        return True
    starts = line.lstrip('"\ufeff ').startswith(marks)
    return starts and split(line, delimiter)[0].lower() not in MISSING


def _is_numeric(names: Sequence[str], cells: Sequence[str]) -> bool:
    return len(cells) >= len(names) and sum(bool(_NUMERIC.match(cell)) for cell in cells) > 1


def _swallows_rows(
    lines: Sequence[str], cells: list[str], names: list[str], delimiter: str, is_row: RowTest
) -> bool:
    """Whether the lines of one row are really several, between two stray quotation marks."""
    try:  # a mark that was meant to open a cell has text after it, where a closing one has none
        _quoted(
            (re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', s) for s in lines), delimiter, True
        )
    except csv.Error:
        return True
    # A row that was swallowed has left its delimiters, and its numbers, inside a cell.
    inside = "\n".join(cell for cell in cells if "\n" in cell).replace('"', "")
    pieces = [piece for line in inside.split("\n") for piece in split(line, delimiter)]
    if inside.count(delimiter) < len(names) - 1:
        return False
    if sum(map(_measures, pieces)) > 1:
        return True
    first, *others = (split(line.replace('"', ""), delimiter) for line in lines)
    whole = len(first) >= len(names) or is_row(names, first)
    return whole + sum(is_row(names, each) for each in others) > 1


def _measures(text: str) -> int:
    """How many fractions and sexagesimal steps a cell of numbers has; years and pages have none."""
    return len(re.findall(r"\d[.,:hd° ]\d", text)) if _NUMERIC.match(text) else 0


def _table(
    path: Path,
    lines: list[str],
    first: int,
    header: list[str],
    delimiter: str,
    is_row: RowTest | None,
) -> TextTable:
    notes = [_note(line, delimiter) for line in lines[:first]]
    names = _names(header)
    while names and not names[-1]:
        names.pop()
    width, rows, numbers, after = len(names), [], [], first
    misfits: Faults = {}
    while (index := after) < len(lines):
        line, (cells, after) = lines[index], record(lines, index, delimiter)
        broken = cells is None or (
            after > index + 1
            and _swallows_rows(lines[index:after], cells, names, delimiter, is_row or _is_numeric)
        )
        quoted = line.lstrip().startswith('"')
        if _is_marked(line, delimiter) and not (quoted and broken):
            readings = (
                split(line, delimiter),
                split(line.replace('"', ""), delimiter),
                cells or [],
            )
            if not (is_row and any(is_row(names, each) for each in readings)):
                notes.append(_note(line, delimiter))
                after = after if quoted else index + 1  # a bare note's quotation marks are its own
                continue
        if cells is None or broken:
            misfits[index + 1], after = _OPEN_QUOTE, index + 1
        elif not any(cells) or is_rule(line) or _repeats(cells, names):
            continue
        elif len(cells) < width or any(cells[len(header) :]):
            misfits[index + 1] = _misfit(len(cells), width, delimiter)
        else:
            rows.append(cells[:width])
            numbers.append(index + 1)
    columns: dict[str, Sequence[str]] = {}
    spellings = {}
    by_column = list(zip(*rows, strict=True)) or [()] * width
    for index, (name, column) in enumerate(zip(names, by_column, strict=True)):
        repeat = f".{names[:index].count(name)}" if name in names[:index] else ""
        if name:  # a column without a name is a row index
            columns[name + repeat] = column
            spellings[name + repeat] = header[index].lstrip("#\ufeff ") + repeat
    notes = [note for note in notes if note]
    return TextTable(path, columns, spellings, numbers, notes, delimiter, misfits)


def _repeats(cells: list[str], names: list[str]) -> bool:
    return _names(cells[-1:]) in (names[-1:], [""]) and _names(cells[: len(names)]) == names


def _misfit(found: int, width: int, delimiter: str) -> str:
    if found < width:
        cause = "the file is cut short, or the line is not a row; remove it or start it with #"
    elif delimiter == ",":
        cause = (
            "put quotation marks round any value that holds a comma; if numbers have decimal "
            "commas, save the file with semicolons between the values"
        )
    else:
        cause = f"put quotation marks round any value that holds {delimiter!r}"
    return f"has {found} values for {width} columns: {cause}"
