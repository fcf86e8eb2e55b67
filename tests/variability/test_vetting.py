"""Each artefact is named, and a real signal beside it still passes."""

import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked
from drawn_curves import dip, dithered, drawn, flare, seconds
from reference import TARGET

from gphoton_ap import LightCurve
from gphoton_ap.simulate import Pulsation, Source, simulate_photons


def causes(curve):
    found = [curve.find_flares(keep_instrumental=True), curve.find_dips(keep_instrumental=True)]
    return [[str(cause) for cause in table["cause"]] for table in found]


def spikes(t, heights, first=65):
    return sum(h * np.exp(-(((t - first - 120 * k) / 5) ** 2)) for k, h in enumerate(heights))


@pytest.mark.parametrize("heights", [[20, 25, 18, 9, 4, 0, 0], [0, 0, 0, 0, 0, 12, 25]])
@pytest.mark.parametrize("track", [dithered, lambda curve: curve])
def test_an_unmasked_hotspot(heights, track):
    curve = track(drawn(lambda t: 2 + spikes(t, heights)))
    assert set(causes(curve)[0]) == {"recurs with the dither"}
    assert len(curve.find_flares()) == 0
    assert curve.find_flares().meta["rejected"] >= 2
    assert np.isnan(curve.periodogram().best_period)


@pytest.mark.parametrize("step", [1, 5, 10])
def test_seconds_that_the_exposure_does_not_know_are_lost(step):
    def without(seconds):
        return drawn(lambda t: 90 * ((t < 453) | (t > 453 + seconds)), step=step)

    assert causes(without(4.5))[1] == ["a dropout of a few seconds"]
    assert causes(without(15))[1] == [""]


def test_a_hotspot_that_the_spiral_comes_back_to():
    curve = dithered(drawn(lambda t: 2 + spikes(t, [20, 0, 0, 0, 0, 20])))
    assert causes(curve)[0] == ["", ""]
    curve["detector_x"] += 4 * np.sin(np.pi * (seconds(curve.time) - 65) / 600)
    assert [cause.split(", ")[0] for cause in causes(curve)[0]] == ["recurs with the dither"] * 2


def test_a_flare_passes_among_a_hotspots_spikes():
    curve = dithered(drawn(lambda t: 2 + spikes(t, [6] * 7) + flare(t, 480, 40, 4, 15)))
    assert seconds(curve.find_flares()["peak"]) == pytest.approx([480], abs=6)


def test_two_flares_a_lap_apart_pass():
    curve = dithered(drawn(lambda t: 5 + flare(t, 300, 150, 5, 25) + flare(t, 540, 60, 5, 25)))
    assert causes(curve) == [["", ""], []]


def test_a_star_that_is_not_dithered_cannot_meet_a_hotspot_again():
    curve = drawn(lambda t: 2 + spikes(t, [0, 20, 20]))
    curve["detector_x"] = curve["detector_y"] = np.full(len(curve), 400.0)
    assert causes(curve)[0] == ["", ""]


@pytest.mark.parametrize("high", [slice(0, 20), slice(20, 30), slice(8, 14)])
def test_a_bright_stars_step_between_legs(high):
    curve = drawn(lambda t: 220, [(0, 300)])
    curve["rate"][high] *= 1.55
    assert ["move on the detector"] not in causes(curve)
    curve = dithered(curve)
    curve["detector_x"][high] += 150
    assert sorted(causes(curve)) == [[], ["move on the detector"]]


@pytest.mark.parametrize("apart", [12, 20])
@pytest.mark.parametrize("factors", [[1, 1.4], [1.4, 1], [1, 1, 1.3, 1], [1.3, 1, 1.3, 1.3]])
def test_steps_between_legs_that_lie_within_the_dithers_reach(apart, factors):
    """The legs of real petal patterns last 110 s, with slews of 30 s or more between them."""
    legs = [(140 * k, 110) for k in range(len(factors))]
    curve = dithered(drawn(lambda t: 300 * np.take(factors, (t // 140).astype(int)), legs))
    curve["detector_y"] += apart * (seconds(curve.time) // 140)
    assert set().union(*causes(curve)) == {"move on the detector"}


def test_a_flare_on_the_higher_leg_is_measured_against_that_leg():
    curve = dithered(
        drawn(lambda t: np.where(t > 400, 300, 200) + flare(t, 500, 200, 5, 15), [(0, 650)])
    )
    curve["detector_x"][40:] += 150
    (found,) = curve.find_flares()
    assert found["excess_counts"].value == pytest.approx(4000, rel=0.15)


def test_only_a_bright_star_settles():
    def rising(rate, factor):
        return drawn(lambda t: rate * (1 + factor * np.clip((t - 30) / 25, 0, 1)), [(0, 110)])

    flares, dips = causes(rising(300, 0.15))
    assert flares + dips
    assert "" not in flares + dips
    assert causes(rising(300, 2)) == [[""], []]
    assert [""] in causes(rising(10, 2))  # a flare's rise, or an eclipse's egress


@pytest.mark.parametrize("order", [5, 6])
def test_the_dithers_high_harmonics(order):
    curve = dithered(drawn(lambda t: 300 + 12 * np.sin(2 * np.pi * order * t / 120.2), step=5))
    assert curve.periodogram().peaks["cause"][0] == f"dither harmonic {order}"


@pytest.mark.parametrize("pulsing", [False, True])
def test_a_neighbours_light_shifts_the_centroid(scene, pulsing):
    beside = TARGET.directional_offset_by(40 * u.deg, 12 * u.arcsec)
    changes = (
        {"pulsation": Pulsation(47 * u.s, 0.6)} if pulsing else {"flares": [scene.flare(300, 40)]}
    )
    sources = [Source(TARGET, 10, **changes), Source(beside, 10)]
    photons = simulate_photons(TARGET, 70 * u.arcsec, sources, [scene.visit()], seed=1)
    table = photons.to_lightcurves(
        [TARGET, beside], scene.aperture, scene.annulus, time_bin_size=10 * u.s
    )
    own, other = (
        curve.periodogram().peaks[0] if pulsing else curve.find_flares(keep_instrumental=True)[0]
        for curve in map(table.curve, (0, 1))
    )
    assert (own["cause"], other["cause"]) == ("", "shift of the centroid")
    assert own["untested"] == "other stars"


def test_a_star_off_the_apertures_centre_keeps_its_flare(scene):
    star = Source(
        TARGET.directional_offset_by(0 * u.deg, 9 * u.arcsec), 1, flares=[scene.flare(300, 40)]
    )
    photons = simulate_photons(TARGET, 51 * u.arcsec, [star], [scene.visit()], seed=1)
    table = photons.to_lightcurves(TARGET, scene.aperture, scene.annulus, time_bin_size=10 * u.s)
    assert causes(table.curve(0))[0] == [""]


def test_an_unseen_star_beside_a_bright_one_keeps_its_flare(scene):
    """The quiescent centroid is the neighbour's, and the position that was asked for is 3" off."""
    own, other = (TARGET.directional_offset_by(0 * u.deg, k * u.arcsec) for k in (-3, 9))
    sources = [Source(own, 0, flares=[scene.flare(300, 200)]), Source(other, 5)]
    photons = simulate_photons(TARGET, 51 * u.arcsec, sources, [scene.visit()], seed=1)
    table = photons.to_lightcurves(TARGET, scene.aperture, scene.annulus, time_bin_size=10 * u.s)
    assert causes(table.curve(0))[0] == [""]


def test_a_pulsator_in_the_annulus_gives_no_period(scene):
    star = Source(
        TARGET.directional_offset_by(0 * u.deg, 40 * u.arcsec),
        30,
        pulsation=Pulsation(47 * u.s, 0.8),
    )
    photons = simulate_photons(
        TARGET, 51 * u.arcsec, [star, Source(TARGET, 3)], [scene.visit()], seed=1
    )
    table = photons.to_lightcurves(TARGET, scene.aperture, scene.annulus, time_bin_size=5 * u.s)
    peak = table.curve(0).periodogram().peaks[0]
    assert peak["period"].value == pytest.approx(47, abs=1)
    assert "change in the background" in peak["cause"]


def test_a_flares_own_wings_are_no_background(scene):
    photons = scene.photons(5, [(300, 200, 3, 10)])
    curve = photons.to_lightcurve(2.3 * u.arcsec, (4, 17) * u.arcsec, time_bin_size=5 * u.s)
    assert causes(curve)[0] == [""]


def test_a_masked_rate_is_not_searched():
    curve = drawn(lambda t: 10 + 50 * (np.abs(t - 305) < 5))
    assert len(curve.find_flares()) == 1
    curve["rate"] = Masked(curve["rate"], mask=np.arange(90) == 30)
    assert len(curve.find_flares()) == 0
    assert curve.summary()["good_bins"][0] == 89


def test_a_misjudged_exposure():
    start, exposure = 816379186 + 10 * np.arange(60), np.full(60, 9.0)
    counts = np.random.default_rng(1).poisson(60 * exposure)
    exposure[30], counts[-1] = 5.2, 200
    curve = LightCurve.from_counts(
        start, start + 10, np.where(exposure < 9, 500, counts), exposure, "NUV"
    )
    assert causes(curve) == [[], ["a dropout of a few seconds"]]


def test_the_tests_that_could_not_be_made_are_named():
    table = drawn(lambda t: 10 * dip(t, 200, 50, 1) + flare(t, 500, 80)).find_flares()
    missing = {"detector position", "centroid", "background", "coverage", "other stars"}
    assert (
        set(table["untested"][0].split(", ")) == set(table.meta["untested"].split(", ")) == missing
    )
    brief = drawn(lambda t: 10 + flare(t, 50, 80, 3, 8), [(0, 100)]).find_flares()
    assert "dither" in brief["untested"][0]
