"""``gMap`` as a module, with both of the names that gPhoton has had for its function."""

from . import _absent
from ._map import gMap

__all__ = ["gMap", "gmap"]
__getattr__ = _absent.explainer(__name__)

gmap = gMap
