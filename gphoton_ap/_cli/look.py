"""``gphoton-ap look``."""

import argparse
from pathlib import Path
from typing import Any

from . import options

DESCRIPTION = "Look at a star: a page of its curves and candidates, and those as tables."
EXAMPLES = """\
  gphoton-ap look "CR Dra" -o cr_dra.html
  gphoton-ap look 244.27247 55.268069 --curve lc.ecsv --flares flares.ecsv --distance 20.1
  gphoton-ap look "PG 0026+047" -b NUV --correct position dither nonlinearity -o pg.html
  gphoton-ap look survey.parquet -o survey.html"""

_CORRECTIONS = {
    "position": "correct_detector_position",
    "dither": "remove_dither",
    "nonlinearity": "correct_nonlinearity",
}
_TABLES = {"flares": "flare", "dips": "dip", "periods": "period"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_search(parser, ("BOTH", "NUV", "FUV"), gphotons=False)
    add = parser.add_argument_group(
        "curve (the target may also be a saved curve or survey)"
    ).add_argument
    add(
        "-s",
        "--step",
        type=options.duration,
        default=10.0,
        metavar="SECONDS",
        help="the bins' length (default: %(default)g)",
    )
    add(
        "--radius",
        type=options.angle,
        metavar="SIZE",
        help="of the photons to fetch (default: 1arcmin)",
    )
    add(
        "--correct", nargs="+", choices=_CORRECTIONS, default=[], help="a bright star's corrections"
    )
    add("--distance", type=float, metavar="PARSECS", help="for the flares' energies")
    add = parser.add_argument_group("output (by default, the page look.html)").add_argument
    add("-o", "--output", metavar="FILE", help="the page, ending in .html")
    add("--curve", metavar="FILE", help="the curve; with both bands, -FUV or -NUV joins the name")
    for name in _TABLES:
        add(f"--{name}", metavar="FILE", help=f"a table of the {name}, as .ecsv, .fits or .csv")
    add("--rejected", action="store_true", help="keep the instrumental signals in those tables")
    add("--overwrite", "--ow", "--clobber", action="store_true", help="replace existing files")


def run(arguments: argparse.Namespace) -> None:
    from .._formats.containers import format_for
    from .._plots.report.writing import check_page_path
    from .._products.curves.light_curve import write_report
    from .._support.errors import holding_warnings, warn
    from .._support.files import check_writable
    from ..compat._search import check_distinct
    from . import running

    tables = {kind: name for flag, kind in _TABLES.items() if (name := getattr(arguments, flag))}
    page = arguments.output or (None if tables or arguments.curve else "look.html")
    bands = ["FUV", "NUV"] if arguments.band == "BOTH" else [arguments.band]
    curve_paths = _curve_paths(arguments.curve, bands)
    paths = [*curve_paths.values(), *tables.values(), *filter(None, [page])]
    check_distinct(*(check_writable(path, arguments.overwrite) for path in paths))
    for path in (*curve_paths.values(), *tables.values()):
        format_for(Path(path))
    if page:
        check_page_path(page, arguments.overwrite)
    notes: list[str] = []
    if (saved := Path(" ".join(arguments.target))).is_file():
        product = _read(saved)
        if not hasattr(product, "band"):
            if len(paths) > bool(page) or arguments.correct:
                raise ValueError(f"{saved} is a survey, which gives only a page: use -o alone")
            product.report(page, overwrite=arguments.overwrite)
            print(f"Wrote {page}")
            return
        curves = [product]
        curve_paths = _curve_paths(arguments.curve, [product.band])
    else:
        with running.settings(arguments), holding_warnings() as said:
            curves = _fetch(arguments, bands)
        if not curves:
            raise ValueError("; ".join(dict.fromkeys(message for message, _ in said)))
        for message, category in dict.fromkeys(said):
            if not (arguments.correct and "the star reads low" in message):
                warn(message, category)
                notes += [f"{message[0].upper()}{message[1:]}."] * message.startswith("no coverage")
    for name in dict.fromkeys(arguments.correct):
        curves = [getattr(curve, _CORRECTIONS[name])() for curve in curves]
    written = _write_tables(curves, tables, arguments)
    for curve in curves:
        print(curve._heading())
        if curve.band in curve_paths:
            curve.write(curve_paths[curve.band], overwrite=arguments.overwrite)
            written.append(curve_paths[curve.band])
    if page:
        write_report(curves, [], page, arguments.overwrite, notes)
    print(f"Wrote {', '.join(map(str, [*written, *filter(None, [page])]))}")


def _curve_paths(name: str | None, bands: list[str]) -> dict[str, Path]:
    if name is None:
        return {}
    path = Path(name)
    ending = "".join(path.suffixes[-2:] if path.suffix == ".gz" else path.suffixes[-1:])
    stem = path.name.removesuffix(ending)
    return {band: path.with_name(f"{stem}-{band}{ending}") if bands[1:] else path for band in bands}


def _read(path: Path) -> Any:
    from .. import LightCurve, LightCurveTable

    try:
        return LightCurve.read(path)
    except ValueError as error:
        try:
            return LightCurveTable.read(path)
        except ValueError:
            raise error from None


def _fetch(arguments: argparse.Namespace, bands: list[str]) -> list[Any]:
    """The curves of the bands that have any."""
    import astropy.units as u

    from .. import Galex, PhotonArchive
    from .._inputs.arguments import is_name
    from .._instrument import clock
    from .._instrument.constants import FIELD_DIAMETER, MAX_GAP, MIN_EXPOSURE
    from . import running

    source = PhotonArchive(arguments.archive) if arguments.archive else Galex
    position, name = running.centre(arguments), " ".join(arguments.target) or arguments.name
    rules = {
        key: value * unit
        for key, value, unit, usual in (
            ("field_diameter", arguments.detsize, u.deg, FIELD_DIAMETER),
            ("max_gap", arguments.maxgap, u.s, MAX_GAP),
            ("min_exposure", arguments.minexp, u.s, MIN_EXPOSURE),
        )
        if value != usual
    }
    if (times := running.time_range(arguments)) is not None:
        rules["time_range"] = clock.to_time(times)
    radius = None if arguments.radius is None else arguments.radius * u.deg
    size, bins = (arguments.step * u.s, None) if arguments.step else (None, "visit")
    options: Any = {"time_bin_size": size, "radius": radius, "time_bins": bins} | rules
    curves = [source.get_lightcurve(position, band, **options) for band in bands]
    for curve in curves if name and is_name(name) else ():
        curve.meta["name"] = name
    return [curve for curve in curves if len(curve)]


def _write_tables(
    curves: list[Any], paths: dict[str, str], arguments: argparse.Namespace
) -> list[Any]:
    import astropy.units as u
    import numpy as np
    from astropy.table import vstack

    from .._variability.event_tables import all_signals
    from .tables import write

    if not paths:
        return []
    distance = None if arguments.distance is None else arguments.distance * u.pc
    searched = [curve._data("find_flares", uses=["rate"]) for curve in curves]
    found = [all_signals(data, arguments.rejected, distance) for data in searched]
    for kind, path in paths.items():
        parts = [each[kind] for each in found]
        for part, curve in zip(parts, curves, strict=True):
            part["band"] = np.full(len(part), curve.band)
        table = vstack(parts, metadata_conflicts="silent")
        if len(parts) > 1:
            table.meta = {curve.band: part.meta for curve, part in zip(curves, parts, strict=True)}
        write(table, Path(path), arguments.overwrite)
    return list(paths.values())
