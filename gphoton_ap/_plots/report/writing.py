"""Putting a page's data, plots and scripts into one file."""

import base64
from importlib.resources import files
from typing import Any

import numpy as np

from ... import __version__
from ..._instrument.constants import UNIX_EPOCH_OFFSET
from ..._photometry.flags import Flag
from ..._support.arrays import Array
from ..._support.files import PathLike, atomic_path, check_writable
from .contents import Page, Panel

_DIGITS = {"start": 3, "stop": 3, "x": 2, "y": 2, "coverage": 3, "counts": 1}


def _listed(values: Array, decimals: int | None = None) -> list[float | None]:
    """For JSON, which has no NaN; by default to more figures than a tooltip shows."""
    numbers = np.asarray(values, dtype=float).ravel()
    if decimals is None:
        return [float(f"{v:.9g}") if np.isfinite(v) else None for v in numbers.tolist()]
    return [
        None if not np.isfinite(v) else int(v) if v.is_integer() else v
        for v in numbers.round(decimals).tolist()
    ]


def _panel(panel: Panel) -> dict[str, Any]:
    digits = _DIGITS | {"flags": 0, "flagged": 0}
    columns = {name: _listed(values, digits.get(name)) for name, values in panel.columns.items()}
    return columns | {"frames": base64.b64encode(panel.frames).decode()}


def check_page_path(path: PathLike, overwrite: bool) -> None:
    if check_writable(path, overwrite).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"a page's name must end in .html, got {str(path)!r}")


def write_page(page: Page, path: PathLike, overwrite: bool) -> None:
    import bokeh.embed
    import jinja2
    from bokeh.resources import Resources

    from . import charts

    bands = sorted({band for view in page.views for band in view.panels})
    plots = {f"curve-{band}": charts.curve(band) for band in bands}
    if page.sky is not None and page.views:
        plots["image"] = charts.picture("image", page.sky, page.sky.half_width)
        plots["frame"] = charts.picture("frame", page.sky, page.sky.frame_half_width)
    panels = [panel for view in page.views for panel in view.panels.values()]
    if any(np.isfinite(panel.columns["x"]).any() for panel in panels):
        plots["track"] = charts.track(bands)
    data = {
        "plots": [bokeh.embed.json_item(plot, name) for name, plot in plots.items()],  # type: ignore[arg-type]
        "bands": bands,
        "colours": charts.COLOURS,
        "survey": page.is_survey,
        "nonlinear": Flag.NONLINEAR.value,
        "epoch": UNIX_EPOCH_OFFSET,
        "flags": {flag.value: name.lower() for name, flag in Flag.__members__.items()},
        "views": [
            {
                "axis": view.axis,
                "zero": view.zero,
                "overview": view.is_overview,
                "panels": {band: _panel(p) for band, p in view.panels.items()},
            }
            for view in page.views
        ],
        "candidates": [
            {name: getattr(row, name) for name in ("view", "band", "span", "peak", "passed")}
            for row in page.candidates
        ],
        "sky": page.sky
        and {
            "images": {band: _listed(image, 0) for band, image in page.sky.images.items()},
            "frameSide": page.sky.frame_side,
        },
    }
    folder = files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    text = environment.from_string((folder / "page.html").read_text("utf-8")).render(
        page=page,
        filled=[
            k for k in range(len(page.headings)) if any(r.cells[k][0] for r in page.candidates)
        ],
        data=data,
        plots=plots,
        version=__version__,
        libraries=Resources(mode="inline", components=["bokeh"], log_level="error").js_raw,
        script=(folder / "page.js").read_text("utf-8"),
    )
    with atomic_path(path, overwrite) as temporary:
        temporary.write_text(text, "utf-8", errors="replace")
