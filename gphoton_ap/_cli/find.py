"""``gphoton-ap find``."""

import argparse
from typing import Any

from . import garbage, options
from .survey import refuse_if_incomplete

DESCRIPTION = "List the times when GALEX observed a position, or each of a list."
EXAMPLES = """\
  gphoton-ap find "CR Dra"
  gphoton-ap find --offline 244.27247 55.26919 --plot timeline.png
  gphoton-ap find --offline targets.csv --total --output depth.csv --plot sky.png
  gphoton-ap find 16:17:05.4 +55:16:05 --band NUV --t0 2005-01-01 --output visits.ecsv
  gphoton-ap find --skypos '[244.27247,55.268069]' --detsize 1.25 --gaper
  gphoton-ap find targets.csv --total --output visits.csv"""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_search(parser, ("BOTH", "NUV", "FUV"))
    add = options.add_outputs(
        parser,
        "each visit's length against its date, or for a list with --offline a map of the sky",
        "save the list as .csv, .ecsv, .fits or .parquet",
    )
    add(
        "--alt",
        "--gaper",
        dest="gaper",
        action="store_true",
        help="print the ranges as --trange takes them",
    )
    add("--total", "--exponly", dest="exponly", action="store_true", help="print only the totals")
    parser.add_argument(
        "--offline",
        action="store_true",
        help="answer at once from the mission's table of visits, which ends in February 2012; "
        "with --total, save a row for each target in place of a row for each visit",
    )
    add("--quiet", action="store_true", help="print nothing")


def run(arguments: argparse.Namespace) -> None:
    if arguments.offline:
        with garbage.paused():
            from . import find_offline

        find_offline.run(arguments)
    else:
        _run_online(arguments)


def _run_online(arguments: argparse.Namespace) -> None:
    from .._formats.containers import format_for
    from .._inputs.targets import names_a_file
    from .._support.files import check_writable
    from ..compat._find import band_names, find, report
    from . import running, tables

    picture = running.picture_path(arguments.plot, "--plot", arguments.overwrite)
    path = arguments.file and check_writable(arguments.file, arguments.overwrite)
    if path:
        format_for(path)
    trange = running.time_range(arguments)
    with running.settings(arguments):
        if len(arguments.target) == 1 and names_a_file(arguments.target[0]):
            table = _find_listed(arguments, trange)
        else:
            position, found = running.centre(arguments), {}
            for band in band_names(arguments.band):
                search = running.search(arguments, band, position)
                if arguments.suggest:
                    search = running.suggested(search)[0]
                found[band] = find(search, trange, arguments.skyrange, arguments.legacy)
                if not arguments.quiet:
                    print(report(band, found[band], arguments.exponly, arguments.gaper))
            table = _table(found)
    if path:
        tables.write(table, path, arguments.overwrite)
    if picture:
        figure = running.new_figure(8, 3.5)
        _draw(table, figure.subplots())
        running.save(figure, picture, arguments.overwrite)
    refuse_if_incomplete(table.meta)


def _find_listed(arguments: argparse.Namespace, trange: Any) -> Any:
    """The visits of every target in a file, as `query_coverage` counts them."""
    import astropy.units as u
    import numpy as np
    from astropy.table import Table

    from .._instrument import clock
    from ..compat._search import photon_source

    for name in ("name", "skypos", "ra", "dec", "skyrange", "suggest", "legacy", "gaper"):
        if getattr(arguments, name):
            raise ValueError(f"--{name} is for one position, not for a list of targets")
    visits = photon_source(arguments.archive).query_coverage(
        arguments.target[0],
        arguments.band,
        time_range=trange and clock.to_time(np.array(trange, dtype=float)),
        field_diameter=arguments.detsize * u.deg,
        max_gap=arguments.maxgap * u.s,
        min_exposure=arguments.minexp * u.s,
    )
    table = Table(visits, meta=visits.meta)
    for place, (name, seconds) in enumerate((("start", "t0"), ("stop", "t1")), 5):
        table.add_column(clock.to_seconds(visits[name]) * u.s, place, seconds)
        table[name] = np.array([clock.to_iso(t) for t in table[seconds]], dtype="U23")
    groups = table.group_by(["source", "band"]).groups if len(table) and not arguments.quiet else ()
    for rows in groups:
        name, total = str(rows["name"][0]), rows["exposure"].sum()
        print(f"{name!r} {rows['band'][0]}: {total:,.0f} s in {len(rows)} visits")
        for row in () if arguments.exponly else rows:
            print(f"    {row['start']} to {row['stop']}, {row['exposure']:.0f} s")
    return table


def _table(found: dict[str, dict[str, Any]]) -> Any:
    import numpy as np
    from astropy.table import Table

    from .._instrument import clock

    rows = [
        (band, clock.to_iso(start), clock.to_iso(stop), start, stop, seconds)
        for band, ranges in found.items()
        if ranges["t0"] is not None
        for start, stop, seconds in zip(
            ranges["t0"], ranges["t1"], ranges["exposures"], strict=True
        )
    ]
    kinds = {
        "band": "U3",
        "start": "U23",
        "stop": "U23",
        "t0": float,
        "t1": float,
        "exposure": float,
    }
    return Table(
        np.array(rows, dtype=list(kinds.items())),
        units=dict.fromkeys(("t0", "t1", "exposure"), "s"),
    )


def _draw(table: Any, ax: Any) -> None:
    import numpy as np

    from .._plots.visit_plots import draw_timeline

    rows = {band: table[table["band"] == band] for band in ("NUV", "FUV")}
    draw_timeline(ax, {band: (r["start"], np.array(r["exposure"])) for band, r in rows.items()})
