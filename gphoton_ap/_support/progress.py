"""A progress bar that appears only on a terminal, and only once work has proved slow."""

import sys
import time
from typing import Self

_PATIENCE = 1.0  # seconds
_WIDTH = 30


class Progress:
    """Shows how much of ``total`` is done, on standard error."""

    def __init__(self, label: str, total: float, enabled: bool = True) -> None:
        self._label, self._total, self._done = label, max(total, 1), 0.0
        self._enabled = enabled and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._next_draw = time.monotonic() + _PATIENCE
        self._drawn = False

    def __enter__(self) -> Self:
        return self

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        if self._enabled and time.monotonic() >= self._next_draw:
            self._next_draw = time.monotonic() + 0.1
            self._draw("")

    def _draw(self, end: str) -> None:
        share = min(self._done / self._total, 1.0)
        sys.stderr.write(
            f"\r{self._label} |{'=' * int(share * _WIDTH):{_WIDTH}}| {share:4.0%}{end}"
        )
        sys.stderr.flush()
        self._drawn = True

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._draw("\n")
