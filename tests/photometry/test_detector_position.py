"""The corrections for place and dither, and the systematic error, on real and simulated stars."""

import importlib.util
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack
from astropy.time import Time
from injections import pointings
from numpy.testing import assert_allclose
from reference import DATA, TARGET, needs_reference
from scipy import stats

from gphoton_ap import Flag, GalexWarning, LightCurve
from gphoton_ap._instrument.fitted import NUV_LOSS
from gphoton_ap.simulate import Effects, Visit

# With no roll, a target north of the pointing lies on the detector's upper edge.
TOP = TARGET.directional_offset_by(180 * u.deg, 1750 * u.arcsec)
LOSSY = Effects(position_loss=True)


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GalexWarning)
        return LightCurve.read(path).subtract_background("mcat")


def scaled(curve, factor):
    """A curve whose aperture gave so many times the counts."""
    sums = curve._data().sums()
    sums["weighted_counts"] = sums["weighted_counts"] * factor
    return LightCurve._from_sums(sums, dict(curve.meta))


@pytest.fixture(scope="module")
def script():
    path = Path(__file__).parents[2] / "scripts" / "fit_real_detector.py"
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def two_places(scene):
    """A simulated star of 300 count/s, at the centre and then on the upper edge."""
    visits = [scene.visit(60), scene.visit(480, day=1, pointing=TOP)]
    return scene.measure(scene.photons(300, visits=visits, effects=LOSSY))


@needs_reference
def test_hot_stars_repeat_when_each_is_left_out_of_the_fit(script):
    runs = script.hot_star_runs(DATA)
    model = script.fit_map(script.standard_visits(DATA, "NUV"))
    before = script.deviations(runs["star"], np.log(runs["rate"].to_numpy()))
    after, bright = script.left_out_stars(model, runs), runs["mean"].to_numpy() > 100
    assert np.std(before[bright]) == pytest.approx(0.121, abs=0.002)
    assert np.std(after[bright]) < 0.045
    assert np.std(after[~bright]) <= np.std(before[~bright])
    shipped = script.fit_strength(model, runs)
    assert_allclose([*shipped.map, shipped.knee], [*NUV_LOSS.map, NUV_LOSS.knee], atol=1e-3)


@needs_reference
@pytest.mark.parametrize(
    ("band", "corrected", "legs"),
    [("nuv", False, False), ("nuv", True, False), ("fuv", True, True), ("fuv", False, False)],
)
def test_the_standard_star_scatters_as_its_total_error_says(band, corrected, legs):
    curve = read(DATA / "paper" / f"lds749b_{band}.csv").remove_flagged()
    curve = curve[curve["detector_radius"] < 0.55 * u.deg]
    if legs:
        curve["flags"] |= (curve["legs"] <= 3) * np.int32(Flag.EARLY_CALIBRATION_LEG)
    if corrected:
        curve = curve.correct_detector_position()
    rate = curve["rate"].value
    pull = abs(rate - np.median(rate)) / np.hypot(curve["rate_err"], curve["rate_sys_err"]).value
    assert 0.6 < np.mean(pull < 1) < 0.8
    assert np.mean(pull < 3) > 0.95


@needs_reference
@pytest.mark.filterwarnings("ignore:the position correction is an extrapolation")
def test_a_real_rise_is_not_flattened():
    curve = read(DATA / "paper" / "lds749b_nuv.csv")[::7]
    for factor in (0.1, 0.5, 1, 1.3, 2, 4):
        low, high = (scaled(curve, factor * k).correct_detector_position() for k in (1, 1.2))
        assert np.nanmin(high["rate"] / low["rate"]) > 1.18


@needs_reference
def test_the_dither_comes_out_of_real_stars_and_a_pulsation_stays():
    def chi2(curve):
        return np.sum(((curve["rate"] - curve["rate"].mean()) / curve["rate_err"]) ** 2).value

    ratios, kept = [], []
    for path in sorted((DATA / "real_curves" / "hot_stars").glob("[FHMP][BSCG]*_00[0-3]*")):
        curve = read(path).remove_flagged()
        t = curve.time.galexsec
        for rows in pointings(curve):
            if len(rows) >= 48 and curve["rate"][rows].mean().value > 100:
                visit, wave = curve[rows], np.sin(2 * np.pi * t[rows] / 50)
                steady = visit.remove_dither()
                ratios.append(np.array([chi2(visit), chi2(steady)]) / (len(rows) - 1))
                added = scaled(visit, 1 + 0.05 * wave).remove_dither()["rate"] / steady["rate"] - 1
                kept.append(added.value @ wave / (wave @ wave) / 0.05)
    before, after = np.median(ratios, axis=0)
    assert len(ratios) > 20
    assert after < 0.85 * before
    assert_allclose(kept, 1, atol=0.05)
    assert np.mean(kept) == pytest.approx(1, abs=0.02)


def test_the_edge_is_referred_to_the_centre(two_places):
    centre, edge = two_places.rebin()["rate"].value
    assert edge < 0.8 * centre
    corrected = two_places.correct_detector_position()
    assert_allclose(corrected.rebin()["rate"].value, centre, rtol=0.02)
    assert_allclose(corrected.rebin(time_bins="all")["rate"].value, centre, rtol=0.03)
    assert corrected["rate_sys_err"][-1] < two_places["rate_sys_err"][-1] / 2
    pull = (corrected["rate"] - corrected["rate"][6:].mean()) / corrected["rate_err"]
    assert np.std(pull.value[6:]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("step", [0.1, 10])
def test_the_corrections_neither_magnify_noise_nor_are_biased_by_it(scene, step):
    """At this rate the loss grows fastest, so a bin's own noisy rate would be the worst guide."""
    photons = scene.photons(230, visits=[scene.visit(240, pointing=TOP)], effects=LOSSY)
    curve = scene.measure(photons, step).correct_aperture()
    placed = curve.correct_detector_position()
    assert placed["rate"].mean().value == pytest.approx(230, rel=0.02)
    for each in (placed, placed.correct_nonlinearity(), placed.rebin(2 * step * u.s)):
        assert stats.variation(each["rate"].value) <= 1.001 * stats.variation(curve["rate"].value)
    assert_allclose(placed["rate_err"] / placed["rate"], curve["rate_err"] / curve["rate"])
    whole = placed.rebin(), curve.rebin().correct_detector_position()
    assert_allclose(*(each["rate_err"] for each in whole), rtol=0.02)


def test_a_flare_and_a_pulsation_are_corrected_for_their_own_rates(scene):
    visits = [scene.visit(600, pointing=TOP)]
    for signal, measure in (
        ({"flares": [(300, 150)]}, lambda curve: curve.find_flares()["excess_counts"]),
        ({"pulse": (47, 0.2)}, lambda curve: curve.periodogram().peaks["amplitude"][:1]),
    ):
        ideal, lossy = (
            scene.measure(scene.photons(200, visits=visits, **signal, **effects), 5)
            for effects in ({}, {"effects": LOSSY})
        )
        assert measure(lossy) < 0.75 * measure(ideal)
        assert_allclose(measure(lossy.correct_detector_position()), measure(ideal), rtol=0.1)


@pytest.mark.parametrize(("amplitude", "own_rates"), [(0.3, False), (0.08, True)])
def test_a_slow_variation_is_restored_if_it_is_large_or_on_request(scene, amplitude, own_rates):
    visits = [scene.visit(1500, pointing=TOP)]
    ideal, lossy = (
        scene.measure(scene.photons(200, visits=visits, pulse=(1500, amplitude), **effects), 50)
        for effects in ({}, {"effects": LOSSY})
    )
    placed = lossy.correct_detector_position(own_rates=own_rates)
    before, after, truth = (stats.variation(each["rate"].value) for each in (lossy, placed, ideal))
    assert before < 0.8 * truth
    assert after == pytest.approx(truth, rel=0.1)


def test_a_dips_depth_is_that_of_the_corrected_rate(scene):
    curve = scene.measure(scene.photons(230, visits=[scene.visit(pointing=TOP)], effects=LOSSY))
    eclipsed = scaled(curve, np.where(np.abs(np.arange(len(curve)) - 30) < 6, 0.8, 1))
    placed = eclipsed.correct_detector_position()
    depth = 1 - placed["rate"][25:36].mean() / placed["rate"][:24].mean()
    assert depth > 0.25
    assert placed.find_dips()["depth"] == pytest.approx([depth.value], abs=0.02)


def test_overlapping_bins_are_each_corrected_for_their_own_rate(two_places):
    twice = vstack([two_places, two_places]).correct_detector_position()
    once = two_places.correct_detector_position()
    assert twice["rate"].mean().value == pytest.approx(once["rate"].mean().value, rel=0.003)


def test_the_corrections_compose_in_any_order(two_places, tmp_path):
    first = two_places.correct_detector_position().remove_dither().correct_nonlinearity()
    second = two_places.correct_nonlinearity().remove_dither().correct_detector_position()
    assert_allclose(first["rate"], second["rate"], rtol=1e-3)
    first.write(tmp_path / "curve.fits")
    assert_allclose(LightCurve.read(tmp_path / "curve.fits").rebin()["rate"], first.rebin()["rate"])
    for step in ("correct_detector_position", "remove_dither"):
        with pytest.raises(ValueError, match=f"{step} has already been applied"):
            getattr(first, step)()


def test_the_dither_comes_out_only_where_it_shows(two_places, scene):
    edge = two_places[6:]
    steady = edge.remove_dither()
    assert np.std(edge["rate"] / edge["rate_err"].mean()) > 1.3
    assert np.std(steady["rate"] / steady["rate_err"].mean()) < 1.15
    assert steady["rate"].mean().value == pytest.approx(edge["rate"].mean().value, rel=0.003)
    flaring = scene.curve(5, flares=[(200, 100)], visits=[scene.visit(900)])
    assert np.array_equal(flaring.remove_dither()["rate"], flaring["rate"])


def test_the_systematic_error_does_not_average_down(scene):
    photons = scene.photons(20)
    short = scene.measure(photons)
    whole = short.rebin()
    assert whole["rate_sys_err"][0].value == pytest.approx(short["rate_sys_err"].mean().value, 0.02)
    outer = scene.photons(20, visits=[scene.visit(100, pointing=TOP)])
    small, large = (outer.to_lightcurve(r * u.arcsec) for r in (3.8, 17.3))
    assert small["rate_sys_err"] / small["rate"] > 3 * large["rate_sys_err"] / large["rate"]


def test_fuv_is_unchanged(scene):
    curve = scene.curve(100, visits=[scene.visit(50, pointing=TOP)], band="FUV")
    assert np.array_equal(curve.correct_detector_position()["rate"], curve["rate"])


def test_an_extrapolation_and_a_mixed_bin_are_warned_of(scene, two_places):
    late = Visit(Time("2012-05-01"), 20 * u.s, pointing=TOP)
    curve = scene.photons(200, visits=[late]).to_lightcurve(scene.aperture)
    with pytest.warns(GalexWarning, match="extrapolation for 1 bins after August 2011"):
        curve.correct_detector_position()
    with pytest.warns(GalexWarning, match="several positions"):
        two_places.rebin(time_bins="all").correct_detector_position()
    with pytest.raises(ValueError, match="differ in corrections"):
        vstack([two_places[:3], two_places[3:].correct_detector_position()])


def test_visits_at_different_places_join_at_their_corrected_rates(scene):
    visits = [scene.visit(200), scene.visit(200, day=1, pointing=TOP)]
    curve = scene.measure(scene.photons(300, visits=visits, effects=LOSSY))
    corrected = curve.correct_detector_position()
    mean = np.average(corrected["rate"].value, weights=corrected["exposure"].value)
    phases = corrected.fold(50 * u.s).rebin(phase_bins=5)
    for joined in (corrected.rebin(time_bins="all"), phases.rebin(phase_bins=1)):
        assert joined["rate"][0].value == pytest.approx(mean, rel=0.003)
    assert_allclose(phases["rate"].value, mean, rtol=0.025)
    with pytest.warns(GalexWarning, match="bins of phase may span several positions"):
        curve.fold(50 * u.s).rebin(phase_bins=5).correct_detector_position()


def test_remove_dither_leaves_flares_and_slow_changes(scene):
    """The dither's radius drifts, so a polynomial in place can follow a hump in time."""
    visits = [scene.visit(900, day=day) for day in range(6)]
    flares = [(86400 * day + 100 + 30 * day + later, 60) for day in range(6) for later in (0, 240)]
    for photons in (
        scene.photons(1, flares=flares, visits=visits),
        scene.photons(60, pulse=(700, 0.1), visits=visits),
    ):
        curve = scene.measure(photons)
        assert_allclose(curve.remove_dither()["rate"], curve["rate"])


def test_remove_dither_warns_when_it_changes_a_faint_star(scene):
    curve = scene.curve(20, pulse=(120, 0.15), visits=[scene.visit(1200)])
    with pytest.warns(GalexWarning, match="or the star's own"):
        curve.remove_dither()
