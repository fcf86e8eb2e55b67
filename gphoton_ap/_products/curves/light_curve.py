"""The light curve."""

import astropy.units as u
from astropy.time import Time, TimeDelta

from ..._support.naming import public
from .detector_corrections import DetectorCorrections
from .display import CurveDisplay
from .exports import CurveExports
from .figures import CurveFigures
from .from_columns import CurveFromColumns
from .periods import CurvePeriods
from .reports import CurveReports
from .summary import CurveSummary
from .timing import CurveTiming


@public("gphoton_ap")
class LightCurve(
    DetectorCorrections,
    CurveTiming,
    CurveSummary,
    CurvePeriods,
    CurveFigures,
    CurveExports,
    CurveFromColumns,
    CurveDisplay,
    CurveReports,
):
    """Photometry of one source in time bins.

    A `~astropy.timeseries.BinnedTimeSeries` whose main columns are ``counts``, ``exposure``,
    ``rate``, ``flux`` and ``mag`` with their errors, ``background_counts``, ``background_rate``,
    ``coverage`` and ``flags``. Get one from `PhotonList.to_lightcurve`, `read` or
    `from_counts`.

    Rates are always worked out afresh from the sums in each bin, so `rebin` and the corrections
    do not carry over edits to ``rate``.
    """

    @property
    def band(self) -> str:
        """The band, "FUV" or "NUV"."""
        return self._reduction.band_name

    @property
    def time(self) -> Time | TimeDelta | u.Quantity:
        """The bins' centres; their phases, if the curve is folded."""
        fold = self._fold
        if fold is not None and fold.normalized:
            return self._phases() / fold.period * u.one
        return self.time_bin_center
