"""The Python that a page offers, to get its curves and repeat its searches."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from ..._photometry.curve_data import CurveData
from ..._support import saved_curves

_IMPORT = "import gphoton_ap\n"
_CALL_IMPORTS = (
    "import astropy.units as u\nfrom astropy.coordinates import SkyCoord\n"
    "from astropy.time import Time\n"
)
# The steps that need no argument.
_REPEATABLE = (
    "correct_aperture", "correct_coverage", "correct_detector_position", "correct_nonlinearity",
    "remove_dither", "repair_background", "barycenter",
)  # fmt: skip


def saved_file(curve: CurveData) -> Path | None:
    return saved_curves.find(curve["rate"], curve.meta)


def star_code(curves: Sequence[CurveData], searched: bool) -> str:
    names = [curve.band.lower() for curve in curves]
    uses = [f"{name}.plot()" for name in names]
    if searched:
        uses += [
            f"flares = {names[-1]}.find_flares(keep_instrumental=True)",
            f"dips = {names[-1]}.find_dips(keep_instrumental=True)",
            f"periods = {names[-1]}.periodogram().peaks",
        ]
    origins = [_origin(curve) for curve in curves]
    if not all(origins):
        return _function(names, uses, "flares, dips, periods" * searched)
    lines = [line for origin in origins for line in origin]
    imports = _CALL_IMPORTS * any("SkyCoord(" in line for line in lines) + _IMPORT
    return "\n".join([imports, *lines, *uses])


def survey_code(
    path: Path | None, streamed: bool, searches: Sequence[str], first: tuple[int, float, str] | None
) -> str:
    """``searches`` are "candidates" or "variables"; ``first`` is a source, radius and band."""
    uses = [f"{name} = table.find_{name}(keep_instrumental=True)" for name in searches]
    imports = ""
    if first is not None:
        imports = "import astropy.units as u\n"
        uses.append("table.curve({}, {!r} * u.arcsec, {!r}).plot()".format(*first))
    if path is None:
        return imports + "\n" * bool(imports) + _function(["table"], uses, ", ".join(searches))
    reader = "SurveyFile" if streamed else "LightCurveTable.read"
    return "\n".join([imports + _IMPORT, f"table = gphoton_ap.{reader}({str(path)!r})", *uses])


def _origin(curve: CurveData) -> list[str]:
    """Lines that query or read a curve again; none if it was only ever in memory."""
    name, steps = curve.band.lower(), list(curve.meta.get("steps", ()))
    if "get_lightcurve" in steps and "call" in curve.meta:
        later = steps[steps.index("get_lightcurve") + 1 :]
        own_rates = "correct_detector_position" in later and "noise_rate" not in curve
        if all(step in _REPEATABLE for step in later) and not own_rates:
            return [f"{name} = {curve.meta['call']}", *(f"{name} = {name}.{s}()" for s in later)]
    path = saved_file(curve)
    return [] if path is None else [f"{name} = gphoton_ap.LightCurve.read({str(path)!r})"]


def _function(names: Sequence[str], lines: Sequence[str], results: str) -> str:
    body = "\n".join([*lines, f"return {results}"] if results else lines)
    return (
        "# These data were not in a file when the page was made, so pass them to this function.\n"
        f"def examine({', '.join(names)}):\n{textwrap.indent(body, '    ')}"
    )
