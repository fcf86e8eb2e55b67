"""Changes between visits, in simulated stars and in real constant ones."""

import warnings
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from astropy.time import Time
from astropy.utils.masked import Masked
from comparing import assert_same_table
from matplotlib.dates import num2date
from reference import DATA, TARGET

from gphoton_ap import Flag, GalexWarning, LightCurve, SurveyFile
from gphoton_ap._instrument.catalog import Catalog
from gphoton_ap._variability.constancy import VisitCounts
from gphoton_ap.simulate import Effects, Source, Visit, simulate_photons

S, RATE, ORIGIN = u.arcsec, u.ct / u.s, 8.2e8
FIELD = SkyCoord(
    [TARGET.directional_offset_by(60 * k * u.deg, 100 * S * (k > 0)) for k in range(7)]
)


def visits(rates, sky=0.1, seconds=100, rng=None, **options):
    """A bin for each visit; with no generator, it has the expected counts."""
    start = ORIGIN + 1e5 * np.arange(len(rates))
    counts = (np.asarray(rates) + sky) * seconds
    counts = counts if rng is None else rng.poisson(counts)
    return LightCurve.from_counts(
        start, start + seconds, counts, seconds, "NUV", background=sky * seconds, **options
    )


def observed(scene, rates, positions=FIELD, effects=(), **options):
    """A simulated survey, given a row of rates for each visit."""
    lists = [
        simulate_photons(
            TARGET,
            160 * S,
            [Source(p, rate) for p, rate in zip(positions, row, strict=True)],
            [scene.visit(100, day=200 * k)],
            effects=dict(effects).get(k),
            seed=k,
            **options,
        )
        for k, row in enumerate(rates)
    ]
    for photons in lists:  # as from telemetry, with no catalogue
        observation = photons.meta["observation"]
        photons.meta["observation"] = replace(observation, catalog=Catalog.empty())
    return vstack(lists)


def measured(photons, positions=FIELD, **bins):
    return photons.to_lightcurves(positions, 6 * S, [30, 50] * S, **bins)


@pytest.fixture(scope="module")
def field(scene):
    """Six constant stars, and a transient with no host that peaks in the third of four visits."""
    return observed(scene, [[rate, 20, 20, 20, 20, 20, 20] for rate in (1e-9, 1e-9, 5, 1)])


def test_a_transient_is_measured(field, scene):
    (row,) = measured(field).find_variables()
    assert (row["source"], row["visits"], row["appeared"], row["brighter"]) == (0, 4, True, True)
    assert abs(row["amplitude"] - 5 * 0.81 * RATE) < 3 * row["amplitude_err"]  # 81% is in 6"
    assert scene.seconds(row["time"]) == pytest.approx(400 * 86400 + 50, abs=2)
    true = np.var([0, 0, 5, 1], ddof=1) / 1.5**2
    assert row["excess_variance"] == pytest.approx(true, abs=3 * row["excess_variance_err"])


def test_bins_pieces_and_single_curves_agree(field, tmp_path):
    table = measured(field, time_bin_size=10 * u.s)
    whole = table.find_variables()
    coarse, single = measured(field).find_variables(), table.curve(0).find_variables()
    assert coarse["significance"] == pytest.approx(whole["significance"], rel=0.01)
    assert u.allclose(single["amplitude"], whole["amplitude"], rtol=0.05)
    table.write(tmp_path / "survey.parquet")
    assert_same_table(SurveyFile(tmp_path / "survey.parquet").find_variables(), whole)
    assert table.rebin(time_bins="all").curve(0)._heading().count("1 bin, 4 visits") == 1


@pytest.mark.parametrize(
    ("rate", "sky", "count"), [(0, 0.002, 40), (0.01, 0.004, 100), (0.05, 0.02, 2), (3, 0.1, 6)]
)
def test_false_alarms_are_no_more_than_stated(rate, sky, count):
    rng, trials = np.random.default_rng(1), min(20_000, 500_000 // count)
    each = np.ones(trials * count)
    counts = rng.poisson((rate + sky) * 100 * each)
    curve = np.repeat(np.arange(trials), count)
    made = VisitCounts(curve, counts, 100 * each, 100 * sky * each, *[0 * each] * 3)
    assert np.mean(made.significance() > 2.326) < 0.012


def test_a_few_photons_can_be_a_detection():
    assert len(visits([0, 0, 0, 0.15, 0], sky=0).find_variables()) == 1
    assert len(visits([0, 0, 0, 0.03, 0], sky=0).find_variables()) == 0
    (row,) = visits([3, 3, 1, 3]).find_variables()
    assert (row["brighter"], row["appeared"]) == (False, False)
    with pytest.warns(GalexWarning, match="no curve has two visits"):
        assert len(visits([3]).find_variables()) == 0


def causes(product):
    assert len(product.find_variables()) == 0
    return set(product.find_variables(keep_instrumental=True)["cause"])


def test_flagged_masked_and_unsubtracted_visits():
    assert causes(visits([5, 5, 2, 5], flags=[0, 0, Flag.HOTSPOT, 0])) == {"hotspot mask or edge"}
    masked = visits([5, 5, 2, 5])
    masked["rate"] = Masked(masked["rate"], [False, False, True, False])
    assert causes(masked) == set()
    with_sky = visits([0.5, 0.5, 1.2, 0.5], sky=0, seconds=1000).subtract_background(None)
    assert causes(with_sky) == {"change in the background"}


def test_a_wider_profile_in_one_visit(scene):
    photons = observed(scene, [[60] * 7] * 4, effects={2: Effects(width=1.3)})
    assert causes(measured(photons)) == {"other stars change with it"}
    assert causes(measured(photons).curve(0)) == {"point-spread function"}


def test_a_neighbours_change(scene):
    pair = SkyCoord([TARGET, TARGET.directional_offset_by(0 * u.deg, 9 * S)])
    photons = observed(scene, [[3, rate] for rate in (5, 5, 60, 5)], pair)
    both = measured(photons, pair)
    found = both.find_variables(keep_instrumental=True)
    assert dict(zip(found["source"], found["cause"], strict=True)) == {1: "", 0: "neighbour"}
    assert causes(measured(photons, TARGET)) == {"shift of the centroid"}
    own = both.curve(0)["rate"].value * (1 - both.curve(0)["contamination"])
    assert own == pytest.approx(3 * 0.81, abs=1.2)
    assert both.curve(0)["contamination"][2] > 0.6


@pytest.mark.skipif(not DATA.is_dir(), reason="no reference data")
def test_few_real_hot_stars_vary():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        curves = [LightCurve.read(p) for p in sorted((DATA / "real_curves/hot_stars").iterdir())]
        found = vstack(
            [c.find_variables(keep_instrumental=True) for c in curves], metadata_conflicts="silent"
        )
    assert np.count_nonzero(~found["instrumental"]) <= 3
    assert {"detector position", "change in the background"} <= set(found["cause"])


def test_a_baseline_leaves_the_transient_and_its_limits():
    rng, before = np.random.default_rng(2), ("2005-01-01", "2006-01-03")
    pulls, held, limits = [], [], []
    for _ in range(100):
        curve = visits([4, 4, 4, 6, 4.3], rng=rng).subtract_baseline(before).with_limits(sigma=3)
        pulls.append((curve["rate"][3].value - 2) / curve["rate_err"][3].value)
        held.append(curve["rate_upper_limit"][4].value > 0.3)
        limits.append(curve["rate_upper_limit"][4].value)
    assert (np.mean(pulls), np.std(pulls)) == pytest.approx((0, 1), abs=0.25)
    assert np.mean(held) >= 0.99
    assert np.median(limits) == pytest.approx(0.3 + 3 * np.sqrt(4.4 / 100 + 4.1 / 300), rel=0.15)


def test_a_baseline_follows_later_steps(tmp_path):
    curve, before = visits([4, 4, 4, 6, 6]), ("2005-01-01", "2006-01-03")
    less = curve.subtract_baseline(before)
    assert less["baseline_rate_err"][0].value == pytest.approx(np.sqrt(1230) / 300)
    late = less[3:].rebin(time_bins="all")
    assert late["rate_err"][0].value == pytest.approx(np.sqrt(1220 / 200**2 + 1230 / 300**2))
    dimmer = curve.correct_extinction(0.1).subtract_baseline(before).correct_aperture(0.1 * u.mag)
    assert dimmer["rate"][3].value == pytest.approx(2 * 10 ** (0.4 * 0.895))
    dimmer.with_limits(0.99).write(tmp_path / "curve.fits")
    again = LightCurve.read(tmp_path / "curve.fits").with_flux_density().rebin(time_bins="all")
    assert again["flux_density"][0].to_value(u.uJy) == pytest.approx(0.8 * 2.28 * 33.73, rel=2e-3)
    assert less.find_variables()["appeared"]
    for step in (less.correct_nonlinearity, less.subtract_background):
        with pytest.raises(ValueError, match=r"subtract_baseline has been|no annulus"):
            step()
    with pytest.raises(ValueError, match="no baseline to measure"):
        curve.subtract_baseline(("2009-01-01", "2010-01-01"))


def test_a_survey_is_rebinned_and_corrected_as_its_curves_are(field):
    table = field.to_lightcurves(FIELD[:3], [6, 9] * S, [30, 50] * S, time_bin_size=10 * u.s)
    for bins in ({"time_bin_size": 30 * u.s}, {}, {"time_bins": "all"}):
        whole = table.correct_aperture().correct_extinction([0.1, 0.2, 0.3]).rebin(**bins)
        one = table.curve(1, 9 * S).correct_aperture().correct_extinction(0.2).rebin(**bins)
        for name in ("counts", "exposure", "rate", "rate_err", "mag_limit", "flags"):
            assert u.allclose(whole.curve(1, 9 * S)[name], one[name])
            assert u.allclose(
                whole[(whole["source"] == 1) & (whole["radius"] == 9 * S)][name], one[name]
            )
    assert whole.summary()["rate"][3].value == pytest.approx(20 * 10 ** (0.4 * 1.59), rel=0.05)


def test_a_long_term_plot_has_dates_and_limits():
    curve = visits([4, 4, 4, 6, 4.1]).subtract_baseline(("2005-01-01", "2006-01-03"))
    ax = curve.with_limits(0.99).plot("mag", time="date")
    (limits,) = (line for line in ax.lines if line.get_label() == "99% upper limit")
    assert len(limits.get_xdata()) == 4
    assert str(num2date(limits.get_xdata()[0]))[:19] == curve.time[0].iso[:19]


def two_visits():
    start = Time("2006-01-01")
    visits = [Visit(start, 900 * u.s), Visit(start + 100 * u.day, 900 * u.s)]
    photons = simulate_photons(TARGET, 60 * u.arcsec, [Source(TARGET, 8)], visits, seed=2)
    ring = (30, 50) * u.arcsec
    return start, photons.calibrate().to_lightcurve(12.8 * u.arcsec, ring, time_bin_size=10 * u.s)


def test_a_subtracted_host_still_makes_noise():
    start, curve = two_visits()
    less = curve.subtract_baseline((start, start + 1 * u.day))
    for name in ("reduced_chi2", "p_constant"):
        assert less.summary()[name][0] == pytest.approx(curve.summary()[name][0], rel=0.02)
    assert not len(less.find_flares())


def test_a_summary_does_not_average_away_the_baselines_error():
    start, curve = two_visits()
    later = curve.subtract_baseline((start, start + 100 * u.s))[90:]
    error = later.summary()["rate_err"][0].value
    assert error == pytest.approx(np.sqrt(8 / 100 + 8 / 900), rel=0.15)
    assert error == pytest.approx(later.rebin(time_bins="all")["rate_err"][0].value, rel=0.01)


@pytest.mark.parametrize(("apart", "peak", "cause"), [(14, 150, "neighbour"), (50, 200, None)])
def test_a_list_with_a_catalogue_blames_a_variable_neighbour(apart, peak, cause):
    other = TARGET.directional_offset_by(0 * u.deg, apart * u.arcsec)
    lists = [
        simulate_photons(
            TARGET,
            125 * u.arcsec,
            [Source(TARGET, 0.5), Source(other, rate)],
            [Visit(Time("2006-01-01") + 100 * k * u.day, 200 * u.s)],
            seed=k,
        ).calibrate()
        for k, rate in enumerate([5, 5, peak, 5])
    ]
    both = SkyCoord([TARGET, other])
    curves = vstack(lists).to_lightcurves(both, 6 * u.arcsec, (40, 70) * u.arcsec)
    assert list(curves.find_variables()["source"]) == [1]
    if cause:
        assert list(curves.find_variables(keep_instrumental=True)["cause"]) == ["", cause]


def test_bins_of_several_visits_are_named():
    with pytest.warns(GalexWarning) as caught:
        two_visits()[1].rebin(time_bins="all").find_variables()
    assert "several visits" in str(caught[0].message)


def test_a_surveys_limits_are_those_of_its_curves(field):
    table = field.to_lightcurves(TARGET, 6 * u.arcsec)
    own = table.curve(0).with_limits(sigma=3)["rate_upper_limit"]
    assert u.allclose(table.with_limits(sigma=3)["rate_upper_limit"], own)
    assert np.all(own > table["rate_upper_limit"])
