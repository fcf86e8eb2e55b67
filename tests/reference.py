"""The reference data and tools, which live outside the repository and may be absent."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

SHARED = Path(os.environ.get("GPHOTON_AP_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = SHARED / "data"
TOOLS = SHARED / "tools"

# The real star of data/mast/j0754_real, and the simulated stars of data/mast/flare_star.
J0754 = SkyCoord(118.69117410685, 16.694621231895, unit="deg")
TARGET = SkyCoord(244.27247, 55.268069, unit="deg")
CONSTANT = SkyCoord(244.20906141727502, 55.28471924124929, unit="deg")
PULSATOR = SkyCoord(244.32605594074207, 55.234723932450066, unit="deg")

needs_reference = pytest.mark.skipif(not DATA.is_dir(), reason=f"no reference data in {DATA}")


def galex_time(seconds):
    return Time(seconds, format="galexsec")


class StandIn:
    """A running stand-in for MAST."""

    def __init__(self, address):
        self.address = address
        self.server = f"{address}/query"

    def requests(self):
        """The SQL received since the last call."""
        with urlopen(f"{self.address}/log") as reply:
            return json.load(reply)


@contextmanager
def stand_in(*options):
    """Serve both reference fields on loopback, with the stand-in's command-line options."""
    if not DATA.is_dir():
        pytest.skip(f"no reference data in {DATA}")
    command = [
        sys.executable,
        TOOLS / "mast_standin.py",
        *sorted((DATA / "mast").iterdir()),
        *options,
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield StandIn(process.stdout.readline().strip())
        finally:
            process.kill()
