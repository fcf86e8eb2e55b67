"""Telemetry that the pipeline's calibration does not cover."""

import re
from pathlib import Path

from .._support.errors import warn

LAST_SUPPORTED_ECLIPSE = 47000  # gPhoton2 stops here too

# The optics wheel's position: the letter after the band's in a name, or the header's OW keyword.
_NOT_IMAGING = {"g": "grism", 2: "grism", "o": "opaque", 3: "opaque"}
_WHEEL_IN_NAME = re.compile(r"(?:^e\d+.*-[nf]([go])[-._]|-[nf]([go])-raw6)", re.IGNORECASE)


def refuse_unless_imaging(path: Path, wheel: object = None) -> None:
    """Raise ValueError for a file taken through the grism, or with the light blocked."""
    named = _WHEEL_IN_NAME.search(path.name)
    kind = _NOT_IMAGING.get((named[1] or named[2]).lower() if named else wheel)
    if kind is not None:
        raise ValueError(
            f"{path} holds {kind} telemetry, whose events have no true position on the sky; only "
            "direct imaging is supported, in files named with -nd- or -fd-"
        )


def warn_if_late(eclipse: int) -> None:
    if eclipse > LAST_SUPPORTED_ECLIPSE:
        warn(
            f"eclipse {eclipse} is past {LAST_SUPPORTED_ECLIPSE}, the last that the calibration "
            "is known to hold for, so its positions and rates are suspect"
        )
