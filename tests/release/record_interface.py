"""List the public interface of the importable gphoton_ap, for later releases to be held to.

Run it once for each release, with that release installed:
python tests/release/record_interface.py NAME
"""

import argparse
import enum
import inspect
import json
import pickle
import sys
import tomllib
import warnings
from importlib import import_module
from pathlib import Path

import astropy.units as u
from astropy.coordinates import SkyCoord

import gphoton_ap
from gphoton_ap import analysis
from gphoton_ap._cli import main
from gphoton_ap.simulate import Flare, Source, Visit, simulate_photons

_COMPAT = "galextools gphoton_utils MCUtils PhotonPipe cal curvetools dbasetools"
MODULES = ["", ".simulate", ".analysis", ".compat", *(f".compat.{m}" for m in _COMPAT.split())]
STAR = SkyCoord(150, 30, unit="deg")
RINGS = 9 * u.arcsec, [15, 25] * u.arcsec


def _is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("gphoton_ap")


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    if issubclass(cls, enum.Enum):
        return {name: int(member) for name, member in cls.__members__.items()}
    found = dict.fromkeys(getattr(cls, "__dataclass_fields__", ()), "attribute")
    for name in {n for base in cls.__mro__ if _is_ours(base) for n in vars(base)}:
        if not name.startswith("_") or name in ("__init__", "__call__"):
            value = getattr(cls, name)
            found[name] = _parameters(value) if inspect.isroutine(value) else "attribute"
    return found


def names():
    """Every public name, with its parameters if it is called."""
    found = {f"gphoton_ap.conf.{name}": "attribute" for name in gphoton_ap.conf}
    for module in (import_module(f"gphoton_ap{name}") for name in MODULES):
        ours = [name for name, value in vars(module).items() if _is_ours(value)]
        for name in getattr(module, "__all__", None) or ours:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if (
                name in ours
                and not hasattr(module, "__all__")
                and value.__module__ != module.__name__
            ):
                continue
            if name.startswith("_"):
                continue
            if inspect.isclass(value):
                found |= {f"{full}.{key}": item for key, item in _members(value).items()}
            is_called = callable(value) and not inspect.isclass(value) and name != "Galex"
            found[full] = _parameters(value) if is_called else "attribute"
    return found


def flags():
    """Each command's flags: where each is stored, how many values it takes, and its default."""
    (commands,) = (a for a in main._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.dest, action.nargs, repr(action.default), action.required]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def programs():
    project = Path(gphoton_ap.__file__).parents[1] / "pyproject.toml"
    return sorted(tomllib.loads(project.read_text())["project"]["scripts"])


def products():
    """One of each thing that a user may hold, from a seeded simulation."""
    visit = Visit("2006-03-01T12:00:00", 60 * u.s, dropouts=[(20, 23) * u.s])
    star = Source(STAR, 5, flares=[Flare("2006-03-01T12:00:40", 60, 1 * u.s, 3 * u.s)])
    flat = [[0.875] * 800] * 800
    raw = simulate_photons(STAR, 25 * u.arcsec, [star], [visit], flat=flat, seed=1)
    photons = raw.calibrate()
    curve = photons.to_lightcurve(*RINGS, time_bin_size=2 * u.s).correct_aperture()
    table = photons.to_lightcurves(STAR, *RINGS, time_bin_size=10 * u.s, names=["star"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        periodogram = curve.periodogram()
        return {
            "photons": photons,
            "curve": curve,
            "folded": curve.barycenter().fold(20 * u.s),
            "table": table,
            "summary": table.summary(),
            "image": photons.to_image(size=15 * u.arcsec),
            "cube": (cube := photons.to_cube(size=15 * u.arcsec, time_bin_size=10 * u.s)),
            "frames": cube.frames,
            "flares": curve.find_flares(distance=10 * u.pc),
            "periodogram": periodogram,
            "peaks": periodogram.peaks,
            "spectra": periodogram.spectra,
            "levels": periodogram.false_alarm_levels,
            "period_test": photons.period_test(7 * u.s),
            "correlations": curve.correlations(),
            "completeness": analysis.flare_completeness(curve, [50], trials=2, seed=1),
            "flag": gphoton_ap.Flag.EDGE | gphoton_ap.Flag.HOTSPOT,
            "error": gphoton_ap.MastError("refused"),
            "scene": (star, visit),
        }


def columns(made):
    return {
        f"{kind} {name}": str(getattr(product[name], "unit", None))
        for kind, product in made.items()
        for name in getattr(product, "colnames", ())
    }


if __name__ == "__main__":
    import lzma

    stem, made = Path(__file__).parent / sys.argv[1], products()
    record = {"names": names(), "flags": flags(), "columns": columns(made)}
    lines = ",\n".join(
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(items.items()))
        + "\n}"
        for part, items in record.items()
    )
    stem.with_suffix(".json").write_text(
        f'{{\n"programs": {json.dumps(programs())},\n{lines}\n}}\n'
    )
    stem.with_suffix(".pickle.xz").write_bytes(lzma.compress(pickle.dumps(made)))
