"""The page's Bokeh plots. They start empty; the page's script fills them, finding each by name."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, HoverTool, LinearColorMapper, Range1d
from bokeh.palettes import Magma256
from bokeh.plotting import figure

from .contents import Sky

BAND_COLOURS = {"FUV": "#7b3294", "NUV": "#1f6fb4"}
_PASSED, _REJECTED, _SPOILT = "#f2b705", "#8a8f98", "#c0392b"
_OUTLINES = {"aperture": ("#35e0ff", "solid"), "annulus": ("#ffffff", "dashed")}
_BIN = (
    "start",
    "stop",
    "t",
    "rate",
    "error",
    "low",
    "high",
    "counts",
    "coverage",
    "flags",
    "colour",
)


def _source(name: str, columns: tuple[str, ...]) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _figure(name: str, **options: Any) -> Any:
    plot = figure(name=name, toolbar_location="above", outline_line_color="#c9ccd1", **options)
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    plot.grid.grid_line_color = "#eef0f2"
    return plot


def curve(band: str, height: int) -> Any:
    plot = _figure(
        f"{band} curve",
        height=height,
        sizing_mode="stretch_width",
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=0, end=1),
        y_axis_label=f"{band} (count/s)",
        tools="xpan,box_zoom,xwheel_zoom,reset",
        active_drag="box_zoom",
        min_border_left=64,
    )
    for name, colour in (("passed", _PASSED), ("rejected", _REJECTED)):
        spans = _source(f"{band} {name}", ("start", "stop"))
        plot.vstrip(
            "start", "stop", source=spans, fill_color=colour, fill_alpha=0.2, line_color=None
        )
    bins = _source(f"{band} bins", _BIN)
    plot.segment("t", "low", "t", "high", source=bins, color="colour", alpha=0.5)
    plot.scatter("t", "rate", source=bins, color="colour", size=4)
    # Strips as tall as the plot give the pointer one bin, wherever it is.
    strips = plot.vstrip(
        "start", "stop", source=bins, fill_alpha=0, line_color=None,
        hover_fill_color=BAND_COLOURS[band], hover_fill_alpha=0.15,
    )  # fmt: skip
    tips = [
        ("time", "@t{0.0} s"),
        ("rate", "@rate{0.000} \N{PLUS-MINUS SIGN} @error{0.000}"),
        ("counts", "@counts{0.[0]}"),
        ("coverage", "@coverage{0.00}"),
        ("flags", "@flags"),
    ]
    code = "window.report.hover(band, cb_data.index.indices)"
    callback = CustomJS(args={"band": band}, code=code, module=False)
    plot.add_tools(
        HoverTool(
            renderers=[strips], tooltips=tips, point_policy="follow_mouse", callback=callback,
            visible=False,
        )
    )  # fmt: skip
    return plot


def _square(name: str, **options: Any) -> Any:
    return _figure(
        name, width=320, height=320, sizing_mode="scale_width", tools="pan,box_zoom,reset",
        active_drag=None, min_border_right=20, **options,
    )  # fmt: skip


def picture(name: str, sky: Sky, half: float) -> Any:
    """An image with the aperture on it, and east to the left."""
    plot = _square(
        name,
        x_range=Range1d(start=half, end=-half),
        y_range=Range1d(start=-half, end=half),
        x_axis_label="Arcsec east",
        y_axis_label="Arcsec north",
    )
    plot.grid.visible = False
    pixels = ColumnDataSource({"image": [np.zeros((1, 1))]}, name=f"{name} pixels")
    colours = LinearColorMapper(palette=Magma256, low=0, high=1)
    plot.image("image", -half, -half, 2 * half, 2 * half, source=pixels, color_mapper=colours)
    for kind, east, north in sky.outlines:
        colour, dash = _OUTLINES[kind]
        plot.line(east.round(2), north.round(2), color=colour, line_dash=dash, line_width=1.2)
    stars = plot.scatter(
        "east", "north", source=ColumnDataSource(dict(sky.neighbours)), marker="diamond", size=15,
        fill_alpha=0, line_color="#7dff8a",
    )  # fmt: skip
    plot.add_tools(HoverTool(renderers=[stars], tooltips=[("mag", "@mag{0.0}")], visible=False))
    return plot


def track(bands: list[str]) -> Any:
    plot = _square(
        "track",
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=0, end=1),
        x_axis_label="Detector column",
        y_axis_label="Detector row",
    )
    for band in bands:
        places = _source(f"{band} track", ("x", "y", "colour"))
        plot.line("x", "y", source=places, color=BAND_COLOURS[band], alpha=0.25)
        plot.scatter("x", "y", source=places, color="colour", size=3)
    here = _source("here", ("x", "y"))
    plot.scatter("x", "y", source=here, size=13, fill_alpha=0, line_color="black", line_width=2)
    return plot


def colours() -> dict[str, str]:
    return BAND_COLOURS | {"flagged": _SPOILT, "passed": _PASSED, "rejected": _REJECTED}
