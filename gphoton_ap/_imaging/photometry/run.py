"""Photometry of a list of targets, from whatever supplies their cutouts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._geometry import sphere
from ..._geometry.ellipses import Ellipse
from ..._geometry.shapes import Shape
from ..._inputs.photometry_request import WIDEST_APERTURE, PhotometryRequest, Target
from ..._instrument.constants import Band
from ..._support.errors import GalexWarning, NoCoverageWarning, warn
from ..._support.progress import Progress
from . import kron
from .cutouts import Cutout
from .masks import MaskIndex
from .sky import Annulus
from .target import FAILED, NO_COVERAGE, Row, measure

FIRST_REACH = 90.0  # arcsec, of a cutout from which an aperture is to be chosen
KEPT_STAMPS = 400_000_000  # bytes
GIVEN, KRON, CIRCLE = "given", "kron", "small circle"
_MARGIN = 2.5  # arcsec beyond the annulus, so that its outer pixels are whole
_BLENDED = 0.2  # of a chosen aperture's flux
_MOST_NAMED = 10  # targets in one warning

Found = dict[str, Cutout | Row]  # by band: a cutout, or the row that says why there is none
# Given targets' places in the list and a circle about each, it yields each place's cutouts.
Supplier = Callable[[Sequence[int], Sequence[Shape]], Iterator[tuple[int, Found]]]


@dataclass(eq=False)
class Result:
    """One target's aperture, and its row in each band."""

    target: Target
    method: str
    rows: dict[str, Row]


def circle_for(target: Target, least: float = FIRST_REACH) -> Shape:
    """The sky that a target's measurement needs."""
    centre, aperture, annulus = target.centre, target.aperture, target.annulus
    reach = least if aperture is None else aperture.reach
    if annulus is not None:
        apart = float(sphere.separation(annulus.ra, annulus.dec, centre.ra, centre.dec))
        reach = max(reach, apart + annulus.reach)
    elif aperture is not None:
        reach = Annulus.beyond(Ellipse.enclosing(aperture)).outer.a
    return Shape.ring(centre.ra, centre.dec, np.ceil(reach + _MARGIN), motion=centre.motion)


def measure_all(
    request: PhotometryRequest, bands: Sequence[Band], supplier: Supplier
) -> list[Result]:
    """In the targets' order. A galaxy that proves too large for its cutout gets a larger one."""
    targets, masks = request.targets, MaskIndex(request.mask)
    waiting = {k: circle_for(target) for k, target in enumerate(targets)}
    results, kept = dict[int, Result](), 0
    with Progress("Measuring", len(targets)) as progress:
        while waiting:
            circles, waiting = waiting, {}
            for k, found in supplier(list(circles), list(circles.values())):
                outcome = _measure_bands(targets[k], found, masks, request.sigma)
                if isinstance(outcome, Shape):
                    waiting[k] = outcome
                    continue
                for row in outcome.rows.values():
                    kept += 0 if row.stamp is None else row.stamp.rate.nbytes + row.stamp.use.nbytes
                    row.stamp = row.stamp if kept <= KEPT_STAMPS else None
                results[k] = outcome
                progress.advance()
    ordered = [results[k] for k in range(len(targets))]
    _warn(ordered, request.listed.name, bands)
    return ordered


def wider_circle(target: Target, circle: Shape, ellipse: Ellipse) -> Shape | None:
    """A cutout with room for a chosen ellipse and its sky, if this one has too little."""
    if ellipse.a <= kron.ROOM * circle.reach or circle.reach >= WIDEST_APERTURE:
        return None
    return circle_for(target, min(4 * ellipse.a, WIDEST_APERTURE))


def _measure_bands(target: Target, found: Found, masks: MaskIndex, sigma: float) -> Result | Shape:
    cutouts = {band: each for band, each in found.items() if isinstance(each, Cutout)}
    maskings = {band: masks.apply(cutout, target) for band, cutout in cutouts.items()}
    method, notes = GIVEN, []
    if target.aperture is None:
        method, ellipse = CIRCLE, kron.SMALL_CIRCLE
        for band in sorted(cutouts, reverse=True):  # NUV first, as it is nearly always the deeper
            if (choice := kron.choose_ellipse(cutouts[band], maskings[band])) is None:
                continue
            method, ellipse = KRON, choice.ellipse
            if (wider := wider_circle(target, cutouts[band].centre, ellipse)) is not None:
                return wider
            for name, masking in maskings.items():
                neighbours = cutouts[band].resampled(choice.neighbours, cutouts[name])
                maskings[name] = replace(masking, pixels=masking.pixels | neighbours)
            if choice.blended > _BLENDED:
                notes.append(
                    "the flux in the chosen aperture is lopsided, from a neighbour or from a "
                    "position off the centre; look at its plot"
                )
            break
        target = replace(target, aperture=ellipse.at(target.centre))
    rows = {
        band: each if isinstance(each, Row) else measure(each, target, maskings[band], sigma)
        for band, each in found.items()
    }
    for band in cutouts:
        rows[band].notes += notes
    return Result(target, method, rows)


def _warn(results: list[Result], names: Any, bands: Sequence[Band]) -> None:
    """Once for each note, with the targets that it concerns."""
    concerned: dict[tuple[str, str], list[str]] = {}
    for name, result in zip(names, results, strict=True):
        by_note: dict[tuple[str, str], list[str]] = {}
        for band, row in result.rows.items():
            kind = row.status if row.status in (NO_COVERAGE, FAILED) else ""
            for note in [""] if kind == NO_COVERAGE else row.notes:
                by_note.setdefault((kind, note), []).append(band)
        for key, where in by_note.items():
            only = f" in {where[0]}" * (len(where) < len(bands))
            concerned.setdefault(key, []).append(f"{str(name)!r}{only}")
    for (kind, note), labels in concerned.items():
        who = name_targets(labels)
        if kind == NO_COVERAGE:
            warn(f"no coverage of {who}; the column 'note' says why", NoCoverageWarning)
        else:
            warn(f"{who}{' failed' * bool(kind)}: {note}", GalexWarning)


def name_targets(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" * (len(labels) > _MOST_NAMED)
    return f"target{'s' * (len(labels) > 1)} {', '.join(labels[:_MOST_NAMED])}{more}"
