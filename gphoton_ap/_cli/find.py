"""``gphoton-ap find``."""

import argparse
from typing import Any

from . import options

DESCRIPTION = "List the times when GALEX observed a position."
EXAMPLES = """\
  gphoton-ap find "CR Dra"
  gphoton-ap find 16:17:05.4 +55:16:05 --band NUV --t0 2005-01-01 --output visits.ecsv
  gphoton-ap find --skypos '[244.27247,55.268069]' --detsize 1.25 --gaper"""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_search(parser, ("BOTH", "NUV", "FUV"))
    add = options.add_outputs(
        parser,
        "each exposure's length against its date",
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
    add("--quiet", action="store_true", help="print nothing")


def run(arguments: argparse.Namespace) -> None:
    from .._formats.containers import format_for
    from .._support.files import atomic_path, check_writable
    from ..compat._find import band_names, find, report
    from . import running

    picture = running.picture_path(arguments.plot, "--plot", arguments.overwrite)
    path = arguments.file and check_writable(arguments.file, arguments.overwrite)
    kind = format_for(path) if path else ""
    trange, position, found = running.time_range(arguments), running.centre(arguments), {}
    with running.settings(arguments):
        for band in band_names(arguments.band):
            search = running.search(arguments, band, position)
            if arguments.suggest:
                search = running.suggested(search)[0]
            found[band] = find(search, trange, arguments.skyrange, arguments.legacy)
            if not arguments.quiet:
                print(report(band, found[band], arguments.exponly, arguments.gaper))
    if path:
        with atomic_path(path, arguments.overwrite) as temporary:
            _write(_table(found), temporary, kind, path.suffix.lower() == ".gz")
    if picture:
        figure = running.new_figure(8, 3.5)
        _draw(_table(found), figure.subplots())
        running.save(figure, picture, arguments.overwrite)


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


def _write(table: Any, path: Any, kind: str, compress: bool) -> None:
    import gzip

    if kind == "parquet":
        import pyarrow.parquet as pq

        from .._formats.native.parquet_layout import to_arrow

        pq.write_table(to_arrow(table), path)
    elif kind == "fits":
        with (gzip.open if compress else open)(path, "wb") as file:
            table.write(file, format="fits")
    else:
        table.write(path, format=f"ascii.{kind}")


def _draw(table: Any, ax: Any) -> None:
    import numpy as np

    for band, marker in (("NUV", "o"), ("FUV", "x")):
        rows = table[table["band"] == band]
        if len(rows):
            dates = np.array(rows["start"], dtype="datetime64[ms]")
            ax.plot(
                dates,
                rows["exposure"],
                marker,
                fillstyle="none",
                label=f"{band}: {rows['exposure'].sum():,.0f} s",
            )
    ax.set(
        xlabel="Date (UTC)",
        ylabel="Time on target (s)",
        ylim=(0, 1.1 * max(table["exposure"], default=1)),
    )
    if len(table):
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.legend()
