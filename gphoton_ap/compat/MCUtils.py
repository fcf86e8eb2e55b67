"""gPhoton's small numerical helpers."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry import sphere
from .._support.arrays import Array
from . import _absent

__all__ = ["angularSeparation", "area", "distance", "print_inline", "rms"]
__getattr__ = _absent.explainer(__name__)


def area(radius: ArrayLike) -> Array:
    """A circle's area."""
    return np.pi * np.square(radius)


def distance(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Array:
    """The distance in a plane from (a, b) to (c, d)."""
    return np.hypot(np.subtract(a, c), np.subtract(b, d))


def rms(data: ArrayLike) -> float:
    """The root mean square about the mean."""
    return float(np.std(np.asarray(data, dtype=float)))


def angularSeparation(ra1: ArrayLike, dec1: ArrayLike, ra2: ArrayLike, dec2: ArrayLike) -> Array:
    """The angle between positions on the sky, all in degrees."""
    angles = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (ra1, dec1, ra2, dec2)))
    return sphere.separation(*angles) / sphere.ARCSEC_PER_DEGREE


def print_inline(text: object, blanks: int = 60) -> None:
    """Print over the terminal's current line, of which ``blanks`` characters are cleared first."""
    print(f"{' ' * blanks}\r{text}", end="\r", flush=True)
