"""Whatever column a user adds comes back from every format as it was."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, EarthLocation, SkyCoord
from astropy.table import Column, MaskedColumn, QTable, Table
from astropy.time import Time, TimeDelta
from astropy.utils import minversion
from astropy.utils.masked import Masked
from reference import TARGET

from gphoton_ap import LightCurve, PhotonList, SkyCube
from gphoton_ap._support.results import ResultTable

FORMATS = ["fits", "ecsv", "parquet"]
TEXTS = [
    "", " ", "plain", " both ", "#1", "a\n#b", "a\n\nb", "a\r\nb", "a\N{LINE SEPARATOR}b", "\x85",
    "Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}", "\N{GLOWING STAR}", "back\\n", 'a "b"', "a\0b",
    "\t", "--", "nan", "\udcff",
]  # fmt: skip
NAMES = ["Rate", "RATE", "a b", "#n", "x\n#y", "\N{GREEK SMALL LETTER ALPHA}", "it's", "n" * 80]
UNITS = [u.m, u.one, u.ABmag, u.dex(u.cm / u.s**2), u.percent, u.electron / u.s, u.deg_C]


def arrays(rng, count):
    for dtype in (np.dtype(f"{kind}{size}") for kind in "iu" for size in (1, 2, 4, 8)):
        limits = np.iinfo(dtype)
        yield rng.choice(
            np.array([limits.min, limits.max, 0, 1, 63, 999999 % limits.max], dtype), count
        )
    for dtype in ("f2", "f4", "f8", ">f8", "g", "c8", "c16"):
        yield rng.choice([np.nan, np.inf, -0.0, 1 / 3, 1e-4, rng.normal()], count).astype(dtype)
    yield rng.random(count) < 0.5
    for pool in (TEXTS, [""], ["", "a"], ["a\\b", "Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}"]):
        yield rng.choice(pool, count)
    yield rng.choice([b"", b"ab ", b"\xff\xfe"], count)
    yield rng.integers(0, 10**9, count).astype("datetime64[s]")
    yield rng.integers(0, 100, count).astype("timedelta64[ms]")
    yield rng.normal(size=(count, 2, 3))
    yield rng.random((count, 1)) < 0.5
    yield np.array(
        [[None, "a", 1, [2.5]][k] for k in rng.integers(4, size=count)] + [None], object
    )[:-1]
    yield np.array([(k, 0.5) for k in range(count)], dtype=[("a", "i4"), ("b", "f8")])


def columns(rng, count):
    def mask(shape):
        return rng.random(shape) < rng.choice([0, 0.5, 0.5, 1])

    for values in arrays(rng, count):
        yield Column(values, description="a\n# note", meta={"ucd": "x"})
        if values.dtype != np.float16:  # too small for numpy's own fill value
            yield MaskedColumn(values, mask=mask(values.shape))
    quantities = [rng.normal(size=count) * unit for unit in UNITS]
    quantities += [Angle(rng.random(count), u.hourangle), u.Quantity(range(count), u.s, dtype=int)]
    for quantity in quantities:
        yield quantity
        if not isinstance(quantity, u.FunctionQuantity):  # which astropy cannot mask
            yield Masked(quantity, mask=mask(count))
    days = rng.uniform(40_000, 60_000, count)
    for time in (
        Time(days.round(), format="mjd"),
        Time(days, format="mjd", scale="tdb", location=EarthLocation(1 * u.deg, 2 * u.deg)),
        Time(["2008-12-31T23:59:60.5"] * count, precision=6, format="isot"),
        TimeDelta(days / 7, format="jd"),
    ):
        yield time.copy()
        time[mask(count)] = np.ma.masked
        yield time
    yield SkyCoord(days % 360, days % 90, unit="deg", frame="fk4")
    yield EarthLocation(days % 180 * u.deg, days % 90 * u.deg)


def assert_same_column(found, expected, name):
    if isinstance(expected, SkyCoord):
        assert found.is_equivalent_frame(expected)
        return assert_same_column(found.ra, expected.ra, name)
    assert isinstance(found, type(expected)), name
    masks = [np.broadcast_to(getattr(c, "mask", False), c.shape) for c in (found, expected)]
    assert np.array_equal(*masks), name
    kept = masks[0] == np.zeros((), masks[0].dtype)
    if isinstance(expected, Time | TimeDelta):
        assert (found.scale, found.format) == (expected.scale, expected.format), name
        assert np.all(getattr(found, "location", None) == getattr(expected, "location", None))
        a, b = found.unmasked[kept], expected.unmasked[kept]
        assert np.all(np.abs((a.jd1 - b.jd1) + (a.jd2 - b.jd2)) * 86400 < 2e-9), name
        return None
    assert found.dtype == expected.dtype.newbyteorder("="), name
    assert (found.unit, found.info.description) == (expected.unit, expected.info.description), name
    a, b = (np.asarray(getattr(c, "unmasked", c))[kept] for c in (found, expected))
    assert np.array_equal(a, b, equal_nan=a.dtype.kind in "fc"), name


@pytest.fixture(scope="module")
def products(simulated):
    return {
        PhotonList: simulated[:6],
        LightCurve: simulated.to_lightcurve(9 * u.arcsec, time_bin_size=90 * u.s),
    }


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize(("seed", "count"), [(1, 6), (2, 5), (3, 1), (4, 0)])
def test_added_columns_round_trip(products, extension, seed, count, tmp_path):
    rng, cls = np.random.default_rng(seed), (PhotonList, LightCurve)[seed % 2]
    product = products[cls][:count].copy()
    added = [column[:count] for column in columns(rng, max(count, 1))]
    names = NAMES + [f"c{number}" for number in range(len(NAMES), len(added))]
    for name, column in zip(rng.permutation(names).tolist(), added, strict=True):
        product[name] = column
    product.meta["name"] = "".join(TEXTS[:-1])
    product.write(path := tmp_path / f"mine.{extension}")
    again = cls.read(path)
    assert (again.colnames, again.meta["name"]) == (product.colnames, product.meta["name"])
    for name in names:
        assert_same_column(again[name], product[name], name)
    with warnings.catch_warnings(action="ignore"):
        assert len(Table.read(path)) == count
    product.write(tmp_path / "mine.csv")


def test_a_file_that_another_program_sorted_keeps_its_rows_together(products, tmp_path):
    curve = products[LightCurve].copy()
    curve["at"] = SkyCoord(np.arange(len(curve)), 0, unit="deg")
    curve.write(path := tmp_path / "curve.ecsv")
    table = Table.read(path)[::-1]
    table["extra"] = 1
    table.write(path, overwrite=True)
    again = LightCurve.read(path)
    assert list(again["at"].ra.deg[::-1]) == list(range(len(curve)))
    assert again.colnames == [*curve.colnames, "extra"]


def test_a_cubes_frames_keep_added_columns(cube, tmp_path):
    mine = cube[:2].copy()
    mine.frames["grade"] = MaskedColumn(np.int8([-3, 5]), mask=[False, True])
    mine.write(tmp_path / "cube.fits")
    assert_same_column(
        SkyCube.read(tmp_path / "cube.fits").frames["grade"], mine.frames["grade"], ""
    )


def assert_meta_kept(again, table, extension):
    if "fits" not in extension or minversion("astropy", "8.0"):
        assert dict(again.meta) == dict(table.meta)
    else:  # only the header's cards are read
        assert again.meta
        for key, value in again.meta.items():
            assert value == getattr(table.meta[key], "value", table.meta[key])


@pytest.mark.parametrize("extension", [*FORMATS, "fits.gz"])
def test_a_table_of_results_opens_whole_in_plain_astropy(extension, tmp_path):
    table = ResultTable(
        {
            "name": ["Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}", "#1\N{LINE SEPARATOR}a\n#b"],
            "peak": Time(["2006-03-01T12:00:00.125", "2006-03-02T12:00:00"], scale="tdb"),
            "energy": [1e30, np.nan] * u.erg,
            "mag": [17.0, 18] * u.ABmag,
            "truncated": [True, False],
        }
    )
    table["energy"].info.format = ".4g"
    table.meta |= {
        "distance": 20.4 * u.pc,
        "skipped_visits": [],
        "threshold": 5.0,
        "why": "x " * 90,
    }
    table.write(path := tmp_path / f"flares.{extension}")
    again = QTable.read(path, **({"mask_invalid": False} if "fits" in extension else {}))
    assert_meta_kept(again, table, extension)
    assert list(again["name"]) == list(table["name"])
    for name in ("peak", "energy", "mag", "truncated"):
        assert str(again[name].value[0])[:23] == str(table[name].value[0])
        assert getattr(again[name], "unit", None) == getattr(table[name], "unit", None)
    assert again["peak"].scale == "tdb"
    with pytest.raises(OSError, match="exists"):
        table.write(path)


@pytest.fixture(scope="module")
def found(simulated):
    rings = {"annulus": [30, 50] * u.arcsec, "time_bin_size": 10 * u.s}
    curve = simulated.to_lightcurve(17.3 * u.arcsec, **rings).correct_aperture()
    table = simulated.to_lightcurves(TARGET, 17.3 * u.arcsec, names=["#1"], **rings)
    return {
        "flares": curve.find_flares(distance=20 * u.pc, keep_instrumental=True),
        "dips": curve.find_dips(),
        "candidates": table.find_candidates(),
    }


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("kind", ["flares", "dips", "candidates"])
def test_what_the_searches_find_round_trips(found, kind, extension, tmp_path):
    table = found[kind]
    table.write(path := tmp_path / f"found.{extension}")
    again = QTable.read(path)
    assert (again.colnames, len(again)) == (table.colnames, int(kind != "dips"))
    assert_meta_kept(again, table, extension)
    for name in table.colnames if len(table) else ():
        a, b = again[name], table[name]
        if isinstance(b, Time):
            assert np.all(a.mask == b.mask)
            assert b.masked or abs(a - b).sec.max() < 1e-3
        elif np.any(getattr(a, "mask", False)):  # astropy masks blanks as it reads
            assert str(getattr(b, "value", b)[0]) in ("", "nan", "--"), name
        else:
            assert np.all((a == b) | (b != b)), name
