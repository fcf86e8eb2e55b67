"""Puts gphoton_ap's interface in its own place, in the mode that the parent process chose."""

from gphoton_ap.compat import _scripts

_scripts.install(legacy=_scripts.is_legacy())
