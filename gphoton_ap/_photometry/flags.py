"""Quality flags of light-curve bins."""

import enum
import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np


class Flag(enum.IntFlag):
    """The bits of a light curve's ``flags`` column. The first eight are gPhoton's."""

    __module__ = "gphoton_ap"

    HOTSPOT = 1
    """The aperture is within two pixels of a masked hotspot."""
    EDGE = 2
    """The aperture is within two pixels of the flat's edge or the effective field's."""
    SHORT_EXPOSURE = 4
    """The exposure is under half the bin."""
    LOW_RESPONSE = 8
    """The response is under 0.7 somewhere in the aperture or annulus."""
    NONLINEAR = 16
    """The rate is at or over the limit for 10% local loss."""
    OUTER_FIELD = 32
    """The aperture or annulus reaches 0.5 degrees from the detector's centre."""
    ANNULUS_HOTSPOT = 64
    """The annulus is within two pixels of a masked hotspot."""
    ANNULUS_EDGE = 128
    """The annulus is within two pixels of the flat's edge or the effective field's."""
    EARLY_CALIBRATION_LEG = 256
    """FUV legs 1 to 3 of a calibration eclipse, which read 5 to 15% faint in MAST's database."""
    CSP_RECOVERY = 512
    """Taken during the recovery from the Coarse Sun Point anomaly, 2010-05-04 to 06-23."""


BAD_FLAGS = Flag.HOTSPOT | Flag.EDGE | Flag.SHORT_EXPOSURE
NEAR_MASK = Flag.HOTSPOT | Flag.EDGE
LEAST_COVERAGE = 0.8  # over it, a rate that is corrected for coverage can be trusted
_EVERY = sum(Flag)


class _DefaultFlags(int):
    """`BAD_FLAGS`, where a method must know that the user has not named them."""

    def __repr__(self) -> str:
        return repr(Flag(self))


DEFAULT_FLAGS = _DefaultFlags(BAD_FLAGS)


def parse_flags(flags: Any) -> int:
    """The bits meant by a `Flag`, a number, a name, "all", or a list of those."""
    if isinstance(flags, str):
        name = flags.strip().upper().replace(" ", "_").replace("-", "_")
        if name == "ALL":
            return _EVERY
        if name in Flag.__members__:
            return int(Flag[name])
    elif isinstance(flags, int | np.integer):
        if 0 <= flags <= _EVERY:
            return int(flags)
    elif isinstance(flags, Iterable):
        return reduce(operator.or_, map(parse_flags, flags), 0)
    names = ", ".join(name.lower() for name in Flag.__members__)
    raise ValueError(f"flags must be Flag values, their sum, 'all' or among {names}; got {flags!r}")


def flag_names(bits: int) -> list[str]:
    return [name.lower() for name, flag in Flag.__members__.items() if bits & flag]
