"""Reading users' lists of sources, however they were saved."""

import os
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

from ..._geometry import sphere
from ..._inputs.targets import Targets
from ..._instrument import clock
from ..._support.arrays import Array
from ..._support.errors import warn
from ..._support.files import check_readable
from . import angles, files, headings, motions, systems
from .headings import Axis
from .sheets import Sheet

_BASELINE = 50.0  # years over which a motion is carried into ICRS
_SAME_POSITION = 1.0  # arcsec

_Positions = tuple[
    Array, Array, list[systems.System]
]  # degrees east and north, in each row's system


def is_catalog(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Table | dict) or hasattr(value, "to_records")


def read_catalog(catalog: Any) -> Targets:
    """The sources of a file, an astropy table, a dict of columns or a pandas frame."""
    return sheet_targets(open_catalog(catalog))


def open_catalog(catalog: Any) -> Sheet:
    if isinstance(catalog, str | os.PathLike):
        return files.open_sheet(check_readable(catalog))
    if hasattr(catalog, "to_records"):
        return files.from_frame(catalog, "the catalogue")
    return Sheet.from_table(Table(catalog), "the catalogue")


def sheet_targets(sheet: Sheet) -> Targets:
    ucds = {name: label.ucd for name, label in sheet.labels.items()}
    label = headings.name_column(sheet.names, ucds)
    names = label and [text or str(row) for row, text in enumerate(sheet.text(label))]
    if any(isinstance(column, SkyCoord) for column in sheet.columns.values()):
        return _from_sky_columns(sheet, names)
    axes, has_others = _position_axes(sheet, ucds)
    if not len(sheet):
        sheet.refuse_faults()
        raise ValueError(f"{sheet.source} has no sources")
    positions = _places(sheet, axes, has_others)
    return _targets(sheet, positions, motions.read(sheet, axes[0]), names)


def _places(sheet: Sheet, axes: tuple[Axis, ...], has_others: bool) -> _Positions:
    declared = systems.declared(sheet, axes, has_others)
    if len(axes) == 1:
        return *angles.both_degrees(sheet, axes[0], declared[0].frame != "galactic"), declared
    return angles.degrees(sheet, axes[0], True), angles.degrees(sheet, axes[1], False), declared


def _targets(
    sheet: Sheet, positions: _Positions, moving: tuple[Array, Array] | None, names: Any
) -> Targets:
    sheet.refuse_faults()
    if moving is None:
        return Targets.from_degrees(
            *systems.to_icrs(*positions, np.full(len(sheet), np.nan)), names
        )
    ra, dec, motion = _moving_in_icrs(*positions, *moving)
    return Targets.from_degrees(ra, dec, names, motion)


def _from_sky_columns(sheet: Sheet, names: Any) -> Targets:
    """The first SkyCoord, with its own proper motion or else that of the table's columns."""
    name, *others = (n for n, column in sheet.columns.items() if isinstance(column, SkyCoord))
    for row in np.flatnonzero(sheet.columns[name].mask).tolist():
        sheet.fault(row, f"{name} is blank")
    sheet.refuse_faults()
    targets = Targets.from_coordinates(sheet.columns[name].unmasked, names)
    pairs = headings.position_pairs(sheet.names)
    rivals = [other for other in others if not _agree(targets, sheet.columns[other])]
    if pairs and not _agree(targets, _as_coordinates(sheet, pairs[0], len(pairs) > 1)):
        rivals.append(pairs[0][0].name)
    if rivals:
        warn(f"{sheet.source} has both {name} and {rivals[0]}, which differ; {name} is used")
    if targets.motion.any():
        return targets
    if rivals:  # the motions and their epoch may be either's
        motions.warn_if_any(sheet)
        return targets
    moving = motions.read(sheet, pairs[0][0] if pairs else Axis(name))
    return _targets(sheet, (targets.ra, targets.dec, [systems.ICRS] * len(sheet)), moving, names)


def _as_coordinates(sheet: Sheet, axes: tuple[Axis, ...], has_others: bool) -> SkyCoord | None:
    """What some columns would give, if they can be read; their faults are not the sheet's."""
    sheet = replace(sheet, faults={})
    try:
        found = _targets(sheet, _places(sheet, axes, has_others), None, None)
    except ValueError:
        return None
    return SkyCoord(found.ra, found.dec, unit="deg")


def _agree(targets: Targets, other: SkyCoord | None) -> bool:
    if other is None:  # it is no position that could have been meant
        return True
    icrs = other.unmasked.icrs.ravel()
    return len(icrs) == len(targets) and not np.any(
        sphere.separation(icrs.ra.deg, icrs.dec.deg, targets.ra, targets.dec) > _SAME_POSITION
    )


def _position_axes(sheet: Sheet, ucds: dict[str, str]) -> tuple[tuple[Axis, ...], bool]:
    """The columns to take, and whether the table has positions in another system too."""
    if pairs := headings.position_pairs(sheet.names):
        ra, dec = pairs[0]
        rivals = [x.name for x, _ in pairs if x.rank == ra.rank and x.owner != ra.owner]
        rivals += [name for name in sheet.names if name.lower() == f"{ra.name.lower()}.1"]
        if rivals:
            warn(f"{sheet.source} has both {ra.name} and {rivals[0]}; the first is used")
        return (ra, dec), any(x.system != ra.system for x, _ in pairs)
    if pair := headings.pair_by_ucd(ucds):
        return pair, False
    if both := headings.position_column(sheet.names):
        return (both,), False
    raise ValueError(f"{sheet.source} must have {headings.WANTED}; it has {', '.join(sheet.names)}")


def _moving_in_icrs(
    east: Array, north: Array, declared: list[systems.System], rates: Array, years: Array
) -> tuple[Array, Array, Array]:
    """Positions, and motions as `Targets` has them."""
    ra, dec = systems.to_icrs(east, north, declared, years)
    turned = np.array([system != systems.ICRS for system in declared]) & rates.any(axis=1)
    if turned.any():
        later = sphere.deproject(rates[:, 0] * _BASELINE, rates[:, 1] * _BASELINE, east, north)
        moved = sphere.project(*systems.to_icrs(*later, declared, years + _BASELINE), ra, dec)
        rates = np.where(turned[:, None], np.column_stack(moved) / _BASELINE, rates)
    epochs = Time(np.nan_to_num(years, nan=2000.0), format="jyear", scale="tai")
    return ra, dec, np.column_stack([rates / u.yr.to(u.s), clock.epoch_seconds(epochs)])
