"""The pages as a new user meets them: keys, small windows, long-term curves and their code."""

import html
import re

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from browsing import at_time, chromium, in_view, opened, plotted
from reference import DATA, TARGET

from gphoton_ap import LightCurve, LightCurveTable, SurveyFile
from gphoton_ap._plots.report.survey_page import survey_page
from gphoton_ap._plots.report.writing import write_page
from gphoton_ap._support.errors import GalexWarning
from gphoton_ap.simulate import Source, simulate_photons

BINS = {"time_bin_size": 10 * u.s}
LAPTOP = 1280, 800
LONG_CAUSE = "follows the detector position, the centroid moves, a neighbour changes at that time"
ELSEWHERE = TARGET.directional_offset_by(0 * u.deg, 5 * u.arcmin)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def observe(scene, band, source, visits):
    return simulate_photons(source.position, 51 * u.arcsec, [source], visits, band=band, seed=1)


@pytest.fixture(scope="module")
def star(scene, tmp_path_factory):
    """The page, and the NUV and FUV curves, of a star with two flares in the first of 2 visits."""
    flares, visits = [scene.flare(200, 150), scene.flare(600, 90)], [900, 300]
    visits = [scene.visit(seconds, day) for day, seconds in enumerate(visits)]
    photons = [observe(scene, b, Source(TARGET, 5, flares=flares), visits) for b in ("NUV", "FUV")]
    nuv, fuv = map(scene.measure, photons)
    path = tmp_path_factory.mktemp("star") / "star.html"
    nuv.report(path, fuv, photons=photons)
    return path, nuv, fuv


@pytest.fixture(scope="module")
def years(scene):
    """The photons of four visits over five years, to a star that only NUV detects."""
    visits = [scene.visit(200, day) for day in (0, 100, 700, 1800)]
    return [observe(scene, b, Source(TARGET, r), visits) for b, r in (("NUV", 4), ("FUV", 1e-3))]


@pytest.fixture(scope="module")
def survey(scene):
    positions = [TARGET.directional_offset_by(k * 180 * u.deg, 30 * u.arcsec) for k in range(2)]
    stars = [Source(positions[0], 5, flares=[scene.flare(200, 80)]), Source(positions[1], 9)]
    visits = [scene.visit(500), scene.visit(200, day=400)]
    photons = simulate_photons(TARGET, 60 * u.arcsec, stars, visits, seed=1)
    names = ["flare star", "GALEX J161705.3+551605, which has a very long name"]
    return photons.to_lightcurves(SkyCoord(positions), 12.8 * u.arcsec, names=names, **BINS)


@pytest.fixture(scope="module")
def survey_path(scene, survey, tmp_path_factory):
    """The survey's page, with one variable that passed and thirty that did not."""
    count = 31
    variables = QTable(
        {
            "source": [1] * count,
            "name": [survey.curve(1).meta["name"]] * count,
            "band": ["NUV"] * count,
            "radius": [12.8] * count * u.arcsec,
            "significance": [1000.0, *np.linspace(4, 7, count - 1)],
            "amplitude": [2.0] * count * u.ct / u.s,
            "time": scene.start + [400] * count * u.day,
            "instrumental": [False] + [True] * (count - 1),
            "cause": [""] + [LONG_CAUSE] * (count - 1),
        }
    )
    path = tmp_path_factory.mktemp("survey") / "survey.html"
    found, data = survey.find_candidates(keep_instrumental=True), survey._data()
    late = data["visit"] > data["visit"].min()
    write_page(survey_page(found, [data.take(late), data.take(~late)], variables), path, False)
    return path


def axis_range(page, band, axis):
    return page.evaluate(f"(r => [r.start, r.end])(report.model('{band} curve').{axis}_range)")


def code_of(path):
    text = path.read_text("utf-8")
    return html.unescape(re.search(r'<pre id="code">(.*?)</pre>', text, re.S)[1])


def run_code(path):
    exec(code_of(path), made := {})
    plt.close("all")
    return made


def test_keys_work_on_a_row_and_each_flare_is_marked_alone(browser, star):
    with opened(browser, star[0]) as page:
        rows = page.locator("tr.passed:has-text('flare'):has-text('NUV')")
        for k, peak in enumerate((200, 600)):
            rows.nth(k).focus()
            page.keyboard.press("Enter")
            (start,), (stop,) = (plotted(page, "NUV chosen", end) for end in ("start", "stop"))
            assert peak - 100 < start < peak < stop < peak + 380  # before the next one
            assert plotted(page, "NUV peak", "t") == pytest.approx([peak], abs=15)
            assert page.locator("tr.shown").all_inner_texts() == [rows.nth(k).inner_text()]
        page.click("tr[data-row='0']")
        page.evaluate("addEventListener('keydown', (e) => { window.lost ||= e.defaultPrevented; })")
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.dataset.row") == "1"
        page.keyboard.press("Control+f")
        assert page.evaluate("window.lost") is False


def test_back_returns_to_the_visit_that_was_chosen(browser, star):
    path, nuv, _ = star
    (path.parent / "other.html").write_text("<p>Another page")
    with opened(browser, path) as page:
        page.select_option("#view", index=1)
        page.goto((path.parent / "other.html").as_uri())
        page.go_back()
        page.wait_for_selector("body[data-ready]")
        assert page.input_value("#view").startswith("Visit 2")
        assert page.inner_text("#title").startswith("Visit 2")
        assert np.allclose(plotted(page, "NUV bins", "rate"), nuv["rate"].value[90:])
        page.mouse.move(*at_time(page, "NUV", 255))
        assert "250.0 to 260.0 s" in page.inner_text("#tooltip")


@pytest.mark.parametrize("window", [LAPTOP, (375, 667)])
def test_hovering_shows_true_digits_with_the_frame_and_track(browser, star, window):
    path, _, fuv = star
    with opened(browser, path, *window) as page:
        assert fuv["rate"].value.max() > 100
        for k in (0, int(np.argmax(fuv["rate"])), 89):
            page.mouse.move(*at_time(page, "FUV", 10 * k + 5))
            rate, error = fuv["rate"][k].value, fuv["rate_err"][k].value
            assert f"{rate:.3f} ± {error:.3f}" in page.inner_text("#tooltip")
            assert all(in_view(page, each) for each in ("#tooltip", "#frame", "#track"))


def test_a_level_drag_zooms_and_reset_restores_both_bands(browser, star):
    with opened(browser, star[0], *LAPTOP) as page:

        def ranges():
            return [axis_range(page, band, axis) for band in ("FUV", "NUV") for axis in "xy"]

        whole = ranges()
        page.mouse.move(*at_time(page, "NUV", 400))
        page.mouse.down()
        page.wait_for_timeout(500)  # a hand may pause before it drags
        page.mouse.move(*at_time(page, "NUV", 550), steps=4)
        page.mouse.up()
        zoomed = ranges()
        assert np.allclose(zoomed[::2], [400, 550], atol=5)
        assert all(low < 5 < high < 15 for low, high in zoomed[1::2])
        page.get_by_role("button", name="Reset").click()
        assert ranges() == whole


@pytest.mark.skipif(not DATA.is_dir(), reason=f"no reference data in {DATA}")
def test_a_real_flare_shows_its_cautions_and_peak(browser, tmp_path):
    curve = LightCurve.read(DATA / "user_files" / "cr_dra_visit2_nuv.csv")
    with pytest.warns(GalexWarning, match="call repair_background"):
        curve.report(tmp_path / "page.html")
    peak = curve[np.nanargmax(curve["rate"])]
    with opened(browser, tmp_path / "page.html") as page:
        row = page.inner_text("tr.passed")
        assert "nonlinear, truncated" in row
        assert f"{peak['rate'].value:.0f}" in row.split()
        assert peak["time_bin_start"].iso[:16] in row
    with pytest.warns(GalexWarning, match="call repair_background"):
        again = run_code(tmp_path / "page.html")["nuv"]
    assert np.array_equal(again["rate"], curve["rate"], True)


def test_a_page_says_when_nothing_was_searched(browser, star, fake_mast, command, folder):
    assert command("look", str(TARGET.ra.deg), str(TARGET.dec.deg), "-s", "0")[0] == 0
    star[1].barycenter().fold(100 * u.s).report("folded.html")
    for name, reason in (("look.html", "shorter bins"), ("folded.html", "is folded")):
        with opened(browser, folder / name) as page:
            assert re.search(f"Not searched for flares.*{reason}", page.inner_text("body"))
            assert "was found" not in page.inner_text("body")


def test_a_survey_row_brings_its_curve_into_view_and_sorts_strongest_first(browser, survey_path):
    with opened(browser, survey_path, *LAPTOP) as page:
        page.click("td:text-is('flare')")
        assert in_view(page, "#curve-NUV")
        assert in_view(page, "#menu")
        page.click("th:has-text('Sigma') button")
        sigmas = page.locator("td[data-label=Sigma]").all_inner_texts()
        assert sigmas == sorted(sigmas, key=float, reverse=True)
        page.get_by_label("only those that passed").check()
        kinds = page.locator("tr:visible td[data-label=Kind]").all_inner_texts()
        assert kinds == ["variable", "flare"]


@pytest.mark.parametrize("width", [375, 1280])
def test_no_text_is_cut_off(browser, survey_path, width):
    with opened(browser, survey_path, width, 800) as page:
        assert LONG_CAUSE in page.inner_text("tr.rejected")
        cut = """[...document.querySelectorAll("html, .scroll, td, #menu, pre")]
            .filter((each) => each.scrollWidth > each.clientWidth + 1)
            .map((each) => each.outerHTML.slice(0, 60))"""
        assert page.evaluate(cut) == []


def test_a_variable_opens_on_all_its_visits(browser, scene, survey, survey_path):
    with opened(browser, survey_path) as page:
        page.click("td:text-is('flare')")
        page.click("tr.passed td:text-is('variable')")
        assert page.inner_text("#title").endswith("long name · all visits")
        by_visit = survey.curve(1).rebin(time_bins="visit")
        assert np.allclose(plotted(page, "NUV bins", "rate"), by_visit["rate"].value)
        marked = (scene.start + 400 * u.day).unix * 1000
        assert plotted(page, "NUV peak", "t") == pytest.approx([marked], abs=2000)


@pytest.mark.parametrize("bins", [BINS, {"time_bins": "visit"}])
def test_a_long_term_curve_opens_on_dates_both_bands_and_limits(
    browser, scene, years, tmp_path, bins
):
    def curves(**rule):
        return [each.to_lightcurve(scene.aperture, scene.annulus, **rule) for each in years]

    (nuv, fuv), (nuv_visits, fuv_visits) = curves(**bins), curves(time_bins="visit")
    nuv.report(tmp_path / "page.html", fuv)
    with opened(browser, tmp_path / "page.html") as page:
        assert page.inner_text("#title") == "All visits"
        assert np.allclose(plotted(page, "NUV bins", "drawn"), nuv_visits["rate"].value)
        assert np.allclose(plotted(page, "FUV bins", "drawn"), fuv_visits["rate_upper_limit"].value)
        assert plotted(page, "FUV bins", "marker") == ["inverted_triangle"] * 4
        axes = page.evaluate("report.model('NUV curve').below.map((a) => a.visible && a.type)")
        assert axes == [False, "DatetimeAxis"]
        third = nuv_visits["time_bin_start"][2]
        page.mouse.move(*at_time(page, "FUV", third.unix * 1000))
        assert re.search(f"{third.iso[:19]}.*upper limit", page.inner_text("#tooltip"), re.S)
        page.mouse.click(*at_time(page, "FUV", third.unix * 1000))
        assert page.inner_text("#title").startswith("Visit 3" if bins is BINS else "All visits")


def test_another_stars_curve_or_photons_are_refused(scene, star, tmp_path):
    path, nuv = tmp_path / "page.html", star[1]
    other = {b: observe(scene, b, Source(ELSEWHERE, 5), [scene.visit(60)]) for b in ("NUV", "FUV")}
    with pytest.raises(ValueError, match="same star, but the two are 300 arcsec apart"):
        nuv.report(path, scene.measure(other["FUV"]))
    with pytest.raises(ValueError, match="NUV list does not cover"):
        nuv.report(path, photons=other["NUV"])
    with pytest.raises(ValueError, match="from other times"):
        nuv.report(path, photons=scene.photons(5, visits=[scene.visit(60, day=9)]))
    assert not path.exists()


def test_the_demo_pages_code_runs(command, folder):
    assert command("demo", "-o", "demo")[0] == 0
    assert len(run_code(folder / "demo" / "report.html")["flares"]) >= 1


def test_the_code_of_an_unsaved_or_changed_curve_is_a_function(star, tmp_path):
    path, nuv, fuv = star
    assert len(run_code(path)["examine"](fuv, nuv)[0]) >= 2
    nuv[:80].write(tmp_path / "part.fits")
    LightCurve.read(tmp_path / "part.fits").correct_aperture().report(tmp_path / "page.html")
    assert "part.fits" not in code_of(tmp_path / "page.html")
    plt.close("all")


def test_a_survey_pages_code_reads_its_file(survey, tmp_path):
    survey.write(tmp_path / "it's.parquet")
    for reader in (LightCurveTable.read, SurveyFile):
        reader(tmp_path / "it's.parquet").report(tmp_path / "page.html", overwrite=True)
        assert "flare" in run_code(tmp_path / "page.html")["candidates"]["kind"]
