"""The find, aperture and map commands."""

import gzip
import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from fake_mast import DAY, START
from matplotlib.image import imread
from reference import TARGET

import gphoton_ap.compat as gPhoton
from gphoton_ap import LightCurve, PhotonList, SkyCube, SkyImage
from gphoton_ap._cli import main
from gphoton_ap.compat.gphoton_utils import read_lc

pytestmark = pytest.mark.usefixtures("fake_mast")
SKYPOS = ("--skypos", "[244.27247, 55.268069]")
TOTAL = "NUV: 299.0s (raw) in 2 exposures.\n"


@pytest.mark.parametrize(
    "position",
    [
        SKYPOS,
        ("-r", "244.27247", "-d", "55.268069"),
        ("--ra", "16:17:05.39", "--dec", "+55:16:05"),
        ("--ra", "244.27247", "--dec", "55d16m05s"),
        ("16:17:05.39", "+55:16:05"),
        ("16h17m05.39s +55d16m05s",),
        ("244.27247", "55.268069"),
        ("CR", "Dra"),
        ("--target", "CR Dra"),
    ],
)
def test_ways_to_give_a_position(command, monkeypatch, position):
    monkeypatch.setattr(SkyCoord, "from_name", {"CR Dra": TARGET}.__getitem__)
    assert command("find", *position, "-b", "nuv", "--total") == (0, TOTAL, "")


def test_a_southern_declination_is_not_an_option(command):
    status, out, err = command("find", "-b", "FUV", "-r", "1:00:00", "-d", "-00:30:00")
    assert (status, out) == (0, "No FUV exposure time in database.\n")
    assert (
        err == "gphoton-ap: warning: no coverage: GALEX never observed 15.00000 -0.50000 in FUV\n"
    )


@pytest.mark.parametrize(
    "times",
    [
        ("--t0", "800000010", "--tmax", "8.0000003e8"),
        ("--t0", "2005-05-13T06:13:30", "--t1", "2005-05-13 08:13:50+02:00"),
        ("--trange", "[800000010,800000030]"),
        ("--tranges", "[['2005-05-13T06:13:30', '2005-05-13T06:13:50']]"),
    ],
)
def test_ways_to_give_times(command, times):
    out = command("find", *SKYPOS, "-b", "NUV", "--gaper", *times)[1]
    assert out.splitlines()[1] == "[[800000010.000, 800000030.000]]"


@pytest.mark.parametrize("name", ["v.csv", "v.ecsv", "v.fits.gz", "v.parquet"])
def test_find_saves_a_table(command, name):
    assert command("find", *SKYPOS, "--quiet", "--suggest", "-f", name) == (0, "", "")
    table = Table.read(name)
    assert list(table["exposure"]) == [199, 100, 199, 100]
    assert table["start"][0] == "2005-05-13T06:13:20.995"


def test_aperture_takes_gphotons_flags(command):
    flags = "-b NUV -a 0.0045 -i 0.015 -o 0.02 -s 50 --t0 800000000 --t1 800000100 -f a.csv"
    more = "--addhdr --bgmaskdepth 20 --bgmaskradius 1.5 --retries 3 -v 2 --legacy --clobber"
    status, out, _ = command(*SKYPOS, *flags.split(), *more.split(), program=main.gaperture)
    expected = gPhoton.gAperture(
        "NUV", [244.27247, 55.268069], 0.0045, annulus=[0.015, 0.02], stepsz=50,
        trange=[800000000, 800000100], legacy=True,
    )  # fmt: skip
    assert (status, out) == (0, "Wrote 2 bins to a.csv\n")
    for name, column in read_lc("a.csv").items():
        np.testing.assert_array_equal(column, expected[name])
    assert LightCurve.read("a.csv").correct_aperture().band == "NUV"


def test_the_grid_starts_from_gphotons_default_time(command):
    for legacy, visits in (((), 2), (("--legacy",), 3)):
        command("aperture", *SKYPOS, "--mcataper", 7, "-s", "5min", "-f", "a.csv", "--ow", *legacy)
        start = read_lc("a.csv")["t0"].to_numpy()
        assert (start - 599999999.995) % 300 == pytest.approx(0, abs=1e-4)
        assert len(set(np.round((start - START) / DAY))) == visits


def test_native_files_and_pictures(command):
    sizes = ("-a", '17.3"', "--annulus", "[1arcmin,70arcsec]", "-s", "20s")
    files = ("-f", "a.ecsv", "--photoncsvfile", "p.parquet", "--plot", "a.png", "--stamp", "s.jpg")
    assert command("aperture", *SKYPOS, *sizes, *files) == (0, "", "")
    curve = LightCurve.read("a.ecsv").correct_aperture().rebin(time_bins="all")[0]
    assert abs(curve["rate"].value - 20) < 3 * curve["rate_err"].value
    assert len(PhotonList.read("p.parquet")) > curve["counts"]
    command("find", *SKYPOS, "--plot", "f.png")
    for name in ("a.png", "s.jpg", "f.png"):
        assert imread(name).std() > 0


def test_a_gz_name_is_compressed_and_can_be_added_to(command, folder):
    for name in ("a.csv", "a.csv.gz"):
        for _ in range(2):
            assert command("aperture", *SKYPOS, "-a", 0.004, "-f", name, "--iocode", "a")[0] == 0
    assert gzip.decompress((folder / "a.csv.gz").read_bytes()) == (folder / "a.csv").read_bytes()
    assert len(read_lc("a.csv.gz")) == 4


def test_suggest(command):
    status, out, _ = command("aperture", "244.27247", "55.2675", "--suggest", "--coadd")
    lines = out.splitlines()
    assert status == 0
    assert lines[:3] == [
        "Recentering on [244.272470, 55.268069]",
        "Setting radius to 0.003",
        "Setting annulus to [0.009, 0.015]",
    ]
    assert lines[-1].startswith("2005-05-13T06:13:20.995 800000000.995")
    _, out, err = command("aperture", "244.27247", "55.255", "--suggest", "--calpath", "gone")
    assert "Setting radius to 0.00166667" in out
    assert "found no catalogue source" in err
    assert "--calpath is ignored" in err


def test_map(command):
    flags = "--raangle 0.02 --decangle 0.01 --frame 100 --count c.fits --intensity_coadd i.fits"
    assert command(*SKYPOS, *flags.split(), "--memlight", 50, program=main.gmap) == (0, "", "")
    assert fits.getdata("c.fits").shape == (3, 24, 27)
    command("map", *SKYPOS, "--skyrange", "[0.02,0.01]", "-s", 100, "-f", "cube.fits", "--suggest")
    np.testing.assert_array_equal(SkyCube.read("cube.fits").counts, fits.getdata("c.fits"))
    out = command(
        "map", *SKYPOS, "--size", "30arcsec", "--coadd", "-f", "a.fits", "--plot", "a.png", "-v"
    )[1]
    assert out == "Wrote a.fits, a.png\n"
    assert SkyImage.read("a.fits").shape == (20, 20)
    command(
        "map", *SKYPOS, "-a", "0.005", "--t0", START, "--t1", START + 40, "-s", 20, "-f", "a.gif"
    )
    assert imread("a.gif").std() > 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("find", "give one position"),
        ("find 1 2 --skypos [3,4]", "got '1 2' and '3,4'"),
        ("find -r 5", "--ra and --dec go together"),
        ("find -r five -d 3", "--ra must be degrees or sexagesimal"),
        ("find 10 100", "cannot read the position"),
        ("find @ -b UV", "invalid choice"),
        ("find @ --t0 yesterday", "neither GALEX seconds nor an ISO date"),
        ("find @ --t0 2006", "looks like a year"),
        ("find @ --t0 53305.2", "looks like an MJD"),
        ("aperture @ -a 0.004 --trange [2453305.5,9e8]", "looks like a Julian date"),
        ("aperture @ -a 0.004 -f a.xlsx", "end it in .csv"),
        ("aperture @ -a 0.004 --photoncsvfile a.PNG", "use --plot"),
        ("map @ -a 0.01 --count a.png", "end it in .fits"),
        ("find @ --trange [1,2,3]", "not a pair"),
        ("find @ --t0 8e8 --trange [8e8,9e8]", "not both"),
        ("find @ --retries -1", "0 or more"),
        ("find @ -f a.docx", "cannot tell a format"),
        ("find @ --plot a.txt", "must name a picture"),
        ("find @ -f kept.csv", "--overwrite"),
        ("aperture @", "give the aperture's radius"),
        ("aperture @ -a 17.3", "radius is in degrees"),
        ("aperture @ -a 3furlongs", "not a size"),
        ("aperture @ -a 0.004 --apercode 3", "not both"),
        ("aperture @ -a 0.004 -i 0.01", "go together"),
        ("aperture @ -a 0.004 -i 0.01 -o 0.02 --annulus [0.01,0.02]", "not both"),
        ("aperture @ -a 0.004 --annulus [1,2,3,4]", "not one pair"),
        ("aperture @ -a 0.004 -f kept.csv", "--overwrite"),
        ("aperture @ -a 0.004 -f nowhere/a.csv", "there is no folder"),
        ("aperture @ -a 0.004 -f a.fits --legacy", "end its name in .csv"),
        ("aperture @ -a 0.004 --t0 2005-05-15 --t1 2005-05-16", "--detsize 1.25 includes"),
        ("aperture @ -a 0.004 --t0 800000063 --t1 800000070 -s 1", "no coverage"),
        ("aperture 10 10 -a 0.004 -f a.csv", "GALEX never observed"),
        ("map @ -a 0.01", "name a file"),
        ("map @ --count a.fits", "give the size one way"),
        ("map @ --raangle 0.1 --count a.fits", "go together"),
        ("map @ -a 0.01 -f a.png", "use --plot"),
        ("map @ -a 0.01 -f a.fits --legacy", "use --count"),
        ("map @ -a 0.01 --count kept.csv", "--overwrite"),
        ("map @ -a 0.01 --count a.fits --intensity a.fits", "two outputs"),
    ],
)
def test_errors_are_one_line_and_write_nothing(command, folder, line, message):
    (folder / "kept.csv").write_text("mine")
    status, _, err = command(*line.replace("@", "244.27247 55.268069").split())
    assert status in (1, 2)
    assert message in err
    assert err.count("\n") == 1
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


def test_a_server_that_is_down_is_one_line(command, fake_mast):
    fake_mast.always = "503"
    status, _, err = command("find", "12", "34", "--retries", 0)
    assert (status, err.count("\n")) == (1, 1)
    assert "503" in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt, 130, "interrupted"),
        (BrokenPipeError, 141, ""),
        (KeyError, 1, "GPHOTON_AP_DEBUG=1"),
    ],
)
def test_surprises_have_no_traceback(command, monkeypatch, error, status, message):
    def fail(_):
        raise error

    monkeypatch.setattr("gphoton_ap._cli.find.run", fail)
    result = command("find")
    assert result[0] == status
    assert message in result[2]


@pytest.mark.parametrize("program", ["gFind", "gAperture", "gMap", "gPipeline"])
def test_gphotons_programs_are_installed(command, program):
    (installed,) = entry_points(group="console_scripts", name=program)
    status, out, _ = command("--help", program=installed.load())
    assert status == 0
    assert f"examples:\n  {program} " in out


def test_help_imports_nothing_heavy():
    script = (
        "import atexit, sys; from gphoton_ap._cli.main import main; "
        "atexit.register(lambda: print({'numpy', 'astropy'} & set(sys.modules))); main(['map', "
        "'--help'])"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout.endswith("set()\n")
