"""Reading ECSV without losing the rows that astropy would take for comments."""

import re
from pathlib import Path

from astropy.table import Table

from .._support.errors import DamagedFileError
from . import delimited


def parse(lines: list[str], path: Path) -> Table:
    """astropy writes text that starts with # bare, and a newline as it is, but reads by lines."""
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), len(lines))
    header = "\n".join(lines[:first])
    delimiter = "," if re.search(r"^# delimiter: *['\"]?,", header, re.MULTILINE) else " "
    kind = re.search(r"\bdatatype: (\w+)", header)
    starts_with_text = kind is not None and kind[1] == "string"
    records, after, width = lines[:first], first, None
    while (index := after) < len(lines):
        line = lines[index]
        cells, after = delimited.record(lines, index, delimiter) if '"' in line else ([], index + 1)
        text = "\n".join(lines[index:after])
        width = width or len(cells or delimited.split(line, delimiter))
        if line.lstrip().startswith("#"):
            if not (starts_with_text and len(cells or delimited.split(line, delimiter)) == width):
                after = index + 1
                continue
            name, gap, rest = text.lstrip().partition(delimiter)
            text = f'"{name}"{gap}{rest}'
        if cells is None:
            raise ValueError(f"{path}, line {index + 1}: a quotation mark is never closed")
        records.append(text)
    try:
        return Table.read(records, format="ascii.ecsv")
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedFileError(f"{path} is not a whole ECSV file: {error}") from error
