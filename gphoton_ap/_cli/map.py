"""``gphoton-ap map``."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._geometry.angles import ARCSEC_PER_DEGREE
from .._instrument.constants import IMAGE_PIXEL
from . import options

if TYPE_CHECKING:
    from ..compat._map import Field
    from ..compat._search import Search

DESCRIPTION = "Make images or movies of a field, with 1.5 arcsec pixels."
EXAMPLES = """\
  gphoton-ap map "CR Dra" --size 5arcmin --coadd -f field.fits --plot field.png
  gphoton-ap map "CR Dra" --size 2arcmin --t0 2004-10-27 --t1 2004-10-28 -s 30 -f flare.gif
  gphoton-ap map -b NUV --skypos '[244.27247,55.268069]' -a 0.05 -s 25 \\
      --count movie.fits --intensity_coadd deep.fits"""


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_search(parser, ("NUV", "FUV"))
    add = parser.add_argument_group(
        "size (a span of RA is narrower on the sky by cos Dec)"
    ).add_argument
    add("--size", type=options.angle, help="the side of a square, as an angle on the sky")
    add("-a", "--angle", type=options.angle, metavar="SIZE", help="the span of both RA and Dec")
    add("--raangle", type=options.angle, metavar="SIZE", help="the span of RA")
    add("--decangle", type=options.angle, metavar="SIZE", help="the span of Dec")
    add("--memlight", metavar="X", help="accepted and ignored")
    options.add_bins(parser)
    add = options.add_outputs(
        parser,
        "the coadded image",
        "the frames as .fits, with counts, exposure and errors; or as a .gif movie",
    )
    add("--count", metavar="FILE", help="the frames in counts, as gMap wrote them")
    add("--intensity", metavar="FILE", help="the same in count/s")
    add("--count_coadd", metavar="FILE", help="all the data in one image of counts")
    add("--intensity_coadd", metavar="FILE", help="the same in count/s")


def run(arguments: argparse.Namespace) -> None:
    from ..compat._map import MapFiles
    from ..compat._search import check_distinct
    from . import running

    overwrite = arguments.overwrite
    names = arguments.count, arguments.intensity, arguments.count_coadd, arguments.intensity_coadd
    running.refuse_other_formats(names, ".fits")
    files = MapFiles(*names, overwrite)
    own, plot = _own_file(arguments), running.picture_path(arguments.plot, "--plot", overwrite)
    written = [path for path in (*files.paths.values(), own, plot) if path]
    if not written:
        raise ValueError("name a file to write: --output, --plot, --count or --intensity")
    check_distinct(*written)
    with running.settings(arguments):
        with running.needing_data():
            field = _fetch(arguments)
        files.write(field)
        if own and own.suffix.lower() == ".gif":
            field.movie.save_animation(own, overwrite=overwrite)
        elif own:
            (field.movie if len(field.frames) > 1 else field.image).write(own, overwrite=overwrite)
        if plot:
            figure = running.new_figure(6.5, 5.5)
            field.image.plot(ax=figure.add_subplot(projection=field.image.wcs))
            running.save(figure, plot, overwrite)
    if arguments.verbose:
        print(f"Wrote {', '.join(map(str, written))}")


def _own_file(arguments: argparse.Namespace) -> Path | None:
    from .._support.files import check_writable

    if arguments.file is None:
        return None
    if not arguments.file.lower().endswith((".fits", ".fits.gz", ".fit", ".fts", ".gif")):
        raise ValueError(
            f"--output must end in .fits or .gif, got {arguments.file!r}; for a picture, use --plot"
        )
    if arguments.legacy:
        raise ValueError(
            "--legacy is for gMap's own files, not --output; use --count or --intensity"
        )
    return check_writable(arguments.file, arguments.overwrite)


def _skyrange(arguments: argparse.Namespace, search: "Search") -> Any:
    if (arguments.raangle is None) != (arguments.decangle is None):
        raise ValueError("--raangle and --decangle go together")
    ways = [arguments.size, arguments.angle, arguments.raangle, arguments.skyrange]
    if sum(way is not None for way in ways) != 1:
        raise ValueError(
            "give the size one way: --size, --angle, --skyrange, or --raangle with --decangle"
        )
    if arguments.size is not None:
        return [arguments.size / math.cos(search.centre.dec.rad), arguments.size]
    if arguments.angle is not None:
        return [arguments.angle] * 2
    return arguments.skyrange or [arguments.raangle, arguments.decangle]


def _fetch(arguments: argparse.Namespace) -> "Field":
    from ..compat._map import fetch_field, image_shape
    from ..compat._search import sky_span, step_size, time_ranges
    from . import running

    step, within = step_size(arguments.step), time_ranges(running.time_range(arguments), "--trange")
    search = running.search(arguments, arguments.band, running.centre(arguments))
    if arguments.suggest:
        search = running.suggested(search)[0]
    span = sky_span(_skyrange(arguments, search))
    side = math.ceil(round((arguments.size or 0) * ARCSEC_PER_DEGREE / IMAGE_PIXEL, 6))
    shape = (side, side) if side else image_shape(search, span)
    named = arguments.trange or None not in (arguments.t0, arguments.t1)
    ranges = within if named and within is not None else search.ranges(within, span)[0]
    field = fetch_field(search, shape, ranges, step, arguments.coadd, arguments.legacy)
    if field is None:
        raise ValueError(f"no {search.band} exposure falls in these times")
    return field
