"""A survey's own detections, in simulated eclipses with hotspots, ghosts, a trail and a jump.

Usage: python bench_detection.py CAL TRAPS...

Each of TRAPS is a folder from the reference folder's tools/traps.py.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from measure import report

from gphoton_ap import GalexWarning, PhotonArchive, conf


def judge(folder, place):
    archive = PhotonArchive(place)
    archive.ingest(folder)
    rows, stars = archive.survey().summary(), Table.read(folder / "stars.csv")
    found = SkyCoord(rows["source_ra"], rows["source_dec"])
    true = SkyCoord(stars["ra"], stars["dec"], unit="deg")
    seen = true.match_to_catalog_sky(found)[1] < 3 * u.arcsec
    false = found.match_to_catalog_sky(true)[1] > 3 * u.arcsec
    yield report(f"{folder.name}: stars found", 100 * seen.mean(), 97, "%", at_least=True)
    yield report(f"{folder.name}: false", false.sum(), 10)

    leaks = 0
    for star in true[np.asarray(stars["trap"]) == "neighbour"]:
        curve = archive.query_region(star).fit_lightcurve(time_bin_size=10 * u.s)
        leaks += len(curve.find_flares())
    yield report(f"{folder.name}: flares in the fits of flare stars' neighbours", leaks, 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GalexWarning)
    results = []
    for name in sys.argv[2:]:
        with conf.set_temp("calibration_dir", sys.argv[1]), tempfile.TemporaryDirectory() as place:
            results += judge(Path(name), place)
    sys.exit(not all(results))
