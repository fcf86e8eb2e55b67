"""What a user of astropy will try with these tables."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, hstack, join, vstack
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose
from reference import TARGET

from gphoton_ap import GalexWarning, LightCurve


@pytest.fixture
def curve(simulated, scene):
    return scene.measure(simulated)


def test_starts_and_stops_pair_up(simulated, scene):
    starts, stops = scene.start + [60, 200] * u.s, scene.start + [100, 290] * u.s
    assert simulated.select_time(starts, stops).exposure.value == pytest.approx(130)
    with pytest.raises(ValueError, match="2 starts but 1 stops"):
        simulated.select_time(starts, stops[0])
    with pytest.warns(GalexWarning, match=r"two \(start, stop\) pairs, which overlap"):
        crosswise = simulated.to_lightcurve(scene.aperture, time_bins=(starts, stops))
    assert_allclose(crosswise["time_bin_size"].value, [140, 190])
    starts = scene.start + [60, 100, 200] * u.s
    three = simulated.to_lightcurve(scene.aperture, time_bins=(starts, starts + 30 * u.s))
    assert_allclose(three["time_bin_size"].value, [30, 30, 30])


def test_results_serve_as_times(simulated, scene, curve):
    flares = curve.find_flares()
    length = flares["duration"][0].value
    assert simulated.select_time(flares[0]).exposure.value == pytest.approx(length)
    for binned in (
        simulated.to_lightcurve(scene.aperture, time_bins=flares),
        curve.rebin(time_bins=flares[0]),
    ):
        assert_allclose(binned["time_bin_size"].value, [length])
    again = simulated.to_lightcurve(scene.aperture, time_bins=curve)
    assert np.array_equal(again["counts"], curve["counts"])
    moved = simulated.barycenter()
    during = moved.select_time(scene.measure(moved).find_flares())
    assert len(during) == pytest.approx(len(simulated.select_time(flares)), abs=1)
    times = scene.start + [[0, 30], [0, 20]] * u.s
    both = QTable({"band": ["FUV", "NUV"], "start": times[:, 0], "stop": times[:, 1]})
    assert simulated.select_time(both).exposure.value == pytest.approx(20)
    with pytest.raises(ValueError, match="no rows"):
        simulated.select_time(curve.find_dips())


def test_an_image_draws_radii_about_the_target(simulated, scene):
    target = simulated.meta["observation"].target
    image = simulated.to_image(f"{target.ra} {target.dec + 0.005}", 100 * u.arcsec)
    circles = image.plot(apertures=[scene.aperture, scene.annulus]).patches
    assert_allclose([circle.radius * 1.5 for circle in circles], [17.3, 30, 50], rtol=1e-3)
    assert_allclose(circles[0].center, image.wcs.world_to_pixel_values(target.ra, target.dec))


def test_printing_shows_what_matters(curve, simulated, crossing, tmp_path):
    curve.meta["name"], curve["mine"] = "<b>star</b>", 7
    heading, method, names, *_ = str(curve).splitlines()
    assert heading.startswith("Simulated NUV light curve of <b>star</b>: 376 s in 42 bins")
    assert method == "17.3 arcsec circle, net of an annulus"
    assert {"time_bin_start", "rate", "rate_err", "mine"} <= set(names.split())
    assert repr(curve) == str(curve)
    assert "<th>rate</th>" in curve._repr_html_()
    assert "<b>star" not in curve._repr_html_()
    assert str(simulated).startswith(f"{len(simulated):,} simulated NUV photons in a 60 arcsec")
    crossing.write(tmp_path / "curve.ecsv")
    tile = next(iter(crossing.meta["mask_tiles"].values()))
    copies = LightCurve.read(tmp_path / "curve.ecsv"), pickle.loads(pickle.dumps(crossing))
    for each in (crossing, *copies, vstack([crossing[:2], crossing[2:]])):
        assert tile not in repr(each.meta)
        assert each.meta["mask_tiles"] == crossing.meta["mask_tiles"]
    curve.meta.clear()
    assert "time_bin_start" in str(curve)


def test_every_result_prints_what_matters(scene):
    photons = scene.photons(20, [(300, 100)])
    curve = scene.measure(photons)
    table = photons.to_lightcurves(TARGET, 12.8 * u.arcsec, time_bin_size=10 * u.s)
    flares = curve.find_flares(distance=10 * u.pc)
    for result, words in (
        (curve.summary(), ["1 simulated light curve", "p_constant"]),
        (table.summary(), ["p_constant"]),
        (table.summary()["source", "von_neumann"], ["von_neumann"]),
        (table.summary()[:0], ["0 simulated light curves"]),
        (table, ["rate"]),
        (flares, [f"{flares['energy'][0].value:.4g}", "significance"]),
        (curve.find_dips(), ["depth"]),
        (curve.periodogram().peaks, ["period_err"]),
        (table.find_candidates(), ["flare", "significance"]),
    ):
        for text in (str(result), repr(result), result._repr_html_()):
            assert all(word in text for word in words)


def test_columns_and_rows_can_be_picked(curve, simulated):
    assert (curve["time"] == curve.time_bin_center).all()
    assert curve["time", "rate"].colnames == ["time", "rate"]
    assert curve[3]["time"] == curve.time_bin_center[3]
    assert tuple(curve[-1]["rate", "counts"]) == (curve["rate"][-1], curve["counts"][-1])
    assert simulated[5]["ra", "dec"]["ra"] == simulated["ra"][5]


def test_joining_bands_names_the_way(curve, scene):
    fuv = scene.curve(5, band="FUV")
    for combine in (hstack, lambda pair: join(*pair), lambda pair: join(*pair, "time_bin_start")):
        with pytest.raises(ValueError, match=r"to_table\(\)"):
            combine([curve, fuv])
    assert {"rate_1", "rate_2"} <= set(join(curve.to_table(), fuv.to_table(), "visit").colnames)


def test_rebin_says_what_it_does_to_the_users_work(curve, scene):
    curve["night"] = np.where(curve["visit"] == 0, "first", "second")
    assert list(curve.rebin()["night"]) == ["first", "second"]
    with pytest.warns(GalexWarning, match="drops the column 'night'"):
        assert "night" not in curve.rebin(time_bins="all").colnames
    with pytest.warns(GalexWarning, match="last 20 or 30 s"):
        curve.rebin(25 * u.s)
    flaring = abs(scene.seconds(curve["time"]) - 190) < 70
    quiet = curve[~flaring].correct_aperture().rebin()["rate"]
    curve["rate"] = Masked(curve["rate"], flaring)
    assert_allclose(curve.correct_aperture().rebin()["rate"], quiet)
    assert not len(curve.find_flares())
