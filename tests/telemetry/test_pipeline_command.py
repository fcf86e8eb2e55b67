"""The command, its files, gPipeline and the demo."""

import subprocess
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from telemetry.raw_files import COLUMNS, assert_same_events, rewrite, rows_of

from gphoton_ap import GalexWarning, LightCurve, PhotonList
from gphoton_ap._cli.main import main
from gphoton_ap._telemetry import eclipse, raw6, spool
from gphoton_ap.compat import gPipeline


@pytest.fixture(autouse=True)
def _small_blocks_in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(eclipse, "_BLOCK", 7000)
    monkeypatch.chdir(tmp_path)


def run(*words):
    return main(["pipeline", *map(str, words)])


@pytest.mark.parametrize("name", ["out.parquet", "out.fits", "out.fits.gz"])
def test_streamed_files_hold_the_list_and_its_observation(nuv, photons, name, capsys):
    assert run("-r", nuv.raw6, "-a", *nuv.aspect, "-s", nuv.scst, "-o", name) == 0
    good = np.sum(photons["flag"] == 0)
    assert (
        f"(simulated): {len(photons):,} events, of which {good:,} are good"
        in capsys.readouterr().out
    )
    saved = PhotonList.read(name)
    assert_same_events(saved, photons)
    for key in ("band", "eclipse", "simulated", "steps", "source"):
        assert saved.meta[key] == photons.meta[key]
    options = {"mask": False, "dead_time": "stim"}
    assert saved.calibrate(**options).exposure == photons.calibrate(**options).exposure
    plain = Table.read(name, **({"hdu": "EVENTS"} if "fits" in name else {}))
    assert [column.lower() for column in plain.colnames] == COLUMNS
    assert (plain.columns[1].unit, plain.columns[5].unit) == (u.deg, u.micron)
    if "fits" in name:
        with fits.open(name) as hdus:
            hdus.verify("exception")
            assert (
                np.sum(hdus["GTI"].data["STOP"] - hdus["GTI"].data["START"])
                == photons.exposure.value
            )


@pytest.mark.parametrize(("room", "passes"), [(1, 1), (1e30, 2)])
def test_a_file_is_inflated_once_if_there_is_room(nuv, tmp_path, monkeypatch, room, passes):
    rows = rows_of(nuv.raw6).copy()
    rows[:9000] = rows[:9000][np.random.default_rng(0).permutation(9000)]
    rows["t"][[0, 6999, 7000, 7001, -1]] = np.nan
    source = rewrite(nuv.raw6, tmp_path / "r.fits.gz", rows)
    with pytest.warns(GalexWarning, match="5 events .* no usable time"):
        expected = PhotonList.from_raw6(source, nuv.aspect)
    calls, blocks = [], raw6.Raw6.blocks
    monkeypatch.setattr(raw6.Raw6, "blocks", lambda *given: calls.append(1) or blocks(*given))
    monkeypatch.setattr(spool, "_ROOM", room)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GalexWarning)
        assert run("-r", source, "-a", *nuv.aspect, "-o", "out.parquet") == 0
    assert len(calls) == passes
    assert_same_events(PhotonList.read("out.parquet"), expected)
    assert {path.name for path in tmp_path.iterdir()} == {"r.fits.gz", "out.parquet"}


def test_csv_has_gphotons_layout(nuv, photons, tmp_path):
    assert run("--raw6", nuv.raw6, "--outbase", "e1.nd", "-b", "nuv", "--retries", 3, "-q") == 0
    columns = np.genfromtxt("e1.nd.csv", delimiter=",").T
    np.testing.assert_allclose(columns[0] + 0.5, photons.time.galexsec * 1000, rtol=0, atol=0.501)
    names = ["x", "y", "xa", "ya", "q", "xi", "eta", "ra", "dec", "flag"]
    for name, values in zip(names, columns[1:], strict=True):
        expected = np.asarray(photons[name])
        np.testing.assert_array_equal(values.astype(expected.dtype), expected, name)
    lines = (tmp_path / "e1.nd.csv").read_text().splitlines()
    gPipeline(nuv.raw6, None, "NUV", "split", str(nuv.aspect[0]), "ssd.tbl", True, 10000)
    assert (tmp_path / "split.csv").read_text().splitlines() == [x for x in lines if ",," not in x]
    assert (tmp_path / "split_NULL.csv").read_text().splitlines() == [x for x in lines if ",," in x]
    assert (tmp_path / "ssd.tbl").exists()


def test_the_defaults_need_only_a_raw6_file(fuv, invented, monkeypatch):
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_DIR")
    assert run("-r", fuv.raw6, "--calpath", invented) == 0
    assert PhotonList.read("e10000-fd.parquet").band == "FUV"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "out.ecsv"], "too large for ECSV"),
        (["-o", "out.parquet", "-u"], "CSV files only"),
        (["-o", "."], "is a folder"),
        (["-o", "absent/out.fits"], "no folder"),
        (["-e", 7], "from eclipse 10000"),
        (["-b", "UV"], "band must be"),
        (["--retries", -1], "0 or more"),
        (["--calpath", "."], "calibration file NUV_wiggle_x.fits"),
    ],
)
def test_mistakes_take_one_line_and_leave_nothing(nuv, tmp_path, capsys, words, message):
    assert run("-r", nuv.raw6, *words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_something_must_be_named(capsys):
    assert run("-o", "out.fits") == 1
    assert "give a raw6 file" in capsys.readouterr().err
    with pytest.raises(ValueError, match="outbase"):
        gPipeline("e1-nd-raw6.fits")


def test_files_are_replaced_only_on_request_and_inputs_never(nuv, tmp_path, capsys):
    out = tmp_path / "out.parquet"
    out.write_text("mine")
    assert run("-r", nuv.raw6, "-o", out) == 1
    assert out.read_text() == "mine"
    assert run("-r", nuv.raw6, "-o", out, "--overwrite") == 0
    raw6 = rewrite(nuv.raw6, tmp_path / "raw6.fits")
    assert run("-r", raw6, "-a", *nuv.aspect, "-o", "raw6.fits", "--overwrite") == 1
    assert "one of the inputs" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["out.parquet"], ["out.fits"], ["out", "-u"]])
def test_an_interrupted_run_leaves_no_file(nuv, tmp_path, monkeypatch, words):
    def interrupt(self, amount):
        if amount == 7000:
            raise KeyboardInterrupt

    monkeypatch.setattr(eclipse.Progress, "advance", interrupt)
    assert run("-r", nuv.raw6, "-o", *words) == 130
    assert not list(tmp_path.iterdir())


def test_the_command_leaves_slow_imports_alone(nuv, photons):
    script = (
        "import sys; from gphoton_ap._cli.main import main; main(sys.argv[1:]);"
        "print(*{'astropy.coordinates', 'astropy.timeseries', 'astroquery.query', 'pandas'} & "
        "{*sys.modules})"
    )
    words = [sys.executable, "-c", script, "pipeline", "-r", nuv.raw6, "-q"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("", "")
    assert len(PhotonList.read("e10000-nd.parquet")) == len(photons)


def test_the_demo_recovers_its_flare_from_telemetry(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("GPHOTON_AP_CALIBRATION_DIR")
    assert main(["demo", "-o", "demo"]) == 0
    assert "simulated" in capsys.readouterr().out
    assert Table.read("demo/visits.ecsv")["nuv_exposure"].sum() == pytest.approx(49_918, rel=0.02)
    curve = LightCurve.read("demo/lightcurve.ecsv")
    assert curve.meta["steps"][0] == "from_raw6"
    assert np.mean(curve["rate"].value[:15]) == pytest.approx(8, rel=0.1)
    assert np.nanmax(curve["rate"].value) == pytest.approx(116, rel=0.1)
    assert (tmp_path / "demo" / "lightcurve.png").read_bytes().startswith(b"\x89PNG")
    assert main(["demo", "-o", "demo"]) == 1
