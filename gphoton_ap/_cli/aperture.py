"""``gphoton-ap aperture``."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import options

if TYPE_CHECKING:
    from ..compat._aperture import Measured
    from ..compat._search import Search

DESCRIPTION = "Make a light curve in a circular aperture."
EXAMPLES = """\
  gphoton-ap aperture "CR Dra" -a 17.3arcsec -i 30arcsec -o 55arcsec -s 10 -f lc.ecsv --plot lc.png
  gphoton-ap aperture 16:17:05.4 +55:16:05 -b FUV --mcataper 7 --t0 2004-10-27 --t1 2004-10-28
  gphoton-ap aperture -b NUV --skypos '[244.27247,55.268069]' -a 0.0045 \\
      --annulus '[0.005,0.006]' -s 10 -f lc.csv --legacy"""

_SUGGESTED_ANNULUS = (3, 5)  # aperture radii


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_search(parser, ("NUV", "FUV"))
    add = parser.add_argument_group("aperture").add_argument
    add(
        "-a",
        "--aperture",
        "--radius",
        dest="radius",
        type=options.angle,
        metavar="SIZE",
        help="its radius",
    )
    add(
        "--mcataper",
        "--apercode",
        type=int,
        choices=range(1, 8),
        metavar="1-7",
        help="one of the catalogue's radii, from 1.5 to 17.3 arcsec",
    )
    add("-i", "--inner", type=options.angle, metavar="SIZE", help="the annulus's inner radius")
    add("-o", "--outer", type=options.angle, metavar="SIZE", help="the annulus's outer radius")
    add("--annulus", type=options.angle_pair, metavar="'[INNER,OUTER]'", help="both of those")
    add("--bgmaskdepth", "--bgmaskradius", metavar="X", help="accepted and ignored, as in gPhoton")
    options.add_bins(parser)
    add = options.add_outputs(
        parser,
        "the light curve",
        "a .fits, .ecsv or .parquet light curve; any other name gets gPhoton's CSV "
        "(default: print a summary)",
        "--csvfile",
    )
    add("--photoncsvfile", metavar="FILE", help="the photons, in the same formats")
    add("--stamp", metavar="FILE", help="draw the field with the aperture on it")
    add("--addhdr", action="store_true", help="put the command and its parameters above the CSV")
    add(
        "--minimal_output",
        "--minout",
        action="store_true",
        help="write only nine of the CSV's columns",
    )
    add("--iocode", default="w", metavar="w|a", help="write the CSV afresh, or add to it")


def run(arguments: argparse.Namespace) -> None:
    import shlex

    from .._support.files import check_writable
    from ..compat._curve_files import CurveFiles, header_lines
    from ..compat._search import check_distinct
    from . import running

    overwrite, names = arguments.overwrite, (arguments.file, arguments.photoncsvfile)
    running.refuse_other_formats(names, ".csv, .ecsv, .fits or .parquet")
    native = [check_writable(name, overwrite) if _is_native(name) else None for name in names]
    if native[0] and (arguments.legacy or arguments.minimal_output or arguments.iocode[:1] != "w"):
        raise ValueError(
            f"--legacy, --minimal_output and --iocode are for gPhoton's CSV, not {arguments.file}; "
            "end its name in .csv"
        )
    csvfile, photoncsvfile = (None if _is_native(name) else name for name in names)
    files = CurveFiles(
        csvfile, photoncsvfile, overwrite, arguments.iocode, arguments.minimal_output
    )
    plot = running.picture_path(arguments.plot, "--plot", overwrite)
    stamp = running.picture_path(arguments.stamp, "--stamp", overwrite)
    check_distinct(*(Path(name) for name in names if name), plot, stamp)
    with running.settings(arguments):
        with running.needing_data():
            measured = _measure(arguments)
        result = measured.result(arguments.verbose)
        command = " ".join(shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]).split())
        files.write(result, [f"| {command}", *header_lines(result["params"])] * arguments.addhdr)
        for path, product in zip(native, (measured.curve, measured.photons), strict=True):
            if path:
                product.write(path, overwrite=overwrite)
        if plot:
            figure = running.new_figure(10, 4)
            _drawn_curve(measured, result).plot(ax=figure.subplots())
            running.save(figure, plot, overwrite)
        if stamp:
            running.save(_stamp(measured), stamp, overwrite)
    if not arguments.file:
        _print_bins(result)
    elif arguments.verbose:
        print(f"Wrote {len(measured.curve)} bins to {arguments.file}")


def _is_native(name: str | None) -> bool:
    from .._formats.containers import EXTENSIONS

    return any(
        kind != "csv" and str(name).lower().endswith(end) for end, kind in EXTENSIONS.items()
    )


def _radii(arguments: argparse.Namespace) -> tuple[float | None, list[float] | None]:
    from ..compat.galextools import aper2deg

    if (arguments.inner is None) != (arguments.outer is None):
        raise ValueError("--inner and --outer go together")
    if arguments.inner is not None and arguments.annulus is not None:
        raise ValueError("give --annulus, or --inner and --outer, but not both")
    if arguments.radius is not None and arguments.mcataper is not None:
        raise ValueError("give --aperture or --mcataper, but not both")
    radius = arguments.radius if arguments.mcataper is None else aper2deg(arguments.mcataper)
    if radius is None and not arguments.suggest:
        raise ValueError("give the aperture's radius: -a 17.3arcsec, --mcataper 7 or --suggest")
    return radius, arguments.annulus if arguments.inner is None else [
        arguments.inner,
        arguments.outer,
    ]


def _measure(arguments: argparse.Namespace) -> "Measured":
    from ..compat._aperture import measure, parse_radii
    from ..compat._search import step_size
    from . import running

    (radius, annulus), step = _radii(arguments), step_size(arguments.step)
    search = running.search(arguments, arguments.band, running.centre(arguments))
    if arguments.suggest:
        search, fitted = running.suggested(search)
        radius = fitted if radius is None else radius
        annulus = annulus or [round(radius * factor, 12) for factor in _SUGGESTED_ANNULUS]
        print(f"Recentering on [{search.centre.ra.deg:.6f}, {search.centre.dec.deg:.6f}]")
        print(f"Setting radius to {radius:g}\nSetting annulus to [{annulus[0]:g}, {annulus[1]:g}]")
    radii = parse_radii(radius, annulus)
    ranges, extent = _times(arguments, search, step)
    measured = measure(search, radii, ranges, step, arguments.coadd, arguments.legacy, extent)
    if measured is None:
        raise ValueError(f"no {search.band} photons or exposure fall in these times")
    return measured


def _times(arguments: argparse.Namespace, search: "Search", step: float) -> tuple[Any, Any]:
    """The ranges to measure, and the extent of a grid of bins if that is not theirs."""
    import numpy as np

    from ..compat._aperture import choose_ranges, on_stamps
    from ..compat._search import ALL_TIME
    from . import running

    trange = running.time_range(arguments)
    if not step or arguments.coadd or arguments.trange or None not in (arguments.t0, arguments.t1):
        return choose_ranges(search, trange, None, 0 if arguments.coadd else step), None
    # gPhoton's command lays its grid from --t0 even if that was not given, and then forgets
    # --detsize and --minexp.
    extent = on_stamps(np.array([trange or ALL_TIME]))
    return extent if arguments.legacy else search.ranges(extent)[0], extent[0]


def _drawn_curve(measured: "Measured", result: dict[str, Any]) -> Any:
    """The curve, with the rates that the CSV has."""
    curve = measured.curve.copy()
    for name, column in (("rate", "cps_bgsub"), ("rate_err", "cps_bgsub_err")):
        curve[name] = result[column] * curve[name].unit
    return curve


def _stamp(measured: "Measured") -> Any:
    import astropy.units as u
    from photutils.aperture import SkyCircularAnnulus, SkyCircularAperture

    from . import running

    centre, (radius, annulus) = measured.search.centre, measured.radii
    shapes = [SkyCircularAperture(centre, radius * u.deg)]
    if annulus:
        shapes.append(SkyCircularAnnulus(centre, *(max(r, 1e-9) * u.deg for r in annulus)))
    # The measurement's photons stop at its outer radius; the picture shows what lies beyond.
    half = 1.25 * max([radius, *(annulus or ())])
    image = measured.search.photons(measured.ranges, 1.5 * half).to_image(centre, 2 * half * u.deg)
    figure = running.new_figure(6.5, 5.5)
    image.plot(apertures=shapes, ax=figure.add_subplot(projection=image.wcs))
    return figure


def _print_bins(result: dict[str, Any]) -> None:
    from astropy.table import Table

    from .._instrument import clock

    formats = {
        "t0": ".3f",
        "exptime": ".3f",
        "counts": ".0f",
        "cps_bgsub": ".4f",
        "cps_bgsub_err": ".4f",
        "mag": ".3f",
        "mag_bgsub": ".3f",
        "flags": ".0f",
    }
    table = Table(
        {"start": clock.to_time(result["t0"]).isot} | {name: result[name] for name in formats}
    )
    for name, style in formats.items():
        table[name].format = style
    print("\n".join(table.pformat(max_lines=-1, max_width=-1)))
