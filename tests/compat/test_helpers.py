"""The helper functions that scripts import, against gPhoton's answers and a simulated MAST."""

import json
from operator import attrgetter

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from fake_mast import DAY, SKY, START
from numpy.testing import assert_allclose
from reference import DATA, TARGET, needs_reference

import gphoton_ap.compat as gPhoton
from gphoton_ap.compat import MCUtils, cal, dbasetools, galextools, gphoton_utils

SKYPOS = [TARGET.ra.deg, TARGET.dec.deg]


@needs_reference
def test_every_recorded_call_agrees(mast):
    calls = json.loads((DATA / "gphoton_outputs" / "helpers.json").read_text())
    assert len(calls) == 22
    # The exposure is summed by tick here, and the sky is single precision in the catalogue.
    tolerances = {"dbasetools.compute_exptime": 1e-5, "dbasetools.mcat_skybg": 1e-6}
    tolerances["curvetools.xieta2colrow"] = 2e-9  # gPhoton's pixel is 0.0016666667 deg
    for call in calls:
        name, expected = call["function"], call["returned"]
        found = attrgetter(name)(gPhoton)(*call["arguments"])
        assert np.shape(found) == np.shape(expected), name
        if isinstance(expected, str | bool):
            assert found == expected, name
        else:
            tolerance = 1e-15 if np.min(expected) > 1e6 else tolerances.get(name, 1e-12)
            assert_allclose(found, expected, rtol=tolerance, err_msg=name)


def test_conversions():
    assert list(galextools.isPostCSP([9.6e8, 961986575])) == [False, True]
    assert galextools.photometric_repeatability(1e9, 1, "FUV") == pytest.approx(0.05297, abs=1e-5)
    measured = 10 ** np.polyval([-0.103, 1.365, -0.314], np.log10([20, 500]))
    assert_allclose(galextools.local_nl_correction(measured, "NUV"), [20, 500])
    assert np.isnan(galextools.local_nl_correction(1e6, "FUV"))
    assert galextools.compute_flat_scale(8e8, "FUV") == pytest.approx(1.0112834)
    assert list(galextools.deg2pix([10, 60], [0.1, 0.1], 0.0045)) == [22, 11]
    assert gPhoton.curvetools.xieta2colrow(60, -90, "FUV") == (401, 398.5)
    assert_allclose(MCUtils.angularSeparation(0, 0, [0, 90, 180], [1, 0, 0]), [1, 90, 180])
    assert (MCUtils.rms([1, 3]), MCUtils.distance(0, 0, 3, 4), MCUtils.area(1)) == (1, 5, np.pi)
    assert dbasetools.distinct_tranges([]) == []
    assert dbasetools.distinct_tranges([9, 1.1, 2.1, 4], 1) == [[1.1, 2.1], [4, 4], [9, 9]]


def test_dates_and_errors():
    assert gphoton_utils.calculate_caldat(np.nan) == "NaN"
    assert list(gphoton_utils.calculate_caldat([8e8, np.inf])) == ["2005-05-13 06:13:20.000", "NaN"]
    assert np.isnan(gphoton_utils.calculate_jd_utc(np.nan))
    ahead = gphoton_utils.calculate_jd_tai(9e8) - gphoton_utils.calculate_jd_utc(9e8)
    assert ahead * 86400 == pytest.approx(33, abs=1e-3)
    assert_allclose(gphoton_utils.data_errors(20.08, "NUV", 100, mode="cps"), [0.7, 1.3])
    assert np.shape(gphoton_utils.model_errors(17, "NUV")) == (2, 1599)
    with pytest.raises(ValueError, match="mode must be"):
        gphoton_utils.data_errors(17, "NUV", 1, mode="flux")


def test_showing(capsys, monkeypatch):
    MCUtils.print_inline("half", blanks=2)
    assert capsys.readouterr().out == "  \rhalf\r"
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gca().lines[0].get_xydata()))
    gphoton_utils.plot_lc(pd.DataFrame({"flux": [3.0, 4.0]}))
    assert shown[0].tolist() == [[0, 3], [1, 4]]


def test_times_exposure_and_sky(fake_mast):
    ranges = dbasetools.fGetTimeRanges("NUV", SKYPOS)
    assert_allclose(ranges - START, [[0, 199], [DAY, DAY + 100]], atol=1e-6)
    assert dbasetools.fGetTimeRanges("NUV", [10, 10]).shape == (0, 2)
    # Out of order: a visit at the field's edge, a 12 s dropout, and no observation.
    asked = START + np.array([[2 * DAY + 5.5, 2 * DAY + 25.5], [50, 100], [500, 600]])
    live = 1 - 300 * 0.000434730599193 / 77.217817988
    whole = np.array([20, 38, 0]) * live
    assert_allclose(dbasetools.compute_exptime("NUV", asked), whole, atol=0.02)
    assert_allclose(dbasetools.compute_exptime("NUV", asked, coadd=True), [58 * live], atol=0.02)
    on_target = dbasetools.compute_exptime("NUV", asked, skypos=SKYPOS, detsize=1.1)
    assert_allclose(on_target, whole * [0, 1, 0], atol=0.02)
    sky = dbasetools.mcat_skybg("NUV", SKYPOS, 10 / 3600, trange=asked[1])
    assert sky == pytest.approx(SKY["NUV"] * np.pi * 100, rel=1e-5)
    assert np.isnan(dbasetools.mcat_skybg("NUV", SKYPOS, 10 / 3600, trange=asked[2]))


def test_the_buffer_widens_zeros_by_a_pixel(tmp_path, monkeypatch):
    from astropy.io import fits

    image = np.ones((800, 800), dtype=np.float32)
    image[10, 20] = 0
    for kind in ("flat", "mask"):
        fits.writeto(tmp_path / f"FUV_{kind}.fits", image, fits.Header({"KIND": kind}))
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", str(tmp_path))
    plain, header = cal.flat("FUV")
    assert (np.argwhere(plain == 0).tolist(), header["KIND"]) == ([[10, 20]], "flat")
    wide, header = cal.mask("fuv", buffer=True)
    assert ((wide == 0).sum(), wide[9:12, 19:22].sum(), header["KIND"]) == (9, 0, "mask")


def test_photonpipe_passes_each_argument_to_its_place(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "gphoton_ap._telemetry.job.run_pipeline", lambda *a, **k: calls.append((a, k))
    )
    gPhoton.PhotonPipe.photonpipe("out", "FUV", "raw6", "scst", "asp", "ssd", True, eclipse=7)
    ((path, *files), options), *_ = calls
    assert (path.name, files) == ("out.csv", ["raw6", "asp", "scst"])
    wanted = {"band": "FUV", "ssd": "ssd", "split_unplaced": True, "eclipse": 7}
    assert wanted.items() <= options.items()
