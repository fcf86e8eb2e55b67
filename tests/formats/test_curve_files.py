"""gAperture's light curves, as they were written and as they get saved again."""

import gzip
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack

from gphoton_ap import GalexWarning, LightCurve, PhotonList
from gphoton_ap._formats import delimited
from gphoton_ap.compat.gphoton_utils import read_lc

# The response is 0.8, and the annulus has twice the aperture's area. The second bin's annulus
# and the third's aperture were empty, and hold leftovers.
TABLE = """\
t0,t1,t_mean,counts,flat_counts,bg_counts,bg_flat_counts,bg,mcat_bg,exptime,cps,flux,responses,detxs,racent,deccent,flags
800000000.995,800000010.995,800000005.5,1600,2000.0,40,32.0,16.0,20.0,8.0,250.0,5.15e-14,0.8,410.5,244.27,55.26,0
800000010.995,800000020.995,800000015.25,80,100.0,538424,2.51e-294,4.6e-294,20.0,8.0,12.5,2.575e-15,0.8,411.5,244.27,55.26,32
800000020.995,800000030.995,995455000.0,0,995455000.0,20,16.0,8.0,,8.0,124431875.0,2.5633e-08,2.5e-322,2.5e-322,inf,,48
800000030.995,800000040.995,800000036.125,160,200.0,20,16.0,8.0,20.0,8.0,25.0,5.15e-15,0.8,413.5,244.27,55.26,0
"""
HEADER = """\
| band = NUV
| ra0 = 244.27
| dec0 = 55.26
| radius = 0.005
| annulus = [0.01, 0.012247449]
"""


def semicolons(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "curve.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return LightCurve.read(path, **options)

    return read


def test_values_are_the_files_and_leftovers_are_empty(read):
    curve = read(TABLE)
    assert curve.band == "NUV"
    assert list(curve["counts"]) == [1600, 80, 0, 160]
    assert list(curve["background_counts"]) == [40, 0, 20, 20]
    assert list(curve["rate"].value) == pytest.approx([248, 12.5, -1, 24])
    assert curve["rate_err"][1].value == pytest.approx(np.sqrt(80) * 1.25 / 8)
    assert list(curve["flags"]) == [0, 32, 32, 0]
    assert curve["detector_x"][2] == 412.5
    assert np.isnan(curve["ra"][2])
    assert curve["time_mean"][2].galexsec == pytest.approx(800000025.995, abs=1e-4)
    assert curve.rebin(20 * u.s)["rate"].value == pytest.approx([130.25, 11.5])
    assert curve.plot().has_data()
    with pytest.warns(GalexWarning, match="no sky value"):
        assert curve.subtract_background("mcat")["rate"][0].value == pytest.approx(247.5)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace(",bg,", ",other,"),
        TABLE.replace(",bg_counts,", ",other,"),
        TABLE.replace(",bg_flat_counts,", ",other,"),
        TABLE.replace(",160,200.0,20,", ",160,200.0,,"),
        TABLE.replace(",mcat_bg,", ",cps_bgsub,"),
    ],
)
def test_a_lost_background_is_not_taken_for_none(read, content):
    with pytest.warns(GalexWarning, match="rate is not the file's cps_bgsub"):
        read(content)


def test_repair(read, tmp_path):
    curve = read(TABLE)
    for repaired in (curve.repair_background(), curve.subtract_background("annulus")):
        assert repaired["background_rate"].value == pytest.approx(np.array([2, 0, 1, 1]) / 0.64)
        assert "repair_background" in repaired.meta["steps"]
        with pytest.raises(ValueError, match="no annulus to repair"):
            repaired.repair_background()
    with pytest.raises(ValueError, match="faulty_annulus"):
        vstack([curve, repaired])
    curve.write(tmp_path / "saved.fits")
    again = LightCurve.read(tmp_path / "saved.fits").repair_background()
    np.testing.assert_array_equal(again["rate"], repaired["rate"])


def test_the_aperture_comes_from_the_header_or_the_caller(read):
    assert read(TABLE)["aperture_area"].unit is None
    with pytest.raises(ValueError, match="give your own"):
        read(TABLE).correct_aperture()
    for curve in (read(HEADER + TABLE), read(TABLE, radius=18 * u.arcsec)):
        assert curve["aperture_area"][0].to_value("arcsec2") == pytest.approx(np.pi * 18**2)
        assert curve.correct_aperture()["rate"][0].value / 248 == pytest.approx(1.065, abs=1e-3)


def test_an_annulus_that_is_always_empty_or_absent(read):
    rows = TABLE.splitlines()
    assert "annulus_area" in read("\n".join([HEADER, rows[0], rows[2]])).colnames
    assert "annulus_area" not in read("\n".join([rows[0], rows[2]])).colnames


def padded(header):
    return "".join(f"{line},,,,,,,,,\n" for line in header.splitlines())


RESAVED = {
    "bom": (HEADER + TABLE).encode("utf-8-sig"),
    "utf-16 with tabs": (HEADER + TABLE.replace(",", "\t")).encode("utf-16"),
    "utf-16 without a mark": (HEADER + TABLE).encode("utf-16-le"),
    "windows": ("Étoile à éruptions\n" + HEADER + TABLE).replace("\n", "\r\n").encode("cp1252"),
    "old mac": (HEADER + TABLE).replace("\n", "\r"),
    "gzip": gzip.compress((HEADER + TABLE).encode()),
    "semicolons": "sep=;\n" + semicolons(TABLE + padded(HEADER)),
    "thousands": HEADER
    + semicolons(TABLE).replace("800000", "800.000.").replace(";1600;", ";1.600;"),
    "spaces for thousands": HEADER + semicolons(TABLE).replace("800000", "800\xa0000\xa0"),
    "quoted commas": HEADER + re.sub(r"(\d+)\.([-\de]+)", r'"\1,\2"', TABLE),
    "upper case": (HEADER + TABLE).upper(),
    "blank rows": HEADER + TABLE.replace("\n", "\n\n,,,,\n"),
    "title": "t0, t1 and counts of my star\n\n" + HEADER + TABLE,
    "header after": TABLE + padded(HEADER).replace("|", "#"),
    "commented names": HEADER + "# " + TABLE,
    "index": HEADER + "".join(f"{k or ''},{row}\n" for k, row in enumerate(TABLE.splitlines())),
    "names repeated": HEADER + TABLE + HEADER + TABLE.splitlines()[0],
    "padding": HEADER + TABLE.replace(",", " , ").replace("\n", ",,\n"),
    "errors": HEADER + TABLE.replace(",,", ",#N/A,"),
    "columns by spaces": HEADER + TABLE.replace(",,", ",nan,").replace(",", "   "),
}


@pytest.mark.parametrize("name", RESAVED)
def test_resaved_files_give_the_same(read, name):
    curve, expected = read(RESAVED[name]), read(HEADER + TABLE)
    assert curve.colnames == expected.colnames
    assert curve.meta["reduction"] == expected.meta["reduction"]
    for column in curve.colnames:
        np.testing.assert_array_equal(curve[column], expected[column])


def test_extra_columns_are_kept(read, tmp_path):
    extras = ["ObjID,ra,mcat_bg,Note", *(f"644131075060872354{k},1.5,2,a {k}" for k in range(4))]
    curve = read("\n".join(map(",".join, zip(TABLE.splitlines(), extras, strict=True))))
    assert curve["objid"][3] == 6441310750608723543
    assert [curve[name][0] for name in ("file_ra", "file_mcat_bg", "note")] == [1.5, 2, "a 0"]
    table = read_lc(tmp_path / "curve.csv")
    assert list(table)[-4:] == ["ObjID", "ra", "mcat_bg.1", "Note"]
    assert table["bg_counts"][1] == 538424


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TABLE[:-20], {}, "line 5 has 14 values for 17 columns: the file is cut short"),
        (re.sub(r"(\d)\.(\d)", r"\1,\2", TABLE), {}, "decimal commas"),
        (semicolons(TABLE).replace(";1600;", ";1.600;"), {}, "'1.600', which may be a fraction"),
        (semicolons(TABLE).replace(";1600;", ";16;00;"), {}, "quotation marks"),
        (TABLE.replace("8.0,250", "n.b.,250"), {}, "line 2: exptime must be a number, got 'n.b.'"),
        (TABLE.replace("2000.0", ""), {}, "line 2: counts is '1600' and flat_counts is ''"),
        (TABLE.replace("8000000", "530"), {}, "must be a start and stop in GALEX seconds"),
        (TABLE.replace(",32\n", ",0.5\n"), {}, "not a sum of flags"),
        (TABLE.replace("5.15e-15", "3.5e-14"), {}, "both FUV and NUV rows"),
        (HEADER.replace("NUV", "FUV") + TABLE, {}, "fluxes are NUV but its header says FUV"),
        (HEADER + TABLE + "| radius = 0.001", {}, "more than one light curve"),
        (TABLE, {"band": "FUV"}, "ambiguous"),
        (TABLE.replace("flux", "other"), {}, "pass band="),
        (HEADER + TABLE, {"radius": 5 * u.arcsec}, "header says 18 arcsec"),
        (TABLE, {"radius": 5}, "radius must be a positive angle"),
        ("a,b\n1,2\n", {}, "neither gAperture's header"),
        (b"PK\x03\x04\x00\x00", {}, "save the table as CSV"),
        (gzip.compress(TABLE.encode())[:-30], {}, "damaged or cut short"),
    ],
    ids=lambda value: "" if len(value) > 70 or isinstance(value, bytes) else None,
)
def test_what_cannot_be_read_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (re.sub(r"8000000\d\d\.\d+", "8.00E+08", TABLE), "rounded beyond use"),
        (re.sub(r"8000000\d\d\.\d+", "800000000", TABLE), "rounded beyond use"),
        (TABLE + TABLE, "repeats 4 of its bins"),
        (
            TABLE.replace("12.5,2.575e-15", "25,5.15e-15"),
            "line 3: cps is not flat_counts / exptime",
        ),
    ],
    ids=["exponents", "zeros", "twice", "edited"],
)
def test_doubtful_files_earn_a_warning(read, content, message):
    with pytest.warns(GalexWarning, match=message):
        assert read(content)["rate"][1].value == 12.5


def test_wrong_class_options_and_size(read, tmp_path, monkeypatch):
    with pytest.raises(TypeError, match="aspect cannot be given"):
        read(TABLE, aspect="a.fits")
    with pytest.raises(ValueError, match=r"use LightCurve\.read"):
        PhotonList.read(tmp_path / "curve.csv")
    monkeypatch.setattr(delimited, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="past the limit"):
        read(TABLE)


def test_a_row_without_an_exposure_is_nan(read):
    curve = read(TABLE.replace("8.0,12.5,2.575e-15", ",,").replace("55.26,32", "55.26,"))
    np.testing.assert_allclose(curve["rate"].value, [248, np.nan, -1, 24])
    assert (curve["counts"][1], np.isnan(curve["exposure"][1])) == (80, True)
    assert curve.rebin(20 * u.s)["rate"].value == pytest.approx([248, 11.5])
    assert curve.plot().has_data()


OLD = """\
bg,bg_cheese,counts,cps,detrad,detx,dety,exptime,flux,response,t0,t1,t_mean
8.0,6.0,80.0,12.5,100.0,400.0,300.0,8.0,2.575e-15,0.8,900000000,900000010,900000004
4.0,3.0,30.0,12.5,310.0,400.0,90.0,4.0,2.575e-15,0.6,900000010,900000020,900000013
8.0,6.0,40.0,,100.0,400.0,300.0,,,0.8,900000020,900000030,900000026
"""


def test_a_curve_of_the_old_columns(read):
    curve = read(OLD)
    np.testing.assert_allclose(curve["rate"].value, [11.5, 11.5, np.nan])
    assert list(curve["weighted_counts"]) == [100, 50, 50]
    assert list(curve["flags"][:2]) == [0, 4 + 8 + 32]
    assert (list(curve["detector_y"]), list(curve["bg_cheese"])) == ([300, 90, 300], [6, 3, 6])
    with pytest.warns(GalexWarning, match="drops the column 'bg_cheese'"):
        assert curve[:2].rebin()["rate"].value == pytest.approx([11.5])
    assert curve.subtract_background(None)["rate"][0].value == 12.5
    with pytest.raises(ValueError, match="needs position="):
        read(OLD, radius=17.3 * u.arcsec)
    placed = read(OLD, radius=17.3 * u.arcsec, position="10 20").correct_aperture()
    assert placed["rate"][0].value == pytest.approx(11.5 * 10 ** (0.4 * 0.07), rel=0.02)


@pytest.mark.parametrize("text", ["t0,t1,cps,counts,expt\n8e8,9e8,1,2,3\n", "mjd,flux\n1,2\n"])
def test_an_unknown_table_is_sent_to_from_counts(read, text):
    with pytest.raises(ValueError, match=r"build the curve with LightCurve\.from_counts"):
        read(text)
