"""`get_lightcurve` and the `look` command."""

import html
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from reference import CONSTANT, J0754, TARGET

from gphoton_ap import Galex, GalexClass, GalexWarning, LightCurve, NoCoverageWarning
from gphoton_ap.simulate import Effects

PLACE = TARGET.to_string(precision=6).split()


def mean(curve):
    return curve.remove_flagged().rebin(time_bins="all")[0]


def test_a_real_star_has_its_catalogue_magnitude(mast):
    curve = Galex.get_lightcurve(J0754, radius=30 * u.arcsec)
    assert mean(curve)["mag"].value == pytest.approx(18.52, abs=0.1)


def test_the_reference_constant_star_has_its_rate(mast):
    curve = Galex.get_lightcurve(CONSTANT)
    assert mean(curve)["rate"].value == pytest.approx(40, rel=0.02)  # from truth.json
    assert not len(curve.find_flares())


def test_the_reference_flare_star_has_no_period(mast):
    assert np.isnan(Galex.get_lightcurve(TARGET).periodogram().best_period)


def test_a_name_gives_a_curve_that_tells_its_choice_and_a_page_that_remakes_it(
    fake_mast, monkeypatch, tmp_path
):
    monkeypatch.setattr(SkyCoord, "from_name", lambda name: TARGET)
    curve = Galex.get_lightcurve("My star", time_bin_size=20 * u.s, max_gap=1000 * u.s)
    assert re.search(r"of My star.*\nchose a .* aperture.*for aperture, coverage", str(curve))
    curve = curve.correct_nonlinearity()
    curve.report(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert 'id="frame"' in text
    made = {}
    exec(html.unescape(re.search(r'<pre id="code">(.*?)</pre>', text, re.S)[1]), made)
    assert np.array_equal(made["nuv"]["rate"], curve["rate"])


def test_no_coverage_is_said_once_and_mistakes_fetch_nothing(fake_mast):
    with pytest.warns(NoCoverageWarning) as caught:
        assert not len(Galex.get_lightcurve("10 -40"))
    assert len(caught) == 1
    with pytest.raises(ValueError, match="15 arcsec or more"):
        Galex.get_lightcurve(TARGET, radius=6 * u.arcsec)
    with pytest.raises(u.UnitTypeError, match="time_bin_size"):
        Galex.get_lightcurve(TARGET, time_bin_size=10)


def test_hotspots_are_masked_and_a_bright_star_is_warned_of(scene):
    class Given(GalexClass):
        def __init__(self, *args, **options):
            self.query_region = lambda *_: scene.photons(*args, **options)

    curve = Given(2, effects=Effects(hotspots=[(407, 401, 15)])).get_lightcurve(TARGET)
    assert mean(curve)["rate"].value == pytest.approx(2, rel=0.1)
    assert len(Given(5, flares=[(100, 300)]).get_lightcurve(TARGET).find_flares()) == 1
    with pytest.warns(GalexWarning, match="correct_detector_position"):
        Given(130, visits=[scene.visit(60)]).get_lightcurve(TARGET)


def test_a_star_that_has_moved_is_pointed_out(fake_mast):
    with pytest.warns(GalexWarning) as caught:
        Galex.get_lightcurve(TARGET.directional_offset_by(180 * u.deg, 22 * u.arcsec))
    assert "lies 22 arcsec away" in str(caught[-1].message)


def test_look_writes_both_bands_as_curves_and_a_page(fake_mast, command, folder):
    status, out, _ = command(
        "look", *PLACE, "-o", "p.html", "--curve", "lc.fits", "--dips", "d.csv"
    )
    assert status == 0
    assert "FUV light curve" in out
    for band in ("FUV", "NUV"):
        assert LightCurve.read(f"lc-{band}.fits").meta["reduction"].corrections == (
            "aperture",
            "coverage",
        )
        assert f'id="curve-{band}"' in (folder / "p.html").read_text("utf-8")
    assert command("look", "lc-NUV.fits", "--correct", "position")[0] == 0
    assert "detector position" in (folder / "look.html").read_text("utf-8")
    assert "exists" in command("look", *PLACE, "-o", "p.html")[2]
    status, _, error = command("look", "10", "-40", "-o", "none.html")
    assert (status, "never observed" in error) == (1, True)


def test_look_lists_the_reference_flares(mast, command):
    words = "--flares", "f.ecsv", "--periods", "p.fits", "--distance", "20"
    assert command("look", *PLACE, *words)[0] == 0
    flares = QTable.read("f.ecsv")
    assert np.count_nonzero(flares["band"] == "NUV") == 2
    assert (flares["energy"] > 1e28 * u.erg).all()


def test_an_aperture_chosen_for_some_times_is_pointed_out_where_it_matters(scene):
    class Given(GalexClass):
        def query_region(self, *_, **__):
            return scene.photons(5, effects=self.effects)

    source, times = Given(), scene.start + [0, 1] * u.h
    source.effects = None
    assert len(source.get_lightcurve(TARGET, time_range=times))
    source.effects = Effects(width=1.8)  # as a nucleus in its host is
    with pytest.warns(GalexWarning) as caught:
        source.get_lightcurve(TARGET, time_range=times)
    assert any("chosen from the data in time_range" in str(w.message) for w in caught)
