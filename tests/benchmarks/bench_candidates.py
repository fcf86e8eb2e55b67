"""`find_candidates`: its speed on the benchmark eclipse, and its score on eclipses with artefacts.

python tests/benchmarks/bench_candidates.py CALIBRATION_FOLDER ECLIPSE_FOLDER...

A folder with a stars.csv, as the reference traps.py writes, is scored. Any other is timed.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import astropy.units as u
from astropy.table import Table
from measure import best_time, gzip_seconds, report

from gphoton_ap import PhotonArchive


def surveyed(eclipse, stars):
    with tempfile.TemporaryDirectory() as folder:
        archive = PhotonArchive(folder)
        archive.ingest(eclipse)
        listed = Table(stars["name", "ra", "dec"])
        return archive.survey(listed, 12.8 * u.arcsec, [30, 55] * u.arcsec, time_bin_size=10 * u.s)


def timed(eclipse):
    sources = json.loads(next(eclipse.glob("*truth.json")).read_text())["sources"]
    table = surveyed(
        eclipse, Table([{key: s[key] for key in ("name", "ra", "dec")} for s in sources])
    )
    seconds, yardstick = (
        best_time(table.find_candidates),
        gzip_seconds(next(eclipse.glob("*raw6*"))),
    )
    print(
        f"{len(set(table['source']))} curves: {len(table.find_candidates())} candidates, "
        f"in {seconds:.2f} s"
    )
    yield report("against gzip", seconds / yardstick, 3, "x")


def mistakes(found, stars):
    """The variables that are missed, those that are given a wrong kind, and the constant stars."""
    missed = wrong = constant = 0
    for star in stars:
        kinds = set(found["kind"][found["name"] == star["name"]])
        if star["kind"] == "constant":
            constant += bool(kinds)
        else:
            missed += star["kind"] not in kinds
            wrong += bool(kinds - {star["kind"]})
    return missed, wrong, constant


def scored(eclipse):
    stars = Table.read(eclipse / "stars.csv")
    missed, wrong, constant = mistakes(surveyed(eclipse, stars).find_candidates(), stars)
    yield report(f"{eclipse.name}: variables missed", missed, 2)
    yield report("  with a wrong kind", wrong, 3)
    yield report("  constant stars reported", constant, 2)


def main(calibration, *eclipses):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = calibration
    met = []
    for eclipse in map(Path, eclipses):
        met += (scored if (eclipse / "stars.csv").exists() else timed)(eclipse)
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
