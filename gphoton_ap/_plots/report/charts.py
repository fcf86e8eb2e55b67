"""The page's Bokeh plots. They start empty; the page's script fills them, finding each by name."""

from typing import Any

import numpy as np
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    DatetimeAxis,
    DatetimeTickFormatter,
    HoverTool,
    LinearColorMapper,
    Range1d,
)
from bokeh.palettes import Magma256
from bokeh.plotting import figure

from .contents import Sky

BAND_COLOURS = {"FUV": "#7b3294", "NUV": "#1f6fb4"}
COLOURS = BAND_COLOURS | {
    "passed": "#f2b705", "rejected": "#8a8f98", "flagged": "#c0392b", "nonlinear": "#e07b00",
}  # fmt: skip
_OUTLINES = {"aperture": ("#35e0ff", "solid"), "annulus": ("#ffffff", "dashed")}
_DAY = "%Y-%m-%d"
_BIN = ("start", "stop", "t", "rate", "drawn", "low", "high", "colour", "marker", "size")


def _source(name: str, columns: tuple[str, ...]) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _figure(name: str, **options: Any) -> Any:
    options = {"toolbar_location": "above", "sizing_mode": "stretch_both"} | options
    plot = figure(name=name, outline_line_color="#c9ccd1", **options)
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    plot.grid.grid_line_color = "#eef0f2"
    return plot


def curve(band: str) -> Any:
    """Its first x axis is for seconds and its second for dates; the script shows one of them."""
    zoom = BoxZoomTool(dimensions="width")  # the script fits the rate axis to what is in view
    plot = _figure(
        f"{band} curve",
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=0, end=1),
        y_axis_label=f"{band} (count/s)",
        tools=["xpan", zoom, "xwheel_zoom"],
        active_drag=zoom,
        min_border_left=64,
        min_border_right=16,
    )
    plot.xgrid.visible = False
    dates = DatetimeTickFormatter(
        days=_DAY, months="%Y-%m", hours="%H:%M", minutes="%H:%M", seconds="%H:%M:%S",
        minsec="%H:%M:%S", strip_leading_zeros=False, boundary_scaling=False,
        context=DatetimeTickFormatter(
            years="", months="", days="", hours=_DAY, hourmin=_DAY, minutes=_DAY, minsec=_DAY,
            seconds=_DAY,
        ),
    )  # fmt: skip
    axis = DatetimeAxis(formatter=dates, axis_label_text_font_style="normal", visible=False)
    plot.add_layout(axis, "below")
    for name in ("passed", "rejected"):
        spans = _source(f"{band} {name}", ("start", "stop"))
        plot.vstrip(
            "start", "stop", source=spans, fill_color=COLOURS[name], fill_alpha=0.15,
            line_color=COLOURS[name], line_alpha=0.6,
        )  # fmt: skip
    chosen = _source(f"{band} chosen", ("start", "stop", "colour"))
    plot.vstrip(
        "start", "stop", source=chosen, fill_color="colour", fill_alpha=0.25, line_color="#1d2126"
    )
    plot.vspan("t", source=_source(f"{band} peak", ("t",)), color="#1d2126", line_dash="dotted")
    bins = _source(f"{band} bins", _BIN)
    plot.segment("t", "low", "t", "high", source=bins, color="colour", alpha=0.5)
    plot.segment("start", "drawn", "stop", "drawn", source=bins, color="colour", alpha=0.5)
    plot.scatter("t", "drawn", source=bins, color="colour", marker="marker", size="size")
    _ring(plot, f"{band} pointed")
    return plot


def _ring(plot: Any, name: str) -> None:
    """Marks the bin under the pointer."""
    here = _source(name, ("x", "y"))
    plot.scatter("x", "y", source=here, size=14, fill_alpha=0, line_color="black", line_width=1.5)


def _square(name: str, **options: Any) -> Any:
    plot = _figure(name, tools="", toolbar_location=None, min_border_right=12, **options)
    plot.axis.ticker.desired_num_ticks = 3
    return plot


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
        positions = _source(f"{band} track", ("x", "y", "colour"))
        plot.line(
            "x", "y", source=positions, color=BAND_COLOURS[band], alpha=0.25, name=f"{band} path"
        )
        plot.scatter("x", "y", source=positions, color="colour", size=3)
    _ring(plot, "here")
    return plot
