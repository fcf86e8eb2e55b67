"""``gPipeline`` as a module, with both of the names that gPhoton has had for its function."""

from . import _absent
from ._pipeline import gPipeline

__all__ = ["gPipeline", "gpipeline"]
__getattr__ = _absent.explainer(__name__)

gpipeline = gPipeline
