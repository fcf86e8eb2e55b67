"""Drawing light curves on one pair of axes, with their visits side by side or by date."""

from dataclasses import dataclass, field
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry.shapes import Shape
from .._instrument import barycentre, clock
from .._instrument.constants import EPOCH_MJD, SECONDS_PER_DAY
from .._photometry.flags import BAD_FLAGS
from .._photometry.rates import UPPER_LIMIT_CONFIDENCE
from .._support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIMES = ("seconds", "mjd", "date")

_GAP_FRACTION = 0.06  # of the exposed time, shared between the gaps
_EPOCH_DATE = "1980-01-06"  # of GALEX seconds
_SAME_VISIT = 60.0  # seconds; two curves' visits this close are drawn as one
# Orange and red are kept for flags.
_BAND_COLOURS = {"NUV": "tab:blue", "FUV": "tab:purple"}
_COLOURS = ("tab:green", "tab:brown", "tab:cyan", "tab:gray", "tab:olive", "tab:pink")
_SHADES: dict[str, dict[str, Any]] = {
    "flare": {"facecolor": "gold", "edgecolor": "white", "alpha": 0.3},
    "dip": {"facecolor": "tab:cyan", "edgecolor": "white", "alpha": 0.25},
    "rejected": {"facecolor": "0.9", "edgecolor": "0.55", "linewidth": 0},
}
_LEGEND_WIDTH = 34  # letters
_HATCHES = ("///", "\\\\\\", "...", "xx", "--")


@dataclass(frozen=True, eq=False)
class Layer:
    """One curve, as it is to be drawn. A folded one has phases in place of times."""

    start: Array  # GALEX seconds
    stop: Array
    visit: Array
    y: Array
    flags: Array
    band: str = ""
    error: Array | None = None
    limit: Array | None = None  # finite for the bins to draw as upper limits
    confidence: float = UPPER_LIMIT_CONFIDENCE  # of those
    model: Array | None = None  # the instrumental model, to draw as a line
    barycentre: Shape | None = None
    shades: list[tuple[float, float, str, str]] = field(default_factory=list)  # with kind and cause
    style: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class _Drawing:
    """What is on some axes, kept to be laid out again when a curve brings new visits."""

    time: str
    layers: list[Layer] = field(default_factory=list)
    made: list[Any] = field(default_factory=list)
    colours: list[str] = field(default_factory=list)
    points: list[Any] = field(default_factory=list)  # each layer's error bars
    visits: Array = field(default_factory=lambda: np.empty((0, 2)))

    def clear(self, ax: "Axes") -> None:
        for artist in (*self.made, *self.points):
            artist.remove()
        ax.containers[:] = [c for c in ax.containers if not any(c is p for p in self.points)]
        self.made, self.points = [], []
        ax.relim()


def draw(ax: "Axes", layer: Layer, quantity: str, time: str, dates: bool = True) -> None:
    """Add a curve. ``time`` is one of `TIMES`, or else the label of an axis of phase."""
    drawing = getattr(ax, "_light_curves", None)
    if drawing is None or not ax.has_data():
        drawing = vars(ax)["_light_curves"] = _Drawing(time)
    if time != drawing.time:
        raise ValueError(f"these axes have time as {drawing.time!r}, so cannot take it as {time!r}")
    drawing.layers.append(layer)
    choices = (_BAND_COLOURS.get(layer.band, "0.2"), *_COLOURS)
    drawing.colours.append(min(choices, key=drawing.colours.count))
    if time not in TIMES:
        ax.set_xlabel(time)
    elif not _within(layer, drawing.visits):
        drawing.clear(ax)
        drawing.visits = _visits(drawing.layers)
        _label_time(ax, drawing, dates)
    for k in range(len(drawing.points), len(drawing.layers)):
        _draw_layer(ax, drawing, k)
    bands = list(dict.fromkeys(each.band for each in drawing.layers if each.band))
    ax.set_ylabel(
        f"{bands[0]} {quantity}" if len(bands) == 1 else quantity[0].upper() + quantity[1:]
    )
    for each, points in zip(drawing.layers, drawing.points, strict=True):
        if len(bands) > 1 and each.band not in (label := str(each.style.get("label") or "")):
            points.set_label(f"{label} ({each.band})" if label else each.band)
    handles, labels = ax.get_legend_handles_labels()
    if named := dict(
        sorted(zip(labels, handles, strict=True), key=lambda n: not isinstance(n[1], tuple))
    ):
        ax.legend(
            named.values(),
            named,
            fontsize="small",
            loc="best" if len(layer.y) < 5000 else "upper right",
        )


def _visits(layers: list[Layer]) -> Array:
    """The start and stop of every visit of any layer."""
    joined: list[list[float]] = []
    for start, stop, owner in sorted(
        (layer.start[layer.visit == v].min(), layer.stop[layer.visit == v].max(), k)
        for k, layer in enumerate(layers)
        for v in np.unique(layer.visit)
    ):
        if joined and start < joined[-1][1] + _SAME_VISIT * (owner != joined[-1][2]):
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([start, stop, owner])
    return np.array(joined)[:, :2]


def _within(layer: Layer, visits: Array) -> bool:
    visit = np.searchsorted(visits[:, 0], layer.start, side="right") - 1
    return bool(visit.min() >= 0 and np.all(layer.stop <= visits[visit, 1]))


def _side_by_side(visits: Array) -> Array:
    """Where each visit's ends are drawn, with the gaps closed."""
    lengths = visits[:, 1] - visits[:, 0]
    gap = _GAP_FRACTION * lengths.sum() / max(len(visits) - 1, 2)
    left = np.r_[0, np.cumsum(lengths + gap)[:-1]]
    return np.column_stack([left, left + lengths])


def _placed(seconds: Array, drawing: _Drawing, layer: Layer) -> Array:
    if drawing.time in ("mjd", "date"):
        from matplotlib.dates import date2num

        epoch = EPOCH_MJD if drawing.time == "mjd" else date2num(np.datetime64(_EPOCH_DATE))
        shown = (
            seconds
            if layer.barycentre is None
            else barycentre.to_uniform(seconds, layer.barycentre)
        )
        return np.asarray(epoch + shown / SECONDS_PER_DAY)
    if drawing.time != "seconds":
        return seconds
    visit = np.maximum(np.searchsorted(drawing.visits[:, 0], seconds, side="right") - 1, 0)
    return np.asarray(seconds - drawing.visits[visit, 0] + _side_by_side(drawing.visits)[visit, 0])


def _label_time(ax: "Axes", drawing: _Drawing, dates: bool) -> None:
    """Shade the gaps, name the visits along the top, and count seconds afresh in each."""
    from .ticks import Dates, Named, RoundSeconds, SinceStart, Spaced

    target, first, ends = (
        drawing.layers[0].barycentre,
        drawing.visits[:, 0],
        _side_by_side(drawing.visits),
    )
    if drawing.time == "date":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.set_xlabel("Date (UTC)" if target is None else "Barycentric date (TDB)")
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return
    if drawing.time == "mjd":
        ax.set_xlabel("MJD (UTC)" if target is None else "Barycentric MJD (TDB)")
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        ax.xaxis.set_major_locator(Dates())
        return
    if target is None:
        names, scale = clock.to_time(first).isot, ""
    else:
        names = clock.from_scale_seconds(barycentre.to_uniform(first, target), "tdb").isot
        scale = "\n(barycentric, TDB)"
    if len(ends) == 1:
        ax.set_xlabel(f"Seconds from {names[0].removesuffix('.000')}{scale}", fontsize="small")
        return
    ax.set_xlabel(f"Seconds into each visit{scale}")
    for left, right in zip(ends[:-1, 1], ends[1:, 0], strict=True):
        drawing.made.append(ax.axvspan(left, right, color="0.92", linewidth=0, zorder=0))
    ax.xaxis.set_major_locator(RoundSeconds(ends))
    ax.xaxis.set_major_formatter(SinceStart(ends[:, 0]))
    if dates:
        top, middles = ax.secondary_xaxis("top"), ends.mean(axis=1)
        top.tick_params(length=0, labelsize="small")
        top.xaxis.set_major_locator(Spaced(middles, len("2006-03-01")))
        top.xaxis.set_major_formatter(
            Named(middles, [name[:16].replace("T", "\n") for name in names])
        )
        drawing.made.append(top)


def _draw_layer(ax: "Axes", drawing: _Drawing, k: int) -> None:
    layer = drawing.layers[k]
    x, y, flags = _placed((layer.start + layer.stop) / 2, drawing, layer), layer.y, layer.flags
    limit = np.full(len(y), np.nan) if layer.limit is None else layer.limit
    is_limit, flagged = np.isfinite(limit), (flags & BAD_FLAGS) > 0
    style = {"fmt": "o", "markersize": 3, "elinewidth": 0.8, **layer.style}
    if not ({"color", "c"} & set(style) or set(style["fmt"]) & set("bgrcmykwC")):
        style["color"] = drawing.colours[k]
    plain = ~is_limit & ~flagged
    if np.ndim(style.get("xerr", 0)) and np.shape(style["xerr"])[-1] == len(y):
        style["xerr"] = np.asarray(style["xerr"])[..., plain]
    points = ax.errorbar(
        x[plain], y[plain], None if layer.error is None else layer.error[plain], **style
    )
    drawing.points.append(points)
    own = points[0].get_color() if points[0] else drawing.colours[k]
    marks: list[tuple[Array, dict[str, Any]]] = [
        (
            is_limit & ~flagged,
            {"marker": "v", "color": own, "label": f"{100 * layer.confidence:.4g}% upper limit"},
        ),
        (
            (flags > 0) & ~flagged,
            {
                "marker": "o",
                "color": "tab:orange",
                "fillstyle": "none",
                "label": "caution",
                "zorder": 1.5,
            },
        ),
        (flagged & ~is_limit, {"marker": "x", "color": "tab:red", "label": "flagged"}),
        (flagged & is_limit, {"marker": "v", "color": "tab:red", "label": "flagged upper limit"}),
    ]
    shown = np.where(is_limit, limit, y)
    for chosen, mark in marks:
        if chosen.any():
            drawing.made += ax.plot(
                x[chosen], shown[chosen], linestyle="none", markersize=6, **mark
            )
    if layer.model is not None:
        order = np.argsort(layer.start)
        breaks = np.flatnonzero(np.diff(layer.visit[order])) + 1
        line = (np.insert(values[order], breaks, np.nan) for values in (x, layer.model))
        drawing.made += ax.plot(
            *line, color="0.1", linewidth=1, zorder=3, label="instrumental model"
        )
    causes = list(
        dict.fromkeys(cause for each in drawing.layers for *_, cause in each.shades if cause)
    )
    for start, stop, kind, cause in layer.shades:
        look: dict[str, Any] = _SHADES[kind] | {"label": kind}
        if cause:
            hatch = _HATCHES[causes.index(cause) % len(_HATCHES)]
            look = _SHADES["rejected"] | {
                "hatch": hatch,
                "label": fill(f"rejected: {cause}", _LEGEND_WIDTH),
            }
        left, right = _placed(np.array([start, stop]), drawing, layer)
        drawing.made.append(ax.axvspan(left, right, zorder=0, **look))


def note_simulated(ax: "Axes") -> None:
    if not any(text.get_text() == "Simulated data" for text in ax.texts):
        ax.text(0.01, 0.97, "Simulated data", transform=ax.transAxes, va="top", color="0.4")
