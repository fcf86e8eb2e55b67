"""Drawing a light curve, with its visits side by side."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from .._instrument.constants import MAX_GAP
from .._photometry.flags import SPOILT
from .._support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP_SHARE = 0.06  # of the exposed time, shared between the gaps
_MOST_LABELS = 8
_LAYOUTS: "WeakKeyDictionary[Axes, tuple[Array, Array]]" = WeakKeyDictionary()


def side_by_side(start: Array, stop: Array, visit: Array) -> tuple[Array, Array, Array]:
    """Where bins' centres and visits' ends are drawn, gaps closed, and when visits begin."""
    count = visit.max() + 1
    first = np.array([start[visit == k].min() for k in range(count)])
    lengths = np.array([stop[visit == k].max() for k in range(count)]) - first
    gap = _GAP_SHARE * lengths.sum() / max(count - 1, 2)
    left = np.r_[0, np.cumsum(lengths + gap)[:-1]]
    x = (start + stop) / 2 - first[visit] + left[visit]
    return x, np.column_stack([left, left + lengths]), first


def note_visits(ax: "Axes", ends: Array, first: Array) -> None:
    _LAYOUTS[ax] = ends, first


def on_drawn_visits(ax: "Axes", start: Array, stop: Array) -> Array | None:
    """Where bins fall among the visits already on the axes; None if they are of other visits."""
    if ax not in _LAYOUTS or not ax.has_data():
        return None
    (ends, first), middle = _LAYOUTS[ax], (start + stop) / 2
    visit = np.maximum(np.searchsorted(first - MAX_GAP, middle) - 1, 0)
    x = middle - first[visit] + ends[visit, 0]
    near = (x > ends[visit, 0] - MAX_GAP) & (x < ends[visit, 1] + MAX_GAP)
    return x if near.all() else None


def label_visits(ax: "Axes", ends: Array, names: list[str], dates: bool = True) -> None:
    """Shade the gaps, name the visits along the top, and count seconds afresh in each."""
    from matplotlib.ticker import MaxNLocator

    if len(ends) == 1:
        ax.set_xlabel(f"Seconds from {names[0]}")
        return
    for left, right in zip(ends[:-1, 1], ends[1:, 0], strict=True):
        ax.axvspan(left, right, color="0.92", linewidth=0, zorder=0)
    step = np.diff(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(0, ends[-1, 1]))[0]
    ticks: list[tuple[float, float]] = []
    for left, right in ends:
        for second in np.arange(0, right - left, step):
            if not ticks or left + second - ticks[-1][0] > step / 2:
                ticks.append((left + second, second))
    ax.set_xticks([place for place, _ in ticks], [f"{second:g}" for _, second in ticks])
    ax.set_xlabel("Seconds from the start of each visit")
    if not dates:
        return
    shown: list[int] = []
    for k, middle in enumerate(ends.mean(axis=1)):
        if not shown or middle - ends[shown[-1]].mean() > ends[-1, 1] / _MOST_LABELS:
            shown.append(k)
    top = ax.secondary_xaxis("top")
    top.set_xticks(
        ends[shown].mean(axis=1),
        [names[k][:16].replace("T", "\n") for k in shown],
        fontsize="small",
    )
    top.tick_params(length=0)


def draw_points(
    ax: "Axes", x: Array, y: Array, error: Array | None, limit: Array, flags: Array, **style: Any
) -> None:
    """Points with error bars. ``limit`` is finite for the bins to draw as upper limits."""
    is_limit, spoilt = np.isfinite(limit), (flags & SPOILT) > 0
    style = {"fmt": "o", "markersize": 3, "elinewidth": 0.8, **style}
    plain = ~is_limit & ~spoilt
    points = ax.errorbar(x[plain], y[plain], None if error is None else error[plain], **style)
    shown = np.where(is_limit, limit, y)
    marks: list[tuple[Array, dict[str, Any]]] = [
        (
            is_limit & ~spoilt,
            {"marker": "v", "color": points[0].get_color(), "label": "95% upper limit"},
        ),
        (
            (flags > 0) & ~spoilt,
            {"marker": "o", "color": "tab:orange", "fillstyle": "none", "label": "caution"},
        ),
        (spoilt, {"marker": "x", "color": "tab:red", "label": "spoilt"}),
    ]
    labelled = ax.get_legend_handles_labels()[1]
    for chosen, mark in marks:
        if chosen.any():
            mark["label"] = None if mark["label"] in labelled else mark["label"]
            ax.plot(x[chosen], shown[chosen], linestyle="none", markersize=6, **mark)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", loc="upper right")
