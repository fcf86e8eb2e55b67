"""Writing the telemetry of a simulated eclipse."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

from .._formats.foreign.asprta import load_aspect
from .._geometry import intervals
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._inputs import arguments
from .._inputs.request import check_size
from .._inputs.types import Number
from .._instrument import electronics as el
from .._instrument.aspect import Aspect
from .._instrument.constants import (
    DETECTOR_DIAMETER,
    FUV,
    MAP_PIXEL,
    MAP_SIZE,
    XI_PER_ARCSEC,
    Band,
    get_band,
)
from .._instrument.detector import Detector
from .._instrument.exposure import Load, linear_dead_time
from .._instrument.observation import Observation, Patch
from .._support.arrays import Array, Columns, concatenate_columns
from .._support.files import PathLike, atomic_path, check_writable
from .._telemetry import names
from .._telemetry.spacecraft import fuv_temperature, read_scst, write_asprta
from ._calibration import fuv_offset, write_calibration
from ._detector import simulated_detector
from ._photons import DETECTOR_AREA, SKY_UNIT, draw_events
from ._readout import SimulatedReadout
from ._scene import Source, Visit, count_rate, spans_of

_FAINT_SKY = 5e-5  # count/s/arcsec2; about 700 count/s, enough to keep the shutter open
_HOTSPOT_RATE = 20.0  # count/s over all of them
_STIM_WIDTH = 1.5  # arcsec
_BATCH = 1 << 16  # events encoded at a time
_ROW = np.dtype([("t", "f8"), *((f"phb{k}", "u1") for k in range(1, 7)), ("flags", "u1")])


@dataclass(frozen=True)
class Telemetry:
    """The files that `simulate_telemetry` wrote.

    Parameters
    ----------
    raw6 : `~pathlib.Path`
        The events.
    aspect : list of `~pathlib.Path`
        The asprta files, one for each leg.
    scst : `~pathlib.Path`
        The spacecraft's state.
    calibration : `~pathlib.Path`
        The invented calibration files; set ``conf.calibration_dir`` to it to run the pipeline.
    """

    __module__ = "gphoton_ap.simulate"

    raw6: Path
    aspect: list[Path]
    scst: Path
    calibration: Path


def simulate_telemetry(
    folder: PathLike,
    sources: Sequence[Source],
    visits: Visit | Sequence[Visit],
    *,
    center: SkyCoord | None = None,
    eclipse: int = 10000,
    band: str = "NUV",
    sky: Number = _FAINT_SKY,
    temperature: Number = 27.0,
    calibration: PathLike | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Telemetry:
    """Write the mission's files for a simulated eclipse, and calibration files to match.

    The whole of an invented detector is simulated, with its distortions, hotspots, stims and
    dead time. The files have the mission's names, and are marked as simulated.

    Parameters
    ----------
    folder : path-like
        Where to write; it is made if need be.
    sources : sequence of `Source`
        The stars.
    visits : `Visit` or sequence of `Visit`
        The eclipse's legs. The first second of the first has no aspect, as in real data.
    center : `~astropy.coordinates.SkyCoord`, optional
        Where a visit with no ``pointing`` points; by default at the first source.
    eclipse : int, optional
        The eclipse's number. In NUV, one over 37423 suffers the anomaly of 2010.
    band : {"NUV", "FUV"}, optional
        Which detector.
    sky : float or `~astropy.units.Quantity`, optional
        Count/s per square arcsecond. The default, fainter than any real sky, keeps files small.
    temperature : float or `~astropy.units.Quantity`, optional
        The FUV detector's temperature in Celsius.
    calibration : path-like, optional
        The folder for the calibration files, which eclipses can share; by default
        ``calibration`` inside ``folder``.
    seed : int, optional
        For repeatable results.
    overwrite : bool, optional
        Whether to replace this eclipse's existing files.

    Returns
    -------
    Telemetry
        The files' paths.
    """
    chosen, number = get_band(band), arguments.eclipse_number(eclipse)
    celsius, brightness = (
        fuv_temperature(None, temperature, number),
        count_rate(sky, "sky", SKY_UNIT),
    )
    legs = [visits] if isinstance(visits, Visit) else list(visits)
    spans = spans_of(legs)
    if center is None and sources:
        center = sources[0].position
    if center is None and any(leg.pointing is None for leg in legs):
        raise ValueError("with no sources, give center, or give every Visit a pointing")
    rate = brightness * DETECTOR_AREA + sum(count_rate(s.rate, "rate") for s in sources)
    check_size(rate * intervals.length(spans), estimated=True)

    home = Path(folder).expanduser()
    home.mkdir(parents=True, exist_ok=True)
    raw6 = check_writable(home / names.raw6_name(number, chosen.name), overwrite)
    aspects = [leg._aspect(center, number) for leg in legs]
    pointing = Aspect.concatenate(aspects).tidy()
    old_asprta, old_scst = names.find_companions(raw6, number)
    if not overwrite:
        _check_shared(old_asprta, old_scst, pointing, celsius)
    tables = home / "calibration" if calibration is None else Path(calibration).expanduser()
    write_calibration(tables, chosen.name)

    rng, readout = np.random.default_rng(seed), _readout(chosen, number, celsius)
    events = concatenate_columns(
        [
            _leg_events(leg, aspect, chosen, sources, brightness, readout, rng)
            for leg, aspect in zip(legs, aspects, strict=True)
        ]
    )
    asprta = write_asprta(pointing, home, simulated=True, keep_existing=not overwrite)
    for path in set(old_asprta) - set(asprta) if overwrite else ():
        path.unlink()  # a leg of the eclipse that is being replaced
    identity, scst = {"ECLIPSE": number, "SIMULATE": True}, home / names.scst_name(number)
    if overwrite or not scst.exists():
        with atomic_path(scst, overwrite) as temporary:
            fits.PrimaryHDU(header=fits.Header(identity | {"FDTTDC": celsius})).writeto(temporary)
    code = next(code for code, name in el.RAW6_BANDS.items() if name == chosen.name)
    _write_raw6(raw6, identity | {"BAND": code}, _after_dead_time(events, chosen, rng))
    return Telemetry(raw6, asprta, scst, tables)


def _check_shared(asprta: list[Path], scst: Path | None, aspect: Aspect, celsius: float) -> None:
    """Both bands of an eclipse share these files, so any that exist must say the same."""
    old = load_aspect(asprta, int(aspect.eclipse[0])) if asprta else aspect
    if not all(map(np.array_equal, old.columns().values(), aspect.columns().values())):
        other = f"{asprta[0]} holds other visits"
    elif scst is not None and read_scst(scst).get("FDTTDC") != celsius:
        other = f"{scst} holds another temperature"
    else:
        return
    raise FileExistsError(f"{other}; pass overwrite=True, or another eclipse number or folder")


def _readout(band: Band, eclipse: int, celsius: float) -> SimulatedReadout:
    x, y = fuv_offset(eclipse)
    y -= el.FUV_DRIFT * (celsius - el.FUV_REFERENCE_TEMPERATURE)
    return SimulatedReadout(
        el.electronics_of(band.name, eclipse), (x, y) if band is FUV else (0, 0)
    )


def _arrivals(open_time: Array, rate: float, rng: np.random.Generator) -> Array:
    times = [rng.uniform(a, b, rng.poisson(rate * (b - a))) for a, b in open_time]
    return np.floor(np.concatenate([np.empty(0), *times]) * 1e6) / 1e6


def _leg_events(
    leg: Visit,
    aspect: Aspect,
    band: Band,
    sources: Sequence[Source],
    sky: float,
    readout: SimulatedReadout,
    rng: np.random.Generator,
) -> Columns:
    """The time and word of each photon, hotspot event and stim, before dead time."""
    detector, open_time = simulated_detector(), leg._open_time()
    dither = arguments.arcseconds(leg.dither, "dither", allow_zero=True)
    reach = DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE + 2 * dither + MAP_PIXEL
    cone = Shape.ring(aspect.ra0[0], aspect.dec0[0], reach)
    unmasked = Detector(detector.flat, np.ones_like(detector.mask))
    footprint = (Patch(cone, leg._span()),)
    observation = Observation(
        band.name, footprint, aspect, open_time, Load.empty(), detector=unmasked
    )
    photons = draw_events(observation, cone, sources, sky, 1.0, rng)

    hot = _arrivals(open_time, _HOTSPOT_RATE, rng)
    pixels = rng.choice(np.argwhere(~detector.mask), len(hot)) + rng.uniform(
        0.2, 0.8, (len(hot), 2)
    )
    light = np.column_stack([photons["xi"], photons["eta"]]) / XI_PER_ARCSEC
    pulsed = _arrivals(open_time, band.stim_rate, rng)
    pulses = rng.normal(rng.choice(readout.electronics.stims, len(pulsed)), _STIM_WIDTH)
    words = [np.empty(0, dtype=np.int64)]
    for encode, places in (
        (readout.photons, np.concatenate([light, (pixels - MAP_SIZE / 2) * MAP_PIXEL])),
        (readout.stims, pulses),
    ):
        for start in range(0, len(places), _BATCH):
            x, y = places[start : start + _BATCH].T
            xa, q = rng.integers(el.LEVELS, size=len(x)), rng.binomial(el.LEVELS - 1, 0.4, len(x))
            words.append(encode(x, y, xa, q))
    return {"t": np.concatenate([photons["time"], hot, pulsed]), "word": np.concatenate(words)}


def _after_dead_time(events: Columns, band: Band, rng: np.random.Generator) -> Columns:
    """The events that are recorded, in time order. The linear model holds for their rate."""
    _, second, arriving = np.unique(np.floor(events["t"]), return_inverse=True, return_counts=True)
    live = 1 / (1 + linear_dead_time(band)(arriving))
    kept = np.flatnonzero(rng.random(len(second)) < live[second])
    kept = kept[np.argsort(events["t"][kept], kind="stable")]
    return {name: values[kept] for name, values in events.items()}


def _write_raw6(path: Path, keywords: dict[str, Any], events: Columns) -> None:
    from isal import igzip

    rows = np.zeros(len(events["t"]), _ROW)
    rows["t"] = events["t"]
    for k in range(1, 6):
        rows[f"phb{k}"] = events["word"] >> 8 * (5 - k) & 255
    contents = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(keywords)), fits.BinTableHDU(rows)]).writeto(
        contents
    )
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_bytes(igzip.compress(contents.getbuffer(), 1, mtime=0))
