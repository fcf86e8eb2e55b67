"""Forks, deadlines and Ctrl-C."""

import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import CancelledError

import astropy.units as u
import pytest
from mast.fetching import fetch
from reference import TARGET

from gphoton_ap import Galex, MastError, NoCoverageWarning, conf
from gphoton_ap._support.download import download
from gphoton_ap._support.threads import ThreadPool

pytestmark = pytest.mark.usefixtures("fresh")
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork and SIGINT")

POOLS = """
import multiprocessing, sys
from gphoton_ap import Galex, conf
from gphoton_ap._mast import transport

def eclipses(number):
    conf.retries = 0  # so that a crossed reply cannot be hidden by a second try
    return set(Galex.query_aspect(number, cache=False)["eclipse"].tolist())

if __name__ == "__main__":
    Galex.query_aspect(1, cache=False)
    for _ in range(transport.MOST_IN_FLIGHT):  # as if other threads had requests under way
        transport._in_flight.acquire()
    asked = [1, 2, 3, 4] * int(sys.argv[2])
    with multiprocessing.get_context(sys.argv[1]).Pool(int(sys.argv[3])) as pool:
        found = pool.map_async(eclipses, asked, chunksize=1).get(100)
    print(sum(own == {number} for own, number in zip(found, asked)))
"""


@posix
@pytest.mark.parametrize(("method", "rounds", "workers"), [("fork", 50, 4), ("spawn", 5, 2)])
def test_each_worker_of_a_pool_gets_its_own_reply(tmp_path, method, rounds, workers):
    (script := tmp_path / "pools.py").write_text(POOLS)
    words = [sys.executable, script, method, str(rounds), str(workers)]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.stdout == f"{4 * rounds}\n", done.stderr


@pytest.mark.parametrize("fault", ["drip", "hang"])
@pytest.mark.parametrize("kind", ["query", "file"])
def test_a_request_ends_at_its_timeout_and_leaves_nothing_running(fake_mast, tmp_path, kind, fault):
    fake_mast.always = fault
    with (
        conf.set_temp("timeout", 0.5),
        conf.set_temp("retries", 0),
        pytest.raises(MastError, match=r"reply in 0\.[5-9]"),
    ):
        Galex.query_aspect(2) if kind == "query" else download(
            f"{fake_mast.address}/cal/NUV_flat.fits", tmp_path / "flat", print
        )
    assert not list(tmp_path.iterdir())
    wait_until(lambda: not fetching())


def fetching():
    return [thread for thread in threading.enumerate() if "_fetch" in thread.name]


def wait_until(condition, seconds=30):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def test_an_error_drops_the_other_requests(fake_mast):
    fake_mast.fault_for = lambda sql: (
        "refuse" if "AllColumns" in sql else None if "NearbyAspect" in sql else "hang"
    )
    with pytest.raises(MastError, match="Incorrect syntax"):
        fetch()
    wait_until(lambda: not fetching())  # long before the timeout of 120 s


def test_no_thread_touches_the_warning_filters(monkeypatch):
    enter, threads = warnings.catch_warnings.__enter__, set()

    def watched(self):
        threads.add(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    stars = TARGET.directional_offset_by(0 * u.deg, [0, 20, 40] * u.arcsec)
    Galex.survey(stars)
    fetch(band="FUV")
    with pytest.warns(NoCoverageWarning, match="only outside time_range"):
        Galex.query_coverage(stars, time_range=("2004-01-01", "2004-02-01"))
    assert threads == {threading.current_thread()}


def test_a_workers_request_ends_with_its_pool(fake_mast):
    fake_mast.always = "hang"
    with ThreadPool(1) as pool:
        future = pool.submit(Galex.query_aspect, 2)
        wait_until(lambda: fake_mast.log)
    assert isinstance(future.exception(20), CancelledError)


@posix
@pytest.mark.parametrize("fault", ["drip", "hang"])
def test_one_ctrl_c_ends_the_command(fake_mast, tmp_path, fault):
    fake_mast.faults, fake_mast.always = ["ok"], fault
    (tmp_path / "stars.csv").write_text("ra,dec\n244.27247,55.268069\n")
    words = [sys.executable, "-m", "gphoton_ap", "survey", "stars.csv"]
    with subprocess.Popen(
        words,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    ) as process:
        try:
            wait_until(lambda: len(fake_mast.log) >= 3, 100)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert (process.returncode, errors) == (130, "gphoton-ap: error: interrupted\n")
