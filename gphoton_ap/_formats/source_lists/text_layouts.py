"""Source lists in text: astropy's readers for the layouts that it knows, and delimited text."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from astropy.io import ascii

from ..._support.errors import warn
from .. import delimited
from ..faults import refuse, spans
from ..text_table import TextTable
from . import angles, headings
from .sheets import Sheet

# The layouts that name themselves, by a line near the top.
_SIGNATURES = {
    "cds": r"Byte-by-byte Description",
    "sextractor": r"#\s+1\s+[A-Z][A-Z_0-9]{3,}(\s|$)",
    "tdat": r"<HEADER>",
}
_DASHES = re.compile(r" *([-=]+ +)+[-=]+ *")
_TYPES = re.compile(r"ra|dec|float\d*|double|real|string|str\d*|char|text|number|\d*[ns]|-{3,}")
_STARTS_ANGLE = re.compile(r"'?[-+\N{MINUS SIGN}\N{EN DASH}]? ?[.,]?\d")
_FINE_ANGLE = re.compile(r"[-+]?\d+([.,: ]\d+)+")
_NO_COMMENTS = "(?!)"  # a pattern that no line matches
_MOST_HEADING_ROWS = 3


def read(path: Path, lines: list[str]) -> Sheet:
    head = lines[: delimited.HEADER_SEARCH_LINES]
    for layout, signature in _SIGNATURES.items():
        if any(re.match(signature, line) for line in head):
            return _by_astropy(path, "\n".join(lines).rstrip().split("\n"), layout)
    sheet = _ipac(path, lines)
    if sheet is None:
        table = _ruled(path, lines) or delimited_table(path, lines)
        if table is None:
            raise ValueError(f"{path} has no header with {headings.WANTED} in its first lines")

        sheet = sheet_of(_settle_marked_rows(table, lines))
    return sheet


def _read_ascii(path: Path, lines: list[str], layout: str, **options: Any) -> Any:
    try:
        return ascii.read(lines, format=layout, guess=False, fast_reader=False, **options)
    except Exception as error:  # each reader has errors of its own
        raise ValueError(f"cannot read the catalogue {path} as {layout}: {error}") from error


def _by_astropy(path: Path, lines: list[str], layout: str) -> Sheet:
    return Sheet.from_table(_read_ascii(path, lines, layout), path)


def _strays(line: str, gaps: Sequence[int]) -> bool:
    """Whether a value lies where there is no column, and so would lose a digit or its sign."""
    return any(line[gap : gap + 1].strip() for gap in gaps)


def _ipac(path: Path, lines: list[str]) -> Sheet | None:
    filled = [index for index, line in enumerate(lines) if line.strip()]
    first = next((index for index in filled if not lines[index].startswith("\\")), None)
    if first is None or not re.fullmatch(r"\|.*\|\s*", lines[first]):
        return None
    rows = [index for index in filled if index > first and not lines[index].startswith("|")]
    if not rows or any(delimited.is_rule(lines[index]) for index in rows):
        return None
    if sum(lines[index].startswith("|") for index in filled if index > rows[0]) or all(
        lines[index].startswith("#") for index in rows
    ):
        return None  # rows between bars
    bars = [place for place, mark in enumerate(lines[first]) if mark == "|"]
    stray = "a value is not between the bars of the header, so part of it would be lost"
    faults = {
        index + 1: stray
        for index in rows
        if _strays(lines[index], bars) or lines[index][bars[-1] :].strip()
    }
    refuse(path, faults)
    # Read as text, a name keeps its zeros and a bad number can be traced to its line.
    as_text = list(lines)
    if first + 1 < rows[0] and lines[first + 1].startswith("|"):
        as_text[first + 1] = re.sub(
            r"[^|]+", lambda cell: "c".ljust(len(cell[0])), lines[first].strip()
        )
    table = _read_ascii(path, as_text, "ipac", converters={"*": str})
    sheet = Sheet.from_table(table, path)
    sheet.lines = [index + 1 for index in rows]
    if len(table) != len(rows):
        raise ValueError(f"{path} has {len(rows)} rows, of which only {len(table)} can be read")
    return sheet


def _ruled(path: Path, lines: list[str]) -> TextTable | None:
    """Columns of fixed width, which a line of dashes under their names marks out."""
    head = lines[: delimited.HEADER_SEARCH_LINES]
    for rule in (index for index, line in enumerate(head) if _DASHES.fullmatch(line)):
        dashes = lines[rule].replace("=", "-").rstrip()
        gaps = [place for place, mark in enumerate(dashes) if mark == " "]
        for top in range(rule - 1, max(rule - 1 - _MOST_HEADING_ROWS, -1), -1):
            names = [lines[top][slice(*run.span())].strip() for run in re.finditer("-+", dashes)]
            names[-1] = lines[top][gaps[-1] :].strip()
            if not headings.position_names(names) or len(set(names)) < len(names):
                continue
            rows = [
                index
                for index in range(top + 1, len(lines))
                if lines[index].strip() and not delimited.is_rule(lines[index])
            ]
            body = [lines[index] for index in rows]
            if not body or any(_strays(line, gaps) for line in (lines[top], *body)):
                return None
            dashes = dashes.ljust(max(map(len, (lines[top], *body))), "-")
            options = {"converters": {"*": str}, "comment": _NO_COMMENTS, "fill_values": []}
            table = _read_ascii(
                path, [lines[top], dashes, *body], "fixed_width_two_line", **options
            )
            columns = {name.lower(): table[name].tolist() for name in table.colnames}
            spellings = {name.lower(): name for name in table.colnames}
            return TextTable(path, columns, spellings, [i + 1 for i in rows], lines[:top], " ")
    return None


@lru_cache(maxsize=8)
def _position_places(names: tuple[str, ...]) -> list[int]:
    return [names.index(name) for name in headings.position_names(names)]


def _has_position(names: Sequence[str], cells: Sequence[str]) -> bool:
    """Both coordinates; or one that is unambiguous, since the other may be mistyped."""
    found = [cells[at] if at < len(cells) else "" for at in _position_places(tuple(names))]
    one = any(map(_FINE_ANGLE.fullmatch, found)) and not any(c.startswith("#") for c in found)
    return one or all(map(_STARTS_ANGLE.match, found))


def delimited_table(path: Path, lines: list[str]) -> TextTable | None:
    def has_both(names: list[str]) -> bool:
        in_a_title = any(map(_STARTS_ANGLE.match, names)) or len(names) < 2
        return not in_a_title and headings.position_column(names) is not None

    def is_only_both(names: list[str]) -> bool:
        return len(names) == 1 and headings.position_column(names) is not None

    if found := (
        delimited.find_header(lines, lambda names: bool(headings.position_pairs(names)))
        or delimited.find_header(lines, has_both)
    ):
        return delimited.under_header(path, lines, *found, _has_position)
    if found := delimited.find_header(lines, is_only_both):
        return delimited.under_header(path, lines, found[0], "\t", _has_position)
    return None


def _without_rows(table: TextTable, rows: set[int]) -> TextTable:
    def kept(cells: Sequence[Any]) -> list[Any]:
        return [cell for row, cell in enumerate(cells) if row not in rows]

    if not rows:
        return table
    columns: dict[str, Sequence[str]] = {name: kept(c) for name, c in table.columns.items()}
    return replace(table, columns=columns, lines=kept(table.lines))


def _settle_marked_rows(table: TextTable, lines: list[str]) -> TextTable:
    """A bare # before a whole row may start its name or comment it out, so say which was taken."""
    marked = {n: lines[n - 1].lstrip() for n in (*table.lines, *table.misfits)}
    marked = {n: line for n, line in marked.items() if line.startswith("#")}
    comments = {n for n, line in marked.items() if line[1:2] in " #\t" or n in table.misfits}
    if comments:
        warn(
            f"{table.source}: the source on line {spans(comments)} is commented out, and so left "
            "out; if the # is part of its name, put the name in quotation marks"
        )
    if named := marked.keys() - comments:
        warn(
            f"{table.source}: the # that starts line {spans(named)} is read as part of a name; to "
            "leave the source out, put a space after the #"
        )
    misfits = {n: fault for n, fault in table.misfits.items() if n not in comments}
    rows = {row for row, n in enumerate(table.lines) if n in comments}
    return _without_rows(replace(table, misfits=misfits), rows)


def sheet_of(table: TextTable) -> Sheet:
    """Take in the rows of units or types under the header, and VizieR's notes on its columns."""
    positions, units, skipped = headings.position_names(list(table.columns)), {}, set()
    for row in range(min(_MOST_HEADING_ROWS, len(table))):
        cells = [table.columns[name][row].lower() for name in positions]
        if all(map(_TYPES.fullmatch, cells)):
            skipped.add(row)
        elif any(cells) and all(_is_unit(cell) for cell in cells):
            skipped.add(row)
            units = {table.spellings[name]: each[row] for name, each in table.columns.items()}
        else:
            break
    sheet = Sheet.from_text(_without_rows(table, skipped))
    for name, unit in units.items():
        sheet.describe(name, unit=unit.strip("[]()"))
    for note in table.notes:
        found = re.match(r"Column\t(\S+)\s*\t\(\w[^\t]*\)\s*\t(.*?)(?:\[ucd=(.*)\])?\s*$", note)
        if found and found[1] in sheet.labels:
            sheet.describe(found[1], description=found[2], ucd=found[3] or "")
    return sheet


def _is_unit(cell: str) -> bool:
    """Blanks such as "--" and "none" stand for a missing position instead."""
    named = cell.lower() != "none" and bool(headings.simplify(cell))
    return not cell or (named and angles.known_unit(cell) is not None)
