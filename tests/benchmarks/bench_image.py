"""A full-field image with its exposure map, from a whole eclipse of 25 million photons or more.

Usage: bench_image.py ECLIPSE_FOLDER CALIBRATION_FOLDER

The folder holds one eclipse's raw6, asprta and scst files. Memory is the most that is allocated
beyond the photons. The loops are compiled first, as they are once for each installation.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import astropy.units as u
from astropy.utils import iers
from measure import best_time, report

from gphoton_ap import PhotonList, conf

LEAST_PHOTONS = 25_000_000


def peak_gigabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("eclipse", type=Path)
    parser.add_argument("calibration", type=Path)
    paths = parser.parse_args()
    iers.conf.auto_download = False
    conf.calibration_dir = str(paths.calibration)
    photons = PhotonList.from_raw6(
        next(paths.eclipse.glob("*raw6*")), aspect=sorted(paths.eclipse.glob("*asprta*"))
    )
    start = time.perf_counter()
    image = photons.to_image()
    print(
        f"{image.shape[1]} x {image.shape[0]} pixels hold {image.counts.sum():,} photons; the "
        f"first call took {time.perf_counter() - start:.2f} s"
    )
    del image
    met = [
        report("events, not yet calibrated", len(photons) / 1e6, LEAST_PHOTONS / 1e6, " M", True),
        report("full-field image", best_time(photons.to_image), 5, " s"),
        report("memory beyond the photons", peak_gigabytes(photons.to_image), 1.5, " GB"),
    ]

    with tempfile.TemporaryDirectory() as folder:
        start, path = time.perf_counter(), Path(folder) / "cube.fits"
        peak = peak_gigabytes(lambda: photons.to_cube(time_bin_size=120 * u.s, path=path))
        print(
            f"a full-field cube of {path.stat().st_size / 1e9:.1f} GB streamed in "
            f"{time.perf_counter() - start:.1f} s"
        )
        met.append(report("its memory beyond the photons", peak, 1.5, " GB"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
