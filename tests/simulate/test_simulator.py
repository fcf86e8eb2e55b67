import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from reference import TARGET

from gphoton_ap.simulate import Flare, Pulsation, Source, Visit, simulate_photons

START = Time("2005-01-01")


def test_photons_follow_the_true_rate_and_the_missions_profile():
    star = Source(
        TARGET,
        200,
        flares=[Flare(START + 50 * u.s, 900, 5 * u.s, 20 * u.s)],
        pulsation=Pulsation(40 * u.s, 0.5),
    )
    assert star.rate_at(START + 70 * u.s).value - star.rate_at(
        START + 1070 * u.s
    ).value == pytest.approx(900 / np.e)
    photons = simulate_photons(
        TARGET, 130 * u.arcsec, [star], [Visit(START, 200 * u.s)], sky=0, global_rate=40_000, seed=1
    )
    curve = photons.to_lightcurve(125 * u.arcsec, time_bin_size=1 * u.s)
    pull = ((curve["rate"] - star.rate_at(curve.time)) / curve["rate_err"]).value
    assert np.std(pull) == pytest.approx(1, abs=0.15)
    assert abs(np.mean(pull)) < 0.3
    distance = SkyCoord(photons["ra"], photons["dec"]).separation(TARGET).arcsec
    for radius, loss in ((2.3, 1.33), (6, 0.23), (17.3, 0.07)):
        assert np.mean(distance < radius) == pytest.approx(10 ** (-0.4 * loss), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"visits": []}, "at least one Visit"),
        ({"visits": [Visit(START, 9 * u.s)] * 2}, "overlap"),
        ({"visits": [Visit(START, 9 * u.day)]}, "from 1 to 100,000 s"),
        ({"sources": [Source(TARGET, -1)]}, "not negative"),
        ({"sources": [Source(TARGET, 1e9)]}, "past the limit"),
        ({"global_rate": 1e6}, "no live time"),
    ],
)
def test_bad_scenes(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_photons(
            TARGET, 9 * u.arcsec, **{"sources": [], "visits": [Visit(START, 9 * u.s)]} | options
        )
