"""Checking the plain numbers that tune an analysis."""

from numbers import Real
from statistics import NormalDist
from typing import Any

import astropy.units as u
import numpy as np

from .._support.arrays import Array

_MOST_SIGMAS = 7  # beyond this a confidence rounds to 1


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


def limit_confidence(confidence: Any, sigma: Any) -> float:
    """The confidence of an upper limit, given as a probability or in one-sided sigmas."""
    if (confidence is None) == (sigma is None):
        raise ValueError("give either confidence, such as 0.99, or sigma, such as 3")
    if sigma is None:
        return probability(confidence, "confidence")
    if positive_number(sigma, "sigma") > _MOST_SIGMAS:
        raise ValueError(f"sigma must be at most {_MOST_SIGMAS}, got {sigma}")
    return NormalDist().cdf(sigma)


def lost_magnitudes(correction: Any) -> float | None:
    """The argument of ``correct_aperture``."""
    if correction is None:
        return None
    magnitudes = float(u.Quantity(correction, u.mag).value)
    if not 0 <= magnitudes < np.inf:
        raise ValueError(f"correction must be the positive magnitudes lost, got {correction}")
    return magnitudes
