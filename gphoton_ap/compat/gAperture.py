"""``gAperture`` as a module, with both of the names that gPhoton has had for its function."""

from . import _absent
from ._aperture import gAperture

__all__ = ["gAperture", "gaperture"]
__getattr__ = _absent.explainer(__name__)

gaperture = gAperture
