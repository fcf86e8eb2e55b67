"""The Python that a star's page offers, to make its curves and searches again."""

import textwrap
from collections.abc import Sequence

from ..._photometry.curve_data import CurveData

_HEAD = "import astropy.units as u\nfrom astropy.coordinates import SkyCoord\n"
_HEAD += "from astropy.time import Time\nimport gphoton_ap\n"
_REPEATABLE = ("correct_", "remove_dither", "repair_background", "barycenter")


def star_code(curves: Sequence[CurveData]) -> str:
    last = curves[-1].band.lower()
    lines = [line for curve in curves for line in _curve_code(curve)]
    if curves[0].axis.fold is None:
        lines += [
            f"{kind} = {last}.find_{kind}(keep_instrumental=True)" for kind in ("flares", "dips")
        ]
        lines += [f"periods = {last}.periodogram().peaks"]
    return "\n".join([_HEAD if "SkyCoord" in "".join(lines) else "import gphoton_ap\n", *lines])


def _curve_code(curve: CurveData) -> list[str]:
    """Lines that make a curve again, as nearly as its ``meta`` says."""
    name, steps = curve.reduction.band_name.lower(), list(curve.meta.get("steps", ()))
    if "get_lightcurve" in steps and "call" in curve.meta:
        later = steps[steps.index("get_lightcurve") + 1 :]
        if all(step.startswith(_REPEATABLE) for step in later):
            return [f"{name} = {curve.meta['call']}", *(f"{name} = {name}.{s}()" for s in later)]
    made = textwrap.wrap(f"Made by {', '.join(map(str, steps))}", 90) if steps else []
    return [
        *(f"# {line}" for line in made),
        f'{name} = gphoton_ap.LightCurve.read("{name}.ecsv")  # as written by curve.write',
    ]
