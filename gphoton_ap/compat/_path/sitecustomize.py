"""Python runs this at start-up. It makes ``import gPhoton`` find the module beside it.

A place on ``sys.path`` is not enough, since scripts often put their copy of gPhoton first.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder

_HERE = os.path.dirname(__file__)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> "ModuleSpec | None":
        return PathFinder.find_spec(name, [_HERE]) if name == "gPhoton" else None


sys.meta_path.insert(0, _Finder())

# This file hides any other of its name, which must still run.
_hidden = PathFinder.find_spec("sitecustomize", [each for each in sys.path if each != _HERE])
if __name__ == "sitecustomize" and _hidden and _hidden.loader:
    from importlib.util import module_from_spec

    sys.modules[__name__] = module_from_spec(_hidden)
    _hidden.loader.exec_module(sys.modules[__name__])
