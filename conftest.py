"""Keeps every test and documented example off the network and out of the user's caches."""

import matplotlib
import pytest
from astropy.utils import iers

matplotlib.use("agg")
iers.conf.auto_download = False
iers.conf.auto_max_age = None

_NOWHERE = "http://127.0.0.1:9"

# Importing it to look for examples would switch every test to the mode of `gphoton-ap run`.
collect_ignore = ["gphoton_ap/compat/_path"]


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        cache = tmp_path_factory.mktemp("cache")
        (cache / "astropy").mkdir()
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.delenv("ASTROPY_CACHE_DIR", raising=False)
        patch.setenv("GPHOTON_AP_SERVER", _NOWHERE)
        patch.setenv("GPHOTON_AP_CALIBRATION_URL", _NOWHERE)
        patch.delenv("GPHOTON_AP_CALIBRATION_DIR", raising=False)
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
