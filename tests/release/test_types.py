"""The interface's types, as an editor or a type checker sees them."""

import inspect
import os
import re
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from release import record_interface

ROOT = Path(__file__).parents[2]
CLASSES = """
from astropy import units as u
from gphoton_ap import Galex
photons = Galex.query_region("1 2", 1 * u.arcmin)
reveal_type(photons.calibrate()[:5])  # PhotonList
reveal_type(photons.to_lightcurve(6 * u.arcsec).correct_aperture().rebin())  # LightCurve
reveal_type(Galex.get_lightcurve("CR Dra")[:5].remove_dither())  # LightCurve
reveal_type(photons.to_cube()[0])  # SkyImage
reveal_type(Galex.query_object("CR Dra", band="FUV", cache=False))  # PhotonList
reveal_type(Galex.query_region("1 2", get_query_payload=True))  # dict
"""


def test_few_parameters_are_untyped():
    functions = {}
    for name, form in record_interface.names().items():
        if isinstance(form, list):
            package, *path = name.split(".")
            function = reduce(getattr, path, import_module(package))
            functions[inspect.unwrap(getattr(function, "__func__", function))] = name
    untyped = [
        (name, parameter)
        for function, name in functions.items()
        for parameter, kind in getattr(function, "__annotations__", {}).items()
        if kind is Any
    ]
    assert len(functions) > 90
    assert len(untyped) <= 10, untyped


def test_mypy_passes_the_readme_and_knows_each_class(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "readme.py").write_text("\n".join(examples))
    (tmp_path / "classes.py").write_text(CLASSES)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--ignore-missing-imports", "--follow-imports=silent", "."],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    revealed = re.findall(r'Revealed type is "(?:\w+\.)*(\w+)', done.stdout)
    assert revealed == re.findall(r"# (\w+)", CLASSES)
