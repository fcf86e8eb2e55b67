"""Format 2, as other programs read it, and the upgrade to it."""

import shutil
import tempfile
from pathlib import Path

import astropy.units as u
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from comparing import assert_same_table
from numpy.testing import assert_allclose, assert_array_equal

from gphoton_ap import GalexWarning, PhotonArchive, PhotonList
from gphoton_ap._archive.packing import Packer
from gphoton_ap._archive.photon_files import open_photons
from gphoton_ap._archive.store import Store
from gphoton_ap._cli.main import main

S = u.arcsec
MANUALS_QUERY = """select eclipse, count(*) from read_parquet(?)
    where flag = 0 and dec between 29.99 and 30.01 and ra between 0 and 0.01
    group by eclipse order by eclipse"""


def awkward_photons(count, rng):
    """All over a cap about the pole and a patch across RA 0, on no grid of time, with blanks."""
    polar = rng.random(count) < 0.3
    block = {
        "time": np.rint(rng.uniform(8e14, 8e14 + 2e9, count)) / 1e6,
        "ra": np.where(polar, rng.uniform(0, 360, count), rng.uniform(-0.05, 0.05, count) % 360),
        "dec": np.where(polar, rng.uniform(89.97, 90, count), rng.uniform(-0.01, 0.01, count)),
        "flag": rng.choice([0, 6], count).astype("u1"),
        "q": rng.integers(0, 256, count).astype("u1"),
        "ya": rng.integers(0, 32, count).astype("f4"),
    }
    block |= {n: rng.uniform(-24000, 24000, count).astype("f4") for n in ("xi", "eta", "x", "y")}
    for name in ("xi", "x", "ya"):
        block[name][rng.random(count) < 0.1] = np.nan
    block["eta"][polar] = np.nan
    block["ra"][0], block["dec"][0] = 359.9999999, -90
    block["dec"][-1] = 90
    return block


@pytest.mark.parametrize("count", [1, 2, 258, 60_000])
def test_three_readers_get_back_what_went_in(tmp_path, count):
    given, path = awkward_photons(count, np.random.default_rng(count)), tmp_path / "p.parquet"
    with tempfile.TemporaryFile() as scratch, path.open("wb") as file:
        packer = Packer(scratch, 2)
        packer.load()
        for rows in np.array_split(np.arange(count), 3):
            packer.add(packer.prepare({name: values[rows] for name, values in given.items()}))
        facts = packer.write(file) | {"checksums": {"photons": 0}}
    ours = open_photons(Store(tmp_path), path.name, facts)
    groups, table = np.arange(len(ours.rows)), pq.read_table(path)
    with duckdb.connect() as db:
        casts = ", ".join(f"{name}::double as {name}" for name in given)
        ducks = db.execute(f"select {casts} from read_parquet(?)", [str(path)]).fetchnumpy()
    readings = [
        ours.read(groups, ours.names),
        {name: np.ma.filled(values, np.nan) for name, values in ducks.items()},
        {n: table[n].cast(pa.string()).cast(pa.float64()).to_numpy() for n in table.column_names},
    ]
    given = {name: values[np.argsort(given["time"])] for name, values in given.items()}
    for read in readings:
        read = {name: values[np.argsort(read["time"])] for name, values in read.items()}
        for name in ("time", "flag", "q", "ya"):
            assert_array_equal(read[name], given[name])
        assert_allclose((read["ra"] - given["ra"] + 180) % 360, 180, rtol=0, atol=5.01e-7)
        assert read["ra"].max() < 360
        assert_allclose(read["dec"], given["dec"], rtol=0, atol=5.01e-7)
        for name in ("xi", "eta", "x", "y"):
            assert_allclose(read[name], given[name], rtol=0, atol=0.102)
        for name in ("xi", "eta"):  # no photon changes its pixel of the flat or the mask
            assert_array_equal(read[name].astype(float) // 60, given[name].astype(float) // 60)
    found = ours.read(ours.groups_near(np.array([0.0]), np.array([0.0]), 20.0), ["ra", "dec"])
    assert within(found, 20 * S) == within(readings[0], 20 * S)


def test_events_with_no_place_or_time_are_left_out(tmp_path):
    given, path = awkward_photons(12, np.random.default_rng(1)), tmp_path / "p.parquet"
    given["ra"][1:3], given["dec"][3:6] = [np.nan, np.inf], [np.nan, 90.1, -np.inf]
    given["time"][6], given["flag"][7] = np.nan, 12
    with tempfile.TemporaryFile() as scratch, path.open("wb") as file:
        packer = Packer(scratch, 1)
        packer.load()
        packer.add(packer.prepare(given))
        packer.write(file)
    stored = pq.read_table(path)["time"].cast(pa.string()).cast(pa.float64()).to_numpy()
    assert_array_equal(np.sort(stored), np.sort(given["time"][[0, 8, 9, 10, 11]]))


def within(events, radius):
    places = SkyCoord(events["ra"], events["dec"], unit="deg")
    return np.count_nonzero(places.separation(SkyCoord(0, 0, unit="deg")) < radius)


def test_a_query_has_the_pipelines_events(sky, archive):
    centre = sky.stars["pole"][0]
    whole = PhotonList.from_raw6(sky.files[1003, "NUV"].raw6).select_good()
    ours = archive.query_region(centre, 1 * u.deg)
    whole, ours = (
        photons[
            np.lexsort([photons[name] for name in ("x", "q", "ya")] + [photons._data().seconds()])
        ]
        for photons in (whole, ours)
    )
    assert_array_equal(ours._data().seconds(), whole._data().seconds())
    assert_array_equal(ours["ya"], whole["ya"], strict=True)
    moved = SkyCoord(ours["ra"], ours["dec"]).separation(SkyCoord(whole["ra"], whole["dec"]))
    assert moved.max() < 0.0026 * S


def test_the_manuals_query_in_both_formats(sky, old):
    with duckdb.connect() as db:
        before, after = (
            db.execute(MANUALS_QUERY.replace("flag", "band = 'NUV' and flag"), [pattern]).fetchall()
            for pattern in (f"{path}/photons/**/*.parquet" for path in (old, sky.path))
        )
    assert before[0][1] > 1000
    assert_allclose(after, before, atol=2)


def curves(sky, path):
    archive, star = PhotonArchive(path), sky.stars["seam"][0]
    table = archive.survey(sky.stars["seam"], 9 * S, [30, 50] * S, time_bin_size=10 * u.s)
    curve = archive.query_region(star, 50 * S).to_lightcurve(9 * S, time_bin_size=10 * u.s)
    return table[table["band"] == "NUV"], curve


def assert_nearly_the_same(after, before):
    for new, old in zip(after, before, strict=True):
        assert_array_equal(new["exposure"], old["exposure"])
        assert np.mean(abs(new["rate"] - old["rate"]) < 0.2 * old["rate_err"]) >= 0.99


def test_an_upgrade(sky, old, capsys):
    archive, star = PhotonArchive(old), sky.stars["seam"][0]
    before, photons = curves(sky, old), archive.query_region(star, 10 * u.arcmin)
    sizes = archive.ingest(sky.folder, band="NUV")["bytes"].sum()
    report = archive.upgrade()
    assert list(report["status"]) == ["upgraded"] * 3
    assert report["bytes"].sum() < 0.7 * sizes
    assert_nearly_the_same(curves(sky, old), before)
    for ours, fresh in zip(curves(sky, old), curves(sky, sky.path), strict=True):
        assert_same_table(ours, fresh)
    assert archive.query_region(star, 10 * u.arcmin).colnames == photons.colnames
    assert main(["ingest", str(old), "--upgrade", "--verify"]) == 0
    assert capsys.readouterr().out.count("present") == 3


def test_ya_is_never_invented(sky, old):
    archive, star = PhotonArchive(old), sky.stars["seam"][0]
    assert "ya" not in archive.query_region(star, 9 * S).colnames
    archive.upgrade()
    archive.ingest(sky.folder / "1002NUV", overwrite=True)
    photons = archive.query_region(star, 9 * S)
    assert_array_equal(np.isnan(photons["ya"]), photons.time < photons.gti[0, 0] + 1000 * u.s)


def test_a_released_archive_is_added_to_in_its_own_format(sky, tmp_path):
    path = shutil.copytree(Path(__file__).parents[1] / "stored/v1/archive", tmp_path / "a")
    archive, star = PhotonArchive(path), SkyCoord(150, 30, unit="deg")
    archive.ingest(sky.folder / "1003NUV")
    first, second = map(pq.read_schema, path.glob("photons/*/*/*"))
    assert first == second
    before = archive.query_region(star, 20 * S)
    assert list(archive.upgrade()["status"]) == ["upgraded"] * 2
    after = archive.query_region(star, 20 * S)
    assert_array_equal(after._data().seconds(), before._data().seconds())
    assert_nearly_the_same([after.to_lightcurve(9 * S)], [before.to_lightcurve(9 * S)])
    assert archive.verify() == []


class Killed(BaseException):
    pass


@pytest.mark.parametrize("renames", range(6))
def test_stopping_an_upgrade_between_any_two_renames(sky, old, monkeypatch, renames):
    before, rename, done = curves(sky, old), Store.rename, []

    def rename_some(*arguments):
        if len(done) == renames:
            raise Killed
        done.append(rename(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(Store, "rename", rename_some)
        patch.setattr(Store, "remove", lambda *_: None)  # the killed do not tidy up
        with pytest.raises(Killed):
            PhotonArchive(old).upgrade(workers=1)
    archive = PhotonArchive(old)
    assert archive.verify() == []
    assert_nearly_the_same(curves(sky, old), before)
    assert "ingested" not in archive.ingest(sky.folder, band="NUV")["status"]
    assert "failed" not in archive.upgrade()["status"]
    assert list(archive.upgrade()["status"]) == ["present"] * 3
    assert_nearly_the_same(curves(sky, old), before)
    assert not [*old.glob("*/**/*.part"), *old.rglob("upgraded.json")]


def test_an_upgrade_leaves_a_damaged_eclipse_alone(old):
    path = next(old.glob("photons/*/eclipse=1002/*"))
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)
    with pytest.warns(GalexWarning, match="was not upgraded.*damaged"):
        assert list(PhotonArchive(old).upgrade()["status"]) == ["upgraded", "failed", "upgraded"]
    assert path.read_bytes() == data
