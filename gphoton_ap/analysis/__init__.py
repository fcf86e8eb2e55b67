"""Planning, colours, flare physics, and the calibration checks of Million et al. (2016)."""

from .._products.curves.periodogram import Periodogram
from .._telemetry import connect as _connect  # noqa: F401  registers the file formats
from ._catalog import compare_with_catalog
from ._color import color, plot_color, shared_lightcurves
from ._frequency import FlareFrequency, flare_frequency
from ._injection import flare_completeness, inject_flare
from ._oscillation import flare_oscillation
from ._planning import bin_size_for, detectable_amplitude, expected_error
from ._standard_star import background_correlation, check_standard_star, select_standard_visits
from ._stims import StimFit, fit_stim_rate
from ._temperature import blackbody_color, bolometric_energy, color_temperature, flare_temperatures

__all__ = [
    "FlareFrequency",
    "Periodogram",
    "StimFit",
    "background_correlation",
    "bin_size_for",
    "blackbody_color",
    "bolometric_energy",
    "check_standard_star",
    "color",
    "color_temperature",
    "compare_with_catalog",
    "detectable_amplitude",
    "expected_error",
    "fit_stim_rate",
    "flare_completeness",
    "flare_frequency",
    "flare_oscillation",
    "flare_temperatures",
    "inject_flare",
    "plot_color",
    "select_standard_visits",
    "shared_lightcurves",
]
