import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, vstack
from comparing import assert_same_table
from reference import TARGET
from scipy import stats

from gphoton_ap import GalexWarning, LightCurveTable, SurveySummary
from gphoton_ap._variability.summaries import summarise
from gphoton_ap._variability.survey_search import rank_candidates, search_piece
from gphoton_ap.simulate import Pulsation, Source, simulate_photons

PLACES = TARGET.spherical_offsets_by(
    *np.mgrid[-180:181:120, -180:181:120].reshape(2, -1) * u.arcsec
)
FLARING, PULSING, ECLIPSED = 1, 6, 11


def scale(table, factor):
    """Multiply the rates, as light that is lost would."""
    table["rate"] *= factor
    return table


@pytest.fixture(scope="module")
def survey(scene):
    """Sixteen stars in two visits. Do not change it."""
    sources = [Source(place, 4 + 2 * k) for k, place in enumerate(PLACES)]
    sources[FLARING] = Source(PLACES[FLARING], 5, flares=[scene.flare(200, 60)])
    sources[PULSING] = Source(PLACES[PULSING], 40, pulsation=Pulsation(170 * u.s, 0.3))
    visits = [scene.visit(700), scene.visit(100, day=1)]
    photons = simulate_photons(TARGET, 310 * u.arcsec, sources, visits, sky=3e-4, seed=1)
    table = photons.to_lightcurves(PLACES, 12.8 * u.arcsec, scene.annulus, time_bin_size=10 * u.s)
    t = scene.seconds(table["time_bin_start"])
    return scale(table, 1 - 0.7 * ((table["source"] == ECLIPSED) & (np.abs(t - 300) < 45)))


def kinds(found):
    return sorted((int(row["source"]), str(row["kind"])) for row in found)


VARIABLES = [(FLARING, "flare"), (PULSING, "period"), (ECLIPSED, "dip")]


def test_each_variable_has_its_kind(scene, survey):
    found = survey.find_candidates()
    assert kinds(found) == VARIABLES
    assert list(found["significance"]) == sorted(found["significance"], reverse=True)
    flare, period, dip = found[np.argsort(found["source"])]
    assert scene.seconds(flare["time"]) == pytest.approx(200, abs=6)
    assert abs(period["period"] - 170 * u.s) < 4 * period["period_err"]
    assert scene.seconds(dip["time"]) == pytest.approx(305, abs=3)
    assert flare["significance"] == survey.curve(FLARING).find_flares()["significance"][0]
    assert flare["untested"] == ""
    assert found.meta["searched_visits"] == 32


def test_a_jump_that_dims_every_star(scene, survey):
    t = scene.seconds(survey["time_bin_start"])
    jumped = scale(survey.copy(), 1 - 0.5 * (np.abs(t - 500) < 15))
    assert (15, "dip") in kinds(jumped[jumped["source"] == 15].find_candidates())
    assert kinds(jumped.find_candidates()) == VARIABLES
    every = jumped.find_candidates(keep_instrumental=True)
    assert list(every["instrumental"][:4]) == [False] * 3 + [True]
    assert len(every) > 10
    assert all("other stars change with it" in cause for cause in every["cause"][3:])


def test_a_jump_that_moves_every_star_and_dims_a_blended_one(scene, survey):
    during = np.abs(scene.seconds(survey["time_bin_start"]) - 500) < 15
    table = scale(survey.copy(), 1 - 0.5 * (during & (survey["source"] == 15)))
    assert (15, "dip") in kinds(table.find_candidates())
    table["dec"][during & (table["source"] != 15)] += 8 * u.arcsec
    assert kinds(table.find_candidates()) == VARIABLES


def test_a_period_that_every_star_shares(scene, survey):
    t = scene.seconds(survey["time_bin_start"])
    wobbling = scale(survey.copy(), 1 + 0.2 * np.sin(2 * np.pi * t / 47))
    assert kinds(wobbling.find_candidates()) == VARIABLES


def test_a_glint_over_faint_stars_that_the_brightest_do_not_meet(scene):
    """Scattered light adds the same flux to each aperture, and this survey has no annuli."""
    east, north = np.mgrid[-210:211:60, -210:211:60].reshape(2, -1)
    places = TARGET.spherical_offsets_by(east * u.arcsec, north * u.arcsec)
    lit = np.flatnonzero((east < 0) & (north < 0))
    rates = [(0.5 if k == 9 else 5) if k in lit else 12 for k in range(len(places))]
    sources = [Source(place, rate) for place, rate in zip(places, rates, strict=True)]
    photons = simulate_photons(TARGET, 330 * u.arcsec, sources, [scene.visit(400)], seed=1)
    table = photons.to_lightcurves(places, 12.8 * u.arcsec, time_bin_size=10 * u.s)
    during = np.abs(scene.seconds(table["time_bin_start"]) - 200) < 25
    table["rate"][during & (table["source"] == 9)] += 5 * u.ct / u.s
    assert kinds(table.find_candidates()) == [(9, "flare")]
    table["rate"][during & np.isin(table["source"], lit[lit != 9])] += 5 * u.ct / u.s
    assert (9, "flare") not in kinds(table.find_candidates())


def test_a_trail_across_three_stars(scene, survey):
    def flashing(stars):
        table = survey.copy()
        at = np.abs(scene.seconds(table["time_bin_start"]) - 560) < 1
        table["rate"][at & np.isin(table["source"], stars)] += 25 * u.ct / u.s
        return table.find_candidates(keep_instrumental=True)

    assert not flashing([0])["instrumental"].any()
    assert list(flashing([0, 5, 10])["cause"][3:]) == ["a trail across several stars"] * 3


def test_a_pulsators_own_flare_is_kept_in_a_visit_that_shows_the_period(scene, survey):
    table = survey.copy()
    at = np.abs(scene.seconds(table["time_bin_start"]) - 410) < 1
    table["rate"][at & (table["source"] == PULSING)] += 22 * u.ct / u.s
    assert kinds(table.find_candidates()) == sorted([*VARIABLES, (PULSING, "flare")])


def test_the_number_of_curves_is_allowed_for(scene, survey):
    table = survey.copy()
    at = (np.abs(scene.seconds(table["time_bin_start"]) - 400) < 1) & (table["source"] == 3)
    table["rate"][at] = 15.3 * u.ct / u.s
    part = search_piece(table._data())
    (weak,) = (found := rank_candidates([part]))[found["source"] == 3]
    assert weak["false_alarm_probability"] == pytest.approx(
        stats.norm.sf(weak["significance"]) * 2.5 * 70 * 32 * 3, rel=0.01
    )
    many = rank_candidates([pickle.loads(pickle.dumps(part))] * 3000)
    assert set(kinds(many)) == set(VARIABLES)


def summarise_pieces(read):
    return SurveySummary._from_columns(*summarise(lambda: (piece._data() for piece in read())))


def test_pieces_give_what_the_whole_does(survey):
    pieces = [survey[survey["visit"] == k] for k in (1, 0)] + [survey[:0]]
    assert_same_table(summarise_pieces(lambda: pieces), survey.summary(), rtol=1e-9)
    halves = [survey[survey["source"] < 5], survey[survey["source"] >= 5]]
    assert_same_table(summarise_pieces(lambda: halves), survey.summary(), rtol=1e-9)
    parts = (search_piece(survey[survey["visit"] == k]._data()) for k in (0, 1))
    ranked, whole = rank_candidates(parts), survey.find_candidates()
    assert list(ranked["false_alarm_probability"]) == list(whole["false_alarm_probability"])


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_saved_curves_are_searched_and_candidates_saved(survey, tmp_path, suffix):
    survey[::-1].write(tmp_path / f"curves.{suffix}")
    LightCurveTable.read(tmp_path / f"curves.{suffix}").find_candidates().write(
        tmp_path / f"found.{suffix}"
    )
    assert kinds(QTable.read(tmp_path / f"found.{suffix}")) == VARIABLES


def test_what_cannot_be_searched(survey):
    for table in (survey[:0], survey[:3]):
        with pytest.warns(GalexWarning, match="no visit has 5 usable bins"):
            assert table.find_candidates().colnames == survey.find_candidates().colnames
    with pytest.raises(ValueError, match="bins overlap"):
        vstack([survey, survey]).find_candidates()
    with pytest.raises(ValueError, match="between 0 and 1"):
        survey.find_candidates(false_alarm=2)


def test_a_curves_summary_is_its_row_of_the_tables(survey, tmp_path):
    curve, row = survey.curve(FLARING), survey.summary()[FLARING]
    curve.summary().write(tmp_path / "summary.fits")
    (own,) = SurveySummary.read(tmp_path / "summary.fits")
    for name in row.colnames[5:]:
        assert u.isclose(own[name], row[name]), name
    assert u.isclose(curve.correct_aperture().summary()["mag"][0], row["total_mag"])
    assert curve[:0].summary()["good_bins"][0] == 0


def test_the_summary_is_fair_to_a_few_counts(scene):
    """FUV stars of 22 mag in 1 s bins, which hold a photon one time in eight."""
    places = TARGET.spherical_offsets_by(
        *np.mgrid[-350:351:100, -350:351:100].reshape(2, -1) * u.arcsec
    )
    sources = [Source(place, 0.053) for place in places]
    photons = simulate_photons(
        TARGET, 550 * u.arcsec, sources, [scene.visit(500)], band="FUV", seed=1
    )
    summary = photons.to_lightcurves(
        places, 12.8 * u.arcsec, scene.annulus, time_bin_size=1 * u.s
    ).summary()
    assert stats.kstest(summary["p_constant"], "uniform").pvalue > 0.01
    assert summary["peak_sigma"].max() < 4.5
    assert np.mean(summary["reduced_chi2"]) == pytest.approx(1, abs=0.03)
    pulls = (summary["rate"].value - 0.053 * 10**-0.036) / summary["rate_err"].value
    assert np.std(pulls) == pytest.approx(1, abs=0.25)
