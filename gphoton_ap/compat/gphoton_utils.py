"""gPhoton's helpers for light-curve files and dates."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._formats.foreign import gphoton_curve
from .._instrument import clock
from .._support.arrays import Array
from .._support.files import PathLike, check_readable

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["calculate_jd", "read_lc"]


def read_lc(csvfile: PathLike, comment: str = "|") -> "DataFrame":
    """Read a light-curve CSV as it stands, with any leftover values in its empty bins.

    Parameters
    ----------
    csvfile : path-like
        A file that gAperture wrote, even if a spreadsheet has saved it since.
    comment : str, optional
        Accepted for gPhoton's sake. Lines that start with ``|`` or ``#`` are always passed over.

    Returns
    -------
    pandas.DataFrame
    """
    import pandas as pd

    table = gphoton_curve.read_table(check_readable(csvfile))
    known = gphoton_curve.COLUMNS
    return pd.DataFrame(
        {
            name if name in known else spelling: table.floats(name)
            if name in known
            else table.guessed(name)
            for name, spelling in table.spellings.items()
        }
    )


def calculate_jd(galex_time: ArrayLike) -> float | Array:
    """Julian dates in TDB, at the Earth and not the barycentre, for GALEX seconds; NaN for NaN."""
    seconds = np.asarray(galex_time, dtype=float)
    dates, known = np.full(seconds.shape, np.nan), np.isfinite(seconds)
    if known.any():
        dates[known] = clock.to_time(seconds[known]).tdb.jd
    return dates[()]
