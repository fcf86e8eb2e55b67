"""Light curves through the reference stand-in, against published, gPhoton's and true values."""

import re
import warnings

import astropy
import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from fake_mast import scanned_seconds
from mast.fetching import assert_same_sums
from numpy.testing import assert_allclose
from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture
from reference import CONSTANT, DATA, J0754, PULSATOR, TARGET, galex_time, needs_reference, stand_in

from gphoton_ap import Flag, Galex, GalexWarning, MastError, NoCoverageWarning, conf
from gphoton_ap._mast import observations, replies

pytestmark = needs_reference
REAL = DATA / "mast" / "j0754_real"


def measure(photons, star=TARGET, radii=(16.2, 30, 55), **bins):
    r, inner, outer = radii * u.arcsec
    bins = bins or {"time_bin_size": 10 * u.s}
    return photons.to_lightcurve(
        SkyCircularAperture(star, r), annulus=SkyCircularAnnulus(star, inner, outer), **bins
    )


def fetch(band="NUV"):
    return Galex.query_region(TARGET, radius=1 * u.arcmin, band=band)


def test_real_photons_match_the_published_curve(mast):
    assert list(Galex.query_coverage(J0754, band="NUV")["exposure"].value) == [97, 82]
    photons = Galex.query_region(J0754, radius=30 * u.arcsec, band="NUV")
    assert len(photons) == 1057
    published = pd.read_csv(REAL / "published_lightcurve.csv")
    curve = measure(
        photons, J0754, (6, 20, 30), time_bins=galex_time(published[["t0", "t1"]].values)
    )
    assert list(curve["counts"]) == list(published.counts)
    assert list(curve["background_counts"]) == list(published.annulus_counts)
    inside = published.inside_visit.values == 1
    assert_allclose(curve["exposure"].value[inside], published.exposure[inside], rtol=1e-3)
    assert_allclose(curve["rate"].value[inside], published.net_rate[inside], rtol=5e-3)
    total = measure(photons, J0754, (6, 20, 30), time_bins="all").correct_aperture()
    assert total["mag"].value[0] == pytest.approx(18.52, abs=0.1)


def test_saved_replies_parse():
    def parse(name):
        return replies.parse((REAL / "replies" / f"{name}.json").read_bytes())

    events = observations.to_events(parse("photons"))
    assert (len(events["time"]), events["time"][0], events["ra"][0]) == (
        1057,
        822929966.076,
        118.685945666,
    )
    assert len(replies.integers(parse("aspect_times"), "time")) == 179
    assert list(replies.integers(parse("count"), "column1")) == [577292]
    for name, message in (
        ("error_arguments", "insufficient number"),
        ("error_no_such_object", "fGetTimeRanges"),
    ):
        with pytest.raises(MastError, match=message):
            parse(name)


@pytest.mark.parametrize(("band", "name"), [("NUV", "nuv_10s"), ("FUV", "fuv_30s")])
def test_counts_exposure_and_flags_match_gphoton(mast, band, name):
    theirs = pd.read_csv(DATA / "gphoton_outputs" / f"{name}.csv", comment="|")
    curve = measure(
        fetch(band), radii=(16.2, 18, 21.6), time_bins=galex_time(theirs[["t0", "t1"]].values)
    )
    assert list(curve["counts"]) == list(theirs.counts)
    assert_allclose(curve["exposure"].value, theirs.exptime, atol=0.01)
    assert_allclose(curve["weighted_counts"], theirs.flat_counts, rtol=1e-5)
    assert_allclose(curve["time_mean"].galexsec, theirs.t_mean, atol=1e-4, rtol=0)
    assert_allclose(curve["ra"].value, theirs.racent, atol=1e-6, rtol=0)
    assert_allclose(curve["detector_x"], theirs.detxs, atol=1.5)
    assert not np.any(theirs["flags"].values.astype(int) & ~curve["flags"])


def test_the_constant_star_comes_back(flare_field):
    curve = measure(flare_field, CONSTANT).correct_aperture().remove_flagged()
    assert curve.rebin(time_bins="all")["rate"].value[0] == pytest.approx(40, rel=0.015)
    assert 0.6 < np.mean(((curve["rate"].value - 40) / curve["rate_err"].value) ** 2) < 1.4


def test_blank_sky_gives_the_true_sky(flare_field):
    blank = TARGET.directional_offset_by(240 * u.deg, 170 * u.arcsec)
    curve = measure(flare_field, blank)
    since = (
        curve.time.galexsec
        - np.array([782890000.995, 824312500.995, 889405000.995])[curve["visit"]]
    )
    sky = 1e-3 * (1 + 0.2 * np.cos(2 * np.pi * since / np.array([610, 310, 120])[curve["visit"]]))
    total = curve.rebin(time_bins="all")[0]
    truth = np.average(sky, weights=curve["exposure"].value) * total["aperture_area"].value
    assert abs(total["background_rate"].value - truth) < 3 * total["background_rate_err"].value


def test_the_hotspot_crossing_is_flagged_and_its_loss_predicted(flare_field):
    curve = measure(flare_field).correct_aperture()
    second = curve[curve["visit"] == 1]
    assert second["coverage"].min() < 0.1
    assert np.all(second["flags"][second["coverage"] < 0.999] & Flag.HOTSPOT)
    pull = (second["rate"].value - 8 * second["coverage"]) / second["rate_err"].value
    assert np.abs(pull).max() < 4


def test_few_requests_and_none_to_repeat(mast):
    Galex.clear_cache()
    Galex.query_coverage(TARGET, band="NUV")
    measure(fetch())
    sent = mast.requests()
    assert len(sent) <= 12
    assert max(map(scanned_seconds, sent)) > 300
    assert not any("fGetTimeRanges" in sql or "Shutter" in sql for sql in sent)
    measure(fetch(), time_bin_size=1 * u.s).rebin(30 * u.s)
    assert mast.requests() == []


def assert_same_curve(left, right):
    for name in (
        "counts",
        "background_counts",
        "exposure",
        "rate",
        "rate_err",
        "coverage",
        "flags",
    ):
        assert np.array_equal(left[name], right[name]), name


def test_a_faulty_server_gives_the_same_curve(mast):
    expected = measure(fetch())
    faults = ["--faults", "ok", "executing", "503", "ok", "reset", "html", "ok", "cut"]
    with stand_in(*faults, "--max-rows", "5000") as faulty, conf.set_temp("server", faulty.server):
        assert_same_curve(measure(fetch()), expected)
        faulty.requests()
        assert_same_curve(measure(fetch()), expected)
        assert faulty.requests() == []


def test_a_harsh_server_gives_the_same_coverage_and_curves(mast):
    def everything():
        return Galex.query_coverage(TARGET), measure(fetch()), measure(fetch("FUV"))

    expected = everything()
    harsh = ["--refuse", r"\btop\b", "%", r"\bcase\b", "--longest-scan", "90"]
    with (
        stand_in(*harsh, "--faults", "ok", "ok", "ok", "ok", "error") as server,
        conf.set_temp("server", server.server),
    ):
        visits, *curves = everything()
        assert sum(scanned_seconds(sql) > 90 for sql in server.requests()) <= 8
    assert np.all(visits == expected[0])
    for pair in zip(curves, expected[1:], strict=True):
        assert_same_curve(*pair)


def test_a_survey_of_one_field_takes_few_requests(mast):
    Galex.clear_cache()
    turns = np.arange(40)
    near = TARGET.directional_offset_by(turns * 2.4 * u.rad, 31 * np.sqrt(turns) * u.arcsec)
    stars = SkyCoord([*near.ra.deg, 10, 200], [*near.dec.deg, 10, -60], unit="deg")
    with pytest.warns(NoCoverageWarning, match="source '4[01]': GALEX never observed"):
        table = Galex.survey(stars, 16.2 * u.arcsec, [30, 55] * u.arcsec, time_bin_size=10 * u.s)
    assert len(mast.requests()) <= 40
    assert set(table["source"]) == set(range(40))
    for k, band in ((0, "FUV"), (17, "NUV"), (39, "NUV")):
        photons = Galex.query_region(stars[k], band=band)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*neighbour")
            single = measure(photons, stars[k])
        assert_same_sums(table.curve(k, band=band), single)


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "parquet"])
def test_the_command_finds_the_flares_and_the_pulsator(mast, command, ending):
    stars = SkyCoord([TARGET, CONSTANT, PULSATOR])
    names = ["=flare", "constant", "pulsator"]
    Table({"name": names, "ra": stars.ra.deg, "dec": stars.dec.deg}).write("stars.csv")
    rings = "--annulus", "30arcsec", "55arcsec"
    words = "survey", "stars.csv", "-b", "NUV", "-s", 5, *rings, "--candidates", f"c.{ending}"
    assert command(*words)[0] == 0
    found = Table.read(f"c.{ending}")
    flaring = "'=flare" if ending == "csv" else "=flare"
    kinds = set(zip(found["name"].astype(str), found["kind"].astype(str), strict=True))
    assert kinds == {(flaring, "flare"), ("pulsator", "period")}


def test_the_doctor_finds_the_known_values(mast, command):
    status, out, _ = command("doctor")
    assert status == 0
    assert f"astropy {astropy.__version__}" in out
    for words in ("179 s in 2 visits", "1,057 photons", "179 records", "is the mission's"):
        assert re.search(rf"^ok .* \d+\.\d s  .*{words}", out, re.MULTILINE), words
    assert "fell back" not in out


def test_without_the_old_objects(mast):
    expected = measure(fetch())
    with stand_in("--without", "old") as bare, conf.set_temp("server", bare.server):
        with pytest.warns(GalexWarning, match="visitphotoextract"):
            assert_same_curve(measure(fetch()), expected)
        assert len(Galex.query_catalog(SkyCoord(TARGET), 3 * u.arcmin, catalog="coadd")) == 4
