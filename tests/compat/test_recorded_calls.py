"""gPhoton 1.28.9's recorded calls, and the files that its users have."""

import json
from contextlib import nullcontext

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from photutils.aperture import SkyCircularAperture
from reference import DATA, TARGET, needs_reference

import gphoton_ap.compat as gPhoton
from gphoton_ap import GalexWarning, LightCurve, PhotonList

pytestmark = needs_reference
OUTPUTS, FILES = DATA / "gphoton_outputs", DATA / "user_files"


def recorded(name):
    return json.loads((OUTPUTS / "calls.json").read_text())[name]


def as_written(path):
    table = pd.read_csv(path, comment="|").apply(pd.to_numeric, errors="coerce")
    return table.dropna(subset="t0")


@pytest.mark.parametrize("name", ["find_both", "find_wide", "find_minexp"])
@pytest.mark.parametrize("legacy", [False, True])
def test_gfind_prints_and_returns_the_same(mast, capsys, name, legacy):
    call = recorded(name)
    found = gPhoton.gFind(**call["arguments"], legacy=legacy)
    assert capsys.readouterr().out == call["printed"]
    assert json.loads(json.dumps(found, default=list)) == call["returned"]


@pytest.mark.parametrize(
    "name", ["nuv_10s", "fuv_30s", "nuv_visits", "nuv_coadd", "nuv_trange", "j0754_20s"]
)
def test_legacy_light_curves_are_gphotons(mast, folder, name):
    gPhoton.gAperture(**recorded(name)["arguments"], legacy=True)
    ours, theirs = as_written(f"{name}.csv"), as_written(OUTPUTS / f"{name}.csv")
    assert list(ours) == list(theirs)
    for column in ("t0", "t1", "t_mean", "t0_data", "t1_data"):
        np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=1e-4)
    np.testing.assert_array_equal(ours["counts"], theirs["counts"])
    np.testing.assert_allclose(ours["exptime"], theirs["exptime"], rtol=0, atol=0.01)
    assert not (theirs["flags"].astype(int) & ~ours["flags"].astype(int) & 63).any()
    leftover = theirs["bg_flat_counts"] < 1e-100
    assert not ours["bg_counts"][leftover].any()
    np.testing.assert_array_equal(ours["bg_counts"][~leftover], theirs["bg_counts"][~leftover])
    for column in list(ours)[5:-1]:
        tolerance = 1e-8 if column.endswith("cent") else 1e-3
        np.testing.assert_allclose(
            ours[column][~leftover], theirs[column][~leftover], rtol=tolerance, err_msg=column
        )


def test_the_header_is_gphotons(mast, folder):
    gPhoton.gAperture(**recorded("fuv_30s")["arguments"])
    ours, theirs = (
        dict(line[2:].split(" = ") for line in path.read_text().splitlines() if line[0] == "|")
        for path in (folder / "fuv_30s.csv", OUTPUTS / "fuv_30s.csv")
    )
    assert list(ours) == list(theirs)
    for key in set(ours) - {"version", "detsize"}:
        assert ours[key] == theirs[key] or float(ours[key]) == pytest.approx(float(theirs[key]))


@pytest.mark.parametrize("legacy", [False, True])
def test_gmap_has_the_same_shape_wcs_and_counts(mast, folder, legacy):
    gPhoton.gMap(**recorded("map")["arguments"], legacy=legacy)
    for name in ("count_cube.fits", "count_coadd.fits", "intensity_coadd.fits"):
        ours, theirs = (fits.getdata(path, 0, header=True) for path in (name, OUTPUTS / name))
        assert {**ours[1], "VERSION": ""} == {**theirs[1], "VERSION": ""}
        tolerance = 0 if name.startswith("count") else 1e-6 if legacy else 0.02
        np.testing.assert_allclose(ours[0], theirs[0], rtol=tolerance)
    frames = fits.getdata("intensity_coadd.fits", 1)
    assert list(frames["tstart"]) == [782890250, 782890275, 782890300, 782890325]
    np.testing.assert_allclose(
        frames["exptime"], fits.getdata(OUTPUTS / name, 1)["exptime"], atol=0.01
    )


def test_the_photon_file_is_gphotons(mast, folder):
    where = [244.27247, 55.268069]
    gPhoton.gAperture("NUV", where, 0.006, trange=[782890250, 782890350], photoncsvfile="p.csv")
    ours, theirs = pd.read_csv("p.csv"), pd.read_csv(FILES / "gaperture_photons_nuv.csv")
    assert list(ours) == list(theirs)
    both = theirs.merge(ours, on=["t", "ra", "dec"])
    assert len(both) >= len(theirs)
    for column in ("xi", "x", "q", "col", "row", "scale"):
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-6)
    assert np.isclose(both["response_x"], both["response_y"], rtol=1e-6).mean() > 0.999


def test_repair_gives_what_the_photons_give(mast, folder):
    repaired = LightCurve.read(OUTPUTS / "nuv_visits.csv").repair_background()
    direct = gPhoton.gAperture(**recorded("nuv_visits")["arguments"])
    unmasked = [0, 2]
    np.testing.assert_allclose(
        repaired["background_rate"].value[unmasked],
        (direct["bg"] / direct["exptime"])[unmasked],
        rtol=2e-3,
    )


@pytest.mark.parametrize(
    ("name", "band", "bins", "empty_apertures", "empty_annuli"),
    [
        ("user_files/cr_dra_visit1_fuv", "FUV", 73, 0, 41),
        ("user_files/cr_dra_visit1_nuv", "NUV", 73, 0, 0),
        ("user_files/cr_dra_visit2_nuv", "NUV", 105, 0, 0),
        ("user_files/cr_dra_visit4_nuv", "NUV", 132, 0, 1),
        ("user_files/cr_dra_visit6_nuv", "NUV", 137, 0, 0),
        ("user_files/kepler_star_nuv", "NUV", 172, 2, 1),
        ("user_files/quiet_star_nuv", "NUV", 115, 0, 2),
        ("paper/cr_dra_fuv_10s", "FUV", 4067, 7, 1),
        ("paper/lds749b_fuv", "FUV", 1436, 0, 0),
        ("paper/lds749b_nuv", "NUV", 3550, 0, 0),
    ],
)
def test_users_light_curves(name, band, bins, empty_apertures, empty_annuli):
    curve, file = LightCurve.read(DATA / f"{name}.csv"), as_written(DATA / f"{name}.csv")
    assert (curve.band, len(curve)) == (band, bins)
    filled = np.asarray(curve["counts"] > 0)
    assert np.count_nonzero(~filled) == empty_apertures
    assert np.count_nonzero(curve["background_counts"] == 0) == empty_annuli
    assert not curve["gross_rate"][~filled].value.any()
    np.testing.assert_allclose(curve["rate"].value[filled], file["cps_bgsub"][filled], atol=1e-5)
    np.testing.assert_allclose(curve["mcat_rate"].value, file["mcat_bg"] / file["exptime"])
    np.testing.assert_allclose(curve["time_bin_start"].galexsec, file["t0"], rtol=0, atol=1.0)
    has_extras = "objid" in curve.colnames
    with pytest.warns(GalexWarning, match="drops the columns") if has_extras else nullcontext():
        assert curve.rebin()["counts"].sum() == file["counts"][filled].sum()


@pytest.mark.parametrize("band", ["fuv", "nuv"])
def test_repair_frees_the_standard_stars_background_from_the_response(band):
    curve = LightCurve.read(DATA / f"paper/lds749b_{band}.csv")
    assert curve["objid"].dtype == np.int64
    assert {"aper7", "file_ra", "file_mcat_bg"} <= set(curve.colnames)
    curve = curve[curve["flags"] == 0]
    before, after = (
        np.corrcoef(np.log((c["background_rate"] / c["mcat_rate"]).value), c["response"])[0, 1]
        for c in (curve, curve.repair_background())
    )
    assert before > 0.8
    assert abs(after) < 0.15


def test_a_saved_flare_is_found():
    flares = LightCurve.read(FILES / "cr_dra_visit2_nuv.csv").repair_background().find_flares()
    file = as_written(FILES / "cr_dra_visit2_nuv.csv")
    brightest = file["t_mean"][file["cps"].idxmax()]
    assert np.abs(flares["peak"].galexsec - brightest).min() < 10


def test_gphoton2_file_gives_the_simulated_stars_rate(mast):
    case = DATA / "pipeline/nuv_post_csp"
    star = json.loads((case / "e41000-nd-truth.json").read_text())["sources"][0]
    aperture = SkyCircularAperture(SkyCoord(star["ra"], star["dec"], unit="deg"), 17.3 * u.arcsec)
    fitted, given = (
        PhotonList.read(FILES / "e41000-nd-b00.parquet", aspect=aspect)
        for aspect in (None, case / "e41000-asprta.fits")
    )
    assert (len(fitted), fitted.band, fitted.meta["eclipse"]) == (20000, "NUV", 41000)
    assert np.count_nonzero(fitted["flag"] == 6) == 373
    ours, theirs = (p.to_lightcurve(aperture).correct_aperture()[0] for p in (fitted, given))
    assert abs(ours["rate"].value - star["rate"]) < 3 * ours["rate_err"].value
    assert ours["detector_x"] == pytest.approx(theirs["detector_x"], abs=0.02)


def test_gpipeline_file_is_read_with_a_warning_of_its_lost_events():
    with pytest.warns(GalexWarning, match=r"flags 9\.\d% of its events for bad aspect"):
        photons = PhotonList.read(FILES / "gpipeline_photons_fuv.csv")
    assert (len(photons), photons.band) == (2000, "FUV")
    assert photons.time[0].galexsec == pytest.approx(806560017.156, abs=1e-5)
    assert np.isnan(photons["ra"]).sum() == 207
    assert photons.exposure.value == pytest.approx(1.73, abs=0.01)


def test_gaperture_photons():
    photons = PhotonList.read(FILES / "gaperture_photons_nuv.csv")
    assert (len(photons), photons.band) == (2000, "NUV")
    with pytest.raises(ValueError, match=r"no whole-detector counts.*Galex.query_region"):
        photons.to_lightcurve(SkyCircularAperture(TARGET, 10 * u.arcsec))
