"""Puts gphoton_ap's interface in its own place, in the mode that the parent process chose."""

import sys
from importlib.util import find_spec
from pathlib import Path

if find_spec("gphoton_ap") is None:  # the parent ran it from a folder, without installing it
    sys.path.append(str(Path(__file__).parents[3]))

from gphoton_ap.compat import _scripts

_scripts.install(legacy=_scripts.is_legacy())
