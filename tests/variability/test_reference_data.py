"""Real curves, the reference simulation, and the results of Million et al. (2016)."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from photutils.aperture import SkyCircularAperture
from reference import CONSTANT, DATA, PULSATOR, TARGET, galex_time, needs_reference

from gphoton_ap import Galex, LightCurve, analysis

pytestmark = [needs_reference, pytest.mark.filterwarnings("ignore:this curve's background is")]


def measure(photons, star, step=10, radius=16.2):
    aperture = SkyCircularAperture(star, radius * u.arcsec)
    return photons.to_lightcurve(aperture, (30, 55) * u.arcsec, time_bin_size=step * u.s)


@pytest.mark.parametrize(("visit", "truncated"), [(1, True), (2, True), (4, False), (6, False)])
def test_cr_dra(visit, truncated):
    curve = LightCurve.read(DATA / "user_files" / f"cr_dra_visit{visit}_nuv.csv")
    flares = curve.find_flares()
    main = flares[flares["significance"].argmax()]
    assert abs(main["peak"] - curve.time[curve["rate"].argmax()]) < 1 * u.s
    assert main["truncated"] == truncated
    assert main["nonlinear"] == (visit == 2)
    assert len(flares) <= 2


@pytest.mark.parametrize("rows", [slice(17, 60), slice(24, None), slice(30, 45), slice(0, 23)])
def test_parts_of_cr_dras_largest_flare(rows):
    curve = LightCurve.read(DATA / "user_files" / "cr_dra_visit2_nuv.csv")[rows]
    (flare,) = curve.find_flares()
    assert abs(flare["peak"] - curve.time[curve["rate"].argmax()]) < 1 * u.s
    assert flare["truncated"]


@pytest.mark.parametrize("name", ["quiet_star", "kepler_star"])
def test_quiet_stars(name):
    curve = LightCurve.read(DATA / "user_files" / f"{name}_nuv.csv")
    assert len(curve.find_flares()) == len(curve.find_flares(flags=0)) == 0
    curve.plot_diagnostics().canvas.draw()


@pytest.mark.parametrize("band", ["fuv", "nuv"])
def test_the_standard_star_never_flares_or_dips(band):
    """Its legs circle the detector's rim, and read up to 20% low in NUV and 55% in FUV."""
    curve = LightCurve.read(DATA / "paper" / f"lds749b_{band}.csv")
    assert len(curve.find_flares()) == len(curve.find_dips()) == 0


def test_a_real_flares_long_wings_are_no_baseline():
    curve = LightCurve.read(DATA / "paper" / "cr_dra_fuv_10s.csv")
    visit = curve[curve["visit"] == 29]
    (flare,) = visit.find_flares()
    assert flare["quiet_rate"].value == pytest.approx(visit["rate"][:20].value.mean(), abs=0.3)
    assert flare["duration"] > 500 * u.s


def test_an_unflagged_real_artefact():
    """One FUV visit to CR Dra dips to nothing every dither cycle, and gPhoton flags none of it."""
    curve = LightCurve.read(DATA / "paper" / "cr_dra_fuv_10s.csv")
    visit = curve[curve["visit"] == 26]
    assert len(visit.find_flares()) == 0
    peaks = visit.periodogram().peaks
    assert peaks["period"][0].value == pytest.approx(120, abs=1)
    assert peaks["instrumental"].all()
    assert visit.barycenter().time.scale == "tdb"


@pytest.mark.parametrize("step", [1, 10, 30])
def test_both_reference_flares(flare_field, step):
    flares = measure(flare_field, TARGET, step).correct_aperture().find_flares()
    peaks = galex_time([782890280.995, 782890520.995])
    assert np.abs((flares["peak"] - peaks).sec).max() <= max(step, 4)
    truth = 450 * (8 + 45) * 2.06e-16 * 729.94
    assert flares["fluence"][0].value == pytest.approx(truth, rel=0.08, abs=0)
    for star in (CONSTANT, PULSATOR):
        assert len(measure(flare_field, star, step).find_flares()) == 0


@pytest.mark.parametrize("step", [2, 5, 10])
def test_the_reference_periods(flare_field, step):
    found = measure(flare_field, PULSATOR, step).periodogram()
    assert found.best_period.value == pytest.approx(50, abs=0.5)
    assert not found.peaks["instrumental"].any()
    peaks = measure(flare_field, TARGET, step).periodogram().peaks
    peaks = peaks[peaks["visit"] == 1]
    assert np.abs(peaks["period"].value - 120).min() < 5
    assert all("hotspot" in cause for cause in peaks["cause"])


def test_the_reference_catalogue(mast, flare_field):
    rows = Galex.query_catalog(CONSTANT, 10 * u.arcsec, "NUV")
    table = analysis.compare_with_catalog(measure(flare_field, CONSTANT, radius=17.3), rows)
    assert len(table) == 3
    assert np.abs(table["delta_mag"] / table["mag_err"]).max() < 3
    assert table["separation"].max() < 0.3 * u.arcsec


@pytest.mark.parametrize(
    ("band", "slope", "intercept"),
    [("fuv", 0.000408075976406, 76.3000943221), ("nuv", 0.000434730599193, 77.217817988)],
)
def test_the_papers_stim_fit(band, slope, intercept):
    stims = Table.read(DATA / "paper" / f"stims_{band}.csv")
    fit = analysis.fit_stim_rate(
        stims["globalcount"], stims["stimcount"], stims["t1"] - stims["t0"], stims["exptime"]
    )
    assert fit.slope == pytest.approx(slope, rel=0.003)
    assert fit.intercept == pytest.approx(intercept, abs=0.01)


@pytest.mark.parametrize(
    ("band", "visits", "shares", "fault"),
    [("fuv", 382, [0.57, 0.89], 0.86), ("nuv", 815, [0.91, 0.83], 0.94)],
)
def test_the_papers_standard_star(band, visits, shares, fault):
    curve = LightCurve.read(DATA / "paper" / f"lds749b_{band}.csv")
    chosen = analysis.select_standard_visits(curve).subtract_background("mcat")
    table = analysis.check_standard_star(chosen)
    assert list(table["bins"]) == [visits, visits]
    assert list(table["within"]) == pytest.approx(shares, abs=0.01)
    assert analysis.background_correlation(curve) == pytest.approx(fault, abs=0.01)
    assert abs(analysis.background_correlation(curve.repair_background())) < 0.1


def gj65(name):
    file = Table.read(DATA / "real_curves" / "gj65" / name)
    band = "FUV" if "-fd-" in name else "NUV"
    curve = LightCurve.from_counts(file["t0"], file["t1"], file["counts"], file["expt"], band=band)
    return curve.correct_aperture(0.07 * u.mag)


def test_the_published_flares_of_gj65():
    """Fleming et al. (2022). Each is matched with the largest flare that peaks within it."""
    published, offsets = Table.read(DATA / "real_curves" / "gj65" / "published_flares.csv"), []
    for visit in published.group_by("file").groups:
        curve = gj65(visit["file"][0])
        found = curve.find_flares(distance=2.687 * u.pc)
        assert len(curve.find_dips()) == 0
        assert np.isnan(curve.periodogram().best_period)
        for flare in visit:
            same = (found["peak"].galexsec > flare["start"]) & (
                found["peak"].galexsec < flare["stop"]
            )
            if same.any():
                offsets.append(np.log10(found["energy"][same].value.max()) - flare["log_energy"])
    assert len(offsets) >= 14
    assert np.median(np.abs(offsets)) < 0.1


def test_the_large_flare_of_gj65():
    fuv, nuv = gj65("e13656-fd-5s.csv"), gj65("e13656-nd-5s.csv")
    for curve, energy in ((fuv, 30.80), (nuv, 31.31)):
        large = curve.find_flares(distance=2.687 * u.pc)[-1]
        assert np.log10(large["energy"].value) == pytest.approx(energy, abs=0.03)
        (found,) = analysis.flare_oscillation(curve, large)
        assert found["period"].value == pytest.approx(48.5, abs=1)
    ratio = 10 ** (30.80 - 31.31) * (2.06e-16 * 729.94) / (1.40e-15 * 255.45)
    colour = 18.82 - 20.08 - 2.5 * np.log10(ratio)
    assert analysis.flare_temperatures(fuv, nuv)["color"][-1].value == pytest.approx(
        colour, abs=0.05
    )


@pytest.mark.parametrize(
    ("star", "cause"),
    [
        ("MCT_0013-3645", "move on the detector"),
        ("PG_0026+047", "detector"),
        ("MCT_0019-2441", "settling"),
        ("MCT_0004-2737", "dither"),
        ("PG_0038+199", "hotspot mask"),
        ("SDSS_104933.74+134820.0", "recurs with the dither"),
    ],
)
@pytest.mark.filterwarnings("ignore:a signal was taken out")
def test_the_false_signals_of_hot_stars(star, cause):
    """Such stars do not flare. The causes are model-labelled, from the detector positions."""
    curve = LightCurve.read(DATA / "real_curves" / "hot_stars" / f"{star}.csv.gz")
    events = [find(keep_instrumental=True) for find in (curve.find_flares, curve.find_dips)]
    search = curve.periodogram()
    assert all(table["instrumental"].all() for table in events)
    assert np.isnan(search.best_period)
    assert any(cause in each for table in (*events, search.peaks) for each in table["cause"])
    assert len(curve.remove_dither().find_flares()) == 0


def test_a_dropout_that_gj65s_whole_field_shares_is_no_dip():
    dips = gj65("brightest1_5s.csv").find_dips(keep_instrumental=True)
    dip = dips[dips["significance"].argmax()]
    assert dips["instrumental"].all()
    assert dip["start"].galexsec == pytest.approx(816380512, abs=0.1)
    assert dip["cause"] == "a dropout of a few seconds"
