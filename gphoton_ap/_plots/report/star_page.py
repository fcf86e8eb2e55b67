"""Gathering what a page shows of one star."""

import zlib
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ..._binning.bins import locate
from ..._geometry import intervals, regions
from ..._geometry.shapes import Shape
from ..._instrument.constants import IMAGE_PIXEL
from ..._photometry import neighbours
from ..._photometry.curve_data import CurveData
from ..._photometry.photon_data import PhotonData
from ..._photometry.rates import magnitude
from ..._plots.report.contents import MOST_FRAME_BYTES, MOST_ROWS, Candidate, Page, Panel, Sky, View
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import holding_warnings
from ..._variability.event_tables import all_signals
from ..descriptions import describe_extent, describe_method, target_name
from .page_parts import HEADINGS, Signal, fitting_views, panel_columns, visit_view
from .python_code import star_code

_WIDEST_IMAGE, _FRAME_HALF_WIDTH, _FRAME_SIDE = 60.0, 31.5, 21  # arcsec, arcsec, pixels


def star_page(curves: list[CurveData], photons: list[PhotonData | None], notes: list[str]) -> Page:
    """``curves`` are of one star, a band each, with their photon lists or None."""
    if len({curve.band for curve in curves}) < len(curves):
        raise ValueError("other must be in the other band; join curves of one with vstack")
    if len({curve.axis.fold is None for curve in curves}) > 1:
        raise ValueError("only one of the two curves is folded")
    first, folded = curves[0], curves[0].axis.fold is not None
    spans = intervals.NEVER
    if not folded:
        edges = np.concatenate([np.column_stack(curve.edges) for curve in curves])
        spans = intervals.visits(intervals.merge(edges), first.reduction.max_gap)
    signals = [] if folded else [s for curve in curves for s in _signals(curve, notes)]
    signals.sort(key=lambda signal: (bool(signal.cause), -signal.significance))
    if len(signals) > MOST_ROWS:
        notes.append(f"The last {len(signals) - MOST_ROWS:,} candidates, past {MOST_ROWS}.")
    signals = signals[:MOST_ROWS]
    homes = [int(np.searchsorted(spans[:, 1], signal.start)) for signal in signals]
    if folded:
        notes.append("Candidates and frames, since the curve is folded.")
        panels = {c.band: Panel(_columns(c)) for c in curves if len(c)}
        views = [View("Folded", "Phase (s)", panels)] if panels else []
    else:
        views = _visit_views(curves, spans, homes, signals)
    order = [*homes, *np.argsort([-view.bins for view in views], kind="stable").tolist()]
    kept = fitting_views(views, order, notes)
    sky = _sky(curves, photons, notes)
    if sky is not None and not folded:
        _add_frames(curves, photons, spans, kept, order, notes)
    numbers = {old: new for new, old in enumerate(kept)}
    rows = [
        Candidate(s.cells(), numbers.get(k), s.band, s.span(spans[k, 0]), not s.cause)
        for s, k in zip(signals, homes, strict=True)
    ]
    return Page(
        target_name(first) or "Light curve",
        _facts(curves),
        list(kept.values()),
        list(HEADINGS),
        rows,
        star_code(curves),
        simulated=any(curve.meta.get("simulated") for curve in curves),
        sky=sky,
        left_out=notes,
    )


def _columns(curve: CurveData) -> Columns:
    start, stop = curve.edges
    if curve.axis.fold is not None:
        start, stop = (curve.phases + side * (stop - start) / 2 for side in (-1, 1))
    return panel_columns(curve, start, stop)


def _rows(start: Array, span: Array) -> Array:
    rows = np.flatnonzero((start >= span[0]) & (start < span[1]))
    return np.asarray(rows[np.argsort(start[rows], kind="stable")])


def _visit_views(
    curves: list[CurveData], spans: Array, homes: list[int], signals: list[Signal]
) -> list[View]:
    columns, views = {curve.band: _columns(curve) for curve in curves}, []
    for k, span in enumerate(spans):
        passed = [s for s, home in zip(signals, homes, strict=True) if home == k and not s.cause]
        found = "".join(f" · {kind}" for kind in dict.fromkeys(s.kind for s in passed))
        rows = {band: _rows(own["start"], span) for band, own in columns.items()}
        view = visit_view({band: (columns[band], rows[band]) for band in rows}, span)
        views.append(replace(view, title=f"Visit {k + 1} of {len(spans)} · {view.title}{found}"))
    return views


def _signals(curve: CurveData, notes: list[str]) -> list[Signal]:
    """Everything that the three searches find, rejected or not."""
    with holding_warnings() as said:
        try:
            found = all_signals(curve, keep_instrumental=True)
        except ValueError as error:
            notes.append(f"{curve.band} candidates: {error}.")
            return []
    notes += [f"{curve.band}: {message}." for message, _ in said]
    signals = []
    for kind, table in found.items():
        start, stop = (curve.axis.seconds(table[end]) for end in ("start", "stop"))
        signals += [
            Signal.of(kind, curve.band, row, begins, ends)
            for row, begins, ends in zip(table, start.tolist(), stop.tolist(), strict=True)
        ]
    return signals


def _facts(curves: list[CurveData]) -> list[tuple[str, str]]:
    facts = []
    if "name" in curves[0].meta and (centre := curves[0].position) is not None:
        facts.append(("Position", f"{centre.ra:.5f} {centre.dec:+.5f}"))
    for curve in curves:
        good = curve.take(~curve.flagged() & ~curve.masked & np.isfinite(curve["rate"]))
        seconds = good["exposure"]
        rate = ratio(good["rate"] @ seconds, seconds.sum())
        level = f"; mean {rate:.3g} count/s" * bool(len(good))
        level += f" ({magnitude(curve.reduction.band, rate):.2f} mag)" * bool(rate > 0)
        facts.append((curve.band, f"{describe_extent(curve)}{level}; {describe_method(curve)}"))
    return facts


def _sky(curves: list[CurveData], photons: list[PhotonData | None], notes: list[str]) -> Sky | None:
    pairs = [(c, p) for c, p in zip(curves, photons, strict=True) if p is not None and len(c)]
    pairs = [(curve, own) for curve, own in pairs if curve.position is not None]
    if not pairs:
        return None
    curve, own = pairs[-1]
    centre, reduction, observation = curve.position, curve.reduction, own.observation
    assert centre is not None
    reach = min(
        max((patch.shape.reach for patch in observation.footprint), default=1), _WIDEST_IMAGE
    )
    side = 2 * int(reach / IMAGE_PIXEL) + 1
    half = side * IMAGE_PIXEL / 2
    images = {}
    for each, events in pairs:
        pixels = np.concatenate([[], *(p for _, p in _pixels(events, centre, half, side))])
        images[each.band] = np.bincount(pixels.astype(np.intp), minlength=side**2)
    t = float(np.mean(observation.span)) if len(observation.span) else 0.0
    stars = neighbours.catalogued(observation, centre, half * 1.4)
    if fitted := curve.meta.get("fit", {}).get("neighbours"):
        stars = neighbours.Stars(*np.transpose(fitted))
    elif not neighbours.has_catalog(observation):
        notes.append("Neighbours, since these photons came with no catalogue.")
    east, north = stars.offsets(centre, t).T
    shapes = {"aperture": reduction.aperture, "annulus": reduction.annulus}
    outlines = [
        (kind, *regions.offsets(centre, ra, dec))
        for kind, shape in shapes.items()
        if shape is not None
        for ra, dec in regions.edges(shape)
    ]
    near = {"east": east, "north": north, "mag": magnitude(observation.band, stars.rate)}
    return Sky(images, half, _FRAME_SIDE, _FRAME_HALF_WIDTH, outlines, near)


def _pixels(photons: PhotonData, centre: Shape, half: float, side: int) -> Any:
    """The time and pixel of each event in a square about the target, a run at a time."""
    circle = Shape.ring(centre.ra, centre.dec, half * np.sqrt(2), motion=centre.motion)
    with holding_warnings():  # they were given when the curve was made
        recipe = photons.measuring()
    for run in photons.events(recipe, circle):
        offsets = np.array(regions.offsets(centre, run.ra, run.dec, run.t))
        i, j = np.floor((offsets + half) / (2 * half) * side).astype(np.intp)
        inside = (np.minimum(i, j) >= 0) & (np.maximum(i, j) < side)
        yield run.t[inside], (j * side + i)[inside]


def _add_frames(
    curves: list[CurveData],
    photons: list[PhotonData | None],
    spans: Array,
    views: dict[int, View],
    order: list[int],
    notes: list[str],
) -> None:
    """Give the views their frames, those first in ``order`` first, while there is room."""
    packed = {}
    for curve, own in zip(curves, photons, strict=True):
        if own is None or not len(curve) or curve.position is None:
            continue
        start, stop = curve.edges
        rows = {k: _rows(start, spans[k]) for k in views}
        wanted = np.concatenate([np.empty(0, np.intp), *rows.values()])
        edges = np.unique(np.r_[0.0, start[wanted], stop[wanted]])
        running = np.zeros((len(edges) + 1, _FRAME_SIDE**2), dtype=np.int32)
        for t, pixel in _pixels(own, curve.position, _FRAME_HALF_WIDTH, _FRAME_SIDE):
            np.add.at(running, (locate(edges, t) + 1, pixel), 1)
        np.cumsum(running, axis=0, out=running)
        for k, chosen in rows.items():
            before, after = (running[np.searchsorted(edges, end[chosen])] for end in (start, stop))
            scale = max((after - before).max(initial=0) / 255, 1)
            frames = np.ceil((after - before) / scale).clip(0, 255).astype(np.uint8)
            packed[k, curve.band] = zlib.compress(frames.tobytes())
    room, short = MOST_FRAME_BYTES, set()
    for k in (k for k in dict.fromkeys(order) if k in views):
        for band, panel in views[k].panels.items():
            data = packed.get((k, band), b"")
            if len(data) <= room:
                views[k].panels[band], room = replace(panel, frames=data), room - len(data)
            else:
                short.add(k)
    if short:
        limit = MOST_FRAME_BYTES * u.byte
        notes.append(f"The frames of {len(short)} visits, past the limit of {limit.to(u.MB):g}.")
