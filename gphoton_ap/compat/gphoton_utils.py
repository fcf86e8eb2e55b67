"""gPhoton's helpers for light-curve files, dates and errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._formats.foreign import gphoton_curve
from .._instrument import clock
from .._instrument.constants import MISSION_SPAN
from .._support.arrays import Array
from .._support.files import PathLike, check_readable
from . import _absent, galextools

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = [
    "calculate_caldat",
    "calculate_jd",
    "calculate_jd_tai",
    "calculate_jd_utc",
    "data_errors",
    "model_errors",
    "plot_lc",
    "read_lc",
]
__getattr__ = _absent.explainer(__name__)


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


def plot_lc(data_frame: "DataFrame") -> None:
    """Show the ``flux`` of a table from `read_lc` against its index."""
    import matplotlib.pyplot as plt

    plt.plot(data_frame.index, data_frame["flux"], "ko")
    plt.ylabel("flux")
    plt.show()


def _dates(galex_time: ArrayLike, scale: str, form: str, blank: float | str) -> Array:
    seconds = np.asarray(galex_time, dtype=float)
    known = np.isfinite(seconds)
    time = clock.to_time(np.where(known, seconds, MISSION_SPAN[0]))
    return np.where(known, getattr(getattr(time, scale), form), blank)[()]


def calculate_jd(galex_time: ArrayLike) -> float | Array:
    """Julian dates in TDB, at the Earth and not the barycentre, for GALEX seconds; NaN for NaN."""
    return _dates(galex_time, "tdb", "jd", np.nan)


def calculate_jd_utc(galex_time: ArrayLike) -> float | Array:
    """`calculate_jd` in UTC."""
    return _dates(galex_time, "utc", "jd", np.nan)


def calculate_jd_tai(galex_time: ArrayLike) -> float | Array:
    """`calculate_jd` in TAI."""
    return _dates(galex_time, "tai", "jd", np.nan)


def calculate_caldat(galex_time: ArrayLike) -> str | Array:
    """UTC as text, such as "2005-05-13 06:13:20.000", for GALEX seconds; "NaN" for NaN."""
    dates = _dates(galex_time, "utc", "iso", "NaN")
    return dates if np.ndim(dates) else str(dates)


def data_errors(
    catmag: ArrayLike, band: str, t: ArrayLike, sigma: float = 3.0, mode: str = "mag"
) -> tuple[Array, Array]:
    """A magnitude's rate less and plus ``sigma`` counting errors, in an exposure of ``t`` seconds.

    They are magnitudes, the fainter first, or with ``mode="cps"`` rates.
    """
    if mode not in ("mag", "cps"):
        raise ValueError(f"mode must be 'mag' or 'cps', got {mode!r}")
    rate = galextools.mag2counts(catmag, band)
    error = sigma * np.sqrt(np.divide(rate, t))
    if mode == "cps":
        return rate - error, rate + error
    return galextools.counts2mag(rate - error, band), galextools.counts2mag(rate + error, band)


def model_errors(
    catmag: float,
    band: str,
    sigma: float = 3.0,
    mode: str = "mag",
    trange: Sequence[float] = (1, 1600),
) -> tuple[Array, Array]:
    """`data_errors` for each whole second from ``trange[0]`` up to, but without, ``trange[1]``."""
    return data_errors(catmag, band, np.arange(trange[0], trange[1]), sigma, mode)
