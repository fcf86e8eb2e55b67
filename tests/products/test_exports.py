import sys
import warnings

import astropy.units as u
import numpy as np
import pytest

from gphoton_ap import GalexWarning


def real_package(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # both warn of their own optional parts
        return pytest.importorskip(name)


def test_lightkurve_finds_the_period(scene, pulsator):
    lightkurve = real_package("lightkurve")
    curve = scene.measure(pulsator, 5)[::-1]
    converted = curve.to_lightkurve()
    assert type(converted) is lightkurve.LightCurve
    assert np.abs((converted.time - curve.time[::-1]).sec).max() < 1e-5
    assert np.array_equal(converted.flux, curve["rate"][::-1])
    assert np.array_equal(converted.quality, curve["flags"][::-1])
    spectrum = converted[:100].normalize().to_periodogram(oversample_factor=20)
    assert spectrum.period_at_max_power.to_value(u.s) == pytest.approx(47, abs=0.5)
    assert curve.barycenter().to_lightkurve("flux").time.scale == "tdb"
    assert curve.to_lightkurve("flux").flux_err.unit == curve["flux"].unit
    with pytest.raises(ValueError, match="column must be"):
        curve.to_lightkurve("mag")


def test_lightkurve_takes_a_folded_curve(scene, pulsator):
    lightkurve = real_package("lightkurve")
    curve = pulsator.fold(47 * u.s).to_lightcurve(scene.aperture)
    converted = curve.to_lightkurve()
    assert type(converted) is lightkurve.FoldedLightCurve
    assert converted.phase.sec == pytest.approx(curve.time.sec)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("normalize", [False, True])
def test_lightkurve_can_use_a_folded_curve(scene, pulsator, normalize):
    real_package("lightkurve")
    curve = scene.measure(pulsator, 2).barycenter()
    folded = curve.fold(47 * u.s, normalize_phase=normalize)
    converted = folded.to_lightkurve()
    assert converted.meta["NORMALIZE_PHASE"] is False
    assert len(converted.scatter().collections[0].get_offsets()) == len(curve)
    binned = converted.bin(time_bin_size=4.7 * u.s)
    assert np.ptp(binned.flux.value) / 2 == pytest.approx(0.3 * 30 * 0.94, rel=0.15)
    phase = (converted.time_original - converted.epoch_time).sec + 23.5
    assert phase % 47 - 23.5 == pytest.approx(converted.time.sec, abs=1e-3)
    assert np.count_nonzero(converted.cycle == 1) == pytest.approx(23.5, abs=1)
    assert folded.rebin().to_lightkurve().normalize().errorbar().containers


@pytest.mark.parametrize("barycentred", [False, True])
def test_stingray_takes_photons(scene, pulsator, barycentred):
    stingray = real_package("stingray")
    photons = (pulsator.barycenter() if barycentred else pulsator).calibrate()
    events = photons.to_stingray(scene.aperture)
    inside = photons.select_region(scene.aperture)
    assert type(events) is stingray.EventList
    assert np.asarray(events.mjdref + events.time / 86400, float) == pytest.approx(
        inside["time"].mjd, abs=1e-9
    )
    assert np.diff(events.gti).ravel() == pytest.approx([100, 469, 400], rel=1e-4)
    assert stingray.gti.create_gti_mask(events.time, events.gti, dt=0).all()
    assert events.weight == pytest.approx(1 / np.array(inside["response"]))
    assert len(photons.to_stingray().time) == len(photons)


@pytest.mark.filterwarnings("ignore:rows were dropped")
def test_stingray_takes_a_curve(scene, pulsator):
    stingray = real_package("stingray")
    curve = scene.measure(pulsator, 4).remove_flagged()
    converted = curve.to_stingray()
    assert converted.countrate == pytest.approx(curve["rate"].value)
    last = converted.split_by_gti()[-1]
    spectrum = stingray.Powerspectrum(last)
    assert spectrum.freq[spectrum.power.argmax()] == pytest.approx(1 / 47, abs=1 / 400)
    with pytest.warns(GalexWarning, match="2 bins are not 7 s long"):
        assert scene.measure(pulsator, 7).to_stingray().dt == 7
    for empty in (curve[:0], pulsator[:0]):
        with pytest.raises(ValueError, match="stingray needs one"):
            empty.to_stingray()


def test_a_missing_package_is_named(pulsator, monkeypatch):
    monkeypatch.setitem(sys.modules, "stingray", None)
    with pytest.raises(ImportError, match=r"gphoton_ap\[stingray\]"):
        pulsator.to_stingray()


@pytest.mark.filterwarnings("ignore:.*tpfmodel")
def test_lightkurve_bins_a_fold_whose_phases_repeat(scene):
    pytest.importorskip("lightkurve")
    curve = scene.curve(30, pulse=(47, 0.3), step=2, visits=[scene.visit(1000)])
    folded = curve.fold(47 * u.s).to_lightkurve()
    assert folded.bin(time_bin_size=4 * u.s).flux.max().value == pytest.approx(39, abs=1.5)
    again = curve.to_lightkurve().fold(folded.period, folded.epoch_time)
    assert np.abs(again.time.sec - folded.time.sec).max() < 1e-4
