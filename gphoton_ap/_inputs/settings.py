"""Checking the plain numbers that tune an analysis."""

from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np

from .._support.arrays import Array


def positive_number(value: Any, name: str, allow_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a plain number, got {value!r}")
    number = float(value)
    if not 0 <= number < np.inf or (number == 0 and not allow_zero):
        raise ValueError(f"{name} must be positive and finite, got {value}")
    return number


def probability(value: Any, name: str) -> float:
    if not positive_number(value, name) < 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value}")
    return float(value)


def whole_number(value: Any, name: str, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 < value <= most:
        raise ValueError(f"{name} must be a whole number from 1 to {most:,}, got {value!r}")
    return int(value)


def positive_values(values: Any, name: str, unit: u.UnitBase) -> Array:
    """A quantity of any shape, as plain numbers of ``unit``."""
    try:
        numbers = np.asarray(u.Quantity(values).to_value(unit), dtype=float)
    except (TypeError, ValueError) as error:
        raise u.UnitTypeError(f"{name} needs units, such as u.{unit}, got {values!r}") from error
    if not numbers.size or not np.all((numbers > 0) & (numbers < np.inf)):
        raise ValueError(f"{name} must be positive and finite, got {values}")
    return numbers


def worker_count(value: Any) -> int | None:
    if value is not None and not (isinstance(value, int | np.integer) and value > 0):
        raise ValueError(f"workers must be a whole number from 1, got {value!r}")
    return None if value is None else int(value)
