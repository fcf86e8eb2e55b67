"""Scripts written for gPhoton, run with no edit."""

import os
import pickle
import subprocess
import sys

import pytest
from reference import TARGET

import gphoton_ap.compat as gPhoton

SKYPOS = [float(TARGET.ra.deg), float(TARGET.dec.deg)]
SPELLINGS = [
    "import gPhoton; tool = gPhoton.{Name}",
    "import gPhoton as gp; tool = gp.{Name}.{name}",
    "from gPhoton import {Name} as tool",
    "from gPhoton import *; tool = {Name}",
    "from gPhoton import {Name}; tool = {Name}.{Name}",
    "from gPhoton.{Name} import {name} as tool",
    "from gPhoton.{Name} import {Name} as tool",
    "from gPhoton.{Name} import *; tool = {name}",
    "import gPhoton.{Name} as tool",
    "import gPhoton.{Name}; tool = gPhoton.{Name}",
    "import gPhoton.{Name}; tool = gPhoton.{Name}.{name}",
]
TOOLS = ["gAperture", "gFind", "gMap", "gPipeline"]
ABSENT = {
    "import gPhoton.gQuery": "Galex: query_region",
    "from gPhoton import gQuery": "Galex: query_region",
    "from gPhoton.gQuery import getArray": "Galex: query_region",
    "from gPhoton.dbasetools import get_mags": "no dbasetools.get_mags; use gphoton_ap.Galex",
    "import gPhoton.imagetools as it": "use gMap",
    "import gPhoton.nothing": "lists what is here",
}


def run(*words):
    command = [sys.executable, "-m", "gphoton_ap", "run", *words]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("name", TOOLS)
def test_each_spelling_gives_the_function(name):
    for spelling in SPELLINGS:
        line = spelling.format(Name=name, name=name.lower())
        line = line.replace("import gPhoton;", "import gPhoton as alias;").replace(
            "= gPhoton", "= alias" if "import gPhoton;" in line else "= gPhoton"
        )
        exec(line.replace("gPhoton", "gphoton_ap.compat"), found := {})
        assert found["tool"] is getattr(gPhoton, name), line
    assert pickle.loads(pickle.dumps(found["tool"])) is found["tool"]


def test_absent_names_say_what_to_use():
    for line, advice in ABSENT.items():
        with pytest.raises(ImportError, match=advice):
            exec(line.replace("gPhoton", "gphoton_ap.compat"), {})
    with pytest.raises(AttributeError, match="no gQuery; use gphoton_ap"):
        _ = gPhoton.gQuery
    assert not hasattr(gPhoton.galextools, "nothing")


def test_legacy_replaces_files_as_gphoton_does(fake_mast, folder):
    for name in ("lc.csv", "photons.csv"):
        (folder / name).write_text("old")
    gPhoton.gAperture("NUV", SKYPOS, 0.002, "lc.csv", photoncsvfile="photons.csv", legacy=True)
    assert (folder / "lc.csv").read_text().startswith("t0,t1,")
    assert (folder / "photons.csv").read_text().startswith("t,")


def test_a_script_runs_unedited(fake_mast, folder):
    imports = "\n".join(
        f"{spelling.format(Name=name, name=name.lower())}\nassert tool.__name__ == {name!r}"
        for name in TOOLS
        for spelling in SPELLINGS
    )
    (folder / "lc.csv").write_text("old")
    (folder / "code").mkdir()
    (folder / "code" / "beside.py").write_text("import gPhoton.galextools as gt")
    (folder / "code" / "old.py").write_text(f"""
import sys
from beside import gt
{imports}
for line, advice in {ABSENT}.items():
    try:
        exec(line)
    except ImportError as error:
        assert advice in str(error), error
    else:
        raise AssertionError(line)
if __name__ == "__main__":
    found = gPhoton.gAperture("NUV", {SKYPOS}, gt.aper2deg(4), csvfile=sys.argv[1])
    print(sys.argv[2:], "legacy" in found["params"]["version"])
    sys.exit(3)
""")
    done = run("code/old.py", "lc.csv", "--legacy", "-h")
    assert (done.returncode, done.stdout) == (3, "['--legacy', '-h'] False\n"), done.stderr
    assert (folder / "lc.csv").read_text().startswith("t0,t1,")


def test_legacy_reaches_every_call_and_spawned_workers(fake_mast, folder):
    (folder / "old.py").write_text(f"""
import multiprocessing
from astropy.io import fits
from gPhoton import gAperture, gFind, gMap

def version(band):
    return gAperture(band, {SKYPOS}, 0.002, csvfile="lc.csv")["params"]["version"]

if __name__ == "__main__":
    print(gFind("NUV", skypos={SKYPOS}, maxgap=1e5, quiet=True)["NUV"]["expt"])
    gMap("FUV", cntfile="map.fits", skypos={SKYPOS}, skyrange=[0.01, 0.01])
    print(fits.getval("map.fits", "VERSION").split()[-1])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.map(version, ["FUV"])[0].split()[-1])
""")
    done = run("--legacy", "old.py")
    assert done.stdout.split() == ["86500.0", "legacy", "legacy"], done.stderr


def test_a_failure_is_shown_as_python_shows_it(folder):
    (folder / "old.py").write_text("import gPhoton\ngPhoton.gQuery.getArray('')\n")
    done = run("old.py")
    assert done.returncode == 1
    assert done.stderr.splitlines()[1].endswith('old.py", line 2, in <module>')
    assert "use gphoton_ap.Galex" in done.stderr


UNCLOSED = """
import gPhoton
out = open("lines.txt", "w")
def note(k):
    print(k, file=out)
for k in range(100):
    note(k)
"""
STATE = """
import gc, sys, warnings
print(sys.argv, sys.path[0], __file__, __spec__, sys.stdout.errors, "numpy" in sys.modules)
print(gc.get_threshold(), gc.isenabled(), gc.get_freeze_count(), sys.flags)
print(sys.modules["__main__"].__dict__ is globals(), sys.modules["sitecustomize"].OWN)
warnings.warn("mine")
raise KeyboardInterrupt
"""


def test_a_file_left_open_keeps_its_lines(command, folder):
    (folder / "old.py").write_text(UNCLOSED)
    for status in (lambda: run("old.py").returncode, lambda: command("run", "old.py")[0]):
        (folder / "lines.txt").write_text("")
        assert status() == 0
        assert (folder / "lines.txt").read_text().split() == [str(k) for k in range(100)]


def test_a_script_finds_everything_as_under_python(folder, monkeypatch):
    (folder / "old.py").write_text(STATE)
    (folder / "site").mkdir()
    (folder / "site" / "sitecustomize.py").write_text("OWN = 'it ran'")
    monkeypatch.setenv("PYTHONPATH", str(folder / "site"), prepend=os.pathsep)
    words = ["./old.py", "--", "-x"]
    ours = run(*words)
    plain = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert "True it ran" in plain.stdout
    assert vars(ours) | {"args": None} == vars(plain) | {"args": None}


def test_a_copy_of_gphoton_beside_the_script_is_not_used(folder):
    (folder / "gPhoton").mkdir()
    (folder / "gPhoton" / "__init__.py").write_text("raise SystemExit('the old one')")
    (folder / "old.py").write_text("import gPhoton.gFind; print(gPhoton.__name__)")
    assert run("old.py").stdout == "gphoton_ap.compat\n"


def test_python_2_is_pointed_out(folder):
    (folder / "old.py").write_text("print 'old'")
    done = run("old.py")
    assert done.returncode == 1
    assert "SyntaxError" in done.stderr
    assert "convert it to Python 3" in done.stderr


def test_what_is_not_a_script_is_named(command, folder):
    (folder / "old.ipynb").write_text("{}")
    assert "compat.install()" in command("run", "old.ipynb")[2]
    assert "there is no file old.py" in command("run", "old.py")[2]
