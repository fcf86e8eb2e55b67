"""What lies under an aperture as the dither carries it over the detector.

It is all worked out from the pointing and the detector's maps, never from photons: an aperture
that is wholly masked has none to tell of it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._geometry import regions, sphere
from .._geometry.shapes import Shape
from .._instrument import detector, psf
from .._instrument.aspect import to_detector
from .._instrument.calibration import Calibration
from .._instrument.constants import (
    FLAG_MARGIN,
    LOW_RESPONSE,
    MAP_PIXEL,
    MAP_SIZE,
    OUTER_FIELD_RADIUS,
    Band,
)
from .._instrument.observation import Observation
from .._support.arrays import Array

# Bits of the map of trouble on the detector.
UNUSABLE, NEAR_HOTSPOT, NEAR_EDGE, LOW, OUTER, _MIXED = (np.uint8(1 << bit) for bit in range(6))

_HALF_SECOND_DITHER = 1.5  # arcsec that the aperture moves either side of its mid-second place
_WINDOW_BYTES = 8_000_000


def _spread(pixels: Array, margin: int) -> Array:
    """OR each pixel with its neighbours out to ``margin``, along both axes."""
    for _ in range(2):
        reach = 0
        while reach < margin:
            step = min(reach + 1, margin - reach)
            grown = pixels.copy()
            grown[step:] |= pixels[:-step]
            grown[:-step] |= pixels[step:]
            pixels, reach = grown, reach + step
        pixels = pixels.T
    return pixels


@dataclass(frozen=True, eq=False)
class Stencil:
    """A shape's share in each pixel of a window, for each place of its centre within a pixel."""

    half: int  # the window is 2 * half + 1 pixels wide
    phases: int
    area: Array  # (phases ** 2, pixels); each row sums to 1
    light: Array  # the same, for the flux of a star at the centre
    touched: Array  # 255 where the shape may reach during the second, else 0


@lru_cache(maxsize=32)
def _stencil(shape: Shape, band: Band, angle: float) -> Stencil:
    """``angle`` is the direction of north on the detector, from +eta towards +xi."""
    half = int((shape.reach + _HALF_SECOND_DITHER + 1) // MAP_PIXEL) + 1
    phases = 6 if half <= 25 else 2 if half <= 100 else 1
    east, north, _ = regions.sample(shape, int(np.clip(8 * shape.reach, 100, 1000)))
    if not len(east):
        raise ValueError("the region has no area")
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    width, step = 2 * half + 1, MAP_PIXEL / phases
    cells = (width + 1) * phases
    i, j = (
        np.floor(offset / step).astype(np.intp) + (half + 1) * phases
        for offset in (north * sin - east * cos, north * cos + east * sin)
    )

    def by_pixel(grid: Array) -> Array:
        windows = [
            grid[phases - a : cells - a, phases - b : cells - b]
            .reshape(width, phases, width, phases)
            .sum(axis=(1, 3))
            for a in range(phases)
            for b in range(phases)
        ]
        return np.reshape(windows, (phases**2, width**2))

    def share(weights: Array) -> Array:
        grid = np.bincount(i * cells + j, weights, cells**2).reshape(cells, cells)
        return np.asarray(grid / max(grid.sum(), 1e-300))

    area = share(np.ones(len(east)))
    # The floor leaves a shape beyond the star's flux weighted by area.
    light = share(psf.surface_brightness(band, np.hypot(east, north)) + 1e-15)
    touched = by_pixel(_spread(area > 0, int(np.ceil(_HALF_SECOND_DITHER / step)))) > 0
    return Stencil(half, phases, by_pixel(area), by_pixel(light), touched * np.uint8(255))


@dataclass(frozen=True, eq=False)
class Positions:
    """Targets' positions on the detector in mid-second: arrays of (records, targets)."""

    col: Array
    row: Array
    angle: Array  # the direction of north, in whole degrees
    t: Array  # (records, 1)


@dataclass(frozen=True, eq=False)
class Cover:
    """What a shape lay on, by record and target."""

    area: Array  # the fraction of it on usable detector
    light: Array  # the same, weighted by the flux of a star at its centre
    trouble: Array  # the bits of the trouble map that it touched


def directions(shapes: list[Shape], t: Array) -> Array:
    """Unit vectors to the shapes' centres: (targets, times or 1, 3)."""
    if not any(shape.motion for shape in shapes):
        return sphere.unit_vectors([s.ra for s in shapes], [s.dec for s in shapes])[:, None]
    return np.stack(
        [np.broadcast_to(sphere.unit_vectors(*s.centre_at(t)), (len(t), 3)) for s in shapes]
    )


def positions(observation: Observation, records: Array, shapes: list[Shape]) -> Positions:
    frames, t = observation.aspect.frames_at(records), observation.aspect.t[records] + 0.5
    x, y = to_detector(frames, directions(shapes, t))
    angle = np.zeros(x.shape, dtype=np.int16)
    if any(shape.kind != "ring" for shape in shapes):
        north = sphere.local_axes(
            np.array([s.ra for s in shapes]), np.array([s.dec for s in shapes])
        )[1]
        angle = np.rint(
            np.degrees(np.arctan2(north @ frames[:, 0].T, north @ frames[:, 1].T))
        ).astype(np.int16)
    col, row = (detector.to_pixel(np.ascontiguousarray(v.T)) for v in (x, y))
    return Positions(col, row, angle.T, t[:, None])


class Terrain:
    """The detector's maps, as an aperture meets them."""

    def __init__(self, observation: Observation, calibration: Calibration) -> None:
        self._band, self._calibration = observation.band, calibration
        self._trouble = (
            ~calibration.usable(observation) * UNUSABLE
            | _spread(calibration.flagged_hotspots(observation), FLAG_MARGIN) * NEAR_HOTSPOT
            | _spread(~calibration.responsive(observation), FLAG_MARGIN) * NEAR_EDGE
            | ~detector.field_map(OUTER_FIELD_RADIUS) * OUTER
        )
        self._maps: dict[tuple[float, int], tuple[Array, Array]] = {}

    def _sensitivity(self, t: Array) -> Array:
        return (
            detector.sensitivity(self._band, t)
            if self._calibration.sensitivity
            else np.ones(t.shape)
        )

    def _windows(self, low_flat: float, half: int) -> tuple[Array, Array]:
        """The window of the trouble map about each pixel, and the flattened map of their centres.

        A centre has the bit _MIXED unless its whole window is like it.
        """
        if (low_flat, half) not in self._maps:
            trouble = self._trouble
            if self._calibration.flat is not None:
                trouble = trouble | (self._calibration.flat < low_flat) * LOW
            padded = np.pad(trouble, half, constant_values=UNUSABLE | NEAR_EDGE | OUTER)
            mixed = (_spread(padded, half) & _spread(~padded, half))[half:-half, half:-half] > 0
            windows = sliding_window_view(padded, (2 * half + 1,) * 2)
            self._maps[low_flat, half] = windows, (trouble | mixed * _MIXED).ravel()
        return self._maps[low_flat, half]

    def response(self, where: Positions) -> Array:
        """The response at each position, whether or not a photon fell there."""
        flat = self._calibration.flat
        col, row = (np.clip(v, 0, MAP_SIZE - 1).astype(np.intp) for v in (where.col, where.row))
        return np.asarray(
            (np.ones(col.shape) if flat is None else flat[col, row]) * self._sensitivity(where.t)
        )

    def cover(self, shape: Shape, where: Positions, with_flux: bool = True) -> Cover:
        """Lay ``shape`` about each position. Unless ``with_flux``, the flux is as the area."""
        if shape.kind == "ring":
            shape = Shape.ring(0, 0, shape.size[1], shape.size[0])
        out = Cover(
            np.ones(where.col.shape),
            np.ones(where.col.shape),
            np.zeros(where.col.shape, dtype=np.uint8),
        )
        low_flat = np.ceil(LOW_RESPONSE / self._sensitivity(where.t) * 200) / 200
        levels, angles = (
            np.unique(low_flat),
            [0] if shape.kind == "ring" else np.unique(where.angle),
        )
        for level in levels:
            for angle in angles:
                chosen: Any = low_flat[:, 0] == level if len(levels) > 1 else slice(None)
                if len(angles) > 1:
                    chosen = (low_flat == level) & (where.angle == angle)
                col, row = where.col[chosen], where.row[chosen]
                stencil = _stencil(shape, self._band, float(angle))
                found = self._under(stencil, col.ravel(), row.ravel(), float(level), with_flux)
                for plane, values in zip((out.area, out.light, out.trouble), found, strict=True):
                    plane[chosen] = values.reshape(col.shape)
        return out

    def _under(
        self, stencil: Stencil, x: Array, y: Array, low_flat: float, with_flux: bool
    ) -> tuple[Array, Array, Array]:
        """The fields of `Cover`, for a stencil centred on each of some places."""
        windows, centres = self._windows(low_flat, stencil.half)
        n = stencil.phases
        i, j = (np.clip(v * n + 0.5, 0, MAP_SIZE * n - 1).astype(np.int32) for v in (x, y))
        col, row = i // n, j // n
        pixel, phase = col * MAP_SIZE + row, ((i - col * n) * n + j - row * n).astype(np.uint8)
        trouble = centres.take(pixel)
        area = ((trouble & UNUSABLE) == 0).astype(float)
        light = area.copy()
        close = np.flatnonzero(trouble >= _MIXED)
        # The dither crosses each pixel many times, so its window is cut out only once.
        crossed = np.zeros(MAP_SIZE**2, dtype=bool)
        crossed[pixel[close]] = True
        pixels = np.flatnonzero(crossed)
        ranks = np.empty(MAP_SIZE**2, np.int32)
        ranks[pixels] = np.arange(len(pixels))
        rank, batch = ranks[pixel[close]], max(_WINDOW_BYTES // stencil.area.shape[1], 1)
        for start in range(0, len(pixels), batch):
            cut = _as_words(windows[np.divmod(pixels[start : start + batch], MAP_SIZE)])
            chosen = (rank >= start) & (rank < start + batch)
            places, rows = close[chosen], rank[chosen] - start
            trouble[places], lost = _lay(stencil, cut, rows, phase[places], with_flux)
            kept = np.maximum(np.round(1 - lost, 5), 0)
            area[places], light[places] = kept[0], kept[-1]
        return area, light, trouble


def _as_words(windows: Array) -> Array:
    """Each window as a row of 64-bit words, which take eight pixels at a time."""
    size = windows[0].size
    padded = np.zeros((len(windows), size + -size % 8), np.uint8)
    padded[:, :size] = windows.reshape(-1, size)
    return padded.view(np.uint64)


def _any_bits(words: Array) -> Array:
    """The bits that any pixel of each window has."""
    joined = np.bitwise_or.reduce(words, axis=1)
    for shift in (32, 16, 8):
        joined |= joined >> np.uint64(shift)
    return np.asarray(joined.astype(np.uint8))


def _lay(
    stencil: Stencil, windows: Array, rows: Array, phases: Array, with_flux: bool
) -> tuple[Array, Array]:
    """The bits touched, and the area and flux lost, in the given windows at the given phases."""
    touched, size = _as_words(stencil.touched), stencil.area.shape[1]
    fractions = [stencil.area, stencil.light][: 1 + with_flux]
    surely = _any_bits(windows & np.bitwise_and.reduce(touched))
    perhaps = _any_bits(windows & np.bitwise_or.reduce(touched))
    trouble, lost = surely[rows], np.zeros((len(fractions), len(rows)))
    unsure = np.flatnonzero(((surely != perhaps) | (perhaps & UNUSABLE > 0))[rows])
    by_phase = np.split(
        unsure[np.argsort(phases[unsure], kind="stable")],
        np.cumsum(np.bincount(phases[unsure]))[:-1],
    )
    batch = max(_WINDOW_BYTES // (32 * size), 1)
    for phase, same in enumerate(by_phase):
        weights = np.array([share[phase] for share in fractions], dtype=np.float32)
        for part in (same[start : start + batch] for start in range(0, len(same), batch)):
            under = windows.take(rows[part], axis=0)
            under &= touched[phase]
            trouble[part] = bits = _any_bits(under)
            masked = np.flatnonzero(bits & UNUSABLE)
            unusable = (under.take(masked, axis=0).view(np.uint8) & UNUSABLE)[:, :size]
            # Not a matrix product, whose threads cost more to start than this does to run.
            lost[:, part[masked]] = np.einsum("ij,kj->ik", unusable.astype(np.float32), weights).T
    return trouble, lost
