"""gPhoton 1.28.9's interface: ``import gphoton_ap.compat as gPhoton``.

Angles are degrees and times are GALEX seconds, all as plain numbers. Results are the corrected
ones unless ``legacy=True`` is given.
"""

from .. import __version__ as __version__
from .._telemetry import connect as _connect  # noqa: F401  registers the file formats
from . import galextools, gphoton_utils
from ._aperture import gAperture
from ._find import gFind
from ._map import gMap
from ._pipeline import gPipeline

__all__ = ["gAperture", "gFind", "gMap", "gPipeline", "galextools", "gphoton_utils"]
