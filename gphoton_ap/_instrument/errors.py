"""The package's warnings and errors."""

import inspect
import warnings

from astropy.utils.exceptions import AstropyUserWarning


class GalexWarning(AstropyUserWarning):
    """Something about the data or the request bears on the result."""


class NoCoverageWarning(GalexWarning):
    """GALEX has no exposure for the request, so the result is empty."""


class MastError(OSError):
    """MAST could not be reached, or refused a request."""


def warn(message: str, category: type[Warning] = GalexWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gphoton_ap"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
