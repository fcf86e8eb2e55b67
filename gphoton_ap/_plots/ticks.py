"""Ticks that thin themselves out to suit the width at which a figure is drawn."""

from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, Locator, NullFormatter

from .._support.arrays import Array

_LETTER = 0.62  # a digit's width, as a fraction of the font's size
_SPACE = 2  # letters between labels


def _letters(axis: Any) -> float:
    """How many letters fit along an axis."""
    points = axis.axes.bbox.width * 72 / axis.axes.figure.dpi
    return float(points / (_LETTER * axis.get_major_ticks(1)[0].label1.get_size()))


def _thinned(axis: Any, positions: Array, letters: int) -> list[float]:
    """Those places in view, taken in the order given, whose labels would not touch."""
    view, scale = np.sort(axis.get_view_interval()), axis.get_transform().transform
    room = np.ptp(scale(view)) * (letters + _SPACE) / _letters(axis)
    kept: dict[float, float] = {}
    positions = positions[(positions >= view[0]) & (positions <= view[1])]
    for position, along in zip(positions.tolist(), scale(positions).tolist(), strict=True):
        if all(abs(along - other) >= room for other in kept.values()):
            kept[position] = along
    return sorted(kept)


def _round_step(longest: float) -> float:
    """The greatest of 1, 2 and 5 times a power of ten that is no longer."""
    steps = 10 ** np.floor(np.log10(longest)) * np.array([1, 2, 5])
    return float(steps[steps <= longest * (1 + 1e-9)][-1])


def label_logarithmic(axis: Any, letters: int, formatter: Formatter) -> None:
    """Label the powers of ten, and what round numbers fit between them."""
    low, high = np.log10(sorted(axis.get_view_interval()))
    decades = 10.0 ** np.arange(np.floor(low) - 3, high + 3)
    axis.set_major_locator(Spaced(np.outer([1, 3, 2, 5], decades).ravel(), letters))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())


class Spaced(Locator):
    """As many of some places as there is room to label."""

    def __init__(self, positions: Array, letters: int) -> None:
        self._places, self._letters = positions, letters

    def __call__(self) -> Any:
        return _thinned(self.axis, self._places, self._letters)


class Named(Formatter):
    """The name of the nearest of some places."""

    def __init__(self, positions: Array, names: list[str]) -> None:
        self._places, self._names = positions, names

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._names[np.abs(self._places - x).argmin()]


class Dates(Locator):
    """Round Modified Julian Dates, as close as their decimals allow."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        step, fitting = _round_step((high - low) / 2), None
        for _ in range(3):
            ticks = step * np.arange(np.ceil(low / step), high / step)
            letters = len("55555") + (1 - int(np.floor(np.log10(step) + 1e-9))) * (step < 1)
            kept = _thinned(axis, ticks, letters)
            if fitting is None or len(kept) == len(ticks):
                fitting = kept
            step = _round_step(0.9 * step)
        return fitting


class RoundSeconds(Locator):
    """Round numbers of seconds, counted afresh in each of some spans."""

    def __init__(self, spans: Array) -> None:
        self._spans, self._longest = spans, float(np.diff(spans).max())

    def __call__(self) -> Any:
        axis: Any = self.axis
        (low, high), letters = sorted(axis.get_view_interval()), len(f"{self._longest:.0f}")
        count = np.clip(_letters(axis) / (letters + _SPACE), 1, 12)
        spans = self._spans[(self._spans[:, 1] > low) & (self._spans[:, 0] < high)]
        wanted = _round_step(2.5 * (high - low) / count)
        step = min(wanted, _round_step(self._longest))
        within = [
            left + step * np.arange(max((low - left) // step, 1), (min(right, high) - left) / step)
            for left, right in spans
        ]
        # Starts come first, unless they would crowd out every tick that gives the scale.
        order = (
            [spans[:, 0], *within] if step == wanted else [spans[:1, 0], *within[:1], spans[:, 0]]
        )
        # A step leaves room between long labels, so only a long one and a zero can touch.
        return _thinned(axis, np.concatenate(order), letters // 2 if step == wanted else 1)


class SinceStart(Formatter):
    """The seconds since the latest of some starts."""

    def __init__(self, starts: Array) -> None:
        self._starts = starts

    def __call__(self, x: float, pos: int | None = None) -> str:
        visit = max(int(np.searchsorted(self._starts, x + 1e-6)) - 1, 0)
        return f"{round(x - self._starts[visit], 6) + 0:g}"
