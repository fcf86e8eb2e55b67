import socket

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import vstack
from astropy.time import Time
from photutils.aperture import SkyCircularAperture
from reference import J0754, TARGET

from gphoton_ap import GalexWarning, LightCurve, PhotonList
from gphoton_ap.simulate import Source, Visit, simulate_photons

GEOCENTRE = EarthLocation.from_geocentric(0, 0, 0, unit=u.m)


def miss(barycentric, time, position=TARGET):
    """The greatest difference from astropy's exact route, in seconds."""
    exact = time.tdb + time.light_travel_time(position, location=GEOCENTRE, ephemeris="builtin")
    assert barycentric.scale == "tdb"
    return np.abs((barycentric - exact).sec).max()


def test_photons_match_astropy(pulsator):
    moved = pulsator.barycenter()
    assert miss(moved["time"][::200], pulsator["time"][::200]) < 2e-6
    assert miss(pulsator.barycenter(J0754)["time"][::200], pulsator["time"][::200], J0754) < 2e-6
    assert pulsator["time"].scale == "utc"
    assert not np.shares_memory(moved["ra"], pulsator["ra"])
    assert moved.meta["steps"][-1] == "barycenter"
    assert len(pulsator[:0].barycenter()) == 0


def test_across_a_leap_second():
    visit = Visit("2008-12-31T23:58:30", 180 * u.s)
    photons = simulate_photons(J0754, 20 * u.arcsec, [Source(J0754, 2)], [visit], seed=1)
    assert miss(photons.barycenter()["time"], photons["time"], J0754) < 2e-6


def test_nothing_is_fetched(scene, pulsator, monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("barycenter looked for a table or a host")

    curve = scene.measure(pulsator)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr("astropy.utils.iers.LeapSeconds.auto_open", refuse)
    monkeypatch.setattr("astropy.utils.iers.earth_orientation_table.get", refuse)
    assert (
        curve.barycenter()["time_bin_start"].scale == pulsator.barycenter()["time"].scale == "tdb"
    )


@pytest.mark.parametrize("bins", [{"time_bin_size": 10 * u.s}, {"time_bins": "all"}])
def test_curves_agree_either_way_round(scene, pulsator, bins):
    plain = pulsator.to_lightcurve(scene.aperture, **bins)
    for curve in (plain.barycenter(), pulsator.barycenter().to_lightcurve(scene.aperture, **bins)):
        assert miss(curve.time, plain.time) < 2e-6
        assert miss(curve["time_mean"], plain["time_mean"]) < 2e-6
        assert np.array_equal(curve["rate"], plain["rate"])


def test_later_steps_keep_the_curve_barycentred(scene, pulsator):
    plain = scene.measure(pulsator)
    ours = plain.barycenter().correct_aperture().remove_flagged().rebin(50 * u.s)
    theirs = plain.correct_aperture().remove_flagged().rebin(50 * u.s)
    assert miss(ours.time, theirs.time) < 2e-6
    assert miss(ours["time_mean"], theirs["time_mean"]) < 3e-6
    assert np.array_equal(ours["rate"], theirs["rate"])
    assert "TDB" in ours.plot().get_xlabel()


def test_barycentric_flare_times_select_the_flare(scene):
    photons = scene.photons(10, [(300, 100)])
    (plain,) = scene.measure(photons).find_flares()
    moved = photons.barycenter()
    (flare,) = scene.measure(moved).find_flares()
    assert miss(flare["peak"], plain["peak"]) < 2e-6
    span, plain_span = (flare["start"], flare["stop"]), (plain["start"], plain["stop"])
    assert len(moved.select_time(span)) == len(photons.select_time(plain_span))
    counts = photons.to_lightcurve(scene.aperture, time_bins=plain_span)["counts"]
    assert moved.to_lightcurve(scene.aperture, time_bins=span)["counts"] == counts
    assert scene.measure(moved).rebin(time_bins=span)["counts"] == counts


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_files_remember(scene, pulsator, tmp_path, suffix):
    curve = scene.measure(pulsator).barycenter()
    curve.write(tmp_path / f"curve.{suffix}")
    saved = LightCurve.read(tmp_path / f"curve.{suffix}")
    assert np.abs((saved.rebin().time - curve.rebin().time).sec).max() < 1e-6
    pulsator[:50].barycenter().write(tmp_path / f"photons.{suffix}")
    for product in (saved, PhotonList.read(tmp_path / f"photons.{suffix}")):
        with pytest.raises(ValueError, match="already been applied"):
            product.barycenter()


def test_stacks(scene, pulsator):
    curve = scene.measure(pulsator)
    first, second = (curve[curve["visit"] == k] for k in (0, 1))
    assert (
        miss(vstack([first.barycenter(), second.barycenter()]).rebin().time, curve.rebin().time)
        < 2e-6
    )
    with pytest.raises(ValueError, match="only some of these rows"):
        vstack([first.barycenter(), second]).rebin()


def test_refusals(scene, pulsator):
    curve = scene.measure(pulsator)
    with pytest.raises(ValueError, match="cannot barycenter a folded"):
        curve.fold(47 * u.s).barycenter()
    with pytest.raises(ValueError, match="already been applied"):
        scene.measure(pulsator.barycenter()).barycenter()
    stripped = curve.barycenter()
    del stripped["galex_time"]
    with pytest.raises(ValueError, match="lost its 'galex_time'"):
        stripped.rebin()
    with pytest.warns(GalexWarning, match="barycentred for a position"):
        scene.measure(pulsator.barycenter(J0754))


@pytest.fixture(scope="module")
def moving():
    """A star that moves 4 arcsec a year, seen in 2004 and 2012."""
    motion = {"pm_ra_cosdec": 2400 * u.mas / u.yr, "pm_dec": -3200 * u.mas / u.yr}
    star = SkyCoord(TARGET.ra, TARGET.dec, 5 * u.pc, obstime=Time("J2016"), **motion)
    dates = Time(["2004-02-01", "2012-02-01"])
    places = [star.apply_space_motion(date) for date in dates]
    places = [SkyCoord(place.ra, place.dec) for place in places]
    # Each visit is drawn about a fixed place from astropy, so the truth is not the package's own.
    lists = [
        simulate_photons(star, 10 * u.arcsec, [Source(place, 50)], [Visit(date, 200 * u.s)], seed=1)
        for place, date in zip(places, dates, strict=True)
    ]
    return star, places, vstack(lists)


def test_apertures_follow_proper_motion(moving):
    star, places, photons = moving
    curve = photons.to_lightcurve(SkyCircularAperture(star, 6 * u.arcsec)).correct_aperture()
    assert curve["rate"].value == pytest.approx([50, 50], rel=0.05)
    for row, place in zip(curve, places, strict=True):
        assert SkyCoord(row["ra"], row["dec"]).separation(place) < 0.15 * u.arcsec
    assert np.array_equal(photons.to_lightcurve(6 * u.arcsec)["counts"], curve["counts"])
    fixed = photons.to_lightcurve(SkyCircularAperture(places[0], 6 * u.arcsec))
    assert fixed["rate"][1].value < 1


def test_barycentring_follows_proper_motion(moving):
    _, places, photons = moving
    moved = photons.barycenter()
    assert miss(moved["time"][:5], photons["time"][:5], places[0]) < 1e-4
    assert miss(moved["time"][-5:], photons["time"][-5:], places[1]) < 1e-4
    assert miss(moved["time"][:5], photons["time"][:5], TARGET) > 1e-2
