"""GALEX photons as astropy objects: light curves, images, a pipeline and an archive."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._support.pickling import _blank_record as _blank_record

__version__ = "0.3.0"

if TYPE_CHECKING:
    from ._archive.archive import PhotonArchive
    from ._archive.raw_telemetry import RawTelemetry
    from ._formats.native.survey_file import SurveyFile
    from ._mast.client import Galex, GalexClass
    from ._photometry.flags import Flag
    from ._products.curves.light_curve import LightCurve
    from ._products.curves.summary import SurveySummary
    from ._products.curves.table import LightCurveTable
    from ._products.images.radial_profile import RadialProfile
    from ._products.images.sky_cube import SkyCube
    from ._products.images.sky_image import SkyImage
    from ._products.photometry_table import PhotometryTable
    from ._products.photons.photon_list import PhotonList
    from ._support.config import conf
    from ._support.errors import (
        DamagedFileError,
        GalexWarning,
        LimitError,
        MastError,
        NoCoverageWarning,
    )

__all__ = [
    "DamagedFileError",
    "Flag",
    "Galex",
    "GalexClass",
    "GalexWarning",
    "LightCurve",
    "LightCurveTable",
    "LimitError",
    "MastError",
    "NoCoverageWarning",
    "PhotometryTable",
    "PhotonArchive",
    "PhotonList",
    "RadialProfile",
    "RawTelemetry",
    "SkyCube",
    "SkyImage",
    "SurveyFile",
    "SurveySummary",
    "conf",
]

# Names load on first use, so that the command answers --help without importing astropy.
_HOMES = {
    "DamagedFileError": "_support.errors",
    "Flag": "_photometry.flags",
    "Galex": "_mast.client",
    "GalexClass": "_mast.client",
    "GalexWarning": "_support.errors",
    "LightCurve": "_products.curves.light_curve",
    "LightCurveTable": "_products.curves.table",
    "LimitError": "_support.errors",
    "MastError": "_support.errors",
    "NoCoverageWarning": "_support.errors",
    "PhotonList": "_products.photons.photon_list",
    "PhotonArchive": "_archive.archive",
    "PhotometryTable": "_products.photometry_table",
    "RadialProfile": "_products.images.radial_profile",
    "RawTelemetry": "_archive.raw_telemetry",
    "SkyCube": "_products.images.sky_cube",
    "SkyImage": "_products.images.sky_image",
    "SurveyFile": "_formats.native.survey_file",
    "SurveySummary": "_products.curves.summary",
    "conf": "_support.config",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not _HOMES[name].startswith(("_support", "_photometry")):
        import_module("._telemetry.connect", __name__)
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
