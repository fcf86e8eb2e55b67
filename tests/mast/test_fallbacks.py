"""Servers that refuse constructs or long scans, and the narrowing of costly queries."""

import re

import astropy.units as u
import numpy as np
import pytest
from fake_mast import DAY, START, FakeMast, scanned_seconds
from mast.fetching import assert_same, fetch, when
from reference import TARGET, galex_time

from gphoton_ap import Galex, GalexWarning, MastError, NoCoverageWarning, PhotonList, conf
from gphoton_ap._mast import transport
from gphoton_ap._mast.memory import Pace
from gphoton_ap.simulate import Visit

pytestmark = pytest.mark.usefixtures("fresh")


@pytest.fixture(scope="module")
def late_server():
    """A visit of 2005, and one of 2011 in which the detector was on only from 10 to 13 s."""
    late = Visit(galex_time(START + 2200 * DAY), 60 * u.s, dropouts=[(0, 10) * u.s, (13, 60) * u.s])
    fake = FakeMast([Visit(galex_time(START), 20 * u.s), late])
    yield fake
    fake.close()


@pytest.fixture
def late(late_server):
    late_server.reset()
    with conf.set_temp("server", late_server.server):
        yield late_server


def scans(fake_mast):
    return [seconds for seconds in map(scanned_seconds, fake_mast.requests()) if seconds]


def test_nothing_unproven_is_sent_without_a_fallback(fake_mast):
    Galex.query_coverage(TARGET)
    fetch(band="FUV")
    assert not re.search(r"\b(top|case|cast|between)\b|%", " ".join(fake_mast.requests()))


@pytest.mark.parametrize("fault", ["refuse", "error", "403", "504", "503"])
@pytest.mark.parametrize("construct", ["distinct", r"min\(", "join"])
def test_a_construct_that_fails_is_done_without_from_then_on(fake_mast, construct, fault):
    expected = fetch(cache=False)
    fake_mast.reset()
    fake_mast.fault_for = when(construct, fault)
    found = fetch(cache=False)
    assert_same(found, expected)
    for name in ("load", "catalog"):
        ours, theirs = (getattr(each.meta["observation"], name) for each in (found, expected))
        np.testing.assert_equal(ours.columns(), theirs.columns())
    assert re.search(construct, " ".join(fake_mast.requests()))
    fetch(cache=False)
    assert not re.search(construct, " ".join(fake_mast.requests()))


@pytest.mark.parametrize("fault", ["error", "504", "hang"])
def test_a_survey_goes_on_with_single_cones(fake_mast, fault):
    stars = TARGET.directional_offset_by(np.arange(0, 360, 60) * u.deg, 5 * u.arcmin)
    expected = Galex.survey(stars, band="NUV", cache=False)
    assert "as cones" in " ".join(fake_mast.requests())
    fake_mast.reset()
    fake_mast.fault_for = when("as cones", fault)
    with conf.set_temp("timeout", 2 if fault == "hang" else 120):
        assert np.array_equal(
            Galex.survey(stars, band="NUV", cache=False)["counts"], expected["counts"]
        )
    assert 1 <= sum("as cones" in sql for sql in fake_mast.requests()) <= 2


def test_an_outage_is_not_blamed_on_a_construct(fake_mast):
    fake_mast.always = "error"
    with conf.set_temp("retries", 1), pytest.raises(MastError):
        fetch()
    fake_mast.always = "ok"
    fake_mast.requests()
    fetch()
    assert "distinct" in fake_mast.requests()[0]


@pytest.mark.parametrize("fault", ["refuse", "wait"])
def test_coverage_comes_from_the_pointing_if_the_check_fails(fake_mast, fault):
    fake_mast.fault_for = when("PhotonsV", fault)
    with pytest.warns(GalexWarning, match="from the pointing alone"):
        assert list(Galex.query_coverage(TARGET, "NUV")["exposure"].value) == [200, 100, 50]


def test_a_few_seconds_of_photons_make_a_visit(late):
    assert list(Galex.query_coverage(TARGET, "NUV")["exposure"].value) == [20, 60]
    rest = galex_time(START + 2200 * DAY + np.array([13.1, 60]))
    with pytest.warns(NoCoverageWarning, match="no photons"):
        Galex.query_coverage(TARGET, "NUV", time_range=rest)


def test_time_range_narrows_the_first_query(fake_mast):
    fake_mast.max_rows = 30
    visits = Galex.query_coverage(TARGET, "NUV", time_range=galex_time([START + 5.5, START + 25]))
    assert list(visits["exposure"].value) == [19.5]
    assert sum("NearbyAspect" in sql for sql in fake_mast.requests()) == 1


def test_a_range_that_misses_says_when_to_look(fake_mast):
    before = {"time_range": ("2004-01-01", "2004-02-01")}
    with pytest.warns(NoCoverageWarning, match="between 2005-05-13T06:13:20.* and 2005-05-16"):
        Galex.query_coverage(TARGET, "NUV", **before)
    fake_mast.fault_for = when("earliest", "refuse")
    with pytest.warns(NoCoverageWarning, match="within time_range, GALEX never observed"):
        Galex.query_coverage(TARGET, "NUV", cache=False, **before)


def test_scans_start_small_and_grow(fake_mast):
    fetch(cache=False)
    assert scans(fake_mast)[0] == 100
    fetch(cache=False)
    assert sorted(map(round, scans(fake_mast))) == [50, 100, 200]


@pytest.mark.parametrize("fault", ["wait", "504", "hang"])
def test_the_length_that_works_is_learnt_once(fake_mast, fault):
    expected = fetch(cache=False).calibrate()
    fake_mast.reset()
    fake_mast.fault_for = lambda sql: fault if scanned_seconds(sql) > 90 else None
    with conf.set_temp("timeout", 3):
        assert_same(fetch().calibrate(), expected)
    fetch(cache=False)
    assert [seconds for seconds in scans(fake_mast) if seconds > 90] == [100]
    fetch()
    assert fake_mast.requests() == []


def test_an_interrupted_scan_resumes(fake_mast, monkeypatch):
    monkeypatch.setattr(transport, "MOST_IN_FLIGHT", 1)  # so that the first piece is in by then
    expected, whole = fetch(cache=False), sum(scans(fake_mast))
    fake_mast.reset()
    fake_mast.fault_for = when(r"PhotonsV where time >= 800(0001|086)", "404")
    with pytest.raises(MastError):
        fetch()
    fake_mast.reset()
    assert_same(fetch(), expected)
    assert sum(scans(fake_mast)) == pytest.approx(whole - 100, abs=1)


def run_pace(works, seconds=20_000):
    """The lengths that failed, and the number that worked, in scanning so many seconds."""
    pace, failed, worked = Pace(), [], 0
    while seconds > 0:
        if works(length := pace.hoped):
            pace.note_success(length, spare=50)
            seconds, worked = seconds - length, worked + 1
        else:
            pace.note_failure(length)
            failed.append(length)
    return failed, worked


@pytest.mark.parametrize("limit", [20, 90, 150, 400, 1500])
def test_few_scans_fail_whatever_the_limit(limit):
    failed, worked = run_pace(lambda length: length <= limit, 50 * limit)
    assert len(failed) <= 4
    assert worked <= 3 * 50


def test_chance_timeouts_do_not_wear_the_length_down():
    chance = np.random.default_rng(1)
    assert run_pace(lambda length: chance.random() > 0.2, 200_000)[1] < 2000


def test_only_very_quick_replies_allow_two_trials_at_once():
    (pace := Pace()).note_success(100, spare=10)
    assert (pace.trials, pace.safe, pace.hoped) == (1, 125, 800)
    pace.note_success(100, spare=50)
    assert pace.trials == 2
    pace.note_failure(800)
    pace.note_success(100, spare=50)
    assert (pace.trials, pace.safe) == (1, 100)


def test_slow_replies_stop_the_growth():
    (pace := Pace()).note_success(100, spare=0.5)
    assert pace.hoped == 100


def test_ya_comes_for_late_nuv_visits_and_is_never_a_false_zero(late, tmp_path):
    photons = fetch()
    photons.write(tmp_path / "mixed.fits")
    after = photons.time.galexsec > START + DAY
    assert 0 < after.sum() < len(after)
    for ya in (photons["ya"], PhotonList.read(tmp_path / "mixed.fits")["ya"]):
        np.testing.assert_equal(np.asarray(ya), np.where(after, 9, np.nan))
    assert "ya" not in fetch(band="FUV").colnames
    assert "ya" not in fetch(time_range=galex_time([START, START + 20])).colnames
    late.fault_for = when(r"\bya\b", "refuse")
    assert_same(fetch(cache=False), photons)
