"""What 1 arcmin cones fetch from the benchmark eclipse, on an S3 server on loopback.

python tests/benchmarks/bench_s3.py ECLIPSE_FOLDER CALIBRATION_FOLDER
"""

import json
import os
import statistics
import sys
from pathlib import Path

import astropy.units as u
from astropy.coordinates import SkyCoord
from measure import report

from gphoton_ap import PhotonArchive
from gphoton_ap._archive import records

sys.path.append(str(Path(__file__).parents[1]))
from moto_s3 import s3_server


def main(eclipse, calibration):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    stars = json.loads(next(eclipse.glob("*truth.json")).read_text())["sources"]
    fetched, requests = [], []
    with s3_server("galex") as s3:
        archive = PhotonArchive("s3://galex/archive", storage_options=s3.options)
        archive.ingest(eclipse)
        for star in [stars[0], *stars[9::100]]:
            centre = SkyCoord(star["ra"], star["dec"], unit="deg")
            records._open.clear()  # as in a new process
            s3.replies.clear()
            photons = archive.query_region(centre, 1 * u.arcmin)
            fetched.append(sum(size for *_, size in s3.replies) / 1e6)
            first = len(s3.replies)
            archive.query_region(centre, 1 * u.arcmin)
            requests.append(len(s3.replies) - first)
            print(
                f"{star['rate']:5.1f} count/s, {len(photons):7,} photons: {fetched[-1]:.2f} MB in "
                f"{first} requests, then {requests[-1]}"
            )
    # The brightest star's own photons take more than 2 MB.
    print(f"median {statistics.median(fetched[1:]):.2f} MB")
    return all(
        [
            report("most fetched, but for the brightest star", max(fetched[1:]), 2, " MB"),
            report("most requests in a repeat", max(requests), 12),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(not main(*map(Path, sys.argv[1:3])))
