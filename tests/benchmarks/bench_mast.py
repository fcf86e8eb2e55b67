"""A query and its light curve, against the reference stand-in with 0.1 s of latency.

python tests/benchmarks/bench_mast.py
"""

import sys
import tempfile
import time
from pathlib import Path

import astropy.units as u
from measure import report
from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture

from gphoton_ap import Galex, conf

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from reference import DATA, TARGET, stand_in


def main():
    aperture = SkyCircularAperture(TARGET, 16.2 * u.arcsec)
    annulus = SkyCircularAnnulus(TARGET, 30 * u.arcsec, 55 * u.arcsec)
    with stand_in("--latency", "0.1") as mast, tempfile.TemporaryDirectory() as cache:
        conf.server, conf.calibration_dir, Galex.cache_location = mast.server, DATA / "cal", cache
        start = time.perf_counter()
        photons = Galex.query_region(TARGET, radius=1 * u.arcmin, band="NUV")
        photons.calibrate().to_lightcurve(aperture, annulus, time_bin_size=10 * u.s)
        seconds, first = time.perf_counter() - start, len(mast.requests())
        Galex.query_region(TARGET, radius=1 * u.arcmin, band="NUV")
        again = len(mast.requests())
    return all(
        [
            report("query and light curve, cold", seconds, 1.5, " s"),
            report("requests", first, 12),
            report("requests to repeat", again, 0),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(not main())
