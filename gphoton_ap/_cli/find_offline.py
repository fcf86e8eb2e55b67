"""``gphoton-ap find --offline``."""

import argparse

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._formats.containers import format_for
from .._inputs.arguments import bands
from .._inputs.targets import Targets, names_a_file
from .._instrument import clock
from .._instrument.constants import MAX_GAP, MIN_EXPOSURE, NUV, Band
from .._instrument.visits import TABLE_END
from .._sources import offline
from .._support.files import check_writable
from . import running

_MOST_PRINTED = 50  # targets of a list
# The options that need the pointing of each second, or the catalogue, and their defaults.
_ONLINE = {"archive": None, "skyrange": None, "suggest": False, "gaper": False}
_ONLINE_RULES = {"maxgap": MAX_GAP, "minexp": MIN_EXPOSURE}


def run(arguments: argparse.Namespace) -> None:
    for name, default in (_ONLINE | _ONLINE_RULES).items():
        if getattr(arguments, name) != default:
            raise ValueError(f"--{name} cannot be used with --offline")
    picture = running.picture_path(arguments.plot, "--plot", arguments.overwrite)
    path = arguments.file and check_writable(arguments.file, arguments.overwrite)
    if path:
        format_for(path)
    trange = running.time_range(arguments)
    times = trange and clock.to_time(np.array(trange, dtype=float))
    fields = offline.Fields.parse(arguments.band, times, arguments.detsize * u.deg)
    targets, chosen = _targets(arguments), bands(arguments.band)
    depth, single = offline.depth_table(fields, targets), len(targets) == 1
    wanted = single or (path and not arguments.exponly)
    visits = offline.visit_table(fields, targets) if wanted else depth[:0]
    if not arguments.quiet:
        if single:
            _print_one(depth, visits[:0] if arguments.exponly else visits, chosen)
        else:
            _print_list(depth, chosen)
        print(f"Limits are 5-sigma estimates for a typical sky. The table ends in {TABLE_END}.")
    if path:
        from . import tables

        tables.write(depth if arguments.exponly else visits, path, arguments.overwrite)
    if picture:
        figure = running.new_figure(*((8, 3.5) if single else (10, 5)))
        if single:
            offline.plot_visits(figure.subplots(), visits, chosen)
        else:
            ax = figure.add_subplot(projection="mollweide")
            offline.plot_depth(ax, fields, targets, NUV if NUV in chosen else chosen[0])
        running.save(figure, picture, arguments.overwrite)


def _targets(arguments: argparse.Namespace) -> Targets:
    if len(arguments.target) != 1 or not names_a_file(arguments.target[0]):
        name = " ".join(arguments.target) or arguments.name
        return Targets.from_coordinates(running.centre(arguments), name and [name])
    for name in ("name", "skypos", "ra", "dec"):
        if getattr(arguments, name):
            raise ValueError(f"--{name} is for one position, not for a list of targets")
    from .._formats.source_lists.catalogs import read_catalog

    return read_catalog(arguments.target[0])


def _total(depth: QTable, row: int, band: Band) -> str:
    count, seconds, limit = (
        depth[f"{band.name.lower()}_{name}"].value[row]
        for name in ("visits", "exposure", "mag_limit")
    )
    if not count:
        return f"{band.name}: no visits"
    return (
        f"{band.name}: {seconds:,.0f} s in {count} visit{'s' * int(count > 1)}, to {limit:.1f} mag"
    )


def _print_one(depth: QTable, visits: QTable, chosen: list[Band]) -> None:
    if len(visits):
        shown = visits["eclipse", "survey", "start", "nuv_exposure", "fuv_exposure", "offset"]
        print("\n".join(shown.pformat(max_lines=-1, max_width=-1)))
    print("\n".join(_total(depth, 0, band) for band in chosen[::-1]))


def _print_list(depth: QTable, chosen: list[Band]) -> None:
    for row, name in enumerate(depth["name"][:_MOST_PRINTED].tolist()):
        print(f"{name!r}", "; ".join(_total(depth, row, band) for band in chosen[::-1]))
    if len(depth) > _MOST_PRINTED:
        print(f"... and {len(depth) - _MOST_PRINTED:,} more; --total --output FILE saves them all")
    for band in chosen[::-1]:
        seen = np.count_nonzero(depth[f"{band.name.lower()}_visits"])
        print(f"{seen:,} of {len(depth):,} targets were observed in {band.name}.")
