"""A user's edit to a table is honoured, or named in a warning, or refused."""

import pickle
from contextlib import suppress
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, join, unique, vstack
from astropy.utils.masked import Masked

from gphoton_ap import Flag, GalexWarning, LightCurve, LightCurveTable, PhotonList, analysis
from gphoton_ap.simulate import Source, simulate_photons

TESTS = Path(__file__).parents[1]
APERTURE, ANNULUS = 12 * u.arcsec, (30, 50) * u.arcsec
ECLIPTIC = SkyCoord(160, 8, unit="deg")  # at opposition on the scene's date: 490 s early
FLARE = 700, 60, 10, 60  # peak, amplitude, rise and decay


@pytest.fixture(scope="module")
def photons(scene):
    star = Source(ECLIPTIC, 8, flares=[scene.flare(*FLARE)])
    return simulate_photons(ECLIPTIC, 55 * u.arcsec, [star], [scene.visit(1500)], seed=1)


@pytest.fixture(scope="module")
def curve(photons):
    return photons.to_lightcurve(APERTURE, ANNULUS, time_bin_size=10 * u.s)


@pytest.fixture
def survey(photons):
    return photons.to_lightcurves(ECLIPTIC, APERTURE, ANNULUS, time_bin_size=10 * u.s)


def rate(photons, **bins):
    return photons.to_lightcurve(APERTURE, ANNULUS, **bins)["rate"][0].value


def test_barycentric_flares_select_the_same_photons(photons, curve, tmp_path):
    plain, shifted = curve.find_flares(), curve.barycenter().find_flares()
    assert abs((shifted["start"] - plain["start"]).sec[0]) > 400
    expected = rate(photons, time_bins=plain)
    assert expected > 15
    shifted.write(tmp_path / "flares.ecsv")
    for flares in (shifted, shifted[0], QTable.read(tmp_path / "flares.ecsv")):
        assert rate(photons, time_bins=flares) == pytest.approx(expected, rel=1e-3)
        assert rate(photons.select_time(flares)) == pytest.approx(expected, rel=1e-3)
        assert curve.rebin(time_bins=flares)["rate"][0].value == pytest.approx(expected, rel=1e-3)
    fine = photons.to_lightcurve(APERTURE, time_bin_size=1 * u.s)
    one, other = (analysis.flare_oscillation(fine, f, window=30 * u.s) for f in (plain, shifted))
    assert one["period"] == other["period"]
    by_curve = photons.to_lightcurve(APERTURE, time_bins=curve.barycenter())
    assert np.array_equal(by_curve["counts"], curve["counts"])
    with pytest.warns(GalexWarning, match="is in TDB"):
        photons.select_time(shifted["start"], shifted["stop"])


def test_barycentred_photons_need_their_clock(photons):
    for retimed in (photons.barycenter(), photons.fold(30 * u.s)):
        with pytest.raises(ValueError, match="galex_time"):
            rate(PhotonList(retimed["time", "ra", "dec", "xi", "eta", "flag"], meta=retimed.meta))


def _removed(photons):
    photons.remove_rows(slice(0, len(photons) // 2))
    return photons


def _deleted(photons):
    del photons[: len(photons) // 2]
    return photons


def _joined(photons):
    photons["row"] = np.arange(len(photons))
    half = QTable({"row": np.arange(len(photons) // 2)})
    return PhotonList(join(photons.to_table(), half), meta=photons.meta)


def _masked(photons):
    photons["ra"] = Masked(photons["ra"], np.arange(len(photons)) < len(photons) // 2)
    return photons


@pytest.mark.parametrize("cut", [_removed, _deleted, _joined, _masked])
def test_rows_dropped_in_any_way_are_named(photons, cut, tmp_path):
    edited = cut(photons.copy())
    edited.write(tmp_path / "edited.fits")
    again = PhotonList.read(tmp_path / "edited.fits")
    for each in (edited, edited.calibrate(), again, pickle.loads(pickle.dumps(edited))):
        with pytest.warns(GalexWarning, match="rows were dropped.*select_time"):
            rate(each)


def test_a_hole_in_the_annulus_names_select_region(photons):
    apart = SkyCoord(photons["ra"], photons["dec"]).separation(
        ECLIPTIC.directional_offset_by(0 * u.deg, 40 * u.arcsec)
    )
    with pytest.warns(GalexWarning, match="select_region"):
        rate(photons[apart > 10 * u.arcsec])


def test_edited_times_are_named(photons):
    shifted, by_hand, retimed = photons.copy(), photons.copy(), photons.barycenter()
    shifted["time"] += 100 * u.s
    by_hand["time"] = retimed["time"]
    retimed["time"] += 100 * u.s
    for edited in (shifted, by_hand, shifted.calibrate(), retimed):
        with pytest.warns(GalexWarning, match="been edited"):
            rate(edited)


def test_harmless_changes_to_photons_pass_in_silence(photons, scene):
    other_scale, backwards = photons.copy(), photons.copy()
    other_scale["time"] = other_scale["time"].tai
    backwards.reverse()
    middle = scene.start + 600 * u.s
    early = photons.select_time(scene.start, middle)
    late = photons.select_time(middle, middle + 1 * u.h)
    for same in (
        other_scale,
        backwards,
        photons[photons["flag"] == 0],
        PhotonList(photons, masked=True),
        vstack([photons[:900], photons[900:]]),
        vstack([early, late]),
        unique(vstack([early, photons]), keys=["time", "ra", "dec"]),
    ):
        assert rate(same) == pytest.approx(rate(photons), rel=1e-4)
    with pytest.warns(GalexWarning, match="rows were dropped"):
        rate(vstack([early, late[::2]]))


def _brighter(curve):
    curve["mag"] -= 0.5 * u.mag


def _noisier(curve):
    curve["rate_err"] *= 2


def _hidden(curve):
    curve["mag"] = Masked(curve["mag"], np.arange(len(curve)) < 9)


@pytest.mark.parametrize(
    ("edit", "name"), [(_brighter, "mag"), (_noisier, "rate_err"), (_hidden, "mag")]
)
@pytest.mark.parametrize("step", ["rebin", "correct_aperture", "summary", "find_flares"])
def test_an_edit_that_a_step_would_lose_is_named(curve, edit, name, step):
    edit(edited := curve.copy())
    with pytest.warns(GalexWarning, match=f"{name}.*{step}|{step}.*{name}"):
        getattr(edited, step)()


def test_times_edited_after_barycenter_are_named(curve):
    edited = curve.barycenter()
    edited["time_bin_start"] += 1 * u.min
    with pytest.warns(GalexWarning, match="time_bin_start column has been edited"):
        edited.rebin()


def test_a_survey_takes_edits_as_one_curve_does(survey, curve):
    one, flaring = curve.copy(), curve["rate"] > 12 * u.ct / u.s
    for table in (survey, one):
        table["rate"] = Masked(table["rate"] * 2, flaring)
        table["mine"] = np.arange(len(table))
    taken = survey.curve(0)
    assert np.array_equal(taken["rate"].mask, flaring)
    assert np.array_equal(taken["mine"], one["mine"])
    expected = np.average(
        2 * curve["rate"][~flaring].value, weights=curve["exposure"][~flaring].value
    )
    for table in (survey, taken, one):
        assert table.summary()["rate"][0].value == pytest.approx(expected, rel=1e-6)
    assert not np.any(survey.find_candidates()["amplitude"].value > 20)
    survey["mag"] -= 1 * u.mag
    assert u.allclose(survey.curve(0)["mag"], survey["mag"])


def test_folds_stack_only_on_one_ephemeris(curve, scene):
    early, late, period = curve[:70], curve[70:], 47 * u.s
    for other in (late.fold(period), late.fold(50 * u.s, scene.start)):
        with pytest.raises(ValueError, match="folded with different"):
            vstack([early.fold(period, scene.start), other])
    both = vstack([early.fold(period, scene.start), late.fold(period, scene.start + 3 * period)])
    whole = curve.fold(period, scene.start)
    assert np.array_equal(both.rebin(phase_bins=4)["counts"], whole.rebin(phase_bins=4)["counts"])


def test_a_colour_needs_the_sky_off_both_bands(scene):
    fuv, nuv = (scene.measure(scene.photons(10, band=band)) for band in ("FUV", "NUV"))
    with pytest.raises(ValueError, match="background subtracted"):
        analysis.color(fuv, nuv.subtract_background(None))


def test_more_flags_never_remove_fewer_bins(crossing):
    corrected = crossing.correct_coverage()
    hotspot = corrected.flagged(["hotspot"])
    for more in (["hotspot", "edge", "short_exposure"], Flag(7), "all"):
        assert corrected.flagged(more)[hotspot].all()
    assert corrected.flagged().sum() < hotspot.sum()


def test_a_subclass_reads_itself(photons, curve, survey, tmp_path):
    for product in (photons, curve, survey, photons.to_image(size=20 * u.arcsec)):
        mine = type("Mine", (type(product),), {})
        product.write(tmp_path / "saved.fits", overwrite=True)
        again = mine.read(tmp_path / "saved.fits")
        assert type(again) is mine
        assert again.meta["steps"] == product.meta["steps"]


def test_masked_and_reversed_curves_give_the_same(curve):
    backwards = curve.copy()
    backwards.reverse()
    for same in (LightCurve(curve, masked=True), backwards):
        assert u.allclose(*(each.correct_aperture().rebin()["rate"] for each in (same, curve)))
        assert same.find_flares()["peak"] == curve.find_flares()["peak"]


def test_a_dropped_column_is_named(photons, curve, survey):
    steps = {
        LightCurve: ("rebin", "correct_coverage", "remove_dither", "summary", "find_dips", "plot"),
        LightCurveTable: ("summary", "find_candidates"),
        PhotonList: ("calibrate", "to_image", "select_good"),
    }
    for product in (curve[:12], survey[:12], photons.select_time(curve[:2])):
        for name in product.colnames[2 - isinstance(product, PhotonList) :]:
            short = product.copy()
            short.remove_column(name)
            for step in steps[type(product)]:
                with suppress(ValueError):  # anything else, such as a KeyError, fails the test
                    assert getattr(short, step)() is not None
            pytest.importorskip("matplotlib.pyplot").close("all")
    del short["ra"]
    with pytest.raises(ValueError, match="needs the 'ra' column"):
        short.to_image()


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_a_saved_mask_is_no_edit(curve, tmp_path, suffix):
    masked = curve.copy()
    masked["rate"] = Masked(masked["rate"], np.arange(len(curve)) < 50)
    masked.write(tmp_path / f"curve.{suffix}")
    joined = LightCurve.read(tmp_path / f"curve.{suffix}").rebin()
    assert joined["counts"] == curve["counts"][50:].sum()


def test_the_scale_of_time_mean_does_not_matter(curve):
    converted = curve.barycenter()
    converted["time_mean"] = converted["time_mean"].utc
    error = converted.rebin()["time_mean"] - curve.barycenter().rebin()["time_mean"]
    assert abs(error.sec[0]) < 1e-5


def test_earlier_releases_raise_no_warning():
    stored = TESTS / "stored" / "v1"
    assert len(LightCurve.read(stored / "curve.fits").rebin())
    assert len(LightCurveTable.read(stored / "curves.fits").summary())
    assert len(PhotonList.read(stored / "photons.fits").to_lightcurve(9 * u.arcsec))


@pytest.mark.parametrize(
    ("prepare", "name", "edit", "step"),
    [
        (lambda c: c.copy(), "rate_sys_err", lambda v: v * 100, lambda c: c.find_variables()),
        (
            lambda c: c.barycenter(),
            "time_bin_start",
            lambda v: v + 30 * u.s,
            lambda c: c.fold(100 * u.s),
        ),
        (
            lambda c: c.fold(100 * u.s),
            "phase",
            lambda v: (v + 0.5) % 1,
            lambda c: c.rebin(phase_bins=4),
        ),
        (lambda c: c.with_flux_density(), "flux_density", lambda v: v * 2, lambda c: c.rebin()),
    ],
)
def test_edits_to_columns_that_only_show_something_are_named(curve, prepare, name, edit, step):
    edited = prepare(curve)
    edited[name] = edit(edited[name])
    with pytest.warns(GalexWarning) as caught:
        step(edited)
    assert f"the {name} column" in str(caught[0].message)


def test_a_colour_needs_both_bands_corrected_alike():
    fuv, nuv = (LightCurve.from_counts([8e8], [8e8 + 100], [400], 100, b) for b in ("FUV", "NUV"))
    with pytest.raises(ValueError, match="only one of the curves has had correct_extinction"):
        analysis.color(fuv, nuv.correct_extinction(0.3))
    with pytest.raises(ValueError, match="only one of the curves has had subtract_baseline"):
        analysis.color(fuv.subtract_baseline(("2005-01-01", "2006-01-01")), nuv)
