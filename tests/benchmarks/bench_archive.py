"""Ingest, cone queries and a survey, on the benchmark eclipse.

python tests/benchmarks/bench_archive.py ECLIPSE_FOLDER CALIBRATION_FOLDER
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.time import Time
from measure import best_time, gzip_seconds, report, run_process

from gphoton_ap import PhotonArchive, conf
from gphoton_ap.simulate import Source, Visit, simulate_telemetry

COMMAND = [sys.executable, "-m", "gphoton_ap"]
MISSION_ECLIPSES = 34_389


def add_elsewhere(archive, folder, count):
    """Small simulated eclipses, spread over the southern sky."""
    for k in range(count):
        star = Source(SkyCoord(36 * k % 360, -5 - k % 70, unit="deg"), 5)
        visit = Visit(Time("2005-01-01") + k * u.day, 60 * u.s)
        simulate_telemetry(
            folder / "other", [star], visit, eclipse=100 + k, calibration=folder / "invented"
        )
    with conf.set_temp("calibration_dir", folder / "invented"):
        archive.ingest(folder / "other")


def main(eclipse, calibration, scratch):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    yardstick = gzip_seconds(next(eclipse.glob("*raw6.fits.gz")))
    print(f"gzip -dc: {yardstick:.2f} s")

    path = scratch / "archive"
    seconds, peak = min(
        run_process([*COMMAND, "ingest", path, eclipse, "--overwrite"]) for _ in range(2)
    )
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    print(f"ingest: {seconds:.1f} s, {peak:.0f} MB of memory, {size / 1e6:.0f} MB stored")
    print(
        f"{MISSION_ECLIPSES:,} such eclipses: {MISSION_ECLIPSES * size / 1e12:.0f} TB, "
        f"{MISSION_ECLIPSES * seconds / 86400:.1f} days"
    )

    stars = json.loads(next(eclipse.glob("*truth.json")).read_text())["sources"]
    rows = [f"{star['name']},{star['ra']},{star['dec']}" for star in stars]
    (scratch / "stars.csv").write_text("\n".join(["name,ra,dec", *rows]))
    options = [
        "-s",
        30,
        "--annulus",
        "30arcsec",
        "55arcsec",
        "-o",
        scratch / "curves.parquet",
        "--overwrite",
    ]
    seconds, peak = min(
        run_process([*COMMAND, "survey", path, scratch / "stars.csv", *options]) for _ in range(4)
    )
    print(f"survey of {len(stars):,} stars, as a whole process: {seconds:.2f} s")

    archive, centre = PhotonArchive(path), SkyCoord(stars[9]["ra"], stars[9]["dec"], unit="deg")

    def survey():
        table = archive.survey(
            scratch / "stars.csv", annulus=[30, 55] * u.arcsec, time_bin_size=30 * u.s
        )
        table.write(scratch / "curves.parquet", overwrite=True)

    called = best_time(survey, 4)
    print(f"the same as a call, from reading to writing: {called:.2f} s")
    alone = best_time(lambda: archive.query_region(centre, 1 * u.arcmin), 10)
    add_elsewhere(archive, scratch, 10)
    among = best_time(lambda: archive.query_region(centre, 1 * u.arcmin), 10)
    return all(
        [
            report("survey against gzip, as a call", called / yardstick, 2, "x"),
            report("survey against gzip, as a process", seconds / yardstick, 2, "x"),
            report("survey's memory", peak, 1500, " MB"),
            report("1 arcmin cone", alone * 1000, 100, " ms"),
            report("the same with ten more eclipses", among / alone, 2, "x"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, sys.argv[1:3]), Path(folder)))
