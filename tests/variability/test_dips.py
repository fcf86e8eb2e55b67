import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.utils import minversion
from drawn_curves import dip, drawn, flare, seconds

from gphoton_ap import Flag, GalexWarning


@pytest.mark.parametrize("step", [1, 10])
def test_an_eclipse_is_measured(step):
    curve = drawn(lambda t: 30 * dip(t, 403, 150, 0.7), step=step)
    (found,) = curve.find_dips()
    assert abs(seconds(found["middle"]) - 403) < 3 * found["middle_err"].value < 8
    assert abs(found["depth"] - 0.7) < 3 * found["depth_err"] < 0.1
    assert found["width"].value == pytest.approx(120, abs=12)
    assert found["duration"].value == pytest.approx(150, abs=25)
    assert found["quiet_rate"].value == pytest.approx(30, rel=0.03)
    assert not found["truncated"]
    assert len(curve.find_flares()) == 0


def test_the_errors_are_true():
    pulls = []
    for seed in range(60):
        (found,) = drawn(lambda t, s=seed: 20 * dip(t, 300 + s, 160, 0.6), seed=seed).find_dips()
        middle = (seconds(found["middle"]) - 300 - seed) / found["middle_err"].value
        pulls.append([middle, (found["depth"] - 0.6) / found["depth_err"]])
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=0.35)


def test_a_total_eclipse_of_a_faint_star():
    (found,) = drawn(lambda t: dip(t, 500, 200, 1), step=2, band="FUV").find_dips()
    assert found["depth"] == pytest.approx(1, abs=0.1)


def test_an_eclipse_that_fills_most_of_the_visit_is_no_pair_of_flares():
    curve = drawn(lambda t: 30 * dip(t, 450, 700, 0.8))
    assert curve.find_dips()["depth"] == pytest.approx([0.8], abs=0.03)
    assert len(curve.find_flares(keep_instrumental=True)) == 0


@pytest.mark.parametrize("step", [2, 10])
@pytest.mark.parametrize(
    ("lost", "count"),
    [
        (lambda t: (t + 150) % 300 < 40, 5),
        (lambda t: t % 300 < 40, 5),
        (lambda t: np.maximum(1 - np.abs(t - 750) / 400, 0), 1),
        (lambda t: t > 300, 1),
        (lambda t: t < 400, 1),
        (lambda t: t < 900, 1),
    ],
    ids=["repeated", "from the start", "a long V", "an early ingress", "egress", "late egress"],
)
def test_eclipses_that_sines_flares_or_drift_could_mimic(lost, count, step):
    for seed in range(3):
        curve = drawn(lambda t: 30 * (1 - 0.8 * lost(t)), [(0, 1500)], step, seed)
        assert curve.find_dips()["depth"] == pytest.approx([0.8] * count, abs=0.1)
        assert len(curve.find_flares()) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_egress_is_part_of_its_eclipse(seed):
    curve = drawn(lambda t: 200 * np.interp(t, [680, 760], [0.05, 1]), [(0, 1600)], seed=seed)
    (found,) = curve.find_dips()
    assert found["depth"] == pytest.approx(0.95, abs=0.02)
    assert seconds(found["stop"]) == pytest.approx(760, abs=15)


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("rate", [150, 400])
def test_a_deep_eclipse_in_a_short_visit_in_short_bins(rate, step):
    curve = drawn(lambda t: rate * dip(t, 45, 40, 0.95), [(0, 110)], step)
    assert curve.find_dips()["depth"] == pytest.approx([0.95], abs=0.02)


@pytest.mark.parametrize("depth", [0.5, 0.9])
def test_a_depth_is_that_of_the_curve_corrected_for_nonlinearity(depth):
    curve = drawn(lambda t: 450 * dip(t, 700, 400, depth), [(0, 1500)]).correct_nonlinearity()
    expected = 1 - curve["rate"][60:80].mean() / curve["rate"][:45].mean()
    assert curve.find_dips()["depth"] == pytest.approx([expected.value], abs=0.012)


@pytest.mark.parametrize("phase", [2, 4])
def test_a_total_eclipse_of_a_pulsator_is_total(phase):
    def rate_at(t):
        return 40 * (1 + 0.3 * np.sin(2 * np.pi * t / 350 + phase)) * dip(t, 700, 200, 1)

    assert drawn(rate_at, [(0, 1500)]).find_dips()["depth"] == pytest.approx([1], abs=0.015)


def test_an_ingress_alone_is_cut_short():
    (found,) = drawn(lambda t: 30 * dip(t, 900, 400, 0.8)).find_dips()
    assert found["truncated"]
    assert seconds(found["start"]) == pytest.approx(700, abs=25)


def test_eclipses_beside_a_flare_and_on_a_slope():
    def rate_at(t):
        return 30 * (1 + t / 5000) * dip(t, 300, 90, 0.6) * dip(t, 1210, 90, 0.6) + flare(
            t, 700, 90
        )

    curve = drawn(rate_at, [(0, 1500)])
    assert curve.find_dips()["depth"] == pytest.approx([0.6, 0.6], abs=0.07)
    assert curve.find_flares()["excess_counts"].value == pytest.approx([3150], rel=0.1)


@pytest.mark.parametrize(
    "rate_at",
    [
        lambda t: 0.3,
        lambda t: 20 * (1 - t / 3000),
        lambda t: 20 + flare(t, 150, 200, 5, 400),
        lambda t: 20 + flare(t, 100, 60, 5, 100) + flare(t, 650, 60, 5, 150),
        lambda t: 30 * (1 + 0.3 * np.sin(2 * np.pi * t / 170)),
    ],
    ids=["steady", "fading", "before a flare", "between flares", "pulsating"],
)
def test_what_is_no_dip(rate_at):
    for seed in range(3):
        assert len(drawn(rate_at, seed=seed).find_dips()) == 0


def test_a_masked_hotspot_fakes_none(crossing):
    assert len(crossing.find_dips()) == len(crossing.find_dips(flags=0)) == 0
    rejected = crossing.find_dips(keep_instrumental=True)
    assert len(rejected) >= 4
    assert all(cause.startswith("hotspot mask") for cause in rejected["cause"])


def test_an_eclipse_shows_through_a_hotspots_crossings(scene, crossing):
    curve = crossing.copy()
    curve["rate"] *= dip(scene.seconds(curve.time), 420, 250, 0.6)
    (found,) = curve.find_dips()
    assert found["depth"] == pytest.approx(0.6, abs=0.05)


def test_without_coverage_a_dip_beside_flagged_bins_is_suspect():
    curve = drawn(lambda t: 30 * dip(t, 400, 40, 0.9))
    assert len(curve.find_dips()) == 1
    curve["flags"][[38, 41]] |= Flag.HOTSPOT
    assert list(curve.find_dips(keep_instrumental=True)["cause"]) == ["hotspot mask or edge"]


def test_the_table_is_saved_whole_and_may_be_empty(tmp_path):
    curve = drawn(lambda t: 30 * dip(t, 400, 100, 0.7))
    curve.find_dips().write(tmp_path / "dips.fits")
    expected = 900 * u.s if minversion("astropy", "8.0") else 900  # earlier ones drop the unit
    assert QTable.read(tmp_path / "dips.fits").meta["searched_time"] == expected
    with pytest.warns(GalexWarning, match="no search for dips: the curve is too short"):
        assert curve[:3].find_dips().colnames == curve.find_dips().colnames
