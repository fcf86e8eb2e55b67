"""The environment variables that make ``import gPhoton`` give `gphoton_ap.compat`.

They are inherited, so a script's worker processes import the same interface in the same mode.
"""

import os
from pathlib import Path

MODE = "GPHOTON_AP_RUN"
IMPORT_FOLDER = str(Path(__file__).parents[1] / "compat" / "_path")


def variables(legacy: bool) -> dict[str, str]:
    inherited = [part for part in os.environ.get("PYTHONPATH", "").split(os.pathsep) if part]
    return {
        MODE: "legacy" if legacy else "corrected",
        "PYTHONPATH": os.pathsep.join(dict.fromkeys([IMPORT_FOLDER, *inherited])),
    }
