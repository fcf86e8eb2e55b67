"""The fall of the stim rate with the detector's load, which measures dead time."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np

from .._inputs.settings import positive_number
from .._inputs.types import Numbers
from .._support.arrays import Array

_HIGHEST_STIM_RATE = 140.0  # count/s; the paper's cut
_FEWEST = 3
_PASSES = 100


@dataclass(frozen=True, eq=False)
class StimFit:
    """The line ``stim rate = intercept - slope * global rate``, from `fit_stim_rate`.

    It is a dead-time model: pass it to `~gphoton_ap.PhotonList.apply_dead_time`.
    """

    __module__ = "gphoton_ap.analysis"

    intercept: float
    """The stim rate at zero load, in count/s."""
    slope: float
    """Stims lost for each event on the detector."""
    intercept_err: float
    """The intercept's standard error, from the scatter."""
    slope_err: float
    """The slope's standard error, from the scatter."""
    used: np.ndarray[Any, Any] = field(repr=False)
    """Whether each sample was kept."""

    def __call__(self, global_rate: Numbers) -> Array:
        """The fraction of time lost at each global rate, in count/s."""
        return _plain(global_rate, "global_rate", u.ct / u.s) * (self.slope / self.intercept)


def _plain(values: Any, name: str, unit: u.UnitBase) -> Array:
    try:
        return np.asarray(u.Quantity(np.ma.filled(values, np.nan), unit, dtype=float).value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers, in {unit} if they have units") from error


def fit_stim_rate(
    global_counts: Numbers,
    stim_counts: Numbers,
    duration: Numbers,
    exposure: Numbers | None = None,
    *,
    sigma: float = 4,
) -> StimFit:
    """Fit a line to stim rate against global rate, dropping outliers until it is stable.

    Samples with a stim rate over 140 count/s, or with blanks, are left out first.

    Parameters
    ----------
    global_counts, stim_counts : array-like
        Events of every flag on the whole detector, and stim events, in each sample.
    duration : array-like or `~astropy.units.Quantity`
        Each sample's length in seconds, by which the counts are divided.
    exposure : array-like or `~astropy.units.Quantity`, optional
        Its open seconds, for the weights; by default ``duration``.
    sigma : float, optional
        Samples this many counting errors from the line are dropped.

    Returns
    -------
    StimFit
    """
    limit = positive_number(sigma, "sigma")
    given = [
        _plain(global_counts, "global_counts", u.ct),
        _plain(stim_counts, "stim_counts", u.ct),
        _plain(duration, "duration", u.s),
        _plain(duration if exposure is None else exposure, "exposure", u.s),
    ]
    if given[0].ndim != 1 or any(v.shape not in ((), given[0].shape) for v in given):
        shapes = ", ".join(str(values.shape) for values in given)
        raise ValueError(f"the counts and times must be lists of one length, got shapes {shapes}")
    samples = np.array(np.broadcast_arrays(*given))
    valid = np.all(np.isfinite(samples) & (samples > 0), axis=0)
    valid[valid] = samples[1, valid] / samples[2, valid] <= _HIGHEST_STIM_RATE
    events, stims, seconds, exposed = samples[:, valid]
    load, rate, weight = events / seconds, stims / seconds, exposed / np.sqrt(stims)
    kept = np.ones(len(rate), dtype=bool)
    for _ in range(_PASSES):
        used = kept
        if len(np.unique(load[used])) < _FEWEST:
            raise ValueError(
                f"a fit needs {_FEWEST} good samples at different global rates, and has "
                f"{len(np.unique(load[used]))} of {len(valid)}"
            )
        line, covariance = np.polyfit(load[used], rate[used], 1, w=weight[used], cov=True)
        misses = np.abs(rate - np.polyval(line, load)) * weight
        # While outliers drag the line, good samples miss it too; the cut then widens with them.
        kept = misses <= limit * max(1.0, float(np.median(misses[used])))
        if np.array_equal(kept, used):
            break
    valid[valid] = used
    slope_err, intercept_err = np.sqrt(np.diag(covariance)).tolist()
    return StimFit(float(line[1]), float(-line[0]), intercept_err, slope_err, valid)
