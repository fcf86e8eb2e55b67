import astropy.units as u
import numpy as np
import pytest
from astropy.timeseries import LombScargle
from astropy.utils import minversion
from drawn_curves import drawn
from drawn_curves import flare as burst
from scipy import signal, stats

from gphoton_ap import GalexWarning, LightCurve


@pytest.fixture(scope="module")
def curve(scene, pulsator):
    return scene.measure(pulsator, 5).correct_aperture()


def test_a_pulsation_is_found_in_each_visit(curve):
    found = curve.periodogram()
    assert sorted(found.peaks["visit"]) == [0, 1]
    for peak in found.peaks:
        assert abs(peak["period"] - 47 * u.s) < 4 * peak["period_err"] < 1.5 * u.s
        assert peak["amplitude"].value == pytest.approx(9, abs=4 * peak["amplitude_err"].value)
        assert peak["significant"]
        assert not peak["instrumental"]
    assert found.best_period.value == pytest.approx(47, abs=0.5)
    assert "period" in repr(found)


def test_power_and_levels_are_astropys(curve):
    second = curve[curve["visit"] == 1]
    found = second.periodogram()
    frequency = found.spectra["frequency"].value
    t = (second.time - second.time[0]).sec
    model = LombScargle(t, second["rate"].value, second["exposure"].value ** -0.5)
    assert np.array(found.spectra["power"]) == pytest.approx(
        model.power(frequency, method="slow"), abs=1e-3 if minversion("astropy", "8") else 5e-3
    )
    levels = model.false_alarm_level([0.1, 0.01, 0.001], maximum_frequency=frequency.max())
    assert np.array(found.false_alarm_levels["power"]) == pytest.approx(levels, rel=1e-3)


def test_visits_together_sharpen_the_period(scene):
    visits = [scene.visit(500, day=0.068 * k) for k in range(4)]
    curve = scene.curve(30, visits=visits, pulse=(47, 0.4), step=5)
    found = curve.periodogram(by_visit=False, minimum_period=40 * u.s, maximum_period=55 * u.s)
    assert found.best_period.value == pytest.approx(47, abs=0.02)
    assert set(found.peaks["visit"]) == {-1}


def test_given_frequencies(curve):
    found = curve.periodogram(1 / ([30, 47, 80] * u.s))
    assert found.best_period.value == pytest.approx(47)


def test_noise_is_rarely_significant(scene):
    visits = [scene.visit(400, day=k) for k in range(40)]
    peaks = scene.curve(0.5, visits=visits, step=4).periodogram(false_alarm=0.1).peaks
    assert len(set(peaks["visit"][peaks["significant"]])) <= 9


def test_a_hotspot_crossing_is_marked(crossing):
    found = crossing.periodogram()
    assert found.peaks["instrumental"].all()
    assert np.isnan(found.best_period)
    (peak,) = found.peaks[abs(found.peaks["period"] - 120 * u.s) < 5 * u.s]
    assert peak["cause"] == "hotspot mask or edge, dither"


def test_without_coverage_the_flags_tell(crossing):
    curve = crossing.copy()
    curve["coverage"] = np.nan
    assert any("hotspot" in cause for cause in curve.periodogram().peaks["cause"])


@pytest.mark.parametrize(
    ("period", "dither", "cause"),
    [(120, 45, "dither"), (40, 45, "dither harmonic 3"), (120, 0, ""), (100, 45, "")],
)
def test_periods_on_the_dither_are_marked(scene, period, dither, cause):
    visits = [scene.visit(900, dither=dither * u.arcsec)]
    peak = scene.curve(30, visits=visits, pulse=(period, 0.3)).periodogram().peaks[0]
    assert peak["period"].value == pytest.approx(period, rel=0.02)
    assert peak["cause"] == cause


def test_a_dither_of_another_period_is_marked(curve):
    second = curve[curve["visit"] == 1]
    second["detector_x"] = 400 + 5 * np.sin(2 * np.pi * (second.time - second.time[0]).sec / 47)
    assert second.periodogram().peaks["cause"][0] == "dither"


def test_empty_results_give_a_reason(curve):
    steady = curve.copy()
    steady["rate"][:] = 3 * u.ct / u.s
    cases = [
        (curve[:0], {}, "no bins"),
        (curve[:5], {}, "too short"),
        (steady, {}, "never changes"),
        (curve, {"minimum_period": 1 * u.day}, "no period in range"),
    ]
    for short, options, reason in cases:
        with pytest.warns(GalexWarning, match=reason):
            found = short.periodogram(**options)
        assert len(found) == len(found.spectra) == 0
        assert reason in found.reason
        assert reason in repr(found)
        assert np.isnan(found.best_period)
        assert not found.plot().lines


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by_visit": False, "oversampling": 100}, "past the limit"),
        ({"frequency": np.arange(1, 5_000_002) * u.Hz}, "past the limit"),
        ({"minimum_period": 9 * u.s, "maximum_period": 3 * u.s}, "must be less than"),
        ({"frequency": [1] * u.Hz, "maximum_period": 3 * u.s}, "not both"),
        ({"frequency": [0, 1] * u.Hz}, "frequency must be positive"),
        ({"frequency": [0.1]}, "frequency needs units"),
        ({"false_alarm": 5}, "between 0 and 1"),
    ],
)
def test_bad_settings(curve, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curve.periodogram(**options)


def test_plot_names_the_peaks(curve, crossing):
    found = curve.periodogram()
    assert [text.get_text()[:2] for text in found.plot(1).texts] in (["47", "Si"], ["46", "Si"])
    legend = [text.get_text() for text in crossing.periodogram().plot().get_legend().texts]
    assert {"instrumental", "detector position"} <= set(legend)
    with pytest.raises(ValueError, match="visit must be one of"):
        found.plot(7)


def test_the_unbinned_test_finds_the_period(scene, pulsator):
    table = pulsator.period_test([47, 34, 60] * u.s, scene.aperture)
    assert table["false_alarm_probability"][0] < 1e-50
    assert table["probability"][1:].min() > 0.001
    assert list(table["near_dither"]) == [False, False, True]


def test_z_squared_is_the_textbook_sum(scene):
    photons = scene.photons(5, pulse=(0.25, 0.2), flat=np.ones((800, 800)))
    angle = 2 * np.pi * scene.seconds(photons["time"]) / 0.25
    z = [2 / len(angle) * abs(np.exp(1j * k * angle).sum()) ** 2 for k in range(1, 21)]
    (row,) = photons.period_test(0.25 * u.s, harmonics=2)
    assert row["statistic"] == pytest.approx(sum(z[:2]), rel=1e-4)
    assert row["probability"] == pytest.approx(stats.chi2.sf(sum(z[:2]), 4), rel=1e-2)
    h = (np.cumsum(z) - 4 * np.arange(20)).max()
    assert photons.period_test(0.25 * u.s)["statistic"][0] == pytest.approx(h, rel=1e-4)


def test_periodic_dropouts_fake_no_signal(scene):
    gaps = [(t, t + 20) * u.s for t in range(10, 560, 50)]
    photons = scene.photons(50, visits=[scene.visit(dropouts=gaps)])
    assert photons.period_test(50 * u.s, scene.aperture)["probability"][0] > 0.001
    trials = 1 / np.linspace(0.01, 1, 300) * u.s
    chances = photons.period_test(trials, scene.aperture, harmonics=1)["probability"]
    assert stats.kstest(chances, "uniform").pvalue > 0.001


@pytest.mark.filterwarnings("ignore:rows were dropped")
def test_limits_of_the_unbinned_test(pulsator):
    with pytest.warns(GalexWarning, match="needs 10 photons"):
        assert len(pulsator[:5].period_test(47 * u.s)) == 0
    with pytest.raises(ValueError, match="past the limit"):
        pulsator.period_test(np.linspace(1, 2, 1_000_000) * u.s)
    with pytest.raises(u.UnitTypeError, match="period needs units"):
        pulsator.period_test(47)


def test_a_flare_has_no_best_period(scene):
    found = scene.curve(10, [(280, 400, 8, 45)], step=5).periodogram()
    assert ((found.peaks["amplitude_probability"] < 0.01) & (found.peaks["cycles"] > 2)).any()
    assert not found.peaks["persistent"].any()
    assert np.isnan(found.best_period)


def test_a_pulsation_outlasts_a_flare(scene):
    found = scene.curve(30, [(280, 60, 8, 45)], pulse=(47, 0.3), step=5).periodogram()
    assert found.best_period.value == pytest.approx(47, abs=1)


def pulsing(period, rate, share, **options):
    return drawn(lambda t: rate * (1 + share * np.sin(2 * np.pi * t / period)), **options)


def test_a_bright_pulsators_errors_are_true():
    pulls = []
    for seed, period in enumerate(np.linspace(45, 49, 50)):
        peak = pulsing(period, 80, 0.5, seed=seed).periodogram().peaks[0]
        pulls.append((peak["period"].value - period) / peak["period_err"].value)
    assert np.std(pulls) == pytest.approx(1, abs=0.25)


def sines(rate, *modes):
    """A count rate with modes that each have a period, a relative amplitude and a phase."""
    return lambda t: rate * (1 + sum(a * np.sin(2 * np.pi * t / p + k) for p, a, k in modes))


def trusted(search):
    peaks = search.peaks
    return peaks[peaks["significant"] & peaks["persistent"] & ~peaks["instrumental"]]


@pytest.mark.parametrize("periods", [(300, 47), (215, 290), (47, 48.5)])
def test_two_modes_are_listed_strongest_first_and_nothing_else_is(periods):
    for seed in range(6):
        modes = (periods[0], 0.2, seed), (periods[1], 0.15, 2.5 * seed)
        curve = drawn(sines(200, *modes), [(0, 1500)], seed=seed)
        found = trusted(curve.periodogram())
        assert len(found) == 2
        assert np.all(abs(found["period"] - periods * u.s) < 4 * found["period_err"])
        assert np.all(abs(found["amplitude"].value - [40, 30]) < 4 * found["amplitude_err"].value)
        assert len(curve.find_flares()) == 0


def test_three_modes_in_two_visits_leave_no_fourth():
    for seed in range(3):
        rate_at = sines(200, (215, 0.2, seed), (260, 0.15, 2.5 * seed), (47, 0.02, 0))
        curve = drawn(rate_at, [(0, 900), (1500, 900)], seed=seed)
        found = trusted(curve.periodogram(by_visit=False))
        assert found["period"].value == pytest.approx([215, 260, 47], abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_many_equal_modes_are_no_flares(seed):
    periods = np.array([52, 83, 150, 197, 290, 450])
    phases = np.random.default_rng(seed).uniform(0, 6, 6)
    modes = [(period, 0.12, phase) for period, phase in zip(periods, phases, strict=True)]
    curve = drawn(sines(30, *modes), [(0, 1500)], seed=seed)
    assert len(curve.find_flares()) == len(curve.find_dips()) == 0
    found = trusted(curve.periodogram())["period"].value
    assert len(found) == 5
    assert np.abs(found[:, None] / periods - 1).min(axis=1) == pytest.approx([0] * 5, abs=0.03)


def test_a_train_of_pulses_has_its_own_period_and_no_harmonic():
    curve = drawn(lambda t: 100 * (1 + np.exp(-(((t % 260 - 130) / 25) ** 2))), [(0, 1500)])
    assert curve.periodogram().best_period.value == pytest.approx(260, abs=2)


def test_a_sine_outside_the_range_neither_hides_nor_fakes_one_within_it():
    curve = drawn(sines(200, (47, 0.3, 0), (170, 0.04, 0)), [(0, 1500)], step=2)
    assert len(trusted(curve.periodogram(maximum_period=30 * u.s))) == 0
    longer = trusted(curve.periodogram(minimum_period=100 * u.s))
    assert longer["period"].value == pytest.approx([170], abs=2)
    asked = [45, 45.1, 60] * u.s
    assert np.abs(curve.periodogram(1 / asked).peaks["period"][0] - asked).min() < 1e-6 * u.s
    assert curve.periodogram(minimum_period=47.2 * u.s).peaks["period"].min() >= 47.2 * u.s


def test_flickering_is_seldom_a_period():
    def flickering(seed, memory=0.98):  # from one second to the next
        kicks = np.random.default_rng(seed).normal(0, np.sqrt(1 - memory**2), 2000)
        red = signal.lfilter([1], [1, -memory], kicks)[500:]
        return drawn(lambda t: 20 * np.exp(0.15 * red[t.astype(int)]), [(0, 1500)], seed=seed)

    assert sum(np.isfinite(flickering(seed).periodogram().best_period) for seed in range(16)) <= 1


def test_short_visits_together_show_a_long_period_and_their_scatter_does_not():
    options = {"by_visit": False, "minimum_period": 1000 * u.s}
    for seed in range(3):
        rng = np.random.default_rng(seed)
        orbits = np.sort(rng.choice(60, 20, replace=False))
        visits = [(5900 * k + rng.integers(1500), 100) for k in orbits]
        (peak,) = trusted(pulsing(7000, 20, 0.3, visits=visits, seed=seed).periodogram(**options))
        assert abs(peak["period"].value - 7000) < 4 * peak["period_err"].value < 30
        levels = 20 * rng.lognormal(0, 0.2, 60)
        scattered = drawn(lambda t, levels=levels: levels[t.astype(int) // 5900], visits, seed=seed)
        assert np.isnan(scattered.periodogram(**options).best_period)


def test_an_amplitude_is_restored_from_the_bins_smearing():
    peak = pulsing(25.5, 80, 0.3).periodogram().peaks[0]
    assert abs(peak["amplitude"].value - 24) < 3 * peak["amplitude_err"].value < 2.5


def test_rival_aliases_are_listed_and_covered():
    wrong, limits = 0, {"minimum_period": 280 * u.s, "maximum_period": 350 * u.s}
    for seed in range(8):
        curve = pulsing(317, 20, 0.08, visits=[(0, 1200), (88755, 1200), (183427, 1200)], seed=seed)
        found = curve.periodogram(by_visit=False, **limits)
        peak, rivals = found.peaks[0], found.aliases[found.aliases["peak"] == 0]
        assert peak["aliases"] == len(rivals) > 0
        assert abs(peak["period"].value - 317) < 5 * peak["period_err"].value
        if abs(peak["period"].value - 317) > 0.2:
            wrong += 1
            assert np.min(np.abs(rivals["period"] - 317 * u.s) / rivals["period_err"]) < 4
    assert wrong


def test_best_period_allows_for_the_visits_searched():
    def rate_at(t):
        return 20 * (1 + 0.05 * (t < 900) * np.sin(2 * np.pi * t / 47))

    curve = drawn(rate_at, [(5917 * k, 900) for k in range(30)], seed=5)
    alone, among = curve[:90].periodogram(), curve.periodogram()
    chance = alone.peaks["false_alarm_probability"][0]
    assert 0.01 / 30 < chance < 0.01
    assert chance in among.peaks["false_alarm_probability"][among.peaks["significant"]]
    assert alone.best_period.value == pytest.approx(47, abs=1)
    assert np.isnan(among.best_period)


def test_a_flare_on_a_slope_has_no_period():
    curve = drawn(lambda t: 60 - t / 130 + burst(t, 1150, 25, 8, 70), [(0, 1370)])
    assert np.isnan(curve.periodogram().best_period)


def test_a_few_bins_that_fall_on_a_sine_by_luck():
    start = 825249600 + 10 * np.arange(11)
    counts = np.round(75 + 14 * np.sin(2 * np.pi * np.arange(11) / 3.3)) + np.resize([2, -2], 11)
    found = LightCurve.from_counts(start, start + 10, counts, 10, "NUV").periodogram()
    assert found.peaks["power"][0] > 0.9
    counting = np.sqrt(2 / 11 * 75) / 10 / np.sinc(1 / 3.3)
    assert found.peaks["amplitude_err"][0].value == pytest.approx(counting, rel=0.05)
    assert np.isnan(found.best_period)


def test_a_rescaled_rate_keeps_its_period():
    curve = drawn(lambda t: 50 * (1 + 0.08 * np.sin(2 * np.pi * t / 47)))
    curve["rate"] /= 50
    assert curve.periodogram().best_period.value == pytest.approx(47, abs=1)


@pytest.mark.parametrize("second", [2000, 2000.3], ids=["on a lattice", "off it"])
def test_the_power_of_many_bins_is_astropys(second):
    curve = pulsing(47, 20, 0.2, visits=[(0, 400), (second, 400)], step=1)
    found = curve.periodogram(by_visit=False).spectra[::37]
    model = LombScargle((curve.time - curve.time[0]).sec, curve["rate"].value)
    exact = model.power(found["frequency"].value, method="cython")
    assert np.array(found["power"]) == pytest.approx(exact, abs=5e-3)
