import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table, vstack
from astropy.time import Time
from comparing import assert_same_table
from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture, SkyEllipticalAperture
from reference import TARGET

from gphoton_ap import LightCurveTable, NoCoverageWarning, PhotonList, SurveySummary
from gphoton_ap._cli.main import main
from gphoton_ap.simulate import Pulsation, Source, Visit, simulate_photons

S = u.arcsec
RADII, ANNULUS = [6, 12.8] * S, [30, 55] * S
NEIGHBOURS = ["contamination", "neighbour_rate", "neighbour_annulus_rate"]  # only a survey has


def singly(photons, star, radius, annulus=ANNULUS, **bins):
    return photons.to_lightcurve(SkyCircularAperture(star, radius), annulus, **bins)


@pytest.mark.parametrize("field", ["seam", "pole"])
@pytest.mark.parametrize("size", [7 * u.s, None])
def test_each_curve_of_a_survey_equals_the_one_made_singly(sky, archive, field, size):
    table = archive.survey(sky.stars[field], RADII, ANNULUS, time_bin_size=size)
    for k, star in enumerate(sky.stars[field]):
        for band in ("FUV", "NUV") if field == "seam" else ("NUV",):
            photons = archive.query_region(star, 1 * u.arcmin, band)
            for radius in RADII:
                expected = singly(photons, star, radius, time_bin_size=size)
                assert_same_table(
                    table.curve(k, radius, band), expected, rtol=1e-7, skip=["ra", *NEIGHBOURS]
                )


def test_to_lightcurves_with_crowding_and_explicit_bins(sky):
    photons = PhotonList.from_raw6(sky.files[1001, "NUV"].raw6)
    rng = np.random.default_rng(1)
    stars = sky.stars["seam"][0].directional_offset_by(
        rng.uniform(0, 7, 12), rng.uniform(0, 40, 12) * S
    )
    bins = photons.gti[0, 0] + [[0, 30], [20, 21], [500, 510]] * u.s
    table = photons.to_lightcurves(
        SkyCircularAperture(stars, 9 * S), SkyCircularAnnulus(stars, *ANNULUS), time_bins=bins
    )
    for k, star in enumerate(stars):
        assert_same_table(
            table.curve(k), singly(photons, star, 9 * S, time_bins=bins), rtol=1e-7, skip=NEIGHBOURS
        )


def test_proper_motion_is_followed():
    star = SkyCoord(
        TARGET.ra,
        TARGET.dec,
        pm_ra_cosdec=3 * S / u.yr,
        pm_dec=-4 * S / u.yr,
        obstime=Time("J2016"),
    )
    visits = [Visit(date, 200 * u.s) for date in ("2004-01-01", "2009-01-01")]
    photons = simulate_photons(star, 20 * S, [Source(star, 50)], visits, seed=1)
    curve = photons.to_lightcurves(star, 9 * S, names=["fast"]).curve("fast")
    assert_same_table(curve, singly(photons, star, 9 * S, None), rtol=1e-7)
    assert np.allclose(curve.correct_aperture()["rate"].value, 50, rtol=0.04)


def test_the_summary_ranks_the_flare_first(sky, archive):
    summary = archive.survey(
        sky.stars["seam"], 12.8 * S, ANNULUS, band="NUV", time_bin_size=10 * u.s
    ).summary()
    assert np.nanargmax(summary["reduced_chi2"]) == np.nanargmax(summary["peak_sigma"]) == 5
    assert np.allclose(
        summary["total_mag"].value[:4], 20.08 - 2.5 * np.log10([30, 10, 5, 15]), atol=0.08
    )
    assert np.all(summary["p_constant"][:4] > 1e-3)
    assert summary["von_neumann"][5] < 1.2
    assert summary["flags"][4] & 2


def test_the_statistics_are_fair_to_faint_stars():
    places = TARGET.directional_offset_by(np.arange(41) * u.rad, np.linspace(30, 330, 41) * S)
    sources = [Source(place, 0.15) for place in places[1:]] + [
        Source(places[0], 30, pulsation=Pulsation(300 * u.s, 0.3))
    ]
    photons = simulate_photons(
        TARGET, 350 * S, sources, [Visit("2005-01-01", 1500 * u.s)], sky=1e-5, seed=1
    )
    summary = photons.to_lightcurves(places, 6 * S, time_bin_size=10 * u.s).summary()
    assert np.mean(summary["reduced_chi2"][1:]) == pytest.approx(1, abs=0.06)
    assert np.mean(summary["von_neumann"][1:]) == pytest.approx(2, abs=0.1)
    assert summary["excess_rms"][0] == pytest.approx(0.3 / np.sqrt(2), rel=0.1)


def test_detected_sources(sky, archive):
    summary = archive.survey(band="NUV", time_range=("2006-03-01", "2006-03-01T15:00")).summary()
    found, stars = SkyCoord(summary["source_ra"], summary["source_dec"]), sky.stars["seam"]
    assert np.all(stars[[0, 1, 2, 3, 5]].match_to_catalog_sky(found)[1] < 0.7 * S)
    assert np.all(found.match_to_catalog_sky(stars)[1] < 10 * S)
    assert len(found) <= 7  # the star at the edge is cut, and may be found twice
    assert summary["name"][0].startswith("J")


@pytest.mark.parametrize("extension", ["fits", "ecsv", "parquet"])
def test_tables_round_trip(sky, archive, tmp_path, extension):
    table = archive.survey(sky.stars["seam"], RADII, ANNULUS, time_bin_size=30 * u.s)
    table.write(path := tmp_path / f"curves.{extension}")
    again = LightCurveTable.read(path)
    assert_same_table(again, table, rtol=0)
    assert_same_table(
        again.curve("1", 6 * S, "fuv").correct_aperture(),
        table.curve(1, 6 * S, "FUV").correct_aperture(),
    )
    again.summary().write(path, overwrite=True)
    assert_same_table(SurveySummary.read(path), table.summary(), rtol=0)


def test_sources_without_exposure(sky, archive, tmp_path):
    far = SkyCoord([10, 0.9], [10, 30], unit="deg")
    with pytest.warns(NoCoverageWarning, match="2 of 2 sources have no exposure"):
        table = archive.survey(far, 9 * S, ANNULUS)
    table.write(tmp_path / "none.parquet")
    assert len(table) == len(table.summary()) == 0
    with pytest.warns(NoCoverageWarning, match="1 of 2 sources.*the first is '0'"):
        assert set(archive.survey(SkyCoord([far[0], sky.stars["seam"][0]]))["source"]) == {1}


def test_bad_requests(sky, archive, simulated):
    stars = sky.stars["seam"]
    table = archive.survey(stars, RADII)
    for call, message in (
        (lambda: archive.survey(stars, 0.004), "radius needs units"),
        (lambda: archive.survey(stars, 9 * S, [50, 30] * S), "inside out"),
        (lambda: archive.survey(stars, 40 * S, ANNULUS), "clear of the 40 arcsec aperture"),
        (lambda: archive.survey(stars, 1 * u.deg), "at most 600"),
        (lambda: archive.survey(stars, workers=0), "workers must be"),
        (lambda: archive.survey(threshold=1), "at least 3"),
        (lambda: archive.survey(SkyEllipticalAperture(stars, 9 * S, 5 * S)), "must be circles"),
        (lambda: simulated.to_lightcurves(TARGET, 9 * S, [30, 70] * S), "reaches outside"),
        (lambda: simulated.to_lightcurves(TARGET, 9 * S, names=["a", "b"]), "2 names for 1"),
        (lambda: simulated.fold(9 * u.s).to_lightcurves(TARGET, 9 * S), "not folded"),
        (lambda: table.curve(0, 6 * S), "choose a band"),
        (lambda: table.curve("nobody"), "no light curve of source 'nobody'"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_command_keeps_names_as_text(sky, tmp_path, capsys):
    names = ["=HYPERLINK(1)", "../../escape", "a,b", "@x", "+1", "Zoë"]
    stars, out = sky.stars["seam"], tmp_path / "out"
    Table({"Name": names, "RAJ2000": stars.ra.deg, "DEJ2000": stars.dec.deg}).write(
        catalog := tmp_path / "stars.ecsv"
    )
    out.mkdir()
    command = [
        "survey",
        str(sky.path),
        str(catalog),
        "-o",
        str(out / "c.csv"),
        "-s",
        "30",
        "-a",
        "6arcsec",
        "--annulus",
        "30arcsec",
        "55arcsec",
    ]
    assert main(command) == 0
    assert "Wrote 12 simulated light curves" in capsys.readouterr().out
    assert sorted(p.name for p in tmp_path.rglob("*")) == [
        "c.csv",
        "c_summary.csv",
        "out",
        "stars.ecsv",
    ]
    for name in ("c.csv", "c_summary.csv"):
        with (out / name).open(encoding="utf-8", newline="") as file:
            assert {row["name"] for row in csv.DictReader(file)} == {
                "'=HYPERLINK(1)",
                "../../escape",
                "a,b",
                "'@x",
                "'+1",
                "Zoë",
            }
    assert main(command) == 1
    assert "exists" in capsys.readouterr().err
    assert main([*command[:4], str(out / "c.fits")]) == 0
    assert LightCurveTable.read(out / "c.fits").curve("Zoë", band="NUV").meta["name"] == "Zoë"


def test_stacked_tables_keep_their_sources_apart(sky, archive):
    one, two = (archive.survey(star, 9 * S, ANNULUS, band="FUV") for star in sky.stars["seam"][:2])
    stacked = vstack([one, two])
    assert np.allclose(np.sort(stacked.summary()["rate"]), np.sort(stacked["rate"]))
    for call, message in (
        (lambda: stacked.curve(0), "2 sources go by 0"),
        (lambda: vstack([one, one]).summary(), "bins overlap"),
        (lambda: vstack([one, archive.survey(sky.stars["seam"], band="FUV")]), "differ in annulus"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
