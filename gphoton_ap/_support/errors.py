"""The package's warnings and errors."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.exceptions import AstropyUserWarning

_DOCTOR = "(gphoton-ap doctor tests the service)"


class GalexWarning(AstropyUserWarning):
    """Something about the data or the request bears on the result."""

    __module__ = "gphoton_ap"


class NoCoverageWarning(GalexWarning):
    """GALEX has no exposure for the request, so the result is empty."""

    __module__ = "gphoton_ap"


class MastError(OSError):
    """MAST could not be reached, or refused a request.

    The command ``gphoton-ap doctor`` tries each kind of request, and says which work.
    """

    __module__ = "gphoton_ap"

    def __str__(self) -> str:
        text = super().__str__()
        return text if _DOCTOR in text else f"{text} {_DOCTOR}"


class DamagedFileError(ValueError):
    """A file is corrupt or cut short. The message names it."""

    __module__ = "gphoton_ap"


class LimitError(ValueError):
    """A request is past one of the package's limits on size. The message states the limit."""

    __module__ = "gphoton_ap"


Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held_warnings", default=None)


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings in place of issuing them, to pass them back from a worker."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = GalexWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gphoton_ap"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
