import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, vstack
from drawn_curves import drawn, seconds
from drawn_curves import flare as burst
from reference import TARGET
from scipy import stats

from gphoton_ap import Flag, GalexWarning
from gphoton_ap._variability import detection
from gphoton_ap._variability.ranking import poisson_sigma
from gphoton_ap.analysis import flare_completeness, inject_flare
from gphoton_ap.simulate import Source, simulate_photons


@pytest.fixture(scope="module")
def flaring(scene):
    return scene.curve(10, [(205, 150, 8, 40)])


def test_a_flare_is_measured(scene, flaring):
    table = flaring.find_flares(distance=20 * u.pc)
    (flare,) = table
    counts = 150 * (8 + 40)
    fluence = counts * 2.06e-16 * 729.94 * u.erg / u.cm**2
    assert scene.seconds(flare["peak"]) == pytest.approx(205, abs=5.01)
    assert 140 <= scene.seconds(flare["start"]) <= 190
    assert 330 <= scene.seconds(flare["stop"]) <= 520
    assert flare["quiet_rate"].value == pytest.approx(10, rel=0.06)
    assert flare["amplitude"].value == pytest.approx(126, rel=0.1)  # the mean over its bin
    assert flare["equivalent_duration"].value == pytest.approx(counts / 10, rel=0.1)
    assert abs(flare["fluence"] - fluence) < 3 * flare["fluence_err"] < 0.1 * fluence
    assert u.isclose(flare["energy"], 4 * np.pi * (20 * u.pc) ** 2 * flare["fluence"])
    assert u.isclose(flare["bolometric_energy"], flare["energy"] / 0.133)
    assert not flare["truncated"]
    assert not flare["nonlinear"]
    assert table.meta["band_width"] == 729.94 * u.AA
    assert table.meta["searched_time"] == 600 * u.s


def test_the_table_can_be_saved(flaring, tmp_path):
    near = SkyCoord(TARGET.ra, TARGET.dec, distance=20 * u.pc)
    flaring.find_flares(distance=near).write(tmp_path / "flares.ecsv")
    saved = QTable.read(tmp_path / "flares.ecsv")
    assert u.isclose(saved.meta["distance"], 20 * u.pc)
    assert u.allclose(saved["fluence"], flaring.find_flares()["fluence"])


def test_significance_follows_the_poisson_tail():
    for expected in (0.05, 2, 30, 5000):
        counts = stats.poisson.isf(3e-7, expected) + 1
        exact = stats.norm.isf(stats.poisson.sf(counts - 1, expected))
        assert exact - 0.3 < poisson_sigma(counts, expected) < exact + 0.02


@pytest.mark.parametrize("rate", [0.2, 3, 100])
@pytest.mark.parametrize("step", [1, 10])
def test_steady_stars_have_none(scene, rate, step):
    visits = [scene.visit(1500), scene.visit(100, day=1)]
    table = scene.curve(
        rate, visits=visits, step=step, band="FUV" if rate < 1 else "NUV"
    ).find_flares()
    assert len(table) == 0
    assert table.meta["reason"] == ""


def test_a_flare_on_an_unseen_star(scene):
    (flare,) = scene.curve(0, [(300, 4, 3, 15)], band="FUV", step=2).find_flares()
    assert flare["excess_counts"].value == pytest.approx(72, rel=0.4)
    assert np.isnan(flare["equivalent_duration"])


def test_each_visit_has_its_own_level(scene):
    dim = scene.curve(5, [(300, 40)])
    bright = scene.curve(80, visits=[scene.visit(day=3)])
    (flare,) = vstack([bright, dim]).find_flares()
    assert flare["quiet_rate"].value == pytest.approx(5, rel=0.15)
    assert flare["visit"] == 0


def test_a_flare_that_fills_the_visit(scene):
    (flare,) = scene.curve(10, [(95, 300, 5, 400)]).find_flares()
    assert flare["quiet_rate"].value == pytest.approx(10, rel=0.15)
    assert flare["excess_counts"].value == pytest.approx(
        1500 + 12e4 * (1 - np.exp(-505 / 400)), rel=0.03
    )
    assert flare["truncated"]


def test_a_flat_top_that_fills_a_short_visit(scene):
    bursts = [(t, 40, 3, 20) for t in range(45, 110, 8)]
    (flare,) = scene.curve(10, bursts, visits=[scene.visit(100)]).find_flares()
    assert flare["truncated"]
    assert flare["quiet_rate"].value < 15


@pytest.mark.parametrize(("length", "decay"), [(110, 120), (300, 200)])
def test_a_flare_that_leaves_no_quiescent_bins_is_still_found(length, decay):
    (flare,) = drawn(lambda t: 3 + burst(t, 20, 22, 8, decay), [(0, length)]).find_flares()
    assert seconds(flare["peak"]) == pytest.approx(30, abs=20)
    assert flare["excess_counts"].value < 22 * (8 + decay)
    assert flare["truncated"] or length > decay


@pytest.mark.parametrize(("length", "peak"), [(110, 35), (220, 60)])
def test_a_slow_flare_early_in_a_short_visit_is_no_eclipse(length, peak):
    curve = drawn(lambda t: 20 + burst(t, peak, 500, 5, 400), [(0, length)])
    assert (len(curve.find_flares()), len(curve.find_dips())) == (1, 0)


@pytest.mark.parametrize("step", [2, 10])
def test_a_low_start_does_not_make_a_short_visit_a_flare(step):
    curve = drawn(lambda t: np.where(t < 10, 4, 40), [(0, 110)], step)
    assert len(curve.find_flares()) == len(curve.find_dips()) == 0


def test_a_search_says_when_it_stops_short(monkeypatch):
    monkeypatch.setattr(detection, "_MOST_STEPS", 4)
    curve = drawn(lambda t: 5 + sum(burst(t, 50 + 83 * k, 80, 2, 5) for k in range(10)))
    with pytest.warns(GalexWarning, match="stopped at its limit"):
        curve.find_flares()


@pytest.mark.parametrize("peak", [-20, 610])
def test_flares_cut_short(scene, peak):
    (flare,) = scene.curve(10, [(peak, 200, 20, 60)]).find_flares()
    assert flare["truncated"]
    assert scene.seconds(flare["peak"]) == pytest.approx(np.clip(peak, 5, 595), abs=0.01)


def test_a_bright_peak_is_kept_and_marked(scene):
    (flare,) = scene.curve(10, [(305, 600)]).find_flares()
    assert flare["nonlinear"]
    assert flare["flags"] & Flag.NONLINEAR
    assert flare["peak_rate"].value > 400


@pytest.mark.parametrize("step", [0.5, 10])
def test_a_flare_in_the_tail_of_another(scene, step):
    table = scene.curve(10, [(150, 300, 5, 60), (400, 60, 4, 20)], step=step).find_flares()
    assert scene.seconds(table["peak"]) == pytest.approx([150, 400], abs=8)


def test_short_dropouts_are_bridged(scene):
    visits = [scene.visit(dropouts=[(230, 260) * u.s])]
    curve = scene.curve(10, [(200, 200, 5, 60)], visits=visits)
    (flare,) = curve.find_flares()
    assert flare["bridged"] == 30 * u.s
    assert flare["excess_counts"].value == pytest.approx(200 * 65, rel=0.05)
    assert list(curve.find_flares(max_gap=20 * u.s)["truncated"]) == [True, True]


def test_dropping_flagged_bins_first_changes_nothing(scene):
    curve = scene.curve(10, [(200, 200)], visits=[scene.visit(dropouts=[(221, 229) * u.s])])
    assert curve.flagged().sum() == 1
    assert curve.remove_flagged().find_flares()["fluence"] == curve.find_flares()["fluence"]


def test_pulsations_hotspots_and_eclipses_are_not_flares(scene, pulsator, crossing):
    assert len(scene.measure(pulsator).find_flares()) == 0
    assert len(crossing.find_flares()) == 0
    assert len(crossing.find_flares(flags=0)) == 0
    for step in (1, 10):
        eclipsed = scene.curve(50, step=step)
        eclipsed["rate"][200 // step : 380 // step] *= 0.1
        assert len(eclipsed.find_flares()) == 0


def test_a_step_between_legs_is_not_a_flare(scene):
    curve = scene.curve(100)
    curve["rate"][40:] *= 1.22
    assert len(curve.find_flares()) == 1
    curve["detector_x"][40:] += 300
    assert len(curve.find_flares()) == 0
    curve["rate"][10:13] *= 1.6
    assert scene.seconds(curve.find_flares()["peak"]) == pytest.approx([115], abs=11)


@pytest.mark.parametrize(
    "step",
    [
        lambda curve: curve.rebin(20 * u.s),
        lambda curve: curve.fold(100 * u.s).rebin(phase_bins=5),
        lambda curve: curve.subtract_background(None),
        lambda curve: curve.correct_nonlinearity(),
    ],
)
@pytest.mark.parametrize("name", ["rate", "flux"])
def test_a_step_that_undoes_a_detrending_says_so(flaring, step, name):
    for divisor in (2, np.median(flaring[name])):
        curve = flaring.copy()
        curve[name] = curve[name] / divisor
        with pytest.warns(GalexWarning, match=f"the {name} column has been edited"):
            assert u.allclose(step(curve)[name], step(flaring)[name])


def test_a_flash_of_background_is_not_a_flare(scene):
    glow = [
        Source(
            TARGET.spherical_offsets_by(x * u.arcsec, y * u.arcsec), 0, flares=[scene.flare(300, 3)]
        )
        for x in range(-54, 55, 9)
        for y in range(-54, 55, 9)
    ]
    photons = simulate_photons(TARGET, 51 * u.arcsec, glow, [scene.visit()], seed=2)
    curve = scene.measure(photons)
    (flash,) = curve.subtract_background(None).find_flares(keep_instrumental=True)
    assert flash["cause"] == "change in the background"
    assert len(curve.find_flares()) == 0


def test_unsearchable_curves_give_a_reason(flaring):
    flagged, blank = flaring.copy(), flaring.copy()
    flagged["flags"] |= Flag.HOTSPOT
    blank["weighted_counts"] *= np.nan
    with pytest.warns(GalexWarning, match="have been edited"):
        blank = blank.correct_coverage()
    cases = {
        "no bins": flaring[:0],
        "too short": flaring[:3],
        "flagged .hotspot": flagged,
        "no bin has a rate": blank,
    }
    for reason, curve in cases.items():
        with pytest.warns(GalexWarning, match=reason) as caught:
            table = curve.find_flares(distance=1 * u.pc)
        assert len(table) == 0
        assert table.meta["reason"] in str(caught[0].message)
        assert {"start", "peak", "stop", "energy"} <= set(table.colnames)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"threshold": -1}, ValueError, "threshold must be positive"),
        ({"threshold": "5"}, TypeError, "threshold must be a plain number"),
        ({"distance": 20}, u.UnitTypeError, "distance must be a length"),
        ({"distance": TARGET}, u.UnitTypeError, "distance must be a length"),
        ({"distance": -3 * u.pc}, ValueError, "distance must be a single positive"),
        ({"temperature": 9000 * u.K}, ValueError, "needs distance"),
        ({"temperature": 9000, "distance": 1 * u.pc}, u.UnitTypeError, "temperature needs units"),
        ({"max_gap": 30}, u.UnitTypeError, "max_gap needs units"),
    ],
)
def test_bad_settings(flaring, options, error, message):
    with pytest.raises(error, match=message):
        flaring.find_flares(**options)


def test_folded_and_doubled_curves_are_refused(flaring):
    with pytest.raises(ValueError, match="folded"):
        flaring.fold(50 * u.s).find_flares()
    with pytest.raises(ValueError, match="overlap"):
        vstack([flaring, flaring]).find_flares()


def test_an_injected_flare_matches_a_simulated_one(scene):
    quiet = scene.curve(10)
    before = quiet["counts"].sum()
    injected = inject_flare(quiet, scene.flare(205, 600, 8, 40), seed=1)
    simulated = scene.curve(10, [(205, 600, 8, 40)])
    pulls = (injected["rate"] - simulated["rate"]) / simulated["rate_err"] / np.sqrt(2)
    assert np.abs(pulls).max() < 4
    assert injected.flagged("nonlinear").any()
    assert injected.rebin(20 * u.s).find_flares()["excess_counts"].value == pytest.approx(
        [28800], rel=0.03
    )
    assert quiet["counts"].sum() == before


def test_completeness_rises_with_amplitude(scene, flaring):
    assert flare_completeness(flaring, [0], trials=40, seed=1)["recovered"] == 0
    quiet = scene.curve(10)
    table = flare_completeness(quiet, [0, 3.5, 60], trials=40, seed=1)
    none, some, every = table["completeness"]
    assert none == 0
    assert 0.1 < some < 0.9
    assert every >= 0.95
    assert table["completeness_low"][1] < some < table["completeness_high"][1]
    assert table["fluence_ratio"][2] == pytest.approx(1, abs=0.15)
    stricter = flare_completeness(quiet, 3.5 * u.ct / u.s, trials=40, seed=1, threshold=9)
    assert stricter["completeness"][0] < some


def test_completeness_of_a_short_curve(flaring):
    with pytest.warns(GalexWarning, match="too short"):
        assert len(flare_completeness(flaring[:3], [5])) == 0
    with pytest.raises(ValueError, match="trials must be a whole number"):
        flare_completeness(flaring, [5], trials=0)


@pytest.mark.parametrize(
    "shape",
    [lambda x: 1 + 0.3 * x, lambda x: 1 - 0.3 * x, lambda x: 1 + 1.2 * x * (1 - x)],
    ids=["rising", "falling", "curved"],
)
@pytest.mark.parametrize("peak", [200, 450, 650])
def test_the_baseline_is_fitted(shape, peak):
    (found,) = drawn(lambda t: 20 * shape(t / 900) + burst(t, peak, 60), seed=peak).find_flares()
    assert found["excess_counts"].value == pytest.approx(2100, rel=0.15)
    assert found["quiet_rate"].value == pytest.approx(20 * shape(peak / 900), rel=0.05)
    assert not found["truncated"]


@pytest.mark.parametrize("shape", [(300, 100, 60, 300), (100, 300, 20, 500)])
def test_a_bright_stars_slow_flare_is_not_taken_for_drift(shape):
    truth = burst(np.arange(0.5, 1500), *shape).sum()
    for seed in range(4):
        (found,) = drawn(lambda t: 150 + burst(t, *shape), [(0, 1500)], seed=seed).find_flares()
        assert found["excess_counts"].value == pytest.approx(truth, rel=0.2)


def test_a_strong_brief_flare_does_not_take_the_rest_of_the_visit(scene):
    for step in (5, 10):
        curve = scene.curve(8, [(200, 120, 8, 45)], visits=[scene.visit(900)], step=step)
        (found,) = curve.find_flares()
        assert found["duration"] < 10 * 45 * u.s  # by then it is at 0.1% of the star


def test_a_fading_baseline_before_a_flare_is_no_second_flare():
    for seed in range(40):
        curve = drawn(lambda t: 20 * (1 - 0.3 * t / 900) + burst(t, 550, 60), seed=seed)
        assert len(curve.find_flares()) == 1


def test_a_slow_tail_is_no_baseline():
    (found,) = drawn(lambda t: 20 + burst(t, 150, 12, 5, 700)).find_flares()
    assert found["quiet_rate"].value == pytest.approx(20, rel=0.06)
    assert found["truncated"]


@pytest.mark.parametrize("offset", [690, 675])
def test_beside_a_hotspot_an_energy_is_right_or_a_limit(scene, offset):
    visits = [scene.visit(pointing=TARGET.directional_offset_by(90 * u.deg, offset * u.arcsec))]
    curve = scene.curve(5, visits=visits, step=5)
    assert curve.flagged("hotspot").mean() > 0.1
    limits = 0
    for peak in range(240, 360, 6):
        flaring = curve.copy()
        t = scene.seconds(curve.time)[:, None] + np.linspace(-2.25, 2.25, 10)
        flaring["rate"] += burst(t, peak, 100, 3, 10).mean(axis=1) * curve["coverage"] * u.ct / u.s
        (found,) = flaring.find_flares()
        limits += found["truncated"]
        assert 0.85 * (not found["truncated"]) < found["excess_counts"].value / 1300 < 1.15
    assert (limits > 0) == (offset == 675)
