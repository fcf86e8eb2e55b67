"""The photon list."""

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._instrument import clock
from ..._support.naming import public
from .detection import PhotonDetection
from .fitting import PhotonFitting
from .survey import PhotonSurvey
from .telemetry import PhotonTelemetry
from .timing import PhotonTiming


@public("gphoton_ap")
class PhotonList(PhotonFitting, PhotonSurvey, PhotonTiming, PhotonDetection, PhotonTelemetry):
    """GALEX events, with the observation that they came from.

    A `~astropy.timeseries.TimeSeries` with the columns ``time``, ``ra``, ``dec``, ``xi``, ``eta``
    (on the detector, in tenths of an arcsecond) and ``flag``, any others that the source has, and
    ``response`` once calibrated. Get one from `Galex`, a `PhotonArchive`, `from_raw6` or `read`.

    The open time, whole-detector counts, pointing and nearby catalogue rows travel in ``meta``,
    so a calibrated list needs no network. Methods return new objects, and add their name to
    ``meta["steps"]``.
    """

    @property
    def band(self) -> str:
        """The band, "FUV" or "NUV"."""
        return self._observation.band_name

    @property
    def gti(self) -> Time:
        """The good time intervals, of shape (N, 2): when the detector was open."""
        return clock.to_time(self._observation.good_time)

    @property
    def exposure(self) -> u.Quantity:
        """The total exposure, less dead time once `apply_dead_time` has been applied."""
        observation = self._observation
        return np.sum(observation.exposure.effective(*observation.good_time.T)) * u.s
