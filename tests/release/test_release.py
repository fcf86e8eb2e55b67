"""What each release offered is still offered, and the simulated products it pickled still load."""

import io
import json
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import astropy
import astropy.units as u
import numpy as np
import pytest
from release import record_interface as today

from gphoton_ap import Galex, LightCurve, PhotonArchive, conf

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RECALIBRATED = {"threshold"}  # its default follows from a stated rate of false alarms
PUBLIC = {"gphoton_ap", "gphoton_ap.analysis", "gphoton_ap.simulate"}


@pytest.fixture(params=sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def made():
    return today.products()


def _breaks(before, after):
    """The ways in which a call that fitted the first parameters might not fit the second."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(after)}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR"):
            if kind not in [k for _, k, _ in after]:
                yield f"{kind} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default and name not in RECALIBRATED:
            yield f"{name} has a new default"
    old = [name for name, _, _ in before]
    for name, kind, default in after:
        if name not in old and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_the_check_of_calls_sees_each_kind_of_break():
    a, b = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]
    assert not list(_breaks([a], [a, b]))
    for after in ([a], [b, a], [a, ["b", POSITIONAL[1], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]):
        assert list(_breaks([a, b], after))


def test_every_name_is_called_as_it_was(released):
    now = today.names()
    assert not released["names"].keys() - now.keys()
    broken = {
        name: list(_breaks(before, now[name])) if isinstance(before, list) else before != now[name]
        for name, before in released["names"].items()
    }
    assert not {name: how for name, how in broken.items() if how}


def test_every_program_and_flag_remains(released):
    now = today.flags()
    assert set(released["programs"]) <= set(today.programs())
    assert not released["flags"].keys() - now.keys()
    for flag, (*form, required) in released["flags"].items():
        assert now[flag][:3] == form, flag
        assert required or not now[flag][3], flag


def test_every_column_keeps_its_unit(released, made):
    assert not released["columns"].items() - today.columns(made).items()


@pytest.mark.skipif(astropy.__version__ < "8", reason="they hold astropy 8's own classes")
@pytest.mark.parametrize("path", sorted(HERE.glob("*.pickle.xz")), ids=lambda path: path.name)
def test_released_pickles_load_and_work(path, made, tmp_path):
    old = pickle.loads(lzma.decompress(path.read_bytes()))
    again = old["photons"].to_lightcurve(*today.RINGS, time_bin_size=2 * u.s).correct_aperture()
    old["curve"].write(tmp_path / "curve.fits")
    for curve in (again, made["curve"], LightCurve.read(tmp_path / "curve.fits")):
        for name in ("counts", "exposure", "rate", "rate_err", "flags"):
            assert u.allclose(curve[name], old["curve"][name], rtol=1e-12)
    for kind in ("curve", "folded"):
        assert old[kind].rebin()["counts"].sum() == made["curve"]["counts"].sum()
    assert u.allclose(old["table"].curve("star")["rate"], made["table"]["rate"])
    assert np.array_equal(old["cube"].coadd().counts, made["image"].counts)
    assert old["periodogram"].plot().lines
    assert old["periodogram"].best_period.unit == u.s
    assert (old["flag"], type(old["error"])) == (made["flag"], type(made["error"]))


def test_a_new_process_loads_pickles_of_either_age(made, tmp_path):
    (tmp_path / "new").write_bytes(pickle.dumps(made["curve"].meta["reduction"]))
    (tmp_path / "old").write_bytes(b"cgphoton_ap._algorithms.rates\nReduction\n(VNUV\ntR.")
    code = "import pickle; print(*(pickle.load(open(n, 'rb')).band.name for n in ('new', 'old')))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "NUV NUV\n", done.stderr


def test_new_pickles_name_no_private_module(made):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    archive = PhotonArchive(HERE.parent / "stored" / "v1" / "archive")
    loaded, *_ = Watcher(io.BytesIO(pickle.dumps((made, archive, Galex, conf)))).load()
    assert {module for module in named if module.startswith("gphoton_ap")} == PUBLIC
    assert loaded["photons"].exposure == made["photons"].exposure
    assert loaded["curve"].meta["steps"] == made["curve"].meta["steps"]
