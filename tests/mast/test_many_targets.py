"""Coverage and surveys of lists of targets, and the commands for them."""

import warnings
from urllib.parse import urlencode

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from fake_mast import DAY, NEIGHBOUR, START
from mast.fetching import assert_same_sums, when
from reference import TARGET, galex_time

from gphoton_ap import Galex, GalexWarning, LightCurveTable, MastError, NoCoverageWarning, conf
from gphoton_ap._geometry import sphere
from gphoton_ap._geometry.shapes import Shape
from gphoton_ap._instrument.constants import NUV
from gphoton_ap._mast import cones, queries, sql
from gphoton_ap._mast.transport import payload

pytestmark = pytest.mark.usefixtures("fresh")

RINGS = 6 * u.arcsec, [12, 25] * u.arcsec
# The stars; blank sky whose annuli overlap theirs; and two places that the dither carries in and
# out of the effective field.
ANGLES, OFFSETS = [0, 0, 100, 200, 300, 57, 230], [0, 40, 35, 60, 45, 2000, 1960]
STARS = TARGET.directional_offset_by(ANGLES * u.deg, OFFSETS * u.arcsec)
NOWHERE = SkyCoord(10, -20, unit="deg")


@pytest.fixture
def apart(monkeypatch):
    """A cone for each target, as in longer visits."""
    monkeypatch.setattr(cones, "_ROWS_PER_CONE", 0)
    monkeypatch.setattr(cones, "_WIDEST_SHARING", 1)


@pytest.fixture
def listed(folder):
    rows = [("flare star", TARGET), ("nowhere", NOWHERE), ("its neighbour", NEIGHBOUR)]
    table = Table(rows=[(n, p.ra.deg, p.dec.deg) for n, p in rows], names=["name", "ra", "dec"])
    table.write(folder / "targets.csv")
    return table


def survey(stars, **options):
    return Galex.survey(stars, *RINGS, **{"band": "NUV", "time_bin_size": 20 * u.s} | options)


def single(star, band="NUV", **options):
    photons = Galex.query_region(star, 25 * u.arcsec, band, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*neighbour")
        return photons.to_lightcurve(*RINGS, time_bin_size=20 * u.s)


def test_coverage_of_many_is_each_ones_own(fake_mast):
    table = Galex.query_coverage(STARS)
    assert len(fake_mast.requests()) <= 8
    assert table.colnames == ["source", "name", "band", "start", "stop", "exposure"]
    assert len(set(table["exposure"].value)) > 3
    for k, star in enumerate(STARS):
        own, alone = table[table["source"] == k], Galex.query_coverage(star)
        assert len(own) == len(alone)
        assert all(np.all(own[name] == alone[name]) for name in alone.colnames)


def test_every_form_of_list(listed, folder):
    texts = [f"{row['ra']} {row['dec']}" for row in listed]
    places = SkyCoord(listed["ra"], listed["dec"], unit="deg")
    for given, names in (
        ("targets.csv", listed["name"]),
        (folder / "targets.csv", listed["name"]),
        (listed, listed["name"]),
        (listed.to_pandas(), listed["name"]),
        (texts, texts),
        (places, "012"),
        (list(places), "012"),
    ):
        with pytest.warns(NoCoverageWarning, match=f"source '{names[1]}': GALEX never observed"):
            table = Galex.query_coverage(given, "NUV")
        assert list(table["name"]) == [names[k] for k in (0, 0, 2, 2)]
        assert [(row["source"], row["status"]) for row in table.meta["missing"]] == [
            (1, "no coverage")
        ]
    with pytest.raises(FileNotFoundError, match=r"other\.csv"):
        Galex.query_coverage("other.csv")
    with pytest.raises(ValueError, match="list of targets is empty"):
        Galex.query_coverage([])


def test_a_long_list_of_absences_is_summed_up():
    with pytest.warns(NoCoverageWarning) as caught:
        table = survey(SkyCoord(np.arange(14) * 5, np.zeros(14), unit="deg"))
    assert (len(table), len(table.meta["missing"]), len(caught)) == (0, 14, 11)
    assert "4 more of the 14" in str(caught[-1].message)


@pytest.mark.parametrize("way", ["shared", "apart", "one a request"])
def test_each_curve_equals_a_single_querys(fake_mast, request, way):
    if way != "shared":
        request.getfixturevalue("apart")
    fake_mast.fault_for = when("as cones", "refuse" if way == "one a request" else None)
    table = survey(STARS, band="both")
    sent = fake_mast.requests()
    assert sum("as cones" in each for each in sent) == 1 or way != "one a request"
    assert set(table["eclipse"]) == {1, 2, 3}
    for k, band in [*((k, "NUV") for k in range(len(STARS))), (0, "FUV"), (6, "FUV")]:
        assert_same_sums(table.curve(k, band=band), single(STARS[k], band))


def test_moving_targets_and_a_range_of_time():
    motion = {"pm_ra_cosdec": [0, 0] * u.mas / u.yr, "pm_dec": [2000, 0] * u.mas / u.yr}
    then = TARGET.directional_offset_by(0 * u.deg, [21.3, 40] * u.arcsec)
    stars = SkyCoord(then.ra, then.dec, obstime=Time("J2016"), **motion)
    times = {"time_range": galex_time([START + 30.5, START + DAY + 50])}
    table = survey(stars, **times)
    assert_same_sums(table.curve(0), single(stars[0], **times))
    assert np.median(table.curve(0)["rate"].value) == pytest.approx(20 * 0.81, rel=0.1)


@pytest.mark.usefixtures("apart")
def test_a_target_that_fails_is_reported_and_the_rest_go_on(fake_mast):
    expected = survey(STARS[:3], cache=False)
    fake_mast.fault_for = when(r"55\.27918.*[ ,]800086", "error")  # the neighbour's second visit
    with pytest.warns(GalexWarning, match="request failed, for source '1'.*transport-level"):
        table = survey(STARS[:3])
    lost = (expected["source"] == 1) & (expected["eclipse"] == 2)
    for name in ("source", "counts", "background_counts"):
        assert np.array_equal(table[name], expected[name][~lost])
    assert [(row["source"], row["status"]) for row in table.meta["missing"]] == [(1, "failed")]
    fake_mast.reset()
    assert np.array_equal(survey(STARS[:3])["counts"], expected["counts"])
    assert len(fake_mast.requests()) == 1


def test_a_target_whose_pointing_fails(fake_mast):
    fake_mast.fault_for = when(r"Eq\(10\.0", "503")
    for call in (survey, Galex.query_coverage):
        with pytest.warns(GalexWarning, match="request failed, for source '0'.*HTTP 503"):
            assert set(call(SkyCoord([NOWHERE, TARGET]))["source"]) == {1}


def test_a_service_that_is_down_stops_the_survey(fake_mast):
    fake_mast.always = "503"
    with conf.set_temp("retries", 1), pytest.raises(MastError, match="not answering"):
        survey(SkyCoord(np.arange(70) * 5, np.zeros(70), unit="deg"))
    assert len(fake_mast.requests()) < 25
    fake_mast.reset()
    fake_mast.fault_for = when("AllColumns", "refuse")
    with pytest.raises(MastError, match="Incorrect syntax"):
        survey(STARS)


def test_an_interrupted_survey_resumes(fake_mast, monkeypatch):
    from gphoton_ap._photometry import survey as measuring

    expected, measure = survey(STARS[:3], cache=False), measuring.measure_many

    def interrupt(runs, observation, *rest):
        if observation.aspect.eclipse[0] == 2:
            raise KeyboardInterrupt
        return measure(runs, observation, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(measuring, "measure_many", interrupt)
        survey(STARS[:3])
    fake_mast.requests()
    assert np.array_equal(survey(STARS[:3])["rate"], expected["rate"])
    assert not any(" 800000" in each or ",800000" in each for each in fake_mast.requests())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catalog": None}, "catalog is required"),
        ({"workers": 0}, "workers must be"),
        ({"radius": 0.01}, "radius needs units"),
        ({"band": "UV"}, "band must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(fake_mast, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Galex.survey(**{"catalog": STARS} | options)
    assert fake_mast.requests() == []


@pytest.mark.parametrize("centre", [(0.0, 0.0), (123.0, 89.95)])
def test_cones_hold_their_circles_and_close_ones_share(centre):
    east, north = np.random.default_rng(3).uniform(-1800, 1800, (2, 200))
    east[:50], north[:50] = east[:50] / 30, north[:50] / 30
    ra, dec = sphere.deproject(east, north, *centre)
    shared = cones.share([Shape.ring(*place, 55) for place in zip(ra, dec, strict=True)], 1.0)
    assert sorted(np.concatenate([members for _, members in shared])) == list(range(200))
    for cone, members in shared:
        reach = sphere.separation(ra[members], dec[members], cone.ra, cone.dec) + 55
        assert reach.max() <= cone.reach
    assert sum((members < 50).any() for _, members in shared) <= 3


def test_the_longest_queries_fit_in_an_address():
    span, cone = (1_000_000_000_000, 1_000_001_700_000), Shape.ring(244.123, -55.123, 55)
    for query in (
        queries.photons_in_cones(NUV, [cone] * sql.MOST_CONES, span),
        queries.aspect_during([span] * sql.MOST_SPANS),
        queries.good_events(NUV, [span] * sql.MOST_COUNTS),
        queries.visits("photoextractid", [6 * 10**18] * sql.MOST_IDS),
    ):
        assert len(urlencode(payload(query))) <= 2048


def test_the_survey_command_needs_only_a_list(listed, command, fake_mast):
    status, out, errors = command("survey", "targets.csv")
    assert status == 0
    assert "Wrote 4 light curves to targets_curves.parquet" in out
    assert "warning: no coverage of source 'nowhere': GALEX never observed" in errors
    table = LightCurveTable.read("targets_curves.parquet")
    assert table.curve("flare star", band="NUV")["rate"].value == pytest.approx(18.9, rel=0.06)
    assert table.meta["missing"][0]["name"] == "nowhere"
    Galex.clear_cache()
    fake_mast.fault_for = when(r"Eq\(10\.0", "refuse")
    status, _, errors = command("survey", "--catalog", "targets.csv", "-o", "again.fits")
    assert (status, len(LightCurveTable.read("again.fits"))) == (1, len(table))
    assert "requests failed for 1 of the sources" in errors


def test_a_streamed_survey_is_the_same_table(tmp_path):
    stars = SkyCoord([TARGET, NOWHERE, NEIGHBOUR])
    with pytest.warns(NoCoverageWarning):
        whole, streamed = survey(stars), survey(stars, output=tmp_path / "curves.parquet")
    assert (len(streamed), streamed.meta["missing"]) == (len(whole), whole.meta["missing"])
    assert_same_sums(streamed.curve(2), whole.curve(2))
    with pytest.raises(FileExistsError):
        survey(stars, output=tmp_path / "curves.parquet")
    with conf.set_temp("max_memory", 1000), pytest.raises(ValueError, match="output"):
        survey(stars)


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "parquet"])
def test_the_commands_list_of_candidates_may_be_empty(listed, command, ending):
    words = "survey", "targets.csv", "--stream", "--candidates", f"found.{ending}"
    assert "needs bins" in command(*words)[2]
    status, out, _ = command(*words, "-s", 10, "-b", "NUV")
    assert status == 0
    assert f"Wrote 0 candidates to found.{ending}" in out
    assert "significance" in Table.read(f"found.{ending}").colnames


def test_the_find_command_takes_a_list(listed, command):
    status, out, errors = command(
        "find", "targets.csv", "-b", "NUV", "--t0", START + 150, "-f", "v.csv"
    )
    assert status == 0
    assert "'its neighbour' NUV: 150 s in 2 visits\n    2005-05-13T06:15:50.995 to" in out
    assert "source 'nowhere'" in errors
    visits = Table.read("v.csv")
    assert list(visits["source"]) == [0, 0, 2, 2]
    assert list(visits["t1"] - visits["t0"]) == list(visits["exposure"]) == [50, 100] * 2
    assert "is for one position" in command("find", "targets.csv", "--suggest")[2]


def test_the_doctor_says_what_fell_back_and_what_differs(command, fake_mast):
    fake_mast.fault_for = when(r"distinct|join", "refuse")
    with conf.set_temp("server", fake_mast.server.replace("//", "//me:secret@")):
        status, out, errors = command("doctor")
    lines = {line[13:36].strip(): line for line in out.splitlines()}
    assert status == 1
    assert "secret" not in out
    assert lines["pointing"].startswith("differs")  # the known star is not in this server
    assert "0 s in 0 visits, where 179 s in 2 visits are known" in lines["pointing"]
    assert lines["coadd catalogue"].startswith("fell back")
    assert "Incorrect syntax" in lines["coadd catalogue"]
    assert "is not the mission's" in lines["calibration files"]
    assert "did not work: pointing, photons" in errors


def test_the_doctor_gives_up_on_a_silent_server(command, fake_mast):
    fake_mast.always = "hang"
    status, out, _ = command("doctor", "--timeout", "0.2")
    assert (status, out.count("\nFAILED"), out.count("\nskipped")) == (1, 3, 12)
    assert "no reply in" in out
