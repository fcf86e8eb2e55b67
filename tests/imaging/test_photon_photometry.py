"""Aperture photometry of photons, from lists and from MAST; and galaxies in light curves."""

from dataclasses import replace
from urllib.parse import urlencode

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from astropy.time import Time
from fake_mast import DAY, NEIGHBOUR, RATES, REDDENING, START
from photutils.aperture import SkyCircularAperture, SkyEllipticalAperture
from reference import TARGET, galex_time

from gphoton_ap import Flag, Galex, GalexWarning, NoCoverageWarning, conf
from gphoton_ap._geometry.shapes import Shape
from gphoton_ap._instrument.catalog import Catalog
from gphoton_ap._mast import mcat
from gphoton_ap.simulate import Source, Visit, simulate_photons

AS = u.arcsec
WHEN = Time("2006-03-01T12:00:00")
ELLIPSE = SkyEllipticalAperture(TARGET, 60 * AS, 45 * AS, theta=90 * u.deg)


def galaxy(rate, half_light, count=120):
    """An exponential disc of many faint stars, on a spiral that spreads them evenly."""
    x = np.linspace(0, 12, 1000)
    radius = np.interp((np.arange(count) + 0.5) / count, 1 - (1 + x) * np.exp(-x), x) / 1.678
    places = TARGET.directional_offset_by(
        np.arange(count) * 137.5 * u.deg, radius * half_light * AS
    )
    return [Source(place, rate / count) for place in places]


def uncatalogued(photons):
    """Without the catalogue, which would list the galaxy's stars as its neighbours."""
    photons.meta["observation"] = replace(photons.meta["observation"], catalog=Catalog.empty())
    return photons


def at_edge(arcsec_inside, day=1):
    """A visit whose effective field ends just west of the target."""
    pointing = TARGET.directional_offset_by(90 * u.deg, (1980 - arcsec_inside) * AS)
    return Visit(WHEN + day * u.day, 300 * u.s, pointing=pointing, dither=3 * AS)


@pytest.fixture(scope="module")
def two_skies():
    """A whole visit, and one with four times the sky that covers only half of the galaxy."""

    parts = [
        simulate_photons(
            TARGET, 150 * AS, galaxy(40, 10), [visit], sky=sky, global_rate=1e4, seed=3
        )
        for visit, sky in ((Visit(WHEN, 300 * u.s), 1e-3), (at_edge(4), 4e-3))
    ]
    return vstack(parts)


def test_a_visit_counts_for_the_half_that_it_covers(two_skies):
    [both] = two_skies.aperture_photometry(TARGET, ELLIPSE)
    [first] = two_skies.aperture_photometry(TARGET, ELLIPSE, time_range=(WHEN, WHEN + 1 * u.hour))
    for row in (both, first):
        assert row["rate"].value == pytest.approx(39.4, abs=3 * row["rate_err"].value)
    assert 1.35 < both["exposure"] / first["exposure"] < 1.75
    assert both["flags"] & Flag.EDGE
    assert not first["flags"] & Flag.EDGE


def test_subtracting_each_visits_sky_removes_the_step(two_skies):
    def sides(image):
        return [
            image.data[70:130, part].mean() / 1.5**2 for part in (slice(15, 45), slice(155, 185))
        ]

    east, west = sides(two_skies.to_image())
    assert east > 2 * west
    image = two_skies.to_image(subtract_sky=True)
    assert sides(image) == pytest.approx([0, 0], abs=1.2e-4)
    [row], [direct] = (each.aperture_photometry(TARGET, ELLIPSE) for each in (image, two_skies))
    assert row["rate"].value == pytest.approx(direct["rate"].value, rel=0.02)
    assert row["rate_err"].value == pytest.approx(direct["rate_err"].value, rel=0.05)


def test_a_star_has_its_light_curves_rate(simulated):
    [row] = simulated.aperture_photometry(TARGET, 6 * AS, (30, 55) * AS).correct_aperture()
    curve = simulated.to_lightcurve(6 * AS, (30, 55) * AS, time_bins="all").correct_aperture()
    assert row["rate"].value == pytest.approx(curve["rate"][0].value, rel=0.002)
    assert row["rate_err"].value == pytest.approx(curve["rate_err"][0].value, rel=0.01)


def test_the_aperture_follows_a_proper_motion():
    moving = SkyCoord(
        TARGET.ra, TARGET.dec, pm_ra_cosdec=0 * AS / u.yr, pm_dec=4 * AS / u.yr, obstime=WHEN
    )
    visits = [Visit(WHEN + years * u.yr, 200 * u.s) for years in (0, 4)]
    photons = simulate_photons(moving, 60 * AS, [Source(moving, 20)], visits, seed=1)
    table = photons.aperture_photometry(moving, 6 * AS).correct_aperture()
    assert table["rate"][0].value == pytest.approx(20, rel=0.04)


def test_a_light_curve_warns_of_a_galaxy():
    photons = simulate_photons(TARGET, 60 * AS, galaxy(20, 7), [Visit(WHEN, 300 * u.s)], seed=1)
    with pytest.warns(GalexWarning) as said:
        uncatalogued(photons).to_lightcurve()
    assert any("aperture_photometry" in str(each.message) for each in said)
    with pytest.warns(GalexWarning, match="aperture_photometry"):
        photons.to_lightcurve(6 * AS).correct_aperture()
    with pytest.raises(TypeError, match=r"list of photutils apertures.*aperture_photometry"):
        photons.to_lightcurve([ELLIPSE, ELLIPSE])


def test_the_coverage_of_a_wide_aperture_follows_the_galaxy():
    photons = simulate_photons(TARGET, 120 * AS, galaxy(200, 20), [at_edge(25)], seed=1)
    aperture = SkyEllipticalAperture(TARGET, 80 * AS, 70 * AS, theta=90 * u.deg)
    curve = uncatalogued(photons).to_lightcurve(aperture, (100, 118) * AS)
    assert curve["rate"][0].value < 0.93 * 196
    assert curve.correct_coverage()["rate"][0].value == pytest.approx(196, rel=0.025)


def test_a_small_aperture_raises_the_non_linearity_flag(scene):
    for rate, flagged in ((380, True), (280, False)):
        photons = scene.photons(rate, visits=[scene.visit(30)])
        curve = photons.to_lightcurve(3.8 * AS)
        assert photons.to_lightcurves(TARGET, 3.8 * AS)["flags"][0] == curve["flags"][0]
        assert curve["gross_rate"][0].value < 311
        assert bool(curve["flags"][0] & Flag.NONLINEAR) is flagged


TARGETS = SkyCoord([TARGET, NEIGHBOUR, SkyCoord(10, 10, unit="deg")])


def test_mast_gives_both_bands_and_the_reddening_in_one_more_request(fake_mast):
    with pytest.warns(NoCoverageWarning):
        Galex.survey(TARGETS, cache=False)
    surveyed = [each for each in fake_mast.requests() if "/cal/" not in each]
    with pytest.warns(NoCoverageWarning, match="target '2'"):
        table = Galex.aperture_photometry(TARGETS, 6 * AS, (15, 30) * AS)
    assert len([each for each in fake_mast.requests() if "/cal/" not in each]) <= len(surveyed) + 1
    assert list(table["status"]) == ["detected", "detected", "no coverage"] * 2
    assert "never observed" in table["note"][2]
    total = table.correct_aperture()
    for row in total[[0, 3]]:
        assert row["rate"].value == pytest.approx(RATES[row["band"]], abs=3 * row["rate_err"].value)
    assert total["flags"][0] & Flag.EARLY_CALIBRATION_LEG
    extinction = table.correct_extinction()["extinction"][3:5].value
    assert extinction == pytest.approx(7.95 * np.array(REDDENING))
    with pytest.warns(NoCoverageWarning):
        again = Galex.aperture_photometry(TARGETS, 6 * AS, (15, 30) * AS)
    assert not fake_mast.requests()
    assert u.allclose(again["rate"], table["rate"], equal_nan=True)


def test_a_failed_request_fails_only_its_rows(fake_mast):
    fake_mast.fault_for = lambda sql: "refuse" if "ObjEqFUV" in sql else None
    with pytest.warns(GalexWarning, match="target '0' in FUV failed"):
        table = Galex.aperture_photometry(SkyCircularAperture(TARGET, 9 * AS), cache=False)
    assert list(table["status"]) == ["failed", "detected"]


@pytest.mark.parametrize("missing", ["fGetNearbyObjEq", "e_bv", "photoobjall"])
def test_the_catalogue_has_plainer_forms_and_may_be_down(fake_mast, missing):
    fake_mast.fault_for = lambda sql: (
        "refuse" if f"{missing}(" in sql or f".{missing}" in sql.replace("fGet", "") else None
    )
    options = {"band": "NUV", "time_range": galex_time([START, START + 30]), "cache": False}
    with conf.set_temp("retries", 0):
        if missing == "photoobjall":
            with pytest.warns(GalexWarning, match="catalogue .MCAT. is unavailable"):
                table = Galex.aperture_photometry(TARGET, 6 * AS, **options)
        else:
            table = Galex.aperture_photometry(TARGET, 6 * AS, **options)
    assert table["status"][0] == "detected"
    if missing == "fGetNearbyObjEq":
        assert table["mcat_ebv"][0].value == pytest.approx(REDDENING[0])
    else:
        with pytest.raises(ValueError, match="pass E"):
            table.correct_extinction()


def test_many_targets_share_the_catalogues_requests(fake_mast):
    scattered = [Shape.ring(359.99 - 11 * k, -60.0, 180) for k in range(17)]
    field = [Shape.ring(TARGET.ra.deg, TARGET.dec.deg + k / 200, 180) for k in range(-50, 50)]
    for missing in ((), ("fGetNearbyObjEq",)):
        fake_mast.missing = missing
        rows = mcat.sources_around(Galex._transport(False), scattered + field)
        assert list(rows["e_bv"]) == pytest.approx(REDDENING)
        sent = fake_mast.requests()
        assert len(sent) == 1 + len(missing)
        assert len(urlencode({"query": sent[-1], "format": "extjs"})) < 2048


def test_the_catalogue_has_reddening_and_sizes_and_can_be_cut_by_time(fake_mast):
    rows = Galex.query_catalog(TARGET, band="NUV", cache=False)
    assert rows["e_bv"][0] == REDDENING[0] * u.mag
    assert u.isclose(rows["nuv_a_world"][0], 3.6 * AS)
    search = "visitphotoobjall", ["nuv_mag"], TARGET.ra.deg, TARGET.dec.deg, 60.0
    second = mcat.source_table(Galex._transport(False), *search, np.array([[0, 9]]) + START + DAY)
    assert list(second["eclipse"]) == [2, 2]
    fake_mast.fault_for = lambda sql: "error" if "kron_radius" in sql else None
    rows = Galex.query_catalog(TARGET, band="NUV", cache=False)
    assert np.isnan(rows["nuv_a_world"]).all()
    assert np.isfinite(rows["e_bv"]).all()
