import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from reference import TARGET

from gphoton_ap import GalexWarning
from gphoton_ap._instrument.exposure import Exposure, linear_dead_time
from gphoton_ap._instrument.tally import EventTally
from gphoton_ap.simulate import Source, Visit, simulate_photons

STEPS = ["mask_hotspots", "apply_flat", "apply_sensitivity", "apply_dead_time"]


def pixels(photons):
    return tuple(
        (np.asarray(photons[name], dtype=float) / 60 + 400).astype(int) for name in ("xi", "eta")
    )


@pytest.mark.parametrize(
    ("band", "date", "factor"),
    [
        ("NUV", "2004-01-01", 1.03803),
        ("NUV", "2009-01-01", 0.99031),
        ("FUV", "2004-01-01", 1.02371),
        ("FUV", "2009-01-01", 0.99578),
    ],
)
def test_response_is_the_flat_times_the_sensitivity(band, date, factor, tmp_path):
    photons = simulate_photons(
        TARGET, 20 * u.arcsec, [Source(TARGET, 50)], [Visit(date, 20 * u.s)], band=band, seed=1
    )
    flat = np.random.default_rng(1).uniform(0.5, 1.5, (800, 800)).astype("f4")
    fits.writeto(tmp_path / "flat.fits", flat)
    calibrated = photons.calibrate(flat=tmp_path / "flat.fits")
    assert_allclose(calibrated["response"], flat[pixels(calibrated)] * factor, rtol=1e-4)
    assert "response" not in photons.colnames


def test_steps_in_any_order_equal_the_chain(simulated):
    expected = simulated.calibrate()
    photons = (
        simulated.apply_dead_time().apply_sensitivity().select_good().apply_flat().mask_hotspots()
    )
    assert_allclose(photons["response"], expected["response"], rtol=1e-15)
    assert photons.exposure == expected.exposure == simulated.apply_flat().calibrate().exposure
    assert expected.meta["steps"] == ("simulate_photons", "select_good", *STEPS)
    assert_allclose(
        simulated.to_lightcurve(9 * u.arcsec)["rate"],
        expected.to_lightcurve(9 * u.arcsec)["rate"],
        rtol=1e-14,
    )


@pytest.mark.parametrize("step", [*STEPS, "calibrate"])
def test_no_step_applies_twice(simulated, step):
    with pytest.raises(ValueError, match="already been"):
        getattr(simulated.calibrate(), step)()


def test_a_product_of_half_calibrated_photons_warns(simulated):
    with pytest.warns(
        GalexWarning, match="have not had mask_hotspots, apply_flat, apply_sensitivity"
    ):
        curve = simulated.apply_dead_time().to_lightcurve(9 * u.arcsec)
    assert_allclose(curve["weighted_counts"], curve["counts"])


def test_a_users_mask_drops_events_and_area(simulated):
    mask = np.ones((800, 800))
    mask[400:] = 0
    photons = simulated.calibrate(mask=mask)
    assert len(photons) == np.count_nonzero(pixels(simulated)[0] < 400)
    curve = photons.to_lightcurve(9 * u.arcsec, time_bin_size=5 * u.s)
    assert set(curve["counts"][curve["coverage"] == 0]) == {0}
    assert curve["coverage"].max() == 1
    with pytest.raises(ValueError, match="cannot lift the mask"):
        simulated.mask_hotspots(False)
    with pytest.raises(ValueError, match="800 x 800"):
        simulated.mask_hotspots(np.ones((10, 10)))


def test_dead_time_models(simulated):
    assert simulated.exposure.value == pytest.approx(413)
    sky_rate = 1e-3 * np.pi * 2250**2
    expected = 413 * (1 - 0.000434730599193 / 77.217817988 * sky_rate)
    assert simulated.apply_dead_time().exposure.value == pytest.approx(expected, rel=2e-4)
    assert simulated.apply_dead_time(lambda rate: 0.25).exposure.value == pytest.approx(
        413 * 0.75, rel=1e-4
    )
    for model, message in (
        (lambda rate: rate, "fraction of time lost"),
        ("stim", "needs stim counts"),
        ("other", "must be 'linear'"),
    ):
        with pytest.raises(ValueError, match=message):
            simulated.apply_dead_time(model)


def test_a_busy_detector_warns():
    photons = simulate_photons(
        TARGET, 9 * u.arcsec, [], [Visit("2005-01-01", 5 * u.s)], global_rate=60_000
    )
    with pytest.warns(GalexWarning, match="above 50,000"):
        photons.calibrate()


def test_exposure_follows_the_definition(simulated):
    rng = np.random.default_rng(3)
    ms = np.sort(rng.integers(0, 20_000, 200_000))
    ms = ms[((ms <= 3010) | (ms >= 3059)) & ((ms <= 7010) | (ms >= 7060))]  # gaps of 49 and 50 ms
    flag = np.where((ms > 12_000) & (ms < 15_000), 12, rng.choice([0, 6], len(ms), p=[0.97, 0.03]))
    tally = EventTally()
    for part in np.array_split(rng.permutation(len(ms)), 3):
        tally.add((800_000_000_000 + ms[part]) / 1000, flag[part].astype("u1"))
    open_time, load = tally.result()
    assert_allclose(open_time - 8e8, [[0, 7.01], [7.06, 12], [15, 19.999]], atol=1e-6)
    band = simulated.meta["observation"].band
    seconds = Exposure(open_time, load.with_model(linear_dead_time(band))).effective(
        np.array([8e8]), np.array([8e8 + 20])
    )
    assert seconds == pytest.approx(
        16.949 - 0.000434730599193 / 77.217817988 * np.count_nonzero(flag != 12), abs=3e-3
    )
