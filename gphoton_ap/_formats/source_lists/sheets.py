"""A source list's columns and what it says of them, the same for every layout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.table import Table

from ..._support.arrays import Array
from ..._support.formulas import as_given
from ..faults import Faults, refuse
from ..text_table import TextTable


@dataclass(frozen=True)
class Label:
    """What a file says of a column, beyond its name."""

    unit: str = ""
    ucd: str = ""
    description: str = ""
    system: str = ""  # as in "FK4 B1950"
    epoch: str = ""


@dataclass(eq=False)
class Sheet:
    """Columns by name. Faults gather here, so that one error can name every bad row."""

    source: object
    columns: Mapping[str, Any]
    labels: dict[str, Label]
    keywords: dict[str, str] = field(default_factory=dict)  # of the whole table, in lower case
    notes: Sequence[str] = ()
    lines: Sequence[int] | None = None  # of each row, in a text file
    text_table: TextTable | None = None
    faults: Faults = field(default_factory=dict)

    @classmethod
    def from_table(cls, table: Table, source: object) -> "Sheet":
        labels = {}
        for name, column in table.columns.items():
            info = column.info
            ucd = (info.meta or {}).get("ucd")
            said = (getattr(column, "unit", None), ucd, info.description)
            labels[name] = Label(*("" if text is None else str(text) for text in said))
        stated = table.meta.get("keywords")  # IPAC's
        keywords = dict(table.meta) | (stated if isinstance(stated, dict) else {})
        plain = {
            str(key).lower(): str(value.get("value") if isinstance(value, dict) else value)
            for key, value in keywords.items()
        }
        notes = table.meta.get("comments")
        notes = [str(note) for note in notes] if isinstance(notes, list) else []
        return cls(source, table.columns, labels, plain, notes)

    @classmethod
    def from_text(cls, table: TextTable) -> "Sheet":
        columns = {table.spellings[name]: cells for name, cells in table.columns.items()}
        labels = dict.fromkeys(columns, Label())
        faults = dict(table.misfits)
        return cls(table.source, columns, labels, {}, table.notes, table.lines, table, faults)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def describe(self, name: str, **facts: str) -> None:
        self.labels[name] = replace(self.labels[name], **facts)

    def is_text(self, name: str) -> bool:
        return self.text_table is not None or self.columns[name].dtype.kind in "OSUT"

    def text(self, name: str) -> list[str]:
        """A column's cells, trimmed, with nothing for a blank."""
        column = self.columns[name]
        if self.text_table is not None:
            return list(map(as_given, column))
        if not isinstance(column, np.ndarray):  # such as a Time
            return [str(cell) for cell in column]
        cells = np.asarray(getattr(column, "unmasked", column)).tolist()
        blank = np.broadcast_to(getattr(column, "mask", False), column.shape)
        blank = np.asarray(blank.all(axis=tuple(range(1, blank.ndim))))
        return [
            ""
            if cell is None or hidden
            else (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
            for cell, hidden in zip(cells, blank, strict=True)
        ]

    def numbers(self, name: str) -> Array:
        """A column's numbers, with NaN for a blank, and for a cell that is at fault."""
        column = self.columns[name]
        if self.text_table is not None:
            values, faults = self.text_table.numbers(name.lower())
        elif np.ndim(column) != 1:
            raise ValueError(f"{self.source}: {name} must have one number in each row")
        elif self.is_text(name):
            cells = {name: self.text(name)}
            values, faults = TextTable(self.source, cells, {name: name}, (), [], ",").numbers(name)
        else:
            values = np.array(getattr(column, "unmasked", column), dtype=float)
            values, faults = np.where(getattr(column, "mask", False), np.nan, values), {}
        for row, fault in faults.items():
            self.fault(row, fault)
        return values

    def fault(self, row: int, text: str) -> None:
        """Note what is wrong with a row, unless something already is."""
        self.faults.setdefault(row + 1 if self.lines is None else self.lines[row], text)

    def refuse_faults(self) -> None:
        refuse(self.source, self.faults, "row" if self.lines is None else "line")
