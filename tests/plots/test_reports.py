"""The HTML pages, of simulated stars, used as a reader would use them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from browsing import at_time, chromium, opened, plotted
from reference import TARGET

from gphoton_ap import LightCurve, SurveyFile
from gphoton_ap._plots.report import page_parts, star_page
from gphoton_ap.simulate import Effects, Pulsation, Source, example_field, simulate_photons

BINS = {"time_bin_size": 10 * u.s}
HOSTILE = "</script><img src=x onerror=alert(1)> {{ 7 * 7 }} $$x$$ é"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def bands():
    """The photons and curves of a flare star, in NUV and FUV."""
    photons = [example_field(band=band) for band in ("NUV", "FUV")]
    return photons, [each.to_lightcurve(**BINS).correct_aperture() for each in photons]


@pytest.fixture(scope="module")
def survey(scene):
    places = [TARGET.directional_offset_by(k * 120 * u.deg, 50 * u.arcsec) for k in range(3)]
    stars = [
        Source(places[0], 5, flares=[scene.flare(300, 80)]),
        Source(places[1], 20, pulsation=Pulsation(47 * u.s, 0.25)),
        Source(places[2], 5),
    ]
    photons = simulate_photons(TARGET, 80 * u.arcsec, stars, [scene.visit(900)], seed=1)
    names = [HOSTILE, "pulsator", "steady"]
    return photons.to_lightcurves(SkyCoord(places), 12.8 * u.arcsec, names=names, **BINS)


def frame_light(page):
    return page.evaluate("report.model('frame pixels').data.image[0][10 * 21 + 10]")


@pytest.mark.parametrize("width", [1200, 390])
def test_a_star_page_answers_the_pointer(browser, bands, tmp_path, width):
    _, (nuv, fuv) = bands
    nuv.report(tmp_path / "star.html", fuv)
    with opened(browser, tmp_path / "star.html", width) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert "Simulated data" in page.inner_text("h1")
        assert np.allclose(plotted(page, "NUV bins", "rate"), nuv["rate"].value[:90], rtol=1e-4)
        assert np.allclose(plotted(page, "FUV bins", "rate"), fuv["rate"].value[:90], rtol=1e-4)
        assert page.locator("#candidates tbody tr").count() == 2
        assert "200.0 to 210.0 s" in page.inner_text("#frame-caption")
        flaring = frame_light(page)

        page.mouse.move(*at_time(page, "NUV", 655))
        page.wait_for_selector("#frame-caption:has-text('NUV frame of 650.0 to 660.0 s')")
        page.get_by_text(f"{nuv['rate'][65].value:.3f} ±").wait_for()
        assert 0 < frame_light(page) < 0.7 * flaring
        assert plotted(page, "here", "x") == pytest.approx([nuv["detector_x"][65]], abs=0.01)

        x, y = at_time(page, "NUV", 100)
        page.mouse.move(x, y - 60)
        page.mouse.down()
        page.mouse.move(at_time(page, "NUV", 400)[0], y + 60, steps=4)
        page.mouse.up()
        page.wait_for_function("Math.abs(report.model('FUV curve').x_range.end - 400) < 15")

        page.click("#next")
        assert np.allclose(plotted(page, "NUV bins", "rate"), nuv["rate"].value[90:], rtol=1e-4)
        page.click("#candidates tbody tr:has-text('FUV') td")
        page.wait_for_selector("#frame-caption:has-text('FUV frame of 200.0')")


def test_a_saved_curve_gets_what_it_can_and_rejections_have_causes(browser, scene, tmp_path):
    hot = Effects(hotspots=[(407, 401, 15)])
    scene.curve(2, visits=[scene.visit(900)], effects=hot).write(tmp_path / "curve.fits")
    curve = LightCurve.read(tmp_path / "curve.fits")
    curve.meta["name"] = HOSTILE
    curve.report(tmp_path / "saved.html")
    with opened(browser, tmp_path / "saved.html") as page:
        assert page.inner_text("h1").startswith(HOSTILE)
        assert "need the photons" in page.inner_text("#left-out")
        assert (page.locator("#frame").count(), page.locator("#track").count()) == (0, 1)
        assert page.locator("tr.passed").count() == 0
        assert "rejected: " in page.inner_text("tr.rejected")


def test_a_survey_page_sorts_and_shows_each_curve(browser, survey, tmp_path):
    survey.report(tmp_path / "survey.html")
    with opened(browser, tmp_path / "survey.html") as page:
        names = "#candidates tr.passed td:first-child"
        assert page.locator(names).all_inner_texts() == [HOSTILE, "pulsator"]
        page.click("th:has-text('Sigma') button")
        assert page.locator(names).all_inner_texts() == [HOSTILE, "pulsator"]
        page.click("th:has-text('Sigma') button")
        assert page.locator(names).all_inner_texts() == ["pulsator", HOSTILE]
        page.click("td:text-is('pulsator')")
        rate = survey.curve("pulsator")["rate"].value
        assert np.allclose(plotted(page, "NUV bins", "rate"), rate, rtol=1e-4)


def test_folded_and_empty_curves_have_pages(browser, bands, tmp_path):
    curve = bands[1][0]
    for name, each in (("folded", curve.barycenter().fold(100 * u.s)), ("empty", curve[:0])):
        each.report(tmp_path / f"{name}.html")
        with opened(browser, tmp_path / f"{name}.html") as page:
            assert page.locator("#curve-NUV").count() == (name == "folded")


def test_names_stay_text_and_a_streamed_survey_gets_the_same_page(survey, tmp_path):
    survey.write(tmp_path / "survey.parquet")
    survey.report(tmp_path / "whole.html")
    SurveyFile(tmp_path / "survey.parquet").report(tmp_path / "streamed.html")
    for name in ("whole.html", "streamed.html"):
        text = (tmp_path / name).read_text("utf-8")
        assert "<img src=x" not in text
        assert "&lt;img src=x onerror=alert(1)&gt; {{ 7 * 7 }}" in text
        assert "<td>pulsator</td><td>period</td>" in text


def test_a_page_says_what_it_left_out(bands, tmp_path, monkeypatch):
    monkeypatch.setattr(page_parts, "MOST_BINS", 100)
    monkeypatch.setattr(star_page, "MOST_FRAME_BYTES", 10)
    bands[1][0].report(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert "The curves of 1 of 2 visits" in text
    assert "The frames of 1 visits" in text
    assert "Visit 1 of 2" in text


def test_a_page_replaces_nothing_by_accident(bands, tmp_path):
    nuv = bands[1][0]
    (tmp_path / "page.html").write_text("mine")
    with pytest.raises(FileExistsError):
        nuv.report(tmp_path / "page.html")
    with pytest.raises(ValueError, match=r"end in \.html"):
        nuv.report(tmp_path / "page.pdf")
    with pytest.raises(ValueError, match="other band"):
        nuv.report(tmp_path / "new.html", nuv)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
