"""Planning, colours, flare completeness, and the calibration checks of Million et al. (2016)."""

from .._products.curves.periodogram import Periodogram
from .._telemetry import connect as _connect  # noqa: F401  registers the file formats
from ._catalog import compare_with_catalog
from ._color import color, shared_lightcurves
from ._injection import flare_completeness, inject_flare
from ._planning import bin_size_for, detectable_amplitude, expected_error
from ._standard_star import background_correlation, check_standard_star, select_standard_visits
from ._stims import StimFit, fit_stim_rate

__all__ = [
    "Periodogram",
    "StimFit",
    "background_correlation",
    "bin_size_for",
    "check_standard_star",
    "color",
    "compare_with_catalog",
    "detectable_amplitude",
    "expected_error",
    "fit_stim_rate",
    "flare_completeness",
    "inject_flare",
    "select_standard_visits",
    "shared_lightcurves",
]
