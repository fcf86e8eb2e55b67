"""Retrying, splitting, caching and downloading, against the simulated MAST."""

import json
import threading
import time
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from fake_mast import START
from mast.fetching import assert_same, fetch
from reference import TARGET, galex_time

from gphoton_ap import Galex, GalexClass, MastError, conf
from gphoton_ap._mast import replies

pytestmark = pytest.mark.usefixtures("fresh")
FIRST_MINUTE = galex_time([START, START + 60])


@pytest.mark.parametrize(
    "fault",
    ["executing", "503", "429", "reset", "html", "cut", "short", "504", "timeout", "wait", "error"],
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
    fake_mast.max_rows = 600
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
        ("error", "is failing: 3 attempts.*transport-level.*gphoton-ap doctor"),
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


def test_a_tls_failure_is_named_and_not_retried(fake_mast):
    secure = fake_mast.server.replace("http:", "https:")
    with conf.set_temp("server", secure), pytest.raises(MastError, match="TLS failure") as caught:
        fetch()
    assert "attempts" not in str(caught.value)


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        ("The wait operation timed out", replies.TimedOut),
        ("Execution Timeout Expired.", replies.TimedOut),
        ("Exception of type 'System.OutOfMemoryException' was thrown.", replies.Mishap),
        ("Transaction (Process ID 61) was deadlocked on lock resources", replies.Mishap),
        ("The server was not found or was not accessible.", replies.Mishap),
        ("Incorrect syntax near 'timeout'.", replies.Refused),
        ("Invalid column name 'ya'.", replies.Refused),
        ("Could not find stored procedure 'spGetRawUrls'.", replies.Refused),
    ],
)
def test_which_errors_may_pass(message, kind):
    with pytest.raises(kind):
        replies.parse(json.dumps({"status": "ERROR", "msg": message}).encode())


@pytest.mark.parametrize(
    ("call", "asked", "answered"),
    [
        (lambda: Galex.query_aspect(2), "eclipse = 2", "eclipse = 1"),
        (lambda: Galex.query_aspect(time_range=FIRST_MINUTE), "time < 8000000", "time < 8000001"),
        (lambda: Galex.query_aspect(2), "ra0, dec0, ", ""),
        (lambda: Galex.query_catalog(TARGET, 5 * u.arcsec), "55.26", "55.27"),
        (fetch, "AllColumns(244.2724700000, 55.268", "AllColumns(244.2724700000, 55.278"),
    ],
)
def test_the_reply_to_another_query_is_neither_used_nor_cached(fake_mast, call, asked, answered):
    fake_mast.rewrite = lambda sql: sql.replace(asked, answered)
    with conf.set_temp("retries", 1), pytest.raises(MastError, match="does not match the query"):
        call()
    fake_mast.reset()
    again = call()
    Galex.clear_cache()
    assert all(np.array_equal(again[name], call()[name]) for name in ("ra", "dec"))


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


def test_code_overrides_the_environment(monkeypatch):
    monkeypatch.setenv("GPHOTON_AP_CALIBRATION_DIR", "one")
    assert conf.calibration_dir == "one"
    with conf.set_temp("calibration_dir", None):
        assert conf.calibration_dir == ""
    conf.calibration_dir = Path("two")
    assert conf.calibration_dir == "two"
    conf.reset("calibration_dir")
    assert conf.calibration_dir == "one"
