"""Gathering what a page shows of one star."""

import zlib
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ..._binning.bins import locate
from ..._geometry import intervals, regions, sphere
from ..._geometry.shapes import Shape
from ..._instrument import clock
from ..._instrument.constants import IMAGE_PIXEL
from ..._photometry import neighbours
from ..._photometry.curve_data import CurveData
from ..._photometry.photon_data import PhotonData
from ..._photometry.rates import magnitude
from ..._support.arrays import Array, Columns, ratio
from ..._support.errors import holding_warnings
from ..._variability.event_tables import all_signals
from ..descriptions import describe_extent, describe_method, target_name
from .contents import MOST_FRAME_BYTES, MOST_ROWS, Page, Panel, Sky, View
from .overview import LONG_TERM, has_a_bin_a_visit, overview, visit_columns
from .page_parts import HEADINGS, Signal, fitting_views, panel_columns, visit_view
from .python_code import star_code

_WIDEST_IMAGE, _FRAME_HALF_WIDTH, _FRAME_SIDE = 60.0, 31.5, 21  # arcsec, arcsec, pixels
# Arcseconds between two curves of one star: for stated apertures, and for centroids of few photons.
_SAME_APERTURE, _SAME_CENTROID = 10.0, 30.0
_KINDS = ("flare", "dip", "period")


def star_page(curves: list[CurveData], photons: list[PhotonData | None], notes: list[str]) -> Page:
    """``curves`` are of one star, a band each, with their photon lists or None."""
    _check_curves(curves)
    for curve, own in zip(curves, photons, strict=True):
        if own is not None:
            _check_photons(curve, own)
    signals, unsearched = _search(curves, notes)
    if len(signals) > MOST_ROWS:
        notes.append(f"The last {len(signals) - MOST_ROWS:,} candidates, past {MOST_ROWS}.")
    signals, sky = signals[:MOST_ROWS], _sky(curves, photons, notes)
    homes: list[int] = []
    if curves[0].axis.fold is not None:
        notes += ["Frames, since the curve is folded."] * (sky is not None)
        panels = {c.band: Panel(_columns(c)) for c in curves if len(c)}
        folded = [View("Folded", "Phase (s)", panels)] if panels else []
        views = fitting_views(folded, [0] * len(folded), notes)
    else:
        views, homes = _dated_views(curves, signals, notes)
        if sky is not None:
            _add_frames(curves, photons, views, [-1, *homes, *views], notes)
    numbers = {old: new for new, old in enumerate(views)}
    rows = [
        signal.candidate(numbers.get(k), views[k].zero if k in views else 0.0)
        for signal, k in zip(signals, homes, strict=True)
    ]
    searched = [kind for kind in _KINDS if any((c.band, kind) not in unsearched for c in curves)]
    return Page(
        target_name(curves[0]) or "Light curve",
        _facts(curves),
        list(views.values()),
        list(HEADINGS),
        rows,
        star_code(curves, bool(searched)),
        absence=f"No {_listing(searched)} was found." if searched else "",
        unsearched=_explained(unsearched),
        simulated=any(curve.meta.get("simulated") for curve in curves),
        sky=sky,
        left_out=notes,
    )


def _check_curves(curves: list[CurveData]) -> None:
    if len({curve.band for curve in curves}) < len(curves):
        raise ValueError("other must be in the other band; join curves of one with vstack")
    if len({curve.axis.fold is None for curve in curves}) > 1:
        raise ValueError("only one of the two curves is folded")
    first, last = curves[0].position, curves[-1].position
    # get_lightcurve centres each band on its own photons, so its calls are compared instead.
    asked = {str(curve.meta.get("call", "")).partition(repr(curve.band))[0] for curve in curves}
    if first is None or last is None or (len(asked) == 1 and "" not in asked):
        return
    t = curves[0].edges[0][:1].sum() if curves[0].is_dated and len(curves[0]) else None
    apart = float(sphere.separation(*first.centre_at(t), *last.centre_at(t)))
    stated = all(curve.reduction.aperture is not None for curve in curves)
    if apart > (_SAME_APERTURE if stated else _SAME_CENTROID):
        raise ValueError(
            f"other must be a curve of the same star, but the two are {apart:,.0f} arcsec apart"
        )


def _check_photons(curve: CurveData, photons: PhotonData) -> None:
    centre, observation = curve.position, photons.observation
    if centre is None or not curve.is_exposed or not observation.footprint:
        return
    t = float(np.mean(observation.span)) if len(observation.span) else None
    ra, dec = map(np.atleast_1d, centre.centre_at(t))
    held = [p.times for p in observation.footprint if regions.contains(p.shape, ra, dec, t).any()]
    if not held:
        raise ValueError(
            f"photons must be those of the curve's star, but the {curve.band} list does not "
            f"cover {centre.ra:.5f} {centre.dec:+.5f}"
        )
    times = intervals.intersect(intervals.union(*held), np.reshape(observation.span, (-1, 2)))
    if curve.is_dated and not intervals.overlap(times, *curve.edges).any():
        raise ValueError(
            f"photons must be those of the curve, but the {curve.band} list is from other times"
        )


def _dated_views(
    curves: list[CurveData], signals: list[Signal], notes: list[str]
) -> tuple[dict[int, View], list[int]]:
    """The views that fit, by visit, after any overview as visit -1; and each signal's visit."""
    edges = np.concatenate([np.column_stack(curve.edges) for curve in curves])
    spans = intervals.visits(intervals.merge(edges), curves[0].reduction.max_gap)
    homes = [int(np.searchsorted(spans[:, 1], signal.start)) for signal in signals]
    coarse, views = all(map(has_a_bin_a_visit, curves)), {}
    if len(spans) and (coarse or (len(spans) > 1 and np.ptp(spans) > LONG_TERM)):
        try:
            whole = overview("All visits", {c.band: [visit_columns(c)] for c in curves if len(c)})
            views = {-1: whole} if whole.panels else {}
        except ValueError as error:  # the user has removed a column
            notes.append(f"The overview of all visits: {error}.")
    if not coarse:
        visits = _visit_views(curves, spans, homes, signals)
        order = [*homes, *np.argsort([-view.bins for view in visits], kind="stable").tolist()]
        views |= fitting_views(visits, order, notes)
    return views, homes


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


def _search(
    curves: list[CurveData], notes: list[str]
) -> tuple[list[Signal], dict[tuple[str, str], str]]:
    """All that the searches find, best first; and why a band was not searched for a kind."""
    signals: list[Signal] = []
    unsearched: dict[tuple[str, str], str] = {}
    for curve in curves:
        with holding_warnings() as said:
            try:
                if curve.axis.fold is not None:
                    raise ValueError("the curve is folded; search it before folding")
                found = all_signals(curve, keep_instrumental=True)
            except ValueError as error:
                unsearched |= {(curve.band, kind): str(error) for kind in _KINDS}
                continue
        refusals = {f"no search for {kind}s": kind for kind in _KINDS}
        for message, _ in said:
            opening, _, reason = message.partition(": ")
            if opening in refusals:
                unsearched[curve.band, refusals[opening]] = reason
            else:
                notes.append(f"{curve.band}: {message}.")
        for kind, table in found.items():
            signals += Signal.rows(table, curve.axis.seconds, kind, curve.band)
    return sorted(signals, key=lambda signal: signal.rank), unsearched


def _explained(unsearched: dict[tuple[str, str], str]) -> list[str]:
    kinds: dict[tuple[str, str], list[str]] = {}
    for (band, kind), reason in unsearched.items():
        kinds.setdefault((band, reason), []).append(f"{kind}s")
    return [
        f"Not searched for {_listing(names)} in {band}: {reason}."
        for (band, reason), names in kinds.items()
    ]


def _listing(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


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
    views: dict[int, View],
    order: list[int],
    notes: list[str],
) -> None:
    """Give the views their frames, those first in ``order`` first, while there is room."""
    packed = {}
    for curve, own in zip(curves, photons, strict=True):
        if own is None or not len(curve) or curve.position is None:
            continue
        bins = {
            k: clock.snap([panel.columns[end] + view.zero for end in ("start", "stop")])
            for k, view in views.items()
            if (panel := view.panels.get(curve.band))
        }
        edges = np.unique(np.concatenate([[0.0], *map(np.ravel, bins.values())]))
        running = np.zeros((len(edges) + 1, _FRAME_SIDE**2), dtype=np.int32)
        for t, pixel in _pixels(own, curve.position, _FRAME_HALF_WIDTH, _FRAME_SIDE):
            np.add.at(running, (locate(edges, t) + 1, pixel), 1)
        np.cumsum(running, axis=0, out=running)
        for k, ends in bins.items():
            before, after = running[np.searchsorted(edges, ends)]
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
