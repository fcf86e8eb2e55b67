"""Surveys and queries straight from raw6 files."""

import shutil
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from reference import DATA

from gphoton_ap import (
    GalexWarning,
    LightCurveTable,
    NoCoverageWarning,
    PhotonList,
    RawTelemetry,
    conf,
)
from gphoton_ap._formats.native import survey_file

RING = {"annulus": [30, 55] * u.arcsec, "time_bin_size": 20 * u.s}


def assert_same(table, expected, rtol=1e-9):
    assert table.colnames == expected.colnames
    for name in table.colnames:
        ours, theirs = (getattr(t[name], "unix", t[name]) for t in (table, expected))
        if np.asarray(ours).dtype.kind == "f":
            np.testing.assert_allclose(
                np.asarray(ours), np.asarray(theirs), rtol, 1e-9, err_msg=name
            )
        else:
            assert np.array_equal(ours, theirs), name


def test_the_curves_are_an_archives_and_the_stars_own(sky, archive):
    stars = SkyCoord([*sky.stars["seam"], *sky.stars["pole"]])
    table = RawTelemetry(sky.folder).survey(stars, [6, 17.3] * u.arcsec, **RING)
    stored = archive.survey(stars, [6, 17.3] * u.arcsec, **RING)
    assert table.colnames == stored.colnames
    assert table.meta["simulated"]
    for name in ("source", "band", "eclipse", "exposure", "coverage", "flags"):
        assert np.array_equal(table[name], stored[name])
    # An archive rounds positions, which moves the odd photon across an aperture's edge.
    assert np.nanmax(np.abs(table["rate"] - stored["rate"]) / stored["rate_err"]) < 0.3
    assert np.mean(table["counts"] == stored["counts"]) > 0.97
    curve = table.curve(0, band="NUV", radius=17.3 * u.arcsec).correct_aperture()
    assert np.mean(curve["rate"].value) == pytest.approx(30, rel=0.05)


def test_every_column_is_a_photon_lists(sky):
    raw6, stars = sky.files[1003, "NUV"].raw6, sky.stars["pole"]
    table = RawTelemetry(raw6).survey(stars, 10 * u.arcsec, **RING)
    table.remove_column("eclipse")
    assert_same(table, PhotonList.from_raw6(raw6).to_lightcurves(stars, 10 * u.arcsec, **RING))


@pytest.mark.parametrize("case", ["nuv_legs_ra_wrap", "fuv_dither", "nuv_post_csp"])
def test_another_simulators_legs_gaps_and_bad_aspect(full_calibration, case):
    [raw6] = (DATA / "pipeline" / case).glob("*raw6*")
    with conf.set_temp("calibration_dir", full_calibration):
        photons = PhotonList.from_raw6(raw6)
        good = photons[photons["flag"] == 0]
        good = good[np.hypot(good["xi"].value, good["eta"].value) < 15_000][::3000]
        stars = {"ra": good["ra"].value, "dec": good["dec"].value}
        table = RawTelemetry(raw6).survey(stars, time_bin_size=3 * u.s)
        places = SkyCoord(**stars, unit="deg")
        expected = photons.to_lightcurves(places, 12.8 * u.arcsec, time_bin_size=3 * u.s)
    table.remove_column("eclipse")
    assert_same(table, expected)


def test_bands_times_and_the_field(sky, archive):
    star, start = sky.stars["seam"][:1], archive.query_coverage(sky.stars["seam"][0])["start"].min()
    options = {"band": "NUV", "time_range": (start + 20 * u.s, start + 50 * u.s)}
    [row] = RawTelemetry(sky.folder).survey(star, **options, field_diameter=0.5 * u.deg)
    assert (row["band"], row["eclipse"]) == ("NUV", 1001)
    assert row["exposure"] == archive.survey(star, **options)["exposure"][0]
    with pytest.warns(NoCoverageWarning, match="1 of 1 sources"):
        assert not len(RawTelemetry(sky.files[1003, "NUV"].raw6).survey(star))


def test_sources_are_detected_without_a_catalogue(sky):
    table = RawTelemetry(sky.files[1002, "NUV"].raw6).survey(field_diameter=0.3 * u.deg)
    found = SkyCoord(table["ra"], table["dec"])
    assert len(found) == 3
    assert sky.stars["seam"][[0, 1, 5]].match_to_catalog_sky(found)[1].max() < 1 * u.arcsec


def test_streaming_in_patches(sky, tmp_path, monkeypatch):
    source, stars = RawTelemetry(sky.files[1002, "NUV"].raw6), sky.stars["seam"]
    monkeypatch.setattr(survey_file, "piece_rows", lambda *_: 12)
    source.survey(stars, **RING, output=tmp_path / "curves.parquet")
    streamed = LightCurveTable.read(tmp_path / "curves.parquet")
    order = np.argsort(streamed["source"], kind="stable")
    assert u.allclose(streamed["rate"][order], source.survey(stars, **RING)["rate"], equal_nan=True)


def test_queries_are_an_archives(sky, archive):
    source, star = RawTelemetry([files.raw6 for files in sky.files.values()]), sky.stars["seam"][0]
    assert (source.query_coverage(star) == archive.query_coverage(star)).all()
    photons, stored = source.query_region(star), archive.query_region(star)
    assert abs(len(photons) - len(stored)) <= 1
    assert photons.exposure == stored.exposure
    assert u.allclose(
        source.get_lightcurve(star)["rate"], archive.get_lightcurve(star)["rate"], 0.01
    )
    wide = {"coordinates": star, "radius": 0.5 * u.deg, "band": "FUV"}
    assert set(RawTelemetry(sky.folder, hotspots=True).query_region(**wide)["flag"]) == {0, 6}
    with pytest.warns(NoCoverageWarning, match="no raw6 file observed"):
        assert not len(source.query_region("10 10"))


def test_photometry_is_an_archives(sky, archive):
    stars = SkyCoord([*sky.stars["seam"][:3], sky.stars["pole"][0]])
    regions = 17.3 * u.arcsec, RING["annulus"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoCoverageWarning)  # the pole has no FUV
        table = RawTelemetry(sky.folder).aperture_photometry(stars, *regions)
        stored = archive.aperture_photometry(stars, *regions)
    assert table["status"].tolist() == stored["status"].tolist()
    assert table["status"].tolist().count("detected") == 7
    for name in ("exposure", "rate"):
        assert u.allclose(table[name], stored[name], rtol=0.002, equal_nan=True)


def test_a_copy_does_not_count_twice(sky, tmp_path):
    shutil.copytree(sky.folder / "1002NUV", tmp_path / "copy")
    with pytest.warns(GalexWarning, match="same eclipse and band"):
        table = RawTelemetry(sky.folder / "1002NUV", tmp_path).survey(sky.stars["seam"][:1])
    assert len(table) == 1


def test_a_damaged_file_is_named_and_the_rest_go_on(sky, tmp_path, command):
    [cut] = shutil.copytree(sky.folder / "1002NUV", tmp_path / "cut").glob("*raw6*")
    cut.write_bytes(cut.read_bytes()[:-5000])
    star = sky.stars["seam"][:1]
    with pytest.warns(GalexWarning, match=f"{cut.name} is left out.*cut short"):
        table = RawTelemetry(cut, sky.folder / "1001NUV").survey(star)
    assert table["eclipse"].tolist() == [1001]
    assert table.meta["failed_files"][0]["file"] == str(cut)
    with pytest.raises(ValueError, match="cut short"):
        RawTelemetry(cut).survey(star)
    with pytest.warns(GalexWarning, match="cut short"):
        [row] = RawTelemetry(cut).aperture_photometry(star, 6 * u.arcsec, band="NUV")
    assert row["status"] == "failed"
    (tmp_path / "s.csv").write_text("ra,dec\n0,30\n")
    for more in (["-o", "c.fits"], ["-o", "c.parquet", "--stream"]):
        status, _, err = command("survey", cut, sky.folder / "1001NUV", "s.csv", *more)
        assert (status, "1 of the raw6 files could not be read" in err) == (1, True)
        assert len(LightCurveTable.read(more[1])) == 1


def test_paths_that_are_no_telemetry(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no raw6 files"):
        RawTelemetry(tmp_path)
    with pytest.raises(FileNotFoundError, match="there is no file"):
        RawTelemetry(tmp_path / "e1-nd-raw6.fits")
    fits.PrimaryHDU().writeto(tmp_path / "image.fits")
    with pytest.raises(ValueError, match="is not a raw6 file"):
        RawTelemetry(tmp_path / "image.fits").survey({"ra": [0], "dec": [30]})


def test_on_a_cluster(sky):
    distributed = pytest.importorskip("distributed")
    source, stars = RawTelemetry(sky.folder), sky.stars["seam"]
    options = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert_same(source.survey(stars, **RING, client=client), source.survey(stars, **RING))


def test_the_command(sky, command, folder, monkeypatch):
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_DIR")
    (folder / "stars.csv").write_text("name,ra,dec\nsteady,0,30\n")
    files = sorted((sky.folder / "1002NUV").glob("e0*.fits*"))  # as a shell's * would give them
    words = ("survey", sky.folder / "1001FUV", *files, "stars.csv", "--calpath", sky.calibration)
    status, out, err = command(*words)
    assert (status, err) == (0, "")
    assert "Wrote 2 simulated light curves" in out
    assert sorted(LightCurveTable.read("stars_curves.parquet")["eclipse"]) == [1001, 1002]
    assert "is not telemetry" in command("survey", sky.path, *files, "stars.csv")[2]
