"""Time, memory and photometry of the pipeline on a whole simulated eclipse.

The eclipse's folder holds a raw6 file, its asprta and scst files, and the simulation's truth.json.
"""

import argparse
import gzip
import json
import math
import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import gzip_seconds, report, run_process

BRIGHT = 10.0  # count/s
RADIUS, ENCLOSED = 17.3, 10 ** (-0.4 * 0.07)  # arcsec, and the share of a star within it


def pipeline(raw6, aspect, output):
    output.unlink(missing_ok=True)
    command = [sys.executable, "-m", "gphoton_ap", "pipeline", "-r", raw6, "-a", *aspect]
    return run_process([*command, "-o", output])


def first_quarter(raw6, target):
    """Copy the start of a gzipped raw6 file, without holding it in memory."""
    from astropy.io import fits

    with gzip.open(raw6) as source, gzip.open(target, "wb", 1) as copy:
        primary, table = fits.Header.fromfile(source), fits.Header.fromfile(source)
        table["NAXIS2"] //= 4
        copy.write((primary.tostring() + table.tostring()).encode())
        for _ in range(table["NAXIS1"]):
            copy.write(source.read(table["NAXIS2"]))
    return target


def rate_ratios(output, truth):
    """Measured over true rates of bright unflagged stars, less the known sky or an annulus."""
    import astropy.units as u
    from astropy.coordinates import SkyCoord
    from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture

    from gphoton_ap import PhotonList

    photons, known, measured = PhotonList.read(output).calibrate(), [], []
    for star in (star for star in truth["sources"] if star["rate"] >= BRIGHT):
        place = SkyCoord(star["ra"], star["dec"], unit="deg")
        aperture = SkyCircularAperture(place, RADIUS * u.arcsec)
        ring = SkyCircularAnnulus(place, 60 * u.arcsec, 90 * u.arcsec)
        for ratios, annulus in ((known, None), (measured, ring)):
            curve = photons.to_lightcurve(aperture, annulus=annulus)
            if len(curve) and not curve["flags"].any():
                sky = truth["sky"] * math.pi * RADIUS**2 if annulus is None else 0
                ratios.append((curve["rate"].value[0] - sky) / ENCLOSED / star["rate"])
    return known, measured


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eclipse", type=Path, help="the eclipse's folder")
    parser.add_argument("calibration", type=Path, help="a complete calibration folder")
    arguments = parser.parse_args()
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(arguments.calibration)
    raw6, truth = (next(arguments.eclipse.glob(name)) for name in ("*raw6*.gz", "*truth.json"))
    aspect = sorted(arguments.eclipse.glob("*asprta.fits"))
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "photons.parquet")
        quarter = first_quarter(raw6, Path(scratch, "quarter.fits.gz"))
        pipeline(quarter, aspect, output)  # compiles the kernel, if it is not cached
        _, quarter_memory = pipeline(quarter, aspect, output)
        yardstick = gzip_seconds(raw6)
        times, memories = zip(*(pipeline(raw6, aspect, output) for _ in range(3)), strict=True)
        print(f"pipeline {min(times):.2f} s, gzip -dc {yardstick:.2f} s")
        met = [
            report("time over gzip's", min(times) / yardstick, 2.2),
            report("peak memory", max(memories), 700, " MB"),
            report("memory over a quarter eclipse's", max(memories) / quarter_memory, 1.25),
        ]
        known, measured = rate_ratios(output, json.loads(truth.read_text()))
    # Other stars fall in the annuli of this crowded field, which is no fault of the pipeline's.
    for name, ratios in (("the known sky", known), ("an annulus", measured)):
        print(
            f"{len(ratios)} bright unflagged stars less {name}, over their true rates: mean "
            f"{statistics.mean(ratios):.4f}, median {statistics.median(ratios):.4f}"
        )
    met.append(report("mean rate error", abs(statistics.mean(known) - 1) * 100, 1, "%"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
