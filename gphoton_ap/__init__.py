"""GALEX photons as astropy objects: light curves, images, a pipeline and an archive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._algorithms.flags import Flag
    from ._archive.archive import PhotonArchive
    from ._instrument.config import conf
    from ._instrument.errors import GalexWarning, MastError, NoCoverageWarning
    from ._mast.client import Galex, GalexClass
    from ._products.curve_table import LightCurveTable, SurveySummary
    from ._products.light_curve import LightCurve
    from ._products.photon_list import PhotonList
    from ._products.sky_cube import SkyCube
    from ._products.sky_image import SkyImage

__all__ = [
    "Flag",
    "Galex",
    "GalexClass",
    "GalexWarning",
    "LightCurve",
    "LightCurveTable",
    "MastError",
    "NoCoverageWarning",
    "PhotonArchive",
    "PhotonList",
    "SkyCube",
    "SkyImage",
    "SurveySummary",
    "conf",
]

# Names load on first use, so that the command answers --help without importing astropy.
_HOMES = {
    "Flag": "_algorithms.flags",
    "Galex": "_mast.client",
    "GalexClass": "_mast.client",
    "GalexWarning": "_instrument.errors",
    "LightCurve": "_products.light_curve",
    "LightCurveTable": "_products.curve_table",
    "MastError": "_instrument.errors",
    "NoCoverageWarning": "_instrument.errors",
    "PhotonList": "_products.photon_list",
    "PhotonArchive": "_archive.archive",
    "SkyCube": "_products.sky_cube",
    "SkyImage": "_products.sky_image",
    "SurveySummary": "_products.curve_table",
    "conf": "_instrument.config",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not _HOMES[name].startswith(("_instrument", "_algorithms")):
        import_module("._formats.connect", __name__)
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
