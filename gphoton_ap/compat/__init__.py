"""gPhoton 1.28.9's interface: ``import gphoton_ap.compat as gPhoton``.

Angles are degrees and times are GALEX seconds, all as plain numbers. Results are the corrected
ones unless ``legacy=True`` is given.
"""

from .. import __version__ as __version__
from .._telemetry import connect as _connect  # noqa: F401  registers the file formats
from . import MCUtils, PhotonPipe, _absent, cal, curvetools, dbasetools, galextools, gphoton_utils
from ._scripts import install

# Each of these is a module too. The function takes the name here, and so has the module's names.
from .gAperture import gAperture
from .gFind import gFind
from .gMap import gMap
from .gPipeline import gPipeline

__all__ = [
    "MCUtils",
    "PhotonPipe",
    "cal",
    "curvetools",
    "dbasetools",
    "gAperture",
    "gFind",
    "gMap",
    "gPipeline",
    "galextools",
    "gphoton_utils",
    "install",
]

for _tool in (gAperture, gFind, gMap, gPipeline):
    vars(_tool).update({_tool.__name__: _tool, _tool.__name__.lower(): _tool})

__getattr__ = _absent.explainer(__name__)
_absent.explain_imports(__name__)
