"""Making and altering telemetry files, and the simulated field that the pipeline's tests share."""

import os
import shutil

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from reference import galex_time

from gphoton_ap.simulate import Source, Visit, simulate_telemetry

START = 800_000_000.995
STAR = SkyCoord(359.999, 41.0, unit="deg")
RATE = 300.0
POINTING = STAR.directional_offset_by(50 * u.deg, 0.3 * u.deg)
VISIT = Visit(galex_time(START), 40 * u.s, pointing=POINTING, roll=25 * u.deg)
COLUMNS = ["time", "ra", "dec", "xi", "eta", "x", "y", "xa", "ya", "q", "flag"]


def simulate(folder, calibration, visits=VISIT, sources=None, **options):
    sources = sources or [Source(STAR, RATE)]
    return simulate_telemetry(folder, sources, visits, calibration=calibration, seed=3, **options)


def rows_of(path):
    return np.array(fits.getdata(path, 1, memmap=False))


def rewrite(source, target, rows=None, **keywords):
    """A copy of a file with other rows or primary keywords; None removes a keyword."""
    with fits.open(source, memmap=False) as hdus:
        for name, value in keywords.items():
            hdus[0].header[name] = value
            if value is None:
                del hdus[0].header[name]
        if rows is not None:
            hdus[1] = rows if isinstance(rows, fits.BinTableHDU) else fits.BinTableHDU(rows)
        hdus.writeto(target)
    return target


def linked_copy(folder, target, without=()):
    """A calibration folder in which files can be replaced without touching the original."""
    ignore = shutil.ignore_patterns(*without)
    return shutil.copytree(folder, target, ignore=ignore, copy_function=os.link)


def offsets_from(star, photons, within=6):
    """Arcseconds east and north of the photons near a star."""
    placed = photons[np.isfinite(photons["ra"])]
    frame = SkyCoord(placed["ra"], placed["dec"]).transform_to(star.skyoffset_frame())
    offsets = np.array([frame.lon.arcsec, frame.lat.arcsec])
    return offsets[:, np.hypot(*offsets) < within]


def assert_same_events(left, right):
    assert left.colnames == right.colnames == COLUMNS
    assert np.all(left.time == right.time)
    for name in COLUMNS[1:]:
        np.testing.assert_array_equal(left[name], right[name], name, strict=True)
