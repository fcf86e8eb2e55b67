"""The noise model itself, what users may do to a rate, and the fitted instrumental model."""

import astropy.units as u
import numpy as np
import pytest
from drawn_curves import ORIGIN, dip, dithered, drawn, flare, seconds
from reference import DATA, needs_reference
from scipy import ndimage, stats

from gphoton_ap import GalexWarning, LightCurve
from gphoton_ap._variability import matching
from gphoton_ap._variability.noise import NoiseModel
from gphoton_ap._variability.priors import DRIFTS, RIPPLES
from gphoton_ap._variability.searches import search_bins, visit_fits

HOT_STARS = DATA / "real_curves" / "hot_stars"


def rippled(t):
    return 250 * (1 + 0.05 * np.cos(2 * np.pi * t / 120) + 0.02 * np.sin(2 * np.pi * t / 60))


@pytest.mark.parametrize("step", [10, 2], ids=["a bin to a cell", "several bins to a cell"])
def test_the_fast_algebra_is_that_of_the_full_covariance(step):
    data = dithered(drawn(rippled, [(0, 600)], step=step))._data()
    bins = search_bins(data)
    model = NoiseModel(bins, np.ones(len(bins), dtype=bool), 0.0, data.reduction.band)
    template = np.random.default_rng(1).normal(size=len(bins))
    every = np.arange(len(bins))
    cell = np.searchsorted(model.cells, every, side="right") - 1
    dots, norms = (each.ravel() for each in model.products(template[:, None, None], every))
    likelihoods, chosen = [], [(0, 0, 0), (2, 1, 3), (3, 2, 6)]
    indices = np.ravel_multi_index(np.transpose(chosen), (4, 3, 7))
    for (drift, length, ripple), k in zip(chosen, indices, strict=True):
        kernel = model.level**2 + DRIFTS[drift] ** 2 * model._drift
        kernel = kernel + RIPPLES[ripple] ** 2 * model._ripples[length]
        scaled = np.outer(model.root, model.root) * kernel[np.ix_(cell, cell)]
        covariance, shape = np.eye(len(bins)) + scaled, template * model.root
        solved = np.linalg.solve(covariance, shape)
        assert [dots[k], norms[k]] == pytest.approx([solved @ model.residual, solved @ shape], 1e-4)
        likelihoods.append(stats.multivariate_normal.logpdf(model.residual, cov=covariance))
    assert np.diff(model.log_likelihood[indices]) == pytest.approx(np.diff(likelihoods), abs=1e-3)


@pytest.mark.parametrize("expected", [0.5, 3, 30, 5000])
def test_few_counts_get_their_poisson_significance(expected):
    counts = stats.poisson.isf(3e-6, expected) + 1
    exact = stats.norm.isf(stats.poisson.sf(counts - 1, expected))
    gaussian = (counts - expected) / np.sqrt(expected)
    assert matching.poisson_corrected(gaussian, expected**-0.5) == pytest.approx(exact, abs=0.1)


EDITS = {
    "less the median": lambda rate: rate - np.median(rate),
    "over the median": lambda rate: rate / np.median(rate),
    "in parts per thousand": lambda rate: 1000 * (rate / np.median(rate) - 1),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_offset_or_a_scale_changes_no_significance(edit):
    def significances(curve):
        peak = curve.periodogram().peaks[0]
        return [t["significance"][0] for t in (curve.find_flares(), curve.find_dips())] + [
            np.log(peak["false_alarm_probability"])
        ]

    def rate_at(t):
        return 40 * (1 + 0.2 * np.sin(t / 7)) * dip(t, 200, 90, 0.8) + flare(t, 600, 200)

    curve, steady = drawn(rate_at), drawn(lambda t: 40)
    before = significances(curve)
    for each in (curve, steady):
        each["rate"] = edit(each["rate"])
    assert significances(curve) == pytest.approx(before, rel=1e-4)
    assert len(steady.find_flares(keep_instrumental=True)) == 0
    assert steady.summary()["p_constant"][0] == pytest.approx(
        drawn(lambda t: 40).summary()["p_constant"][0]
    )


def test_a_detrended_rate_is_what_is_searched():
    curve = drawn(lambda t: 40 + flare(t, 600, 60))
    curve["rate"] -= flare(seconds(curve.time), 600, 60) * u.ct / u.s
    curve["rate"] /= 40
    assert len(curve.find_flares()) == 0


@pytest.mark.parametrize("seed", range(3))
def test_taking_out_a_large_signal_leaves_its_noise_and_no_signal(seed):
    def binned(model):
        return model(np.arange(5, 1500, 10)[:, None] + np.linspace(-4.75, 4.75, 20)).mean(axis=1)

    flaring = drawn(lambda t: 20 + flare(t, 600, 400, 10, 80), [(0, 1500)], seed=seed)
    flaring["rate"] -= binned(lambda t: flare(t, 600, 400, 10, 80)) * u.ct / u.s
    eclipsed = drawn(lambda t: 50 * dip(t, 700, 400, 0.9), [(0, 1500)], seed=seed)
    eclipsed["rate"] /= binned(lambda t: dip(t, 700, 400, 0.9))
    for curve in (flaring, eclipsed):
        assert len(curve.find_flares()) == len(curve.find_dips()) == 0


def test_a_flare_added_to_a_faint_rate_is_as_significant_as_in_the_counts():
    counts, added = np.random.default_rng(1).poisson(1, 150), np.zeros(150)
    added[70:74] = 12, 7, 4, 2
    start = ORIGIN + 10 * np.arange(150)
    counted, edited = (
        LightCurve.from_counts(start, start + 10, n, 10, "NUV") for n in (counts + added, counts)
    )
    edited["rate"] += added / 10 * u.ct / u.s
    (expected,) = counted.find_flares()["significance"]
    assert edited.find_flares()["significance"] == pytest.approx([expected], rel=1e-3)


def test_a_rate_set_to_nan_is_left_out():
    curve = drawn(lambda t: 20 + flare(t, 300, 100, 5, 60) + flare(t, 700, 100))
    curve["rate"][[36, *range(66, 85)]] = np.nan
    assert curve.find_flares()["excess_counts"].value == pytest.approx([6500], rel=0.06)


def test_a_rate_turned_upside_down_is_warned_of():
    curve = drawn(lambda t: 40 * dip(t, 400, 100, 0.5))
    curve["rate"] *= -1
    with pytest.warns(GalexWarning, match="upside down"):
        assert seconds(curve.find_flares()["peak"]) == pytest.approx([400], abs=50)


def test_a_higher_threshold_only_drops_rows():
    curve = drawn(lambda t: 20 + flare(t, 200, 20, 5, 60) + flare(t, 600, 200))
    weak, strong = curve.find_flares()
    higher = curve.find_flares(weak["significance"] + 1)
    assert higher.meta["threshold"] == weak["significance"] + 1
    for name in ("significance", "excess_counts"):
        assert list(higher[name]) == [strong[name]]


@pytest.mark.parametrize("smoothing", [ndimage.uniform_filter1d, ndimage.median_filter])
@pytest.mark.parametrize(("bins", "offset", "scale"), [(3, 40, 1), (5, 40, 30), (25, 0, 0.025)])
def test_a_smoothed_rate_is_warned_of_and_makes_no_signal(smoothing, bins, offset, scale):
    for seed in range(6):
        curve = drawn(lambda t: 40, [(0, 1500)], seed=seed)
        curve["rate"] = scale * (smoothing(curve["rate"].value, bins) - offset) * u.ct / u.s
        with pytest.warns(GalexWarning, match="smoothed"):
            assert len(curve.find_flares()) == len(curve.find_dips()) == 0


def test_noise_or_a_slow_signal_added_to_every_bin_is_not_taken_for_smoothing():
    for seed in range(12):
        curve = drawn(lambda t: 40, [(0, 1500)], seed=seed)
        noise = np.random.default_rng(seed).normal(0, 2, len(curve))
        curve["rate"] += (3 * np.sin(2 * np.pi * seconds(curve.time) / 330) + noise) * u.ct / u.s
        assert curve.periodogram().best_period.value == pytest.approx(330, rel=0.05)
        assert len(curve.find_flares()) == 0


def test_a_given_systematic_is_a_floor_and_is_recorded():
    curve = dithered(drawn(lambda t: 50 + flare(t, 400, 25)))
    default, floored = curve.find_flares(), curve.find_flares(systematic=0.05)
    assert (default.meta["systematic"], floored.meta["systematic"]) == (0, 0.05)
    assert floored["significance"][0] < min(default["significance"][0], 0.5 / 0.05)
    assert len(curve.find_flares(systematic=0.15)) == 0


def test_what_the_model_explains_is_listed_with_its_cause():
    curve = dithered(drawn(rippled))
    assert len(curve.find_flares()) == len(curve.find_dips()) == 0
    listed = max(
        curve.find_flares(keep_instrumental=True), curve.find_dips(keep_instrumental=True), key=len
    )
    assert len(listed)
    assert all("detector position" in cause for cause in listed["cause"])
    assert np.all(listed["significance"] < listed.meta["threshold"])
    assert np.all(listed["counting_significance"] > listed.meta["threshold"])


def test_an_explained_dip_is_measured_from_the_rate_around_it():
    curve = dithered(drawn(lambda t: 400 * dip(t, 55, 60, 0.06), [(0, 110)]))
    (listed,) = curve.find_dips(keep_instrumental=True)
    assert listed["instrumental"]
    assert listed["quiet_rate"].value == pytest.approx(400, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_fine_ripple_gives_no_period_in_short_bins(seed):
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 0.3, (60, 2)) @ [1, 1j], rng.uniform(0, 2 * np.pi, 60)

    def track(t):
        return (3 + t / 400) * np.exp(2j * np.pi * t / 120.2)

    def rate_at(t):
        return 400 * (1 + 0.014 * np.cos((track(t)[..., None] * waves).real + phases).sum(axis=-1))

    curve = drawn(rate_at, [(0, 1600)], 5, seed)
    position = track(seconds(curve.time) + 2.5)
    curve["detector_x"], curve["detector_y"] = 400 + position.real, 400 + position.imag
    ((*_, fit),) = visit_fits(curve._data())  # as a survey searches it
    assert all(each.causes for each in fit.signals())


def test_a_flare_smaller_than_the_ripple_is_found():
    curve = dithered(drawn(lambda t: rippled(t) + flare(t, 540, 35, 3, 20), [(0, 1500)]))
    assert seconds(curve.find_flares()["peak"]) == pytest.approx([545], abs=11)


def test_each_tests_numbers_are_given():
    spikes = drawn(lambda t: 2 + 20 * (np.abs(t - 305) < 5) + 15 * (np.abs(t - 425) < 5))
    table = dithered(spikes).find_flares(keep_instrumental=True)
    assert np.all(table["dither_statistic"] > table.meta["dither_threshold"])
    assert np.isnan(table["centroid_statistic"]).all()


def test_the_model_is_drawn_and_removed_and_a_flare_stays():
    def truth(t):
        return rippled(t) * np.where(t > 600, 1.2, 1)

    curve = dithered(drawn(lambda t: truth(t) + flare(t, 300, 300), [(0, 1200)]))
    curve["detector_x"][60:] += 100
    curve.remove_column("rate_sys_err")  # which follows the positions that were just made up
    model = curve.instrumental_model().value
    assert np.std(model / truth(seconds(curve.time))) < 0.012
    (line,) = (x for x in curve.plot(instrumental=True).lines if "model" in x.get_label())
    assert line.get_ydata() == pytest.approx(model)
    flat = curve.remove_instrumental()
    assert flat[60:].summary()["reduced_chi2"][0] < 1.2 < curve[60:].summary()["reduced_chi2"][0]
    assert flat["rate"][:25].value.mean() == pytest.approx(flat["rate"][60:].value.mean(), rel=0.02)
    assert flat.find_flares()["significance"] == pytest.approx(curve.find_flares()["significance"])
    with pytest.raises(ValueError, match="remove_instrumental has already been applied"):
        flat.remove_dither()
    with pytest.raises(ValueError, match="model is of the rate column"):
        curve.plot("mag", instrumental=True)


def test_a_faint_flare_star_keeps_its_slow_changes():
    curve = dithered(drawn(lambda t: 15 + t / 80 + flare(t, 300, 600), [(0, 1500)]))
    curve.remove_column("rate_sys_err")
    assert np.all(curve.remove_instrumental()["rate"] == curve["rate"])


def test_the_correction_for_nonlinearity_leaves_a_constant_star_constant():
    for seed in range(3):
        curve = drawn(lambda t: 450, [(0, 1500)], seed=seed)
        counts = curve["counts"]
        chi2 = stats.chisquare(counts).statistic / (len(counts) - 1)
        assert curve.correct_nonlinearity().summary()["reduced_chi2"] == pytest.approx([chi2], 0.01)


@needs_reference
def test_a_period_in_a_visit_that_is_all_on_the_mask_is_not_trusted():
    curve = LightCurve.read(HOT_STARS / "PG_0038+199.csv.gz").repair_background()
    assert np.isnan(curve.rebin(60 * u.s).periodogram().best_period)


@needs_reference
@pytest.mark.filterwarnings("ignore:the position correction", "ignore:.* too bright")
@pytest.mark.parametrize(
    "star", ["MCT_0004-2737", "PG_0004+133", "MCT_0013-3645", "HS_0039+4302", "PG_0026+047"]
)
def test_corrections_make_no_flare_and_no_scatter(star):
    curve = LightCurve.read(HOT_STARS / f"{star}.csv.gz").repair_background().remove_flagged()
    placed = curve.correct_detector_position()
    linear = placed.remove_dither().correct_nonlinearity()
    assert len(linear.find_flares()) == 0
    for visit in set(curve["visit"]):
        before, *after = (
            stats.variation(each["rate"].value[each["visit"] == visit])
            for each in (curve, placed, linear)
        )
        assert max(after) <= 1.01 * before


@needs_reference
@pytest.mark.parametrize(
    "step", ["summary", "find_flares", "find_dips", "periodogram", "plot_diagnostics"]
)
def test_gphotons_faulty_annulus_is_warned_of_once(step):
    curve = LightCurve.read(DATA / "user_files" / "kepler_star_nuv.csv")
    with pytest.warns(GalexWarning, match="repair_background") as caught:
        getattr(curve, step)()
    assert len(caught) == 1
    getattr(curve.repair_background(), step)()
