"""Calibrated events as plain arrays, a run at a time."""

from dataclasses import dataclass

from .._support.arrays import Array, Rows


@dataclass(frozen=True, eq=False)
class Events(Rows):
    """Events that count towards a measurement, in any order."""

    t: Array  # GALEX seconds
    ra: Array
    dec: Array
    xi: Array
    eta: Array
    weight: Array  # 1 / response
