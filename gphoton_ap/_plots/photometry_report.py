"""The web page of a table of photometry: a picture of each target, with no scripts."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from .._imaging.photometry.target import Stamp
from .._support.errors import LimitError
from .._support.files import PathLike, atomic_path
from .._support.progress import Progress
from . import photometry_plots
from .photometry_plots import Panel

MOST_TARGETS = 2000
_MOST_PIXELS = 300  # across a picture


def _picture(stamp: Stamp) -> dict[str, Any]:
    """What an SVG needs, in arcsec with x to the west and y to the south."""
    from matplotlib.image import imsave

    colours = photometry_plots.colours(stamp)
    step = -(-max(colours.shape) // _MOST_PIXELS)
    imsave(png := io.BytesIO(), colours[::step, ::step], format="png")
    lines = {
        name: [
            " ".join(f"{-east:.1f},{-north:.1f}" for east, north in zip(*line, strict=True))
            for line in photometry_plots.outlines(stamp, shape)
        ]
        for name, shape in (("aperture", stamp.aperture), ("annulus", stamp.annulus))
    }
    return {
        "png": base64.b64encode(png.getvalue()).decode(),
        "shape": colours.shape,
        "matrix": " ".join(f"{v:.5f}" for v in np.ravel(-photometry_plots.to_offsets(stamp)[:2].T)),
        "reach": round(stamp.reach, 1),
        "lines": lines,
    }


def write(
    path: PathLike,
    overwrite: bool,
    title: str,
    targets: Sequence[Sequence[Panel]],
    meta: Mapping[str, Any],
) -> None:
    import jinja2

    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a report is a web page, so end the name {Path(path).name!r} in .html")
    if len(targets) > MOST_TARGETS:
        raise LimitError(
            f"a report may show {MOST_TARGETS:,} targets, got {len(targets):,}; choose some rows"
        )
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        files(__package__).joinpath("photometry_report.html").read_text("utf-8")
    )
    with atomic_path(path, overwrite) as temporary, Progress("Drawing", len(targets)) as progress:
        shown = []
        for panels in targets:
            shown.append([(panel, panel.stamp and _picture(panel.stamp)) for panel in panels])
            progress.advance()
        page = template.render(
            title=title,
            source=meta.get("source"),
            targets=shown,
            colours=photometry_plots.COLOURS,
            legend=photometry_plots.LEGEND,
        )
        temporary.write_text(page, "utf-8")
