import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from astropy.timeseries import TimeSeries

from gphoton_ap import LightCurve, PhotonList

PERIOD = 47 * u.s
OPTIONS = [
    {},
    {"epoch_time": Time("2005-01-01"), "epoch_phase": 5 * u.s, "wrap_phase": 47 * u.s},
    {
        "epoch_time": Time("2007-01-01", scale="tt"),
        "epoch_phase": 0.2,
        "wrap_phase": 0.7,
        "normalize_phase": True,
    },
]


def plain(phase):
    return phase.sec if hasattr(phase, "sec") else phase.value


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("barycentred", [False, True])
def test_phases_are_astropys(scene, pulsator, options, barycentred):
    photons = pulsator.barycenter() if barycentred else pulsator
    expected = TimeSeries(time=photons["time"][::100]).fold(PERIOD, **options)["time"]
    assert plain(photons.fold(PERIOD, **options)["time"][::100]) == pytest.approx(
        plain(expected), abs=2e-6
    )
    curve = scene.measure(photons, 3)
    options = {"epoch_time": curve["time_bin_start"][0] + 0.1 * u.s} | options
    expected = TimeSeries(time=curve.time).fold(PERIOD, **options)["time"]
    assert plain(curve.fold(PERIOD, **options).time) == pytest.approx(plain(expected), abs=2e-6)


@pytest.mark.parametrize("barycentred", [False, True])
def test_phase_bins_hold_the_photons_of_their_phase(scene, pulsator, barycentred):
    photons = pulsator.barycenter() if barycentred else pulsator
    folded = photons.calibrate().fold(PERIOD)
    curve = folded.to_lightcurve(scene.aperture, phase_bins=8)
    phases = folded.select_region(scene.aperture)["time"].sec
    expected = np.histogram(phases, np.linspace(-23.5, 23.5, 9))[0]
    assert np.abs(curve["counts"] - expected).max() <= 1  # the first photon lies on an edge
    assert u.isclose(curve["exposure"].sum(), folded.exposure)
    assert np.array(curve["phase"]) == pytest.approx(np.arange(-3.5, 4) / 8)


def test_the_profile_is_the_pulsation(scene, pulsator):
    epoch = Time(47 * 17_560_000, format="galexsec")  # when the simulated sine is at zero
    folded = pulsator.fold(PERIOD, epoch)
    fine = scene.measure(pulsator, 1).fold(PERIOD, epoch).rebin(phase_bins=12)
    for curve in (folded.to_lightcurve(scene.aperture, scene.annulus, phase_bins=12), fine):
        curve = curve.correct_aperture()
        truth = 30 * (1 + 0.3 * np.sinc(1 / 12) * np.sin(2 * np.pi * np.array(curve["phase"])))
        assert np.abs((curve["rate"].value - truth) / curve["rate_err"].value).max() < 3.5


def test_exposure_is_right_where_dropouts_keep_time(scene):
    gaps = [(t, t + 8) * u.s for t in range(0, 600, 50)]
    photons = scene.photons(40, visits=[scene.visit(dropouts=gaps)])
    fold = 50 * u.s, scene.start, 0, 50 * u.s
    for curve in (
        photons.fold(*fold).to_lightcurve(scene.aperture, scene.annulus, time_bin_size=10 * u.s),
        scene.measure(photons, 5).fold(*fold).rebin(10 * u.s),
    ):
        assert curve["open_time"].value == pytest.approx([24, 120, 120, 120, 120], abs=1e-3)
        assert curve.correct_aperture()["rate"].value == pytest.approx(40, rel=0.1)
        assert curve.time.sec == pytest.approx([5, 15, 25, 35, 45])


def test_phases_that_were_not_seen_are_left_out(scene, pulsator):
    curve = pulsator.fold(20 * u.yr, scene.start - 1 * u.day).to_lightcurve(
        scene.aperture, phase_bins=1000
    )
    assert len(curve) == 2
    assert curve["counts"].sum() == pulsator.to_lightcurve(scene.aperture)["counts"].sum()


def test_bins_of_phase_can_be_saved_joined_and_drawn(scene, pulsator, tmp_path):
    pulsator.barycenter().fold(PERIOD, normalize_phase=True).write(tmp_path / "photons.fits")
    folded = PhotonList.read(tmp_path / "photons.fits")
    folded.to_lightcurve(scene.aperture, phase_bins=20).write(tmp_path / "curve.fits")
    joined = LightCurve.read(tmp_path / "curve.fits").rebin()
    direct = folded.to_lightcurve(scene.aperture)
    assert np.array_equal(joined["counts"], direct["counts"])
    assert u.allclose(joined["exposure"], direct["exposure"])
    ax = joined.plot()
    assert ax.get_xlabel() == "Phase"
    assert np.array(ax.lines[0].get_xdata(), float) == pytest.approx(np.arange(-4.5, 5) / 10)
    assert len(joined[:0].rebin()) == 0


def test_refusals(scene, pulsator):
    curve = scene.measure(pulsator)
    folded = curve.fold(PERIOD)
    cases = {
        "cannot fold a folded LightCurve": lambda: folded.fold(PERIOD),
        "cannot fold a folded PhotonList": lambda: pulsator.fold(PERIOD).fold(PERIOD),
        "shorter bins can only be made from the photons": folded.rebin,
        "not time_bins": lambda: folded.rebin(time_bins="visit"),
        "not both": lambda: folded.rebin(20 * u.s, phase_bins=2),
        "positive whole number": lambda: folded.rebin(phase_bins=2.5),
        "must last at least": lambda: folded.rebin(phase_bins=10**9),
        "call fold": lambda: curve.rebin(phase_bins=2),
        "period needs units": lambda: curve.fold(47),
        "wrap_phase must be from 0": lambda: curve.fold(PERIOD, wrap_phase=50 * u.s),
        "epoch_phase must be a time": lambda: curve.fold(PERIOD, epoch_phase=0.5),
        "single finite": lambda: curve.fold(PERIOD, epoch_phase=np.nan * u.s),
        "epoch_time must be a Time": lambda: curve.fold(PERIOD, 5.0),
        "epoch_time must be a single": lambda: curve.fold(PERIOD, curve.time),
    }
    for message, call in cases.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_too_many_pieces_are_refused(scene):
    photons = scene.photons(0, visits=[scene.visit(12_000)], sky=1e-5)
    with pytest.raises(ValueError, match="pieces of time"):
        photons.fold(10 * u.ms).to_lightcurve(scene.aperture)
