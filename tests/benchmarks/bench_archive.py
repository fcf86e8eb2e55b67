"""Ingest, a survey and cone queries, on the benchmark eclipse.

python tests/benchmarks/bench_archive.py ECLIPSE_FOLDER CALIBRATION_FOLDER
"""

import os
import sys
import tempfile
from pathlib import Path

from measure import COMMAND, best_time, gzip_seconds, report, run_process, write_stars

MISSION_ECLIPSES = 34_389
SURVEY = ["-s", 30, "--annulus", "30arcsec", "55arcsec", "--overwrite"]


def add_elsewhere(archive, folder, count):
    """Small simulated eclipses, spread over the southern sky."""
    import astropy.units as u
    from astropy.coordinates import SkyCoord
    from astropy.time import Time

    from gphoton_ap import conf
    from gphoton_ap.simulate import Source, Visit, simulate_telemetry

    for k in range(count):
        star = Source(SkyCoord(36 * k % 360, -5 - k % 70, unit="deg"), 5)
        visit = Visit(Time("2005-01-01") + k * u.day, 60 * u.s)
        simulate_telemetry(
            folder / "other", [star], visit, eclipse=100 + k, calibration=folder / "invented"
        )
    with conf.set_temp("calibration_dir", folder / "invented"):
        archive.ingest(folder / "other")


def farthest_move(archive, raw6, centre):
    """Arcseconds, between the photons of a cone and the pipeline's, matched in time and place."""
    import astropy.units as u
    import numpy as np
    from astropy.coordinates import SkyCoord
    from scipy.spatial import KDTree

    from gphoton_ap import PhotonList

    def points(photons):
        place = SkyCoord(photons["ra"], photons["dec"]).cartesian.xyz.value.T * u.rad.to(u.arcsec)
        return np.column_stack([place, np.rint((photons.time - stored.time[0]).sec * 1e6)])

    stored, whole = archive.query_region(centre, 5 * u.arcmin), PhotonList.from_raw6(raw6)
    near = (abs(whole["dec"] - centre.dec) < 6 * u.arcmin) & (whole["flag"] == 0)
    return KDTree(points(whole[near])).query(points(stored))[0].max()


def main(eclipse, calibration, scratch):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    raw6, path = next(eclipse.glob("*raw6.fits.gz")), scratch / "archive"
    stars = write_stars(eclipse, catalog := scratch / "stars.csv")
    yardstick = gzip_seconds(raw6)
    ingest, ingest_peak = min(
        run_process([*COMMAND, "ingest", path, eclipse, "--overwrite"]) for _ in range(3)
    )
    survey, survey_peak = min(
        run_process([*COMMAND, "survey", path, catalog, "-o", scratch / "curves.parquet", *SURVEY])
        for _ in range(4)
    )
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    print(f"gzip -dc {yardstick:.2f} s, ingest {ingest:.2f} s, survey {survey:.2f} s")
    print(
        f"{size / 1e6:.0f} MB stored; {MISSION_ECLIPSES:,} such eclipses would take "
        f"{MISSION_ECLIPSES * size / 1e12:.0f} TB and {MISSION_ECLIPSES * ingest / 86400:.1f} days"
    )

    # Not before, since a child's peak memory starts from its parent's.
    import astropy.units as u
    from astropy.coordinates import SkyCoord

    from gphoton_ap import PhotonArchive

    archive, centre = PhotonArchive(path), SkyCoord(stars[9]["ra"], stars[9]["dec"], unit="deg")
    (photons,) = archive.ingest(eclipse)["photons"]
    alone = best_time(lambda: archive.query_region(centre, 1 * u.arcmin), 20)
    add_elsewhere(archive, scratch, 10)
    among = best_time(lambda: archive.query_region(centre, 1 * u.arcmin), 20)
    return all(
        [
            report("ingest against gzip", ingest / yardstick, 3, "x"),
            report("ingest's memory", ingest_peak, 700, " MB"),
            report("bytes a photon", size / photons, 15),
            report("farthest move", farthest_move(archive, raw6, centre), 0.005, " arcsec"),
            report(f"survey of {len(stars):,} stars against gzip", survey / yardstick, 1.5, "x"),
            report("survey's memory", survey_peak, 700, " MB"),
            report("1 arcmin cone", alone * 1000, 25, " ms"),
            report("the same with ten more eclipses", among / alone, 2, "x"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, sys.argv[1:3]), Path(folder)))
