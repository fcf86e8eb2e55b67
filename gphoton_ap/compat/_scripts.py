"""Answering ``import gPhoton``, for scripts that are run with no edit."""

import os
import sys

from .._support.script_mode import IMPORT_FOLDER, MODE, variables
from . import _absent

_NAME = "gPhoton"


def is_installed() -> bool:
    return bool(os.environ.get(MODE))


def is_legacy() -> bool:
    return os.environ.get(MODE) == "legacy"


def install(legacy: bool = False) -> None:
    """Make ``import gPhoton`` give this interface, in this process and those that it starts.

    From then on `gAperture` replaces an existing ``csvfile``, as gPhoton's does. This is what
    ``gphoton-ap run`` does for a script; call it in a notebook's first cell.

    Parameters
    ----------
    legacy : bool, optional
        Use gPhoton's arithmetic in every call, as if each were given ``legacy=True``.

    Examples
    --------
    >>> import gphoton_ap.compat
    >>> gphoton_ap.compat.install()  # doctest: +SKIP
    >>> from gPhoton.gAperture import gaperture  # doctest: +SKIP
    """
    os.environ.update(variables(legacy))
    for name in [name for name in sys.modules if name.partition(".")[0] == _NAME]:
        del sys.modules[name]  # a real gPhoton's, which would be mixed with these
    for name, module in list(sys.modules.items()):
        if name == __package__ or name.startswith(f"{__package__}."):
            sys.modules[_NAME + name.removeprefix(__package__)] = module
    _absent.explain_imports(_NAME)
    # multiprocessing hands sys.path to the workers that it spawns; other programs get the variable.
    if IMPORT_FOLDER not in sys.path:
        sys.path.insert(0, IMPORT_FOLDER)
