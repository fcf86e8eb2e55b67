"""Keeping a spreadsheet from running a cell of text as a formula."""

import re

# Apostrophes that are there already get one more, so that `as_given` is an exact inverse.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def as_given(cell: str) -> str:
    """A cell without the apostrophe that `as_text` gave it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
