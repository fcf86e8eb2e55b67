"""Changes between visits, baselines and the moving object, in a simulated field of galaxies.

python tests/benchmarks/bench_long_term.py GALAXIES CAL [ARCHIVE]
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from measure import report

from gphoton_ap import PhotonArchive

APERTURE, ANNULUS = 6 * u.arcsec, [40, 70] * u.arcsec


def baselines(table, field, kinds):
    """The transients' errors in sigmas, and how often a steady host's 3 sigma limit holds.

    The limit must exceed a transient of 0.3 count/s that is added to the host's expected counts.
    """
    epochs, pulls, held = Table.read(field / "epochs.csv"), [], []
    rng = np.random.default_rng(1)
    for name in (name for name, kind in kinds.items() if kind in ("transient", "steady")):
        curve = table.curve(name)
        curve = curve.correct_aperture().correct_coverage()
        before = curve[curve["eclipse_number"] < 20000]
        if kinds[name] == "transient":
            own = epochs[epochs["name"] == name]
            true = dict(zip(own["eclipse"], own["nuv"], strict=True))
            less = curve.subtract_baseline(before).remove_flagged()
            pulls += [
                (row["rate"].value - true[row["eclipse_number"]]) / row["rate_err"].value
                for row in less[less["eclipse_number"] > 20000]
            ]
            continue
        for _ in range(20):
            late = curve["eclipse_number"] > 20000
            gain = (curve["exposure"] * curve["response"] * curve["coverage"]).value * 0.809
            added = rng.poisson(0.3 * gain * late)
            trial = curve.copy()
            for column, power in (("counts", 0), ("weighted_counts", 1), ("weighted_variance", 2)):
                trial[column] += added * curve["response"] ** -power if power else added
            less = trial.subtract_baseline(before).with_limits(sigma=3)[late].remove_flagged()
            held += list(less["rate_upper_limit"].value > 0.3)
    return np.array(pulls), np.mean(held)


def mover(archive, field):
    track = Table.read(field / "mover.csv")
    when, at = Time(track["time"]), SkyCoord(track["ra"], track["dec"], unit="deg")
    east, north = (o / (when[-1] - when[0]).to(u.s) for o in at[0].spherical_offsets_to(at[-1]))
    target = SkyCoord(at[0].ra, at[0].dec, pm_ra_cosdec=east, pm_dec=north, obstime=when[0])
    photons = archive.query_region(target, 75 * u.arcsec, time_range=when[[0, -1]])
    return photons.to_lightcurve(APERTURE, ANNULUS).correct_aperture()["rate"][0].value


def main(field, calibration, path):
    os.environ["GPHOTON_AP_CALIBRATION_DIR"] = str(calibration)
    warnings.simplefilter("ignore")
    (archive := PhotonArchive(path)).ingest(field, band="NUV")
    targets = Table.read(field / "targets.csv")
    kinds = dict(zip(targets["name"], targets["kind"], strict=True))
    table = archive.survey(field / "targets.csv", APERTURE, ANNULUS, band="NUV")
    table["eclipse_number"] = table["eclipse"]
    found = [kinds[name] for name in table.find_variables()["name"]]
    true = sum(kind in ("nucleus", "transient") for kind in found)
    pulls, held = baselines(table, field, kinds)
    return all(
        [
            report("nuclei and transients found, of 12", true, 11, at_least=True),
            report("other sources reported", len(found) - true, 1),
            report(
                f"rms error of {len(pulls)} transients' fluxes",
                np.sqrt(np.mean(pulls**2)),
                1.5,
                " sigma",
            ),
            report("3 sigma limits that hold", 100 * held, 99, "%", at_least=True),
            report("moving object's error", 100 * abs(mover(archive, field) / 3 - 1), 10, "%"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(not main(*map(Path, [*sys.argv[1:], folder][:3])))
