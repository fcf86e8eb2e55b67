"""What spreadsheets, astropy and X-ray timing tools make of the package's files."""

import csv
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from reference import TARGET

from gphoton_ap import Galex, LightCurve, PhotonList
from gphoton_ap._formats.source_lists.catalogs import read_catalog

NAMES = ["=1+1", "é", "two\rlines", "two\nlines", "#1", "a,b"]


@pytest.fixture(scope="module")
def photons(scene):
    """A visit on each side of the leap second that ended 2008."""
    return scene.photons(5, visits=[scene.visit(65), scene.visit(40, day=1500)])


@pytest.fixture
def tables(scene, photons, fake_mast):
    """A coverage table, a table of a search, and a curve, each with a row for each name."""
    positions = {"ra": [TARGET.ra.deg] * len(NAMES), "dec": [TARGET.dec.deg] * len(NAMES)}
    curve = scene.measure(photons)
    made = [Galex.query_coverage(Table(positions), "NUV"), curve.correlations(), curve]
    made = [table[: len(NAMES)] for table in made]
    for table in made:
        table["name"] = NAMES
    return made


def test_text_stays_text_and_rows_stay_whole_in_csv(tables, tmp_path):
    for table in tables:
        table.write(path := tmp_path / "table.csv", overwrite=True)
        with path.open(encoding="utf-8", newline="") as file:
            assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", *NAMES[1:]]
        assert list(table["name"]) == NAMES
        with pytest.raises(OSError, match="exists"):
            table.write(path)


def test_a_results_csv_takes_astropys_options(tables):
    for rows, last in ((2, "é;NUV"), (6, '"a,b";"NUV"')):
        table, text = tables[0][:rows]["name", "band", "start"], io.StringIO()
        table.write(text, format="ascii.csv", delimiter=";", exclude_names=["start"])
        assert text.getvalue().splitlines()[-1] == last


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
def test_a_coverage_table_comes_back_whole(tables, tmp_path, ending):
    tables[0].write(tmp_path / f"table.{ending}")
    again = QTable.read(tmp_path / f"table.{ending}")
    assert list(again["name"]) == NAMES
    assert np.abs((again["start"] - tables[0]["start"]).sec).max() < 1e-5


@pytest.mark.parametrize("frame", ["fk4", "galactic"])
def test_positions_in_another_frame_are_not_misread_from_csv(tables, tmp_path, frame):
    truth = SkyCoord(10 + np.arange(len(NAMES)), -20, unit="deg")
    for table in (tables[0], tables[2]):
        table.remove_columns([name for name in ("name", "ra", "dec") if name in table.colnames])
        table["coord"] = truth.transform_to(frame)
        table.write(tmp_path / "list.csv", overwrite=True)
        found = read_catalog(tmp_path / "list.csv")
        assert SkyCoord(found.ra, found.dec, unit="deg").separation(truth).arcsec.max() < 0.01
        assert table["coord"].frame.name == frame


@pytest.mark.filterwarnings("ignore:Time column")
@pytest.mark.parametrize("barycentred", [False, True])
def test_standard_readers_get_the_times_right(scene, photons, tmp_path, barycentred):
    for product, kind in ((photons, "EVENTS"), (scene.measure(photons), "LIGHTCURVE")):
        product = product.barycenter() if barycentred else product
        product.write(path := tmp_path / f"{kind}.fits")
        truth = product.time if kind == "EVENTS" else product.time_bin_center
        native = Table.read(path, hdu=1, astropy_native=True)
        assert np.abs((native["TIME" if barycentred else "TIME_TT"] - truth).sec).max() < 1e-5

        rows, header = fits.getdata(path, 1, header=True)
        days, scale = (rows["TIME"] + header["TIMEZERO"]) / 86400, header["TIMESYS"].lower()
        by_ogip = Time(header["MJDREF"], days, format="mjd", scale=scale)
        assert np.abs((by_ogip - truth).sec).max() < 1e-5
        assert (header["HDUCLASS"], header["HDUCLAS1"], header["TIMEPIXR"]) == ("OGIP", kind, 0.5)
        assert 0 <= (truth[0] - Time(header["DATE-OBS"], scale=scale)).sec < 5.01
        assert type(product).read(path).colnames == product.colnames
    assert header["TIMEDEL"] == pytest.approx(10, abs=0.01)
    assert rows["TIMEDEL"].min() == pytest.approx(5, abs=0.01)
    assert barycentred or not isinstance(native["TIME"], Time)


def test_a_users_column_keeps_a_standard_name(scene, photons, tmp_path):
    mine, curve = photons.copy(), scene.measure(photons)
    mine["time_tt"], curve["error"] = 1 * u.s, 2.0
    mine.write(tmp_path / "events.fits")
    curve.write(tmp_path / "curve.fits")
    assert set(PhotonList.read(tmp_path / "events.fits")["time_tt"].value) == {1}
    assert set(LightCurve.read(tmp_path / "curve.fits")["error"]) == {2}


@pytest.mark.parametrize("ending", ["csv", "fits", "ecsv", "parquet"])
def test_a_saved_summary_is_a_source_list_with_the_same_names(photons, tmp_path, ending):
    names = ["=1+1", "é", "'-x", "#1", "back\\slash"]
    stars = TARGET.directional_offset_by(np.arange(5) * 72 * u.deg, 25 * u.arcsec)
    photons.to_lightcurves(stars, 6 * u.arcsec, names=names).summary().write(
        path := tmp_path / f"summary.{ending}"
    )
    assert list(read_catalog(path).name) == names


def test_every_other_table_guards_its_text(photons, fake_mast, tmp_path):
    for table in (Galex.query_catalog(TARGET), photons.to_cube(time_bin_size=60 * u.s).frames):
        table["name"] = "=é"
        table.write(tmp_path / "table.fits", overwrite=True)
        table.write(tmp_path / "table.csv", overwrite=True)
        assert "'=é" in (tmp_path / "table.csv").read_text("utf-8")
