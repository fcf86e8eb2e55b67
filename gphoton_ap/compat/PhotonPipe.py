"""The pipeline, under its other name and order of arguments."""

from collections.abc import Sequence

from .._support.files import PathLike
from . import _absent
from ._pipeline import gPipeline

__all__ = ["photonpipe"]
__getattr__ = _absent.explainer(__name__)


def photonpipe(
    outbase: PathLike,
    band: str,
    raw6file: PathLike | None = None,
    scstfile: PathLike | None = None,
    aspfile: PathLike | Sequence[PathLike] | None = None,
    ssdfile: PathLike | None = None,
    nullfile: bool | PathLike | None = None,
    verbose: int = 0,
    retries: int = 20,
    eclipse: int | None = None,
) -> None:
    """Run `~gphoton_ap.compat.gPipeline`, with ``nullfile`` as its ``nullout``."""
    gPipeline(raw6file, scstfile, band, outbase, aspfile, ssdfile, nullfile, eclipse, retries)
