"""``gFind`` as a module, with both of the names that gPhoton has had for its function."""

from . import _absent
from ._find import gFind

__all__ = ["gFind", "gfind"]
__getattr__ = _absent.explainer(__name__)

gfind = gFind
