"""The numbers that describe GALEX.

Unless a line says otherwise they are from Million et al. (2016, ApJ 833, 292) and
Morrissey et al. (2007, ApJS 173, 682).
"""

from dataclasses import dataclass

SECONDS_PER_DAY = 86400.0

# GALEX seconds count from 1980-01-06 UTC and skip leap seconds, as Unix time does.
UNIX_EPOCH_OFFSET = 315964800
EPOCH_MJD = 44244
MISSION_SPAN = (735523200.0, 1056499200.0)  # 2003-04-28 to 2013-06-29
CSP_RECOVERY = (956966400.0, 961372800.0)  # 2010-05-04 to the end of 2010-06-23

DETECTOR_DIAMETER = 1.25  # degrees
FIELD_DIAMETER = 1.1  # degrees; the default effective field
OUTER_FIELD_RADIUS = 1800.0  # arcsec; photometry degrades beyond it
IMAGE_PIXEL = 1.5  # arcsec
DITHER_PERIOD = 120.0  # seconds

# The flat and mask are indexed [column, row]; xi and eta are in tenths of an arcsecond.
MAP_SIZE = 800
MAP_PIXEL = 6.0  # arcsec
XI_PER_ARCSEC = 10.0
FLAG_MARGIN = 2  # map pixels
LOW_RESPONSE = 0.7

# NUV ghosts, from chapter 8 of the mission's documentation.
LAST_ECLIPSE_WITHOUT_GHOSTS = 38149
GHOST_OFFSETS = (30.0, 60.0)  # arcsec either way along eta
GHOST_FRACTION = 0.01  # of the star's flux, at most
GHOST_YA = 6  # their events have a ya under this

SENSITIVITY_STEP_TIME = 881881215.995
SENSITIVITY_STEP = 1.018

SHUTTER_GAP_MS = 50  # this long without a good event counts as shuttered
DEAD_TIME_RATE_LIMIT = 50_000.0  # count/s; the linear model overestimates exposure above it
COMMANDED_STIM_RATE = 79.0  # count/s

# gPhoton's defaults for what makes a visit, in seconds.
MAX_GAP = 1500.0
MIN_EXPOSURE = 1.0

GOOD_EVENT = 0
STIM_EVENT = 5
HOTSPOT_EVENT = 6

# Arcseconds. The first seven are the catalogue's APER1 to APER7.
APERTURE_RADII = (1.5, 2.3, 3.8, 6.0, 9.0, 12.8, 17.3, 30.0, 60.0, 90.0)
PSF_REACH = 120.0  # arcsec; this package's choice of where the last flux falls

_AB_MAGNITUDE_OF_1_MJY = 16.4  # Oke & Gunn (1983)


@dataclass(frozen=True)
class Band:
    """One detector's calibration."""

    name: str
    zero_point: float  # AB magnitude of 1 count/s
    flux_per_rate: float  # erg/s/cm2/Angstrom per count/s
    width: float  # Angstrom
    flare_energy_fraction: float  # of the bolometric energy; Fleming et al. (2022)
    nonlinear_rate: float  # count/s at 10% local loss
    nonlinearity: tuple[float, float, float]
    stim_rate: float  # count/s at zero load
    stim_slope: float
    sensitivity: tuple[float, float, float]
    repeatability: float
    aperture_corrections: tuple[float, ...]  # magnitudes at APERTURE_RADII
    # Three Gaussians fitted to those by least squares: sigma in arcsec, and fraction of the flux.
    profile: tuple[tuple[float, float], ...]
    typical_sky: float  # count/s/arcsec2; a round figure for planning and simulation
    extinction_per_ebv: float  # magnitudes for E(B-V) = 1, with Milky Way dust; Bianchi (2011)

    @property
    def mjy_per_rate(self) -> float:
        """The flux density of 1 count/s, from the zero point; `flux_per_rate` does not agree."""
        return float(10 ** (0.4 * (_AB_MAGNITUDE_OF_1_MJY - self.zero_point)))


FUV = Band(
    name="FUV",
    zero_point=18.82,
    flux_per_rate=1.40e-15,
    width=255.45,
    flare_energy_fraction=0.0206,
    nonlinear_rate=109.0,
    nonlinearity=(-0.531, 1.696, -0.225),
    stim_rate=76.3000943221,
    stim_slope=0.000408075976406,
    sensitivity=(1.2420282, -2.8843099e-10, 0.0),
    repeatability=0.05,
    aperture_corrections=(1.65, 0.96, 0.36, 0.15, 0.10, 0.09, 0.07, 0.06, 0.03, 0.01),
    profile=((1.965, 0.8143), (4.789, 0.1138), (42.73, 0.0719)),
    typical_sky=1.5e-4,
    extinction_per_ebv=8.06,
)
NUV = Band(
    name="NUV",
    zero_point=20.08,
    flux_per_rate=2.06e-16,
    width=729.94,
    flare_energy_fraction=0.133,
    nonlinear_rate=311.0,
    nonlinearity=(-0.314, 1.365, -0.103),
    stim_rate=77.217817988,
    stim_slope=0.000434730599193,
    sensitivity=(1.9946352, -1.9679445e-9, 9.3025231e-19),
    repeatability=0.027,
    aperture_corrections=(2.09, 1.33, 0.59, 0.23, 0.13, 0.09, 0.07, 0.04, 0.0, 0.0),
    profile=((2.417, 0.7741), (5.348, 0.1425), (22.77, 0.0834)),
    typical_sky=1e-3,
    extinction_per_ebv=7.95,
)
BANDS = {"FUV": FUV, "NUV": NUV}


def get_band(band: object) -> Band:
    """Look a band up by its name, in either case."""
    found = BANDS.get(band.strip().upper()) if isinstance(band, str) else None
    if found is None:
        raise ValueError(f"band must be 'FUV' or 'NUV', got {band!r}")
    return found
