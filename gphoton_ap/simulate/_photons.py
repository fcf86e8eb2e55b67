"""Drawing the photons of a simulated field."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._geometry import intervals, regions, sphere
from .._geometry.angles import ARCSEC_PER_DEGREE
from .._geometry.shapes import Shape
from .._inputs import apertures, arguments
from .._inputs.request import check_size, query_shape
from .._inputs.types import DetectorMap, Number
from .._instrument import clock, detector, psf
from .._instrument.aspect import Aspect, to_detector
from .._instrument.calibration import Calibration
from .._instrument.catalog import Catalog
from .._instrument.constants import DETECTOR_DIAMETER, MISSION_SPAN, XI_PER_ARCSEC, Band, get_band
from .._instrument.detector import Detector
from .._instrument.exposure import TICK, Load, linear_dead_time, tick_of
from .._instrument.observation import Observation, Patch
from .._photometry.photon_data import photon_meta
from .._products.photons.photon_list import PhotonList
from .._support.arrays import Array, Columns, concatenate_columns
from ._detector import simulated_detector
from ._effects import GHOST_EVENT_YA, YA_VALUES, Effects
from ._scene import Source, Visit, count_rate, spans_of

DETECTOR_AREA = np.pi * (DETECTOR_DIAMETER / 2 * ARCSEC_PER_DEGREE) ** 2
SKY_UNIT = u.ct / u.s / u.arcsec**2
_NO_EFFECTS = Effects()
_BATCH = 1_000_000  # arrivals traced at a time


def simulate_photons(
    center: SkyCoord,
    radius: u.Quantity,
    sources: Sequence[Source],
    visits: Sequence[Visit],
    *,
    band: str = "NUV",
    sky: Number | None = None,
    global_rate: Number | None = None,
    flat: DetectorMap | None = None,
    mask: DetectorMap | bool | None = None,
    effects: Effects | None = None,
    seed: int | None = None,
) -> PhotonList:
    """Simulate what a query would return for a known sky.

    Photons follow the mission's point-spread function, and are lost to the flat, the hotspot
    mask, the decline in sensitivity and dead time. The non-linearity at the detector's centre is
    not simulated.

    Parameters
    ----------
    center : `~astropy.coordinates.SkyCoord`
        The centre of the cone of photons.
    radius : `~astropy.units.Quantity`
        Its radius.
    sources : sequence of `Source`
        The stars.
    visits : sequence of `Visit`
        When and how they are observed.
    band : {"NUV", "FUV"}, optional
        Which detector.
    sky : float or `~astropy.units.Quantity`, optional
        Count/s per square arcsecond; by default 1e-3 in NUV and 1.5e-4 in FUV.
    global_rate : float or `~astropy.units.Quantity`, optional
        The whole detector's count rate, which sets the dead time; by default the sky's.
    flat, mask : array-like or path-like, optional
        800 x 800 maps. By default those of an invented detector, which travel with the list.
    effects : `Effects`, optional
        The real detector's faults.
    seed : int, optional
        For repeatable results.

    Returns
    -------
    PhotonList
        Not yet calibrated, with ``meta["simulated"]`` true.
    """
    chosen, target = get_band(band), query_shape(center, radius)
    cone = regions.swept(target, MISSION_SPAN)
    brightness = chosen.typical_sky if sky is None else count_rate(sky, "sky", SKY_UNIT)
    busy = (
        brightness * DETECTOR_AREA
        if global_rate is None
        else count_rate(global_rate, "global_rate")
    )
    live = 1 - float(linear_dead_time(chosen)(np.array(busy)))
    if live <= 0:
        raise ValueError(
            f"a global rate of {busy:,.0f} count/s leaves no live time; lower sky or global_rate"
        )
    invented = simulated_detector()
    maps = Detector(
        invented.flat if flat is None else detector.as_map(flat, "flat"),
        invented.mask if mask is None else detector.as_map(mask, "mask") > 0,
    )
    spans = spans_of(visits)
    check_size(
        (brightness * regions.area(cone) + sum(count_rate(s.rate, "rate") for s in sources))
        * intervals.length(spans),
        True,
    )

    rng, position = np.random.default_rng(seed), arguments.sky_position(center)
    aspect = Aspect.concatenate(
        [visit._aspect(position, k + 1) for k, visit in enumerate(visits)]
    ).tidy()
    open_time = intervals.union(*(visit._open_time() for visit in visits))
    ticks = np.unique(
        np.concatenate([np.arange(first, last + 1) for first, last in tick_of(spans)])
    )
    observation = Observation(
        chosen.name,
        (Patch(cone, intervals.merge(spans)),),
        aspect,
        open_time,
        Load.from_counts(ticks, rng.poisson(busy * TICK, len(ticks))),
        _catalog(sources, spans, chosen, brightness),
        detector=maps,
        target=target,
    )
    events = draw_events(observation, cone, sources, brightness, live, rng, effects or _NO_EFFECTS)
    meta = photon_meta(
        observation, Calibration(), "simulate_photons", source="simulation", simulated=True
    )
    return PhotonList._from_arrays(events, meta)


def _catalog(sources: Sequence[Source], spans: Array, band: Band, sky: float) -> Catalog:
    """What the mission catalogue would say of each source in each visit."""
    rows = []
    for source in sources:
        star, rate = apertures.circle_around(source.position, 0.0), count_rate(source.rate, "rate")
        mag = band.zero_point - 2.5 * np.log10(rate) if rate else np.nan
        rows += [(*star.centre_at(start), mag, sky, start, stop) for start, stop in spans]
    columns = np.array(rows, dtype=float).reshape(-1, 6).T
    # Identifiers that follow from the contents let simulations be stacked.
    return Catalog(
        np.array([hash(tuple(row)) for row in np.nan_to_num(columns.T)], dtype=np.int64), *columns
    )


def draw_events(
    observation: Observation,
    cone: Shape,
    sources: Sequence[Source],
    sky: float,
    live: float,
    rng: np.random.Generator,
    effects: Effects = _NO_EFFECTS,
) -> Columns:
    """Draw arrivals at a rate that nothing exceeds, then keep each with its true probability."""
    band, flat = observation.band, observation.flat() * observation.mask()
    headroom = float(flat.max() * detector.sensitivity(band, observation.span.ravel()).max()) * 1.02
    squares, share = psf.enclosed_energy(band)
    parts = []

    def keep(events: Columns, seen: Array, ghost: Array | bool = False) -> None:
        if effects.ghosts:
            ya = np.where(ghost, GHOST_EVENT_YA, rng.integers(YA_VALUES, size=len(seen)))
            events["ya"] = ya.astype(np.uint8)
        seen = seen & regions.contains(cone, events["ra"], events["dec"])
        parts.append({name: values[seen] for name, values in events.items()})

    for source in [None, *sources]:
        centre = cone if source is None else apertures.circle_around(source.position, 0.0)
        ceiling = sky * regions.area(cone) if source is None else source._ceiling()
        for start, stop in observation.open_time:
            total = rng.poisson(ceiling * headroom * live * (stop - start))
            for count in np.diff([*range(0, total, _BATCH), total]):
                t = np.floor(rng.uniform(start, stop, count) * 1e6) / 1e6
                if source is not None:
                    t = t[rng.uniform(0, ceiling, count) < source._rate(t)]
                draw, angle = rng.random(len(t)), rng.uniform(0, 2 * np.pi, len(t))
                distance = (
                    cone.reach * np.sqrt(draw)
                    if source is None
                    else np.sqrt(np.interp(draw, share, squares))
                )
                offsets, ghost = distance * [np.cos(angle), np.sin(angle)], np.zeros(len(t), bool)
                if source is not None:
                    offsets, ghost = effects._displace(observation.aspect, t, offsets, rng)
                ra, dec = sphere.deproject(offsets[0], offsets[1], *centre.centre_at(t))
                events = _on_detector(observation.aspect, t, ra, dec)
                response = flat.ravel()[detector.pixel_index(events["xi"], events["eta"])]
                response = response * detector.sensitivity(band, t)
                if source is not None:
                    response *= effects._kept(band, events, source._rate(t))
                seen = rng.uniform(0, headroom, len(t)) < response
                keep(events, seen, ghost)
    for start, stop in observation.open_time if len(effects.hotspots) else ():
        aspect = observation.aspect
        events = _on_detector(aspect, *effects._hotspot_events(aspect, start, stop, rng))
        keep(events, flat.ravel()[detector.pixel_index(events["xi"], events["eta"])] > 0)
    none = np.empty(0)
    keep(_on_detector(observation.aspect, none, none, none), none > 0)
    events = concatenate_columns(parts)
    order = np.argsort(events["time"], kind="stable")
    return {name: values[order] for name, values in events.items()}


def _on_detector(aspect: Aspect, t: Array, ra: Array, dec: Array) -> Columns:
    record = aspect.record_at(t)
    x, y = to_detector(aspect.frames_at(record, t - aspect.t[record]), sphere.unit_vectors(ra, dec))
    xi, eta = ((offset * XI_PER_ARCSEC).astype(np.float32) for offset in (x, y))
    return {
        "time": clock.snap(t),
        "ra": ra,
        "dec": dec,
        "xi": xi,
        "eta": eta,
        "flag": np.zeros(len(t), dtype=np.uint8),
    }
