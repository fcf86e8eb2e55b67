"""Surveys in bins of several eclipses, and targets that move as asteroids do."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time
from reference import TARGET

from gphoton_ap import Galex, GalexWarning, LightCurveTable, LimitError, PhotonArchive, conf
from gphoton_ap.simulate import Source, Visit, simulate_telemetry

S = u.arcsec


def test_bins_that_hold_several_eclipses(sky, archive, tmp_path):
    stars, regions = sky.stars["seam"][:3], (9 * S, [30, 50] * S)
    photons = archive.query_region(stars[1], 55 * S)
    for bins in ("all", photons.gti[[0, -1], [0, 1]]):
        table = archive.survey(stars, *regions, band="NUV", time_bins=bins)
        one = photons.to_lightcurve(*regions, time_bins=bins)
        for name in ("counts", "exposure", "rate", "rate_err", "flags", "visit_count"):
            assert u.allclose(table.curve(1)[name], one[name])
        assert "1 bin, 2 visits" in str(one)
    saved = archive.survey(stars, *regions, time_bins="all", output=tmp_path / "all.parquet")
    assert len(saved) == len(LightCurveTable.read(saved.path)) == 6
    assert np.isfinite(table["contamination"]).all()


def moving(position, when):
    speed = 0.2 * S / u.s
    return SkyCoord(position.ra, position.dec, pm_ra_cosdec=speed, pm_dec=-speed / 2, obstime=when)


def test_an_asteroid_is_followed(tmp_path):
    start = Time("2006-03-01T12:00:00")
    hour = start + [-30, 30] * u.min
    seen = moving(SkyCoord(40, 10, unit="deg"), start + 100 * u.s)
    simulate_telemetry(
        tmp_path / "raw",
        [Source(seen, 10)],
        Visit(start, 200 * u.s, pointing=SkyCoord(40, 10.1, unit="deg")),
        sky=1e-4,
        calibration=tmp_path / "calibration",
        seed=1,
    )
    # The same track, stated at another moment, so that an error in the epoch would not cancel.
    asteroid = moving(seen.spherical_offsets_by(-20 * S, 10 * S), start)
    with conf.set_temp("calibration_dir", tmp_path / "calibration"):
        (archive := PhotonArchive(tmp_path / "archive")).ingest(tmp_path / "raw")
        assert archive.query_coverage(asteroid, time_range=hour)["exposure"].value == pytest.approx(
            200, abs=1
        )
        curve = archive.query_region(asteroid, time_range=hour).to_lightcurve(6 * S, [30, 50] * S)
        table = archive.survey(asteroid, 6 * S, [30, 50] * S, time_range=hour)
        mixed = archive.survey([asteroid, SkyCoord(40, 10.05, unit="deg")], 6 * S, time_range=hour)
        assert list(mixed["counts"] > 1000) == [True, False]
        with pytest.warns(GalexWarning, match="moves during a visit"):
            (row,) = archive.aperture_photometry(asteroid, 6 * S, band="NUV", time_range=hour)
        assert row["status"] == "failed"
        with pytest.raises(LimitError, match="give a time_range"):
            archive.query_region(asteroid)
    for each in (curve, table):
        assert each.correct_aperture()["rate"].value == pytest.approx(10, rel=0.1)
    # Halfway through the visit it is where it was said to be.
    centroid = SkyCoord(curve["ra"], curve["dec"])
    assert centroid.separation(SkyCoord(40, 10, unit="deg")) < 1 * S


def test_mast_is_asked_about_an_asteroids_path(fake_mast, monkeypatch):
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_DIR")
    (visit,) = Galex.query_coverage(TARGET, "NUV")[:1]
    asteroid, hours = moving(TARGET, visit["start"]), visit["start"] + [-0.1, 4] * u.h
    (found,) = Galex.query_coverage(asteroid, "NUV", time_range=hours)
    assert (found["start"], found["exposure"]) == (visit["start"], visit["exposure"])
    with pytest.raises(LimitError, match="give a time_range"):
        Galex.query_coverage(asteroid)


def test_mast_adds_the_catalogues_neighbours(fake_mast, monkeypatch):
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_DIR")
    beside = TARGET.directional_offset_by(0 * u.deg, 10 * S)
    with pytest.warns(GalexWarning, match="neighbour"):
        one = Galex.query_region(beside).to_lightcurve(9 * S, [30, 50] * S)
    table = Galex.survey(beside, 9 * S, [30, 50] * S, band="NUV")
    assert table["contamination"] == pytest.approx(one["contamination"].value, rel=0.1)
    assert table["contamination"].min() > 0.5
    fake_mast.fault_for = lambda sql: "refuse" if "photoobjall" in sql else None
    with pytest.warns(GalexWarning, match="from the survey's own sources alone"):
        assert not Galex.survey(beside, 9 * S, band="NUV", cache=False)["contamination"].any()


def test_the_command_lists_variables(sky, command):
    stars = sky.stars["seam"][:2]
    QTable({"ra": stars.ra.deg, "dec": stars.dec.deg}).write("stars.csv")
    words = "survey", sky.path, "stars.csv", "--annulus", "30arcsec", "50arcsec", "--overwrite"
    status, out, _ = command(*words, "--variables", "found.ecsv")
    assert (status, len(QTable.read("found.ecsv"))) == (0, 0)
    assert "0 of 2 curves change between visits" in out
    assert command(*words, "--coadd", "-o", "all.fits")[0] == 0
    assert len(LightCurveTable.read("all.fits")) == 4
