"""Retrying, splitting, caching and downloading, against the simulated MAST."""

import json
import threading
import time
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from reference import TARGET

from gphoton_ap import Galex, GalexClass, MastError, conf
from gphoton_ap._mast import replies
from gphoton_ap._support import download


@pytest.fixture(autouse=True)
def _fresh(fake_mast, monkeypatch):
    Galex.clear_cache()
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0.001)


def fetch(**options):
    return Galex.query_region(TARGET, 30 * u.arcsec, **options)


def assert_same(left, right):
    assert left.exposure == right.exposure
    for name in left.colnames:
        assert np.all(left[name] == right[name]), name


@pytest.mark.parametrize(
    "fault", ["executing", "503", "429", "reset", "html", "cut", "short", "504", "timeout"]
)
def test_faults_change_nothing_and_are_not_cached(fake_mast, fault):
    expected = fetch(cache=False)
    fake_mast.faults = [fault, fault, "ok"] * 6
    assert_same(fetch(), expected)
    fake_mast.reset()
    assert_same(fetch(), expected)
    assert fake_mast.requests() == []


def test_long_replies_are_split(fake_mast):
    expected = fetch(cache=False).calibrate()
    fake_mast.max_rows = 250
    assert_same(fetch().calibrate(), expected)


def test_a_hung_request_is_sent_again(fake_mast):
    fake_mast.faults = ["hang"]
    with conf.set_temp("timeout", 2):
        assert len(Galex.query_aspect(2)) == 100


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("503", "HTTP 503"),
        ("html", "not the service's JSON"),
        ("reset", "reset"),
        ("executing", "still executing"),
        ("404", "check conf.server"),
    ],
)
def test_a_server_that_stays_down(fake_mast, fault, reason):
    fake_mast.always = fault
    with (
        conf.set_temp("timeout", 0.3 if fault == "executing" else 60),
        conf.set_temp("retries", 2),
        pytest.raises(MastError, match=reason),
    ):
        fetch()
    assert len(fake_mast.requests()) < 100
    assert not list(Path(Galex.cache_location).iterdir())


@pytest.mark.parametrize(
    ("server", "reason"),
    [("http://127.0.0.1:9", "no connection"), ("nonsense", "cannot query conf.server")],
)
def test_a_server_that_is_not_there(server, reason):
    with conf.set_temp("server", server), pytest.raises(MastError, match=reason):
        fetch()


def test_an_sql_error_is_not_retried(fake_mast):
    fake_mast.missing = ("fGetNearbyAspectEq",)
    with pytest.raises(MastError, match="Invalid object name"):
        fetch()
    assert len(fake_mast.requests()) == 1


def test_the_cache_can_be_skipped_and_survives_damage(fake_mast):
    expected = fetch()
    fake_mast.requests()
    fetch(cache=False)
    sent = len(fake_mast.requests())
    assert sent > 5
    for path in Path(Galex.cache_location).iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert_same(fetch(), expected)
    assert len(fake_mast.requests()) == sent


def test_at_most_four_requests_are_in_flight(monkeypatch):
    client, lock, counts = GalexClass(), threading.Lock(), [0]
    get = client._session.get

    def counting(*args, **kwargs):
        with lock:
            counts.append(counts[-1] + 1)
        time.sleep(0.05)
        reply = get(*args, **kwargs)
        with lock:
            counts.append(counts[-1] - 1)
        return reply

    monkeypatch.setattr(client._session, "get", counting)
    client.query_region(TARGET, 30 * u.arcsec, field_diameter=1.25 * u.deg)
    assert 1 < max(counts) <= 4


def test_empty_and_null_replies():
    def parse(data):
        return replies.parse(json.dumps({"status": "COMPLETE", "data": data}).encode())

    fields = [{"name": "Time", "type": "string"}, {"name": "ra", "type": "float"}]
    blanks = [{"dataIndex": "Time", "ignoreValue": ""}, {"dataIndex": "ra", "ignoreValue": "NaN"}]
    assert (
        parse({})
        == parse({"Tables": []})
        == parse({"Tables": [{"Fields": fields, "Rows": []}]})
        == {}
    )
    rows = [["6400000000000800001", None], ["", "NaN"], [None, 1.5]]
    reply = parse({"Tables": [{"Fields": fields, "Columns": blanks, "Rows": rows}]})
    assert list(replies.integers(reply, "time")) == [6400000000000800001, -1, -1]
    np.testing.assert_equal(replies.floats(reply, "ra"), [np.nan, np.nan, 1.5])
    with pytest.raises(MastError, match="no column 'dec'"):
        replies.floats(reply, "dec")


def test_calibration_files_download_once_and_whole(fake_mast, monkeypatch):
    photons = fetch()
    fake_mast.files |= {
        path.replace("cal", "other"): body for path, body in fake_mast.files.items()
    }
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_URL", f"{fake_mast.address}/other")
    fake_mast.reset()
    fake_mast.faults = ["html", "cut", "503", "reset"]
    expected = photons.calibrate()
    assert len(fake_mast.requests()) == 6
    assert_same(photons.calibrate(), expected)
    assert fake_mast.requests() == []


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
    fake_mast.always = "503"
    with (
        conf.set_temp("calibration_url", f"{fake_mast.address}/down"),
        pytest.raises(MastError, match="8 attempts failed"),
    ):
        photons.calibrate()


def test_code_overrides_the_environment(monkeypatch):
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", "one")
    assert conf.calibration_dir == "one"
    with conf.set_temp("calibration_dir", None):
        assert conf.calibration_dir == ""
    conf.calibration_dir = Path("two")
    assert conf.calibration_dir == "two"
    conf.reset("calibration_dir")
    assert conf.calibration_dir == "one"
