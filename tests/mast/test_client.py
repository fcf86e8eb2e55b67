"""The client's queries, against the simulated MAST."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.coordinates.name_resolve import NameResolveError
from fake_mast import DAY, GLOBAL_RATE, NEIGHBOUR, START
from numpy.testing import assert_allclose
from reference import TARGET, galex_time

from gphoton_ap import Flag, Galex, GalexWarning, NoCoverageWarning, conf

RADIUS = 30 * u.arcsec


pytestmark = pytest.mark.usefixtures("fresh")


def test_coverage_leaves_out_the_edge_and_visits_without_photons():
    visits = Galex.query_coverage(TARGET)
    assert list(visits["band"]) == ["FUV", "FUV", "NUV", "NUV"]
    assert_allclose(visits["start"].galexsec - START, [0, DAY] * 2, atol=1e-5)
    assert_allclose(visits["stop"].galexsec - START, [200, DAY + 100] * 2, atol=1e-5)
    assert list(visits["exposure"].to_value(u.s)) == [200, 100] * 2


@pytest.mark.parametrize(
    ("options", "seconds"),
    [
        ({"field_diameter": 1.25 * u.deg}, [200, 100, 60]),
        ({"min_exposure": 150 * u.s}, [200]),
        ({"max_gap": 2 * u.day}, [300]),
        ({"time_range": galex_time([START + 150.5, START + DAY + 10])}, [49.5, 10]),
        ({"time_range": (galex_time(START + 150), "2012-01-01")}, [50, 100]),
    ],
)
def test_what_defines_a_visit(options, seconds):
    assert list(Galex.query_coverage(TARGET, "nuv", **options)["exposure"].value) == seconds


@pytest.mark.parametrize("band", ["NUV", "FUV"])
def test_photons_and_exposure_are_the_servers(fake_mast, band):
    photons = Galex.query_region(TARGET, RADIUS, band)
    held = fake_mast.photons[band]
    near = SkyCoord(held["ra"], held["dec"]).separation(TARGET) <= RADIUS
    expected = held[near & (held.time.galexsec < START + 2 * DAY)]
    assert photons.band == band
    assert_allclose(np.sort(photons["ra"].value), np.sort(expected["ra"].value), rtol=1e-14)
    assert np.all(np.diff(photons.time.galexsec) >= 0)
    open_time = 288 - 3 * 0.005  # each stretch ends at its last event
    slope = {"NUV": 0.000434730599193 / 77.217817988, "FUV": 0.000408075976406 / 76.3000943221}[
        band
    ]
    assert_allclose(photons.exposure.value, open_time, atol=1e-5)
    assert_allclose(
        photons.calibrate().exposure.value, open_time * (1 - slope * GLOBAL_RATE), atol=1e-3
    )


def test_the_default_radius_is_an_arcminute():
    photons = Galex.query_region(TARGET)
    assert 59.9 < SkyCoord(photons["ra"], photons["dec"]).separation(TARGET).arcsec.max() <= 60


def test_a_rectangle():
    photons = Galex.query_region(TARGET, width=80 * u.arcsec, height=20 * u.arcsec)
    east, north = TARGET.spherical_offsets_to(SkyCoord(photons["ra"], photons["dec"]))
    assert 39.5 < abs(east.arcsec).max() <= 40
    assert 9.9 < abs(north.arcsec).max() <= 10


def test_partial_visits_add_those_that_hold_part_of_the_region():
    options = {"radius": 90 * u.arcsec, "field_diameter": 1.16 * u.deg}
    assert len(Galex.query_region(TARGET, **options).gti) == 3
    assert len(Galex.query_region(TARGET, partial_visits=True, **options).gti) == 4


@pytest.mark.parametrize(
    "text",
    [
        "244.27247 55.268069",
        "244.27247, +55.268069",
        "16:17:05.3928 +55:16:05.048",
        "16h17m05.3928s 55d16m05.048s",
        "CR Dra",
    ],
)
def test_targets_as_text(text, monkeypatch):
    monkeypatch.setattr(SkyCoord, "from_name", {"CR Dra": TARGET}.get)
    photons = Galex.query_object(text, 10 * u.arcsec)
    assert abs(len(photons) - len(Galex.query_region(TARGET.galactic, 10 * u.arcsec))) <= 1


def test_an_unknown_name(monkeypatch):
    def fail(name):
        raise NameResolveError(name)

    monkeypatch.setattr(SkyCoord, "from_name", fail)
    with pytest.raises(ValueError, match="cannot resolve the name 'Nobody'"):
        Galex.query_object("Nobody")


@pytest.mark.parametrize(
    ("position", "options", "reason"),
    [
        (SkyCoord(0, 0, unit="deg"), {}, "never observed"),
        (SkyCoord(360, -90, unit="deg"), {}, "never observed"),
        (
            TARGET,
            {"time_range": galex_time([START + 1.5 * DAY, START + 2.5 * DAY])},
            "detector's edge",
        ),
        (TARGET, {"time_range": galex_time([START - 20, START - 10])}, "outside time_range"),
        (TARGET, {"time_range": galex_time([START + 2.5 * DAY, START + 4 * DAY])}, "no photons"),
        (TARGET, {"min_exposure": 1 * u.h}, "shorter than min_exposure"),
    ],
)
def test_no_coverage_says_why(position, options, reason, tmp_path):
    with pytest.warns(NoCoverageWarning, match=reason):
        assert len(Galex.query_coverage(position, "NUV", **options)) == 0
    with pytest.warns(NoCoverageWarning, match=reason):
        photons = Galex.query_region(position, RADIUS, **options)
    with pytest.warns(NoCoverageWarning, match="no exposure"):
        curve = photons.calibrate().to_lightcurve(
            10 * u.arcsec, [20, 30] * u.arcsec, time_bin_size=10 * u.s
        )
    curve = curve.correct_aperture().remove_flagged().rebin(20 * u.s)
    curve.plot()
    curve.write(tmp_path / "empty.fits")
    assert len(photons) == len(curve.read(tmp_path / "empty.fits")) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 0.01}, "radius needs units"),
        ({"radius": 3 * u.s}, "radius needs units"),
        ({"radius": -RADIUS}, "radius must be a single positive"),
        ({"radius": 2 * u.deg}, "at most 1.25 deg"),
        ({"radius": RADIUS, "width": RADIUS}, "give either radius"),
        ({"height": RADIUS}, "give either radius"),
        ({"radius": RADIUS, "band": "UV"}, "band must be 'FUV' or 'NUV', got 'UV'"),
        ({"radius": RADIUS, "time_range": (8e8, 9e8)}, "time_range must be given as Time"),
        ({"radius": RADIUS, "time_range": ("2006-01-02", "2006-01-01")}, "must start before"),
        ({"radius": RADIUS, "time_range": "2006-01-02"}, r"must be \(start, stop\)"),
        ({"radius": RADIUS, "field_diameter": 2 * u.deg}, "at most the detector's"),
        ({"radius": RADIUS, "coordinates": (1, 2)}, "must be a SkyCoord"),
        ({"radius": RADIUS, "coordinates": "10 95"}, "cannot read coordinates"),
        (
            {"radius": RADIUS, "coordinates": SkyCoord([1, 2], [3, 4], unit="deg")},
            "single position",
        ),
    ],
)
def test_bad_arguments_are_refused_before_any_request(fake_mast, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Galex.query_region(**{"coordinates": TARGET} | options)
    assert fake_mast.requests() == []


@pytest.mark.parametrize(("limit", "word"), [(100, "about"), (2000, "at least")])
def test_too_many_photons(limit, word):
    with (
        conf.set_temp("max_photons", limit),
        pytest.raises(ValueError, match=f"{word}.*limit of {limit:,}"),
    ):
        Galex.query_region(TARGET, RADIUS)


def test_payloads_send_nothing(fake_mast):
    options = {"get_query_payload": True}
    assert (
        "fGetNearbyObjEqFUVAllColumns(244.2724700000, 55.2680690000, 0.00833"
        in (Galex.query_region(TARGET, RADIUS, "FUV", **options)["query"])
    )
    assert (
        "fGetNearbyAspectEq(244.2724700000, 55.2680690000, 37.5"
        in Galex.query_coverage(TARGET, **options)["query"]
    )
    assert "fGetNearbyObjEq(" in Galex.query_catalog(TARGET, catalog="coadd", **options)["query"]
    assert Galex.query_aspect(2, **options)["format"] == "extjs"
    assert fake_mast.requests() == []


@pytest.mark.parametrize("missing", [(), ("fGetNearbyObjEq", "fGetNearbyVisitObjEq")])
def test_catalogues(fake_mast, missing):
    fake_mast.missing = missing
    visits = Galex.query_catalog(TARGET)
    assert_allclose(visits["separation"].to_value(u.arcsec), [0, 0, 40, 40], atol=1e-6)
    assert list(visits["survey"]) == ["MIS", "CAI"] * 2
    assert visits["objid"][1] == 6 * 10**18 + 2
    assert_allclose(visits["nuv_start"].value[:2], [START, START + DAY], rtol=1e-14)
    assert_allclose(visits["nuv_mag_aper_7"].value[0], 20.08 - 2.5 * np.log10(20) + 0.07)
    assert np.isnan(visits["fuv_magerr_aper_1"]).all()
    coadd = Galex.query_catalog(NEIGHBOUR, 39 * u.arcsec, "FUV", catalog="coadd")
    assert len(coadd) == 1
    assert "nuv_mag" not in coadd.colnames
    with pytest.raises(ValueError, match="catalog must be"):
        Galex.query_catalog(TARGET, catalog="gaia")


def test_aspect():
    assert_allclose(Galex.query_aspect(2)["roll"].to_value(u.deg), np.full(100, 50))
    rows = Galex.query_aspect(time_range=galex_time([START + 10, START + 15]))
    assert_allclose(rows["time"].galexsec - START, range(10, 15), atol=1e-5)
    for options in ({}, {"eclipse": "1; drop"}, {"time_range": ("2004-01-01", "2008-01-01")}):
        with pytest.raises(ValueError, match=r"eclipse|30 days"):
            Galex.query_aspect(**options)


def test_mcat_background_neighbours_and_calibration_legs():
    photons = Galex.query_region(TARGET, 1 * u.arcmin, "FUV")
    with pytest.warns(
        GalexWarning, match="annulus holds 1 neighbouring catalogue source, the brightest at 20.1"
    ):
        curve = photons.to_lightcurve(10 * u.arcsec, [30, 50] * u.arcsec)
    assert list(curve["flags"]) == [0, Flag.EARLY_CALIBRATION_LEG]
    assert_allclose(
        curve.subtract_background("mcat")["background_rate"].value, 1.5e-4 * np.pi * 100
    )
    with pytest.warns(GalexWarning, match="aperture holds 1 neighbouring"):
        photons.to_lightcurve(45 * u.arcsec)


@pytest.mark.parametrize("missing", ["visitphotoobjall", "visitphotoextract"])
def test_photometry_goes_on_without_the_catalogue(fake_mast, missing):
    expected = Galex.query_region(TARGET, RADIUS, "FUV", cache=False).to_lightcurve(10 * u.arcsec)
    fake_mast.missing = (missing,)
    with pytest.warns(GalexWarning, match=missing):
        curve = Galex.query_region(TARGET, RADIUS, "FUV").to_lightcurve(10 * u.arcsec)
    assert np.array_equal(curve["rate"], expected["rate"])
    with pytest.warns(GalexWarning, match="no sky value"):
        assert np.isnan(curve.subtract_background("mcat")["rate"]).all()
