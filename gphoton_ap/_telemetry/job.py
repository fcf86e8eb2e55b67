"""A whole run of the pipeline: fetch what is missing, convert it, and write the files."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._formats.containers import EXTENSIONS, format_for
from .._geometry import intervals
from .._instrument.constants import GOOD_EVENT, HOTSPOT_EVENT, get_band
from .._support.arrays import Columns
from .._support.errors import LimitError
from .._support.files import PathLike, atomic_path, check_writable
from . import writers
from .eclipse import Eclipse, companions, peek
from .names import band_stem


@dataclass(frozen=True)
class Summary:
    """What a run did."""

    eclipse: Eclipse
    paths: list[Path]
    good: int
    hotspot: int

    def __str__(self) -> str:
        e, open_time = self.eclipse, intervals.length(self.eclipse.observation().good_time)
        return (
            f"Eclipse {e.number} {e.band_name}{' (simulated)' if e.simulated else ''}: "
            f"{e.length:,} events, of which {self.good:,} are good, {self.hotspot:,} on hotspots "
            f"and {e.length - self.good - self.hotspot:,} without a position; "
            f"{open_time:.1f} s open.\nWrote {' and '.join(map(str, self.paths))}"
        )


def output_path(name: PathLike) -> Path:
    """The file that a name asks for; one with no known extension is gPipeline's OUTBASE."""
    path = Path(name).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name")
    known = path.name.lower().endswith(tuple(EXTENSIONS))
    return path if known else path.with_name(f"{path.name}.csv")


def run_pipeline(
    output: Path | None,
    raw6: PathLike | None,
    aspect: Any = None,
    scst: PathLike | None = None,
    *,
    eclipse: int | None = None,
    band: str | None = None,
    split_unplaced: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Summary:
    """Stream an eclipse to ``output``. Given ``eclipse``, missing inputs are fetched beside it."""
    if raw6 is not None:
        number, band_name = peek(raw6)
        if eclipse not in (None, number):
            raise ValueError(f"eclipse is {eclipse!r}, but {raw6} is from eclipse {number}")
    elif eclipse is None:
        raise ValueError("give a raw6 file (-r), or an eclipse number (-e) to fetch from MAST")
    else:
        number, band_name = eclipse, get_band(band or "NUV").name
    output = output or Path(f"{band_stem(number, band_name)}.parquet")
    kind, paths = format_for(output), [output]
    if kind == "ecsv":
        raise LimitError(
            f"an eclipse is too large for ECSV; end {output} in .parquet, .fits or .csv"
        )
    if split_unplaced:
        if kind != "csv":
            raise ValueError(f"--nullout splits CSV files only, but the output is {output}")
        paths.append(output.with_name(f"{output.stem}_NULL{output.suffix}"))
    for path in paths:
        _refuse_input(check_writable(path, overwrite), raw6, scst, *_listed(aspect))

    needs_scst = band_name == "FUV" and scst is None and options.get("temperature") is None
    if raw6 is None:
        from .._mast.client import Galex

        files = Galex._download_eclipse(
            number, band_name, output.parent, aspect=aspect is None, scst=needs_scst
        )
        raw6, aspect, scst = files["raw6"], aspect or files["aspect"], scst or files["scst"]
    elif eclipse is not None and needs_scst and companions(raw6)[1] is None:
        from .._mast.client import Galex

        scst = Galex._download_eclipse(number, band_name, output.parent, raw6=False, aspect=False)[
            "scst"
        ]
    source = Eclipse(raw6, aspect, scst, band=band, **options)
    return _write(source, kind, paths, overwrite)


def _listed(aspect: Any) -> list[Any]:
    return list(aspect) if isinstance(aspect, list | tuple) else [aspect]


def _refuse_input(output: Path, *inputs: Any) -> None:
    for path in (Path(name).expanduser() for name in inputs if isinstance(name, str | Path)):
        if output.exists() and path.exists() and output.samefile(path):
            raise ValueError(f"{output} is one of the inputs; give another output")


def _write(eclipse: Eclipse, kind: str, paths: list[Path], overwrite: bool) -> Summary:
    counts = dict.fromkeys((GOOD_EVENT, HOTSPOT_EVENT), 0)

    def counted(blocks: Iterator[Columns]) -> Iterator[Columns]:
        for block in blocks:
            for flag in counts:
                counts[flag] += int(np.count_nonzero(block["flag"] == flag))
            yield block

    with ExitStack() as stack:
        main, *unplaced = (stack.enter_context(atomic_path(path, overwrite)) for path in paths)
        blocks = counted(stack.enter_context(closing(eclipse.blocks(scratch=main.parent))))
        if kind == "parquet":
            writers.write_parquet(eclipse, blocks, main)
        elif kind == "fits":
            writers.write_fits(eclipse, blocks, main, compress=paths[0].suffix.lower() == ".gz")
        else:
            writers.write_gphoton_csv(blocks, main, next(iter(unplaced), None))
    return Summary(eclipse, paths, counts[GOOD_EVENT], counts[HOTSPOT_EVENT])
