import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries
from numpy.testing import assert_allclose
from photutils.aperture import SkyCircularAnnulus
from reference import TARGET
from scipy.stats import poisson

from gphoton_ap import Flag, GalexWarning, NoCoverageWarning
from gphoton_ap.simulate import Source, Visit, simulate_photons

S = u.arcsec
START = Time("2006-03-01T12:00:00")


def observe(rate, seconds=100, start=START, band="NUV", sky=None, flat=None, **visit):
    visits = [Visit(start, seconds * u.s, **visit)]
    return simulate_photons(
        TARGET, 60 * S, [Source(TARGET, rate)], visits, band=band, sky=sky, flat=flat, seed=5
    )


@pytest.fixture(scope="module")
def curve(simulated):
    return simulated.to_lightcurve(17.3 * S, [30, 55] * S, time_bin_size=10 * u.s)


def test_columns_follow_their_definitions(simulated, curve):
    photons = simulated.calibrate().select_time(START + 20 * u.s, START + 30 * u.s)
    where = SkyCoord(photons["ra"], photons["dec"])
    distance, weight = where.separation(TARGET).arcsec, 1 / photons["response"]
    inner, outer, areas = (
        distance <= 17.3,
        (distance > 30) & (distance <= 55),
        17.3**2 / (55**2 - 30**2),
    )
    row, seconds = curve[2], photons.exposure.value
    rate = (weight[inner].sum() - areas * weight[outer].sum()) / seconds
    error = np.sqrt(np.sum(weight[inner] ** 2) + areas**2 * np.sum(weight[outer] ** 2)) / seconds
    assert isinstance(curve, BinnedTimeSeries)
    assert (row["counts"], row["background_counts"]) == (inner.sum(), outer.sum())
    assert row["exposure"].to_value(u.s) == pytest.approx(seconds)
    assert row["rate"].to_value(u.ct / u.s) == pytest.approx(rate)
    assert row["rate_err"].value == pytest.approx(error)
    assert row["flux"].to_value("erg / (s cm2 AA)") / 2.06e-16 == pytest.approx(rate)
    assert row["mag"].to_value(u.ABmag) == pytest.approx(20.08 - 2.5 * np.log10(rate))
    assert row["mag_err"].value == pytest.approx(1.0857362 * error / rate)
    assert (row["time_mean"] - START).sec == pytest.approx(
        (photons.time[inner] - START).sec.mean(), abs=1e-5
    )
    assert row["dec"].value == pytest.approx(where.dec.deg[inner].mean(), abs=1e-6)
    assert row["detector_x"] == pytest.approx(photons["xi"][inner].mean() / 60 + 400, abs=0.5)
    assert (curve.time[2] - START).sec == pytest.approx(25)


@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_a_constant_star_comes_back_with_honest_errors(band):
    curve = (
        observe(30, 1500, band=band)
        .to_lightcurve(9 * S, [40, 60] * S, time_bin_size=5 * u.s)
        .correct_aperture()
    )
    assert curve.rebin()["rate"].value[0] == pytest.approx(30, rel=0.015)
    assert np.mean(((curve["rate"].value - 30) / curve["rate_err"].value) ** 2) == pytest.approx(
        1, abs=0.25
    )


def test_kinds_of_bins(simulated, curve):
    since = np.round((curve["time_bin_start"] - START).sec, 5)
    assert list(since) == [*range(0, 40, 10), *range(50, 300, 10), *range(86400, 86530, 10)]
    assert curve["time_bin_size"][-1] == 5 * u.s
    assert_allclose(simulated.to_lightcurve(9 * S)["open_time"].value, [288, 125])
    whole = simulated.to_lightcurve(9 * S, time_bins="all")
    assert (whole["open_time"].value[0], whole["flags"][0]) == (pytest.approx(413), 0)
    given = simulated.to_lightcurve(
        9 * S, time_bins=START + [[30, 50], [0, 35], [41, 45], [290, 320]] * u.s
    )
    assert_allclose(given["open_time"].value, [10, 35, 0, 10], atol=1e-6)
    assert list(given["flags"]) == [4, 0, 4, 4]
    assert np.isnan(given["rate"][2])


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ({"time_bin_size": 10}, "time_bin_size needs units"),
        ({"time_bin_size": 0 * u.s}, "positive"),
        ({"time_bin_size": 1 * u.us}, "at least 0.001 s"),
        ({"time_bins": "daily"}, "must be 'visit', 'all'"),
        ({"time_bins": START + [1, 2, 3] * u.s}, r"shape \(N, 2\)"),
        ({"time_bins": "all", "time_bin_size": 1 * u.s}, "not both"),
    ],
)
def test_bad_bins(simulated, bins, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulated.to_lightcurve(9 * S, **bins)


def test_too_many_bins():
    with pytest.raises(ValueError, match="limit of 10,000,000"):
        observe(0, 10_100, sky=0).to_lightcurve(9 * S, time_bin_size=1 * u.ms)


def test_empty_curves_say_why(simulated):
    with pytest.warns(NoCoverageWarning, match="none of time_bins overlaps"):
        simulated.to_lightcurve(9 * S, time_bins=START + [[-9, -5]] * u.s)
    with pytest.warns(NoCoverageWarning, match="never inside the 1.1 deg"):
        observe(1, pointing=TARGET.directional_offset_by(0, 0.6 * u.deg)).to_lightcurve(9 * S)


def test_bins_without_photons_stay_with_a_limit():
    curve = observe(0.1, sky=0, flat=np.full((800, 800), 0.75)).to_lightcurve(
        9 * S, time_bin_size=5 * u.s
    )
    assert len(curve) == 20
    empty = curve["counts"] == 0
    assert empty.any()
    assert np.all(curve["rate"][empty] == 0)
    assert np.all(curve["rate_err"] > 0)
    assert np.isnan(curve["mag"][empty]).all()
    limit = (curve["rate_upper_limit"] * curve["exposure"]).value * curve["response"]
    assert_allclose(poisson.cdf(curve["counts"], limit), 0.05, rtol=1e-4)
    assert "95% upper limit" in curve.plot("mag").get_legend_handles_labels()[1]


def test_backgrounds_swap(simulated, curve):
    mcat = curve.subtract_background("mcat")
    assert_allclose(mcat["background_rate"].value, 1e-3 * np.pi * 17.3**2)
    assert_allclose(mcat["rate"] + mcat["background_rate"], curve["gross_rate"])
    assert_allclose(mcat.subtract_background("annulus")["rate"], curve["rate"])
    assert_allclose(curve.subtract_background(None)["rate"], curve["gross_rate"])
    with pytest.raises(ValueError, match="no annulus"):
        simulated.to_lightcurve(9 * S).subtract_background()
    with pytest.raises(ValueError, match="method must be"):
        curve.subtract_background("sky")


def test_aperture_correction(simulated, curve):
    assert_allclose(curve.correct_aperture()["mag"].value, curve["mag"].value - 0.07)
    assert_allclose(curve.correct_aperture(0.5 * u.mag)["rate_err"], curve["rate_err"] * 10**0.2)
    between = simulated.to_lightcurve(7.5 * S)
    assert_allclose(between.correct_aperture()["mag"].value, between["mag"].value - 0.18)
    assert_allclose(
        curve.correct_aperture().subtract_background("mcat")["rate"],
        curve.subtract_background("mcat").correct_aperture()["rate"],
    )
    for other, message in (
        (curve.correct_aperture(), "already been applied"),
        (simulated.to_lightcurve(1 * S), "under 1.5 arcsec"),
        (simulated.to_lightcurve(SkyCircularAnnulus(TARGET, 1 * S, 9 * S)), "for circles"),
    ):
        with pytest.raises(ValueError, match=message):
            other.correct_aperture()


@pytest.mark.parametrize(
    ("band", "rate", "c"),
    [("NUV", 400, (-0.314, 1.365, -0.103)), ("FUV", 150, (-0.531, 1.696, -0.225))],
)
def test_nonlinearity(band, rate, c):
    bright = observe(rate, 20, band=band).to_lightcurve(17.3 * S, time_bin_size=10 * u.s)
    assert np.all(bright["flags"] == Flag.NONLINEAR)
    x = np.log10(bright.correct_nonlinearity()["rate"].value)
    assert_allclose(10 ** (c[0] + c[1] * x + c[2] * x**2), bright["rate"].value)
    faint = observe(30, 20, band=band).to_lightcurve(17.3 * S)
    assert faint.correct_nonlinearity()["rate"] == faint["rate"]
    with pytest.warns(GalexWarning, match="too bright"):
        assert np.isnan(bright.correct_aperture(5 * u.mag).correct_nonlinearity()["rate"]).all()


def offset(arcsec):
    """A steady pointing that puts the target this far along the detector's xi axis."""
    return {"pointing": TARGET.directional_offset_by(90 * u.deg, arcsec * S), "dither": 0 * S}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (offset(0), 0),
        (offset(603), Flag.HOTSPOT | Flag.ANNULUS_HOTSPOT),  # a hotspot spans 582 to 624
        (offset(568), Flag.HOTSPOT | Flag.ANNULUS_HOTSPOT),
        (offset(540), Flag.ANNULUS_HOTSPOT),
        (offset(505), 0),
        (offset(1740), 0),
        (offset(1760), Flag.OUTER_FIELD),
        (offset(1930), Flag.OUTER_FIELD | Flag.ANNULUS_EDGE),
        (offset(1970), Flag.OUTER_FIELD | Flag.ANNULUS_EDGE | Flag.EDGE),
        ({"flat": np.full((800, 800), 0.6)}, Flag.LOW_RESPONSE),
        ({"dropouts": [(1, 7) * u.s]}, Flag.SHORT_EXPOSURE),
        ({"start": "2010-06-23T12:00"}, Flag.CSP_RECOVERY),
        ({"start": "2010-06-24T12:00"}, 0),
    ],
)
def test_flags_need_no_photons(options, expected):
    curve = observe(0, 10, sky=0, **options).to_lightcurve(6 * S, [25, 50] * S)
    assert curve["flags"][0] == expected
    assert len(curve.remove_flagged()) == (0 if expected & 7 else 1)


def test_choosing_flags(curve):
    curve = curve.copy()
    curve["flags"][:4] = [1, 16, 32, 48]
    for flags, left in (
        ("nonlinear", 2),
        (Flag.NONLINEAR | 32, 3),
        (["hotspot", 32], 3),
        ("all", 4),
        (0, 0),
    ):
        assert len(curve.remove_flagged(flags=flags)) == len(curve) - left
    assert list(curve.group_by("flags").groups.keys["flags"]) == [0, 1, 16, 32, 48]
    with pytest.raises(ValueError, match="among hotspot, edge"):
        curve.remove_flagged("bad")


def test_rebinning_refuses_what_it_cannot_do(simulated, curve):
    with pytest.raises(ValueError, match="shorter bins can only be made from the photons"):
        curve.rebin(5 * u.s)
    with pytest.raises(ValueError, match="bins overlap"):
        vstack([curve, curve]).rebin(20 * u.s)
    with pytest.raises(ValueError, match="differ in corrections"):
        vstack([curve[:5], curve[5:].correct_aperture()])
    with pytest.raises(ValueError, match="differ in band"):
        vstack([curve, observe(5, band="FUV").to_lightcurve(17.3 * S, [30, 55] * S)])


def test_the_plot_closes_the_gaps_and_marks_flags(curve):
    curve = curve.copy()
    curve["flags"][3] = Flag.HOTSPOT
    ax = curve.plot()
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines["flagged"].get_xdata()) == [35]
    assert 425 < ax.lines[0].get_xdata().max() < 450
    assert_allclose(ax.lines[0].get_ydata(), curve.remove_flagged()["rate"].value)
    assert "Simulated" in ax.texts[0].get_text()
