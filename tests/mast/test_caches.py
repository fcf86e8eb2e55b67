"""Cached replies and calibration files: damage, old files, and workers that want the same one."""

import hashlib
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from mast.fetching import assert_same, fetch

from gphoton_ap import Galex, MastError, conf
from gphoton_ap._instrument.calibration_files import calibration_path

pytestmark = pytest.mark.usefixtures("fresh")
FLAT = "NUV_flat.fits"
DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "header": lambda data: data[:40] + bytes(60) + data[100:],
    "one bit": lambda data: bytes([*data[: (k := len(data) // 2)], data[k] ^ 64]) + data[k + 1 :],
    "zeroed": lambda data: data[:2880] + bytes(len(data[2880:])) if data[2880:] else b"\0",
}


@pytest.fixture
def own_files(fake_mast, monkeypatch, tmp_path):
    """An empty cache of calibration files. Gives the flat's bytes."""
    (tmp_path / "cache" / "astropy").mkdir(parents=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return fake_mast.files[f"/cal/{FLAT}"]


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_replies_are_fetched_again(fake_mast, damage):
    expected = fetch()
    for path in Path(Galex.cache_location).iterdir():
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    fake_mast.requests()
    assert_same(fetch(), expected)
    assert len(fake_mast.requests()) >= 8
    fetch()
    assert fake_mast.requests() == []
    fetch(cache=False)
    assert len(fake_mast.requests()) >= 8


def test_a_reply_under_another_querys_name_is_not_used():
    Galex.query_aspect(1)
    [first] = Path(Galex.cache_location).iterdir()
    Galex.query_aspect(2)
    for path in Path(Galex.cache_location).iterdir():
        path.write_bytes(first.read_bytes())
    assert set(Galex.query_aspect(2)["eclipse"]) == {2}


def test_replies_that_the_first_release_cached_are_not_trusted():
    sql = Galex.query_aspect(2, get_query_payload=True)["query"]
    name = hashlib.sha256(f"{conf.server}\n{sql}".encode()).hexdigest()
    np.savez(Path(Galex.cache_location, f"{name}.npz"))  # an empty reply passes every check
    assert len(Galex.query_aspect(2)) == 100


def test_calibration_files_download_once_and_whole(fake_mast, own_files):
    fake_mast.faults = ["html", "cut", "503", "reset"]
    assert calibration_path(FLAT).read_bytes() == own_files
    calibration_path(FLAT)
    assert len(fake_mast.requests()) == 5


@pytest.mark.parametrize("has_digest", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_calibration_file_is_fetched_again(own_files, damage, has_digest):
    (path := calibration_path(FLAT)).write_bytes(DAMAGE[damage](own_files))
    if not has_digest:
        path.with_name(f"{FLAT}.sha256").unlink()
    assert calibration_path(FLAT).read_bytes() == own_files


def test_offline_only_a_sound_file_of_the_first_release_is_kept(fake_mast, own_files):
    (path := calibration_path(FLAT)).with_name(f"{FLAT}.sha256").unlink()
    fake_mast.always = "503"
    path.write_bytes(DAMAGE["zeroed"](own_files))
    with pytest.raises(MastError, match=r"8 attempts failed.*calibration_dir"):
        calibration_path(FLAT)
    path.write_bytes(own_files)
    assert calibration_path(FLAT) == path
    path.write_bytes(DAMAGE["one bit"](own_files))
    with pytest.raises(MastError):
        calibration_path(FLAT)


def test_a_flat_of_zeros_is_never_used(fake_mast, own_files, monkeypatch, tmp_path):
    photons = fetch()
    fits.writeto(zeros := io.BytesIO(), np.zeros((800, 800), "f4"))
    monkeypatch.setitem(fake_mast.files, f"/cal/{FLAT}", zeros.getvalue())
    with conf.set_temp("retries", 1), pytest.raises(MastError, match="blank"):
        photons.calibrate()
    (tmp_path / FLAT).write_bytes(zeros.getvalue())
    with conf.set_temp("calibration_dir", tmp_path), pytest.raises(ValueError, match="above zero"):
        photons.apply_flat()


def test_missing_calibration_files_are_named(fake_mast, tmp_path):
    photons = fetch()
    with conf.set_temp("calibration_dir", tmp_path):
        with pytest.raises(FileNotFoundError, match=r"NUV_mask\.fits is not in"):
            photons.calibrate()
        (tmp_path / "NUV_mask.fits").write_bytes(fake_mast.files["/cal/NUV_mask.fits"][:9000])
        with pytest.raises(ValueError, match=r"NUV_mask\.fits is damaged"):
            photons.calibrate()
    with (
        conf.set_temp("calibration_url", f"{fake_mast.address}/gone"),
        pytest.raises(MastError, match=r"404.*calibration_dir"),
    ):
        photons.calibrate()


WORKERS = """
import multiprocessing
from gphoton_ap._instrument.calibration_files import calibration_path
with multiprocessing.get_context("fork").Pool(4) as pool:
    pool.map(calibration_path, ["NUV_mask.fits"] * 4, chunksize=1)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="files are not locked there")
def test_parallel_workers_download_each_file_once(fake_mast, own_files):
    with ThreadPoolExecutor(6) as pool:
        [path] = set(pool.map(calibration_path, [FLAT] * 6))
    subprocess.run([sys.executable, "-c", WORKERS], check=True)
    assert fake_mast.requests() == [f"/cal/{FLAT}", "/cal/NUV_mask.fits"]
    assert not list(path.parent.glob(".*"))
