"""gFind, gAperture, gMap and the helpers, against a simulated MAST."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from fake_mast import DAY, RATES, SKY, START
from reference import TARGET

import gphoton_ap.compat as gPhoton
from gphoton_ap import Galex, GalexWarning, LightCurve, SkyCube
from gphoton_ap.compat import galextools
from gphoton_ap.compat.gphoton_utils import calculate_jd, read_lc

pytestmark = pytest.mark.usefixtures("fake_mast", "folder")
SKYPOS = [TARGET.ra.deg, TARGET.dec.deg]
RADIUS, ANNULUS = 17.3 / 3600, [60 / 3600, 85 / 3600]


def aperture(**options):
    defaults = {"band": "NUV", "skypos": SKYPOS, "radius": RADIUS, "annulus": ANNULUS}
    return gPhoton.gAperture(**defaults | options)


def test_ranges_run_from_stamp_to_stamp_with_one_more_at_the_end(capsys):
    found = gPhoton.gFind(skypos=SKYPOS)
    assert list(found) == ["NUV", "FUV"]
    assert list(found["NUV"]["t0"]) == [START, START + DAY]
    assert list(found["NUV"]["t1"]) == [START + 199, START + DAY + 100]
    assert found["NUV"]["expt"] == 299
    assert found["FUV"]["nearest_source"]["mag"] == pytest.approx(18.82 - 2.5 * np.log10(3))
    assert capsys.readouterr().out.splitlines()[:2] == [
        "NUV: 299.0s (raw) in 2 exposures.",
        "    [ 800000000.995, 800000199.995 ], 199.000 seconds",
    ]


def test_bridged_gaps_count_only_in_legacy():
    ours, theirs = (
        gPhoton.gFind("NUV", skypos=SKYPOS, maxgap=2 * DAY, legacy=legacy)["NUV"]
        for legacy in (False, True)
    )
    assert (ours["expt"], theirs["expt"]) == (300, DAY + 100)


@pytest.mark.parametrize(
    ("options", "lengths"),
    [
        ({"detsize": 1.25}, [199, 99, 60]),
        ({"minexp": 150}, [199]),
        ({"trange": [START + 10.5, START + 30]}, [19.5]),
        ({"trange": [[START + 10, START + 30], [START + DAY, 2e9]]}, [20, 100]),
        ({"skyrange": [1.2, 0.6]}, [199, 99, 60]),
        ({"skyrange": [0.05, 0.05]}, [199, 100]),
    ],
)
def test_gfind_rules(options, lengths, capsys):
    found = gPhoton.gFind("nuv", skypos=SKYPOS, quiet=True, **options)["NUV"]
    assert list(found["t1"] - found["t0"]) == pytest.approx(lengths)
    assert not capsys.readouterr().out


def test_no_data(capsys, folder):
    nothing = {"FUV": {"expt": 0, "t0": None, "t1": None}}
    assert gPhoton.gFind("FUV", skypos=[10, 10]) == nothing
    assert capsys.readouterr().out == "No FUV exposure time in database.\n"
    assert gPhoton.gFind("FUV", skypos=SKYPOS, minexp=1000) == nothing
    assert aperture(skypos=[10, 10], csvfile="a.csv", verbose=1) is None
    assert aperture(tranges=[[START + 62, START + 70]], csvfile="a.csv") is None
    assert aperture(tranges=[[START + 900, START + 970]], csvfile="a.csv") is None
    gPhoton.gMap("NUV", "a.fits", skypos=[10, 10], skyrange=[0.01, 0.01])
    gPhoton.gMap("NUV", "a.fits", skypos=SKYPOS, skyrange=[0.01, 0.01], trange=[7.5e8, 7.6e8])
    assert not list(folder.iterdir())


def test_gfind_outlives_the_catalogue(fake_mast):
    fake_mast.missing = ("photoobjall",)
    with pytest.warns(GalexWarning, match="catalogue"):
        found = gPhoton.gFind("NUV", skypos=[SKYPOS[0], SKYPOS[1] + 1e-4])["NUV"]
    assert (found["expt"], found["nearest_source"]) == (299, None)


def test_results_are_the_native_ones_and_recover_the_truth():
    result = aperture(coadd=True)
    native = Galex.query_region(TARGET, 85 * u.arcsec).to_lightcurve(
        17.3 * u.arcsec, [60, 85] * u.arcsec, time_bins="all"
    )
    assert result["cps_bgsub"] == pytest.approx(native["rate"].value, rel=2e-3)
    assert result["cps_bgsub_err"] == pytest.approx(native["rate_err"].value, rel=5e-3)
    truth = RATES["NUV"] * 10 ** (-0.4 * 0.07)
    for name in ("cps_bgsub", "cps_mcatbgsub"):
        assert abs(result[name] - truth) < 3 * result[f"{name}_err"]
    assert result["mcat_bg"] / result["exptime"] == pytest.approx(
        SKY["NUV"] * np.pi * 17.3**2, rel=0.01
    )


def test_legacy_has_gphotons_arithmetic():
    result = aperture(coadd=True, legacy=True)
    photons = pd.DataFrame(result["photons"])
    place = type(TARGET)(photons["ra"], photons["dec"], unit="deg")
    distance = TARGET.separation(place).deg
    inside, ring = photons[distance <= RADIUS], photons[distance > ANNULUS[0]]
    background = ring["response"].sum() * 17.3**2 / (85**2 - 60**2)
    weighted = (1 / inside["response"]).sum()
    assert result["bg"] == pytest.approx(background)
    assert result["cps_bgsub_err"] * result["exptime"] == pytest.approx(
        np.sqrt(weighted + background)
    )
    assert result["detxs"] == pytest.approx(inside["xi"].mean() / 60 + 400)
    assert (result["t0_data"], result["t1_data"]) == (inside["t"].min(), inside["t"].max())
    assert int(result["flags"][0]) & 4
    rate, error = result["cps"], result["cps_err"]
    assert result["mag_err_2"] == pytest.approx(-2.5 * np.log10(1 - error / rate))


def test_one_grid_runs_through_all_visits():
    result = aperture(stepsz=70)
    assert (result["t0"] - START) / 70 == pytest.approx([0, 1, 2, 1234, 1235])
    assert result["t1"][-1] == START + DAY + 100
    assert result["counts"].sum() == aperture()["counts"].sum()


def test_trange_loses_its_remainder_and_named_times_override_detsize():
    assert list(aperture(trange=[800000010.0, 800000030.0], stepsz=10)["t0"]) == [
        800000009.995,
        800000019.995,
    ]
    assert len(aperture(trange=[0, 1e10])["t0"]) == 2
    edge = [[START + 2 * DAY, START + 2 * DAY + 60]]
    assert int(aperture(tranges=edge)["flags"][0]) & 32
    assert aperture(trange=edge)["counts"] > 0


def test_bins_without_photons_are_kept_except_in_legacy():
    options = {"band": "FUV", "annulus": None, "stepsz": 0.2, "trange": [START, START + 20]}
    ours, theirs = aperture(**options), aperture(**options, legacy=True)
    empty = ours["counts"] == 0
    assert empty.sum() > 20
    assert not ours["cps"][empty].any()
    np.testing.assert_array_equal(ours["t0"][~empty], theirs["t0"])
    assert not ours["bg"].any()


def test_files(folder, capsys):
    result = aperture(stepsz=50, csvfile="lc.csv", photoncsvfile="p.csv", addhdr=True, verbose=1)
    table = read_lc("lc.csv")
    assert table.shape == (len(result["t0"]), 41)
    for name in table:
        np.testing.assert_array_equal(table[name], result[name])
    assert len(pd.read_csv("p.csv")) == len(result["photons"]["t"])
    assert result["params"]["n_apersources"] == 1
    assert "Measured" in capsys.readouterr().out
    before = (folder / "lc.csv").read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        aperture(csvfile="lc.csv")
    with pytest.raises(ValueError, match="other columns"):
        aperture(csvfile="lc.csv", iocode="a", minimal_output=True)
    assert (folder / "lc.csv").read_bytes() == before
    aperture(csvfile="lc.csv", iocode="a", addhdr=True)
    assert len(read_lc("lc.csv")) == len(table) + 2
    aperture(csvfile="lc.csv", overwrite=True, minimal_output=True)
    assert list(read_lc("lc.csv"))[:2] == ["t_mean", "flux_bgsub"]
    with pytest.raises(ValueError, match="without minimal_output"):
        LightCurve.read("lc.csv")


def test_only_a_legacy_file_is_repaired():
    ours = aperture(stepsz=50, csvfile="ours.csv")
    aperture(stepsz=50, csvfile="theirs.csv", legacy=True)
    curve = LightCurve.read("ours.csv").subtract_background("annulus")
    np.testing.assert_allclose(curve["rate"].value, ours["cps_bgsub"])
    np.testing.assert_allclose(curve["rate_err"].value, ours["cps_bgsub_err"], rtol=1e-4)
    with pytest.raises(ValueError, match="no annulus to repair"):
        curve.repair_background()
    repaired = LightCurve.read("theirs.csv").repair_background()
    np.testing.assert_allclose(repaired["background_rate"], curve["background_rate"], rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "UV"}, "band must be"),
        ({"skypos": None}, "skypos must be"),
        ({"skypos": [55, 244]}, "dec from -90 to 90"),
        ({"radius": 17.3}, "17.3 arcsec is 0.004806 deg"),
        ({"radius": 17.3 * u.arcsec}, "plain number of degrees"),
        ({"radius": "wide"}, "plain number of degrees"),
        ({"annulus": [0.02, 0.01]}, "inner the smaller"),
        ({"stepsz": -1}, "stepsz cannot be negative"),
        ({"stepsz": 1e-5}, "stepsz must be at least"),
        ({"trange": [9e8, 8e8]}, "start before it stops"),
        ({"trange": [53000, 53001]}, "outside the mission"),
        ({"iocode": "r"}, "iocode must be"),
        ({"csvfile": "a.csv", "photoncsvfile": "./a.csv"}, "named for two outputs"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        aperture(**options)


def test_gmap(capsys):
    names = {
        "cntfile": "c.fits",
        "intfile": "i.fits.gz",
        "cntcoaddfile": "cc.fits",
        "intcoaddfile": "ic.fits",
    }
    gPhoton.gMap("NUV", skypos=SKYPOS, skyrange=[0.02, 0.02], stepsz=80, verbose=1, **names)
    counts, header = fits.getdata("c.fits", header=True)
    assert counts.shape == (5, 48, 27)
    np.testing.assert_array_equal(counts.sum(axis=0), fits.getdata("cc.fits"))
    assert WCS(header).celestial.world_to_pixel(TARGET) == pytest.approx((13, 23.5), abs=0.05)
    assert list(fits.getdata("i.fits.gz", 1)["tstart"] - START) == [0, 80, 160, DAY, DAY + 80]
    rows, columns = np.indices(counts.shape[1:])
    near = np.hypot(rows - 23.5, columns - 13) * 1.5 <= 17.3
    assert fits.getdata("ic.fits", 0)[near].sum() == pytest.approx(
        aperture(coadd=True)["cps"][0], rel=0.02
    )
    assert SkyCube.read("i.fits.gz").shape == counts.shape
    assert "Wrote" in capsys.readouterr().out


def test_empty_frames_are_kept_except_in_legacy():
    options = {
        "skypos": SKYPOS,
        "skyrange": [0.01, 0.01],
        "stepsz": 5,
        "trange": [START + 55, START + 80],
    }
    gPhoton.gMap("NUV", "ours.fits", **options)
    gPhoton.gMap("NUV", intfile="theirs.fits", **options, legacy=True)
    assert list(fits.getdata("ours.fits").any(axis=(1, 2))) == [True, False, False, True, True]
    assert len(fits.getdata("theirs.fits", 0)) == len(fits.getdata("theirs.fits", 1)) == 3


def test_a_frame_a_range_or_one_in_all():
    gPhoton.gMap("FUV", "each.fits", skypos=SKYPOS, skyrange=[0.01, 0.01])
    gPhoton.gMap("FUV", "all.fits", True, skypos=SKYPOS, skyrange=[0.01, 0.01])
    np.testing.assert_array_equal(sum(fits.getdata("each.fits")), fits.getdata("all.fits"))
    assert fits.getval("each.fits", "NAXIS3") == fits.getval("all.fits", "BAND") == 2


@pytest.mark.parametrize(
    ("skyrange", "file", "message"),
    [
        (None, "a.fits", "skyrange must be"),
        ([0.1, -1], "a.fits", "two positive angles"),
        ([1e-5, 1e-5], "a.fits", "at least one"),
        ([20, 20], "a.fits", "at most 2.5 deg"),
        ([0.1, 0.1], None, "name a file"),
    ],
)
def test_gmap_refusals(skyrange, file, message):
    with pytest.raises(ValueError, match=message):
        gPhoton.gMap("NUV", file, skypos=SKYPOS, skyrange=skyrange)


def test_helpers():
    assert galextools.zpmag("FUV") == 18.82
    np.testing.assert_allclose(galextools.counts2mag([100, 0, -1], "NUV"), [15.08, np.inf, np.nan])
    assert galextools.mag2counts(15.08, "NUV") == pytest.approx(100)
    assert list(galextools.counts2flux(pd.Series([2.0], index=[7]), "FUV").items()) == [
        (7, 2.8e-15)
    ]
    assert galextools.aper2deg(4) == 6 / 3600
    corrections = [galextools.apcorrect1(r / 3600, "FUV") for r in (1, 7.5, 200)]
    assert corrections == pytest.approx([1.65, 0.125, 0])
    assert galextools.apcorrect2(6 / 3600, "NUV") == pytest.approx(0.12)
    with pytest.raises(ValueError, match="from 1 to 7"):
        galextools.aper2deg(8)
    # 2004-10-27T05:30:50.5 UTC, when TDB was 64.18 s ahead.
    assert calculate_jd(782890250.5) == pytest.approx(
        2453305.5 + (19850.5 + 64.18) / 86400, abs=1e-7
    )
    assert np.isnan(calculate_jd([np.nan, 8e8])).tolist() == [True, False]
