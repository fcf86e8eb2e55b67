"""The numbers that describe the detectors' readout.

They are those of the mission's pipeline, as Million et al. (2016, ApJ 833, 292) carried it over.
"""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array

ARCSEC_PER_MICRON = 0.068754932
RAW6_BANDS = {1: "NUV", 2: "FUV"}  # the BAND keyword

# Event flags, beside the good, stim and hotspot ones in `constants`.
NO_ASPECT = 7
OFF_WIGGLE = 8
OFF_WALK = 9
OFF_LINEARITY = 10
OFF_DISTORTION = 11  # or off the mask
BAD_ASPECT = 12

# The wiggle, walk and linearity grids, centred on the detector.
GRID_SIZE = 480
GRID_STEP = 10.0  # arcsec
LEVELS = 32  # of xa, ya and q
COARSE_LEVELS = 8  # of xb and yb
WIGGLE_UNIT = 0.1  # arcsec
WALK_BLANK = -999.0
DISTORTION_UNIT = 1.5  # arcsec

# The FUV image moves in y with the temperature of its time-to-digital converter, in Celsius.
FUV_DRIFT = 0.3597  # arcsec per degree
FUV_REFERENCE_TEMPERATURE = 29.0
FUV_TEMPERATURES = (20.0, 40.0)

STIM_REACH = 20.0  # arcsec each way from a stim's place
STIMS_PER_BLOCK = 1000

# The Coarse Sun Point anomaly of May 2010, which changed the NUV readout.
LAST_ECLIPSE_BEFORE_ANOMALY = 37423
FIRST_ECLIPSE_WITH_NEW_CLOCK = 38150
ANOMALY_STIM_REACH = 90.0
ANOMALY_SEPARATION = 5105.48  # arcsec
ANOMALY_CUBES = ((5136.3, "a"), (5137.25, "b"), (np.inf, "c"))  # by the separation it is under
ANOMALY_TABLE_REACH = 2000.0  # arcsec in y
# Each file's keys after yy, with the number of values that they take.
ANOMALY_TABLES = {
    "WIG2_Sep2010.fits": {"YB": COARSE_LEVELS, "YA": LEVELS, "XB": COARSE_LEVELS},
    "WLK2_Sep2010.fits": {"YB": COARSE_LEVELS, "Q": LEVELS},
    "CLK2_Sep2010.fits": {"YB": COARSE_LEVELS},
}
STREAK_GAINS = (1.0, 1.0, 1.04, 1.06, 1.06, 1.0, 1.0, 1.0)  # by yb
STREAK_PIVOT = 16  # in ya


class Readout(NamedTuple):
    """How one detector's counts become microns."""

    x_clock: float
    y_clock: float
    x_centre: float
    y_centre: float
    x_scale: float
    y_scale: float
    x_slope: float


_READOUTS = {
    "FUV": Readout(1997.0, 1993.0, 7200.0, 6670.0, 7.78, 10.73, 0.0),
    "NUV": Readout(2007.0, 1992.0, 7400.0, 6070.0, 8.79, 14.01, 0.53),
    "late": Readout(2007.0, 2016.0, 7400.0, 6070.0, 8.79, 14.01, 0.53),
}
_STIMS = {
    "FUV": ((-2541.88, 2455.28), (2632.06, 2455.02), (-2541.53, -2550.89), (2631.68, -2550.92)),
    "NUV": ((-2722.27, 2453.89), (2468.84, 2453.78), (-2721.87, -2565.81), (2469.85, -2567.83)),
    "late": ((-2722.53, 2549.96), (2470.29, 2550.10), (-2721.98, -2538.57), (2471.09, -2538.62)),
}


class Electronics(NamedTuple):
    """The state of one detector in one eclipse."""

    readout: Readout
    stims: Array  # the four pulsers' x and y, in arcsec
    stim_reach: float
    after_anomaly: bool
    parity: float  # the FUV image is upside down


def electronics_of(band_name: str, eclipse: int) -> Electronics:
    after = band_name == "NUV" and eclipse > LAST_ECLIPSE_BEFORE_ANOMALY
    era = "late" if after and eclipse >= FIRST_ECLIPSE_WITH_NEW_CLOCK else band_name
    reach = ANOMALY_STIM_REACH if after else STIM_REACH
    parity = -1.0 if band_name == "FUV" else 1.0
    return Electronics(_READOUTS[era], np.array(_STIMS[era]), reach, after, parity)


def early_nuv_stims() -> Array:
    """Where the NUV stims were before the anomaly, which later data are scaled to match."""
    return np.array(_STIMS["NUV"])


def stim_separation(positions: Array) -> float:
    """The mean side of the rectangle that the four stims make."""
    (x1, y1), (x2, y2), (x3, y3), (x4, y4) = positions
    return float(x2 - x1 + x4 - x3 + y1 - y3 + y2 - y4) / 4
