"""Settings, read at each call."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from astropy.config import ConfigItem, ConfigNamespace

from .pickling import Portable


class _EnvironmentItem(ConfigItem):
    """A setting that an environment variable supplies, until code sets it."""

    def __init__(self, default: str, description: str, variable: str) -> None:
        super().__init__(default, f"{description} ({variable})", "string", "gphoton_ap")
        self._variable = variable
        self._assigned: str | None = None

    def __call__(self) -> Any:
        if self._assigned is not None:
            return self._assigned
        return os.environ.get(self._variable) or super().__call__()

    def set(self, value: Any) -> None:
        text = "" if value is None else os.fspath(value)
        # ConfigNamespace.reset assigns the default, which hands control back.
        self._assigned = None if text == self.defaultvalue else text

    @contextmanager
    def set_temp(self, value: Any) -> Iterator[None]:
        before = self._assigned
        self._assigned = "" if value is None else os.fspath(value)
        try:
            yield
        finally:
            self._assigned = before


class Conf(Portable, ConfigNamespace):
    """Configuration of gphoton_ap."""

    server = _EnvironmentItem(
        "https://mastcomp.stsci.edu/portal/Mashup/MashupQuery.asmx/GalexPhotonListQueryTest",
        "Address of the photon service",
        "GPHOTON_AP_SERVER",
    )
    calibration_url = _EnvironmentItem(
        "https://archive.stsci.edu/prepds/gphoton/cal/cal/",
        "Where calibration files are downloaded from",
        "GPHOTON_AP_CALIBRATION_URL",
    )
    calibration_dir = _EnvironmentItem(
        "", "A folder of calibration files, in place of downloads", "GPHOTON_AP_CALIBRATION_DIR"
    )
    timeout = ConfigItem(120.0, "Seconds to wait for a reply", module="gphoton_ap")
    retries = ConfigItem(7, "Failures in a row to sit out before giving up", module="gphoton_ap")
    max_photons = ConfigItem(50_000_000, "Most photons in one query", module="gphoton_ap")
    max_memory = ConfigItem(
        0.0,
        "Most bytes in a table of light curves; 0 for half of the machine's memory",
        module="gphoton_ap",
    )


conf = Conf()
