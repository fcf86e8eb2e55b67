import sys
import warnings
from datetime import time, timedelta

import astropy.units as u
import erfa
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_allclose
from reference import DATA, needs_reference

from gphoton_ap import GalexWarning
from gphoton_ap._formats.source_lists.catalogs import read_catalog

NAMES, RA, DEC = ["CR Dra", "007"], [244.2725, 0.25], [55.268055556, -0.5]
TEXTS = {
    "plain": "name,ra,dec\nCR Dra,244.2725,55.268055556\n007,0.25,-0.5\n",
    "spreadsheet": "\ufeffMy stars;;\r\n\r\n"
    "Name;RA (deg);Dec (deg)\r\nCR Dra;244,2725;55,268055556\r\n"
    ";;\r\n007;0,25;-0,5\r\n",
    "colons": "RAJ2000,DEJ2000,MAIN_ID\n16:17:05.4,+55:16:05,CR Dra\n00:01:00,-00:30:00,007\n",
    "spaces": "id\tRA\tDEC\nCR Dra\t16 17 05.4\t+55 16 05\n007\t00 01 00\t\N{MINUS SIGN}00 30 00\n",
    "letters": "target,ra,dec\nCR Dra,16h17m05.4s,55d16m05s\n007,0h01m00s,-0d30m00s\n",
    "hours": f"name,ra_hours,dec\nCR Dra,{244.2725 / 15},55.268055556\n007,{0.25 / 15},-0.5\n",
    "decimal hours": "name,RA (decimal hours),Dec (decimal degrees)\n"
    f"CR Dra,{244.2725 / 15},55.268055556\n007,{0.25 / 15},-0.5\n",
    "split": "name,ra_h,ra_m,ra_s,dec_d,dec_m,dec_s\nCR Dra,16,17,05.4,55,16,5\n007,0,1,0,-00,30,0",
    "cds": "Name|RAh|RAm|RAs|DE-|DEd|DEm|DEs\nCR Dra|16|17|05.4|+|55|16|05\n007|00|01|00|-|00|30|0",
    "commented": '# stars\n# name ra dec\n"CR Dra" 244.2725 55.268055556\n007 0.25 -0.5\n',
}


def assert_read(catalog):
    targets = read_catalog(catalog)
    assert list(targets.name) == NAMES
    assert_allclose([targets.ra, targets.dec], [RA, DEC], atol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", TEXTS)
def test_text(kind, encoding, tmp_path):
    (path := tmp_path / "stars.csv").write_bytes(TEXTS[kind].encode(encoding))
    assert_read(path)


@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "votable", "parquet"])
@pytest.mark.parametrize("form", ["degrees", "radians", "sexagesimal"])
def test_typed_files(format, form, tmp_path):
    ra, dec = RA * u.deg, DEC * u.deg
    if form == "radians":
        ra, dec = ra.to(u.rad), dec.to(u.rad)
    elif form == "sexagesimal":
        ra, dec = ["16 17 05.4", "00 01 00"], ["+55 16 05", "-00 30 00"]
    Table({"Name": NAMES, "RAJ2000": ra, "DEJ2000": dec}).write(
        path := tmp_path / "stars", format=format
    )
    assert_read(path)


def test_tables_in_memory():
    columns = {"name": NAMES, "RA": RA, "Dec": DEC}
    for catalog in (
        columns,
        Table(columns),
        pd.DataFrame(columns),
        Table({"name": NAMES, "at": SkyCoord(RA, DEC, unit="deg").galactic}),
    ):
        assert_read(catalog)
    with pytest.raises(ValueError, match="row 2: RA is blank"):
        read_catalog(columns | {"RA": MaskedColumn(RA, mask=[0, 1])})


def test_proper_motions():
    columns = {"ra": RA, "dec": DEC, "pmra": [1000.0, np.nan], "pmdec": [-500.0, np.nan]}
    ra, dec = read_catalog(columns | {"ref_epoch": [2016.0] * 2}).position_at(820_108_800)  # 2006.0
    assert_allclose((dec - DEC) * 3600, [5, 0], atol=0.01)
    assert_allclose((ra - RA) * 3600 * np.cos(np.radians(DEC)), [-10, 0], atol=0.01)
    with pytest.warns(GalexWarning, match="no ref_epoch"):
        assert not read_catalog(columns).motion.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "columns for RA and Dec"),
        ("ra,dec\n", "has no sources"),
        ("ra,dec\n1,2\n3,95\n", "line 3: dec is 95 deg"),
        ("ra,dec\n1,2\n,5\n", "line 3: ra is blank"),
        ("ra,dec\n1,2\nabc,5\n", "line 3: ra must be a number"),
        ("ra,dec\n01:00:00,2\n15.0,5\n", "line 3: ra is '15.0', in a column of sexagesimal"),
        ("ra,dec\n25:00:00,2\n", "line 2: ra is '25:00:00'"),
        ("ra,dec\n4:17:05 PM,2\n", "line 2: ra is '4:17:05 PM'"),
        ("RA (deg),dec\n10:30:00,2\n", "said to be in degrees"),
        ("<VOTABLE><oops>", "cannot read the catalogue"),
    ],
)
def test_what_cannot_be_read_is_named(text, message, tmp_path):
    (path := tmp_path / "stars.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_catalog(path)


def test_a_guessed_code_page_warns(tmp_path):
    (path := tmp_path / "stars.csv").write_bytes("name,ra,dec\nZoë,1,2\n".encode("cp1252"))
    with pytest.warns(GalexWarning, match="read as Windows-1252"):
        assert read_catalog(path).name[0] == "Zoë"


# FK4 (B1950) positions of the two sources, by astropy.
OLD = SkyCoord(RA, DEC, unit="deg").fk4
OLD_ROWS = [f"{n},{c.ra.deg:.8f},{c.dec.deg:.8f}" for n, c in zip(NAMES, OLD, strict=True)]
A, B = "244.2725,55.268055556", "0.25,-0.5"


def saved(tmp_path, text):
    (path := tmp_path / "stars.txt").write_text(text, encoding="utf-8")
    return path


def assert_near(targets, names=NAMES):
    assert list(targets.name) == names
    found = SkyCoord(targets.ra, targets.dec, unit="deg")
    assert found.separation(SkyCoord(RA, DEC, unit="deg")).arcsec.max() < 0.01


EXPORTS = {
    "vizier": "#RESOURCE=yCat\n#Column\tRA1\t(A10)\tRight ascension (J2000)\t[ucd=pos.eq.ra]\n\n"
    '_RAJ2000;_DEJ2000;Name\n"h:m:s";"d:m:s"; \n----------;---------;------\n'
    "16 17 05.4;+55 16 05;CR Dra\n00 01 00.0;-00 30 00;007\n\n#INFO\tend\n",
    "simbad": "C.D.S.  -  SIMBAD4\n\ncoord 16 17 +55 16 (ICRS, J2000, 2000.0), radius: 2 deg\n"
    "-----------\n\nNumber of objects : 2\n\n#|identifier|typ|  coord1 (ICRS,J2000/2000) |Mag U\n"
    "-|----------|---|---------------------------|-----\n"
    "1|CR Dra    |Er*|16 17 05.4 +55 16 05       |  ~\n"
    "2|007       |*  |00 01 00.0 -00 30 00       |  ~\n================\n",
    "mast": f"#@string,ra,dec\nobjID,s_ra,s_dec\nstring,ra,dec\nCR Dra,{A}\n007,{B}\n",
    "irsa": "\\fixlen = T\n\\ a note\n"
    "|   name|       ra|          dec|\n"
    "|   char|   double|       double|\n"
    "|       |      deg|          deg|\n"
    "|   null|     null|         null|\n"
    "  CR Dra  244.2725  55.268055556\n"
    "     007      0.25          -0.5\n",
    "printed": " name     ra        dec\n       hourangle   deg\n------ --------- ------------\n"
    "CR Dra 16.284833 55.268055556\n   007 0.0166667         -0.5\n",
    "markdown": "| name | R.A. | Dec. |\n|:--|---|---|\n| CR Dra | 244.2725 | 55.268055556 |\n"
    "| 007 | 0.25 | -0.5 |\n",
    "skycoord": f"name,c.ra,c.dec\nCR Dra,{A}\n007,{B}\n",
    "bounds": f"name,ra,dec,ra_min,ra_max,dec_min\nCR Dra,{A},244,245,55\n007,{B},0,1,-1\n",
    "degrees and minutes": "name,ra_h,ra_min,dec_deg,dec_min\nCR Dra,16,17.09,55,16.08333\n"
    "007,0,1,-0,30\n",
    "one column": 'name,position\nCR Dra,"244.2725, 55.268055556"\n007,00:01:00-00:30:00\n',
    "long note": f'name,note,ra,dec\nCR Dra,"see\n#2, p. 3\n\nor, this",{A}\n# a "remark\n007,,{B}',
    "both equinoxes": f"name,RA1950,DE1950,RAJ2000,DEJ2000\n{OLD_ROWS[0]},{A}\n{OLD_ROWS[1]},{B}\n",
    "in the name": "name,RA (B1950),Dec\n" + "\n".join(OLD_ROWS),
    "in a comment": "# equinox: 1950.0\nname,ra,dec\n" + "\n".join(OLD_ROWS),
    "row by row": f"name,ra,dec,Equinox\n{OLD_ROWS[0]},1950\n007,{B},J2000\n",
    "as an epoch": f"name,ra,dec,epoch\n{OLD_ROWS[0]},B1950\n{OLD_ROWS[1]},B1950.0\n",
    "by vizier": "#Column\tRA\t(F9.5)\tRight Ascension (FK4) Equinox=B1950\t[ucd=pos.eq.ra]\n"
    "name,RA,DE\n" + "\n".join(OLD_ROWS),
    "by simbad": "identifier\tcoord1 (FK4,J2000/1950)\n"
    + "\n".join(row.replace(",", "\t", 1).replace(",", " ") for row in OLD_ROWS),
    "a citation": "#Column\tRA\t(F9.5)\tRight ascension at J2015.5, from Smith (1975)\n"
    f"name,RA,DE\nCR Dra,{A}\n007,{B}\n",
    "saved again": f'```\n# frame: eclipse 3\n"name","ra","dec"\n"---","---","---"\nCR Dra,{A}\n'
    f"007,{B}\n```\n",
    "galactic": "name,GLON,GLAT\n"
    + "\n".join(f"{n},{c.l.deg},{c.b.deg}" for n, c in zip(NAMES, OLD.galactic, strict=True)),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_exports(kind, tmp_path):
    targets = read_catalog(saved(tmp_path, EXPORTS[kind]))
    if kind == "printed":  # to its six decimals of an hour
        assert_allclose([targets.ra, targets.dec], [RA, DEC], atol=1e-5)
    else:
        assert_near(targets)


@needs_reference
def test_reference_lists():
    truth = SkyCoord([149.728915, 149.722920], [29.705456, 30.051086], unit="deg")
    paths = sorted((DATA / "catalogs").iterdir())
    assert len(paths) == 13
    for path in paths:
        if path.name.startswith("refuse"):
            with pytest.raises(ValueError, match="line 2: a quotation mark is never closed"):
                read_catalog(path)
            continue
        targets, expected = read_catalog(path), truth
        if "mcat" in path.name:
            rows = fits.getdata(path, 1)
            expected = SkyCoord(rows["alpha_j2000"], rows["delta_j2000"], unit="deg")
        else:
            assert list(targets.name) == ["#1" if "hash" in path.name else "A", "B"]
        assert SkyCoord(targets.ra, targets.dec, unit="deg").separation(expected).arcsec.max() < 0.1
        assert targets.motion[:, :2].any() == ("motion" in path.name)


@pytest.mark.parametrize("cards", [{"RADESYS": "FK4"}, {"EQUINOX": 1950.0}, {"RADE2": "FK4"}])
@pytest.mark.parametrize("place", [0, 2])
def test_a_fits_header_declares_the_frame(cards, place, tmp_path):
    table = fits.table_to_hdu(Table({"name": NAMES, "ra": OLD.ra.deg, "dec": OLD.dec.deg}))
    table.header.update(TUNIT2="degrees", TUNIT3="degrees")
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(Table({"other": [1]})), table])
    hdus[2 if "RADE2" in cards else place].header.update(cards)
    hdus.writeto(tmp_path / "stars.fits")
    assert_near(read_catalog(tmp_path / "stars.fits"))


@pytest.mark.parametrize("ref", ['ref="old"', ""])
def test_a_votable_declares_frame_and_columns(ref, tmp_path):
    rows = "".join(f"<TR><TD>{row.replace(',', '</TD><TD>')}</TD></TR>" for row in OLD_ROWS)
    text = f"""<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE>
    <COOSYS ID="old" system="eq_FK4" equinox="B1950"/><TABLE>
    <FIELD name="label" datatype="char" arraysize="*" ucd="meta.id;meta.main"/>
    <FIELD name="x" datatype="double" unit="deg" ucd="pos.eq.ra;meta.main" {ref}/>
    <FIELD name="y" datatype="double" unit="deg" ucd="pos.eq.dec;meta.main" {ref}/>
    <DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"""
    assert_near(read_catalog(saved(tmp_path, text)))


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("pmRA (mas/yr),pmDE (mas/yr)", "1000"),
        ("pm_ra_cosdec [arcsec/yr],pm_dec [arcsec yr-1]", "1"),
        ("pmra_masyr,pmdec_masyr", "1000"),
        ("c.pm_ra_cosdec,c.pm_dec", "1000"),
        ("mu_ra (arcsec/century),mu_dec (arcsec/century)", "100"),
    ],
)
def test_motions_in_any_unit(heading, value, tmp_path):
    text = f"ra,dec,{heading},ref_epoch\n10,0,{value},-{value},J2016.0\n20,0,,,\n"
    ra, dec = read_catalog(saved(tmp_path, text)).position_at(820_108_800)  # 2006.0
    assert_allclose([(ra - [10, 20]) * 3600, dec * 3600], [[-10, 0], [10, 0]], atol=0.01)


@pytest.mark.parametrize("beside", [{}, {"ra": [10.0], "dec": [0.0]}])
def test_motions_in_columns_beside_a_skycoord(beside):
    """As in a table from Gaia, to which the user has added one."""
    columns = beside | {"pmra": [1000.0], "pmdec": [-500.0], "ref_epoch": [2016.0]}
    place = SkyCoord([10], [0], unit="deg")
    ra, dec = read_catalog(columns | {"at": place, "gal": place.galactic}).position_at(820_108_800)
    assert_allclose([(ra - 10) * 3600, dec * 3600], [[-10], [5]], atol=0.01)
    rates = {"pm_ra_cosdec": [0] * u.mas / u.yr, "pm_dec": [100] * u.mas / u.yr}
    own = SkyCoord([10] * u.deg, [0] * u.deg, obstime="J2016", **rates)
    ra, dec = read_catalog(columns | {"at": own}).position_at(820_108_800)
    assert_allclose([(ra - 10) * 3600, dec * 3600], [[0], [-1]], atol=0.01)


def test_positions_that_differ_from_a_skycoord_warn():
    columns = {"name": NAMES, "at": SkyCoord(RA, DEC, unit="deg")}
    for name, rival in (
        ("ra", {"ra": RA, "dec": [55.27, -0.5]}),
        ("field", {"field": SkyCoord([244, 0], [55, 0], unit="deg")}),
    ):
        with pytest.warns(GalexWarning, match=f"both at and {name}, which differ; at is used"):
            assert_read(columns | rival)


@pytest.mark.parametrize("mark", [-999, -9999.9, 99.99])
def test_a_mark_for_no_motion_moves_nothing(mark):
    columns = {"ra": [10, 10], "dec": [0, 0], "pmra": [mark, mark], "pmdec": [mark, 1000]}
    with pytest.warns(GalexWarning, match="in 1 of its rows.*motion is unknown"):
        targets = read_catalog(columns | {"ref_epoch": [2016] * 2})
    assert_allclose(targets.position_at(820_108_800)[1] * 3600, [0, -10], atol=0.01)


@pytest.mark.parametrize(
    ("note", "values", "reason"),
    [("# RA in decimal hours\n", [1.5], "says 'RA in"), ("", [1, 5, 9, 16, 23], "from 0 to 24")],
)
def test_an_ra_that_looks_like_hours_warns(note, values, reason, tmp_path):
    rows = "".join(f"{value},30\n" for value in values)
    with pytest.warns(GalexWarning, match=f"read as degrees, though.*{reason}"):
        assert_allclose(read_catalog(saved(tmp_path, f"{note}ra,dec\n{rows}")).ra, values)
    assert_allclose(read_catalog(saved(tmp_path, f"{note}ra_deg,dec\n{rows}")).ra, values)


def test_an_fk4_motion_is_carried_into_icrs(tmp_path):
    """A star as fast as Barnard's, against ERFA's own route from FK4 to the year 2000."""
    text = "RA1950,DE1950,pmra,pmdec,epoch\n268.85,4.55,-750,10310,1950\n"
    found = read_catalog(saved(tmp_path, text)).position_at(630_763_200)
    ra, dec, east, north = np.radians([268.85, 4.55, -0.75 / 3600, 10.31 / 3600])
    truth = SkyCoord(*erfa.fk425(ra, dec, east / np.cos(dec), north, 0, 0)[:2], unit="rad")
    assert SkyCoord(*found, unit="deg").separation(truth).arcsec[0] < 0.05


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        (f"name,ra,dec\n#1,{A}\n007,{B}\n", ["#1", "007"], "starts line 2 is read as part of a"),
        (f"name,ra,dec\nA,{A}\n# C,1,2\nB,{B}\n", ["A", "B"], "line 3 is commented out"),
        (f"name,ra,dec,pm\nA,{A},3\nB,{B},4\n", ["A", "B"], "motion in pm is not used"),
        (f"name,ra,dec,mu_a,mu_d\nA,{A},3,4\nB,{B},3,4\n", ["A", "B"], "mu_d is not used"),
        (f"name,ra,dec,ra,dec\nA,{A},1,2\nB,{B},3,4\n", ["A", "B"], "the first is used"),
        (f"# from a B1950 list\nname,ra,dec\nA,{A}\nB,{B}\n", ["A", "B"], "mentions B1950"),
    ],
)
def test_a_doubtful_reading_warns(text, names, message, tmp_path):
    with pytest.warns(GalexWarning, match=message):
        assert_near(read_catalog(saved(tmp_path, text)), names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,ra,dec,note\nA,1,2,"close\nB,3,4,5"\n', "line 2: a quotation mark"),
        ('name,ra,dec\n"A,1,2\n"B",3,4\n', "line 2: a quotation mark"),
        ("name,ra,dec\n#1,x,2.5\nB,3,4\n", "line 2: ra must be a number"),
        ("ra,dec,equinox\n1,2,2016.0\n", "one of Gaia's epochs"),
        ("#Column\tra\t(F9)\tFrom B1950 to J2000\nra,dec\n1,2\n", "names several systems"),
        ("ra,dec,epoch\n1,2,1950\n", "call it equinox"),
        ("ra,dec,equinox\n1,2,B1950\n3,4,\n", "line 3: the equinox or frame is ''"),
        ("RAJ2000,DEJ2000,equinox\n1,2,B1950\n", "but the table says FK4 1950"),
        ("ra,dec,pmra (s/yr),pmdec,epoch\n1,2,3,4,2000\n", "is in s/yr"),
        ("ra,dec\n000130.5,+001000\n", "put colons or spaces"),
        ("|  ra| dec|\n  1.5 -2.5\n  3.5-14.5\n", "line 3: a value is not between the bars"),
        ("ra,dec\n" + "1,2\nx,2\n3\n4,99\n" * 5, "15 bad rows(.|\n)*and lines 16-17, 19-21$"),
    ],
)
def test_what_would_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        read_catalog(saved(tmp_path, text))


def test_a_workbook(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet()
    for row in (
        ["My stars"],
        [],
        ["name", "RA", "Dec", "note"],
        ["#1", time(16, 17, 5, 400_000), timedelta(hours=55, minutes=16, seconds=5), "a\nb"],
        ["007", "00:01:00", "-00:30:00"],
    ):
        page.append(row)
    book.save(path := tmp_path / "stars.xlsx")
    assert_near(read_catalog(path), ["#1", "007"])
    page.append(["C", "soon", "1:2:3"])
    book.save(path)
    with pytest.raises(ValueError, match="line 6: RA is 'soon'"):
        read_catalog(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="or save it as CSV"):
        read_catalog(path)
