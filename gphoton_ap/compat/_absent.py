"""Errors that say what to use in place of the parts of gPhoton that are not here."""

import inspect
import sys
from collections.abc import Callable
from importlib.abc import MetaPathFinder
from opcode import opname
from types import FrameType
from typing import NoReturn

_PIPELINE = "use gPipeline, or gphoton_ap.PhotonList.from_raw6, which runs every step"
_QUERIES = (
    "use gphoton_ap.Galex: query_region for photons, query_coverage for times, query_catalog for "
    "the MCAT and query_aspect for the pointing"
)
_IMAGES = "use gMap, or to_image and to_cube of a gphoton_ap.PhotonList"
_CURVES = "use gAperture, or to_lightcurve of a gphoton_ap.PhotonList"

# For gPhoton's modules: the whole of an absent one, or the rest of one that is here in part.
_INSTEAD = {
    "gQuery": _QUERIES,
    "dbasetools": _QUERIES,
    "imagetools": _IMAGES,
    "gMap": _IMAGES,
    "curvetools": _CURVES,
    "gAperture": _CURVES,
    "gFind": "use gFind, or gphoton_ap.Galex.query_coverage",
    "CalUtils": _PIPELINE,
    "PhotonPipe": _PIPELINE,
    "gPipeline": _PIPELINE,
    "cal": "use cal.flat or cal.mask; gphoton_ap.PhotonList.from_raw6 loads the other tables",
    "FileUtils": "use gphoton_ap.Galex.download_eclipse and query_aspect, or PhotonList.read",
    "gnomonic": "use astropy.wcs.WCS with a TAN projection",
    "gCalrun": "use gphoton_ap.analysis.compare_with_catalog",
    "analysis": "use gphoton_ap.analysis, and the methods of gphoton_ap.LightCurve",
    "gphoton_args": "use argparse; gphoton-ap aperture --help lists the old flags",
    "regtestutils": "use gphoton_ap.analysis.compare_with_catalog",
    "gphoton_utils": "use gphoton_ap.LightCurve.read, and the curve's methods",
    "galextools": "use the columns and corrections of a gphoton_ap.LightCurve",
    "MCUtils": "use numpy and astropy.coordinates",
}
_LISTED = 'the manual\'s page "Coming from gPhoton" lists what is here'


def _message(module: str, name: str) -> str:
    owner = module.rpartition(".")[2]
    advice = _INSTEAD.get(owner) or _INSTEAD.get(name)
    full = f"{owner}.{name}" if owner in _INSTEAD else name
    return f"gphoton_ap's stand-in for gPhoton has no {full}; " + (
        f"{advice} ({_LISTED})" if advice else _LISTED
    )


def _is_importing(frame: FrameType | None) -> bool:
    return frame is not None and opname[frame.f_code.co_code[frame.f_lasti]] == "IMPORT_FROM"


def explainer(module: str) -> Callable[[str], NoReturn]:
    """A ``__getattr__`` for the module of this name."""

    def refuse(name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        # "from ... import" would drop an AttributeError's text, and hasattr takes no other error.
        here = inspect.currentframe()
        kind = ImportError if _is_importing(here and here.f_back) else AttributeError
        raise kind(_message(module, name))

    return refuse


class _Refuser(MetaPathFinder):
    """Answers ``import package.gQuery``."""

    def __init__(self, package: str) -> None:
        self.package = package

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        package, _, name = fullname.rpartition(".")
        if package != self.package or name.startswith("_"):
            return
        if name not in vars(sys.modules[package]):
            raise ModuleNotFoundError(_message(package, name), name=fullname)


def explain_imports(package: str) -> None:
    """Refuse, with advice, the public modules that a package has not already loaded."""
    if not any(isinstance(each, _Refuser) and each.package == package for each in sys.meta_path):
        sys.meta_path.insert(0, _Refuser(package))
