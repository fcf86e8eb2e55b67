import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_allclose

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
