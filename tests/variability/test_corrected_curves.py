"""Corrected and profile-fitted curves are searched like any other."""

import astropy.units as u
import numpy as np
import pytest
from reference import TARGET

from gphoton_ap.simulate import Pulsation, Source, simulate_photons

BESIDE = TARGET.directional_offset_by(40 * u.deg, 9 * u.arcsec)


@pytest.fixture(scope="module")
def blend(scene):
    sources = [
        Source(TARGET, 4, flares=[scene.flare(200, 40)]),
        Source(BESIDE, 15, flares=[scene.flare(600, 300)], pulsation=Pulsation(47 * u.s, 0.4)),
    ]
    return simulate_photons(TARGET, 1 * u.arcmin, sources, [scene.visit(900)], seed=1)


@pytest.mark.parametrize("step", [2, 10])
def test_fitted_stars_keep_their_own_signals_only(scene, blend, step):
    own = blend.fit_lightcurve(TARGET, neighbours=BESIDE, time_bin_size=step * u.s)
    (flare,) = own.find_flares()
    assert flare["excess_counts"].value == pytest.approx(1400, rel=0.15)
    assert len(own.find_dips()) == 0
    assert np.isnan(own.periodogram().best_period)
    other = blend.fit_lightcurve(BESIDE, neighbours=TARGET, time_bin_size=step * u.s)
    assert scene.seconds(other.find_flares()["peak"]) == pytest.approx([600], abs=6)
    assert other[: 550 // step].periodogram().best_period.value == pytest.approx(47, abs=1)
    assert own[400 // step : 550 // step].summary()["p_constant"][0] > 1e-3


def test_a_curve_corrected_for_coverage(scene):
    visits = [scene.visit(900, pointing=scene.onto_hotspot)]
    steady = scene.curve(40, visits=visits, step=5).correct_coverage()
    assert len(steady.find_flares()) == len(steady.find_dips()) == 0
    assert np.isnan(steady.periodogram().best_period)
    assert steady.summary()["good_bins"][0] == len(steady.remove_flagged())
    pulsing = scene.curve(40, visits=visits, pulse=(47, 0.2), step=5).correct_coverage()
    assert pulsing.periodogram().best_period.value == pytest.approx(47, abs=0.5)


def test_a_bright_star_corrected_for_position_and_dither(scene):
    curve = scene.curve(150, [(300, 200)], visits=[scene.visit(900)])
    (flare,) = curve.correct_detector_position().remove_dither().find_flares()
    assert flare["excess_counts"].value == pytest.approx(7000, rel=0.15)
