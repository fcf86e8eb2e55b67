"""The mission catalogue's rows that travel with a photon list."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support.arrays import Array, Rows
from .._support.pickling import Portable


@dataclass(frozen=True, eq=False)
class Catalog(Rows, Portable):
    """Sources in one band, a row for each visit that detected them. Blanks are NaN."""

    objid: Array
    ra: Array
    dec: Array
    mag: Array
    skybg: Array  # count/s/arcsec2
    start: Array  # of the visit, in GALEX seconds
    stop: Array

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0)
        return cls(np.empty(0, dtype=np.int64), none, none, none, none, none, none)
