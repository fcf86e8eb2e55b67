"""Write a small simulated file of each stored format, for later versions to open.

Run it once for each new format version, naming the kinds whose format changed:
python tests/stored/write_fixtures.py v3 tables archive
Files that have been released are never rewritten.
"""

import sys
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from gphoton_ap import PhotonArchive, conf
from gphoton_ap._cli.main import main
from gphoton_ap.simulate import Source, Visit, simulate_photons, simulate_telemetry

STAR = SkyCoord(150, 30, unit="deg")
VISIT = Visit("2006-03-01T12:00:00", 40 * u.s, dropouts=[(20, 23) * u.s])
RINGS = 9 * u.arcsec, [15, 25] * u.arcsec


def write_tables(folder):
    flat = np.full((800, 800), 0.875)
    photons = simulate_photons(
        STAR, 25 * u.arcsec, [Source(STAR, 5)], [VISIT], flat=flat, seed=1
    ).calibrate()
    curve = photons.to_lightcurve(*RINGS, time_bin_size=10 * u.s).correct_aperture()
    table = photons.to_lightcurves(STAR, *RINGS, time_bin_size=10 * u.s, names=["star"])
    for extension in ("fits", "ecsv", "parquet"):
        for name, product in (
            ("photons", photons),
            ("curve", curve),
            ("curves", table),
            ("summary", table.summary()),
        ):
            product.write(folder / f"{name}.{extension}")
    curve.barycenter().fold(20 * u.s).write(folder / "folded.ecsv")
    photons.to_image(size=15 * u.arcsec).write(folder / "image.fits")
    photons.to_cube(size=15 * u.arcsec, time_bin_size=10 * u.s).write(folder / "cube.fits")


def write_eclipse(folder, kinds):
    with tempfile.TemporaryDirectory() as scratch:
        files = simulate_telemetry(scratch, [Source(STAR, 5)], VISIT, sky=1e-5, seed=1)
        with conf.set_temp("calibration_dir", files.calibration):
            if "tables" in kinds:
                main(["pipeline", "-r", str(files.raw6), "-o", str(folder / "eclipse.parquet")])
            if "archive" in kinds:
                archive = PhotonArchive(folder / "archive")
                archive.ingest(files.raw6)
                archive.survey(STAR, *RINGS, time_bin_size=10 * u.s, output=folder / "survey.pq")
    for lock in list(folder.rglob(".lock")):
        lock.unlink()


if __name__ == "__main__":
    (target := Path(__file__).parent / sys.argv[1]).mkdir()
    if "tables" in sys.argv[2:]:
        write_tables(target)
    write_eclipse(target, sys.argv[2:])
