import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import vstack
from comparing import assert_same_table
from distributed import Client, LocalCluster
from photutils.aperture import SkyCircularAperture
from reference import DATA, stand_in

from gphoton_ap import Galex, GalexWarning, LimitError, PhotonArchive, PhotonList, conf
from gphoton_ap._archive.store import Stage
from gphoton_ap._cli.main import main
from gphoton_ap.simulate import Source, Visit, simulate_telemetry

S = u.arcsec
# Dask leaves sockets and files to the collector when a worker dies.
dask_noise = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def assert_same_photons(sky, archive, field="seam", band="NUV"):
    ours, expected = (
        a.query_region(sky.stars[field][0], 5 * u.arcmin, band)
        for a in (archive, PhotonArchive(sky.path))
    )
    assert_same_table(ours, expected, rtol=0)
    assert ours.calibrate().exposure == expected.calibrate().exposure


def assert_same_files(sky, path):
    def files(root):
        return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}

    assert files(path) == files(sky.path)


def test_the_report_and_a_repeat(sky, copy):
    assert list(sky.report["status"]) == ["ingested"] * 4
    assert sky.report["bytes"].sum() == sum(p.stat().st_size for p in sky.path.rglob("*.parquet"))
    everything = [str(path) for path in sky.folder.rglob("*.fits*")]
    assert list(PhotonArchive(copy).ingest(everything)["status"]) == ["present"] * 4
    again = PhotonArchive(copy).ingest(sky.folder, band="FUV", overwrite=True)
    assert sorted(again["status"]) == ["ingested", "skipped", "skipped", "skipped"]
    assert_same_files(sky, copy)


def test_a_repeat_mends_what_was_lost(sky, copy):
    next(copy.glob("photons/*/eclipse=1002/*")).write_bytes(b"oops")
    next(copy.glob("index/*/*/NUV_1003")).unlink()
    assert len(PhotonArchive(copy).verify()) == 2
    PhotonArchive(copy).ingest(sky.folder)
    assert_same_files(sky, copy)


def test_one_bad_eclipse_does_not_stop_the_rest(sky, tmp_path):
    bad = shutil.copytree(sky.folder / "1002NUV", tmp_path / "bad")
    raw6 = next(bad.glob("*raw6*"))
    raw6.write_bytes(raw6.read_bytes()[:50_000])
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("hello")
    archive = PhotonArchive(tmp_path / "archive")
    with pytest.warns(GalexWarning, match="was not ingested") as caught:
        report = archive.ingest(
            bad,
            tmp_path / "empty",
            tmp_path / "notes.txt",
            tmp_path / "gone",
            sky.folder / "1003NUV",
        )
    assert list(report["status"]) == ["failed"] * 4 + ["ingested"]
    assert len(caught) == 4
    assert raw6.name in report["message"][0]
    assert archive.verify() == []
    assert_same_photons(sky, archive, "pole")


@pytest.mark.parametrize("extension", ["parquet", "fits"])
def test_photon_lists(sky, tmp_path, extension):
    whole = PhotonList.from_raw6(sky.files[1003, "NUV"].raw6)
    whole.write(path := tmp_path / f"whole.{extension}")
    archive = PhotonArchive(tmp_path / "archive")
    assert list(archive.ingest(path)["eclipse"]) == [1003]
    assert_same_photons(sky, archive, "pole")
    del whole.meta["eclipse"]
    whole.write(path, overwrite=True)
    assert list(archive.ingest(path)["status"]) == ["present"]
    both = PhotonArchive(tmp_path / "both").ingest(sky.folder / "1003NUV", path, workers=2)
    assert sorted(both["status"]) == ["ingested", "present"]


def test_a_list_in_other_units(sky, tmp_path):
    whole = PhotonList.from_raw6(sky.files[1003, "NUV"].raw6)
    for name, unit in (("ra", u.hourangle), ("dec", u.rad), ("x", u.mm), ("y", u.mm)):
        whole[name] = whole[name].astype(float).to(unit)
    whole.write(path := tmp_path / "whole.parquet")
    (archive := PhotonArchive(tmp_path / "archive")).ingest(path)
    assert_same_photons(sky, archive, "pole")


def test_lists_that_have_lost_some_events_say_so(sky, tmp_path):
    whole, star = PhotonList.from_raw6(sky.files[1003, "NUV"].raw6), sky.stars["pole"][0]
    path, archive = tmp_path / "list.parquet", PhotonArchive(tmp_path / "archive")
    lifted = PhotonArchive(tmp_path / "archive", hotspots=True)
    whole.select_good().write(path)
    archive.ingest(path)
    assert_same_photons(sky, archive, "pole")
    with pytest.warns(GalexWarning, match="1003 NUV came from a list without the events under"):
        lifted.query_region(star, 9 * S)
    whole[whole["flag"] == 0].write(path, overwrite=True)
    archive.ingest(path, overwrite=True)
    with pytest.warns(GalexWarning, match="without the events under"):
        lifted.query_region(star, 9 * S)
    whole[whole["q"] > 8].write(path, overwrite=True)
    with pytest.warns(GalexWarning, match="rows were dropped.*will read low"):
        archive.ingest(path, overwrite=True)
    assert 6 in lifted.query_region(star, 30 * u.arcmin)["flag"]


def test_lists_that_are_not_whole_eclipses(sky, tmp_path):
    whole = PhotonList.from_raw6(sky.files[1003, "NUV"].raw6)
    cone = PhotonArchive(sky.path).query_region(sky.stars["pole"][0], 30 * S)
    early = whole.select_time(whole.time[0], whole.time[0] + 20 * u.s)
    for photons, message in (
        (cone, "part of the field"),
        (early, "part of an eclipse"),
        (whole[: len(whole) * 3 // 4], "lost many"),
        (whole[::2], "lost many"),
        (vstack([whole, whole]), "appear twice"),
        (whole.calibrate(), "has been calibrated"),
        (whole[[name for name in whole.colnames if name != "xi"]], "needs the 'xi' column"),
    ):
        photons.write(tmp_path / "list.parquet", overwrite=True)
        with pytest.warns(GalexWarning, match=message):
            PhotonArchive(tmp_path / "archive").ingest(tmp_path / "list.parquet")
    for arguments, message in (((), "nothing to ingest"), ((1.5,), "takes paths")):
        with pytest.raises((ValueError, TypeError), match=message):
            PhotonArchive(tmp_path / "archive").ingest(*arguments)
    with pytest.raises(NotADirectoryError, match="is a file"):
        PhotonArchive(tmp_path / "list.parquet").ingest(sky.folder)


def test_eclipse_numbers(full_calibration, tmp_path):
    with (
        stand_in("--raw", DATA / "pipeline") as mast,
        conf.set_temp("server", mast.server),
        conf.set_temp("calibration_dir", full_calibration),
    ):
        archive = PhotonArchive(tmp_path)
        report = archive.ingest("23456")
        assert list(report["status"]) == ["skipped", "ingested"]
        mast.requests()
        assert list(archive.ingest(23456, band="NUV")["status"]) == ["present"]
        assert mast.requests() == []


def test_from_a_table_of_visits(full_calibration, tmp_path, monkeypatch):
    visits = Galex.query_visits(band="NUV")
    visits = visits[visits["eclipse"] == 9000]
    visits["fuv_exposure"] = 0 * u.s
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    own = shutil.copytree(DATA / "pipeline/nuv_dither", tmp_path / "own")
    before = sorted(own.iterdir())
    with (
        stand_in("--raw", DATA / "pipeline") as mast,
        conf.set_temp("server", mast.server),
        conf.set_temp("calibration_dir", full_calibration),
    ):
        archive = PhotonArchive(tmp_path / "archive")
        assert list(archive.ingest(visits, own, dry_run=True)["status"]) == ["to fetch", "to read"]
        assert mast.requests() == []
        assert not (tmp_path / "archive").exists()
        report = archive.ingest(visits, own)
        assert list(report["status", "eclipse"].iterrows()) == [
            ("ingested", 9000),
            ("ingested", 23456),
        ]
        assert list(archive.ingest(visits[0], max_download=0 * u.GB)["status"]) == ["present"]
    assert not list(scratch.iterdir())
    assert sorted(own.iterdir()) == before


def test_a_large_download_is_refused_before_it_starts(tmp_path, command):
    standard_star = "323.06766667 0.25400000"
    archive, visits = PhotonArchive(tmp_path / "archive"), Galex.query_visits(standard_star)
    plan = archive.ingest(visits, dry_run=True)
    for band in ("NUV", "FUV"):
        exposed = visits["eclipse"][visits[f"{band.lower()}_exposure"] > 0]
        assert sorted(plan["eclipse"][plan["band"] == band]) == sorted(set(exposed))
    assert 150e6 < plan["bytes"].max() < 250e6  # a whole NUV eclipse
    with pytest.raises(LimitError, match=r"3\d\d eclipses, about \d\d\.\d GB.*limit of 10 GB"):
        archive.ingest(visits)
    with pytest.raises(LimitError, match=r"1 eclipse, about"):
        archive.ingest(31000, max_download=1 * u.MB)
    with pytest.raises(u.UnitTypeError, match="needs units"):
        archive.ingest(visits, max_download=50)
    with pytest.raises(ValueError, match="no eclipse column"):
        archive.ingest(Galex.query_depth(standard_star))

    words = ("ingest", "archive", "--target")
    status, out, _ = command(*words, "118.69117", "16.69462", "-b", "nuv", "--dry-run")
    assert (status, out.count("to fetch 1476")) == (0, 2)
    assert "To fetch from MAST: 2 eclipses, about 0." in out
    assert (
        "1 eclipse," in command(*words, "118.69117 16.69462", "--t1", "2006-02-02T16:00", "-n")[1]
    )
    status, _, err = command(*words, standard_star, "--max-gb", 20)
    assert (status, "limit of 20 GB" in err) == (1, True)
    assert "no visit matches" in command(*words, "101.287", "-16.716")[2]
    assert not (tmp_path / "archive").exists()


@pytest.mark.parametrize("url", ["memory://galex", "file://{}/there"])
def test_at_a_url(sky, tmp_path, url):
    archive = PhotonArchive(url.format(tmp_path))
    archive.ingest(sky.folder / "1003NUV")
    assert_same_photons(sky, archive, "pole")
    assert archive.verify() == []
    assert len(archive.survey(sky.stars["pole"][:3])) == 3


class Killed(BaseException):
    pass


@pytest.mark.parametrize("renames", range(5))
def test_stopping_between_any_two_renames(sky, tmp_path, monkeypatch, renames):
    publish = Stage.publish

    def publish_some(stage):
        if len(stage.pending) > 1:
            stage.pending = dict(list(stage.pending.items())[:renames])
            publish(stage)
            raise Killed
        publish(stage)

    archive = PhotonArchive(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Stage, "publish", publish_some)
        with pytest.raises(Killed):
            archive.ingest(sky.folder / "1003NUV")
    with pytest.warns(GalexWarning):
        assert len(archive.query_coverage(sky.stars["pole"][0])) == 0
    assert list(archive.ingest(sky.folder / "1003NUV")["status"]) == ["ingested"]
    assert_same_photons(sky, archive, "pole")
    assert not list(tmp_path.rglob("*.part"))


def wait_for(path, pattern, running=lambda: True):
    deadline = time.monotonic() + 300
    while not list(path.glob(pattern)) and running():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_killed_and_rival_processes(sky, tmp_path):
    command = [sys.executable, "-m", "gphoton_ap", "ingest", tmp_path, sky.folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        wait_for(tmp_path, "photons/*/*/*", lambda: process.poll() is None)
        process.kill()
    rivals = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [rival.wait() for rival in rivals] == [0, 0]
    assert_same_files(sky, tmp_path)


@dask_noise
def test_on_a_cluster_that_loses_a_worker(sky, tmp_path, capsys):
    from concurrent.futures import ThreadPoolExecutor

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as aside,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        report = aside.submit(PhotonArchive(tmp_path / "a").ingest, sky.folder, client=client)
        wait_for(tmp_path, "a/eclipses/*/.lock", report.running)
        os.kill(victim, signal.SIGKILL)
        assert set(report.result()["status"]) <= {"ingested", "present"}
        assert_same_files(sky, tmp_path / "a")

        archive, stars = PhotonArchive(tmp_path / "a"), sky.stars["seam"]
        here, there = (
            archive.survey(stars, 9 * S, [30, 50] * S, time_bin_size=20 * u.s, client=c)
            for c in (None, client)
        )
        assert_same_table(there, here, rtol=0)
        streamed = archive.survey(
            stars,
            9 * S,
            [30, 50] * S,
            time_bin_size=20 * u.s,
            client=client,
            output=tmp_path / "s.pq",
        )
        assert_same_table(streamed.summary(), here.summary())
        assert (
            main(
                [
                    "ingest",
                    str(tmp_path / "a"),
                    str(sky.folder),
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )
        assert capsys.readouterr().out.count("present") == 4


@dask_noise
def test_a_cluster_with_no_worker_left(sky, tmp_path):
    options = {"n_workers": 0, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        conf.set_temp("timeout", 0.5),
    ):
        with pytest.warns(GalexWarning) as caught:
            report = PhotonArchive(tmp_path).ingest(sky.folder, client=client)
        assert "has no worker; waiting for 0.5 s" in str(caught[0].message)
        assert list(report["status"]) == ["failed"] * 4
        assert all("has had no worker" in message for message in report["message"])
        with pytest.warns(GalexWarning), pytest.raises(ConnectionError, match="no worker"):
            PhotonArchive(sky.path).survey(sky.stars["seam"], client=client)


@pytest.mark.parametrize(("code", "kind"), [("ng", "grism"), ("no", "opaque"), ("FG", "grism")])
def test_only_direct_imaging_is_taken(sky, tmp_path, code, kind):
    folder = shutil.copytree(sky.folder / "1003NUV", tmp_path / "raw")
    raw6 = next(folder.glob("*raw6*"))
    raw6 = raw6.rename(folder / raw6.name.replace("-nd-", f"-{code}-"))
    (listed := tmp_path / f"e01003-{code}.parquet").touch()
    with pytest.raises(ValueError, match=f"holds {kind} telemetry"):
        PhotonList.from_raw6(raw6)
    with pytest.warns(GalexWarning, match=f"holds {kind} telemetry"):
        report = PhotonArchive(tmp_path / "archive").ingest(folder, listed)
    assert all(kind in message for message in report["message"])


def test_a_late_eclipse_earns_a_warning(sky, tmp_path):
    visit = Visit("2012-03-01", 40 * u.s)
    star = Source(sky.stars["seam"][0], 30)
    files = simulate_telemetry(tmp_path, [star], visit, eclipse=47001, band="FUV", seed=1)
    with conf.set_temp("calibration_dir", files.calibration):
        with pytest.warns(GalexWarning, match="47001 is past 47000"):
            PhotonList.from_raw6(files.raw6).write(tmp_path / "late.parquet")
        for k, source in enumerate((files.raw6, tmp_path / "late.parquet")):
            with pytest.warns(GalexWarning, match="47001 is past 47000"):
                assert PhotonArchive(tmp_path / f"{k}").ingest(source)["status"] == "ingested"


WATCHING_THE_FILTERS = """
import sys, threading, traceback, warnings

def watch(owner, name):
    original = getattr(owner, name)
    def watched(*args, **options):
        if threading.current_thread() is not threading.main_thread():
            traceback.print_stack(file=sys.stdout)
        return original(*args, **options)
    setattr(owner, name, watched)

watch(warnings.catch_warnings, "__enter__")
watch(warnings, "_add_filter")

from astropy.units import deg
from gphoton_ap import PhotonArchive, RawTelemetry

assert len(RawTelemetry(sys.argv[4:]).survey({"ra": [0], "dec": [30]}, workers=3)) == 3
archive, old = map(PhotonArchive, sys.argv[1:3])
assert set(archive.ingest(sys.argv[3:], workers=3)["status"]) == {"ingested"}
assert len(archive.survey({"ra": [0], "dec": [30]}, workers=3)) == 3
assert len(old.survey({"ra": [0], "dec": [30]}, workers=3)) == 2
assert len(archive.survey(band="NUV", field_diameter=0.1 * deg, workers=3)) > 0
assert set(old.upgrade(workers=3)["status"]) == {"upgraded"}
"""


def test_no_thread_touches_the_warning_filters(sky, old, tmp_path):
    """In a new process, so that what imports and the loading of compiled code do is seen too."""
    PhotonList.from_raw6(sky.files[1003, "NUV"].raw6).write(listed := tmp_path / "list.fits")
    sources = [sky.folder / name for name in ("1001NUV", "1001FUV", "1002NUV")]
    command = [sys.executable, "-c", WATCHING_THE_FILTERS, tmp_path / "a", old, listed, *sources]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr, done.returncode) == ("", "", 0)


@pytest.mark.filterwarnings("default::gphoton_ap.GalexWarning")
def test_the_command(sky, copy, tmp_path, capsys):
    assert main(["ingest", str(copy), "--verify"]) == 0
    assert "is whole" in capsys.readouterr().out
    assert main(["ingest", str(copy), str(tmp_path / "gone"), str(sky.folder / "1003NUV")]) == 1
    out, err = capsys.readouterr()
    assert "present" in out
    assert "1 of 2 could not be ingested" in err
    next(copy.glob("counts/*/*/*")).unlink()
    assert main(["ingest", str(copy), "--verify"]) == 1


def test_gphoton2s_files_for_each_leg(sky, tmp_path):
    star = sky.stars["seam"][0]
    legs = [
        Visit(
            f"2007-01-01T00:0{k}:00", 47 * u.s, pointing=star.directional_offset_by(k, 0.2 * u.deg)
        )
        for k in (0, 1)
    ]
    files = simulate_telemetry(
        tmp_path, [Source(star, 30)], legs, eclipse=7, calibration=sky.calibration, seed=1
    )
    whole = PhotonList.from_raw6(files.raw6)
    t = whole.time.galexsec
    (tmp_path / "lists").mkdir()
    events = {"t": t.round(6), "ra": whole["ra"].value, "dec": whole["dec"].value}
    events |= {"col": whole["xi"] / 60 + 400, "row": whole["eta"] / 60 + 400}
    events |= {"flags": np.where(whole["flag"] == 6, 0, whole["flag"]), "mask": whole["flag"] == 6}
    frame = pd.DataFrame(events | {"response": 1.0, "detrad": 0.0})
    for leg in (0, 1):
        frame[(t > t[0] + 55) == leg].to_parquet(
            tmp_path / "lists" / f"e00007-nd-b0{leg}.parquet", index=False
        )

    archive = PhotonArchive(tmp_path / "archive")
    assert list(archive.ingest(tmp_path / "lists" / "e00007-nd-b00.parquet")["status"]) == [
        "ingested"
    ]
    with pytest.warns(GalexWarning, match="has some of these times"):
        archive.ingest(files.raw6)
    assert list(archive.ingest(tmp_path / "lists")["status"]) == ["present", "ingested"]
    assert list(archive.ingest(files.raw6)["status"]) == ["present"]
    expected = whole.to_lightcurve(SkyCircularAperture(star, 9 * S))
    for overwrite in (False, True):
        archive.ingest(files.raw6, overwrite=overwrite)
        for curve in (
            archive.query_region(star, 9 * S).to_lightcurve(9 * S),
            archive.survey(star, 9 * S).curve(0),
        ):
            assert list(curve["counts"]) == list(expected["counts"])
            assert curve["exposure"].value == pytest.approx(expected["exposure"].value, rel=2e-3)
    assert [path.name for path in tmp_path.glob("archive/photons/*/*/*")] == ["photons.parquet"]
    assert archive.verify() == []
