"""Choosing an eclipse's corrections from what its stims show."""

from pathlib import Path

import numpy as np

from .._instrument import electronics as el
from .._support.arrays import Array
from .._support.errors import warn
from . import corrections
from .corrections import Anomaly, Distortion
from .ssd import read_ssd, write_ssd
from .stims import Separations, Stims, fit_rescaling, measure_separations

_SSD_MARGIN = 1800.0  # seconds; stims fire all night, and the aspect may cover one leg of it


def solve_drift(
    stims: Stims,
    band_name: str,
    eclipse: int,
    offset: tuple[float, float],
    ssd: Path | None,
    span: Array,
) -> tuple[Anomaly, Distortion]:
    """The corrections over the aspect's ``span``. ``ssd`` is read if it exists, else written."""
    electronics, table = el.electronics_of(band_name, eclipse), measure_separations(stims)
    saved = ssd is not None and ssd.exists()
    if ssd is not None and saved:
        table = _saved_table(ssd, span, eclipse)
    elif ssd is not None and len(table):
        write_ssd(ssd, table)
    if electronics.after_anomaly:
        return _after_anomaly(stims, electronics, eclipse)

    if not len(table):
        warn(
            f"eclipse {eclipse} has no events from some or all of its four stims, so their usual "
            "separation is assumed: positions may be out by an arcsecond"
        )
    elif len(table) == 1:
        warn(
            f"eclipse {eclipse} has only {table.count[0]:,} stim events, too few to follow their "
            "separation through time, so its mean is used"
        )
    line = table.line() if len(table) else (0.0, el.stim_separation(electronics.stims), 0.0)
    distortion = corrections.load_distortion(band_name, "", line, offset)
    planes = distortion.plane + distortion.planes_per_second * (span - distortion.moment)
    if np.any((planes <= -1) | (planes >= len(distortion.cube))):
        warn(
            f"the stim separation of eclipse {eclipse}, about {line[1]:.1f} arcsec, leaves the "
            "range that the distortion was calibrated for; the nearest value is used"
        )
    return corrections.no_anomaly(), distortion


def _saved_table(ssd: Path, span: Array, eclipse: int) -> Separations:
    table = read_ssd(ssd)
    if not np.any((table.t > span[0] - _SSD_MARGIN) & (table.t < span[1] + _SSD_MARGIN)):
        raise ValueError(
            f"the stim separation table {ssd} is not from eclipse {eclipse}: its times start at "
            f"{table.t.min():.0f}, and the aspect's at {span[0]:.0f}; name another"
        )
    return table


def _after_anomaly(
    stims: Stims, electronics: el.Electronics, eclipse: int
) -> tuple[Anomaly, Distortion]:
    if eclipse < el.FIRST_ECLIPSE_WITH_NEW_CLOCK:
        warn(
            f"eclipse {eclipse} lies between the anomaly of May 2010 and the detector's retuning "
            f"at eclipse {el.FIRST_ECLIPSE_WITH_NEW_CLOCK}, so its positions are suspect"
        )
    places = stims.places()
    if places is None:
        warn(
            f"eclipse {eclipse} has no events from some or all of its four stims, so their usual "
            "places are assumed: positions may be out by many arcseconds"
        )
        places = electronics.stims
    separation = el.stim_separation(places)
    variant = next(letter for limit, letter in el.ANOMALY_CUBES if separation < limit)
    return (
        corrections.load_anomaly(fit_rescaling(stims, places)),
        corrections.load_distortion("NUV", variant, (0.0, el.ANOMALY_SEPARATION, 0.0), (0.0, 0.0)),
    )
