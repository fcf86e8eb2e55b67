"""Simulated GALEX data with known truth, for injection tests and for trying the package offline."""

from .._telemetry import connect as _connect  # noqa: F401  registers the file formats
from ._effects import Effects
from ._examples import example_field
from ._photons import simulate_photons
from ._scene import Flare, Pulsation, Source, Visit
from ._telemetry import Telemetry, simulate_telemetry

__all__ = [
    "Effects",
    "Flare",
    "Pulsation",
    "Source",
    "Telemetry",
    "Visit",
    "example_field",
    "simulate_photons",
    "simulate_telemetry",
]
